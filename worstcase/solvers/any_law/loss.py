"""The model as a function of normal scores, signed so that more is worse, and its shape."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.engine.evaluator import Evaluator
from worstcase.joint.blocks import Block

_PROBES = 1024
"""For each unit. They see a turn of the model that holds in 0.5% of the rows, 99 times in 100."""


class Loss:
    """A function of the units' scores: those of single inputs, and of the harm in each block.

    A block has the row of its first member. Scores are turned by `directions`, so that a higher one
    is the more harmful.

    Attributes:
        turning: The units in which a probe found the model to both rise and fall.
        additive: Whether every probe agreed with a sum of functions of one unit each.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        turn: int,
        rng: np.random.Generator,
        rows: float,
        blocks: tuple[Block, ...] = (),
    ) -> None:
        self._evaluator, self._turn, self.blocks = evaluator, turn, blocks
        self.inputs, d = evaluator.inputs, len(evaluator.inputs)
        following = {k for block in blocks for k in block.members[1:]}
        self.units = [k for k in self.inputs.random if k not in following]
        self._tables: dict[Block, Array] = {}
        self.directions, self.turning, self.additive = np.ones(d), list[int](), True
        self.probes = int(min(_PROBES, rows / (3 * len(self.units) + 1))) // 2 * 2
        if self.probes:
            self._probe(rng)
        else:
            self.turning, self.additive = self.units, False

    def resorted(self, blocks: tuple[Block, ...]) -> Loss:
        """The same, for its own blocks with their cells in another order."""
        other = copy(self)
        other.blocks = blocks
        return other

    def turned(self, ways: Array) -> Loss:
        """The same, with the directions times these signs."""
        other = copy(self)
        other.directions = self.directions * ways
        return other

    def __call__(self, scores: Array) -> Array:
        return self.of_values(self.values(scores))

    def at(self, scores: Array) -> Array:
        """The same for scores that are not turned."""
        return self(self.directions[:, None] * scores)

    def values(self, scores: Array) -> Array:
        """What can be rearranged row by row: an input's values, or the cells of a block."""
        scores = self.directions[:, None] * scores
        x = np.array([margin(z) for margin, z in zip(self.inputs.margins, scores, strict=True)])
        for members, law in self.blocks:
            x[members[0]] = law.cell_at(ndtr(-scores[members[0]]))
        return x

    def of_values(self, x: Array) -> Array:
        if self.blocks or self.inputs.orders:
            x = x.copy()
            for block in self.blocks:
                x[list(block.members)] = self._table(block)[:, x[block.members[0]].astype(int)]
            self.inputs.keep_order(x)
        return self._turn * self._evaluator.at(x)

    def of_inputs(self, scores: Array) -> Array:
        """The loss at the inputs' own scores."""
        return self._turn * self._evaluator.at_scores(scores)

    @property
    def rows_left(self) -> float:
        return self._evaluator.rows_left

    def _table(self, block: Block) -> Array:
        if block not in self._tables:
            scores = middles(block, len(self.inputs))
            values = [self.inputs.margins[k](scores[k]) for k in block.members]
            self._tables[block] = np.array(values)
        return self._tables[block]

    def _probe(self, rng: np.random.Generator) -> None:
        # Half the probes are typical rows, and half lie evenly far out.
        half = len(self.inputs), self.probes // 2
        base, other = (np.c_[rng.standard_normal(half), rng.uniform(-4.5, 4.5, half)] for _ in "ab")
        other[:, ::3] = base[:, ::3] + 0.1  # short steps, to see small wiggles
        before, directions, in_order = self(base), self.directions.copy(), self._in_order(base)
        centre = np.zeros(base.shape)
        for k in self.units:
            moved = _with_row(base, k, other[k])
            change = self(moved) - before
            noise = 1e-10 * (np.abs(before) + np.abs(change))
            rise = np.where(np.abs(change) > noise, change, 0) * np.sign(other[k] - base[k])
            rise = rise[in_order[k] & self._in_order(moved)[k]]
            directions[k] = 1 if np.sign(rise).sum() >= 0 else -1
            if not len(rise) or rise.min() < 0 < rise.max():
                self.turning.append(k)
            if self.additive:
                alone = self(_with_row(centre, k, other[k])) - self(_with_row(centre, k, base[k]))
                self.additive = bool((np.abs(alone - change) <= noise + 1e-12).all())
        self.directions = directions

    def _in_order(self, scores: Array) -> Array:
        """Which values reach the model in their own place, since the orders need no swap."""
        found = np.ones(scores.shape, dtype=bool)
        if self.inputs.orders:
            x = self.inputs.values(scores)
            for k in set(self.units) - {block.members[0] for block in self.blocks}:
                found[k] = x[k] == self.inputs.margins[k](scores[k])
        return found


def middles(block: Block, dimension: int) -> Array:
    """The scores in the middle of each of the block's cells, with the other inputs at 0."""
    scores = np.zeros((dimension, len(block.law.weights)))
    scores[list(block.members)] = block.law.middles
    return scores


def _with_row(array: Array, k: int, row: Array) -> Array:
    changed = array.copy()
    changed[k] = row
    return changed
