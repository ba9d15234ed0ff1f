"""The worst quantile or probability of a sum: a rearranged tail, and the convolution bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.goal import (
    JUMP_RESOLUTION,
    SPARE_TAIL_SHARE,
    ProbabilityGoal,
    QuantileGoal,
    bisect_logit,
)
from worstcase.analyses.bounds.limits.convolution import ConvolutionBound
from worstcase.analyses.bounds.limits.steps import FallingSteps, TermPools
from worstcase.analyses.bounds.sums.arrangement import CellValues, SlotLayout, SumArrangement
from worstcase.analyses.bounds.sums.outcome import CLOSED, SumOutcome, SumWork
from worstcase.analyses.bounds.sums.reordering import flattest_order
from worstcase.analyses.bounds.sums.tables import FURTHEST_SCORE
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.engine.attribution.allocation import adding_up
from worstcase.joint import JointLaw
from worstcase.margins.distributions.quantiles import CENTRAL_SCORE

_MOST_CELLS = 2**26
"""The most rows times terms of an arrangement. They take about two seconds."""

_EVENT_CELLS = 2**23
"""The same for an event, whose mass takes several arrangements to find."""

_UNREAD_SHARE = 1e-9
"""The tables leave this share of the mass unread, at the very top of all the terms together."""

_FEW_VARIABLES = 50
_QUICK_UNREAD_SHARE = 2e-4
"""With more variables this share may stay unread, if that spares the check of their far tails."""

_SAFETY = 1e-7
"""The limit is proved for a mass that is less by this share of the smaller side. That covers the
error in a law's own quantiles, and the side that a quantile takes at an atom."""

_NUDGE = 1e-9
"""A value is read this share of the smaller side away from a level, to be on one side of a jump."""

_ROUNDING = 1e-13
"""The share of the terms' sizes by which two ways of adding them can differ."""

_LEAST_GAIN = 0.05
"""More rows are tried only while the last ones took this share off the bracket's width."""

_JUMP_SHARE = 0.01
"""Over the spare mass the comonotone loss falls by less than this share of the scale, or jumps."""

_LEAST_SPARE_SHARE = 1e-5

_NEAR_SHARE = 0.01
"""A row is at the quantile within this share of the way from there to the comonotone median."""

_RAREST_SCORE = 12.5
"""An event is sought this far out: a probability of 4e-36."""

_HIGHEST_LOGIT = 27.0
"""A mass is sought up to this logit, a probability of 1 - 2e-12."""

_LOGIT_RESOLUTION = 2e-4
"""A mass is found to this width in its logit, which is that share of a small mass."""

_MASS_STEPS = 6
"""At each count of rows after the first, the mass of an event is bisected this often."""


class _ArrangedTail(NamedTuple):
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
        varying = bound(_just_under(mass, safety))
        constant = self._terms.constant
        if math.isinf(varying):
            return varying
        return self._rounded_down(varying + constant + _ROUNDING * abs(constant))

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
        inside = _just_under(mass, _NUDGE)
        return lambda variable, tops, widths: np.interp(inside * (tops + widths), *curve(variable))

    def arranged(
        self, layout: SlotLayout, mass: float, rows: int, target: float, rng: np.random.Generator
    ) -> _ArrangedTail:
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
        return _ArrangedTail(mass, start._replace(ranks=ranks), losses)


def worst_quantile(work: SumWork, goal: QuantileGoal) -> SumOutcome:
    """Bracket the highest loss that is reached with the goal's probability."""
    terms = work.terms
    share = goal.share
    mass = share + SPARE_TAIL_SHARE * goal.quantity.tail
    # At an atom's very end, the quantile is on the side of the lower outputs.
    level = share + goal.sign * _NUDGE * goal.quantity.tail
    tail = _tail_for(terms, mass, share, level)
    limit = tail.limit(level, safety=0) if tail.is_listed else tail.limit(share)
    quantiles = tail.quantiles(level)
    centre = terms.total(terms.medians)
    severity = terms.total(quantiles)
    scale = max(abs(severity - centre), abs(limit - centre) if limit < math.inf else 0)
    outcome = SumOutcome(work.comonotone, severity, limit, scale, share, terms.parts(quantiles))
    if not work.needs_law or outcome.is_closed:
        return outcome
    if severity - terms.total(tail.quantiles(mass)) > _JUMP_SHARE * scale:
        # The spare mass would reach past the end of an atom. Only a highest quantile needs any.
        mass = share + (goal.sign > 0) * _LEAST_SPARE_SHARE * goal.quantity.tail
    layout = tail.layout(mass)
    best = None
    reached = -math.inf
    target = limit - CLOSED * scale / 4
    for rows in layout.row_counts(_MOST_CELLS):
        work.announce(f"rearranging {rows:,} rows")
        found = tail.arranged(layout, mass, rows, target, work.rng)
        spare = max(int(rows * (mass - share - JUMP_RESOLUTION * goal.quantity.tail) / mass), 0)
        value = float(np.partition(found.losses, spare)[spare])
        has_stalled = 0 < value - reached < _LEAST_GAIN * (limit - value) < math.inf
        if value > reached:
            best = found
            reached = value
        if has_stalled or limit - value <= CLOSED * scale:
            break
    if best is None or reached <= severity:
        return outcome
    is_near = np.abs(best.losses - reached) <= _NEAR_SHARE * abs(reached - centre)
    if 2 * np.count_nonzero(best.losses == reached) > np.count_nonzero(is_near):
        is_near = best.losses == reached
    means = layout.pool_means(best.arrangement, tail.mild_ends(mass), is_near / is_near.sum())
    parts = adding_up(terms.of_inputs(means), terms.parts(tail.quantiles(mass)), reached)
    law = layout.law(best.arrangement, mass)
    return SumOutcome(law, reached, limit, scale, mass, parts)


