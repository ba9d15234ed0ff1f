"""A table with a row for each input, whose columns are read as names, labels or numbers."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted, suggestion
from worstcase.files.cells import Cell, Sheet, SheetRow, trimmed
from worstcase.files.formulas import with_checked_formulas
from worstcase.files.names import plain
from worstcase.files.numbers import is_empty, is_error, is_number
from worstcase.files.options import TableOptions
from worstcase.files.raw_table import MAX_MEGABYTES, RawTable, as_cell, label, read_raw_table
from worstcase.files.subheaders import without_subheaders
from worstcase.files.table import parse_column, without_codes
from worstcase.files.text import read_bytes
from worstcase.files.totals import is_total_label

_ROWS_SAMPLED = 100
"""A column that is not read is judged by this many rows to hold numbers."""

_TOTAL_WITHIN = 1e-3
"""A total matches its rounded terms to this share of it."""


def content_of(table: Any) -> Any:
    """Return a file's bytes, or else the table itself."""
    if isinstance(table, str | PathLike):
        return read_bytes(table, "a table", MAX_MEGABYTES)
    return table


class RowsOfInputs:
    """The rows of a file's `content`, or of a DataFrame or a dict of columns.

    A file's header is the row that has most of the `headings`.

    Attributes:
        notes: The warnings about how it was read so far.
    """

    def __init__(self, content: Any, headings: Sequence[str], options: TableOptions) -> None:
        if isinstance(content, bytes):
            self._grid = read_raw_table(content, headings, 1, options.sheet)
            self._grid.check_widths()
        else:
            self._grid = _from_columns(content)
        options.check_columns(self.headings)
        self._options = options
        self._read = set[int]()
        self.notes = list[Diagnostic]()

    @property
    def headings(self) -> list[str]:
        return list(map(label, self._grid.header.cells))

    def find(self, headings: Sequence[str]) -> dict[str, int]:
        """Return the column of each of `headings` that the table has."""
        return self._grid.columns(headings)

    def column(self, heading: str) -> int:
        """Return the column with this heading, which must exist."""
        if not (found := self.find([heading])):
            advice = suggestion(heading, list(filter(None, self.headings)))
            raise WorstCaseError(f'there is no column "{heading}". {advice}')
        return found[heading]

    def where(self, index: int, column: int) -> str:
        return self._grid.where(self._grid.rows[index], column)

    def line(self, index: int) -> int:
        return self._grid.rows[index].line

    def keep_inputs(self, name: int, required: int, figures: Collection[int]) -> None:
        """Leave out blank rows, a row of units and a total at the foot.

        Every input fills the column `required`, and `figures` are the columns of numbers.
        """
        codes = {k: self._options.codes(self.headings[k]) for k in figures}
        grid = without_codes(self._grid, codes)
        filled = [row for row in grid.rows if not all(map(is_empty, row.cells))]
        grid = grid.with_rows(filled or grid.rows)
        if figures:
            grid, notes = without_subheaders(grid, figures)
            self.notes += notes
        if len(grid.rows) > 1 and _is_a_total(grid, name, required, figures):
            line = grid.rows[-1].line
            sentence = f"line {line} is the total of the rows above it, and is left out."
            self.notes.append(Diagnostic("total_row_left_out", sentence, line=line))
            grid = grid.with_rows(grid.rows[:-1])
        if lines := [row.line for row in grid.rows if is_total_label(row.at(name))]:
            sentence = (
                f"line {lines[0]} is read as an input, but is labelled like a total. If it is one, "
                "remove it."
            )
            self.notes.append(Diagnostic("possible_total_row", sentence, line=lines[0]))
        self._grid = grid

    def texts(self, column: int) -> list[str]:
        self._read.add(column)
        texts = list(map(_text, self._grid.cells(column)))
        for index in (k for k, text in enumerate(texts) if text.startswith("#") and is_error(text)):
            raise WorstCaseError(
                f"{self.where(index, column)}: {texts[index]!r} is a spreadsheet's error."
            )
        if (code_page := self._grid.sheet.code_page) and not "".join(texts).isascii():
            sentence = (
                f"the text is not UTF-8, and was read as {code_page}. Check the accented letters."
            )
            self.notes.append(Diagnostic("table_encoding_guessed", sentence, encoding=code_page))
        return texts

    def numbers(self, column: int) -> Array:
        """Return the column's numbers, with NaN for each empty cell."""
        self._read.add(column)
        self._grid, on_formulas = with_checked_formulas(self._grid, [column])
        values, on_mark = parse_column(self._grid, column, self._options.decimal)
        self.notes += on_formulas + on_mark
        heading = self.headings[column]
        if "%" in heading and "%" not in self._grid.text(column):
            raise WorstCaseError(
                f'column "{heading}" is headed as percentages, and its cells have no % sign. Add '
                "it to them, or write fractions under a heading without it."
            )
        return self._options.codes(heading).blanked(values)

    def all_notes(self) -> list[Diagnostic]:
        """Return the `notes`, with those on what is hidden and on numbers that were not read."""
        grid = self._grid
        notes = [*self.notes, *grid.notes(self._read)]
        unread = [
            heading
            for k, heading in enumerate(self.headings)
            if heading and k not in self._read
            if any(is_number(row.at(k)) for row in grid.rows[:_ROWS_SAMPLED])
        ]
        if unread:
            sentence = f"these columns hold numbers, and are not read: {quoted(unread)}."
            notes.append(Diagnostic("columns_not_read", sentence, columns=unread))
        return list(dict.fromkeys(notes))


