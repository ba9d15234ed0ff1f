"""Forms that hold a number within a range: a moment, or another statistic of a pair's copula."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vines import Array, Pair
from vines.measures import Kendall, Statistic
from vines.spans import Target, rising_target
from vines.variates import nodes
from worstcase.knowledge.forms.base import Form, Violation
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT, VineReading

Function = Callable[[Array], Array]
"""A function of one input, given as a function of its normal score."""

_ROUNDING = 1e-9
"""A value that is computed without sampling may miss its range by this."""

_REACH = 8.0
"""Means under independence are integrated out to this score, a probability of 6e-16."""

_PANEL = 1 / 32
"""The width of that quadrature's panels, in scores."""

_SMALL = 0.1
_FINE = 0.005
"""A value under the first, with less noise than the second, is shown to three places."""


class ProductTerm(NamedTuple):
    """The term `coefficient * first(z[i]) * second(z[j])`, where `pair` is (i, j) and i < j."""

    pair: Pair
    first: Function
    second: Function
    coefficient: float = 1.0
    cuts: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())
    """For each function, the scores at which it jumps. The margin's own jumps need no mention."""


@dataclass(frozen=True)
class TailIndicator:
    """The function that is `height` where `sign` times the score passes `cut`, and else 0."""

    cut: float
    sign: int
    height: float

    def __call__(self, z: Array) -> Array:
        return self.height * (self.sign * z > self.cut)


def shown_in_range(name: str, value: float, noise: float, low: float, high: float) -> Shown:
    """Return a value of order 1 as a reading, given its noise and the range that was stated."""
    tolerance = AGREEMENT + noise
    is_at_limit = min(abs(value - low), abs(value - high)) <= tolerance
    is_met = low - tolerance <= value <= high + tolerance
    text = f"{name} {value:z.{3 if abs(value) < _SMALL and noise < _FINE else 2}f}"
    return Shown(text, value, is_met, is_at_limit and low < high)


@dataclass(frozen=True, eq=False)
class RangeForm(Form):
    """A number lies from `low` to `high`. Scale it to about 1, since tolerances are absolute."""

    low: float
    high: float

    @abstractmethod
    def value_under(self, law: VineReading) -> float: ...

    def distance(self, value: float) -> float:
        """Return how far a value lies outside the range."""
        return max(self.low - value, value - self.high, 0.0)

    def shown_as(self, name: str, value: float, noise: float) -> Shown:
        """Return a law's value as a reading, given how far noise may have moved it."""
        return shown_in_range(name, value, noise, self.low, self.high)

    def violation(self, law: VineReading) -> Violation | None:
        value = self.value_under(law)
        if self.low - AGREEMENT <= value <= self.high + AGREEMENT:
            return None
        if law.is_reference:
            sentence = f"The reference contradicts {self}: it gives {value:z.3g}."
        else:
            sentence = (
                f"{self} contradicts {law.name}, which gives {value:z.3g}. Remove the statement, "
                "or change the copula."
            )
        return Violation(self.distance(value), sentence)


@dataclass(frozen=True, eq=False)
class Moment(RangeForm):
    """The condition `low <= E[sum of the terms] <= high`, which is linear in the joint law."""

    title = "a moment"

    terms: tuple[ProductTerm, ...]
    is_correlation: bool = False
    """Whether it has one term, whose functions rise and have mean 0 and variance 1."""
    is_strictly_monotone: bool = False
    """Whether those tell all values apart, so that a correlation of 1 is perfect dependence."""

    @property
    def pairs(self) -> list[Pair]:
        return list(dict.fromkeys(term.pair for term in self.terms))

    def value_under(self, law: VineReading) -> float:
        sample = law.weighted_sample
        return float(np.average(self._total(sample.scores), weights=sample.weights))

    def shown_by(self, law: ObservedLaw) -> Shown:
        return self.shown_as("a value of", *law.mean(self._total(law.scores)))

    def _total(self, z: Array) -> Array:
        products = (
            term.coefficient * term.first(z[term.pair[0]]) * term.second(z[term.pair[1]])
            for term in self.terms
        )
        return sum(products, np.zeros(z.shape[1]))

    @property
    def excludes_independence(self) -> bool:
        value = 0.0
        for term in self.terms:
            z, weights = nodes(-_REACH, _REACH, np.concatenate(term.cuts), _PANEL)
            value += term.coefficient * float(weights @ term.first(z) * (weights @ term.second(z)))
        return self.distance(value) > AGREEMENT


@dataclass(frozen=True, eq=False)
class StatisticRange(RangeForm):
    """A range for any statistic of one pair's copula. A vine can be calibrated to this.

    All other analyses need its `reduction`.
    """

    title = "a statistic of a pair's copula"

    pair: Pair
    statistic: Statistic
    name: str = "The statistic"
    is_correlation: bool = False

    @property
    def pairs(self) -> list[Pair]:
        return [self.pair]

    @property
    def target(self) -> Target:
        return rising_target(self.statistic, self.low, self.high)

    def value_under(self, law: VineReading) -> float:
        return law.value(self.statistic, self.pair)

    def shown_by(self, law: ObservedLaw) -> Shown:
        if found := law.value(self.statistic, self.pair):
            return self.shown_as(self.name, *found)
        return Shown("too far out for a sample to show", None, None)

    @property
    def excludes_independence(self) -> bool:
        return self.distance(self.statistic.of(None)) > _ROUNDING


@dataclass(frozen=True, eq=False)
class Concordance(StatisticRange):
    """A range for Kendall's tau. It compares two rows, and so is quadratic in the joint law."""

    title = "a range for Kendall's tau"

    statistic: Kendall


@dataclass(frozen=True, eq=False)
class TailLimit(StatisticRange):
    """A range for a limit in the far tail, which constrains the law at no finite level."""

    title = "a limit in the far tail"
