"""A common-cause law: a regime is drawn first, and gives each bucket of inputs a law of its own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw
from worstcase.joint.cells import INFINITE_SCORE, mass_between
from worstcase.joint.components import (
    MARGIN_ERROR,
    ComponentMixture,
    Shuffler,
    check_saved_members,
    saved_weights,
)

_LEAST_PROBABILITY = 1e-300
"""Probabilities are kept above this, so that their scores are finite."""

_INSIDE_A_CELL = 1e-15
"""A draw is kept this share of a cell from its ends, which may be infinite scores."""


class RegimeBucket(NamedTuple):
    """Inputs that are exchangeable in every regime.

    Attributes:
        members: Their places.
        edges: The scores that cut their range into pieces.
        masses: For each regime, the probability of each piece given that regime.
        table: For the rearranged regime, equally likely rows of cells. Each column holds each cell
            once, and the members are dealt to the columns in random order.
    """

    members: Array
    edges: Array
    masses: Array
    table: Array

    def scores(self, regime: int, below: Array, above: Array) -> Array:
        """Return the scores that have these probabilities below and above them in the regime."""
        masses = self.masses[regime]
        pieces = np.flatnonzero(masses > 0)
        masses = masses[pieces]
        starts = self.edges[pieces]
        ends = self.edges[pieces + 1]
        before = np.r_[0, np.cumsum(masses)[:-1]]
        after = np.r_[np.cumsum(masses[::-1])[-2::-1], 0]
        stretches = mass_between(starts, ends) / masses
        # Each tail is measured from its own end, where no digit is lost.
        piece = np.where(
            below < above,
            np.searchsorted(before[1:], below),
            np.searchsorted(-after[:-1], -above),
        )
        stretch = stretches[piece]
        lower = ndtr(starts)[piece] + (below - before[piece]) * stretch
        upper = ndtr(-ends)[piece] + (above - after[piece]) * stretch
        tail = ndtri(np.minimum(lower, upper).clip(_LEAST_PROBABILITY, 0.5))
        return np.where(lower < upper, tail, -tail)


@dataclass
class _RegimeBucketRecord:
    members: list[int]
    edges: list[float]
    masses: list[list[float]]
    columns: list[list[int]]


@dataclass
class _RegimesRecord:
    weights: list[float]
    rearranged: int | None
    buckets: list[_RegimeBucketRecord]
    correlations: list[list[float]]


@dataclass(frozen=True, eq=False)
class RegimeLaw(ComponentMixture):
    """A mixture of regimes. In one the inputs follow a table, and in the rest a Gaussian copula.

    Attributes:
        rearranged: The regime that follows the buckets' tables, if any does.
        correlations: Those of the Gaussian copula, between two members of any two buckets.
    """

    buckets: tuple[RegimeBucket, ...]
    rearranged: int | None
    correlations: Array

    key = "regimes"
    record_type = _RegimesRecord

    def within(self, components: Array, innovations: Array) -> Array:
        scores = innovations.copy()
        for regime in np.unique(components).tolist():
            rows = np.flatnonzero(components == regime)
            draw = self._from_tables if regime == self.rearranged else self._from_gaussian
            scores[:, rows] = draw(regime, innovations.take(rows, axis=1))
        return scores

    def steepest(self, component: int, slopes: Array) -> Array | None:
        if component == self.rearranged:
            return None
        direction = self._correlated(slopes[:, None])[:, 0]
        length = np.linalg.norm(direction)
        return direction / length if length else None

    def _from_tables(self, regime: int, innovations: Array) -> Array:
        count = len(self.buckets[0].table)
        place = count * ndtr(innovations[0])
        rows = np.minimum(place.astype(int), count - 1)
        shuffler = Shuffler(innovations)
        positions = ndtr(innovations)
        positions[0] = place - rows
        positions = positions.clip(_INSIDE_A_CELL, 1 - _INSIDE_A_CELL)
        scores = innovations.copy()
        for bucket in self.buckets:
            columns = shuffler.ranks(1, len(bucket.members))[:, 0].T % bucket.table.shape[1]
            cells = bucket.table[rows, columns]
            inside = positions[bucket.members]
            below = (cells + inside) / count
            above = (count - cells - inside) / count
            scores[bucket.members] = bucket.scores(regime, below, above)
        return scores

    def _from_gaussian(self, regime: int, innovations: Array) -> Array:
        scores = self._correlated(innovations)
        if len(self.weights) == 1 and self.rearranged is None:
            return scores
        for bucket in self.buckets:
            z = scores[bucket.members]
            tail = ndtr(-np.abs(z))
            below = np.where(z < 0, tail, 1 - tail)
            above = np.where(z < 0, 1 - tail, tail)
            scores[bucket.members] = bucket.scores(regime, below, above)
        return scores

    def _correlated(self, innovations: Array) -> Array:
        """Multiply by a square root of the correlation matrix, which is never written out."""
        means = np.array([innovations[bucket.members].mean(axis=0) for bucket in self.buckets])
        common = self._root @ means
        scores = innovations.copy()
        for b, bucket in enumerate(self.buckets):
            own = max(1 - self.correlations[b, b], 0) ** 0.5
            scores[bucket.members] = own * (innovations[bucket.members] - means[b]) + common[b]
        return scores

    @cached_property
    def _root(self) -> Array:
        """The matrix that takes the buckets' mean innovations to their mean scores."""
        roots = np.sqrt(self._sizes)
        scaled = covariance_of_means(self.correlations, self._sizes) * np.outer(roots, roots)
        values, vectors = np.linalg.eigh(scaled)
        return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T * roots / roots[:, None])

    @property
    def _sizes(self) -> Array:
        return np.array([len(bucket.members) for bucket in self.buckets])

    def record(self) -> _RegimesRecord:
        buckets = [
            _RegimeBucketRecord(members.tolist(), edges.tolist(), masses.tolist(), table.T.tolist())
            for members, edges, masses, table in self.buckets
        ]
        correlations = self.correlations.tolist()
        return _RegimesRecord(self.weights.tolist(), self.rearranged, buckets, correlations)

    @classmethod
    def from_record(cls, record: _RegimesRecord, dimension: int) -> JointLaw:
        weights = saved_weights(record.weights)
        check_saved_members([k for one in record.buckets for k in one.members], dimension)
        require(record.rearranged in (None, *range(len(weights))), "its table has no regime")
        if record.rearranged is not None:
            _check_saved_tables(record.buckets)
        buckets = tuple(_saved_bucket(one, weights) for one in record.buckets)
        lengths = {len(record.correlations), *map(len, record.correlations)}
        require(lengths == {len(buckets)}, "its correlations are cut")
        correlations = np.array(record.correlations)
        sizes = np.array([len(bucket.members) for bucket in buckets])
        least = np.linalg.eigvalsh(covariance_of_means(correlations, sizes))[0]
        is_symmetric = np.allclose(correlations, correlations.T)
        are_valid = is_symmetric and correlations.max() <= 1 and least > -MARGIN_ERROR
        require(bool(are_valid), "its correlations are those of no law")
        return cls(dimension, weights, buckets, record.rearranged, correlations)

    def __str__(self) -> str:
        if len(self.weights) == 1 and self.rearranged is None:
            return "a Gaussian copula"
        return "a common-cause law, in which a regime is drawn first"


