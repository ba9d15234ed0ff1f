"""What the laws of `worstcase.laws` have, beside the methods of any law."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import WorstCaseError
from worstcase.core.provenance import FileDigest
from worstcase.margins.fit import Fit
from worstcase.margins.notes import Note


class BuiltInLaw:
    """A law from `worstcase.laws`, which has a label and knows where it came from."""

    label: str
    note: Note = ""
    """A warning about its source, which every result carries."""
    files: tuple[FileDigest, ...] = ()
    """The files that it was read or fitted from."""
    fit: Fit | None = None
    events_per_year: float | None = None
    """The rate of the peaks that it was fitted to."""
    stated: tuple[float, ...] = ()
    """The probabilities whose quantiles the user gave, which a saved table keeps exactly."""

    def __repr__(self) -> str:
        return self.label


class ScoreLaw(BuiltInLaw, ABC):
    """A law that is defined by its quantiles at normal scores, which therefore need no check."""

    reach = math.inf, math.inf
    """The absolute scores, below and above 0, up to which the quantiles are known."""

    @abstractmethod
    def at(self, z: Array) -> Array:
        """Return the quantiles at the probabilities Phi(z)."""

    @abstractmethod
    def score(self, x: Array) -> Array:
        """Return the normal scores of the probabilities at or below `x`."""

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    def ppf(self, probability: ArrayLike) -> Array:
        return self._within_reach(ndtri(np.asarray(probability, dtype=float)))

    def isf(self, probability: ArrayLike) -> Array:
        return self._within_reach(-ndtri(np.asarray(probability, dtype=float)))

    def cdf(self, x: ArrayLike) -> Array:
        return ndtr(self.score(np.asarray(x, dtype=float)))

    def sf(self, x: ArrayLike) -> Array:
        return ndtr(-self.score(np.asarray(x, dtype=float)))

    def _within_reach(self, z: Array) -> Array:
        inside = np.isfinite(z)
        low, high = self.support()
        for sign, reach in zip((-1, 1), self.reach, strict=True):
            if (inside & (sign * z > reach)).any():
                raise WorstCaseError(
                    f"{self.label} has no quantiles rarer than {ndtr(-reach):.0e} on that side."
                )
        ends = np.where(z > 0, high, np.where(z < 0, low, np.nan))
        return np.where(inside, self.at(np.where(inside, z, 0)), ends)[()]
