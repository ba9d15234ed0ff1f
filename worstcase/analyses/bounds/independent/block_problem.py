"""The problem of one independent block, which the stages of any bracket can solve."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from vines import Array
from worstcase.analyses.bounds.goal import Goal, PayoffGoal
from worstcase.analyses.bounds.limits.box import ShapeBox
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.problem import ROUGH_NODES, BracketProblem
from worstcase.analyses.bounds.quadrature import ValuedLaw


class BlockProblem(BracketProblem):
    """One block of `whole`, in which `harm` at the inputs' values takes the place of the loss.

    The harm has the directions that the model has in `box`, so nothing is probed. The two problems
    share their budget, their random numbers and their stops.
    """

    def __init__(
        self,
        whole: BracketProblem,
        box: ShapeBox,
        members: Sequence[int],
        harm: Callable[[Array], Array],
        goal: Goal,
        is_additive: bool,
    ) -> None:
        vars(self).update(vars(whole))
        self.knowledge = whole.knowledge.within(members)
        self.goal = goal
        self.start = None
        self.terms = None
        self.tables = []
        self.notes = []
        self._unshaped = self._unshaped.restricted(members, harm)
        self.inputs = self._unshaped.inputs
        self.states = self._grid_of_states()
        shape = box.shape.among(members)._replace(additive=is_additive)
        loss = self._unshaped.with_shape(shape).clipped(box.loss.radius)
        self._set_box(box._replace(loss=loss, shape=shape))
        if isinstance(goal, PayoffGoal):
            self.mass = goal.share
            self.scale = goal.scale
            self.centre = 0.0

    @property
    def nodes(self) -> int:
        """Few nodes suffice, since the value only ranks the block's own laws."""
        return ROUGH_NODES

    def learn_scales(self, valued: ValuedLaw) -> None:
        """Keep the scales, which come from the whole problem."""

    def learn_scale_from_states(self, grid: CellGrid, losses: Array) -> None:
        """Keep the scale, which comes from the whole problem."""
