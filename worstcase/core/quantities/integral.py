"""What a mean and an expected shortfall share: a sum over rows, and heavy tails."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import (
    IMPORTANCE_SAMPLED,
    PLAIN,
    REPLICATES,
    T_95,
    Estimate,
    replicate_means,
    standard_error,
)
from worstcase.core.quantities.base import Quantity
from worstcase.core.ranks import between_ranks, rough_median, with_share_above

_STRAY_ROWS = 3
"""Sobol replicates can all have the same count beyond a jump, and so no spread. Their total is
then still off by up to this many rows, 19 times in 20."""

_HILL_SIGNIFICANCE = 3.2
"""Standard errors by which Hill's estimator must pass a third. A search asks dozens of samples,
some of them small. From 256 rows of the tail on, this asks no more than the warning itself does."""


_HEAVY = 0.4
"""The inverse tail index from which the variance may be infinite, as it is from 1/2."""

_VERY_HEAVY = 0.8
"""The inverse tail index past which the mean may be infinite, as it is from 1."""

_TABLE_ERROR = 5e-7
"""The margins' tables resolve this share of the terms' spread. Sobol points can integrate a smooth
model more finely than that."""


class Integral(Quantity):
    """A mean over the output's law, so that a rare large output can count.

    Its methods also take the `weights` of an importance sample.
    """

    @property
    @abstractmethod
    def sides(self) -> tuple[int, ...]: ...

    @property
    @abstractmethod
    def weight(self) -> float:
        """How much it rises with the mean of the output in the tails of its `sides`."""

    @abstractmethod
    def terms(self, y: Array, weights: Array | None = None) -> Array: ...

    def estimate(self, y: Array, weights: Array | None = None) -> Estimate:
        terms = self.terms(y, weights)
        value = float(terms.mean())
        half = T_95 * standard_error(replicate_means(terms)) + _TABLE_ERROR * float(terms.std())
        half = math.hypot(half, _STRAY_ROWS * _largest_jump(terms) / len(y))
        return Estimate(
            value, value - half, value + half, PLAIN if weights is None else IMPORTANCE_SAMPLED
        )

    def weighted_estimate(self, y: Array, weights: Array) -> tuple[Estimate, Array]:
        return self.estimate(y, weights), replicate_means(self.terms(y, weights))

    def caveat(self, y: Array, weights: Array | None = None) -> Diagnostic | None:
        indices = (_inverse_tail_index(sign * y, weights, self.tail) for sign in self.sides)
        if (inverse := max(indices)) < _HEAVY:
            return None
        infinite_mean = inverse > _VERY_HEAVY
        risk = "the true value may be infinite" if infinite_mean else "its variance may be infinite"
        return Diagnostic(
            "heavy_tail",
            f"the output has a heavy tail (index about {1 / inverse:.1f}), so {risk} and the "
            "interval may be too narrow. A Quantile is safe from this.",
            tail_index=1 / inverse,
            may_be_infinite="mean" if infinite_mean else "variance",
        )


def _largest_jump(terms: Array) -> float:
    """Return the widest gap between values that has more than a stray row on each side of it."""
    return float(np.diff(np.sort(terms)[REPLICATES // 2 : -REPLICATES // 2]).max(initial=0))


def _inverse_tail_index(y: Array, weights: Array | None, tail: float) -> float:
    """Return Hill's estimate of the inverse of the upper tail's index.

    It is read from the top root of n rows, or with weights from the top share `tail`. It is 0 if
    so few rows could show it by chance, for a tail that has a third moment.
    """
    if weights is None:
        n = len(y)
        median = rough_median(y)
        top = between_ranks(y, n - math.isqrt(n), n - 1)
        start = top[0]
        top = top[1:]
        shares = None
    else:
        median, start = (with_share_above(y, weights, share) for share in (0.5, tail))
        top = y[y >= start]
        shares = weights[y >= start]
    if start <= median or (shares is not None and not shares.any()):
        return 0.0
    logs = np.log((top - median) / (start - median))
    # A power law's median is 0.7 of its mean. A few rows past one jump raise only the mean.
    middle = np.quantile(logs, 0.5, weights=shares, method="inverted_cdf")
    inverse = float(min(np.average(logs, weights=shares), 3 * middle))
    rows = len(logs) if shares is None else shares.sum() ** 2 / np.sum(shares**2)
    if shares is None and 2 * np.count_nonzero(y == median) > len(y):
        inverse = min(inverse, _pareto_shape(top - start) + 2 / math.sqrt(rows))
    return inverse if inverse > (1 + _HILL_SIGNIFICANCE / math.sqrt(rows)) / 3 else 0.0


def _pareto_shape(excesses: Array) -> float:
    """Return the shape of a generalised Pareto law by probability-weighted moments.

    Hill's estimate overstates that of an output which is clipped, such as a damage that is mostly
    0, since its tail then starts just above its median. This one has no origin (Hosking and
    Wallis, 1987).
    """
    ordered = np.sort(excesses)
    survival = 1 - (np.arange(len(ordered)) + 0.65) / len(ordered)
    mean = ordered.mean()
    return float(2 - mean / (mean - 2 * np.mean(survival * ordered))) if mean else 0.0
