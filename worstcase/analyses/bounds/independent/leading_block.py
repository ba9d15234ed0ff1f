"""A limit that keeps one block exact, by the dual of its linear programme.

The other blocks have given laws. Each cell of the block's grid earns the mean payoff of its most
harmful corner, and `PayoffBounds` bounds what any law that meets the knowledge earns. The payoffs
are sampled without bias, so that bound is too high on average. It is raised by four of its
standard errors all the same.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds import duality
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal, UpperTailMean
from worstcase.analyses.bounds.independent.block_problem import BlockProblem
from worstcase.analyses.bounds.independent.conditional import (
    ConditionalLosses,
    HarmClasses,
    capacities_of,
    draw_rows,
    values_at,
)
from worstcase.analyses.bounds.independent.open_blocks import GRID_SHARE
from worstcase.analyses.bounds.independent.payoffs import (
    LossPayoff,
    deciding_weights,
    level_of,
    levels_near,
    payoff_at,
    surplus_of,
)
from worstcase.analyses.bounds.independent.rows import ProductRows, affordable_rows
from worstcase.analyses.bounds.limits.box import ShapeBox
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.payoffs import TIE_SHARE
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.reach import TRUNCATION_SHARE
from worstcase.joint import ProductLaw

ERRORS = 4
"""The standard errors that a limit allows for its sample."""

_FOCUS_ROWS = 2**12
"""The failing rows round which the grid is cut."""

_MOST_PIECES = 200
"""More pieces for each input gain less than the classes of harm lose."""

_FIRST_CLASSES = 96
"""The classes of harm that are split for the first level."""

_FURTHER_CLASSES = 16
"""Those that are split for each further level."""

_CLASS_REST_ROWS = 2**14
"""The rows of the rest for each class, unless the model is a sum."""

_TABLE_SHARE = 1 / 3
"""The share of a budget's rows left that those classes may take."""

_TESTS = 2**16
"""The corners that are tested against the point that stands for their class."""

_TABLE_ROWS = 2**23
"""The model rows for a block whose every corner is run in each row of the rest."""

_LEAST_REST_ROWS = 2**8
"""With fewer rows of the rest, the allowance for their error undoes such a table's gain."""

_FURTHEST_LEVEL = 4
"""No level is tried that is this many times the scale above the quantile under the given laws."""

_MEAN_LEVELS = 3
"""The most levels that are tried for a tail mean. Any level gives a true limit."""

_LEVEL_RESOLUTION = 5e-3
"""The search for a tail mean's level ends within this share of the scale."""


class LeadingLimit(NamedTuple):
    """A severity that no law passes, with the way in which its grid was checked.

    Attributes:
        is_on_states: Whether the cells are the block's joint states, so that any model will do.
        is_fine: Whether the grid was as fine as a limit's can be.
        is_ranked: Whether it rests on a few corners that stand for all, in a model that is no sum.
    """

    severity: float
    cells: int
    is_on_states: bool
    is_fine: bool
    is_ranked: bool


class _Bound(NamedTuple):
    mean_payoff: float
    """What no law passes, with the allowance for the sample."""
    masses: Array
    """The probability of each row of the table, under the law that comes nearest to that."""


def leading_limit(
    problem: BracketProblem,
    box: ShapeBox,
    rows: ProductRows,
    law: ProductLaw,
    members: tuple[int, ...],
    known_limit: float,
) -> LeadingLimit | None:
    """Return the limit inside `box` when the other blocks have their laws in `law`, if any."""
    goal = box.goal_inside(problem.goal)
    if not isinstance(goal, QuantileGoal | ProbabilityGoal | UpperTailMean):
        return None
    table = _CornerTable(problem, box, rows, law, members, goal)
    is_on_states = table.by_states()
    is_fine = is_on_states or table.by_harm()
    if not (is_fine or table.by_corners()):
        return None
    if isinstance(goal, QuantileGoal):
        severity = _quantile_limit(table, goal, problem.scale, known_limit)
    elif isinstance(goal, ProbabilityGoal):
        severity = table.bound(table.first_level).mean_payoff
    else:
        severity = _tail_mean_limit(table, goal, problem.scale)
    return LeadingLimit(severity, table.cell_count, is_on_states, is_fine, table.is_ranked)


