"""A table whose cells are written out, which a report and a printed summary both show."""

import textwrap
from itertools import zip_longest
from typing import NamedTuple

from worstcase.core.text import table
from worstcase.report.phrases import LINE_WIDTH, wrapped

_NARROWEST = 24
"""A column of words is folded to no fewer characters than this, even if a line is then too long."""


class TextTable(NamedTuple):
    """A table whose cells are written out for a reader."""

    name: str
    """The name of the table that holds all its rows as numbers."""
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    totals: list[tuple[str, ...]]
    """The last rows, which are shown also when the others are cut short."""
    notes: list[str]
    """The paragraphs that say how to read it."""
    caveats: tuple[str, ...] = ()
    words: tuple[int, ...] = (0,)
    """The columns that hold words. The others hold figures."""
    opening: tuple[str, ...] = ()
    """Sentences that sum it up, and stand before it."""

    def lines(self, shown: int) -> list[str]:
        """Return it for a printed summary, after a blank line and with at most so many rows."""
        left_out = len(self.rows) - shown
        more = [(f"and {left_out:,} more", *[""] * (len(self.header) - 1))] if left_out > 0 else []
        rows = self._folded([self.header, *self.rows[:shown], *more, *self.totals])
        lines = ["", wrapped(self.title), *map(wrapped, self.opening), *table(rows)]
        if more:
            lines.append(f'The table "{self.name}" has them all.')
        return [*lines, *map(wrapped, self.caveats)]

    def _folded(self, rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
        """Spread long cells of words over several lines, so that the table fits a line's width."""
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        while sum(widths) + 2 * len(widths) > LINE_WIDTH:
            widest = max(self.words, key=widths.__getitem__)
            if widths[widest] <= _NARROWEST:
                break
            widths[widest] -= 1
        folded = list[tuple[str, ...]]()
        for row in rows:
            cells = (_fold(cell, width) for cell, width in zip(row, widths, strict=True))
            folded += zip_longest(*cells, fillvalue="")
        return folded


def _fold(cell: str, width: int) -> list[str]:
    if len(cell) <= width:
        return [cell]
    return textwrap.wrap(
        cell, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
