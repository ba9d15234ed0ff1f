"""Finds where a stressed margin drifts inside a cell, and splits the cell there.

The scaling holds only the total mass of each cell. Beside a jump of the model, a stress can move
mass from one side of a cell to the other, and so change the margin.
"""

from __future__ import annotations

import numpy as np

from vines import Array
from worstcase.analyses.stress.rows import STEPS_PER_SCORE
from worstcase.joint.cells import INFINITE_SCORE, mass_between

_CRITICAL_VALUE = 2.0
"""Of Kolmogorov's test, for weighted rows. A Brownian bridge passes it once in 1,500 cells."""

_ALWAYS_SPLIT = 0.01
"""A cell is split in any case if its drift is this share of all the mass that moved. A few heavy
rows between a jump and a cell's edge can carry most of a stress, and never pass the test."""

FEW_INPUTS = 16
"""With more inputs that share grows in proportion. Noise would split cells in every one of them,
and holding those took a quarter off the stress of a sum of 100 normals."""


class MarginDrift:
    """Tests one input's cells for drift. `steps` holds its scores, in whole steps."""

    def __init__(self, steps: Array, input_count: int) -> None:
        self._always_split = _ALWAYS_SPLIT * max(input_count / FEW_INPUTS, 1)
        lowest = int(steps.min())
        self._step_of_row = steps.astype(np.intp) - lowest
        self._step_count = int(self._step_of_row.max()) + 1
        edges = np.r_[
            -INFINITE_SCORE,
            (lowest + np.arange(1, self._step_count) - 0.5) / STEPS_PER_SCORE,
            INFINITE_SCORE,
        ]
        self._step_masses = mass_between(edges[:-1], edges[1:])

    def split(self, cells: Array, moved: Array) -> tuple[Array, Array] | None:
        """Return each row's finer cell and those cells' exact masses, or None if no cell drifts.

        `moved` is the mass that each row has gained. A cell is split where its running sum peaks.
        """
        cell_of_step = np.zeros(self._step_count, dtype=np.intp)
        cell_of_step[self._step_of_row] = cells
        cell_of_step = np.maximum.accumulate(cell_of_step)
        variances = np.bincount(cells, moved**2)
        drift = np.abs(np.cumsum(np.bincount(self._step_of_row, moved, self._step_count)))
        starts = np.flatnonzero(np.diff(cell_of_step, prepend=-1))
        ends = np.r_[starts[1:], self._step_count]
        allowed = _CRITICAL_VALUE * np.sqrt(variances[cell_of_step[starts]])
        allowed = allowed.clip(max=self._always_split * np.abs(moved).sum())
        # What is left of the scaling's own error at a cell's start is no drift inside it.
        allowed += 2 * np.r_[0, drift][starts]
        drifting = np.flatnonzero(np.maximum.reduceat(drift, starts) > allowed + 1e-300)
        peaks = [starts[k] + drift[starts[k] : ends[k]].argmax() + 1 for k in drifting]
        new_edges = np.setdiff1d(peaks, ends)
        if not new_edges.size:
            return None
        cell_of_step += np.searchsorted(new_edges, np.arange(self._step_count), side="right")
        return cell_of_step[self._step_of_row], np.bincount(cell_of_step, self._step_masses)
