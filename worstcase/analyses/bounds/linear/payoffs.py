"""Each goal as one or more linear objectives, and the worst law on a grid that they lead to.

A probability and an upper tail mean are each one linear programme. A quantile is the highest level
that can be reached with enough probability, which takes a programme for each level tried. A lower
tail mean is the maximum over levels t of t + E[min(Y - t, 0)] / share, which is linear for each t.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import (
    SPARE_TAIL_SHARE,
    Goal,
    LowerTailMean,
    PayoffGoal,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
)
from worstcase.analyses.bounds.linear.generation import LEAST_PROGRESS, ColumnGeneration
from worstcase.analyses.bounds.linear.programme import MasterSolution, Payoff

TIE_SHARE = 1e-7
"""The share of a tail by which a mass must differ from it, not to count as just the same."""

_MOST_LEVELS = 100
"""The most levels that are tried for a lower tail mean. Each takes a linear programme."""

_LEVEL_RESOLUTION = 2e-3
"""The last step of a search among levels, as a share of the severity's scale."""

_MOST_STEPS = 16
"""The most steps of a search among levels, of which ten are usual."""

_RETREATS = np.array([0, 4, 16])
"""A grid first tries a coarser one's level, or that expected, less these resolutions."""

_FIRST_ADVANCE = 8
"""Its first step up from there is this multiple of the resolution."""

_SLOPE_STEP = 0.05
"""The step in level that gives a quantile's slopes, as a share of the severity's scale."""

_SLOPE_ROUNDS = 10
"""The rounds of column generation at each end of that step."""

_NO_SLOPES = np.zeros(0)


class GoalEstimate(NamedTuple):
    """What is known of a goal before a programme is solved for it.

    Attributes:
        scale: The order of the severity's range.
        centre: A typical loss. Payoffs are measured from it, so that an offset costs no digits.
        ceiling: The highest severity that is worth trying for.
        reached: The severity that a coarser grid gave. Its slopes then serve.
        expected: The severity that the answer to a similar problem suggests.
        levels: All the losses that there are, in order, if they can be listed.
    """

    goal: Goal
    scale: float
    centre: float
    ceiling: float
    reached: float | None = None
    expected: float | None = None
    levels: Array | None = None


class GridOptimum(NamedTuple):
    """The worst solution that was found on a grid."""

    solution: MasterSolution
    slopes: Array = _NO_SLOPES
    """By statement, the severity's slope in the end of its range that binds. It may be empty."""


def maximise_severity(generation: ColumnGeneration, estimate: GoalEstimate) -> GridOptimum | None:
    """Return the worst solution found, for a programme that has been through phase one."""
    goal = estimate.goal
    if isinstance(goal, QuantileGoal):
        return _maximise_quantile(generation, goal, estimate)
    if isinstance(goal, LowerTailMean):
        best = _maximise_lower_tail_mean(generation, goal, estimate)
    else:
        best = generation.run(payoff_of(goal, estimate.scale, estimate.centre)).best
    return GridOptimum(best, best.duals) if best else None


def payoff_of(goal: Goal, scale: float, centre: float) -> Payoff:
    """Return the payoff whose optimum is the severity: less `centre`, unless it is an event's.

    A goal that is not linear in the law gets the payoff of the mean.
    """
    if isinstance(goal, ProbabilityGoal):
        return Payoff(lambda y: goal.passes(y.min(axis=0)) - float(goal.sign < 0), scale)
    if isinstance(goal, PayoffGoal):
        return Payoff(lambda y: goal.payoff(y).mean(axis=0), scale)
    share = goal.share if isinstance(goal, UpperTailMean) else 1.0
    return Payoff(lambda y: (y - centre).mean(axis=0) / share, scale, share if share < 1 else None)


def exceedance_payoff(goal: QuantileGoal, level: float, spare: float = 0) -> tuple[Payoff, float]:
    """Return the payoff for the mass that reaches `level`, and the mass that makes it the quantile.

    That target has the share `spare` of the tail added. If it is large, 1 is taken off both, which
    keeps the digits of a small complement.
    """
    offset = float(goal.share > 0.5)
    tail = goal.quantity.tail
    payoff = Payoff(lambda y: (y.min(axis=0) >= level) - offset, tail)
    return payoff, goal.share - offset + spare * tail


def _deficit_payoff(goal: LowerTailMean, level: float, scale: float) -> Payoff:
    """Return the payoff min(y - level, 0) / share.

    With `level` added, its mean is the severity if that level is the quantile, and less otherwise.
    """
    return Payoff(lambda y: np.minimum(y - level, 0).mean(axis=0) / goal.share, scale)


def lower_tail_mean_by_levels(
    generation: ColumnGeneration, goal: LowerTailMean, scale: float, levels: Array, reached: float
) -> tuple[list[MasterSolution], float]:
    """Return the best law for each of `levels` that could beat `reached`, and a limit for all.

    What a law earns by the deficit only falls as the level rises, so most levels are ruled out.
    """
    solutions = list[MasterSolution]()
    most_earned = 0.0
    for _ in range(_MOST_LEVELS):
        levels = levels[levels + most_earned > reached]
        if not len(levels):
            return solutions, reached
        outcome = generation.run(_deficit_payoff(goal, levels[0], scale))
        if outcome.best:
            solutions.append(outcome.best)
        if outcome.bound == np.inf:
            break
        most_earned = outcome.bound
        reached = max(reached, levels[0] + outcome.bound)
        levels = levels[1:]
    return solutions, np.inf


def _severity(goal: Goal, solution: MasterSolution) -> float:
    """Estimate a solution's severity from the losses at a few points of each cell."""
    losses = solution.losses
    if isinstance(goal, QuantileGoal):
        return goal.severity(losses.min(axis=0), solution.weights)
    return goal.severity(losses.ravel(), np.tile(solution.weights / len(losses), len(losses)))


