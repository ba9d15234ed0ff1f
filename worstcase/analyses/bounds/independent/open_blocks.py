"""The blocks whose law is open, and the shape that the model has in their inputs."""

from __future__ import annotations

import math
from contextlib import suppress
from copy import copy
from functools import cached_property

import numpy as np

from worstcase.analyses.bounds import duality
from worstcase.analyses.bounds.independent.block_problem import BlockProblem
from worstcase.analyses.bounds.independent.factors import known_factor, units_of
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.shape.supermodularity import is_supermodular
from worstcase.core.errors import ModelError

Members = tuple[int, ...]

_TESTS_PER_UNIT = 2**10
"""The tests of supermodularity for each unit of a block. A pair's see a fault that holds in 0.25%
of them, 99 times in 100."""

_LEAST_TESTS_PER_UNIT = 2**6
"""A budget that leaves fewer shows nothing."""

_TESTS_SHARE = 1 / 8
"""The share of a budget's rows left that the tests may take."""

GRID_SHARE = 1 / 16
"""The share of a budget's rows left that the corners of a block's grid may take."""


class OpenBlocks:
    """The open blocks of a problem. A limit needs to know nothing of the shape in other inputs.

    Attributes:
        members: The inputs of each.
        units: The units of them all.
        box: Where the model has its best shape in those units.
    """

    def __init__(self, problem: BracketProblem) -> None:
        self._problem = problem
        blocks = problem.knowledge.independent
        self.members = [one for one in blocks if not known_factor(problem, one)]
        self.units = [k for one in self.members for k in units_of(problem.ungrouped_loss, one)]
        box = problem.best_box(self.units)
        turning = {*box.shape.turning, *(problem.terms.turning if problem.terms else ())}
        self.box = box._replace(shape=box.shape._replace(turning=sorted(turning)).among(self.units))
        self._problems = {
            one: BlockProblem(problem, self.box, one, np.asarray, problem.goal, False)
            for one in self.members
        }

    @property
    def are_monotone(self) -> bool:
        return self.box.excess < math.inf and all(b.is_monotone for b in self._problems.values())

    @cached_property
    def are_supermodular(self) -> bool:
        """Whether the loss is monotone in each block, and its inputs reinforce each other."""
        if not self.are_monotone or self.box.shape.additive or not self.members:
            return self.are_monotone
        problem = self._problem
        loss = self.box.loss
        tests = int(min(_TESTS_PER_UNIT, _TESTS_SHARE * problem.rows_left / 4 / len(self.units)))
        radius = min(self.box.shape.radius, loss.radius)
        with suppress(ModelError):
            return tests >= _LEAST_TESTS_PER_UNIT and all(
                is_supermodular(loss, own, radius, tests * len(own), problem.rng)
                for own in (units_of(loss, one) for one in self.members)
            )
        return False

    def has_statements(self, members: Members) -> bool:
        return not self._problems[members].knowledge.is_empty

    def fits_a_grid(self, members: Members) -> bool:
        """Tell whether the block is small enough for a limit to keep it exact."""
        block = copy(self._problems[members])
        block.knowledge = block.knowledge.relaxations()[-1]
        cells = GRID_SHARE * block.rows_left
        return bool(block.states or duality.limit_pieces(block, cells))
