"""The empirical copula of a table of equally likely scenarios."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority

_EDGE = 1e-8
"""A draw stays this share of its range of ranks inside it, so rounding never gives a neighbour."""


@dataclass
class ScenarioRecord:
    """The saved form of a `ScenarioLaw`."""

    places: list[int]
    ranks: list[list[int]]
    is_listed: bool


@dataclass(frozen=True, eq=False)
class ScenarioLaw(JointLaw):
    """A joint law that draws a scenario, and then each input evenly over its rank in that one.

    Tied values share a range of ranks, so the margins are exact.

    Attributes:
        size: The number of inputs. Those that have no column are independent of all others.
        places: The inputs that have a column.
        ranks: For each of them and each scenario, the number of smaller values in the column.
        is_listed: Whether each random input has a column and that column's law. The scenarios are
            then the only rows that the model can see.
    """

    size: int
    places: tuple[int, ...]
    ranks: Array
    is_listed: bool

    key = "scenarios"
    record_type: ClassVar[Any] = ScenarioRecord

    @staticmethod
    def of_columns(size: int, columns: dict[int, Array], is_listed: bool) -> ScenarioLaw:
        """Return the law of a table that has these columns, by the place of their input."""
        ranks = np.array([_smaller_counts(column) for column in columns.values()])
        return ScenarioLaw(size, tuple(columns), ranks, is_listed)

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return int(self.ranks.shape[1])

    @cached_property
    def digest(self) -> str:
        """A hash that is the same only for the same law, in any process."""
        content = repr(self.places).encode() + self.ranks.astype("<i4").tobytes()
        return hashlib.sha256(content).hexdigest()[:16]

    def listed_scores(self) -> Array:
        """Return the (d, n) scores in the middle of each scenario's ranks, in the table's order."""
        scores = np.zeros((self.size, self.count))
        for k, ranks, ties in zip(self.places, self.ranks, self._ties, strict=True):
            scores[k] = ndtri((ranks + ties / 2) / self.count)
        return scores

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        lead = next((k for k in priority or () if k in self.places), self.places[0])
        position = ndtr(innovations[lead]) * self.count
        drawn = np.minimum(position.astype(np.intp), self.count - 1)
        rows = self._rising[drawn]
        scores = innovations.copy()
        for k, ranks, ties in zip(self.places, self.ranks, self._ties, strict=True):
            share = position - drawn if k == lead else ndtr(innovations[k])
            share = share.clip(_EDGE, 1 - _EDGE)
            scores[k] = ndtri((ranks[rows] + share * ties[rows]) / self.count)
        return scores

    @cached_property
    def _ties(self) -> Array:
        """For each cell of the table, the number in its column that have the same value."""
        return np.array([np.bincount(ranks)[ranks] for ranks in self.ranks], dtype=np.int32)

    @cached_property
    def _rising(self) -> Array:
        """The scenarios by their total score, in which order an innovation can aim at a tail."""
        return np.argsort(self.listed_scores().sum(axis=0), kind="stable")

    def record(self) -> ScenarioRecord:
        return ScenarioRecord(list(self.places), self.ranks.tolist(), self.is_listed)

    @classmethod
    def from_record(cls, record: ScenarioRecord, dimension: int) -> ScenarioLaw:
        places = set(record.places)
        lengths = set(map(len, record.ranks))
        require(
            len(places) == len(record.places) == len(record.ranks) > 0
            and places <= set(range(dimension))
            and len(lengths) == 1
            and 0 not in lengths,
            "its table of scenarios is cut",
        )
        columns = dict(zip(record.places, map(np.array, record.ranks), strict=True))
        law = cls.of_columns(dimension, columns, record.is_listed)
        require(law.ranks.tolist() == record.ranks, "its table of scenarios holds no ranks")
        return law

    def __str__(self) -> str:
        table = f"a table of {self.count:,} scenarios"
        return table if self.is_listed else f"the copula of {table}"


def _smaller_counts(column: Array) -> Array:
    _, kinds, counts = np.unique(column, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts).astype(np.int32)[kinds]
