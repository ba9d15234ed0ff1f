"""The figure of how the inputs add up to the value of the law that attains a bracket."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from worstcase.core.labels import in_unit
from worstcase.report.explanation import ContributionWriter, random_inputs
from worstcase.report.phrases import capitalised
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LITERAL,
    REFERENCE,
    WORST,
    check_bracketed,
    message_figure,
    new_axes,
    short_input_names,
    shortened_labels,
)
from worstcase.report.reported import Bracketed
from worstcase.report.why import attaining_reasons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INPUTS_SHOWN = 12


def why(answer: Bracketed, ax: Axes | None = None) -> Axes:
    """Draw how the inputs take the output from their medians to the worst law's value.

    Args:
        answer: What `bounds` returned, or `search` with `bounds=True`.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    check_bracketed(answer)
    reasons = attaining_reasons(answer)
    if not reasons:
        return message_figure(
            ax, "This answer reports no law that attains a bracket, with reasons."
        )
    breakdown = reasons.breakdown
    write = ContributionWriter(answer, [breakdown])
    names = short_input_names(answer.names)
    added = {name: breakdown.contributions[name].value for name in random_inputs(answer, breakdown)}
    largest = sorted(added, key=lambda name: -abs(added[name]))[:_INPUTS_SHOWN]
    bars = [(names[name], value) for name, value in added.items() if name in largest]
    if others := [value for name, value in added.items() if name not in largest]:
        bars.append((f"{len(others):,} more", sum(others)))
    steps = np.array([value for _, value in bars])
    edges = breakdown.at_medians + np.r_[0, np.cumsum(steps)]
    last = len(bars) + 1
    ax = new_axes(ax, height=1.2 + 0.3 * last)
    colours = [WORST if answer.quantity.side * step >= 0 else REFERENCE for step in steps]
    ax.barh(range(1, last), steps, 0.7, left=edges[:-1], color=colours, alpha=0.8)
    ax.vlines(edges, np.arange(last), np.arange(last) + 1, color=INDEPENDENT, lw=0.8)
    ax.plot(edges[0], 0, "o", color=INDEPENDENT)
    ax.plot(edges[-1], last, "o", color=WORST)
    ax.use_sticky_edges = False
    labels = [
        f"All at their medians: {write(breakdown.at_medians)}",
        *(f"{name}: {write(value, '+')}" for name, value in bars),
        f"{capitalised(reasons.total)}: {reasons.total_text}",
    ]
    ax.set_yticks(range(last + 1), labels, fontsize=9, **LITERAL)
    ax.set_ylim(last + 0.5, -0.5)
    short = shortened_labels(answer.labels)
    ax.set_xlabel(in_unit(short.output or "Output", short.output_unit), **LITERAL)
    ax.locator_params(axis="x", nbins=5)
    return ax
