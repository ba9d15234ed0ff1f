"""A mixture of cells: boxes of scores, in each of which the inputs move along one diagonal.

Such a copula is a shuffle of the comonotone copula, except that cells may share a range of scores.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority

INFINITE_SCORE = 38.5
"""A score with no probability beyond it, in double precision. It stands for infinity."""

_LEAST_PROBABILITY = 1e-305
"""Probabilities are kept above this, so that their scores are finite."""

_CELL_END = 1 - 1e-12
"""The furthest share of a cell that is drawn, since its very end may be an infinite score."""

_MARGIN_ERROR = 1e-5
"""What a stored law's margins may be off by. A linear programme leaves under 1e-8."""


@dataclass
class CellRecord:
    """The saved form of a `CellLaw`."""

    scores: list[float]
    """Each distinct end of a cell, once."""
    starts: list[list[int]]
    """For each input and cell, the index in `scores` of the cell's start."""
    steps: list[list[int]]
    """For each input and cell, the index of the cell's end less that of its start."""
    weights: list[float]


@dataclass(frozen=True, eq=False)
class CellLaw(JointLaw):
    """A joint law that draws cell j with the probability `weights[j]`.

    In a cell, each input goes from its score in `starts` to that in `ends`, evenly in probability.
    So one latent uniform value decides all the inputs. Both arrays are (d, cells).
    """

    starts: Array
    ends: Array
    weights: Array

    key = "cells"
    record_type: ClassVar[Any] = CellRecord

    @staticmethod
    def joined(parts: Sequence[CellLaw]) -> CellLaw:
        """Return the law with the cells of all `parts`, whose weights together add up to 1."""
        return CellLaw(
            np.hstack([part.starts for part in parts]),
            np.hstack([part.ends for part in parts]),
            np.concatenate([part.weights for part in parts]),
        )

    @staticmethod
    def of_rows(scores: Array, weights: Array) -> CellLaw:
        """Return the empirical copula of a weighted (d, n) sample, with a cell for each row.

        Ranks become ranges of scores, so the margins are exact.
        """
        ends = np.array([_rank_ranges(z, weights) for z in scores])
        return CellLaw(ends[:, 0], ends[:, 1], weights)

    def part(self, cells: Array | slice) -> Self:
        """Return these cells, in this order and with their weights unchanged."""
        return replace(
            self,
            starts=self.starts[:, cells],
            ends=self.ends[:, cells],
            weights=self.weights[cells],
        )

    def of_inputs(self, inputs: Sequence[int]) -> CellLaw:
        """Return the law of these inputs alone, in this order."""
        return CellLaw(self.starts[list(inputs)], self.ends[list(inputs)], self.weights)

    @property
    def dimension(self) -> int:
        return len(self.starts)

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        return self.at(ndtr(-innovations[priority[0] if priority else 0]))

    def at(self, latent: Array) -> Array:
        """Return the (d, n) scores for latent uniform values."""
        cells, along = self.locate(latent)
        return self.within(cells, along, 1 - along)

    def locate(self, latent: Array) -> tuple[Array, Array]:
        """Return the cell in which each latent uniform value falls, and the share of it passed."""
        cells = self.cell_at(latent)
        along = (latent - self.cumulative_weights[cells]) / self.weights[cells]
        return cells, along.clip(_LEAST_PROBABILITY, _CELL_END)

    def cell_at(self, latent: Array) -> Array:
        """Return the index of the cell in which each latent uniform value falls."""
        return np.searchsorted(self.cumulative_weights[1:-1], latent, side="right")

    def within(self, cells: Array, along: Array, rest: Array) -> Array:
        """Return the scores at the share `along` of these cells. `rest` is 1 - along, unrounded."""
        return _interpolate(self._tail_probabilities.take(cells, axis=2), along, rest)

    @cached_property
    def _tail_probabilities(self) -> Array:
        return _tail_probabilities_of(self.starts, self.ends)

    @cached_property
    def cumulative_weights(self) -> Array:
        """The probability before each cell, and lastly that of all."""
        return np.r_[0, np.cumsum(self.weights)]

    @cached_property
    def midpoints(self) -> Array:
        """The (d, cells) scores half way along each cell."""
        half = np.full(len(self.weights), 0.5)
        return _interpolate(self._tail_probabilities, half, half)

    def record(self) -> CellRecord:
        scores, places = np.unique([self.starts, self.ends], return_inverse=True)
        starts, ends = places.reshape(2, *self.starts.shape)
        return CellRecord(
            scores.tolist(), starts.tolist(), (ends - starts).tolist(), self.weights.tolist()
        )

    @classmethod
    def from_record(cls, record: CellRecord, dimension: int) -> CellLaw:
        rows = [*record.starts, *record.steps]
        count = len(record.scores)
        require(len(record.starts) == len(record.steps) == dimension, "its cells miss an input")
        lengths = {len(row) for row in rows}
        require(bool(record.weights) and lengths == {len(record.weights)}, "its cells are cut")
        require(all(abs(k) < count for row in rows for k in row), "a cell has no scores")
        starts = np.array(record.starts)
        places = np.array([starts, starts + record.steps])
        require(places.min() >= 0 and places.max() < count, "a cell has no scores")
        first, last = np.array(record.scores)[places]
        law = cls(first, last, np.array(record.weights))
        require(law.weights.min() > 0 and law.margin_error < _MARGIN_ERROR, "its cells are no law")
        return law

    @property
    def margin_error(self) -> float:
        """The largest error in any input's distribution function, checked at nine levels."""
        low, high = np.sort(ndtr([self.starts, self.ends]), axis=0)
        widths = np.maximum(high - low, _LEAST_PROBABILITY)
        return max(
            float(np.abs((np.clip(u - low, 0, widths) / widths) @ self.weights - u).max())
            for u in np.linspace(0.01, 0.99, 9)
        )

    def __str__(self) -> str:
        return f"a mixture of {len(self.weights):,} cells"


def scores_between(starts: Array, ends: Array, along: Array, rest: Array) -> Array:
    """Return the scores at the share `along` of the probability from `starts` to `ends`.

    `rest` is 1 - along, unrounded, which keeps full precision in either tail.
    """
    return _interpolate(_tail_probabilities_of(starts, ends), along, rest)


def _tail_probabilities_of(starts: Array, ends: Array) -> Array:
    """Return the probabilities below the starts and the ends, and then those above them."""
    return np.asarray(ndtr([starts, ends, -starts, -ends]))


def _interpolate(tails: Array, along: Array, rest: Array) -> Array:
    below = tails[0] * rest + tails[1] * along
    above = tails[2] * rest + tails[3] * along
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above).clip(_LEAST_PROBABILITY))


def mass_between(low: Array, high: Array) -> Array:
    """Return the probability between two scores, to full precision in either tail."""
    return np.where(low + high > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))


def _rank_ranges(z: Array, weights: Array) -> tuple[Array, Array]:
    """Return, for each row, the range of scores that its rank and its weight give it."""
    order = np.argsort(z, kind="stable")
    below = np.r_[0, np.cumsum(weights[order])]
    above = np.r_[np.cumsum(weights[order][::-1])[::-1], 0]
    edges = (np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))).clip(
        -INFINITE_SCORE, INFINITE_SCORE
    )
    ranks = np.argsort(order)
    return edges[ranks], edges[ranks + 1]
