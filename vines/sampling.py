"""Draws from a vine: the inverse Rosenblatt transform, on normal scores."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cache, cached_property

import numpy as np

from vines.base import Array
from vines.families import Gaussian
from vines.library_pairs import LibraryPair
from vines.lookup import has_table, rough_quantile
from vines.pairs import Coupling, PairCopula, PairStack
from vines.structure import Edge, Pair, Vine
from vines.weak_edges import WeakEdge, table_rows, through_weak_edges, weak_edge

_SHALLOW_TREES = 3
"""Up to this many trees, a vine is cheap to draw in any order."""

_MOST_MAGNIFIED = 20
"""A table's error of about 0.001 may grow this many times. A conditional cdf divides it by the
pair's conditional spread, which at a tau of 0.999 is 1/640: two such edges would ruin a margin."""

MANY_VARIABLES = 32
"""With more variables, runs of weak edges are most of a rough draw, and take a faster way."""

_SHORTEST_RUN = 4
"""A shorter run does not repay the change to single precision and back."""


def columns_of(vine: Vine, priority: Sequence[int] | None = None) -> dict[int, list[Edge]]:
    """Return each linked variable's edges to earlier ones, the lowest tree first.

    The variables come as nearly in the order of `priority` as the vine lets them be drawn.
    """
    touching: dict[int, dict[int, Edge]] = {}
    for (a, b), edge in vine.edges.items():
        touching.setdefault(a, {})[b] = touching.setdefault(b, {})[a] = edge
    waiting = [k for k in priority or range(vine.dimension) if k in touching]
    peeled = []
    while waiting:
        # A variable can be drawn last if it has at most one edge in each tree.
        last = next(k for k in reversed(waiting) if _is_leaf(touching[k].values()))
        waiting.remove(last)
        for other in touching[last]:
            del touching[other][last]
        peeled.append(last)
    return {k: sorted(touching[k].values(), key=lambda edge: edge.given) for k in peeled[::-1]}


def roots_first(vine: Vine, priority: Sequence[int] | None) -> Sequence[int] | None:
    """Return `priority`, but for a deep vine with the most often conditioned-on variables first.

    A C-vine drawn in that order needs no conditional cdf, which would triple its cost.
    """
    given: dict[int, int] = {}
    for edge in vine.edges.values():
        given[edge.tree] = given.get(edge.tree, 0) | edge.given
    if len(given) <= _SHALLOW_TREES:
        return priority
    order = priority or range(vine.dimension)
    return sorted(order, key=lambda k: -sum(mask >> k & 1 for mask in given.values()))


