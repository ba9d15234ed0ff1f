"""Rough draws through a run of weak edges, of which a vine of many variables is mostly made.

A weak pair moves a score only a little, and nearly in proportion to its tau. So the move is read
from the nearest cell of a table that many taus share, and scaled. That is four times as fast as
interpolating a table for each edge.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vines.base import Array
from vines.families import Family
from vines.lookup import rough_quantile
from vines.pairs import Coupling, PairCopula

_WEAK_TAU = 1 / 8
"""A stronger pair moves a score too steeply for the nearest cell to do."""

_ROOT_STEP = 1 / 256
"""Tables are this far apart in the root of tau: within 1.1% of the strongest, which count most."""

_LEAST_TABLED_TAU = 2**-8
"""Weaker pairs share this tau's table. `rough_quantile` is itself linear in tau below it."""

_REACH = 7.0
"""The largest score in a table."""

_KEPT = 6.4
"""A move that ends beyond this score is not tabled, so that no scaled move leaves the table."""

_LEVEL_STEP = 1 / 8
"""The width of a cell in the score that moves. Its rounding is independent between variables."""

_GIVEN_STEP = 1 / 32
"""This is finer, since all the variables that are given one score share its rounding."""

_LEVELS = np.arange(-_REACH + _LEVEL_STEP / 2, _REACH, _LEVEL_STEP)
_GIVEN = np.arange(-_REACH + _GIVEN_STEP / 2, _REACH, _GIVEN_STEP)


class WeakEdge(NamedTuple):
    """An edge's table of moves, in cells, and the factor on them."""

    moves: Array
    factor: np.float32


def weak_edge(copula: Coupling | None, side: int) -> WeakEdge | None:
    """Return the copula's table, if it is weak and is independence at a tau of 0."""
    if not isinstance(copula, PairCopula) or not 0 < abs(copula.tau) <= _WEAK_TAU:
        return None
    family, rotation, tau, _ = copula
    if not family.has_table or family.is_dependent_at_zero:
        return None
    root = _ROOT_STEP * round(math.sqrt(max(abs(tau), _LEAST_TABLED_TAU)) / _ROOT_STEP)
    tabled = math.copysign(min(root**2, family.reach), tau)
    return WeakEdge(_moves(family, tabled, rotation, side), np.float32(tau / tabled))


def table_rows(given: Array) -> Array:
    """Return where each given score's row starts in a table, or NaN for one beyond it."""
    starts = np.floor((given + _REACH) / _GIVEN_STEP).astype(np.float32) * len(_LEVELS)
    starts[np.abs(given) >= _KEPT] = np.nan
    return starts


def through_weak_edges(level: Array, edges: Iterable[tuple[WeakEdge, Array]]) -> Array:
    """Return the scores after each edge in turn, which comes with its `table_rows`.

    A score is NaN if it left the tables on the way.
    """
    position = ((level + _REACH) / _LEVEL_STEP).astype(np.float32)
    position[np.abs(level) >= _KEPT] = np.nan
    cells = np.empty(len(level), np.intp)
    move = np.empty_like(position)
    with np.errstate(invalid="ignore"):  # a NaN becomes an index, which is clipped to an end
        for (moves, factor), starts in edges:
            np.add(position, starts, move)
            cells[:] = move
            moves.take(cells, None, move, "clip")
            move *= factor
            position += move
    return position.astype(float) * _LEVEL_STEP - _REACH


@lru_cache(maxsize=256)
def _moves(family: Family, tau: float, rotation: int, side: int) -> Array:
    copula = PairCopula.from_tau(family, tau, rotation)
    assert copula
    given, level = (grid.ravel() for grid in np.meshgrid(_GIVEN, _LEVELS, indexing="ij"))
    moved = rough_quantile(copula, given, level, side)
    moves = np.where(np.abs(moved) < _KEPT, (moved - level) / _LEVEL_STEP, np.nan)
    moves[[0, -1]] = np.nan
    return moves.astype(np.float32)
