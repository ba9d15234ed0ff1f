"""Student pairs: rho as for the Gaussian, 2 to 50 degrees of freedom, dependence in all corners.

At tau = 0 this is not independence: the two variables still have their extremes together.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import special

from vines.base import Array, VineError
from vines.families.base import Parameter
from vines.families.gaussian import Gaussian
from vines.scales import TINY
from vines.tables import MonotoneTable

LEAST_DF = 2
"""The fewest degrees of freedom that pyvinecopulib takes."""

MOST_DF = 50
"""The most degrees of freedom that pyvinecopulib takes."""

_CELLS = 2048
"""A search builds tables for many degrees of freedom, so they are no finer than this."""

_TOLERANCE = 1e-10
"""A table's error, as a shift of its argument. Cells that miss it use the exact function."""


@dataclass(frozen=True)
class Student(Gaussian):
    df: float = 4.0
    name = "student"
    has_table = True
    is_dependent_at_zero = True
    is_monotone = False
    usual_shapes = (2, 4, 10)

    def __post_init__(self) -> None:
        if not LEAST_DF <= self.df <= MOST_DF:
            raise VineError(f"A Student pair takes 2 to 50 degrees of freedom, not {self.df:g}.")

    @property
    def fixed(self) -> tuple[float, ...]:
        return (self.df,)

    def tails(self, parameter: float) -> tuple[float, float]:
        distance = np.sqrt((self.df + 1) * (1 - parameter) / max(1 + parameter, TINY))
        both = float(2 * special.stdtr(self.df + 1, -distance))
        return both, both

    def conditional_cdf(self, given: Array, value: Array, parameter: Parameter) -> Array:
        x = _to_t(self.df)(given)
        y = _to_t(self.df)(value)
        residual = super().conditional_cdf(x, y, parameter) / self._spread(x)
        return _from_asinh_t(self.df + 1)(_asinh(residual))

    def conditional_quantile(self, given: Array, level: Array, parameter: Parameter) -> Array:
        x = _to_t(self.df)(given)
        residual = _to_t(self.df + 1)(level) * self._spread(x)
        y = super().conditional_quantile(x, residual, parameter)
        return _from_asinh_t(self.df)(_asinh(y))

    def _spread(self, x: Array) -> Array:
        return np.sqrt((self.df + x * x) / (self.df + 1))


@lru_cache(maxsize=256)
def _to_t(df: float) -> MonotoneTable:
    return MonotoneTable(partial(t_of_score, df), -6, 6, _CELLS, _TOLERANCE)


@lru_cache(maxsize=256)
def _from_asinh_t(df: float) -> MonotoneTable:
    # The inverse sinh folds a t variable's long tails into a range that a table can cover.
    return MonotoneTable(partial(_score_of_asinh_t, df), -8, 8, _CELLS, _TOLERANCE)


def _asinh(t: Array) -> Array:
    """Return arcsinh in half of NumPy's time, since only the absolute error counts here."""
    s = t * t
    s += 1
    np.sqrt(s, out=s)
    s += np.abs(t)
    return np.copysign(np.log(s, out=s), t, out=s)


def t_of_score(df: float, z: Array) -> Array:
    # `stdtrit` overflows for the probabilities of scores past 20.
    return np.copysign(special.stdtrit(df, special.ndtr(-np.minimum(np.abs(z), 20))), z)


def _score_of_asinh_t(df: float, s: Array) -> Array:
    return score_of_t(df, np.sinh(s))


def score_of_t(df: float, t: Array) -> Array:
    return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), TINY)), t)
