"""A quantile of the output."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from vines import Array
from worstcase.core.estimate import (
    IMPORTANCE_SAMPLED,
    T_95,
    Estimate,
    replicate_means,
    standard_error,
)
from worstcase.core.quantities.base import soft_step
from worstcase.core.quantities.level import AtLevel
from worstcase.core.ranks import at_rank, between_ranks, with_share_above


class Quantile(AtLevel):
    """The value that the output stays at or below with probability `alpha`.

    Args:
        alpha: The level, strictly between 0 and 1. Under 0.5, a low value is the bad one.
        return_period: In place of `alpha`, the mean years between outputs beyond the quantile.
            Then `alpha` is 1 - 1 / (return_period * events_per_year).
        events_per_year: How many draws of the inputs a year holds: 1 for yearly maxima.
        lower: Whether the return period is that of low outputs, as for a drought.
        acceptable: The worst value that passes. The answer then gives a verdict for each rung.
    """

    key = "Quantile"
    study_keys: ClassVar = {"quantile": float, "return_period": float}

    def estimate(self, y: Array) -> Estimate:
        # Woodruff's interval: the error of the count below the estimate, turned into ranks.
        # It needs no density, so it holds for outputs with atoms.
        n = len(y)
        rank = self._rank(n)
        value = self.value(y)
        error = n * max(standard_error(replicate_means(below)) for below in (y < value, y <= value))
        reach = math.ceil(T_95 * math.hypot(error, 1))  # the 1: counts are whole numbers
        window = between_ranks(y, max(rank - reach, 0), min(rank + reach, n - 1))
        return Estimate(value, float(window[0]), float(window[-1]))

    def weighted_estimate(self, y: Array, weights: Array) -> tuple[Estimate, Array]:
        # Woodruff's interval again, with the tail turned upward.
        side = self.side
        tail = self.tail
        y = self.side * y
        quantile = with_share_above(y, weights, tail)
        shares = replicate_means(weights * (y > quantile))
        error = standard_error(shares)
        low, high = (with_share_above(y, weights, tail + s * T_95 * error) for s in (1, -1))
        means = quantile + (shares - shares.mean()) * (high - low) / (2 * T_95 * error or 1)
        low, high = sorted((side * low, side * high))
        return Estimate(side * quantile, low, high, IMPORTANCE_SAMPLED), side * means

    def of_law(self, y: Array, probabilities: Array) -> float:
        return self._quantile_of_law(y, probabilities)

    def distances(self, y: Array, weights: Array, value: float) -> Array:
        return np.abs(value - y)

    def utility(self, y: Array) -> Callable[[Array], Array]:
        return soft_step(y, float(np.quantile(y, self.alpha)), self.tail)

    def value(self, y: Array) -> float:
        return at_rank(y, self._rank(len(y)))

    def terms(self, y: Array) -> Array:
        first, last = self._window(len(y))
        low, high = between_ranks(y, first, last)[[0, -1]]
        # Clipped rows lend their count to the mean, and the constant takes it back.
        clipped = first * low + (len(y) - 1 - last) * high
        width = last - first + 1
        return (len(y) * (np.clip(y, low, high) - low) + (len(y) * low - clipped)) / width

    def smooth(self, y: Array) -> Array:
        first, last = self._window(y.shape[1])
        return between_ranks(y, first, last).mean(axis=1)

    def resolution(self, y: Array) -> float:
        if not self.is_on_a_step(y):
            return 0.0
        estimate = self.estimate(y)
        return estimate.high - estimate.low

    def is_on_a_step(self, y: Array) -> bool:
        window = between_ranks(y, *self._window(len(y)))
        return bool(2 * np.count_nonzero(np.diff(window)) < len(window))

    def _window(self, n: int) -> tuple[int, int]:
        """Return the first and last rank that `smooth` averages: less of the tail as n grows."""
        rank = self._rank(n)
        half = int((n * self.tail) ** (2 / 3))
        return max(rank - half, 0), min(rank + half, n - 1)

    def __str__(self) -> str:
        return self._return_level or f"{self._percent} quantile"
