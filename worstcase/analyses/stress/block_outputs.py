"""Ranks the rows by each block's own effect: the output, with all other inputs held at an anchor.

Most models feel a block through one number, such as a load or a strength. The mean of any payoff,
given the block's inputs, is then a function of that rank, however many inputs the block has.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vines import Array

RANK_CLASSES = 4096
"""The ranks are kept to this many classes, which is many for each knot of a function of them."""

_ANCHOR_SHARES = np.geomspace(0.5, 0.01, 8)
"""The candidates for an anchor are the rows at these shares from the worst output."""

_MOST_PROBED = 64
"""So many values of a block, tried at each candidate, tell their rank correlations to about 0.1."""

_PROBING_SHARE = 1 / 8
"""The most that this adds to a block's model rows."""

_PROBED_SHARE = 0.5
"""Those values come from this share of the rows, which have the worst outputs."""

_NEARLY_AS_GOOD = 0.95
"""The mildest anchor is taken that scores this share of the best, as a model may fail far out."""

_ROWS_AT_ONCE = 2**14


class BlockRanks(NamedTuple):
    ranks: Array
    """For each block, the class of each row."""
    agreements: list[float]
    """For each block, Goodman and Kruskal's gamma between its orders at different anchors."""


def rows_per_row(blocks: int) -> float:
    """Return the most model rows that one row of the sample costs, with so many moving blocks."""
    return 1 + blocks * (1 + _PROBING_SHARE)


def block_ranks(
    model: Callable[[Array], Array], steps: Array, outward: Array, blocks: Sequence[list[int]]
) -> BlockRanks:
    """Run `model`, which takes (d, n) `steps`, for each block. `outward` is larger in the tail."""
    n = len(outward)
    worst_first = np.argsort(-outward, kind="stable")
    anchors = steps[:, worst_first[(_ANCHOR_SHARES * n).astype(int)]]
    count = min(_MOST_PROBED, int(_PROBING_SHARE * n) // len(_ANCHOR_SHARES))
    probed = steps[:, worst_first[np.linspace(0, _PROBED_SHARE * n, count).astype(int)]]
    ranks = np.empty((len(blocks), n), dtype=np.int16)
    agreements = []
    for own, block in zip(ranks, blocks, strict=True):
        tried = np.hstack([_anchored(probed, block, anchor) for anchor in anchors.T])
        best, agreement = _best_anchor(model(tried).reshape(-1, count))
        parts = np.array_split(steps, max(n // _ROWS_AT_ONCE, 1), axis=1)
        outputs = [model(_anchored(part, block, anchors[:, best])) for part in parts]
        own[:] = rank_classes(np.concatenate(outputs))
        agreements.append(agreement)
    return BlockRanks(ranks, agreements)


def rank_classes(values: Array) -> Array:
    """Return classes of about equal counts, in rising order. Equal values share a class."""
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) <= RANK_CLASSES:
        return places
    below = np.cumsum(counts) - counts
    return np.unique(below * RANK_CLASSES // len(values), return_inverse=True)[1][places]


def _anchored(steps: Array, block: list[int], anchor: Array) -> Array:
    rows = np.repeat(anchor[:, None], steps.shape[1], axis=1)
    rows[block] = steps[block]
    return rows


def _best_anchor(outputs: Array) -> tuple[int, float]:
    """Return the anchor whose order of the block's values the others share most, and how far.

    `outputs` has a row for each anchor. A reversed order serves as well, and ties count for none.
    """
    signs = np.sign(outputs[:, :, None] - outputs[:, None, :]).reshape(len(outputs), -1)
    shared = np.abs(signs @ signs.T).sum(axis=1)
    best = int(np.argmax(shared >= _NEARLY_AS_GOOD * shared.max()))
    untied = float(np.abs(signs[best]) @ np.abs(signs).sum(axis=0))
    return best, float(shared[best] / untied) if untied else 1.0
