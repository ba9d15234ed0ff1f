"""Columns of observations, from a file, a DataFrame or a dict."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, quoted
from worstcase.files.cells import SheetRow
from worstcase.files.decimal_mark import decimal_mark, two_ways
from worstcase.files.formulas import with_checked_formulas
from worstcase.files.likely_codes import code_notes
from worstcase.files.numbers import is_empty, parse_all, parse_bare, why_not_a_number
from worstcase.files.options import Missing, MissingCodes, TableOptions
from worstcase.files.raw_table import MAX_MEGABYTES, RawTable, as_cell, label, read_raw_table
from worstcase.files.subheaders import without_subheaders
from worstcase.files.text import read_bytes
from worstcase.files.totals import TOTAL_LEFT_OUT, without_summary_formulas, without_total

_SAY_WHICH = 'Say which with decimal = "." or decimal = ",".'


@dataclass(frozen=True)
class ObservationTable:
    columns: dict[str, Array]
    notes: list[Diagnostic]
    """The warnings about how it was read, which every result carries."""

    def numbers(self, name: str) -> Array:
        """Return the column's numbers, with NaN for each empty cell."""
        return self.columns[name]


def read_table(
    path: str | PathLike[str],
    names: Sequence[str],
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> ObservationTable:
    """Return the columns called `names` in a CSV or xlsx file."""
    return _from_file(path, names, TableOptions(sheet, decimal, missing))


def _from_file(
    path: str | PathLike[str], names: Sequence[str], options: TableOptions
) -> ObservationTable:
    content = read_bytes(path, "a table", MAX_MEGABYTES)
    with about(fspath(path)):
        grid = read_raw_table(content, names, len(set(names)), options.sheet)
        grid.check_widths()
        return numbers_in(path, grid, grid.columns(names), options)[0]


def numbers_in(
    path: str | PathLike[str], grid: RawTable, columns: dict[str, int], options: TableOptions
) -> tuple[ObservationTable, list[SheetRow]]:
    """Return the numbers in these columns of the file's `grid`, and the rows that they are from."""
    options.check_columns(map(label, grid.header.cells))
    codes = {column: options.codes(name) for name, column in columns.items()}
    grid = without_codes(grid, codes)
    grid, above = without_subheaders(grid, columns.values())
    grid, below = without_summary_formulas(grid, columns.values())
    notes = [*grid.notes(columns.values()), *above, *below]
    numbers = {}
    for column in columns.values():
        grid, on_formulas = with_checked_formulas(grid, [column])
        values, on_mark = parse_column(grid, column, options.decimal)
        numbers[column] = codes[column].blanked(values)
        notes += on_formulas + on_mark
    numbers, on_total = without_total(grid, numbers)
    totals = {note.data["line"] for note in on_total if note.code == TOTAL_LEFT_OUT}
    rows = [row for row in grid.rows if row.line not in totals]
    named = {name: numbers[column] for name, column in columns.items()}
    notes += on_total + _notes_on_codes(named)
    return ObservationTable(named, with_table_name(path, notes)), rows


def columns_of(
    table: Any, names: Sequence[str], options: TableOptions
) -> tuple[Array, list[Diagnostic]]:
    """Return a row of numbers for each name, with NaN for each empty cell, and any warnings."""
    if isinstance(table, str | PathLike):
        found = _from_file(table, names, options)
        return np.array([found.numbers(name) for name in names]), found.notes
    try:
        columns, notes = _aligned([table[name] for name in names])
        floats = list(map(_as_floats, columns, map(options.codes, names)))
        values = np.array(floats).reshape(len(names), -1)
    except (LookupError, TypeError, ValueError) as error:
        raise WorstCaseError(
            f"The table needs equally long columns of numbers called {quoted(names)} ({error!r}). "
            "A text that marks a missing value can be listed in missing = [...]."
        ) from None
    labels = table.keys() if hasattr(table, "keys") else getattr(table, "columns", names)
    options.check_columns(map(str, labels))
    return values, notes + with_table_name(
        table, _notes_on_codes(dict(zip(names, values, strict=True)))
    )


def source_name(table: object, otherwise: str) -> str:
    return Path(table).name if isinstance(table, str | PathLike) else otherwise


def with_table_name(table: object, notes: Sequence[Diagnostic]) -> list[Diagnostic]:
    """Return `notes` with the table's name at the start of each sentence, and in its data."""
    name = source_name(table, "the table")
    return [note.reworded(f"In {name}, {note}", table=name) for note in notes]


def _aligned(columns: list[Any]) -> tuple[list[Any], list[Diagnostic]]:
    """Return the columns with pandas Series paired by their index if possible, and a warning."""
    indexes = [column.index for column in columns if hasattr(column, "reindex")]
    if all(index.equals(indexes[0]) for index in indexes):
        return columns, []
    if len(indexes) == len(columns) and all(
        index.is_unique and len(index) == len(indexes[0]) and index.isin(indexes[0]).all()
        for index in indexes
    ):
        note = Diagnostic(
            "rows_paired_by_index",
            "The columns' indexes are in different orders, so rows are paired by index.",
        )
        return [column.reindex(indexes[0]) for column in columns], [note]
    note = Diagnostic(
        "rows_paired_by_position",
        "The columns have different indexes, and rows are paired by position. To pair them by "
        "index, put the columns in one DataFrame.",
    )
    return columns, [note]


def _as_floats(column: Any, codes: MissingCodes) -> Array:
    if np.ma.isMaskedArray(column):
        return codes.blanked(np.ma.filled(column.astype(float), np.nan))
    try:
        values = np.array(column, dtype=float)
    except (TypeError, ValueError):  # a missing value that is no float
        cells = map(as_cell, column)
        values = np.array([np.nan if is_empty(c) or c in codes else c for c in cells], float)
    return codes.blanked(values)


def without_codes(grid: RawTable, codes: dict[int, MissingCodes]) -> RawTable:
    """Return `grid` with each code emptied, so that none passes for units or a decimal mark."""
    rows = list(grid.rows)
    for column in (k for k in codes if codes[k]):
        cells = grid.cells(column)
        coded = codes[column].among(cells)
        for index in (k for k, cell in enumerate(cells) if cell in coded):
            rows[index] = rows[index].without(column)
    return grid.with_rows(rows)


def _notes_on_codes(columns: dict[str, Array]) -> list[Diagnostic]:
    return [
        note
        for name, x in columns.items()
        for note in code_notes(x, f'column "{name}"', column=name)
    ]


def parse_column(
    grid: RawTable, column: int, decimal: str | None
) -> tuple[Array, list[Diagnostic]]:
    """Return the column's numbers, and a warning if its decimal mark had to be guessed."""
    mark, guessed = (decimal, False) if decimal else decimal_mark(grid, column)
    cells = grid.cells(column)
    values = (
        parse_bare(grid.text(column), len(cells), mark or ".") if grid.sheet.separator else None
    )
    if values is None:
        numbers = parse_all(cells, mark or ".")
        if None in numbers:
            bad = numbers.index(None)
            why = why_not_a_number(cells[bad], mark or ".")
            raise WorstCaseError(f"{grid.where(grid.rows[bad], column)}: {why}")
        values = np.array(numbers, dtype=float)
    _check_percentages(grid, column, values)
    if mark and not guessed:
        return values, []
    at = next((k for k, cell in enumerate(cells) if two_ways(cell)), None)
    if at is None:
        return values, []
    ambiguity = f"{grid.where(grid.rows[at], column)}: {cells[at]!r} can be read in two ways"
    if not mark:
        raise WorstCaseError(f"{ambiguity}. {_SAY_WHICH}")
    note = Diagnostic(
        "decimal_mark_guessed",
        f"{ambiguity}, and is read as {values[at]:g}. {_SAY_WHICH}",
        line=grid.rows[at].line,
        column=grid.heading(column),
        mark=mark,
    )
    return values, [note]


def _check_percentages(grid: RawTable, column: int, values: Array) -> None:
    """Raise if a bare number may have lost its % sign, as 30 may beside 25% but 0.3 has not."""
    if not any(sign in grid.text(column) for sign in "%\uff05"):
        return
    percent = np.array(
        [isinstance(cell, str) and ("%" in cell or "\uff05" in cell) for cell in grid.cells(column)]
    )
    if len(bare := np.flatnonzero(~percent & (np.abs(values) > 1))):
        raise WorstCaseError(
            f"{grid.where(grid.rows[bare[0]], column)}: {values[bare[0]]:g} stands among "
            "percentages, and may be one. Write all of them with the % sign, or none."
        )
