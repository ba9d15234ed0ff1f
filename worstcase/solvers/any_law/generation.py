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
import os
_PATIENCE = int(os.environ.get("P",5))
"""The rounds over which progress is judged."""
_STALLED = 1e-3
"""Less progress than this share of the objective ends a run."""
_DROP = 0.05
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
        # A degenerate programme can take in cells for many rounds before its objective moves.
        patience = _PATIENCE * (1 if payoff and is_met else 5)
        if len(history) <= patience:
            return False
        progress = max(history[-patience:]) - max(history[:-patience])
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
    generation: Generation, goal: Goal, ceiling: float, size: float, levels: Array | None = None, hint: float | None = None
) -> Attained | None:
    """For a programme that has met its statements.

    `size` is the order of the severity's range, and `levels` are all the losses that there are.
    """
    if isinstance(goal, Level):
        return _highest_level(generation, goal, ceiling, size, levels, hint)
    if isinstance(goal, Bottom):
        return _highest_bottom(generation, goal, size, levels)
    found = generation.run(payoff_of(goal, size)).best
    return found and Attained(found, severity_of(goal, found), found.duals)


def payoff_of(goal: Goal, size: float) -> Payoff:
    if isinstance(goal, Event):
        return Payoff(lambda y: goal.passes(y.min(axis=0)) - float(goal.sign < 0), size)
    share = goal.share if isinstance(goal, Top) else 1.0
    return Payoff(lambda y: y.mean(axis=0) / share, size, share if share < 1 else None)


def reaching(goal: Level, level: float, spare: float) -> tuple[Payoff, float]:
    """The mass that reaches `level`, and how much makes it the quantile. Both are less 1 if large."""
    offset, tail = float(goal.share > 0.5), goal.quantity.tail
    payoff = Payoff(lambda y: (y.min(axis=0) >= level) - offset, tail)
    return payoff, goal.share - offset + spare * tail


def short_of(goal: Bottom, level: float, size: float) -> Payoff:
    """With `level` added it is the severity, if that is the quantile, and less otherwise."""
    return Payoff(lambda y: np.minimum(y - level, 0).mean(axis=0) / goal.share, size)


def severity_of(goal: Goal, solution: Solution) -> float:
    losses = solution.losses
    if isinstance(goal, Level | Event):
        return goal.severity(losses.min(axis=0), solution.weights)
    return goal.severity(losses.ravel(), np.tile(solution.weights / len(losses), len(losses)))


def listed_levels(levels: Array | None) -> list[float]:
    """The losses that could be a shortfall's quantile, if they are few enough to try each."""
    return [] if levels is None or len(levels) > _MOST_LEVELS else levels.tolist()


def _highest_level(
    generation: Generation, goal: Level, ceiling: float, size: float, levels: Array | None, hint: float | None
) -> Attained | None:
    best = generation.run(Payoff(lambda y: 0 * y[0], 1.0), 0).best
    if best and levels is not None:
        best = _bisected(generation, goal, best, levels)
    elif best:
        best = _climbed(generation, goal, best, ceiling, size, hint)
    if best is None:
        return None
    level = severity_of(goal, best)
    wanted = hint is None and len(best.duals)
    return Attained(best, level, _level_slopes(generation, goal, level, size, levels) if wanted else np.zeros(0))


def _bisected(generation: Generation, goal: Level, best: Solution, levels: Array) -> Solution:
    while len(levels := levels[levels > severity_of(goal, best)]) and not generation.stop:
        level = levels[len(levels) // 2]
        found = generation.run(*reaching(goal, level, TIE * goal.sign)).best or best
        best = max(best, found, key=lambda one: severity_of(goal, one))
        levels = levels[levels < level] if severity_of(goal, found) < level else levels
    # The law gets all the mass that it can have there, so that its samples show the value.
    return generation.run(reaching(goal, severity_of(goal, best), 0)[0]).best or best


def _climbed(
    generation: Generation, goal: Level, best: Solution, ceiling: float, size: float, hint: float | None
) -> Solution:
    """Steps up, which shrink when one fails. A failure proves nothing: it may only need rounds."""
    low, close = severity_of(goal, best), _CLOSE * size
    step = (ceiling - low) / 2 if hint is None else 4 * close
    level = low + step if hint is None else max(hint, low + step)
    while min(step, ceiling - low) > close and not generation.stop:
        found = generation.run(*reaching(goal, level, SPARE)).best or best
        if severity_of(goal, found) > low:
            best, low = found, severity_of(goal, found)
        if low < level:
            step = (level - low) / 3 if hint is None or level - low < 2 * step else 2 * step
        step = min(step, max((ceiling - low) * 0.6, 1.01 * close))
        level = low + step if low >= level or hint is None else max(level - step, low + step)
    return best


def _level_slopes(
    generation: Generation, goal: Level, level: float, size: float, levels: Array | None
) -> Array:
    """The duals are slopes of a probability. A second level turns them into the quantile's."""
    drop = _DROP * size
    if levels is not None and (levels < level).any():
        drop = max(drop, level - levels[levels < level].max())
    above, below = (generation.run(reaching(goal, t, 0)[0]).last for t in (level, level - drop))
    if above and below and below.objective - above.objective > _STALLED * goal.quantity.tail:
        return above.duals * drop / (below.objective - above.objective)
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
        losses, weights = found.losses.mean(axis=0), found.weights
        level = float(np.quantile(losses, goal.share, weights=weights, method="inverted_cdf"))
        found = generation.run(short_of(goal, level, size)).best
    return best
