"""Gaussian and Student copulas, drawn directly from a square root of their correlation matrix."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vines import Array
from vines.spherical import student_scores, student_sphere
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority

SAVED_ROUNDING = 1e-6
"""A saved correlation or variance may miss its range by this."""


@dataclass(frozen=True, eq=False)
class EllipticalLaw(JointLaw):
    """A Gaussian or Student copula of the `members`. Other inputs are independent.

    The members' first innovations are the directions of most variance, after a Student copula's
    common scale. They get the most even Sobol coordinates, and importance sampling finds them.

    Attributes:
        input_count: The number of all inputs.
        members: The places of two or more of them, rising.
        df: The degrees of freedom, or None for a Gaussian copula.
    """

    input_count: int
    members: Array
    df: float | None

    @abstractmethod
    def correlated(self, spherical: Array) -> Array:
        """Return a square root of the members' correlation matrix times a (members, n) array."""

    @abstractmethod
    def member_correlations(self, rows: Array, columns: Array) -> Array:
        """Return a block of the members' matrix, by their positions in `members`."""

    @property
    def dimension(self) -> int:
        return self.input_count

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        if len(self.members) == self.input_count:
            return self._member_scores(innovations)
        scores = innovations.copy()
        scores[self.members] = self._member_scores(innovations[self.members])
        return scores

    def _member_scores(self, innovations: Array) -> Array:
        if self.df is None:
            return self.correlated(innovations)
        directions, log_radii = student_sphere(self.df, innovations)
        return student_scores(self.df, self.correlated(directions), log_radii)

    @cached_property
    def positions(self) -> Array:
        """Each input's position in `members`, or -1 if it is none."""
        positions = np.full(self.input_count, -1)
        positions[self.members] = np.arange(len(self.members))
        return positions

    def correlations(self, first: Array, second: Array) -> Array:
        """Return the block of the copula's parameter between the inputs at two arrays of places."""
        rows = self.positions[first]
        columns = self.positions[second]
        block = self.member_correlations(rows, columns).clip(-1, 1)
        block[rows < 0] = block[:, columns < 0] = 0
        block[np.equal.outer(first, second)] = 1
        return block

    def kendall_matrix(self) -> Array:
        places = np.arange(self.input_count)
        return 2 / np.pi * np.arcsin(self.correlations(places, places))

    def __str__(self) -> str:
        if self.df is None:
            return "a Gaussian copula"
        return f"a Student copula with {self.df:.3g} degrees of freedom"


def saved_members(members: list[int], df: float | None, dimension: int) -> Array:
    """Return a record's members as an array, or refuse a damaged record."""
    are_rising = len(members) > 1 and bool((np.diff([-1, *members, dimension]) > 0).all())
    require(are_rising, "the members of its copula are not distinct inputs")
    require(df is None or 0 < df < np.inf, "its copula's degrees of freedom are not positive")
    return np.array(members)


@dataclass
class _MatrixRecord:
    members: list[int]
    df: float | None
    correlation: list[list[float]]


@dataclass(frozen=True, eq=False)
class MatrixLaw(EllipticalLaw):
    """The copula whose parameter is the members' `correlation` matrix, which may be singular."""

    correlation: Array

    key = "correlation_matrix"
    record_type = _MatrixRecord

    @cached_property
    def _root(self) -> Array:
        """The principal components, the largest first."""
        variances, vectors = np.linalg.eigh(self.correlation)
        root = (vectors * np.sqrt(variances.clip(0)))[:, ::-1]
        root *= np.where(root.sum(axis=0) < 0, -1, 1)
        return np.ascontiguousarray(root / np.linalg.norm(root, axis=1, keepdims=True))

    def correlated(self, spherical: Array) -> Array:
        return self._root @ spherical

    def member_correlations(self, rows: Array, columns: Array) -> Array:
        return self.correlation[np.ix_(rows, columns)]

    def record(self) -> _MatrixRecord:
        return _MatrixRecord(self.members.tolist(), self.df, self.correlation.tolist())

    @classmethod
    def from_record(cls, record: _MatrixRecord, dimension: int) -> JointLaw:
        members = saved_members(record.members, record.df, dimension)
        lengths = {len(record.correlation), *map(len, record.correlation)}
        require(lengths == {len(members)}, "the matrix of its copula is cut")
        matrix = np.array(record.correlation, dtype=float)
        is_valid = (
            np.isfinite(matrix).all()
            and np.allclose(matrix, matrix.T)
            and np.allclose(matrix.diagonal(), 1)
            and np.linalg.eigvalsh(matrix)[0] > -SAVED_ROUNDING
        )
        require(bool(is_valid), "the matrix of its copula is no correlation matrix")
        return cls(dimension, members, record.df, matrix)
