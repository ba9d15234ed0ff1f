"""Tables as an xlsx workbook or as CSV files, in which a user's text never becomes a formula."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Mapping
from datetime import datetime

from worstcase.report.plots.fonts import text_width
from worstcase.results.presentation import Rows

_EPOCH = datetime(1980, 1, 1)
"""The earliest date that a zip file can hold. With it, one answer gives the same bytes."""

_NARROWEST_COLUMN = 12
"""So many characters show a number without ####."""

_WIDEST_COLUMN = 60
"""A wider column would push the others off the screen."""

_COLUMN_PADDING = 2

_UNSTORABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""Control characters other than tab and newline, and the code points that XML forbids."""

_FORMULA_STARTS = "=", "+", "-", "@"


def as_csv(rows: Rows) -> bytes:
    """Return the table as CSV, with the byte-order mark without which Excel misreads accents."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_csv_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def _csv_cell(value: object) -> object:
    """Put an apostrophe before a name such as =1+1, so that a spreadsheet does not run it."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def workbook(sheets: Mapping[str, Rows]) -> bytes:
    """Return an xlsx file with a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook()
    book.remove(book.active)
    book.properties.creator = "worstcase"
    book.properties.created = _EPOCH
    book.properties.modified = _EPOCH
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row_number, row in enumerate(rows, 1):
            for column_number, value in enumerate(map(_xlsx_cell, row), 1):
                cell = sheet.cell(row_number, column_number, value)
                if isinstance(value, str):
                    cell.data_type = "s"  # or a name such as =1+1 would be stored as a formula
                elif isinstance(value, float):
                    cell.value = repr(float(value))  # openpyxl would drop the 17th digit
                    cell.data_type = "n"
        for column_number, column in enumerate(zip(*rows, strict=True), 1):
            sheet.column_dimensions[get_column_letter(column_number)].width = _width(column)
            sheet.cell(1, column_number).font = Font(bold=True)
        sheet.freeze_panes = "A2"
    dated = io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(dated, "w")).save()
    return _without_dates(dated)


def _width(column: tuple[object, ...]) -> int:
    longest = max((text_width(text) for text in column if isinstance(text, str)), default=0)
    return min(max(longest + _COLUMN_PADDING, _NARROWEST_COLUMN), _WIDEST_COLUMN)


def _xlsx_cell(value: object) -> object:
    """Spell out control characters, which XML cannot hold, and infinities, which a cell cannot."""
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, str):
        return _UNSTORABLE.sub(lambda match: ascii(match[0])[1:-1], value) or None
    return value


def _without_dates(archive: io.BytesIO) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(content, "w") as target:
        for name in source.namelist():
            entry = zipfile.ZipInfo(name, _EPOCH.timetuple()[:6])
            target.writestr(entry, source.read(name), zipfile.ZIP_DEFLATED)
    return content.getvalue()
