"""The quantity under a mixture of cells, by a quadrature that follows heavy tails out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from vines import Array
from worstcase.core.errors import ModelError
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block, with_members
from worstcase.joint.cells import FAR
from worstcase.solvers.any_law.goal import Goal
from worstcase.solvers.any_law.loss import Loss

_REACHES = 8.0, 12.5, 20.0, 28.0, 37.0
"""The scores that a tail is followed to in turn. The first is a probability of 6e-16."""

LEFT_OUT = 1e-4
"""The share of a mean that the last unit of score may hold. Less than that lies beyond it."""

_COARSE = 2e-3
"""A node with a larger share of the tail is divided. A rare event can lie in any part of a law."""

_DIVISIONS, _MOST_PARTS, _BEYOND = 3, 64, 32
"""The rounds of that, a node's parts in each, and the nodes past the tail that are divided too.
Together they resolve a probability of 1e-10 anywhere, if the loss rises towards it."""

_BATCH = 2**14


class Reach(NamedTuple):
    score: float
    suffices: bool


def reach_of(loss: Loss, goal: Goal) -> Reach:
    """How far out the quantity has weight, judged with all inputs out together."""
    sides = [side * goal.turn for side in goal.quantity.sides]
    known = min(loss.inputs.margins[k].reach(s) for k in loss.inputs.random for s in (-1, 1))
    found = Reach(_REACHES[0], not sides)
    for score in [_REACHES[0], *(one for one in _REACHES[1:] if one <= known)] if sides else ():
        z = np.arange(-score, score + 0.1, 0.25)
        try:
            with np.errstate(all="ignore"):
                losses = loss(np.tile(z, (len(loss.inputs), 1)))
        except ModelError:
            if score == _REACHES[0]:
                raise
            break
        excess = np.maximum(np.outer(sides, losses - losses[len(z) // 2]), 0).sum(axis=0)
        weight = excess * np.exp(log_ndtr(-np.abs(z)))
        found = Reach(score, bool(weight[np.abs(z) > score - 1].sum() <= LEFT_OUT * weight.sum()))
        if found.suffices:
            break
    return found


class Nodes(NamedTuple):
    """Points of a law: the share `along` of each of `cells`, with 1 less that as `rest`."""

    cells: Array
    along: Array
    rest: Array
    probabilities: Array


def nodes_of(law: CellLaw, units: list[int], fine: float, reach: float, rows: int) -> Nodes:
    """About `rows` points, which resolve a probability of `fine` and reach that score.

    Each cell is cut evenly. One that is large or unbounded is also cut ever finer towards its ends.
    """
    shares = np.minimum(law.weights / fine, 1.0)
    counts = (shares * (rows / 4) / shares.sum()).astype(int).clip(1)
    ends = np.abs([law.starts[units], law.ends[units]]).max(axis=1)
    depths = np.log(law.weights / ndtr(-reach)) * ((ends >= FAR) | (law.weights > fine))
    steps = (depths.clip(0) * (rows / 2) / max(depths.clip(0).sum(), 1)).astype(int)
    parts = []
    for side in (0, 1):  # each half is measured from its own end, where no digit is lost
        even, close = (
            np.arange(len(counts)).repeat(counts),
            np.arange(len(counts)).repeat(steps[side]),
        )
        cells = np.r_[even, close]
        outer = np.r_[
            (1 + _place(counts)) / counts[even] / 2,
            np.exp(-depths[side, close] * (1 + _place(steps[side])) / steps[side, close]) / 2,
        ]
        order = np.lexsort([outer, cells])
        cells, outer = cells[order], outer[order]
        inner = np.where(np.diff(cells, prepend=-1) == 0, np.roll(outer, 1), 0)
        middle = (inner + outer) / 2
        along, rest = (1 - middle, middle) if side else (middle, 1 - middle)
        parts.append((cells, along, rest, (outer - inner) * law.weights[cells]))
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))


class Valued(NamedTuple):
    law: CellLaw
    blocks: tuple[Block, ...]
    severity: float
    nodes: Nodes
    losses: Array


def valued(
    law: CellLaw,
    blocks: tuple[Block, ...],
    loss: Loss,
    goal: Goal,
    fine: float,
    reach: float,
    rows: int,
) -> Valued:
    def losses_at(nodes: Nodes) -> Array:
        parts = []
        for start in range(0, len(nodes.cells), _BATCH):
            scores = law.within(*(column[start : start + _BATCH] for column in nodes[:3]))
            parts.append(loss.of_inputs(with_members(scores, blocks).clip(-reach, reach)))
        return np.concatenate(parts)

    nodes = nodes_of(law, loss.units, fine, reach, rows)
    losses = losses_at(nodes)
    for _ in range(_DIVISIONS):
        coarse = _coarse(goal, losses, nodes.probabilities)
        count = min(rows // 8 // max(int(coarse.sum()), 1), _MOST_PARTS)
        if count < 2 or not coarse.any():
            break
        counts = np.where(coarse, count, 1)
        nodes, losses, new = (
            _divided(nodes, law, counts),
            losses.repeat(counts),
            coarse.repeat(counts),
        )
        losses[new] = losses_at(Nodes(*(column[new] for column in nodes)))
    return Valued(law, blocks, goal.severity(losses, nodes.probabilities), nodes, losses)


def _coarse(goal: Goal, losses: Array, probabilities: Array) -> Array:
    """The nodes in and near the quantity's tail that hold too much of it."""
    tail = goal.tail(losses, probabilities)
    order = np.argsort(-goal.quantity.side * goal.turn * losses, kind="stable")
    near = np.zeros(len(losses), dtype=bool)
    near[order[: np.searchsorted(np.cumsum(probabilities[order]), 2 * tail) + _BEYOND]] = True
    return (near | np.roll(near, 1) | np.roll(near, -1)) & (probabilities > _COARSE * tail)


def _divided(nodes: Nodes, law: CellLaw, counts: Array) -> Nodes:
    """Each node in its count of equal parts."""
    cells, along, rest = (column.repeat(counts) for column in nodes[:3])
    probabilities = (nodes.probabilities / counts).repeat(counts)
    steps = _place(counts) - (counts.repeat(counts) - 1) / 2
    offsets = steps * probabilities / law.weights[cells]
    return Nodes(cells, along + offsets, rest - offsets, probabilities)


def _place(counts: Array) -> Array:
    """0, 1, ... up to each of `counts`, one after another."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
