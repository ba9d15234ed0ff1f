"""Ordered inputs on a grid: pieces that line up, and the choices that cannot go together."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.pieces import LISTED_REACH, merged_edges
from worstcase.knowledge.order import scores_of
from worstcase.margins.inputs import Inputs, Order

_ALONG = np.r_[1e-7, np.linspace(0.1, 0.9, 9), 1 - 1e-7]
"""An order is checked at these shares of the way along a cell."""

_FAR_OUT = np.array([-4, -3.3, -2.7, 2.7, 3.3, 4])
"""Edges are added at these scores, since two tails that share a piece can differ in shape."""

_JUST_BELOW = 1e-11
"""An edge is read this far below its score, so that one at a jump gives the lower value."""


def connected_sets(sets: Iterable[Iterable[int]]) -> list[set[int]]:
    """Return the unions of the sets that overlap."""
    found: list[set[int]] = []
    for members in map(set, sets):
        touched = [other for other in found if other & members]
        found = [other for other in found if other not in touched] + [members.union(*touched)]
    return found


def aligned(
    edges: Mapping[int, Array], inputs: Inputs, orders: Sequence[Order]
) -> dict[int, Array]:
    """Return the edges with ordered inputs cut at the same values, so that they can be close."""
    edges = dict(edges)
    for chain in connected_sets(orders):
        own = [
            inputs.margins[k](np.r_[edges[k][1:-1] - _JUST_BELOW, _FAR_OUT]) for k in sorted(chain)
        ]
        values = np.unique(np.concatenate(own))
        scores = {k: scores_of(inputs.margins[k], values) for k in chain}
        inside = [order for order in orders if order[0] in chain]
        for _ in chain:
            for low, high in inside:
                scores[high] = np.minimum(scores[high], scores[low])  # it holds but for rounding
        edges |= {k: merged_edges(edges[k], scores[k]) for k in chain}
    return edges


def forbidden_cells(
    grid: CellGrid, inputs: Inputs, orders: Iterable[Order], relaxed: bool = False
) -> dict[tuple[int, int], Array]:
    """Return, for each ordered pair of units, which pairs of choices break the order.

    Those are the ones whose diagonal breaks it, or if `relaxed`, those in which every point does.
    Two inputs may always cross a common piece together. Where that breaks their order, it is by
    little, and such values are swapped. Two that fill a cell evenly may share only an outer piece.
    """
    forbidden = {}
    for order in orders:
        a, b = map(grid.unit_of, order)
        lower, upper = (
            inputs.margins[k](grid.along(unit, _ALONG).clip(-LISTED_REACH, LISTED_REACH))
            for k, unit in zip(order, (a, b), strict=True)
        )
        forbidden[a, b] = lower.min(axis=1)[:, None] > upper.max(axis=1)
        if not (relaxed or grid.cross_together(a, b)):
            forbidden[a, b] = lower.max(axis=1)[:, None] > upper.min(axis=1)
            forbidden[a, b][[0, -1], [0, -1]] = False
        elif not relaxed:
            together = np.outer(lower[:, -1] - lower[:, 0], upper[:, -1] - upper[:, 0]) > 0
            forbidden[a, b] |= ~together & (lower[:, None] > upper).any(axis=2)
    return forbidden
