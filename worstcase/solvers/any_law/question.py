"""What the stages of a bracket share: the model as a loss, its scales, and the rows left."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from vines import Array
from worstcase.core.ranks import with_share_above
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block
from worstcase.solvers.any_law.generation import OUT_OF_BUDGET
from worstcase.solvers.any_law.goal import Event, Goal
from worstcase.solvers.any_law.knowledge import Knowledge
from worstcase.solvers.any_law.loss import Loss
from worstcase.solvers.any_law.quadrature import Valued, reach_of, valued
from worstcase.solvers.any_law.rearrangement import Arrangement
from worstcase.solvers.any_law.tables import Table

NODES, ROUGH_NODES = 2**17, 2**13
"""For a law's value. The first give a heavy tail's mean to four digits."""

_RAREST = 1e-12
"""A probability of 0 or 1 still needs a scale."""

_SHRINKING = 0.1
"""The least share of its first size that the range keeps. A law can make the loss all but constant,
and tolerances that followed it would have the solver chase digits that nobody reads."""


class Question:
    """It probes the model when it is made.

    Attributes:
        plain: The loss with each input as a unit.
        loss: The loss with the groups as blocks, once they are built.
        tables: Those that its blocks come from.
        mass: The share of the highest losses that decides the goal, as far as is known.
        size: The order of the severity's range, as far as is known.
        stops: Why stages ended early.
        notes: What else a reader must know.
    """

    def __init__(self, evaluator: Evaluator, knowledge: Knowledge, goal: Goal, seed: int) -> None:
        self._evaluator, self.knowledge, self.goal = evaluator, knowledge, goal
        self.inputs, self.rng = evaluator.inputs, np.random.default_rng(seed)
        evaluator.announce("probing the model's shape")
        self.plain = self.loss = Loss(evaluator, goal.turn, self.rng, evaluator.rows_left / 8)
        self.reach = reach_of(self.plain, goal)
        self.mass, self.size, self.stops = goal.mass(0.01 * goal.sign), 1.0, list[str]()
        self.notes, self.tables, self._least_size = list[str](), list[Table](), 0.0

    @property
    def rows_left(self) -> float:
        return self._evaluator.rows_left

    def with_blocks(self, tables: Sequence[Table], rows: float) -> Loss:
        blocks = tuple(table.block for table in tables)
        return Loss(self._evaluator, self.goal.turn, self.rng, rows, blocks)

    @contextmanager
    def stage(self, name: str, share: float) -> Iterator[None]:
        """It may spend this share of the rows that are left, and ends where it would pass that."""
        self._evaluator.announce(name)
        rows = None if self.rows_left == np.inf else int(share * self.rows_left)
        try:
            with self._evaluator.allowing(rows):
                yield
        except BudgetSpent:
            self.stops.append(OUT_OF_BUDGET)

    def valued(
        self, law: CellLaw, blocks: tuple[Block, ...], nodes: int = NODES, share: float = 1 / 8
    ) -> Valued:
        """It spends at most about this `share` of the rows that are left."""
        rows = int(min(nodes, share * self.rows_left))
        fine = min(self.mass, 1 - self.mass) or 1.0
        return valued(law, blocks, self.loss, self.goal, fine, self.reach.score, rows)

    def as_one(self, loss: Loss | None = None, nodes: int = NODES) -> Valued:
        """The law in which all units do harm together."""
        loss = loss or self.loss
        law = Arrangement(np.zeros((len(self.inputs), 1), dtype=int), 1.0).law(loss)
        return self.valued(law, loss.blocks, nodes)

    def learn_scales(self, found: Valued) -> None:
        self.mass = self.goal.mass(found.severity)
        if isinstance(self.goal, Event):
            self.mass = min(max(self.mass, _RAREST), 1 - _RAREST)
            self.size = min(self.mass, 1 - self.mass)
            return
        weights = len(found.losses) * found.nodes.probabilities
        high, middle, low = (with_share_above(found.losses, weights, s) for s in (0.16, 0.5, 0.84))
        spread = max((high - low) / 2, abs(found.severity - middle))
        self.size = max(spread or float(np.ptp(found.losses)), self._least_size) or 1.0
        self._least_size = self._least_size or _SHRINKING * self.size

    def failing(self, found: Valued, n: int) -> Array:
        """The units' scores in `n` rows of the law, from those that decide the quantity."""
        chances = np.cumsum(self.goal.deciding(found.losses, found.nodes.probabilities))
        rows = np.searchsorted(chances, (self.rng.permutation(n) + 0.5) / n * chances[-1])
        scores = found.law.within(*(column[rows] for column in found.nodes[:3]))
        return scores.clip(-self.reach.score, self.reach.score)
