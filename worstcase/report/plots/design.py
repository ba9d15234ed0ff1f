"""The figure of a design: the leading quantity against the leading variable, on each rung."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from worstcase.core import criterion
from worstcase.core.errors import WorstCaseError
from worstcase.report.design import has_ladder, labels_of, rung_label
from worstcase.report.phrases import capitalised
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    REFERENCE,
    WORST,
    axis_label,
    log_if_wide,
    message_figure,
    new_axes,
    shorten,
    shortened_labels,
)
from worstcase.results.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS: dict[object, str] = {
    criterion.REFERENCE: REFERENCE,
    criterion.VINE: "#e08214",
    criterion.ANY: WORST,
}
_RADIUS_COLOURS = "#1b7837", "#762a83", "#35978f"


def design(result: Design, ax: Axes | None = None) -> Axes:
    """Draw the quantity that decides a design against its leading variable, a curve for each rung.

    Args:
        result: What `design` returned, with a ladder.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(result, Design):
        raise WorstCaseError(
            f"This figure takes a Design, not an answer of type {type(result).__name__}."
        )
    if not has_ladder(result):
        return message_figure(ax, "This design has no ladder. Design with ladder=True.")
    ax = new_axes(ax, height=4.6)
    variable = result.leading_variable
    asked = result.quantities[result.leading_quantity]
    others = cycle(_RADIUS_COLOURS)
    for rung in result.rungs:
        colour = _COLOURS.get(rung.over) or next(others)
        points = [(at, one.value, one.low, one.high) for at, one in rung.curve]
        at, values, lows, highs = np.array(points, dtype=float).reshape(-1, 4).T
        ax.fill_between(at, lows, highs, color=colour, alpha=0.2, lw=0)
        ax.plot(at, values, ".-", color=colour, label=capitalised(rung_label(result, rung)))
        if (best := rung.best).verdict == criterion.PASS:
            found = best.values[result.leading_quantity]
            limit = found.high if asked.sign > 0 else found.low
            is_by_its_limit = rung.over == criterion.ANY and found.verdict
            height = limit if is_by_its_limit and limit is not None else found.value
            ax.plot([best.design[variable]], [height], "*", color=colour, ms=14, mec="white")
    ax.plot([], [], "*", color=INDEPENDENT, ms=10, label="Best design")
    if (acceptable := asked.quantity.acceptable) is not None:
        ax.axhline(acceptable, color=INDEPENDENT, ls="--", lw=1, label="Acceptable")
    today = result.rungs[0].today
    left, right = ax.get_xlim()
    if today and left <= today.design[variable] <= right:
        ax.axvline(today.design[variable], color=INDEPENDENT, ls=":", lw=1, label="Today")
    if asked.quantity.is_probability:
        log_if_wide(ax.set_yscale, [one.value for rung in result.rungs for _, one in rung.curve])
    ax.set_xlabel(shortened_labels(result.labels).column(shorten(variable)), **LITERAL)
    ax.set_ylabel(axis_label(labels_of(result, asked), asked.quantity), **LITERAL)
    ax.legend(**LEGEND_ABOVE | {"ncols": 3})
    return ax
