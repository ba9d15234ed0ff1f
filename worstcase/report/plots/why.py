"""The figure of how the inputs add up to the value of the law that attains a bracket."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from worstcase.core.labels import in_unit
from worstcase.report.explanation import ContributionWriter
from worstcase.report.phrases import capitalised
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LITERAL,
    REFERENCE,
    WORST,
    check_bracketed,
    message_figure,
    new_axes,
    short_labels,
    shortened_labels,
)
from worstcase.report.reported import Bracketed
from worstcase.report.shares import shares_of, totals_overlap
from worstcase.report.text_table import leading_places
from worstcase.report.why import attaining_reasons

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INPUTS_SHOWN = 12


def why(answer: Bracketed, ax: Axes | None = None) -> Axes:
    """Draw how the inputs add up to the worst law's value, from their medians or from 0.

    Args:
        answer: What `bounds` returned, or `search` with `bounds=True`.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    return _waterfall(answer, ax, by_total=False)


def why_by_total(answer: Bracketed, ax: Axes | None = None) -> Axes:
    """Draw the same as `why`, with the inputs of each total together."""
    return _waterfall(answer, ax, by_total=True)


def has_totals_that_add_up(answer: Bracketed) -> bool:
    reasons = attaining_reasons(answer)
    return bool(reasons and reasons.breakdown.totals) and not totals_overlap(answer)


def _waterfall(answer: Bracketed, ax: Axes | None, by_total: bool) -> Axes:
    check_bracketed(answer)
    reasons = attaining_reasons(answer)
    if not reasons:
        return message_figure(
            ax, "This answer reports no law that attains a bracket, with reasons."
        )
    write = ContributionWriter(answer, [reasons.breakdown], by_total)
    (shares,) = shares_of(answer, [reasons.breakdown])
    added = shares.totals if by_total else shares.inputs
    names = list(added)
    values = np.array(list(added.values()))
    kept = leading_places(values, _INPUTS_SHOWN)
    labels = short_labels(answer, [names[k] for k in kept])
    steps = values[kept]
    if len(kept) < len(names):
        labels.append(f"{len(names) - len(kept):,} more")
        steps = np.r_[steps, np.delete(values, kept).sum()]
    edges = (shares.start or 0) + np.r_[0, np.cumsum(steps)]
    last = len(steps) + 1
    first = int(shares.start is None)  # an allocation starts from nothing, which needs no row
    ax = new_axes(ax, height=1.2 + 0.3 * (last - first))
    colours = [WORST if answer.quantity.side * step >= 0 else REFERENCE for step in steps]
    ax.barh(range(1, last), steps, 0.7, left=edges[:-1], color=colours, alpha=0.8)
    joints = np.arange(first, last)
    ax.vlines(edges[first:], joints, joints + 1, color=INDEPENDENT, lw=0.8)
    ax.plot(edges[0], 0, "o", color=INDEPENDENT, visible=not first)
    ax.plot(edges[-1], last, "o", color=WORST)
    ax.use_sticky_edges = False
    rows = [
        f"All at their medians: {write(edges[0])}",
        *(f"{label}: {write(value, '+')}" for label, value in zip(labels, steps, strict=True)),
        f"{capitalised(reasons.total)}: {reasons.total_text}",
    ]
    ax.set_yticks(range(first, last + 1), rows[first:], fontsize=9, **LITERAL)
    ax.set_ylim(last + 0.5, first - 0.5)
    short = shortened_labels(answer.labels)
    ax.set_xlabel(in_unit(short.output or "Output", short.output_unit), **LITERAL)
    ax.locator_params(axis="x", nbins=5)
    return ax
