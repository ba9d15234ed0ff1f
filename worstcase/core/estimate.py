"""A number with its 95% interval, and the replicate arithmetic behind the interval."""

import math
from dataclasses import dataclass

import numpy as np

from vines import Array

REPLICATES = 16
"""Independently scrambled Sobol sequences in a sample. Row i belongs to replicate i % 16."""

T_95 = 2.1315
"""Student's 97.5% point for the 15 degrees of freedom that the replicates leave."""

UNSEEN_EVENTS = 3.7
"""An event that n rows never showed has a probability under this over n, at 97.5% confidence."""

PLAIN = "sampling"
IMPORTANCE_SAMPLED = "importance sampling"
UPPER_BOUND = "upper bound"


@dataclass(frozen=True)
class Estimate:
    """A number, with a 95% interval for its sampling error.

    Attributes:
        value: The estimate.
        low: The interval's lower end.
        high: The interval's upper end.
        method: "sampling", "importance sampling", or "upper bound" if the event was never seen.
            For a table of scenarios it is "enumeration", which is exact, or in a stress
            "reweighting".
    """

    value: float
    low: float
    high: float
    method: str = PLAIN

    def __post_init__(self) -> None:
        for name in ("value", "low", "high"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def __str__(self) -> str:
        value, low, high = digits(self)
        if self.method == UPPER_BOUND:
            return f"at most {high} (no failure estimate)"
        method = "" if self.method == PLAIN else f" by {self.method}"
        return f"{value} [{low}, {high}]{method}"


def digits(estimate: Estimate, doubtful: int = 2) -> tuple[str, ...]:
    """Return the value and the interval's ends as text, with this many uncertain digits."""
    size = max(abs(estimate.low), abs(estimate.high))
    half = (estimate.high - estimate.low) / 2
    # The powers of ten of the first digit and the last.
    first = math.floor(math.log10(size)) if size else 0
    last = max(math.floor(math.log10(half)) + 1 - doubtful, first - 11) if half > 0 else first - 5
    numbers = (estimate.value, estimate.low, estimate.high)
    if -4 < first < 12:
        return tuple(f"{x:z.{max(-last, 0)}f}" for x in numbers)
    return tuple(f"{x:.{max(first - last, 1)}e}" if x else "0" for x in numbers)


def replicate_means(values: Array) -> Array:
    """Return the mean of each replicate's rows."""
    whole = len(values) - len(values) % REPLICATES
    return values[:whole].reshape(-1, REPLICATES).mean(axis=0)


def standard_error(means: Array) -> float:
    """Return the standard error of the average of the replicates' `means`."""
    return float(np.std(means, ddof=1)) / math.sqrt(REPLICATES)
