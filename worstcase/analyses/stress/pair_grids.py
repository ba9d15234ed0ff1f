"""Envelopes and monotone pairs, as bounds on a pair's joint masses on a grid of classes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair
from vines.quadrants import Quadrants, corner_table, outward
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.stress.independent_blocks import product_centre, within_blocks
from worstcase.joint.cells import mass_between
from worstcase.knowledge.forms import CopulaEnvelope
from worstcase.knowledge.vine_reading import VineReading

MOST_CLASSES = 48
"""For each input of a pair. The time to hold a grid goes with about the cube of this."""

_LEAST_CLASSES = 6
"""Half of these still give a class to each tail."""

_JOINT_CLASSES = 4800
"""All the pairs together get about so many."""

_ROWS_TO_A_CLASS = 25
"""With fewer rows to a joint class on average, many would have none."""

_JOINT_CLASSES_WITH_BLOCKS = 900
_ROWS_TO_A_CLASS_WITH_BLOCKS = 200
"""A law with independent blocks takes about ten times the sweeps. With these, a sweep's grid costs
about as much as its rows do."""

_LEAST_ROWS = 3
"""A joint class with fewer rows is too sparse to be given much more mass."""

_BODY_SHARE = 0.15
"""Half of the rows lie as the reference does. They claim only this share of the classes, and the
rest go where the stressed laws are."""

_SAME_SCORE = 1e-7
"""An edge that is so near a jump of a discrete margin lies on it."""


class PairStatements(NamedTuple):
    """What is stated of one pair's whole copula."""

    envelope: CopulaEnvelope | None
    sign: int
    """1 if the pair is increasing, -1 if it is decreasing, and else 0."""
    is_met: bool
    """Whether the reference obeys it."""
    reference: Quadrants | None
    """The pair's law under the reference, if that is known exactly."""


@dataclass(frozen=True)
class PairGrid:
    """Bounds on the joint masses of two inputs' classes, which are runs of their cells."""

    pair: Pair
    first: list[int]
    second: list[int]
    """For each cell of the two inputs, its class."""
    low: list[float]
    high: list[float]
    """At each inner point of the grid, row by row, the least and the most by which the copula may
    exceed independence. They are empty if there is no envelope."""
    sign: int
    is_met: bool
    reference: list[float]
    """By how much the reference's copula exceeds independence there, if that is known exactly."""


def pair_statements(knowledge: AnyLawKnowledge) -> dict[Pair, PairStatements]:
    """Return the envelopes and monotone pairs, by pair, as far as no independence implies them."""
    problem = knowledge.problem
    envelopes = {form.pair: form for form in knowledge.envelopes}
    monotone = {form.pair: form for form in knowledge.monotone_pairs}
    pairs = within_blocks(problem, sorted({*envelopes, *monotone}))
    if not pairs:
        return {}
    reference = VineReading(product_centre(problem), problem.inputs, pairs)
    statements = {}
    for pair in pairs:
        forms = filter(None, [envelopes.get(pair), monotone.get(pair)])
        is_met = not any(form.violation(reference) for form in forms)
        sign = monotone[pair].sign if pair in monotone else 0
        law = reference.pair_law(pair)
        exact = law.quadrants if law.rows == math.inf else None
        statements[pair] = PairStatements(envelopes.get(pair), sign, is_met, exact)
    return statements


