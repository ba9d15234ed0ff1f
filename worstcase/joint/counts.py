"""A law of two-valued inputs, given by how many in each bucket take their harmful value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw
from worstcase.joint.cells import INFINITE_SCORE
from worstcase.joint.components import (
    MARGIN_ERROR,
    ComponentMixture,
    Shuffler,
    check_saved_members,
    saved_weights,
)

VACANT = -1
"""It fills the last stratum of a bucket, and is drawn as a member is."""

_CLEAR_OF_THE_CUT = 1e-8
"""No score is nearer to its cut than this, since a margin's jump is known only to rounding."""


class CountedBucket(NamedTuple):
    """Inputs that each have an event: that `sign` times the score is above `cut`."""

    strata: Array
    """The members' places, in rows of equal length."""
    cut: float
    sign: int


@dataclass
class _CountedBucketRecord:
    strata: list[list[int]]
    cut: float
    sign: int
    counts: list[int]
    clustered: list[bool]


@dataclass
class _CountsRecord:
    weights: list[float]
    buckets: list[_CountedBucketRecord]


@dataclass(frozen=True, eq=False)
class CountLaw(ComponentMixture):
    """A mixture in which component j gives the event to `counts[j, b]` members of bucket b.

    They are spread over its strata as evenly as can be, or fill whole strata where
    `clustered[j, b]`. The strata, and the members in each, are taken in random order.
    """

    buckets: tuple[CountedBucket, ...]
    counts: Array
    clustered: Array

    key = "counts"
    record_type = _CountsRecord

    def within(self, components: Array, innovations: Array) -> Array:
        scores = innovations.copy()
        shuffler = Shuffler(innovations)
        for b, (strata, cut, sign) in enumerate(self.buckets):
            spread, clustered = turns(shuffler, *strata.shape)
            turn = np.where(self.clustered[components, b, None], clustered, spread)
            is_member = strata.ravel() != VACANT
            has_event = (turn < self.counts[components, b, None]).T[is_member]
            members = strata.ravel()[is_member]
            side = np.where(has_event, -1.0, 1.0)
            masses = np.where(has_event, ndtr(-cut), ndtr(cut))
            inward = ndtri(masses * ndtr(innovations[members]))
            inward = inward.clip(-INFINITE_SCORE, side * cut - _CLEAR_OF_THE_CUT)
            scores[members] = sign * side * inward
        return scores

    def record(self) -> _CountsRecord:
        buckets = [
            _CountedBucketRecord(strata.tolist(), cut, sign, counts.tolist(), clustered.tolist())
            for (strata, cut, sign), counts, clustered in zip(
                self.buckets, self.counts.T, self.clustered.T, strict=True
            )
        ]
        return _CountsRecord(self.weights.tolist(), buckets)

    @classmethod
    def from_record(cls, record: _CountsRecord, dimension: int) -> JointLaw:
        weights = saved_weights(record.weights)
        places = [k for one in record.buckets for stratum in one.strata for k in stratum]
        check_saved_members([k for k in places if k != VACANT], dimension)
        buckets = tuple(_saved_bucket(one, weights) for one in record.buckets)
        counts = np.array([one.counts for one in record.buckets]).T
        clustered = np.array([one.clustered for one in record.buckets]).T
        return cls(dimension, weights, buckets, counts, clustered)

    def __str__(self) -> str:
        return f"a mixture of {len(self.weights):,} counts of events, shared at random in buckets"


def turns(shuffler: Shuffler, strata: int, size: int) -> tuple[Array, Array]:
    """Return the (n, members) turns in which members get the event: spread, and then clustered."""
    inside = shuffler.ranks(strata, size)
    among = shuffler.ranks(1, strata).swapaxes(1, 2)
    shape = -1, strata * size
    return (inside * strata + among).reshape(shape), (among * size + inside).reshape(shape)


def _saved_bucket(record: _CountedBucketRecord, weights: Array) -> CountedBucket:
    sizes = set(map(len, record.strata))
    is_whole = len(record.counts) == len(record.clustered) == len(weights)
    require(is_whole and len(sizes) == 1 and 0 not in sizes, "its counts are cut")
    strata = np.array(record.strata)
    are_counts = abs(record.sign) == 1 and all(0 <= k <= strata.size for k in record.counts)
    require(are_counts, "its counts are no law")
    probability = ndtr(-record.cut)
    error = abs(weights @ record.counts / strata.size - probability)
    require(error <= MARGIN_ERROR * probability**0.5, "its counts are no law")
    return CountedBucket(strata, record.cut, record.sign)
