"""Each goal as the mean of a payoff at some level, and the search for a quantile's level."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.goal import (
    Goal,
    LowerTailMean,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
)
from worstcase.analyses.bounds.independent.rows import LossSample
from worstcase.analyses.bounds.linear.levels import LevelSearch
from worstcase.analyses.bounds.quadrature import upper_quantile

LossPayoff = Callable[[Array], Array]
"""A rising function of the loss, which is 0 in the body of its law."""

_TAIL_RESOLUTION = 0.01
"""Two levels are as good as equal if their tails differ by this share."""


def payoff_at(goal: Goal, level: float, sample: LossSample) -> LossPayoff:
    """Return the payoff whose mean is to be raised. `sample` is of a law that is near the worst.

    An event that is nearly certain has 1 taken off, which keeps the digits of its complement.
    """
    if isinstance(goal, QuantileGoal):
        return lambda losses: (losses > level) - float(goal.share > 0.5)
    if isinstance(goal, ProbabilityGoal):
        return lambda losses: goal.passes(losses) - float(goal.sign < 0)
    if isinstance(goal, UpperTailMean) and goal.share == 1:
        return lambda losses: losses - level
    if isinstance(goal, UpperTailMean):
        return lambda losses: np.maximum(losses - level, 0) / goal.share
    if isinstance(goal, LowerTailMean):
        return lambda losses: np.minimum(losses - level, 0) / goal.share
    return goal.utility(sample.losses)


def level_of(goal: Goal, losses: Array, probabilities: Array) -> float:
    """Return the loss at which the goal's tail begins, or the median if it has no such tail."""
    mass = 1.0 if isinstance(goal, ProbabilityGoal) else goal.mass(0)
    return upper_quantile(losses, probabilities, 0.5 if mass == 1 else mass)


def conservative_severity(goal: Goal, sample: LossSample, errors: float) -> float:
    """Return the severity plus this many standard errors, which may be negative."""
    losses = sample.losses
    probabilities = sample.weights.probabilities
    severity = goal.severity(losses, probabilities)
    if sample.weights.is_exact:
        return severity
    if isinstance(goal, QuantileGoal):
        # An atom is too low a severity if more lies above it, and too high if less reaches it.
        event = losses > severity if errors > 0 else losses >= severity
        share = goal.share - errors * sample.weights.error(event)
        if not 0 < share < 1:
            return math.copysign(math.inf, errors) if errors > 0 else float(losses.min())
        return upper_quantile(losses, probabilities, share)
    payoff = payoff_at(goal, level_of(goal, losses, probabilities), sample)
    return severity + errors * sample.weights.error(payoff(losses))


def deciding_weights(goal: Goal, sample: LossSample) -> Array:
    """Return what each row of the sample counts for in the goal."""
    losses = sample.losses
    probabilities = sample.weights.probabilities
    if isinstance(goal, UpperTailMean) and goal.share == 1:
        weights = probabilities * np.abs(losses - level_of(goal, losses, probabilities))
        return weights if weights.any() else probabilities
    return goal.tail_weights(losses, probabilities)


def is_resolved(goal: Goal, sample: LossSample) -> bool:
    """Tell whether enough rows of the sample lie in the tail that decides the goal."""
    losses = sample.losses
    probabilities = sample.weights.probabilities
    level = level_of(goal, losses, probabilities)
    if isinstance(goal, QuantileGoal):
        return sample.weights.resolves(losses >= level if goal.share <= 0.5 else losses <= level)
    return sample.weights.resolves(payoff_at(goal, level, sample)(losses))


def levels_near(
    goal: QuantileGoal, sample: LossSample, low: float, high: float, side: int
) -> LevelSearch:
    """Return the search for a quantile from `low` to `high`, with steps that suit the sample."""
    outward = 1 if goal.share <= 0.5 else -1
    tail = min(goal.share, 1 - goal.share)
    near, far = (
        upper_quantile(outward * sample.losses, sample.weights.probabilities, share)
        for share in (tail, tail / 2)
    )
    score = abs(float(ndtri(tail)))
    scale = (far - near) / (-ndtri(tail / 2) - score) * max(score, 1)
    resolution = 0 if sample.weights.is_exact else _TAIL_RESOLUTION * (far - near) / math.log(2)
    levels = LevelSearch(goal, low, high, low, scale, resolution, side)
    levels.slope = (far - near) / math.log(2) / tail
    return levels


def surplus_of(goal: QuantileGoal, mean_payoff: float) -> float:
    """Return by how much the probability of passing a level exceeds the quantile's own."""
    return mean_payoff - (goal.share - float(goal.share > 0.5))