def _quantile_limit(
    table: _CornerTable, goal: QuantileGoal, scale: float, known_limit: float
) -> float:
    """Return the least level found that no law passes with the probability of the tail."""
    low = table.first_level
    levels = levels_near(
        goal, table.sample, low, min(known_limit, low + _FURTHEST_LEVEL * scale), 1
    )
    spare = TIE_SHARE * goal.sign * goal.quantity.tail
    proved = known_limit
    while (level := levels.trial) is not None:
        bound = table.bound(level)
        if not math.isfinite(bound.mean_payoff):
            break
        surplus = surplus_of(goal, bound.mean_payoff) - spare
        in_reach = table.level_under(bound.masses)
        if surplus < 0:
            proved = levels.trial = min(proved, table.highest_loss_up_to(level))
        else:
            in_reach = max(in_reach, table.least_loss_above(level))
        levels.record(surplus, in_reach)
    return proved


def _tail_mean_limit(table: _CornerTable, goal: UpperTailMean, scale: float) -> float:
    """Return the least of a level plus the greatest mean excess over it, among a few levels."""
    level = table.first_level
    least = math.inf
    for _ in range(_MEAN_LEVELS):
        bound = table.bound(level)
        least = min(least, level + bound.mean_payoff)
        better = table.level_under(bound.masses) if bound.masses.any() else level
        if goal.share == 1 or abs(better - level) <= _LEVEL_RESOLUTION * scale:
            break
        level = better
    return least


