"""Numbers as spreadsheets write them: a decimal point or a comma, and marks between thousands."""

import math
import re
from collections.abc import Iterable

from worstcase.files.sheets import Cell

_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014"}
_PLAIN = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_GROUPS = {".": ",' ", ",": ".' "}
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, groups in _GROUPS.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", groups) for mark, groups in _GROUPS.items()}


def parse(cell: Cell, decimal: str) -> float | None:
    """The cell's number, NaN if it is empty, or None if it is neither."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_PLAIN)
    if _PATTERNS[decimal].fullmatch(text):
        number = float(text.translate(_TO_PYTHON[decimal]))
        return number if math.isfinite(number) else None
    return math.nan if text.lower() in _EMPTY else None


def is_number(cell: Cell) -> bool:
    return any((number := parse(cell, mark)) is not None and number == number for mark in ".,")


def proven_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first of `cells` that is a number under one mark only."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def customary_mark(cells: list[Cell], separator: str) -> str | None:
    """The decimal mark for cells such as 1.234, which prove none, or None if it is in doubt."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if any("," in text for text in texts):
        return "," if separator == ";" and not any("." in text for text in texts) else None
    if separator == "," or not any("." in text for text in texts):
        return "."
    # Beside 987, or between semicolons, 1.234 may well be a thousand and more.
    whole = any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    return None if whole or separator == ";" else "."
