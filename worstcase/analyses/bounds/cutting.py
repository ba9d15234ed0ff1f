"""Cuts the grid for a loss and its knowledge: single inputs, ordered ones and blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.linear.constraints import cuts_of
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.orders import aligned, connected_sets
from worstcase.analyses.bounds.loss import Loss, cell_midpoints
from worstcase.analyses.bounds.pieces import edges_of, merged_edges
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import INFINITE_SCORE

_FOCUS = 0.6
"""The share of the pieces that go where the quantity is decided."""

_HALVINGS = 2
"""Each piece of a block is halved this often, by the members that are tied to other inputs."""


def grid_of(
    loss: Loss,
    knowledge: AnyLawKnowledge,
    counts: Mapping[int, int],
    focus: Mapping[int, Array],
    tail: float = 0,
    further_cuts: Mapping[int, list[float]] | None = None,
) -> CellGrid:
    """Cut about `counts` pieces for the units. Each one's most harmful `tail` stays one piece.

    A single input's `further_cuts` come on top of those.
    """
    constraints = knowledge.open_constraints
    inputs = loss.inputs
    cuts = cuts_of(constraints)
    tied = {k for one in constraints for k in one.pair}
    tied |= {k for one in knowledge.copula_constraints for k in one.pair}
    edges = {}
    blocks = {block.members[0]: block for block in loss.blocks}
    tied_members = {k: [one for one in blocks[k].members if one in tied] for k in blocks}
    single = set(loss.units) - set(blocks)
    nearly_perfect = {
        one.pair: one.forced_sign
        for one in constraints
        if one.forced_sign and set(one.pair) <= single
    }
    chain_lengths = {k: len(chain) for chain in connected_sets(nearly_perfect) for k in chain}
    for k in loss.units:
        margin = None if k in blocks else inputs.margins[k]
        own_cuts = [] if k in blocks else [*cuts[k], *(further_cuts or {}).get(k, ())]
        pieces = counts[k] // chain_lengths.get(k, 1 + bool(tied_members.get(k)))
        edges[k] = edges_of(margin, max(pieces, min(counts[k], 2)), focus.get(k), _FOCUS, own_cuts)
    # Two inputs can move as one only if they are cut at the same scores.
    for _ in range(max(chain_lengths.values(), default=0)):
        for (a, b), sign in nearly_perfect.items():
            edges[a], edges[b] = (
                merged_edges(edges[a], sign * edges[b]),
                merged_edges(edges[b], sign * edges[a]),
            )
    for k in loss.units:
        direction = loss.directions[k]
        block = blocks.get(k)
        if tail:
            in_body = (direction * edges[k] < -ndtri(tail) - 1e-8) | (
                np.abs(edges[k]) == INFINITE_SCORE
            )
            edges[k] = np.union1d(edges[k][in_body], -direction * ndtri(tail))
        if block and tied_members[k]:
            most_harmful = -1 if direction > 0 else 0
            unsplit = most_harmful if tail else None
            scores = cell_midpoints(block, len(inputs))
            blocks[k], edges[k] = _split_block(
                block, edges[k], scores, tied_members[k], cuts, unsplit
            )
    edges = aligned(edges, inputs, knowledge.open_orders)
    return CellGrid(len(inputs), loss.units, list(edges.values()), 2, tuple(blocks.values()))


def _split_block(
    block: Block,
    edges: Array,
    scores: Array,
    members: list[int],
    cuts: Mapping[int, Sequence[float]],
    unsplit: int | None,
) -> tuple[Block, Array]:
    """Sort the cells of each piece into parts, since harm alone says little of each member.

    It returns the block in that order, and its new edges. The piece numbered `unsplit`, which is
    the first or the last, is left as it is.
    """
    law = block.law
    pieces = np.searchsorted(
        edges[1:-1], -ndtri((law.cumulative_weights[:-1] + law.weights / 2).clip(max=1))
    )
    parts = list[Array]()
    for piece in reversed(range(len(edges) - 1)):
        own = [np.flatnonzero(pieces == piece)]
        if unsplit is None or piece != unsplit % (len(edges) - 1):
            for beyond in (scores[k] > cut for k in members for cut in cuts[k]):
                own = [half for cells in own for half in _halves(cells, beyond[cells])]
            for _ in range(_HALVINGS if len(own) < 2**_HALVINGS else 1):
                own = [
                    half for cells in own for half in _split_at_mean(cells, scores[members], law)
                ]
        parts += filter(len, own)
    # The edges move to where the parts end. A sliver of one in the next would spoil a quantile.
    ends = -ndtri(np.cumsum([law.weights[cells].sum() for cells in parts])[:-1].clip(max=1))
    if unsplit is not None:
        ends[-1 - unsplit] = edges[-2 if unsplit else 1]
    return Block(block.members, law.part(np.concatenate(parts))), merged_edges(ends, np.zeros(0))


def _halves(cells: Array, is_first: Array) -> list[Array]:
    return [half for half in (cells[is_first], cells[~is_first]) if len(half)]


def _split_at_mean(cells: Array, scores: Array, law: CellLaw) -> list[Array]:
    """Split the cells at the mean of the member that varies most among them."""
    weights = law.weights[cells]
    scores = scores[:, cells]
    if len(cells) < 2:
        return [cells]
    centred = scores - np.average(scores, axis=1, weights=weights)[:, None]
    widest = centred[(centred**2 @ weights).argmax()]
    return _halves(cells, widest > 0)
