"""The I-projection of a pair's table of masses onto its margins and its grid's inequalities.

With x the copula less independence at the inner points, the masses are q = (independence) + D x, so
the margins hold by themselves. For a table t, the programme is

    minimise    sum q log(q / t) + sum_j max(A x - b, 0)_j^2 / (2 e_j).

The penalty stands for A x <= b. Its e is tiny, and keeps the multipliers finite. The method is
Mehrotra's interior point, whose Newton system is banded.

An inequality beside a class that has no row is left out. No weights could put mass there, and a
monotone pair would pass that gap on to all the other classes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from vines import Array
from worstcase.analyses.stress.banded import BandedNormalMatrix
from worstcase.analyses.stress.grid_inequalities import (
    differences,
    excess_over_independence,
    grid_inequalities,
)
from worstcase.analyses.stress.pair_grids import PairGrid

_SOFTNESS = 1e-5
"""The penalty's e, as a share of an inequality's scale. Multipliers reach about 100."""

_UNSEEN_ROWS = 10
"""A class with no row may lack the weight of so many, before that counts as a miss."""

_LEAST_MASS = 1e-9
"""A class is solved for as if it had at least this share of a row's weight. Less would spoil
the Newton system."""

_RAKING_ROUNDS = 8
"""These bring a start near enough to the margins."""

_EXACT_RAKING_ROUNDS = 200

_RESOLVED = 1e-4
"""A class with less than this share of its mass under independence is lost in the differences."""

_MAX_STEPS = 80
"""About twenty are usual."""

_TO_THE_BOUNDARY = 0.99
"""The share of the way there that a step may go."""

_START_SHARE = 0.3
"""A start has this share of independence, since a step can shrink a mass far more than raise it."""

_LAST_BARRIER = 1e-3
"""The barrier leaves about its own size of mass in every class. So it falls to this share of the
least that a class has under independence, whatever the tolerance."""

_LEAST_BARRIER = 1e-30

_ROUNDING = 1e-17
"""A solution whose barrier is this small is as good as the sums over the rows."""

_INERT = 1e-4
"""Multipliers that interact by less than this hold nothing but the margins."""

_RAKED = 1e-3
"""A table whose masses are within this share of having the margins needs only rounding."""


class GridProjection:
    """Holds one pair's grid on a sample of rows, whose probabilities are `weights`.

    Attributes:
        cells: The joint class of each row.
    """

    def __init__(self, grid: PairGrid, cells: Mapping[int, Array], weights: Array) -> None:
        from scipy.sparse import kron, vstack

        self.is_met = grid.is_met
        self._reference = np.array(grid.reference)
        a = np.take(grid.first, cells[grid.pair[0]])
        b = np.take(grid.second, cells[grid.pair[1]])
        self._first, self._second = first, second = np.bincount(a, weights), np.bincount(b, weights)
        self._shape = len(first), len(second)
        self._independent = np.outer(first, second).ravel()
        self.size = len(first) * len(second)
        self.cells = a * len(second) + b
        self._to_masses = kron(differences(len(first)), differences(len(second)), format="csr")
        self._to_masses.eliminate_zeros()
        row_weights = np.minimum.outer(first / np.bincount(a), second / np.bincount(b))
        row_weights = np.minimum(row_weights.ravel(), self._independent)
        self._floor = _LEAST_MASS * row_weights
        empty = row_weights * (np.bincount(self.cells, minlength=self.size) == 0)
        self._stated = stated = grid_inequalities(grid, first, second)
        touching = abs(stated.matrix) @ abs(self._to_masses).T
        self._unseen = _UNSEEN_ROWS * (touching @ empty)
        held = np.flatnonzero(self._unseen == 0)
        self._touching = touching[held]
        self._matrix = stated.matrix[held]
        self._bounds = stated.bounds[held]
        self._softness = _SOFTNESS * stated.scales[held]
        self._stacked = vstack([self._to_masses, self._matrix], format="csr")
        self._transposed = self._stacked.T.tocsr()
        self._normal = BandedNormalMatrix(self._stacked)

    def reference_masses(self, weights: Array) -> Array | None:
        """Return the classes' exact masses under the reference, on those that have rows."""
        if not self._reference.size:
            return None
        exact = self._independent + self._to_masses @ self._reference
        sampled = self._table(weights)
        is_usable = (sampled > 0) & (exact > _RESOLVED * self._independent)
        masses = np.where(is_usable, exact, sampled)
        return self._raked(masses, _EXACT_RAKING_ROUNDS).ravel()

    def admit(self, weights: Array) -> None:
        """Widen the inequalities by what little these weights still break them."""
        self._bounds = self._bounds + self._excess(self._table(weights)).clip(min=0)

    def miss(self, weights: Array) -> float:
        """Return the largest excess, as a conditional probability, if the reference has any."""
        if self.is_met:
            return 0.0
        matrix, bounds, _, conditions = self._stated
        excess = matrix @ excess_over_independence(self._table(weights).reshape(self._shape))
        return float(((excess - bounds - self._unseen) / conditions).max(initial=0))

    def masses(self, current: Array, own: Array, tolerance: float) -> tuple[Array, float]:
        """Return the masses that the classes must now be given, and the penalty there.

        `current` are their masses, which include the grid's `own` multipliers. The projection is
        that of the table without those. It is solved to this `tolerance` in the entropy. If it
        cannot be, the penalty is infinite.
        """
        floored = np.maximum(current, self._floor)
        masses = self._with_margins(floored)
        interactions = np.diff(np.diff(own.reshape(self._shape), axis=0), axis=1)
        is_inert = np.abs(interactions).max() < _INERT
        is_inside = np.all(self._excess(masses) <= self._softness)
        is_raked = np.abs(masses / floored - 1).max() < _RAKED
        if not (is_inert and is_inside and is_raked):
            solved = self._project(masses, np.log(floored) - own, tolerance)
            if solved is None:
                return current, math.inf
            masses = solved
        penalty = float(np.sum(self._excess(masses).clip(min=0) ** 2 / self._softness)) / 2
        return masses * (np.maximum(current, 1e-300) / floored), penalty

    def _table(self, weights: Array) -> Array:
        return np.bincount(self.cells, weights, self.size)

    def _excess(self, masses: Array) -> Array:
        return self._matrix @ excess_over_independence(masses.reshape(self._shape)) - self._bounds

    def _raked(self, masses: Array, rounds: int) -> Array:
        table = masses.reshape(self._shape).copy()
        for _ in range(rounds):
            table *= self._second / table.sum(axis=0)
            table *= (self._first / table.sum(axis=1))[:, None]
        return table

    def _with_margins(self, masses: Array) -> Array:
        """Rake the table, and then round it to the exact margins."""
        table = self._raked(masses, _RAKING_ROUNDS)
        table *= np.minimum(self._second / table.sum(axis=0), 1)
        rows = (self._first - table.sum(axis=1)).clip(min=0)
        columns = (self._second - table.sum(axis=0)).clip(min=0)
        return (table + np.outer(rows, columns) / (rows.sum() or 1)).ravel()

    def _project(self, masses: Array, log_table: Array, tolerance: float) -> Array | None:
        """Return the solution's masses, from a start that has the margins. None is a failure."""
        from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

        n = self.size
        masses = (1 - _START_SHARE) * masses + _START_SHARE * self._independent
        excess = self._excess(masses)
        # The masses and the slacks, and the multipliers that keep each of them positive.
        primal = np.r_[masses, np.abs(excess) + self._touching @ masses / 4]
        dual = 1 / (n * primal)
        enough = tolerance / len(primal)
        last = max(min(enough, _LAST_BARRIER * self._independent.min()), _LEAST_BARRIER)
        for _ in range(_MAX_STEPS):
            products = primal * dual
            barrier = float(products.mean())
            if barrier < last:
                break
            q, slacks, z, multipliers = primal[:n], primal[n:], dual[:n], dual[n:]
            stiffness = 1 / (slacks / multipliers + self._softness)
            infeasible = excess + slacks - self._softness * multipliers
            gradient = np.r_[np.log(q) - log_table - z, multipliers + stiffness * infeasible]
            try:
                band = self._normal.band(np.r_[(1 + z) / q, stiffness])
                factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
            except LinAlgError:
                break
            wanted = -products
            for is_corrector in (False, True):
                pull = np.r_[-wanted[:n] / q, stiffness * wanted[n:] / multipliers]
                right = -(self._transposed @ (gradient + pull))
                moved = self._stacked @ cho_solve_banded((factor, True), right, check_finite=False)
                rise = stiffness * (moved[n:] + infeasible) + pull[n:]
                d_primal = np.r_[moved[:n], (wanted[n:] - slacks * rise) / multipliers]
                d_dual = np.r_[(wanted[:n] - z * moved[:n]) / q, rise]
                steepest = -min((d_primal / primal).min(), (d_dual / dual).min())
                length = _TO_THE_BOUNDARY / max(steepest, _TO_THE_BOUNDARY)
                if not is_corrector:
                    ahead = (primal + length * d_primal) * (dual + length * d_dual)
                    target = barrier * min(float(ahead.mean()) / barrier, 1) ** 3
                    wanted = target - products - length * d_primal * d_dual
            primal = primal + length * d_primal
            dual = dual + length * d_dual
            excess = excess + length * moved[n:]
        return primal[:n] if barrier < max(enough, _ROUNDING) else None
