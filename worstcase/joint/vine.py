"""A vine copula as a joint law. An ordered pair is an edge with a copula of its own kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from vines import (
    Array,
    Copula,
    Edge,
    OrderedCopula,
    Ordering,
    Pair,
    PairCopula,
    PairStack,
    Sampler,
    Vine,
    VineError,
    kendall_matrix,
    parse_family,
)
from vines.exchange import from_bicop, library_form
from vines.families import Gaussian
from vines.library_pairs import LibraryPair, bicop_of
from vines.sampling import roots_first
from worstcase.core.errors import WorstCaseError, require
from worstcase.joint.base import JointLaw, Priority

_MANY_EDGES = 8
"""With more non-Gaussian edges, their exact kernels cost more than all the rest of a search."""

_MOST_ORDERING_CELLS = 5000
"""No ordered pair is built with this many cells, so a record that has them is damaged."""


@dataclass
class _EdgeRecord:
    """The saved form of a vine's edge."""

    pair: tuple[int, int]
    given: list[int]
    copula: tuple[str, int, float, float] | None
    """Family, rotation, tau and parameter."""
    ordering: tuple[list[float], list[float], bool] | None = None
    library: tuple[str, int, tuple[float, ...]] | None = None
    """In place of `copula`, for one that no family and tau give: pyvinecopulib's own form."""


@dataclass(frozen=True)
class VineLaw(JointLaw):
    """A vine copula. If `is_rough`, it is drawn from look-up tables, to about three digits."""

    vine: Vine
    is_rough: bool = False

    key = "edges"
    record_type = list[_EdgeRecord]

    @property
    def dimension(self) -> int:
        return self.vine.dimension

    @property
    def as_vine(self) -> Vine:
        return self.vine

    @property
    def identity(self) -> object:
        return tuple(self.vine.linked.values())

    @property
    def rough(self) -> "VineLaw":
        return VineLaw(self.vine, is_rough=True)

    @property
    def is_slow(self) -> bool:
        copulas = [edge.copula for edge in self.vine.linked.values()]
        if any(isinstance(one, LibraryPair) for one in copulas):
            return True
        families = [one.family for one in copulas if isinstance(one, PairCopula)]
        has_many_edges = len(families) - families.count(Gaussian()) > _MANY_EDGES
        return has_many_edges or any(family.is_slow for family in families)

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        return _sampler(self, None, priority).draw(innovations)

    def redraw(
        self,
        innovations: Array,
        scores: Sequence[Array],
        before: JointLaw | None,
        priority: Priority,
    ) -> dict[int, Array]:
        if before and not isinstance(before, VineLaw):
            return super().redraw(innovations, scores, before, priority)
        sampler = _sampler(self, None, priority)
        changed = sampler.changed(_sampler(before, None, priority) if before else None)
        return sampler.redraw(innovations, scores, changed)

    def redraw_with(
        self,
        pair: Pair,
        copulas: Sequence[PairCopula],
        innovations: Array,
        scores: Sequence[Array] | Array,
        priority: Priority,
    ) -> dict[int, Array]:
        """Return, by input, the scores that each of `copulas` on `pair` changes in `scores`."""
        sampler = _sampler(self, pair, priority)
        stack = {pair: PairStack(copulas)}
        if sampler.is_rough and sampler.magnifies(stack):
            sampler = _sampler(VineLaw(self.vine), pair, priority)
        changed = sampler.changed(_sampler(self, None, priority), pair)
        return sampler.redraw(innovations, scores, changed, stack)

    def kendall_matrix(self) -> Array:
        return kendall_matrix(self.vine)

    def record(self) -> list[_EdgeRecord]:
        return [_edge_record(edge) for edge in self.vine.edges.values()]

    @classmethod
    def from_record(cls, record: list[_EdgeRecord], dimension: int) -> JointLaw:
        edges = {entry.pair: _read_edge(entry, dimension) for entry in record}
        Vine.from_edges(dimension, edges.values())  # it refuses edges that form no vine
        return cls(Vine(dimension, edges))

    def __str__(self) -> str:
        return "a vine copula"


@lru_cache(maxsize=128)
def _sampler(law: VineLaw, pair: Pair | None, priority: Priority) -> Sampler:
    # An empty stack holds the edge's place, for `redraw` to substitute.
    vine = law.vine.link(pair, PairStack([])) if pair else law.vine
    return Sampler(vine, roots_first(law.vine, priority), law.is_rough)


def _edge_record(edge: Edge) -> _EdgeRecord:
    copula = edge.copula
    assert isinstance(copula, Copula | None)
    if isinstance(copula, LibraryPair) or (
        isinstance(copula, PairCopula) and not _follows_from_tau(copula)
    ):
        return _EdgeRecord(edge.pair, list(edge.conditioning), None, library=library_form(copula))
    described = (str(copula.family), *copula[1:]) if copula else None
    entry = _EdgeRecord(edge.pair, list(edge.conditioning), described)
    if isinstance(copula, OrderedCopula):
        family = copula.family
        entry.ordering = family.lower.tolist(), family.upper.tolist(), family.lower_first
    return entry


def _follows_from_tau(copula: PairCopula) -> bool:
    """Tell whether the family and tau give the copula back.

    They may not for a user's copula at the very end of its family's range.
    """
    try:
        member = PairCopula.from_tau(copula.family, copula.tau, copula.rotation)
    except VineError:
        return False
    return member is not None and bool(np.isclose(member.parameter, copula.parameter))


def _read_edge(entry: _EdgeRecord, dimension: int) -> Edge:
    require(all(0 <= k < dimension for k in (*entry.pair, *entry.given)), "an edge names no input")
    if entry.library:
        return Edge.of(entry.pair, entry.given, from_bicop(bicop_of(*entry.library)))
    copula: Copula | None = None
    if entry.copula and entry.ordering:
        lower, upper, lower_first = entry.ordering
        require(
            1 < len(lower) == len(upper) < _MOST_ORDERING_CELLS, "an ordered pair's cells are cut"
        )
        require(min(np.diff([lower, upper]).ravel()) >= 0, "an ordered pair's cells are disordered")
        ordering = Ordering(np.array(lower), np.array(upper), lower_first)
        copula = OrderedCopula(ordering, *entry.copula[1:])
    elif entry.copula:
        family, rotation, tau, parameter = entry.copula
        copula = PairCopula.from_tau(parse_family(family), tau, rotation)
        if copula is None or not np.isclose(copula.parameter, parameter):
            raise WorstCaseError("an edge's tau and parameter disagree")
        copula = copula._replace(parameter=parameter)
    return Edge.of(entry.pair, entry.given, copula)
