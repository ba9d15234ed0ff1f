"""A whole table of scenarios: which columns hold numbers, which hold labels, and their cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from os import PathLike, fspath
from typing import Any, NamedTuple

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, quoted, quoted_few, suggestion
from worstcase.files.cells import Cell
from worstcase.files.names import plain
from worstcase.files.numbers import is_empty, is_error, is_number, is_text, why_not_a_number
from worstcase.files.options import MissingCodes, TableOptions
from worstcase.files.raw_table import MAX_MEGABYTES, as_cell, read_whole_table
from worstcase.files.table import columns_of, numbers_in, source_name, with_table_name
from worstcase.files.text import read_bytes

_IDENTIFIER = re.compile(
    r"(#|id|index|key|n[or]\.?|number|row|scen(ario)?|sim(ulation)?|trial|run|iter(ation)?|path"
    r"|sample|draw|year|date|timestamp|event|level_0|unnamed: 0|.*[ _]id)"
    r"([ _.-]?(id|n[or]\.?|num(ber)?|#))?"
)
"""The headings under which distinct whole numbers name the scenarios."""

_WEIGHT = re.compile(r"(.*[ _])?(p|w|prob(ability)?|weight)s?")

_LEAST_ROWS_TO_SUSPECT = 20
"""In fewer rows, a column may count up, or be the others' sum, because it is an example."""

_SUM_TOLERANCE = 0.01
"""A total that was rounded apart from its terms still matches them to this share of its spread."""

_NAME_THEM = (
    "Name the inputs in columns = [...], or the labels in index = [...] (--index in the command)."
)


class ScenarioTable(NamedTuple):
    columns: dict[str, Array]
    """The inputs' values, in the table's order. None is missing."""
    labels: dict[str, list[Cell]]
    """The columns that name the scenarios. A heading may be empty."""
    notes: list[Diagnostic]


def read_scenarios(
    table: Any, columns: Sequence[str] | None, index: Sequence[str], options: TableOptions
) -> ScenarioTable:
    """Return the `columns` of a file, a DataFrame or a dict. By default, all that hold numbers."""
    if both := [name for name in index if name in (columns or ())]:
        raise WorstCaseError(f"{quoted(both)} cannot be in both columns and index.")
    if isinstance(table, str | PathLike):
        content = read_bytes(table, "a table", MAX_MEGABYTES)
        with about(fspath(table)):
            found = _from_file(table, content, columns, index, options)
    else:
        found = _from_memory(table, columns, index, options)
    if columns is None:
        if not index:
            found = _without_identifiers(found)
        found.notes.extend(_suspects(found.columns))
        declared = {"", *index, *_index_labels(table)}
        taken = [name for name in found.labels if name not in declared]
        found.notes.extend(_note_on_labels(taken))
    if not found.columns:
        raise WorstCaseError(f"There is no column of numbers in {source_name(table, 'the table')}.")
    name = source_name(table, "the table")
    notes = [
        n if n.data.get("table") == name else with_table_name(table, [n])[0] for n in found.notes
    ]
    return found._replace(notes=notes)


def _from_file(
    path: str | PathLike[str],
    content: bytes,
    names: Sequence[str] | None,
    index: Sequence[str],
    options: TableOptions,
) -> ScenarioTable:
    grid = read_whole_table(content, None if names is None else [*names, *index], options.sheet)
    grid.check_widths()
    named = grid.columns([*(names or ()), *index])
    headings = [
        grid.heading(k) for k in range(max(len(r.cells) for r in [grid.header, *grid.rows]))
    ]
    for name in index:
        if name not in named:
            raise WorstCaseError(f'there is no column "{name}". {suggestion(name, headings[:30])}')
    labels = {name: named[name] for name in index}
    columns = {name: named[name] for name in names or ()}
    if names is None:
        _check_distinct([heading for heading in headings if heading])
        for k, heading in enumerate(headings):
            if k in labels.values() or not (heading or any(cell != "" for cell in grid.cells(k))):
                continue
            if not heading and k:
                raise WorstCaseError(f"column {k + 1} has values and no name. Give it one.")
            is_label = not heading or _holds_labels(grid.cells(k), options.codes(heading))
            (labels if is_label else columns)[heading] = k
    if not columns:
        return ScenarioTable({}, {}, [])
    found, rows = numbers_in(path, grid, columns, options)
    for name, values in found.columns.items():
        if len(gaps := np.flatnonzero(np.isnan(values))):
            raise _gap_error(grid.where(rows[gaps[0]], columns[name]), len(gaps), len(values))
    cells = {name: [row.at(k) for row in rows] for name, k in labels.items()}
    return ScenarioTable(found.columns, cells, list(found.notes))


