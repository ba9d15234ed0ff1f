"""The probability of a quadrant under a pair's copula, to relative precision in the far tails.

A table holds P(signs[0] * Z1 > first[i], signs[1] * Z2 > second[j]) in row i and column j. The
scores may come in any order, and may be infinite.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.special import ndtr

from vines.base import Array
from vines.families import Gaussian
from vines.pairs import PairCopula
from vines.paths import END, Copula

Signs = tuple[int, int]
Quadrants = Callable[[Array, Array, Signs], Array]
"""A function that gives the table for two arrays of scores and their signs."""

COMONOTONE = PairCopula(Gaussian(), 0, 1.0, 1.0)
COUNTERMONOTONE = PairCopula(Gaussian(), 0, -1.0, -1.0)

_GAUSS = np.polynomial.legendre.leggauss(5)

_PANEL = 0.3
"""A panel is this many times 1 - |tau| wide. A conditional law's step narrows in that proportion,
and this keeps seven digits at a probability of 1e-12."""

_NEGLIGIBLE_LOG_DENSITY = 25.0
"""The integral ends where the log density has fallen by this from the furthest score."""

_LAST_SCORE = 37.0
"""Past this a normal tail probability underflows."""

_BLOCK = 2**15
"""This many values of the integrand are taken together, to stay in the processor's cache."""


def quadrants(copula: Copula | None, first: Array, second: Array, signs: Signs) -> Array:
    """Return the table under this copula. None is independence."""
    if copula is None:
        return np.outer(ndtr(-first), ndtr(-second))
    least, most = frechet_range(first, second)
    if abs(copula.tau) == 1:
        return most if copula.tau * signs[0] * signs[1] > 0 else least
    rows, row_of = np.unique(first.clip(-_LAST_SCORE, _LAST_SCORE), return_inverse=True)
    columns, column_of = np.unique(second.clip(-_LAST_SCORE, _LAST_SCORE), return_inverse=True)
    table = _integrated(copula, tuple(rows.tolist()), tuple(columns.tolist()), tuple(signs))
    return table[np.ix_(row_of, column_of)].clip(least, most)


def frechet_range(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the least and the greatest table that any copula has, whatever the signs."""
    a = first[:, None]
    # Of the two ways to write the difference, take the one between the smaller probabilities.
    overlap = np.where(a > second, ndtr(-a) - ndtr(second), ndtr(-second) - ndtr(a))
    most = np.minimum(ndtr(-a), ndtr(-second))
    return overlap.clip(0, most), most


def corner_table(table_of: Quadrants, first: Array, second: Array) -> Array:
    """Return, at each point of a grid of scores, the probability of the quadrant away from (0, 0).

    That is the small one of the point's four quadrants, which keeps its digits.
    """
    table = np.empty((len(first), len(second)))
    for signs in product((1, -1), repeat=2):
        rows = np.flatnonzero(outward(first) == signs[0])
        columns = np.flatnonzero(outward(second) == signs[1])
        if len(rows) and len(columns):
            part = table_of(np.abs(first[rows]), np.abs(second[columns]), (signs[0], signs[1]))
            table[np.ix_(rows, columns)] = part
    return table


def outward(scores: Array) -> Array:
    """Return the sign that each score has in a `corner_table`."""
    return np.where(scores >= 0, 1, -1)


@lru_cache(maxsize=256)
def _integrated(
    copula: Copula, rows: tuple[float, ...], columns: tuple[float, ...], signs: Signs
) -> Array:
    """Integrate the second's conditional tail over the first, from the far end inward.

    Every term is positive, so no digit is lost. The pairs of a matrix often share a table.
    """
    if not (rows and columns):
        return np.empty((len(rows), len(columns)))
    furthest = max([0.0, *(abs(z) for z in (*rows, *columns) if abs(z) < _LAST_SCORE)])
    reach = math.sqrt(furthest**2 + 2 * _NEGLIGIBLE_LOG_DENSITY)
    cuts = np.r_[rows, reach].clip(-reach, reach)
    counts = np.ceil(np.diff(cuts) / (_PANEL * (1 - min(abs(copula.tau), END)))).astype(np.intp)
    starts = np.r_[0, np.cumsum(counts)]
    interval = np.repeat(np.arange(len(counts)), counts)
    half = (np.diff(cuts)[interval] / counts[interval] / 2)[:, None]
    place = (np.arange(len(interval)) - starts[interval])[:, None]
    z = cuts[interval, None] + half * (2 * place + 1 + _GAUSS[0])
    weights = half * _GAUSS[1] * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    values = signs[1] * np.array(columns).clip(-reach, reach)
    panels = np.zeros((len(z) + 1, len(columns)))
    step = max(_BLOCK // (z.shape[1] * len(columns)), 1)
    for start in range(0, len(z), step):
        block = slice(start, min(start + step, len(z)))
        given, value = np.broadcast_arrays(signs[0] * z[block].reshape(-1, 1), values)
        passing = ndtr(-signs[1] * copula.conditional_cdf(given, value, 0))
        panels[block] = np.einsum(
            "pn,pnc->pc", weights[block], passing.reshape(*z[block].shape, -1)
        )
    return np.cumsum(panels[::-1], axis=0)[::-1][starts[:-1]]
