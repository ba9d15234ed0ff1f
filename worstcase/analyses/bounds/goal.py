"""The objective of a bracket: a quantity and a sense, as a functional of the loss to maximise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_ndtr

from vines import Array
from worstcase.core.quantities import Quantity
from worstcase.core.ranks import with_share_above

SPARE_TAIL_SHARE = 0.002
"""An attaining law fills a quantile's tail by this share more than it must, so that the quantile
lies inside the law's failing rows and not at their edge."""

JUMP_RESOLUTION = 1e-4
"""The share of a quantile's tail to which a quadrature places a jump of the loss."""

LEAST_MILDER_TAIL = 1e-8
"""A quantity that is made milder is decided by all but its tail. Past this, rounding hides that."""

MEAN_FAILING_SHARE = 0.1
"""A mean has no tail, so this share of the highest losses stands for its failing rows."""

_LOWEST_LOGIT = -25.0
"""A mass is first sought from this logit, a probability of 1e-11."""

_HIGHEST_LOGIT = 16.0
"""A mass is sought up to this logit, a probability of 1 - 1e-7."""

_LOGIT_RESOLUTION = 1.3e-3
"""A mass is bisected to this width in its logit, which is about 0.1% of a small mass."""


@dataclass(frozen=True)
class Goal:
    """A quantity to be made worst. Its severity is `sign` times the quantity."""

    quantity: Quantity
    sign: int

    @property
    def loss_sign(self) -> int:
        """The sign that turns the model's output into the loss."""
        return self.sign * self.quantity.direction

    @property
    def is_lost_in_rounding(self) -> bool:
        """Whether it makes a quantile or a shortfall milder, at a level too far out to resolve."""
        quantity = self.quantity
        is_made_milder = quantity.level is not None and self.sign != quantity.side
        return is_made_milder and quantity.tail < LEAST_MILDER_TAIL * (1 - JUMP_RESOLUTION)

    def severity(self, losses: Array, probabilities: Array) -> float:
        """Return the severity of a discrete law of the loss."""
        return self.sign * self.quantity.of_law(self.loss_sign * losses, probabilities)

    def conservative_severity(self, losses: Array, probabilities: Array) -> float:
        """Return a severity that a quadrature's small errors in probability do not inflate."""
        return self.severity(losses, probabilities)

    def mass(self, severity: float) -> float:
        """Return the share of the highest losses that decides the goal, at this severity."""
        return 1.0

    def tail_probability(self, losses: Array, probabilities: Array) -> float:
        """Return the probability of the tail that the quantity is about."""
        return self.quantity.tail

    def tail_weights(self, losses: Array, probabilities: Array) -> Array:
        """Return the part of each probability that lies in the tail that the quantity is about."""
        outward = self.quantity.side * self.loss_sign * losses
        return upper_tail_weights(outward, probabilities, self.quantity.tail)

    def utility(self, losses: Array) -> Callable[[Array], Array]:
        """Return a smooth function of a row's loss, whose sum over rows rises with the severity."""
        of_output = self.quantity.utility(self.loss_sign * losses)
        return lambda loss: self.loss_sign * of_output(self.loss_sign * loss)


@dataclass(frozen=True)
class QuantileGoal(Goal):
    """A quantile (value at risk): the highest loss that is reached with the probability `share`."""

    share: float

    def mass(self, severity: float) -> float:
        return self.share

    def conservative_severity(self, losses: Array, probabilities: Array) -> float:
        """Read the quantile a little lower, since an event that just fills the tail is above it."""
        side = self.quantity.side
        outputs = self.loss_sign * losses
        share = self.quantity.tail * (1 + side * JUMP_RESOLUTION)
        weights = len(losses) * probabilities
        return self.sign * side * with_share_above(side * outputs, weights, share)


