"""For one family of links to the factor, the strongest that the statements leave room for."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vines import END, Array, FamilyPath
from vines.measures import Correlation
from vines.variates import NO_TIES
from worstcase.analyses.portfolio.buckets import FactorBuckets
from worstcase.analyses.portfolio.calibration import FactorCalibration, mean_covariance
from worstcase.analyses.portfolio.curves import CORRELATIONS, FactorRule, curve
from worstcase.analyses.portfolio.effects import Effects
from worstcase.joint.buckets import CommonCause, FactorLink

_POSITIONS = np.r_[np.geomspace(1e-5, 0.1, 7), 0.25, 0.5, 0.75, 1]
"""The shares of a family's reach at which a link's strength is tabulated."""

_MULTIPLES = 8.0, 1.0, 0.9, 0.7, 0.4, 1 / 8, 1 / 64
"""The multiples of a start that are tried in turn. Links may carry more than all the dependence, if
negative correlations given the factor make up for it. Weaker ones would change nothing."""

_PRECISION = 1.01
"""The largest multiple is then bisected to this ratio."""


class CommonCausePath(NamedTuple):
    """The common causes of one probability, by their strength."""

    share: float

    @property
    def end(self) -> float:
        return 1 - (1 - END) ** 2

    def at(self, strength: float) -> CommonCause:
        return CommonCause(self.share, strength)


LinkPath = FamilyPath | CommonCausePath


class Leanings:
    """The correlations between buckets that spread the output most, and those that spread it least.

    Attributes:
        signs: The direction in which each bucket takes the output towards its tail.
        weights: Each bucket's signed effect.
    """

    def __init__(self, buckets: FactorBuckets, effects: Effects) -> None:
        self.signs = np.array([effects.signs[members[0]] for members in buckets.members])
        sizes = np.array([effects.sizes[list(members)].sum() for members in buckets.members])
        self.weights = self.signs * (sizes if sizes.any() else buckets.sizes)
        self.together = np.outer(self.signs, self.signs).astype(float)
        # Independent scores, given that their weighted sum is 0
        covariances = self.weights / buckets.sizes
        self.apart = -np.outer(covariances, covariances) / (covariances @ self.weights)
        left = np.sqrt(np.maximum(1 + self.apart.diagonal(), np.finfo(float).eps))
        self.apart = (self.apart / np.outer(left, left)).clip(-1, 1)


class LinkFamily:
    """The factor copulas whose links lie on one path.

    A link's *dependence* is the correlation that it alone gives two inputs of its bucket. Only the
    independent block of most weight is linked, since blocks cannot share a factor.

    Args:
        path: The links' family.
        buckets: The buckets, with the conditions on them.
        correlations: Those of a Gaussian copula that suits each pair.
        weights: The buckets' weights in the sum that the factor should drive.

    Attributes:
        starts: Dependences to scale: those that this sum carries under the Gaussian copula, and
            then, if they differ, all that it has within each bucket.
    """

    def __init__(
        self, path: LinkPath, buckets: FactorBuckets, correlations: Array, weights: Array
    ) -> None:
        self.path = path
        self._buckets = buckets
        self._statistics = _own_correlations(buckets)
        is_linked = _in_leading_block(buckets, weights)
        covariances = mean_covariance(correlations, buckets.sizes) @ (weights * is_linked)
        self._signs = np.where(covariances < 0, -1, 1).tolist()
        variance = covariances @ weights
        carried = np.minimum(covariances**2 / variance, 1) if variance > 0 else 0 * covariances
        within = np.where(correlations.diagonal() > 0, correlations.diagonal(), carried)
        self.starts = [self._under_gaussian(carried * is_linked)]
        if not np.allclose(within * is_linked, carried * is_linked, _PRECISION - 1, 0):
            self.starts.append(self._under_gaussian(within * is_linked))
        self._tables = [self._table(bucket) for bucket in range(len(buckets))]

    def calibration(self, dependences: Array) -> FactorCalibration:
        positions = (
            math.exp(np.interp(math.log(own), table, np.log(_POSITIONS))) if own > 0 else None
            for own, table in zip(dependences, self._tables, strict=True)
        )
        links = (None if at is None else self._link(k, at) for k, at in enumerate(positions))
        return FactorCalibration(self._buckets, tuple(links))

    def strongest(self, dependences: Array, moved: Array | bool = True) -> Array | None:
        """Scale the `moved` dependences up or down, to the most that meets the statements."""

        def scaled(multiple: float) -> Array:
            return np.where(moved, np.minimum(multiple * dependences, 1), dependences)

        def is_met(multiple: float) -> bool:
            return self.calibration(scaled(multiple)).nearest(np.eye(len(dependences))) is not None

        multiple = _largest(is_met) if (dependences > 0).any() else None
        return None if multiple is None else scaled(multiple)

    def _under_gaussian(self, correlations: Array) -> Array:
        """Return each bucket's dependence, were its scores to have these correlations."""
        rule = FactorRule.of(None, list(self._statistics))
        curves = (curve(one, (None, None), rule).values for one in self._statistics)
        found = [
            np.interp(r, CORRELATIONS, own) for r, own in zip(correlations, curves, strict=True)
        ]
        return np.where(correlations > 0, found, 0)

    def _link(self, bucket: int, position: float) -> FactorLink | None:
        copula = self.path.at(float(position) * self.path.end)
        return FactorLink(copula, self._signs[bucket]) if copula else None

    def _table(self, bucket: int) -> Array:
        """Return the logarithm of the bucket's dependence at each of the `_POSITIONS`."""
        statistic = self._statistics[bucket]
        links = [self._link(bucket, position) for position in _POSITIONS]
        rule = FactorRule.of(links[-1], list(self._statistics))
        at_zero = len(CORRELATIONS) // 2
        values = [curve(statistic, (link, link), rule).values[at_zero] for link in links]
        return np.log(np.maximum.accumulate(np.maximum(values, np.finfo(float).tiny)))


def _own_correlations(buckets: FactorBuckets) -> list[Correlation]:
    """Return, for two inputs of each bucket, a correlation that is stated of it or Spearman's."""
    variates = [NO_TIES.ranks] * len(buckets)
    for condition in buckets.pairs:
        if isinstance(condition.statistic, Correlation):
            for bucket, variate in zip(condition.buckets, condition.statistic, strict=True):
                variates[bucket] = variate
    return [Correlation(variate, variate) for variate in variates]


def _in_leading_block(buckets: FactorBuckets, weights: Array) -> Array:
    blocks = np.array([-1 if block is None else block for block in buckets.blocks])
    effects = np.bincount(blocks + 1, np.abs(weights), minlength=2)[1:]
    return np.asarray(blocks == effects.argmax())


def _largest(is_met: Callable[[float], bool]) -> float | None:
    """Return about the largest multiple that is met, if any is."""
    high = _MULTIPLES[0]
    for low in _MULTIPLES:
        if is_met(low):
            while high > _PRECISION * low:
                middle = math.sqrt(low * high)
                low, high = (middle, high) if is_met(middle) else (low, middle)
            return low
        high = low
    return None
