"""A pair's grid as linear inequalities A x <= b, where x is its copula less independence.

x is taken at the inner points of the grid. An envelope bounds it. A monotone pair makes it concave,
or convex, along each row and column.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.stress.pair_grids import PairGrid

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AS_FRECHET = 1e-6
"""An end is no constraint where it leaves a quadrant less than this share of its mass under
independence: the masses being positive, it is then kept already."""

_LEAST_QUADRANT = 1e-3
"""A constraint's scale is at least this share of its least quadrant under independence."""


class GridInequalities(NamedTuple):
    matrix: csr_array
    bounds: Array
    scales: Array
    """The size of the probability that each one is about."""
    conditions: Array
    """For each, the mass that turns its excess into one of a conditional probability."""


def grid_inequalities(grid: PairGrid, first: Array, second: Array) -> GridInequalities:
    """Return the inequalities, for classes with the masses `first` and `second`."""
    from scipy.sparse import diags_array, eye_array, kron, vstack

    (below_a, above_a), (below_b, above_b) = _sides(first), _sides(second)
    rarer_a = np.minimum(below_a, above_a)
    rarer_b = np.minimum(below_b, above_b)
    identity = eye_array(len(rarer_a) * len(rarer_b), format="csr")
    parts = []
    if grid.low:
        concordant = np.minimum(np.outer(below_a, below_b), np.outer(above_a, above_b)).ravel()
        discordant = np.minimum(np.outer(below_a, above_b), np.outer(above_a, below_b)).ravel()
        floor = _LEAST_QUADRANT * np.minimum(concordant, discordant)
        conditions = np.minimum.outer(rarer_a, rarer_b).ravel()
        for sign, end, frechet in ((1, grid.high, discordant), (-1, grid.low, concordant)):
            excess = np.array(end)
            binds = np.flatnonzero(sign * excess < (1 - _AS_FRECHET) * frechet)
            scales = np.maximum(np.minimum(concordant + excess, discordant - excess), floor)
            bounds = sign * excess[binds]
            parts.append((sign * identity[binds], bounds, scales[binds], conditions[binds]))
    if grid.sign:
        for side, (masses, others) in enumerate([(first, rarer_b), (second, rarer_a)]):
            lighter = np.minimum(masses[:-1], masses[1:])
            steps = differences(len(masses))
            # How far a conditional probability falls from one class to the next, as a mass.
            falls = diags_array(-grid.sign * lighter) @ steps.T @ diags_array(1 / masses) @ steps
            each = eye_array(len(others))
            rows = kron(each, falls) if side else kron(falls, each)
            conditions = np.outer(lighter, np.ones(len(others)))
            scales = conditions * others
            if side:
                conditions, scales = conditions.T, scales.T
            parts.append((rows, np.zeros(scales.size), scales.ravel(), conditions.ravel()))
    if not parts:
        return GridInequalities(identity[:0], *np.zeros((3, 0)))
    matrices, *vectors = zip(*parts, strict=True)
    matrix = vstack(matrices, format="csr")
    matrix.eliminate_zeros()
    return GridInequalities(matrix, *map(np.concatenate, vectors))


def differences(classes: int) -> csr_array:
    """Return the matrix that takes a survival function at the inner points to classes' masses."""
    from scipy.sparse import eye_array

    return (eye_array(classes, classes - 1, k=-1) - eye_array(classes, classes - 1)).tocsr()


def excess_over_independence(table: Array) -> Array:
    """Return x for a table of masses that add up to 1. Each point is summed from its corner."""
    first = table.sum(axis=1)
    second = table.sum(axis=0)
    excess = table - np.outer(first, second)
    for masses in (first, second):
        below, above = _sides(masses)
        from_above = np.cumsum(excess[::-1], axis=0)[-2::-1]
        from_below = -np.cumsum(excess, axis=0)[:-1]
        excess = np.where((above < below)[:, None], from_above, from_below).T
    return excess.ravel()


def _sides(masses: Array) -> tuple[Array, Array]:
    """Return the masses below and above each inner point."""
    return np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