@dataclass(frozen=True)
class ProbabilityGoal(Goal):
    """The probability that the loss exceeds `threshold`.

    The least probability of an event is 1 less the greatest probability of its complement.
    """

    threshold: float

    def passes(self, losses: Any) -> Any:
        """Tell which losses lie in the event whose probability is maximised."""
        # The complement of a strict event includes the threshold itself.
        return losses > self.threshold if self.sign > 0 else losses >= self.threshold

    def mass(self, severity: float) -> float:
        return severity if self.sign > 0 else severity + 1

    def severity_of_mass(self, mass: float) -> float:
        """Return the severity of a law under which this share of the losses passes."""
        return mass if self.sign > 0 else mass - 1

    def tail_probability(self, losses: Array, probabilities: Array) -> float:
        return self.quantity.of_law(self.loss_sign * losses, probabilities)

    def tail_weights(self, losses: Array, probabilities: Array) -> Array:
        failed = probabilities * (self.passes(losses) == (self.sign > 0))
        return failed if failed.any() else super().tail_weights(losses, probabilities)


@dataclass(frozen=True)
class UpperTailMean(Goal):
    """The mean of the highest `share` of the losses: a shortfall made worse, or the mean."""

    share: float

    def mass(self, severity: float) -> float:
        return self.share

    def tail_weights(self, losses: Array, probabilities: Array) -> Array:
        if self.share < 1:
            return super().tail_weights(losses, probabilities)
        level = with_share_above(losses, len(losses) * probabilities, MEAN_FAILING_SHARE)
        return probabilities * (losses >= level)


@dataclass(frozen=True)
class LowerTailMean(Goal):
    """The mean of the lowest `share` of the losses: a shortfall made milder."""

    share: float

    def mass(self, severity: float) -> float:
        return 1 - self.share


@dataclass(frozen=True)
class PayoffGoal(Goal):
    """The mean of a rising function of the loss, which one independent block is to make greatest.

    Attributes:
        payoff: That function. It is what the whole problem's goal gains, given the block's loss.
            It is about 0 in the body of the law.
        scale: The order of the payoff's mean.
        share: The probability of the block's rows that decide the goal, roughly.
    """

    payoff: Callable[[Array], Array]
    scale: float
    share: float

    def severity(self, losses: Array, probabilities: Array) -> float:
        return float(probabilities @ self.payoff(losses))

    def mass(self, severity: float) -> float:
        return self.share

    def tail_weights(self, losses: Array, probabilities: Array) -> Array:
        weights = probabilities * np.abs(self.payoff(losses))
        return weights if weights.any() else probabilities

    def utility(self, losses: Array) -> Callable[[Array], Array]:
        return self.payoff


def goal_of(quantity: Quantity, sign: int) -> Goal:
    """Return the goal of making `quantity` largest if `sign` is 1, or smallest if it is -1."""
    if quantity.threshold is not None:
        return ProbabilityGoal(quantity, sign, sign * quantity.direction * quantity.threshold)
    if len(quantity.sides) == 2:
        return UpperTailMean(quantity, sign, 1.0)
    if quantity.level is None:
        return Goal(quantity, sign)
    if quantity.sides:
        kind = UpperTailMean if quantity.side == sign else LowerTailMean
        return kind(quantity, sign, quantity.tail)
    return QuantileGoal(quantity, sign, 1 - quantity.level if sign > 0 else quantity.level)


def upper_tail_weights(values: Array, probabilities: Array, share: float) -> Array:
    """Return the part of each probability that lies in the highest `share` of the values."""
    order = np.argsort(-values, kind="stable")
    cumulative = np.minimum(np.cumsum(probabilities[order]), share)
    return np.diff(cumulative, prepend=0)[np.argsort(order)]


def largest_passing_mass(passes: Callable[[float], bool], reach: float) -> tuple[float, float]:
    """Return a mass that passes and one just above it that fails, by bisection.

    No mass is sought that is rarer than the score `reach`.
    """
    low, high = bisect_logit(passes, _LOWEST_LOGIT, _HIGHEST_LOGIT)
    if low == _LOWEST_LOGIT:
        rarest = float(log_ndtr(-reach))
        if passes(math.exp(rarest)):
            low, high = bisect_logit(passes, rarest, high)
        else:
            low = high = rarest
    return float(expit(low)), 1.0 if high == _HIGHEST_LOGIT else float(expit(high))


def bisect_logit(
    passes: Callable[[float], bool], low: float, high: float, resolution: float = _LOGIT_RESOLUTION
) -> tuple[float, float]:
    """Narrow the logits of a mass that passes, `low`, and of one that fails, `high`."""
    while high - low > resolution:
        middle = (low + high) / 2
        if passes(float(expit(middle))):
            low = middle
        else:
            high = middle
    return low, high
