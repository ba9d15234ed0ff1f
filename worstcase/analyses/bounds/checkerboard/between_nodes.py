"""What a law does between the nodes of a grid: how far it leaves an envelope, and how to keep in.

All tables here are of C(u, v) - u v, which is 0 on the edges of the unit square.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from vines.quadrants import outward
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.joint import CellLaw
from worstcase.joint.cells import INFINITE_SCORE, mass_between
from worstcase.margins.atoms import levels_between_states

UNNOTICED_MISS = 2e-3
"""Nodes are tightened until no miss is larger. A miss is a share of a quadrant's probability."""

_LEAST_QUADRANT = 0.01
"""A miss counts against this probability at least, except in the quadrant that decides the goal."""

_MOST_TIGHTENING = 0.9
"""The two ends together give up at most this share of the room between them."""

_TIGHTENING_SAFETY = 1.2
"""A factor on the tightening, since the worst point can lie between the levels that are checked."""

_LEVEL_STEP = 0.25
"""No two levels that are checked are further apart in score. Each piece has one inside it too."""

_LEAST_TAIL_SHARE = 1e-3
"""Levels go out to this share of the goal's tail, or of the least quadrant."""


class CheckedLevels:
    """A pair's constraint at the levels of a grid, and at finer ones between and beyond them.

    Attributes:
        levels: The finer levels of each input, among which are those of the grid.
    """

    def __init__(
        self, problem: BracketProblem, constraint: CopulaConstraint, nodes: tuple[Array, Array]
    ) -> None:
        self._constraint = constraint
        self._nodes = nodes
        tail = min(problem.mass, 1 - problem.mass, _LEAST_QUADRANT) or _LEAST_QUADRANT
        sides = [deciding_side(problem, k) for k in constraint.pair]
        self.levels = [
            _finer_levels(problem, k, own, side, tail)
            for k, own, side in zip(constraint.pair, nodes, sides, strict=True)
        ]
        first, second = self.levels
        self._range = low, high = constraint.covariance_range(first, second)

        def most(signs: tuple[Array, Array]) -> Array:
            """Return the most probability of the quadrant on these sides of each node."""
            independent = np.outer(ndtr(-signs[0] * first), ndtr(-signs[1] * second))
            return independent + np.where(np.outer(*signs) > 0, high, -low)

        rarest = most((outward(first), outward(second)))
        deciding = most((np.full(len(first), sides[0]), np.full(len(second), sides[1])))
        self._units = np.minimum(rarest.clip(_LEAST_QUADRANT), deciding.clip(tail))

    def node_range(self, tightened: bool) -> tuple[Array, Array]:
        """Return the range at the grid's nodes: if `tightened`, one that holds between them."""
        low, high = self._at_nodes
        if not tightened:
            return low, high
        raised, lowered = self._tightening
        return low + raised * (high - low), high - lowered * (high - low)

    @property
    def needs_tightening(self) -> bool:
        return any(shares.any() for shares in self._tightening)

    @property
    def least_miss(self) -> float:
        """The miss of any even law, be its nodes as far inside as the envelope lets them be."""
        low, high = map(self._interpolated, self._at_nodes)
        return float((np.maximum(self._range[0] - high, low - self._range[1]) / self._units).max())

    def miss(self, table: Array) -> float:
        """Return the largest miss of a law that has this table at the finer levels."""
        gaps = np.maximum(*self.gaps(table))
        for sign in self._constraint.signs:
            gaps = np.maximum(gaps, _below_majorant(sign * table, self.levels[0]) / self._units)
            gaps = np.maximum(gaps, _below_majorant(sign * table.T, self.levels[1]).T / self._units)
        return float(gaps.max(initial=0))

    def gaps(self, table: Array) -> tuple[Array, Array]:
        """Return how far this table is below the envelope's low end, and above its high one."""
        low, high = self._range
        return (low - table) / self._units, (table - high) / self._units

    @cached_property
    def _at_nodes(self) -> tuple[Array, Array]:
        places = np.ix_(*map(np.searchsorted, self.levels, self._nodes))
        return self._range[0][places], self._range[1][places]

    @cached_property
    def _weights(self) -> list[Array]:
        return list(map(_interpolation_weights, self.levels, self._nodes))

    def _interpolated(self, at_nodes: Array) -> Array:
        return np.asarray(self._weights[0] @ at_nodes @ self._weights[1].T)

    @cached_property
    def _tightening(self) -> tuple[Array, Array]:
        """The shares of each node's room by which its low end rises, and its high end falls."""
        low, high = map(self._interpolated, self._at_nodes)
        room = (high - low) / self._units
        shares = []
        for gaps in (self.gaps(low)[0], self.gaps(high)[1]):
            excess = (_TIGHTENING_SAFETY * (gaps - UNNOTICED_MISS / 2)).clip(0)
            needed = excess / np.maximum(room, excess).clip(np.finfo(float).tiny)
            # A node takes the most that any point needs on whose value it has an effect.
            for weights in self._weights:
                needed = np.array([needed[own > 0].max(axis=0) for own in weights.T]).T
            shares.append(needed)
        total = np.maximum((shares[0] + shares[1]) / _MOST_TIGHTENING, 1)
        return shares[0] / total, shares[1] / total


