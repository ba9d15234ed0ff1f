"""The grids of checkerboard laws: how many pieces each unit can afford, and where they go."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.checkerboard.between_nodes import CheckedLevels, deciding_side
from worstcase.analyses.bounds.cutting import grid_of
from worstcase.analyses.bounds.linear.constraints import cuts_of
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.orders import connected_sets
from worstcase.analyses.bounds.linear.tables import cut_between_states, monotone_pieces
from worstcase.analyses.bounds.pieces import focus_density, piece_count
from worstcase.analyses.bounds.problem import BracketProblem

MOST_CELLS = 15_000
"""A programme takes all the cells of a grid with about this many, in under a second."""

_MOST_PIECES = 64
"""More pieces for a pair gain under 0.3%."""

_MOST_MONOTONE_PIECES = 36
"""A monotone pair's law is smoother, and its programme far slower."""

_LEAST_COMPLETE_PIECES = 11
"""With fewer pieces on a complete grid, column generation on a finer one finds a worse law."""

_FEW_PAIRS = 2
"""With no more tables than this, it does so wherever it has more pieces."""

_GENERATED_LINKS = 800
"""The linking rows of all tables together under column generation, which is slow with many."""

_MOST_GENERATED_PIECES = 20
"""There, no input of a table has more pieces than this."""

_FEW_PIECES = 10
"""A unit with fewer pieces has an edge where its pairs' envelopes first let all rows fail."""

_LEAST_FREE_PIECES = 3
"""Graded edges leave a unit this many other pieces, even where that passes its count."""

_SPARE_MASS = 1.2
"""That is where their corners hold this many times the goal's tail. Not all of a cell fails."""

_CORNER_SCORES = np.linspace(0, 1, 41)
"""The shares of the tail's own score at which that edge is sought."""

_MILDEST_GRADED_SCORE = -3.3
"""An envelope that an even law would leave in a wide piece gets evenly spaced edges from here."""

_GRADED_TAIL_SHARE = 0.01
"""On the deciding side they go on to the score of this share of the goal's tail."""

_GRADED_SHARE = 0.55
"""They are about this share of a unit's edges."""

_GRADING_STEPS = 0.35, 0.72
"""The least and the most distance between them."""

_PLAIN_LEVELS = np.linspace(-2, 2, 17)
"""The nodes of a plain grid, on which an envelope shows whether it needs such edges."""


