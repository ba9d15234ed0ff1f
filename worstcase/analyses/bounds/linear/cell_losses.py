"""The losses along the cells of a grid, which the payoffs of a linear programme are made from."""

from __future__ import annotations

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.loss import Loss


class CellLosses:
    """Gives the losses at the shares `along` of each cell. Those of a sum need no further rows.

    `along` may have a row for each unit, which gives points off the cells' diagonals.

    Attributes:
        effects: For each unit, what its choices add to the losses at the median of `failing` rows.
        dips: For a sum, the losses at further shares. Their least replaces a higher middle loss.
    """

    def __init__(
        self, grid: CellGrid, loss: Loss, along: Array, failing: Array, reach: float
    ) -> None:
        self._grid = grid
        self._loss = loss.with_reordered_blocks(grid.blocks)
        by_unit = np.broadcast_to(along, (len(grid.units), along.shape[-1]))
        self._scores = [
            grid.along(unit, own).T.clip(-reach, reach) for unit, own in enumerate(by_unit)
        ]
        self.dips: CellLosses | None = None
        median = np.median(failing, axis=1)[:, None]
        self._loss_at_median = float(self._loss.at(median)[0])
        self.effects = []
        for k, scores in zip(grid.units, self._scores, strict=True):
            rows = np.tile(median, scores.size)
            rows[k] = scores.ravel()
            self.effects.append(self._loss.at(rows).reshape(scores.shape) - self._loss_at_median)

    def __call__(self, cells: Array) -> Array:
        """Return the (shares, n) losses along the (units, n) `cells`."""
        if self._loss.additive:
            parts = [own[:, choices] for own, choices in zip(self.effects, cells, strict=True)]
            losses = self._loss_at_median + np.sum(parts, axis=0)
            if self.dips:
                losses[1] = np.minimum(losses[1], self.dips(cells).min(axis=0))
            return np.asarray(losses)
        rows = np.zeros((self._grid.dimension, cells.shape[1] * len(self._scores[0])))
        for k, scores, choices in zip(self._grid.units, self._scores, cells, strict=True):
            rows[k] = scores[:, choices].ravel()
        return self._loss.at(rows).reshape(-1, cells.shape[1])
