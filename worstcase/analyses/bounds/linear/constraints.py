"""Constraints on a pair, and their rows on a grid: a table whose mean must lie in a range."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from vines import Array, Pair
from vines.measures import Kendall
from vines.spans import SLACK
from vines.variates import NO_TIES, Ties
from worstcase.analyses.bounds.linear.grid import NODE_WEIGHTS, CellGrid
from worstcase.knowledge.forms import Function, Moment, TailIndicator
from worstcase.knowledge.measures.ranks import spearman_range

_BLOCK_CLASSES = 64
"""A member of a block has its ranks compared in this many classes."""

_BLOCK_PARTS = 4
"""It is also compared in this many parts of each piece. A tau then errs by about 0.001."""

_COMPARED_ROWS = 509
"""The rows compared in a part of a law. Its share of a tau goes with the square of its mass."""

_NEAR_EXTREME = 0.02
"""A correlation within this share of its extreme leaves little room. A tau may be missed by only
the same share of its room."""

_QUADRATURE_SCORES = np.linspace(-8, 8, 2001)
"""A correlation's extreme is summed over these."""

_COMPARED_SCORES = np.linspace(-5, 5, 997)
"""Two functions are compared at these."""

_SAME_FUNCTION = 1e-5
"""Two standardised functions that are this close on those scores are one, but for their tables."""


class ConstraintRow(NamedTuple):
    """A row of the linear programme. `table` has an entry for each choice of the two `units`."""

    units: tuple[int, int]
    table: Array
    low: float
    high: float
    slack: float
    """The miss that is let pass, where no better can be done."""
    tangent: Callable[[Array], Array] | None = None
    """For a quadratic measure, the slopes at a table of masses. The measure is half their mean."""


@dataclass(frozen=True)
class PairConstraint(ABC):
    """A measure of `pair` lies from `low` to `high`. Bounds and stress solve under these."""

    pair: Pair
    low: float
    high: float
    label: str

    @abstractmethod
    def row(self, grid: CellGrid) -> ConstraintRow:
        """Return the row that is exact for the grid's own laws."""

    @abstractmethod
    def within(self, scores: Array, weights: Array) -> float:
        """Return what the rows of a part of a law add to the measure among themselves."""

    @abstractmethod
    def substituted(self, pair: Pair, signs: tuple[int, int]) -> Self:
        """Return the constraint on other inputs, whose scores times `signs` are this pair's."""

    @abstractmethod
    def has_measure_of(self, other: PairConstraint) -> bool:
        """Tell whether the two differ only in their ranges."""

    @property
    @abstractmethod
    def factors(self) -> tuple[Function, Function]:
        """Two functions whose product has the measure as its mean, or else moves with it."""

    @property
    @abstractmethod
    def linear(self) -> MomentConstraint | None:
        """A constraint that this one implies, and that is linear in the law."""

    @property
    def tie_divisor(self) -> float | None:
        """What Kendall's tau is divided by to give tau-b. It is None for a moment."""
        return None

    @property
    def is_perfect_at_ends(self) -> bool:
        """Whether a value of 1 or -1 makes each input a monotone function of the other."""
        return True

    @property
    def cuts(self) -> list[tuple[int, float]]:
        """The inputs and scores at which a grid must have an edge."""
        return []

    @property
    def forced_sign(self) -> int:
        """1 or -1 if the pair must all but rise together, or go opposite ways. Otherwise 0."""
        return 0

    def _units(self, grid: CellGrid) -> tuple[int, int]:
        return grid.unit_of(self.pair[0]), grid.unit_of(self.pair[1])

    def _range_times(self, sign: int) -> tuple[float, float]:
        return (self.low, self.high) if sign > 0 else (-self.high, -self.low)


@dataclass(frozen=True)
class _Scaled:
    """The function `factor * function(sign * z)`."""

    function: Function
    factor: float
    sign: int = 1

    def __call__(self, z: Array) -> Array:
        return self.factor * self.function(self.sign * z)


