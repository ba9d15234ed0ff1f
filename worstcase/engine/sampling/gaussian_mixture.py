"""A proposal for importance sampling of the innovations: a Gaussian mixture in a few directions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vines import Array

_DEFENSIVE_SHARE = 0.15
"""The share of a wide, centred component. It bounds the weights, and finds what a fit missed."""

_EQUAL_SHARE = 0.25
"""This much of the rest is shared equally among the clusters, so that a small one is kept."""

_LEAST_VARIANCE = 0.6
"""Under 1/2, the weights of an unbounded region have infinite variance."""

_FULL_INFLATION = 1.15
"""A fitted covariance is widened by this factor, since too narrow a proposal is the worse fault."""

_SPHERICAL_INFLATION = 1.1
"""The same for a single variance, which is better known."""

_MAX_FULL_BASIS = 32
"""Up to this many inputs, every direction is fitted. Beyond, only those that stand out are."""

_MAX_PRINCIPAL_DIRECTIONS = 12
"""The most that are then fitted, beside the direction of the mean."""

_MAX_FULL_COVARIANCE = 6
"""In more directions, a cluster has too few points for a covariance, and gets one variance."""

_POINTS_PER_CLUSTER = 40
_KMEANS_PASSES = 4


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A mixture of Gaussian components, fitted along the orthonormal columns of `basis`.

    Along the basis, component k has the mean `means[k]` and the covariance `factors[k]` times its
    transpose. Across the basis, it is centred, with the standard deviation `spreads[k]`.
    """

    basis: Array
    shares: Array
    means: Array
    factors: Array
    spreads: Array
    limit: float
    """Scores are clipped to ±limit, so that the model is not asked where nothing counts."""

    @staticmethod
    def wide(dimension: int, reach: float) -> GaussianMixture:
        """Return one centred component that passes the score `reach` now and then, on any side."""
        return GaussianMixture(
            basis=np.empty((dimension, 0)),
            shares=np.ones(1),
            means=np.empty((1, 0)),
            factors=np.empty((1, 0, 0)),
            spreads=np.array([max(reach / 2, 1)]),
            limit=_score_limit(reach),
        )

    @staticmethod
    def fitted(u: Array, weights: Array, reach: float) -> GaussianMixture:
        """Fit a mixture to the weighted (d, n) points `u`, about `reach` from the centre."""
        d, n = u.shape
        # Capping the weights keeps a few rows from deciding the fit.
        weights = np.minimum(weights, np.sort(weights)[-max(int(np.sqrt(n) / 2), 1)])
        weights = weights / weights.sum()
        basis = _fitted_basis(u, weights)
        along = basis.T @ u
        k = basis.shape[1]
        variance_across = ((u**2).sum(axis=0) - (along**2).sum(axis=0)) @ weights / max(d - k, 1)
        labels = _cluster_labels(along, min(max(n // _POINTS_PER_CLUSTER, 4), 8 + k, n))
        masses = []
        means = []
        factors = []
        for label in np.unique(labels):
            own = weights[labels == label] + 1e-300
            mean, factor = _fit_component(along[:, labels == label], own / own.sum())
            masses.append(own.sum())
            means.append(mean)
            factors.append(factor)
        shares = (1 - _EQUAL_SHARE) * np.array(masses) + _EQUAL_SHARE / len(masses)
        spread = np.sqrt(max(variance_across, 1))
        defensive_spread = max(reach / 2, 1.2)
        return GaussianMixture(
            basis=basis,
            shares=np.r_[(1 - _DEFENSIVE_SHARE) * shares, _DEFENSIVE_SHARE],
            means=np.array([*means, np.zeros(k)]),
            factors=np.array([*factors, defensive_spread * np.eye(k)]),
            spreads=np.r_[np.full(len(masses), spread), defensive_spread],
            limit=_score_limit(reach),
        )

    @cached_property
    def _radii(self) -> Array | None:
        """Each component's standard deviation, if it is one in all directions of the innovations.

        The components then need no loop, which is most of the cost of a cheap model's rare event.
        """
        d, k = self.basis.shape
        if k < d or not np.array_equal(self.basis, np.eye(d)):
            return None
        radii = self.factors[:, 0, 0]
        return radii if np.array_equal(self.factors, radii[:, None, None] * np.eye(d)) else None

    def draw(self, choice: Array, noise: Array) -> Array:
        """Return innovations from standard normal (d, n) `noise` and a uniform `choice` per row."""
        component = np.searchsorted(np.cumsum(self.shares)[:-1], choice)
        if self._radii is not None:
            return self._radii[component] * noise + self.means.T.take(component, axis=1)
        along = self.basis.T @ noise
        moved = self.means[component].T
        for k, factor in enumerate(self.factors):
            moved[:, component == k] += factor @ along[:, component == k]
        return self.spreads[component] * (noise - self.basis @ along) + self.basis @ moved

    def weights(self, u: Array) -> Array:
        """Return the importance weights: the standard normal density over the mixture's."""
        square = (u**2).sum(axis=0)
        log_densities = self._log_densities(u, square)
        largest = log_densities.max(axis=0)
        return np.exp(-square / 2 - largest) / np.exp(log_densities - largest).sum(axis=0)

    def _log_densities(self, u: Array, square: Array) -> Array:
        """Return a row for each component, with its share. `square` holds the squared norms."""
        if self._radii is not None:
            radii = self._radii[:, None]
            distances = square - 2 * self.means @ u + (self.means**2).sum(axis=1, keepdims=True)
            return (
                np.log(self.shares)[:, None] - len(u) * np.log(radii) - distances / (2 * radii**2)
            )
        along = self.basis.T @ u
        square_across = square - (along**2).sum(axis=0)
        directions_across = len(u) - len(along)
        return np.array(
            [
                np.log(share)
                - np.linalg.slogdet(factor)[1]
                - directions_across * np.log(spread)
                - ((np.linalg.inv(factor) @ (along - mean[:, None])) ** 2).sum(axis=0) / 2
                - square_across / (2 * spread**2)
                for share, mean, factor, spread in zip(
                    self.shares, self.means, self.factors, self.spreads, strict=True
                )
            ]
        )


def _score_limit(reach: float) -> float:
    return max(6, reach + 2)


def _fit_component(points: Array, weights: Array) -> tuple[Array, Array]:
    """Return a mean and a covariance factor, shrunk towards the standard law if points are few."""
    k = len(points)
    effective = 1 / np.sum(weights**2)
    mean = points @ weights
    centred = points - mean[:, None]
    scatter = (centred * weights) @ centred.T
    if k <= _MAX_FULL_COVARIANCE:
        covariance = (effective * scatter + 2 * k * np.eye(k)) / (effective + 2 * k)
        values, vectors = np.linalg.eigh(covariance)
        return mean, vectors * np.sqrt(np.maximum(_FULL_INFLATION * values, _LEAST_VARIANCE))
    # The points may come from the defensive component, so their own spread sets the mean's noise.
    noise = max(np.median((points**2).mean(axis=1)) / 4, 1) / effective
    shrunk = mean * np.maximum(1 - 3 * noise / np.maximum(mean**2, 1e-12), 0)
    if shrunk.any():  # its direction is that of the clear coordinates, and its length is unbiased
        mean = shrunk * np.sqrt(max(mean @ mean - k * noise, 0) / (shrunk @ shrunk))
    variance = (_SPHERICAL_INFLATION * effective * scatter.trace() / k + 2) / (effective + 2)
    return mean, np.eye(k) * np.sqrt(max(variance, _LEAST_VARIANCE))


def _fitted_basis(u: Array, weights: Array) -> Array:
    """Return orthonormal columns: the mean, and directions that spread more than noise would."""
    d = len(u)
    if d <= _MAX_FULL_BASIS:
        return np.eye(d)
    effective = 1 / np.sum(weights**2)
    mean = u @ weights
    mean /= np.linalg.norm(mean)
    rest = u - np.outer(mean, mean @ u)
    values, vectors = np.linalg.eigh((rest * weights) @ rest.T)
    # A little past the largest eigenvalue that noise gives, by Marchenko and Pastur's law.
    edge = 1.1 * (1 + np.sqrt(d / effective)) ** 2 * max(np.median(values), 1)
    return np.linalg.qr(np.c_[mean, vectors[:, values > edge][:, -_MAX_PRINCIPAL_DIRECTIONS:]])[0]


def _cluster_labels(points: Array, count: int) -> Array:
    """Cluster the points' directions by k-means.

    It starts from those furthest apart, so that a small region gets a component of its own.
    """
    unit = points / np.maximum(np.linalg.norm(points, axis=0), 1e-12)
    centres = unit[:, :1]
    while centres.shape[1] < count:
        centres = np.c_[centres, unit[:, np.argmin((centres.T @ unit).max(axis=0))]]
    for _ in range(_KMEANS_PASSES):
        labels = np.argmax(centres.T @ unit, axis=0)
        centres = unit @ (labels[:, None] == np.unique(labels))
        centres /= np.maximum(np.linalg.norm(centres, axis=0), 1e-12)
    return labels
