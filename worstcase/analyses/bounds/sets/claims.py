"""Cuts the inputs into the fewest buckets that the statements on sets and pairs treat alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vines import Array
from vines.measures import Kendall
from vines.variates import Ties, Variate
from worstcase.analyses.bounds.linear.constraints import (
    MomentConstraint,
    PairConstraint,
    TauConstraint,
)
from worstcase.analyses.bounds.lowering import pair_reduction
from worstcase.analyses.bounds.sets.terms import (
    COMPARED_SCORES,
    FEWER_LAWS,
    Catalogue,
    StandardLaws,
    TooManyBuckets,
    grouped,
)
from worstcase.knowledge.forms import Concordance, Function, Moment, SetRange
from worstcase.margins.inputs import Inputs

MOST_BUCKETS = 200
"""The work grows with the square of the buckets. This many take about a minute."""

_MOST_ENTRIES = 2**22
"""The statements on pairs are compared in a table of at most this many entries."""

_TOO_MANY = (
    f"the inputs fall into over {MOST_BUCKETS} buckets of alike ones. Inputs are alike if the same "
    "is stated of them, and for Pearson or for tied values, if their laws differ only in location "
    f"and scale. {FEWER_LAWS}"
)


class StatedVariate(NamedTuple):
    """A function of an input's score, of which a statement speaks."""

    function: Function
    jumps: tuple[float, ...]
    is_standard: bool
    """Whether it rises, and has mean 0 and variance 1."""
    ties: Ties | None = None
    """For Kendall's tau, the input's ties. The function is then its rank."""


class Claim(NamedTuple):
    """A range for each pair within `first`, or across it and `second`.

    Each of those has a row of places, and a row with the numbers of their variates.
    """

    first: Array
    second: Array | None
    low: float
    high: float
    label: str


