"""A table of scenarios as a problem's reference."""

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.provenance import FileDigest
from worstcase.core.text import listed_briefly
from worstcase.files.scenario_table import ScenarioTable
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin, Observations
from worstcase.problem.reference import Reference


def scenario_reference(
    table: ScenarioTable, inputs: Inputs, files: tuple[FileDigest, ...] = ()
) -> Reference:
    """Match the table's columns to the random inputs by name, and return their joint law."""
    names = inputs.names
    columns = {k: table.columns[names[k]] for k in inputs.random if names[k] in table.columns}
    if len(columns) < 2:
        raise WorstCaseError(
            "The reference needs columns named after at least two of the random inputs. It has "
            f"{_shown(list(table.columns))}, and those are {_shown([names[k] for k in inputs.random])}."
        )
    own = {k: column for k, column in columns.items() if _is_law_of(inputs.margins[k], column)}
    check_orders(own, inputs)
    carried = {margin.note for margin in inputs.margins}
    notes = [note for note in table.notes if not any(note in text for text in carried)]
    if others := [names[k] for k in inputs.random if k not in columns]:
        sentence = f"The table has no column for {_shown(others)}, so that is independent of it."
        notes.append(Diagnostic("input_not_in_table", sentence, inputs=others))
    law = ScenarioLaw.of_columns(len(inputs), columns, len(own) == len(inputs.random))
    return Reference(law, 0, 0.0, fit_notes=tuple(notes), files=files)


def check_orders(columns: dict[int, Array], inputs: Inputs) -> None:
    """Refuse a table in which a scenario has ordered inputs out of order."""
    for low, high in inputs.orders:
        if low in columns and high in columns and (wrong := columns[low] > columns[high]).any():
            raise WorstCaseError(
                f'"{inputs.names[low]}" is ordered below "{inputs.names[high]}", but is above it in '
                f"{wrong.sum():,} of the table's scenarios, first in row {wrong.argmax()} (from 0)."
            )


def _is_law_of(margin: Margin, column: Array) -> bool:
    return isinstance(margin, Observations) and np.array_equal(margin.values, np.sort(column))


def _shown(names: list[str]) -> str:
    return listed_briefly([f'"{name}"' for name in names])
