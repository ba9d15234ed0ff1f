"""How often the 95% intervals of a search hold the truth, over 200 seeds.

Every truth is a closed form for the vine that the search returned. It takes about five minutes.
"""

from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import worstcase as wc

SEEDS = 200
WEIGHTS = np.array([1, -0.6, 0.4, 0.05])
NORMALS = {name: stats.norm() for name in "abcd"}
Z99 = stats.norm.ppf(0.99)

# Each quantity of a centred normal output, as a function of its standard deviation.
OF_SD = {
    wc.Quantile(0.99): lambda sd: Z99 * sd,
    wc.ExpectedShortfall(0.99): lambda sd: stats.norm.pdf(Z99) / 0.01 * sd,
    wc.Probability(above=2.5): lambda sd: stats.norm.sf(2.5 / sd),
    wc.Mean(): lambda sd: 0.0,
}


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def weighted_sum(quantity, seed):
    problem = wc.Problem(lambda x: x @ WEIGHTS, NORMALS)
    result = wc.search(problem, quantity, families=["gaussian"], seed=seed)
    of_sd, variance = OF_SD[quantity], WEIGHTS @ WEIGHTS
    independent = of_sd(np.sqrt(variance))
    worst = of_sd(np.sqrt(WEIGHTS @ np.sin(np.pi / 2 * result.tau) @ WEIGHTS))
    found = {
        "independent": holds(result.independent, independent),
        "worst": holds(result.worst, worst),
    }
    if isinstance(quantity, wc.Mean):  # no dependence changes the mean of a sum
        return found | {"says no effect": not result.influence}
    for (a, b), share in result.influence.items():
        product = WEIGHTS[result.names.index(a)] * WEIGHTS[result.names.index(b)]
        alone = of_sd(np.sqrt(variance + 2 * abs(product)))
        found[f"influence {a}{b}"] = holds(share, (alone - independent) / (worst - independent))
    return found


def no_effect(quantity, seed):
    """Each allowed pair has an idle input, so candidates change the draws but not the truth."""
    pairs = [("a", "c"), ("b", "d")]
    problem = wc.Problem(lambda x: (x[:, 0] + x[:, 1]) / np.sqrt(2), NORMALS, pairs=pairs)
    result, truth = wc.search(problem, quantity, seed=seed), OF_SD[quantity](1)
    return {
        "independent": holds(result.independent, truth),
        "worst": holds(result.worst, truth),
        "says no effect": not result.influence,
    }


if __name__ == "__main__":
    for study in (weighted_sum, no_effect):
        for quantity in OF_SD:
            hits = defaultdict(list)
            for found in Parallel(-1)(delayed(study)(quantity, seed) for seed in range(SEEDS)):
                for name, hit in found.items():
                    hits[name].append(hit)
            shares = ", ".join(f"{name} {np.mean(hits[name]):.1%}" for name in sorted(hits))
            print(f"{study.__name__}, {quantity}: {shares}", flush=True)
