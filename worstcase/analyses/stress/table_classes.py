"""The classes of a table's column on which its weights keep the margin.

Distinct values cannot each keep their probability, since only equal weights do that. So the rows
are put in classes, which are finest in the tails, and each class keeps its own.
"""

from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.joint.cells import INFINITE_SCORE

_LEAST_ROWS = 8
"""A class has at least so many rows, but no more than lie beyond it: in a heavy tail, the last few
values are too far apart to share one."""

_GROWTH = 0.3
"""Further in, it has this share of the rows beyond it."""

_BODY_CLASSES = 24
"""None has more than one in so many of all rows."""

_ROWS_PER_CLASS = 8
"""Each class costs a row's worth of freedom, so all columns' together get one for so many rows."""

_FEWEST_CLASSES = 6
"""A table must be long enough to give each column so many."""

_WIDENING = 1.25
"""Classes that are too many are widened by this factor at a time."""


def least_scenarios(columns: int) -> int:
    return _ROWS_PER_CLASS * _FEWEST_CLASSES * columns


def table_edges(scores: Array, columns: int, fineness: float, cuts: Sequence[float]) -> list[float]:
    """Return the scores between the classes of one of so many columns, with the two ends.

    A `fineness` of 1/2 gives about half as many. Ties share a class, and `cuts` divide classes.
    """
    n = len(scores)
    width = 1.0
    while width < n and len(_boundaries(n, width)) >= n / _ROWS_PER_CLASS / columns:
        width *= _WIDENING
    boundaries = _boundaries(n, width / fineness)
    distinct, counts = np.unique(scores, return_counts=True)
    ends = np.cumsum(counts)
    if len(distinct) <= len(boundaries) + 1:
        after = np.arange(len(distinct) - 1)
    else:  # a tie that a boundary would divide gets a class of its own
        holder = np.searchsorted(ends, boundaries)
        after = np.r_[holder, holder[ends[holder] > boundaries] - 1]
    after = np.r_[after, np.searchsorted(distinct, cuts) - 1]
    after = np.unique(after[(after >= 0) & (after < len(distinct) - 1)])
    inner = (distinct[after] + distinct[after + 1]) / 2
    return [-INFINITE_SCORE, *inner.tolist(), INFINITE_SCORE]


def _boundaries(n: int, width: float) -> Array:
    """Return the numbers of rows below each boundary, for classes of `width` times the usual."""
    depths = [1]
    while True:
        usual = max(min(_GROWTH * depths[-1], n / _BODY_CLASSES), _LEAST_ROWS)
        size = min(round(width * usual), depths[-1])
        if 2 * depths[-1] + 3 * size > n:  # the middle class takes the rest
            return np.r_[depths, n - np.array(depths[::-1])]
        depths.append(depths[-1] + size)
