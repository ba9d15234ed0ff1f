"""The worst laws of counts that are found for a goal, and the limits that the programmes prove."""

from __future__ import annotations

import math

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.optimum import CountOptimiser
from worstcase.analyses.bounds.sets.counts.programme import Optimum
from worstcase.analyses.bounds.sets.counts.shares import MOST_SHARES, ExposureShares
from worstcase.analyses.bounds.sets.counts.vectors import CountVectors
from worstcase.analyses.bounds.sets.valuation import SampledLaw, StratifiedLosses, valued_on

_MOST_PARTS = 12
"""Buckets are split by exposure until there are this many. The time grows with its sixth power."""

_MOST_MULTIPLES = 2**17
"""Losses are whole multiples of the least exposure, if that takes no more than this many."""


class CountSearch:
    """The programme on vectors of counts, for the loss of the `events` and goals of one kind.

    Attributes:
        best: The worst law found for the latest goal, valued on that loss.
    """

    def __init__(self, events: Events, goal: Goal, rng: np.random.Generator) -> None:
        self._events = events
        self._goal = goal
        self._vectors = CountVectors(events.by_exposure(_MOST_PARTS), rng)
        self.best: SampledLaw | None = None
        levels = self._vectors.levels if self.is_exact else None
        self._optimiser = CountOptimiser(self._vectors, goal, self._keep, levels)

    @property
    def is_exact(self) -> bool:
        return self._vectors.is_exact

    def solve(self, goal: Goal, ceiling: float) -> float:
        """Find the worst law, given a limit. Return a limit that is lower, if it `is_exact`."""
        self._goal = goal
        limit = self._optimiser.solve(goal, ceiling, self.is_exact)
        return limit if self.is_exact else ceiling

    def _keep(self, found: Optimum) -> float:
        law, points = self._vectors.law(found)
        losses = self._vectors.sampled_losses(points)
        if isinstance(self._goal, ProbabilityGoal):
            is_tied = np.abs(losses - self._goal.threshold) <= self._events.rounding
            losses[is_tied] = self._goal.threshold
        count = losses.shape[1]
        components = np.arange(len(points)).repeat(count)
        sample = StratifiedLosses(losses.ravel(), law.weights[components] / count, components)
        valued = valued_on(self._goal, law, sample, is_sampled=count > 1)
        if self.best is None or valued.severity > self.best.severity:
            self.best = valued
        return valued.severity


def share_limit(events: Events, goal: Goal, ceiling: float) -> tuple[float, list[str]]:
    """Return a limit that holds however a law treats the exposures, and what it leaves out."""
    if len(events.buckets) > MOST_SHARES:
        return ceiling, []
    shares = ExposureShares(events.by_exposure(MOST_SHARES))
    optimiser = CountOptimiser(shares, goal, levels=_multiples(events))
    return optimiser.solve(goal, ceiling, has_bounds=True), shares.left_out


def _multiples(events: Events) -> Array | None:
    """Return all multiples of the least exposure that the loss may be, if it is always one."""
    least = events.exposures[events.exposures > 0].min(initial=math.inf)
    multiples = events.exposures / least
    if not 0 < multiples.sum() <= _MOST_MULTIPLES:
        return None
    if least * np.abs(multiples - multiples.round()).sum() > events.rounding:
        return None
    return np.asarray(events.least_loss + least * np.arange(round(multiples.sum()) + 1))
