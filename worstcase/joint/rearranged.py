"""A law in which the inputs' worst cells are arranged in rows (Embrechts and others, 2013)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority

_NEARER = np.geomspace(1, 2e-11, 5000)
"""Shares of an end cell. They place a jump to 0.25%, down to a probability of 1e-15."""


@dataclass(frozen=True, eq=False)
class RearrangedLaw(JointLaw):
    """With probability `mass`, a row of `cells`; otherwise all inputs move as one below that.

    One latent uniform value decides all the inputs.
    """

    cells: Array
    """(d, n): for each input, an order of the equal cells of its worst share. Cell 0 is worst."""
    mass: float
    directions: Array
    """For each input, 1 if its high values are the bad ones, and -1 otherwise."""

    key, record_type = "rearrangement", tuple[list[list[int]], float, list[float]]

    @property
    def dimension(self) -> int:
        return len(self.cells)

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        return self.at(ndtr(-innovations[priority[0] if priority else 0]))

    def at(self, latent: Array) -> Array:
        """The (d, n) scores for latent uniform values."""
        n = self.cells.shape[1]
        row, within = np.divmod(np.minimum(latent / self.mass, 1 - 1e-16) * n, 1)
        arranged = (self.cells[:, row.astype(int)] + within) * self.mass / n
        tails = np.where(latent < self.mass, arranged, latent).clip(1e-16, 1 - 1e-16)
        return self.directions[:, None] * -ndtri(tails)

    def towards_the_ends(self) -> Array:
        """Latent values that close in on each input's two ends, where rare large values lie."""
        n = self.cells.shape[1]
        first, last = (np.unique(np.nonzero(self.cells == cell)[1])[:, None] for cell in (0, n - 1))
        return np.r_[first + _NEARER, last + 1 - _NEARER].ravel() * self.mass / n

    def record(self) -> tuple[list[list[int]], float, list[float]]:
        return self.cells.tolist(), self.mass, self.directions.tolist()

    @classmethod
    def from_record(
        cls, record: tuple[list[list[int]], float, list[float]], dimension: int
    ) -> JointLaw:
        cells, mass, directions = record
        require(len(cells) == len(directions) == dimension, "its rearrangement misses an input")
        whole = list(range(max(len(cells[0]), 1)))
        require(all(sorted(row) == whole for row in cells), "its rearrangement misses a cell")
        require(0 < mass <= 1 and set(directions) <= {1, -1}, "its rearrangement is no law")
        return cls(np.array(cells), mass, np.array(directions))

    def __str__(self) -> str:
        return f"a rearrangement of the inputs' worst {100 * self.mass:.3g}%"
