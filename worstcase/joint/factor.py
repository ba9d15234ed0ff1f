"""Gaussian and Student factor copulas, whose time and memory are linear in the inputs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw
from worstcase.joint.elliptical import SAVED_ROUNDING, EllipticalLaw, saved_members

_LEAST_OWN_VARIANCE = 1e-14
"""An input that the factors explain wholly keeps this much variance, since it is divided by."""


@dataclass
class _LoadingsRecord:
    members: list[int]
    df: float | None
    loadings: list[list[float]]


class _LowRankRoot(NamedTuple):
    """The matrix `diag(own_sds) (I - left right) diag(stretches, 1, ..., 1)`."""

    own_sds: Array
    left: Array
    right: Array
    stretches: Array


@dataclass(frozen=True, eq=False)
class FactorLaw(EllipticalLaw):
    """The copula of `loadings @ factors + own noise`, where each member has unit variance.

    Attributes:
        loadings: A row for each member and a column for each factor. The factors are uncorrelated,
            and the squares of a row add to 1 at most.
    """

    loadings: Array

    key = "factor_loadings"
    record_type = _LoadingsRecord

    @cached_property
    def _root(self) -> _LowRankRoot:
        """A square root of the correlation matrix, so that the factors need no extra innovations.

        In units of each member's own noise the covariance is I + U S^2 U'. Householder reflections
        turn the first axes into the columns of U, and those axes are stretched by sqrt(1 + S^2).
        """
        own_variances = 1 - (self.loadings**2).sum(axis=1, keepdims=True)
        own_sds = np.sqrt(np.maximum(own_variances, _LEAST_OWN_VARIANCE))
        directions, sizes, _ = np.linalg.svd(self.loadings / own_sds, full_matrices=False)
        packed, scales = np.linalg.qr(directions, mode="raw")
        right = np.triu(packed, 1) + np.eye(*packed.shape)
        # The product of the reflections, in the compact form of Schreiber and Van Loan (1989).
        left = right.T * scales
        for k in range(1, len(scales)):
            left[:, k] -= left[:, :k] @ (right[:k] @ left[:, k])
        signs = np.where(packed.diagonal() * directions.sum(axis=0) < 0, -1, 1)
        return _LowRankRoot(own_sds, left, right, (signs * np.hypot(1, sizes))[:, None])

    def correlated(self, spherical: Array) -> Array:
        own_sds, left, right, stretches = self._root
        count = len(stretches)
        added = (stretches - 1) * spherical[:count]
        along = right @ spherical + right[:, :count] @ added
        # A matrix product with an inner size of 1 is several times slower than this.
        values = left * along if count == 1 else left @ along
        np.subtract(spherical, values, out=values)
        values[:count] += added
        values *= own_sds
        return values

    def member_correlations(self, rows: Array, columns: Array) -> Array:
        return self.loadings[rows] @ self.loadings[columns].T

    def record(self) -> _LoadingsRecord:
        return _LoadingsRecord(self.members.tolist(), self.df, self.loadings.tolist())

    @classmethod
    def from_record(cls, record: _LoadingsRecord, dimension: int) -> JointLaw:
        members = saved_members(record.members, record.df, dimension)
        widths = set(map(len, record.loadings))
        is_whole = len(record.loadings) == len(members) and len(widths) == 1 and 0 not in widths
        require(is_whole, "the loadings of its copula are cut")
        loadings = np.array(record.loadings, dtype=float)
        are_valid = ((loadings**2).sum(axis=1) <= 1 + SAVED_ROUNDING).all()
        require(bool(are_valid), "the loadings of its copula are too large")
        return cls(dimension, members, record.df, loadings)

    def __str__(self) -> str:
        count = self.loadings.shape[1]
        return super().__str__().replace("copula", f"{count}-factor copula")
