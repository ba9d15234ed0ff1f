"""The worst laws for a quantile: each is the nearest law that puts the tail above a given loss."""

from __future__ import annotations

import math

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import QuantileGoal
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.path import RADIUS_TOLERANCE, StressedLaw, StressPath
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import REFINEMENTS, Partition
from worstcase.core.ranks import with_share_above

_DENSITY_WINDOW = 0.05
"""The share of a quantile's tail from which its density is read."""

_MAX_FIRST_LOG_ODDS = 3
"""A first step is kept short, since a law that cannot be reached is slow to give up."""


class QuantilePath(StressPath):
    """The path's parameter is how far the quantile has risen.

    The rows above the quantile and those below are two more cells, whose masses the scaling holds.
    """

    def __init__(
        self,
        rows: WeightedRows,
        constraints: DiscretisedConstraints,
        goal: QuantileGoal,
        limit: float,
    ) -> None:
        super().__init__(rows, constraints, goal, limit)
        self._share = goal.share
        self._worst_first = np.argsort(-self.losses)
        self._rises = np.unique(self.losses[self.losses <= limit]) - self.start.severity

    def _first_parameter(self, allowance: float) -> float:
        # With free margins, the log odds of the tail could change by about this much.
        log_odds = math.log1p(math.sqrt(2 * allowance / self.goal.quantity.tail))
        share = 1 / (1 + (1 / self._share - 1) * math.exp(min(log_odds, _MAX_FIRST_LOG_ODDS) / 2))
        loss = with_share_above(self.losses, len(self.losses) * self.start.weights, share)
        return loss - self.start.severity

    def _admissible(
        self, parameter: float, low: StressedLaw, high: StressedLaw | None
    ) -> float | None:
        first = np.searchsorted(self._rises, low.parameter, side="right")
        last = np.searchsorted(self._rises, high.parameter if high else math.inf) - 1
        if first > last:
            return None
        return float(self._rises[np.clip(np.searchsorted(self._rises, parameter), first, last)])

    def _solve(self, parameter: float, start: StressedLaw, allowance: float) -> StressedLaw:
        in_tail = self.losses - self.start.severity >= parameter
        event = Partition(in_tail.astype(np.intp), np.array([1 - self._share, self._share]))
        cells = self.scaling.cell_count
        multipliers = start.projection.multipliers
        if start is self.start:  # it was solved without the event's two cells
            multipliers = np.r_[multipliers[:cells], 0, 0, multipliers[cells:]]
        max_dual = self.start.entropy + (1 + RADIUS_TOLERANCE) * self._largest_allowance
        solved = self.scaling.solve(0.0, multipliers, allowance, event, max_dual, REFINEMENTS)
        tail_rows = self._worst_first[: in_tail.sum()][::-1]
        strength = float(solved.multipliers[cells + 1] - solved.multipliers[cells])
        slope = self._slope(tail_rows, solved.weights, strength)
        quantile = float(self.losses[tail_rows[0]])
        return StressedLaw(parameter, max(solved.dual, self.start.entropy), quantile, slope, solved)

    def _slope(self, tail_rows: Array, weights: Array, strength: float) -> float | None:
        """Return the quantile's derivative in the entropy, or None if it rests on a step.

        The envelope theorem gives it from the density just above the quantile, and the `strength`
        by which the tail's multiplier exceeds the body's. `tail_rows` are in rising order of loss.
        """
        window = self._density_window(tail_rows, weights)
        if not window or strength <= 0:
            return None
        width, mass = window
        return width / mass / -math.expm1(-strength)

    def _density_window(self, tail_rows: Array, weights: Array) -> tuple[float, float] | None:
        """Return the width and the mass of a stretch just above the quantile, if it is no step."""
        masses = np.cumsum(weights[tail_rows])
        window = _DENSITY_WINDOW * self.goal.quantity.tail
        last = min(int(np.searchsorted(masses, window)), len(tail_rows) - 1)
        quantile = self.losses[tail_rows[0]]
        width = self.losses[tail_rows[last]] - quantile
        is_smooth = width > 0 and self.losses[tail_rows[last // 2]] > quantile
        return (width, masses[last]) if is_smooth else None