def _maximise_quantile(
    generation: ColumnGeneration, goal: QuantileGoal, estimate: GoalEstimate
) -> GridOptimum | None:
    any_law = generation.run(Payoff(lambda y: 0 * y[0], 1.0), target=0).best
    if not any_law:
        return None
    if estimate.levels is not None:
        # A discrete loss has a quantile that moves in steps, and so has no slope.
        return GridOptimum(_bisect_levels(generation, goal, estimate.levels, any_law))
    best = _raise_level(generation, goal, estimate, any_law)
    if estimate.reached is not None or not len(best.duals):
        return GridOptimum(best)
    slopes = _quantile_slopes(generation, goal, estimate.scale, _severity(goal, best))
    return GridOptimum(best, slopes)


def _bisect_levels(
    generation: ColumnGeneration, goal: QuantileGoal, levels: Array, best: MasterSolution
) -> MasterSolution:
    """Return the solution with the highest quantile, by bisecting a discrete loss's levels."""
    severity = partial(_severity, goal)
    while len(levels := levels[levels > severity(best)]) and not generation.stop_reason:
        level = levels[len(levels) // 2]
        trial = generation.run(*exceedance_payoff(goal, level, TIE_SHARE * goal.sign)).best or best
        best = max(best, trial, key=severity)
        if severity(trial) < level:
            levels = levels[levels < level]
    # The law gets all the mass that it can have there, so that its samples show the value.
    payoff, _ = exceedance_payoff(goal, severity(best))
    return generation.run(payoff).best or best


def _raise_level(
    generation: ColumnGeneration, goal: QuantileGoal, estimate: GoalEstimate, best: MasterSolution
) -> MasterSolution:
    """Raise the quantile from that of `best`, in steps that shrink when one fails.

    It is no bisection, since a failure proves nothing: the level may only need more rounds.
    """
    reached = _severity(goal, best)
    resolution = _LEVEL_RESOLUTION * estimate.scale
    step = (estimate.ceiling - reached) / 2
    growth = 1
    guess = estimate.expected if estimate.reached is None else estimate.reached
    if guess is not None and guess > reached:
        for level in guess - resolution * _RETREATS:
            best = generation.run(*exceedance_payoff(goal, level, SPARE_TAIL_SHARE)).best or best
            reached = _severity(goal, best)
            if reached >= level:
                step = min(_FIRST_ADVANCE * resolution, (estimate.ceiling - reached) / 2)
                growth = 2
                break
        else:
            if estimate.reached is not None:
                return best  # the coarser grid's law is better
            step = (level - reached) / 2
    for _ in range(_MOST_STEPS):
        if step <= resolution / 2 or generation.stop_reason:
            break
        level = reached + step
        trial = generation.run(*exceedance_payoff(goal, level, SPARE_TAIL_SHARE)).best or best
        if _severity(goal, trial) > reached:
            best = trial
            reached = _severity(goal, trial)
        if reached >= level:
            step *= growth
        else:
            step /= 3
            growth = 1
        step = min(step, (estimate.ceiling - reached) * 2 / 3)
    return best


def _quantile_slopes(
    generation: ColumnGeneration, goal: QuantileGoal, scale: float, level: float
) -> Array:
    """Return the quantile's slopes in the statements' ranges, or none.

    The dual variables are slopes of a probability, and a second level turns them into the
    quantile's. There are none if the mass at `level` is well over the quantile's own. The loss then
    has an atom there, or the search stopped short, and two levels say nothing of the quantile.
    """
    step = _SLOPE_STEP * scale
    payoff, target = exceedance_payoff(goal, level)
    lower_payoff, _ = exceedance_payoff(goal, level - step)
    above = generation.run(payoff, rounds=_SLOPE_ROUNDS).last
    below = generation.run(lower_payoff, rounds=_SLOPE_ROUNDS).last
    if not (above and below):
        return _NO_SLOPES
    mass_gained = below.objective - above.objective
    surplus = above.objective - target
    if mass_gained <= max(LEAST_PROGRESS * goal.quantity.tail, surplus):
        return _NO_SLOPES
    return above.duals * step / mass_gained


def _maximise_lower_tail_mean(
    generation: ColumnGeneration, goal: LowerTailMean, estimate: GoalEstimate
) -> MasterSolution | None:
    """Improve the level and the law in turn.

    The level runs ahead of the law's quantile for as long as that pays. It would otherwise creep,
    or stay at an atom.
    """
    scale = estimate.scale
    severity = partial(_severity, goal)
    if estimate.reached is None:
        first_payoff = payoff_of(goal, scale, estimate.centre)
        lead = scale
    else:
        first_payoff = _deficit_payoff(goal, estimate.reached, scale)
        lead = _SLOPE_STEP * scale
    if not (best := generation.run(first_payoff).best):
        return None
    if estimate.levels is not None:
        others, _ = lower_tail_mean_by_levels(
            generation, goal, scale, estimate.levels, severity(best)
        )
        best = max([best, *others], key=severity)
    for _ in range(_MOST_STEPS):
        lead = min(lead, max(estimate.ceiling - severity(best), 0) / 2)
        losses = best.losses.mean(axis=0)
        quantile = np.quantile(losses, goal.share, weights=best.weights, method="inverted_cdf")
        trial = generation.run(_deficit_payoff(goal, float(quantile) + lead, scale)).best or best
        gain = severity(trial) - severity(best)
        if gain >= 0:
            best = trial
        if gain > _LEVEL_RESOLUTION * scale:
            lead += gain
        elif lead:
            lead = 0.0
        else:
            break
    return best
