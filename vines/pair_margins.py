"""A pair's own (unconditional) copula as tables of probabilities, precise far into each corner.

Every entry is a sum of positive terms, so a rare one keeps its digits.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines.base import Array
from vines.correlation import gaussian_vine
from vines.families import Gaussian, Student
from vines.pairs import PairCopula
from vines.paths import Copula
from vines.sampling import Sampler, columns_of
from vines.scales import from_tails
from vines.structure import Edge, Pair, Vine
from vines.variates import nodes

_PANEL = 0.25
"""The width of a quadrature's panels, in scores. Through a vine they are twice as wide, and the
conditional law is interpolated between points that are this far apart."""

_BEYOND = 2.0
"""The quadrature runs this far past the outermost cut, which leaves out 1e-5 of a far tail."""

_ROWS_DIVISOR = 64
"""Each conditioning variable adds one in this many of a sample's rows to every node."""

_LINE_REACH = 7.5
"""A single conditioning variable is integrated on even steps, out to this score."""

_MOST_LINE_STEPS = 256
"""These resolve a conditional copula with a tau of 0.95."""

_MOST_ROWS = 1024
"""These read a pair that is given three variables to about 0.001 in tau."""

_WIDENING = 2.0
"""Shared among several conditioning variables, this is added to the sd of their rows."""

_SAME_DF = 0.01
"""Degrees of freedom are kept to four digits, so those this close are the same."""

_GAUSSIAN_DF = 1e9
"""It stands for a Gaussian pair's degrees of freedom, and is past any Student pair's."""


class Cuts(NamedTuple):
    """The rising scores at which a pair's first and second variable are cut into cells."""

    first: tuple[float, ...]
    second: tuple[float, ...]


class CellTails(NamedTuple):
    """The probabilities that one variable lies in a cell, and the other below or above a cut.

    Each has a row for each cell, and a column for each cut.
    """

    below: Array
    above: Array

    @property
    def quadrants(self) -> Array:
        """Entry [s, t, i, j] is that of the quadrant at cuts i and j. 0 is below, and 1 above."""
        both = np.array(self)
        return np.array([both.cumsum(1)[:, :-1], both[:, ::-1].cumsum(1)[:, -2::-1]])


def cell_tails(copula: Copula | None, cuts: Cuts, side: int = 0) -> CellTails:
    """Return the copula's table, with cells for the variable at `side`. None is independence."""
    rule = _rule(cuts[side], _PANEL)
    given, value = np.broadcast_arrays(rule.z[:, None], np.array(cuts[1 - side]))
    scores = copula.conditional_cdf(given, value, side) if copula else value
    return CellTails(rule.weights @ ndtr(scores), rule.weights @ ndtr(-scores))


class KnownCopula(NamedTuple):
    """A pair's own copula, where it has a closed form. None is independence."""

    copula: Copula | None


