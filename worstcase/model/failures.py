"""What may become of a run that fails, and the record of those that did."""

from dataclasses import dataclass
from typing import Any

from worstcase.core.errors import ModelError

STOP = "stop"
SKIP = "skip"
WORST = "worst"

WORST_OUTPUT = 1e120
"""Stands for the infinite output of a failed row under "worst". Its square is still a double."""

LARGEST_OUTPUT = 1e100
"""A figure beyond this rests on a failed row, even after a mean over very many rows."""

NO_OUTPUT = "no finite output"
"""The cause of a failure of which no more is known."""

_INFINITE = (
    'With on_failure="worst" the quantile has no finite value: under some law that this analysis '
    "covers, the failed rows fill its tail, or too nearly so to tell. Ask for a Probability, or "
    "for a nearer level."
)


class InfiniteValueError(ModelError):
    """So many rows fail that a quantile lies among them."""

    def __init__(self, message: str = _INFINITE) -> None:
        super().__init__(message)


@dataclass(frozen=True)
class FailedRuns:
    """The runs of the model that failed.

    Attributes:
        count: How many did.
        on_failure: "skip" if they were left out, or "worst" if they count as the worst outcome.
        inputs: A row of inputs for each of the first 1,000.
        causes: Why each of those failed.
    """

    count: int
    on_failure: str
    inputs: tuple[tuple[float, ...], ...]
    causes: tuple[str, ...]


def rests_on_a_failure(value: Any) -> Any:
    """Tell whether a number, or each of an array, comes from the stand-in for a failed row."""
    return abs(value) > LARGEST_OUTPUT
