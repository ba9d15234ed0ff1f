"""The figure of the inputs' contributions to the tail."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from worstcase.core.labels import in_unit
from worstcase.report.explanation import ContributionWriter, compared_breakdowns
from worstcase.report.phrases import capitalised
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    REFERENCE,
    WORST,
    check_result,
    message_figure,
    new_axes,
    short_labels,
    shortened_labels,
)
from worstcase.report.shares import shares_of
from worstcase.report.text_table import leading_places
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INPUTS_SHOWN = 15

_BARS_HEIGHT = 0.8
"""The share of an input's row that its bars take together."""


def contributions(result: Result, ax: Axes | None = None) -> Axes:
    """Draw what each input adds in the output's tail, under today's law and the worst vine.

    Args:
        result: What `search` or `load` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    return _bars(result, ax, by_total=False)


def contributions_by_total(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the same as `contributions`, with the inputs of each total together."""
    return _bars(result, ax, by_total=True)


def _bars(result: Result, ax: Axes | None, by_total: bool) -> Axes:
    check_result(result)
    laws = compared_breakdowns(result)
    if not result.explanation.worst:
        return message_figure(ax, "This result has no contributions.")
    shares = shares_of(result, laws.values())
    parts = [one.totals if by_total else one.inputs for one in shares]
    names = list(parts[-1])
    kept = leading_places(np.array(list(parts[-1].values())), _INPUTS_SHOWN)
    shown = [names[k] for k in kept]
    ax = new_axes(ax, height=1.5 + 0.32 * len(shown))
    height = _BARS_HEIGHT / len(laws)
    todays_colour = REFERENCE if result.reference else INDEPENDENT
    others = []
    write = ContributionWriter(result, laws.values(), by_total)
    for k, ((law, breakdown), part) in enumerate(zip(laws.items(), parts, strict=True)):
        estimates = breakdown.totals if by_total else breakdown.contributions
        errors = [one.high - one.value if one else 0 for one in map(estimates.get, shown)]
        values = [part.get(name, 0) for name in shown]
        ax.barh(
            np.arange(len(shown)) - _BARS_HEIGHT / 2 + (k + 0.5) * height,
            values,
            height,
            xerr=None if shares[k].start is None else errors,
            color=WORST if k == len(laws) - 1 else todays_colour,
            alpha=0.8,
            label=capitalised(law),
        )
        others.append(f"{write(sum(part.values()) - sum(values), '+')} ({law})")
    ax.axvline(0, color="black", lw=0.8)
    ax.set_yticks(range(len(shown)), short_labels(result, shown), fontsize=9, **LITERAL)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    labels = shortened_labels(result.labels)
    text = in_unit(f"Contribution to {labels.output_name}", labels.output_unit)
    if len(shown) < len(names):  # as bars, the many others would dwarf the leading ones
        text += f"\nThe other {len(names) - len(shown):,}: {', '.join(others)}"
    ax.set_xlabel(text, **LITERAL)
    ax.legend(**LEGEND_ABOVE)
    return ax
