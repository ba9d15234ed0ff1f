"""References at any size: the cost of `evaluate`, and whether its intervals hold.

It also times the search of 100 inputs under a matrix, against the textbook loop. Give "speed",
"coverage" or "search" to run one part.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
import warnings

import numpy as np
from matrices import normals
from scipy import integrate, stats
from textbook import textbook_search

import worstcase as wc
from models import flood

CORRELATION = 0.2
DEFAULT_PROBABILITY = 0.01
ROWS = 2**19
SEEDS = 40


def alike(count, law):
    return dict.fromkeys([f"x{k}" for k in range(count)], law)


def one_factor(count, law, df=None):
    inputs = alike(count, law)
    return wc.Problem(wc.Sum(), inputs, reference=wc.copulas.factor(CORRELATION**0.5, inputs, df))


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def exact_default_quantile(count, level):
    """Given the factor, the count of defaults is binomial."""
    counts = np.arange(count + 1)[:, None]

    def given_factor(z):
        shifted = stats.norm.ppf(DEFAULT_PROBABILITY) + CORRELATION**0.5 * z
        chance = stats.norm.cdf(shifted / (1 - CORRELATION) ** 0.5)
        return stats.binom.cdf(counts, count, chance) * stats.norm.pdf(z)

    return np.searchsorted(integrate.fixed_quad(given_factor, -8, 8, n=1000)[0], level)


def speed():
    matrix = CORRELATION + (1 - CORRELATION) * np.eye(100)
    root = np.linalg.cholesky(matrix).T
    rng = np.random.default_rng(0)

    def cholesky_sampling():
        for _ in range(ROWS // 8192):
            rng.standard_normal((8192, 100)) @ root

    numpys = min(timed(cholesky_sampling)[1] for _ in range(3))

    def whole_call(law):
        inputs = alike(100, law)
        copula = wc.copulas.gaussian(matrix, inputs)
        problem = wc.Problem(lambda x: x.sum(axis=1), inputs, reference=copula)
        return wc.evaluate(problem, wc.Quantile(0.99), n=ROWS, seed=0)

    wc.copulas.pair("gaussian", 0.5)  # imports pyvinecopulib
    obligor = stats.bernoulli(DEFAULT_PROBABILITY)
    for name, law in (("normals", stats.norm()), ("obligors", obligor)):
        ratio = timed(whole_call, law)[1] / numpys
        print(f"100 {name} under a matrix: {ratio:.2f} times NumPy's Cholesky sampling")
    for count in (100, 1000, 10_000):
        found, seconds = timed(wc.evaluate, one_factor(count, obligor), wc.Quantile(0.999), seed=0)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        exact = exact_default_quantile(count, 0.999)
        print(f"{count:,} obligors, q99.9: {found}, exact {exact}; {seconds:.1f} s, {peak:.2f} GiB")


def coverage(count=600):
    """A sum of elliptical inputs has the law of one of them, scaled."""
    scale = (count + count * (count - 1) * CORRELATION) ** 0.5
    shortfall = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    cases = [
        (None, wc.Quantile(0.99), 4096, scale * stats.norm.ppf(0.99)),
        (None, wc.ExpectedShortfall(0.99), 4096, scale * shortfall),
        (None, wc.Probability(above=5 * scale), 8192, stats.norm.sf(5)),
        (4, wc.Quantile(0.99), 4096, scale * stats.t.ppf(0.99, 4)),
        (4, wc.Quantile(0.99999), 16384, scale * stats.t.ppf(0.99999, 4)),
    ]
    warnings.simplefilter("ignore")
    for df, quantity, n, truth in cases:
        problem = one_factor(count, stats.t(df) if df else stats.norm(), df)
        found = [wc.evaluate(problem, quantity, n=n, seed=seed) for seed in range(SEEDS)]
        held = sum(one.low <= truth <= one.high for one in found)
        width = np.median([(one.high - one.low) / 2 / truth for one in found])
        print(f"df {df}, {quantity}, n={n}: {held} of {SEEDS} hold, within {width:.1%}", flush=True)


def search():
    """A search comes before and after the textbook loop, so that both meet the same load."""
    case = normals(100, wc.Spearman(0.25))

    def run(seed):
        return timed(lambda: wc.search(case.problem(), wc.Quantile(0.99), seed=seed))

    first = run(0)
    _, theirs = timed(textbook_search, flood.overflow, flood.inputs, 0.99)
    for result, seconds in first, run(1):
        miss = max(abs(reading.value - 0.25) for reading in result.readings)
        print(
            f"{seconds:.1f} s, {seconds / theirs:.3f} of the textbook loop's {theirs:.0f} s; worst "
            f"{result.worst}, {result.model_calls:,} rows, largest miss read {miss:.3f}"
        )


if __name__ == "__main__":
    for part in (speed, coverage, search):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