def class_count(pairs: int, rows: int, has_blocks: bool) -> int:
    """Return the most classes for each input, if so many `pairs` have a grid."""
    joint = min(_JOINT_CLASSES, rows // _ROWS_TO_A_CLASS)
    if has_blocks:
        joint = min(joint, _JOINT_CLASSES_WITH_BLOCKS, rows // _ROWS_TO_A_CLASS_WITH_BLOCKS)
    affordable = math.isqrt(joint // max(pairs, 1))
    return min(max(affordable, _LEAST_CLASSES), MOST_CLASSES)


def pair_grids(
    knowledge: AnyLawKnowledge,
    statements: Mapping[Pair, PairStatements],
    edges: Mapping[int, Sequence[float]],
    cells: Mapping[int, Array],
    count: int,
    is_held: bool = True,
) -> list[PairGrid]:
    """Return a grid of up to `count` classes each way for each pair. `cells` holds the rows'.

    A grid that `is_held` has rows in every joint class, if the reference must change to meet it.
    """
    margins = knowledge.problem.inputs.margins
    of_inputs = {
        k: _class_starts(np.array(edges[k]), cells[k], jumps_of(margins[k]), count)
        for k in {k for pair in statements for k in pair}
    }
    grids = []
    for pair, (envelope, sign, is_met, reference) in statements.items():
        starts = [of_inputs[k] for k in pair]
        if not all(map(len, starts)):
            continue
        if is_held and not is_met:
            starts = _without_sparse_classes(starts, [cells[k] for k in pair])
        cuts = [np.take(edges[k], own) for k, own in zip(pair, starts, strict=True)]
        first, second = (
            np.searchsorted(own, np.arange(len(edges[k]) - 1), side="right").tolist()
            for k, own in zip(pair, starts, strict=True)
        )
        low, high = _excess_range(envelope, cuts[0], cuts[1]) if envelope else ([], [])
        exact = _excess(reference, cuts[0], cuts[1]).tolist() if reference else []
        grids.append(PairGrid(pair, first, second, low, high, sign, is_met, exact))
    return grids


def is_exact(grid: PairGrid, knowledge: AnyLawKnowledge) -> bool:
    """Tell whether each state of two discrete inputs has a class to itself."""
    jumps = (jumps_of(knowledge.problem.inputs.margins[k]) for k in grid.pair)
    counts = grid.first[-1], grid.second[-1]
    return all(own is not None and len(own) == n for own, n in zip(jumps, counts, strict=True))


def _class_starts(edges: Array, cells: Array, jumps: Array | None, count: int) -> Array:
    """Return the first cell of each class but the first. No class is without rows."""
    rows = np.bincount(cells, minlength=len(edges) - 1) / len(cells)
    starts = np.flatnonzero(rows)[1:]
    if jumps is not None:
        starts = starts[np.abs(edges[starts, None] - jumps).min(axis=1) < _SAME_SCORE]
    if len(starts) < count:
        return starts
    masses = mass_between(edges[:-1], edges[1:])
    stressed = np.maximum(rows - masses / 2, 0)
    claims = _BODY_SHARE * masses + (1 - _BODY_SHARE) * stressed / stressed.sum()
    before = np.cumsum(claims)[starts - 1]
    wanted = np.arange(1, count) / count
    return np.unique(starts[np.abs(wanted[:, None] - before).argmin(axis=1)])


def _without_sparse_classes(starts: list[Array], cells: list[Array]) -> list[Array]:
    """Merge the class with the most sparse joint classes into its neighbour, until none is left.

    Those lie in the corners that the reference avoids, so the classes that decide stay fine.
    """
    a, b = (np.searchsorted(*both, side="right") for both in zip(starts, cells, strict=True))
    shape = len(starts[0]) + 1, len(starts[1]) + 1
    rows = np.bincount(a * shape[1] + b, minlength=math.prod(shape)).reshape(shape)
    starts = list(starts)
    while True:
        sparse = [(rows < _LEAST_ROWS).sum(axis=1 - side) for side in (0, 1)]
        most = [own.max() * (len(own) > _LEAST_CLASSES) for own in sparse]
        if not max(most):
            return starts
        side = int(np.argmax(most))
        worst = int(sparse[side].argmax())
        cut = worst if worst < len(starts[side]) / 2 else worst - 1
        rows = np.add.reduceat(rows, np.delete(np.arange(rows.shape[side]), cut + 1), axis=side)
        starts[side] = np.delete(starts[side], cut)


def _excess_range(
    envelope: CopulaEnvelope, first: Array, second: Array
) -> tuple[list[float], list[float]]:
    ends = [
        _excess(lambda *grid: envelope.quadrant_range(*grid)[0], first, second),
        _excess(lambda *grid: envelope.quadrant_range(*grid)[1], first, second),
    ]
    low, high = np.sort(ends, axis=0)
    return low.tolist(), high.tolist()


def _excess(quadrants: Quadrants, first: Array, second: Array) -> Array:
    """Return the copula less independence, read from each point's nearest corner."""
    independent = np.outer(ndtr(-np.abs(first)), ndtr(-np.abs(second)))
    signs = np.outer(outward(first), outward(second))
    return (signs * (corner_table(quadrants, first, second) - independent)).ravel()
