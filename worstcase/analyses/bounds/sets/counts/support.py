"""What a programme on counts is made of: its points, its rows and its payoffs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.sets.buckets import RELATIVE_MISS, TotalSpread
from worstcase.analyses.bounds.sets.counts.events import Events


class CountPayoff(NamedTuple):
    """A function of the loss that has a `jump` at `level`, with a slope `below` and `above` it."""

    level: float = 0.0
    jump: float = 0.0
    below: float = 0.0
    above: float = 0.0

    def mean(self, losses: Array, sds: Array) -> Array:
        """Return its mean for losses that have normal noise with these sds, which may be 0."""
        excess = losses - self.level
        passing: Array = excess >= 0
        beyond = excess.clip(0)
        if (self.jump or self.below) and sds.any():
            z = np.divide(excess, sds, out=np.where(passing, 40.0, -40.0), where=sds > 0)
            passing = ndtr(z)
            if self.below:
                beyond = excess * passing + sds * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.asarray(
            self.jump * passing + self.below * excess + (self.above - self.below) * beyond
        )


class MomentRow(NamedTuple):
    """The mean of `coefficients` times a point's features lies from `low` to `high`."""

    coefficients: Array
    low: float
    high: float
    allowed_miss: float
    labels: list[str]


class Support(ABC):
    """The points that a law may give weight to. Each says how many events each bucket has.

    A point's features are 1, each bucket's standardised share of events, the products of those for
    each two buckets, and lastly the second moments within the buckets.
    """

    def __init__(self, events: Events) -> None:
        self.events = events
        self.across = np.triu_indices(len(events.buckets), 1)

    @abstractmethod
    def rows(self) -> list[MomentRow]:
        """Return the rows for the statements."""

    @abstractmethod
    def features(self, points: Array) -> Array: ...

    @abstractmethod
    def losses(self, points: Array) -> tuple[Array, Array]:
        """Return the mean and the sd of the loss at each point."""

    @abstractmethod
    def of_shares(self, shares: Array) -> Array:
        """Return the points nearest to these shares of each bucket having the event."""

    @abstractmethod
    def best(self, prices: Array, payoff: CountPayoff, used: Array) -> tuple[Array, Array, float]:
        """Return good points, their payoffs less the features' prices, and a bound on all such."""

    def joined(self, shares: Array, within: Array) -> Array:
        """Return the features, given the standardised shares and the moments within buckets."""
        products = shares[:, self.across[0]] * shares[:, self.across[1]]
        return np.c_[np.ones(len(shares)), shares, products, within]

    def parted(self, prices: Array) -> tuple[float, Array, Array, Array]:
        """Return the prices of 1, of the shares, of their products as a matrix, and of the rest."""
        count = len(self.events.buckets)
        end = 1 + count + len(self.across[0])
        matrix = np.zeros((count, count))
        matrix[self.across] = prices[1 + count : end]
        return float(prices[0]), prices[1 : 1 + count], matrix + matrix.T, prices[end:]

    def coefficients(self, across: Array, within: Array) -> Array:
        """Return a row's coefficients, given those of the products across buckets, and the rest."""
        return np.r_[np.zeros(1 + len(across)), across[self.across], within]

    def spread_row(self, spread: TotalSpread, within: Array, own: float) -> MomentRow:
        """Return the row for a total's variance: `own`, the moments `within`, and those across."""
        standardised = self.events.standardised(spread.coefficients)
        sums = np.bincount(self.events.buckets.bucket_of, standardised)
        unit = float(np.abs(standardised).sum()) ** 2
        ends = np.array([spread.low, min(spread.high, 2 * unit**0.5)]) ** 2
        miss = RELATIVE_MISS * (min(ends[1], unit) + standardised @ standardised) / unit
        coefficients = self.coefficients(2 * np.outer(sums, sums), within) / unit
        low, high = (ends - own) / unit
        return MomentRow(coefficients, low, high, miss, [spread.label])