def piece_counts(problem: BracketProblem, cells: float, is_fine: bool) -> dict[int, int]:
    """Return the pieces of each unit, in a grid of at most these `cells` if it is complete."""
    units = problem.loss.units
    thinning = 1 if is_fine else 2
    complete = int(min(cells, MOST_CELLS) ** (1 / len(units)))
    monotone = len(problem.knowledge.monotone_pairs)
    most = monotone_pieces(_MOST_MONOTONE_PIECES, monotone) if monotone else _MOST_PIECES
    pairs = len(problem.knowledge.copula_constraints)
    least = _LEAST_COMPLETE_PIECES if pairs > _FEW_PAIRS else _MOST_GENERATED_PIECES
    if MOST_CELLS ** (1 / len(units)) >= least:
        return dict.fromkeys(units, max(min(complete, most) // thinning, 2))
    tabled = _tabled_units(problem)
    count = min(max(1 + int(math.sqrt(_GENERATED_LINKS / pairs)), 2), _MOST_GENERATED_PIECES)
    count = max(count // thinning, min(count, _FEW_PIECES // 2))
    return {k: count if k in tabled else piece_count(len(units)) // thinning for k in units}


def checkerboard_grids(
    problem: BracketProblem, counts: Mapping[int, int], failing: Array
) -> Iterator[CellGrid]:
    """Cut about these `counts` of pieces, most finely round the `failing` rows.

    Ordered inputs cross a cell together, so that they can be close. That is not even, so if they
    have a table, a grid comes first in which they keep apart.
    """
    loss = problem.loss
    cuts = _graded_cuts(problem, min(counts.values()))
    if min(counts.values()) < _FEW_PIECES:
        for k, score in corner_scores(problem).items():
            if counts[k] < _FEW_PIECES and k not in cuts:
                cuts[k] = [score]
    left = {k: _pieces_beside(cuts.get(k, []), count) for k, count in counts.items()}
    focus = {k: focus_density(failing[k]) for k in loss.units}
    grid = grid_of(loss, problem.knowledge, left, focus, further_cuts=cuts)
    grid = cut_between_states(grid, problem.inputs, cuts_of(problem.knowledge.constraints))
    knowledge = problem.knowledge
    chains = connected_sets(map(grid.unit_of, order) for order in knowledge.open_orders)
    leaders = {k: leader for k, (leader, _) in loss.followers.items()}
    pairs = [
        {grid.unit_of(leaders.get(k, k)) for k in one.pair} for one in knowledge.copula_constraints
    ]
    untabled = [chain for chain in chains if not any(pair <= chain for pair in pairs)]
    for tied in [untabled, chains] if len(untabled) < len(chains) else [chains]:
        drivers = list(range(grid.dimension))
        for chain in tied:
            for unit in chain:
                drivers[grid.units[unit]] = grid.units[min(chain)]
        yield replace(grid, turns=1, drivers=tuple(drivers))


def _pieces_beside(cuts: list[float], count: int) -> int:
    """Return how many pieces to cut apart from these edges, for about `count` in all."""
    return max(count - len(cuts), min(count - 1, _LEAST_FREE_PIECES), 1)


def stretched(problem: BracketProblem, failing: Array) -> Array:
    """Move the failing rows of the law with nothing known to where the envelopes would put them."""
    failing = failing.copy()
    for k, score in corner_scores(problem).items():
        side = deciding_side(problem, k)
        tails = ndtr(-side * failing[k]) * max(ndtr(-side * score) / problem.mass, 1)
        failing[k] = np.where(tails < 1, -side * ndtri(tails.clip(max=1)), failing[k])
    return failing


def corner_scores(problem: BracketProblem) -> dict[int, float]:
    """Return, for single units, the furthest score that they can all pass in the goal's tail."""
    if problem.mass * _SPARE_MASS >= 0.5:
        return {}
    z = -ndtri(_SPARE_MASS * problem.mass) * _CORNER_SCORES
    single = set(problem.loss.units) - problem.loss.block_leads
    scores = dict[int, float]()
    for envelope in problem.knowledge.envelopes:
        a, b = (deciding_side(problem, k) for k in envelope.pair)
        most = envelope.quadrant_range(z, z, (a, b))[1].diagonal()
        score = float(np.interp(-_SPARE_MASS * problem.mass, -most, z))
        for k in single.intersection(envelope.pair):
            scores[k] = min(scores.get(k, math.inf), score)
    return {k: deciding_side(problem, k) * score for k, score in scores.items()}


def _tabled_units(problem: BracketProblem) -> set[int]:
    leaders = {k: leader for k, (leader, _) in problem.loss.followers.items()}
    pairs = (one.pair for one in problem.knowledge.copula_constraints)
    return {leaders.get(k, k) for pair in pairs for k in pair} - problem.loss.block_leads


def _graded_cuts(problem: BracketProblem, count: int) -> dict[int, list[float]]:
    """Return evenly spaced edges for the units whose envelopes an even law would leave."""
    tail = min(problem.mass, 1 - problem.mass) or 1
    span = -ndtri(_GRADED_TAIL_SHARE * min(tail, _GRADED_TAIL_SHARE)) - _MILDEST_GRADED_SCORE
    step = np.clip(span / (_GRADED_SHARE * count), *_GRADING_STEPS)
    scores = _MILDEST_GRADED_SCORE + np.linspace(0, span, round(span / step) + 1)
    cuts = dict[int, list[float]]()
    for one in problem.knowledge.copula_constraints:
        units = [problem.loss.followers.get(k, (k, 1))[0] for k in one.pair]
        if all(k in cuts for k in units):
            continue
        if CheckedLevels(problem, one, (_PLAIN_LEVELS, _PLAIN_LEVELS)).needs_tightening:
            cuts |= {k: (deciding_side(problem, k) * scores).tolist() for k in units}
    return cuts
