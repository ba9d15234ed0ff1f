"""A joint law of totals and lone inputs, lifted to the inputs that the totals hold.

Each total keeps the law inside it, and its rows are re-ordered as a block (Arbenz, Hummel and
Mainik, 2012): the total's score picks the row of that rank, and the row gives all its members.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority, read_law
from worstcase.joint.blocks import Block, with_members
from worstcase.joint.cells import CellLaw

_ROUNDING = 1e-9
"""What a stored table's weights may miss a sum of 1 by."""


@dataclass
class _TableRecord:
    """The saved form of the law inside a total. Its cells follow from the ranks and weights."""

    members: list[int]
    signs: list[int]
    ranks: list[list[int]]
    weights: list[float]


@dataclass
class _LiftedRecord:
    between: dict[str, Any]
    """The record of the law between the totals, under the key of its kind."""
    places: list[int]
    tables: list[_TableRecord]


def ranked_block(members: tuple[int, ...], signs: Array, ranks: Array, weights: Array) -> Block:
    """Return the block with a cell for each row of these (members, n) ranks, in the same order.

    The total falls inside each cell, as from cell to cell. `signs` are those of its weights.
    """
    rising = CellLaw.of_rows(ranks, weights)
    is_added = (signs > 0)[:, None]
    starts = np.where(is_added, rising.ends, rising.starts)
    ends = np.where(is_added, rising.starts, rising.ends)
    return Block(members, CellLaw(starts, ends, weights))


@dataclass(frozen=True, eq=False)
class LiftedLaw(JointLaw):
    """The law of all inputs, given the law `between` the totals and the lone inputs.

    Attributes:
        places: For each variable of `between`, its lone input, or the first member of its block.
        blocks: The law inside each total, from `ranked_block`, with the highest total first.
    """

    between: JointLaw
    places: tuple[int, ...]
    blocks: tuple[Block, ...]

    key = "lifted"
    record_type = _LiftedRecord

    @property
    def dimension(self) -> int:
        return len(self.places) + sum(len(block.members) - 1 for block in self.blocks)

    @property
    def identity(self) -> object:
        return self.between.identity, self.places, self.blocks

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        # Each total takes the innovation of its most important member, which is the most even.
        leading: dict[int, int] = {}
        for k in (*(priority or ()), *self.places):
            leading.setdefault(self._variables[k], k)
        own = innovations[[leading[j] for j in range(len(self.places))]]
        return self.lifted(self.between.scores(own, tuple(leading) if priority else None))

    def lifted(self, scores: Array) -> Array:
        """Return the scores of all inputs, given those of the totals and the lone inputs."""
        return with_members(self.placed(scores), self.blocks)

    def placed(self, scores: Array) -> Array:
        """Return a row for each input, with each total's `scores` in the rows of its members."""
        return scores[self._variables]

    @cached_property
    def _variables(self) -> list[int]:
        """For each input, the variable of `between` that decides it."""
        variables = {k: j for j, k in enumerate(self.places)}
        for block in self.blocks:
            variables |= dict.fromkeys(block.members, variables[block.members[0]])
        return [variables[k] for k in range(self.dimension)]

    def record(self) -> _LiftedRecord:
        between = {self.between.key: self.between.record()}
        return _LiftedRecord(between, list(self.places), list(map(_table_record, self.blocks)))

    @classmethod
    def from_record(cls, record: _LiftedRecord, dimension: int) -> JointLaw:
        tables = record.tables
        leads = [k for table in tables for k in table.members[:1]]
        named = [*record.places, *(k for table in tables for k in table.members[1:])]
        are_valid = len(set(leads) & set(record.places)) == len(tables)
        require(are_valid and sorted(named) == list(range(dimension)), "its totals miss an input")
        between = read_law(record.between, len(record.places))
        return cls(between, tuple(record.places), tuple(map(_read_table, tables)))

    def __str__(self) -> str:
        return f"{self.between} between totals, each of which moves as a block"


def _table_record(block: Block) -> _TableRecord:
    law = block.law
    signs = np.where((law.starts > law.ends).any(axis=1), 1, -1)
    order = np.argsort(law.starts + law.ends, axis=1, kind="stable")
    ranks = np.argsort(order, axis=1)
    return _TableRecord(list(block.members), signs.tolist(), ranks.tolist(), law.weights.tolist())


def _read_table(table: _TableRecord) -> Block:
    weights = np.array(table.weights)
    is_whole = len(table.members) == len(table.signs) == len(table.ranks)
    require(is_whole and {len(row) for row in table.ranks} == {len(weights)}, "a total is cut")
    is_law = (weights > 0).all() and abs(weights.sum() - 1) < _ROUNDING
    require(bool(is_law), "a total's rows are no law")
    ranks = np.array(table.ranks, dtype=float)
    return ranked_block(tuple(table.members), np.array(table.signs), ranks, weights)
