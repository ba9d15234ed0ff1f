"""What a stressed law must keep: the margins and the knowledge, on cells of the inputs' scores."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import ClassVar

import numpy as np

from vines import Array, Pair, Vine
from vines.samples import VineSample, noise
from vines.sampling import columns_of
from worstcase.analyses.bounds.linear.constraints import PairConstraint, cuts_of
from worstcase.analyses.bounds.pieces import edges_of, focus_density, jumps_of
from worstcase.analyses.stress.drift import FEW_INPUTS
from worstcase.analyses.stress.independent_blocks import (
    BlockFactors,
    block_factors,
    within_blocks,
)
from worstcase.analyses.stress.known import StressKnowledge
from worstcase.analyses.stress.pair_grids import (
    PairGrid,
    class_count,
    pair_grids,
)
from worstcase.analyses.stress.pooled import PooledRange
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.table_classes import table_edges
from worstcase.joint.cells import mass_between

_CELLS_PER_ROOT = 2.5
"""All inputs together get this many cells, times the root of the rows. Each cell costs about a
row's worth of freedom, which lowers a stress. A margin can drift inside a wide one, which raises
it. This balances the two."""

_LEAST_CELLS = 6
"""An input gets this many cells even if it seems not to matter."""

_MOST_CELLS = 256
"""No input gets more."""

_FOCUS = 0.9
"""The share of the cells that follow the rows."""

_GROUP_CLASSES = 20
"""Each input of a pair whose copula is known is cut into at most this many classes."""

_GROUP_ROWS = 2**18
"""This many draws of that copula give the joint masses of the classes."""

_ROWS_TO_A_CLASS = 200
"""With fewer rows to a joint class, their noise would take up much of a small radius."""

_RAKING_ROUNDS = 50
"""The joint masses are raked this often, so that their noise does not contradict the margins."""


@dataclass(frozen=True)
class MomentRange:
    """The mean of a product of two functions, each given by cell, lies from `low` to `high`."""

    label: str
    pair: Pair
    first: list[float]
    second: list[float]
    low: float
    high: float
    untied: float | None
    """If the range is that of Kendall's tau, its divisor for ties. The product then steers it."""


@dataclass(frozen=True)
class ClassMasses:
    """The joint masses of two inputs' classes, which are runs of their cells."""

    pair: Pair
    first: list[int]
    second: list[int]
    """For each cell of the two inputs. Their sum numbers a joint class."""
    masses: list[float] | None
    """None if they are the reference's own."""


@dataclass(frozen=True)
class DiscretisedConstraints:
    """The margins and the knowledge, as constraints on cells of the inputs' scores."""

    edges: dict[int, list[float]]
    """By random input, the scores between its cells, and the two ends."""
    ranges: list[MomentRange]
    tables: list[ClassMasses]
    grids: list[PairGrid] = field(default_factory=list)
    factors: BlockFactors | None = None
    """None unless some inputs are independent of others."""
    pooled: list[PooledRange] = field(default_factory=list)
    by_state: list[int] = field(default_factory=list)
    """Those of many inputs that have a cell for each state, and so need no test for drift."""

    TABLE_SIZE: ClassVar = _GROUP_CLASSES**2

    @property
    def labels(self) -> list[str]:
        """The statements that are held in ranges, in the order of their multipliers."""
        return [*(one.label for one in self.ranges), *(one.label for one in self.pooled)]

    def cells(self, rows: WeightedRows) -> dict[int, Array]:
        """Return, by input, the cell of each row."""
        return {k: np.searchsorted(own[1:-1], rows.scores(k)) for k, own in self.edges.items()}

    def masses(self, k: int) -> Array:
        edges = np.array(self.edges[k])
        return mass_between(edges[:-1], edges[1:])


