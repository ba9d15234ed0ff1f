"""An answer's tables as the sheets of a workbook."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from worstcase.report.reported import Bracketed, narrowest_bracket
from worstcase.report.text_table import leading_places
from worstcase.results.presentation import Rows
from worstcase.results.result import Result

MOST_INPUTS_ON_A_SHEET = 2000
"""A workbook takes a second for 50,000 cells, so a longer table keeps its leading rows."""

_ADDING_UP = {
    "why": "contribution",
    "contributions": "contribution",
    "allocation": "allocation",
    "stand_alone": "value",
}
"""The column whose rows add up, by the table's name."""


def sheets_of(tables: Mapping[str, Rows]) -> dict[str, Rows]:
    """Return the tables, with any that list very many inputs or scenarios cut short."""
    return {name: _shortened(name, rows) for name, rows in tables.items()}


def numbered_sheets(
    answers: Sequence[Bracketed], tables: Sequence[dict[str, Rows]]
) -> dict[str, Rows]:
    """Return the `tables` of several answers under their numbers, after a sheet that lists them."""
    searched = ("independent", "worst") if isinstance(answers[0], Result) else ()
    listing: Rows = [("number", "quantity", *searched, "unit", "attained", "limit")]
    sheets = {"quantities": listing}
    for number, (answer, own) in enumerate(zip(answers, tables, strict=True), 1):
        subject = answer.labels.subject(answer.quantity)
        values = (getattr(answer, law).value for law in searched)
        bracket, _ = narrowest_bracket(answer)
        ends = (bracket.attained, bracket.limit) if bracket else (None, None)
        listing.append((number, subject, *values, answer.labels.unit(answer.quantity), *ends))
        sheets |= {f"{number} {name}": rows for name, rows in sheets_of(own).items()}
    return sheets


def _shortened(name: str, table: Rows) -> Rows:
    """Keep each law's leading inputs, and gather the others in one row that says where they are."""
    header = list(table[0])
    at = next((k for k, heading in enumerate(header) if heading in ("input", "scenario")), None)
    if at is None or len(table) <= MOST_INPUTS_ON_A_SHEET + 1:
        return table
    summed = header.index(_ADDING_UP[name]) if name in _ADDING_UP else None
    sheet = table[:1]
    # The columns before the input's name say whose rows these are: a law's, or a total's.
    for owner, group in groupby(table[1:], lambda row: tuple(row[:at])):
        rows: list[Any] = list(group)
        values = np.array([0.0 if summed is None else row[summed] for row in rows])
        kept = leading_places(values, MOST_INPUTS_ON_A_SHEET)
        sheet += (rows[k] for k in kept)
        if len(kept) < len(rows):
            label = f'and {len(rows) - len(kept):,} more: see the table "{name}", or its CSV file'
            rest: list[Any] = [*owner, label, *[None] * (len(header) - at - 1)]
            if summed is not None:
                rest[summed] = float(np.delete(values, kept).sum())
            sheet.append(tuple(rest))
    return sheet
