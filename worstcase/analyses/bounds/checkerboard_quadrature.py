"""The quantity under a checkerboard law, by a quasi-random rule in each cell."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, PayoffGoal, QuantileGoal
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.quadrature import QuadratureNodes, ValuedLaw, losses_at
from worstcase.joint import CheckerboardLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import INFINITE_SCORE, mass_between

_PILOT_SHARE = 1 / 4
"""The share of the rows that show in which cells the quantity is decided."""

_BLIND_SHARE = 1 / 5
"""The share of the other rows that is spread by weight alone, for what the pilot did not see."""

_REFINEMENTS = 2
"""The rounds in which cells are read again, if one of their nodes could decide the quantity."""

_REFINEMENT_SHARE = 1 / 8
"""The share of the rows for each round."""

_COARSE = 5e-3
"""Such a node has more than this share of the quantity's tail."""

_GRADING = 3
"""Nodes crowd by this power to the far end of a cell's rarest unbounded piece, for a heavy tail."""

_LEAST_GRADED = 32
"""A cell with fewer nodes is not graded, since their weights would then favour the far end."""

_DIGITS = 30
"""The binary digits of a point of the sequence."""


def value_checkerboard(
    law: CheckerboardLaw,
    blocks: tuple[Block, ...],
    loss: Loss,
    goal: Goal,
    resolution: float,
    reach: float,
    rows: int,
) -> ValuedLaw:
    """Compute the law's severity in about `rows` model rows, and at least one for each cell.

    `resolution` is the probability that decides it. A pilot gives Neyman's allocation of the rows
    to the cells, and the value is from fresh nodes.
    """
    rng = np.random.default_rng(0)

    def read(cells: Array, counts: Array) -> tuple[QuadratureNodes, Array]:
        nodes = _nodes(law.part(cells), loss.units, counts, rng)
        nodes = nodes._replace(cells=cells[nodes.cells])
        return nodes, losses_at(nodes, law, blocks, loss, reach)

    cells = np.arange(len(law.weights))
    blind = np.sqrt(np.minimum(law.weights / resolution, 1))
    nodes, losses = read(cells, _counts(blind, _PILOT_SHARE * rows))
    if (rows_left := (1 - _REFINEMENTS * _REFINEMENT_SHARE) * rows - len(losses)) > len(losses):
        needs = law.weights * _spreads(goal, nodes, losses, law.weights)
        shares = _BLIND_SHARE * blind / blind.sum()
        shares += (1 - _BLIND_SHARE) * needs / (needs.sum() or 1)
        nodes, losses = read(cells, _counts(shares, rows_left))
    for _ in range(_REFINEMENTS):
        in_tail = goal.tail_weights(losses, nodes.probabilities)
        coarse = np.unique(nodes.cells[in_tail > _COARSE * in_tail.sum()])
        counts = _counts(law.weights[coarse], _REFINEMENT_SHARE * rows)
        gains = counts > np.bincount(nodes.cells)[coarse]
        if not gains.any():
            break
        fresh, fresh_losses = read(coarse[gains], counts[gains])
        is_kept = ~np.isin(nodes.cells, coarse[gains])
        nodes = QuadratureNodes(
            *map(np.concatenate, zip(nodes.select(is_kept), fresh, strict=True))
        )
        losses = np.r_[losses[is_kept], fresh_losses]
    severity = goal.conservative_severity(losses, nodes.probabilities)
    return ValuedLaw(law, blocks, severity, nodes, losses)


def quadrature_error(valued: ValuedLaw, goal: Goal) -> float:
    """Return three standard errors of a severity that is a mean, were the nodes plainly random."""
    if isinstance(goal, QuantileGoal):
        return 0.0
    deviations = _deviations(goal, valued.nodes, valued.losses, valued.law.weights)
    return 3 * float(np.linalg.norm(valued.nodes.probabilities * deviations))


