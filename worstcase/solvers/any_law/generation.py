"""Column generation: solve, price and add cells, until the goal can be made no worse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.engine.evaluator import BudgetSpent
from worstcase.solvers.any_law.goal import SPARE, Bottom, Event, Goal, Level, Top
from worstcase.solvers.any_law.pricing import Pricing
from worstcase.solvers.any_law.programme import EXACT, Payoff, Programme, Solution, SolverFailed

WORK = 2e10
"""Pivots times the size of the matrix, for one programme: about half a minute."""

OUT_OF_BUDGET = "the budget ran out"

TIE = 1e-7
"""The share of a tail by which a mass must differ from it, not to count as just the same."""

_MOST_LEVELS = 100
_ROUNDS = 300
_PATIENCE = 4
"""The rounds over which progress is judged."""
_STALLED = 1e-3
"""Less progress than this share of the objective ends a run."""
_HOPE = 3
"""A run for a target goes on while this many times its latest progress would get there."""
_CLOSE = 2e-3
"""A quantile is bisected to this share of the way from the first law to the ceiling."""


class Run(NamedTuple):
    best: Solution | None
    """The best solution that met the statements."""
    last: Solution | None
    bound: float


class Generation:
    """`stop` says why it ended early, if it did."""

    def __init__(self, programme: Programme, pricing: Pricing) -> None:
        self.programme, self._pricing = programme, pricing
        self.stop = ""

    def run(self, payoff: Payoff | None, target: float | None = None) -> Run:
        """It ends early once `target` is known to be within reach, or out of it."""
        best, last, bound, history = None, None, math.inf, list[float]()
        for _ in range(_ROUNDS):
            if self.stop:
                break
            try:
                last = self.programme.solve(payoff)
                if last.is_met and not (best and best.objective > last.objective):
                    best = last
                if best and target is not None and best.objective >= target:
                    break
                columns = self._pricing(last, payoff)
            except BudgetSpent:
                self.stop = OUT_OF_BUDGET
                break
            except SolverFailed:
                self.stop = "HiGHS found no optimum"
                break
            bound, history = min(bound, columns.bound), [*history, last.objective]
            added = self.programme.add(*columns[:3])
            if self.programme.work > WORK:
                self.stop = "the linear programme is too large to finish"
            if target is not None and bound < target:
                break
            if self._has_ended(history, bound, target, added, payoff, bool(best)):
                break
        return Run(best, last, bound)

    def _has_ended(
        self,
        history: list[float],
        bound: float,
        target: float | None,
        added: int,
        payoff: Payoff | None,
        is_met: bool,
    ) -> bool:
        now, linear = history[-1], self.programme.is_linear
        if bound < math.inf and linear:
            return not added or bound - now <= 1e-9 * abs(now)
        if len(history) <= _PATIENCE * (1 if is_met or linear else 4):
            return False
        progress = max(history[-_PATIENCE:]) - max(history[:-_PATIENCE])
        if target is not None:
            return progress * _HOPE < target - now or progress <= 0
        return progress <= _STALLED * (payoff.size if payoff else abs(now))

    def feasible(self) -> Solution | None:
        """The nearest to the statements that was found."""
        found = self.run(None, -EXACT)
        return found.best or found.last


class Attained(NamedTuple):
    solution: Solution
    severity: float
    """By the losses at a few points of each cell."""
    slopes: Array
    """By statement, that of the severity in the end of its range that binds."""


def worst(
    generation: Generation, goal: Goal, ceiling: float, size: float, levels: Array | None = None
) -> Attained | None:
    """For a programme that has met its statements.

    `size` is the order of the severity's range, and `levels` are all the losses that there are.
    """
    if isinstance(goal, Level):
        return _highest_level(generation, goal, ceiling, levels)
    if isinstance(goal, Bottom):
        return _highest_bottom(generation, goal, size, levels)
    found = generation.run(payoff_of(goal, size)).best
    return found and Attained(found, severity_of(goal, found), found.duals)


def payoff_of(goal: Goal, size: float) -> Payoff:
    if isinstance(goal, Event):
        return Payoff(lambda y: goal.passes(y.min(axis=-1)) - float(goal.sign < 0), size)
    share = goal.share if isinstance(goal, Top) else 1.0
    return Payoff(lambda y: y.mean(axis=-1) / share, size, share if share < 1 else None)


def reaching(goal: Level, level: float, spare: float) -> tuple[Payoff, float]:
    """The mass that reaches `level`, and how much makes it the quantile. Both are less 1 if large."""
    offset, tail = float(goal.share > 0.5), goal.quantity.tail
    payoff = Payoff(lambda y: (y.min(axis=-1) >= level) - offset, tail)
    return payoff, goal.share - offset + spare * tail


def short_of(goal: Bottom, level: float, size: float) -> Payoff:
    """With `level` added it is the severity, if that is the quantile, and less otherwise."""
    return Payoff(lambda y: np.minimum(y - level, 0).mean(axis=-1) / goal.share, size)


def severity_of(goal: Goal, solution: Solution) -> float:
    losses = solution.losses
    if isinstance(goal, Level | Event):
        return goal.severity(losses.min(axis=1), solution.weights)
    return goal.severity(losses.ravel(), solution.weights.repeat(losses.shape[1]) / losses.shape[1])


def listed_levels(levels: Array | None) -> list[float]:
    """The losses that could be a shortfall's quantile, if they are few enough to try each."""
    return [] if levels is None or len(levels) > _MOST_LEVELS else levels.tolist()


