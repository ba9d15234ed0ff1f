"""Rows that sum up the observations above them, known by their formulas, labels or values."""

import math
import re
from collections.abc import Collection

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.files.cells import Cell, SheetRow
from worstcase.files.raw_table import RawTable

TOTAL_LEFT_OUT = "total_row_left_out"

_TOTAL = re.compile(r"(grand |sub)?totals?\b|(sum|mean|average|summe):?$", re.IGNORECASE)
_TOTAL_WORDS = "total", "sum", "mean", "average"
"""Every such label has one of these. Most columns are ruled out by a search for them."""

_STATISTIC = re.compile(
    r"(min(imum)?|max(imum)?|median|avg|count|sd|std|st(andard|d)?\.? ?dev(iation)?|variance"
    r"|gesamt|mittelwert|somme|moyenne|suma|totale|totaal)\.?:?$",
    re.IGNORECASE,
)
# A function of one range and nothing else, such as =SUM(B2:B9) or =SUBTOTAL(109,runs[load]).
_AGGREGATE = re.compile(
    r"=\+?(?:ROUND\()?(?P<function>[\w.]+)\((?:\d+,)*"
    r"(?:(?P<column>[A-Z]+)(?P<top>\d+):(?P=column)(?P<bottom>\d+)|\w*\[(?P<name>[^][@#]+)\])"
    r"(?:,[\d.]+)?\)(?:,\d+\))?(?:/[\w():]+)?",
    re.IGNORECASE,
)
_SUMS = ("SUM", "SUBTOTAL", "AGGREGATE")

_LABEL_COLUMNS = 3
"""A total's label stands at the left. Further right, "total loss" is more likely a remark."""

_LEAST_TERMS = 3
"""That one number is the sum of two others proves nothing."""

_REFUSED_CHANCE = 1e-3
"""A last row is refused if an observation would match the sum of the others as seldom as this."""

_NOTED_CHANCE = 0.05
"""Up to this chance, the row is read with a warning."""

_FOOT_ROWS = 5
"""A total may have a few more statistics under it."""

_MOST_DECIMALS = 12
"""Beyond this, the error in a sum of floats is larger than that of rounding its terms."""


def is_total_label(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.match(cell))


def without_summary_formulas(
    grid: RawTable, columns: Collection[int]
) -> tuple[RawTable, list[Diagnostic]]:
    """Return `grid` without any last rows whose formulas sum up `columns`, and warnings."""
    rows = list(grid.rows)
    notes = list[Diagnostic]()
    while len(rows) > 1 and (formula := _summary_formula(grid, rows[-1], columns)):
        line = rows.pop().line
        sentence = f"line {line} is left out: {formula} sums up the rows above it."
        notes.insert(0, Diagnostic("summary_row_left_out", sentence, line=line, formula=formula))
        while not rows[-1].cells and len(rows) > 1:
            rows.pop()
    for row in (row for row in rows if row.formulas):
        for column, formula in row.formulas.items():
            found = _aggregate(grid, row, column) if column in columns else None
            if found and (found["function"].upper() in _SUMS or _covers(found, rows, column)):
                raise WorstCaseError(
                    f"{grid.where(row, column)}: {formula!r} looks like a total, not data. "
                    "Remove it."
                )
    return grid.with_rows(rows), notes


def _covers(found: re.Match[str], rows: list[SheetRow], column: int) -> bool:
    """Return whether a range holds every plain number of its column, unlike a gap's filler."""
    top = int(found["top"] or 0)
    bottom = int(found["bottom"] or rows[-1].line)
    return all(
        top <= row.line <= bottom
        for row in reversed(rows)
        if isinstance(row.at(column), float) and column not in row.formulas
    )


def _summary_formula(grid: RawTable, row: SheetRow, columns: Collection[int]) -> str | None:
    """Return a formula that shows the row to sum up the whole of `columns`, if it does."""
    if any(row.at(k) != "" and k not in row.formulas for k in columns):
        return None
    # Any column will do: a formula that was filled across the row is stated in its first cell only.
    for column, formula in row.formulas.items():
        found = _aggregate(grid, row, column)
        whole = found and int(found["top"] or 0) <= grid.rows[0].line
        if whole and all(
            row.formulas.get(k, "=") == "=" or _aggregate(grid, row, k) for k in columns
        ):
            return formula
    return None


def _aggregate(grid: RawTable, row: SheetRow, column: int) -> re.Match[str] | None:
    """Return the parts of the cell's formula, if it is a function of others in its column."""
    from openpyxl.utils import get_column_letter

    found = _AGGREGATE.fullmatch(row.formulas[column].replace("$", ""))
    if not found or found["name"]:
        return found if found and found["name"] == grid.header.at(column) else None
    several = int(found["top"]) < int(found["bottom"])
    return found if several and found["column"].upper() == get_column_letter(column + 1) else None


