"""Speed against the textbook loop, on one core and in one run. It takes about five minutes."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
from common import Q99, flood_problem
from textbook import ROWS, candidate_value, first_tree_builder, textbook_search

import worstcase as wc
from models import flood
from vines import PairCopula, Vine, parse_family, to_vinecop
from worstcase.api.problem import checked
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import Trial, VineLaw


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def library_q99(copula):
    rng = np.random.default_rng(1)
    return candidate_value(copula, flood.overflow, flood.inputs, 0.99, 4_000_000, rng)


def whole_search():
    runs = [timed(lambda s: wc.search(flood_problem(), Q99, seed=s), seed) for seed in range(5)]
    result, ours = runs[0][0], np.median([seconds for _, seconds in runs])
    (taus, _, rows), theirs = timed(textbook_search, flood.overflow, flood.inputs, 0.99)
    copula = first_tree_builder(len(flood.inputs), list(taus))(taus.values())
    print("The whole flood search; each vine's q99 is from pyvinecopulib alone")
    print(f"  textbook   {theirs:7.2f} s {rows:12,} rows  q99 {library_q99(copula):.3f}")
    print(
        f"  worstcase  {ours:7.2f} s {result.model_calls:12,} rows  "
        f"q99 {library_q99(result.copula):.3f} (it reports {result.worst})"
    )
    print(f"  {theirs / ours:.0f} times faster; {theirs / runs[0][1]:.0f} on the first call")


def candidate_cost(name, count=100):
    """Candidates of five pairs, model and quantile included."""
    rng, family, d = np.random.default_rng(0), parse_family(name), len(flood.inputs)

    def copula():
        return PairCopula.from_tau(family, rng.uniform(-0.85, 0.85))

    vines = [Vine(d)] * count
    for pair in [(0, 1), (0, 2), (0, 4), (1, 3), (2, 5)]:
        vines = [vine.link(pair, copula()) for vine in vines]
    exported = [to_vinecop(vine) for vine in vines]
    arguments = flood.overflow, flood.inputs, 0.99, ROWS, rng
    _, theirs = timed(lambda: [candidate_value(vinecop, *arguments) for vinecop in exported])
    design, ratios = Design(0, Stream.SEARCH, tuple(range(d))), []
    first = VineLaw(vines[0])
    with Evaluator(checked(flood_problem()), 1, False) as evaluator:
        evaluator.output(first, design, ROWS)  # builds the margins' tables
        one_edge = [Trial(first, (2, 5), [copula() for _ in vines])]
        for trials in ([Trial(VineLaw(vine)) for vine in vines], one_edge):
            outputs = evaluator.outputs(trials, design, ROWS)
            ratios.append(theirs / timed(list, map(Q99.smooth, outputs))[1])
    print(f"  {name:9} all five edges new: {ratios[0]:4.0f}   one edge new: {ratios[1]:4.0f}")


if __name__ == "__main__":
    whole_search()
    print("How many times less a candidate costs than with Vinecop.sample and ppf")
    for name in ("gaussian", "clayton", "gumbel", "student", "frank", "joe"):
        candidate_cost(name)
