"""Limits on a sum from its terms' quantile functions, which hold under any dependence.

Both limits hold for any split of a probability among the terms. At the best split, all terms span
one common range of values, so a search over that range alone finds it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from vines import Array
from worstcase.analyses.bounds.limits.steps import FallingSteps, TermPools

_SUMMING_ERROR = 1e-12
"""The share of a sum over all steps that rounding can take."""

_TRIED_RANGES = 13
_ZOOMS = 3
"""This many ranges are tried, and as many again between the best one's neighbours, in turn."""

_NARROWEST_RANGE = 1e-5
"""The ranges tried go down to this share of the widest that can be of use."""

_ITERATIONS = 6
"""The steps that make the split agree with one range. With many terms, two would do."""

_LONE_WIDTHS = np.r_[np.geomspace(1e-9, 0.05, 8), np.linspace(0.1, 0.9, 9)]
"""The shares of the mass that are tried as the width, while one term takes all the rest."""

_NARROWEST_WIDTH = 1e-9
"""The width keeps at least this share of the mass."""


_LAST_SHARE = 1 - 1e-9
"""An integral from the top stops here, since nearer to 1 rounding would meet unbounded values."""


class ConvolutionBound:
    """The convolution bound of Blanchet, Lam, Liu and Wang.

    If `sum(b_i) + w = p`, the sum passes the sum of the terms' means between their upper tails
    `b_i` and `b_i + w` with the probability p at most.

    Args:
        steps: Upper bounds on the terms' quantiles, from the top.
        unread: For each function, the share at its top on which it is no bound.
    """

    def __init__(self, steps: FallingSteps, unread: Array, pools: TermPools) -> None:
        self._steps = steps
        self._unread = unread
        self._pools = pools

    def __call__(self, mass: float) -> float:
        """Return a value that the sum passes with the probability `mass` at most."""
        pools = self._pools
        least = self._unread[pools.which]
        free = mass - float(least @ pools.sizes)
        if free <= mass / 2:
            return math.inf
        even = least + free * (1 - _NARROWEST_WIDTH) / pools.sizes.sum()
        floors = self._steps.at(pools.which, mass)
        tops = self._steps.at(pools.which, least)
        spreads = pools.multiple * (self._steps.at(pools.which, even / 2) - floors)
        few = pools.thinned(spreads)
        found = [*self._value(pools, mass, np.array([least, even]))]
        found.append(self._with_a_lone_term(pools, mass, self._best_lone_width(few, mass))[0])
        # No range is of use past what the union bound leaves, or past the widest term.
        widest = float((pools.multiple * (tops - floors)).max())
        if widest := min(widest, float(spreads @ pools.sizes) or widest):
            best = _best_range(lambda ranges: self._at_ranges(few, mass, ranges), widest)
            found.append(self._at_ranges(pools, mass, np.array([best]))[0])
        return float(min(found))

    def _value(self, pools: TermPools, mass: float, starts: Array) -> Array:
        """Return the bound for each row of `starts`, which has the b of each pool's terms."""
        widths = mass - starts @ pools.sizes
        return pools.total(self._range_means(pools.which, starts, widths[:, None]))

    def _range_means(self, which: Array, starts: Array, widths: Array) -> Array:
        first = self._steps.integral_after(which, starts)
        last = self._steps.integral_after(which, starts + widths)
        highest = self._steps.at(which, starts)
        size = np.abs(first) + np.abs(last) + (starts + widths) * np.abs(highest)
        means = np.minimum((first - last + _SUMMING_ERROR * size) / widths, highest)
        return means + _SUMMING_ERROR * np.abs(means)

    def _at_ranges(self, pools: TermPools, mass: float, ranges: Array) -> Array:
        """Return the least bound met while each term's start is moved to span each range."""
        which = pools.which
        least = self._unread[which]
        free = (1 - _NARROWEST_WIDTH) * (mass - least @ pools.sizes)
        starts = np.tile(least, (len(ranges), 1))
        best = np.full(len(ranges), np.inf)
        for _ in range(_ITERATIONS):
            ends = starts + (mass - starts @ pools.sizes)[:, None]
            caps = self._steps.at(which, ends) + ranges[:, None] / pools.multiple
            extra = (self._steps.share_above(which, caps) - least).clip(0)
            starts = least + extra * (free / np.maximum(extra @ pools.sizes, free))[:, None]
            best = np.minimum(best, self._value(pools, mass, starts))
        return best

    def _best_lone_width(self, pools: TermPools, mass: float) -> Array:
        return _LONE_WIDTHS[[self._with_a_lone_term(pools, mass, _LONE_WIDTHS).argmin()]]

    def _with_a_lone_term(self, pools: TermPools, mass: float, shares: Array) -> Array:
        """Return the least bound in which the width has each share, and one term all the rest.

        That is the best split where the densities rise towards the top.
        """
        least = self._unread[pools.which]
        free = mass - least @ pools.sizes
        widths = free * shares[:, None]
        usual = self._range_means(pools.which, least, widths)
        lone = self._range_means(pools.which, least + free - widths, widths)
        chosen = (pools.multiple * (lone - usual)).argmin(axis=1)
        is_chosen = np.arange(len(least)) == chosen[:, None]
        return (usual * (pools.sizes - is_chosen) + lone * is_chosen) @ pools.multiple