class PairMargins:
    """The own copulas of a vine's pairs, each of which must have an edge."""

    def __init__(self, vine: Vine) -> None:
        self._vine = vine
        self._known: dict[Pair, KnownCopula | None] = {}
        self._tails: dict[tuple[Pair, Cuts, int], CellTails] = {}

    def known(self, pair: Pair) -> KnownCopula | None:
        """Return the pair's copula if it is that of its edge, or Gaussian, or Student."""
        if pair not in self._known:
            found = self._known_from_component(pair)
            if found is None and not self._has_no_closed_form(self._vine.edges[pair]):
                beneath = PairMargins(self._vine.beneath([self._vine.edges[pair]]))
                found = beneath._known_from_component(pair)
            self._known[pair] = found
        return self._known[pair]

    def cell_tails(self, pair: Pair, cuts: Cuts, side: int, plain: Array) -> CellTails:
        """Return the pair's table, by integrating over the variables that its edge is given.

        `plain` holds evenly spread normal scores, with a row for each of those at least.
        """
        if (pair, cuts, side) not in self._tails:
            self._tails[pair, cuts, side] = self._integrated(pair, cuts, side, plain)
        return self._tails[pair, cuts, side]

    def _integrated(self, pair: Pair, cuts: Cuts, side: int, plain: Array) -> CellTails:
        rule = _rule(cuts[side], 2 * _PANEL)
        values = np.array(cuts[1 - side])
        points = [_at_most_even_steps(z) for z in (rule.z, values)]
        below, above = self._conditional_tails(pair, side, points[0], points[1], plain)
        if len(points[0]) < len(rule.z) or len(points[1]) < len(values):
            scores = from_tails(below, above)
            for axis, (own, wanted) in enumerate(zip(points, (rule.z, values), strict=True)):
                scores = scores if own is wanted else _interpolated(own, scores, wanted, axis)
            below = ndtr(scores)
            above = ndtr(-scores)
        return CellTails(rule.weights @ below, rule.weights @ above)

    def _conditional_tails(
        self, pair: Pair, side: int, given: Array, values: Array, plain: Array
    ) -> tuple[Array, Array]:
        """Return the probabilities that the other is below and above each value, for each given."""
        edge = self._vine.edges[pair]
        rows, weights = _conditioning_rows(plain, edge.tree)
        noise = np.zeros((self._vine.dimension, len(given) * len(weights)))
        noise[pair[side]] = given.repeat(len(weights))
        noise[list(edge.conditioning)] = np.tile(rows, len(given))
        other = pair[1 - side]
        sampler = Sampler(self._vine.beneath([edge]), (pair[side], *edge.conditioning, other))
        drawn = sampler.redraw(noise, noise, [k for k in sampler.changed(None) if k != other])
        scores = [drawn.get(k, row) for k, row in enumerate(noise)]
        scores[other] = values[:, None]
        levels = sampler.innovation(other, scores).reshape(-1, len(given), len(weights))
        small = ndtr(-np.abs(levels))
        below = np.where(levels < 0, small, 1 - small) @ weights
        above = np.where(levels < 0, 1 - small, small) @ weights
        return below.T, above.T

    def _known_from_component(self, pair: Pair) -> KnownCopula | None:
        """Look at the variables that linked edges join to the pair. All others are independent."""
        edge = self._vine.edges[pair]
        assert isinstance(edge.copula, Copula | None)
        label = self._components[pair[0]]
        if label != self._components[pair[1]]:
            return KnownCopula(None)
        if all(self._components[k] != label for k in edge.conditioning):
            return KnownCopula(edge.copula)
        if family := self._elliptical_families[label]:
            return KnownCopula(PairCopula.from_tau(family, family.tau(self._correlations[pair])))
        return None

    def _has_no_closed_form(self, edge: Edge) -> bool:
        """Tell whether the edges beneath it link all its variables, and are not elliptical."""
        below = self._below[edge.mask]
        return below.is_connected and below.most_df - below.least_df > _SAME_DF

    @cached_property
    def _below(self) -> dict[int, _SubVine]:
        """A summary of the sub-vine under each edge, by its mask. One pass gives them all."""
        found: dict[int, _SubVine] = {}
        for edge in sorted(self._vine.edges.values(), key=lambda edge: edge.tree):
            least, most = _df_range(edge)
            is_connected = edge.copula is not None
            if edge.given:
                left, right = (found[node] for node in edge.nodes)
                least = min(least, left.least_df, right.least_df)
                most = max(most, left.most_df, right.most_df)
                is_connected = left.is_connected and right.is_connected
            found[edge.mask] = _SubVine(is_connected, least, most)
        return found

    @cached_property
    def _components(self) -> list[int]:
        return Vine(self._vine.dimension, self._vine.linked).components()

    @cached_property
    def _elliptical_families(self) -> dict[int, Gaussian | None]:
        edges = defaultdict(list)
        for edge in self._vine.linked.values():
            edges[self._components[edge.pair[0]]].append(edge)
        return {label: _elliptical_family(some) for label, some in edges.items()}

    @cached_property
    def _correlations(self) -> dict[Pair, float]:
        """The pairs' correlations, which hold inside the Gaussian and the Student components."""
        partials = {
            pair: edge.copula.parameter
            for pair, edge in self._vine.linked.items()
            if isinstance(edge.copula, PairCopula) and isinstance(edge.copula.family, Gaussian)
        }
        vine = self._vine
        return gaussian_vine(vine.dimension, columns_of(vine), partials, {}).correlations


