"""The one reader of users' tables. It finds the header by the names that are asked for."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np

from vines import Array
from worstcase.errors import WorstCaseError, about, one_of, quoted, suggestion
from worstcase.files.numbers import customary_mark, is_number, parse, proven_mark
from worstcase.files.sheets import UNCLOSED, Cell, Row, Sheet, readings
from worstcase.files.text import read_bytes

MAX_MEGABYTES = 100

_HEAD = 200
"""The header must be among this many rows."""

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|mean|average|summe):?$", re.IGNORECASE)
_REMOVE_TOTAL = "looks like a total, not data. Remove it."


@dataclass(frozen=True)
class Table:
    """The rows under a header. `columns` says where each name that was found stands."""

    path: str
    header: list[Cell]
    columns: dict[str, int]
    rows: list[Row]
    separator: str
    decimal: str | None

    def cells(self, column: int) -> list[Cell]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def numbers(self, name: str) -> Array:
        """The column's numbers, with NaN for each empty cell."""
        cells = self.cells(self.columns[name])
        mark = (
            self.decimal
            or proven_mark(cells)
            or self._mark_of_the_rest()
            or customary_mark(cells, self.separator)
        )
        numbers = [parse(cell, mark or ".") for cell in cells]
        for (line, _), cell, number in zip(self.rows, cells, numbers, strict=True):
            if number is None and str(cell).startswith("="):
                fault = "is a formula with no stored value. Open the workbook and save it again"
            elif number is None and is_number(cell):
                fault = f'does not use the decimal mark "{mark}" like the rest of the column'
            elif number is None:
                fault = "is not a number"
            elif mark is None and number == number and number != parse(cell, ","):
                fault = 'can be read in two ways. Say which with decimal = "." or decimal = ","'
            else:
                continue
            raise WorstCaseError(f'{self.path}, line {line}, column "{name}": {cell!r} {fault}.')
        column, (line, last) = np.array(numbers, dtype=float), self.rows[-1]
        # A total in the last row is known by its sum, and by a gap where the row's label would be.
        unlabelled = len(column) > 3 and last[0] == "" and self.rows[0][1][0] != ""
        if unlabelled and column[-1] and np.isclose(column[-1], np.nansum(column[:-1]), rtol=1e-3):
            raise WorstCaseError(f"{self.path}: line {line} {_REMOVE_TOTAL}")
        return column

    def _mark_of_the_rest(self) -> str | None:
        marks = {proven_mark(cells) for _, cells in self.rows[:1000]} - {None}
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: str | PathLike[str],
    names: Sequence[str],
    least: int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """The table in a CSV or xlsx file whose header has all of `names`, or `least` of them."""
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    content = read_bytes(path, "a table", MAX_MEGABYTES)
    with about(fspath(path)):
        found = _find(content, names, len(names) if least is None else least, sheet)
        rows = _body(found)
        separator = found.sheet.separator if len(found.header) > 1 else ""
        return Table(fspath(path), found.header, _columns(found, names), rows, separator, decimal)


def match(cell: Cell, names: Sequence[str]) -> str | None:
    """The name that `cell` stands for: itself, or else the one that differs in case and spaces."""
    near = [name for name in names if _plain(name) == _plain(cell)]
    return str(cell) if cell in near else near[0] if len(near) == 1 else None


@dataclass
class _Found:
    sheet: Sheet
    header: list[Cell]
    matches: int
    rest: Iterator[Row]


def _find(content: bytes, names: Sequence[str], least: int, title: str | None) -> _Found:
    nearest: _Found | None = None
    for rivals in readings(content):
        if title is not None:
            titles = [sheet.title for sheet in rivals if sheet.title]
            rivals = [sheet for sheet in rivals if match(sheet.title, [title])]
            if not rivals:
                advice = suggestion(title, titles) if titles else "It is not a workbook."
                raise WorstCaseError(f'there is no sheet "{title}". {advice}')
        headers = [found for sheet in rivals if (found := _header(sheet, names))]
        # Spaces separate only if nothing else does: names and titles have them too.
        headers.sort(key=lambda h: (-h.matches, h.sheet.separator == " ", -len(h.header)))
        good = [found for found in headers if found.matches >= least]
        if len(good) > 1 and good[0].sheet.title:
            titles = [found.sheet.title for found in good]
            raise WorstCaseError(f"sheets {quoted(titles)} all fit. Choose one with sheet = ...")
        # A wrong code page can hide some names, so a partial match waits for the others.
        if good and good[0].matches == len(names):
            return good[0]
        if headers and (nearest is None or headers[0].matches > nearest.matches):
            nearest = headers[0]
    if nearest is None:
        raise WorstCaseError("it is empty, or holds binary data: it is no CSV or xlsx table.")
    if nearest.matches >= least:
        return nearest
    missing = next(name for name in names if not any(match(c, [name]) for c in nearest.header))
    labels = [str(cell) for cell in nearest.header if cell != "" and not is_number(cell)]
    advice = suggestion(missing, labels[:30]) if labels else "The table needs a header row."
    raise WorstCaseError(f'there is no column "{missing}". {advice}')


