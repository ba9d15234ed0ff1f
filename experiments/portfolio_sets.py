"""Brackets under statements on sets: known answers, their times, and a brute-force check.

    python experiments/portfolio_sets.py [textbook] [alike] [buckets] [normals] [states]

Times are on one core, and include making the `Problem` and explaining the answer. The textbook
loop takes five minutes, and if it runs, `alike` gives its times as shares of that. `states` sets
brackets of 14 obligors beside a linear programme on all 16,384 joint states.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from itertools import combinations, combinations_with_replacement, product

import numpy as np
from scipy import stats
from scipy.optimize import linprog
from textbook import textbook_search

import worstcase as wc
from models import flood

PROBABILITIES = 0.001, 0.003, 0.01, 0.03, 0.08
WITHIN = 0.01, 0.015, 0.024, 0.04, 0.06


def solved(model, laws, known, quantity, sense="max"):
    start = time.process_time()
    problem = wc.Problem(model, laws, known=known)
    found = wc.bounds(problem, quantity, constrained=True, sense=sense, seed=0)
    return found, time.process_time() - start


def one_set(count, law, measure):
    names = tuple(f"x{k}" for k in range(count))
    return dict.fromkeys(names, law), {names: measure}


def is_chosen(name):
    return len(sys.argv) == 1 or name in sys.argv


def textbook_seconds():
    start = time.process_time()
    textbook_search(flood.overflow, flood.inputs, 0.99)
    return time.process_time() - start


def alike():
    textbook = textbook_seconds() if is_chosen("textbook") else None
    cases = [(count, 0.01, 0.024133, 0.999) for count in (22, 30, 100, 1000)]
    cases += [(10_000, 0.049, 0.0157, level) for level in (0.95, 0.99)]
    for count, p, correlation, level in cases:
        book = one_set(count, stats.bernoulli(p), wc.Pearson(correlation))
        found, seconds = solved(wc.Sum(), *book, wc.Quantile(level))
        share = f", 1/{textbook / seconds:.0f} of the textbook loop" if textbook else ""
        print(
            f"{count:,} obligors at {level}: {found.attained:g} to {found.limit:g}, "
            f"{seconds:.2f} s{share}"
        )


def rated_book(sizes, probabilities, correlation, spread, rng):
    """Return exposures, laws and statements. `correlation` gives that of two buckets."""
    sets = [tuple(f"r{b}_{k}" for k in range(size)) for b, size in enumerate(sizes)]
    laws = {}
    for names, p in zip(sets, probabilities, strict=True):
        laws |= dict.fromkeys(names, stats.bernoulli(p))
    pairs = combinations_with_replacement(range(len(sets)), 2)
    known = {(sets[a], sets[b]): stated for a, b in pairs if (stated := correlation(a, b))}
    return dict(zip(laws, rng.lognormal(0, spread, len(laws)), strict=True)), laws, known


def buckets():
    def value(a, b):
        return (WITHIN[a] * WITHIN[b]) ** 0.5 / (1 if a == b else 2)

    styles = {
        "values": lambda a, b: wc.Pearson(value(a, b)),
        "ranges from 0": lambda a, b: wc.Pearson(0, value(a, b)),
        "nothing across": lambda a, b: wc.Pearson(value(a, b)) if a == b else None,
    }
    cases = [(200, spread, "values") for spread in (0.3, 1, 1.5)]
    cases += [(200, 1, "ranges from 0"), (200, 1, "nothing across")]
    for size, spread, style in [*cases, (20, 0.7, "values"), (2000, 1, "values")]:
        rng = np.random.default_rng(0)
        exposures, *book = rated_book([size] * 5, PROBABILITIES, styles[style], spread, rng)
        found, seconds = solved(wc.Sum(exposures), *book, wc.Quantile(0.999))
        print(
            f"5 x {size}, log-sd {spread}, {style}: {found.attained:.1f} to {found.limit:.1f} "
            f"({1 - found.attained / found.limit:.1%} wide), {seconds:.1f} s"
        )


def normals():
    for measure in (wc.Pearson(0.3), wc.Spearman(0.3), wc.Tau(0.3)):
        found, seconds = solved(wc.Sum(), *one_set(40, stats.norm(), measure), wc.Quantile(0.8))
        x = found.sample(2**18, seed=1)
        shown = type(measure).of_sample(x[:, 0], x[:, 39])
        print(
            f"{measure}: {found.attained:.2f} to {found.limit:.2f}, {seconds:.1f} s; its draws "
            f"have {shown:.3f}, and {np.mean(x.sum(axis=1) >= found.attained):.4f} of them pass it"
        )


def states():
    rng = np.random.default_rng(0)
    x = np.array(list(product((0, 1), repeat=14)))
    for _ in range(4):
        p = rng.uniform(0.03, 0.2, 2)
        stated = rng.uniform(0, 0.1, (2, 2)) + np.eye(2) / 10
        book = rated_book([7, 7], p, lambda a, b, own=stated: wc.Pearson(own[a, b]), 0.6, rng)
        exposures, laws, known = book
        losses = x @ list(exposures.values())
        threshold = 0.45 * losses.max()
        z = (x - p.repeat(7)) / np.sqrt(p * (1 - p)).repeat(7)
        pairs = list(combinations(range(14), 2))
        rows = np.c_[np.ones(len(x)), z, np.array([z[:, a] * z[:, b] for a, b in pairs]).T].T
        ends = np.r_[1, np.zeros(14), [stated[a // 7, b // 7] for a, b in pairs]]
        truth = -linprog(-1.0 * (losses > threshold), A_eq=rows, b_eq=ends, method="highs-ipm").fun
        found, _ = solved(wc.Sum(exposures), laws, known, wc.Probability(above=threshold))
        print(f"{found.attained:.4f} to {found.limit:.4f}; all joint states give {truth:.4f}")


if __name__ == "__main__":
    for part in (alike, buckets, normals, states):
        if is_chosen(part.__name__):
            part()