def quantile_limit(terms: SumTerms, share: float) -> float:
    """Return a loss that no law passes with the probability `share`."""
    return _tail_for(terms, share, share, share).limit(share)


def worst_probability(work: SumWork, goal: ProbabilityGoal) -> SumOutcome:
    """Bracket the greatest probability with which the loss passes the goal's threshold."""
    terms = work.terms
    tail = SumTail(terms, 1.0, _RAREST_SCORE)
    if not goal.passes(tail.highest):
        never = goal.severity_of_mass(0.0)
        return SumOutcome(work.comonotone, never, never, 0.0, 0.0)
    rarest = float(ndtr(-_RAREST_SCORE)) * len(terms.acting) / _UNREAD_SHARE**0.5
    most = _least_excluded_mass(tail, goal, rarest, 1.0)
    if rarest < most < 1:  # the first tables were spread over the whole range
        tail = _tail_for(terms, most, most, most)
        most = _least_excluded_mass(tail, goal, max(rarest, most / 2), most)
    size = abs(goal.threshold) + abs(terms.constant) + abs(terms.total(np.abs(terms.medians)))
    # Rounding must not carry a loss that equals the threshold into a strict event.
    needed = goal.threshold + (_ROUNDING * size + math.ulp(0) if goal.sign > 0 else 0)

    def comonotone_passes(mass: float) -> bool:
        return tail.floor(_just_under(mass, _NUDGE)) >= needed

    mass = _largest_mass(comonotone_passes, rarest, most, _NUDGE)
    scale = min(most, 1 - most)

    def outcome(law: JointLaw) -> SumOutcome:
        return SumOutcome(
            law, goal.severity_of_mass(mass), goal.severity_of_mass(most), scale, mass
        )

    best = outcome(work.comonotone)
    if not work.needs_law or best.is_closed:
        return best
    layout = tail.layout(most)
    for attempt, rows in enumerate(layout.row_counts(_EVENT_CELLS)):
        work.announce(f"rearranging {rows:,} rows")
        passing = dict[float, SumArrangement]()

        def passes(mass: float, rows: int = rows, kept: dict = passing) -> bool:
            found = tail.arranged(layout, mass, rows, needed, work.rng)
            if found.losses.min() >= needed:
                kept.clear()
                kept[mass] = found.arrangement
            return mass in kept

        low = max(mass, min(rarest, most), _NUDGE * most)
        width = (_logit(most) - _logit(low)) / 2**_MASS_STEPS if attempt else 0
        _largest_mass(passes, low, most, max(width, CLOSED / 4), is_low_known=True)
        gap = most - mass
        for mass, arrangement in passing.items():
            best = outcome(layout.law(arrangement, mass))
        if best.is_closed or 0 < gap - (most - mass) < _LEAST_GAIN * gap:
            break
    return best


def _tail_for(terms: SumTerms, extent: float, share: float, level: float) -> SumTail:
    """Tabulate the tail `extent`, with nodes where the limit at `share` may need them."""
    each = min(share, 1 - share) / len(terms.acting)
    furthest = min(-float(ndtri(_UNREAD_SHARE * each)), FURTHEST_SCORE)
    if len(terms.variables) > _FEW_VARIABLES and ndtr(-CENTRAL_SCORE) < _QUICK_UNREAD_SHARE * each:
        furthest = CENTRAL_SCORE
    near_end = [_just_under(share, 2 * _SAFETY * 10**power) for power in range(7)]
    return SumTail(terms, extent, furthest, [level, *near_end])


def _just_under(mass: float, share: float) -> float:
    """Return the mass, less this share of the smaller of it and its complement."""
    return mass - max(share * min(mass, 1 - mass), 1e-14 * mass)


def _logit(mass: float) -> float:
    return min(float(logit(mass)), _HIGHEST_LOGIT)


def _largest_mass(
    passes: Callable[[float], bool],
    low: float,
    high: float,
    resolution: float,
    is_low_known: bool = False,
) -> float:
    """Return the largest mass that is seen to pass, or else 0."""
    if passes(high):
        return high
    if not (is_low_known or passes(low)):
        return 0.0
    return float(expit(bisect_logit(passes, _logit(low), _logit(high), resolution)[0]))


def _least_excluded_mass(tail: SumTail, goal: ProbabilityGoal, low: float, high: float) -> float:
    """Return the least mass from `low` at which the limit was seen not to pass, or else `high`."""
    from scipy.optimize import brentq

    excluded = [high]

    @cache
    def excess(at: float) -> float:
        mass = float(expit(at))
        limit = tail.limit(mass)
        # A heavy tail's limit spans many powers of ten, and a tie must still show its side.
        distance = math.asinh(min(abs(limit - goal.threshold) / unit, 1e300)) + _LOGIT_RESOLUTION
        if goal.passes(limit):
            return distance
        excluded.append(mass)
        return -distance

    unit = abs(goal.threshold - tail.floor(high / 2)) or 1.0
    if excess(_logit(low)) > 0 > excess(_logit(high)):
        brentq(excess, _logit(low), _logit(high), xtol=_LOGIT_RESOLUTION, disp=False)
    return min(excluded)