def _header(sheet: Sheet, names: Sequence[str]) -> _Found | None:
    """The row with most of `names`, or else the one that looks most like a header."""
    head = list(islice(sheet.rows, _HEAD))
    wanted, best, place = {_plain(name) for name in names}, (0, -1), 0
    for index, (_, cells) in enumerate(head):
        matches = len(wanted & {_plain(cell) for cell in cells})
        words = sum(cell != "" and not is_number(cell) for cell in cells)
        if cells and (matches, words) > best:
            best, place = (matches, words), index
        elif best[0] == len(wanted):
            under = zip(head[place][1], cells, strict=False)
            if any(_plain(name) in wanted and is_number(cell) for name, cell in under):
                break
    if best[1] < 0:
        return None
    return _Found(sheet, head[place][1], best[0], chain(head[place + 1 :], sheet.rows))


def _columns(found: _Found, names: Sequence[str]) -> dict[str, int]:
    columns = {}
    for name in names:
        places = [k for k, cell in enumerate(found.header) if cell == name] or [
            k for k, cell in enumerate(found.header) if match(cell, names) == name
        ]
        if len(places) > 1:
            raise WorstCaseError(f'{len(places)} columns are called "{name}". Rename all but one.')
        if places:
            columns[name] = places[0]
    return columns


def _body(found: _Found) -> list[Row]:
    rows: list[Row] = []
    width = len(found.header)
    for line, cells in found.rest:
        first = str(cells[0]) if cells else ""
        if first.startswith("# ") or (first.startswith("#") and len(cells) == 1 < width):
            continue
        if UNCLOSED in cells:
            raise WorstCaseError(f"a quote that opens on line {line} is never closed.")
        if len(cells) > width and found.sheet.separator:
            raise WorstCaseError(
                f"line {line} has {len(cells)} cells and the header has {width}. If the numbers "
                "have decimal commas, separate the columns with semicolons."
            )
        if found.sheet.separator == " " and 0 < len(cells) < width:
            raise WorstCaseError(
                f"line {line} lacks a cell, and spaces do not show which. Write NA in the gap."
            )
        if any(isinstance(cell, str) and _TOTAL.match(cell) for cell in cells[:3]):
            raise WorstCaseError(f"line {line} {_REMOVE_TOTAL}")
        # In a single column, a blank line between two values is an empty cell.
        if cells or (width == 1 and rows):
            rows.append((line, cells))
    while rows and not rows[-1][1]:
        rows.pop()
    if not rows:
        raise WorstCaseError("there are no rows under the header.")
    return rows


def _plain(cell: Cell) -> str:
    text = f"{cell:g}" if isinstance(cell, float) else cell
    text = "".join(c for c in unicodedata.normalize("NFKC", text) if c not in "\u200b\ufeff")
    return " ".join(text.casefold().split())


def columns_of(table: Any, names: Sequence[str], sheet: str | None, decimal: str | None) -> Array:
    """A row of numbers for each name, from a file, a DataFrame or a dict. Empty cells are NaN."""
    if isinstance(table, str | PathLike):
        found = read_table(table, names, sheet=sheet, decimal=decimal)
        return np.array([found.numbers(name) for name in names])
    try:
        return np.array([table[name] for name in names], dtype=float).reshape(len(names), -1)
    except (LookupError, TypeError, ValueError) as error:
        raise WorstCaseError(
            f"The table needs equally long columns of numbers called {quoted(names)} ({error!r})."
        ) from None


def source_name(table: object, otherwise: str) -> str:
    return Path(table).name if isinstance(table, str | PathLike) else otherwise
