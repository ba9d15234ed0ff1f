"""What a margin that was fitted to observations knows of its own uncertainty."""

from abc import ABC, abstractmethod

import numpy as np

from vines import Array

SCORES = np.linspace(-12, 12, 385)
"""The normal scores at which refits are tabulated. No sample goes further out, and straight lines
between these follow a lognormal law with a log-sd of 1 to 0.05%."""


class Fit(ABC):
    """The record behind a fitted margin.

    Attributes:
        values: The observations, sorted.
        sides: The signs of the tails that the law carries on beyond them.
        per_draw: How many such observations make one value of the margin, on average.
    """

    values: Array
    sides: tuple[int, ...] = (-1, 1)
    per_draw = 1.0

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def observed(self) -> tuple[float, float]:
        """The least and the greatest observation."""
        return float(self.values[0]), float(self.values[-1])

    @abstractmethod
    def refits(self, count: int, rng: np.random.Generator) -> Array:
        """Return the quantiles at `SCORES` of laws refitted to `count` resamples, a row each."""
