"""The forms of knowledge that bind any joint law, and why the others do not."""

from __future__ import annotations

from vines import Copula, FamilyRange, Pair, Vine, paths_of
from vines.spans import SLACK, span
from worstcase.analyses.bounds.linear.constraints import (
    MomentConstraint,
    PairConstraint,
    TauConstraint,
)
from worstcase.analyses.vine.space.requirements import PairRequirements, vine_requirements
from worstcase.knowledge.forms import (
    AlmostSureOrder,
    BlockIndependence,
    Concordance,
    CopulaEnvelope,
    FamilyChoice,
    FixedCopula,
    Moment,
    StatisticRange,
    StochasticMonotonicity,
    TailLimit,
)
from worstcase.knowledge.lowering import AcceptedForms, Fidelity, Reason, lower
from worstcase.margins.inputs import Order
from worstcase.problem.checked import CheckedProblem

_FREE_FAMILY = Reason(
    Fidelity.UNUSED,
    "family_has_free_parameter",
    "The families stated {pairs} were not used: a family with a free parameter binds vines only. "
    "With a fixed value it would bind every law.",
)
_FAMILY_OUT_OF_REACH = Reason(
    Fidelity.UNUSED,
    "family_misses_measures",
    "The families stated {pairs} were not used: no copula of theirs has the measures stated.",
)
_TAIL_LIMIT = Reason(
    Fidelity.UNUSED,
    "tail_coefficient_is_a_limit",
    "The tail coefficients stated {pairs} were not used: they are limits, and constrain no finite "
    "level. A JointTail does.",
)
_NO_MOMENT_FORM = Reason(
    Fidelity.UNUSED,
    "measure_has_no_moment_form",
    "These were not used: {statements}. A measure with no moment form binds vines only.",
)
_SEVERAL_TERMS = Reason(
    Fidelity.UNUSED,
    "moment_has_several_terms",
    "These were not used: {statements}. Bounds and stress accept a moment of one product only.",
)


class AnyLawRequirements:
    """A problem's statements, lowered for bounds and stress.

    Attributes:
        constraints: The ranges of moments and of taus.
        envelopes: The envelopes on pairs' copulas, with those of independent pairs.
        monotone_pairs: The pairs that are stochastically monotone.
        orders: Those that do not hold by themselves.
        treatments: What became of each statement.
    """

    def __init__(self, problem: CheckedProblem) -> None:
        self.constraints: list[PairConstraint] = []
        self.envelopes: list[CopulaEnvelope] = []
        self.monotone_pairs: list[StochasticMonotonicity] = []
        self.orders: list[Order] = []
        self._dimension = len(problem.inputs)
        self._groups: dict[tuple[int, ...], tuple[Vine, ...]] = {}
        # Whether a family is fixed depends on the pair's measures, so that is settled first.
        self._of_families = {
            pair: _fixed_copulas(required)
            for pair, required in vine_requirements(problem).of_pairs.items()
            if required.families
        }
        accepted: AcceptedForms = {
            Moment: self._take_moment,
            Concordance: self._take_tau,
            CopulaEnvelope: self.envelopes.append,
            StochasticMonotonicity: self.monotone_pairs.append,
            BlockIndependence: lambda form: None,  # the problem has the blocks
            FixedCopula: self._take_copula,
            AlmostSureOrder: self._take_order,
            # These three bind only where together they leave a pair's copula no free parameter.
            FamilyChoice: self._take_families,
            TailLimit: lambda form: self._unless_fixed(form.pair, _TAIL_LIMIT),
            StatisticRange: lambda form: self._unless_fixed(form.pair, _NO_MOMENT_FORM),
        }
        self.treatments = lower(problem.statements, accepted)

    @property
    def copulas(self) -> dict[tuple[int, ...], tuple[Vine, ...]]:
        """For each set of inputs whose copula is known, the few copulas that it may have."""
        of_pairs: dict[tuple[int, ...], tuple[Vine, ...]] = {
            pair: tuple(Vine(self._dimension).link(pair, copula) for copula in copulas)
            for pair, copulas in self._of_families.items()
            if copulas
        }
        return self._groups | of_pairs

    def _take_moment(self, form: Moment) -> Reason | None:
        if len(form.terms) != 1:
            return _SEVERAL_TERMS
        self.constraints.append(MomentConstraint.of(form))
        return None

    def _take_tau(self, form: Concordance) -> None:
        constraint = TauConstraint(form.pair, form.low, form.high, form.label, form.statistic)
        self.constraints.append(constraint)

    def _take_copula(self, form: FixedCopula) -> None:
        self._groups[form.members] = (form.vine,)

    def _take_order(self, form: AlmostSureOrder) -> None:
        self.orders.append((form.lower, form.upper))

    def _take_families(self, form: FamilyChoice) -> Reason | None:
        is_free = self._of_families[form.pair] is None
        return self._unless_fixed(form.pair, _FREE_FAMILY if is_free else _FAMILY_OUT_OF_REACH)

    def _unless_fixed(self, pair: Pair, reason: Reason) -> Reason | None:
        return None if self._of_families.get(pair) else reason


def _fixed_copulas(required: PairRequirements) -> list[Copula | None] | None:
    """Return the copulas of the named families that meet the ranges, or None if those are many."""
    if any(isinstance(choice, FamilyRange) for choice in required.families):
        return None
    spans = [(path, span(required.targets, path)) for path in paths_of(required.families)]
    if any(ends and ends[1] - ends[0] > 2 * SLACK for _, ends in spans):
        return None
    return list(dict.fromkeys(path.at(round(sum(ends) / 2, 7)) for path, ends in spans if ends))
