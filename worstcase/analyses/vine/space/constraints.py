"""Keeps a vine within what is known.

Every known pair is an edge of the vine from the start, even if its copula is independence. Growth
is nested, so edges added later cannot disturb it. A known pair in the first tree is bound through
its own copula. One that closes a cycle is a conditional edge. Those edges and all beneath them are
the core, which is calibrated as a whole whenever one of its edges changes. A group's edges are
fixed: whatever is asked for them, they keep their copulas.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vines import (
    END,
    Array,
    Choice,
    Copula,
    Edge,
    FamilyPath,
    FamilyRange,
    Ordering,
    Pair,
    Path,
    Vine,
    locate,
    paths_of,
)
from vines.calibration import MOST_INTEGRATED, Calibrated, Calibration, RequestedEdges
from vines.correlation import Ranges, partials_of
from vines.families import Band, Gaussian, Student
from vines.families.student import MOST_DF
from vines.paths import FixedPath
from vines.sampling import columns_of
from vines.spans import GAUSSIAN, Span, fitted_paths, span
from worstcase.analyses.vine.space.frames import frame_of
from worstcase.analyses.vine.space.pointwise import contains_independence, paths_worth_trying
from worstcase.analyses.vine.space.requirements import VineRequirements
from worstcase.problem.checked import CheckedProblem

_rho = Gaussian().parameter
_tau = Gaussian().tau

_DENSE = 1 / 2
"""Connected inputs get a whole C-vine if more than this share of their pairs is known. Short of
that, more of the known pairs stay in the first tree."""

_DENSE_IN_CHOSEN_ORDER = 1 / 6
"""In an order that a search chose, this share is enough: a whole C-vine reaches worse laws."""

_NEGLIGIBLE_CORRELATION = 1e-4
"""A smaller correlation is the optimiser's rounding, and is taken as 0."""

_AT_AN_END = 1e-9
"""A correlation this near an end of its range is pressed against it."""

_ORDERED_POSITIONS = [k / 8 for k in range(-8, 9)]
"""The positions tried for an ordered pair. Each takes a solution of its own, so they are few."""

_SAME_TAU = 1e-3
"""An ordered pair keeps its sub-square copula if that has the tau asked for to within this."""


class _CalibratedCore(NamedTuple):
    """A calibration that succeeded, which a like one can start from."""

    requested: RequestedEdges
    found: Calibrated
    exact: bool


