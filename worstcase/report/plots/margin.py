"""A fitted margin beside its record: a quantile plot, and a return-level plot with its band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from vines import Array
from worstcase.analyses.analysis import Findings, inputs_of
from worstcase.core.errors import WorstCaseError, one_of
from worstcase.core.labels import in_unit
from worstcase.core.text import years
from worstcase.margins.built_in_law import BuiltInLaw
from worstcase.margins.fit_band import BAND_SCORES, FitBand
from worstcase.margins.margin import as_margin
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    REFERENCE,
    log_if_wide,
    message_figure,
    new_axes,
    shorten,
)
from worstcase.report.reported import Bracketed, reported_breakdown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"upper": 1, "lower": -1}

_RECORD_LENGTHS = 10
"""Return levels are drawn to this many times the record's length, or to the question's period."""

_FIRST_SCORE = -1
"""They start at a level that five draws in six pass."""

_LOW_PERCENTILE = 25
"""An input that is typically below this in the worst case does its harm when it is low."""

_PANEL_WIDTH = 0.44
_POINTS: dict[str, Any] = {"marker": "o", "ms": 3, "ls": "", "color": INDEPENDENT}
_SHADE: dict[str, Any] = {"color": REFERENCE, "alpha": 0.18, "lw": 0}


def margin(
    fitted: Any, ax: Axes | None = None, *, name: str | None = None, side: str | None = None
) -> Axes:
    """Draw a fitted margin beside its record: a quantile plot, and a return-level plot.

    The return levels have their 95% band over refits. The quantile plot shades where each
    observation would lie 95 times in 100 under the fitted law.

    Args:
        fitted: An answer, also a loaded one; or a law from `laws.fit` or `laws.pareto_tail`.
        ax: The Matplotlib axes to fill with the two panels. Default: those of a new figure.
        name: The input. Default: the answer's first fitted one. For a law, it labels the axes.
        side: "upper" or "lower": the tail of the return levels. Default: the upper, unless only the
            lower is fitted or the input is low in the answer's worst case.

    Returns:
        The axes.
    """
    if isinstance(fitted, Findings):
        if not (names := fitted_inputs(fitted)):
            return message_figure(ax, "No input of this answer is fitted to observations.")
        name = names[0] if name is None else one_of("name", name, names)
        band = inputs_of(fitted).margins[fitted.names.index(name)].band
    else:
        name = name or "value"
        band = as_margin(name, fitted).band if isinstance(fitted, BuiltInLaw) else None
    if band is None:
        raise WorstCaseError(
            "This figure takes an answer, or a law that is fitted to observations."
        )
    label = shorten(name) + ", each loss" * band.is_of_losses
    sign = band.side
    rate = band.events_per_year
    draws = float(_RECORD_LENGTHS * band.count)
    if isinstance(fitted, Findings):
        label = in_unit(label, shorten(fitted.labels.units.get(name, "")))
        draws = max(draws, 1 / fitted.quantity.tail)
        if not band.is_of_losses:
            rate = fitted.quantity.rate or rate
            sign = -1 if _harms_when_low(fitted, name) else sign
    if side is not None:
        sign = _SIDES[one_of("side", side, tuple(_SIDES))]
    ax = new_axes(ax, height=3.3)
    ax.set_axis_off()
    left, right = (new_axes(ax.inset_axes((x, 0, _PANEL_WIDTH, 1))) for x in (0, 1 - _PANEL_WIDTH))
    if min(*band.observed, *band.fitted, *band.low) > 0:
        for set_scale in (left.set_xscale, left.set_yscale, right.set_yscale):
            log_if_wide(set_scale, [float(np.median(band.fitted)), band.observed[-1]])
    _quantile_plot(left, band, label)
    _return_levels(right, band, sign, draws, rate)
    right.set_ylabel(f"{'Low return' if sign < 0 else 'Return'} level of {label}", **LITERAL)
    in_one_row: dict[str, Any] = LEGEND_ABOVE | {"ncols": 3, "bbox_to_anchor": (0.5, 1.04)}
    ax.legend(*right.get_legend_handles_labels(), **in_one_row)
    return ax


def fitted_inputs(answer: Findings) -> tuple[str, ...]:
    """Return the inputs that have a record to draw. Of those that share one margin, the first."""
    inputs = inputs_of(answer)
    firsts = (places[0] for places in inputs.alike)
    return tuple(inputs.names[k] for k in firsts if inputs.margins[k].band)


def _harms_when_low(answer: Findings, name: str) -> bool:
    breakdown = reported_breakdown(answer) if isinstance(answer, Bracketed) else None
    typical = breakdown.typical.get(name) if breakdown else None
    return bool(typical and typical.percentile < _LOW_PERCENTILE)


def _quantile_plot(ax: Axes, band: FitBand, label: str) -> None:
    ranks = np.array(band.ranks)

    def under_the_fit(probabilities: Array) -> Array:
        return np.interp(ndtri(probabilities), BAND_SCORES, band.fitted)

    expected = under_the_fit(ranks / (band.count + 1))
    # The probability below the observation of each rank has a beta law.
    low, high = (
        under_the_fit(betaincinv(ranks, band.count + 1 - ranks, p)) for p in (0.025, 0.975)
    )
    ax.plot(expected, expected, color=REFERENCE)
    ax.plot(expected, band.observed, **_POINTS)
    ax.set_ylim(ax.get_ylim())  # the largest value of a heavy tail could lie almost anywhere
    ax.fill_between(expected, low, high, **_SHADE)
    ax.set_xlabel("Quantile of the fitted law")
    ax.set_ylabel(f"Observed {label}", **LITERAL)


def _return_levels(ax: Axes, band: FitBand, sign: int, draws: float, rate: float | None) -> None:
    """Draw the levels on the side of `sign`, up to the one that is passed once in `draws`."""
    per_unit = rate or 1
    scores = sign * BAND_SCORES
    shown = (scores >= _FIRST_SCORE) & (scores <= -ndtri(1 / draws) + np.diff(BAND_SCORES)[0])
    periods = 1 / (per_unit * ndtr(-scores[shown]))
    passing = np.array(band.ranks) / (band.count + 1)
    passing = 1 - passing if sign > 0 else passing
    kept = passing <= ndtr(-_FIRST_SCORE)
    observed = np.array(band.observed)[kept]
    ax.plot(periods, np.array(band.fitted)[shown], color=REFERENCE, label="Fitted law")
    ax.plot(1 / (per_unit * passing[kept]), observed, label="Observed", **_POINTS)
    if band.low:
        low, high = np.array([band.low, band.high])[:, shown]
        ax.fill_between(periods, low, high, label="95% band", **_SHADE)
    else:
        ax.set_title("No band: the law could not be refitted", fontsize=9)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(lambda period, _: years(period))
    ax.xaxis.set_minor_formatter("")
    ax.set_xlabel(f"Return period ({'years' if rate else 'observations'})")
    ax.grid(alpha=0.25)
