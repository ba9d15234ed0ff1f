"""The search for a quantile's level, where each level tried costs a large linear programme."""

from __future__ import annotations

import math

from scipy.special import ndtri

from worstcase.analyses.bounds.goal import QuantileGoal

_MOST_TRIALS = 12
"""Three to five trials are usual. Only a loss with atoms takes more."""

_NEAR = 25
"""A secant is believed if its two levels are within this many resolutions of each other."""

_FLAT_GROWTH = 3
"""Where the mass does not change, each step is this many times the last."""

_INSIDE = 0.9
"""A root past an end of the range is tested this share of the resolution inside that end."""

_LEAST_TAIL_SHARE = 1e-3
"""A mass with a smaller share of the quantile's tail says only that the level is far off."""


class LevelSearch:
    """Seeks the highest level that is reached with a quantile's mass, by the secant method.

    The normal score of the most mass that reaches a level is nearly linear in the level. The
    search ends with a trial just on the wanted `side` of the root: 1 for a level out of reach.

    Attributes:
        trial: The level to try next, or None once the search has ended.
        low: The highest level that is taken to be in reach.
        high: The lowest that is taken to be out of reach.
        resolution: The distance within which two levels are as good as equal.
        slope: The rise in level for each unit of mass that is added, once it is known.
    """

    def __init__(
        self,
        goal: QuantileGoal,
        low: float,
        high: float,
        first: float,
        scale: float,
        resolution: float,
        side: int,
    ) -> None:
        self.trial: float | None = min(max(first, low), high)
        self.low = low
        self.high = high
        self.slope: float | None = None
        self._tail = goal.quantity.tail
        self._side_of_tail = -1 if goal.share > 0.5 else 1
        self.resolution = resolution
        self._side = side
        self._score = float(ndtri(self._tail))
        self._step = scale / max(abs(self._score), 1)
        self._trials = list[tuple[float, float]]()
        self._was_outside = False

    def record(self, surplus: float, attained: float = -math.inf) -> None:
        """Take in by how much the most mass at the trial passes the quantile's own.

        The law that has this mass may show that a level `attained` is in reach.
        """
        level = self.trial
        assert level is not None
        is_reached = surplus >= 0
        if is_reached:
            self.low = level
        else:
            self.high = level
        self.low = min(max(self.low, attained), self.high)
        tail = self._tail + self._side_of_tail * surplus
        is_telling = _LEAST_TAIL_SHARE * self._tail < tail < 1 - _LEAST_TAIL_SHARE
        excess = self._side_of_tail * (ndtri(tail) - self._score) if is_telling else math.nan
        root, is_believed = self._root(level, float(excess))
        self._trials.append((level, float(excess)))
        is_near = is_believed and abs(root - level) <= self.resolution
        is_narrow = self.high - self.low <= self.resolution
        is_wanted = is_reached == (self._side < 0)
        has_ended = is_narrow or (is_near and is_wanted) or len(self._trials) == _MOST_TRIALS
        self.trial = None if has_ended else self._next_trial(root, is_believed)

    def _next_trial(self, root: float, is_believed: bool) -> float:
        """Aim just beside the root. If that is unknown, or twice outside the range, bisect."""
        aim = root + self._side * self.resolution / 2
        was_outside = self._was_outside
        self._was_outside = not (is_believed or self.low < aim < self.high)
        if math.isnan(aim) or (was_outside and self._was_outside):
            return (self.low + self.high) / 2
        margin = _INSIDE * min(self.resolution, (self.high - self.low) / 2)
        return min(max(aim, self.low + margin), self.high - margin)

    def _root(self, level: float, excess: float) -> tuple[float, bool]:
        """Return where the excess score is expected to be 0, and whether that is to be believed."""
        earlier = [one for one in self._trials if not math.isnan(one[1])]
        if not earlier:
            return level + excess * self._step, False
        if math.isnan(excess):
            return math.nan, False
        other_level, other_excess = min(earlier, key=lambda one: abs(one[0] - level))
        if not (level - other_level) * (other_excess - excess) > 0:
            # The mass is flat here, as it is between a grid's levels, so the steps lengthen.
            return level + _FLAT_GROWTH * math.copysign(level - other_level, excess), False
        step = (level - other_level) / (other_excess - excess)
        self.slope = step * math.sqrt(2 * math.pi) * math.exp(self._score**2 / 2)
        return level + excess * step, abs(level - other_level) <= _NEAR * self.resolution