class VineConstraints:
    """One vine structure, and what the knowledge allows on each of its edges.

    `order` and `first` choose the structure, as in `frame_of`. By default the inputs with the
    strongest known pairs lead.

    Attributes:
        required: What is required of each pair that has a statement.
        paths: The paths of copulas that each known or ordered pair may take.
        fixed_edges: The path and position of each edge inside a group.
        frame: The structure, with an edge for every such pair.
        core: The known pairs that are conditional edges, and all edges beneath them.
        elliptical_pairs: The parts of the core whose pairs are bound at every level, and too many
            to integrate. Only Gaussian and Student vines can be checked there.
    """

    def __init__(
        self,
        problem: CheckedProblem,
        families: Sequence[Choice],
        requirements: VineRequirements,
        first: Pair | None = None,
        order: Sequence[int] | None = None,
    ) -> None:
        self.problem = problem
        self.families = families
        self.requirements = requirements
        self.required = requirements.of_edges
        self._first = first
        self._targets = {pair: own.targets for pair, own in self.required.items()}
        self.default_paths = paths_of(families)
        self.paths: dict[Pair, Sequence[Path]] = {
            pair: self._paths_for(pair) for pair in self.required
        }
        self.paths |= {pair: [ordering] for pair, ordering in problem.open_orderings.items()}
        self.fixed_edges = {
            pair: _fixed_place(edge) for pair, edge in problem.grouped.edges.items()
        }
        self.order = tuple(order or self._strongest_first())
        dense = _DENSE if order is None else _DENSE_IN_CHOSEN_ORDER
        self.frame = frame_of(problem, requirements, self.order, dense, first)
        conditional = [edge for pair in self.required if (edge := self.frame.edges[pair]).given]
        self.core = self.frame.beneath(conditional)
        self.elliptical_pairs = self._beyond_integration()
        for pair in self.required.keys() & self.core.edges.keys():
            self.paths[pair] = self._paths_in_core(pair)
        self.calibration = Calibration(
            self.core, {edge.pair: self._targets[edge.pair] for edge in conditional}
        )
        self._calibrated_cores: dict[tuple[object, ...], _CalibratedCore] = {}
        self._last_spans: tuple[Vine | None, Mapping[Pair, Span]] = None, {}

    def in_order(self, order: Sequence[int]) -> VineConstraints:
        return VineConstraints(self.problem, self.families, self.requirements, self._first, order)

    def choices(self, pair: Pair) -> Sequence[Choice]:
        """Return the families that the pair may have."""
        named = self.required[pair].families if pair in self.required else ()
        return named or self.families

    def own_span(self, pair: Pair, path: Path, rough: bool = False) -> Span | None:
        """Return the positions on `path` at which the pair's own copula meets its targets."""
        return span(self._targets.get(pair, ()), path, rough)

    def fits(self, pair: Pair) -> bool:
        """Tell whether some copula that the pair may take meets its targets."""
        return any(self.own_span(pair, path) for path in self.paths[pair])

    def span(self, vine: Vine, pair: Pair, path: Path) -> Span | None:
        """Return the positions open to the pair's edge in `vine`, roughly if it is conditional."""
        if pair not in self.required or not self.frame.edges[pair].given:
            return self.own_span(pair, path)
        if self._last_spans[0] is not vine:
            calibrated = self._calibrated_cores.get(self._core_copulas(vine))
            self._last_spans = (
                vine,
                (calibrated.found if calibrated else self.attempt(vine, {})).spans,
            )
        low, high = self._last_spans[1][pair]
        return round(_tau(low), 7), round(_tau(high), 7)

    def settle(self, vine: Vine, requested: RequestedEdges, exact: bool = False) -> Vine | None:
        """Return `vine` with its edges as near to `requested` as the knowledge allows, or None."""
        found = self.attempt(vine, requested, exact)
        return found.vine if found.is_met else None

    def exactly(self, vine: Vine) -> Vine | None:
        """Return `vine` with its core calibrated again, on many more rows."""
        return self.settle(vine, {}, exact=True)

    def attempt(self, vine: Vine, requested: RequestedEdges, exact: bool = False) -> Calibrated:
        """Calibrate as `settle` does, and return the nearest miss if the knowledge is not met."""
        found = Calibrated(vine, 0.0, None, np.empty(0), {})
        outside_core = {pair: one for pair, one in requested.items() if pair not in self.core.edges}
        before = self._calibrated_cores.get(self._core_copulas(vine))
        if self.core.edges and (
            len(outside_core) < len(requested) or not before or exact > before.exact
        ):
            of_core = {
                pair: requested.get(pair, own) for pair, own in self.requested_edges(vine).items()
            }
            rough = not exact and any(path != GAUSSIAN for path, _ in of_core.values())
            within = {pair: self._clipped(pair, *one, rough) for pair, one in of_core.items()}
            found = self.calibration.calibrate(within, before and before.found.offsets, exact)
            vine = vine.relinked({pair: found.vine.edges[pair].copula for pair in of_core})
            if found.is_met:
                self._calibrated_cores[self._core_copulas(vine)] = _CalibratedCore(
                    of_core, found, not rough
                )
        placed = {pair: self._clipped(pair, *one, False) for pair, one in outside_core.items()}
        copulas = {pair: path.at(position) for pair, (path, position) in placed.items()}
        return found._replace(vine=vine.relinked(copulas))

    def requested_edges(self, vine: Vine) -> RequestedEdges:
        """Return the core's paths and taus as they were asked for, before any clipping."""
        if calibrated := self._calibrated_cores.get(self._core_copulas(vine)):
            return calibrated.requested
        return {pair: self.place(vine.edges[pair]) for pair in self.core.edges}

    def requested_edges_for(
        self, matrix: Array, ranges: Ranges, path_of: Callable[[Edge, float], Path]
    ) -> RequestedEdges:
        """Return paths and taus that make the frame like the Gaussian copula with `matrix`.

        The correlations lie within `ranges`. `path_of` gets each edge with its tau.
        """
        partials = partials_of(matrix, columns_of(self.frame))
        requested = dict[Pair, tuple[Path, float]]()
        for pair, edge in self.frame.edges.items():
            tau = (
                round(_tau(partials[pair]), 7)
                if abs(partials[pair]) > _NEGLIGIBLE_CORRELATION
                else 0.0
            )
            path = path_of(edge, tau) if tau or pair in self.paths else GAUSSIAN
            if isinstance(path, Ordering):
                tau = _ordered_position(path, tau)
            elif pair in ranges and abs(matrix[pair]) > _NEGLIGIBLE_CORRELATION:
                low, high = ranges[pair]
                # To ask for more than the range allows keeps the pair at its end, in any family.
                if matrix[pair] <= low + _AT_AN_END:
                    tau = -1
                elif matrix[pair] >= high - _AT_AN_END:
                    tau = 1
            requested[pair] = path, tau
        return requested | self.fixed_edges

    def place(self, edge: Edge) -> tuple[Path, float]:
        """Return the path and position of an edge's copula."""
        if edge.pair in self.fixed_edges:
            return self.fixed_edges[edge.pair]
        if isinstance(edge.copula, Copula):
            return locate(edge.copula)
        paths = self.paths.get(edge.pair, self.default_paths)
        plain = paths[0] if edge.pair in self.paths else GAUSSIAN
        return next((path for path in paths if path.at(0) is None), plain), 0.0

    def _clipped(self, pair: Pair, path: Path, position: float, rough: bool) -> tuple[Path, float]:
        """Restrict a path and position to the pair's own paths and, in the first tree, its span.

        A pair that no path fits is refused with the baseline, so one does here.
        """
        if pair not in self.required:
            return self.fixed_edges.get(pair, (path, position))
        paths = [path, *self.paths[pair]] if self._allows(pair, path) else self.paths[pair]
        if self.frame.edges[pair].given:
            return paths[0], position
        path, (low, high) = next((p, s) for p in paths if (s := self.own_span(pair, p, rough)))
        falls_short = isinstance(path, FixedPath) or not low <= position <= high
        if falls_short and pair not in self.core.edges:
            # An end of the envelope goes further than any other family can.
            for side, end_path, tau in self.required[pair].ends:
                ends = self.own_span(pair, end_path) if end_path in self.paths[pair] else None
                if ends and side * (position - tau) >= 0:
                    return end_path, min(max(position, ends[0]), ends[1])
        return path, min(max(position, low), high)

    def _allows(self, pair: Pair, path: Path) -> bool:
        ranges = (one for one in self.choices(pair) if isinstance(one, FamilyRange))
        if isinstance(self.paths[pair][0], Ordering) or not isinstance(path, FamilyPath):
            return path in self.paths[pair]
        if pair in self.elliptical_pairs and self.frame.edges[pair].given:
            return path == self.paths[pair][0]
        if self.required[pair].is_pointwise or pair in self.elliptical_pairs:
            is_shape_tried = any(_is_same_kind(path, own) for own in self.paths[pair])
            is_open = is_shape_tried and pair not in self.elliptical_pairs
            return path in self.paths[pair] or (is_open and any(path.family in r for r in ranges))
        if isinstance(path.family, Band) and not self.required[pair].families:
            return True  # only a search that may use bands asks for one
        return path in self.paths[pair] or any(path.family in one for one in ranges)

    def _paths_for(self, pair: Pair) -> Sequence[Path]:
        own = self.required[pair].families
        targets = self._targets[pair]
        paths: Sequence[Path] = paths_of(own) if own else self.default_paths
        if self.required[pair].is_pointwise:
            paths = self._pointwise_paths(pair, paths)
        for choice in self.choices(pair) if len(self.required[pair].ranges) > 1 else ():
            if isinstance(choice, FamilyRange) and not any(
                self.own_span(pair, path) for path in paths_of([choice])
            ):
                paths = [*paths, *fitted_paths(targets, choice)]
        if any(target.low >= 1 or target.high <= -1 for target in targets):
            # Within a calibration's slack, a correlation of 1 would pass with a tau of 0.96.
            return [path for path in paths if path.end >= END] or paths
        return paths

    def _pointwise_paths(self, pair: Pair, usual: Sequence[Path]) -> Sequence[Path]:
        """Return those of the usual paths that suit the pair's whole copula, with its ends' own."""
        required = self.required[pair]
        ends = [path for _, path, _ in required.ends]
        if required.families:
            ends = [path for path in ends if _is_among(path, required.families)]
        elif required.is_independent:
            return [GAUSSIAN]
        elif required.envelope and not any(map(contains_independence, usual)):
            usual = [*usual, GAUSSIAN]
        if required.monotonicity:
            usual = [path for path in usual if _is_monotone(path)] or usual
        if required.envelope and not required.ranges:
            worth_trying = paths_worth_trying(required.targets, [*usual, *ends])
            if any(self.own_span(pair, path) for path in [*ends, *worth_trying]):
                usual = [path for path in usual if path in worth_trying]
        paths = [*usual, *ends]
        if ends and not (GAUSSIAN in paths and self.own_span(pair, GAUSSIAN)):
            paths = [*ends, *usual]
        # The first path is the plainest, and the solvers expect a family there.
        return sorted(dict.fromkeys(paths), key=lambda path: isinstance(path, FixedPath))

    def _beyond_integration(self) -> set[Pair]:
        labels = self.core.components()
        work = Counter[int]()
        for pair, own in self.required.items():
            if own.is_pointwise and own.pointwise_targets:
                work[labels[pair[0]]] += self.frame.edges[pair].tree
        return {pair for pair in self.core.edges if work[labels[pair[0]]] > MOST_INTEGRATED}

    def _paths_in_core(self, pair: Pair) -> Sequence[Path]:
        """Return the pair's paths. Student ends add that of the edge in a Student copula."""
        paths = self.paths[pair]
        required = self.required[pair]
        students = [path for _, path, _ in required.ends if _is_student(path) and path in paths]
        rising = [_student_in_tree(path, self.frame.edges[pair].tree) for path in students]
        fits_gaussian = GAUSSIAN in paths and self.own_span(pair, GAUSSIAN)
        if pair in self.elliptical_pairs and (students or fits_gaussian):
            paths = [GAUSSIAN] if fits_gaussian and not students else students
            fits_gaussian = False
        return list(dict.fromkeys([*paths, *rising] if fits_gaussian else [*rising, *paths]))

    def _strongest_first(self) -> list[int]:
        """Return the inputs in order of the number and strength of their known pairs."""
        strength = np.zeros(len(self.problem.inputs))
        for pair, targets in self._targets.items():
            strength[list(pair)] += 1 + max((max(t.low, -t.high, 0) for t in targets), default=0)
        strength[list(self._first or ())] = np.inf
        return np.argsort(-strength.round(9), kind="stable").tolist()

    def _core_copulas(self, vine: Vine) -> tuple[object, ...]:
        return tuple(vine.edges[pair].copula for pair in self.core.edges)


