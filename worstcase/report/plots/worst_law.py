"""The figure of the joint law that attains the bounds."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.analysis import inputs_of
from worstcase.analyses.bounds.findings import attaining
from worstcase.core.errors import WorstCaseError
from worstcase.core.labels import in_unit
from worstcase.core.text import number
from worstcase.margins.margin import Margin
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    NO_LADDER,
    WORST,
    message_figure,
    new_axes,
    short_input_names,
    shorten,
)
from worstcase.results.bounds import Bounds
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_STATES = 8
"""An input with no more values than this gets a band for each, and there is room to label it."""

_BAND_HALF_WIDTH = 0.35
"""Rows are spread this far from the middle of their band, which leaves a gap to the next."""

_PERCENTILE_TICKS = {
    1e-8: "1e-8",
    1e-5: "1e-5",
    0.01: "1%",
    0.5: "50%",
    0.99: "99%",
    1 - 1e-5: "1 - 1e-5",
    1 - 1e-8: "1 - 1e-8",
}

_SCORE_PADDING = 0.3
"""An axis runs this far past its last row, in normal scores."""

_UNLABELLED_EDGE = 0.09
"""The share of an axis, at each end, in which a label would run into the next panel's."""

_PANEL_GAP = 0.03
"""The space between two panels, as a share of the whole figure."""


class _PanelScale(NamedTuple):
    """One input's axis: where each row lies on it, its two ends, and its ticks."""

    positions: Array
    ends: tuple[float, float]
    ticks: list[float]
    labels: list[str]


def worst_law(result: Result | Bounds, ax: Axes | None = None) -> Axes:
    """Draw pairs of the leading inputs under the worst joint law found, and mark failing rows.

    Each axis is on the normal scale of its input's percentiles, so that tails of any weight show.
    An input with few values gets a band for each, in which the rows are spread at random.

    Args:
        result: What `bounds` returned, or the result of a search that has a ladder.
        ax: The Matplotlib axes to fill with panels. Default: those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Bounds):
        rows = attaining(result).scatter
    elif not isinstance(result, Result):
        raise WorstCaseError(
            "This figure takes the Result of a search, or Bounds, not one of type "
            f"{type(result).__name__}."
        )
    elif result.ladder and result.ladder.scatter:
        rows = result.ladder.scatter
    else:
        return message_figure(ax, NO_LADDER)
    margins = dict(zip(result.names, inputs_of(result).margins, strict=True))
    rng = np.random.default_rng(0)
    scales = [
        _panel_scale(np.array(scores), np.array(values), margins[name], rng)
        for name, scores, values in zip(rows.names, rows.scores, rows.values, strict=True)
    ]
    labels = short_input_names(result)
    units = result.labels.units
    titles = [in_unit(labels[name], shorten(units.get(name, ""))) for name in rows.names]
    per_side = len(rows.names) - 1
    ax = new_axes(ax, height=4.6 + 0.7 * (per_side - 1))
    ax.set_axis_off()
    pitch = (1 + _PANEL_GAP) / per_side
    size = pitch - _PANEL_GAP
    for across, up in combinations(range(per_side + 1), 2):
        panel = ax.inset_axes((across * pitch, (per_side - up) * pitch, size, size))
        handles = _draw_rows(panel, scales[across], scales[up], rows.ordinary)
        _label_axis(panel.xaxis, scales[across], titles[across], is_outer=up == per_side)
        _label_axis(panel.yaxis, scales[up], titles[up], is_outer=across == 0)
        panel.grid(alpha=0.25)
    entries = ["A sample of the law", "Rows that decide the value (over-represented)"]
    ax.legend(handles, entries, markerscale=2, **LEGEND_ABOVE)
    return ax


def _draw_rows(panel: Axes, across: _PanelScale, up: _PanelScale, ordinary: int) -> list[Artist]:
    """Draw the first `ordinary` rows as dots and the failing rest as crosses, and return both."""
    x = across.positions
    y = up.positions
    dots = panel.scatter(x[:ordinary], y[:ordinary], s=5, c=INDEPENDENT, alpha=0.45, lw=0)
    crosses = panel.scatter(
        x[ordinary:], y[ordinary:], s=12, c=WORST, marker="x", alpha=0.6, lw=0.7
    )
    panel.set(xlim=across.ends, ylim=up.ends)
    return [dots, crosses]


def _label_axis(axis: Axis, scale: _PanelScale, title: str, is_outer: bool) -> None:
    axis.set_ticks(scale.ticks, scale.labels if is_outer else [], fontsize=7)
    if is_outer:
        axis.set_label_text(title, fontsize=9, **LITERAL)


def _panel_scale(
    scores: Array, values: Array, margin: Margin, rng: np.random.Generator
) -> _PanelScale:
    """Return a band for each of an input's few values, or else the scale of its normal scores."""
    states, state_of_row = np.unique(values, return_inverse=True)
    if len(states) <= _MOST_STATES:
        positions = state_of_row + rng.uniform(-_BAND_HALF_WIDTH, _BAND_HALF_WIDTH, len(values))
        labels = [number(state, 4, np.ptp(states)) for state in states]
        return _PanelScale(positions, (-0.5, len(states) - 0.5), list(range(len(states))), labels)
    low = scores.min() - _SCORE_PADDING
    high = scores.max() + _SCORE_PADDING
    edge = _UNLABELLED_EDGE * (high - low)
    ticks = {float(ndtri(level)): text for level, text in _PERCENTILE_TICKS.items()}
    shown = {score: text for score, text in ticks.items() if low + edge < score < high - edge}
    quantiles = margin(np.array(list(shown)))
    labels = [
        f"{number(quantile, 3, np.ptp(quantiles))}\n{percentile}"
        for quantile, percentile in zip(quantiles, shown.values(), strict=True)
    ]
    return _PanelScale(scores, (low, high), list(shown), labels)
