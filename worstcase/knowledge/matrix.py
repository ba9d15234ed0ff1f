"""A correlation matrix from a file, a DataFrame or an array, as software and people write it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from os import PathLike, fspath
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, nearest, suggestion
from worstcase.files.cells import Cell, Sheet, SheetRow
from worstcase.files.formulas import with_checked_formulas
from worstcase.files.names import NameMatcher, plain
from worstcase.files.numbers import is_error, is_number, is_text, parse, why_not_a_number
from worstcase.files.options import TableOptions
from worstcase.files.raw_table import MAX_MEGABYTES, RawTable, as_cell, label, read_raw_table
from worstcase.files.table import source_name, with_table_name, without_codes
from worstcase.files.text import read_bytes
from worstcase.files.totals import is_total_label

ROUNDING = 5e-6
"""Correlations this close are equal: single precision is off by some 1e-7, or 1e-6 once printed."""

_MOST_INPUTS = 5_000
"""A matrix of this many inputs takes 200 MB, and half a minute to decompose."""

_PRINTING_ERROR = 0.005
"""How far off a correlation is when printed with two decimals."""

_LIKE_A_CORRELATION = re.compile(r"=|[-+\u2212(]?(0?[.,]\d|[\d.,]+ ?%\)?$)")
"""A formula, a percentage, or a fraction with anything after it, such as stars for significance."""

_NO_VARIANCE = "#DIV/0!"
"""A spreadsheet's correlation with a constant."""


def read_matrix(
    matrix: Any, names: list[str], options: TableOptions
) -> tuple[Array, list[Diagnostic]]:
    """Return a symmetric array over `names`, with NaN for unknown, and notes for the result.

    An input that the matrix shows to be a constant has 0 on the diagonal, and NaN elsewhere.
    """
    if len(names) > _MOST_INPUTS:
        raise WorstCaseError(
            f"A matrix is for {_MOST_INPUTS:,} inputs at most, and there are {len(names):,}. "
            "Give just the names that it has, or state a measure for whole sets. As a reference, "
            "wc.copulas.factor takes any number."
        )
    options.check_columns(names)
    notes: list[Diagnostic] = []
    if isinstance(matrix, str | PathLike):
        content = read_bytes(matrix, "a table", MAX_MEGABYTES)
        with about(fspath(matrix)):
            values, notes = _from_labelled(
                read_raw_table(content, names, 1, options.sheet), names, options
            )
    with about(source_name(matrix, "The matrix")):
        if hasattr(matrix, "columns"):
            values, notes = _from_frame(matrix, names, options)
        elif not isinstance(matrix, str | PathLike):
            values = _from_array(matrix, names, options)
        return _symmetric(values, names), with_table_name(matrix, notes)


def _from_array(matrix: Any, names: list[str], options: TableOptions) -> Array:
    if _is_plain(matrix, names, options):
        return np.array(matrix, dtype=float)
    try:
        cells = np.array(matrix.tolist() if np.ma.isMaskedArray(matrix) else matrix, dtype=object)
        numbers = [
            np.nan if cell in options.codes(name) else _number(cell, options.decimal)
            for cell, name in zip(map(as_cell, cells.flat), cycle(names))
        ]
    except (TypeError, ValueError):
        numbers = [None]
    if None in numbers:
        raise WorstCaseError("it must hold numbers, with None or NaN for unknown.")
    if cells.shape != (shape := (len(names), len(names))):
        raise WorstCaseError(f"its shape must be {shape}, not {cells.shape}.")
    return np.reshape(np.array(numbers, dtype=float), shape)


def _is_plain(matrix: Any, names: list[str], options: TableOptions) -> bool:
    """Tell whether it is a square array of numbers, none of which needs to be read as a cell."""
    if type(matrix) is not np.ndarray or matrix.dtype.kind not in "fiu":
        return False
    is_square = matrix.shape == (len(names),) * 2
    return is_square and not np.isinf(matrix).any() and not any(map(options.codes, names))


