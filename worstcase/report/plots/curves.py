"""Figures of the quantity and the output: against tau, step by step, and in the tail."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from worstcase.analyses.vine.findings import detail
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.core.estimate import IMPORTANCE_SAMPLED
from worstcase.core.text import copula_label, pair_label
from worstcase.report.ladder import worst_label
from worstcase.report.phrases import capitalised
from worstcase.report.plots.canvas import (
    INDEPENDENT,
    LEGEND_ABOVE,
    LITERAL,
    REFERENCE,
    WORST,
    axis_label,
    check_result,
    log_if_wide,
    message_figure,
    new_axes,
    short_names,
    shorten,
    shortened_labels,
)
from worstcase.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE_AND_MARKER = {0: ("-", "o"), 90: ("-", "^"), 180: ("--", "s"), 270: ("--", "v")}
"""The style of a curve, by its copula's rotation."""

_FAMILY_ORDER = ("gaussian", "clayton", "gumbel", "student(4)", "frank", "joe")
"""Colours are handed out in this order, so that a family has the same one in every figure."""

_LEGEND_ROWS = 18
"""So many entries fill a column of the legend beside a sweep."""

_STEPS_SHOWN = 30

_LARGEST_TAIL_SHOWN = 0.9
"""A larger probability lies in the other tail, whose length would flatten the rest."""

_SHOWN_PAST_THE_LEVEL = 50
"""The curves run on to a tail this many times as rare as the one asked for. More would flatten
the rest."""


class _ComparisonLine(NamedTuple):
    """A value that a sweep is compared with."""

    value: float
    style: str
    label: str


