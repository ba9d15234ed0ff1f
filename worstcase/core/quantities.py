"""What is asked of the model's output, and how each quantity is estimated from a sample."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from vines import Array
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.core.estimate import (
    BOUND,
    PLAIN,
    REPLICATES,
    T_95,
    TILTED,
    Estimate,
    replicate_means,
    standard_error,
)
from worstcase.core.ranks import at_rank, between_ranks, with_share_above

RARE = 1e-3
"""Under this probability, plain sampling gives way to importance sampling."""

_STRAY_ROWS = 3
"""Sobol replicates can all have the same count beyond a jump, and so no spread. Their total is
then still off by up to this many rows, 19 times in 20."""

_CHANCE = 3.2
"""Standard errors by which Hill's estimator must pass a third. A search asks dozens of samples,
some of them small. From 256 rows of the tail on, this asks no more than the warning itself does."""


class Quantity(ABC):
    """A summary of the output's law. Its methods are internal: users only pass one along."""

    @property
    def tail(self) -> float:
        """The share of a sample that decides the value, as far as it is known beforehand."""
        return 0.5

    @property
    def is_extreme(self) -> bool:
        return self.tail < 0.999 * RARE

    @property
    def default_sense(self) -> str:
        return "max"

    @property
    def in_lower_tail(self) -> bool:
        return False

    @abstractmethod
    def estimate(self, y: Array) -> Estimate:
        """The value and its interval, from replicated rows."""

    @abstractmethod
    def terms(self, y: Array) -> Array:
        """A term for each row, such that their mean varies from sample to sample as `smooth` does.

        Differences between laws get their errors from these, replicate by replicate.
        """

    def value(self, y: Array) -> float:
        """The estimate alone."""
        return self.estimate(y).value

    def smooth(self, y: Array) -> Array:
        """A steadier value for each row of a 2-D `y`, to compare candidates."""
        return np.array([self.terms(row).mean() for row in y])

    def resolution(self, y: Array) -> float:
        """A 95% error that no spread of `terms` between replicates reveals."""
        return 0.0

    def caveat(self, y: Array) -> str | None:
        """Why the estimate from `y` should not be taken at face value, if there is a reason."""
        return None


@dataclass(frozen=True)
class _AtLevel(Quantity):
    alpha: float

    def __post_init__(self) -> None:
        alpha = real_number(f"The level of {type(self).__name__}", self.alpha)
        if not 0 < alpha < 1:
            hint = f" For {alpha:g}%, write {alpha / 100:g}." if 1 < alpha < 100 else ""
            raise WorstCaseError(
                f"The level of {type(self).__name__} must lie strictly between 0 and 1, "
                f"not {alpha:g}.{hint}"
            )
        object.__setattr__(self, "alpha", alpha)

    @property
    def tail(self) -> float:
        return min(self.alpha, 1 - self.alpha)

    @property
    def default_sense(self) -> str:
        return "min" if self.in_lower_tail else "max"

    @property
    def in_lower_tail(self) -> bool:
        return self.alpha < 0.5

    @property
    def _percent(self) -> str:
        """With enough digits that the furthest level allowed does not read as 100%."""
        return f"{100 * self.alpha:.15g}%"

    def _rank(self, n: int) -> int:
        """The 0-based rank of the smallest value with at least a share alpha at or below it."""
        return max(math.ceil(self.alpha * n - 1e-7) - 1, 0)