def _from_frame(
    frame: Any, names: list[str], options: TableOptions
) -> tuple[Array, list[Diagnostic]]:
    match = NameMatcher(names).match

    def labels(side: Sequence[Any]) -> list[Cell]:
        """Return the labels, or blanks if they are only pandas' default positions."""
        texts: list[Cell] = [str(cell) for cell in side]
        counted = list(side) == list(range(len(side))) and not any(map(match, texts))
        return [""] * len(side) if counted else texts

    top = labels(frame.columns)
    side = labels(frame.index)
    if top == side == names and _is_plain(numbers := frame.to_numpy(), names, options):
        return numbers.astype(float), []
    cells = frame.to_numpy(dtype=object)
    if not any(top + side):
        return _from_array(cells, names, options), []
    rows = [SheetRow(k + 1, [name, *map(as_cell, cells[k])]) for k, name in enumerate(side)]
    return _from_labelled(RawTable(SheetRow(0, ["", *top]), rows, Sheet()), names, options)


def _from_labelled(
    grid: RawTable, names: list[str], options: TableOptions
) -> tuple[Array, list[Diagnostic]]:
    """Read a matrix whose rows and columns are named after inputs."""
    match = NameMatcher(names).match
    grid = _with_whole_header(grid, NameMatcher(names))
    grid.check_widths()
    columns = grid.columns(names)
    decimal = options.decimal
    grid = without_codes(grid, {k: options.codes(name) for name, k in columns.items()})
    if not columns:
        for cell in filter(None, grid.header.cells):
            raise _unknown_input_error(cell, grid, names)
        raise WorstCaseError("each column must be headed with the name of an input.")
    grid, side = _with_row_names(grid, columns, names, decimal)
    notes = [
        *_notes_on_other_rows(grid, side, columns, names),
        *_notes_on_other_columns(grid, side, columns, names),
    ]
    grid = replace(grid, rows=[row for row in grid.rows if match(row.at(side))])
    rows = {match(row.at(side)) or "": index for index, row in enumerate(grid.rows)}
    if len(rows) < len(grid.rows):
        twice = next(r for k, r in enumerate(grid.rows) if rows[match(r.at(side)) or ""] != k)
        raise WorstCaseError(f'"{label(twice.at(side))}" has two rows. Remove one.')
    grid, on_formulas = with_checked_formulas(grid, set(columns.values()))
    cells = {(a, b): grid.rows[i].at(k) for a, i in rows.items() for b, k in columns.items()}
    constants = _without_variance(cells)
    place = {name: k for k, name in enumerate(names)}
    values = np.full((len(names), len(names)), np.nan)
    for (a, b), cell in cells.items():
        number = 0 if a in constants or b in constants else _number(cell, decimal)
        if number is None:
            where = grid.where(grid.rows[rows[a]], columns[b])
            raise WorstCaseError(f"{where}: {why_not_a_number(cell, decimal or '.')}")
        values[place[a], place[b]] = number
    for name in constants:
        values[place[name], place[name]] = 0
    return values, [*grid.notes(columns.values()), *notes, *on_formulas]


def _number(cell: Cell, decimal: str | None) -> float | None:
    """Parse a cell. No correlation has thousands, so any mark in it is its decimal mark."""
    return parse(cell, decimal or ("," if isinstance(cell, str) and "," in cell else "."))


def _without_variance(cells: dict[tuple[str, str], Cell]) -> set[str]:
    """Return the inputs whose every correlation is a division by zero, if they have several."""
    found = set()
    for name in {name for pair, cell in cells.items() if cell == _NO_VARIANCE for name in pair}:
        filled = {pair: cell for pair, cell in cells.items() if name in pair and cell != ""}
        failed = {pair for pair, cell in filled.items() if cell == _NO_VARIANCE}
        if len(failed) > 1 and filled.keys() - failed <= {(name, name)}:
            found.add(name)
    return found


