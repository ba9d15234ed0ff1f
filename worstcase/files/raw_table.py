"""The one reader of users' files of rows. It finds the header by the names that are asked for."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, dropwhile, islice, zip_longest
from numbers import Real
from typing import Any, NamedTuple

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted, suggestion
from worstcase.files.cells import Cell, Sheet, SheetRow
from worstcase.files.names import NameMatcher, plain
from worstcase.files.numbers import is_error, is_number
from worstcase.files.sheets import MAX_CELLS, UNCLOSED, readings, within_limits

MAX_MEGABYTES = 100

_HEADER_SEARCH_ROWS = 200
"""The header must be among this many rows at the top."""

_MOST_LEADING_COMMENTS = 5000
"""Up to this many rows that start with "#" do not count among those."""

_ROWS_UNDER_A_HEADER = 4
"""Where no names are asked for, a heading has a number within this many rows: units come first."""

_NO_TABLE = "it is empty, or holds binary data: it is no CSV or xlsx table."

_LABELS_SUGGESTED = 30
"""An error suggests a column from no more than this many."""

_KEPT_TABLES = 8
"""A study draws its columns from a few files, in any order."""

_parsed: dict[tuple[object, ...], "RawTable"] = {}
"""The latest tables, by content and layout, so that each further column costs no new parse."""


@dataclass(frozen=True)
class RawTable:
    """A header and the rows under it, as they are written."""

    header: SheetRow
    rows: list[SheetRow]
    sheet: Sheet
    comments: Sequence[SheetRow] = ()
    _cells: dict[int, list[Cell]] = field(default_factory=dict, init=False)
    _texts: dict[int, str] = field(default_factory=dict, init=False)

    @property
    def separator(self) -> str:
        """The cells' separator. It is empty in a workbook, and for a single column."""
        return self.sheet.separator if len(self.header.cells) > 1 else ""

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.header.cells)

    def cells(self, column: int) -> list[Cell]:
        if column not in self._cells:
            self._cells[column] = [
                row.cells[column] if column < len(row.cells) else "" for row in self.rows
            ]
        return self._cells[column]

    def cut_into_columns(self) -> None:
        """Prepare `cells` for every column. For a whole table this is three times as fast."""
        columns = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        self._cells.update(enumerate(map(list, columns)))

    def text(self, column: int) -> str:
        """Return the column's texts, a line each. One search of this beats one of each cell."""
        if column not in self._texts:
            cells: list[Any] = self.cells(column)
            is_text_file = bool(self.sheet.separator)
            texts = cells if is_text_file else [cell for cell in cells if isinstance(cell, str)]
            self._texts[column] = "\n".join(texts)
        return self._texts[column]

    def with_rows(self, rows: list[SheetRow]) -> "RawTable":
        """Return a table of these rows. If they are the same, it is this one, with its caches."""
        return self if rows == self.rows else replace(self, rows=rows)

    def heading(self, column: int) -> str:
        return label(self.header.at(column))

    def where(self, row: SheetRow, column: int) -> str:
        """Return the place of a cell, as messages give it."""
        return f'line {row.line}, column "{self.heading(column)}"'

    def columns(self, names: Sequence[str]) -> dict[str, int]:
        """Return the column of each of `names` that is in the header."""
        match = NameMatcher(names).match
        found = dict[str, list[int]]()
        for column, cell in enumerate(self.header.cells):
            if name := match(cell):
                found.setdefault(name, []).append(column)
        columns = {}
        for name, places in found.items():
            places = [k for k in places if self.header.cells[k] == name] or places
            if len(places) > 1:
                raise WorstCaseError(
                    f'{len(places)} columns are called "{name}". Rename all but one.'
                )
            columns[name] = places[0]
        return columns

    def check_widths(self) -> None:
        """Raise if a text file's row has a cell too many or too few, which may shift the others."""
        separator = self.sheet.separator
        width = len(self.header.cells)
        for row in self._uneven_rows if separator else ():
            if len(row.cells) > width:
                raise WorstCaseError(
                    f"line {row.line} has {len(row.cells)} cells and the header has {width}. Give "
                    "each column a name of its own. If the numbers have decimal commas, separate "
                    "the columns with semicolons."
                )
            if separator == " " and 0 < len(row.cells) < width:
                raise WorstCaseError(
                    f"line {row.line} lacks a cell, and spaces do not show which. Write NA in the "
                    "gap."
                )

    @cached_property
    def _uneven_rows(self) -> list[SheetRow]:
        width = len(self.header.cells)
        return [row for row in self.rows if len(row.cells) != width]

    def notes(self, columns: Collection[int]) -> list[Diagnostic]:
        """Return warnings where what is read of `columns` differs from what the user sees."""
        return self._notes_on_hidden(columns) + self._notes_on_comments(columns)

    def _notes_on_hidden(self, columns: Collection[int]) -> list[Diagnostic]:
        """Return warnings about what is read of `columns` although it is hidden."""
        notes = []
        sheet = self.sheet
        if sheet.hidden:
            sentence = f'the sheet "{sheet.title}" is hidden, and is read all the same.'
            notes.append(Diagnostic("hidden_sheet", sentence, sheet=sheet.title))
        names = [self.heading(k) for k in columns if any(k in s for s in sheet.hidden_columns)]
        if names:
            sentence = f"hidden columns are read like the others: {quoted(names)}."
            notes.append(Diagnostic("hidden_columns", sentence, columns=names))
        lines = [r.line for r in self.rows if r.hidden and any(r.at(k) != "" for k in columns)]
        if lines:
            sentence = (
                f"rows that are hidden or filtered out are read like the others: {len(lines):,} "
                f"of {len(self.rows):,}, from line {lines[0]}. Delete them to leave them out."
            )
            notes.append(Diagnostic("hidden_rows", sentence, rows=len(lines), line=lines[0]))
        return notes

    def _notes_on_comments(self, columns: Collection[int]) -> list[Diagnostic]:
        """Return a warning about comments that may be data, such as a row labelled "# 1"."""
        lines = [row.line for row in self.comments if any(is_number(row.at(k)) for k in columns)]
        if not lines:
            return []
        sentence = (
            'rows that start with "# " are left out as comments, although they hold numbers: '
            f"{len(lines):,}, from line {lines[0]}."
        )
        return [Diagnostic("numbers_in_comments", sentence, rows=len(lines), line=lines[0])]