def _highest_level(
    generation: Generation, goal: Level, ceiling: float, levels: Array | None
) -> Attained | None:
    """A bisection, which tries near the ceiling first."""
    best = generation.run(Payoff(lambda y: 0 * y[..., 0], 1.0), 0).best
    if best is None:
        return None
    low = start = severity_of(goal, best)
    spare, close = (SPARE, _CLOSE * (ceiling - start)) if levels is None else (TIE * goal.sign, 0)
    high, step, missed = ceiling + close, 0.97, None
    while high - low > close and not generation.stop:
        level = low + step * (high - low)
        if levels is not None:
            level = levels[np.searchsorted(levels, level).clip(max=len(levels) - 1)]
        found, step = generation.run(*reaching(goal, level, spare)), 0.5
        if found.best and severity_of(goal, found.best) > low:
            best, low = found.best, severity_of(goal, found.best)
        if low < level:
            high, missed = level if levels is None else levels[levels < level].max(), (level, found)
    if levels is not None:  # with all the mass that it can have there
        best = generation.run(reaching(goal, low, 0)[0]).best or best
    slopes = np.zeros(0)
    if missed and missed[1].last and len(missed[1].last.duals):
        slopes = _level_slopes(generation, goal, missed[0], missed[1].last, low, ceiling - start)
    return Attained(best, low, slopes)


def _level_slopes(
    generation: Generation, goal: Level, level: float, above: Solution, low: float, span: float
) -> Array:
    """The duals are slopes of a probability. A second level turns them into the quantile's."""
    for lower in np.minimum(level - span * np.array([0.05, 0.3]), low):
        below = generation.run(reaching(goal, lower, 0)[0]).last
        if below and below.objective - above.objective > 0.01 * goal.quantity.tail:
            return above.duals * (level - lower) / (below.objective - above.objective)
    return np.zeros(0)


def _highest_bottom(
    generation: Generation, goal: Bottom, size: float, levels: Array | None
) -> Attained | None:
    """The level and the law are improved in turn, from the best of a few first laws."""
    payoffs = [payoff_of(goal, size), *(short_of(goal, t, size) for t in listed_levels(levels))]
    firsts, best = filter(None, [generation.run(payoff).best for payoff in payoffs]), None
    found = max(firsts, key=lambda one: severity_of(goal, one), default=None)
    while found and not (best and severity_of(goal, found) <= best.severity + _STALLED * size):
        best = Attained(found, severity_of(goal, found), found.duals)
        losses, weights = found.losses.mean(axis=1), found.weights
        level = float(np.quantile(losses, goal.share, weights=weights, method="inverted_cdf"))
        found = generation.run(short_of(goal, level, size)).best
    return best
