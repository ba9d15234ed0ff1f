"""A table of scenarios as a problem's reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic, warn
from worstcase.core.errors import WorstCaseError, quoted_few
from worstcase.core.provenance import FileDigest
from worstcase.files.scenario_table import ScenarioTable
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.knowledge.forms import Form
from worstcase.knowledge.readings import ObservedLaw, ScoreSample
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin, Observations
from worstcase.problem.reference import Reference

_AT_THE_USERS_PROBLEM = 8
"""The stack level at which a warning points at the call of `Problem`."""


@dataclass(frozen=True, eq=False)
class ScenarioReference(Reference):
    """A table as the reference.

    Attributes:
        own_laws: The inputs that have their columns' laws, and so the table's own values.
    """

    law: ScenarioLaw
    own_laws: frozenset[int] = frozenset()

    @cached_property
    def digest(self) -> str:
        return self.law.digest

    def check_required(self, forms: Sequence[Form], inputs: Inputs) -> None:
        for form in forms:
            if not all(self.own_laws.issuperset(pair) for pair in form.pairs):
                raise WorstCaseError(
                    f"ordered keeps {form}, which a table can do only if both inputs have the laws "
                    "of its columns."
                )

    def observed(self, inputs: Inputs) -> ObservedLaw:
        if not self.law.is_listed:
            return super().observed(inputs)
        return ObservedLaw(inputs, ScoreSample(self.law.listed_scores()))


def scenario_reference(
    table: ScenarioTable, inputs: Inputs, files: tuple[FileDigest, ...] = ()
) -> Reference:
    """Match the table's columns to the random inputs by name, and return their joint law."""
    names = inputs.names
    columns = {k: table.columns[names[k]] for k in inputs.random if names[k] in table.columns}
    if len(columns) < 2:
        random = [names[k] for k in inputs.random]
        raise WorstCaseError(
            "The reference needs columns named after at least two of the random inputs. It has "
            f"{quoted_few(list(table.columns))}, and those are {quoted_few(random)}."
        )
    own = {k: column for k, column in columns.items() if _is_law_of(inputs.margins[k], column)}
    check_orders(own, inputs)
    carried = {margin.note for margin in inputs.margins}
    notes = [note for note in table.notes if not any(note in text for text in carried)]
    if others := [names[k] for k in inputs.random if k not in columns]:
        sentence = (
            f"The table has no column for {quoted_few(others)}, so that is independent of it."
        )
        notes.append(Diagnostic("input_not_in_table", sentence, inputs=others))
        warn(notes[-1:], _AT_THE_USERS_PROBLEM)
    law = ScenarioLaw.of_columns(len(inputs), columns, len(own) == len(inputs.random))
    return ScenarioReference(law, fit_notes=tuple(notes), files=files, own_laws=frozenset(own))


def check_orders(columns: dict[int, Array], inputs: Inputs) -> None:
    """Refuse a table in which a scenario has ordered inputs out of order."""
    for low, high in inputs.orders:
        if low in columns and high in columns and (wrong := columns[low] > columns[high]).any():
            raise WorstCaseError(
                f'"{inputs.names[low]}" is ordered below "{inputs.names[high]}", but is above it '
                f"in {wrong.sum():,} of the scenarios, first in row {wrong.argmax()} (from 0)."
            )


def _is_law_of(margin: Margin, column: Array) -> bool:
    return isinstance(margin, Observations) and np.array_equal(margin.values, np.sort(column))
