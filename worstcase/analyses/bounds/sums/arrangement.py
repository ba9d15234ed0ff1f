"""Rearranges the terms of a sum, with work and memory that grow only linearly in their number.

Past a few terms, they are dealt into blocks. Inside a block each keeps a fixed cyclic offset, and
only the blocks are rearranged. `RearrangedLaw` describes the rows, slots and pools.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.joint.rearranged import MOST_REARRANGED_ROWS, RearrangedLaw, places_in_pools

_MOST_BLOCKS = 128
"""So many blocks leave the sums as equal as more would."""

_FIRST_CELLS = 2**14
"""The rows times the terms of the first, coarsest arrangement."""

_LEAST_ROWS = 16

_MOST_BLOCK_CELLS = 2**21
"""The most rows times blocks. They leave many unequal Pareto(2) terms 0.5% short of their worst."""

_BATCH_CELLS = 2**15
"""The cells that are read at once, which fit the cache."""

_GROWTH = 8
"""Each arrangement has this many times the rows of the last."""

CellValues = Callable[[int, Array, Array], Array]
"""Gives a variable's value on cells, from its index and the cells' upper ends and widths.

Those are shares of the arranged mass, from the top.
"""


class SumArrangement(NamedTuple):
    """The (blocks, n) ranks of the blocks, and each acting input's offset within its block."""

    ranks: Array
    offsets: Array


class SlotLayout:
    """The slots of the acting inputs, dealt into blocks in order of their pools' `spreads`."""

    def __init__(self, terms: SumTerms, spreads: Array) -> None:
        self._terms = terms
        _, self._position, self._size = places_in_pools(terms.pools)
        self._multiple = terms.multiple[terms.pools]
        count = len(terms.pools)
        self._block_count = min(count, _MOST_BLOCKS)
        order = np.argsort(np.argsort(-spreads[terms.pools], kind="stable"))
        rounds, self._blocks = np.divmod(order, self._block_count)
        # A batch of slots has one variable, and no two of one block.
        variables = terms.variable[terms.pools]
        keys = variables * count + rounds
        slots = np.argsort(keys, kind="stable")
        batches = np.split(slots, np.flatnonzero(np.diff(keys[slots])) + 1)
        self._batches = [(int(variables[batch[0]]), batch) for batch in batches]

    def row_counts(self, most_cells: int) -> list[int]:
        """Return the rows of ever finer arrangements, of up to this many rows times terms.

        With fewer rows than variables, a coarse one would cost about as much as a fine one.
        """
        count = len(self._blocks)
        most = min(
            most_cells // count, _MOST_BLOCK_CELLS // self._block_count, MOST_REARRANGED_ROWS
        )
        rows = [max(most, _LEAST_ROWS)]
        while rows[0] // _GROWTH >= max(
            _FIRST_CELLS // count, _LEAST_ROWS, len(self._terms.variables)
        ):
            rows.insert(0, rows[0] // _GROWTH)
        return rows

    def unarranged(self, rows: int, rng: np.random.Generator) -> SumArrangement:
        """Return an arrangement in which each block has its pieces in order."""
        ranks = np.broadcast_to(np.arange(rows), (self._block_count, rows))
        return SumArrangement(ranks, rng.integers(rows, size=len(self._blocks)))

    def block_sums(self, arrangement: SumArrangement, values: CellValues) -> Array:
        """Return each block's sum in each row."""
        sums = np.zeros(arrangement.ranks.shape)
        for slots, terms in self._terms_in(arrangement, values):
            sums[self._blocks[slots]] += terms
        return sums

    def row_sums(self, arrangement: SumArrangement, values: CellValues) -> Array:
        """Return the loss in each row."""
        sums = np.full(arrangement.ranks.shape[1], self._terms.constant)
        for _, terms in self._terms_in(arrangement, values):
            sums += terms.sum(axis=0)
        return sums

    def pool_means(self, arrangement: SumArrangement, values: CellValues, weights: Array) -> Array:
        """Return a term's weighted sum over the rows, for each pool. Its inputs are all alike."""
        rows = np.flatnonzero(weights)
        means = np.zeros(len(self._blocks))
        for slots, terms in self._terms_in(arrangement, values, rows):
            means[slots] = terms @ weights[rows]
        return np.bincount(self._terms.pools, means) / self._terms.count

    def law(self, arrangement: SumArrangement, mass: float) -> RearrangedLaw:
        """Return the arrangement as a law of all the inputs. Those that do not act are one pool."""
        terms = self._terms

        def of_all(of_acting: Array, otherwise: int) -> Array:
            full = np.full(len(terms.shifts), otherwise)
            full[terms.acting] = of_acting
            return full

        blocks = of_all(self._blocks, 0)
        offsets = of_all(arrangement.offsets, 0)
        pools = of_all(terms.pools, len(terms.count))
        return RearrangedLaw(mass, arrangement.ranks, blocks, offsets, pools, terms.directions)

    def _terms_in(
        self, arrangement: SumArrangement, values: CellValues, rows: Array | slice = slice(None)
    ) -> Iterator[tuple[Array, Array]]:
        """Yield a few slots at a time, with their terms in these rows."""
        n = arrangement.ranks.shape[1]
        piece_tops = np.arange(n) / n
        most = max(_BATCH_CELLS // n, 1)
        for variable, batch in self._batches:
            for start in range(0, len(batch), most):
                slots = batch[start : start + most]
                size = self._size[slots, None]
                # The values are read in order, which is quickest, and once for all lone terms.
                lines = np.arange(len(slots))[:, None] if size.max() > 1 else np.zeros((1, 1), int)
                own = slots[lines]
                widths = 1 / (n * self._size[own])
                table = values(variable, piece_tops + self._position[own] * widths, widths)
                ranks = arrangement.ranks[self._blocks[slots]][:, rows]
                pieces = ranks + (arrangement.offsets[slots, None] + 2 * n * lines)
                yield slots, self._multiple[slots, None] * np.hstack([table, table]).take(pieces)
