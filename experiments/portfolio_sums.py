"""Brackets of large sums with nothing known: closed forms, another package, and growth with size.

    python experiments/portfolio_sums.py [equal] [package] [growth]

The comparison needs `pip install --no-deps rearrangement-algorithm`. Each case runs in a fresh
process on one core. Its time includes making the `Problem`. Its memory is what the process's peak
grew by after the imports and the laws.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import worstcase as wc

LEVEL = 0.99
PACKAGE_STEPS = 8192

Book = tuple[list[Any], list[float] | None]
"""The laws, and any weights."""


class Measured(NamedTuple):
    low: float
    high: float
    seconds: float
    megabytes: float

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.high

    def __str__(self) -> str:
        return (
            f"{self.low:,.1f} to {self.high:,.1f} ({self.width:.2%} wide), {self.seconds:.2f} s, "
            f"{self.megabytes:,.0f} MB"
        )


def equal_lomax(d: int) -> Book:
    return [stats.lomax(2)] * d, None


def unequal_pareto(d: int) -> Book:
    return [stats.pareto(shape) for shape in np.linspace(1.5, 2.5, d)], None


def lighter_pareto(d: int) -> Book:
    return [stats.pareto(shape) for shape in np.linspace(2, 4, d)], None


def obligors(d: int) -> Book:
    """Five ratings, and an exposure of its own for each obligor."""
    rng = np.random.default_rng(0)
    ratings = [stats.bernoulli(p) for p in (0.0003, 0.001, 0.003, 0.008, 0.03)]
    return [ratings[k % 5] for k in range(d)], rng.lognormal(size=d).tolist()


def lognormals(_: int) -> Book:
    return [wc.laws.lognormal(mean=10, sd=10 * spread) for spread in (1, 2, 3)], None


def ours(laws: list[Any], weights: list[float] | None) -> tuple[float, float]:
    names = [f"x{k}" for k in range(len(laws))]
    model = wc.Sum(weights and dict(zip(names, weights, strict=True)))
    problem = wc.Problem(model, dict(zip(names, laws, strict=True)))
    found = wc.bounds(problem, wc.Quantile(LEVEL), seed=0, progress=False)
    assert found.limit is not None
    assert not found.model_calls
    return found.attained, found.limit


def package(laws: list[Any], _: None) -> tuple[float, float]:
    from rearrangement_algorithm import bounds_VaR

    quantiles = [law.ppf for law in laws]
    (low, _), (high, _) = bounds_VaR(LEVEL, quantiles, num_steps=PACKAGE_STEPS, method="upper")
    return low, high


def _peak_megabytes() -> float:
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def _measure(solver: Callable[..., Any], book: Callable[[int], Book], d: int) -> Measured:
    ours(*equal_lomax(2))  # the imports that a first call makes
    laws, weights = book(d)
    before = _peak_megabytes()
    start = time.process_time()
    low, high = solver(laws, weights)
    return Measured(low, high, time.process_time() - start, _peak_megabytes() - before)


def measure(solver: Callable[..., Any], book: Callable[[int], Book], d: int) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, solver, book, d).result()


def equal() -> None:
    for d in (648, 5000, 100_000):
        exact = 2 * math.sqrt(d * (d - 1) / (1 - LEVEL)) - d
        found = measure(ours, equal_lomax, d)
        misses = f"{found.low / exact - 1:+.2%} and {found.high / exact - 1:+.2%}"
        print(f"{d:,} equal Lomax(2): {found}; {misses} from {exact:,.1f}")
    print(f"Three lognormals: {measure(ours, lognormals, 3)}; published 360.5")


def against_the_package() -> None:
    for book in (unequal_pareto, lighter_pareto):
        own, other = (measure(solver, book, 400) for solver in (ours, package))
        print(f"{book.__name__}, 400\n  worstcase: {own}\n  package:   {other}")
        print(
            f"  width {own.width / other.width:.2f}, time 1/{other.seconds / own.seconds:.0f}, "
            f"memory {own.megabytes / other.megabytes:.2f}"
        )


def growth() -> None:
    for book in (equal_lomax, obligors, unequal_pareto):
        small, large = (measure(ours, book, d) for d in (1000, 10_000))
        print(f"{book.__name__}\n   1,000: {small}\n  10,000: {large}")
        memory = large.megabytes / max(small.megabytes, 1)
        print(f"  time x{large.seconds / small.seconds:.1f}, memory x{memory:.1f}")


if __name__ == "__main__":
    parts = {"equal": equal, "package": against_the_package, "growth": growth}
    for name in sys.argv[1:] or parts:
        parts[name]()
