"""The measures in which knowledge is stated: each takes a value, or a range."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from numpy.typing import ArrayLike

from vines.variates import Ties
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.core.estimate import Estimate
from worstcase.problem.knowledge.estimators import estimate


class Source(NamedTuple):
    notes: tuple[str, ...] = ()
    """What every result must mention."""
    ties: Mapping[str, Ties] = {}
    """By input, in the observations that the measure was estimated from."""


class Measure:
    key: ClassVar[str]
    title: ClassVar[str]
    least: ClassVar[float] = -1
    source = Source()
    """Internal: what the table that it came from adds."""

    def __init__(self, low: float, high: float | None = None) -> None:
        if isinstance(low, tuple | list):
            raise WorstCaseError(f"Write a range as {type(self).__name__}(low, high).")
        self.low = real_number(self.title, low)
        self.high = self.low if high is None else real_number(self.title, high)
        if not self.least <= self.low <= self.high <= 1:
            raise WorstCaseError(
                f"{self} is not possible: it must lie in [{self.least}, 1], the lower end first."
            )

    @classmethod
    def estimate(cls, x: ArrayLike, y: ArrayLike, confidence: float = 0.95) -> Estimate:
        """The measure in paired observations, with a confidence interval. Ties are allowed."""
        return estimate(cls.key, x, y, confidence)

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.title} {self.low:g}"
        return f"{self.title} in [{self.low:g}, {self.high:g}]"

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(map(repr, dict.fromkeys((self.low, self.high))))})"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Measure) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


class Tau(Measure):
    """Kendall's tau of a pair: `Tau(value)` or `Tau(low, high)`. With ties it is tau-b."""

    key, title = "tau", "Kendall's tau"


class Spearman(Measure):
    """Spearman's rank correlation of a pair: `Spearman(value)` or `Spearman(low, high)`."""

    key, title = "spearman", "Spearman's rho"


class Pearson(Measure):
    """The linear correlation of two inputs, which also depends on their margins."""

    key, title = "pearson", "Pearson correlation"


class UpperTail(Measure):
    """The limiting chance that one input is extremely high, given that the other is."""

    key, title, least = "upper_tail", "upper tail coefficient", 0


class LowerTail(Measure):
    """The limiting chance that one input is extremely low, given that the other is."""

    key, title, least = "lower_tail", "lower tail coefficient", 0


MEASURES: dict[str, type[Measure]] = {
    kind.key: kind for kind in (Tau, Spearman, Pearson, UpperTail, LowerTail)
}