def _with_whole_header(grid: RawTable, names: NameMatcher) -> RawTable:
    """Add header cells over the rows' names, which R leaves out, and over any remarks."""
    header = grid.header.cells
    width = max(len(row.cells) for row in grid.rows)
    if width > len(header):
        if grid.sheet.separator and names.match(header[0]) and any(map(names.match, grid.cells(0))):
            header = ["", *header]
        beyond = [cell for row in grid.rows for cell in row.cells[len(header) :]]
        if not any(map(is_number, beyond)):
            header = header + [""] * (width - len(header))
    return replace(grid, header=grid.header._replace(cells=header))


def _with_row_names(
    grid: RawTable, columns: dict[str, int], names: list[str], decimal: str | None
) -> tuple[RawTable, int]:
    """Return `grid` and the column of its rows' names, which is filled in if empty or absent."""
    match = NameMatcher(names).match
    taken = set(columns.values())
    counts = {
        k: len(set(map(match, grid.cells(k))) - {None})
        for k in range(len(grid.header.cells))
        if k not in taken
    }
    # A remark may be the name of an input too, so a column at the left comes first.
    named = [k for k in counts if counts[k] and k < min(taken)] or [k for k in counts if counts[k]]
    if named:
        return grid, max(named, key=counts.__getitem__)
    first = min(taken)
    side = first - 1 if first else max(len(row.cells) for row in [grid.header, *grid.rows])
    rows = [row for row in grid.rows if any(is_number(row.at(k)) for k in taken)]
    # Ones on the diagonal prove that the rows are in the order of the columns.
    if len(rows) == len(columns) and all(row.at(side) == "" for row in rows):
        pairs = list(zip(rows, columns.items(), strict=True))
        if all(abs((_number(row.at(k), decimal) or 0) - 1) <= ROUNDING for row, (_, k) in pairs):
            filled = [
                row._replace(cells=[*map(row.at, range(side)), name, *row.cells[side + 1 :]])
                for row, (name, _) in pairs
            ]
            rest = [row for row in grid.rows if row not in rows]
            return replace(grid, rows=filled + rest), side
    for cell in grid.header.cells[first:]:
        if cell != "" and not match(cell) and nearest(cell, set(names) - columns.keys()):
            raise _unknown_input_error(cell, grid, names)
    raise WorstCaseError(
        "each row must start with the name of an input, since nothing else shows their order."
    )


def _notes_on_other_rows(
    grid: RawTable, side: int, columns: dict[str, int], names: list[str]
) -> Iterator[Diagnostic]:
    """Yield a note on each row that is no input's, and refuse one that may be misspelt."""
    match = NameMatcher(names).match
    top = set(map(plain, grid.header.cells))
    top -= {"", plain(grid.header.at(side))}
    absent = set(names) - set(map(match, grid.cells(side)))
    body = [[row.at(k) for k in columns.values()] for row in grid.rows if match(row.at(side))]
    for row in grid.rows:
        name = row.at(side)
        cells = [row.at(k) for k in columns.values()]
        if match(name):
            continue
        if (name == "" or is_total_label(name)) and _adds_up(cells, body):
            yield Diagnostic(
                "matrix_total_left_out",
                f"line {row.line} is the total of the matrix, and is left out.",
                line=row.line,
            )
        elif name == "" and not _are_words(cells):
            raise WorstCaseError(f"line {row.line} has no name. Start it with that of its input.")
        elif _may_be_misspelt_input(name, cells, absent) or (plain(name) in top and not any(cells)):
            raise _unknown_input_error(name, grid, names)
        elif any(map(is_number, cells)):
            yield Diagnostic(
                "matrix_remarks_left_out",
                f"line {row.line} is taken for units or remarks, and left out.",
                line=row.line,
            )


