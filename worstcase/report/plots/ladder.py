"""The figure of the ladder."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from worstcase.report.ladder import RungKind, ladder_texts, merged_rungs
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LITERAL,
    NO_LADDER,
    REFERENCE,
    WORST,
    axis_label,
    check_result,
    log_if_wide,
    message_figure,
    new_axes,
)
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 50
"""The characters in a line of a rung's label."""

_MARKERS: dict[RungKind, dict[str, Any]] = {
    RungKind.INDEPENDENT: {"color": INDEPENDENT, "marker": "o"},
    RungKind.REFERENCE: {"color": REFERENCE, "marker": "o"},
    RungKind.COMONOTONE: {"color": INDEPENDENT, "marker": "D"},
    RungKind.ATTAINED: {"color": WORST, "marker": "o"},
    RungKind.LIMIT: {"color": WORST, "marker": "|", "ms": 14, "mew": 2.5},
}


def ladder(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the values from independence to the limit over all joint laws.

    Args:
        result: What `search` returned with `bounds=True`, or `load`.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    check_result(result)
    if not result.ladder:
        return message_figure(ax, NO_LADDER)
    rungs = merged_rungs(result)
    values = [rung.value for rung in rungs]
    colours = [_MARKERS[rung.kind]["color"] for rung in rungs]
    rows = range(len(rungs))
    labels = [f"{_wrapped(label)}: {value}" for label, value in ladder_texts(result)]
    lines = max(label.count("\n") for label in labels) + 1
    ax = new_axes(ax, height=0.9 + max(0.36, 0.17 * lines) * len(rungs))
    ax.hlines(rows, values[0], values, colors=colours, alpha=0.25, lw=4)
    for row, rung in enumerate(rungs):
        ax.plot(rung.value, row, **_MARKERS[rung.kind])
    ax.set_yticks(rows, labels, fontsize=9)
    ax.set_ylim(len(rungs) - 0.5, -0.5)
    ax.set_xlabel(axis_label(result.labels, result.quantity), **LITERAL)
    ax.locator_params(axis="x", nbins=4)
    if result.quantity.is_probability:
        log_if_wide(ax.set_xscale, values)
    return ax


def _wrapped(label: str) -> str:
    """Give each of several equal rungs its own lines."""
    return "\n= ".join(textwrap.fill(part, _LABEL_WIDTH) for part in label.split(" = "))
