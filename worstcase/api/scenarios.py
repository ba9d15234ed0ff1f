"""`Scenarios`: a table whose columns are the inputs, and whose rows are their dependence."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from worstcase.core.errors import WorstCaseError
from worstcase.core.text import listed_briefly
from worstcase.files.digests import digests_of
from worstcase.files.options import Missing, TableOptions
from worstcase.files.scenario_table import read_scenarios
from worstcase.files.table import source_name
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin
from worstcase.margins.notes import join_notes
from worstcase.margins.scenario_column import ScenarioColumn
from worstcase.problem.reference import Reference
from worstcase.problem.scenario_reference import scenario_reference


class Scenarios:
    """A table of equally likely scenarios, with a column for each input. It is a `reference`.

    Columns are matched to a problem's inputs by name. If each random input has its column's law,
    `evaluate` gives the table's own value. An input with another law takes its ranks from its
    column. One with no column is independent of the rest, and answers warn of that.

    Args:
        table: A DataFrame, a dict of columns, or the path of a CSV or xlsx file. No cell of an
            input may be empty.
        columns: The names of the inputs. Default: every column but those that hold text or number
            the scenarios. Answers say which were left out.
        index: The name, or the names, of the columns that label the scenarios.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a missing value, and so are refused.

    Attributes:
        inputs: From each column's name to its empirical law, to give to `Problem`.

    >>> import worstcase as wc
    >>> table = wc.Scenarios({"a": [0, 0, 1, 5], "b": [3, 1, 0, 2]})
    >>> problem = wc.Problem(lambda a, b: a + b, table.inputs, reference=table)
    >>> wc.evaluate(problem, wc.Quantile(0.75)).value
    3.0
    """

    def __init__(
        self,
        table: Any,
        *,
        columns: Iterable[str] | None = None,
        index: str | Iterable[str] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        missing: Missing | None = None,
    ) -> None:
        names = None if columns is None else _read_names("columns", columns)
        labels = [] if index is None else _read_names("index", index)
        options = TableOptions(sheet, decimal, missing)
        self._table = read_scenarios(table, names, labels, options)
        self._files = digests_of(table)
        source = source_name(table, "the table")
        note = join_notes(self._table.notes)
        self.inputs: dict[str, Margin] = {}
        for name in self._table.columns:
            self.inputs[name] = margin = ScenarioColumn(self._table, name, source)
            margin.note = note
            margin.files = self._files

    def as_reference(self, inputs: Inputs) -> Reference:
        """Internal: return the table as the reference of a problem with these inputs."""
        return scenario_reference(self._table, inputs, self._files)

    def __len__(self) -> int:
        return len(next(iter(self._table.columns.values())))

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self):,} rows of {listed_briefly(list(self.inputs))}>"


def _read_names(argument: str, given: object) -> list[str]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise WorstCaseError(f"{argument} must list distinct names of columns, not {given!r}.")
    return list(map(str, names))