class _SubVine(NamedTuple):
    """Whether a sub-vine is surely connected, and the range of its edges' `_df_range`."""

    is_connected: bool
    least_df: float
    most_df: float


def _df_range(edge: Edge) -> tuple[float, float]:
    """Return, twice, the degrees of freedom of the elliptical copula that could have this edge.

    The range is empty for independence, and endless for a family that is not elliptical.
    """
    if edge.copula is None:
        return math.inf, -math.inf
    family = edge.copula.family if isinstance(edge.copula, PairCopula) else None
    if not isinstance(family, Gaussian):
        return -math.inf, math.inf
    df = family.df - edge.tree if isinstance(family, Student) else _GAUSSIAN_DF
    return df, df


def _elliptical_family(edges: list[Edge]) -> Gaussian | None:
    """Return the family of all pairs, if these connected edges make a Gaussian or Student copula.

    A Student copula links every pair, with one more degree of freedom for each variable given.
    """
    families = [e.copula.family if isinstance(e.copula, PairCopula) else None for e in edges]
    if all(family == Gaussian() for family in families):
        return Gaussian()
    members = {k for edge in edges for k in edge.pair}
    degrees = [
        family.df - len(members.intersection(edge.conditioning))
        for edge, family in zip(edges, families, strict=True)
        if isinstance(family, Student)
    ]
    if 2 * len(degrees) == len(members) * (len(members) - 1) and np.ptp(degrees) <= _SAME_DF:
        return Student(max(degrees))
    return None


class _CellQuadrature(NamedTuple):
    z: Array
    weights: Array
    """A row for each cell, which adds up to its probability."""


@lru_cache(maxsize=256)
def _rule(cuts: tuple[float, ...], panel: float) -> _CellQuadrature:
    reach = max(-cuts[0], cuts[-1], 4.0) + _BEYOND
    z, weights = nodes(-reach, reach, np.array(cuts), panel)
    by_cell = weights * (np.searchsorted(cuts, z) == np.arange(len(cuts) + 1)[:, None])
    edges = np.r_[-np.inf, cuts, np.inf]
    masses = np.where(edges[1:] <= 0, np.diff(ndtr(edges)), -np.diff(ndtr(-edges)))
    return _CellQuadrature(z, by_cell * (masses / by_cell.sum(axis=1))[:, None])


def _conditioning_rows(plain: Array, count: int) -> tuple[Array, Array]:
    """Return innovations for `count` variables that reach far out, and their weights."""
    size = plain.shape[1] // _ROWS_DIVISOR
    if count == 1:
        rows = np.linspace(-_LINE_REACH, _LINE_REACH, min(size, _MOST_LINE_STEPS))[None]
        weights = np.exp(-(rows[0] ** 2) / 2)
    else:
        sd = 1 + _WIDENING / count
        rows = sd * plain[:count, : min(size * 2 ** (count - 1).bit_length(), _MOST_ROWS)]
        weights = np.exp((sd**-2 - 1) / 2 * (rows**2).sum(axis=0))
    return rows, weights / weights.sum()


def _at_most_even_steps(scores: Array) -> Array:
    """Return the rising scores, or else even steps over their range if those are fewer."""
    count = math.ceil((scores[-1] - scores[0]) / _PANEL) + 1
    return np.linspace(scores[0], scores[-1], count) if count < len(scores) else scores


def _interpolated(known: Array, table: Array, wanted: Array, axis: int) -> Array:
    from scipy.interpolate import CubicSpline

    return CubicSpline(known, table, axis)(wanted)
