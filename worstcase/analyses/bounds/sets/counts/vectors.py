"""The laws that are exchangeable inside each bucket: mixtures of vectors of counts of events."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from vines import Array
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.programme import Optimum
from worstcase.analyses.bounds.sets.counts.strata import Strata
from worstcase.analyses.bounds.sets.counts.support import CountPayoff, MomentRow, Support
from worstcase.joint.counts import CountedBucket, CountLaw

_MOST_LISTED = 2**17
"""Up to this many vectors, all are priced in every round, and the programme is exact."""

_LISTED_PARTS = 16
"""They are cut into this many parts by their loss, and a round offers the best of each."""

_CLIMBERS = 96
_MOVES = 64
_CLIMBS = 14
"""Otherwise this many vectors each take the best of so many random moves, so many times."""

_SAMPLED_VALUES = 2**22
"""A law's losses are sampled in about this many draws of an input, and 256 to 4,096 rows."""


class CountVectors(Support):
    """A point has one of each bucket's choices, which are numbered through all the buckets."""

    def __init__(self, events: Events, rng: np.random.Generator) -> None:
        super().__init__(events)
        self._rng = rng
        self._strata = [Strata.best(own, events.exposures) for own in events.buckets.members]
        lengths = [len(one.counts) for one in self._strata]
        self._first = np.r_[0, np.cumsum(lengths)[:-1]]
        self._sizes = np.array([one.size for one in self._strata])
        self._bucket_of = np.arange(len(lengths)).repeat(lengths)
        self._counts, same, different, self._losses, self._variances = (
            np.concatenate([getattr(one, name) for one in self._strata])
            for name in ("counts", "same", "different", "losses", "variances")
        )
        p = events.probabilities[self._bucket_of]
        sds = events.sds[self._bucket_of]
        shares = self._counts / self._sizes[self._bucket_of]
        self._shares = (shares - p) / sds
        self._within = (np.array([same, different]) - 2 * p * shares + p * p) / sds**2
        self.is_listed = math.prod(lengths) <= _MOST_LISTED
        self._lengths = lengths

    @property
    def is_exact(self) -> bool:
        """Whether the programme's bound holds for every law, as some worst law is among these."""
        return self.is_listed and self.events.are_exchangeable

    @cached_property
    def _listed(self) -> tuple[Array, Array, Array, Array]:
        """All the points by rising loss, their shares, and the mean and the sd of their losses."""
        points = np.indices(self._lengths).reshape(len(self._lengths), -1).T + self._first
        points = points[np.argsort(self.losses(points)[0], kind="stable")]
        return points, self._shares[points], *self.losses(points)

    @property
    def levels(self) -> Array:
        """The distinct losses of all the points, rising."""
        losses = self._listed[2]
        return losses[np.diff(losses, append=np.inf) > self.events.rounding]

    def rows(self) -> list[MomentRow]:
        events = self.events
        buckets = events.buckets
        count = len(buckets)
        low, high = events.ranges
        misses = buckets.allowed_misses(high)
        rows = []
        for a, b in np.argwhere(np.triu(np.isfinite(high) & buckets.has_pairs)).tolist():
            unit = np.zeros((count, count))
            unit[a, b] = 1
            kinds = 2 if a == b and len(self._strata[a].places) > 1 else 1
            for kind in range(kinds):
                within = np.zeros((2, count))
                within[kind] = unit.diagonal()
                coefficients = self.coefficients(unit, within.ravel())
                ends = low[a, b], high[a, b]
                rows.append(MomentRow(coefficients, *ends, misses[a, b], events.labels(a, b)))
        for spread in buckets.spreads:
            standardised = events.standardised(spread.coefficients)
            arranged = [one.arranged(standardised) for one in self._strata]
            own = np.array([(one**2).sum() for one in arranged])
            by_stratum = np.array([(one.sum(axis=1) ** 2).sum() for one in arranged])
            whole = np.array([one.sum() ** 2 for one in arranged])
            rows.append(
                self.spread_row(spread, np.r_[by_stratum - own, whole - by_stratum], own.sum())
            )
        return rows

    def features(self, points: Array) -> Array:
        return self.joined(self._shares[points], np.hstack(self._within[:, points]))

    def losses(self, points: Array) -> tuple[Array, Array]:
        losses = self.events.least_loss + self._losses[points].sum(axis=1)
        return losses, np.sqrt(self._variances[points].sum(axis=1))

    def of_shares(self, shares: Array) -> Array:
        return np.asarray(self._first + (shares * self._sizes).round().astype(int))

    def best(self, prices: Array, payoff: CountPayoff, used: Array) -> tuple[Array, Array, float]:
        constant, linear, across, within = self.parted(prices)
        own = linear[self._bucket_of] * self._shares
        own += (within.reshape(2, -1)[:, self._bucket_of] * self._within).sum(axis=0)
        if self.is_listed:
            points, shares, losses, sds = self._listed
        else:
            points = self._climbed(self._climbers(used), own, across, payoff)
            shares = self._shares[points]
            losses, sds = self.losses(points)
        costs = constant + own[points].sum(axis=1) + (shares @ across * shares).sum(axis=1) / 2
        gains = payoff.mean(losses, sds) - costs
        if not self.is_listed:
            return points, gains, math.inf
        # Most points lie far above the mean, so the parts are narrower among the low losses.
        ends = np.geomspace(1, len(points), _LISTED_PARTS).round().astype(int)
        ends = np.unique(np.r_[0, ends, np.searchsorted(losses, payoff.level)])
        chosen = [start + gains[start:end].argmax() for start, end in pairwise(ends)]
        return points[chosen], gains[chosen], float(gains.max())

    def _climbers(self, used: Array) -> Array:
        """Return points to start from: those that the law uses, and some at random."""
        rng = self._rng
        points = used[rng.integers(len(used), size=_CLIMBERS)]
        fresh = _CLIMBERS // 4
        shares = rng.random((fresh, len(self._sizes))) ** rng.uniform(0.5, 6, (fresh, 1))
        points[:fresh] = self.of_shares(shares)
        return np.asarray(points)

    def _climbed(self, points: Array, own: Array, across: Array, payoff: CountPayoff) -> Array:
        """Improve each point by moves of one count, often with another that keeps the loss."""
        rng = self._rng
        count = len(self._sizes)
        climbers = np.arange(len(points))
        rows = climbers[:, None]
        exposures = self._losses[self._first + 1].clip(self.events.rounding or 1e-300)
        for _ in range(_CLIMBS):
            draws = rng.random((4, _MOVES))
            a = rng.integers(count, size=_MOVES)
            b = (a + rng.integers(1, max(count, 2), size=_MOVES)) % count
            steps = (np.sign(draws[0] - 0.5) * (2 * self._sizes[a]) ** draws[1]).astype(int)
            steps[0] = 0
            old_a = points[:, a]
            old_b = points[:, b]
            new_a = self._moved(old_a, steps, (draws[2] < 0.2) & (steps != 0))
            made_up = (self._losses[old_a] - self._losses[new_a]) / exposures[b]
            made_up = np.ceil(made_up.clip(-self._sizes[b], self._sizes[b]) - 1e-9).astype(int)
            new_b = self._moved(old_b, made_up * ((draws[3] < 0.5) & (a != b)), False)
            slopes = self._shares[points] @ across
            rise_a = self._shares[new_a] - self._shares[old_a]
            rise_b = self._shares[new_b] - self._shares[old_b]
            costs = slopes[rows, a] * rise_a + (slopes[rows, b] + across[a, b] * rise_a) * rise_b
            own_change, losses, variances = (
                table[new_a] - table[old_a] + table[new_b] - table[old_b]
                for table in (own, self._losses, self._variances)
            )
            before, sds = self.losses(points)
            sds = np.sqrt((sds[:, None] ** 2 + variances).clip(0))
            best = (payoff.mean(before[:, None] + losses, sds) - costs - own_change).argmax(axis=1)
            points[climbers, b[best]] = new_b[climbers, best]
            points[climbers, a[best]] = new_a[climbers, best]
        return points

    def _moved(self, choices: Array, steps: Array, switches: Array | bool) -> Array:
        """Return the choices with their counts moved. Some switch between spread and clustered."""
        buckets = self._bucket_of[choices]
        first = self._first[buckets]
        sizes = self._sizes[buckets]
        can_cluster = np.array(self._lengths)[buckets] > sizes + 1
        is_clustered = (choices - first > sizes) ^ (switches & can_cluster)
        return np.asarray(
            first + is_clustered * (sizes + 1) + (self._counts[choices] + steps).clip(0, sizes)
        )

    def law(self, found: Optimum) -> tuple[CountLaw, Array]:
        """Return the law, with its highest losses first, and the point of each component."""
        points, component = np.unique(found.points, axis=0, return_inverse=True)
        weights = np.bincount(component.ravel(), found.weights)
        order = np.argsort(-self.losses(points)[0], kind="stable")
        points = points[order]
        events = self.events
        buckets = tuple(
            CountedBucket(one.places, cut, sign)
            for one, cut, sign in zip(
                self._strata, events.cuts.tolist(), events.buckets.signs.tolist(), strict=True
            )
        )
        clustered = points - self._first > self._sizes
        law = CountLaw(
            len(events.exposures), weights[order], buckets, self._counts[points], clustered
        )
        return law, points

    def sampled_losses(self, points: Array) -> Array:
        """Return equally likely losses for each point: just one, if the exposures are even."""
        n = 8 * int(np.clip(_SAMPLED_VALUES / len(self.events.exposures), 256, 4096) // 8)
        losses = np.full((len(points), 1), self.events.least_loss)
        for one, choices in zip(self._strata, (points - self._first).T, strict=True):
            losses = losses + one.sampled_losses(choices, n, self._rng)
        return losses
