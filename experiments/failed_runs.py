"""The flood's 99% quantile on an emulator whose runs fail, and on a checkpoint's earlier runs.

The truth is the true model under the laws returned. Give the number of seeds as the argument.
"""

import os
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import numpy as np
from common import Q99, flood_problem
from scipy import stats

import worstcase as wc
from models import flood

RUNS = 200
FLOOD = flood_problem()


def failing(fails, calls=None):
    def model(x):
        if calls is not None:
            calls.append(tuple(x))
        if fails(x):
            raise RuntimeError("the solver diverged")
        return flood.overflow(*x)

    return wc.Problem(model, flood.inputs, vectorized=False, on_failure="skip")


def at_random(seed):
    return lambda x: np.random.default_rng([seed, zlib.crc32(x.tobytes())]).random() < 0.05


def warns(answer):
    return any(one.code.startswith("failures_") for one in answer.diagnostics)


def error(result):
    """Return the larger error of the two values, as a share of the gap between them."""
    truths = [wc.evaluate(FLOOD, Q99, law, n=2**21, seed=99).value for law in (None, result.copula)]
    misses = np.subtract([result.independent.value, result.worst.value], truths)
    return np.abs(misses).max() / (truths[1] - truths[0])


def random_failures(seeds):
    best = wc.search(FLOOD, Q99, seed=0)
    gap = best.worst.value - best.independent.value
    for seed in seeds:
        result = wc.search(failing(at_random(seed)), Q99, surrogate=True, budget=RUNS, seed=seed)
        distance = abs(result.worst.value - best.worst.value) / gap
        print(
            f"5% at random, seed {seed}: {result.failed_runs.count} failed; error "
            f"{error(result):.2%} of the gap, and {distance:.2%} "
            f"from a direct search; warned: {warns(result)}",
            flush=True,
        )


def false_alarms(seeds):
    options = {"surrogate": True, "budget": 100, "n": 2**14}
    alarms = sum(warns(wc.evaluate(failing(at_random(s)), Q99, seed=s, **options)) for s in seeds)
    print(f"5% at random: false alarms in {alarms} of {len(seeds)} evaluations", flush=True)


def failing_regions(seeds):
    regions = {
        "Q > 2600 and Ks < 20": lambda x: x[0] > 2600 and x[1] < 20,
        "an overflow above -5.5": lambda x: flood.overflow(*x) > -5.5,
    }
    for name, fails in regions.items():
        found = [wc.search(failing(fails), Q99, surrogate=True, budget=RUNS, seed=s) for s in seeds]
        counts = [one.failed_runs.count for one in found]
        print(
            f"failing at {name}: warned in {sum(map(warns, found))} of {len(found)}, with "
            f"{min(counts)} to {max(counts)} failed runs",
            flush=True,
        )


def raised_budget(seeds):
    for seed in seeds:
        calls = []
        problem = failing(at_random(seed), calls)
        with tempfile.TemporaryDirectory() as folder:
            options = {"surrogate": True, "seed": seed, "checkpoint": Path(folder, "runs")}
            wc.search(problem, Q99, budget=100, **options)
            result = wc.search(problem, Q99, budget=150, **options)
        new = len(set(calls[100:]) - set(calls[:100]))
        print(
            f"budget 100 to 150, seed {seed}: {new} new runs, {len(calls) - 100 - new} replayed; "
            f"error {error(result):.2%} of the gap",
            flush=True,
        )


def counted_as_worst(seeds):
    """Compare a probability of about 0.01 on an emulator with that on the model."""
    inputs = dict.fromkeys("abcde", stats.norm())
    regions = {
        "one input": lambda a, b, c, d, e: a > 2.5,
        "an input with no effect": lambda a, b, c, d, e: e < -2.3,
        "a corner of two": lambda a, b, c, d, e: (a > 1.3) & (d > 1.3),
        "a slope of three": lambda a, b, c, d, e: a - b + e > 4,
    }
    event = wc.Probability(above=5.5)
    for name, fails in regions.items():

        def model(x, fails=fails):
            a, b, c, d, _ = x.T
            return np.where(fails(*x.T), np.nan, a + b + np.exp(c / 3) + 0.3 * d)

        problem = wc.Problem(model, inputs, on_failure="worst")
        truth = wc.evaluate(problem, event, seed=0).value
        found = [wc.evaluate(problem, event, surrogate=True, budget=150, seed=s) for s in seeds]
        ratios = [one.value / truth for one in found]
        print(f"worst, in {name}: {min(ratios):.2f} to {max(ratios):.2f} of the truth", flush=True)


def crashing_workers():
    problem = failing(lambda x: x[0] > 2900 and os._exit(1))
    found = wc.evaluate(problem, Q99, surrogate=True, budget=40, n_jobs=2, seed=0)
    rows = found.failed_runs.inputs
    print(f"workers died in {len(rows)} runs, of which {sum(x[0] > 2900 for x in rows)} were fatal")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
    random_failures(seeds)
    failing_regions(seeds)
    raised_budget(seeds)
    false_alarms(range(20 * len(seeds)))
    counted_as_worst(seeds)
    crashing_workers()
