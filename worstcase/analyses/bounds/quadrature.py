"""The quantity under a mixture of cells, by an adaptive quadrature that follows heavy tails out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.goal import JUMP_RESOLUTION, Goal, QuantileGoal
from worstcase.analyses.bounds.loss import Loss
from worstcase.core.ranks import with_share_above
from worstcase.joint import CellLaw, CheckerboardLaw
from worstcase.joint.blocks import Block, with_members
from worstcase.joint.cells import INFINITE_SCORE

_COARSE_SHARE = 2e-3
"""A node with a larger share of the tail is divided. A rare event can lie in any part of a law."""

_REFINEMENTS = 3
"""The rounds of dividing nodes. With the next two constants, they resolve a probability of 1e-10
anywhere, if the loss rises towards it."""

_MOST_PARTS = 64
"""The most parts into which a node is divided in one round."""

_NODES_PAST_TAIL = 32
"""This many nodes outside the tail are divided too, as the tail may reach into them."""

_REFINEMENT_SHARE = 1 / 8
"""The share of the first nodes' rows that each round of dividing may spend."""

_STEEP_SHARE = 1e-5
"""A node is divided too if a jump of the loss in it could move a mean by this share."""

_JUMP_SHARE = 0.1
"""A step across a quantile is a jump if it spans this share of the way to the median."""

_FEW_CELLS = 4096
"""With more, no cell hides enough of a tail at its ends to matter to a quantile or an event."""

_END_NODE_SHARE = 1e-9
"""The share of a cell that a node at its very end has. It shows a jump that the next would hide."""

_BATCH = 2**14
"""The rows in one call of the model, which bounds the memory that a quadrature needs."""


class QuadratureNodes(NamedTuple):
    """The nodes of a quadrature. Each lies at the share `along` of its cell.

    `rest` is 1 - along, unrounded, which keeps the digits of a node near its cell's end. For a
    checkerboard law, both have a column for each input.
    """

    cells: Array
    along: Array
    rest: Array
    probabilities: Array

    def select(self, index: Array | slice) -> QuadratureNodes:
        return QuadratureNodes(*(column[index] for column in self))

    def scores(self, law: CellLaw) -> Array:
        """Return the units' (d, n) scores at these nodes of `law`."""
        if isinstance(law, CheckerboardLaw):
            return law.inside(self.cells, self.along.T, self.rest.T)
        return law.within(self.cells, self.along, self.rest)


class ValuedLaw(NamedTuple):
    """A law with its severity, and the quadrature's nodes and losses that gave it."""

    law: CellLaw
    blocks: tuple[Block, ...]
    severity: float
    nodes: QuadratureNodes
    losses: Array

    def upper_quantile(self, share: float) -> float:
        """Return the least loss that at most this share of the probability lies above."""
        return upper_quantile(self.losses, self.nodes.probabilities, share)


def upper_quantile(values: Array, probabilities: Array, share: float) -> float:
    """Return the least of `values` that at most this share of their probability lies above."""
    return with_share_above(values, len(values) * probabilities / probabilities.sum(), share)


def nodes_of(
    law: CellLaw,
    units: list[int],
    resolution: float,
    reach: float,
    rows: int,
    with_ends: bool = False,
) -> QuadratureNodes:
    """Place about `rows` nodes, in order, to resolve a probability and follow the tails to `reach`.

    Each cell is cut evenly. One that is unbounded, or holds more than the probability `resolution`,
    is also cut geometrically towards its ends. `with_ends` gives the other cells a node at each end
    too, if the rows allow.
    """
    shares = np.minimum(law.weights / resolution, 1.0)
    even_counts = (shares * (rows / 4) / shares.sum()).astype(int).clip(1)
    is_unbounded = np.abs([law.starts[units], law.ends[units]]).max(axis=1) >= INFINITE_SCORE
    is_graded = is_unbounded | (law.weights > resolution)
    depths = (np.log(law.weights / ndtr(-reach)) * is_graded).clip(0)
    # The few unbounded ends get half the graded nodes at least, however many large cells there are.
    boost = max(depths[~is_unbounded].sum() / (depths[is_unbounded].sum() or 1), 1)
    claims = depths * np.where(is_unbounded, boost, 1)
    graded_counts = (claims * (rows / 2) / max(claims.sum(), 1)).astype(int)
    with_ends = with_ends and 4 * len(even_counts) <= rows
    # Each half of a cell is measured from its own end, where no digit is lost.
    first, second = (
        _half_cell_nodes(law, even_counts, graded_counts[end], depths[end], with_ends)
        for end in (0, 1)
    )
    second = second._replace(along=second.rest, rest=second.along).select(slice(None, None, -1))
    nodes = QuadratureNodes(*map(np.concatenate, zip(first, second, strict=True)))
    return nodes.select(np.argsort(nodes.cells, kind="stable"))


def _half_cell_nodes(
    law: CellLaw, even_counts: Array, graded_counts: Array, depths: Array, with_ends: bool
) -> QuadratureNodes:
    """Return the midpoint rule on one half of each cell, measured from that half's own end.

    A cell's graded cuts approach its end by the factor `exp(-depth)` in all.
    """
    even = np.arange(len(even_counts)).repeat(even_counts)
    graded = np.arange(len(even_counts)).repeat(graded_counts)
    ending = np.flatnonzero((graded_counts == 0) & with_ends)
    cells = np.r_[even, graded, ending]
    outer = np.r_[
        (1 + _counting_up(even_counts)) / even_counts[even] / 2,
        np.exp(-depths[graded] * (1 + _counting_up(graded_counts)) / graded_counts[graded]) / 2,
        np.full(len(ending), _END_NODE_SHARE),
    ]
    order = np.lexsort([outer, cells])
    cells = cells[order]
    outer = outer[order]
    inner = np.where(np.diff(cells, prepend=-1) == 0, np.roll(outer, 1), 0)
    middle = (inner + outer) / 2
    return QuadratureNodes(cells, middle, 1 - middle, (outer - inner) * law.weights[cells])