def sweep(result: Result | Sweep, ax: Axes | None = None) -> Axes:
    """Draw the quantity against Kendall's tau, by family and rotation, with 95% bands.

    If the pair's correlation is known exactly, each family and rotation gets a row instead.

    Args:
        result: What `sweep` returned, or a search's result, for its most influential pair.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Sweep):
        found = result
        names = [shorten(name) for name in result.pair]
        baseline = result.independent
    else:
        labels = short_names(result)
        found = result.sweep
        if not found.curves:
            return message_figure(ax, "No pair was left to search, so none was swept.")
        baseline = result.baseline
        names = [labels[name] for name in found.pair]
    comparisons = [_ComparisonLine(found.independent.value, ":", "Independent")]
    if baseline != found.independent:
        comparisons.append(_ComparisonLine(baseline.value, "--", "Baseline"))
    pair = _pair_with_condition(names, found.given)
    if len(found.curves) > 1 and all(len(curve.taus) == 1 for curve in found.curves):
        return _sweep_by_family(found, pair, comparisons, ax)
    ax = new_axes(ax)
    families = list(dict.fromkeys([*_FAMILY_ORDER, *(curve.family for curve in found.curves)]))
    for curve in found.curves:
        colour = f"C{families.index(curve.family)}"
        line, marker = _LINE_AND_MARKER[curve.rotation]
        low, high = np.array([(point.low, point.high) for point in curve.estimates]).T
        ax.fill_between(curve.taus, low, high, color=colour, alpha=0.12, linewidth=0)
        if len(curve.taus) == 1:
            ax.vlines(curve.taus, low, high, color=colour, alpha=0.4)
        label = copula_label(curve.family, curve.rotation)
        ax.plot(curve.taus, curve.values, ls=line, marker=marker, ms=4, color=colour, label=label)
    if found.quantity.is_probability:
        log_if_wide(ax.set_yscale, [value for curve in found.curves for value in curve.values])
    for value, line, label in comparisons:
        ax.axhline(value, color=INDEPENDENT, ls=line, lw=1.2, label=label)
    ax.set_xlabel(f"Kendall's tau of {pair}", **LITERAL)
    ax.set_ylabel(axis_label(found.labels, found.quantity), **LITERAL)
    columns = 1 + len(found.curves) // _LEGEND_ROWS
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, ncols=columns)
    return ax


def _pair_with_condition(names: list[str], given: tuple[str, ...]) -> str:
    return f"{pair_label(names)} (conditional)" if given else pair_label(names)


def _sweep_by_family(
    found: Sweep, pair: str, comparisons: list[_ComparisonLine], ax: Axes | None
) -> Axes:
    """Draw a row for each family and rotation, when each has only one tau."""
    curves = sorted(found.curves, key=lambda curve: curve.values[0])
    points = [curve.estimates[0] for curve in curves]
    rows = range(len(curves))
    values = [point.value for point in points]
    ax = new_axes(ax, height=max(1.2 + 0.24 * len(curves), 2.2))
    lows = [point.low for point in points]
    highs = [point.high for point in points]
    ax.hlines(rows, lows, highs, color=WORST, alpha=0.4)
    ax.plot(values, rows, "o", color=WORST, ms=5)
    for value, line, label in comparisons:
        ax.axvline(value, color=INDEPENDENT, ls=line, lw=1.2, label=label)
    labels = [f"{copula_label(c.family, c.rotation)}, tau {c.taus[0]:+z.2f}" for c in curves]
    ax.set_yticks(rows, labels, fontsize=9)
    ax.set_ylabel(f"Copula of {pair}", **LITERAL)
    ax.set_xlabel(axis_label(found.labels, found.quantity), **LITERAL)
    ax.locator_params(axis="x", nbins=5)
    if found.quantity.is_probability:
        log_if_wide(ax.set_xscale, values)
    ax.legend(**LEGEND_ABOVE)
    ax.grid(alpha=0.25)
    return ax


def trace(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the quantity as the pairs are linked, one row for each step.

    Args:
        result: What `search` or `load` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    names = short_names(result)
    steps = result.steps
    shown = steps if len(steps) <= _STEPS_SHOWN else steps[: _STEPS_SHOWN - 1]
    labels = ["independent"]
    for step in shown:
        labels.append(f"+ {_pair_with_condition([names[name] for name in step.pair], step.given)}")
    if result.scope and shown:  # the first step also has all the dependence that no step names
        labels[1] = f"+ the rest {labels[1]}"
    values = [result.independent.value, *(step.value for step in shown)]
    if len(shown) < len(steps):
        labels.append(f"+ {len(steps) - len(shown)} more pairs")
        values.append(result.worst.value)
    ax = new_axes(ax, height=max(1 + 0.24 * len(values), 2.2))
    ax.plot(values, range(len(values)), "o-", color=WORST, ms=5)
    ax.axvspan(result.worst.low, result.worst.high, color=WORST, alpha=0.15)
    ax.axvspan(result.independent.low, result.independent.high, color=INDEPENDENT, alpha=0.15)
    if result.baseline != result.independent:
        ax.axvline(result.baseline.value, color=INDEPENDENT, ls=":", label="Baseline")
    if result.reference:
        ax.axvspan(result.reference.low, result.reference.high, color=REFERENCE, alpha=0.15)
        ax.axvline(result.reference.value, color=REFERENCE, ls="--", lw=1.2, label="Reference")
    if result.reference or result.baseline != result.independent:
        ax.legend(**LEGEND_ABOVE)
    ax.set_yticks(range(len(values)), labels, fontsize=9, **LITERAL)
    ax.set_ylim(len(values) - 0.5, -0.5)
    ax.set_xlabel(axis_label(result.labels, result.quantity), **LITERAL)
    ax.locator_params(axis="x", nbins=5)
    if result.quantity.is_probability:
        log_if_wide(ax.set_xscale, values)
    ax.grid(alpha=0.25)
    return ax


def tails(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the output's tail under independence, any reference and the worst vine.

    The probabilities are on a logarithmic scale.

    Args:
        result: What `search` or `load` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    check_result(result)
    ax = new_axes(ax)
    quantity = result.quantity
    levels = np.array(detail(result).tails.levels)
    lower = quantity.in_lower_tail
    beyond = levels if lower else 1 - levels
    at_level = quantity.level is not None
    smallest = quantity.tail / _SHOWN_PAST_THE_LEVEL if at_level else 0
    rows = (smallest <= beyond) & (beyond <= _LARGEST_TAIL_SHOWN)
    curves = detail(result).tails.columns
    for law, estimate, colour, line, label in (
        ("independent", result.independent, INDEPENDENT, "-", "Independent"),
        ("reference", result.reference, REFERENCE, "--", "Reference"),
        ("worst", result.worst, WORST, "-", capitalised(worst_label(result))),
    ):
        if estimate is None or law not in curves:
            continue
        ax.semilogy(np.array(curves[law])[rows], beyond[rows], line, color=colour, label=label)
        if (
            estimate.method != IMPORTANCE_SAMPLED or quantity.sides
        ):  # a mean is no point of the curve
            continue
        # An importance sample lies beyond the end of the curve.
        if at_level:
            ax.plot(estimate.value, quantity.tail, "o", color=colour)
        elif quantity.threshold is not None:
            ax.plot(quantity.threshold, estimate.value, "o", color=colour)
    if at_level:
        ax.axhline(quantity.tail, color="black", ls=":", lw=1, label="Level asked for")
    elif quantity.threshold is not None:
        ax.axvline(quantity.threshold, color="black", ls=":", lw=1, label="Threshold")
    labels = shortened_labels(result.labels)
    ax.set_xlabel(labels.column(labels.output) or "Output", **LITERAL)
    ax.set_ylabel(f"Probability of a {'lower' if lower else 'higher'} value")
    ax.grid(alpha=0.25)
    size = 9 if result.reference else None  # four entries must fit in one row
    ax.legend(**LEGEND_ABOVE | {"ncols": 4, "fontsize": size})
    return ax