def cell_points(drivers: Sequence[int], count: int) -> Array:
    """Return `count` points that fill a cell evenly, with a row for each of `drivers`.

    `count` is a power of 2. Each row has the middle of every one of that many equal parts.
    """
    distinct, places = np.unique(drivers, return_inverse=True)
    ranks = _sobol(len(distinct), count).argsort(axis=0).argsort(axis=0)
    return np.asarray((ranks.T[places] + 0.5) / count)


def _sobol(dimension: int, count: int) -> Array:
    """Return at least the first `count` points of one scrambled Sobol sequence, as integers."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension, bits=_DIGITS, seed=0).random_base2(math.ceil(math.log2(count)))
    return np.asarray(points * 2**_DIGITS, dtype=np.int64)


def _counts(shares: Array, rows: float) -> Array:
    """Divide at most about these rows in powers of 2, at which the sequence is balanced."""
    exact = (shares / (shares.sum() or 1) * rows).clip(1)
    counts = 2 ** np.round(np.log2(exact))
    return (counts if counts.sum() <= rows else 2 ** np.floor(np.log2(exact))).astype(int)


def _nodes(
    law: CheckerboardLaw, units: list[int], counts: Array, rng: np.random.Generator
) -> QuadratureNodes:
    """Place these counts of nodes in the cells. Each cell has a random digital shift of its own."""
    drivers = np.unique(np.array(law.drivers)[units])
    cells = np.arange(len(counts)).repeat(counts)
    places = np.arange(len(cells)) - (np.cumsum(counts) - counts)[cells]
    shifts = rng.integers(2**_DIGITS, size=(len(counts), len(drivers)))
    along = np.full((len(cells), law.dimension), 0.5)
    points = _sobol(len(drivers), counts.max())[places] ^ shifts[cells]
    along[:, drivers] = (points + 0.5) / 2**_DIGITS
    rest = 1 - along
    starts = law.starts[units]
    ends = law.ends[units]
    is_unbounded = (starts <= -INFINITE_SCORE) != (ends >= INFINITE_SCORE)
    rarest = np.where(is_unbounded, mass_between(starts, ends), 1).argmin(axis=0)[cells]
    graded = np.flatnonzero(is_unbounded[rarest, cells] & (counts[cells] >= _LEAST_GRADED))
    at = graded, np.array(law.drivers)[units][rarest[graded]]
    ends_far = ends[rarest[graded], cells[graded]] >= INFINITE_SCORE
    densities = np.ones(len(cells))
    densities[graded] = along[at] ** (_GRADING - 1)
    distances = along[at] ** _GRADING
    along[at] = np.where(ends_far, 1 - distances, distances)
    rest[at] = np.where(ends_far, distances, 1 - distances)
    probabilities = densities * (law.weights / np.bincount(cells, densities))[cells]
    return QuadratureNodes(cells, along, rest, probabilities)


def _spreads(goal: Goal, nodes: QuadratureNodes, losses: Array, weights: Array) -> Array:
    """Return, for each cell, a multiple of the standard deviation of its rows' influence."""
    deviations = _deviations(goal, nodes, losses, weights)
    squares = (deviations / (np.abs(deviations).max() or 1)) ** 2
    return np.asarray(np.sqrt(np.bincount(nodes.cells, nodes.probabilities * squares) / weights))


def _deviations(goal: Goal, nodes: QuadratureNodes, losses: Array, weights: Array) -> Array:
    """Return each node's influence on the severity, less its cell's mean.

    For a quantile, it is the influence on the probability of its tail.
    """
    probabilities = nodes.probabilities
    quantity = goal.quantity
    if isinstance(goal, PayoffGoal):
        influence = goal.payoff(losses)
    elif len(quantity.sides) == 2:
        influence = losses
    else:
        influence = goal.tail_weights(losses, probabilities) / probabilities
        if quantity.sides:
            outward = quantity.side * goal.loss_sign * losses
            influence = influence * (outward - outward[influence > 0].min()) / quantity.tail
    means = np.bincount(nodes.cells, probabilities * influence) / weights
    return np.asarray(influence - means[nodes.cells])