class _CornerTable:
    """The losses at the harmful corners of a block's grid, in rows of the rest.

    One of the methods `by_...` must succeed before any other is used.

    Attributes:
        sample: The losses under `law`, in which the block has a law that is near its worst.
        is_ranked: Whether a few corners stand for all, by their harm.
    """

    def __init__(
        self,
        problem: BracketProblem,
        box: ShapeBox,
        rows: ProductRows,
        law: ProductLaw,
        members: tuple[int, ...],
        goal: Goal,
    ) -> None:
        self._problem = problem
        self._box = box
        self._members = members
        self._goal = goal
        self._scale = goal.quantity.tail if isinstance(goal, QuantileGoal) else problem.scale
        self.sample = rows.losses(law)
        self._rest = rows.of(law, members)
        self.is_ranked = False
        self._classes: HarmClasses | None = None
        losses = self.sample.losses
        probabilities = self.sample.weights.probabilities
        self.first_level = level_of(goal, losses, probabilities)
        failing = draw_rows(deciding_weights(goal, self.sample), _FOCUS_ROWS, problem.rng)
        self._failing = self.sample.scores[:, failing]
        self._block = BlockProblem(problem, box, members, self._harm, problem.goal, False)

    def by_states(self) -> bool:
        """Run every joint state of the block, if those can be listed and are not too many."""
        if not (grid := self._block.states):
            return False
        cells = math.prod(grid.sizes.tolist())
        rows = min(_TABLE_ROWS, self._problem.rows_left / 2) / cells
        self._use_rest(affordable_rows(_CLASS_REST_ROWS, rows), is_additive=False)
        if self._losses.row_count > rows:
            return False
        self._use_grid(grid, [grid.along(k, np.array([0.5]))[:, 0] for k in range(len(grid.units))])
        self._table = self._losses.table(self._points(np.arange(cells)))
        return True

    def by_harm(self) -> bool:
        """Rank the corners of a fine grid, unless tests show that the rest changes their order."""
        problem = self._problem
        left = problem.rows_left
        if not self._use_corners(GRID_SHARE * left):
            return False
        is_additive = self._box.shape.additive
        most = len(self.sample.losses) if is_additive else _CLASS_REST_ROWS
        rest_rows = _TABLE_SHARE * left / (1 if is_additive else _FIRST_CLASSES)
        self._use_rest(affordable_rows(most, rest_rows), is_additive)
        payoff = self._payoff_at(self.first_level)
        anywhere = problem.rng.permuted(self._failing, axis=1)
        points = values_at(self._box.loss, np.hstack([self._failing, anywhere])[:, ::8])
        self._losses.hold_where_decisive(points, payoff, problem.rng)
        harms = duality.losses_on(self._grid, self._block.box.loss, self._corners)
        capacities = capacities_of(self._scores(np.arange(self.cell_count)))
        classes = HarmClasses(self._losses, self._points, harms, capacities)
        # Most models that fail this do so at once, before any rows are spent on finer classes.
        for count in (0, self._affordable_classes(_FIRST_CLASSES, _TABLE_SHARE)):
            classes.refined_payoffs(payoff, self._scale, count)
            if not self._are_ranked(classes, payoff):
                return False
        self._classes = classes
        self.is_ranked = not is_additive
        return True

    def by_corners(self) -> bool:
        """Run every corner of a coarse grid, in rows of the rest whose error is as small."""
        rows = min(_TABLE_ROWS, self._problem.rows_left / 2)
        balanced = rows ** (1 / (1 + len(self._block.loss.units) / 2))
        self._use_rest(affordable_rows(_CLASS_REST_ROWS, max(balanced, _LEAST_REST_ROWS)), False)
        if not self._use_corners(rows / self._losses.row_count):
            return False
        self._table = self._losses.table(self._points(np.arange(self.cell_count)))
        return True

    @property
    def cell_count(self) -> int:
        return math.prod(self._grid.sizes.tolist())

    @property
    def is_exact(self) -> bool:
        return self._grid is self._block.states and self._losses.weights.is_exact

    def bound(self, level: float) -> _Bound:
        """Bound the mean payoff at this level."""
        payoff = self._payoff_at(level)
        weights = self._losses.weights
        places = np.arange(self.cell_count)
        is_trusted = True
        if classes := self._classes:
            count = self._affordable_classes(_FURTHER_CLASSES, _TABLE_SHARE / 2)
            means = classes.refined_payoffs(payoff, self._scale, count)
            self._table = classes.table
            places = classes.of_points
            is_trusted = level == self.first_level or self._are_ranked(classes, payoff)
        else:
            means = payoff(self._table) @ weights.probabilities
        mean_payoff, cell_masses = self._bounds(means[places], self._scale)
        masses = np.bincount(places, cell_masses, len(means))
        used = np.flatnonzero(masses)
        mean_payoff += ERRORS * weights.error(masses[used] @ payoff(self._table[used]))
        if self._grid is not self._block.states:
            mean_payoff += 2 * TRUNCATION_SHARE * self._scale
        return _Bound(mean_payoff if is_trusted else math.inf, masses)

    def level_under(self, masses: Array) -> float:
        """Return where the goal's tail begins, under the law with these masses on the table."""
        used = np.flatnonzero(masses)
        if not len(used):
            return -math.inf
        probabilities = np.outer(masses[used], self._losses.weights.probabilities)
        return level_of(self._goal, self._table[used].ravel(), probabilities.ravel())

    def highest_loss_up_to(self, level: float) -> float:
        """Return the least level that the same entries of the table pass."""
        return float(np.max(self._table, where=self._table <= level, initial=self._table.min()))

    def least_loss_above(self, level: float) -> float:
        return float(np.min(self._table, where=self._table > level, initial=self._table.max()))

    @cached_property
    def _bounds(self) -> duality.PayoffBounds:
        return duality.PayoffBounds(self._block, self._grid, self.is_exact)

    def _payoff_at(self, level: float) -> LossPayoff:
        return payoff_at(self._goal, level, self.sample)

    def _harm(self, points: Array) -> Array:
        return self._losses.harm(points)

    def _are_ranked(self, classes: HarmClasses, payoff: LossPayoff) -> bool:
        if self._losses.is_additive:
            return True
        tests = affordable_rows(_TESTS, self._problem.rows_left / 32)
        return classes.bounds_its_points(payoff, self._scale, tests, self._problem.rng)

    def _affordable_classes(self, most: int, share: float) -> int:
        return int(min(most, share * self._problem.rows_left / self._losses.rows_per_point))

    def _use_rest(self, n: int, is_additive: bool) -> None:
        rest = self._rest.first(n)
        self._losses = ConditionalLosses(self._box.loss, self._members, rest, is_additive)

    def _use_corners(self, cells: float) -> bool:
        """Cut a grid of at most so many cells, unless it is too coarse or has no worst corners."""
        block = self._block
        if not (block.is_monotone and (pieces := duality.limit_pieces(block, cells))):
            return False
        grid = duality.focused_grid(block, self._failing, min(pieces, _MOST_PIECES))
        self._use_grid(grid, duality.harmful_corners(block, grid))
        return True

    def _use_grid(self, grid: CellGrid, corners: list[Array]) -> None:
        self._grid = grid
        self._corners = corners

    def _scores(self, cells: Array) -> Array:
        """Return the scores of the block's units at the corners of these cells."""
        pieces = np.unravel_index(cells, self._grid.sizes)
        return np.array([own[at] for own, at in zip(self._corners, pieces, strict=True)])

    def _points(self, cells: Array) -> Array:
        scores = np.zeros((self._grid.dimension, len(cells)))
        scores[list(self._grid.units)] = self._scores(cells)
        return values_at(self._block.box.loss, scores)
