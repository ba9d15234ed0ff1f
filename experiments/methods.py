"""The three methods under one cap on model rows."""

import time

from common import Q99, flood_problem, nonmonotone_problem
from scipy import stats

import worstcase as wc

BUDGET = 6_000_000
THREE = wc.Problem(lambda x: x.sum(axis=1), {name: stats.norm() for name in "abc"})
CASES = {
    "non-monotone, smallest 5% quantile": (nonmonotone_problem(), wc.Quantile(0.05), "min"),
    "three normals, smallest 99% quantile": (THREE, Q99, "min"),
    "flood, largest 99% quantile": (flood_problem(), Q99, "max"),
}

for name, (problem, quantity, sense) in CASES.items():
    print(name)
    for method in ("greedy", "grid", "bayes"):
        options = {"grid": "lhs", "grid_size": 500} if method == "grid" else {}
        start = time.perf_counter()
        result = wc.search(
            problem, quantity, sense=sense, method=method, budget=BUDGET, n=2**17, seed=0, **options
        )
        seconds = time.perf_counter() - start
        print(
            f"  {method:7}{result.worst.value:10.4g} {result.model_calls:12,} rows {seconds:6.1f} s"
        )
