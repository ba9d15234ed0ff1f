"""A record of dated readings, from a file, a DataFrame or a dict."""

from collections.abc import Callable, Sequence
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, quoted
from worstcase.files.cells import Cell
from worstcase.files.dates import joined_date, read_dates
from worstcase.files.options import TableOptions
from worstcase.files.raw_table import MAX_MEGABYTES, as_cell, read_raw_table
from worstcase.files.table import columns_of, numbers_in, with_table_name
from worstcase.files.text import read_bytes


class DatedRecord(NamedTuple):
    """Readings in the order of time, with no time twice."""

    seconds: Array
    values: Array
    """A row for each column that was read, with NaN for a missing value."""
    notes: list[Diagnostic]


def read_record(
    table: Any, date: Sequence[str], names: Sequence[str], order: str | None, options: TableOptions
) -> DatedRecord:
    """Return the columns `names`, by the time in the columns `date`. Rows with no number go."""
    read = _from_file if isinstance(table, str | PathLike) else _from_frame
    seconds, values, notes = read(table, date, names, order, options)
    by_time = np.argsort(seconds, kind="stable")
    times, starts, counts = np.unique(seconds[by_time], return_index=True, return_counts=True)
    if repeats := len(seconds) - len(times):
        first = str(np.datetime64(int(times[np.argmax(counts > 1)]), "s")).replace("T", " ")
        sentence = (
            f"{repeats:,} of the {len(seconds):,} rows repeat a time, the first at {first}. Each "
            "time counts once, with each column's largest value."
        )
        note = Diagnostic("repeated_dates", sentence, rows=repeats, first=first)
        notes = [*notes, *with_table_name(table, [note])]
    return DatedRecord(times, np.fmax.reduceat(values[:, by_time], starts, axis=1), notes)


def _from_file(
    path: Any, date: Sequence[str], names: Sequence[str], order: str | None, options: TableOptions
) -> tuple[Array, Array, list[Diagnostic]]:
    content = read_bytes(path, "a table", MAX_MEGABYTES)
    with about(fspath(path)):
        wanted = [*date, *names]
        grid = read_raw_table(content, wanted, len(wanted), options.sheet)
        grid.check_widths()
        places = grid.columns(wanted)
        found, rows = numbers_in(path, grid, {name: places[name] for name in names}, options)
        values = np.array([found.numbers(name) for name in names])
        filled = _filled_rows(values, names)
        parts = [[rows[k].at(places[name]) for k in filled] for name in date]
        seconds = _seconds(parts, order, lambda k: grid.where(rows[filled[k]], places[date[0]]))
    return seconds, values[:, filled], found.notes


def _from_frame(
    table: Any, date: Sequence[str], names: Sequence[str], order: str | None, options: TableOptions
) -> tuple[Array, Array, list[Diagnostic]]:
    import pandas as pd

    table = table.to_frame() if isinstance(table, pd.Series) else table
    values, notes = columns_of(table, names, options)
    filled = _filled_rows(values, names)
    try:
        is_index = not date or (len(date) == 1 and date[0] not in table)
        if is_index and date and table.index.name != date[0]:
            raise KeyError
        columns = [pd.Index(table.index)] if is_index else [pd.Index(table[name]) for name in date]
        if {len(column) for column in columns} != {values.shape[1]}:
            raise ValueError
    except (AttributeError, LookupError, TypeError, ValueError):
        raise WorstCaseError(
            f"The record needs a date for each row, in {quoted(date) or 'its index'}."
        ) from None
    first = columns[0][filled]
    if len(columns) == 1 and isinstance(first, pd.DatetimeIndex) and not first.hasnans:
        return first.as_unit("us").asi8 / 1e6, values[:, filled], notes
    parts = [["" if x is pd.NaT else as_cell(x) for x in column[filled]] for column in columns]
    return _seconds(parts, order, lambda k: f"Row {filled[k] + 1}"), values[:, filled], notes


def _filled_rows(values: Array, names: Sequence[str]) -> Array:
    is_empty = np.isnan(values)
    for k in np.flatnonzero(is_empty.all(axis=1) | np.isinf(values).any(axis=1)).tolist():
        raise WorstCaseError(f'column "{names[k]}" holds no numbers, or an infinite one.')
    return np.flatnonzero(~is_empty.all(axis=0))


def _seconds(parts: list[list[Cell]], order: str | None, where: Callable[[int], str]) -> Array:
    cells = parts[0] if len(parts) == 1 else list(map(joined_date, zip(*parts, strict=True)))
    seconds = read_dates(cells, "ymd" if len(parts) > 2 else order, where)
    for k in np.flatnonzero(np.isnan(seconds)).tolist():
        raise WorstCaseError(f"{where(k)}: the reading has no date. Give it one, or remove it.")
    return seconds
