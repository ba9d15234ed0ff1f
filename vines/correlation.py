"""Correlation matrices: completing one from ranges, and reading it as a Gaussian vine."""

from collections.abc import Mapping

import numpy as np

from vines.base import Array
from vines.structure import Edge, Pair

Ranges = Mapping[Pair, tuple[float, float]]

_SLACK = 2e-5
"""A smallest eigenvalue this far under 0 is rounding: a singular matrix is valid."""


def complete(dimension: int, ranges: Ranges) -> Array | None:
    """The valid matrix within `ranges` that has the largest determinant, if there is one.

    That is the Gaussian law of largest entropy, and the identity if the ranges allow it.
    """
    from scipy.optimize import minimize
    from scipy.sparse.csgraph import connected_components

    low, high, linked = -np.ones((dimension,) * 2), np.ones((dimension,) * 2), np.eye(dimension)
    for pair, (least, most) in ranges.items():
        low[pair], high[pair], linked[pair] = least, most, 1
    groups, matrix = connected_components(linked, directed=False)[1], np.eye(dimension)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        block = np.ix_(*[np.flatnonzero(groups == group)] * 2)
        upper = np.triu_indices(size := block[0].size, 1)
        bounds = np.column_stack([low[block][upper], high[block][upper]])
        x = np.clip(0, *bounds.T)
        for floor in 10.0 ** np.arange(-2, -9, -2):
            if (bounds[:, 0] < bounds[:, 1]).any():
                options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1000}
                arguments = (size, floor), "L-BFGS-B", True
                x = minimize(_cost, x, *arguments, bounds=bounds, options=options).x
            if (smallest := np.linalg.eigvalsh(_symmetric(x, size))[0]) > floor:
                break
        if smallest < -_SLACK:
            return None
        matrix[block] = _symmetric(x, size)
    return matrix


def conflict(dimension: int, ranges: Ranges) -> list[Pair]:
    """Pairs whose ranges fit no valid matrix, and do without any one of them. Empty if all fit."""
    if complete(dimension, ranges) is not None:
        return []
    kept = dict(ranges)
    for leaving in [*({k} for k in range(dimension)), *map(set, ranges)]:
        fewer = {pair: span for pair, span in kept.items() if not leaving <= set(pair)}
        if len(fewer) < len(kept) and complete(dimension, fewer) is None:
            kept = fewer
    return list(kept)


def partial_line(matrix: Array, edge: Edge) -> tuple[float, float]:
    """The intercept and slope that turn the edge's partial correlation into the pair's own.

    They are NaN if an entry of `matrix` under the edge is.
    """
    if not edge.given:
        return 0.0, 1.0
    given = edge.conditioning
    within, across = matrix[np.ix_(given, given)], matrix[np.ix_(given, edge.pair)]
    if np.isnan(within).any() or np.isnan(across).any():
        return np.nan, np.nan
    explained = across.T @ np.linalg.lstsq(within, across, rcond=1e-13)[0]
    return explained[0, 1], float(np.sqrt(np.maximum(1 - explained.diagonal(), 1e-14).prod()))


def _symmetric(x: Array, size: int) -> Array:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = x
    return upper + upper.T + np.eye(size)


def _cost(x: Array, size: int, floor: float) -> tuple[float, Array]:
    """Minus the log determinant, continued as a parabola under eigenvalues of `floor`."""
    values, vectors = np.linalg.eigh(_symmetric(x, size))
    safe = np.maximum(values, floor)
    short = (safe - values) / floor
    gradient = (vectors * -((1 + short) / safe)) @ vectors.T
    return float(np.sum(short + short**2 / 2 - np.log(safe))), 2 * gradient[
        np.triu_indices(size, 1)
    ]
