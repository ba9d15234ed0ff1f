"""A rearranged tail of very many inputs, stored without a rank for each input and row."""

from __future__ import annotations

import base64
import binascii
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import WorstCaseError, require
from worstcase.joint.base import JointLaw, Priority

MOST_REARRANGED_ROWS = 2**16
"""A rank is stored in two bytes."""

_RANK_TYPE = "<u2"

_LEAST_PROBABILITY = 1e-305
"""Probabilities are kept above this, so that their scores are finite."""

_CELL_END = 1e-12
"""A cell is drawn no nearer than this share to its ends, since those may be infinite scores."""

_BATCH_SCORES = 2**18
"""The scores that are worked out at once, which bounds the memory."""


@dataclass
class RearrangedRecord:
    """The saved form of a `RearrangedLaw`."""

    mass: float
    rows: int
    ranks: str
    """Block after block, as little-endian integers of two bytes, in base 64."""
    blocks: list[int]
    offsets: list[int]
    pools: list[int]
    directions: list[int]


@dataclass(frozen=True, eq=False)
class RearrangedLaw(JointLaw):
    """A law that draws one of n equally likely rows with the probability `mass`.

    Otherwise it is comonotone. Each input's tail of that mass is cut into n pieces, the most
    extreme first, and row r gives *slot* k the piece `(ranks[blocks[k], r] + offsets[k]) % n`.

    The m inputs of a *pool* share their m slots. The j-th slot has the j-th of m equal parts of its
    piece, and a random cyclic shift deals the slots to the inputs. So each input has all parts of
    all pieces equally often, and n rows resolve a tail as finely as n m would.

    Attributes:
        ranks: (blocks, n): a permutation of the pieces for each block of slots.
        pools: Each input's pool. An input alone in its pool always has its own slot.
        directions: For each input, 1 if the tail is its upper one, and -1 if it is its lower one.
    """

    mass: float
    ranks: Array
    blocks: Array
    offsets: Array
    pools: Array
    directions: Array

    key = "rearranged"
    record_type: ClassVar[Any] = RearrangedRecord

    @property
    def dimension(self) -> int:
        return len(self.pools)

    @property
    def rows(self) -> int:
        return int(self.ranks.shape[1])

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        first, second = priority[:2] if priority and len(priority) > 1 else (0, 1)
        scores = np.outer(self.directions, innovations[first])
        latent = ndtr(-innovations[first])
        in_tail = np.flatnonzero(latent <= self.mass)
        turns = ndtr(innovations[second, in_tail])
        scores[:, in_tail] = self.in_rows(latent[in_tail] / self.mass * self.rows, turns)
        return scores

    def in_rows(self, places: Array, turns: Array) -> Array:
        """Return the (d, n) scores at these `places`: each a row, plus the share of it passed.

        `turns` are uniform values, which give each pool its cyclic shift.
        """
        members, first, position, size = self._pooling
        scores = np.empty((self.dimension, len(places)))
        batch = max(_BATCH_SCORES // self.dimension, 1)
        for start in range(0, len(places), batch):
            part = slice(start, start + batch)
            rows = np.minimum(places[part].astype(np.intp), self.rows - 1)
            along = (places[part] - rows).clip(_CELL_END, 1 - _CELL_END)
            shifted = (position + (turns[part] * size).astype(np.intp)) % size
            slots = members[first + shifted]
            pieces = (self.ranks[self.blocks[slots], rows] + self.offsets[slots]) % self.rows
            cells = pieces * size + shifted
            count = self.rows * size
            above = self.mass * (cells + along) / count
            below = 1 - self.mass + self.mass * (count - cells - 1 + (1 - along)) / count
            depth = -ndtri(np.minimum(above, below).clip(_LEAST_PROBABILITY))
            scores[:, part] = self.directions[:, None] * np.where(above < below, depth, -depth)
        return scores

    @cached_property
    def _pooling(self) -> tuple[Array, Array, Array, Array]:
        """The inputs by pool; then as columns, each one's pool's start there, place and size."""
        members, position, size = places_in_pools(self.pools)
        first = np.argsort(members) - position
        return members, first[:, None], position[:, None], size[:, None]

    def record(self) -> RearrangedRecord:
        return RearrangedRecord(
            self.mass,
            self.rows,
            base64.b64encode(self.ranks.astype(_RANK_TYPE).tobytes()).decode(),
            self.blocks.tolist(),
            self.offsets.tolist(),
            self.pools.tolist(),
            self.directions.tolist(),
        )

    @classmethod
    def from_record(cls, record: RearrangedRecord, dimension: int) -> RearrangedLaw:
        rows = record.rows
        lists = record.blocks, record.offsets, record.pools, record.directions
        require(all(len(one) == dimension for one in lists), "its rearrangement misses an input")
        require(0 < record.mass <= 1, "its rearrangement is no law")
        require(0 < rows <= MOST_REARRANGED_ROWS, "its rearrangement is no law")
        try:
            stored = base64.b64decode(record.ranks, validate=True)
            ranks = np.frombuffer(stored, _RANK_TYPE).reshape(-1, rows)
        except (binascii.Error, ValueError):
            raise WorstCaseError("its rearrangement is cut") from None
        ends = len(ranks), rows, dimension
        is_law = (
            all(0 <= min(one) <= max(one) < end for one, end in zip(lists, ends, strict=False))
            and set(record.directions) <= {-1, 1}
            and bool((np.sort(ranks, axis=1) == np.arange(rows)).all())
        )
        require(is_law, "its rearrangement is no law")
        return cls(record.mass, ranks, *map(np.array, lists))

    def __str__(self) -> str:
        return f"a rearrangement of {self.rows:,} rows"


def places_in_pools(pools: Array) -> tuple[Array, Array, Array]:
    """Return the inputs in order of pool, each one's place in its pool, and that pool's size."""
    members = np.argsort(pools, kind="stable")
    sizes = np.bincount(pools)
    position = np.argsort(members) - (np.cumsum(sizes) - sizes)[pools]
    return members, position, sizes[pools]
