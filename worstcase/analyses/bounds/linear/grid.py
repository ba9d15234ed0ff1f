"""The cells of a linear programme: each input's range of scores, cut into pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, ndtr

from vines import Array
from worstcase.joint import CellLaw, CheckerboardLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import INFINITE_SCORE, mass_between, scores_between

_LOGITS = np.arange(-30, 30.1, 0.5)
"""The nodes within a piece. They crowd to its ends, where a heavy tail has its mass."""

_SHARES = np.diff(expit(np.r_[-np.inf, _LOGITS[1:] - 0.25, np.inf]))
"""The share of the piece that lies nearest to each node."""

NODE_WEIGHTS = expit(_LOGITS) * expit(-_LOGITS) / 2
"""The weights of those nodes in a mean over the piece, by the trapezoidal rule in the logit."""

_SLIVER = 1e-10
"""A narrower stretch between two edges is only rounding."""


@dataclass(frozen=True, eq=False)
class CellGrid:
    """A product grid, whose cells each have one piece of every unit.

    A unit is an input, or a block in the place of its first member. With two `turns`, a piece can
    be crossed either way: choice 2k rises through piece k, and 2k + 1 falls. Cells are (units, n)
    arrays of choices. With `drivers`, its laws fill each cell evenly, as a `CheckerboardLaw` does.
    """

    dimension: int
    units: Sequence[int]
    edges: Sequence[Array]
    turns: int = 1
    blocks: tuple[Block, ...] = ()
    drivers: tuple[int, ...] | None = None

    @cached_property
    def masses(self) -> list[Array]:
        """The probability of each piece of each unit."""
        return [mass_between(edges[:-1], edges[1:]) for edges in self.edges]

    @cached_property
    def sizes(self) -> Array:
        """The number of pieces of each unit."""
        return np.array([len(edges) - 1 for edges in self.edges])

    def unit_of(self, k: int) -> int:
        """Return the place among the units of input k, or of its block."""
        leads = (block.members[0] for block in self.blocks if k in block.members)
        return self.units.index(next(leads, k))

    def block_of(self, k: int) -> Block | None:
        return next((block for block in self.blocks if k in block.members), None)

    def cross_together(self, a: int, b: int) -> bool:
        """Tell whether these two units cross each cell along its diagonal."""
        return self.drivers is None or self.drivers[self.units[a]] == self.drivers[self.units[b]]

    def along(self, unit: int, along: Array, rest: Array | None = None) -> Array:
        """Return the unit's scores at these shares of each choice, a row for each."""
        starts, ends = self._ends[unit]
        return scores_between(
            starts[:, None], ends[:, None], along, 1 - along if rest is None else rest
        )

    def profile(self, k: int, function: Callable[[Array], Array]) -> Array:
        """Return a function of input k's score at the nodes, with a row for each choice."""
        unit = self.unit_of(k)
        if self.block_of(k) is None:
            return function(self.along(unit, expit(_LOGITS), expit(-_LOGITS)))
        # A member jumps from one of its block's cells to the next, so each node takes a mean.
        return self.means(k, function, self.along(unit, np.r_[0, np.cumsum(_SHARES)].clip(0, 1)))

    def means(self, k: int, function: Callable[[Array], Array], along: Array) -> Array:
        """Return the means of a function of member k's score, between its block's scores."""
        block = self.block_of(k)
        assert block
        law = block.law
        values = function(law.midpoints[block.members.index(k)])
        latent = ndtr(-along)
        totals = np.interp(
            latent, law.cumulative_weights, np.r_[0, np.cumsum(values * law.weights)]
        )
        steps = np.diff(latent)
        means = np.diff(totals) / np.where(steps == 0, 1, steps)
        return means.clip(values.min(), values.max())

    def shares_above(self, k: int, levels: Array) -> Array:
        """Return the probability that member k of a block passes each level, in each choice."""
        ends = self.along(self.unit_of(k), np.array([0.0, 1.0]))
        shares = [self.means(k, partial(np.less, level), ends)[:, 0] for level in levels]
        return np.array(shares, dtype=float).reshape(len(levels), len(ends))

    def holding(self, scores: Array, rng: np.random.Generator) -> Array:
        """Return the cells that hold these (d, n) scores, each piece crossed in a random way."""
        pieces = np.array(
            [
                np.searchsorted(edges[1:-1], scores[k])
                for k, edges in zip(self.units, self.edges, strict=True)
            ]
        )
        return self.turns * pieces + rng.integers(self.turns, size=pieces.shape)

    def comonotone(self, ways: Array | None = None) -> Array:
        """Return the cells on which all units rise together, or each goes its own of two `ways`.

        They suffice to meet the margins.
        """
        ways = np.ones(len(self.units)) if ways is None else ways
        turned = [np.sort(way * own) for way, own in zip(ways, self.edges, strict=True)]
        rising = self.turns * _north_west_corner(turned)
        return np.where(ways[:, None] > 0, rising, self.turns * self.sizes[:, None] - 1 - rising)

    def shuffled(self, rng: np.random.Generator) -> Array:
        """Return other cells that meet the margins, with each unit's pieces in random order."""
        orders = [rng.permutation(size) for size in self.sizes]
        edges = [
            np.r_[0, np.cumsum(own[order])[:-1], 2]
            for own, order in zip(self.masses, orders, strict=True)
        ]
        pieces = np.array(
            [order[k] for order, k in zip(orders, _north_west_corner(edges), strict=True)]
        )
        return self.turns * pieces + rng.integers(self.turns, size=pieces.shape)

    def law(self, cells: Array, weights: Array) -> CellLaw:
        """Return the law with these cells. An input that is no unit crosses its whole range."""
        starts, ends = (
            np.full((self.dimension, len(weights)), end)
            for end in (-INFINITE_SCORE, INFINITE_SCORE)
        )
        for k, choices, (first, last) in zip(self.units, cells, self._ends, strict=True):
            starts[k] = first[choices]
            ends[k] = last[choices]
        law = CellLaw(starts, ends, weights)
        return CheckerboardLaw.filling(law, self.drivers) if self.drivers else law

    @cached_property
    def _ends(self) -> list[tuple[Array, Array]]:
        both = (np.column_stack([edges[:-1], edges[1:]]) for edges in self.edges)
        return [
            (ends[:, : self.turns].ravel(), ends[:, ::-1][:, : self.turns].ravel()) for ends in both
        ]


def _north_west_corner(edges: Sequence[Array]) -> Array:
    """Return the cells of the north-west corner rule: one between any two of all the edges."""
    ends = np.unique(np.concatenate(edges))
    starts = ((ends[1:] + ends[:-1]) / 2)[np.diff(ends) > _SLIVER]
    return np.array([np.searchsorted(own[1:], starts, side="right") for own in edges])