class Quantile(_AtLevel):
    """The value that the output stays at or below with probability `alpha`."""

    def estimate(self, y: Array) -> Estimate:
        # Woodruff's interval: the error of the count below the estimate, turned into ranks.
        # It needs no density, so it holds for outputs with atoms.
        n, rank = len(y), self._rank(len(y))
        value = self.value(y)
        error = n * max(standard_error(replicate_means(below)) for below in (y < value, y <= value))
        reach = math.ceil(T_95 * math.hypot(error, 1))  # the 1: counts are whole numbers
        window = between_ranks(y, max(rank - reach, 0), min(rank + reach, n - 1))
        return Estimate(value, float(window[0]), float(window[-1]))

    def value(self, y: Array) -> float:
        return at_rank(y, self._rank(len(y)))

    def terms(self, y: Array) -> Array:
        first, last = self._window(len(y))
        low, high = between_ranks(y, first, last)[[0, -1]]
        # Clipped rows lend their count to the mean, and the constant takes it back.
        clipped = first * low + (len(y) - 1 - last) * high
        return (len(y) * (np.clip(y, low, high) - low) + (len(y) * low - clipped)) / (
            last - first + 1
        )

    def smooth(self, y: Array) -> Array:
        first, last = self._window(y.shape[1])
        return between_ranks(y, first, last).mean(axis=1)

    def resolution(self, y: Array) -> float:
        if not self.is_on_a_step(y):
            return 0.0
        found = self.estimate(y)
        return found.high - found.low

    def is_on_a_step(self, y: Array) -> bool:
        """Whether the output has atoms here, so that the quantile moves in jumps."""
        window = between_ranks(y, *self._window(len(y)))
        return bool(2 * np.count_nonzero(np.diff(window)) < len(window))

    def _window(self, n: int) -> tuple[int, int]:
        """The ranks that `smooth` averages. Their share of the tail shrinks as n grows."""
        rank, half = self._rank(n), int((n * self.tail) ** (2 / 3))
        return max(rank - half, 0), min(rank + half, n - 1)

    def __str__(self) -> str:
        return f"{self._percent} quantile"


class Integral(Quantity):
    """A mean over the output's law, so that a rare large output can count.

    Its methods also take the `weights` of an importance sample.
    """

    @property
    @abstractmethod
    def sides(self) -> tuple[int, ...]:
        """The signs of the output's tails that count."""

    @property
    @abstractmethod
    def weight(self) -> float:
        """How much it rises with the mean of the output in those tails."""

    @abstractmethod
    def terms(self, y: Array, weights: Array | None = None) -> Array: ...

    def estimate(self, y: Array, weights: Array | None = None) -> Estimate:
        terms = self.terms(y, weights)
        value = float(terms.mean())
        # Sobol points can integrate a smooth model more finely than the margins' tables resolve.
        half = T_95 * standard_error(replicate_means(terms)) + 5e-7 * float(terms.std())
        half = math.hypot(half, _STRAY_ROWS * _largest_jump(terms) / len(y))
        return Estimate(value, value - half, value + half, PLAIN if weights is None else TILTED)

    def caveat(self, y: Array, weights: Array | None = None) -> str | None:
        indices = (_inverse_tail_index(sign * y, weights, self.tail) for sign in self.sides)
        if (inverse := max(indices)) < 0.4:
            return None
        risk = "the true value may be infinite" if inverse > 0.8 else "its variance may be infinite"
        return (
            f"the output has a heavy tail (index about {1 / inverse:.1f}), so {risk} and the "
            "interval may be too narrow. A Quantile is safe from this."
        )


class ExpectedShortfall(_AtLevel, Integral):
    """The mean of the output's tail beyond its `alpha` quantile.

    That is the upper tail for `alpha` of 0.5 or more, and the lower tail otherwise.
    """

    @property
    def sides(self) -> tuple[int, ...]:
        return (-1,) if self.in_lower_tail else (1,)

    @property
    def weight(self) -> float:
        return 1 / self.tail

    def terms(self, y: Array, weights: Array | None = None) -> Array:
        # Rockafellar and Uryasev's form, which splits an atom at the quantile correctly.
        (sign,), beyond = self.sides, np.minimum if self.in_lower_tail else np.maximum
        if weights is None:
            quantile = at_rank(y, self._rank(len(y)))
            return quantile + beyond(y - quantile, 0) / self.tail
        quantile = sign * with_share_above(sign * y, weights, self.tail)
        return quantile + weights * beyond(y - quantile, 0) / self.tail

    def smooth(self, y: Array) -> Array:
        n, rank = y.shape[1], self._rank(y.shape[1])
        lower = self.in_lower_tail
        beyond = between_ranks(y, 0, rank)[:, ::-1] if lower else between_ranks(y, rank, n - 1)
        return beyond[:, 0] + (beyond - beyond[:, :1]).sum(axis=1) / (n * self.tail)

    def __str__(self) -> str:
        return f"{self._percent} expected shortfall"


