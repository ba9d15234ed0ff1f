"""The rows that decide a quantile or a probability, whatever the model."""

from collections.abc import Callable

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import QuantileGoal


def tail_count(goal: QuantileGoal, n: int) -> int:
    """Return how many of n rows must reach a loss for the quantile to reach it."""
    rank = int(goal.quantity.value(np.arange(n, dtype=float)))
    return n - rank if goal.loss_sign > 0 else rank + 1


def with_tail(harm_orders: Array, tail_ranks: Array) -> Array:
    """Return the arrangement whose first rows have these ranks of harm. The rest fall together.

    `harm_orders` lists each unit's rows, the most harmful first.
    """
    count = tail_ranks.shape[1]
    return np.c_[np.take_along_axis(harm_orders, tail_ranks, axis=1), harm_orders[:, count:]]


def largest_count(passes: Callable[[int], bool], low: int, high: int, resolution: float) -> int:
    """Bisect for the largest count that passes, from `low`, which does, to at most `high`.

    It is found to within the share `resolution` of itself.
    """
    while high - low > resolution * low:
        middle = (low + high + 1) // 2
        if passes(middle):
            low = middle
        else:
            high = middle - 1
    return low
