"""Limits that no re-ordering of a table passes, for a sum.

`terms` is (d, n): each input's part of the loss, in falling order. The limits rest on one count.
Set aside the rows that hold the largest j[k] terms of each input k. If w rows are left, their mean
loss is at most the sum of each input's mean over its next w terms. For a quantile this is the
convolution bound of Blanchet, Lam, Liu and Wang, on equally likely rows.
"""

import math

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, LowerTailMean, ProbabilityGoal, QuantileGoal
from worstcase.analyses.rearrange.tails import largest_count, tail_count

_WIDTHS = 12
"""So many numbers of rows left are tried, and then as many again between the best's neighbours."""

_CANDIDATES = 256
"""The terms to set aside are chosen in steps, at most this many for an input. Any choice holds."""


class SumLimits:
    """The limits for one table. Each is rounded outward."""

    def __init__(self, terms: Array) -> None:
        self._terms = terms
        self._is_whole = not (terms % 1).any()
        # Sums run from each input's median, so that an offset does not add to their rounding.
        self._medians = terms[:, terms.shape[1] // 2]
        self._sums = np.c_[np.zeros(len(terms)), np.cumsum(terms - self._medians[:, None], axis=1)]
        largest = float(np.abs(terms[:, [0, -1]]).max(axis=1).sum())
        self._rounding = (len(terms) + math.sqrt(terms.shape[1])) * math.ulp(largest)

    def severity(self, goal: Goal) -> float:
        """Return a severity that no order of the rows passes."""
        n = self._terms.shape[1]
        if isinstance(goal, QuantileGoal):
            return self.least_loss(tail_count(goal, n))
        if isinstance(goal, ProbabilityGoal):
            count = self.most_passing(goal)
            return count / n if goal.sign > 0 else -(n - count) / n
        if isinstance(goal, LowerTailMean):
            fewest = min(math.ceil(goal.share * n * (1 - 1e-12)), n)
            return min(self._mean_left(n, fewest), self._mean_of_mildest(fewest)) + self._rounding
        return goal.severity(self._terms.sum(axis=0), np.full(n, 1 / n))

    def least_loss(self, count: int) -> float:
        """Return a loss that no `count` rows all pass."""
        limit = self._mean_left(count, 1) + self._rounding
        limit = min(limit, float(self._terms[:, 0].sum()) + self._rounding)
        return float(math.floor(limit)) if self._is_whole else limit

    def most_passing(self, goal: ProbabilityGoal) -> int:
        """Return a number of rows in the event that no order passes."""
        n = self._terms.shape[1]
        return largest_count(lambda count: goal.passes(self.least_loss(count)), 0, n, resolution=0)

    def _mean_left(self, count: int, fewest: int) -> float:
        """Return a loss such that, of any `count` rows, some `fewest` or more average no more."""
        low, high = fewest, count
        least = math.inf
        for spacing in (np.geomspace, np.linspace):
            widths = np.unique(spacing(low, high, _WIDTHS).round().astype(int)).tolist()
            means = [self._mean_of_width(count, width) for width in widths]
            best = int(np.argmin(means))
            least = min(least, means[best])
            low = widths[max(best - 1, 0)]
            high = widths[min(best + 1, len(widths) - 1)]
        return least

    def _mean_of_width(self, count: int, width: int) -> float:
        """Set aside `count - width` terms where that gains most, and return the limit."""
        inputs = np.arange(len(self._terms))
        aside = np.zeros(len(inputs), dtype=int)
        spare = count - width
        # Where an input's last terms fall fastest, all are best taken from that one.
        first = self._sums[:, width]
        from_one = first.sum() + (self._sums[:, count] - self._sums[:, spare] - first).min()
        while spare:  # a step of one term ends it
            step = math.ceil(spare / _CANDIDATES)
            starts = aside[:, None] + step * np.arange(spare // step + 1)
            sums = self._sums[inputs[:, None], starts + width] - self._sums[inputs[:, None], starts]
            gains = np.minimum.accumulate(-np.diff(sums, axis=1), axis=1)
            taken = max(spare // step - len(inputs), 1) if step > 1 else spare
            chosen = np.argpartition(-gains.ravel(), taken - 1)[:taken]
            aside += step * np.bincount(chosen // gains.shape[1], minlength=len(inputs))
            spare -= step * taken
        sums = self._sums[inputs, aside + width] - self._sums[inputs, aside]
        return float(min(sums.sum(), from_one) / width + self._medians.sum())

    def _mean_of_mildest(self, width: int) -> float:
        """Return a limit on the mean loss of `width` rows that hold the inputs' mildest terms.

        An input that has j of its mildest terms there has at worst its largest in the other rows.
        """
        largest = self._terms[:, :width]
        gains = largest[:, ::-1] - self._terms[:, ::-1][:, :width]
        chosen = np.argpartition(-gains.ravel(), width - 1)[:width]
        counts = np.bincount(chosen // width, minlength=len(gains))
        gained = sum(float(own[:count].sum()) for own, count in zip(gains, counts, strict=True))
        return (float(largest.sum()) - gained) / width
