"""The form that keeps a pair's copula between two others, in the concordance order."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Copula, Pair
from vines.quadrants import (
    COMONOTONE,
    COUNTERMONOTONE,
    Signs,
    corner_table,
    frechet_range,
    outward,
    quadrants,
)
from worstcase.knowledge.forms.base import Form, Violation
from worstcase.knowledge.pair_law import PairLaw, rarer_tail
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT, VineReading
from worstcase.margins.atoms import atom_ends, levels_between_states, share_of_atom
from worstcase.margins.margin import Margin

_TAILS = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4])
LEVELS = np.r_[ndtri(_TAILS), 0, -ndtri(_TAILS[::-1])]
"""The scores at which a law is compared with an envelope."""

ROUNDING = 1e-6
"""Two exact tables agree if they differ by less than this share of the rarer tail."""

_CROSSING = 1e-5
"""Ends cross where the lower passes the upper by this share of itself."""

_TOUCHING = 0.02
"""A law reaches an end if it comes within this share of the range, beyond what noise explains."""

_RESOLVED = 5
"""That is told only where the range is this many times wider than the noise."""

_RAREST_SHOWN = 1e-3
"""And only in tails that hold this much, since further out all weak copulas look alike."""


class EnvelopeEnd(ABC):
    """A bound on a pair's copula, from below or from above."""

    @abstractmethod
    def quadrants(self, first: Array, second: Array, signs: Signs) -> Array:
        """Return the bound on P(signs[0] * Z1 > first[i], signs[1] * Z2 > second[j])."""

    @property
    def knots(self) -> Array:
        """The scores of the grid that it is stated on, if it is. To meet it there is to meet it."""
        return np.empty(0)


@dataclass(frozen=True)
class CopulaEnd(EnvelopeEnd):
    """An end that is itself a copula. None is independence."""

    copula: Copula | None

    def quadrants(self, first: Array, second: Array, signs: Signs) -> Array:
        return quadrants(self.copula, first, second, signs)


class Place(NamedTuple):
    """A point of the grid at which a law is set against an envelope.

    Attributes:
        scores: The two levels. The quadrant lies beyond both, away from (0, 0).
        value: Its probability under the law.
        low: The least that the envelope allows.
        high: The most.
        excess: The most by which the law lies outside at any place, as a share of the rarer of the
            two tails, after allowing for noise. It is not positive for a law that is inside.
    """

    scores: tuple[float, float]
    value: float
    low: float
    high: float
    excess: float

    @property
    def is_too_weak(self) -> bool:
        """Whether a value outside the range shows too little dependence, and not too much."""
        first, second = outward(np.array(self.scores))
        return bool((self.value < self.low) == (first == second))

    def described(self, names: Sequence[str]) -> str:
        """Return how a value outside the range misses it."""
        allowed = (
            f"at least {self.low:.3g}" if self.value < self.low else f"at most {self.high:.3g}"
        )
        if self.low == self.high:
            allowed = f"{self.low:.3g}"
        event = _describe_quadrant(names, self.scores)
        return f"the probability of {event} is {self.value:.3g}, and must be {allowed}"


class CrossedEnds(NamedTuple):
    """The commonest place at which an envelope's ends cross.

    Attributes:
        scores: The two levels, as in a `Place`.
        low: The least probability that the ends allow its quadrant.
        high: The most, which is smaller.
        tail: The rarer of the two tails there.
        commonest_tail: The largest such tail among all the levels. It is small for a rare state.
    """

    scores: tuple[float, float]
    low: float
    high: float
    tail: float
    commonest_tail: float

    def described(self, names: Sequence[str]) -> str:
        return (
            f"the probability of {_describe_quadrant(names, self.scores)} would have to be at "
            f"least {self.low:.3g} and at most {self.high:.3g}"
        )


