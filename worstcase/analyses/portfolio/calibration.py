"""Solves for the Gaussian correlations with which given links to a factor meet the statements.

Each measure rises or falls with one such correlation, so its range gives an interval. Alternating
projections then look for a valid matrix inside the intervals that gives each total its variance.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.portfolio.buckets import FactorBuckets, VarianceCondition
from worstcase.analyses.portfolio.curves import CORRELATIONS, FactorRule, curve
from worstcase.joint.buckets import BucketLaw, FactorLink

Links = tuple[FactorLink | None, ...]

TOLERANCE = 2e-3
"""A measure or a variance, with its quadrature's error, may miss an end of its range by this share
of that end. So a matrix that rounding has made just invalid still has a baseline."""

_SLACK = 1e-5
"""The computed value of any other law may miss by only this, since a search would use more."""

_LEAST_VARIANCE = 1e-4
"""A variance under this share of that for independent inputs is held only as closely as that."""

_MOST_PROJECTIONS = 200
"""Most end within twenty. Those that do not are at the edge of what is possible."""

_RETREATS = 0.01, 0.1, 0.5
"""The shares of the way from there to a matrix that is safely valid, which are tried in turn."""

_LEAST_SCALE = 0.01
"""Projections work on the correlations of the buckets' means. A mean's variance counts as at least
this share of what independence gives it."""

_OVERSHOOT = 0.5
"""A negative eigenvalue is reflected by this share, which ends the projections in a few steps."""

_ROUNDING = 1e-12
"""A smaller negative eigenvalue or step is rounding. Correlations are of order 1."""

_STALLED = 1e-3
"""The projections end when a round moves the matrix by this share of what it still breaks."""

_LONGEST_STEP = 0.25
"""Newton's step towards a variance is cut to this, since a rare event's curve is very convex."""


class CalibratedFactors(NamedTuple):
    """A factor copula that meets the statements.

    Attributes:
        correlations: Given the factor, within each bucket on the diagonal, and across two.
        values: The statistic of each pair condition.
    """

    buckets: FactorBuckets
    links: Links
    correlations: Array
    values: Array

    def variance(self, condition: VarianceCondition) -> float:
        return condition.independent + float(condition.weights @ self.values[condition.rows])

    def law(self, effects: Array, without: Collection[int] = ()) -> BucketLaw:
        """Return the law of the inputs but those left out, which are numbered in rising order.

        Its first Gaussian innovation carries the sum of the scores times their `effects`.
        """
        members = [[k for k in own if k not in without] for own in self.buckets.members]
        numbers = {k: place for place, k in enumerate(sorted(k for own in members for k in own))}
        # The last input takes the law's pseudo-random innovation, so it is one that matters least.
        members = [sorted(own, key=lambda k: -abs(effects[k])) for own in members]
        kept = [bucket for bucket, own in enumerate(members) if own]
        kept.sort(key=lambda bucket: -abs(effects[members[bucket][-1]]))
        sizes = np.array([len(members[bucket]) for bucket in kept])
        covariance = mean_covariance(self.correlations[np.ix_(kept, kept)], sizes)
        weights = np.array([effects[members[bucket]].sum() for bucket in kept])
        return BucketLaw(
            tuple(tuple(numbers[k] for k in members[bucket]) for bucket in kept),
            _rotated(_root(covariance, sizes), weights),
            tuple(self.links[bucket] for bucket in kept),
        )


class FactorCalibration:
    """The statements' curves under one choice of links."""

    def __init__(self, buckets: FactorBuckets, links: Links) -> None:
        self._buckets = buckets
        self._links = links
        self._sizes = buckets.sizes
        pairs = buckets.pairs
        rule = FactorRule.of(next(filter(None, links), None), [one.statistic for one in pairs])
        curves = [curve(statistic, (links[a], links[b]), rule) for (a, b), statistic, *_ in pairs]
        shape = len(pairs), len(CORRELATIONS)
        self._values = np.array([one.values for one in curves]).reshape(shape)
        self._errors = np.array([one.errors for one in curves]).reshape(shape)
        self._entries = tuple(np.array([one.buckets for one in pairs], int).reshape(-1, 2).T)
        self._low, self._high = self._intervals()

    def nearest(self, wanted: Array, slack: float = _SLACK) -> CalibratedFactors | None:
        """Return a law with correlations near those `wanted`, if one meets the statements."""
        edge = self._projected(wanted)
        if self._is_met(edge, slack):
            return edge
        # The projections approach the edge of the valid matrices from outside, and may be slow.
        safest = np.eye(len(wanted))
        inner = edge if np.array_equal(wanted, safest) else self._projected(safest)
        if not self._is_met(inner, slack):
            return None
        for share in _RETREATS:
            found = self._projected((1 - share) * edge.correlations + share * inner.correlations)
            if self._is_met(found, slack):
                return found
        return inner

    def clipped(self, wanted: Array) -> Array:
        """Return the nearest correlations that suit each pair, even if no law has them all."""
        return wanted.clip(self._low, self._high)

    def _projected(self, correlations: Array) -> CalibratedFactors:
        """Return the valid matrix at which the projections end. It may miss the statements."""
        sizes = self._sizes
        is_fixed = bool((self._low >= self._high).all())
        last = np.full(correlations.shape, np.inf)
        for _ in range(0 if is_fixed else _MOST_PROJECTIONS):
            correlations = self.clipped(correlations)
            before = correlations
            for condition in self._buckets.variances:
                correlations = self._towards_variance(correlations, condition)
            covariance = mean_covariance(correlations, sizes)
            sds = np.sqrt(np.maximum(covariance.diagonal(), _LEAST_SCALE / sizes))
            values, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
            broken = max(-values[0] * sds.min() ** 2, np.abs(correlations - before).max())
            if broken < _ROUNDING or np.abs(correlations - last).max() < _STALLED * broken:
                break
            last = correlations
            vectors *= sds[:, None]
            covariance = (vectors * np.maximum(values, -_OVERSHOOT * values)) @ vectors.T
            correlations = _correlations(covariance, sizes)
        root = _root(mean_covariance(self.clipped(correlations), sizes), sizes)
        correlations = _correlations(root @ root.T, sizes)
        correlations[np.abs(correlations) < _ROUNDING] = 0
        values = self._at(self._values, correlations)
        return CalibratedFactors(self._buckets, self._links, correlations, values)

    def _intervals(self) -> tuple[Array, Array]:
        """Return the least and the largest correlation that each entry may have."""
        buckets = self._buckets
        blocks = np.array([np.nan if block is None else block for block in buckets.blocks])
        high = (blocks[:, None] == blocks).astype(float)
        low = -high
        alone = np.flatnonzero(self._sizes == 1)
        low[alone, alone] = high[alone, alone] = 0
        for condition, values in zip(buckets.pairs, self._values, strict=True):
            a, b = condition.buckets
            sign = 1 if values[-1] >= values[0] else -1
            rising = np.maximum.accumulate(sign * values)
            least, most = sorted((sign * condition.low, sign * condition.high))
            if least > rising[0]:
                found = np.interp(least, rising, CORRELATIONS)
                low[a, b] = low[b, a] = min(max(low[a, b], found), high[a, b])
            if most < rising[-1]:
                found = np.interp(most, rising, CORRELATIONS)
                high[a, b] = high[b, a] = max(min(high[a, b], found), low[a, b])
        return low, high

    def _at(self, table: Array, correlations: Array, slopes: bool = False) -> Array:
        """Return each pair condition's row of `table` at its correlation, or the slope there."""
        r = correlations[self._entries]
        cell = np.searchsorted(CORRELATIONS[1:-1], r)
        start, end = (table[np.arange(len(r)), cell + step] for step in (0, 1))
        slope = (end - start) / (CORRELATIONS[cell + 1] - CORRELATIONS[cell])
        return slope if slopes else start + slope * (r - CORRELATIONS[cell])

    def _towards_variance(self, correlations: Array, condition: VarianceCondition) -> Array:
        """Take Newton's step towards a total's variance, in the entries that have room to move."""
        rows = condition.rows
        variance = condition.weights @ self._at(self._values, correlations)[rows]
        variance += condition.independent
        miss = np.clip(variance, condition.form.low**2, condition.form.high**2) - variance
        gradient = np.zeros(correlations.shape)
        slopes = self._at(self._values, correlations, slopes=True)
        gradient[self._entries[0][rows], self._entries[1][rows]] = condition.weights * slopes[rows]
        has_room = np.where(
            miss * gradient > 0, correlations < self._high, correlations > self._low
        )
        direction = np.sign(gradient) * has_room
        if not (miss and direction.any()):
            return correlations
        length = np.clip(miss / np.vdot(direction, gradient), -_LONGEST_STEP, _LONGEST_STEP)
        step = length * (direction + np.triu(direction, 1).T)
        return self.clipped(correlations + step)

    def _is_met(self, found: CalibratedFactors, slack: float) -> bool:
        buckets = self._buckets
        errors = self._at(self._errors, found.correlations)
        # Among m inputs, a correlation of 1 / m doubles the variance of their sum.
        notable = 1 / self._sizes.sum()
        for condition, value, error in zip(buckets.pairs, found.values, errors, strict=True):
            ends = max(value - error, -1), min(value + error, 1)
            stated = condition.low, condition.high
            if _miss([value], stated, notable) > slack or _miss(ends, stated, notable) > TOLERANCE:
                return False
        for total in buckets.variances:
            variance = found.variance(total)
            error = np.abs(total.weights) @ errors[total.rows]
            ends = max(variance - error, 0), variance + error
            least = _LEAST_VARIANCE * total.independent
            stated = total.form.low**2, total.form.high**2
            if _miss([variance], stated, least) > slack or _miss(ends, stated, least) > TOLERANCE:
                return False
        is_apart = (self._low == 0) & (self._high == 0)
        return bool((np.abs(found.correlations[is_apart]) <= slack * notable).all())


