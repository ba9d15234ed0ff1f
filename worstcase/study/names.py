"""What the names in a study's statements may stand for: inputs, totals, and a table's sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from worstcase.core.errors import WorstCaseError, about, quoted, suggestion
from worstcase.files.names import NameMatcher
from worstcase.files.raw_table import MAX_MEGABYTES, read_raw_table
from worstcase.files.text import read_bytes
from worstcase.margins.inputs import Inputs

ALL = "all"
"""The set of all inputs, unless something else has this name."""


@dataclass(frozen=True)
class StudyNames:
    """The names of one study.

    Attributes:
        inputs: The checked inputs, with their totals.
        sets: For each column of the input table that makes sets, from label to the rows' names.
    """

    inputs: Inputs
    sets: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)

    @property
    def totals(self) -> list[str]:
        return [total.name for total in self.inputs.totals]

    @property
    def margins(self) -> dict[str, Any]:
        """By name, each input's margin, and then each total's normal score."""
        inputs = self.inputs
        scores = inputs.with_totals_as_inputs
        margins = *inputs.margins, *scores.margins[len(inputs) :]
        return dict(zip(scores.names, margins, strict=True))

    def check(self, key: str, stated: Sequence[str]) -> None:
        """Refuse a name that is neither an input's nor a total's."""
        totals = self.totals
        for name in stated:
            if name not in self.inputs.places and name not in totals:
                if any(name in labels for labels in self.sets.values()):
                    raise WorstCaseError(
                        f'{key}: "{name}" is a set, and no total. For every pair of inputs, use '
                        "within or across. For their sum, list its column under totals."
                    )
                kind = "an input or a total" if totals else "an input"
                advice = suggestion(name, [*totals, *self.inputs.names])
                raise WorstCaseError(f'{key}: "{name}" is not {kind}. {advice}')

    def members(self, stated: object) -> tuple[str, ...]:
        """Return the random inputs of a set, given as one name or as a list of names."""
        parts = [stated] if isinstance(stated, str) else stated
        if not (isinstance(parts, list) and parts and all(isinstance(one, str) for one in parts)):
            raise WorstCaseError(
                f'a set is a name such as "{ALL}", or a list of names; this is {stated!r}.'
            )
        names = tuple(dict.fromkeys(name for part in parts for name in self._expanded(part)))
        if not names:
            raise WorstCaseError(f"{quoted(parts)} holds only constants.")
        return names

    def in_matrix(self, path: Path, sheet: str | None) -> list[str]:
        """Return the inputs and totals that label a matrix, in the study's order."""
        names = [*self.inputs.names, *self.totals]
        content = read_bytes(path, "a table", MAX_MEGABYTES)
        with about(str(path)):
            grid = read_raw_table(content, names, 1, sheet)
        match = NameMatcher(names).match
        cells = {cell for row in (grid.header, *grid.rows) for cell in row.cells}
        present = {match(cell) for cell in cells if isinstance(cell, str)}
        return [name for name in names if name in present]

    def _expanded(self, name: str) -> list[str]:
        """Return the inputs that one name stands for. A total or a set sheds its constants."""
        inputs = self.inputs
        meanings = {
            f'a set from column "{column}"': sorted(inputs.places[one] for one in labels[name])
            for column, labels in self.sets.items()
            if name in labels
        }
        if total := next((one for one in inputs.totals if one.name == name), None):
            meanings["a total"] = list(total.members)
        if name in inputs.places:
            if not meanings:
                return [name]
            meanings["an input"] = [inputs.places[name]]
        if not meanings and name != ALL:
            choices = [ALL, *self.totals, *(one for own in self.sets.values() for one in own)]
            advice = suggestion(name, [*choices, *inputs.names])
            raise WorstCaseError(f'"{name}" is no input, total or set. {advice}')
        places, *others = meanings.values() or [inputs.random]
        if any(other != places for other in others):
            raise WorstCaseError(f'"{name}" is both {" and ".join(meanings)}. Rename one.')
        return [inputs.names[k] for k in places if inputs.margins[k].is_random]
