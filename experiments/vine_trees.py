"""A vine with conditional pairs: the grid search for the smallest quantile of a sum of three."""

from common import Q99, save
from scipy import stats

import worstcase as wc

problem = wc.Problem(lambda x: x.sum(axis=1), {name: stats.norm() for name in ("x1", "x2", "x3")})
result = wc.search(
    problem, Q99, sense="min", method="grid", families=["gaussian"], grid_size=13, seed=0
)
print(result)
save(wc.plots.vine(result).figure, "vine_trees")
