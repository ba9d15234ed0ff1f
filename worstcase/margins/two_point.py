"""Inputs that take two values, such as obligors. Each gets its value by one comparison."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.margins.distributions.adapters import adapt
from worstcase.margins.margin import Interpolated, Margin, TabulatedLaw


class TwoPointLaw(NamedTuple):
    """A law that is `high` at the scores above `cut`, and `low` at all others."""

    cut: float
    low: float
    high: float


def two_point_law(margin: Margin) -> TwoPointLaw | None:
    """Return the margin as two values, if it is a broken line with one jump or a Bernoulli law."""
    if isinstance(margin, Interpolated) and len(margin.values) == 4:  # two ends, and a jump
        low, before, after, high = margin.values.tolist()
        if low == before and after == high and margin.scores[1] == margin.scores[2]:
            return TwoPointLaw(float(np.nextafter(margin.scores[1], -np.inf)), low, high)
    low, high = margin.support
    if isinstance(margin, TabulatedLaw) and high - low == 1 and (law := adapt(margin.law)).pmf:
        of_low, of_high = law.pmf(np.round(np.array([low, high]) - law.shift))
        if np.isclose(of_low + of_high, 1, rtol=0, atol=1e-12):
            return TwoPointLaw(ndtri(of_low) if of_low < of_high else -ndtri(of_high), low, high)
    return None


class TwoPointInputs:
    """Those of the inputs that take two values, however many distinct margins they have.

    Attributes:
        others: The groups of `alike` inputs that do not.
    """

    def __init__(self, margins: Sequence[Margin], alike: Sequence[Array]) -> None:
        table = np.full((len(margins), 3), np.nan)
        self.others = list[Array]()
        for places in alike:
            if law := two_point_law(margins[places[0]]):
                table[places] = law
            else:
                self.others.append(places)
        self._places = np.flatnonzero(~np.isnan(table[:, 0]))
        self._table = table[self._places].T

    def values(self, scores: Array) -> Array:
        """Return an array like `scores`, in which the rows of these inputs hold their values."""
        cuts, lows, highs = self._table.reshape(3, len(self._places), *[1] * (scores.ndim - 1))
        if not self.others:
            return np.asarray(np.where(scores > cuts, highs, lows))
        x = np.empty(scores.shape)
        x[self._places] = np.where(scores[self._places] > cuts, highs, lows)
        return x