@dataclass(frozen=True)
class MomentConstraint(PairConstraint):
    """The mean of a product of two functions, one of each input's score."""

    first: Function
    second: Function
    is_correlation: bool
    is_strictly_monotone: bool = True
    is_stepwise: bool = False
    """Whether both functions are constant between their `jumps`."""
    jumps: tuple[tuple[float, ...], tuple[float, ...]] = ((), ())

    @staticmethod
    def of(moment: Moment) -> MomentConstraint:
        """Return the constraint for a moment with one term."""
        (term,) = moment.terms
        return MomentConstraint(
            term.pair,
            moment.low,
            moment.high,
            moment.label,
            term.first if term.coefficient == 1 else _Scaled(term.first, term.coefficient),
            term.second,
            moment.is_correlation,
            moment.is_strictly_monotone,
            isinstance(term.first, TailIndicator) and isinstance(term.second, TailIndicator),
            term.cuts,
        )

    @property
    def factors(self) -> tuple[Function, Function]:
        return self.first, self.second

    @property
    def linear(self) -> MomentConstraint:
        return self

    @property
    def is_perfect_at_ends(self) -> bool:
        return self.is_correlation and self.is_strictly_monotone

    @property
    def cuts(self) -> list[tuple[int, float]]:
        return [(k, score) for k, own in zip(self.pair, self.jumps, strict=True) for score in own]

    @cached_property
    def forced_sign(self) -> int:
        if not self.is_perfect_at_ends:
            return 0
        z = _QUADRATURE_SCORES
        weighted = softmax(-(z**2) / 2) * self.first(z)
        for sign, end in ((1, self.low), (-1, self.high)):
            if sign * end > (1 - _NEAR_EXTREME) * abs(weighted @ self.second(sign * z)):
                return sign
        return 0

    def row(self, grid: CellGrid) -> ConstraintRow:
        """Measure each function from its usual value, if it has one, so that the row is sparse."""
        units = self._units(grid)
        profiles = []
        means = []
        usual = []
        for unit, profile in zip(units, self._profiles(grid), strict=True):
            masses = grid.masses[unit].repeat(grid.turns) / grid.turns
            commonest = profile[masses.argmax()]
            is_usual = grid.masses[unit].max() > 0.5 and np.ptp(commonest[1:-1]) < 1e-9
            usual.append(float(np.median(commonest)) if is_usual else 0.0)
            means.append(float(masses @ profile @ NODE_WEIGHTS))
            profiles.append(profile - usual[-1])
        if grid.cross_together(*units):
            table = (profiles[0] * NODE_WEIGHTS) @ profiles[1].T
        else:
            table = np.outer(profiles[0] @ NODE_WEIGHTS, profiles[1] @ NODE_WEIGHTS)
        shift = usual[0] * usual[1] * NODE_WEIGHTS.sum() - usual[0] * means[1] - usual[1] * means[0]
        slack = 0.0 if self.is_stepwise else SLACK
        return ConstraintRow(units, table, self.low + shift, self.high + shift, slack)

    def relaxed_row(self, grid: CellGrid) -> ConstraintRow:
        """Return a row that every law which meets the constraint meets, wherever its mass lies.

        Each function gives way to its mean over a piece, and by the Cauchy-Schwarz inequality the
        range widens with what that leaves out.
        """
        units = self._units(grid)
        means = []
        norms = []
        residuals = []
        for unit, profile in zip(units, self._profiles(grid), strict=True):
            means.append(profile @ NODE_WEIGHTS)
            norms.append(_root_mean_square(profile, grid.masses[unit]))
            residuals.append(_root_mean_square(profile - means[-1][:, None], grid.masses[unit]))
        slack = 0 if self.is_stepwise else norms[0] * residuals[1] + norms[1] * residuals[0]
        return ConstraintRow(units, np.outer(*means), self.low - slack, self.high + slack, SLACK)

    def within(self, scores: Array, weights: Array) -> float:
        a, b = self.pair
        return float(weights @ (self.first(scores[a]) * self.second(scores[b])))

    def substituted(self, pair: Pair, signs: tuple[int, int]) -> Self:
        # A correlation's functions must still rise, so a mirrored one is negated too.
        factor = -1 if self.is_correlation else 1
        low, high = self._range_times(factor if signs[0] != signs[1] else 1)
        sides = [
            (function if sign > 0 else _Scaled(function, factor, -1), tuple(sign * z for z in own))
            for function, own, sign in zip(self.factors, self.jumps, signs, strict=True)
        ]
        if pair[0] > pair[1]:
            sides.reverse()
        (first, first_jumps), (second, second_jumps) = sides
        return replace(
            self,
            pair=(min(pair), max(pair)),
            low=low,
            high=high,
            first=first,
            second=second,
            jumps=(first_jumps, second_jumps),
        )

    def has_measure_of(self, other: PairConstraint) -> bool:
        if self.pair != other.pair or type(other) is not type(self):
            return False
        z = _COMPARED_SCORES
        both = zip(self.factors, other.factors, strict=True)
        return all(np.allclose(f(z), g(z), _SAME_FUNCTION, _SAME_FUNCTION) for f, g in both)

    def _profiles(self, grid: CellGrid) -> tuple[Array, Array]:
        return grid.profile(self.pair[0], self.first), grid.profile(self.pair[1], self.second)


