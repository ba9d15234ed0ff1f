"""Refuses ranges between buckets that no joint law meets, and finds a valid matrix inside them."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sets.buckets import Buckets, MeasureRanges
from worstcase.core.errors import WorstCaseError
from worstcase.joint.regimes import covariance_of_means
from worstcase.knowledge.lowering import first_few
from worstcase.knowledge.measures import NO_LAW, OVERSHOOT
from worstcase.knowledge.measures.ranks import spearman_range

Penalty = Callable[[Array], tuple[float, Array]]
"""It gives a square that is 0 where a matrix of correlations is acceptable, and its gradient."""

_MOST_STEPS = 150
"""The steps of the search for a valid matrix."""

_LEAST_EIGENVALUE = 1e-5
"""The search aims for eigenvalues this far above 0, so that it arrives in finitely many steps."""

_BLAMED_SHARE = 0.01
"""A statement is named in a conflict if it has this share of the largest part in the proof."""


class StatementsConflict(WorstCaseError):
    """No joint law meets the statements that the message names."""


def conflict(labels: Iterable[str]) -> StatementsConflict:
    """Return the error for statements that no joint law meets."""
    named = [label for label in dict.fromkeys(labels) if label]
    opening = "These cannot all hold" if len(named) > 1 else "This cannot hold"
    return StatementsConflict(f"{opening} with these margins: {listed(named)}. {NO_LAW}.")


def listed(labels: Iterable[str]) -> str:
    return first_few(list(dict.fromkeys(labels)), "; ", "; and {:,} more")


def correlation_ranges(buckets: Buckets, measure: MeasureRanges) -> tuple[Array, Array]:
    """Return finite ranges that the correlations of the measure's variates must lie in."""
    low = measure.low.clip(-1, 1)
    high = measure.high.clip(-1, 1)
    if measure.ties is None:
        return low, high
    if any(measure.ties):
        return np.full(low.shape, -1.0), np.ones(low.shape)
    low, high = np.vectorize(spearman_range)(low, high)
    return low, high


def check_ranges(buckets: Buckets) -> None:
    """Refuse ranges that a pair cannot reach, or that no correlation matrix lies in."""
    for measure in buckets.measures:
        is_empty = measure.low > measure.high + buckets.allowed_misses(measure.high)
        if measure.ties is None:
            weighted = measure.variates * buckets.cells.probabilities
            is_empty |= measure.low > weighted @ measure.variates.T + OVERSHOOT
            is_empty |= measure.high < weighted @ measure.variates[:, ::-1].T - OVERSHOOT
        if (is_empty := is_empty & buckets.has_pairs).any():
            raise conflict(measure.labels[is_empty].ravel())
        _check_matrix(buckets, measure)


def _check_matrix(buckets: Buckets, measure: MeasureRanges) -> None:
    """Refuse the ranges if a sum of the variates has a negative variance throughout them.

    Kendall's tau is the correlation of the signs of two rows' differences, so it is held to this.
    """
    low = measure.low.clip(-1, 1)
    high = np.maximum(measure.high.clip(-1, 1), low)
    nearest = toward_validity(np.zeros(low.shape), low, high, buckets.sizes)
    values, vectors = np.linalg.eigh(covariance_of_means(nearest, buckets.sizes))
    proof = (vectors * -values.clip(max=0)) @ vectors.T
    is_positive = proof > 0
    ends = np.where(is_positive, high, low)
    ends += np.sign(proof) * OVERSHOOT * np.abs(ends)
    if (
        np.vdot(proof, covariance_of_means(ends, buckets.sizes))
        < -np.finfo(float).eps * proof.trace()
    ):
        is_blamed = (np.abs(proof) > _BLAMED_SHARE * proof.max()) & buckets.has_pairs
        raise conflict(
            np.where(is_positive, measure.labels[..., 1], measure.labels[..., 0])[is_blamed]
        )


def toward_validity(
    start: Array, low: Array, high: Array, sizes: Array, penalty: Penalty | None = None
) -> Array:
    """Return correlations between buckets within the ranges, as near to valid as can be found."""
    from scipy.optimize import minimize

    upper = np.triu_indices(len(sizes))
    is_diagonal = upper[0] == upper[1]
    # The variance of a large bucket's mean may be tiny, and is then measured in its own units.
    scales = np.sqrt(covariance_of_means(high, sizes).diagonal().clip(1 / sizes))
    units = np.outer(scales, scales)

    def matrix(x: Array) -> Array:
        correlations = np.empty(low.shape)
        correlations[upper] = correlations[upper[::-1]] = x * units[upper]
        return correlations

    def invalidity(x: Array) -> tuple[float, Array]:
        correlations = matrix(x)
        values, vectors = np.linalg.eigh(covariance_of_means(correlations, sizes) / units)
        shortfalls = (values - _LEAST_EIGENVALUE).clip(max=0)
        slopes = 2 * (vectors * shortfalls) @ vectors.T * (1 - np.diag(1 / sizes))
        value = float(shortfalls @ shortfalls)
        gradient = slopes[upper] * np.where(is_diagonal, 1, 2)
        if penalty:
            more, more_slopes = penalty(correlations)
            value += more
            gradient += (more_slopes * units)[upper]
        return value, gradient

    x = (start.clip(low, high) / units)[upper]
    if (low < high)[upper][~is_diagonal | (sizes[upper[0]] > 1)].any() and invalidity(x)[0]:
        ends = np.c_[(low / units)[upper], (high / units)[upper]]
        options = {"maxiter": _MOST_STEPS, "ftol": 1e-14, "gtol": 1e-10}
        x = minimize(invalidity, x, method="L-BFGS-B", jac=True, bounds=ends, options=options).x
    return matrix(x)
