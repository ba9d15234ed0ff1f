"""Keeps a vine within what is known.

Every known pair is an edge of the vine from the start, even if its copula is independence. Growth
is nested, so edges added later cannot disturb it. A known pair in the first tree is bound through
its own copula. One that closes a cycle is a conditional edge, whose copula is solved so that the
pair's unconditional dependence is as stated, and solved again when an edge beneath it changes.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from vines import END, Array, Copula, Edge, Family, FamilyPath, Pair, Path, Vine, locate, paths_of
from vines.correlation import partial_line
from vines.families import Gaussian
from vines.measures import Statistic, SubVine
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.knowledge.facts import Constraint

Wishes = Mapping[Pair, tuple[Path, float]]

GAUSSIAN = FamilyPath(Gaussian())
_rho, _tau = Gaussian().parameter, Gaussian().tau

_POINTS = {False: 2**12, True: 2**16}
"""Sobol points behind a conditional pair's measure: for a candidate, and for a final vine."""

_SLACK = 0.002
"""How far a measure may miss, where it is sampled or needs perfect dependence."""


class Constraints:
    """`first` is a pair that must enter the first tree if the orders allow, known or not."""

    def __init__(
        self, problem: CheckedProblem, families: Sequence[Family], first: Pair | None = None
    ) -> None:
        self.facts = problem.facts
        self.default_paths = paths_of(families)
        self.paths: dict[Pair, Sequence[Path]] = {
            pair: paths_of(dict.fromkeys(fact.families or families))
            for pair, fact in self.facts.items()
        }
        self.paths |= {pair: [ordering] for pair, ordering in problem.orderings.items()}
        self.own_span = lru_cache(maxsize=None)(self._own_span)
        self._through: Callable[..., float | None] = lru_cache(2**15)(self._solve_through)
        self.frame = Vine(len(problem.inputs))
        leading = [*problem.orderings, *([first] if first and self.paths else [])]
        for pair in [*leading, *sorted(self.facts, key=self._urgency)]:
            self.frame = self.frame.link(pair, None)
        self._edges = sorted(self.frame.edges.values(), key=lambda edge: edge.tree)
        self._solved = [edge for edge in self._edges if edge.given and edge.pair in self.facts]

    def carries(self, pair: Pair) -> int:
        """How many conditional known pairs must be solved again when this edge changes."""
        edge = self.frame.edges.get(pair)
        return sum(_under(edge, top) for top in self._solved) if edge else 0

    def span(self, vine: Vine, pair: Pair, path: Path) -> tuple[float, float] | None:
        """The positions on `path` that agree with what is known of `pair`, given the rest."""
        if pair not in self.facts:
            return -path.end, path.end
        matrix = self._correlations(vine, vine.edges[pair])
        low, high = (self._nearest(vine, pair, path, side, matrix, False) for side in (-1, 1))
        return None if low is None or high is None else (min(low, high), max(low, high))

    def settle(self, vine: Vine, wishes: Wishes, exact: bool = False) -> Vine | None:
        """`vine` with each wish met as nearly as the knowledge allows; None if that breaks it."""
        edges, matrix = dict(vine.edges), np.eye(vine.dimension)
        changed: list[Edge] = []

        def put(pair: Pair, copula: Copula | None) -> None:
            was = edges[pair] if edges[pair].copula else edges.pop(pair)  # keeps `linked` in order
            edges[pair] = was._replace(copula=copula)

        for edge in self._edges:
            pair, wish = edge.pair, wishes.get(edge.pair)
            if pair in self.facts and (wish or any(_under(other, edge) for other in changed)):
                wished, position = wish or self.place(edges[pair])
                so_far = Vine(vine.dimension, edges)
                for path in dict.fromkeys([wished, *self.paths[pair]]):
                    if path in self.paths[pair]:
                        found = self._nearest(so_far, pair, path, position, matrix, exact)
                        if found is not None:
                            wish = path, found
                            break
                else:
                    return None
            if wish:
                put(pair, wish[0].at(wish[1]))
                changed.append(edge)
            if self._solved:
                _record(matrix, edges[pair])
        for pair in [pair for pair in wishes if pair not in self.frame.edges]:
            put(pair, wishes[pair][0].at(wishes[pair][1]))
        return Vine(vine.dimension, edges)

    def exactly(self, vine: Vine) -> Vine | None:
        """`vine` with its conditional known pairs solved again, on many more points."""
        wishes = {edge.pair: self.place(vine.edges[edge.pair]) for edge in self._solved}
        return self.settle(vine, wishes, exact=True)

    def is_alike(self, vine: Vine, other: Vine) -> bool:
        """Whether two vines differ only by how closely their conditional known pairs are solved."""
        solved = {edge.pair for edge in self._solved}
        for pair in vine.linked.keys() | other.linked:
            edges = [one.edges.get(pair, Edge(pair, 0)) for one in (vine, other)]
            (path, position), (other_path, other_position) = map(self.place, edges)
            if path != other_path or abs(position - other_position) > _SLACK * (pair in solved):
                return False
        return True

    def place(self, edge: Edge) -> tuple[Path, float]:
        """The path and position of an edge's copula."""
        if isinstance(edge.copula, Copula):
            return locate(edge.copula)
        paths = self.paths.get(edge.pair, self.default_paths)
        return next((path for path in paths if path.at(0) is None), paths[0]), 0.0

    def _urgency(self, pair: Pair) -> tuple[bool, bool, float, float]:
        """Tails and families are exact only in the first tree; tight, strong pairs follow."""
        fact = self.facts[pair]
        low, high = self.own_span(pair, GAUSSIAN) or (0, 0)
        return not fact.families, not fact.binds_tails, round(high - low, 1), -abs(low + high)

    def _own_span(self, pair: Pair, path: Path) -> tuple[float, float] | None:
        """The span of a pair in the first tree."""
        stated = self.facts[pair].constraints if pair in self.facts else []
        value = lru_cache(lambda statistic, position: statistic.of(path.at(position)))
        slack = _SLACK if path.end >= END else 1e-9
        low, high = (
            _solve(value, stated, side * path.end, path.end, 1e-8, slack) for side in (-1, 1)
        )
        return None if low is None or high is None else (min(low, high), max(low, high))

    def _nearest(
        self, vine: Vine, pair: Pair, path: Path, position: float, matrix: Array, exact: bool
    ) -> float | None:
        edge = vine.edges[pair]
        position = min(max(position, -path.end), path.end)
        intercept, slope = partial_line(matrix, edge)
        if edge.given and (path != GAUSSIAN or math.isnan(slope)):
            below = tuple(other for other in vine.edges.values() if _under(other, edge))
            return self._through(below, edge._replace(copula=None), path, position, exact)
        if (span := self.own_span(pair, path)) is None:
            return None
        if edge.given:  # all Gaussian: the correlation is linear in the partial one
            reach = [_tau(intercept + side * slope) for side in (-1, 1)]
            if span[0] > reach[1] + _SLACK or span[1] < reach[0] - _SLACK:
                return None
            low, high = (round(_tau((_rho(tau) - intercept) / slope), 7) for tau in span)
            span = low, high
        return min(max(position, span[0]), span[1])

    def _solve_through(
        self, below: tuple[Edge, ...], edge: Edge, path: Path, position: float, exact: bool
    ) -> float | None:
        vine = Vine(self.frame.dimension, {other.pair: other for other in (*below, edge)})
        sampled = SubVine(vine, edge.pair, _POINTS[exact]).measure
        value = lru_cache(lambda statistic, position: sampled(statistic, path.at(position)))
        stated = self.facts[edge.pair].constraints
        return _solve(value, stated, position, path.end, 3e-4 if exact else 1e-3, _SLACK)

    def _correlations(self, vine: Vine, top: Edge) -> Array:
        matrix = np.eye(vine.dimension)
        for edge in self._edges:
            if _under(edge, top):
                _record(matrix, vine.edges[edge.pair])
        return matrix


