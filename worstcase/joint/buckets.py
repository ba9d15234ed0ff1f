"""A factor copula for buckets of alike inputs. Nothing in it grows with the number of pairs.

It is a vine with a latent root, the common factor. Each input is linked to the factor by its
bucket's copula. Given the factor, the inputs have a Gaussian copula with one correlation within
each bucket, and one across each two. With no links it is that Gaussian copula.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, PairCopula, parse_family
from vines.scales import from_tails
from worstcase.core.errors import require, vine_errors
from worstcase.joint.base import JointLaw, Priority

COMMON_CAUSE = "common cause"

_CACHED_VALUES = 2**15
"""A link's kernel takes about this many scores at once, so that they stay in the cache."""

_ROUNDING = 1e-9
"""The variance of a bucket's mean may pass 1 by this."""


class CommonCause(NamedTuple):
    """A pair copula that is even on each of four cells, which are cut at the rank 1 - `share`.

    The cause occurs if the factor is in its top `share`. With the probability `strength`, an input
    is then in its own top share, and otherwise it is not. If not so bound, it is drawn freely.
    """

    share: float
    strength: float
    """It is at least 0, and under 1."""

    @property
    def tau(self) -> float:
        return 2 * self.strength * self.share * (1 - self.share)

    def conditional_quantile(self, given: Array, level: Array, side: int) -> Array:
        return _reweighted(level, self._masses(given), (1 - self.share, self.share))

    def conditional_cdf(self, given: Array, value: Array, side: int) -> Array:
        return _reweighted(value, (1 - self.share, self.share), self._masses(given))

    def _masses(self, factor: Array) -> tuple[Array, Array]:
        """Return the conditional probabilities below and above the cut."""
        occurs = factor > -ndtri(self.share)
        free = 1 - self.strength
        below = free * (1 - self.share) + self.strength * ~occurs
        return below, free * self.share + self.strength * occurs


class FactorLink(NamedTuple):
    """The copula of the factor with an input or, for a `sign` of -1, with its negative."""

    copula: PairCopula | CommonCause
    sign: int

    @property
    def family(self) -> str:
        return COMMON_CAUSE if isinstance(self.copula, CommonCause) else str(self.copula.family)

    def scores(self, factor: Array, level: Array) -> Array:
        """Return the input's scores, given the factor's and those of its conditional ranks."""
        if self.sign > 0:
            return self.copula.conditional_quantile(factor, level, 0)
        return -self.copula.conditional_quantile(factor, -level, 0)

    def levels(self, factor: Array, scores: Array) -> Array:
        """Return the inverse of `scores`."""
        return self.sign * self.copula.conditional_cdf(factor, self.sign * scores, 0)


