"""The worst law at each Kullback-Leibler divergence from the reference, and searches among them.

The law nearest to the reference that gives a function h of the output a higher mean is an
exponential tilting. Its weights are those of the reference times exp(s h + Lagrange multipliers),
where the multipliers hold the margins and the knowledge (Csiszár, 1975). As s rises from 0, these
laws trace a path along which both the divergence and the severity rise.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import IProjection, IterativeScaling
from worstcase.core.ranks import with_share_above

RADIUS_TOLERANCE = 0.03
"""A law within this share of a radius serves for it. Its slope gives the rest, to 1e-4."""

_WITHIN = 0.003
"""A law that users get uses its radius to this share, from below."""

_MAX_SOLVES = 24
"""The most laws that one search tries. Three are usual."""

_MOST_SWEEPS = 300
"""Under blocks or a pair's grid, one search tries no further law after so many sweeps. Near the
worst of all such laws it could take thousands, for a value that is unsupported all the same."""

_SECANT_SOLVES = 4
"""After so many, every other step bisects, since secants that have not converged may creep."""

_MAX_GROWTH = 3.0
"""The largest factor by which one step outward raises the parameter."""

_BRACKET_TOLERANCE = 0.06
"""A search also ends when the two laws that bracket its target differ by this times its tolerance,
as a share of their stress."""

_UNCONVERGED_BRACKET = 0.01
"""The share that will do instead if the further law did not converge, since each try is slow."""

_ATOM_SHARE = 0.02
"""A value that holds more than this share of the tail under the reference is an atom."""


def with_spare_tail(goal: Goal, spare: float) -> Goal:
    """Return the goal with a quantile's tail fuller by this share, so that it is not at a cliff."""
    if not isinstance(goal, QuantileGoal):
        return goal
    return replace(goal, share=goal.share + spare * goal.quantity.tail)


class StressedLaw(NamedTuple):
    """One law on a path."""

    parameter: float
    """Where it lies along the path, which starts at 0."""
    entropy: float
    """Its divergence from the reference. If the scaling did not converge, a lower bound on that."""
    severity: float
    slope: float | None
    """The derivative of the severity in the entropy. None where the severity moves in steps."""
    projection: IProjection
    level: float = 0.0
    """The loss at which a shortfall's tail begins."""
    clipped: float = 0.0
    """The part of the severity that was clipped from the exponent, and so drew no weight."""
    is_settled: bool = True
    """Whether the factors of independent blocks, which are solved in rounds, came to rest."""
    optimism: float = 0.0
    """What was taken off the severity, because those factors follow the rows' noise a little."""

    @property
    def weights(self) -> Array:
        return self.projection.weights

    @property
    def is_feasible(self) -> bool:
        """Whether it meets the constraints, as the start always does."""
        return self.projection.converged or not self.parameter


