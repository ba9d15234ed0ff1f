"""The worst checkerboard law that meets the knowledge, by a linear programme on a few grids."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.attaining import AttainingCandidate, baseline_draws, candidate_of
from worstcase.analyses.bounds.checkerboard.between_nodes import (
    CheckedLevels,
    Crossing,
    covariances,
)
from worstcase.analyses.bounds.checkerboard.cutting import (
    MOST_CELLS,
    checkerboard_grids,
    piece_counts,
    stretched,
)
from worstcase.analyses.bounds.checkerboard_quadrature import cell_points, quadrature_error
from worstcase.analyses.bounds.goal import SPARE_TAIL_SHARE, QuantileGoal
from worstcase.analyses.bounds.linear.cell_losses import CellLosses
from worstcase.analyses.bounds.linear.generation import ColumnGeneration
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.levels import LevelSearch
from worstcase.analyses.bounds.linear.orders import forbidden_cells
from worstcase.analyses.bounds.linear.payoffs import (
    GoalEstimate,
    GridOptimum,
    exceedance_payoff,
    maximise_severity,
)
from worstcase.analyses.bounds.linear.pricing import LocalSearchPricing, no_pricing
from worstcase.analyses.bounds.linear.programme import (
    MasterSolution,
    RestrictedMaster,
)
from worstcase.analyses.bounds.linear.tables import (
    PairTable,
    can_afford,
    can_take_all_cells,
    with_axes,
)
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.quadrature import ValuedLaw
from worstcase.joint import CellLaw

_NOTABLE_MISS = 0.01
"""A larger miss between the nodes, as a share of a quadrant's probability, gets a warning."""

_MOST_MISS = 0.05
"""A law with a larger one is not taken to meet the knowledge at all."""

_MOST_SWAPPED = 1e-5
"""Ordered inputs may overlap with this probability. Their values are then swapped."""

_FOCUS_ROWS = 2**12
"""The failing rows of the law before, round which a grid is cut."""

_POINTS = 32
"""The points of a cell at which its losses are read."""

_SEARCHED_POINTS = 8
"""The same under column generation, whose search reads every piece of a unit at each step."""

_LEAST_POINTS = 4
"""A budget may leave only this many."""

_LEVEL_RESOLUTION = 4e-3
"""A quantile is sought to this share of the severity's scale."""

_LEAST_ROOM = 0.01
"""A finer grid is tried only if more than this share of the severity's scale is left to gain."""

_GENERATION_ROUNDS = 20
"""The most rounds of column generation for one level."""


def on_checkerboards(
    problem: BracketProblem, free: ValuedLaw, ceiling: float
) -> AttainingCandidate | None:
    """Solve on a coarse grid and then on a fine one, and return the worst law, if any is found.

    The fine grid is cut round the failing rows of the coarse one's law.
    """
    best = None
    failing = stretched(problem, problem.failing_rows(free, _FOCUS_ROWS))
    stops_before = len(problem.stops)
    for is_fine in (False, True):
        reached = best.severity if best else None
        estimate = GoalEstimate(problem.goal, problem.scale, problem.centre, ceiling, reached)
        found = None
        with problem.stage("meeting the knowledge", 1 / 2):
            counts = piece_counts(problem, problem.rows_left / 2 / _LEAST_POINTS, is_fine)
            for grid in checkerboard_grids(problem, counts, failing):
                found = found or _on_grid(problem, grid, failing, estimate)
        if found and not (best and best.severity >= found.severity):
            best = found
            problem.learn_scales(best.valued)
            failing = problem.failing_rows(best.valued, _FOCUS_ROWS)
        is_near_ceiling = best and best.severity > ceiling - _LEAST_ROOM * problem.scale
        if is_near_ceiling or (best and len(problem.stops) > stops_before):
            break
    return best


def _on_grid(
    problem: BracketProblem, grid: CellGrid, failing: Array, estimate: GoalEstimate
) -> AttainingCandidate | None:
    """Solve with the nodes tightened, or else as they are, and measure what is missed between."""
    knowledge = problem.knowledge
    pairs = list(
        with_axes(grid, problem.inputs, problem.loss.followers, knowledge.copula_constraints)
    )
    is_complete = can_take_all_cells(grid)
    has_nodes = all(len(a.levels) and len(b.levels) for _, a, b in pairs)
    if not (has_nodes and can_afford(grid, problem.loss.followers, knowledge.copula_constraints)):
        return None
    checks = []
    for constraint, first, second in pairs:
        checks.append(CheckedLevels(problem, constraint, (first.levels, second.levels)))
        is_even = not grid.cross_together(first.unit, second.unit)
        if is_even and checks[-1].least_miss > _MOST_MISS:
            return None
    losses = _cell_losses(problem, grid, failing, is_complete)
    for is_tightened in [True, False] if any(one.needs_tightening for one in checks) else [False]:
        tables = [
            PairTable(*pair, check.node_range(is_tightened))
            for pair, check in zip(pairs, checks, strict=True)
        ]
        if not (generation := _programme(problem, grid, tables, losses, failing, is_complete)):
            continue
        if not (optimum := _maximise(generation, estimate)):
            problem.record_stop(generation.stop_reason)
            continue
        solution = optimum.solution
        law = grid.law(solution.cells, solution.weights)
        misses = {
            constraint.label: _miss(problem, grid, law, solution.cells, constraint.pair, check)
            for (constraint, _, _), check in zip(pairs, checks, strict=True)
        }
        if max(misses.values(), default=0) > _MOST_MISS or _breaks_an_order(
            problem, grid, solution
        ):
            return None
        found = candidate_of(problem, generation, knowledge.open_constraints, optimum)
        error = quadrature_error(found.valued, problem.goal)
        return found._replace(misses={**found.misses, **_notable(misses)}, error=error)
    return None


