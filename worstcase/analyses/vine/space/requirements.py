"""The forms of knowledge that a vine can hold, gathered pair by pair."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from weakref import WeakKeyDictionary

from vines import Choice, Edge, Pair, Path, Vine, paths_of
from vines.pointwise import PointwiseStatistic
from vines.spans import Target
from worstcase.analyses.vine.space.pointwise import (
    LOWEST_FLOOR,
    end_places,
    envelope_targets,
    monotone_targets,
)
from worstcase.knowledge.forms import (
    AlmostSureOrder,
    BlockIndependence,
    CopulaEnvelope,
    FamilyChoice,
    FixedCopula,
    StatisticRange,
    StochasticMonotonicity,
)
from worstcase.knowledge.lowering import AcceptedForms, Fidelity, Reason, lower
from worstcase.problem.checked import CheckedProblem

_NO_VINE = "No vine was found that meets these at every level: {statements}."
_MAY_BREAK = "The vines reported may break them, and count as no law that obeys what is known."

_ONLY_THE_CENTRE = Reason(
    Fidelity.RELAXED,
    "statement_held_at_centre",
    f"{_NO_VINE} The search held only the strength of dependence that they imply, and not the "
    f"tails. {_MAY_BREAK}",
)


@dataclass
class PairRequirements:
    """What one pair's copula must meet. With no `families`, those of the search apply.

    `floor` and `widening` say how closely the envelope and the monotonicity are held.
    """

    floor: float = LOWEST_FLOOR
    widening: float = 0.0
    ranges: list[StatisticRange] = field(default_factory=list)
    families: tuple[Choice, ...] = ()
    envelope: CopulaEnvelope | None = None
    monotonicity: StochasticMonotonicity | None = None

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        found = [one.target for one in self.ranges]
        if self.envelope:
            found += envelope_targets(self.envelope, self.floor, self.widening)
        if self.monotonicity:
            found += monotone_targets(self.monotonicity, self.floor, self.widening)
        return tuple(found)

    @property
    def pointwise_targets(self) -> list[Target]:
        return [one for one in self.targets if isinstance(one.statistic, PointwiseStatistic)]

    @property
    def is_pointwise(self) -> bool:
        """Whether something is stated of the copula at every level."""
        return bool(self.envelope or self.monotonicity)

    @cached_property
    def ends(self) -> list[tuple[int, Path, float]]:
        """The side, path and position of the envelope's ends, where they are dependent copulas."""
        return end_places(self.envelope) if self.envelope else []

    @property
    def is_independent(self) -> bool:
        """Whether the pair is stated to be independent, and all else that is stated agrees."""
        return (
            bool(self.envelope and self.envelope.is_independence)
            and not any(one.excludes_independence for one in self.ranges)
            and (not self.families or any(one.at(0) is None for one in paths_of(self.families)))
        )


class VineRequirements:
    """A problem's statements, lowered for vines.

    Args:
        problem: The problem.
        floor: Envelopes and monotone pairs are not held in events that are rarer than this.
        widenings: For the pairs whose statements no vine meets, how far in tau the ends of the
            envelope are moved outward. At infinity, only the centre of the copula is held.

    Attributes:
        of_pairs: What is required of each pair that has a statement, in order of first mention.
        treatments: What became of each statement, whatever the vine's structure.
    """

    def __init__(
        self,
        problem: CheckedProblem,
        floor: float = LOWEST_FLOOR,
        widenings: Mapping[Pair, float] | None = None,
    ) -> None:
        self.floor = floor
        self.widenings = widenings or {}
        self.of_pairs: dict[Pair, PairRequirements] = {}
        accepted: AcceptedForms = {
            StatisticRange: self._take_range,
            FamilyChoice: self._take_families,
            CopulaEnvelope: self._take_envelope,
            StochasticMonotonicity: self._take_monotonicity,
            # Every vine starts from the problem's own `grouped` and `orderings`.
            FixedCopula: lambda form: None,
            AlmostSureOrder: lambda form: None,
            # No pair across blocks is among the problem's `pairs`, so no edge joins two.
            BlockIndependence: lambda form: None,
        }
        self.treatments = lower(problem.statements, accepted)
        self._separated = self._separated_pairs(problem)
        self.pairs = [pair for pair in problem.pairs if pair not in self._separated]
        """The pairs that a search may link."""
        self.cyclic_pairs = problem.cyclic_pairs - self._separated
        """The known or ordered pairs that may close a cycle."""

    @property
    def is_complete(self) -> bool:
        """Whether a vine that meets these requirements meets every statement."""
        return all(one.fidelity is Fidelity.EXACT for one in self.treatments)

    @cached_property
    def of_edges(self) -> dict[Pair, PairRequirements]:
        """What is required of the pairs that need an edge. The others lie in separate vines."""
        return {pair: own for pair, own in self.of_pairs.items() if pair not in self._separated}

    @property
    def binds_copulas(self) -> bool:
        """Whether more is known than orders, and than which sets of inputs are independent."""
        return any(
            not isinstance(form, BlockIndependence) and not self._separated.issuperset(form.pairs)
            for statement, _ in self.treatments
            if not statement.is_required
            for form in statement.forms
        )

    def _separated_pairs(self, problem: CheckedProblem) -> set[Pair]:
        """Return the pairs between sets of inputs whose every such pair is stated independent.

        A vine keeps those sets wholly independent, which is one way to meet the statements.
        """
        independent = {pair for pair, own in self.of_pairs.items() if own.is_independent}
        independent -= {*problem.orderings, *problem.grouped.edges}
        if not independent:
            return set()
        within = (pair for block in problem.independent_blocks for pair in combinations(block, 2))
        others = {pair: Edge(pair, 0) for pair in within if pair not in independent}
        labels = Vine(len(problem.inputs), others).components()
        return {(a, b) for a, b in independent if labels[a] != labels[b]}

    def _of(self, pair: Pair) -> PairRequirements:
        if pair not in self.of_pairs:
            self.of_pairs[pair] = PairRequirements(self.floor, self.widenings.get(pair, 0.0))
        return self.of_pairs[pair]

    def _take_range(self, form: StatisticRange) -> None:
        self._of(form.pair).ranges.append(form)

    def _take_families(self, form: FamilyChoice) -> None:
        self._of(form.pair).families = form.families

    def _take_envelope(self, form: CopulaEnvelope) -> Reason | None:
        own = self._of(form.pair)
        own.envelope = form
        if math.isinf(own.widening):
            return _ONLY_THE_CENTRE
        if not own.widening:
            return None
        sentence = (
            f"{_NO_VINE} The search moved their ends outward by {own.widening:g} in tau. "
            f"{_MAY_BREAK}"
        )
        return Reason(Fidelity.RELAXED, "envelope_widened", sentence)

    def _take_monotonicity(self, form: StochasticMonotonicity) -> Reason | None:
        own = self._of(form.pair)
        own.monotonicity = form
        return _ONLY_THE_CENTRE if math.isinf(own.widening) else None


# A search tries many structures for one problem.
_lowered: WeakKeyDictionary[CheckedProblem, dict[float, VineRequirements]] = WeakKeyDictionary()


def vine_requirements(problem: CheckedProblem, floor: float = LOWEST_FLOOR) -> VineRequirements:
    by_floor = _lowered.setdefault(problem, {})
    if floor not in by_floor:
        by_floor[floor] = VineRequirements(problem, floor)
    return by_floor[floor]
