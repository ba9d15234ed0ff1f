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
from vines.tables import Table


@dataclass(frozen=True)
class Student(Gaussian):
    df: float = 4.0
    name = "student"

    def __post_init__(self) -> None:
        if not 2 <= self.df <= 50:
            raise VineError(f"A Student pair takes 2 to 50 degrees of freedom, not {self.df:g}.")

    @property
    def fixed(self) -> tuple[float, ...]:
        return (self.df,)

    def tails(self, parameter: float) -> tuple[float, float]:
        distance = np.sqrt((self.df + 1) * (1 - parameter) / max(1 + parameter, TINY))
        both = float(2 * special.stdtr(self.df + 1, -distance))
        return both, both

    def conditional_cdf(self, given: Array, value: Array, parameter: Parameter) -> Array:
        x, y = _to_t(self.df)(given), _to_t(self.df)(value)
        residual = super().conditional_cdf(x, y, parameter) / self._spread(x)
        return _from_asinh_t(self.df + 1)(np.arcsinh(residual))

    def conditional_quantile(self, given: Array, level: Array, parameter: Parameter) -> Array:
        x = _to_t(self.df)(given)
        residual = _to_t(self.df + 1)(level) * self._spread(x)
        y = super().conditional_quantile(x, residual, parameter)
        return _from_asinh_t(self.df)(np.arcsinh(y))

    def _spread(self, x: Array) -> Array:
        return np.sqrt((self.df + x * x) / (self.df + 1))


@lru_cache(maxsize=256)
def _to_t(df: float) -> Table:
    return Table(partial(t_of_score, df), -6, 6, 4096, 1e-10)


@lru_cache(maxsize=256)
def _from_asinh_t(df: float) -> Table:
    # The inverse sinh folds a t variable's long tails into a range that a table can cover.
    return Table(partial(_score_of_asinh_t, df), -8, 8, 4096, 1e-10)


def t_of_score(df: float, z: Array) -> Array:
    # `stdtrit` overflows for the probabilities of scores past 20.
    return np.copysign(special.stdtrit(df, special.ndtr(-np.minimum(np.abs(z), 20))), z)


def _score_of_asinh_t(df: float, s: Array) -> Array:
    return score_of_t(df, np.sinh(s))


def score_of_t(df: float, t: Array) -> Array:
    return np.copysign(special.ndtri(np.maximum(special.stdtr(df, -np.abs(t)), TINY)), t)
