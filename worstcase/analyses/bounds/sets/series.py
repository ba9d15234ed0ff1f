"""Means of products under a Gaussian copula, as curves in its correlation.

By Mehler's formula each is a power series, whose coefficients are the two functions' Hermite ones.
"""

from __future__ import annotations

from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr

from vines import Array
from vines.variates import Ties
from worstcase.analyses.bounds.sets.terms import ScoreCells
from worstcase.joint.cells import mass_between

HERMITE_ORDERS = 160
"""The terms of the series. Those left out are under 1e-4 of the rest, to a correlation of 0.95."""


_NEAR_ZERO = np.geomspace(1e-7, 4e-3, 24)
CORRELATIONS = np.unique(
    np.r_[np.sin(np.linspace(-1, 1, 513) * np.pi / 2), _NEAR_ZERO, -_NEAR_ZERO]
)
"""Measures are tabulated at these. A large bucket's variance turns on correlations near 0."""


_POWERS = CORRELATIONS ** np.arange(HERMITE_ORDERS + 2)[:, None]


LEGENDRE_ORDERS = 48
"""Kendall's tau is read from this many polynomials of each rank: to 0.001, up to a tau of 0.8."""


_TAU_NODES = 13
"""It is computed at this many correlations, and is nearly linear in their arcsines."""


def table_means(masses: Array, functions: Array, count: int) -> Array:
    """Return the functions' means in an even `count` of equally likely cells of a regime."""
    return binned_means(masses, functions, np.arange(count // 2 + 1) / count)


def binned_means(masses: Array, functions: Array, tails: Array) -> Array:
    """Return the functions' means in bins of a law that gives the cells these masses.

    The bins end at the probabilities `tails`, from 0 to 1/2, counted from either end.
    """
    halves = []
    for side in (1, -1):
        own = masses[::side]
        values = functions[:, ::side]
        before = np.r_[0, np.cumsum(own)]
        cells = np.searchsorted(before, tails, side="right") - 1
        integrals = np.c_[np.zeros(len(values)), np.cumsum(values * own, axis=1)][:, cells]
        integrals += (tails - before[cells]) * values[:, cells]
        halves.append((np.diff(integrals) / np.diff(tails))[:, ::side])
    return np.hstack(halves)


@lru_cache(maxsize=1)
def normal_bins(cells: ScoreCells) -> tuple[Array, Array, Array]:
    """Return bins of a normal score: their tails, their masses' roots, and Hermite's rule."""
    edges = cells.even_edges
    roots = np.sqrt(mass_between(edges[:-1], edges[1:]))
    scaled = [np.zeros(len(edges)), np.exp(-(edges**2) / 2) / (2 * np.pi) ** 0.5]
    integrals = [roots**2]
    for k in range(1, HERMITE_ORDERS):
        integrals.append(-np.diff(scaled[-1]) / k**0.5)
        scaled.append((edges * scaled[-1] - (k - 1) ** 0.5 * scaled[-2]) / k**0.5)
    return ndtr(edges[edges <= 0]), roots, (np.array(integrals) / roots).T


@lru_cache(maxsize=8)
def legendre(cells: ScoreCells, ties: Ties) -> Array:
    """Return the orthonormal polynomials of the rank on the cells, averaged over each tie."""
    values = np.polynomial.legendre.legvander(2 * ndtr(cells.middles) - 1, LEGENDRE_ORDERS - 1).T
    values = values * np.sqrt(2 * np.arange(LEGENDRE_ORDERS) + 1)[:, None]
    for start, end in zip(ties.starts, ties.ends, strict=True):
        inside = (start < cells.middles) & (cells.middles < end)
        values[:, inside] = np.average(values[:, inside], 1, cells.probabilities[inside])[:, None]
    return np.asarray(values)


@cache
def tau_nodes() -> tuple[Array, Array]:
    """Return the correlations at which tau is computed, and the matrix that interpolates it."""
    from scipy.interpolate import CubicSpline

    angles = np.linspace(-1, 1, _TAU_NODES) * np.pi / 2
    return np.sin(angles), CubicSpline(angles, np.eye(_TAU_NODES))(np.arcsin(CORRELATIONS))


def summed_series(series: Array, perfect: Array, opposed: Array) -> Array:
    """Sum power series, with two more terms that make them exact at 1 and at -1."""
    left = np.array([perfect, opposed]) - _POWERS[:HERMITE_ORDERS, [-1, 0]].T @ series.T
    return np.asarray(np.c_[series, left.mean(axis=0), (left[0] - left[1]) / 2] @ _POWERS)


def curves_at(curves: Array, correlations: Array) -> tuple[Array, Array]:
    """Return each curve's value at its own correlation, and its slope."""
    steps = np.searchsorted(CORRELATIONS[1:-1], correlations)
    rows = np.arange(len(curves))
    slopes = (curves[rows, steps + 1] - curves[rows, steps]) / np.diff(CORRELATIONS)[steps]
    return curves[rows, steps] + slopes * (correlations - CORRELATIONS[steps]), slopes


def inverted(curves: Array, values: Array) -> Array:
    """Return the correlation at which each rising curve has its value, or else the nearer end."""
    steps = (curves[:, 1:-1] < values[:, None]).sum(axis=1)
    rows = np.arange(len(curves))
    rises = (curves[rows, steps + 1] - curves[rows, steps]).clip(np.finfo(float).eps)
    along = ((values - curves[rows, steps]) / rises).clip(0, 1)
    return np.asarray(CORRELATIONS[steps] + along * np.diff(CORRELATIONS)[steps])
