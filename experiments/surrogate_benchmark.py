"""Error against budget with surrogate=True. The truth is the true model under the laws returned."""

import numpy as np
from common import Q99, flood_problem, ishigami_problem, nonmonotone_problem
from joblib import Parallel, delayed
from scipy import stats

import worstcase as wc
from models import frame

SEEDS = 5
NORMALS = {name: stats.norm() for name in "abc"}

CASES = {
    "flood": (flood_problem(), Q99),
    "frame (kinks)": (wc.Problem(frame.reserve, frame.inputs), wc.Probability(below=150)),
    "non-monotone": (nonmonotone_problem(), wc.Quantile(0.05)),
    "Ishigami": (ishigami_problem(), wc.Quantile(0.95)),
    "a jump": (wc.Problem(lambda a, b, c: a + b + c / 2 + 3 * (a - c > 1.5), NORMALS), Q99),
}


def once(problem, quantity, budget, seed):
    result = wc.search(problem, quantity, surrogate=True, budget=budget, seed=seed)
    truths = [
        wc.evaluate(problem, quantity, law, n=2**21, seed=99) for law in (None, result.copula)
    ]
    pairs = list(zip((result.independent, result.worst), truths, strict=True))
    covered = all(found.low <= true.high and true.low <= found.high for found, true in pairs)
    warned = any("emulator is poor" in warning for warning in result.warnings)
    error = max(abs(found.value - true.value) for found, true in pairs)
    return error, truths[1].value, covered, warned, covered or warned


if __name__ == "__main__":
    for name, (problem, quantity) in CASES.items():
        direct = wc.search(problem, quantity, seed=0)
        start, gap = direct.independent.value, direct.worst.value - direct.independent.value
        for budget in (50, 100, 200):
            runs = Parallel(-1)(delayed(once)(problem, quantity, budget, s) for s in range(SEEDS))
            error, reached, covered, warned, either = np.mean(runs, axis=0)
            print(
                f"{name:14}{budget:4} runs: error {error / abs(gap):7.2%} of the gap, "
                f"{(reached - start) / gap:6.1%} of the way; covered {covered:4.0%}, "
                f"warned {warned:4.0%}, one or the other {either:4.0%}",
                flush=True,
            )
