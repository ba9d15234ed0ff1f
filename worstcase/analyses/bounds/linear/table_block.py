"""All the pairs' tables of one programme, with the slacks that its phase one needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.tables import PairTable

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class TableBlock:
    """The rows of the tables, one after another, and the columns that are not cells.

    Those are each table's quadrants, then a slack that adds to each row, and then one that takes
    from each linking row. Phase one minimises the slacks, which may then be as large as it needed.

    Attributes:
        row_range: The least and the most that each row can be.
        link_count: The number of linking rows, which is also that of the quadrants.
    """

    def __init__(self, tables: Sequence[PairTable]) -> None:
        self._tables = tables
        self.row_range = np.hstack([np.zeros((2, 0)), *(one.row_range for one in tables)])
        self._column_range = np.hstack([np.zeros((2, 0)), *(one.column_range for one in tables)])
        self.link_count: int = self._column_range.shape[1]
        self._row_owners = np.arange(len(tables)).repeat([one.matrix.shape[0] for one in tables])
        links = np.flatnonzero(np.isfinite(self.row_range[1]))
        self._slack_rows = np.r_[np.arange(len(self._row_owners)), links]
        self._allowed = np.zeros(len(self._slack_rows))
        self._first_choices = np.cumsum([0, *(one.capacities.size for one in tables)])

    @property
    def column_count(self) -> int:
        return self.link_count + len(self._slack_rows)

    def capacities(self, cells: Array, most: Array) -> Array:
        """Return the order of the most mass that each cell can have, which is at most `most`."""
        for table in self._tables:
            most = np.minimum(most, table.capacities[tuple(cells[list(table.units)])])
        return most

    def columns(self, is_phase_one: bool) -> tuple[Array, Array, Array]:
        """Return the costs of its columns, the least that they can be, and the most."""
        zeros = np.zeros(len(self._slack_rows))
        costs = np.r_[np.zeros(self.link_count), zeros + is_phase_one]
        low, high = self._column_range
        return (
            costs,
            np.r_[low, zeros],
            np.r_[high, zeros + np.inf if is_phase_one else self._allowed],
        )

    def bordered(self, matrix: csc_array, cells: Array, capacities: Array) -> csc_array:
        """Put its rows below `matrix`, and its columns before the last, which are the cells'."""
        from scipy import sparse

        if not self._tables:
            return matrix
        first_cell = matrix.shape[1] - len(capacities)
        places = [
            start + np.ravel_multi_index(tuple(cells[list(table.units)]), table.capacities.shape)
            for start, table in zip(self._first_choices, self._tables, strict=False)
        ]
        count = len(self._tables)
        starts = count * np.arange(len(capacities) + 1)
        shape = self._first_choices[-1], len(capacities)
        choices = sparse.csc_array((capacities.repeat(count), np.ravel(places, "F"), starts), shape)
        above = [matrix[:, :first_cell], None, matrix[:, first_cell:]]
        return sparse.block_array(
            [above, [None, self._matrix, self._links @ choices]], format="csc"
        )

    def misses(self, values: Array) -> Array:
        """Return the sum of each table's slacks, given the values of all the columns."""
        owners = self._row_owners[self._slack_rows]
        return np.bincount(owners, values[self.link_count :], len(self._tables))

    def allow(self, values: Array) -> None:
        """Let the slacks be as large from now on as they are among these values of the columns."""
        self._allowed = values[self.link_count :].clip(0)

    def prices(self, row_duals: Array) -> tuple[list[tuple[tuple[int, int], Array]], float]:
        """Return each table's units with their prices, and what all add to the dual's objective.

        The latter is computed afresh from the rows' dual variables, so it is true for any.
        """
        if not self._tables:
            return [], 0.0
        low, high = self.row_range
        row_duals = np.where(np.isinf(high), row_duals.clip(max=0), row_duals)
        gains = -(row_duals @ self._matrix)[: self.link_count]
        objective = row_duals @ low + (gains * self._column_range).max(axis=0).sum()
        parts = np.split(row_duals @ self._links, self._first_choices[1:-1])
        both = zip(self._tables, parts, strict=True)
        return [(one.units, own.reshape(one.capacities.shape)) for one, own in both], objective

    @cached_property
    def _links(self) -> csc_array:
        from scipy import sparse

        return sparse.block_diag([table.links for table in self._tables], format="csc")

    @cached_property
    def _matrix(self) -> csc_array:
        from scipy import sparse

        slacks = np.arange(len(self._slack_rows))
        signs = np.where(slacks < len(self._row_owners), 1.0, -1.0)
        quadrants = sparse.block_diag([table.matrix for table in self._tables])
        return sparse.hstack([quadrants, sparse.csc_array((signs, (self._slack_rows, slacks)))])