def _text(cell: Cell) -> str:
    """Return a name or a label. A workbook may hold it as a number."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return unicodedata.normalize("NFC", cell).strip()


def _is_a_total(grid: RawTable, name: int, required: int, figures: Collection[int]) -> bool:
    """Tell whether the last row is labelled as a total, and is no input or sums up the others."""
    last = grid.rows[-1]
    if not any(map(is_total_label, (last.at(0), last.at(name)))):
        return False
    if is_empty(last.at(required)):
        return True
    for column in figures:
        try:
            values, _ = parse_column(grid, column, None)
        except WorstCaseError:  # it is reported when the column is read
            continue
        above = values[:-1]
        is_the_sum = np.isclose(values[-1], np.nansum(above), rtol=_TOTAL_WITHIN, atol=0)
        if is_the_sum and np.count_nonzero(np.nan_to_num(above)) > 2:
            return True
    return False


def _from_columns(table: Any) -> RawTable:
    """Return a DataFrame or a dict of columns as if it were a file, with its rows from line 1."""
    if not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise WorstCaseError(
            "it must be a file's path, a DataFrame or a dict of columns; it is of type "
            f"{type(table).__name__}."
        )
    try:
        columns = [(str(key), list(values)) for key, values in table.items()]
    except (AttributeError, TypeError):
        raise WorstCaseError("each column must be a list of values.") from None
    index = getattr(table, "index", None)
    if index is not None and (index.name or index.inferred_type == "string"):
        heading = str(index.name or "name")
        if plain(heading) not in (plain(key) for key, _ in columns):
            columns.insert(0, (heading, list(index)))
    if len({len(values) for _, values in columns}) > 1:
        raise WorstCaseError("its columns must be equally long.")
    cells = zip(*(map(_as_cell, values) for _, values in columns), strict=True)
    rows = [SheetRow(line, trimmed(list(row))) for line, row in enumerate(cells, 1)]
    if not rows:
        raise WorstCaseError("it has no rows.")
    return RawTable(SheetRow(0, [key for key, _ in columns]), rows, Sheet())


def _as_cell(value: object) -> Cell:
    """Keep a whole number as text, since it may be a name with more digits than a float has."""
    return str(value) if isinstance(value, Integral) else as_cell(value)