@dataclass
class _BucketRecord:
    members: list[int]
    loadings: list[float]
    sign: int = 1
    copula: tuple[str, int, float] | None = None
    """Family, rotation and tau."""
    common_cause: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class BucketLaw(JointLaw):
    """The law for a partition of the inputs into `buckets`, each with a link or with None.

    The innovations drive, in order: the factor if there is a link, the buckets' means, and the
    deviations from those. So the first two carry most of a sum, and are the ones to tilt.

    Attributes:
        loadings: A square root of the covariance matrix of the buckets' mean conditional scores.
            A row's length is at most 1, and just 1 for a bucket of one input.
    """

    buckets: tuple[tuple[int, ...], ...]
    loadings: Array
    links: tuple[FactorLink | None, ...]

    key = "buckets"
    record_type = list[_BucketRecord]

    @property
    def dimension(self) -> int:
        return sum(map(len, self.buckets))

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        factor = innovations[0]
        noise = innovations
        if any(self.links):
            noise = np.vstack([innovations[1:], _further_innovation(innovations)])
        count = len(self.buckets)
        means = self.loadings @ noise[:count]
        variances = (self.loadings**2).sum(axis=1)
        scores = np.empty(innovations.shape)
        step = max(_CACHED_VALUES // max(len(factor), 1), 1)
        used = count
        for members, link, mean, variance in zip(
            self.buckets, self.links, means, variances, strict=True
        ):
            levels = _deviations(noise[used : used + len(members) - 1], max(1 - variance, 0))
            levels += mean
            used += len(members) - 1
            for start in range(0, len(members), step):
                part = levels[start : start + step]
                scores[list(members[start : start + step])] = (
                    link.scores(factor, part) if link else part
                )
        return scores

    def record(self) -> list[_BucketRecord]:
        records = []
        for members, row, link in zip(self.buckets, self.loadings, self.links, strict=True):
            record = _BucketRecord(list(members), row.tolist(), link.sign if link else 1)
            if link and isinstance(link.copula, CommonCause):
                record.common_cause = link.copula.share, link.copula.strength
            elif link and isinstance(link.copula, PairCopula):
                record.copula = link.family, link.copula.rotation, link.copula.tau
            records.append(record)
        return records

    @classmethod
    def from_record(cls, record: list[_BucketRecord], dimension: int) -> JointLaw:
        named = sorted(k for entry in record for k in entry.members)
        is_partition = named == list(range(dimension)) and all(one.members for one in record)
        require(is_partition, "its buckets overlap, or miss an input")
        require(all(len(one.loadings) == len(record) for one in record), "its loadings are cut")
        for entry in record:
            variance = math.fsum(loading * loading for loading in entry.loadings)
            least = 1 - _ROUNDING if len(entry.members) == 1 else 0
            require(least <= variance <= 1 + _ROUNDING, "a bucket's loadings are out of range")
        buckets = tuple(tuple(entry.members) for entry in record)
        loadings = np.array([entry.loadings for entry in record])
        return cls(buckets, loadings, tuple(map(_read_link, record)))

    def __str__(self) -> str:
        link = next(filter(None, self.links), None)
        if link is None:
            return "a Gaussian copula by bucket"
        if isinstance(link.copula, CommonCause):
            return f"a factor copula with a common cause of probability {link.copula.share:.3g}"
        return f"a factor copula with {link.family} links"


def _read_link(entry: _BucketRecord) -> FactorLink | None:
    require(entry.sign in (1, -1), "a bucket's sign is neither 1 nor -1")
    if entry.common_cause:
        share, strength = entry.common_cause
        require(0 < share < 1 and 0 <= strength < 1, "a common cause is out of range")
        return FactorLink(CommonCause(share, strength), entry.sign)
    if not entry.copula:
        return None
    family, rotation, tau = entry.copula
    with vine_errors():
        copula = PairCopula.from_tau(parse_family(family), tau, rotation)
    return FactorLink(copula, entry.sign) if copula else None


def _deviations(noise: Array, variance: float) -> Array:
    """Turn m - 1 rows of independent scores into m exchangeable rows that add up to 0.

    The map is a Householder reflection, so it takes one pass.
    """
    m = len(noise) + 1
    deviations = np.zeros((m, noise.shape[1]))
    if m > 1:
        total = noise.sum(axis=0)
        deviations[0] = total / math.sqrt(m)
        np.subtract(noise, total / (m - math.sqrt(m)), out=deviations[1:])
        deviations *= math.sqrt(variance * m / (m - 1))
    return deviations


def _reweighted(
    z: Array, old: tuple[Array | float, Array | float], new: tuple[Array | float, Array | float]
) -> Array:
    """Return the scores with the ranks stretched, so that two cells' masses become the `new`."""
    tail = ndtr(-np.abs(z))
    is_high = z > 0
    below = np.where(is_high, 1 - tail, tail) * (new[0] / old[0])
    above = np.where(is_high, tail, 1 - tail) * (new[1] / old[1])
    is_above = above < new[1]
    return from_tails(np.where(is_above, 1 - above, below), np.where(is_above, above, 1 - below))


def _further_innovation(innovations: Array) -> Array:
    """Return a pseudo-random normal score for each column, from the bits of its first two.

    A law gets an innovation for each input, and the factor needs one more. The bits are mixed as
    in Steele, Lea and Flood's SplitMix generator.
    """
    state = np.zeros(innovations.shape[1], np.uint64)
    for row in innovations[:2]:
        state += np.ascontiguousarray(row, float).view(np.uint64) + 0x9E3779B97F4A7C15
        state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
        state = (state ^ (state >> 27)) * 0x94D049BB133111EB
        state ^= state >> 31
    return ndtri(((state >> 12) + 0.5) * 2.0**-52)
