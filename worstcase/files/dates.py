"""Dates and times as spreadsheets and gauges write them, read as seconds since 1970."""

import datetime
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError
from worstcase.files.cells import DAY, Cell, DateCell
from worstcase.files.numbers import is_empty

ORDERS = "dmy", "mdy", "ymd"

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_FIRST_WORKBOOK_DAY = datetime.date(1900, 1, 1).toordinal() - _EPOCH

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_TIME = re.compile(
    r"(?:[ t_]|, ?|:(?=\d\d:))*(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:([+-])(\d\d?):?(\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)?(\d\d)?z?)?")
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}[-/.,年 ]+{_PART}[-/.,月 ]+{_PART}[.日]?")


def read_dates(cells: Sequence[Cell], order: str | None, where: Callable[[int], str]) -> Array:
    """Return each cell's seconds, or NaN if it is empty. `where` names a cell by its index.

    Without an `order` of day, month and year, it is the only one that suits all the cells.
    """
    seconds = np.full(len(cells), np.nan)
    rows_by_date: dict[str, list[int]] = {}
    for k, cell in enumerate(cells):
        if isinstance(cell, DateCell):
            seconds[k] = cell.seconds
        elif not is_empty(cell):
            date, seconds[k] = _split(_as_text(cell))
            rows_by_date.setdefault(date, []).append(k)
    firsts = [rows[0] for rows in rows_by_date.values()]
    days = {
        one: np.array([_day(date, one) for date in rows_by_date])
        for one in ([order] if order else ORDERS)
    }
    readings = [found for found in days.values() if not np.isnan(found).any()]
    if not readings:
        k = firsts[max(int(np.isnan(found).argmax()) for found in days.values())]
        raise WorstCaseError(
            f"{where(k)}: {cells[k]!r} is no date, or not in the order of the others. Write it "
            "as 2024-01-31 18:00, or in a spreadsheet give the column a date's format."
        )
    for differs in filter(np.any, (other != readings[0] for other in readings)):
        k = firsts[int(differs.argmax())]
        raise WorstCaseError(
            f"{where(k)}: {cells[k]!r} can be read as more than one date. Say which with "
            'date_order="dmy", "mdy" or "ymd".'
        )
    has_true_dates = any(isinstance(cell, DateCell) for cell in cells)
    for (date, rows), day in zip(rows_by_date.items(), readings[0], strict=True):
        if has_true_dates and day >= _FIRST_WORKBOOK_DAY and math.isnan(_day(date, "ymd")):
            raise WorstCaseError(
                f"{where(rows[0])}: {cells[rows[0]]!r} is text among true dates, so the "
                "spreadsheet may have exchanged day and month in those. Import the column again."
            )
        seconds[rows] += day * DAY
    return seconds


def joined_date(parts: Sequence[Cell]) -> Cell:
    """Return one cell for a date and a time, or for a year, month, day and any hour and minute."""
    if any(map(is_empty, parts)):
        return ""
    texts = list(map(_as_text, parts))
    if len(parts) == 2:
        date, time = texts
        if isinstance(parts[1], DateCell):
            time = time.partition(" ")[2]
        return f"{date.removesuffix(' 00:00:00')} {time}"
    hour, minute = [*texts[3:], "0", "0"][:2]
    return f"{'-'.join(texts[:3])} {hour}:{minute:0>2}"


def _as_text(cell: Cell) -> str:
    if isinstance(cell, DateCell):
        return str(np.datetime64(cell.seconds, "s")).replace("T", " ")
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _split(text: str) -> tuple[str, float]:
    """Return the date as text, and the seconds since its start in UTC. A bad time stays in it."""
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    if not (time := _TIME.search(text)):
        return text, 0
    hour, minute, second, half, sign, zone_hour, zone_minute = time.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "p")
    seconds = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
    if seconds > DAY or int(minute) > 59:
        return text, 0
    zone = 3600 * int(zone_hour) + 60 * int(zone_minute)
    return text[: time.start()], seconds + (zone if sign == "-" else -zone)


def _day(text: str, order: str) -> float:
    """Return the days since 1970, or NaN if the text is no date in this order.

    A year of four digits in front, or a month's name, gives the order itself.
    """
    if not (match := _COMPACT.fullmatch(text) or _DATE.fullmatch(text)):
        return math.nan
    parts = match.groups()[:3]
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(_year(year), number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan


def _year(text: str) -> int:
    """Read a year. With two digits it is the latest that has begun: a record is of the past."""
    if len(text) not in (2, 4):
        raise ValueError(text)
    now = datetime.date.today().year
    return int(text) if len(text) == 4 else now - (now - int(text)) % 100