@dataclass(frozen=True)
class Mean(Integral):
    """The output's expectation."""

    @property
    def sides(self) -> tuple[int, ...]:
        return -1, 1

    @property
    def weight(self) -> float:
        return 1.0

    def terms(self, y: Array, weights: Array | None = None) -> Array:
        if weights is None:
            return y
        median = with_share_above(y, weights, 0.5)  # an offset would only add the weights' noise
        return median + weights * (y - median)

    def smooth(self, y: Array) -> Array:
        return y.mean(axis=1)

    def __str__(self) -> str:
        return "mean"


@dataclass(frozen=True, kw_only=True)
class Probability(Quantity):
    """The probability that the output is strictly `above`, or strictly `below`, a threshold."""

    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise WorstCaseError("Probability takes exactly one threshold: above=t or below=t.")
        side = "below" if self.above is None else "above"
        object.__setattr__(
            self, side, real_number("The threshold of Probability", getattr(self, side))
        )

    @property
    def in_lower_tail(self) -> bool:
        return self.above is None

    @property
    def threshold(self) -> float:
        return next(value for value in (self.above, self.below) if value is not None)

    def excess(self, y: Array) -> Array:
        """How far each output is past the threshold; positive where the event occurs."""
        return self.threshold - y if self.in_lower_tail else y - self.threshold

    def estimate(self, y: Array) -> Estimate:
        failed = self.excess(y) > 0
        n, count = len(y), int(failed.sum())
        if min(count, n - count) < 50:  # too few for a spread: Clopper and Pearson's interval
            low = betaincinv(count, n - count + 1, 0.025) if count else 0
            high = betaincinv(count + 1, n - count, 0.975) if count < n else 1
            return Estimate(count / n, low, high, PLAIN if count else BOUND)
        half = T_95 * math.hypot(standard_error(replicate_means(failed)), 1 / n)
        return Estimate(count / n, max(count / n - half, 0), min(count / n + half, 1))

    def terms(self, y: Array) -> Array:
        # A ramp across the rows nearest the threshold lets a small shift show in a small sample.
        excess = self.excess(y)
        failed = excess > 0
        count = np.count_nonzero(failed)
        near = int(2 * min(count, len(y) - count) ** (2 / 3))
        width = near and at_rank(np.abs(excess), near - 1)
        return np.clip(excess / (2 * width) + 0.5, 0, 1) if width else failed.astype(float)

    def resolution(self, y: Array) -> float:
        return 3.7 / len(y)  # the upper bound for an event that was never seen

    def caveat(self, y: Array) -> str | None:
        if (self.excess(y) > 0).any():
            return None
        return (
            f"no failure was found in {len(y):,} rows, so only the upper end of the interval "
            "means anything."
        )

    def __str__(self) -> str:
        side = "below" if self.in_lower_tail else "above"
        return f"probability of an output {side} {self.threshold:.15g}"


def _largest_jump(terms: Array) -> float:
    """The widest gap between values that has more than a stray row on each side of it."""
    return float(np.diff(np.sort(terms)[REPLICATES // 2 : -REPLICATES // 2]).max(initial=0))


def _inverse_tail_index(y: Array, weights: Array | None, tail: float) -> float:
    """Hill's estimator for the upper tail: past the share `tail` if there are weights.

    It is 0 if so few rows could show it by chance, for a tail that has a third moment.
    """
    if weights is None:
        n, median = len(y), np.median(y[:4096])
        top = between_ranks(y, n - math.isqrt(n), n - 1)
        start, top, shares = top[0], top[1:], None
    else:
        median, start = (with_share_above(y, weights, share) for share in (0.5, tail))
        top, shares = y[y >= start], weights[y >= start]
    if start <= median or (shares is not None and not shares.any()):
        return 0.0
    logs = np.log((top - median) / (start - median))
    # A power law's median is 0.7 of its mean. A few rows past one jump raise only the mean.
    middle = np.quantile(logs, 0.5, weights=shares, method="inverted_cdf")
    inverse = float(min(np.average(logs, weights=shares), 3 * middle))
    rows = len(logs) if shares is None else shares.sum() ** 2 / np.sum(shares**2)
    return inverse if inverse > (1 + _CHANCE / math.sqrt(rows)) / 3 else 0.0