def losses_at(
    nodes: QuadratureNodes, law: CellLaw, blocks: tuple[Block, ...], loss: Loss, reach: float
) -> Array:
    """Return the losses at these nodes of the law, with no score further out than `reach`."""
    parts = []
    for start in range(0, len(nodes.cells), _BATCH):
        scores = nodes.select(slice(start, start + _BATCH)).scores(law)
        parts.append(loss.of_inputs(with_members(scores, blocks).clip(-reach, reach)))
    return np.concatenate(parts)


def value_law(
    law: CellLaw,
    blocks: tuple[Block, ...],
    loss: Loss,
    goal: Goal,
    resolution: float,
    reach: float,
    rows: int,
) -> ValuedLaw:
    """Compute the law's severity in about `rows` model rows, dividing the nodes that matter."""
    is_mean = bool(goal.quantity.sides)
    with_ends = is_mean or len(law.weights) < _FEW_CELLS
    nodes = nodes_of(law, loss.units, resolution, reach, rows, with_ends)
    losses = losses_at(nodes, law, blocks, loss, reach)
    for _ in range(_REFINEMENTS):
        if is_mean:
            to_divide = _steep_nodes(goal, losses, nodes, rows // _MOST_PARTS)
        else:
            to_divide = _coarse_nodes(goal, losses, nodes)
        if not to_divide.any():
            break
        parts = min(int(_REFINEMENT_SHARE * rows) // int(to_divide.sum()), _MOST_PARTS)
        if parts < 2:
            break
        counts = np.where(to_divide, parts, 1)
        nodes = _divided(nodes, law, counts)
        losses = losses.repeat(counts)
        is_new = to_divide.repeat(counts)
        losses[is_new] = losses_at(nodes.select(is_new), law, blocks, loss, reach)
    varies_in_a_cell = (np.diff(losses)[np.diff(nodes.cells) == 0]).any()
    severity_of = goal.conservative_severity if varies_in_a_cell else goal.severity
    return ValuedLaw(law, blocks, severity_of(losses, nodes.probabilities), nodes, losses)


def _coarse_nodes(goal: Goal, losses: Array, nodes: QuadratureNodes) -> Array:
    """Mark the nodes in and near the quantity's tail that hold too much of it."""
    probabilities = nodes.probabilities
    tail = goal.tail_probability(losses, probabilities)
    side = goal.quantity.side * goal.loss_sign
    if tail > 0.5:  # an event that is nearly certain
        tail = 1 - tail
        side = -side
    order = np.argsort(-side * losses, kind="stable")
    cumulative = np.cumsum(probabilities[order])[:-1]
    tail_end, double_tail_end, median = np.searchsorted(cumulative, [tail, 2 * tail, 0.5])
    is_near = np.zeros(len(losses), dtype=bool)
    is_near[order[: double_tail_end + _NODES_PAST_TAIL]] = True
    is_near = is_near | np.roll(is_near, 1) | np.roll(is_near, -1)
    is_coarse = is_near & (probabilities > _COARSE_SHARE * tail)
    if isinstance(goal, QuantileGoal):  # on which side of a jump it lies depends on the last digits
        level = losses[order[tail_end]]
        is_jump = np.abs(np.diff(losses)) > _JUMP_SHARE * abs(level - losses[order[median]])
        is_jump &= np.diff(nodes.cells) == 0
        is_jump &= (losses[1:] - level) * np.sign(losses[:-1] - level) <= 0
        is_beside_jump = np.r_[False, is_jump] | np.r_[is_jump, False]
        is_coarse |= is_beside_jump & (probabilities > JUMP_RESOLUTION / 10 * tail)
    return np.asarray(is_coarse)


def _steep_nodes(goal: Goal, losses: Array, nodes: QuadratureNodes, most: int) -> Array:
    """Mark up to `most` nodes whose loss differs most from a neighbour's, for their probability."""
    quantity = goal.quantity
    probabilities = nodes.probabilities
    outward = quantity.side * goal.loss_sign * losses
    excess = outward - with_share_above(outward, len(losses) * probabilities, quantity.tail)
    if len(quantity.sides) == 1:
        excess = excess.clip(0)
    steps = np.abs(np.diff(excess)) * (np.diff(nodes.cells) == 0)
    errors = probabilities * np.maximum(np.r_[0, steps], np.r_[steps, 0])
    is_steep = errors > _STEEP_SHARE * (probabilities @ np.abs(excess))
    if np.count_nonzero(is_steep) > most:
        is_steep = errors > np.partition(errors, -most - 1)[-most - 1]
    return is_steep


def _divided(nodes: QuadratureNodes, law: CellLaw, counts: Array) -> QuadratureNodes:
    """Divide each node into its count of equal parts."""
    cells = nodes.cells.repeat(counts)
    probabilities = (nodes.probabilities / counts).repeat(counts)
    steps = _counting_up(counts) - (counts.repeat(counts) - 1) / 2
    offsets = steps * probabilities / law.weights[cells]
    along = nodes.along.repeat(counts) + offsets
    rest = nodes.rest.repeat(counts) - offsets
    return QuadratureNodes(cells, along, rest, probabilities)


def _counting_up(counts: Array) -> Array:
    """Return 0, 1, ..., count - 1 for each of `counts`, one after another."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
