"""The statement of one measure for every pair within a set of inputs, or across two sets."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Any

from vines import Pair
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted_few, suggestion
from worstcase.knowledge.forms.sets import SetRange, evenly, pairs_of
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.measures import NO_LAW, OVERSHOOT, Measure
from worstcase.knowledge.records import KnownSet
from worstcase.knowledge.statement import Statement, names_a_group
from worstcase.margins.inputs import Inputs

Places = tuple[int, ...]

_MOST_CHECKED_LAWS = 6
"""The range is checked as attainable for the pairs of this many distinct margins from each set."""


class SetMeasure(Statement):
    """Every pair within `first`, or across `first` and `second`, has the `measure`.

    Attributes:
        first: The places of a set's inputs, in rising order.
        second: Those of a set that shares none of them, or None.
    """

    key = "set"

    def __init__(
        self, first: Places, second: Places | None, measure: Measure, inputs: Inputs
    ) -> None:
        self.first = first
        self.second = second
        self.measure = measure
        self.inputs = (*first, *(second or ()))
        self.source_notes = measure.source.notes
        self.files = measure.source.files
        self.origin = measure.source.origin
        self._all = inputs
        checked = [self._of_pair(pair) for pair in self._distinct_pairs()]
        self.notes = tuple(_first_of_each_code([note for one in checked for note in one.notes]))
        is_free = not any(form.excludes_independence for one in checked for form in one.forms)
        self.form = SetRange(str(self), measure.low, measure.high, first, second, measure, is_free)

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        is_of_sets = isinstance(key, str) or names_a_group(key) or names_two_sets(key)
        return isinstance(entry, Measure) and is_of_sets

    @classmethod
    def read(cls, key: Any, entry: Measure, inputs: Inputs) -> SetMeasure:
        second: Places | None = None
        if names_two_sets(key):
            first, second = (_read_set(side, inputs) for side in key)
        elif isinstance(key, str):
            first = _random_members(key, entry, inputs)
        else:
            first = _read_set(key, inputs)
        if second == first:
            second = None
        if second is None:
            _check_within(first, entry, inputs)
        elif shared := sorted(set(first) & set(second)):
            raise WorstCaseError(
                f"The two sets for {entry} share {_named(shared, inputs)}. They must be apart; "
                "state the pairs within a set by naming that set alone."
            )
        elif second < first:
            return cls(second, first, entry.flipped(), inputs)
        return cls(first, second, entry, inputs)

    @property
    def subject(self) -> Hashable:
        return self.first, self.second, self.measure.label

    def merged(self, later: SetMeasure) -> SetMeasure:
        low = max(self.measure.low, later.measure.low)
        high = min(self.measure.high, later.measure.high)
        if low > high:
            raise WorstCaseError(f"These cannot both hold: {self}; {later}. {NO_LAW}.")
        measure = self.measure.with_range(low, high)
        measure.source = later.measure.source
        return SetMeasure(self.first, self.second, measure, self._all)

    def restricted_to(self, block: Collection[int]) -> SetMeasure | None:
        """Return what it says of the pairs inside `block`, if it has any there."""
        first = tuple(k for k in self.first if k in block)
        second = None if self.second is None else tuple(k for k in self.second if k in block)
        if not next(pairs_of(first[:2], second and second[:1]), None):
            return None
        return SetMeasure(first, second, self.measure, self._all)

    def pair_statements(self) -> Iterator[MeasureRange]:
        """Yield the same as a statement for each pair. They have this one as their origin."""
        measure = self.measure.with_range(self.measure.low, self.measure.high)
        measure.source = self.measure.source._replace(origin=self.origin or str(self))
        for pair in pairs_of(self.first, self.second):
            yield MeasureRange.read(self._all.named(pair), measure, self._all)

    def reduce(self) -> Iterator[SetRange]:
        yield self.form

    def record(self) -> KnownSet:
        first, second = (
            tuple(self._all.names[k] for k in side or ()) for side in (self.first, self.second)
        )
        measure = self.measure
        return KnownSet(first, second, measure.key, measure.low, measure.high, measure.keywords)

    @property
    def claim(self) -> str:
        return str(self.record())

    def __str__(self) -> str:
        first = self._label(self.first)
        where = f"across {first} and {self._label(self.second)}" if self.second else f"in {first}"
        return f"{self.measure} for every pair {where}"

    def _label(self, places: Places) -> str:
        totals = (one for one in self._all.totals if one.members == places)
        if total := next(totals, None):
            return f'"{total.name}"'
        return f"[{_named(places, self._all)}]"

    def _of_pair(self, pair: Pair) -> MeasureRange:
        return MeasureRange.read(self._all.named(pair), self.measure, self._all)

    def _distinct_pairs(self) -> Iterator[Pair]:
        """Yield one pair for each two of a few distinct margins."""
        first = self._by_margin(self.first)
        if self.second:
            yield from ((a[0], b[0]) for a, b in product(first, self._by_margin(self.second)))
            return
        for a, b in combinations_with_replacement(first, 2):
            if a[0] != b[-1]:
                yield a[0], b[-1]

    def _by_margin(self, places: Places) -> list[list[int]]:
        alike: dict[int, list[int]] = {}
        for k in places:
            alike.setdefault(id(self._all.margins[k]), []).append(k)
        groups = list(alike.values())
        return [groups[k] for k in evenly(range(len(groups)), _MOST_CHECKED_LAWS)]


def names_two_sets(key: object) -> bool:
    """Tell whether a key of `known` is two sets of names, or a set and a name."""
    return isinstance(key, tuple) and len(key) == 2 and any(isinstance(one, tuple) for one in key)


def _random_members(name: str, measure: Measure, inputs: Inputs) -> Places:
    totals = {total.name: total for total in inputs.totals}
    if name not in totals:
        advice = f" {suggestion(name, totals)}" if totals else ""
        raise WorstCaseError(
            f'{measure} needs a pair, a set of inputs or the name of a total, and "{name}" is none '
            f"of these.{advice}"
        )
    return tuple(k for k in totals[name].members if inputs.margins[k].is_random)


def _read_set(names: Any, inputs: Inputs) -> Places:
    names = names if isinstance(names, tuple) else (names,)
    if not names:
        raise WorstCaseError("A set in known is empty. Name its inputs.")
    places = set[int]()
    for name in names:
        if any(total.name == name for total in inputs.totals):
            raise WorstCaseError(
                f'A set in known names the total "{name}". List inputs for a measure of every '
                "pair, or name just two totals for a measure between them."
            )
        if name not in inputs.places:
            raise WorstCaseError(
                f'"{name}" in a set in known is not an input. {suggestion(name, inputs.names)}'
            )
        if (k := inputs.places[name]) in places:
            raise WorstCaseError(f'A set in known names "{name}" more than once.')
        if not inputs.margins[k].is_random:
            raise WorstCaseError(
                f'"{name}" in a set in known is a constant, so it depends on nothing.'
            )
        places.add(k)
    return tuple(sorted(places))


def _check_within(places: Places, measure: Measure, inputs: Inputs) -> None:
    where = f"[{_named(places, inputs)}]"
    if len(places) < 2:
        raise WorstCaseError(f"The set {where} has one input, and so no pair for {measure}.")
    if measure != measure.flipped():
        raise WorstCaseError(
            f"{measure} tells the two inputs of a pair apart, so it cannot hold for every pair in "
            f"{where}. State it across two sets."
        )
    least = -1 / (len(places) - 1)
    if measure.is_correlation and measure.high < least * (1 + OVERSHOOT):
        raise WorstCaseError(
            f"{measure} cannot hold for every pair in {where}: among {len(places):,} inputs, a "
            f"common correlation is at least {least:.3g}. {NO_LAW}."
        )


def _named(places: Sequence[int], inputs: Inputs) -> str:
    return quoted_few([inputs.names[k] for k in places])


def _first_of_each_code(notes: Sequence[Diagnostic]) -> Iterator[Diagnostic]:
    yield from {note.code: note for note in reversed(notes)}.values()