@dataclass(frozen=True, eq=False)
class CopulaEnvelope(Form):
    """At every level, the pair's copula is at least each of `lower` and at most each of `upper`.

    A pair has at most one. With discrete margins it speaks only of the levels between states.
    Ends may cross far out in a tail. There the copula lies between the two, whichever is higher.

    Attributes:
        lower: The ends below it. With none, that side is open.
        upper: The ends above it.
        margins: The pair's margins.
    """

    title = "an envelope on a pair's copula"

    pair: Pair
    lower: tuple[EnvelopeEnd, ...]
    upper: tuple[EnvelopeEnd, ...]
    margins: tuple[Margin, Margin]

    @property
    def pairs(self) -> list[Pair]:
        return [self.pair]

    @property
    def is_independence(self) -> bool:
        """Whether the two are independent as a pair. That says nothing of any three inputs."""
        return CopulaEnd(None) in self.lower and CopulaEnd(None) in self.upper

    @property
    def copulas(self) -> tuple[Copula | None, Copula | None] | None:
        """The two ends as copulas, or None unless each side is one copula or open.

        Within the tuple None is independence, and an open end is the Gaussian copula with a tau
        of -1 or 1, which has no conditional cdf.
        """
        low, *lower = self.lower or [CopulaEnd(COUNTERMONOTONE)]
        high, *upper = self.upper or [CopulaEnd(COMONOTONE)]
        if isinstance(low, CopulaEnd) and isinstance(high, CopulaEnd) and not (lower or upper):
            return low.copula, high.copula
        return None

    def quadrant_range(self, first: Array, second: Array, signs: Signs) -> tuple[Array, Array]:
        """Return the least and the most P(signs[0] * Z1 > first[i], signs[1] * Z2 > second[j]).

        The scores may come in any order, and may be infinite. Nothing is stated of a score inside
        a discrete margin's state. There the range is widened to admit the law that is even within
        each state, so it is safe for a limit on any grid.
        """
        first = np.asarray(first, dtype=float)
        second = np.asarray(second, dtype=float)
        rows = _InsideStates.of(self.margins[0], first, signs[0])
        columns = _InsideStates.of(self.margins[1], second, signs[1])
        tables = self.stated_range(rows.scores, columns.scores, signs)
        low = np.minimum(*tables)
        high = np.maximum(*tables)
        own = np.s_[: len(first), : len(second)]
        even_low, even_high = (columns.evened(rows.evened(table).T).T for table in (low, high))
        return np.minimum(low[own], even_low), np.maximum(high[own], even_high)

    def stated_range(self, first: Array, second: Array, signs: Signs) -> tuple[Array, Array]:
        """Return the two tables as the ends give them, even where they cross."""
        low, high = frechet_range(first, second)
        is_concordant = signs[0] == signs[1]
        for end in self.lower if is_concordant else self.upper:
            low = np.maximum(low, end.quadrants(first, second, signs))
        for end in self.upper if is_concordant else self.lower:
            high = np.minimum(high, end.quadrants(first, second, signs))
        return low, high

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """For each input, the scores at which a law is compared with it."""
        first, second = (levels_between_states(margin, LEVELS) for margin in self.margins)
        return first, second

    @cached_property
    def corner_range(self) -> tuple[Array, Array]:
        """The `stated_range` of the quadrant that lies beyond each point of `levels`."""
        low = corner_table(lambda *grid: self.stated_range(*grid)[0], *self.levels)
        high = corner_table(lambda *grid: self.stated_range(*grid)[1], *self.levels)
        return low, high

    @property
    def is_continuous(self) -> bool:
        """Whether it speaks of every level, since neither margin has an atom."""
        return all(np.array_equal(levels, LEVELS) for levels in self.levels)

    def crossing(self) -> CrossedEnds | None:
        """Return where the ends cross, out to tails of one in a million, or None."""
        if not (self.lower and self.upper):
            return None
        low, high = self.corner_range
        first, second = self.levels
        tails = rarer_tail(first, second)
        crosses = low - high > _CROSSING * np.maximum(low, _CROSSING * tails)
        if not crosses.any():
            return None
        is_commonest = tails >= tails[crosses].max() * (1 - _CROSSING)
        gaps = np.where(crosses & is_commonest, low - high, -1)
        at = np.unravel_index(gaps.argmax(), gaps.shape)
        scores = float(first[at[0]]), float(second[at[1]])
        return CrossedEnds(scores, float(low[at]), float(high[at]), float(tails[at]), tails.max())

    def worst_place(self, law: PairLaw) -> Place:
        """Return where the law is furthest past an end, or else nearest to one."""
        first, second = self.levels
        if not (len(first) and len(second)):
            return Place((0.0, 0.0), 0.0, 0.0, 0.0, 0.0)
        low = np.minimum(*self.corner_range)
        high = np.maximum(*self.corner_range)
        table = corner_table(law.quadrants, first, second)
        gaps = np.maximum(low - table - law.noise(low), table - high - law.noise(high))
        excess = gaps / rarer_tail(first, second)
        # Of the places that are clearly outside, a reader is best shown the commonest.
        ranking = np.where(excess > AGREEMENT, gaps, 0) if excess.max() > AGREEMENT else excess
        at = np.unravel_index(ranking.argmax(), excess.shape)
        scores = float(first[at[0]]), float(second[at[1]])
        return Place(scores, float(table[at]), float(low[at]), float(high[at]), float(excess.max()))

    def admits(self, copula: Copula | None) -> bool:
        """Tell whether this copula lies inside, out to tails of one in a million."""
        return self.worst_place(PairLaw.of_copula(copula)).excess <= ROUNDING

    @property
    def excludes_independence(self) -> bool:
        return not self.admits(None)

    def violation(self, law: VineReading) -> Violation | None:
        place = self.worst_place(law.pair_law(self.pair))
        if place.excess <= AGREEMENT:
            return None
        finding = place.described(law.inputs.named(self.pair))
        return Violation(place.excess, law.contradiction(self.label, finding))

    def shown_by(self, law: ObservedLaw) -> Shown:
        tau = law.tau(self.pair)
        text = f"Kendall's tau {tau:z.2f}"
        pair_law = law.pair_law(self.pair)
        place = self.worst_place(pair_law)
        if place.excess > AGREEMENT:
            return Shown(f"{text}; {place.described(law.inputs.named(self.pair))}", tau, False)
        if reached := self._ends_reached(pair_law):
            where = "both ends, at different levels" if reached[1:] else f"the {reached[0]} end"
            return Shown(f"{text}; it reaches {where}", tau, True, True)
        return Shown(text if self.is_independence else f"{text}; inside at every level", tau, True)

    def _ends_reached(self, law: PairLaw) -> list[str]:
        """Return which of the stated ends the law is seen to touch at some level."""
        first, second = self.levels
        low, high = self.corner_range
        table = corner_table(law.quadrants, first, second)
        is_concordant = np.outer(outward(first), outward(second)) > 0
        tails = rarer_tail(first, second)
        reached = []
        for name, ends, is_least in (
            ("low", self.lower, is_concordant),
            ("high", self.upper, ~is_concordant),
        ):
            end = np.where(is_least, low, high)
            noise = law.noise(end)
            # Near a Frechet bound, every law with dependence of that sign comes close to the end.
            room = np.minimum(high - low, np.minimum(end, tails - end))
            is_resolved = (room > _RESOLVED * noise + ROUNDING * tails) & (tails >= _RAREST_SHOWN)
            if ends and (is_resolved & (np.abs(table - end) <= _TOUCHING * room + noise / 2)).any():
                reached.append(name)
        return reached


