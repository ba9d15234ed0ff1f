"""How often the interval of a mean or a shortfall holds the truth, or a warning comes with it.

The tails are heavy, rare and large, or light. Every truth is a closed form. Each case has 100 seeds
of `evaluate` with its defaults, and some have 100 of `search`. It takes about a quarter of an hour.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import worstcase as wc

SEEDS = 100
MEAN, ES99, ES9999 = wc.Mean(), wc.ExpectedShortfall(0.99), wc.ExpectedShortfall(0.9999)
coin, normal = stats.bernoulli, stats.norm


def problem(model, *laws):
    return wc.Problem(model, {f"x{k}": law for k, law in enumerate(laws)})


def total(x):
    return x.sum(axis=1)


def fault_tree(x):
    cut_sets = [0, 1, 2], [2, 3, 4], [5, 6, 7], [1, 4, 8]
    return total(x[:, 9:]) + 1e10 * sum(x[:, cut].prod(axis=1) for cut in cut_sets)


def normal_shortfall(quantity):
    return normal.pdf(normal.isf(quantity.tail)) / quantity.tail


def cases():
    """A name, a problem, a quantity and its value under independence."""
    for shape in (1.2, 1.5, 2.5):
        law, name = stats.pareto(shape), f"Pareto {shape}"
        yield f"{name}, sum of two", problem(total, law, law), MEAN, 2 * law.mean()
        for quantity in (ES99, ES9999):
            truth = law.mean() * law.isf(quantity.tail)
            yield name, problem(lambda x0: x0, law, normal()), quantity, truth
    loss = problem(lambda x0, x1: x0 + 1e9 * x1, normal(100, 10), coin(1e-7))
    yield "Rare loss", loss, MEAN, 200
    for quantity in (ES99, ES9999):
        rest = wc.ExpectedShortfall(1 - (quantity.tail - 1e-7) / (1 - 1e-7))
        share = 1e-7 / quantity.tail
        yield (
            "Rare loss",
            loss,
            quantity,
            100 + 1e9 * share + 10 * normal_shortfall(rest) * (1 - share),
        )
    both = problem(lambda x0, x1, x2: x0 + 1e10 * x1 * x2, normal(), coin(1e-4), coin(1e-4))
    yield "Joint rare loss", both, MEAN, 100
    tree = problem(fault_tree, *[coin(1e-3)] * 9, *[normal()] * 20)
    yield "Four cut sets, 29 inputs", tree, ES99, 4000 + np.sqrt(20) * normal_shortfall(ES99)
    normals = problem(total, normal(), normal())
    yield "Two normals", normals, MEAN, 0
    for quantity in (ES99, ES9999):
        yield "Two normals", normals, quantity, np.sqrt(2) * normal_shortfall(quantity)
    exponentials, level = problem(total, stats.expon(), stats.expon()), stats.gamma(2).isf(0.01)
    yield "Two exponentials", exponentials, MEAN, 2
    yield "Two exponentials", exponentials, ES99, 2 * stats.gamma(3).sf(level) / 0.01
    lognormal = stats.lognorm(0.5)
    yield (
        "Two lognormals, log-sd 0.5",
        problem(total, lognormal, lognormal),
        MEAN,
        2 * lognormal.mean(),
    )


def by_evaluate(subject, quantity, truth, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = wc.evaluate(subject, quantity, seed=seed)
    return found.low <= truth <= found.high, bool(caught), (found.high - found.low) / 2


def by_search(subject, quantity, truth, seed):
    result = wc.search(subject, quantity, families=["gaussian"], n=2**16, seed=seed)
    found = result.independent
    return found.low <= truth <= found.high, bool(result.warnings), (found.high - found.low) / 2


if __name__ == "__main__":
    for name, subject, quantity, truth in cases():
        for run in [by_evaluate, by_search][: 1 + (quantity == MEAN)]:
            runs = Parallel(-1)(delayed(run)(subject, quantity, truth, s) for s in range(SEEDS))
            held, warned, half = np.transpose(runs)
            print(
                f"{name}, {quantity}, {run.__name__[3:]}: holds {held.mean():.0%}, warns "
                f"{warned.mean():.0%}, either {np.maximum(held, warned).mean():.0%}; "
                f"{truth:.6g} ± {np.median(half):.2g}",
                flush=True,
            )
