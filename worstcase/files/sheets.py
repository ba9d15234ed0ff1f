"""Each way in which a file can be read as rows, and the limits on their number."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TypeVar

from worstcase.core.errors import WorstCaseError
from worstcase.files.cells import Sheet, SheetRow, trimmed
from worstcase.files.text import decodings

MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000

_LINES_PER_ROW = 3
"""Blank lines are no rows, but need a bound too. Doubled line ends put one after every row."""

_BATCH_ROWS = 100
"""This many rows make counting cheap, and take little memory even at a worksheet's full width."""

_Row = TypeVar("_Row")
_LINE = re.compile(r".*\n|.+")
_LAST_LINE = "\0"

UNCLOSED = "\0unclosed"
"""The only cell of a row in which a quote opens and never closes."""


def readings(content: bytes) -> Iterator[list[Sheet]]:
    """Yield sets of possible readings: a workbook's sheets, or one decoding by each separator."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise WorstCaseError("it is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        from worstcase.files.workbook import worksheets

        yield worksheets(content)
        return
    for text, code_page in decodings(content):
        yield [_DelimitedText(text, code_page, separator) for separator in ";\t,| "]


def within_limits(rows: Iterator[_Row], size: Callable[[_Row], int]) -> Iterator[list[_Row]]:
    """Yield the `rows` under a header in batches, and raise once they pass a limit on size."""
    lines = filled = cells = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        sizes = list(map(size, batch))
        lines += len(sizes)
        filled += len(sizes) - sizes.count(0)
        cells += sum(sizes)
        for count, limit, what in (
            (filled, MAX_ROWS, "rows"),
            (cells, MAX_CELLS, "cells"),
            (lines, _LINES_PER_ROW * MAX_ROWS, "lines, blank ones included"),
        ):
            if count > limit:
                raise WorstCaseError(f"it is past the limit of {limit:,} {what}. Use a part of it.")
        yield batch


class _DelimitedText(Sheet):
    def __init__(self, text: str, code_page: str | None, separator: str) -> None:
        self._text = text
        self.code_page = code_page
        self.separator = separator

    @property
    def is_small(self) -> bool:
        lines = self._text.count("\n")
        return lines < MAX_ROWS and lines + self._text.count(self.separator) < MAX_CELLS

    def rows(self) -> Iterator[SheetRow]:
        # A quote that is never closed swallows the last line, which no file can contain.
        reader = self._reader([_LAST_LINE])
        last = 0
        with suppress(csv.Error):
            for cells in reader:
                if cells == [_LAST_LINE]:
                    return
                if cells and _LAST_LINE in cells[-1]:
                    break
                yield SheetRow(last + 1, trimmed(list(map(str.strip, cells))))
                last = reader.line_num
        yield SheetRow(last + 1, [UNCLOSED])

    def sizes(self) -> Iterator[int]:
        with suppress(csv.Error):  # `rows` says where
            for cells in self._reader([]):
                yield len(cells) - cells.count("")

    def _reader(self, more: list[str]) -> Any:
        # Lines are cut as they are needed: a StringIO would copy the text at four bytes a letter.
        lines: Iterable[str] = map(re.Match.group, _LINE.finditer(self._text))
        if self.separator == " ":
            lines = (line.strip() + "\n" for line in lines)
        return csv.reader(chain(lines, more), delimiter=self.separator, skipinitialspace=True)