def _solve(
    value: Callable[[Statistic, float], float],
    stated: list[Constraint],
    position: float,
    end: float,
    precision: float,
    slack: float,
) -> float | None:
    """The position nearest to `position` that meets `stated`. Every measure rises along a path."""
    from scipy.optimize import brentq

    def miss(constraint: Constraint, at: float) -> float:
        found = value(constraint.statistic, at)
        return found - min(max(found, constraint.stated.low), constraint.stated.high)

    for m in stated:
        if abs(error := miss(m, position)) > precision:
            # Aiming a hair inside the miss finds the near end of a flat stretch.
            target = (m.stated.high if error > 0 else m.stated.low) + math.copysign(1e-10, error)
            far = -math.copysign(end, error)

            def gap(at: float, kind: Statistic = m.statistic, target: float = target) -> float:
                return value(kind, at) - target

            if gap(far) * error >= 0:
                position = far
            else:
                guess = min(max(position - 1.3 * error, -end), end)
                ends = (position, guess) if gap(guess) * error <= 0 else (guess, far)
                position = min(max(round(brentq(gap, *ends, xtol=precision), 7), -end), end)
    allowed = slack if abs(position) == end else max(slack * (len(stated) > 1), 1e-3, 5 * precision)
    return position + 0.0 if all(abs(miss(m, position)) <= allowed for m in stated) else None


def _under(edge: Edge, top: Edge) -> bool:
    return edge.mask != top.mask and edge.mask & ~top.mask == 0


def _record(matrix: Array, edge: Edge) -> None:
    """Enter the pair's correlation, or NaN unless all beneath it is Gaussian."""
    copula, (intercept, slope) = edge.copula, partial_line(matrix, edge)
    path, tau = locate(copula) if isinstance(copula, Copula) else (GAUSSIAN, 0.0)
    matrix[edge.pair] = intercept + slope * _rho(tau) if path == GAUSSIAN else np.nan
    matrix[edge.pair[::-1]] = matrix[edge.pair]
