"""Figures of the pairs' influence."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from worstcase.core.text import pair_label
from worstcase.report.plots.canvas import LITERAL, WORST, message_figure, new_axes, short_names
from worstcase.report.search_summary import nothing_worse_note
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAIRS_SHOWN = 15
_INPUTS_SHOWN = 24

_MOST_INPUTS_WITH_NUMBERS = 11
"""With more inputs, a cell of the heat map is too small to hold its number."""

_LEVEL_LABEL_CHARACTERS = 50
"""So many characters fit side by side under the heat map. Longer labels are set upright."""

_SHORTEST_COLOUR_SCALE = 1e-3
"""The colour scale runs at least this far, so that it has a length if no pair has influence."""

_DARK_FROM = 0.65
"""From this share of the colour scale on, a cell is so dark that its number is set in white."""


def influence_ranking(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the most influential pairs, as bars with 95% intervals.

    Args:
        result: What `search` or `load` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    names = short_names(result)
    shown = dict(islice(result.influence.items(), _PAIRS_SHOWN))
    if not shown:
        return message_figure(ax, nothing_worse_note(result))
    ax = new_axes(ax, height=1.3 + 0.24 * len(shown))
    value, low, high = np.array([(one.value, one.low, one.high) for one in shown.values()]).T
    ax.barh(range(len(shown)), value, xerr=[value - low, high - value], color=WORST, alpha=0.8)
    labels = [pair_label((names[a], names[b])) for a, b in shown]
    ax.set_yticks(range(len(shown)), labels, fontsize=9, **LITERAL)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel("Share of the difference caused alone")
    if len(shown) < len(result.influence):
        ax.set_title(f"The leading {len(shown)} of {len(result.influence):,} pairs", fontsize=10)
    return ax


def influence_map(result: Result, ax: Axes | None = None) -> Axes:
    """Draw every pair's influence as a heat map. Blank cells are pairs that were not searched.

    Args:
        result: What `search` or `load` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    names = short_names(result)
    if not result.influence:
        return message_figure(ax, nothing_worse_note(result))
    ranked = list(dict.fromkeys(name for pair in result.influence for name in pair))
    shown = [name for name in names if name in ranked[:_INPUTS_SHOWN]]
    shares = np.full((len(shown), len(shown)), np.nan)
    for (a, b), share in result.influence.items():
        if a in shown and b in shown:
            shares[shown.index(b), shown.index(a)] = share.value
    shares = shares[1:, :-1]  # only the lower triangle is filled
    labels = [names[name] for name in shown]
    longest = max(map(len, labels))
    ax = new_axes(ax, height=min(1.2 + 0.5 * len(shown), 5.4) + 0.03 * longest)
    top = max(float(np.nanmax(shares)), _SHORTEST_COLOUR_SCALE)
    image = ax.imshow(shares, cmap="YlOrRd", vmin=0, vmax=top, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="Influence")
    rotation = 90 if longest * len(shown) > _LEVEL_LABEL_CHARACTERS else 0
    ax.set_xticks(range(len(shares)), labels[:-1], fontsize=9, rotation=rotation, **LITERAL)
    ax.set_yticks(range(len(shares)), labels[1:], fontsize=9, **LITERAL)
    if len(shown) <= _MOST_INPUTS_WITH_NUMBERS:
        for row, column in np.argwhere(~np.isnan(shares)):
            value = shares[row, column]
            colour = "white" if value > _DARK_FROM * top else "black"
            ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=8)
    if len(shown) < len(ranked):
        ax.set_title(f"The leading {len(shown)} of {len(ranked)} inputs", fontsize=10)
    return ax
