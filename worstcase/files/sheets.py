"""The cells of a CSV or xlsx file, in each way that the file can be read."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from worstcase.errors import WorstCaseError
from worstcase.files.text import decodings

MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
_MAX_UNZIPPED = 500 * 10**6
_LAST_LINE = "\0"

UNCLOSED = "\0unclosed"
"""The only cell of a row in which a quote opens and never closes."""

Cell = str | float
Row = tuple[int, list[Cell]]
"""A line's number and its cells, less the empty ones at the end."""


class Sheet(NamedTuple):
    rows: Iterator[Row]
    title: str = ""
    """The worksheet's name, in a workbook."""
    separator: str = ""


def readings(content: bytes) -> Iterator[list[Sheet]]:
    """Sets of rival readings: a workbook's sheets, or one decoding under each separator."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise WorstCaseError("it is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        yield _worksheets(content)
        return
    for text, _ in decodings(content):
        yield [Sheet(_limited(_split(text, mark)), separator=mark) for mark in ";\t,| "]


def _split(text: str, separator: str) -> Iterator[Row]:
    # A quote that is never closed swallows the last line, which no file can contain.
    lines: Iterable[str] = io.StringIO(f"{text}\n{_LAST_LINE}")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    with suppress(csv.Error):
        for cells in reader:
            if cells == [_LAST_LINE]:
                return
            if cells and _LAST_LINE in cells[-1]:
                break
            yield last + 1, [cell.strip() for cell in cells]
            last = reader.line_num
    yield last + 1, [UNCLOSED]


def _worksheets(content: bytes) -> list[Sheet]:
    import openpyxl

    def cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
        sheet.reset_dimensions()  # some programs write a wrong size
        return sheet.iter_rows(values_only=True)

    def rows(computed: Any, written: Any) -> Iterator[Row]:
        try:
            for number, pair in enumerate(zip(cells(computed), cells(written), strict=True), 1):
                # A formula that was never computed keeps its text, so it cannot pass for empty.
                yield number, [_cell(f if v is None else v) for v, f in zip(*pair, strict=True)]
        except Exception as error:
            raise WorstCaseError(f"the workbook is damaged ({error}).") from error

    try:
        if sum(f.file_size for f in zipfile.ZipFile(io.BytesIO(content)).filelist) > _MAX_UNZIPPED:
            raise WorstCaseError("it unpacks to more than the limit of 500 MB for a workbook.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            ]
    except WorstCaseError:
        raise
    except Exception as error:
        raise WorstCaseError("it is damaged, or not an xlsx workbook. Save it as one.") from error
    pairs = zip(books[0].worksheets, books[1].worksheets, strict=True)
    return [Sheet(_limited(rows(*pair)), pair[0].title) for pair in pairs]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _limited(rows: Iterator[Row]) -> Iterator[Row]:
    total = 0
    for number, cells in islice(rows, 2 * MAX_ROWS):
        while cells and cells[-1] == "":
            cells.pop()
        total += len(cells)
        if total > MAX_CELLS or (cells and number > MAX_ROWS):
            break
        yield number, cells
    else:
        if next(rows, None) is None:
            return
    raise WorstCaseError(f"it is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells.")
