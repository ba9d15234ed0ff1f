"""The model as a function of normal scores, signed so that more is worse."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.core.errors import ModelError
from worstcase.engine.evaluator import Evaluator
from worstcase.joint.blocks import Block
from worstcase.margins.margin import Constant

Followers = Mapping[int, tuple[int, int]]
"""For each input that depends perfectly on another: that leader, and the sign of the dependence."""


class Shape(NamedTuple):
    """What probes showed of a loss, while no score is further than `radius` from 0.

    Attributes:
        directions: For each input, the sign of the scores that do harm.
        turning: The units in which the loss is not monotone: it both rose and fell.
        additive: Whether every probe agreed with a sum of functions of one unit each.
        unseen: The units that no probe saw act, although they may.
    """

    radius: float
    directions: Array
    turning: list[int]
    additive: bool
    unseen: list[int]

    def among(self, units: Sequence[int]) -> Shape:
        """Return the shape with no doubt on any unit but these."""
        turning = [k for k in self.turning if k in units]
        return self._replace(turning=turning, unseen=[k for k in self.unseen if k in units])


class Loss:
    """The signed output of the model, as a function of the units' scores.

    Arrays of scores are (inputs, n). A block has its latent score in the row of its first member,
    and the rows of its other members and of followers are ignored. An *oriented* score is a score
    times its unit's direction, so that a higher one is the more harmful.

    Until it is given a shape, the loss assumes none: all units are `turning`, and it is not
    `additive`.

    Attributes:
        radius: Each score is clipped to this distance from 0 before the model sees it.
        stand_in: What gives the losses in the model's place, for one independent block.
    """

    def __init__(self, evaluator: Evaluator, sign: int, followers: Followers) -> None:
        self._evaluator = evaluator
        self._sign = sign
        self.followers = followers
        self.stand_in: Callable[[Array], Array] | None = None
        self.blocks: tuple[Block, ...] = ()
        self.inputs = evaluator.inputs
        self.units = [k for k in self.inputs.random if k not in followers]
        self._leaders = sorted({leader for leader, _ in followers.values()})
        self._block_values: dict[Block, Array] = {}
        self.radius = math.inf
        self.directions = np.ones(len(self.inputs))
        self.turning = self.units
        self.additive = False

    def with_shape(self, shape: Shape) -> Self:
        other = copy(self)
        other.directions = shape.directions
        other.turning = shape.turning
        other.additive = shape.additive
        return other

    def clipped(self, radius: float) -> Self:
        """Return this loss with each score held within `radius` of 0."""
        other = copy(self)
        other.radius = radius
        return other

    def grouped(self, blocks: tuple[Block, ...]) -> Self:
        """Return this loss, which has no shape yet, with each of `blocks` as one unit."""
        other = copy(self)
        other.blocks = blocks
        absorbed = {k for block in blocks for k in block.members[1:]}
        other.units = other.turning = [k for k in self.units if k not in absorbed]
        other.radius = math.inf
        return other

    def restricted(self, members: Sequence[int], stand_in: Callable[[Array], Array]) -> Self:
        """Return the loss of an independent block, which `stand_in` gives at the inputs' values.

        All other inputs become constants, whose values `stand_in` must ignore.
        """
        margins = [m if k in members else Constant(0) for k, m in enumerate(self.inputs.margins)]
        orders = tuple(order for order in self.inputs.orders if set(order) <= set(members))
        other = copy(self)
        other.inputs = replace(self.inputs, margins=tuple(margins), orders=orders)
        other.followers = {k: leader for k, leader in self.followers.items() if k in members}
        other.units = other.turning = [k for k in self.units if k in members]
        other.stand_in = stand_in
        return other

    def with_reordered_blocks(self, blocks: tuple[Block, ...]) -> Self:
        """Return this loss for `blocks`, which are its own with their cells in another order."""
        other = copy(self)
        other.blocks = blocks
        return other

    def flipped(self, signs: Array) -> Self:
        """Return this loss with its directions multiplied by these signs."""
        other = copy(self)
        other.directions = self.directions * signs
        return other

    @property
    def block_leads(self) -> set[int]:
        """The units that stand for blocks."""
        return {block.members[0] for block in self.blocks}

    @property
    def rows_left(self) -> float:
        return self._evaluator.rows_left

    def __call__(self, scores: Array) -> Array:
        """Return the losses at the units' oriented scores."""
        return self.of_values(self.values(scores))

    def at(self, scores: Array) -> Array:
        """Return the losses at the units' scores, which are not oriented."""
        return self(self.directions[:, None] * scores)

    def of_inputs(self, scores: Array) -> Array:
        """Return the losses at the inputs' own scores, in which each member of a block has one."""
        return self.of_input_values(self.inputs.values(with_followers(scores, self.followers)))

    def values(self, scores: Array) -> Array:
        """Return the units' values at oriented scores, so that they can be rearranged cheaply.

        A unit's value is an input's own value, the index of a block's cell, or a leader's score.
        """
        return np.array([self.values_of(k, z) for k, z in enumerate(scores)])

    def values_of(self, k: int, scores: Array) -> Array:
        """Return row k of `values`."""
        scores = self.directions[k] * scores
        if self.radius < math.inf:
            scores = scores.clip(-self.radius, self.radius)
        if block := next((one for one in self.blocks if one.members[0] == k), None):
            return block.law.cell_at(ndtr(-scores)).astype(float)
        return scores if k in self._leaders else self.inputs.margins[k](scores)

    def of_values(self, values: Array) -> Array:
        """Return the losses at the units' `values`."""
        if self.blocks or self.followers or self.inputs.orders:
            values = self._input_values(values)
            self.inputs.keep_order(values)
        return self.of_input_values(values)

    def is_unswapped(self, values: Array) -> Array:
        """Tell which of these `values` reach the model as they are, with no swap for an order."""
        is_unswapped = np.ones(values.shape, dtype=bool)
        if self.inputs.orders:
            given = self._input_values(values)
            ordered = given.copy()
            self.inputs.keep_order(ordered)
            single = list(set(self.units) - self.block_leads)
            is_unswapped[single] = ordered[single] == given[single]
        return is_unswapped

    def of_input_values(self, x: Array) -> Array:
        """Return the losses at the inputs' own values."""
        if self.stand_in:
            return self.stand_in(x)
        if not x.shape[1]:  # a small budget can thin one kind of probe to nothing
            return np.zeros(0)
        try:
            return self._sign * self._evaluator.at(x)
        except ModelError:
            self._evaluator.count(x.shape[1])  # a probe goes on after this, within the budget
            raise

    def _input_values(self, values: Array) -> Array:
        """Return the inputs' own values for the units' `values`, before any swap for an order."""
        x = values.copy()
        margins = self.inputs.margins
        for block in self.blocks:
            cells = x[block.members[0]].astype(int)
            x[list(block.members)] = self._member_values(block)[:, cells]
        for k, (leader, sign) in self.followers.items():
            x[k] = margins[k](sign * x[leader])
        for k in self._leaders:
            x[k] = margins[k](x[k])
        return x

    def _member_values(self, block: Block) -> Array:
        """Return the values of the block's members in the middle of each of its cells."""
        if block not in self._block_values:
            scores = cell_midpoints(block, len(self.inputs))
            values = [self.inputs.margins[k](scores[k]) for k in block.members]
            self._block_values[block] = np.array(values)
        return self._block_values[block]


def with_followers(scores: Array, followers: Followers) -> Array:
    """Return `scores`, in which each follower has those of its leader times its sign."""
    if not followers:
        return scores
    scores = scores.copy()
    for k, (leader, sign) in followers.items():
        scores[k] = sign * scores[leader]
    return scores


def cell_midpoints(block: Block, dimension: int) -> Array:
    """Return the scores in the middle of each of the block's cells, with the other inputs at 0."""
    scores = np.zeros((dimension, len(block.law.weights)))
    scores[list(block.members)] = block.law.midpoints
    return scores
