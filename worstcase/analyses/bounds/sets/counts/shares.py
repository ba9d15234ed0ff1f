"""A relaxation that holds whatever the exposures: each bucket's share of them is any from 0 to 1.

The statements bound the first two moments of those shares, however a law treats large exposures.
"""

from __future__ import annotations

from itertools import combinations_with_replacement, product

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.support import CountPayoff, MomentRow, Support

MOST_SHARES = 8
"""A box of this many dimensions has 6,561 faces, each of which is searched in every round."""

_POINTS_PER_SIDE = 12
"""The best points on each side of the payoff's level that a round offers."""

_RIDGE = 1e-13
"""This share of the largest price keeps a face's equations regular. If they were singular, a best
point lies on a smaller face too."""

_ON_THE_LEVEL = 1e-9
"""A point within this share of the exposures from the level counts as reaching it."""


class ExposureShares(Support):
    """The box of the buckets' shares. The best point in it is found exactly, face by face.

    Attributes:
        left_out: The totals' sds that say nothing of the shares, since their weights are others.
    """

    def __init__(self, events: Events) -> None:
        super().__init__(events)
        buckets = events.buckets
        self._totals = np.bincount(buckets.bucket_of, events.exposures)
        # A bucket with no exposure still takes part in correlations, so it has equal weights.
        weights = np.where(self._totals[buckets.bucket_of] > 0, events.exposures, 1)
        self._weights = weights / np.bincount(buckets.bucket_of, weights)[buckets.bucket_of]
        self.left_out = list[str]()
        faces = np.array(list(product((0, 1, 2), repeat=len(buckets))))
        self._corners = (faces == 1).astype(float)
        self._free, self._free_of = np.unique(faces == 2, axis=0, return_inverse=True)

    def rows(self) -> list[MomentRow]:
        events = self.events
        buckets = events.buckets
        count = len(buckets)
        own = np.bincount(buckets.bucket_of, self._weights**2)
        low, high = events.ranges.clip(-1, 1)
        misses = buckets.allowed_misses(high)
        rows = []
        for a, b in combinations_with_replacement(range(count), 2):
            unit = np.zeros((count, count))
            unit[a, b] = 1
            ends = np.array([low[a, b], high[a, b]])
            if a == b:
                ends = own[a] + (1 - own[a]) * ends
            if a == b or np.isfinite(events.ranges[1, a, b]):
                coefficients = self.coefficients(unit, unit.diagonal())
                rows.append(
                    MomentRow(coefficients, ends[0], ends[1], misses[a, b], events.labels(a, b))
                )
        for spread in buckets.spreads:
            standardised = events.standardised(spread.coefficients)
            sums = np.bincount(buckets.bucket_of, standardised)
            if not np.allclose(standardised, sums[buckets.bucket_of] * self._weights, 1e-9, 0):
                self.left_out.append(spread.label)
                continue
            rows.append(self.spread_row(spread, sums**2, 0.0))
        return rows

    def features(self, points: Array) -> Array:
        shares = (points - self.events.probabilities) / self.events.sds
        return self.joined(shares, shares**2)

    def losses(self, points: Array) -> tuple[Array, Array]:
        losses = self.events.least_loss + points @ self._totals
        return losses + _ON_THE_LEVEL * self.events.total_exposure, np.zeros(len(points))

    def of_shares(self, shares: Array) -> Array:
        return shares

    def best(self, prices: Array, payoff: CountPayoff, used: Array) -> tuple[Array, Array, float]:
        events = self.events
        constant, linear, across, within = self.parted(prices)
        curvature = across + 2 * np.diag(within)
        hessian = curvature / np.outer(events.sds, events.sds)
        slopes = linear / events.sds - hessian @ events.probabilities
        candidates = [self._on_level(hessian, slopes, payoff.level)]
        for slope in {payoff.below, payoff.above}:
            candidates.append(self._stationary(hessian, slopes - slope * self._totals))
        points = np.vstack(candidates)
        points = points[((points > -_ON_THE_LEVEL) & (points < 1 + _ON_THE_LEVEL)).all(axis=1)]
        points = points.clip(0, 1)
        shares = (points - events.probabilities) / events.sds
        costs = constant + shares @ linear + (shares @ curvature * shares).sum(axis=1) / 2
        losses, sds = self.losses(points)
        gains = payoff.mean(losses, sds) - costs
        order = np.argsort(-gains)
        passes = losses[order] >= payoff.level
        chosen = np.r_[order[passes][:_POINTS_PER_SIDE], order[~passes][:_POINTS_PER_SIDE]]
        return points[chosen], gains[chosen], float(gains.max())

    def _stationary(self, hessian: Array, slopes: Array, normal: Array | None = None) -> Array:
        """Return the stationary point of a quadratic on each face.

        The last entry of a `normal` is its product with every point of a plane to keep to.
        """
        count = len(slopes)
        scale = np.abs(hessian).max() or 1.0
        free = self._free
        systems = np.tile(np.eye(count + 1), (len(free), 1, 1))
        regular = hessian / scale + _RIDGE * np.eye(count)
        systems[:, :count, :count] = np.where(free[:, :, None], regular, np.eye(count))
        sides = np.where(free[self._free_of], -slopes / scale, self._corners)
        last = 0.0
        if normal is not None:
            can_move = free @ normal[:count] > 0
            systems[:, :count, count] = free * normal[:count]
            systems[can_move, count] = np.r_[normal[:count], 0]
            last = normal[count]
        sides = np.c_[sides, np.full(len(sides), last)]
        solved = np.linalg.solve(systems[self._free_of], sides[:, :, None])[:, :count, 0]
        return np.where(free[self._free_of], solved, self._corners)

    def _on_level(self, hessian: Array, slopes: Array, level: float) -> Array:
        total = self.events.total_exposure or 1.0
        normal = np.r_[self._totals, level - self.events.least_loss] / total
        return self._stationary(hessian, slopes, normal)
