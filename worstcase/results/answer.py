"""What users get from every analysis: its findings, with the ways to show them and to keep them."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from worstcase.analyses.analysis import Findings
from worstcase.core.errors import WorstCaseError, one_of, whole_number
from worstcase.files.atomic import write_atomically
from worstcase.results.presentation import Presentation
from worstcase.results.storage import encode

if TYPE_CHECKING:
    import pandas as pd

MAX_SAMPLE_VALUES = 2**28
"""Two gigabytes of doubles."""


class Answer(Findings):
    """A subclass also inherits one analysis's findings. It has a `Format` and a `Presentation`."""

    @property
    def verdicts(self) -> dict[str, str]:
        """By rung, whether the quantity's `acceptable` value is met: "pass", "fail" or "undecided".

        The rungs that were run come in this order: "independence" or "reference", each radius as in
        "0.1", "vine" and "any". The table "verdicts" gives the grounds.
        """
        return Presentation.of(self).verdicts(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the answer as versioned JSON, which `load` reads without the model.

        Args:
            path: The file. It is replaced whole, or not at all.
        """
        write_atomically(path, encode(self))

    def report(self, path: str | PathLike[str]) -> None:
        """Write the report: one HTML file that needs nothing else.

        Args:
            path: The file. It is replaced whole, or not at all.
        """
        write_atomically(path, Presentation.of(self).page(self).encode())

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write every table into one xlsx workbook, a sheet for each.

        Args:
            path: The file. It is replaced whole, or not at all.
        """
        write_atomically(path, Presentation.of(self).workbook(self))

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the answer's tables.

        Args:
            name: Such as "summary". The help of the answer's class lists them all.

        Returns:
            A pandas DataFrame.
        """
        import pandas as pd

        tables = Presentation.of(self).all_tables(self)
        header, *rows = tables[one_of("name", name, tuple(tables))]()
        frame = pd.DataFrame(rows, columns=header)
        return frame.iloc[:, 1:].set_axis(self.names) if name == "tau" else frame

    def __repr__(self) -> str:
        return Presentation.of(self).summary(self)

    def _sampling(self, n: int, seed: int | None) -> tuple[int, np.random.Generator]:
        """Check the arguments of `sample`."""
        n = whole_number("n", n, 0)
        if n * len(self.names) > MAX_SAMPLE_VALUES:
            raise WorstCaseError(
                f"{n:,} rows of {len(self.names)} inputs are past the limit of "
                f"{MAX_SAMPLE_VALUES:,} values. Draw several samples, with different seeds."
            )
        return n, np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))


_Kind = TypeVar("_Kind", bound=Answer)


def checked_start(start: object, kind: type[_Kind]) -> _Kind | None:
    if start is None or isinstance(start, kind):
        return start
    raise WorstCaseError(
        f"start must be the {kind.__name__} of an earlier call, or of load; it is of type "
        f"{type(start).__name__}."
    )
