"""The inputs as multiples of a few standard laws, and those laws on cells of the normal score."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.bounds.reach import TRUNCATION_SHARE
from worstcase.core.errors import WorstCaseError
from worstcase.joint.cells import INFINITE_SCORE, mass_between, scores_between
from worstcase.knowledge.forms import Function
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Interpolated, Margin, Observations
from worstcase.margins.two_point import two_point_law

MOST_LAWS = 2000
"""The most laws that differ by more than a location and a scale. Each is tabulated."""

FEWER_LAWS = (
    "Round default probabilities to a few rating grades, and other laws' shapes likewise; "
    "exposures may all differ"
)

COMPARED_SCORES = np.linspace(-8, 8, 257)
"""Two functions of the score are compared at these."""

_SAME_FUNCTION = 1e-5
"""Two functions of order 1 that are this close are one, but for the errors of their tables."""

_JUMP_DIGITS = 9
"""Two-valued laws whose jumps agree to this many places, in score, have the same probability."""

_LEAST_REACH = 10.0
"""Cells go out to this score at least, a probability of 1e-23."""

_CELL_WIDTH = 1 / 64
"""In scores. Cells then hide 2e-5 of a normal law's variance."""

_NARROWEST_CELL = 1e-8
"""Two edges that are nearer than this are one jump, located twice."""

_NODES = 8
"""A function's mean over a cell is taken at this many equally likely scores."""

_MOST_JUMPS = 2000
"""Cells end at the laws' jumps, unless there are more than this."""


class Catalogue:
    """Numbers functions, given by their values, so that those that are alike share a number."""

    def __init__(self) -> None:
        self._known: list[Array] = []
        self._sums: list[float] = []

    def __len__(self) -> int:
        return len(self._known)

    def number(self, values: Array) -> int:
        total = float(np.abs(values).sum())
        near = np.abs(np.array(self._sums) - total) <= _SAME_FUNCTION * (total + len(values))
        for k in np.flatnonzero(near).tolist():
            if np.allclose(values, self._known[k], _SAME_FUNCTION, _SAME_FUNCTION):
                return k
        self._known.append(values)
        self._sums.append(total)
        return len(self) - 1


@dataclass(frozen=True)
class StandardLaws:
    """Input k is `offsets[k] + scales[k] * laws[law_of[k]]`. A constant has the scale 0.

    Attributes:
        cuts: For each law, the score of its jump if it takes just the values 0 and 1, or else NaN.
    """

    laws: tuple[Margin, ...]
    cuts: Array
    law_of: Array
    scales: Array
    offsets: Array

    @staticmethod
    def of(inputs: Inputs) -> StandardLaws:
        laws = list[Margin]()
        cuts = list[float]()
        first: dict[object, tuple[int, float, float]] = {}
        catalogue = Catalogue()
        found = np.zeros((len(inputs), 3))
        for places in inputs.alike:
            margin = inputs.margins[places[0]]
            if not margin.is_random:
                found[places] = 0, 0, margin.support[0]
                continue
            key, cut, centre, spread = _standardised(margin, catalogue)
            if key not in first:
                is_two_valued = not np.isnan(cut)
                first[key] = (len(laws), 0, 1) if is_two_valued else (len(laws), centre, spread)
                laws.append(_indicator(cut) if is_two_valued else margin)
                cuts.append(cut)
                if len(laws) > MOST_LAWS:
                    raise TooManyBuckets(
                        f"there are over {MOST_LAWS:,} distinct laws. {FEWER_LAWS}"
                    )
            law, own_centre, own_spread = first[key]
            scale = spread / own_spread
            found[places] = law, scale, centre - scale * own_centre
        return StandardLaws(tuple(laws), np.array(cuts), found[:, 0].astype(int), *found.T[1:])

    def part(self, places: Array) -> StandardLaws:
        """Return those of these inputs alone, which must be random."""
        used, law_of = np.unique(self.law_of[places], return_inverse=True)
        return replace(
            self,
            laws=tuple(self.laws[k] for k in used),
            cuts=self.cuts[used],
            law_of=law_of,
            scales=self.scales[places],
            offsets=self.offsets[places],
        )

    @property
    def are_two_valued(self) -> bool:
        return not np.isnan(self.cuts).any()

    @cached_property
    def members(self) -> list[Array]:
        """For each law, the inputs that have it."""
        return grouped(self.law_of)

    def weighted_sums(self, coefficients: Array, scores: Array) -> Array:
        """Return the sum of the standard laws' values at (d, n) scores, times the coefficients."""
        total = np.zeros(scores.shape[1])
        for law, members in zip(self.laws, self.members, strict=True):
            z = within_reach(law, scores[members])
            total += coefficients[members] @ law(z.ravel()).reshape(z.shape)
        return total


