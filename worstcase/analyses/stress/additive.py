"""The part of a function that is a sum of terms in one input each. Fixed margins fix its mean."""

from __future__ import annotations

import numpy as np

from vines import Array
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import IterativeScaling
from worstcase.margins.inputs import Inputs

_LEAST_CELL_SPREAD = 0.03
"""A cell gets a slope only if its values spread by this share of the input's usual range, as they
do in a long tail. Across a jump of the model, a slope would only add noise."""

_SIGNIFICANCE = 5.0
"""The standard errors by which a slope must stand out. A stress would exploit a noisier one."""

_BACKFITTING_PASSES = 6

_ROUNDING_VARIANCE = 1e-20
"""A cell whose variance is under this share of its mean square varies by rounding alone."""

_TINY = 1e-300


def additive_part(h: Array, rows: WeightedRows, scaling: IterativeScaling, inputs: Inputs) -> Array:
    """Fit to `h`, by backfitting, a sum of terms that are linear in one input within each cell.

    The rows count by their weights. Otherwise those of a rare loss, which are many, would set the
    slopes of the common rows in their cells, and a stress would exploit those slopes.
    """
    significance = _SIGNIFICANCE if rows.listed is None else 0  # a table's slopes are no estimates
    regressors = []
    for k, cells in scaling.cells.items():
        shares = scaling.weights / np.maximum(np.bincount(cells, scaling.weights), _TINY)[cells]
        x = inputs.margins[k](rows.scores(k))
        centred = x - np.bincount(cells, shares * x)[cells]
        variances = np.bincount(cells, shares * centred**2)
        least_spread = _LEAST_CELL_SPREAD * np.ptp(inputs.margins[k](np.array([-1.0, 1.0])))
        rounding = _ROUNDING_VARIANCE * np.bincount(cells, shares * x**2)
        variances[variances <= least_spread**2 + rounding] = np.inf  # which gives a slope of 0
        effective_rows = 1 / np.maximum(np.bincount(cells, shares**2), _TINY)
        regressors.append((cells, shares, effective_rows, centred, variances))
    residual = h.copy()
    for _ in range(_BACKFITTING_PASSES):
        for cells, shares, effective_rows, centred, variances in regressors:
            residual -= np.bincount(cells, shares * residual)[cells]
            weighted = shares * residual
            covariances = np.bincount(cells, weighted * centred)
            slopes = covariances / variances
            noise = significance**2 * np.bincount(cells, weighted * residual)
            is_significant = slopes * covariances * effective_rows > noise
            if is_significant.any():
                residual -= (slopes * is_significant)[cells] * centred
    return h - residual


def cellwise_constant_part(h: Array, scaling: IterativeScaling) -> Array:
    """Fit to `h`, by backfitting, a sum of terms that are constant in each cell of one input.

    All rows count alike.
    """
    partitions = [(cells, np.maximum(np.bincount(cells), 1)) for cells in scaling.cells.values()]
    residual = h.copy()
    for _ in range(_BACKFITTING_PASSES):
        for cells, counts in partitions:
            residual -= (np.bincount(cells, residual) / counts)[cells]
    return h - residual
