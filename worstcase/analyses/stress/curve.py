"""The worst value at each radius, with its interval, and whether the rows support it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, rel_entr

from worstcase.analyses.bounds.goal import ProbabilityGoal, QuantileGoal
from worstcase.analyses.stress.atoms import AtomExceedances
from worstcase.analyses.stress.path import RADIUS_TOLERANCE, StressedLaw, StressPath
from worstcase.analyses.stress.problem import StressProblem
from worstcase.analyses.stress.proposals import effective_rows
from worstcase.analyses.stress.rows import STEPS_PER_SCORE, WeightedRows
from worstcase.core.estimate import (
    IMPORTANCE_SAMPLED,
    T_95,
    Estimate,
    replicate_means,
    standard_error,
)
from worstcase.core.ranks import with_share_above

_LEAST_EFFECTIVE_ROWS = 200
"""With fewer effective rows, each replicate has about ten, which say little of its error."""

_AT_THE_LIMIT = 0.02
"""A value this near the limit is as good as known, on any rows. It is a share of the stress, or of
the range of the middle fifth of the outputs."""

_OVERSHOOT = 0.1
"""The coarser path may pass the limit by this share of the way there, so that its gap shows. If
it goes that far, the cells may be all of the stress."""

_MAX_CLIPPED_SHARE = 0.1
"""A heavy tail that the weights cannot follow may hold this share of the stress."""

_UNSEEN_ROWS = 12
"""Over the count of rows, the probability that the plain quarter of them misses once in 20."""

ULPS = 16
"""Outputs that differ by fewer units in the last place may differ by rounding alone."""

_VANISHED = 1e-12
"""A probability under this share of the reference's is only what is left of a vanishing weight."""


class StressPoint(NamedTuple):
    """The worst value within one radius."""

    estimate: Estimate
    law: StressedLaw
    is_supported: bool
    """Whether the rows show that no law within the radius is worse."""
    is_at_the_limit: bool


