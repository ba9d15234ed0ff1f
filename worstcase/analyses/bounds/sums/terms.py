"""The terms of a sum, pooled where they have one law, and signed so that more is worse."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sums.tables import TableRequest, TailTable, tail_table
from worstcase.joint.cells import INFINITE_SCORE
from worstcase.margins.distributions.adapters import adapt
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Interpolated, Margin, TabulatedLaw
from worstcase.margins.two_point import two_point_law

_TOTAL_NODES = 2**20
"""The nodes of all tables together. Each costs about 100 bytes."""

_LEAST_NODES = 256
"""However many the margins, each has this many nodes. They overstate a Pareto(2) tail by 1%."""

_MOST_NODES = 2**15
"""This many overstate it by under 0.01%."""

_LATTICE_DIVISIONS = 1024
"""Values that are whole multiples of one in this many add up without rounding."""


class SumTerms:
    """The loss as `shifts.sum()` plus a multiple of a variable for each input.

    A *variable* is a margin, or its negative. Margins of two values share one if they jump at the
    same score. A *pool* holds the inputs that have the same multiple of the same variable.

    Attributes:
        variables: The margin and the direction of each.
        shifts: The part of each input's term that is constant.
        directions: For each input, the sign of the scores that do harm.
        acting: The inputs whose terms vary.
        pools: The pool of each of those.
        variable: The index of each pool's variable.
        multiple: Each pool's positive multiple of it.
        count: The number of inputs in each pool.
    """

    def __init__(self, inputs: Inputs, weights: Array) -> None:
        self.directions = np.where(weights < 0, -1, 1)
        multiples = np.abs(weights).astype(float)
        margins = list[Margin]()
        margin_of = np.zeros(len(inputs), dtype=np.intp)
        by_jump = dict[float, int]()
        lows = np.zeros(len(inputs))
        for places in inputs.alike:
            margin = inputs.margins[places[0]]
            if not margin.is_random:
                lows[places] = margin.support[0]
                multiples[places] = 0
            elif (law := two_point_law(margin)) is None:
                margin_of[places] = len(margins)
                margins.append(margin)
            else:
                lows[places] = law.low
                multiples[places] *= law.high - law.low
                if law.cut not in by_jump:
                    by_jump[law.cut] = len(margins)
                    margins.append(_indicator(law.cut))
                margin_of[places] = by_jump[law.cut]
        self.shifts = weights * lows
        self.acting = np.flatnonzero(multiples)
        codes, variables = np.unique(
            (2 * margin_of + (weights > 0))[self.acting], return_inverse=True
        )
        self.variables = [(margins[code // 2], 2 * (code % 2) - 1) for code in codes.tolist()]
        keys, self.pools, self.count = np.unique(
            variables + 1j * multiples[self.acting], return_inverse=True, return_counts=True
        )
        self.variable = keys.real.astype(np.intp)
        self.multiple = keys.imag.copy()

    @cached_property
    def constant(self) -> float:
        return math.fsum(self.shifts)

    @cached_property
    def medians(self) -> Array:
        """The median of each variable."""
        return np.array([sign * margin.exact(np.zeros(1))[0] for margin, sign in self.variables])

    def tables(
        self, extent: float, furthest: float, anchors: Sequence[float] = (), side: int = 1
    ) -> list[TailTable]:
        """Read each variable's highest `extent`, or with a `side` of -1 that of its negative."""
        nodes = min(max(_TOTAL_NODES // len(self.variables), _LEAST_NODES), _MOST_NODES)
        request = TableRequest(extent, furthest, nodes, extent / 2 / len(self.acting), anchors)
        return [tail_table(margin, side * sign, request) for margin, sign in self.variables]

    def total(self, of_variables: Array | Sequence[float]) -> float:
        """Return the loss at which each variable has this value."""
        of_pools = self.multiple * np.asarray(of_variables)[self.variable]
        return self.constant + float(self.count @ of_pools)

    def parts(self, of_variables: Array | Sequence[float]) -> Array:
        """Return each input's part of that loss."""
        return self.of_inputs(self.multiple * np.asarray(of_variables)[self.variable])

    def of_inputs(self, of_pools: Array) -> Array:
        """Return each input's term, given the value of the varying part in each pool."""
        terms = self.shifts.copy()
        terms[self.acting] += of_pools[self.pools]
        return terms

    def rounding_down(self, tables: Sequence[TailTable]) -> Callable[[float], float]:
        """Return a function that lowers a limit to the lattice of the losses, if they have one."""
        gaps = np.zeros(len(tables))
        for k, table in enumerate(tables):
            if table.is_listed:
                gaps[k] = _common_divisor(table.high - table.low[-1])
            elif _counts_whole_numbers(self.variables[k][0]):
                gaps[k] = 1
            else:
                return lambda loss: loss
        step = _common_divisor(self.multiple * gaps[self.variable])
        origin = self.total([table.low[-1] for table in tables])
        if not step > 0 or math.isnan(_common_divisor(np.array([origin]))):
            return lambda loss: loss
        return lambda loss: origin + step * float(np.floor((loss - origin) / step))


def _indicator(cut: float) -> Margin:
    """Return the margin that is 1 at the scores above `cut`, and else 0."""
    scores = np.array([-INFINITE_SCORE, cut, cut, INFINITE_SCORE])
    return Interpolated(scores, np.array([0.0, 0.0, 1.0, 1.0]), "indicator", (0.0, 1.0))


def _counts_whole_numbers(margin: Margin) -> bool:
    return isinstance(margin, TabulatedLaw) and adapt(margin.law).pmf is not None


def _common_divisor(values: Array) -> float:
    """Return the greatest common divisor of numbers that add without rounding, or else NaN."""
    scaled = np.abs(values) * _LATTICE_DIVISIONS
    if not ((scaled < 2**50) & (scaled == np.round(scaled))).all():
        return math.nan
    return float(np.gcd.reduce(scaled.astype(np.int64))) / _LATTICE_DIVISIONS
