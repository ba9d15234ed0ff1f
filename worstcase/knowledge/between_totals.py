"""A statement that relates totals to each other or to inputs, as one relates inputs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from typing import Any

from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.knowledge.forms.moments import shown_in_range
from worstcase.knowledge.forms.totals import TotalsRelation
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.measures import Pearson
from worstcase.knowledge.measures.pearson import variance_reach
from worstcase.knowledge.readings import ObservedLaw, Reading, Shown
from worstcase.knowledge.records import KnownOfTotals
from worstcase.knowledge.statement import PairStatement, Statement
from worstcase.margins.inputs import Inputs


class BetweenTotals(Statement):
    """A statement whose key names a total.

    Attributes:
        inner: The same statement on `Inputs.with_totals_as_inputs`.
        totals: What it relates, with a lone input as a total of one member.
    """

    key = "totals"

    def __init__(self, inner: Statement, entry: Any, inputs: Inputs) -> None:
        self.inner = inner
        self.totals = tuple(_total_at(k, inputs) for k in inner.inputs)
        self.inputs = tuple(sorted({k for total in self.totals for k in total.members}))
        self.source_notes = inner.source_notes
        self.notes = inner.notes
        self.is_repaired = inner.is_repaired
        self.files = inner.files
        self.origin = inner.origin
        self._entries = inner.entries if isinstance(inner, PairStatement) else (entry,)
        self._all = inputs
        if self._pearson:
            self._check_variances()

    @property
    def subject(self) -> Hashable:
        return self.key, self.inner.subject

    def merged(self, later: BetweenTotals) -> BetweenTotals:
        return BetweenTotals(self.inner.merged(later.inner), None, self._all)

    def reduce(self) -> Iterator[TotalsRelation]:
        is_free = not any(form.excludes_independence for form in self.inner.forms)
        for entry in self._entries:
            yield TotalsRelation(str(self), self.totals, entry, self.shown_by, is_free)

    def record(self) -> KnownOfTotals:
        relation: Any = self.inner.record()
        return KnownOfTotals(tuple(total.name for total in self.totals), relation)

    @property
    def claim(self) -> str:
        return self.inner.claim

    def shown_by(self, law: ObservedLaw) -> Shown:
        if not (stated := self._pearson):
            return self.inner.shown_by(law.with_totals_as_inputs)
        deviations = (one - law.shares @ one for one in (t.of(law.values) for t in self.totals))
        scaled = [one / (abs(one).max() or 1.0) for one in deviations]
        if not all(one.any() for one in scaled):
            return Shown("a total that does not vary", None, None)
        x, y = (one / math.sqrt(law.shares @ one**2) for one in scaled)
        value = float(law.shares @ (x * y))
        noise = law.mean(x * y - value * (x * x + y * y) / 2)[1]
        return shown_in_range(stated.title, value, noise, stated.low, stated.high)

    def reading(self, law: ObservedLaw) -> Reading:
        names = tuple(total.name for total in self.totals)
        return Reading(names, self.claim, *self.shown_by(law), self.origin)

    def __str__(self) -> str:
        return str(self.inner)

    @property
    def _pearson(self) -> Pearson | None:
        """The measure, if it is the one that depends on more than the totals' ranks."""
        measure = self.inner.measure if isinstance(self.inner, MeasureRange) else None
        return measure if isinstance(measure, Pearson) else None

    def _check_variances(self) -> None:
        terms = (one for t in self.totals for one in zip(t.members, t.weights, strict=True))
        by_margin = {self._all.margins[k]: k for k, weight in terms if weight}
        for margin, k in by_margin.items():
            if margin.is_random and None in (variance_reach(margin, sign) for sign in (-1, 1)):
                raise WorstCaseError(
                    f'The tail of input "{self._all.names[k]}" is too heavy for {self} to be '
                    "computed, or to exist. Use Tau or Spearman."
                )


def names_a_total(key: object, inputs: Inputs) -> bool:
    """Tell whether a key of `known` is a pair or a group of names, one of which is a total's."""
    is_flat = isinstance(key, tuple) and all(isinstance(name, str) for name in key)
    return is_flat and any(total.name in key for total in inputs.totals)  # type: ignore[operator]


def _total_at(place: int, inputs: Inputs) -> Total:
    if place < len(inputs):
        return Total(inputs.names[place], (place,), (1.0,))
    return inputs.totals[place - len(inputs)]