@dataclass(frozen=True)
class TauConstraint(PairConstraint):
    """A range for Kendall's tau. It compares two rows, and so it is quadratic in the law."""

    statistic: Kendall

    @property
    def factors(self) -> tuple[Function, Function]:
        return self.statistic.first.ranks, self.statistic.second.ranks

    @property
    def linear(self) -> MomentConstraint | None:
        if self.statistic != Kendall():
            return None
        ranks = NO_TIES.ranks
        low, high = spearman_range(self.low, self.high)
        return MomentConstraint(self.pair, low, high, self.label, ranks, ranks, is_correlation=True)

    @property
    def tie_divisor(self) -> float:
        return self.statistic.tie_divisor

    def row(self, grid: CellGrid) -> ConstraintRow:
        units = self._units(grid)
        is_diagonal = grid.cross_together(*units)
        parts = _BLOCK_PARTS if is_diagonal and any(map(grid.block_of, self.pair)) else 1
        first_signs, first_rises = _comparisons(grid, self.pair[0], self.statistic.first, parts)
        second_signs, second_rises = _comparisons(grid, self.pair[1], self.statistic.second, parts)
        turns = grid.turns
        tie_divisor = self.tie_divisor
        # Two rows in one cell agree if both cross it the same way, and disagree if neither does.
        directions = np.array([1, -1][:turns]) * is_diagonal
        inside = np.kron(np.outer(first_rises, second_rises), np.outer(directions, directions))

        def tangent(masses: Array) -> Array:
            apart = (first_signs @ masses @ second_signs.swapaxes(2, 3)).mean(axis=(0, 1))
            turned = masses.reshape(len(first_rises), turns, -1, turns)[:, ::-1, :, ::-1]
            together = inside * (masses + turned.reshape(masses.shape)) * turns / 2
            return 2 * (apart + together) / tie_divisor

        independent = np.outer(*(grid.masses[unit].repeat(turns) / turns for unit in units))
        slack = min(SLACK, _NEAR_EXTREME * (1 - max(self.low, -self.high)))
        return ConstraintRow(units, tangent(independent), self.low, self.high, slack, tangent)

    def within(self, scores: Array, weights: Array) -> float:
        order = np.linspace(0, weights.sum(), _COMPARED_ROWS, endpoint=False)
        rows = np.searchsorted(np.cumsum(weights), order, side="right")
        a = self.statistic.first.mid_ranks(scores[self.pair[0], rows])
        b = self.statistic.second.mid_ranks(scores[self.pair[1], rows])
        agreement = np.mean(np.sign(a - a[:, None]) * np.sign(b - b[:, None]))
        return float(weights.sum() ** 2 * agreement / self.tie_divisor)

    def substituted(self, pair: Pair, signs: tuple[int, int]) -> Self:
        low, high = self._range_times(signs[0] * signs[1])
        ties = list(map(_mirrored_ties, self.statistic, signs))
        if pair[0] > pair[1]:
            ties.reverse()
        pair = min(pair), max(pair)
        return replace(self, pair=pair, low=low, high=high, statistic=Kendall(*ties))

    def has_measure_of(self, other: PairConstraint) -> bool:
        return self.pair == other.pair and type(other) is type(self)


def cuts_of(constraints: Iterable[PairConstraint]) -> dict[int, list[float]]:
    """Return, for any input, the scores at which a grid must have edges."""
    cuts = defaultdict(list)
    for k, cut in dict.fromkeys(entry for one in constraints for entry in one.cuts):
        cuts[k].append(cut)
    return cuts


def _root_mean_square(profile: Array, masses: Array) -> float:
    return math.sqrt(masses @ profile**2 @ NODE_WEIGHTS)


def _mirrored_ties(ties: Ties, sign: int) -> Ties:
    return Ties(-ties.ends[::-1], -ties.starts[::-1]) if ties and sign < 0 else ties


def _comparisons(grid: CellGrid, k: int, ties: Ties, parts: int) -> tuple[Array, Array]:
    """Return the mean sign of input k in one choice less that in another, for each part of each.

    With one part, it also returns the pieces in which the input rises.
    """
    unit = grid.unit_of(k)
    block = grid.block_of(k)
    own = grid.edges[unit]
    along = grid.along(unit, np.linspace(0, 1, parts + 1))
    edges = (
        ndtri(np.arange(1, _BLOCK_CLASSES) / _BLOCK_CLASSES) if block else np.unique(along.round(9))
    )
    edges = np.union1d(edges[~ties.holds(edges)], np.r_[ties.starts, ties.ends]).clip(*own[[0, -1]])
    if block:
        indicators = (TailIndicator(-edge, -1, 1.0) for edge in edges)
        below = np.stack([grid.means(k, indicator, along) for indicator in indicators], axis=-1)
    else:
        low, high = np.sort(ndtr([along[:, :-1, None], along[:, 1:, None]]), axis=0)
        below = (ndtr(edges).clip(low, high) - low) / np.maximum(high - low, 1e-300)
    shares = np.diff(below, prepend=0, append=1).swapaxes(0, 1)
    classes = np.arange(shares.shape[2])
    signs = (shares @ np.sign(classes[:, None] - classes))[:, None] @ shares.swapaxes(1, 2)
    return signs, ~ties.holds((own[:-1] + own[1:]) / 2) & (parts == 1)