def lower_tail_mean_bound(
    widths: list[Array], highest: list[Array], pools: TermPools, share: float
) -> float:
    """Return a limit on the mean of the lowest `share` of a sum.

    `highest` bounds each function from above, on steps of these `widths` over its whole range.

    Take an event of probability `b >= share` that holds the lowest `b_i` of every term, with
    `sum(b_i) <= b`. On the rest of it, a term can do no more than take its highest `b - b_i`. The
    mean of the lowest share is at most the mean over that event.
    """
    tops = FallingSteps(widths, highest)
    bottoms = FallingSteps([own[::-1] for own in widths], [-own[::-1] for own in highest])

    def value(pools: TermPools, lowest: Array) -> Array:
        mass = np.maximum(lowest @ pools.sizes, share)[:, None]
        rest = (mass - lowest).clip(0)
        held = np.minimum(rest, _LAST_SHARE)
        top = tops.integral_before(pools.which, held) + (rest - held) * tops.at(pools.which, held)
        bottom = bottoms.integral_before(pools.which, lowest)
        return pools.total((top - bottom + _SUMMING_ERROR * (np.abs(top) + np.abs(bottom))) / mass)

    def scaled(pools: TermPools, lowest: Array, low: float, high: float) -> Array:
        """Scale each row of shares so that they add up to between `low` and `high`."""
        lowest = lowest + math.ulp(1.0) * share
        total = lowest @ pools.sizes
        return lowest * (total.clip(low, high) / total)[:, None]

    def at_ranges(pools: TermPools, ranges: Array) -> Array:
        lowest = np.zeros((len(ranges), len(pools.which)))
        best = np.full(len(ranges), np.inf)
        for _ in range(_ITERATIONS):
            mass = np.maximum(lowest @ pools.sizes, share)[:, None]
            floors = (
                tops.at(pools.which, (mass - lowest).clip(0)) - ranges[:, None] / pools.multiple
            )
            lowest = scaled(pools, bottoms.share_above(pools.which, -floors), share, 1)
            least = scaled(pools, lowest, share, share)
            best = np.minimum.reduce([best, value(pools, lowest), value(pools, least)])
        return best

    which = pools.which
    even = np.full((1, len(which)), 1 / pools.sizes.sum())
    found = [*value(pools, np.r_[share * even, even])]  # the second is the mean
    shares = np.full(len(which), share)
    at_tops = tops.integral_before(which, shares) / share
    alone = pools.multiple * (bottoms.integral_before(which, shares) / share + at_tops)
    lone = np.arange(len(which)) == alone.argmax()
    at_lone = -bottoms.integral_before(which, shares) / share
    parts = pools.multiple * (at_tops * (pools.sizes - lone) + at_lone * lone)
    found.append(parts.sum() + _SUMMING_ERROR * np.abs(parts).sum())
    rarest = share * even[0] / 2
    spreads = pools.multiple * (tops.at(which, rarest) + bottoms.at(which, rarest))
    if (widest := float(spreads.clip(0) @ pools.sizes)) > 0:
        few = pools.thinned(spreads)
        best = _best_range(lambda ranges: at_ranges(few, ranges), widest)
        found.append(at_ranges(pools, np.array([best]))[0])
    return float(min(found))


def _best_range(bounds_at: Callable[[Array], Array], widest: float) -> float:
    """Return the range, up to `widest`, that gives the least bound of those tried."""
    low = _NARROWEST_RANGE * widest
    high = widest
    for _ in range(_ZOOMS):
        ranges = np.geomspace(low, high, _TRIED_RANGES)
        best = int(bounds_at(ranges).argmin())
        low = ranges[max(best - 1, 0)]
        high = ranges[min(best + 1, len(ranges) - 1)]
    return float(ranges[best])
