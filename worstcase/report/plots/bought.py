"""The figure of what each statement bought."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from worstcase.report.bought import gain_text, merged_steps
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    REFERENCE,
    WORST,
    axis_label,
    check_bracketed,
    log_if_wide,
    message_figure,
    new_axes,
)
from worstcase.report.reported import Bracketed
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 44
"""The characters in a line of a step's label."""

_LABEL_LINES = 3


def bought(answer: Bracketed, ax: Axes | None = None) -> Axes:
    """Draw the bracket after each statement, from nothing known down to the final limit.

    Args:
        answer: What `bounds` returned with `constrained=True`, or `search` with `bounds=True`.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    check_bracketed(answer)
    steps = merged_steps(answer)
    if not steps:
        return message_figure(ax, "This answer has no bracket under a statement.")
    labels = [_wrapped(f"+ {step.label}" if row else step.label) for row, step in enumerate(steps)]
    lines = max(label.count("\n") for label in labels) + 1
    ax = new_axes(ax, height=1.2 + (0.2 + 0.13 * lines) * len(steps))
    rows = range(len(steps))
    attained = [step.attained for step in steps]
    limits = {row: step.limit for row, step in enumerate(steps) if step.limit is not None}
    values = [*attained, *limits.values()]
    if limits:
        ends = list(limits), [attained[row] for row in limits], list(limits.values())
        ax.hlines(*ends, colors=WORST, alpha=0.25, lw=7)
        ax.plot(ends[2], ends[0], "|", color=WORST, ms=15, mew=2.5, label="Limit")
    ax.plot(attained, rows, "o", color=WORST, ms=5, label="Attained")
    if isinstance(answer, Result):
        today = (answer.reference or answer.baseline).value
        colour = REFERENCE if answer.reference else INDEPENDENT
        ax.axvline(today, color=colour, ls="--", lw=1, label="Today")
        values.append(today)
    ax.set_yticks(rows, labels, fontsize=8.5, **LITERAL)
    ax.set_ylim(len(steps) - 0.5, -0.5)
    gains = ax.secondary_yaxis("right")
    texts = [gain_text(answer, steps, row) for row in rows[1:]]
    gains.set_yticks(rows, ["Bought:", *texts], fontsize=9)
    gains.tick_params(length=0)
    gains.spines["right"].set_visible(False)
    ax.set_xlabel(axis_label(answer.labels, answer.quantity), **LITERAL)
    ax.locator_params(axis="x", nbins=4)
    if answer.quantity.is_probability:
        log_if_wide(ax.set_xscale, values)
    ax.legend(**LEGEND_ABOVE | {"ncols": 3, "columnspacing": 1, "handletextpad": 0.4})
    return ax


def _wrapped(label: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in label)
    return textwrap.fill(printable, _LABEL_WIDTH, max_lines=_LABEL_LINES, placeholder=" …")