def discretise(
    rows: WeightedRows,
    known: StressKnowledge,
    importance: Mapping[int, float],
    fineness: float = 1,
    is_a_mean: bool = False,
) -> DiscretisedConstraints:
    """Cut each input into cells, and express the knowledge on them.

    The inputs share the cells by their `importance`, and a `fineness` of 1/2 gives half as many.
    Cells have about equal counts of rows. A mean feels a far tail, so its cells reach further out.
    """
    knowledge = known.stated
    inputs = knowledge.problem.inputs
    cuts = cuts_of(knowledge.constraints)
    cells = _CELLS_PER_ROOT * len(rows.y) ** 0.5 / (sum(importance.values()) or 1)
    edges = {}
    copulas = known.copulas
    free = set(within_blocks(knowledge.problem, (one.pair for one in knowledge.constraints)))
    free -= copulas.keys()
    constraints = [one for one in knowledge.constraints if one.pair in free]
    pooled = [*known.pooled.ranges, *known.pooled.tail_ranges]
    read = (pair for one in pooled for pair in one.pairs)
    tied = {k for pair in (*copulas, *free, *known.pairs, *read) for k in pair}
    for k in inputs.random:
        if rows.listed is not None:
            edges[k] = table_edges(rows.listed[k], len(inputs.random), fineness, cuts[k])
            continue
        least = _GROUP_CLASSES * 2 if k in tied else _LEAST_CELLS
        count = int(2 * fineness * (np.clip(cells * importance[k], least, _MOST_CELLS) // 2))
        focus = focus_density(rows.scores(k)) ** (1 if is_a_mean else 2)
        edges[k] = edges_of(inputs.margins[k], count, focus, _FOCUS, cuts[k]).tolist()
    margins = DiscretisedConstraints(edges, [], [])
    index = margins.cells(rows) if tied else {}
    tables = [_class_masses(margins, rows, index, pair, vines) for pair, vines in copulas.items()]
    ranges = [_moment_on_cells(margins, rows, index, one) for one in constraints]
    factors = block_factors(known.blocks, known.moving, importance, fineness**2 * len(rows.y))
    classes = int(fineness * class_count(len(known.pairs), len(rows.y), bool(factors)))
    grids = pair_grids(knowledge, known.pairs, edges, index, classes)
    jumps = {k: jumps_of(inputs.margins[k]) for k in edges if len(edges) > FEW_INPUTS}
    by_state = [
        k
        for k, own in jumps.items()
        if own is not None and len(own) + len(cuts[k]) < len(edges[k]) - 1
    ]
    return DiscretisedConstraints(edges, ranges, tables, grids, factors, pooled, by_state)


def _moment_on_cells(
    holds: DiscretisedConstraints,
    rows: WeightedRows,
    index: Mapping[int, Array],
    stated: PairConstraint,
) -> MomentRange:
    """Return the constraint with each of its two functions averaged over each cell."""
    means = []
    for k, function in zip(stated.pair, stated.factors, strict=True):
        size = len(holds.edges[k]) - 1
        values = function(rows.scores(k))
        totals, masses = (np.bincount(index[k], rows.weights * v, size) for v in (values, 1))
        means.append((totals / np.maximum(masses, 1e-300)).tolist())
    lost = 0.0
    if rows.listed is not None and not stated.tie_divisor:  # a table's cells may be wide
        a, b = stated.pair
        on_cells = np.take(means[0], index[a]) @ np.take(means[1], index[b]) / len(rows.y)
        lost = stated.within(rows.listed, rows.weights) - float(on_cells)
    low, high = stated.low - lost, stated.high - lost
    return MomentRange(stated.label, stated.pair, means[0], means[1], low, high, stated.tie_divisor)


def _class_masses(
    holds: DiscretisedConstraints,
    rows: WeightedRows,
    index: Mapping[int, Array],
    pair: Pair,
    vines: tuple[Vine, ...],
) -> ClassMasses:
    """Return the joint masses under that one of `vines` which is nearest to the reference."""
    counts = [len(holds.edges[k]) - 1 for k in pair]
    most = min(_GROUP_CLASSES, math.isqrt(len(rows.y) // _ROWS_TO_A_CLASS))
    classes = [np.arange(count) * min(count, most) // count for count in counts]
    first = (_GROUP_CLASSES * classes[0]).tolist()
    second = classes[1].tolist()
    if not vines:
        return ClassMasses(pair, first, second, None)

    def masses(cells: list[Array], weights: Array | None) -> Array:
        joint = classes[0][cells[0]] * _GROUP_CLASSES + classes[1][cells[1]]
        found = np.bincount(joint, weights, _GROUP_CLASSES**2)
        return found / found.sum()

    own = masses([index[k] for k in pair], rows.weights)
    tried = []
    for vine in vines:
        order = list(columns_of(vine))
        axes = np.eye(vine.dimension)
        drawn = VineSample(vine, noise(vine.dimension, order, _GROUP_ROWS, axes[list(pair)]))
        cells = [np.searchsorted(holds.edges[k][1:-1], drawn.scores[k]) for k in pair]
        table = masses(cells, drawn.weights) * (own > 0)
        tried.append((float(2 * np.sum((np.sqrt(table) - np.sqrt(own)) ** 2)), table))
    table = min(tried, key=lambda entry: entry[0])[1].reshape(_GROUP_CLASSES, -1)
    for _, side in product(range(_RAKING_ROUNDS), (0, 1)):
        wanted = np.bincount(classes[side], holds.masses(pair[side]), _GROUP_CLASSES)
        table *= np.expand_dims(wanted / np.maximum(table.sum(1 - side), 1e-300), 1 - side)
    return ClassMasses(pair, first, second, table.ravel().tolist())


def kendall(first: Array, second: Array, weights: Array) -> float:
    """Return tau, with no divisor for ties, of two inputs whose cells are numbered in order."""
    width = int(second.max()) + 1
    table = np.bincount(first * width + second, weights, (int(first.max()) + 1) * width)
    table = table.reshape(-1, width)
    lower = np.cumsum(table, axis=0) - table
    signed = 2 * np.cumsum(lower, axis=1) - lower - lower.sum(axis=1, keepdims=True)
    return float(2 * np.vdot(table, signed))
