"""A simultaneous confidence band for a pair's copula, from the ranks of its observations.

At a point (u, v), the rows fall into four quadrants, with multinomial counts whose probabilities
C(u, v) fixes. The counts are not seen, because the true quantiles are not known. So the interval
holds each C(u, v) that a likelihood ratio test accepts for some placing of the two quantiles among
the ranks, and some way of breaking ties. That is the empirical likelihood interval, which narrows
in a tail as a Poisson count's does. Bonferroni's rule joins the points of a grid, and the pairs.
Between the points the band widens, since a copula has slopes from 0 to 1.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from vines import Array
from vines.quadrants import Signs
from vines.scales import TINY
from worstcase.knowledge.forms import EnvelopeEnd
from worstcase.knowledge.records import KnownBand

_STEPS_PER_ROOT = 2.0
"""The grid has this many steps for each root of the rows, even in the arcsine of the level. A step
is then 1.6 standard errors of a quantile, and the band widens by a third between points."""

_FEWEST_STEPS = 20
_MOST_STEPS = 128
_MOST_POINTS = 400_000
"""The grids of all pairs have about this many points at most, which take some ten seconds."""

_PLACES_PER_STEP = 8
"""A quantile is tried at this many ranks for each step of the grid."""

_SLACK = 0.5
"""Each end is moved out by this much of a row, since not every rank is tried. Without it, a copula
that leaves a quadrant empty can be missed by a tenth of a row."""

_BISECTIONS = 14
"""These find an end to 1e-4 of the range that any copula has. The outer side is kept."""

_ROUNDING = 1e-15
"""The band is widened by this, so that no sum near 1 can round it inward."""


@dataclass(frozen=True, eq=False)
class BandEnd(EnvelopeEnd):
    """One side of a band.

    Attributes:
        cdf: The bound on C(u, v), at the levels of a grid that runs from 0 to 1 in both.
        side: 1 for an upper bound, and -1 for a lower one.
        rows: The number of observations.
        confidence: The level at which the bands of all pairs hold together.
    """

    cdf: Array
    side: int
    rows: int
    confidence: float

    def quadrants(self, first: Array, second: Array, signs: Signs) -> Array:
        levels = _levels(len(self.cdf) - 1)
        table = self.cdf
        side = self.side
        # Each input is reflected if need be, so that the quadrant is the one at the origin.
        if signs[0] > 0:
            table = levels - table[::-1]
            side = -side
        if signs[1] > 0:
            table = levels[:, None] - table[:, ::-1]
            side = -side
        table = table.clip(*_frechet(levels[:, None], levels))
        found = _extended(table, (levels, levels), (ndtr(-first), ndtr(-second)), side)
        return found + side * _ROUNDING

    @property
    def knots(self) -> Array:
        return ndtri(_levels(len(self.cdf) - 1)[1:-1])

    def flipped(self) -> BandEnd:
        return BandEnd(self.cdf.T, self.side, self.rows, self.confidence)

    def record(self) -> KnownBand:
        digest = hashlib.sha256((self.cdf.round(6) + 0.0).tobytes()).hexdigest()[:16]
        return KnownBand(self.rows, self.confidence, digest)


def confidence_band(
    x: Array, y: Array, confidence: float, pairs: int = 1, inflation: float = 1.0
) -> tuple[BandEnd, BandEnd]:
    """Return the lower and the upper end of the band.

    Args:
        x: The observations of one input, with no gaps.
        y: Those of the other.
        confidence: The probability that all the bands hold at every level.
        pairs: The number of pairs that get a band.
        inflation: The factor by which serial dependence multiplies a count's variance.
    """
    rows = len(x)
    steps = min(_STEPS_PER_ROOT * math.sqrt(rows), math.sqrt(_MOST_POINTS / pairs), _MOST_STEPS)
    levels = _levels(max(round(steps), _FEWEST_STEPS))
    inner = levels[1:-1]
    critical = inflation * float(chdtri(1, (1 - confidence) / (pairs * len(inner) ** 2)))
    ranks = np.unique(np.round(rows * _levels(_PLACES_PER_STEP * (len(levels) - 1))))
    ends = []
    for side, counts in zip((-1, 1), _count_range(x, y, ranks), strict=True):
        furthest = _ProfileLikelihood(ranks, counts, inner, critical).furthest(side)
        cdf = np.pad(furthest + side * _SLACK / rows, 1).clip(*_frechet(levels[:, None], levels))
        ends.append(BandEnd(_tightened(cdf, levels, side), side, rows, confidence))
    return ends[0], ends[1]


class _ProfileLikelihood(NamedTuple):
    """The test of C(u, v) at each point of a grid.

    Attributes:
        ranks: The numbers of rows that may lie below a quantile, from none to all.
        counts: For each two of those, the rows that then lie below both quantiles.
        levels: The grid's levels, for both inputs.
        critical: The largest deviance that is accepted.
    """

    ranks: Array
    counts: Array
    levels: Array
    critical: float

    def furthest(self, side: int) -> Array:
        """Return the highest C that is accepted at each point, or for a side of -1 the lowest.

        The quantiles start at their sample values. They move in halving steps to wherever the end
        fits best, and the end then moves out as far as that allows.
        """
        rows = self.ranks[-1]
        shape = (len(self.levels),) * 2
        start = np.abs(self.ranks - rows * self.levels[:, None]).argmin(axis=1)
        first = np.broadcast_to(start[:, None], shape)
        second = first.T
        least, most = _frechet(self.levels[:, None], self.levels)
        inside = (self.counts[first, second] / rows).clip(least, most)
        extreme = most if side > 0 else least
        inside, outside = self._bisected(first, second, inside, extreme)
        # The ranks are even in the arcsine, where a standard error is 1 / (2 root rows).
        spacing = math.pi / 2 / (_PLACES_PER_STEP * (len(self.levels) + 1))
        step = math.ceil(math.sqrt(self.critical / rows) / 4 / spacing)
        while step:
            first, second = self._best_move(first, second, inside, step)
            inside, outside = self._bisected(first, second, inside, extreme)
            step = math.ceil(step / 2) if step > 1 else 0
        return outside

    def _best_move(self, first: Array, second: Array, cdf: Array, step: int) -> tuple[Array, Array]:
        moves = np.array(list(product((0, -step, step), repeat=2)))[:, :, None, None]
        tried = (np.array([first, second]) + moves).clip(0, len(self.ranks) - 1)
        cells = self._cells(tried[:, 0], tried[:, 1])
        best = self._deviance(cells, _entropy_term(cells), cdf).argmin(axis=0)
        first, second = np.take_along_axis(tried, best[None, None], axis=0)[0]
        return first, second

    def _bisected(
        self, first: Array, second: Array, inside: Array, outside: Array
    ) -> tuple[Array, Array]:
        cells = self._cells(first, second)
        fitted = _entropy_term(cells)
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            is_accepted = self._deviance(cells, fitted, middle) <= self.critical
            inside = np.where(is_accepted, middle, inside)
            outside = np.where(is_accepted, outside, middle)
        return inside, outside

    def _cells(self, first: Array, second: Array) -> list[Array]:
        return _four_cells(
            self.counts[first, second], self.ranks[first], self.ranks[second], self.ranks[-1]
        )

    def _deviance(self, cells: list[Array], fitted: Array, cdf: Array) -> Array:
        rows = self.ranks[-1]
        expected = _four_cells(cdf, self.levels[:, None], self.levels, 1.0)
        terms = (
            n * np.log(np.maximum(rows * p, TINY)) for n, p in zip(cells, expected, strict=True)
        )
        return 2 * (fitted - sum(terms))


def _four_cells(both: Array, first: Array, second: Array, total: float) -> list[Array]:
    return [both, first - both, second - both, total - first - second + both]


def _entropy_term(cells: list[Array]) -> Array:
    return np.sum([n * np.log(np.maximum(n, 1)) for n in cells], axis=0)


def _count_range(x: Array, y: Array, ranks: Array) -> tuple[Array, Array]:
    """Return the fewest and the most rows among the lowest of both, however ties are broken."""
    edges = []
    places = []
    for values in (x, y):
        _, value_of, sizes = np.unique(values, return_inverse=True, return_counts=True)
        bounds = np.r_[0, np.cumsum(sizes)]
        # The ranks that split no tie, next to each of those that are asked for.
        below = bounds[np.searchsorted(bounds, ranks, side="right") - 1]
        edges.append(np.union1d(below, bounds[np.searchsorted(bounds, ranks)]))
        places.append(np.searchsorted(edges[-1], bounds[1:][value_of]))
    shape = len(edges[0]), len(edges[1])
    mass = np.bincount(places[0] * shape[1] + places[1], minlength=math.prod(shape))
    counts = mass.reshape(shape).cumsum(axis=0).cumsum(axis=1).astype(float)
    if all(np.array_equal(one, ranks) for one in edges):
        return counts, counts
    fewest, most = (_extended(counts, (edges[0], edges[1]), (ranks, ranks), s) for s in (-1, 1))
    return fewest, most


def _extended(
    table: Array, grid: tuple[Array, Array], points: tuple[Array, Array], side: int
) -> Array:
    """Return the highest function through a table whose slopes lie from 0 to 1, or the lowest."""
    for knots, at in zip(grid, points, strict=True):
        after = np.searchsorted(knots, at).clip(1, len(knots) - 1)
        if side > 0:
            table = np.minimum(table[after], table[after - 1] + (at - knots[after - 1])[:, None])
        else:
            table = np.maximum(table[after - 1], table[after] - (knots[after] - at)[:, None])
        table = table.T
    return table


def _tightened(cdf: Array, levels: Array, side: int) -> Array:
    """Return a bound with what each point implies of the others, given slopes from 0 to 1."""
    for _ in range(2):
        rise = levels[:, None]
        if side > 0:
            cdf = np.minimum.accumulate(cdf[::-1])[::-1]
            cdf = np.minimum.accumulate(cdf - rise) + rise
        else:
            cdf = np.maximum.accumulate(cdf)
            cdf = np.maximum.accumulate((cdf - rise)[::-1])[::-1] + rise
        cdf = cdf.T
    return np.ascontiguousarray(cdf)


def _levels(steps: int) -> Array:
    return np.sin(np.linspace(0, math.pi / 2, steps + 1)) ** 2


def _frechet(u: Array, v: Array) -> tuple[Array, Array]:
    most = np.minimum(u, v)
    return (most - (1 - np.maximum(u, v))).clip(0), most
