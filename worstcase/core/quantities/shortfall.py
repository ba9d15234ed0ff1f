"""The expected shortfall of the output."""

from __future__ import annotations

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from vines import Array
from worstcase.core.quantities.base import bandwidth
from worstcase.core.quantities.integral import Integral
from worstcase.core.quantities.level import AtLevel
from worstcase.core.ranks import at_rank, between_ranks, with_share_above


class ExpectedShortfall(AtLevel, Integral):
    """The mean of the output's tail beyond its `alpha` quantile.

    Args:
        alpha: The level, strictly between 0 and 1. The tail is the upper one for 0.5 or more, and
            the lower one otherwise.
        return_period: In place of `alpha`, the mean years between outputs beyond the quantile.
            Then `alpha` is 1 - 1 / (return_period * events_per_year).
        events_per_year: How many draws of the inputs a year holds: 1 for yearly maxima.
        lower: Whether the return period is that of low outputs, as for a drought.
        acceptable: The worst value that passes. The answer then gives a verdict for each rung.
    """

    key = "ExpectedShortfall"
    study_keys: ClassVar = {"expected_shortfall": float, "shortfall_return_period": float}

    @property
    def sides(self) -> tuple[int, ...]:
        return (self.side,)

    @property
    def weight(self) -> float:
        return 1 / self.tail

    def terms(self, y: Array, weights: Array | None = None) -> Array:
        # Rockafellar and Uryasev's form, which splits an atom at the quantile correctly.
        beyond = np.minimum if self.in_lower_tail else np.maximum
        if weights is None:
            quantile = at_rank(y, self._rank(len(y)))
            return quantile + beyond(y - quantile, 0) / self.tail
        quantile = self._weighted_quantile(y, weights)
        return quantile + weights * beyond(y - quantile, 0) / self.tail

    def smooth(self, y: Array) -> Array:
        n = y.shape[1]
        rank = self._rank(n)
        if self.in_lower_tail:
            beyond = between_ranks(y, 0, rank)[:, ::-1]
        else:
            beyond = between_ranks(y, rank, n - 1)
        return beyond[:, 0] + (beyond - beyond[:, :1]).sum(axis=1) / (n * self.tail)

    def of_law(self, y: Array, probabilities: Array) -> float:
        side = self.side
        quantile = self._quantile_of_law(y, probabilities)
        beyond = np.maximum(side * (y - quantile), 0)
        return float(quantile + side * probabilities @ beyond / self.tail)

    def distances(self, y: Array, weights: Array, value: float) -> Array:
        return np.maximum(self.side * (self._weighted_quantile(y, weights) - y), 0)

    def utility(self, y: Array) -> Callable[[Array], Array]:
        side = self.side
        quantile = float(np.quantile(y, self.alpha))
        width = bandwidth(y, quantile, self.tail)
        return lambda outputs: side * np.logaddexp(0, side * (outputs - quantile) / width)

    def _weighted_quantile(self, y: Array, weights: Array) -> float:
        return self.side * with_share_above(self.side * y, weights, self.tail)

    def __str__(self) -> str:
        if self._return_level:
            return f"expected shortfall beyond the {self._return_level}"
        return f"{self._percent} expected shortfall"