class Claims:
    """The statements on the inputs at `places`. Its own places count along those.

    Attributes:
        variates: The distinct functions of which they speak.
        claims: The statements. Of those on pairs, one stands for all that join two buckets.
        labels: For each input, a number that it shares with the others in its bucket.
    """

    def __init__(
        self,
        sets: Sequence[SetRange],
        pairs: Sequence[PairConstraint],
        inputs: Inputs,
        places: Array,
        laws: StandardLaws,
    ) -> None:
        self._inputs = inputs
        self._places = places
        self._law_of = laws.law_of
        self._local = np.full(len(inputs), -1)
        self._local[places] = np.arange(len(places))
        self._catalogue = Catalogue()
        self._numbers: dict[object, int] = {}
        self.variates = list[StatedVariate]()
        self.labels = np.zeros(len(places), dtype=int)
        self.claims = [self._of_set(one) for one in sets if self._local[one.first[0]] >= 0]
        for claim in self.claims:
            for side in (claim.first, claim.second):
                if side is not None:
                    self.split(*side)
        if inside := [one for one in pairs if self._local[one.pair[0]] >= 0]:
            self.claims += self._of_pairs(inside)

    def split(self, places: Array, numbers: Array) -> None:
        """Part these inputs from all others, and from each other where their `numbers` differ."""
        keys = self.labels[places] * (numbers.max() + 1) + numbers
        self.labels[places] = self.labels.max() + 1 + np.unique(keys, return_inverse=True)[1]

    def buckets(self) -> list[Array]:
        if len(members := grouped(self.labels)) > MOST_BUCKETS:
            raise TooManyBuckets(_TOO_MANY)
        return members

    def _of_set(self, form: SetRange) -> Claim:
        sides = [self._local[list(side)] for side in (form.first, form.second) if side]
        groups = [grouped(self._law_of[side]) for side in sides]
        reductions = [
            [self._reduction(form, side[alike[0]]) for alike in own]
            for side, own in zip(sides, groups, strict=True)
        ]
        is_tau = any(isinstance(one, TauConstraint) for own in reductions for one in own)
        rows = []
        for end, side in enumerate(sides):
            numbers = np.empty(len(side), dtype=int)
            for alike, reduction in zip(groups[end], reductions[end], strict=True):
                if is_tau:
                    reduction = self._as_tau(form, side[alike[0]])
                numbers[alike] = self._number(reduction, end)
            rows.append(np.array([side, numbers]))
        return Claim(rows[0], rows[1] if form.second else None, form.low, form.high, form.label)

    def _reduction(self, form: SetRange, local: int) -> PairConstraint:
        """Return the statement for the input and a copy of it, which shows its variates."""
        k = int(self._places[local])
        reduction = pair_reduction(form, self._inputs, (k, k))
        if isinstance(reduction, Moment):
            return MomentConstraint.of(reduction)
        assert isinstance(reduction, Concordance)
        return self._as_tau(form, local)

    def _as_tau(self, form: SetRange, local: int) -> TauConstraint:
        k = int(self._places[local])
        statistic = form.statistic(self._inputs, (k, k))
        assert isinstance(statistic, Kendall)
        return TauConstraint((k, k), form.low, form.high, form.label, statistic)

    def _number(self, constraint: PairConstraint, end: int) -> int:
        """Return the number of the variate that the constraint has at this end of its pair."""
        function = constraint.factors[end]
        key = function, type(constraint)
        if key not in self._numbers:
            jumps = tuple(function.jumps.tolist()) if isinstance(function, Variate) else ()
            if isinstance(constraint, TauConstraint):
                variate = StatedVariate(function, jumps, True, constraint.statistic[end])
            else:
                assert isinstance(constraint, MomentConstraint)
                jumps += constraint.jumps[end]
                variate = StatedVariate(function, jumps, constraint.is_correlation)
            weightiest = np.clip(jumps[:1] or 0, *COMPARED_SCORES[[0, -1]])
            signature = np.r_[function(COMPARED_SCORES), weightiest, variate.ties is None]
            self._numbers[key] = self._catalogue.number(signature)
            if len(self._catalogue) > len(self.variates):
                self.variates.append(variate)
        return self._numbers[key]

    def _of_pairs(self, constraints: Sequence[PairConstraint]) -> Iterator[Claim]:
        """Split the buckets by the statements on pairs, and yield one for each two buckets."""
        stated: dict[tuple[int, int], list[tuple[int, int, float, float]]] = {}
        claims = []
        for one in constraints:
            a, b = self._local[list(one.pair)].tolist()
            first = self._number(one, 0)
            second = self._number(one, 1)
            stated.setdefault((a, b), []).append((first, second, one.low, one.high))
            stated.setdefault((b, a), []).append((second, first, one.low, one.high))
            claims.append((a, b, first, second, one))
        named = np.unique(list(stated))
        if len(named) ** 2 > _MOST_ENTRIES:
            raise TooManyBuckets(
                f"statements on pairs name {len(named):,} inputs. Name sets instead"
            )
        codes: dict[object, int] = {(): 0}
        table = np.zeros((len(named), len(named)), dtype=int)
        rows, columns = np.searchsorted(named, list(stated)).T
        table[rows, columns] = [
            codes.setdefault(tuple(sorted(own)), len(codes)) for own in stated.values()
        ]
        self.split(named, _twins(table))
        members = dict(zip(np.unique(self.labels).tolist(), grouped(self.labels), strict=True))
        seen = set[object]()
        for a, b, first, second, one in claims:
            key = self.labels[a], self.labels[b], first, second, one.low, one.high
            if key not in seen:
                seen.add(key)
                sides = [
                    np.array([members[label], np.full(len(members[label]), number)])
                    for label, number in ((key[0], first), (key[1], second))
                ]
                other = None if key[0] == key[1] else sides[1]
                yield Claim(sides[0], other, one.low, one.high, one.label)


def _twins(table: Array) -> Array:
    """Number the rows, so that two share a number if swapping them leaves the table as it is."""
    leaders = list[int]()
    numbers = np.empty(len(table), dtype=int)
    for k, row in enumerate(table):
        differs = table[leaders] != row
        differs[:, k] = table[leaders, k] != row[leaders]
        differs[np.arange(len(leaders)), leaders] = False
        alike = np.flatnonzero(~differs.any(axis=1))
        numbers[k] = alike[0] if len(alike) else len(leaders)
        if not len(alike):
            leaders.append(k)
        if len(leaders) > MOST_BUCKETS:
            raise TooManyBuckets(_TOO_MANY)
    return numbers