class StressPath(ABC):
    """The worst laws on one sample of rows, solved as they are asked for.

    It ends at the severity `limit`, which no law passes.

    Attributes:
        start: The nearest law that meets the knowledge. It is the reference, if that does.
        losses: The rows' outputs, signed so that more is worse.
        is_fixed: Whether the knowledge leaves no other law than the start.
        most_sweeps: The work after which one search gives up.
    """

    is_fixed = False

    def __init__(
        self, rows: WeightedRows, constraints: DiscretisedConstraints, goal: Goal, limit: float
    ) -> None:
        self._limit = limit
        self.goal = goal
        self.scaling = IterativeScaling(rows, constraints)
        self.losses = goal.loss_sign * rows.y
        # A mean is summed from the median, or its rounding would grow with the output's offset.
        self._origin = 0.0
        if len(goal.quantity.sides) == 2:
            self._origin = with_share_above(self.losses, len(rows.y) * self.scaling.weights, 0.5)
        self.start = self._nearest_law(rows, constraints)
        self._laws = [self.start]
        self._largest_allowance = 0.0
        self.most_sweeps = _MOST_SWEEPS if constraints.grids or constraints.factors else math.inf
        self._last_parameter = math.inf  # where a search ran out of sweeps, and the path ends

    def severity_of(self, weights: Array) -> float:
        return self._origin + self.goal.severity(self.losses - self._origin, weights)

    @property
    def is_flat(self) -> bool:
        """Whether no row is worse than the start, so that no weights can make it worse."""
        if isinstance(self.goal, ProbabilityGoal):
            return not self.goal.passes(self.losses).any()
        return bool(self.losses.max() <= self.start.severity)

    def is_atom(self, loss: float) -> bool:
        mass = self.scaling.weights @ (self.losses == loss)
        return bool(mass > _ATOM_SHARE * self.goal.quantity.tail)

    def severity_at(self, radius: float) -> float:
        return self.extrapolate(self.at_radius(radius), radius)

    def extrapolate(
        self, law: StressedLaw, radius: float, tolerance: float = RADIUS_TOLERANCE
    ) -> float:
        """Return the severity at `radius`, along the slope of a law that is within `tolerance`.

        A law that is further from the radius gives its own severity.
        """
        is_near = abs(self._spent(law) / (radius - self.start.entropy or 1) - 1) <= tolerance
        if not (is_near and law.slope):
            return law.severity
        return law.severity + (radius - law.entropy) * law.slope

    def at_radius(self, radius: float, tolerance: float = RADIUS_TOLERANCE) -> StressedLaw:
        """Return the law that uses the radius to this share, or else the worst that needs less."""
        allowance = radius - self.start.entropy
        if allowance <= 0 or self.is_fixed:
            return self.start
        # The root of the entropy is about linear in the parameter, and has half its relative error.
        return self._search(
            lambda law: math.sqrt(self._spent(law) / allowance), tolerance / 2, allowance
        )

    def within(self, radius: float) -> StressedLaw:
        """Return the worst law that does not pass the radius."""
        spare = (1 - _WITHIN) * (radius - self.start.entropy)
        return self.at_radius(self.start.entropy + spare, _WITHIN)

    def radius_for(self, severity: float, guess: float) -> tuple[float, StressedLaw] | None:
        """Return the least entropy that gives this severity, and a law there.

        `guess` is the order of that entropy. The result is None if the rows hold no such law.
        """
        stress = severity - self.start.severity
        if stress <= 0:
            return self.start.entropy, self.start
        self._largest_allowance = math.inf
        self._search(lambda law: self.stress_of(law) / stress, RADIUS_TOLERANCE / 6, guess)
        nearest = min(self._feasible_laws(), key=lambda law: abs(law.severity - severity))
        if nearest.slope and abs(nearest.severity - severity) <= RADIUS_TOLERANCE * stress:
            return nearest.entropy + (severity - nearest.severity) / nearest.slope, nearest
        reaching = (law for law in self._feasible_laws() if law.severity >= severity)
        return next(((law.entropy, law) for law in reaching), None)

    def stress_of(self, law: StressedLaw) -> float:
        """Return how much more severe the law is than the start."""
        return law.severity - self.start.severity

    def uses_up(self, law: StressedLaw, radius: float) -> bool:
        return self._spent(law) >= (1 - RADIUS_TOLERANCE) * (radius - self.start.entropy)

    def was_given_up_at(self, law: StressedLaw) -> bool:
        """Return whether no further law is tried, so that a worse one may need no more entropy."""
        return law.parameter >= self._last_parameter

    def may_be_noise(self, law: StressedLaw) -> bool:
        """Return whether the stress is so small for its entropy that it may be the rows' noise."""
        return False

    def influence(self, law: StressedLaw) -> Array:
        """Return what each row adds to the sampling error of the law's entropy."""
        gained = law.weights - self.scaling.weights
        unexplained = self.unexplained(law)
        return gained if unexplained is None else gained + unexplained

    def unexplained(self, law: StressedLaw) -> Array | None:
        """Return the part of the `influence` that is no mass gained, if the weights leave any."""
        return None

    def _nearest_law(self, rows: WeightedRows, constraints: DiscretisedConstraints) -> StressedLaw:
        nearest = self.scaling.nearest()
        severity = self.severity_of(nearest.weights)
        return StressedLaw(0.0, max(nearest.dual, 0.0), severity, None, nearest)

    @abstractmethod
    def _first_parameter(self, allowance: float) -> float:
        """Return a parameter whose law may spend about this much entropy."""

    @abstractmethod
    def _admissible(
        self, parameter: float, low: StressedLaw, high: StressedLaw | None
    ) -> float | None:
        """Return a parameter near this one and strictly between the two laws', if there is any."""

    @abstractmethod
    def _solve(self, parameter: float, start: StressedLaw, allowance: float) -> StressedLaw:
        """Return the law at `parameter`, solved from the multipliers of the law `start`."""

    def _spent(self, law: StressedLaw) -> float:
        """Return the law's entropy beyond what it takes to meet the knowledge."""
        return max(law.entropy - self.start.entropy, 0.0)

    def _feasible_laws(self) -> list[StressedLaw]:
        return [law for law in self._laws if law.is_feasible]

    def _bracket_is_closed(
        self, low: StressedLaw, high: StressedLaw | None, tolerance: float
    ) -> bool:
        if not high:
            return low.severity >= self._limit
        converged = high.projection.converged
        share = _BRACKET_TOLERANCE * tolerance if converged else _UNCONVERGED_BRACKET
        return min(high.severity, self._limit) - low.severity < share * self.stress_of(low)

    def _search(
        self, progress: Callable[[StressedLaw], float], tolerance: float, allowance: float
    ) -> StressedLaw:
        """Return the law whose `progress` is 1, or else the last one short of it.

        `progress` rises along the path from 0. The method is the secant's, guarded by bisection.
        `allowance` is the entropy that the law may spend.
        """
        if allowance > self._largest_allowance:  # a law that was given up may now be within reach
            self._largest_allowance = (1 + RADIUS_TOLERANCE) * allowance
            self._laws = [
                law for law in self._laws if law.is_feasible or self._spent(law) > allowance
            ]
        last_sweep = self.scaling.sweeps + self.most_sweeps
        for solves in range(_MAX_SOLVES + 1):
            feasible = self._feasible_laws()
            best, *others = sorted(feasible, key=lambda law: abs(progress(law) - 1))
            if abs(progress(best) - 1) <= tolerance and best.slope is not None:
                return best
            low = next(law for law in reversed(feasible) if progress(law) <= 1)
            high = next((law for law in self._laws if law.parameter > low.parameter), None)
            if self.scaling.sweeps > last_sweep and not (high and high.is_feasible):
                self._last_parameter = min(self._last_parameter, low.parameter)
            is_spent = solves == _MAX_SOLVES or self.was_given_up_at(low)
            if is_spent or self._bracket_is_closed(low, high, tolerance):
                break
            guess = self._first_parameter(allowance)
            if others and (rise := progress(best) - progress(others[0])):
                run = best.parameter - others[0].parameter
                guess = best.parameter + (1 - progress(best)) * run / rise
            must_bisect = solves >= _SECANT_SOLVES and solves % 2 == 1
            if not high:
                furthest = _MAX_GROWTH * low.parameter or self._first_parameter(allowance)
                guess = min(guess, furthest) if guess > low.parameter else furthest
            elif must_bisect or not low.parameter < guess < high.parameter:
                guess = (low.parameter + high.parameter) / 2
            if (parameter := self._admissible(guess, low, high)) is None:
                break
            nearest = min(feasible, key=lambda law: abs(law.parameter - parameter))
            self._laws.append(self._solve(parameter, nearest, allowance))
            self._laws.sort(key=lambda law: law.parameter)
        return low