class StressCurve:
    """Solves two paths on the same rows. One has half as many cells, to show what the cells cost.

    Args:
        problem: The stress to solve.
        rows: The importance sample.
        importance: By input, its claim on the cells.
        reference: The estimate under the law that the rows are drawn from.
        attained: The severity of the worst law that is known.
        may_be_infinite: Whether the worst value may be infinite within any radius.

    Attributes:
        shift: What is added to a severity on the path. A mean or a shortfall takes its start from
            the estimate under the reference, if that had to follow the far tails.
    """

    def __init__(
        self,
        problem: StressProblem,
        rows: WeightedRows,
        importance: dict[int, float],
        reference: Estimate,
        attained: float,
        may_be_infinite: bool,
    ) -> None:
        self._may_be_infinite = may_be_infinite
        self._limit = problem.limit
        self._attained = attained
        goal = problem.goal
        self.constraints = problem.constraints(rows, importance)
        self.path = problem.path(rows, self.constraints)
        self._atoms = AtomExceedances(self.path, rows, self.constraints, problem.inputs)
        overshoot = _OVERSHOOT * abs(problem.limit - self.path.start.severity)
        self._coarse_limit = problem.limit + overshoot
        coarse = problem.constraints(rows, importance, fineness=1 / 2)
        self._coarse = replace(problem, limit=self._coarse_limit).path(rows, coarse)
        self._reference_estimate = reference
        self._reference = goal.sign * reference.value
        self._reference_half_width = (reference.high - reference.low) / 2
        self.shift = 0.0
        self._coarse_shift = 0.0
        if goal.quantity.sides and reference.method == IMPORTANCE_SAMPLED:
            self.shift = self._shift_of(self.path)
            self._coarse_shift = self._shift_of(self._coarse)
        losses = self.path.losses
        self._largest_mean = math.inf
        if goal.quantity.sides:
            self._largest_mean = max(float(losses.max()), self._reference)
        self._last_low = -math.inf
        self._last_value = -math.inf
        self._middle_range = 0.0
        if not goal.quantity.is_probability:
            weights = len(rows.y) * self.path.scaling.weights
            upper, lower = (with_share_above(losses, weights, share) for share in (0.4, 0.6))
            self._middle_range = upper - lower + ULPS * math.ulp(upper)

    def at(self, radius: float) -> StressPoint:
        """Return the worst value within `radius`. Radii must be asked for in rising order."""
        if self._may_be_infinite:
            return self._unbounded()
        path = self.path
        if path.is_fixed:
            return StressPoint(self._reference_estimate, path.start, True, is_at_the_limit=True)
        limit = self._limit
        start = self._start
        law = path.at_radius(radius)
        value = min(path.severity_at(radius) + self.shift, self._largest_mean)
        is_reached = has_enough_effective_rows(path, law) and self._radius_binds(law, radius)
        if not follows_the_tail(path, law):  # the part that the margins fix is then far off too
            value = min(value, path.severity_of(law.weights) + self.shift)
        used_radius = radius if is_reached else law.entropy
        low, high = self._interval(law, used_radius, value, is_reached)
        if not is_reached:
            high = limit if limit < math.inf else max(self._attained, min(high, self._largest_mean))
        low = self._guarded_low_end(low, law, used_radius)
        least_likely = low if is_reached else min(low, value - _OVERSHOOT * (value - start))
        if max(least_likely, (start + value) / 2) <= self._attained < value:
            # The rest may be the rows' error, and past what is possible.
            low = min(low, self._attained - (value - self._attained))
            value = self._attained
        # The sets of laws are nested, and none passes the limit.
        low = max(self._last_low, low - max(value - limit, 0))
        value = min(max(self._last_value, value), limit)
        high = min(max(high, value), limit)
        self._last_low = low
        self._last_value = value
        is_at_the_limit = limit - low <= _AT_THE_LIMIT * max(value - start, self._middle_range)
        estimate = self._as_estimate(value, min(low, value), high)
        return StressPoint(estimate, law, is_reached or is_at_the_limit, is_at_the_limit)

    @property
    def _start(self) -> float:
        """The severity at which the curve starts."""
        return self.path.start.severity + self.shift

    def _shift_of(self, path: StressPath) -> float:
        return self._reference - path.severity_of(path.scaling.weights)

    def _guarded_low_end(self, low: float, law: StressedLaw, radius: float) -> float:
        """Return the interval's low end, taken back to the start if the stress may be spurious."""
        path = self.path
        start = self._start
        half_width = self._reference_half_width
        may_be_the_cells = self._coarse.at_radius(radius).severity >= self._coarse_limit
        if not has_enough_effective_rows(path, law) or path.may_be_noise(law) or may_be_the_cells:
            low = min(low, start - half_width)
        if low < start and path.goal.quantity.sides:  # the rows' own start may be off too
            low = min(low, self._reference - half_width)
        if self.shift:
            low = max(low, start - half_width)
        return low

    def _as_estimate(self, *severities: float) -> Estimate:
        """Turn the severities of a value and its interval's ends back into the quantity."""
        goal = self.path.goal
        values = sorted(goal.sign * severity + 0.0 for severity in severities)  # never -0.0
        if goal.quantity.is_probability:
            least = _VANISHED * abs(self._start)
            values = [min(value, 1.0) if value > least else 0.0 for value in values]
        low, value, high = values
        return Estimate(value, low, high, IMPORTANCE_SAMPLED)

    def _unbounded(self) -> StressPoint:
        """Return the reference's value, since any other that the rows gave would be an accident."""
        sign = self.path.goal.sign
        mildest = self._reference - self._reference_half_width
        worst = max(self._attained, self._reference + self._reference_half_width)
        low, high = sorted([sign * mildest, sign * worst])
        estimate = Estimate(sign * self._reference, low, high, IMPORTANCE_SAMPLED)
        return StressPoint(estimate, self.path.start, is_supported=False, is_at_the_limit=False)

    def _radius_binds(self, law: StressedLaw, radius: float) -> bool:
        """Return whether it is the radius that stops the law, and not a lack of rows."""
        goal = self.path.goal
        is_cut_short = self.path.was_given_up_at(law) and not self.path.uses_up(law, radius)
        if is_cut_short or not law.is_settled:
            return False
        if exceedance := self._atoms.path_for(law):
            return _stays_under(exceedance, goal.mass(law.severity), radius)
        if isinstance(goal, QuantileGoal) and law.slope is None:  # a step between two rows
            return int(np.sum(self.path.losses > law.severity)) >= _LEAST_EFFECTIVE_ROWS
        return self.path.uses_up(law, radius) and follows_the_tail(self.path, law)

    def _interval(
        self, law: StressedLaw, radius: float, value: float, is_reached: bool
    ) -> tuple[float, float]:
        """Return the ends of the severity's interval, for sampling error and the cells' bias.

        The replicates give the error of the entropy, and so two radii to read the ends at. Cells
        that are too wide raise a value, and too many lower it. The first bias is at most the gap to
        the coarser path, and the second about twice that gap.
        """
        moved = replicate_means(len(law.weights) * self.path.influence(law))
        error = T_95 * standard_error(moved)
        low = self.path.severity_at(radius - error) + self.shift
        high = self._coarse.severity_at(radius + error) + self._coarse_shift
        gap = abs(self._coarse.severity_at(radius) + self._coarse_shift - value)
        # Where the radius has ceased to matter, so has its error, and the reference's stands in.
        rests_on_reference = self.shift or (self.path.goal.quantity.sides and not is_reached)
        half = math.hypot(value - low, self._reference_half_width if rests_on_reference else 0)
        if law.slope:
            half += self._rounding_error(value) + law.optimism
        return value - half - gap, max(high, value + half) + gap

    def _rounding_error(self, value: float) -> float:
        """Return what one step of the scores can do, where one input decides it at a jump."""
        goal = self.path.goal
        if isinstance(goal, ProbabilityGoal):
            tail = min(max(min(goal.mass(value), 1 - goal.mass(value)), 1e-300), 0.1)
            return -float(ndtri(tail)) * tail / STEPS_PER_SCORE
        return 2 * self._middle_range / STEPS_PER_SCORE


def _stays_under(event: StressPath, mass: float, radius: float) -> bool:
    """Return whether the rows show that no law within the radius gives an event this mass."""
    if event.is_flat:
        return False
    # Even with free margins it takes the divergence between two Bernoulli laws.
    generous = 2 * event.severity_of(event.scaling.weights) + _UNSEEN_ROWS / len(event.losses)
    if generous < mass and radius < rel_entr([mass, 1 - mass], [generous, 1 - generous]).sum():
        return True
    law = event.at_radius(radius)
    radius_binds = event.uses_up(law, radius) and has_enough_effective_rows(event, law)
    return radius_binds and law.severity <= (1 + RADIUS_TOLERANCE) * mass


def follows_the_tail(path: StressPath, law: StressedLaw) -> bool:
    """Return whether the weights follow enough of a heavy tail, despite the clipped exponent."""
    return law.clipped <= _MAX_CLIPPED_SHARE * max(path.stress_of(law), 0)


def has_enough_effective_rows(path: StressPath, law: StressedLaw) -> bool:
    """Return whether the law's effective sample size is large enough to judge its error."""
    return effective_rows(path, law) >= _LEAST_EFFECTIVE_ROWS
