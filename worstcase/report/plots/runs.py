"""The true runs behind an emulator: how well it predicts them, and where they lie."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from worstcase.analyses.analysis import Findings
from worstcase.core.labels import in_unit
from worstcase.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def predicted_against_true(answer: Findings, ax: Axes) -> Axes:
    assert answer.emulation
    ax = canvas.new_axes(ax)
    runs = answer.emulation.true_runs
    for is_held_out, label, colour, marker in (
        (False, "Cross-validated", canvas.INDEPENDENT, "."),
        (True, "Held out", canvas.REFERENCE, "+"),
    ):
        if own := [(run.output, run.predicted) for run in runs if run.is_held_out == is_held_out]:
            ax.plot(*np.transpose(own), marker, color=colour, label=f"{label} ({len(own):,})")
    ends = [extreme(run.output for run in runs) for extreme in (min, max)]
    ax.plot(ends, ends, color=canvas.INDEPENDENT, linewidth=0.6, zorder=1)
    ax.set_xlabel(f"True {_output(answer)}", **canvas.LITERAL)
    ax.set_ylabel(f"Predicted {_output(answer)}", **canvas.LITERAL)
    ax.legend(**canvas.LEGEND_ABOVE)
    return ax


def run_map(answer: Findings, ax: Axes) -> Axes:
    """Draw the runs on two inputs: any in which failures cluster, or else the leading ones."""
    assert answer.emulation
    ax = canvas.new_axes(ax)
    good = np.array([run.inputs for run in answer.emulation.true_runs])
    y = np.array([run.output for run in answer.emulation.true_runs])
    failed = np.reshape(
        answer.failed_runs.inputs if answer.failed_runs else (), (-1, good.shape[1])
    )
    with np.errstate(all="ignore"):  # a constant has no correlation
        strength = np.nan_to_num(np.abs(np.corrcoef(good.T, y)[-1, :-1]), nan=-1)
    marks = [name for one in answer.diagnostics for name in one.data.get("region_inputs", ())]
    shown = np.argsort(-strength - 2 * np.isin(answer.names, marks), kind="stable")[:2]
    dots = ax.scatter(good[:, shown[0]], good[:, shown[1]], c=y, s=14, cmap="viridis")
    ax.figure.colorbar(dots, ax=ax).set_label(_output(answer), **canvas.LITERAL)
    if len(failed):
        ax.plot(*failed.T[shown], "x", color=canvas.WORST, label=f"Failed ({len(failed):,})")
        ax.legend(**canvas.LEGEND_ABOVE)
    labels = canvas.shortened_labels(answer.labels)
    across, up = (labels.column(canvas.shorten(answer.names[k])) for k in shown)
    ax.set_xlabel(across, **canvas.LITERAL)
    ax.set_ylabel(up, **canvas.LITERAL)
    return ax


def _output(answer: Findings) -> str:
    labels = canvas.shortened_labels(answer.labels)
    return in_unit(labels.output or "output", labels.output_unit)