def without_total(
    grid: RawTable, numbers: dict[int, Array]
) -> tuple[dict[int, Array], list[Diagnostic]]:
    """Return the columns' `numbers` without a proven total at their foot, and warnings."""
    columns = list(numbers.values())
    foot = np.flatnonzero(~np.isnan(columns).all(axis=0))[-_FOOT_ROWS:].tolist()
    proven = None
    if foot and any(map(is_total_label, grid.rows[foot[-1]].cells)):
        chances = _chances_of_sum(columns, foot[-1], foot[-1])
        proven = foot[-1] if None not in chances else None
    labels = "\n".join(map(grid.text, range(_LABEL_COLUMNS))).lower()
    has_words = any(word in labels for word in _TOTAL_WORDS)
    for index, row in enumerate(grid.rows if has_words else ()):
        if index != proven and any(map(is_total_label, row.cells[:_LABEL_COLUMNS])):
            raise _total_error(
                row, "its label says so, but its numbers do not prove it", "relabel it"
            )
    if proven is not None:
        line = grid.rows[proven].line
        sentence = f"line {line} is the total of the rows above it, and is left out."
        note = Diagnostic(TOTAL_LEFT_OUT, sentence, line=line)
        return {k: np.delete(values, proven) for k, values in numbers.items()}, [note]
    evidence_by_row = _evidence_of_subtotals(grid, numbers)
    evidence_by_row |= {
        index: evidence
        for index in foot
        if (evidence := _evidence_of_total(grid, numbers, index, foot))
    }
    return numbers, [
        Diagnostic(
            "possible_total_row",
            f"line {grid.rows[index].line} is read as an observation, but {evidence}. If it is "
            "none, remove it.",
            line=grid.rows[index].line,
        )
        for index, evidence in evidence_by_row.items()
    ]


@np.errstate(all="ignore")  # a sum that overflows matches nothing
def _evidence_of_subtotals(grid: RawTable, numbers: dict[int, Array]) -> dict[int, str]:
    """Return the first unlabelled row with the reason, if most such rows sum those above."""
    if "" not in grid.cells(0):
        return {}
    bare = np.flatnonzero([cell == "" for cell in grid.cells(0)])
    starts = np.r_[0, bare + 1][:-1]
    enough = bare - starts >= _LEAST_TERMS
    starts = starts[enough]
    ends = bare[enough]
    for values in numbers.values():
        sums = np.r_[0, np.nancumsum(values)]
        matches = _is_roughly(values[ends], sums[ends] - sums[starts])
        if 2 * matches.sum() > len(ends):
            evidence = "it is the sum of the labelled rows just above it"
            others = f", as are {matches.sum() - 1:,} more" if matches.sum() > 1 else ""
            return {int(ends[matches][0]): evidence + others}
    return {}


def _evidence_of_total(
    grid: RawTable, numbers: dict[int, Array], index: int, foot: list[int]
) -> str | None:
    """Return what suggests that a row near the foot is no observation. Raise if it is strong."""
    row = grid.rows[index]
    columns = list(numbers.values())
    unlabelled = grid.rows[0].at(0) != "" and all(
        grid.rows[k].at(0) == "" for k in foot if k >= index
    )
    least = 1.0
    # The observations may end higher up, with other statistics between them and the total.
    for end in (k for k in foot if k <= index):
        chances = _chances_of_sum(columns, index, end)
        # Among many columns, one is more likely to match by chance.
        chance = math.prod(filter(None, chances)) * len(chances)
        if end < foot[-1]:
            chance /= _NOTED_CHANCE  # a total is that much rarer among other statistics
        # With a gap for its label, a rough match will do.
        rough = end >= _LEAST_TERMS and any(
            _is_roughly(v[index], np.nansum(v[:end])) for v in columns
        )
        bare = unlabelled and grid.rows[end].at(0) == ""
        if chance < _REFUSED_CHANCE or (bare and (rough or any(chances))):
            raise _total_error(row, "it is the sum of the rows above it", "move it higher up")
        least = min(least, chance)
    if least < _NOTED_CHANCE:
        return "it is the sum of the rows above it"
    if unlabelled and 0 not in numbers and "" not in grid.cells(0)[:index]:
        return "it alone has no label" if index == foot[-1] else "the labels end above it"
    for column, cell in enumerate(row.cells[:_LABEL_COLUMNS]):
        if _STATISTIC.match(str(cell)) and grid.cells(column).count(cell) == 1:
            return f'it is labelled "{cell}"'
    return None


def _is_roughly(total: Array, summed: Array) -> Array:
    return (total != 0) & np.isclose(total, summed, rtol=1e-3, atol=0)


def _chances_of_sum(columns: list[Array], index: int, end: int) -> list[float | None]:
    """Return `_chance_of_sum` by column, for row `index` and the rows before `end`."""
    return [_chance_of_sum(np.r_[v[:end], v[index]]) for v in columns if not np.isnan(v[index])]


@np.errstate(all="ignore")  # a sum that overflows matches nothing
def _chance_of_sum(values: Array) -> float | None:
    """Return roughly how seldom an observation would match the others' sum as the last does.

    It is None if the last value is not that sum.
    """
    total = values[-1]
    terms = values[:-1][~np.isnan(values[:-1])]
    if not total or np.count_nonzero(terms) < _LEAST_TERMS:
        return None
    gap = abs(total - terms.sum())
    scale = max(abs(total), terms.std())
    # A gap of more than a per cent is too coarse a match to mean anything.
    if not math.isfinite(scale) or gap > scale / 100:
        return None
    # Terms and total are each rounded to the digits shown, and the errors add up as a random walk.
    unit = _rounding_unit(terms)
    if gap > max(max(unit, _rounding_unit(values[-1:])) * math.sqrt(len(values)), scale * 1e-9):
        return None
    chance = max(unit, 2 * gap) / scale
    # One observation in n is the largest.
    return float(chance / len(values) if abs(total) > np.abs(terms).max() else chance)


def _rounding_unit(values: Array) -> float:
    """Return the unit to which `values` seem to be rounded."""
    exact = (k for k in range(_MOST_DECIMALS) if np.array_equal(values.round(k), values))
    return 10.0 ** -next(exact, _MOST_DECIMALS)


def _total_error(row: SheetRow, why: str, way_out: str) -> WorstCaseError:
    return WorstCaseError(
        f"line {row.line} looks like a total, not data: {why}. Remove it or, if it is an "
        f"observation, {way_out}."
    )
