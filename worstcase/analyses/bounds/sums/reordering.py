"""The rearrangement algorithm for a table of numbers whose columns are to have equal sums.

Each input in turn is ordered oppositely to the sum of the others (Embrechts, Puccetti and
Rüschendorf, 2013). Where no single input gains, whole blocks of them are ordered oppositely to the
rest (Bernard and McLeish, 2016).
"""

import numpy as np

from vines import Array

_MOST_SWEEPS = 30
"""A sweep reorders each input once. A few are usual, so this only ends a slow creep."""

_IDLE_SWEEPS = 2
"""The sweeps end after this many in a row that gain nothing."""

_LEAST_GAIN = 1e-2
"""A sweep gains if it takes this share off the distance to equal sums."""

_BLOCK_STEPS = 32
"""The random divisions of the inputs into two blocks that are tried."""

_MOST_BLOCK_INPUTS = 32
"""With more inputs, the sweeps leave nothing for blocks to gain."""


def flattest_order(
    table: Array, rng: np.random.Generator, raises_least: bool = True, enough: float = np.inf
) -> Array:
    """Return a permutation of each row of the (d, n) table, so that the n sums are nearly equal.

    It is the arrangement met with the highest least sum, or without `raises_least` the one with the
    least variance. The work ends early once the least sum is `enough`, or about as near to that as
    equal sums would be.
    """
    d, n = table.shape
    index_type = np.min_scalar_type(n - 1)
    descending = np.empty((d, n), dtype=index_type)
    order = np.empty((d, n), dtype=index_type)
    for k, values in enumerate(table):
        descending[k] = np.argsort(-values)
        order[k] = rng.permutation(n)
    sums = _sums(table, order)
    best = order.copy()
    least_defect = np.inf
    idle_sweeps = 0
    for _ in range(_MOST_SWEEPS):
        for k in rng.permutation(d):
            sums -= table[k].take(order[k])
            order[k, np.argsort(sums)] = descending[k]
            sums += table[k].take(order[k])
        sums = _sums(table, order)  # afresh, so that rounding does not build up
        defect = _defect(sums, raises_least)
        idle_sweeps = 0 if defect < (1 - _LEAST_GAIN) * least_defect else idle_sweeps + 1
        if defect < least_defect:
            best[:] = order
            least_defect = defect
        if sums.min() >= enough:
            return order
        is_as_near_as_can_be = defect <= _LEAST_GAIN * (enough - sums.mean()) < np.inf
        if idle_sweeps == _IDLE_SWEEPS or is_as_near_as_can_be:
            break
    if 3 < d <= _MOST_BLOCK_INPUTS:  # of three inputs, one block is always a single input
        _reorder_blocks(table, best, rng)
    return best


def _sums(table: Array, order: Array) -> Array:
    sums = np.zeros(table.shape[1])
    for values, own in zip(table, order, strict=True):
        sums += values.take(own)
    return sums


def _defect(sums: Array, raises_least: bool) -> float:
    """Return how far the sums are from being equal. Their mean is that of any arrangement."""
    return float(sums.mean() - sums.min() if raises_least else sums.std())


def _reorder_blocks(table: Array, order: Array, rng: np.random.Generator) -> None:
    """Order random blocks oppositely to the rest, in place. No step makes the sums less equal."""
    sums = _sums(table, order)
    for _ in range(_BLOCK_STEPS):
        block = rng.permutation(len(table))[: rng.integers(2, len(table) // 2 + 1)]
        own = np.take_along_axis(table[block], order[block], 1).sum(axis=0)
        rest = sums - own
        moved = np.empty(len(own), dtype=np.intp)
        moved[np.argsort(rest)] = np.argsort(-own)
        order[block] = order[block][:, moved]
        sums = rest + own[moved]