def _from_memory(
    table: Any, names: Sequence[str] | None, index: Sequence[str], options: TableOptions
) -> ScenarioTable:
    if not hasattr(table, "keys") or getattr(table, "ndim", 2) != 2:
        raise WorstCaseError(
            "The table must be a DataFrame, a dict of columns, or the path of a CSV or xlsx file; "
            f"it is of type {type(table).__name__}. For an array x, give dict(zip(names, x.T))."
        )
    keys = list(table.keys())
    _check_distinct(list(map(str, keys)))
    given = {str(key): table[key] for key in keys}
    for name in (*(names or ()), *index):
        if name not in given:
            raise WorstCaseError(
                f'There is no column "{name}". {suggestion(name, list(given)[:30])}'
            )
    used = given if names is None else {name: given[name] for name in (*names, *index)}
    shapes = {name: np.shape(column) for name, column in used.items()}
    first = next(iter(shapes.values()), ())
    for name, shape in shapes.items():
        if shape == (0,):
            raise WorstCaseError(f'Column "{name}" of the table has no rows.')
        if len(shape) != 1 or shape != first:
            raise WorstCaseError(
                "The table's columns must be equally long, with a value for each scenario. The "
                f'shape of "{name}" is {shape}, and that of the first is {first}.'
            )
    texts = {
        name: _as_labels(column)
        for name, column in used.items()
        if name in index or np.asarray(column).dtype.kind not in "biuf"
    }
    labels = _index_labels(table) | {name: texts[name] for name in index}
    if names is None:
        labels |= {n: cells for n, cells in texts.items() if _holds_labels(cells, options.codes(n))}
        names = [name for name in given if name not in labels]
    if not names:
        return ScenarioTable({}, {}, [])
    for name in filter(texts.__contains__, names):
        for row, cell in enumerate(texts[name]):
            if is_text(cell) and cell not in options.codes(name):
                why = why_not_a_number(cell, ".")
                raise WorstCaseError(f'Row {row} (from 0), column "{name}": {why}')
    values, notes = columns_of(given, names, options)
    for name, column in zip(names, values, strict=True):
        if len(gaps := np.flatnonzero(~np.isfinite(column))):
            raise _gap_error(f'Row {gaps[0]} (from 0), column "{name}"', len(gaps), len(column))
    return ScenarioTable(dict(zip(names, values, strict=True)), labels, notes)


def _index_labels(table: Any) -> dict[str, list[Cell]]:
    """Return the levels of a DataFrame's index, unless it only counts the rows from 0."""
    index = getattr(table, "index", None) if hasattr(table, "iloc") else None
    if index is None or (index.names == [None] and list(index) == list(range(len(index)))):
        return {}
    names = ["" if name is None or name in table else str(name) for name in index.names]
    return {name: _as_labels(index.get_level_values(k)) for k, name in enumerate(names)}


def _as_labels(column: Iterable[object]) -> list[Cell]:
    """Return the cells. Whole numbers stay so, since a long one would lose digits as a float."""
    return [int(cell) if isinstance(cell, Integral) else as_cell(cell) for cell in column]


def _check_distinct(headings: list[str]) -> None:
    for name, count in Counter(headings).items():
        if count > 1:
            raise WorstCaseError(f'{count} columns are called "{name}". Rename all but one.')


def _holds_labels(cells: list[Cell], codes: MissingCodes) -> bool:
    """Tell whether the cells are text. Sums of money, such as "$5", are faulty numbers instead."""
    if any(is_number(cell) or is_error(cell) for cell in cells):
        return False
    texts = [str(cell) for cell in cells if not is_empty(cell) and cell not in codes]
    letters = set("".join(texts))
    return bool(texts) and not any(unicodedata.category(letter) == "Sc" for letter in letters)


def _gap_error(where: str, count: int, rows: int) -> WorstCaseError:
    return WorstCaseError(
        f"{where} has no finite number, as in {count:,} of its {rows:,} rows. A scenario needs "
        "every input. Fill such cells, remove those rows, or leave the column out of "
        "columns = [...]."
    )


def _without_identifiers(table: ScenarioTable) -> ScenarioTable:
    """Move the columns that number the scenarios to the labels."""
    columns = dict(table.columns)
    labels = dict(table.labels)
    for name, values in table.columns.items():
        is_named_so = _IDENTIFIER.fullmatch(plain(name))
        if is_named_so and not (values % 1).any() and len(np.unique(values)) == len(values):
            labels[name] = columns.pop(name).tolist()
    return ScenarioTable(columns, labels, table.notes)


def _note_on_labels(names: list[str]) -> Iterator[Diagnostic]:
    if names:
        shown = quoted_few(names)
        yield Diagnostic(
            "columns_taken_as_labels",
            f"the scenarios are taken to be named by {shown}, so that is no input. {_NAME_THEM}",
            columns=names,
        )


@np.errstate(all="ignore")  # a sum that overflows matches nothing
def _suspects(columns: dict[str, Array]) -> Iterator[Diagnostic]:
    """Warn of columns that are read as inputs and may be none. Refuse one of probabilities."""
    total = sum(columns.values())
    for name, values in columns.items():
        if _WEIGHT.fullmatch(plain(name)) and values.min() >= 0 and round(values.sum(), 2) == 1:
            raise WorstCaseError(
                f'Column "{name}" seems to hold the scenarios\' probabilities, and scenarios must '
                "be equally likely. Resample the rows by it. If it is equal throughout, or is an "
                "input, name the inputs in columns = [...]."
            )
        if len(values) < _LEAST_ROWS_TO_SUSPECT:
            continue
        if (np.diff(values) == 1).all():
            evidence = "it counts the rows"
        elif _IDENTIFIER.fullmatch(plain(name)) and not (values % 1).any():
            evidence = "it may number the scenarios"
        elif len(columns) > 2 and np.abs(total - 2 * values).max() < _SUM_TOLERANCE * values.std():
            evidence = "it is the sum of the others"
        else:
            continue
        yield Diagnostic(
            "column_may_be_no_input",
            f'column "{name}" is read as an input, but {evidence}. {_NAME_THEM}',
            column=name,
        )
