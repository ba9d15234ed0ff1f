"""The worst probability of a sum: the widest tail in which the loss can pass the threshold."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.special import expit, logit, ndtr

from worstcase.analyses.bounds.goal import ProbabilityGoal, bisect_logit
from worstcase.analyses.bounds.sums.outcome import CLOSED, SumOutcome, SumWork
from worstcase.analyses.bounds.sums.tails import (
    LEAST_GAIN,
    NUDGE,
    ROUNDING,
    ArrangedTail,
    SumTail,
    just_under,
    tail_for,
)
from worstcase.joint import JointLaw

_EVENT_CELLS = 2**23
"""The most rows times terms of an arrangement. Finding the mass takes several of those."""

_RAREST_SCORE = 12.5
"""An event is sought this far out: a probability of 4e-36."""

_HIGHEST_LOGIT = 23.0
"""A mass is sought up to this logit, a probability of 1 - 1e-10."""

_LOGIT_RESOLUTION = 2e-4
"""A mass is found to this width in its logit, which is that share of a small mass."""

_MASS_STEPS = 6
"""At each count of rows after the first, the mass of an event is bisected this often."""

_EVENT_UNREAD_SHARE = 3e-5
"""The rarest mass that is tried leaves this share of itself beyond that score."""


def worst_probability(work: SumWork, goal: ProbabilityGoal) -> SumOutcome:
    """Bracket the greatest probability with which the loss passes the goal's threshold."""
    terms = work.terms
    tail = SumTail(terms, 1.0, _RAREST_SCORE)
    if not goal.passes(tail.highest):
        never = goal.severity_of_mass(0.0)
        return SumOutcome(work.comonotone, never, never, 0.0, 0.0)
    rarest = float(ndtr(-_RAREST_SCORE)) * len(terms.acting) / _EVENT_UNREAD_SHARE
    most = _least_excluded_mass(tail, goal, rarest, 1.0)
    if rarest < most < 1:  # the first tables were spread over the whole range
        tail = tail_for(terms, most, most, most)
        most = _least_excluded_mass(tail, goal, max(rarest, most / 2), most)
    size = abs(goal.threshold) + abs(terms.constant) + abs(terms.total(np.abs(terms.medians)))
    # Rounding must not carry a loss that equals the threshold into a strict event.
    needed = goal.threshold + (ROUNDING * size + math.ulp(0) if goal.sign > 0 else 0)
    mass = _comonotone_mass(tail, needed, rarest, most)
    scale = min(most, 1 - most)

    def outcome(law: JointLaw, mass: float) -> SumOutcome:
        return SumOutcome(
            law, goal.severity_of_mass(mass), goal.severity_of_mass(most), scale, mass
        )

    best = outcome(work.comonotone, mass)
    if not work.needs_law or best.is_closed:
        return best
    layout = tail.layout(most)
    for attempt, rows in enumerate(layout.row_counts(_EVENT_CELLS)):
        work.announce(f"rearranging {rows:,} rows")
        low = max(mass, min(rarest, most), NUDGE * most)
        width = (_logit(most) - _logit(low)) / 2**_MASS_STEPS if attempt else 0
        arranged = partial(tail.arranged, layout, rows=rows, target=needed, rng=work.rng)
        if found := _widest_passing(arranged, needed, low, most, max(width, CLOSED / 4)):
            has_stalled = found.mass - mass < LEAST_GAIN * (most - mass)
            mass = found.mass
            best = outcome(layout.law(found.arrangement, mass), mass)
            if best.is_closed or has_stalled:
                break
    return best


def _widest_passing(
    arranged: Callable[[float], ArrangedTail], needed: float, low: float, high: float, step: float
) -> ArrangedTail | None:
    """Bisect above the mass `low` for the widest tail whose losses can all reach `needed`."""
    widest = None

    def passes(mass: float) -> bool:
        nonlocal widest
        found = arranged(mass)
        if found.losses.min() >= needed:
            widest = found
        return widest is found

    if not passes(high):
        bisect_logit(passes, _logit(low), _logit(high), step)
    return widest


def _logit(mass: float) -> float:
    return min(float(logit(mass)), _HIGHEST_LOGIT)


def _comonotone_mass(tail: SumTail, needed: float, low: float, high: float) -> float:
    """Return the probability with which comonotone terms reach `needed`, or 0 if under `low`."""

    def passes(mass: float) -> bool:
        return tail.floor(just_under(mass, NUDGE)) >= needed

    if passes(high):
        return high
    if not passes(low):
        return 0.0
    return float(expit(bisect_logit(passes, _logit(low), _logit(high), NUDGE)[0]))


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
