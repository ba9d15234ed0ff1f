"""Knowledge from a correlation matrix, or from paired observations."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from os import PathLike
from typing import Any

import numpy as np

from vines import Array
from worstcase.errors import WorstCaseError, about, suggestion
from worstcase.files.table import Table, columns_of, match, read_table, source_name
from worstcase.knowledge.measures import MEASURES, Measure, Tau

Known = dict[tuple[str, str], list[Measure]]


def from_matrix(
    matrix: Any,
    names: Iterable[str],
    measure: type[Measure],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Known:
    """A fixed value of `measure` for each pair that `matrix` fills in.

    `matrix` is a CSV or xlsx file or a DataFrame, labelled with some of the input `names`, or an
    array in their order. It may be full or one triangle; a blank, None or NaN means unknown.

    >>> import worstcase as wc
    >>> wc.knowledge.from_matrix([[1, None], [0.4, 1]], ["a", "b"], wc.Pearson)
    {('a', 'b'): [Pearson(0.4)]}
    """
    names, known = list(names), Known()
    _check_measures([measure])
    values = square(matrix, names, sheet, decimal)
    for (i, a), (j, b) in combinations(enumerate(names), 2):
        if not np.isnan(values[i, j]):
            with about(f'{source_name(matrix, "The matrix")}, "{a}" and "{b}"'):
                known[a, b] = [measure(values[i, j])]
    return known


def from_observations(
    observations: Any,
    names: Iterable[str],
    measures: Sequence[type[Measure]] = (Tau,),
    *,
    confidence: float = 0.95,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Known:
    """For each pair of `names`, the confidence interval of each of `measures`, as a range.

    `observations` is a CSV or xlsx file, a DataFrame or a dict, with a column for each name. A pair
    uses the rows in which both of its cells are filled, and results say how many were not.
    """
    names, known, source = list(names), Known(), source_name(observations, "the observations")
    _check_measures(measures)
    if len(set(names)) < 2:
        raise WorstCaseError("Paired observations need at least two columns.")
    columns = columns_of(observations, names, sheet, decimal)
    empty = int(np.isnan(columns).sum())
    for (a, x), (b, y) in combinations(zip(names, columns, strict=True), 2):
        filled = ~np.isnan(x + y)
        with about(f'"{a}" and "{b}" in {source}'):
            found = [kind.estimate(x[filled], y[filled], confidence) for kind in measures]
        ranges = ((round(e.low, 4), round(e.high, 4)) for e in found)
        known[a, b] = [kind(*ends) for kind, ends in zip(measures, ranges, strict=True)]
        if empty:
            known[a, b][0]._note = (
                f"{empty:,} of the {columns.size:,} cells used from {source} are empty. Each pair "
                "rests on the rows where both of its cells are filled."
            )
    return known


def square(
    matrix: Any, names: list[str], sheet: str | None = None, decimal: str | None = None
) -> Array:
    """`matrix` as a symmetric array over `names`, with NaN for unknown."""
    if isinstance(matrix, str | PathLike):
        parts = _cells(read_table(matrix, names, 1, sheet, decimal), names)
    elif hasattr(matrix, "columns"):
        parts = list(matrix.index), list(matrix.columns), matrix.to_numpy()
    else:
        parts = names, names, matrix
    with about(source_name(matrix, "The matrix")):
        values = _placed(*parts, names)
        for i, name in enumerate(names):
            if abs(values[i, i] - 1) > 1e-9:
                raise WorstCaseError(f'"{name}" with itself must be 1, not {values[i, i]:g}.')
        for i, j in np.argwhere(np.abs(values - values.T) > 1e-9):
            raise WorstCaseError(
                f'"{names[i]}" and "{names[j]}" have {values[i, j]:g} on one side of the diagonal '
                f"and {values[j, i]:g} on the other. Make them agree, or leave one triangle blank."
            )
    return np.where(np.isnan(values), values.T, values)


def _cells(table: Table, names: list[str]) -> tuple[list[Any], list[Any], Array]:
    """The row labels, the column labels and the numbers."""
    first = min(table.columns.values())
    side = next((k for k in range(first) if any(match(c, names) for c in table.cells(k))), None)
    if side is None:
        raise WorstCaseError(f"{table.path}: each row must start with the name of an input.")
    header, columns = table.header[side + 1 :], sorted(table.columns, key=table.columns.__getitem__)
    unknown = [cell for cell in header if cell != "" and not match(cell, names)]
    return table.cells(side), columns + unknown, np.array([table.numbers(c) for c in columns]).T


def _placed(rows: list[Any], columns: list[Any], cells: Any, names: list[str]) -> Array:
    places = []
    for side in (rows, columns):
        for label in side:
            if not match(str(label), names):
                raise WorstCaseError(f'"{label}" is not an input. {suggestion(label, names)}')
        places.append([names.index(match(str(label), names) or "") for label in side])
        if len(set(places[-1])) < len(side):
            raise WorstCaseError("an input has two rows or two columns.")
    try:
        cells = np.array(cells, dtype=float)
    except (TypeError, ValueError):
        raise WorstCaseError("it must hold numbers, with None or NaN for unknown.") from None
    if cells.shape != (shape := tuple(map(len, places))):
        raise WorstCaseError(f"its shape must be {shape}, not {cells.shape}.")
    values = np.full((len(names), len(names)), np.nan)
    values[np.ix_(*places)] = cells
    return values


def _check_measures(measures: object) -> None:
    if not (
        isinstance(measures, Sequence)
        and measures
        and all(m in MEASURES.values() for m in measures)
    ):
        raise WorstCaseError(
            "A measure is one of the classes Tau, Spearman, Pearson, UpperTail and LowerTail, "
            f"and measures is a list of them; got {measures!r}."
        )
