"""A number with its 95% interval, and the replicate arithmetic behind the interval."""

import math
from dataclasses import dataclass

import numpy as np

from vines import Array

REPLICATES = 16
"""Independently scrambled Sobol sequences in a sample. Row i belongs to replicate i % 16."""

T_95 = 2.1315
"""Student's 97.5% point for the 15 degrees of freedom that the replicates leave."""


@dataclass(frozen=True)
class Estimate:
    """An estimated `value`, with a 95% interval from `low` to `high` for its sampling error."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        # One digit past the first that is in doubt.
        size = max(abs(self.low), abs(self.high))
        width = self.high - self.low
        digits = 6
        if width > 0:
            digits = min(math.floor(math.log10(size)) - math.floor(math.log10(width / 2)) + 2, 12)
        value, low, high = (f"{x:#.{digits}g}".rstrip(".") for x in vars(self).values())
        return f"{value} [{low}, {high}]"


def replicate_means(values: Array) -> Array:
    """The mean of each replicate's rows."""
    whole = len(values) - len(values) % REPLICATES
    return values[:whole].reshape(-1, REPLICATES).mean(axis=0)


def standard_error(means: Array) -> float:
    """The standard error of the average of the replicates' `means`."""
    return float(np.std(means, ddof=1)) / math.sqrt(REPLICATES)