def read_raw_table(content: bytes, names: Sequence[str], least: int, sheet: str | None) -> RawTable:
    """Return the table in a CSV or xlsx file whose header has at least `least` of `names`."""
    found = _find_header(content, names, least, sheet)
    reading = found.sheet.title, found.sheet.separator, found.sheet.code_page
    key = hashlib.sha256(content).digest(), *reading, found.header.line
    grid = _parsed.pop(key, None) or _parse(found)
    kept = [*_parsed.items(), (key, grid)][-_KEPT_TABLES:]
    # Together they may take as much memory as the largest table that is allowed.
    while len(kept) > 1 and sum(one.size for _, one in kept) > MAX_CELLS:
        del kept[0]
    _parsed.clear()
    _parsed.update(kept)
    return grid


def read_whole_table(content: bytes, names: Sequence[str] | None, sheet: str | None) -> RawTable:
    """Return the table whose header has all of `names`, or else the one that heads most numbers.

    All its columns are read at once, so it is not kept.
    """
    if names is None:
        names = _find_headings(content, sheet)
    grid = _parse(_find_header(content, names, len(set(names)), sheet))
    grid.cut_into_columns()
    return grid


def _find_headings(content: bytes, title: str | None) -> list[str]:
    """Return the texts of the row that stands above most columns of numbers."""
    candidates = _titled(next(readings(content), []), title)
    if not any(row.cells for sheet in candidates for row in _leading_rows(sheet)):
        raise WorstCaseError(_NO_TABLE)
    # Spaces separate only if nothing else does, and they come last among the readings.
    found = [(sheet, max(_headed(sheet), key=len, default=[])) for sheet in candidates]
    sheets = [sheet for sheet, headings in found if headings and sheet.title]
    if len(sheets) > 1:
        titles = quoted(sheet.title for sheet in sheets)
        raise WorstCaseError(f"sheets {titles} all hold tables. Choose one with sheet = ...")
    if not (headings := max((headings for _, headings in found), key=len)):
        raise WorstCaseError(
            "no row of names stands above columns of numbers. Add one. If the names are numbers "
            "themselves, list them in columns = [...]."
        )
    return headings


def _headed(sheet: Sheet) -> Iterator[list[str]]:
    """Yield, for each row that may be the header, its texts that have numbers just under them."""
    rows = [row for row in _leading_rows(sheet) if row.cells]
    for place, row in enumerate(rows):
        under = rows[place + 1 :][:_ROWS_UNDER_A_HEADER]
        texts = [k for k, cell in enumerate(row.cells) if cell != "" and not is_number(cell)]
        headed = [k for k in texts if any(is_number(other.at(k)) for other in under)]
        yield [label(row.cells[k]) for k in headed]
        if len(row.cells) > 2 * len(texts) + 1 and sum(map(is_number, row.cells)) > 2:
            return  # the observations have begun


def _titled(sheets: list[Sheet], title: str | None) -> list[Sheet]:
    """Return the sheets that have this title, or all of them if it is None."""
    if title is None:
        return sheets
    if chosen := [sheet for sheet in sheets if plain(sheet.title) == plain(title)]:
        return chosen
    titles = [sheet.title for sheet in sheets if sheet.title]
    advice = suggestion(title, titles) if titles else "It is not a workbook."
    raise WorstCaseError(f'there is no sheet "{title}". {advice}')


def forget_tables() -> None:
    """Free the memory of the tables that `read_raw_table` keeps."""
    _parsed.clear()


def _parse(found: "_HeaderMatch") -> RawTable:
    # The quick count refuses a table past the limits before any of it is kept.
    sizes = iter(()) if found.sheet.is_small else found.sheet.sizes()
    next(islice(filter(None, sizes), found.filled_above, None), None)  # up to the header
    for _ in within_limits(sizes, int):
        pass
    under = dropwhile(lambda row: row.line <= found.header.line, found.sheet.rows())
    allowed = chain.from_iterable(within_limits(under, lambda row: len(row.cells)))
    rows, comments = _body(allowed, found.header)
    return RawTable(found.header, rows, found.sheet, comments)


