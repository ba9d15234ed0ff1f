"""The statement that a measure of a pair's dependence lies in a range."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

from vines import Copula, Pair
from vines.measures import Statistic
from vines.spans import GAUSSIAN
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import StatisticRange, between
from worstcase.knowledge.measures import NO_LAW, OVERSHOOT, JointTail, Measure
from worstcase.knowledge.measures.base import common_origin, offering_repair
from worstcase.knowledge.records import Known, KnownTail, Repair
from worstcase.knowledge.statement import PairStatement, names_a_group
from worstcase.margins.inputs import Inputs

_TIES_ARE_KEPT = Diagnostic(
    "rank_correlation_with_ties",
    "Some inputs, or their observations, have tied values. Their rank correlations are met as a "
    "tied sample would show them, so the copula's own differ.",
)


class MeasureRange(PairStatement):
    """All that is stated of one measure of one pair.

    Attributes:
        measure: The range that its entries have in common, for a reader.
        ranges: What a copula must meet. Entries whose data have different ties are of different
            statistics, and a repaired entry may have more room than `measure` shows.
    """

    key = "measure"

    def __init__(
        self,
        pair: Pair,
        names: tuple[str, str],
        entries: Sequence[Measure],
        measure: Measure,
        ranges: Mapping[Statistic, Measure],
        notes: Sequence[Diagnostic],
    ) -> None:
        super().__init__(pair, names, entries)
        self.measure = measure
        self.ranges = ranges
        self.notes = tuple(notes)
        self.source_notes = tuple(note for entry in entries for note in entry.source.notes)
        self.files = tuple(file for entry in entries for file in entry.source.files)
        self.origin = common_origin(entries)
        self.is_repaired = any(entry.source.stated is not None for entry in entries)

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        return isinstance(entry, Measure) and not (names_a_group(key) or isinstance(key, str))

    @classmethod
    def read(cls, key: Any, entry: Measure, inputs: Inputs) -> MeasureRange:
        pair = inputs.read_pair(key)
        names = inputs.named(pair)
        if tuple(key) != names:
            entry = entry.flipped()
        statistic = entry.statistic(names, [inputs.margins[k] for k in pair])
        with offering_repair(entry.source.is_repairable):
            entry.check_attainable(statistic, between(names))
        notes = entry.remarks(statistic, names)
        if entry.untied and statistic != entry.untied:
            if too_strong := _too_strong_for_ties(entry, statistic, names):
                statistic = entry.untied
            notes.append(too_strong or _TIES_ARE_KEPT)
        allowed = entry
        if (reachable := entry.source.reachable) is not None:
            allowed = entry.with_range(min(entry.low, reachable), max(entry.high, reachable))
        return cls(pair, names, [entry], entry, {statistic: allowed}, notes)

    @property
    def subject(self) -> Hashable:
        return self.pair, self.measure.label

    @property
    def has_ties(self) -> bool:
        """Whether it is a rank measure of tied values, and so not the copula's own."""
        untied = self.measure.untied
        return untied is not None and any(statistic != untied for statistic in self.ranges)

    def merged(self, later: MeasureRange) -> MeasureRange:
        measure = self._intersection(self.measure, later.measure)
        ranges = dict(self.ranges)
        for statistic, allowed in later.ranges.items():
            ranges[statistic] = self._intersection(ranges.get(statistic, allowed), allowed)
        entries = self.entries + later.entries
        notes = self.notes + later.notes
        return MeasureRange(self.pair, self.names, entries, measure, ranges, notes)

    def narrowed_to(self, copula: Copula | None) -> Measure:
        """Return the value in the range that is nearest to this copula's, to two places."""
        statistic, allowed = next(iter(self.ranges.items()))
        value = round(statistic.of(copula), 2)
        narrowed = allowed.with_range(min(max(value, allowed.low), allowed.high))
        narrowed.source = self.entries[0].source
        return narrowed

    def reduce(self) -> Iterator[StatisticRange]:
        for statistic, allowed in self.ranges.items():
            label = f"{allowed} {self.between}"
            yield StatisticRange(
                label,
                allowed.low,
                allowed.high,
                self.pair,
                statistic,
                allowed.title,
                allowed.is_correlation,
                reduction=allowed.reduction(statistic, self.pair, label),
            )

    def record(self) -> Known:
        measure = self.measure
        if isinstance(measure, JointTail):  # a pair may have several, so they are kept in a list
            tail = KnownTail(measure.low, measure.high, measure.level, measure.corner)
            return Known(self.names, {}, (), joint_tails=(tail,))
        repairs = tuple(
            Repair(entry.key, entry.source.stated, (entry.low + entry.high) / 2)
            for entry in self.entries
            if entry.source.stated is not None
        )
        return Known(self.names, {measure.key: (measure.low, measure.high)}, (), repairs=repairs)

    def __str__(self) -> str:
        return f"{self.measure} {self.between}"

    def _intersection(self, earlier: Measure, later: Measure) -> Measure:
        low = max(earlier.low, later.low)
        high = min(earlier.high, later.high)
        if low > high:
            raise WorstCaseError(f"{earlier} and {later} are both stated {self.between}. {NO_LAW}.")
        return later.with_range(low, high)


def _too_strong_for_ties(
    stated: Measure, statistic: Statistic, names: tuple[str, str]
) -> Diagnostic | None:
    """Return a warning if no tied sample could show the value. It must be the copula's, then."""
    low, high = (statistic.of(GAUSSIAN.at(sign)) for sign in (-1, 1))
    if stated.high >= low - OVERSHOOT and stated.low <= high + OVERSHOOT:
        return None
    return Diagnostic(
        "rank_correlation_beyond_ties",
        f"{stated} {between(names)} is more than their tied values can show: the attainable "
        f"range is [{low:.3g}, {high:.3g}]. It is taken as that of the copula instead.",
        pair=names,
        measure=stated.key,
        attainable=(low, high),
    )
