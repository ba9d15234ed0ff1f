"""Correlation matrices: completing one from ranges, and reading it as a Gaussian vine."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vines.base import Array
from vines.scales import TINY
from vines.structure import Edge, Pair

Ranges = Mapping[Pair, tuple[float, float]]

_SLACK = 2e-5
"""A smallest eigenvalue this far under 0 is rounding: a singular matrix is valid."""

_FLOORS = 10.0 ** np.arange(-2, -9, -2)
"""The log determinant is smoothed under each of these eigenvalues in turn, as a barrier is."""


def complete(dimension: int, ranges: Ranges, pull: Array | None = None) -> Array | None:
    """Return the valid matrix within `ranges` that has the largest determinant, if there is one.

    That is the Gaussian law of largest entropy, and the identity if the ranges allow it. With
    `pull`, each entry times that of `pull` is added to the determinant's logarithm.
    """
    matrix = nearest(dimension, ranges, pull)
    return matrix if is_valid(matrix) else None


def is_valid(matrix: Array) -> bool:
    """Tell whether a symmetric matrix is positive semi-definite, but for rounding."""
    try:
        np.linalg.cholesky(matrix + _SLACK * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def nearest(dimension: int, ranges: Ranges, pull: Array | None = None) -> Array:
    """Return `complete`'s matrix, or if there is none, that within `ranges` nearest to valid."""
    from scipy.optimize import minimize
    from scipy.sparse.csgraph import connected_components

    low = -np.ones((dimension,) * 2)
    high = np.ones((dimension,) * 2)
    linked = np.eye(dimension)
    for pair, (least, most) in ranges.items():
        low[pair] = least
        high[pair] = most
        linked[pair] = 1
    groups = connected_components(linked, directed=False)[1]
    matrix = np.eye(dimension)
    for group in np.flatnonzero(np.bincount(groups) > 1):
        block = np.ix_(*[np.flatnonzero(groups == group)] * 2)
        size = block[0].size
        upper = np.triu_indices(size, 1)
        bounds = np.column_stack([low[block][upper], high[block][upper]])
        x = np.clip(0, *bounds.T)
        slopes = 0 if pull is None else pull[block][upper]
        for floor in _FLOORS:
            if (bounds[:, 0] < bounds[:, 1]).any():
                options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1000}
                arguments = (size, floor, slopes), "L-BFGS-B", True
                x = minimize(
                    _negative_log_determinant, x, *arguments, bounds=bounds, options=options
                ).x
            if np.linalg.eigvalsh(_symmetric(x, size))[0] > floor:
                break
        matrix[block] = _symmetric(x, size)
    return matrix


def conflict(dimension: int, ranges: Ranges) -> list[Pair]:
    """Return a minimal set of pairs whose ranges fit no valid matrix. It is empty if all fit."""
    if complete(dimension, ranges) is not None:
        return []
    kept = dict(ranges)
    for leaving in [*({k} for k in range(dimension)), *map(set, ranges)]:
        fewer = {pair: span for pair, span in kept.items() if not leaving <= set(pair)}
        if len(fewer) < len(kept) and complete(dimension, fewer) is None:
            kept = fewer
    return list(kept)


class GaussianVine(NamedTuple):
    """A Gaussian vine: each edge's partial correlation, its span, and the pair's correlation."""

    partials: dict[Pair, float]
    spans: dict[Pair, tuple[float, float]]
    correlations: dict[Pair, float]
    factor: Array
    """Row k holds variable k's share of each innovation."""


def gaussian_vine(
    dimension: int,
    columns: Mapping[int, Sequence[Edge]],
    partials: Mapping[Pair, float],
    ranges: Ranges,
    most: float = 1.0,
) -> GaussianVine:
    """Return the Gaussian vine on `columns` nearest to `partials`, with correlations in `ranges`.

    Edges are settled in drawing order, so a range is missed if earlier edges put it past the reach
    of a partial correlation of size `most`.
    """
    found = GaussianVine({}, {}, {}, np.eye(dimension))
    for variable, column in columns.items():
        others = [sum(edge.pair) - variable for edge in column]
        basis, triangle = np.linalg.qr(found.factor[others].T)
        signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
        loadings = triangle.T * signs
        shares = np.zeros(len(others))
        rest = 1.0
        for k, (pair, *_) in enumerate(column):
            # The pair's correlation is linear in the edge's partial one.
            intercept = float(loadings[k] @ shares)
            slope = float(loadings[k, k]) * rest
            low = -most
            high = most
            if pair in ranges:
                low, high = (
                    min(max((end - intercept) / (slope or TINY), -most), most)
                    for end in ranges[pair]
                )
            partial = min(max(partials.get(pair, 0.0), low), high)
            found.partials[pair] = partial
            found.spans[pair] = (low, high)
            found.correlations[pair] = intercept + slope * partial
            shares[k] = rest * partial
            rest = rest * math.sqrt((1 - partial) * (1 + partial))
        found.factor[variable] *= rest
        found.factor[variable] += basis @ (signs * shares)
    return found


def partials_of(matrix: Array, columns: Mapping[int, Sequence[Edge]]) -> dict[Pair, float]:
    """Return the partial correlations on `columns` that give this matrix."""
    values = {edge.pair: (matrix[edge.pair],) * 2 for column in columns.values() for edge in column}
    return gaussian_vine(len(matrix), columns, {}, values).partials


def _symmetric(x: Array, size: int) -> Array:
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = x
    return upper + upper.T + np.eye(size)


def _negative_log_determinant(
    x: Array, size: int, floor: float, slopes: Array | float
) -> tuple[float, Array]:
    """Return that and its gradient, continued as a parabola under eigenvalues of `floor`."""
    values, vectors = np.linalg.eigh(_symmetric(x, size))
    safe = np.maximum(values, floor)
    short = (safe - values) / floor
    gradient = (vectors * -((1 + short) / safe)) @ vectors.T
    cost = np.sum(short + short**2 / 2 - np.log(safe)) - np.sum(slopes * x)
    return float(cost), 2 * gradient[np.triu_indices(size, 1)] - slopes
