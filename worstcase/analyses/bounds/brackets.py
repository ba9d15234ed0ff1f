"""What `bounds` and the ladder share: brackets within a budget, and what is kept of one."""

import math
from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.bracket import Bracket, bracket, expected_rows, least_rows
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.scatter import Scatter, latin_hypercube
from worstcase.analyses.request import Request
from worstcase.engine.emulator.placement import POOL
from worstcase.engine.evaluator import Evaluator
from worstcase.margins.inputs import Inputs

_INPUTS_DRAWN = 4
"""Their six panels fit a page."""

_ORDINARY_DRAWN = 800
_FAILING_DRAWN = 300
"""More points than these would hide one another."""

_MOST_TABULATED = 100
"""With more inputs, only those drawn get their values, as a margin's table is slow to make."""

_BATCH_SCORES = 2**20
"""The scores of so many inputs that are drawn at once."""

_ROUGH = 10
"""A look at where to run the model next takes this many times fewer rows than a full bracket."""


def brackets(
    evaluator: Evaluator, knowledge: Sequence[AnyLawKnowledge], request: Request
) -> list[Bracket]:
    """Return a bracket for each state of knowledge, each from an equal share of the rows left."""
    found = list[Bracket]()
    for known in knowledge:
        evaluator.announce("any joint law")
        left = evaluator.rows_left
        share = None if left == math.inf else int(left) // (len(knowledge) - len(found))
        with evaluator.allowing(share):
            found.append(bracket(evaluator, known, request.quantity, request.sign, request.seed))
    return found


def emulator_brackets(
    evaluator: Evaluator, knowledge: Sequence[AnyLawKnowledge], request: Request, rough: bool
) -> list[Bracket]:
    d = len(evaluator.inputs.random)
    rows = len(knowledge) * max(expected_rows(d) // _ROUGH, least_rows(d))
    with evaluator.allowing(rows if rough else None):
        return brackets(evaluator, knowledge, request)


def failing_rows(found: Sequence[Bracket], inputs: Inputs, seed: int) -> Array:
    """Return (n, d) rows that decide the quantity, from each law in turn: any, if none fails."""
    rng = np.random.default_rng(seed)
    pools = []
    for one in found:
        scores = one.failing if one.failing.size else _ordinary(one, rng)
        pools.append(inputs.values(scores[:, np.resize(rng.permutation(scores.shape[1]), POOL)]).T)
    return np.stack(pools, axis=1).reshape(-1, len(inputs))


def scatter(found: Bracket, inputs: Inputs, seed: int) -> Scatter:
    rng = np.random.default_rng(seed)
    leading = list(found.leading[:_INPUTS_DRAWN])
    failing = found.failing[:, rng.permutation(found.failing.shape[1])[:_FAILING_DRAWN]]
    if len(inputs) > _MOST_TABULATED:
        scores = np.c_[_ordinary_of(found, leading, rng), failing[leading]]
        values = np.array([inputs.margins[k](z) for k, z in zip(leading, scores, strict=True)])
    else:
        scores = np.c_[_ordinary(found, rng), failing]
        values = inputs.values(scores)[leading]
        scores = scores[leading]
    return Scatter(
        tuple(inputs.names[k] for k in leading),
        tuple(map(tuple, scores.round(3).tolist())),
        tuple(tuple(float(f"{x:.9g}") for x in row) for row in values),
        _ORDINARY_DRAWN,
    )


def _ordinary_of(found: Bracket, places: list[int], rng: np.random.Generator) -> Array:
    """Return the scores of a few inputs in ordinary rows, without ever holding those of all."""
    d = found.law.dimension
    stratified = latin_hypercube(1, _ORDINARY_DRAWN, rng)[0]
    batch = max(_BATCH_SCORES // d, 1)
    parts = []
    for start in range(0, _ORDINARY_DRAWN, batch):
        first = stratified[start : start + batch]
        innovations = rng.standard_normal((d, len(first)))
        innovations[0] = first
        parts.append(found.law.scores(innovations)[places])
    return np.hstack(parts)


def _ordinary(found: Bracket, rng: np.random.Generator) -> Array:
    return found.law.scores(latin_hypercube(found.law.dimension, _ORDINARY_DRAWN, rng))
