"""The statement that a total's standard deviation lies in a range."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from worstcase.core.errors import WorstCaseError, real_number, suggestion
from worstcase.core.text import number
from worstcase.core.totals import Total
from worstcase.knowledge.forms.totals import TotalSdRange
from worstcase.knowledge.measures import NO_LAW
from worstcase.knowledge.measures.pearson import variance_reach
from worstcase.knowledge.readings import ObservedLaw, Reading
from worstcase.knowledge.records import KnownSd
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs

_SCORE_STEP = 1 / 512
"""Margins are read in these steps. A jump at a score of 4 then moves an sd by 0.2% at most."""

_QUADRATURE_ERROR = 0.003
"""The share by which a stated range may miss what those steps show to be attainable."""


class Sd:
    """The standard deviation of a total, in its own units: `known={"market": Sd(10, 14)}`.

    Args:
        low: Its value, or the lower end of its range.
        high: The upper end of its range. Default: the same as `low`.
    """

    def __init__(self, low: float, high: float | None = None) -> None:
        if isinstance(low, tuple | list):
            raise WorstCaseError("Write a range as Sd(low, high).")
        self.low = real_number("A standard deviation", low)
        self.high = self.low if high is None else real_number("A standard deviation", high)
        if not 0 <= self.low <= self.high:
            raise WorstCaseError(
                f"{self!r} is not possible: it cannot be negative, and the lower end comes first."
            )

    def __repr__(self) -> str:
        return f"Sd({', '.join(map(repr, dict.fromkeys((self.low, self.high))))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sd) and (self.low, self.high) == (other.low, other.high)

    def __hash__(self) -> int:
        return hash((self.low, self.high))


class SdsOfTotal(NamedTuple):
    """What the margins alone say of a total's standard deviation."""

    least: float
    """No law gives less: the largest term's, less those of all the others."""
    independent: float
    comonotone: float


class TotalSd(Statement):
    """All that is stated of one total's standard deviation."""

    key = "sd"

    def __init__(self, total: Total, low: float, high: float, sds: SdsOfTotal) -> None:
        self.inputs = total.members
        self.total = total
        self.low = low
        self.high = high
        self._sds = sds

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        return isinstance(entry, Sd)

    @classmethod
    def read(cls, key: Any, entry: Sd, inputs: Inputs) -> TotalSd:
        totals = {total.name: total for total in inputs.totals}
        if key in inputs.places:
            raise WorstCaseError(
                f'"{key}" is an input, so its law fixes its standard deviation. Sd is for a total.'
            )
        if key not in totals:
            advice = suggestion(key, totals) if totals else "Define it in totals."
            raise WorstCaseError(f"Sd needs the name of a total, and {key!r} is none. {advice}")
        sds = sds_of(totals[key], inputs)
        statement = cls(totals[key], entry.low, entry.high, sds)
        slack = _QUADRATURE_ERROR * sds.comonotone
        if entry.low > sds.comonotone + slack or entry.high < sds.least - slack:
            raise WorstCaseError(
                f"These margins cannot give {statement}: it is at least {number(sds.least, 4)} and "
                f"at most {number(sds.comonotone, 4)}. {NO_LAW}."
            )
        return statement

    @property
    def subject(self) -> Hashable:
        return self.total.name, self.key

    def merged(self, later: TotalSd) -> TotalSd:
        low = max(self.low, later.low)
        high = min(self.high, later.high)
        if low > high:
            raise WorstCaseError(f"These cannot both hold: {self}; {later}. {NO_LAW}.")
        return TotalSd(self.total, low, high, self._sds)

    def reduce(self) -> Iterator[TotalSdRange]:
        sd = self._sds.independent
        is_free = (
            self.low <= sd * (1 + _QUADRATURE_ERROR) and sd * (1 - _QUADRATURE_ERROR) <= self.high
        )
        yield TotalSdRange(str(self), self.low, self.high, self.total, is_free)

    def record(self) -> KnownSd:
        return KnownSd(self.total.name, self.low, self.high)

    @property
    def claim(self) -> str:
        return str(self.record())

    def reading(self, law: ObservedLaw) -> Reading:
        return Reading((self.total.name,), self.claim, *self.shown_by(law), self.origin)

    def __str__(self) -> str:
        return f'{self.claim} for "{self.total.name}"'


def sds_of(total: Total, inputs: Inputs) -> SdsOfTotal:
    """Return the total's standard deviations. Each distinct margin is read once."""
    weights: dict[int, list[float]] = {}
    leader: dict[int, int] = {}
    for k, weight in zip(total.members, total.weights, strict=True):
        if weight and inputs.margins[k].is_random:
            weights.setdefault(leader.setdefault(id(inputs.margins[k]), k), []).append(weight)
    if not weights:
        raise WorstCaseError(f'The total "{total.name}" is a constant, so it has no spread.')
    reaches = {k: _reaches(k, total, inputs) for k in weights}
    furthest = max(map(max, reaches.values()))
    edges = np.arange(0, furthest + _SCORE_STEP, _SCORE_STEP)
    half = -np.diff(ndtr(-edges))
    probabilities = np.r_[half[::-1], half]
    middles = edges[1:] - _SCORE_STEP / 2
    z = np.r_[-middles[::-1], middles]
    together = np.zeros(len(z))
    terms = []
    for k, own in weights.items():
        x = inputs.margins[k](z.clip(-reaches[k][0], reaches[k][1]))
        x = x - probabilities @ x / probabilities.sum()
        signed = np.array(own)
        together += signed[signed > 0].sum() * x + signed[signed < 0].sum() * x[::-1]
        terms.append(np.abs(signed) * math.sqrt(probabilities @ x**2))
    sds = np.concatenate(terms)
    least = max(float(2 * sds.max() - sds.sum()), 0.0)
    return SdsOfTotal(least, math.sqrt(sds @ sds), math.sqrt(probabilities @ together**2))


def _reaches(k: int, total: Total, inputs: Inputs) -> tuple[float, float]:
    low, high = (variance_reach(inputs.margins[k], sign) for sign in (-1, 1))
    if low is None or high is None:
        raise WorstCaseError(
            f'The tail of input "{inputs.names[k]}" is too heavy for the standard deviation of '
            f'"{total.name}" to be computed, or to exist.'
        )
    return low, high
