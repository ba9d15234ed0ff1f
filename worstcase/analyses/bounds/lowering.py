"""The forms of knowledge that bind any joint law, and why the others do not."""

from __future__ import annotations

from functools import cached_property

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
    Form,
    Moment,
    SetRange,
    StatisticRange,
    StochasticMonotonicity,
    TailLimit,
    TotalSdRange,
    TotalsRelation,
)
from worstcase.knowledge.lowering import AcceptedForms, Fidelity, Reason, lower
from worstcase.knowledge.measures import Measure
from worstcase.knowledge.statement import forms_of
from worstcase.margins.inputs import Inputs, Order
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
_SET_WITHOUT_MOMENTS = Reason(
    Fidelity.UNUSED,
    "set_measure_binds_vines_only",
    "These were not used: {statements}. A limit in the far tail, or a measure with no moment form, "
    "binds vines only.",
)
_SETS_BESIDE_STRUCTURE = Reason(
    Fidelity.UNUSED,
    "sets_beside_structure",
    "These were not used, so the attaining law may break them: {statements}. Bounds cannot hold "
    "a large set or an Sd together with a known copula, an envelope, a monotone pair or an order.",
)
_SD_ACROSS_BLOCKS = Reason(
    Fidelity.UNUSED,
    "sd_across_blocks",
    "These were not used, so the attaining law may break them: {statements}. Bounds hold an Sd "
    "only where the total lies inside one independent block.",
)


class AnyLawRequirements:
    """A problem's statements, lowered for bounds and stress.

    Args:
        problem: The problem.
        is_for_bounds: Whether to leave out the statements on sets that only a stress can hold.

    Attributes:
        constraints: The ranges of moments and of taus.
        envelopes: The envelopes on pairs' copulas, with those of independent pairs.
        monotone_pairs: The pairs that are stochastically monotone.
        orders: Those that do not hold by themselves.
        beyond_pairs: The forms on sets and totals.
        treatments: What became of each statement.
    """

    def __init__(self, problem: CheckedProblem, is_for_bounds: bool = True) -> None:
        self.constraints: list[PairConstraint] = []
        self.envelopes: list[CopulaEnvelope] = []
        self.monotone_pairs: list[StochasticMonotonicity] = []
        self.orders: list[Order] = []
        self.beyond_pairs: list[Form] = []
        self._problem = problem
        self._is_for_bounds = is_for_bounds
        self._dimension = len(problem.inputs)
        self._groups: dict[tuple[int, ...], tuple[Vine, ...]] = {}
        # Whether a family is fixed depends on the pair's measures, so that is settled first.
        self._of_families: dict[Pair, list[Copula | None] | None] = {}
        if any(forms_of(problem.statements, FamilyChoice)):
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
            SetRange: self._take_set,
            TotalSdRange: self._take_sd,
            TotalsRelation: self.beyond_pairs.append,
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

    @cached_property
    def _shuts_out_sets(self) -> bool:
        """Whether something is stated that no law built on buckets of alike inputs can meet."""
        statements = self._problem.statements
        if not self._is_for_bounds or any(forms_of(statements, TotalsRelation)):
            return False
        return has_structure(self._problem) or any(self._of_families.values())

    def _take_set(self, form: SetRange) -> Reason | None:
        if not _binds_any_law(form, self._problem.inputs):
            return _SET_WITHOUT_MOMENTS
        if self._shuts_out_sets:
            return _SETS_BESIDE_STRUCTURE
        self.beyond_pairs.append(form)
        return None

    def _take_sd(self, form: TotalSdRange) -> Reason | None:
        if self._shuts_out_sets:
            return _SETS_BESIDE_STRUCTURE
        members = set(form.total.members)
        spanned = sum(not members.isdisjoint(block) for block in self._problem.independent_blocks)
        if self._is_for_bounds and spanned > 1:
            return _SD_ACROSS_BLOCKS
        self.beyond_pairs.append(form)
        return None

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


def has_structure(problem: CheckedProblem) -> bool:
    """Tell whether a group's copula, an envelope, a monotone pair or an order is stated."""
    kinds = FixedCopula | CopulaEnvelope | StochasticMonotonicity | AlmostSureOrder
    return any(isinstance(form, kinds) for one in problem.statements for form in one.forms)


def pair_reduction(form: SetRange, inputs: Inputs, pair: Pair) -> Form | None:
    """Return what a statement on sets says of one pair, in a form that binds any joint law."""
    assert isinstance(form.measure, Measure)
    return form.measure.reduction(form.statistic(inputs, pair), pair, form.label)


def _binds_any_law(form: SetRange, inputs: Inputs) -> bool:
    pair = form.first[0], (form.second or form.first)[-1]
    reduction = pair_reduction(form, inputs, pair)
    if isinstance(reduction, Moment):
        return len(reduction.terms) == 1
    return isinstance(reduction, Concordance)


def _fixed_copulas(required: PairRequirements) -> list[Copula | None] | None:
    """Return the copulas of the named families that meet the ranges, or None if those are many."""
    if any(isinstance(choice, FamilyRange) for choice in required.families):
        return None
    spans = [(path, span(required.targets, path)) for path in paths_of(required.families)]
    if any(ends and ends[1] - ends[0] > 2 * SLACK for _, ends in spans):
        return None
    return list(dict.fromkeys(path.at(round(sum(ends) / 2, 7)) for path, ends in spans if ends))