def mean_covariance(correlations: Array, sizes: Array) -> Array:
    """Return the covariance matrix of the buckets' mean scores."""
    return correlations + np.diag((1 - correlations.diagonal()) / sizes)


def _correlations(covariance: Array, sizes: Array) -> Array:
    """Return the inverse of `mean_covariance`. A bucket of one input gets 0 within."""
    correlations = covariance.copy()
    within = (sizes * covariance.diagonal() - 1) / np.maximum(sizes - 1, 1)
    np.fill_diagonal(correlations, np.where(sizes > 1, within, 0))
    return correlations


def _root(covariance: Array, sizes: Array) -> Array:
    """Return a square root of a valid covariance matrix of means that is near this one."""
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0))
    lengths = np.linalg.norm(root, axis=1)
    return root / np.where(sizes == 1, lengths, np.maximum(lengths, 1))[:, None]


def _rotated(root: Array, weights: Array) -> Array:
    """Return the same law's root whose first column is the covariance with a weighted sum.

    The other columns change smoothly with the matrix, so like laws get like draws.
    """
    left, _, right = np.linalg.svd(root)
    symmetric = root @ (left @ right).T
    direction = weights @ symmetric
    if not direction.any():
        return symmetric
    mirror = direction / np.linalg.norm(direction) - np.eye(len(root))[0]
    if mirror @ mirror < _ROUNDING:
        return symmetric
    return symmetric - np.outer(symmetric @ mirror, 2 * mirror / (mirror @ mirror))


def _miss(values: Sequence[float], stated: tuple[float, float], least_scale: float) -> float:
    """Return how far the values pass an end of the range, as a share of that end."""
    nearest = [min(max(value, stated[0]), stated[1]) for value in values]
    pairs = zip(values, nearest, strict=True)
    return max(abs(value - end) / max(abs(end), least_scale) for value, end in pairs)
