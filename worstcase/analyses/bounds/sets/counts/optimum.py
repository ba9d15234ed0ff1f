"""Turns each goal into a run of programmes on a support, which gives laws and a limit."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import (
    Goal,
    LowerTailMean,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
)
from worstcase.analyses.bounds.limits.limit import MASS_SAFETY
from worstcase.analyses.bounds.sets.counts.programme import MomentProgramme, Optimum
from worstcase.analyses.bounds.sets.counts.support import CountPayoff, Support

_GAP = 1e-4
"""A mean payoff is settled once its bound is within this share of it."""

_LEVEL_RESOLUTION = 5e-4
"""A quantile is sought to this share of the range in which it first was known to lie."""

_LEAST_MASS = 1e-7
"""An event's payoff is 1 over its probability, or over this if that is less."""

_MOST_GUESSES = 7
_GUESS_RESOLUTION = 4e-3
"""Without bounds, so many levels are tried, until they differ by this share of the first range."""

_MOST_LEVELS = 40
"""The levels at which a lower tail's mean is solved."""


class CountOptimiser:
    """Solves goals on a support. The laws that it finds are handed to `keep`, which values them.

    Args:
        support: The points.
        goal: The goal. Later ones must be of its kind, and a shortfall must have its share.
        keep: It takes a law, and returns its severity. Without it, only limits are sought.
        levels: The losses that a quantile can have, if they can be listed.
    """

    def __init__(
        self,
        support: Support,
        goal: Goal,
        keep: Callable[[Optimum], float] | None = None,
        levels: Array | None = None,
    ) -> None:
        self._events = support.events
        self._keep = keep
        self._levels = levels
        self._mean = self._events.buckets.mean
        self._highest = self._events.least_loss + self._events.total_exposure
        share = goal.share if isinstance(goal, UpperTailMean) else None
        self._programme = MomentProgramme(support, share)
        self._attained = -math.inf
        self._offer(self._programme.start)

    def solve(self, goal: Goal, ceiling: float, has_bounds: bool) -> float:
        """Offer the worst laws found, and return a limit, which is at most `ceiling`.

        It is a true one only if the support `has_bounds`, and holds a worst law.
        """
        if self._programme.start is None or not self._events.total_exposure:
            return ceiling
        if isinstance(goal, ProbabilityGoal):
            return min(
                self._probability(goal, goal.mass(min(ceiling, goal.severity_of_mass(1)))), ceiling
            )
        ceiling = min(ceiling, self._highest)
        if isinstance(goal, QuantileGoal):
            if has_bounds:
                return self._bisect_quantile(goal.share, ceiling)
            self._guess_quantile(goal.share, ceiling)
        elif isinstance(goal, UpperTailMean) and goal.share < 1:
            unit = max(ceiling - self._mean, self._events.rounding)
            found = self._offer(self._programme.maximise_shortfall(unit, _is_close))
            return min(self._mean + unit * found.bound, ceiling) if found else ceiling
        elif isinstance(goal, LowerTailMean):
            return min(self._lower_tail_mean(goal.share, has_bounds), ceiling)
        return ceiling

    def _offer(self, found: Optimum | None) -> Optimum | None:
        if found and self._keep:
            self._attained = max(self._attained, self._keep(found))
        return found

    def _event(
        self, level: float, mass: float, is_settled: Callable[[float, float], bool]
    ) -> Optimum | None:
        """Maximise the probability that the loss reaches `level`, as a multiple of `mass`."""
        unit = max(mass, _LEAST_MASS)
        ratio = unit / mass
        found = self._programme.maximise(
            CountPayoff(level - self._events.rounding, 1 / unit),
            lambda value, bound: is_settled(ratio * value, ratio * bound),
        )
        return found and found._replace(value=ratio * found.value, bound=ratio * found.bound)

    def _probability(self, goal: ProbabilityGoal, most: float) -> float:
        level = goal.threshold
        if goal.sign > 0:  # the event is strict
            level += 2 * self._events.rounding
        if level > self._highest + self._events.rounding:
            return goal.severity_of_mass(0)
        if self._levels is not None:
            place = np.searchsorted(self._levels, level - self._events.rounding)
            level = self._levels[min(int(place), len(self._levels) - 1)]
        most = max(most, _LEAST_MASS)
        # Near certainty it is the complement that must be resolved.
        found = self._event(
            level, most, lambda value, bound: bound - value <= _GAP * min(value, 1 / most - value)
        )
        self._offer(found)
        return goal.severity_of_mass(min(max(most * found.bound, 0), 1) if found else 1)

    def _bisect_quantile(self, share: float, ceiling: float) -> float:
        """Return the least level found that every law passes with less than `share`."""
        spare = (1 - MASS_SAFETY) * min(share, 1 - share) / share

        def is_excluded(level: float) -> bool:
            found = self._event(
                level, share, lambda value, bound: value > 1 + spare or bound < 1 - spare
            )
            if found and found.value >= 1 - spare:
                self._offer(found)
            return bool(found and found.bound < 1 - spare)

        if self._levels is not None:
            levels = self._levels
            first = 0
            last = int(np.searchsorted(levels, ceiling + self._events.rounding, side="right")) - 1
            middle = last  # Cantelli's limit is often reached
            while first < last:
                if is_excluded(levels[middle]):
                    last = middle - 1
                else:
                    first = middle
                middle = (first + last + 1) // 2
            if last > 0 and self._attained < levels[last] - self._events.rounding:
                is_excluded(levels[last - 1])
            return float(levels[max(last, 0)])
        low = self._events.least_loss
        high = ceiling
        for _ in range(math.ceil(-math.log2(_LEVEL_RESOLUTION))):
            level = (low + high) / 2
            if is_excluded(level):
                high = level
            else:
                low = level
        return high

    def _guess_quantile(self, share: float, ceiling: float) -> None:
        """Try levels at which the odds of passing would be `share`'s, if they go as Cantelli's."""
        low = self._events.least_loss
        high = ceiling
        resolution = _GUESS_RESOLUTION * (high - low)
        level = high - 5 * resolution
        for _ in range(_MOST_GUESSES):
            if not (found := self._offer(self._event(level, share, lambda value, bound: False))):
                return
            mass = min(max(found.value * share, _LEAST_MASS * share), 1 - _LEAST_MASS)
            if mass > share:
                low = level
            else:
                high = level
            low = max(low, self._attained)
            odds = mass / (1 - mass) * (1 - share) / share
            guess = self._mean + (level - self._mean) * math.sqrt(odds) - resolution / 4
            if high - low <= resolution or (
                mass > share and low > guess - resolution / 2 > level - resolution
            ):
                return
            level = guess if low < guess < high else (low + high) / 2

    def _lower_tail_mean(self, share: float, has_bounds: bool) -> float:
        """Maximise t - E[(t - loss)+] / share over the laws and over t, by branch and bound.

        The least mean shortage rises with t, so between two levels it is at least the lower one's.
        """
        events = self._events
        unit = max(self._mean - events.least_loss, events.rounding) * share

        def shortage(level: float) -> float:
            found = self._offer(
                self._programme.maximise(CountPayoff(level, below=1 / unit), _is_close)
            )
            if not found:
                return 0.0
            return max(-(found.bound if has_bounds else found.value), 0) * unit / share

        # The best t is the quantile, which Markov's inequality keeps below this.
        top = min(events.least_loss + (self._mean - events.least_loss) / (1 - share), self._highest)
        ranges = [(-top, events.least_loss, top, 0.0)]
        if self._levels is not None:
            top = self._levels[np.searchsorted(self._levels, top + events.rounding, "right") - 1]
            ranges = [(-top, events.least_loss, top, 0.0)]
        for _ in range(_MOST_LEVELS if has_bounds else _MOST_GUESSES):
            _, low, high, least = ranges[0]
            if high - low <= _LEVEL_RESOLUTION * unit / share:
                break
            below = level = (low + high) / 2
            if self._levels is not None:
                place = np.searchsorted(self._levels, level, side="right")
                below, level = self._levels[place - 1 : place + 1].tolist()
            missing = shortage(level)
            heapq.heapreplace(ranges, (least - below, low, below, least))
            heapq.heappush(ranges, (missing - high, level, high, missing))
        return -ranges[0][0]


def _is_close(value: float, bound: float) -> bool:
    return bound - value <= _GAP * abs(value)
