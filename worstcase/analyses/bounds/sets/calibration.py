"""Finds the Gaussian copula with which a law of regimes meets the statements.


Every stated measure rises with the copula's correlation for that pair of buckets.
"""

from __future__ import annotations

from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array
from vines.variates import NO_TIES, Ties
from worstcase.analyses.bounds.sets.buckets import Buckets, MeasureRanges, TotalSpread
from worstcase.analyses.bounds.sets.feasibility import toward_validity
from worstcase.analyses.bounds.sets.series import (
    HERMITE_ORDERS,
    LEGENDRE_ORDERS,
    binned_means,
    curves_at,
    inverted,
    legendre,
    normal_bins,
    summed_series,
    table_means,
    tau_nodes,
)
from worstcase.joint.regimes import covariance_of_means

_VARIANCE_MISS = 2e-4
"""A total's variance may miss its range by this share of it, or of the terms' own variances."""


class Failure(Enum):
    """Why no Gaussian copula makes up what the regimes leave of the stated dependence."""

    TOO_STRONG = "the regimes give more than is allowed"
    TOO_WEAK = "even perfect dependence gives too little"


class Regimes(NamedTuple):
    """A `RegimeLaw` without its copula.

    Attributes:
        masses: By regime, bucket and cell, the probability given the regime.
        tables: Each bucket's table, if a regime is `rearranged`.
    """

    weights: Array
    masses: Array
    rearranged: int | None = None
    tables: tuple[Array, ...] = ()


class _Expansion(NamedTuple):
    """Functions of one input, in the forms in which the regimes give their products' means.

    Each array has a row for each function, and is weighted by the root of its regime's weight.
    """

    hermite: Array
    """By Gaussian regime, the coefficients."""
    binned: Array
    """By Gaussian regime, the means in narrow bins times the roots of their probabilities."""
    rows: Array
    """In each row of the table, the mean over the bucket's members."""
    cells: Array
    """The mean in each of the table's cells."""


