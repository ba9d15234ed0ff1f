"""The sheets of an xlsx workbook, streamed from its XML (ECMA-376, part 1, section 18).

openpyxl's streaming mode shows no hidden rows or merged cells, and cannot tell a formula whose
result is the empty text from one with no result. Its other mode holds the whole workbook at once.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.escape import unescape

from worstcase.core.errors import WorstCaseError
from worstcase.files.cells import DAY, Cell, CellRange, DateCell, Sheet, SheetRow

_MAX_UNZIPPED_MEGABYTES = 500
_CHUNK_BYTES = 2**20
"""Chunks of this size make the cost of each read negligible."""

_LIBRARY_CALC_ID = "124519"
"""The version of Excel's calculation engine that XlsxWriter and openpyxl name in their files."""

_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}
"""The built-in formats of dates and times in Chinese, Japanese, Korean and Thai (section 18.8.30),
which openpyxl does not list."""

_EPOCH_FROM_1900 = 25_569
_EPOCH_FROM_1904 = 24_107
"""The first day of 1970, in each of the two ways in which a workbook counts days."""

_TRUE = ("1", "true")
_PREFIX = re.compile(rb"<(\w+:)?worksheet\b")
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def worksheets(content: bytes) -> list[Sheet]:
    with _reporting_damage("it is damaged, or not an xlsx workbook. Save it as one."):
        archive = ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.filelist) > _MAX_UNZIPPED_MEGABYTES * 10**6:
            raise WorstCaseError(
                f"it unpacks to more than the limit of {_MAX_UNZIPPED_MEGABYTES} MB for a workbook."
            )
        return _XlsxArchive(archive).sheets()


@contextmanager
def _reporting_damage(message: str = "the workbook is damaged ({}).") -> Iterator[None]:
    try:
        yield
    except WorstCaseError:
        raise
    except Exception as error:
        raise WorstCaseError(message.format(error)) from error