class Crossing(NamedTuple):
    """How one input crosses the cells of a law.

    Attributes:
        beyond: For each level and cell, the probability of lying on the level's rarer side. It is
            negative where that is the lower side.
        is_cut: Whether each level passes through each cell.
        ways: For each cell, 1 if the input rises through it, and else -1.
    """

    beyond: Array
    is_cut: Array
    ways: Array

    @staticmethod
    def of(law: CellLaw, k: int, sign: int, levels: Array) -> Crossing:
        """Return the crossing of the input whose score is `sign` times that of input k."""
        starts = sign * law.starts[k]
        ends = sign * law.ends[k]
        pieces, places = np.unique(np.sort([starts, ends], axis=0), axis=1, return_inverse=True)
        low, high = pieces
        cuts = levels[:, None].clip(low, high)
        parts = np.where(levels[:, None] >= 0, mass_between(cuts, high), -mass_between(low, cuts))
        beyond = parts / mass_between(low, high)
        return Crossing.with_shares(beyond[:, places.ravel()], np.sign(ends - starts))

    @staticmethod
    def with_shares(beyond: Array, ways: Array) -> Crossing:
        sizes = np.abs(beyond)
        return Crossing(beyond, (sizes > 0) & (sizes < 1), ways)


def covariances(first: Crossing, second: Crossing, weights: Array, is_diagonal: bool) -> Array:
    """Return a law's table at the two inputs' levels. They are independent in a cell, or not."""
    a = first.beyond
    b = second.beyond
    table = (a * weights) @ b.T - np.outer(a @ weights, b @ weights)
    if is_diagonal:
        is_cut = first.is_cut, second.is_cut
        for cell in np.flatnonzero(is_cut[0].any(axis=0) & is_cut[1].any(axis=0)):
            rows, columns = (np.flatnonzero(own[:, cell]) for own in is_cut)
            x = a[rows, cell, None]
            y = b[columns, cell]
            signs = np.sign(x * y)
            is_nested = signs * first.ways[cell] * second.ways[cell] > 0
            both = np.where(is_nested, np.minimum(abs(x), abs(y)), (abs(x) + abs(y) - 1).clip(0))
            table[np.ix_(rows, columns)] += weights[cell] * (signs * both - x * y)
    return np.asarray(table)


def deciding_side(problem: BracketProblem, k: int) -> int:
    """Return the side of input k on which lie the rare rows that decide the goal."""
    loss = problem.ungrouped_loss
    leader, sign = loss.followers.get(k, (k, 1))
    return int(sign * loss.directions[leader]) * (-1 if 0.5 < problem.mass < 1 else 1)


def _finer_levels(problem: BracketProblem, k: int, nodes: Array, side: int, tail: float) -> Array:
    mild, harmful = -ndtri(_LEAST_TAIL_SHARE * np.array([_LEAST_QUADRANT, tail]))
    edges = np.union1d(nodes, [-side * mild, side * harmful])
    counts = np.ceil(np.diff(edges) / _LEVEL_STEP).astype(int).clip(2)
    steps = np.concatenate(list(map(np.linspace, edges[:-1], edges[1:], counts + 1)))
    levels = levels_between_states(problem.inputs.margins[k], steps)
    is_new = np.abs(levels[:, None] - nodes).min(axis=1, initial=np.inf) > 1e-6
    return np.union1d(levels[is_new], nodes)


def _interpolation_weights(levels: Array, nodes: Array) -> Array:
    """Return the matrix that interpolates linearly in probability, to 0 beyond the outer nodes."""
    edges = np.r_[-INFINITE_SCORE, nodes, INFINITE_SCORE]
    pieces = np.searchsorted(nodes, levels)
    whole = mass_between(edges[pieces], edges[pieces + 1])
    weights = np.zeros((len(levels), len(edges)))
    rows = np.arange(len(levels))
    weights[rows, pieces] = mass_between(levels, edges[pieces + 1]) / whole
    weights[rows, pieces + 1] = mass_between(edges[pieces], levels) / whole
    return weights[:, 1:-1]


def _below_majorant(table: Array, levels: Array) -> Array:
    """Return how far each column is below its least concave majorant, in probability."""
    from scipy.optimize import isotonic_regression

    edges = np.r_[-INFINITE_SCORE, levels, INFINITE_SCORE]
    masses = mass_between(edges[:-1], edges[1:])
    slopes = np.diff(table, axis=0, prepend=0, append=0).T / masses
    falling = [isotonic_regression(own, weights=masses, increasing=False).x for own in slopes]
    return np.cumsum((np.array(falling).reshape(slopes.shape) - slopes) * masses, axis=1)[:, :-1].T