def _notes_on_other_columns(
    grid: RawTable, side: int, columns: dict[str, int], names: list[str]
) -> Iterator[Diagnostic]:
    """Yield a note on each column that is no input's, and refuse one that may be misspelt."""
    match = NameMatcher(names).match
    absent = set(names) - columns.keys()
    rows = [row for row in grid.rows if match(row.at(side))]
    taken = {side, *columns.values()}
    body = [[row.at(k) for row in rows] for k in columns.values()]
    # Left of the rows' names stand their numbers and groups.
    first = side if side < min(columns.values()) else 0
    for k in range(first, max(len(row.cells) for row in [grid.header, *rows])):
        name = grid.header.at(k)
        cells = [row.at(k) for row in rows]
        if k in taken:
            continue
        if is_total_label(name) and _adds_up(cells, body):
            yield Diagnostic(
                "matrix_total_left_out",
                f'column "{name}" is the total of the matrix, and is left out.',
                column=name,
            )
        elif name == "" and not _are_words(cells):
            if absent & {match(row.at(side)) for row in rows}:
                raise WorstCaseError(f"column {k + 1} has no name. Head it with that of its input.")
            yield Diagnostic(
                "matrix_column_without_name",
                f"column {k + 1} has numbers but no name, and is left out.",
                column=k + 1,
            )
        elif _may_be_misspelt_input(name, cells, absent):
            raise _unknown_input_error(name, grid, names)
        elif any(map(is_number, cells)):
            yield Diagnostic(
                "matrix_remarks_left_out",
                f'column "{label(name)}" is taken for units or remarks, and left out.',
                column=label(name),
            )


def _may_be_misspelt_input(name: Cell, cells: list[Cell], absent: set[str]) -> bool:
    """Tell whether a row or column may hold the correlations of a misspelt input."""
    only_words = any(map(is_text, cells)) and not any(map(is_number, cells))
    return not _are_words(cells) or (not only_words and bool(nearest(name, absent)))


def _adds_up(cells: list[Cell], body: list[list[Cell]]) -> bool:
    """Tell whether `cells` are the sums of the lists in `body`, and too large for correlations."""
    sums, *terms = (np.array([_number(c, None) for c in line], float) for line in [cells, *body])
    gaps = np.abs(sums - np.nansum(terms, axis=0))
    return bool((sums > 1).any() and (gaps <= _PRINTING_ERROR * len(terms)).all())


def _are_words(cells: list[Cell]) -> bool:
    """Tell whether no cell is like a correlation, and numbers do not outnumber the words."""
    if any(is_error(cell) or _LIKE_A_CORRELATION.match(label(cell)) for cell in cells):
        return False
    return sum(map(is_text, cells)) >= sum(map(is_number, cells))


def _unknown_input_error(name: Cell, grid: RawTable, names: list[str]) -> WorstCaseError:
    text = label(name)
    advice = suggestion(text, names)
    if grid.sheet.code_page and not text.isascii():
        advice += (
            f" The file was read as {grid.sheet.code_page}; if that is wrong, save it as UTF-8."
        )
    return WorstCaseError(f'"{" ".join(text.splitlines())}" is not an input. {advice}')


def _symmetric(values: Array, names: list[str]) -> Array:
    """Check the diagonal and the two triangles, and fill each triangle in from the other."""
    nothing = np.isnan(values) | (np.abs(values) <= ROUNDING)
    constant = (values.diagonal() == 0) & nothing.all(axis=0) & nothing.all(axis=1)
    for i, name in enumerate(names):
        if abs(values[i, i] - 1) > ROUNDING and (nothing.all() or not constant[i]):
            raise WorstCaseError(f'"{name}" with itself must be 1, not {values[i, i]:g}.')
    for i, j in np.argwhere(np.abs(values - values.T) > ROUNDING):
        raise WorstCaseError(
            f'"{names[i]}" and "{names[j]}" have {values[i, j]:g} on one side of the diagonal '
            f"and {values[j, i]:g} on the other. Make them agree, or leave one triangle blank."
        )
    values = np.where(np.isnan(values), values.T, values)
    values = np.where(np.abs(values) <= 1 + ROUNDING, values.clip(-1, 1), values)
    values[constant] = values[:, constant] = np.nan
    values[constant, constant] = 0
    return values
