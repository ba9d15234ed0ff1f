"""Rearrangement for a black box, after Embrechts, Puccetti and Rüschendorf (2013).

Each input's worst share is cut into equal cells, and the cells are dealt into rows. Any deal is a
joint law with the right margins; the work is to find a bad one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.solvers.rearrangement.loss import Loss

_SWEEPS = 40
_SWAP_ROWS = 6_000_000

_NEARER = np.geomspace(1, 2e-11, 5000)
"""Shares of an end cell. They place a jump to 0.25%, down to a probability of 1e-15."""


class Deal(NamedTuple):
    """With probability `mass`, a row of `cells`; otherwise all inputs move as one below that."""

    cells: Array
    """(d, n): cell 0 is an input's most harmful."""
    mass: float

    def scores(self, tail: Array) -> Array:
        """The (d, n) turned scores for latent uniform values."""
        n = self.cells.shape[1]
        row, within = np.divmod(np.minimum(tail / self.mass, 1 - 1e-16) * n, 1)
        dealt = (self.cells[:, row.astype(int)] + within) * self.mass / n
        return -ndtri(np.where(tail < self.mass, dealt, tail).clip(1e-16, 1 - 1e-16))

    def towards_the_ends(self) -> Array:
        """Latent values that close in on each input's two ends, where rare large values lie."""
        n = self.cells.shape[1]
        first, last = (np.unique(np.nonzero(self.cells == cell)[1])[:, None] for cell in (0, n - 1))
        return np.r_[first + _NEARER, last + 1 - _NEARER].ravel() * self.mass / n


def raise_the_least(
    loss: Loss, mass: float, n: int, rng: np.random.Generator
) -> tuple[Deal, float]:
    """A deal of the worst share `mass` whose least harmful row is high, and that row's loss."""
    # Each cell stands for its mildest value, so for a monotone model the least is guaranteed.
    table = loss.values(
        np.tile(-ndtri(np.arange(1, n + 1) * mass / (n + 1e-9)), (len(loss.directions), 1))
    )
    cells = np.tile(np.arange(n), (len(table), 1))
    best, idle = (float(loss.of_values(table).min()), cells), 0
    cells = rng.permuted(cells, axis=1)
    x, reached = np.take_along_axis(table, cells, 1), -np.inf
    for sweep in range(_SWEEPS):
        for k in rng.permutation(loss.random):
            # The rows that do least loss without this input get its worst cells.
            x[k] = table[k, (-1, n // 2)[sweep % 2]]
            cells[k, np.argsort(loss.of_values(x))] = np.arange(n)
            x[k] = table[k, cells[k]]
        least = float(loss.of_values(x).min())
        best = max(best, (least, cells.copy()), key=lambda entry: entry[0])
        idle = 0 if least > reached + 1e-5 * abs(least - best[0] or least) else idle + 1
        reached = max(reached, least)
        if idle == 3:
            break
    cells, x = best[1], np.take_along_axis(table, best[1], 1)
    y = _swap(loss, x, cells, lambda _: lambda y: y, np.minimum, 0 if loss.additive else 8, rng)
    return Deal(cells, mass), float(y.min())


def raise_the_sum(
    loss: Loss,
    worth: Callable[[Array], Callable[[Array], Array]],
    cells: Array,
    rng: np.random.Generator,
) -> Deal:
    """A deal of the whole sample with a high total worth. `worth` adapts to the losses."""
    n = cells.shape[1]
    table = loss.values(np.tile(-ndtri((np.arange(n) + 0.5) / n), (len(cells), 1)))
    cells, x = cells.copy(), np.take_along_axis(table, cells, 1)
    y = loss.of_values(x)
    for _ in range(4):
        for k in loss.random:
            # The rows that gain most from this input get its worst cells, if that pays.
            value, trial, gains = worth(y), x.copy(), []
            for cell in (n // 50, -n // 50):
                trial[k] = table[k, cell]
                gains.append(value(loss.of_values(trial)))
            order = np.argsort(np.argsort(gains[1] - gains[0], kind="stable"))
            trial[k] = table[k, order]
            if value(new := loss.of_values(trial)).sum() > value(y).sum():
                x, y, cells[k] = trial, new, order
    _swap(loss, x, cells, worth, np.add, max(_SWAP_ROWS // (n * len(loss.random)), 4), rng)
    return Deal(cells, 1.0)


def _swap(
    loss: Loss,
    x: Array,
    cells: Array,
    worth: Callable[[Array], Callable[[Array], Array]],
    combine: np.ufunc,
    sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Pair the rows at random, and keep each exchange of one input that raises a pair's worth."""
    y = loss.of_values(x)
    for _ in range(sweeps):
        value = worth(y)
        for k in loss.random:
            order, partner = rng.permutation(len(y)), np.empty(len(y), dtype=int)
            partner[order] = order[::-1]
            own, x[k] = x[k].copy(), x[k, partner]
            new = loss.of_values(x)
            before, after = value(y), value(new)
            kept = combine(after, after[partner]) > combine(before, before[partner])
            x[k], y = np.where(kept, x[k], own), np.where(kept, new, y)
            cells[k] = np.where(kept, cells[k, partner], cells[k])
    return y
