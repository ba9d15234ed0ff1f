"""The multipliers that keep stated measures within their ranges, and a Newton step for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from vines import Array
from worstcase.analyses.stress.discretisation import MomentRange, kendall
from worstcase.analyses.stress.pooled_measures import PooledMeasure
from worstcase.knowledge.vine_reading import AGREEMENT

_TAU_SLOPE = 0.8
"""The slope of Kendall's tau in Spearman's rho is 2/3 at independence, and 0.85 at a tau of 0.5."""

_SAMPLED = 2**13
"""This many rows show how the products vary together."""

_RIDGE = 0.02
"""Their correlations are shrunk by this share, which keeps the matrix regular."""

_PASSES = 8
"""One Newton step is solved in this many passes of coordinate ascent over the statements."""

_HALVINGS = 12
"""A step that overshoots is halved up to this many times."""

_ROUNDING = 1e-14
"""A step may lose this much entropy, which is only the rounding of sums over the rows."""

_MOST_EXPONENT = 300
"""A larger one could overflow the sum of the weights."""


class RangeMultipliers:
    """The Lagrange multipliers of the stated ranges.

    A law's log weights gain each statement's product, times its multiplier. A positive multiplier
    holds the measure at its low end, and a negative one at its high end.
    """

    def __init__(
        self,
        ranges: Sequence[MomentRange],
        pooled: Sequence[PooledMeasure],
        cells: Mapping[int, Array],
        weights: Array,
    ) -> None:
        self._ranges = ranges
        self._pooled = pooled
        self._cells = cells
        sides = [((one.pair[0], *one.first), (one.pair[1], *one.second)) for one in ranges]
        distinct = {key: k for k, key in enumerate(dict.fromkeys(key for s in sides for key in s))}
        variates = [np.take(key[1:], cells[int(key[0])]) for key in distinct]
        places = [[distinct[key] for key in side] for side in sides]
        if pooled:  # each has a function of the whole row, which is its product with 1
            places += ([len(variates), len(variates) + 1 + k] for k in range(len(pooled)))
            variates += [np.ones(len(weights)), *(one.steering for one in pooled)]
        self._variates = np.array(variates)
        self._places = tuple(np.array(places).T)
        rows = np.searchsorted(np.cumsum(weights), (np.arange(_SAMPLED) + 0.5) / _SAMPLED)
        first, second = (self._variates[:, rows][place] for place in self._places)
        products = first * second - (first * second).mean(axis=1, keepdims=True)
        products /= np.maximum(np.linalg.norm(products, axis=1, keepdims=True), 1e-300)
        self._correlations = (1 - _RIDGE) * products @ products.T
        np.fill_diagonal(self._correlations, 1)
        self._ends = np.array([*((r.low, r.high) for r in ranges), *(p.ends for p in pooled)]).T
        values = self._measures(weights, self._means(self._variates, weights))
        # Mending hundreds of misses that count as agreement would use up a small radius.
        near = np.abs(values - values.clip(*self._ends)) < AGREEMENT
        self._ends = np.where(near, np.sort([*self._ends, values], axis=0)[[0, 2]], self._ends)
        are_taus = [*(bool(one.untied) for one in ranges), *(one.is_tau for one in pooled)]
        self._slopes = np.where(are_taus, _TAU_SLOPE, 1)

    def __len__(self) -> int:
        return len(self._slopes)

    def exponent(self, multipliers: Array) -> Array:
        """Return what these multipliers add to each row's log weight."""
        matrix = np.zeros((len(self._variates),) * 2)
        np.add.at(matrix, self._places, multipliers)
        return np.einsum("ij,ij->j", self._variates, matrix @ self._variates)

    def step(self, multipliers: Array, weights: Array) -> tuple[Array, Array, float, float]:
        """Take one projected Newton step on the dual.

        It returns the change in the multipliers, the new weights, the entropy gained, and what the
        ranges added to the dual before the step.
        """
        means = self._means(self._variates, weights)
        low, high = means + (self._ends - self._measures(weights, means)) / self._slopes
        sizes = np.sqrt(np.maximum(self._means(self._variates**2, weights) - means**2, 1e-12))
        curvature = self._correlations * np.outer(sizes, sizes)
        new = multipliers.copy()
        moved = means.copy()
        for _, k in product(range(_PASSES), range(len(new))):
            free = moved[k] - curvature[k, k] * new[k]
            change = (min(max(free, low[k]), high[k]) - free) / curvature[k, k] - new[k]
            if change:
                new[k] += change
                moved += change * curvature[k]

        def dual_term(own: Array) -> float:
            return float(own @ np.where(own > 0, low, high))

        change = new - multipliers
        before = dual_term(multipliers)
        exponent = self.exponent(change)
        for _ in range(_HALVINGS):
            scaled = weights * np.exp(exponent.clip(max=_MOST_EXPONENT))
            if (
                gain := dual_term(multipliers + change) - before - np.log(scaled.sum())
            ) >= -_ROUNDING:
                return change, scaled / scaled.sum(), gain, before
            change = change / 2
            exponent = exponent / 2
        return 0 * change, weights, 0.0, before

    def misses(self, weights: Array) -> Array:
        """Return how far each measure lies outside its range."""
        values = self._measures(weights, self._means(self._variates, weights))
        return np.abs(values - values.clip(*self._ends))

    def _means(self, variates: Array, weights: Array) -> Array:
        return ((variates * weights) @ variates.T)[self._places]

    def _measures(self, weights: Array, means: Array) -> Array:
        values = means.copy()
        for k, one in enumerate(self._ranges):
            if one.untied:
                first, second = (self._cells[member] for member in one.pair)
                values[k] = kendall(first, second, weights) / one.untied
        values[len(self._ranges) :] = [one.under(weights) for one in self._pooled]
        return values