def covariance_of_means(correlations: Array, sizes: Array) -> Array:
    """Return the covariances of the buckets' means. The whole matrix is valid if these are."""
    return np.asarray(correlations + np.diag((1 - correlations.diagonal()) / sizes))


def _check_saved_tables(buckets: list[_RegimeBucketRecord]) -> None:
    require(all(one.columns and one.columns[0] for one in buckets), "its table is cut")
    cells = list(range(len(buckets[0].columns[0])))
    are_valid = all(sorted(column) == cells for one in buckets for column in one.columns)
    require(are_valid, "a column of its table does not hold each cell once")


def _saved_bucket(record: _RegimeBucketRecord, weights: Array) -> RegimeBucket:
    lengths = {len(row) + 1 for row in record.masses}
    is_whole = len(record.masses) == len(weights) and lengths == {len(record.edges)}
    is_whole = is_whole and len({len(column) for column in record.columns}) < 2
    require(is_whole and bool(record.members), "its regimes are cut")
    edges = np.array(record.edges)
    masses = np.array(record.masses)
    errors = np.r_[weights @ masses - mass_between(edges[:-1], edges[1:]), masses.sum(axis=1) - 1]
    are_valid = np.abs(errors).max() < MARGIN_ERROR and masses.min() >= 0
    require(bool(are_valid and np.abs(edges).max() <= INFINITE_SCORE), "its regimes are no law")
    table = np.array(record.columns, dtype=int, ndmin=2).T
    return RegimeBucket(np.array(record.members), edges, masses, table)
