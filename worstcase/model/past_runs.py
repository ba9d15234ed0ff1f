"""A table of past runs, standing in for a model that cannot be called."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.provenance import FileDigest
from worstcase.files.digests import digests_of
from worstcase.files.options import Missing, TableOptions
from worstcase.files.table import columns_of, source_name


class PastRuns:
    """Give this to `Problem` as the model, and an analysis works on an emulator of the runs.

    Args:
        table: A CSV or xlsx file, a DataFrame or a dict, with a column for each random input.
        output: The heading of the column that holds the model's output, unless `Problem` names
            another.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a missing value, such as [-999, "Ice"], or a
            dict of such lists by column.
    """

    def __init__(
        self,
        table: Any,
        output: str | None = None,
        *,
        sheet: str | None = None,
        decimal: str | None = None,
        missing: Missing | None = None,
    ) -> None:
        self._table = table
        self.output = output
        self._options = TableOptions(sheet, decimal, missing)
        self.__name__ = f"the runs in {source_name(table, 'a table')}"

    @property
    def file_digests(self) -> tuple[FileDigest, ...]:
        return digests_of(self._table)

    def giving(self, output: str) -> PastRuns:
        """Return the same runs, with the column `output` as the model's output."""
        runs = copy(self)
        runs.output = output
        return runs

    def has_column(self, name: str) -> bool:
        try:
            columns_of(self._table, [name], self._options)
        except WorstCaseError:
            return False
        return True

    def varies(self, name: str) -> bool:
        """Tell whether the table has a column of this name, with more than one number in it."""
        if not self.has_column(name):
            return False
        (column,), _ = columns_of(self._table, [name], self._options)
        return len(np.unique(column[np.isfinite(column)])) > 1

    def read(
        self, names: Sequence[str], may_fail: bool = False
    ) -> tuple[Array, Array, list[Diagnostic]]:
        """Return the (d, n) inputs, the outputs, and warnings about how the table was read.

        If a run `may_fail`, one that lacks only its output is kept.
        """
        assert self.output is not None
        if self.output in names:
            raise WorstCaseError(f'"{self.output}" cannot be both an input and the output.')
        columns, notes = columns_of(self._table, [*names, self.output], self._options)
        complete = np.isfinite(columns[:-1] if may_fail else columns).all(axis=0)
        if not complete.all():
            flaw = "an empty or infinite cell" if np.isinf(columns).any() else "an empty cell"
            count = np.sum(~complete)
            sentence = f"{count:,} of {self.__name__} have {flaw}, and are left out."
            notes.insert(0, Diagnostic("incomplete_past_runs", sentence, runs=count))
        return columns[:-1, complete], columns[-1, complete], notes

    def __call__(self, x: Array) -> Array:
        raise WorstCaseError("past runs cannot be run; only an emulator can use them")
