"""Gaussian and Student copulas as vines, whose edges carry partial correlations."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vines.base import Array
from vines.correlation import partials_of
from vines.families import Gaussian, Student
from vines.families.student import LEAST_DF, MOST_DF
from vines.pairs import PairCopula
from vines.paths import END
from vines.sampling import columns_of
from vines.structure import Vine

_LEAST_EIGENVALUE = 1 - Gaussian().parameter(END)
"""The least eigenvalue of a pair with the strongest tau on which further edges can rest."""

_ROUNDING = 1e-13
"""A partial correlation this small is a zero that arithmetic has blurred."""

_MOST_VARIABLES = 500
"""A full vine of this many variables has 124,750 edges, and takes a minute to build."""


LEAST_MEASURED_DF = 1
"""With fewer degrees of freedom, a Student pair is too near a cross for the quadratures."""


class _UnlimitedStudent(Student):
    """A Student family past pyvinecopulib's degrees of freedom. It is measured, never exported."""

    def __post_init__(self) -> None:
        pass


def _library_takes(df: float) -> bool:
    return LEAST_DF <= df <= MOST_DF


def why_no_vine(dimension: int, members: int, df: float | None) -> str:
    """Return why no vine holds the copula of so many members, as a clause, or "" if one does."""
    if dimension > _MOST_VARIABLES:
        return f"it has {dimension:,} variables, and a vine is built for {_MOST_VARIABLES} at most"
    if df is None:
        return ""
    if not _library_takes(df):
        return f"pyvinecopulib's pairs take {LEAST_DF} to {MOST_DF} degrees of freedom"
    if not _library_takes(last := df + members - 2):
        return (
            f"the last pair of its {members} inputs would have {last:g} degrees of freedom, and "
            f"pyvinecopulib stops at {MOST_DF}"
        )
    return ""


def elliptical_pair(rho: float, df: float | None) -> PairCopula | None:
    """Return Student's pair copula, or without `df` the Gaussian. None is independence."""
    if df is None and abs(rho) < _ROUNDING:
        return None
    family = Gaussian()
    if df is not None:
        family = Student(df) if _library_takes(df) else _UnlimitedStudent(df)
    return PairCopula(family, 0, Gaussian().tau(rho), rho)


def shrinkage(matrix: Array) -> float:
    """Return the share by which a matrix's correlations must shrink for a vine to hold it."""
    least = float(np.linalg.eigvalsh(matrix)[0])
    return (_LEAST_EIGENVALUE - least) / (1 - least) if least < _LEAST_EIGENVALUE else 0.0


def elliptical_vine(matrix: Array, members: Sequence[int], df: float | None = None) -> Vine:
    """Return the copula of `matrix` on `members`, after any `shrinkage`. Others are independent.

    Given k others, a Student pair has df + k degrees of freedom.
    """
    share = shrinkage(matrix)
    vine = Vine(len(matrix)).with_places(combinations(members, 2))
    partials = partials_of((1 - share) * matrix + share * np.eye(len(matrix)), columns_of(vine))
    return vine.relinked(
        {
            pair: elliptical_pair(partials[pair], None if df is None else df + edge.tree)
            for pair, edge in vine.edges.items()
        }
    )
