"""A SciPy law that remembers how it was stated, and may be truncated."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vines import Array
from worstcase.errors import WorstCaseError, real_number


class NamedLaw:
    """`base`, conditioned on lying from `lower` to `upper`. It has `ppf`, `isf` and `cdf`."""

    def __init__(self, label: str, base: Any, lower: float | None, upper: float | None) -> None:
        low = -math.inf if lower in (None, -math.inf) else real_number("lower", lower)
        high = math.inf if upper in (None, math.inf) else real_number("upper", upper)
        if np.isnan(base.support()).any():
            raise WorstCaseError(f"{label} is no law: a parameter is out of its range.")
        cuts = [
            f" {word} {x:g}" for word, x in (("from", low), ("up to", high)) if math.isfinite(x)
        ]
        self._label = label + (", truncated" + "".join(cuts) if cuts else "")
        self._base, before = base, low
        if hasattr(base, "pmf"):  # an atom at the lower end stays in
            atom = base.ppf(0.5)
            low = atom + np.ceil(low - atom)
            before, high = low - 1, atom + np.floor(high - atom)
        self._ends = low, high
        self._below = base.cdf([before, high])
        self._above = base.sf([before, high])
        # A small probability keeps its digits; one near 1 does not.
        self._mass = -np.diff(self._above)[0] if self._below[0] > 0.5 else np.diff(self._below)[0]
        if not self._mass > 1e-250:
            raise WorstCaseError(f"{label} has no probability from {low:g} to {high:g}.")

    def ppf(self, probability: ArrayLike) -> Array:
        share = np.multiply(probability, self._mass)
        return self._at(self._below[0] + share, self._above[0] - share)

    def isf(self, probability: ArrayLike) -> Array:
        share = np.multiply(probability, self._mass)
        return self._at(self._below[1] - share, self._above[1] + share)

    def cdf(self, x: ArrayLike) -> Array:
        if self._below[0] > 0.5:
            return np.clip((self._above[0] - self._base.sf(x)) / self._mass, 0, 1)
        return np.clip((self._base.cdf(x) - self._below[0]) / self._mass, 0, 1)

    def _at(self, below: Array, above: Array) -> Array:
        """The values with these probabilities below and above them under the whole law."""
        x, low = np.empty(np.shape(below)), np.asarray(below <= above)
        for rows, inverse, share in ((low, self._base.ppf, below), (~low, self._base.isf, above)):
            if rows.any():
                x[rows] = inverse(np.maximum(np.asarray(share)[rows], 0))
        return np.clip(x, max(self._ends[0], self._base.support()[0]), self._ends[1])

    def __repr__(self) -> str:
        return self._label