class Sampler:
    """Turns independent scores (innovations, a row for each variable) into the vine's scores.

    Two samplers with one `priority` draw the same values wherever their vines agree, so candidates
    share their noise, and `changed` tells which variables need drawing again. A `rough` one reads
    its conditional quantiles from tables, unless the vine would magnify their errors.
    """

    def __init__(
        self, vine: Vine, priority: Sequence[int] | None = None, rough: bool = False
    ) -> None:
        self._dimension = vine.dimension
        self._nodes = {edge.mask: edge for edge in vine.edges.values()}
        columns = columns_of(vine, priority)
        self.order = list(columns)
        """The variables that have an edge, as they are drawn."""
        self.columns = {
            variable: linked
            for variable, column in columns.items()
            if (linked := [edge for edge in column if edge.copula is not None])
        }
        self._innovations: dict[tuple[int, int], bool] = {}
        self.reads = dict.fromkeys(self.columns, 0)
        """For each column, a mask of the variables whose scores it needs. In a C-vine, none."""
        self._through_cdfs: list[tuple[int, int]] = []
        for variable, column in self.columns.items():
            for edge in column:
                if not self._is_innovation(other := sum(edge.pair) - variable, edge.given):
                    self.reads[variable] |= edge.given | 1 << other
                    if edge.given:
                        self._through_cdfs.append((other, edge.given))
        self._tabled = {
            variable
            for variable, column in self.columns.items()
            if any(has_table(edge.copula) for edge in column)
        }
        self.is_rough = rough and not self.magnifies({})

    def magnifies(self, substitutes: Mapping[Pair, Coupling]) -> bool:
        """Return whether tables' errors would grow too large, with these copulas on these edges."""
        growths: dict[tuple[int, int], float] = {}

        def growth(variable: int, given: int) -> float:
            if not given or self._is_innovation(variable, given):
                return float(not given and variable in self._tabled)
            if (variable, given) not in growths:
                edge = self._nodes[given | 1 << variable]
                found = growth(variable, edge.given)
                if edge.copula is not None:
                    found = max(found, growth(sum(edge.pair) - variable, edge.given))
                    found /= _conditional_sd(substitutes.get(edge.pair, edge.copula))
                growths[variable, given] = found
            return growths[variable, given]

        return any(growth(*one) > _MOST_MAGNIFIED for one in self._through_cdfs)

    def changed(self, other: Sampler | None, pair: Pair | None = None) -> list[int]:
        """Return the variables whose draws differ from `other`'s or depend on `pair`, in order.

        None stands for independence.
        """
        theirs = other.columns if other else {}
        their_reads = other.reads if other else {}
        changed = [variable for variable in theirs if variable not in self.columns]
        mask = sum(1 << variable for variable in changed)
        roughness_differs = other is not None and other.is_rough != self.is_rough
        for variable, column in self.columns.items():
            if (
                self.reads[variable] & mask
                or self.reads[variable] != their_reads.get(variable)
                or column != theirs[variable]
                or (roughness_differs and variable in self._tabled)
                or (pair and variable in pair and any(edge.pair == pair for edge in column))
            ):
                changed.append(variable)
                mask |= 1 << variable
        return changed

    def draw(self, innovations: Array) -> Array:
        """Return scores with the vine's law, in the (d, n) shape of `innovations`."""
        scores = np.array(innovations)
        for variable, z in self.redraw(innovations, innovations, self.changed(None)).items():
            scores[variable] = z
        return scores

    def innovations(self, scores: Array) -> Array:
        """Return the Rosenblatt transform of `scores`, which is the inverse of `draw`."""
        innovations = np.array(scores)
        known = dict[tuple[int, int], Array]()
        for variable, column in self.columns.items():
            given = column[-1].mask & ~(1 << variable)
            innovations[variable] = self._conditional(variable, given, known, scores, {})
        return innovations

    def innovation(self, variable: int, scores: Sequence[Array] | Array) -> Array:
        """Return one variable's row of `innovations`."""
        if variable not in self.columns:
            return scores[variable]
        given = self.columns[variable][-1].mask & ~(1 << variable)
        return self._conditional(variable, given, {}, scores, {})

    def redraw(
        self,
        innovations: Array,
        scores: Sequence[Array] | Array,
        variables: Sequence[int],
        substitutes: Mapping[Pair, Coupling] | None = None,
    ) -> dict[int, Array]:
        """Return new scores for `variables`, which are from `changed`. Others keep `scores`."""
        if variables and not substitutes and (root := self._gaussian_root) is not None:
            drawn = root @ innovations
            return {variable: drawn[variable] for variable in variables}
        return self._edge_by_edge(innovations, scores, variables, substitutes or {})

    def _edge_by_edge(
        self,
        innovations: Array,
        scores: Sequence[Array] | Array,
        variables: Sequence[int],
        substitutes: Mapping[Pair, Coupling],
    ) -> dict[int, Array]:
        known = {key: innovations[key[0]] for key, found in self._innovations.items() if found}
        starts = cache(lambda variable: table_rows(innovations[variable]))
        for variable in variables:
            z = innovations[variable]
            edges = self.columns.get(variable, [])[::-1]
            run = self._weak_runs.get(variable)
            if run and not any(variable in pair for pair in substitutes):
                z = through_weak_edges(z, ((weak, starts(other)) for other, weak in run))
                if (beyond := np.isnan(z)).any():
                    z[beyond] = self._beyond_the_tables(variable, len(run), innovations[:, beyond])
                edges = edges[len(run) :]
            for edge in edges:
                side = int(edge.pair[0] == variable)
                given = self._conditional(edge.pair[side], edge.given, known, scores, substitutes)
                copula = substitutes.get(edge.pair, edge.copula)
                assert copula is not None
                if self.is_rough:
                    z = rough_quantile(copula, given, z, side)
                else:
                    z = copula.conditional_quantile(given, z, side)
            known[variable, 0] = z
        return {variable: known[variable, 0] for variable in variables}

    @cached_property
    def _gaussian_root(self) -> Array | None:
        """The matrix that turns innovations into scores, for a dense Gaussian vine."""
        copulas = [edge.copula for column in self.columns.values() for edge in column]
        is_dense = len(copulas) > self._dimension * max(self._dimension / 8, MANY_VARIABLES / 2)
        if not (is_dense and all(_is_gaussian(copula) for copula in copulas)):
            return None
        root = np.eye(self._dimension)
        axes = root.copy()
        for variable, row in self._edge_by_edge(axes, axes, list(self.columns), {}).items():
            root[variable] = row
        return root

    @cached_property
    def _weak_runs(self) -> dict[int, list[tuple[int, WeakEdge]]]:
        """By variable, the weak edges that its draw starts with, each after what it is given.

        That is another variable's innovation, as in a C-vine.
        """
        if not self.is_rough or self._dimension <= MANY_VARIABLES:
            return {}
        runs = {}
        for variable, column in self.columns.items():
            run = []
            for edge in reversed(column):
                side = int(edge.pair[0] == variable)
                weak = weak_edge(edge.copula, side)
                if not (weak and self._is_innovation(edge.pair[side], edge.given)):
                    break
                run.append((edge.pair[side], weak))
            if len(run) >= _SHORTEST_RUN:
                runs[variable] = run
        return runs

    def _beyond_the_tables(self, variable: int, count: int, innovations: Array) -> Array:
        """Return the variable's scores after the `count` edges of its weak run, by the long way."""
        z = innovations[variable]
        for edge in self.columns[variable][::-1][:count]:
            side = int(edge.pair[0] == variable)
            assert edge.copula is not None
            z = rough_quantile(edge.copula, innovations[edge.pair[side]], z, side)
        return z

    def _is_innovation(self, variable: int, given: int) -> bool:
        """Return whether its score given the variables in the mask `given` is its innovation."""
        if (variable, given) not in self._innovations:
            column = self.columns.get(variable)
            if not given:
                found = column is None
            elif (edge := self._nodes[given | 1 << variable]).copula is None:
                found = self._is_innovation(variable, edge.given)
            else:
                found = column is not None and edge is column[-1]
            self._innovations[variable, given] = found
        return self._innovations[variable, given]

    def _conditional(
        self,
        variable: int,
        given: int,
        known: dict[tuple[int, int], Array],
        scores: Sequence[Array] | Array,
        substitutes: Mapping[Pair, Coupling],
    ) -> Array:
        """Return the score of `variable` in its law given the variables in the mask `given`."""
        if (variable, given) in known:
            return known[variable, given]
        if not given:
            return scores[variable]
        edge = self._nodes[given | 1 << variable]
        z = self._conditional(variable, edge.given, known, scores, substitutes)
        if edge.copula is not None:
            side = int(edge.pair[0] == variable)
            other = self._conditional(edge.pair[side], edge.given, known, scores, substitutes)
            z = substitutes.get(edge.pair, edge.copula).conditional_cdf(other, z, side)
        known[variable, given] = z
        return z


def _conditional_sd(copula: Coupling) -> float:
    """Return the conditional sd of a Gaussian pair as strong as this, or as a stack's strongest.

    It is never 0.
    """
    pairs = copula.copulas if isinstance(copula, PairStack) else [copula]
    taus = (abs(one.tau) for one in pairs if isinstance(one, PairCopula | LibraryPair))
    return math.cos(math.pi / 2 * max(taus, default=0))


def _is_gaussian(copula: Coupling | None) -> bool:
    return isinstance(copula, PairCopula) and copula.family == Gaussian()


def _is_leaf(edges: Collection[Edge]) -> bool:
    """Return whether a variable with these edges has at most one in each tree."""
    return len(edges) < 2 or len({edge.given.bit_count() for edge in edges}) == len(edges)
