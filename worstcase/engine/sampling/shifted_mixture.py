"""A proposal for importance sampling whose law on any subset of the innovations is known."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from vines import Array
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture

_PLAIN_SHARE = 0.15
"""The share of standard normal rows, which keeps every weight under 7."""

_WIDE_SHARE = 0.1
"""The share of rows that are widened along all axes, for events that need several of them."""

_LEAST_WIDE_SPREAD = 1.5
"""Their least standard deviation."""

_AXIS_SHARE = 0.15
"""The share of rows in which one axis is uniform over its whole range. They find a rare switch or a
heavy tail that the fit missed."""


@dataclass(frozen=True, eq=False)
class ShiftedMixture:
    """A mixture of normal laws with independent coordinates, and of laws that stretch one axis.

    Component k has the mean `shifts[k]` and the standard deviation `spreads[k]` along the `axes`.
    In the rest of the rows, one of those is uniform within `reach` of 0. All other innovations are
    standard normal. `limit` is the furthest score that the model is asked for.
    """

    axes: Array
    shares: Array
    shifts: Array
    spreads: Array
    limit: float

    @staticmethod
    def near(fitted: GaussianMixture | None, axes: Array, limit: float) -> ShiftedMixture:
        """Return the mixture that has the centres of `fitted` along these axes."""
        shares = np.array([1 - _WIDE_SHARE - _AXIS_SHARE, _WIDE_SHARE])
        shifts = np.zeros((2, len(axes)))
        spreads = np.array([1, max(fitted.spreads[-1] if fitted else 0, _LEAST_WIDE_SPREAD)])
        if fitted and len(own := fitted.shares[:-1]):  # the last is its defensive component
            shares = np.r_[own / own.sum() * (shares[0] - _PLAIN_SHARE), _PLAIN_SHARE, _WIDE_SHARE]
            shifts = np.vstack([fitted.means[:-1] @ fitted.basis[axes].T, shifts])
            spreads = np.r_[np.ones(len(own)), spreads]
        return ShiftedMixture(axes, shares, shifts, spreads, limit)

    def draw(self, choice: Array, noise: Array) -> Array:
        """Return innovations from standard normal (d, n) `noise` and a uniform `choice` per row."""
        ends = np.cumsum(np.r_[self.shares, np.full(len(self.axes), _AXIS_SHARE / len(self.axes))])
        component = np.searchsorted(ends[:-1], choice)
        is_normal = component < len(self.shares)
        normal = component.clip(max=len(self.shares) - 1)
        moved = self.shifts[normal].T + self.spreads[normal] * noise[self.axes]
        u = noise.copy()
        u[self.axes] = np.where(is_normal, moved, noise[self.axes])
        stretched = self.axes[component[~is_normal] - len(self.shares)], np.flatnonzero(~is_normal)
        u[stretched] = self.limit * (2 * ndtr(noise[stretched]) - 1)
        return u

    def weights(self, u: Array, ignored: Collection[int] = ()) -> Array:
        """Return the importance weights, for a function of the innovations but those `ignored`."""
        is_kept = ~np.isin(self.axes, list(ignored))
        u = u[self.axes[is_kept]]
        shifts = self.shifts[:, is_kept]
        spreads = self.spreads[:, None]
        squares = u**2
        square = squares.sum(axis=0)
        distances = square - 2 * shifts @ u + (shifts**2).sum(axis=1)[:, None]
        normal = (square - distances / spreads**2) / 2 - len(u) * np.log(spreads)
        uniform = np.exp(squares.clip(max=self.limit**2) / 2) * (squares <= self.limit**2)
        uniform = uniform.sum(axis=0) * math.sqrt(2 * math.pi) / (2 * self.limit)
        stretched = _AXIS_SHARE * (uniform + np.count_nonzero(~is_kept)) / len(self.axes)
        log_normal = logsumexp(normal, axis=0, b=self.shares[:, None])
        with np.errstate(divide="ignore"):
            return np.exp(-np.logaddexp(log_normal, np.log(stretched)))