class _XlsxArchive:
    """The parts of a workbook that its sheets share: strings, styles and settings."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive = archive
        (path,) = self._links("", "officeDocument").values()
        self._path = path
        self._root = fromstring(archive.read(path))
        self.namespace = self._root.tag.removesuffix("workbook")
        self._strings: list[str] = []
        self._unread = self._shared_strings()
        self.calculated = not any(map(_awaits_calculation, self._root.iterfind("{*}calcPr")))
        is_from_1904 = any(
            one.get("date1904") in _TRUE for one in self._root.iterfind("{*}workbookPr")
        )
        self._epoch = _EPOCH_FROM_1904 if is_from_1904 else _EPOCH_FROM_1900

    def sheets(self) -> list[Sheet]:
        paths = self._links(self._path, "worksheet")
        return [
            _Worksheet(self, paths[link], sheet.attrib["name"], sheet.get("state", "visible"))
            for sheet in self._root.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in paths
        ]

    def string(self, index: int) -> str:
        """Return a shared string. They are read only as needed, so finding a header is quick."""
        while index >= len(self._strings):
            self._strings.append(next(self._unread))
        return self._strings[index]

    def date(self, days: float) -> DateCell:
        cell = DateCell("a date or time")
        cell.seconds = round((days - self._epoch) * DAY)
        return cell

    def text(self, element: Element) -> str:
        """Return the text of a string's runs, without their phonetic guides."""
        runs = [element, *element.findall(self.namespace + "r")]
        return str(
            unescape("".join(run.findtext(self.namespace + "t", "") for run in runs))
        ).strip()

    @cached_property
    def date_styles(self) -> set[str]:
        found = set()
        for path in self._links(self._path, "styles").values():
            styles = fromstring(self.archive.read(path))
            formats = BUILTIN_FORMATS | {
                int(custom.attrib["numFmtId"]): custom.get("formatCode")
                for custom in styles.iterfind("{*}numFmts/{*}numFmt")
            }
            for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
                number = int(style.get("numFmtId", 0))
                is_local = number in _LOCAL_DATES and number not in formats
                if is_local or is_date_format(formats.get(number)):
                    found.add(str(index))
        return found

    def _shared_strings(self) -> Iterator[str]:
        for path in self._links(self._path, "sharedStrings").values():
            for _, element in iterparse(self.archive.open(path)):
                if element.tag == self.namespace + "si":
                    yield self.text(element)
                    element.clear()

    def _links(self, part: str, kind: str) -> dict[str, str]:
        """Return the path of each part of this `kind` that `part` refers to, by its id."""
        folder, name = posixpath.split(part)
        links = fromstring(self.archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        paths = {
            link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
            for link in links
            if link.attrib["Type"].endswith(f"/{kind}")
        }
        parts = {name.lower(): name for name in self.archive.namelist()}
        return {
            link: parts[key]
            for link, path in paths.items()
            if (key := path.lstrip("/").lower()) in parts
        }


class _Worksheet(Sheet):
    def __init__(self, book: _XlsxArchive, path: str, title: str, state: str) -> None:
        self._book = book
        self._path = path
        self.title = title
        self.hidden = state != "visible"
        self.calculated = book.calculated

    def rows(self) -> Iterator[SheetRow]:
        row_tag, column_tag = (self._book.namespace + tag for tag in ("row", "col"))
        line = 0
        arrays: list[tuple[CellRange, str]] = []
        self.hidden_columns = []
        with _reporting_damage():
            for _, element in iterparse(self._book.archive.open(self._path)):
                if element.tag == row_tag:
                    last = line
                    line = int(float(element.get("r", line + 1)))
                    for skipped in range(last + 1, line):
                        yield SheetRow(skipped, [])
                    arrays = [array for array in arrays if line in array[0].lines]
                    yield self._row(element, line, arrays)
                    element.clear()
                elif element.tag == column_tag and _is_hidden(element, "width"):
                    first, last = (int(element.attrib[end]) for end in ("min", "max"))
                    self.hidden_columns.append(range(first - 1, last))

    def sizes(self) -> Iterator[int]:
        # Counting closing tags in the bytes is many times quicker than parsing them.
        with _reporting_damage(), self._book.archive.open(self._path) as file:
            rest = file.read(_CHUNK_BYTES)
            prefix = (root[1] or b"") if (root := _PREFIX.search(rest)) else b""
            row, value, text = (b"</%s%s>" % (prefix, tag) for tag in (b"row", b"v", b"is"))
            no_value = b">" + value
            while True:
                *rows, rest = rest.split(row)
                for xml in rows:
                    yield xml.count(value) - xml.count(no_value) + xml.count(text)
                # Reading as much again keeps a long stretch without rows from taking square time.
                if not (more := file.read(max(_CHUNK_BYTES, len(rest)))):
                    break
                rest += more
            self.merges = [_cell_range(found.decode()) for found in _MERGE.findall(rest)]

    def _row(self, element: Element, line: int, arrays: list[tuple[CellRange, str]]) -> SheetRow:
        """Return the row. `arrays` gains any array formula, which only its first cell states."""
        cells: list[Cell] = []
        formulas: dict[int, str] = {}
        column = -1
        cell_tag = self._book.namespace + "c"
        formula_tag = self._book.namespace + "f"
        for cell in element.findall(cell_tag):
            place = cell.get("r")
            column = _column_index(place.rstrip("0123456789")) if place else column + 1
            value = self._value(cell)
            if (formula := cell.find(formula_tag)) is not None:
                formulas[column] = f"={formula.text or ''}"
                if formula.get("t") == "array" and "ref" in formula.attrib:
                    arrays.append((_cell_range(formula.attrib["ref"]), formulas[column]))
            for block, text in arrays:
                if column in block.columns:
                    formulas[column] = text
            if value is None and formulas.get(column) == '=""':
                value = ""
            elif value is None:
                value = formulas.get(column, "")
            if value != "":
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
        row = SheetRow(line, cells, hidden=_is_hidden(element, "ht"))
        return row._replace(formulas=formulas) if formulas else row

    def _value(self, cell: Element) -> Cell | None:
        book = self._book
        kind = cell.get("t", "n")
        if kind == "inlineStr":
            inline = cell.find(book.namespace + "is")
            return None if inline is None else book.text(inline)
        stored = cell.findtext(book.namespace + "v")
        if stored is None or (not stored and kind != "str"):
            return None
        if kind == "n":
            return book.date(float(stored)) if cell.get("s") in book.date_styles else float(stored)
        if kind == "b":
            return str(stored in _TRUE).upper()
        return book.string(int(stored)) if kind == "s" else stored.strip()


def _awaits_calculation(settings: Element) -> bool:
    """Return whether the workbook was written by a library that cannot calculate.

    Such a library asks Excel to calculate on opening, unless told to leave it to the user. Excel
    and LibreOffice drop the request when they save.
    """
    manual = settings.get("calcMode") == "manual" and settings.get("calcId") == _LIBRARY_CALC_ID
    return manual or settings.get("fullCalcOnLoad") in _TRUE


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0


@cache
def _column_index(letters: str) -> int:
    return int(column_index_from_string(letters)) - 1


def _cell_range(reference: str) -> CellRange:
    left, top, right, bottom = range_boundaries(reference)
    return CellRange(range(top, bottom + 1), range(left - 1, right))
