"""Brackets from totals: modules under a top matrix, and a stop-loss on one module.

Run it as `python experiments/portfolio_totals.py`.
"""

import math
import time
from itertools import combinations

import numpy as np
from scipy import stats

import worstcase as wc


def show(label, problem, quantity, **options):
    start = time.process_time()
    found = wc.bounds(problem, quantity, seed=0, **options)
    seconds = time.process_time() - start
    print(f"{label}, {quantity}: {found.attained:.5g} to {found.limit:.5g} in {seconds:.1f} s")
    return found


def modules_under_a_top_matrix():
    """Five modules of five normals. Each total has the variance 11, and their sum has 110."""
    totals = {f"module{j}": [f"risk{j}{k}" for k in range(5)] for j in range(5)}
    inputs = {name: stats.norm() for names in totals.values() for name in names}
    known = dict.fromkeys(combinations(totals, 2), wc.Pearson(0.25))
    for names in totals.values():
        own = {name: inputs[name] for name in names}
        known[tuple(names)] = wc.copulas.gaussian(0.3 + 0.7 * np.eye(5), own)
    problem = wc.Problem(wc.Sum(), inputs, known=known, totals=totals)
    for level in (0.8, 0.995):
        found = show("Known modules", problem, wc.Quantile(level), constrained=True)
        x = np.asarray(found.sample(2**18, seed=1)).T
        sums = x.reshape(5, 5, -1).sum(axis=1)
        inner = np.corrcoef(x[:5])[np.triu_indices(5, 1)]
        top = np.corrcoef(sums)[np.triu_indices(5, 1)]
        reached = np.mean(sums.sum(axis=0) >= found.attained - 0.01)
        print(f"    Cantelli's bound is {math.sqrt(110 * level / (1 - level)):.5g}.")
        print(
            f"    Its draws: {reached:.2%} reach the value; correlations of {inner.min():.3f} to "
            f"{inner.max():.3f} inside a module, and {top.min():.3f} to {top.max():.3f} between."
        )


def stop_loss_on_one_module():
    inputs = {f"risk{k}": stats.lognorm(0.5 + 0.02 * k, scale=10) for k in range(24)}
    totals = {"gross": list(inputs), "cat": list(inputs)[18:]}

    def net(gross, cat):
        return gross - np.clip(cat - 500, 0, 300)

    models = {
        "Gross loss": wc.Sum(),
        "Net, of the array": lambda x: net(x.sum(axis=1), x[:, 18:].sum(axis=1)),
        "Net, of the totals": net,
    }
    for label, model in models.items():
        show(label, wc.Problem(model, inputs, totals=totals), wc.ExpectedShortfall(0.99))


if __name__ == "__main__":
    modules_under_a_top_matrix()
    stop_loss_on_one_module()
