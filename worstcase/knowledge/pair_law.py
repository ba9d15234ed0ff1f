"""A pair's joint law as the probabilities of its quadrants: exactly, or from a sample."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array, Copula
from vines.quadrants import Quadrants, Signs, quadrants

STANDARD_ERRORS = 4.5
"""Noise passes this at about one in 150,000 places, and a grid has some thousand."""


class PairLaw(NamedTuple):
    """The copula of two inputs.

    Attributes:
        quadrants: Gives the table of P(signs[0] * Z1 > first[i], signs[1] * Z2 > second[j]).
        rows: The effective size of the sample that it is read from. It is infinite if none is.
    """

    quadrants: Quadrants
    rows: float = np.inf

    @staticmethod
    def of_copula(copula: Copula | None) -> PairLaw:
        return PairLaw(partial(quadrants, copula))

    @staticmethod
    def of_sample(first: Array, second: Array, weights: Array | None = None) -> PairLaw:
        """Return the law of these scores. The weights need not add to 1."""
        shares = np.full(len(first), 1 / len(first)) if weights is None else weights / weights.sum()
        return PairLaw(partial(_counted, first, second, shares), float(1 / (shares @ shares)))

    def noise(self, probabilities: Array) -> Array:
        """Return how far sampling alone may move the estimates of these probabilities."""
        error = np.sqrt(np.maximum(probabilities, 0) / self.rows)
        return STANDARD_ERRORS * error + STANDARD_ERRORS**2 / 2 / self.rows


def rarer_tail(first: Array, second: Array) -> Array:
    """Return, at each point of a grid of scores, the smaller of the two tails' probabilities."""
    return np.minimum.outer(ndtr(-np.abs(first)), ndtr(-np.abs(second)))


def _counted(x: Array, y: Array, shares: Array, first: Array, second: Array, signs: Signs) -> Array:
    rows, row_of = np.unique(first, return_inverse=True)
    columns, column_of = np.unique(second, return_inverse=True)
    kept = np.flatnonzero((signs[0] * x > rows[0]) & (signs[1] * y > columns[0]))
    row = np.searchsorted(rows, signs[0] * x[kept]) - 1
    column = np.searchsorted(columns, signs[1] * y[kept]) - 1
    mass = np.bincount(row * len(columns) + column, shares[kept], len(rows) * len(columns))
    beyond = mass.reshape(len(rows), -1)[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
    return beyond[np.ix_(row_of, column_of)]
