"""The moves that a search may make: the grid of copulas, narrowed to what is known."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from vines import END, Copula, Edge, FamilyPath, FamilyRange, Pair, PairCopula, Path, Vine
from vines.spans import SLACK, Span
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.copula_grid import CopulaGrid
from worstcase.joint import Trial, VineLaw

_FIXED_SPAN = 2 * SLACK
"""A narrower span is one fixed value, solved from either side."""


class EdgeChange(NamedTuple):
    """A change to a vine: `copula` on `pair`. None is independence."""

    pair: Pair
    copula: Copula | None


class SearchSpace:
    """The changes that can be made to a vine, starting from the baseline."""

    def __init__(self, grid: CopulaGrid, constraints: VineConstraints, baseline: Vine) -> None:
        self.grid = grid
        self.constraints = constraints
        self.baseline = baseline
        self._calibrated: Callable[..., Vine | None] = lru_cache(2048)(
            lambda vine, move: constraints.settle(vine, {move.pair: self._place(move)})
        )

    @property
    def has_blocks(self) -> bool:
        """Whether blocks stay independent. The others' noise then hides what one pair does."""
        return len(self.constraints.problem.independent_blocks) > 1

    def added(self, vine: Vine) -> int:
        """Count the linked pairs that the baseline lacks, which is what `max_pairs` limits."""
        return len(vine.linked.keys() - self.baseline.linked)

    def finished(self, vine: Vine) -> VineLaw:
        """Return `vine` as an answer, or the baseline if only the order of edges differs."""
        return VineLaw((self.baseline if vine.linked == self.baseline.linked else vine).pruned())

    def is_in_core(self, pair: Pair) -> bool:
        return pair in self.constraints.core.edges

    def given(self, pair: Pair) -> tuple[int, ...]:
        """Return the inputs on which a move of this pair from the baseline is conditional."""
        return self.baseline.link(pair, None).edges[pair].conditioning

    def is_free(self, pair: Pair) -> bool:
        """Tell whether the pair can take any copula, with no effect on what is known."""
        constraints = self.constraints
        return not (
            pair in constraints.paths or pair in constraints.fixed_edges or self.is_in_core(pair)
        )

    def is_quick(self, pair: Pair) -> bool:
        """Tell whether the pair can change with no other edge, or ordered copula, to be solved."""
        return not self.is_in_core(pair) and isinstance(self.paths(pair)[0], FamilyPath)

    def tied_groups(self, vine: Vine) -> list[int]:
        """Return a label for each input, shared with those that move as one with it."""
        tied = [
            edge
            for edge in vine.linked.values()
            if not edge.given
            and isinstance(edge.copula, PairCopula)
            and abs(edge.copula.tau) >= END
        ]
        return Vine.from_edges(vine.dimension, tied).components()

    def framed(self, pairs: Iterable[Pair]) -> Vine:
        """Return the baseline, with a place for each of `pairs`."""
        return self.baseline.with_places(pairs)

    def with_taus(
        self, frame: Vine, path: Path, taus: Mapping[Pair, float], keep_known: bool = False
    ) -> Vine:
        """Return `frame` with these edges' taus on `path`, or as near as the knowledge allows.

        With `keep_known`, a known pair that is linked keeps its family.
        """
        requested = {}
        for pair, tau in taus.items():
            own = self.constraints.paths.get(pair, [path])
            if keep_known and pair in self.constraints.paths and pair in frame.linked:
                own = [self.constraints.place(frame.edges[pair])[0]]
            requested[pair] = path if path in own else own[0], tau
        return self.constraints.settle(frame, requested) or self.baseline

    def options(self, vine: Vine, pair: Pair, whole_grid: bool) -> list[EdgeChange]:
        """Return the moves to try for the pair: a few probes, or the whole grid."""
        if self.is_free(pair):
            return [
                EdgeChange(pair, c) for c in (self.grid.whole if whole_grid else self.grid.probes)
            ]
        moves = [self.current(vine, pair)]
        paths = self.paths(pair)
        for path in paths:
            probes: list[float] = [-1, 1, 0] if path == paths[0] else [-1, 1]
            inner = self.grid.positions if whole_grid else probes
            moves += self.along(vine, pair, path, inner)
        return list(dict.fromkeys(moves))

    def current(self, vine: Vine, pair: Pair) -> EdgeChange:
        """Return the move that leaves the pair as it is."""
        copula = vine.edges[pair].copula if pair in vine.edges else None
        assert isinstance(copula, Copula | None)
        return EdgeChange(pair, copula)

    def neighbours(self, vine: Vine, move: EdgeChange, step: float) -> list[EdgeChange]:
        """Return the moves that are `step` away in tau or in shape, or as far as is possible."""
        path, position = self._place(move)
        if abs(position) == path.end:
            position = round(position)
        found = self.along(vine, move.pair, path, [position - step, position + step])
        for shapes in self.constraints.choices(move.pair):
            if isinstance(shapes, FamilyRange) and isinstance(path, FamilyPath):
                for family in filter(None, (shapes.near(path.family, s) for s in (-step, step))):
                    found += self.along(vine, move.pair, path._replace(family=family), [position])
        return [
            near for near in found if near != move and (near.copula or not self.is_free(near.pair))
        ]

    def at_end(self, vine: Vine, move: EdgeChange) -> bool:
        """Tell whether the move is at an end of what its path allows."""
        return move in self.along(vine, move.pair, self._place(move)[0], [-1, 1])

    def plain_twin(self, vine: Vine, move: EdgeChange) -> EdgeChange:
        """Return the strongest move of the plainest family, on `move`'s side of independence."""
        if self.is_free(move.pair):
            return EdgeChange(move.pair, move.copula and self.grid.plain_twin(move.copula))
        position = self._place(move)[1]
        plain = self.paths(move.pair)[0]
        ends = self.along(vine, move.pair, plain, [-1, 1])
        return min(ends, key=lambda end: abs(self._place(end)[1] - position), default=move)

    def is_perfect(self, vine: Vine, move: EdgeChange) -> bool:
        """Tell whether the move gives a free pair the strongest copula there is."""
        return self.is_free(move.pair) and move == self.plain_twin(vine, move)

    def apply(self, vine: Vine, move: EdgeChange) -> Vine | None:
        """Return the vine after `move`, or None if it cannot then meet the knowledge."""
        if self.is_free(move.pair):
            return vine.link(*move)
        return self._calibrated(vine, move)

    def trials(
        self, vine: Vine, moves: Iterable[EdgeChange]
    ) -> tuple[list[EdgeChange], list[Trial]]:
        """Return the moves that are possible, and the trials that run them in that order."""
        stacks: dict[Pair, list[PairCopula]] = {}
        possible = []
        trials = []
        for move in moves:
            if self.is_free(move.pair) and isinstance(move.copula, PairCopula):
                stacks.setdefault(move.pair, []).append(move.copula)
            elif after := self.apply(vine, move):
                possible.append(move)
                trials.append(Trial(VineLaw(after)))
        for pair, copulas in stacks.items():
            copulas.sort(key=lambda copula: copula.family.name)
            possible += [EdgeChange(pair, copula) for copula in copulas]
            trials.append(Trial(VineLaw(vine), pair, copulas))
        return possible, trials

    def _place(self, move: EdgeChange) -> tuple[Path, float]:
        return self.constraints.place(Edge(move.pair, 0, move.copula))

    def paths(self, pair: Pair) -> Sequence[Path]:
        return self.constraints.paths.get(pair, self.grid.paths)

    def span(self, vine: Vine, pair: Pair, path: Path) -> Span | None:
        return self.constraints.span(vine, pair, path)

    def along(
        self, vine: Vine, pair: Pair, path: Path, positions: Iterable[float]
    ) -> list[EdgeChange]:
        """Return the distinct moves to these positions on `path`, clipped to what is allowed."""
        span = self.span(vine, pair, path)
        if span is None:
            return []
        if span[1] - span[0] < _FIXED_SPAN:
            span = (span[1],) * 2
        inside = dict.fromkeys(min(max(position, span[0]), span[1]) for position in positions)
        return [EdgeChange(pair, path.at(position)) for position in inside]
