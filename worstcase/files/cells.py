"""What a CSV file and a worksheet have in common: rows of cells."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

Cell = str | float

DAY = 86_400


class DateCell(str):
    """A workbook's date or time. It is text to all but the reader of dates."""

    seconds: int
    """Those since 1970."""


class SheetRow(NamedTuple):
    line: int
    cells: list[Cell]
    """The row's cells, less the empty ones at the end."""
    formulas: Mapping[int, str] = MappingProxyType({})
    """The formulas by column. The cell holds the stored result, or else the formula again."""
    hidden: bool = False

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def without(self, column: int) -> "SheetRow":
        """Return this row with an empty cell in `column`."""
        return self._replace(cells=[*self.cells[:column], "", *self.cells[column + 1 :]])


class CellRange(NamedTuple):
    """A rectangle of cells."""

    lines: range
    columns: range


class Sheet:
    """One way to read a file as rows. This base class has no rows, and hides or merges nothing."""

    separator = ""
    code_page: str | None = None
    """The encoding of a text file, if it is a guess."""
    title = ""
    """The worksheet's name, in a workbook."""
    hidden = False
    hidden_columns: Sequence[range] = ()
    """The ranges of hidden columns, known once a row has been read."""
    merges: Sequence[CellRange] = ()
    """The merged cells, known once `sizes` has been read to its end."""
    calculated = True
    """False if the workbook says that its formulas still have to be calculated."""

    @property
    def is_small(self) -> bool:
        """Whether it is known to be within the limits on size, so that `sizes` need not be read."""
        return False

    def rows(self) -> Iterator[SheetRow]:
        """Yield every row from the top, blank ones included."""
        return iter(())

    def sizes(self) -> Iterator[int]:
        """Yield how many cells each row fills, much faster than `rows` and keeping nothing."""
        return iter(())


def trimmed(cells: list[Cell]) -> list[Cell]:
    """Remove the empty cells at the end of `cells`, and return it."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells
