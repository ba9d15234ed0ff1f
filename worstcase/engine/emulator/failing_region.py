"""Where a model fails, as far as its runs show: whether failures cluster, and where.

A row is taken to fail if the run nearest to it did. Distances are measured in the one or two
features that part the failed runs best from the others, or in all. The features are the inputs and
the emulated output, since a simulator often gives way where its output is extreme.
"""

from itertools import combinations

import numpy as np
from scipy.special import expit

from vines import Array
from worstcase.core.quantities import Quantity
from worstcase.engine.emulator.gaussian_process import Emulator

_FALSE_ALARMS = 0.005
"""Failures that strike at random pass each test with this probability."""

_SHUFFLES = 999
"""The permutation test's draws, which resolve that probability."""

_NEIGHBOURS = 3
"""A run is compared with so many neighbours. One alone would miss a region where half fail."""

_MOST_FEATURES = 20
"""Pairs are tried among this many features: those whose means differ most in the failed runs."""

_LEAST_SCATTERED = 5
"""Fewer failures cannot show that they strike anywhere, so each stands for a region of its own."""

_MILDEST_DECISIVE = 0.1
"""This quantile of a law's decisive rows marks where its quantity begins to be decided."""

_RAMP_SLOPE = 12
"""A ramp is within 0.3% of its ends at the runs on either side of the region's edge."""


class FailingRegion:
    """It is estimated from the (d, n) inputs of the `good` runs, and those of the `failed` ones.

    Attributes:
        is_clustered: Whether failed runs lie together, or to one side, more than chance allows.
    """

    def __init__(self, good: Array, failed: Array, emulator: Emulator) -> None:
        from scipy.spatial import KDTree
        from scipy.stats import rankdata

        rng = np.random.default_rng(0)
        order = rng.permutation(good.shape[1] + failed.shape[1])  # or ties would go by outcome
        x = np.c_[good, failed].T[order]
        self._emulator = emulator
        self._is_failed = is_failed = order >= good.shape[1]
        self._outputs = emulator(x)
        points = np.c_[x, self._outputs]
        self._centre = points.mean(axis=0)
        self._scale = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), np.inf)
        points = (points - self._centre) / self._scale

        varying = np.flatnonzero(self._scale < np.inf).tolist()
        leading = sorted(varying, key=lambda k: -abs(points[is_failed, k].mean()))[:_MOST_FEATURES]
        sets = [*([k] for k in leading), *map(list, combinations(leading, 2)), varying]
        neighbours = np.array([_neighbours(points[:, features]) for features in sets])

        ranks = rankdata(points, axis=0) - (len(points) + 1) / 2

        def statistics(labels: Array) -> tuple[float, float]:
            """Return the most failed neighbours in any set, and the most uneven sum of ranks."""
            together = labels[neighbours[:, labels]].sum(axis=(1, 2)).max()
            return together, np.abs(ranks[labels].sum(axis=0)).max()

        by_chance = np.array([statistics(rng.permutation(is_failed)) for _ in range(_SHUFFLES)])
        as_large = np.count_nonzero(by_chance >= statistics(is_failed), axis=0).min()
        self.is_clustered = bool((as_large + 1) / (_SHUFFLES + 1) <= _FALSE_ALARMS)
        unlike_neighbours = (is_failed[neighbours] != is_failed[:, None]).sum(axis=(1, 2))
        self._features = sets[unlike_neighbours.argmin()]
        self._good = KDTree(points[~is_failed][:, self._features])
        self._failed = KDTree(points[is_failed][:, self._features])

    @property
    def leading_inputs(self) -> list[int]:
        """The places of the inputs that mark the region, if one or two do so alone."""
        has_output = len(self._centre) - 1 in self._features
        return [] if has_output or len(self._features) > 2 else sorted(self._features)

    @property
    def failed_share(self) -> float:
        return float(self._is_failed.mean())

    @property
    def is_scattered(self) -> bool:
        """Whether the failures seem to strike at random."""
        return not self.is_clustered and self._is_failed.sum() >= _LEAST_SCATTERED

    def covers(self, decisive: Array, quantity: Quantity) -> bool:
        """Tell whether runs fail unusually often at or beyond a law's (n, d) `decisive` rows."""
        from scipy.stats import hypergeom

        start = np.quantile(quantity.side * self._emulator(decisive), _MILDEST_DECISIVE)
        there = self._is_failed[quantity.side * self._outputs >= start]
        everywhere = self._is_failed
        chance = hypergeom.sf(there.sum() - 1, len(everywhere), everywhere.sum(), len(there))
        is_mostly_inside = not self.is_scattered and np.median(self.depth(decisive)) > 0.5
        return bool(chance <= _FALSE_ALARMS or is_mostly_inside)

    def depth(self, x: Array, widening: int = 0) -> Array:
        """Return how deep each of the (n, d) rows lies in the region.

        That is 0 at a good run, 1 at a failed one, and a half on the edge. The region is widened by
        ignoring the `widening` good runs that are nearest to each row.
        """
        outputs = self._emulator(x) if x.shape[1] in self._features else np.zeros(len(x))
        points = ((np.c_[x, outputs] - self._centre) / self._scale)[:, self._features]
        to_good = self._good.query(points, [1 + widening])[0][:, 0]
        to_failed = self._failed.query(points)[0]
        total = to_good + to_failed
        return np.divide(to_good, total, out=np.full(len(x), 0.5), where=total > 0)


def _neighbours(points: Array) -> Array:
    """Return the places of each point's nearest others."""
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    own_last = np.argsort(nearest == np.arange(len(points))[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, own_last, axis=1)[:, :_NEIGHBOURS]


class FailingEmulator:
    """As a model, it gives NaN in the region, which is widened as `depth` says.

    With a `widening` of None it fails anywhere, as often as the runs did.
    """

    __name__ = "the emulator"

    def __init__(self, emulator: Emulator, region: FailingRegion, widening: int | None) -> None:
        self._emulator = emulator
        self._region = region
        self._widening = widening

    def __call__(self, x: Array, /) -> Array:
        if self._widening is None:
            fails = _uniform_hash(x) < self._region.failed_share
        else:
            fails = self._region.depth(x, self._widening) >= 0.5
        return np.where(fails, np.nan, self._emulator(x))


def _uniform_hash(x: Array) -> Array:
    """Return a number from 0 to 1 for each row, which looks random but is fixed by the row."""
    mixed = np.zeros(len(x), np.uint64)
    for column in np.array(x.T, dtype=float).view(np.uint64):
        mixed = (mixed ^ mixed >> 32 ^ column ^ column >> 32) * np.uint64(0x9E3779B97F4A7C15)
    return mixed / 2.0**64


class RampedEmulator(Emulator):
    """An emulator that rises by `height` across the region's edge.

    The edge then lies where the quantity is decided, so that true runs are placed along it.
    """

    wrapped = None  # its modes alone know nothing of the ramp

    def __init__(self, emulator: Emulator, region: FailingRegion, height: float) -> None:
        vars(self).update(vars(emulator))
        self._region = region
        self._height = height

    def __call__(self, x: Array, /) -> Array:
        ramp = expit(_RAMP_SLOPE * (self._region.depth(x) - 0.5))
        return super().__call__(x) + self._height * ramp
