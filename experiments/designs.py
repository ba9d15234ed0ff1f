"""Designs against closed forms, and their model rows beside those of one cold solve.

python -m experiments.designs [seeds] [part of a name]
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import worstcase as wc

NORMAL = stats.norm()
ES99 = wc.ExpectedShortfall(0.99)
FAILURE = wc.Probability(above=0)
ES_FACTOR = NORMAL.pdf(NORMAL.ppf(0.99)) / 0.01


class Case(NamedTuple):
    """`make(**design)` gives the problem. `truth` is the best design, and `cost` its cost."""

    make: object
    variables: dict
    options: dict
    truth: list
    cost: float


class Counted:
    """Wraps a model, to count the rows of `evaluate` too."""

    rows = 0

    def __init__(self, model):
        self.model = model

    def __call__(self, **columns):
        output = self.model(**columns)
        Counted.rows += len(output)
        return output


def maker(model, inputs, **keywords):
    return lambda **design: wc.Problem(Counted(model), inputs | design, **keywords)


def size(over, truth, known=None):
    inputs = {"strength": stats.lognorm(0.1), "load": stats.lognorm(0.3), "size": 2}
    make = maker(lambda size, strength, load: load - size * strength, inputs, known=known)
    options = {"minimize": "size", "require": [(FAILURE, 1e-4)], "over": over}
    return Case(make, {"size": (1, 10)}, options, [truth], truth)


def stock(over, truth, cost):
    inputs = {"a": NORMAL, "b": NORMAL, "s": 1}
    make = maker(lambda a, b, s: s + 20 * np.maximum(a + b - s, 0), inputs)
    return Case(make, {"s": (0, 10)}, {"minimize": wc.Mean(), "over": over}, [truth], cost)


def hedge(low, high, truth, cost):
    known = {("a", "b"): [wc.Pearson(low, high), "gaussian"]}
    make = maker(lambda a, b, h: a - h * b, {"a": NORMAL, "b": NORMAL, "h": 1}, known=known)
    return Case(make, {"h": (-1, 2)}, {"minimize": ES99, "over": "vine"}, [truth], cost)


def weights(sds, over, correlation=0.0, quantity=ES99, factor=ES_FACTOR):
    """The least-variance weights, with every pair at `correlation`, the worst that is allowed."""
    count = len(sds)
    assets = [f"x{k}" for k in range(count)]
    shares = [f"w{k}" for k in range(count)]
    inputs = {name: stats.norm(0, sd) for name, sd in zip(assets, sds, strict=True)}
    inputs |= dict.fromkeys(shares, 1 / count)
    stated = [wc.Pearson(-correlation, correlation), "gaussian"]
    known = {(a, b): stated for a in assets for b in assets if a < b and correlation}

    def loss(**v):
        return sum(v[w] * v[x] for w, x in zip(shares, assets, strict=True))

    covariance = np.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(count))
    whole = optimize.LinearConstraint(np.ones(count), 1, 1)
    best = optimize.minimize(
        lambda w: w @ covariance @ w,
        np.full(count, 0.1),
        bounds=[(0, 1)] * count,
        constraints=whole,
    )
    options = {"minimize": quantity, "constraints": whole, "over": over}
    make = maker(loss, inputs, known=known)
    return Case(make, dict.fromkeys(shares, (0, 1)), options, best.x, factor * best.fun**0.5)


def members(count, over):
    """The cheapest sizes s with P(sum of x / s > 1) <= 1e-4, for normal x of mean 3 and sd 1.

    Over any law, the quantile of a sum of this many normals is the sum of their shortfalls.
    """
    loads = [f"x{k}" for k in range(count)]
    sizes = [f"s{k}" for k in range(count)]
    prices = np.linspace(1, 4, count)
    inputs = dict.fromkeys(loads, stats.norm(3)) | dict.fromkeys(sizes, 50)
    z = NORMAL.isf(1e-4)

    def strain(**v):
        return sum(v[x] / v[s] for x, s in zip(loads, sizes, strict=True)) - 1

    def spare(s):
        if over == "reference":
            return 1 - 3 * np.sum(1 / s) - z * np.linalg.norm(1 / s)
        return 1 - (3 + NORMAL.pdf(z) / 1e-4) * np.sum(1 / s)

    best = optimize.minimize(
        lambda s: prices @ s / 1000,
        np.full(count, 80.0),
        constraints={"type": "ineq", "fun": spare},
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    options = {"minimize": lambda s: prices @ s, "require": [(FAILURE, 1e-4)], "over": over}
    variables = dict.fromkeys(sizes, (10, 200))
    return Case(maker(strain, inputs), variables, options, best.x, 1000 * best.fun)


def series(count, over):
    """The cheapest capacities of members in series, for a probability of failure of 1e-3.

    Over any law that probability is the sum of the members', and under independence all but so.
    """
    sds = np.linspace(0.5, 2, count)
    prices = np.linspace(3, 1, count)
    sizes = [f"s{k}" for k in range(count)]
    inputs = {f"x{k}": stats.norm(5, sd) for k, sd in enumerate(sds)} | dict.fromkeys(sizes, 10)

    def overload(**v):
        return np.max([v[f"x{k}"] - v[f"s{k}"] for k in range(count)], axis=0)

    spare = {"type": "ineq", "fun": lambda s: np.log(1e-3 / stats.norm.sf(s, 5, sds).sum())}
    best = optimize.minimize(lambda s: prices @ s, 5 + 4 * sds, constraints=spare)
    options = {"minimize": lambda s: prices @ s, "require": [(FAILURE, 1e-3)], "over": over}
    return Case(maker(overload, inputs), dict.fromkeys(sizes, (5, 20)), options, best.x, best.fun)


def emulated(case):
    return case._replace(options=case.options | {"surrogate": True, "budget": 200})


def stocks(count, over):
    """Each of `count` stocks meets two normal demands of its own, as `stock` does."""
    names = [f"s{k}" for k in range(count)]
    inputs = {"a": NORMAL, "b": NORMAL} | dict.fromkeys(names, 1)
    scales = np.linspace(0.5, 2, count)

    def cost(a, b, **s):
        pairs = zip(s.values(), scales, strict=True)
        return sum(own + 20 * np.maximum(scale * (a + b) - own, 0) for own, scale in pairs)

    options = {"minimize": wc.Mean(), "over": over}
    variables = dict.fromkeys(names, (0, 10))
    return Case(maker(cost, inputs), variables, options, 3.2897 * scales, 4.1254 * scales.sum())


GAUSSIAN = {("strength", "load"): [wc.Tau(-0.3, 0.3), "gaussian"]}
TEN = np.linspace(1, 2, 10)
CASES = {
    "size, independent": size("reference", 3.2416),
    "size, Gaussian pairs": size("vine", 3.7682, GAUSSIAN),
    "size, any law": size("any", 4.6779),
    "emulated size, independent": emulated(size("reference", 3.2416)),
    "emulated size, Gaussian pairs": emulated(size("vine", 3.7682, GAUSSIAN)),
    "emulated size, any law": emulated(size("any", 4.6779)),
    "stock, independent": stock("reference", 2.3262, 2.9171),
    "stock, vines": stock("vine", 3.2897, 4.1254),
    "stock, any law": stock("any", 3.2897, 4.1254),
    "hedge 0.5 to 0.9": hedge(0.5, 0.9, 0.5, 2.308),
    "hedge -0.3 to 0.6": hedge(-0.3, 0.6, 0, ES_FACTOR),
    "three weights": weights([1, 1.5, 2], "vine", 0.2),
    "ten weights, independent": weights(TEN, "reference"),
    "ten weights, quantile": weights(TEN, "reference", 0, wc.Quantile(0.99), NORMAL.ppf(0.99)),
    "ten weights, vines": weights(TEN, "vine", 0.05),
    "ten members, independent": members(10, "reference"),
    "ten members, any law": members(10, "any"),
    "ten in series, independent": series(10, "reference"),
    "ten in series, any law": series(10, "any"),
    "ten stocks, vines": stocks(10, "vine"),
    "ten stocks, any law": stocks(10, "any"),
    "twenty members, independent": members(20, "reference")._replace(
        variables={f"s{k}": (10, 400) for k in range(20)}
    ),
}


def cold_rows(case, best, seed):
    """Return the rows of the one call that a user would make to check the design."""
    problem = case.make(**best)
    over = case.options["over"]
    quantity = FAILURE if "require" in case.options else case.options["minimize"]
    Counted.rows = 0
    if over == "reference":
        wc.evaluate(problem, quantity, seed=seed)
    elif over == "vine":
        wc.search(problem, quantity, seed=seed)
    else:
        wc.bounds(problem, quantity, constrained=True, seed=seed)
    return Counted.rows


def main(seeds=5, part=""):
    warnings.simplefilter("ignore")
    print(
        "case: worst miss in a variable; cost over the truth; cold solves (most); seconds; verdicts"
    )
    for name, case in CASES.items():
        if part not in name:
            continue
        figures = []
        notes = set()
        for seed in range(int(seeds)):
            start = time.process_time()
            found = wc.design(case.make(), case.variables, **case.options, seed=seed)
            seconds = time.process_time() - start
            miss = np.abs(np.subtract(list(found.best.values()), case.truth)).max()
            solves = found.model_calls / cold_rows(case, found.best, seed)
            figures.append((miss, 100 * (found.cost / case.cost - 1), solves, seconds))
            notes |= {found.verdict, *(one.code for one in found.diagnostics)}
        miss, excess, solves, seconds = np.transpose(figures)
        print(
            f"{name}: {miss.max():.4f}; {excess.min():+.2f}% to {excess.max():+.2f}%; "
            f"{np.median(solves):.1f} ({solves.max():.1f}); {np.median(seconds):.1f};",
            sorted(notes),
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
