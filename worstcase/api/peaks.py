"""`Peaks`: the independent events in a dated record, and how often they come."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from worstcase.core.diagnostics import Diagnostic, warn
from worstcase.core.errors import WorstCaseError, about, one_of, real_number
from worstcase.core.text import listed, number
from worstcase.files.cells import DAY
from worstcase.files.dated_record import DatedRecord, read_record
from worstcase.files.dates import ORDERS
from worstcase.files.digests import digests_of
from worstcase.files.options import Missing, TableOptions
from worstcase.files.table import source_name, with_table_name
from worstcase.knowledge.tables import TableWarning
from worstcase.margins.declustering import decluster, observed_time
from worstcase.margins.margin import Observations
from worstcase.margins.notes import join_notes

if TYPE_CHECKING:
    import pandas as pd

_YEAR = 365.25 * DAY

_NOTABLE_GAPS = 0.01
"""Gaps in a smaller share of the record move its rate by less than the rate's own noise."""

_LONG_EVENTS = 0.25
"""Events that fill more of the record are not rare, and their rate is too low by as much."""

_MOST_DATE_COLUMNS = 5


class Peaks(Mapping[str, Observations]):
    """The peaks over a threshold in a dated record: one row for each independent event.

    An event starts when any column passes its threshold, and lasts until none has for
    `separation_days`. Each column's peak is its largest value from half that time before the first
    exceedance to half that time after the last.

    `peaks["surge"]` goes to `laws.fit` or `laws.pareto_tail`. The whole goes to `copulas.fit` or
    `knowledge.from_observations`, and `events_per_year` to the quantity.

    Args:
        record: A CSV or xlsx file, a DataFrame, or a dict of columns, in any order of time.
        thresholds: By column, the value that a reading must lie above. Give one for a leading
            variable, or several for events in any of them.
        separation_days: The longest quiet spell within one event.
        date: The column of dates. Or a list: a date and a time; or a year, month, day and any hour
            and minute. Default: a DataFrame's index.
        columns: Further columns, which start no event but have a peak in each.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024 that leave it in doubt.
        years: The time that was observed. Default: that which readings of all the columns cover.
            Give it for a record that lists only events, or only their season.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a missing value, such as [-999, "Ice"], or a
            dict of such lists by column.

    Attributes:
        years: The time that was observed, in years of 365.25 days.
        events_per_year: The number of events over that.
        diagnostics: The warnings about the record. Results that use its columns carry them.
    """

    def __init__(
        self,
        record: Any,
        thresholds: Mapping[str, float],
        *,
        separation_days: float,
        date: str | Sequence[str] = (),
        columns: Sequence[str] = (),
        date_order: str | None = None,
        years: float | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        missing: Missing | None = None,
    ) -> None:
        levels = _read_thresholds(thresholds, columns)
        separation = round(DAY * real_number("separation_days", separation_days))
        if separation < 0:
            raise WorstCaseError(f"separation_days cannot be negative, as {separation_days:g} is.")
        order = None if date_order is None else one_of("date_order", date_order, ORDERS)
        options = TableOptions(sheet, decimal, missing)
        found = read_record(record, _read_date(date, levels), list(levels), order, options)
        source = source_name(record, "the record")
        events = decluster(found.seconds, found.values, np.array([*levels.values()]), separation)
        if not len(events.seconds):
            largest = listed([f"{x:g}" for x in np.nanmax(found.values, axis=1)])
            raise WorstCaseError(
                f"No row of {source} with all its values passes a threshold. The columns go up to "
                f"{largest}."
            )
        with about(source):
            self.years, notes = _years(found, separation, years)
        if events.left_out:
            sentence = (
                f"{events.left_out:,} of the events are left out, since another column was missing "
                "whenever they passed a threshold. If gauges fail in storms, tails are too light."
            )
            notes.append(Diagnostic("events_left_out", sentence, events=events.left_out))
        if (share := events.duration / (self.years * _YEAR)) > _LONG_EVENTS:
            sentence = (
                f"the events last for {min(share, 1):.0%} of the time, so many storms have merged "
                "into one. Raise the thresholds, or shorten separation_days."
            )
            notes.append(Diagnostic("events_merged", sentence, share=share))
        self.events_per_year = len(events.seconds) / self.years
        self.diagnostics = (*found.notes, *with_table_name(record, notes))
        self._seconds = events.seconds
        self._columns = {}
        for name, peaks in zip(levels, events.peaks, strict=True):
            column = Observations(peaks, f'the peaks of "{name}" in {source}')
            column.label += f", {number(self.events_per_year)} a year"
            column.events_per_year = self.events_per_year
            column.note = join_notes(self.diagnostics)
            column.files = digests_of(record)
            self._columns[name] = column
        warn(self.diagnostics, category=TableWarning)

    @property
    def table(self) -> pd.DataFrame:
        """Each column's peaks, by the time of the event's first exceedance."""
        import pandas as pd

        starts = pd.DatetimeIndex(self._seconds.round().astype("datetime64[s]"), name="start")
        return pd.DataFrame({name: one.in_order for name, one in self.items()}, starts)

    def __getitem__(self, name: str) -> Observations:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        count = len(self._seconds)
        return (
            f"Peaks of {listed(list(self))}: {count:,} event{'s' * (count > 1)} in "
            f"{number(self.years)} observed years, or {number(self.events_per_year)} a year"
        )


def _read_thresholds(thresholds: object, columns: Sequence[str]) -> dict[str, float]:
    """Return each column's threshold. That of a column which starts no event is infinite."""
    if not isinstance(thresholds, Mapping) or not thresholds:
        raise WorstCaseError(
            f"thresholds must give at least one column a number, by its name, not {thresholds!r}."
        )
    levels = {name: real_number(f'The threshold of "{name}"', x) for name, x in thresholds.items()}
    further = [columns] if isinstance(columns, str) else columns
    return levels | {name: np.inf for name in further if name not in levels}


def _read_date(date: str | Sequence[str], levels: Mapping[str, float]) -> list[str]:
    names: list[Any] = list(date) if isinstance(date, list | tuple) else [date]
    is_whole = len(names) <= _MOST_DATE_COLUMNS and len({*names} - {*levels}) == len(names)
    if not is_whole or not all(isinstance(name, str) for name in names):
        raise WorstCaseError(
            f"date must name up to {_MOST_DATE_COLUMNS} columns that hold no values, not {date!r}."
        )
    return names


def _years(
    record: DatedRecord, separation: float, stated: float | None
) -> tuple[float, list[Diagnostic]]:
    """Return the years that were observed, and a warning if gaps were left out of them."""
    if stated is not None:
        if (years := real_number("years", stated)) <= 0:
            raise WorstCaseError(f"years must be above 0, not {years:g}.")
        return years, []
    covered, gaps, step = observed_time(record.seconds[~np.isnan(record.values).any(axis=0)])
    if separation < round(step):
        raise WorstCaseError(
            f"its readings are {number(step / DAY, 3)} days apart, so with a shorter "
            "separation_days each would be an event of its own."
        )
    span = np.ptp(record.seconds) + step
    if gaps <= _NOTABLE_GAPS * span:
        return covered / _YEAR, []
    sentence = (
        f"gaps and missing values leave {number(covered / _YEAR, 3)} observed years of "
        f"{number(span / _YEAR, 3)}. The events per year take the gaps to be like the rest. "
        "If they are a quiet season, give years."
    )
    note = Diagnostic("record_has_gaps", sentence, observed=covered / _YEAR, span=span / _YEAR)
    return covered / _YEAR, [note]
