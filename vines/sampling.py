"""Draws from a vine: the inverse Rosenblatt transform, on normal scores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from vines.base import Array
from vines.pairs import Coupling
from vines.structure import Edge, Pair, Vine


class Sampler:
    """Turns independent scores (innovations, a row for each variable) into the vine's scores.

    Variables are drawn as nearly in the order of `priority` as the vine allows. Two samplers with
    one priority draw the same values wherever their vines agree, so candidates share their noise,
    and `changed` tells which variables need drawing again.
    """

    def __init__(self, vine: Vine, priority: Sequence[int] | None = None) -> None:
        self._nodes = {edge.mask: edge for edge in vine.edges.values()}
        # For each linked variable, in drawing order: its edges to earlier ones, lowest tree first.
        self.columns: dict[int, list[Edge]] = {}
        touching: dict[int, list[Edge]] = {}
        for edge in vine.edges.values():
            for variable in edge.pair:
                touching.setdefault(variable, []).append(edge)
        waiting = [k for k in priority or range(vine.dimension) if k in touching]
        peeled = []
        while waiting:
            # A variable can be drawn last if it has at most one edge in each tree.
            last = next(k for k in reversed(waiting) if _is_leaf(touching[k]))
            waiting.remove(last)
            for edge in touching[last]:
                touching[sum(edge.pair) - last].remove(edge)
            peeled.append(last)
        self.order = peeled[::-1]
        """The variables that have an edge, as they are drawn."""
        for variable in self.order:
            column = [edge for edge in touching[variable] if edge.copula is not None]
            if column:
                self.columns[variable] = sorted(column, key=lambda edge: edge.given)

    def changed(self, other: Sampler | None, pair: Pair | None = None) -> list[int]:
        """The variables whose draws differ from `other`'s or depend on `pair`, in drawing order.

        None stands for independence.
        """
        theirs = other.columns if other else {}
        changed = [variable for variable in theirs if variable not in self.columns]
        mask = sum(1 << variable for variable in changed)
        for variable, column in self.columns.items():
            if (
                column[-1].mask & mask
                or column != theirs.get(variable)
                or any(edge.pair == pair for edge in column)
            ):
                changed.append(variable)
                mask |= 1 << variable
        return changed

    def draw(self, innovations: Array) -> Array:
        """Scores with the vine's law, in the (d, n) shape of `innovations`."""
        scores = np.array(innovations)
        for variable, z in self.redraw(innovations, innovations, self.changed(None)).items():
            scores[variable] = z
        return scores

    def innovations(self, scores: Array) -> Array:
        """The inverse of `draw`: the Rosenblatt transform."""
        innovations, known = np.array(scores), dict[tuple[int, int], Array]()
        for variable, column in self.columns.items():
            given = column[-1].mask & ~(1 << variable)
            innovations[variable] = self._conditional(variable, given, known, scores, {})
        return innovations

    def redraw(
        self,
        innovations: Array,
        scores: Sequence[Array] | Array,
        variables: Sequence[int],
        substitutes: Mapping[Pair, Coupling] | None = None,
    ) -> dict[int, Array]:
        """New scores for `variables`, from `changed`; the others keep their `scores`."""
        substitutes = substitutes or {}
        known: dict[tuple[int, int], Array] = {}
        for variable in variables:
            z = innovations[variable]
            for edge in reversed(self.columns.get(variable, ())):
                side = int(edge.pair[0] == variable)
                given = self._conditional(edge.pair[side], edge.given, known, scores, substitutes)
                copula = substitutes.get(edge.pair, edge.copula)
                assert copula is not None
                z = copula.conditional_quantile(given, z, side)
            known[variable, 0] = z
        return {variable: known[variable, 0] for variable in variables}

    def _conditional(
        self,
        variable: int,
        given: int,
        known: dict[tuple[int, int], Array],
        scores: Sequence[Array] | Array,
        substitutes: Mapping[Pair, Coupling],
    ) -> Array:
        """The score of `variable` in its law given the variables in the mask `given`."""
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


def _is_leaf(edges: list[Edge]) -> bool:
    return len(edges) < 2 or len({edge.given.bit_count() for edge in edges}) == len(edges)
