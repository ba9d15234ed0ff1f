"""Numbers as spreadsheets and accountants write them: 1,234.5, 1.234,5, 25%, (0.05) and 0.05-."""

import math
import re
from contextlib import suppress
from decimal import Decimal

import numpy as np

from vines import Array
from worstcase.files.cells import Cell

_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014"}
_BUOY_GAP = "MM"
"""NOAA's mark for a missing value. In small letters it is a unit."""

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | str.maketrans("\u2212\u2013\xa0\u202f\u2009\u2019", "--   '")
_THOUSANDS_SEPARATORS = {".": ",' ", ",": ".' "}
# Nobody writes an exponent after thousands alone, so the mark in 1.234e5 is the decimal one.
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+(?:[{mark}]\d*(?:[eE][+-]?\d+)?)?)"
    )
    for mark, groups in _THOUSANDS_SEPARATORS.items()
}
_BARE = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in _THOUSANDS_SEPARATORS}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", groups) for mark, groups in _THOUSANDS_SEPARATORS.items()
}
# The minus must follow a digit: "5,-" is a price of five.
_NEGATIVE = re.compile(r"\( ?([\d.,][^()]*?) ?\)( ?%)?|([\d.,].*?(?<=[\d%])) ?-")
_ERROR = re.compile(r"#[A-Z/0_]+[!?]|#N/A|#{3,}$")


def parse(cell: Cell, decimal: str) -> float | None:
    """Return the cell's number, NaN if it is empty, or None if it is neither."""
    if not isinstance(cell, str):
        return None if math.isinf(cell) else cell
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if (number := _parse_without_affixes(text, decimal)) is not None:
        return number
    if text.lower() in _EMPTY or text == _BUOY_GAP:
        return math.nan
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups()))
    number = _parse_without_affixes(text.removesuffix("%").rstrip(), decimal)
    if number is not None and text.endswith("%"):
        return float(Decimal(repr(number)) / 100)  # 0.7 / 100 is not the float nearest to 0.007
    return number


def parse_all(cells: list[Cell], decimal: str) -> list[float | None]:
    """Return `parse` of each of `cells`."""
    with suppress(TypeError):  # a workbook's numbers
        if (numbers := parse_bare("\n".join(cells), len(cells), decimal)) is not None:  # type: ignore[arg-type]
            return list(numbers.tolist())
    return [parse(cell, decimal) for cell in cells]


def parse_bare(text: str, count: int, decimal: str) -> Array | None:
    """Return the numbers on the `count` lines of `text`, if each is empty or has no affix or group.

    That takes a twentieth of the time of `parse`.
    """
    if not _BARE[decimal].fullmatch(text) or text.count("\n") != count - 1:
        return None
    lines = text.replace(decimal, ".").split("\n")
    if "\n\n" in f"\n{text}\n":
        lines = [line or "nan" for line in lines]
    try:
        numbers = np.fromiter(map(float, lines), float, count)
    except ValueError:
        return None
    return None if np.isinf(numbers).any() else numbers


def _parse_without_affixes(text: str, decimal: str) -> float | None:
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    number = float(text.translate(_TO_PYTHON[decimal]))
    return number if math.isfinite(number) else None


def is_number(cell: Cell) -> bool:
    readings = (parse(cell, mark) for mark in ".,")
    return any(number is not None and not math.isnan(number) for number in readings)


def is_empty(cell: Cell) -> bool:
    return (number := parse(cell, ".")) is not None and math.isnan(number)


def is_text(cell: Cell) -> bool:
    """Return whether the cell is neither a number nor empty."""
    return all(parse(cell, mark) is None for mark in ".,")


def is_error(cell: Cell) -> bool:
    """Return whether a spreadsheet shows this in place of a result, as with #DIV/0!."""
    return isinstance(cell, str) and bool(_ERROR.match(cell))


def why_not_a_number(cell: Cell, decimal: str) -> str:
    """Return why `cell` does not parse, and the way out."""
    if str(cell).startswith("="):
        return f"{cell!r} is a formula with no stored value. Open the workbook and save it again."
    if is_number(cell):
        return f'{cell!r} does not use the decimal mark "{decimal}" like the rest of the column.'
    kind = "a spreadsheet's error, not a number" if is_error(cell) else "not a number"
    return (
        f"{cell!r} is {kind}. Correct it, or empty the cell. If it marks a missing value, list it "
        "in missing = [...]."
    )
