"""The table behind a problem's inputs, and the groups of its columns that must move together."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.orders import connected_sets
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted_few
from worstcase.files.scenario_table import ScenarioTable
from worstcase.knowledge.forms import BlockIndependence
from worstcase.knowledge.lowering import Fidelity, Reason, Treatment, diagnostics_of
from worstcase.knowledge.statement import Statement
from worstcase.margins.scenario_column import ScenarioColumn
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.scenario_reference import check_orders

_INDEPENDENCE = Reason(
    Fidelity.UNUSED,
    "independence_not_kept",
    "These were not used, so the table may break them: {statements}. No order of a table's rows "
    "is independence.",
)


@dataclass(frozen=True)
class MovingColumns:
    """The inputs' values in each scenario.

    An arrangement of them is a (units, n) array: for each unit, the source of each new row.

    Attributes:
        table: The table that they are from.
        places: The inputs that are its columns. All others are constants.
        x: The (d, n) values of all inputs.
        units: The random inputs, in groups that keep their rows together. Inputs that a statement
            relates are in one, so the statement stays as true as it was.
        unused: The warnings for what no re-ordering keeps.
    """

    table: ScenarioTable
    places: list[int]
    x: Array
    units: list[list[int]]
    unused: list[Diagnostic]

    @property
    def count(self) -> int:
        return int(self.x.shape[1])

    @property
    def unmoved(self) -> Array:
        """The arrangement that leaves the table as it is."""
        return np.tile(np.arange(self.count), (len(self.units), 1))

    def source_rows(self, arrangement: Array) -> Array:
        """Return, for each input, the source of each new row."""
        rows = np.tile(np.arange(self.count), (len(self.x), 1))
        for unit, own in zip(self.units, arrangement, strict=True):
            rows[unit] = own
        return rows

    def arranged(self, arrangement: Array) -> Array:
        """Return the inputs' (d, n) values in the new rows."""
        return np.take_along_axis(self.x, self.source_rows(arrangement), axis=1)


def moving_columns(problem: CheckedProblem) -> MovingColumns:
    """Return the problem's table. Refuse random inputs that are not distinct columns of one."""
    inputs = problem.inputs
    columns = {k: m for k, m in enumerate(inputs.margins) if isinstance(m, ScenarioColumn)}
    if others := [inputs.names[k] for k in inputs.random if k not in columns]:
        raise WorstCaseError(
            "rearrange needs each random input to be a column of one table, as in "
            f"Problem(model, wc.Scenarios(table).inputs). These are not: {quoted_few(others)}."
        )
    table = columns[inputs.random[0]].table
    if others := [inputs.names[k] for k in inputs.random if columns[k].table is not table]:
        raise WorstCaseError(
            f'{quoted_few(others)} and "{inputs.names[inputs.random[0]]}" are from different '
            "Scenarios. Put all the columns in one table."
        )
    columns = {k: margin for k, margin in columns.items() if margin.table is table}
    values = {k: margin.in_order for k, margin in columns.items()}
    check_orders(values, inputs)
    count = len(values[inputs.random[0]])
    x = inputs.values(np.zeros((len(inputs), 1))).repeat(count, axis=1)
    x[list(values)] = list(values.values())
    related = []
    treatments = []
    for statement in problem.statements:
        if is_independence(statement):
            treatments.append(Treatment(statement, _INDEPENDENCE))
        elif statement.forms:
            related.append([k for k in statement.inputs if inputs.margins[k].is_random])
    treatments += (Treatment(statement, _INDEPENDENCE) for statement in problem.implied)
    unused = diagnostics_of(treatments, inputs)
    if note := problem.unused_pairs_note:
        unused.append(note)
    groups = [sorted(group) for group in connected_sets(related)]
    grouped = {k for group in groups for k in group}
    units = sorted([*groups, *([k] for k in inputs.random if k not in grouped)])
    return MovingColumns(table, list(columns), x, units, unused)


def is_independence(statement: Statement) -> bool:
    """Tell whether it says that a block is independent of all other inputs."""
    return any(isinstance(form, BlockIndependence) for form in statement.forms)