class TooManyBuckets(WorstCaseError):
    """The inputs are too unlike each other to be taken in buckets. It tells why, and what to do."""


class ScoreCells:
    """Narrow cells of the normal score, out to `reach`. They are symmetric about 0.

    Attributes:
        edges: Their ends, among which are the `jumps`.
        even_edges: The same without the jumps.
    """

    def __init__(self, reach: float, jumps: Iterable[float]) -> None:
        self.reach = min(max(reach, _LEAST_REACH), INFINITE_SCORE - 2)
        half = np.r_[np.arange(0, self.reach, _CELL_WIDTH), INFINITE_SCORE]
        self.even_edges = np.r_[-half[:0:-1], half]
        inside = np.array([z for z in jumps if abs(z) < self.reach])
        edges = np.union1d(half, np.abs(inside))
        edges = edges[np.diff(edges, prepend=-1) > _NARROWEST_CELL]
        self.edges = np.r_[-edges[:0:-1], edges]
        self.probabilities = mass_between(self.edges[:-1], self.edges[1:])
        along = (np.arange(_NODES)[:, None] + 0.5) / _NODES
        self._nodes = scores_between(self.edges[:-1], self.edges[1:], along, 1 - along)
        self.middles = self._nodes.mean(axis=0)

    def means(self, function: Function) -> Array:
        """Return the function's mean over each cell."""
        means = function(self._nodes.ravel()).reshape(self._nodes.shape).mean(axis=0)
        return np.asarray(means, dtype=float)

    def means_of_law(self, law: Margin) -> Array:
        means = self.means(lambda z: law(within_reach(law, z)))
        if isinstance(law, Observations):  # nodes would misplace its many jumps
            count = len(law.values)
            ranks = count * ndtr(self.edges)
            sums = np.interp(ranks, np.arange(count + 1), np.r_[0, np.cumsum(law.values)])
            has_jump = np.diff(ranks.astype(int).clip(max=count - 1)) > 0
            means[has_jump] = np.diff(sums)[has_jump] / np.diff(ranks)[has_jump]
        return means

    def integrals(self, sizes: Array, laws: Sequence[Margin]) -> Array:
        """Return the mean of each law's sizes, or infinity if its last known cells still count."""
        whole = sizes @ self.probabilities
        reaches = np.array([[law.reach(-1), law.reach(1)] for law in laws]).clip(max=self.reach)
        is_outer = np.abs(self.middles) > reaches[:, (self.middles > 0).astype(int)] - 1
        outer = np.where(is_outer, sizes, 0) @ self.probabilities
        return np.where(outer <= TRUNCATION_SHARE * whole, whole, np.inf)

    def highest(self, values: Array, share: float) -> Array:
        """Return, for each row of values on the cells, the masses of its highest `share`."""
        if share >= 1:
            return np.broadcast_to(self.probabilities, values.shape)
        order = np.argsort(-values, axis=-1, kind="stable")
        masses = self.probabilities[order]
        before = np.cumsum(masses, axis=-1) - masses
        taken = np.empty(values.shape)
        np.put_along_axis(taken, order, (share - before).clip(0, masses), axis=-1)
        return taken


def jumps_in(laws: Sequence[Margin]) -> list[float]:
    """Return the scores at which the discrete laws jump, unless they are too many for cells."""
    jumps = [z for law in laws if (own := jumps_of(law)) is not None for z in own.tolist()]
    return jumps if len(jumps) <= _MOST_JUMPS else []


def within_reach(law: Margin, scores: Array) -> Array:
    return scores.clip(-law.reach(-1), law.reach(1))


def grouped(labels: Array) -> list[Array]:
    """Return the indices that have each distinct label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _standardised(margin: Margin, catalogue: Catalogue) -> tuple[object, float, float, float]:
    """Return a key for the law up to location and scale, any lone jump, a location and a scale."""
    if law := two_point_law(margin):
        return round(law.cut, _JUMP_DIGITS), law.cut, law.low, law.high - law.low
    if (jumps := jumps_of(margin)) is None:
        values = margin(within_reach(margin, COMPARED_SCORES))
        centre = float(np.median(values))
        spread = float(np.ptp(values[np.abs(COMPARED_SCORES) < 2]))
        if spread and not isinstance(margin, Observations):
            return (catalogue.number((values - centre) / spread),), np.nan, centre, spread
    elif len(jumps) == 1:
        cut = float(jumps[0])
        low, high = margin(np.array([cut - 0.5, cut + 0.5])).tolist()
        return round(cut, _JUMP_DIGITS), cut, low, high - low
    return margin, np.nan, 0.0, 1.0


def _indicator(cut: float) -> Margin:
    scores = np.array([cut - 1, cut, cut, cut + 1])
    return Interpolated(scores, np.array([0.0, 0.0, 1.0, 1.0]), "indicator", (0.0, 1.0))
