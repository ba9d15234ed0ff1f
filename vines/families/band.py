"""Band pairs: a common cause puts both variables in one band of ranks, or keeps both out of it.

The density is 1 + theta (w(u) - p) (w(v) - p) / (p (1 - p)), a Sarmanov copula. Here w is 1 inside
the band and 0 outside, and p is its mean. Many such pairs on one root give a sum two modes, which
no vine of the other families has. The band's edges slope between the points of pyvinecopulib's
nonparametric grid, so that its "tll" family holds the same copula exactly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from vines.base import Array, VineError
from vines.families.base import Family, Parameter
from vines.scales import from_tails

_GRID = np.r_[0, ndtr(np.linspace(-3.25, 3.25, 60)[1:-1]), 1]
"""The library's grid, with 60 points. On its usual 30, a band of a tenth has too wide edges."""

_STRONGEST = 0.99
"""The largest theta. At 1 the density is 0 in places, and the kernels have no inverse."""


@dataclass(frozen=True)
class Band(Family):
    """The ranks from `low` to `high`, which lie more above the median than below it."""

    low: float
    high: float
    name = "band"
    rotates = True
    has_table = False

    def __post_init__(self) -> None:
        if not (0 <= self.low < self.high <= 1 and self.low + self.high >= 1.01):
            raise VineError(
                "A band runs from one rank to a higher one, both within 0 and 1, and its middle "
                f"is at least 0.505. That from {self.low:g} to {self.high:g} does not."
            )

    @property
    def fixed(self) -> tuple[float, ...]:
        return self.low, self.high

    @property
    def is_monotone(self) -> bool:  # type: ignore[override]
        return self.high == 1

    @cached_property
    def reach(self) -> float:  # type: ignore[override]
        knots, heights = self.outline
        # Simpson's rule is exact for the rank times a straight piece of w.
        middles = (knots[1:] + knots[:-1]) * (heights[1:] + heights[:-1])
        ends = knots * heights
        moment = np.diff(knots) @ (ends[1:] + middles + ends[:-1]) / 6
        return float(8 * _STRONGEST * moment**2 / self._variance)

    def parameter(self, tau: float) -> float:
        return _STRONGEST * tau / self.reach

    def conditional_cdf(self, given: Array, value: Array, parameter: Parameter) -> Array:
        pull = self.pull(given, parameter)
        below, above = (side.cdf(pull, ndtr(sign * value)) for sign, side in self._sides.items())
        return from_tails(below, above)

    def conditional_quantile(self, given: Array, level: Array, parameter: Parameter) -> Array:
        pull = self.pull(given, parameter)
        below, above = (
            side.quantile(pull, ndtr(sign * level)) for sign, side in self._sides.items()
        )
        return from_tails(below, above)

    def pull(self, given: Array, parameter: Parameter) -> Array:
        """Return c such that the other's density, given these scores, is 1 + c `height`."""
        return parameter * self.height(given) / self._variance

    def height(self, z: Array) -> Array:
        """Return w - p at these scores."""
        return np.interp(ndtr(z), *self.outline)

    def library_parameters(self, parameter: Parameter) -> tuple[Parameter, ...]:
        """Return the rows of the density on the library's grid."""
        heights = np.interp(_GRID, *self.outline)
        return tuple(1 + parameter * np.outer(heights, heights) / self._variance)

    @cached_property
    def outline(self) -> tuple[Array, Array]:
        """The ranks between which w is straight, and w - p at them."""
        cells = np.r_[0, (_GRID[1:] + _GRID[:-1]) / 2, 1]
        covered = np.diff(cells.clip(self.low, self.high)) / np.diff(cells)
        slopes = np.diff(covered) != 0
        corners = np.r_[True, slopes[1:] | slopes[:-1], True]
        return _GRID[corners], covered[corners] - (self.high - self.low)

    @property
    def _variance(self) -> float:
        return (self.high - self.low) * (1 - self.high + self.low)

    @cached_property
    def _sides(self) -> dict[int, "_FromOneEnd"]:
        """The law as seen from below and from above, so that neither tail rounds away."""
        knots, heights = self.outline
        return {1: _FromOneEnd(knots, heights), -1: _FromOneEnd(1 - knots[::-1], heights[::-1])}

    def __str__(self) -> str:
        return f"{self.name}({self.low:.15g}, {self.high:.15g})"


class _FromOneEnd:
    """Laws on [0, 1] with the density 1 + pull * h, where h is straight between `knots`."""

    def __init__(self, knots: Array, heights: Array) -> None:
        self._knots = knots
        self._heights = heights
        self._slopes = np.diff(heights) / np.diff(knots)
        self._areas = np.r_[0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2)]

    def cdf(self, pull: Array, rank: Array) -> Array:
        piece = np.searchsorted(self._knots[1:-1], rank)
        past = rank - self._knots[piece]
        area = self._areas[piece] + past * (self._heights[piece] + past * self._slopes[piece] / 2)
        return rank + pull * area

    def quantile(self, pull: Array, level: Array) -> Array:
        inner = zip(self._knots[1:-1], self._areas[1:-1], strict=True)
        piece = sum(level > knot + pull * area for knot, area in inner)
        left = level - self._knots[piece] - pull * self._areas[piece]
        density = 1 + pull * self._heights[piece]
        root = np.sqrt(density**2 + 2 * pull * self._slopes[piece] * left)
        return self._knots[piece] + 2 * left / (density + root)
