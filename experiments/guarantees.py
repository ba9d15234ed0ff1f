"""Bounds under independence, envelopes and monotone pairs, on one core.

The truth's ranges are from linear programmes on 55 to 75 cells for each input of a pair, written
apart from this package, or from closed forms. Each attaining law is checked from its own draws: its
margins, every statement, the blocks' independence in their tails too, and its value.

Give words from the cases' names to run only those. The word "blocks" times ever more blocks, and
"textbook" times the textbook loop, which takes some minutes.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from common import Q99
from own_draws import margin_error, value
from random_statements import Statements, breaches
from scipy import stats
from textbook import textbook_search

import worstcase as wc
from models import dyke, flood

ROWS = 2**21
"""The draws that check an attaining law."""

RARE_SAMPLES = 20
"""A probability near 1e-5 is checked on this many such samples, which hold about 400 failures."""


class Case(NamedTuple):
    model: Any
    inputs: dict
    statements: Statements
    quantity: Any
    truth: str


def gaussian(tau):
    return wc.copulas.pair("gaussian", tau)


def total(x):
    return x.sum(axis=1)


def growth(x):
    return np.exp(total(x) / 10)


def dyke_overflow(x):
    return dyke.overflow(*x.T, crest=55.45)


def flood_overflow(x):
    return flood.overflow(*x.T)


def on_the_dyke(envelopes, truth):
    inputs = {
        "flow": wc.laws.gumbel(loc=1013, scale=558, lower=500),
        "smoothness": wc.laws.lognormal(mean=30, sd=6),
        "bed": wc.laws.triangular(lower=49, mode=50, upper=51),
    }
    statements = Statements([["flow", "smoothness"], ["bed"]], envelopes, {})
    return Case(dyke_overflow, inputs, statements, Q99, truth)


def on_the_flood(blocks, envelopes, truth):
    alone = [[name] for name in flood.inputs if not any(name in block for block in blocks)]
    return Case(flood_overflow, flood.inputs, Statements(blocks + alone, envelopes, {}), Q99, truth)


def normals(sizes, truth, quantity=Q99, capped=False, increasing=False, model=total):
    """Return normals in blocks of these sizes, each pair perhaps at most a Gaussian of 0.5."""
    blocks = [[f"x{block}_{k}" for k in range(size)] for block, size in enumerate(sizes)]
    pairs = [pair for block in blocks for pair in combinations(block, 2)]
    envelopes = dict.fromkeys(pairs if capped else [], (None, gaussian(1 / 3)))
    statements = Statements(blocks, envelopes, dict.fromkeys(pairs if increasing else [], 1))
    inputs = {name: stats.norm() for block in blocks for name in block}
    return Case(model, inputs, statements, quantity, truth)


def blocks_of_four(count, model=total):
    """Return the event that comonotone blocks give a probability of 1e-5."""
    threshold = model(np.array([[4 * count**0.5 * stats.norm.isf(1e-5)]])).item()
    return normals([4] * count, "1e-5 or more", wc.Probability(above=threshold), model=model)


CASES = {
    "dyke, bed independent": lambda: on_the_dyke({}, "0.925 to 0.998"),
    "dyke, and an envelope": lambda: on_the_dyke(
        {("flow", "smoothness"): (gaussian(-0.25), "independent")}, "0.164 to 0.230"
    ),
    "flood, Q-Ks open": lambda: on_the_flood([["Q", "Ks"]], {}, "-7.231 to -7.189"),
    "flood, Q-Ks in an envelope": lambda: on_the_flood(
        [["Q", "Ks"]], {("Q", "Ks"): (gaussian(-0.3), "independent")}, "-7.75 to -7.70"
    ),
    "flood, three pairs open": lambda: on_the_flood(
        [["Q", "Ks"], ["Zv", "Zm"], ["L", "B"]], {}, "-7.123 to -6.815"
    ),
    "2 normals, capped": lambda: normals([2], "4.524 to 4.626", capped=True),
    "2 normals, capped and increasing": lambda: normals(
        [2], "4.155 to 4.285", capped=True, increasing=True
    ),
    "2 normals, increasing": lambda: normals([2], "4.795 to 4.885", increasing=True),
    "3 normals, capped": lambda: normals([3], "6.56 to 6.95", capped=True),
    "3 normals, one alone": lambda: normals([2, 1], "5.217 to 5.279"),
    "4 normals in two pairs": lambda: normals([2, 2], "6.580 to 7.538"),
    "4 normals in two pairs, ES99": lambda: normals([2, 2], "7.538", wc.ExpectedShortfall(0.99)),
    "40 normals in fours, summed": lambda: blocks_of_four(10),
    "40 normals in fours, a product": lambda: blocks_of_four(10, growth),
}


def solved(case):
    """Return the bounds, and a line with their cost."""
    problem = wc.Problem(case.model, case.inputs, **case.statements.arguments())
    start = time.process_time()
    found = wc.bounds(problem, case.quantity, constrained=True, seed=0)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    cost = f"{seconds:.1f} s, {found.model_calls / 1e6:.1f} million rows, {peak:.2f} GiB"
    return found, f"{found.attained:.5g} to {found.limit:.5g}; {cost}"


def run(name):
    case = CASES[name]()
    found, line = solved(case)
    draws = found.sample(ROWS, seed=0)
    values = [value(case.quantity, case.model(draws))]
    if isinstance(case.quantity, wc.Probability):
        for seed in range(1, RARE_SAMPLES):
            values.append(value(case.quantity, case.model(found.sample(ROWS, seed))))
    error = max(map(margin_error, draws.T, case.inputs.values()))
    broken = breaches(draws, case.inputs, case.statements)
    return (
        f"{name} (the truth: {case.truth})\n  {line}\n  its draws give {np.mean(values):.5g}, "
        f"miss a margin by {error:.1g}, and break {'; '.join(broken) or 'no statement'}"
    )


def run_blocks(count):
    return f"{count} blocks of four: {solved(blocks_of_four(count))[1]}"


def in_a_process(function, argument):
    """Run it apart, so that the peak of memory is its own."""
    with ProcessPoolExecutor(1) as pool:
        print(pool.submit(function, argument).result(), flush=True)


if __name__ == "__main__":
    words = sys.argv[1:]
    for name in CASES:
        if not words or any(word in name for word in words):
            in_a_process(run, name)
    for count in (5, 10, 20, 40) if "blocks" in words else ():
        in_a_process(run_blocks, count)
    if "textbook" in words:
        start = time.process_time()
        textbook_search(flood.overflow, flood.inputs, 0.99)
        print(f"the textbook loop on the flood: {time.process_time() - start:.0f} s")
