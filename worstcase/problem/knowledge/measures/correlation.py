"""What the correlations share: a confidence interval that assumes no family."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np
from scipy.special import stdtrit

from vines import Array
from worstcase.core.estimate import Estimate
from worstcase.problem.knowledge.measures.base import Measure

_GROUPS = 50
"""Of rows, for the jackknife. More would cost more and barely narrow Student's interval."""


class CorrelationMeasure(Measure):
    is_correlation = True

    @classmethod
    def of_observations(cls, x: Array, y: Array, outside: float) -> Estimate:
        # A grouped jackknife on Fisher's scale. Normal theory is its floor, because a small sample
        # can understate its own spread.
        n, groups, value = len(x), min(len(x), _GROUPS), cls.of_sample(x, y)
        kept = (np.arange(n) % groups != group for group in range(groups))
        parts = ((x[rows], y[rows]) for rows in kept)
        scaled = [
            _fisher(cls.of_sample(a, b) if np.ptp(a) and np.ptp(b) else 0, n) for a, b in parts
        ]
        variance = max((groups - 1) * np.var(scaled), cls.normal_variance(n))
        half = math.sqrt(variance) * stdtrit(groups - 1, 1 - outside)
        low, high = (math.tanh(_fisher(value, n) + side * half) for side in (-1, 1))
        return Estimate(value, min(low, value), max(high, value))

    @staticmethod
    @abstractmethod
    def of_sample(x: Array, y: Array) -> float: ...

    @staticmethod
    def normal_variance(n: int) -> float:
        """That of its Fisher transform, in n rows of a normal law."""
        return 1 / (n - 3)


def _fisher(value: float, n: int) -> float:
    return math.atanh(min(max(value, 2 / n**2 - 1), 1 - 2 / n**2))