def label(cell: Cell) -> str:
    """Return the cell as text, as a heading or a message shows it."""
    return f"{cell:g}" if isinstance(cell, float) else cell


def as_cell(value: object) -> Cell:
    """Return an element of a DataFrame or a list as if it came from a file."""
    if isinstance(value, Real):
        return float(value) if value == value else ""
    return "" if value is None or str(value) == "<NA>" else str(value).strip()


class _HeaderMatch(NamedTuple):
    sheet: Sheet
    header: SheetRow
    matches: int
    filled_above: int


def _find_header(
    content: bytes, names: Sequence[str], least: int, title: str | None
) -> _HeaderMatch:
    """Return the sheet, encoding and separator under which a header matches `names` best."""
    nearest: _HeaderMatch | None = None
    for candidates in readings(content):
        sheets = _titled(candidates, title)
        headers = [found for sheet in sheets if (found := _best_header(sheet, names))]
        # Spaces separate only if nothing else does: names and titles have them too.
        headers.sort(key=lambda h: (-h.matches, h.sheet.separator == " ", -len(h.header.cells)))
        good = [found for found in headers if found.matches >= least]
        if len(good) > 1 and good[0].sheet.title:
            fitting = ", ".join(
                f'"{sheet.title}"' + (" (hidden)" if sheet.hidden else "") for sheet, *_ in good
            )
            raise WorstCaseError(f"sheets {fitting} all fit. Choose one with sheet = ...")
        # A wrong code page can hide some names, so a partial match waits for the others.
        if good and good[0].matches == len(names):
            return good[0]
        if headers and (nearest is None or headers[0].matches > nearest.matches):
            nearest = headers[0]
    if nearest is None:
        raise WorstCaseError(_NO_TABLE)
    if nearest.matches >= least:
        return nearest
    present = set(map(NameMatcher(names).match, nearest.header.cells))
    missing = next(name for name in names if name not in present)
    labels = [str(cell) for cell in nearest.header.cells if cell != "" and not is_number(cell)]
    advice = (
        suggestion(missing, labels[:_LABELS_SUGGESTED])
        if labels
        else "The table needs a header row."
    )
    raise WorstCaseError(f'there is no column "{missing}". {advice}')


def _best_header(sheet: Sheet, names: Sequence[str]) -> _HeaderMatch | None:
    """Return the row with most of `names`, or else the one that looks most like a header."""
    match = NameMatcher(names).match
    best = (0, -1)
    found = None
    for above, row in enumerate(row for row in _leading_rows(sheet) if row.cells):
        matches = len(set(map(match, row.cells)) - {None})
        words = sum(cell != "" and not is_number(cell) for cell in row.cells)
        if (matches, words) > best:
            best = (matches, words)
            found = _HeaderMatch(sheet, row, matches, above)
        elif found and found.matches == len(set(names)):
            under = zip(found.header.cells, row.cells, strict=False)
            if any(match(name) and is_number(cell) for name, cell in under):
                break
    return found


def _leading_rows(sheet: Sheet) -> Iterator[SheetRow]:
    """Yield the rows that may be the header."""
    count = 0
    for row in islice(sheet.rows(), _HEADER_SEARCH_ROWS + _MOST_LEADING_COMMENTS):
        count += not _starts_with_hash(row)
        if count > _HEADER_SEARCH_ROWS:
            return
        yield row


def _starts_with_hash(row: SheetRow) -> bool:
    return str(row.at(0)).startswith("#")


def _body(under: Iterable[SheetRow], header: SheetRow) -> tuple[list[SheetRow], list[SheetRow]]:
    """Return the rows of data, and the comments."""
    rows = list[SheetRow]()
    comments = list[SheetRow]()
    width = len(header.cells)
    is_commented = _starts_with_hash(header) and label(header.at(0)) != "#"
    for row in under:
        if row.cells == [UNCLOSED]:
            raise WorstCaseError(f"a quote that opens on line {row.line} is never closed.")
        if row.cells and (
            _is_comment(row.cells, width) or (is_commented and _is_commented_header(row))
        ):
            comments.append(row)
            continue
        # In a single column, a blank line between two values is an empty cell.
        if row.cells or row.formulas or (width == 1 and rows):
            rows.append(row)
    while rows and not rows[-1].cells:
        rows.pop()
    if not rows:
        raise WorstCaseError("there are no rows under the header.")
    return rows, comments


def _is_commented_header(row: SheetRow) -> bool:
    """Return whether it is like "#yr mo dy": units, or the header again in a joined file."""
    return _starts_with_hash(row) and all(
        not is_number(cell) and not is_error(cell) for cell in row.cells
    )


def _is_comment(cells: list[Cell], width: int) -> bool:
    first = cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "```")):
        return False
    alone = len(cells) == 1
    return first.startswith("# ") or (
        alone and (first == "```" or (width > 1 and not is_error(first)))
    )