class RegimeCalibration:
    """The measures of the buckets under these regimes, as curves in the copula's correlations."""

    def __init__(self, buckets: Buckets, regimes: Regimes) -> None:
        self._buckets = buckets
        self._regimes = regimes
        self._upper = np.triu_indices(len(buckets))

    def solve(self, start: Array, leniency: float) -> Array | Failure:
        """Return valid correlations near `start` that meet every statement, or else why not.

        They may miss one by `leniency` times the usual allowance.
        """
        buckets = self._buckets
        low = np.full(len(self._upper[0]), -1.0)
        high = -low
        ranges = []
        for measure in buckets.measures:
            is_stated = (np.isfinite(measure.high) & buckets.has_pairs)[self._upper]
            curves = self._of_measure(measure)[is_stated]
            least, most = (ends[self._upper][is_stated] for ends in (measure.low, measure.high))
            slack = leniency * buckets.allowed_misses(measure.high)[self._upper][is_stated]
            if (curves[:, -1] < least - slack).any():
                return Failure.TOO_WEAK
            low[is_stated] = np.maximum(low[is_stated], inverted(curves, least))
            high[is_stated] = np.minimum(high[is_stated], inverted(curves, most))
            ranges.append((curves, is_stated, least - slack, most + slack))
        miss = leniency * _VARIANCE_MISS
        for curves, (least, _), rises in self._variances:
            if rises and curves[:, -1].sum() < least - miss:
                return Failure.TOO_WEAK
        penalty = self._variance_penalty if buckets.spreads else None
        high = np.maximum(high, low)
        found = toward_validity(
            start, self._matrix(low), self._matrix(high), buckets.sizes, penalty
        )
        found = _made_valid(found, buckets.sizes)
        for curves, is_stated, least, most in ranges:
            values = curves_at(curves, found[self._upper][is_stated])[0]
            if ((values < least) | (values > most)).any():
                return Failure.TOO_STRONG
        for curves, (least, most), _ in self._variances:
            variance = curves_at(curves, found[self._upper])[0].sum()
            if not least - miss <= variance <= most + miss:
                return Failure.TOO_WEAK if variance < least else Failure.TOO_STRONG
        return found

    def covariances(self, functions: Array, correlations: Array) -> Array:
        """Return the (B, B) covariances of a centred function of each bucket, over pairs."""
        return self._matrix(curves_at(self._products(functions), correlations[self._upper])[0])

    def _matrix(self, values: Array) -> Array:
        matrix = np.empty((len(self._buckets),) * 2)
        matrix[self._upper] = matrix[self._upper[::-1]] = values
        return matrix

    # Means of products

    def _expansion(self, bucket: int, functions: Array) -> _Expansion:
        weights, masses, rearranged, tables = self._regimes
        tails, roots, hermite = normal_bins(self._buckets.cells)
        gaussian = [k for k in range(len(weights)) if k != rearranged]
        binned = np.empty((len(functions), len(gaussian), len(roots)))
        for place, k in enumerate(gaussian):
            means = binned_means(masses[k, bucket], functions, tails)
            binned[:, place] = weights[k] ** 0.5 * roots * means
        rows = cells = np.empty((len(functions), 0))
        if rearranged is not None:
            table = tables[bucket]
            cells = table_means(masses[rearranged, bucket], functions, len(table))
            cells *= (weights[rearranged] / len(table)) ** 0.5
            size = self._buckets.sizes[bucket]
            rows = cells[:, table] @ dealt(size, table.shape[1]) / size
        return _Expansion(binned @ hermite, binned, rows, cells)

    def _products(self, functions: Array) -> Array:
        """Return the mean product of a function of each bucket, by pair and by correlation."""
        parts = [self._expansion(b, own[None]) for b, own in enumerate(functions)]
        hermite, binned, rows, cells = map(np.concatenate, zip(*parts, strict=True))
        a, b = self._upper
        flat = binned.reshape(len(binned), -1)
        mirrored = binned[..., ::-1].reshape(flat.shape)
        series = (hermite[a] * hermite[b]).sum(axis=1)
        curves = summed_series(series, (flat @ flat.T)[a, b], (flat @ mirrored.T)[a, b])
        in_table = rows @ rows.T
        own = _without_own_pairs(in_table.diagonal(), (cells**2).sum(axis=1), self._buckets.sizes)
        np.fill_diagonal(in_table, own)
        return np.asarray(curves + in_table[a, b, None])

    def _products_within(self, bucket: int, functions: Array) -> Array:
        """Return each function's mean product with itself at another member, by correlation."""
        hermite, binned, rows, cells = self._expansion(bucket, functions)
        perfect = (binned**2).sum(axis=(1, 2))
        opposed = (binned * binned[..., ::-1]).sum(axis=(1, 2))
        size = self._buckets.sizes[bucket]
        in_table = _without_own_pairs((rows**2).sum(axis=1), (cells**2).sum(axis=1), size)
        return np.asarray(
            summed_series((hermite**2).sum(axis=1), perfect, opposed) + in_table[:, None]
        )

    def _of_measure(self, measure: MeasureRanges) -> Array:
        if measure.ties is None:
            return np.maximum.accumulate(self._products(measure.variates), axis=1)
        return np.maximum.accumulate(self._taus([one or NO_TIES for one in measure.ties]), axis=1)

    def _taus(self, ties: list[Ties]) -> Array:
        """Return Kendall's tau-b by pair and correlation, from products of Legendre polynomials.

        The sign of a difference of two ranks is a tridiagonal form in those.
        """
        buckets = self._buckets
        parts = [self._expansion(b, legendre(buckets.cells, own)) for b, own in enumerate(ties)]
        orders = np.arange(1, LEGENDRE_ORDERS)
        kernel = np.diag((4.0 * orders**2 - 1) ** -0.5, -1)
        kernel -= kernel.T
        nodes, interpolation = tau_nodes()
        powers = nodes[:, None, None, None] ** np.arange(HERMITE_ORDERS)
        curves = []
        for a, b in zip(*self._upper, strict=True):
            first = (parts[a].hermite * powers).reshape(len(nodes), LEGENDRE_ORDERS, -1)
            in_table = parts[a].rows @ parts[b].rows.T
            if a == b:
                own = parts[a].cells @ parts[a].cells.T
                in_table = _without_own_pairs(in_table, own, buckets.sizes[a])
            moments = first @ parts[b].hermite.reshape(LEGENDRE_ORDERS, -1).T + in_table
            agreement = (kernel.T @ moments @ kernel * moments).sum(axis=(1, 2))
            divisor = ((1 - ties[a].chance) * (1 - ties[b].chance)) ** 0.5
            curves.append(interpolation @ agreement / divisor)
        return np.array(curves)

    # The variances of totals

    @cached_property
    def _variances(self) -> list[tuple[Array, Array, bool]]:
        return list(map(self._variance, self._buckets.spreads))

    def _variance(self, spread: TotalSpread) -> tuple[Array, Array, bool]:
        """Return each pair's part of a total's variance, its range, and whether all parts rise.

        They are in a unit of their own size, and the range leaves out the terms' own variances.
        """
        buckets = self._buckets
        is_within = self._upper[0] == self._upper[1]
        curves = self._products(buckets.summed(spread.coefficients))
        curves[~is_within] *= 2
        squares = buckets.by_law(spread.coefficients**2)
        own = 0.0
        for b, place in enumerate(np.flatnonzero(is_within)):
            laws = np.flatnonzero(squares[b])
            own += squares[b, laws] @ buckets.values[laws] ** 2 @ buckets.cells.probabilities
            if buckets.sizes[b] == 1:
                curves[place] = 0
            elif len(laws):
                curves[place] -= squares[b, laws] @ self._products_within(b, buckets.values[laws])
        largest = own + np.abs(curves).max(axis=1).sum()
        unit = min(spread.high, largest**0.5) ** 2 + own
        ends = (np.array([spread.low, min(spread.high, 2 * largest**0.5)]) ** 2 - own) / unit
        rises = spread.coefficients.min() >= 0 or spread.coefficients.max() <= 0
        return curves / unit, ends, bool(rises)

    def _variance_penalty(self, correlations: Array) -> tuple[float, Array]:
        total = 0.0
        gradient = np.zeros(len(self._upper[0]))
        for curves, ends, _ in self._variances:
            values, slopes = curves_at(curves, correlations[self._upper])
            miss = values.sum() - values.sum().clip(*ends)
            total += miss**2
            gradient += 2 * miss * slopes
        return total, self._matrix(gradient)


def dealt(size: int, columns: int) -> Array:
    """Return how many of a bucket's members each column of its table gets."""
    return np.asarray(size // columns + (np.arange(columns) < size % columns))


def _without_own_pairs(of_means: Array, own: Array, sizes: Array) -> Array:
    """Return the mean product over distinct members, given that over all, and each one's own."""
    return np.asarray((sizes * of_means - own) / np.maximum(sizes - 1, 1))


def _made_valid(correlations: Array, sizes: Array) -> Array:
    """Return the correlations once the negative eigenvalues of their matrix are set to 0."""
    roots = np.sqrt(np.outer(sizes, sizes))
    values, vectors = np.linalg.eigh(covariance_of_means(correlations, sizes) * roots)
    means = (vectors * values.clip(0)) @ vectors.T / roots
    excess = np.sqrt(means.diagonal().clip(1))
    means = (means + means.T) / 2 / np.outer(excess, excess)
    within = (sizes * means.diagonal() - 1) / np.maximum(sizes - 1, 1)
    np.fill_diagonal(means, within)
    return np.asarray(means.clip(-1, 1))
