"""The tail of a sum: its limit and its rearrangement, for a quantile or a probability."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.limits.convolution import ConvolutionBound
from worstcase.analyses.bounds.limits.steps import FallingSteps, TermPools
from worstcase.analyses.bounds.sums.arrangement import CellValues, SlotLayout, SumArrangement
from worstcase.analyses.bounds.sums.reordering import flattest_order
from worstcase.analyses.bounds.sums.tables import FURTHEST_SCORE
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.margins.distributions.quantiles import CENTRAL_SCORE

_UNREAD_SHARE = 1e-9
"""The tables leave this share of the mass unread, at the very top of all the terms together."""

_FEW_VARIABLES = 50
_QUICK_UNREAD_SHARE = 2e-4
"""With more variables this share may stay unread, if that spares the check of their far tails."""

_SAFETY = 1e-7
"""The limit is proved for a mass that is less by this share of the smaller side. That covers the
error in a law's own quantiles, and the side that a quantile takes at an atom."""

NUDGE = 1e-9
"""A value is read this share of the smaller side away from a level, to be on one side of a jump."""

ROUNDING = 1e-13
"""The share of the terms' sizes by which two ways of adding them can differ."""

LEAST_GAIN = 0.05
"""More rows are tried only while the last ones took this share off the bracket's width."""


class ArrangedTail(NamedTuple):
    """An arrangement of the tail `mass`, with the least loss in each of its rows."""

    mass: float
    arrangement: SumArrangement
    losses: Array


class SumTail:
    """The terms' highest `extent`, tabulated for tails of up to that probability."""

    def __init__(
        self, terms: SumTerms, extent: float, furthest: float, anchors: Sequence[float] = ()
    ) -> None:
        self._terms = terms
        self._tables = tables = terms.tables(extent, furthest, anchors)
        self._steps = FallingSteps([one.widths for one in tables], [one.high for one in tables])
        self._pools = TermPools(terms.variable, terms.multiple, terms.count)
        self._unread = np.array([one.unread for one in tables])
        self._rounded_down = terms.rounding_down(tables)

    def limit(self, mass: float, safety: float = _SAFETY) -> float:
        """Return a loss that no law passes with the probability `mass`."""
        bound = ConvolutionBound(self._steps, self._unread, self._pools)
        varying = bound(just_under(mass, safety))
        constant = self._terms.constant
        if math.isinf(varying):
            return varying
        return self._rounded_down(varying + constant + ROUNDING * abs(constant))

    @property
    def is_listed(self) -> bool:
        """Whether the tables hold the margins' own atoms, with no error in their probabilities."""
        return all(table.is_listed for table in self._tables)

    @property
    def highest(self) -> float:
        """The highest loss that there is, which may be infinite."""
        return (
            math.inf
            if self._unread.any()
            else self._terms.total([one.high[0] for one in self._tables])
        )

    def quantiles(self, share: float) -> Array:
        """Return each variable's value with this share above it."""
        return np.array([np.interp(share, *table.curve()) for table in self._tables])

    def floor(self, share: float) -> float:
        """Return a loss that the comonotone law reaches with this probability."""
        which = np.arange(len(self._tables))
        return self._terms.total(self._lowest.at(which, share))

    @cached_property
    def _lowest(self) -> FallingSteps:
        return FallingSteps([one.widths for one in self._tables], [one.low for one in self._tables])

    def layout(self, mass: float) -> SlotLayout:
        which = self._pools.which
        spreads = self._steps.integral_after(which, np.array(mass / len(self._terms.acting) / 2))
        spreads -= self._steps.integral_after(which, np.array(mass)) + mass * self._steps.at(
            which, mass
        )
        return SlotLayout(self._terms, self._terms.multiple * np.abs(spreads))

    def mild_ends(self, mass: float) -> CellValues:
        """Return the values at the mild ends of cells, where a row has its least loss."""
        curve = lru_cache(maxsize=1)(lambda variable: self._tables[variable].curve())
        inside = just_under(mass, NUDGE)
        return lambda variable, tops, widths: np.interp(inside * (tops + widths), *curve(variable))

    def arranged(
        self, layout: SlotLayout, mass: float, rows: int, target: float, rng: np.random.Generator
    ) -> ArrangedTail:
        """Rearrange the tail, until its least loss reaches `target` or rises no further."""
        start = layout.unarranged(rows, rng)
        sums = layout.block_sums(start, self.mild_ends(mass))
        constant = self._terms.constant
        # What a block has past the target is of no use, and would take the digits of the others.
        floors = sums.min(axis=1, keepdims=True)
        room = target - constant - floors.sum()
        if room > 0:
            np.minimum(sums, floors + 2 * room, out=sums)
        ranks = flattest_order(sums, rng, enough=target - constant)
        losses = np.full(rows, constant)
        for own, order in zip(sums, ranks, strict=True):
            losses += own.take(order)
        return ArrangedTail(mass, start._replace(ranks=ranks), losses)


def quantile_limit(terms: SumTerms, share: float) -> float:
    """Return a loss that no law passes with the probability `share`."""
    return tail_for(terms, share, share, share).limit(share)


def tail_for(terms: SumTerms, extent: float, share: float, level: float) -> SumTail:
    """Tabulate the tail `extent`, with nodes where the limit at `share` may need them."""
    each = min(share, 1 - share) / len(terms.acting)
    furthest = min(-float(ndtri(_UNREAD_SHARE * each)), FURTHEST_SCORE)
    if len(terms.variables) > _FEW_VARIABLES and ndtr(-CENTRAL_SCORE) < _QUICK_UNREAD_SHARE * each:
        furthest = CENTRAL_SCORE
    near_end = [just_under(share, 2 * _SAFETY * 10**power) for power in range(7)]
    return SumTail(terms, extent, furthest, [level, *near_end])


def just_under(mass: float, share: float) -> float:
    """Return the mass, less this share of the smaller of it and its complement."""
    return mass - max(share * min(mass, 1 - mass), 1e-14 * mass)