def _is_among(path: Path, choices: Sequence[Choice]) -> bool:
    return isinstance(path, FamilyPath) and any(
        path.family in one if isinstance(one, FamilyRange) else path.family == one
        for one in choices
    )


def _is_same_kind(path: FamilyPath, other: Path) -> bool:
    return isinstance(other, FamilyPath) and other.family.name == path.family.name


def _is_monotone(path: Path) -> bool:
    return not isinstance(path, FamilyPath) or path.family.is_monotone


def _is_student(path: Path) -> bool:
    return isinstance(path, FamilyPath) and isinstance(path.family, Student)


def _student_in_tree(path: Path, tree: int) -> FamilyPath:
    """Return the path of an edge in this tree of the Student copula whose pairs lie on `path`."""
    assert isinstance(path, FamilyPath)
    return FamilyPath(Student(min(path.family.fixed[0] + tree, MOST_DF)))


def _fixed_place(edge: Edge) -> tuple[Path, float]:
    """Return a group edge's place. A Gaussian one keeps its path, for the closed form's sake."""
    if edge.copula is None:
        return GAUSSIAN, 0.0
    assert isinstance(edge.copula, Copula)
    is_gaussian = edge.copula.family == Gaussian()
    return GAUSSIAN if is_gaussian else FixedPath(edge.copula), edge.copula.tau


def _ordered_position(path: Ordering, tau: float) -> float:
    if abs(path.at(0).tau - tau) < _SAME_TAU:
        return 0.0
    return min(_ORDERED_POSITIONS, key=lambda position: abs(path.at(position).tau - tau))