def _breaks_an_order(problem: BracketProblem, grid: CellGrid, solution: MasterSolution) -> bool:
    """Tell whether inputs that must keep apart share a piece, as the comonotone cells let them."""
    forbidden = forbidden_cells(grid, problem.inputs, problem.knowledge.open_orders)
    cells = solution.cells
    return any(
        solution.weights @ mask[cells[a], cells[b]] > _MOST_SWAPPED
        for (a, b), mask in forbidden.items()
        if not grid.cross_together(a, b)
    )


def _notable(misses: Mapping[str, float]) -> dict[str, float]:
    where = "between the nodes of its grid and as a share of a joint tail"
    return {f"{label}, {where},": miss for label, miss in misses.items() if miss > _NOTABLE_MISS}


def _cell_losses(
    problem: BracketProblem, grid: CellGrid, failing: Array, is_complete: bool
) -> CellLosses:
    """Read each cell at points that fill it evenly: as many as the rows that are left allow."""
    assert grid.drivers
    points = _POINTS if is_complete else _SEARCHED_POINTS
    rows_per_point = grid.sizes.sum()
    if not problem.loss.additive:
        rows_per_point += math.prod(grid.sizes.tolist()) if is_complete else MOST_CELLS
    while points > _LEAST_POINTS and points * rows_per_point > problem.rows_left / 2:
        points //= 2
    along = cell_points([grid.drivers[k] for k in grid.units], points)
    return CellLosses(grid, problem.loss, along, failing, problem.reach.score)


def _programme(
    problem: BracketProblem,
    grid: CellGrid,
    tables: Sequence[PairTable],
    losses: CellLosses,
    failing: Array,
    is_complete: bool,
) -> ColumnGeneration | None:
    """Return the programme, ready for a payoff, unless its phase one finds no law."""
    knowledge = problem.knowledge
    rng = problem.rng
    rows = [statement.row(grid) for statement in knowledge.open_constraints]
    forbidden = forbidden_cells(grid, problem.inputs, knowledge.open_orders)
    master = RestrictedMaster(grid, rows, forbidden, tables=tables)
    pricing = LocalSearchPricing(grid, rng)
    generation = ColumnGeneration(master, no_pricing if is_complete else pricing)
    if is_complete:
        master.add_all(losses)
    else:
        master.add(grid.holding(baseline_draws(knowledge, master, rng), rng), None)
        master.add(grid.shuffled(rng), None)
    if rows or not is_complete:
        feasible = generation.feasible()
        if feasible and not feasible.is_met and master.widen_ranges():
            feasible = generation.feasible()
        if not (feasible and feasible.is_met):
            problem.record_stop(generation.stop_reason)
            return None
    if not is_complete:
        pricing.set_losses(losses, losses.effects, problem.loss.additive)
        master.losses = losses(master.cells)
        cells = grid.holding(failing[:, : master.row_count], rng)
        master.add(cells, losses(cells), in_tail=True)
    return generation


def _maximise(generation: ColumnGeneration, estimate: GoalEstimate) -> GridOptimum | None:
    """Return the worst solution found. A quantile takes a programme for each level tried."""
    goal = estimate.goal
    if not isinstance(goal, QuantileGoal):
        return maximise_severity(generation, estimate)

    def severity(solution: MasterSolution) -> float:
        points = len(solution.losses)
        return goal.severity(solution.losses.ravel(), np.tile(solution.weights / points, points))

    scale = estimate.scale
    ceiling = estimate.ceiling
    resolution = _LEVEL_RESOLUTION * scale
    first = ceiling - scale / 5 if estimate.reached is None else estimate.reached + 2 * resolution
    search = LevelSearch(goal, ceiling - 4 * scale, ceiling, first, scale, resolution, side=-1)
    solutions = []
    while search.trial is not None:
        payoff, target = exceedance_payoff(goal, search.trial, SPARE_TAIL_SHARE)
        if not (solution := generation.run(payoff, rounds=_GENERATION_ROUNDS).best):
            break
        solutions.append(solution)
        search.record(solution.objective - target, severity(solution))
    if not solutions:
        return None
    best = max(solutions, key=severity)
    return GridOptimum(best, best.duals * search.slope) if search.slope else GridOptimum(best)


def _miss(
    problem: BracketProblem,
    grid: CellGrid,
    law: CellLaw,
    cells: Array,
    pair: tuple[int, int],
    check: CheckedLevels,
) -> float:
    """Return the largest miss of the grid's `law`, which has these `cells`, for one pair."""
    crossings = []
    units = []
    for k, levels in zip(pair, check.levels, strict=True):
        leader, sign = problem.loss.followers.get(k, (k, 1))
        units.append(grid.unit_of(leader))
        if grid.block_of(k):
            beyond = grid.shares_above(k, levels)[:, cells[units[-1]]] - (levels < 0)[:, None]
            crossings.append(Crossing.with_shares(beyond, np.ones(len(law.weights))))
        else:
            crossings.append(Crossing.of(law, leader, sign, levels))
    first, second = crossings
    return check.miss(covariances(first, second, law.weights, grid.cross_together(*units)))