def _describe_quadrant(names: Sequence[str], scores: Sequence[float]) -> str:
    """Return the event that lies beyond two scores, as in '"a" in its top 1% with "b" in ...'."""
    return " with ".join(_tails(names, np.array(scores)))


def _tails(names: Sequence[str], scores: Array) -> Iterator[str]:
    for name, sign, tail in zip(names, outward(scores), ndtr(-np.abs(scores)), strict=True):
        percent = np.format_float_positional(100 * tail, 3, fractional=False, trim="-")
        yield f'"{name}" in its {"top" if sign > 0 else "bottom"} {percent}%'


class _InsideStates(NamedTuple):
    """The cuts of one input, with the ends of the states that some of them lie inside.

    Attributes:
        scores: The cuts, then the starts of those states, and then their ends.
        places: The cuts that lie inside a state.
        shares: For each of those, the share of the state's probability that lies before it.
    """

    scores: Array
    places: Array
    shares: Array

    @staticmethod
    def of(margin: Margin, cuts: Array, sign: int) -> _InsideStates:
        starts, ends = np.sort(sign * np.array(atom_ends(margin, sign * cuts)), axis=0)
        places = np.flatnonzero(starts < ends)
        shares = share_of_atom(cuts[places], starts[places], ends[places])
        return _InsideStates(np.r_[cuts, starts[places], ends[places]], places, shares[:, None])

    def evened(self, table: Array) -> Array:
        """Return a row for each cut. Inside a state it is interpolated between the state's ends."""
        count = len(self.scores) - 2 * len(self.places)
        at_starts, at_ends = np.split(table[count:], 2)
        rows = table[:count].copy()
        rows[self.places] = (1 - self.shares) * at_starts + self.shares * at_ends
        return rows
