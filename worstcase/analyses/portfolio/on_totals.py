"""The search under statements between totals: of the dependence inside each, and then between."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from vines import Array
from worstcase.analyses.portfolio.analysis import FoundLaws, PortfolioSearch, own_budget, passed_on
from worstcase.analyses.portfolio.effects import Effects, effect_rows, effects_of
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.portfolio.verdict import verdict_counts, verdict_rows
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.totals import TotalsReduction, reduced_to_totals
from worstcase.analyses.totals.inner_laws import ChooseLaw
from worstcase.analyses.totals.models import TotalsEvaluator
from worstcase.analyses.vine.analysis import VineSearch
from worstcase.analyses.vine.findings import Scope, VineFindings, detail
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, quoted_few
from worstcase.core.quantities import ExpectedShortfall, Quantity
from worstcase.core.text import copula_label
from worstcase.core.totals import Total
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw, VineLaw
from worstcase.knowledge.forms import TotalSdRange
from worstcase.knowledge.statement import forms_of
from worstcase.knowledge.total_sd import Sd
from worstcase.margins.inputs import NORMAL_SCORE, Inputs
from worstcase.margins.margin import Constant
from worstcase.problem.checked import CheckedProblem

PlanPart = Callable[[Request, SearchOptions, Shares], VineSearch | PortfolioSearch]

_TABLE_SEED = 0
"""The rows inside a total define a law and estimate nothing, so one seed serves all searches."""

_INNER_TAIL = 0.01
"""The law inside a total is chosen for this tail of it, where the quantity has no level."""

_LEAST_INNER_TAIL = 1e-3
"""A further tail would need importance sampling, and seldom prefers other copulas."""

_INNER_TAIL_ROWS = 300
"""The search inside a total puts this many rows in the tail. It reports no value."""


class _SearchBetweenTotals(NamedTuple):
    """A search between totals, for one choice of the laws inside them."""

    reduction: TotalsReduction
    found: VineFindings
    baseline: JointLaw


@dataclass(frozen=True)
class SearchOnTotals(PortfolioSearch):
    """Each total moves as a block, so the search between them is that of a small problem.

    Attributes:
        plain: The reduction with the plainest laws inside the totals.
        between: The search of its problem.
        plan_part: Plans the search inside a total, or between the totals.
    """

    plain: TotalsReduction
    between: VineSearch | PortfolioSearch
    plan_part: PlanPart

    @classmethod
    def plan(
        cls, request: Request, given: SearchOptions, reserved: Shares, plan_part: PlanPart
    ) -> Self:
        """Reduce the problem and check the options, or refuse statements that cannot be held."""
        problem = request.problem
        try:
            plain = reduced_to_totals(problem, _TABLE_SEED, _independent_if_free)
        except WorstCaseError:  # comonotone members may reach what independent ones cannot
            plain = reduced_to_totals(problem, _TABLE_SEED)
        if problem.model.is_noisy and not plain.is_exact:
            raise WorstCaseError(
                "Under statements between totals, a noisy model can be searched only if it takes "
                "those totals by name, and none of their inputs. Or make its noise an input."
            )
        budget = own_budget(request, reserved)
        counts = verdict_counts(request, given.n, budget)
        if budget is not None:
            budget -= verdict_rows(counts) + effect_rows(request)
            if budget <= 0:
                raise WorstCaseError(
                    f"budget={request.budget:,} is too small for the {request.quantity}: it falls "
                    f"{1 - budget:,} model rows short even of the reported values."
                )
        between = _plan_between(request, given, plan_part, plain, budget)
        return cls(
            request, given, between.settings.families, reserved, counts, plain, between, plan_part
        )

    def seeded(self, seed: int) -> Self:
        return replace(super().seeded(seed), between=self.between.seeded(seed + 1))

    def search_rows(self) -> int:
        is_free = self.plain.problem.model.sum_weights is not None
        searches = 1 + bool(self._open_totals) + self._has_a_range_of_sd
        return effect_rows(self.request) + (not is_free) * searches * self.between.expected_rows()

    def knowledge_notes(self) -> list[Diagnostic]:
        return list(self.plain.notes)

    def find(self, evaluator: Evaluator) -> FoundLaws:
        sign = self.request.sign
        plain = _explored(self.plain, self.between, evaluator)
        baseline = self.plain.lift(plain.baseline)
        tried = [plain]
        notes = list[Diagnostic]()
        if self._open_totals:
            evaluator.announce("inside the totals")
            effects = effects_of(evaluator, self.request, baseline)
            worst_inside = partial(self._worst_inside, effects, notes)
            try:
                tried.append(self._between_again(evaluator, worst_inside))
            except WorstCaseError as error:
                notes = [_kept_plain(self._open_totals, str(error))]
            if self._has_a_range_of_sd:
                # A total's own tail can be worst at a small sd, and the output's at the largest.
                quietly = partial(self._worst_inside, effects, [])
                with suppress(WorstCaseError):  # that sd may not go with the other statements
                    tried.append(self._between_again(evaluator, partial(_at_largest_sd, quietly)))
        reduction, part, _ = max(tried, key=lambda one: sign * one.found.worst.value)
        names = reduction.problem.inputs.names
        between = part.scope.searched if part.scope else self._vines_between(len(part.pairs))
        inside = ", with the laws inside the totals searched one by one" * (len(tried) > 1)
        return FoundLaws(
            baseline,
            reduction.lift(detail(part).law),
            Scope("totals", between + inside, names, part.scope.links if part.scope else ()),
            part.stop_reason,
            (self._scope_note(reduction), *notes, *passed_on(part, "Between the totals:")),
            part,
        )

    @property
    def _open_totals(self) -> list[str]:
        """The totals whose inner copula is not known."""
        names = (table.total.name for table in self.plain.tables)
        return [name for name in names if name not in self.plain.known]

    @property
    def _has_a_range_of_sd(self) -> bool:
        sds = forms_of(self.request.problem.statements, TotalSdRange)
        return any(one.low < one.high and one.total.name in self._open_totals for one in sds)

    def _between_again(self, evaluator: Evaluator, inside: ChooseLaw) -> _SearchBetweenTotals:
        """Search between the totals again, with the law that `inside` chooses for each."""
        request = self.request
        reduction = reduced_to_totals(request.problem, _TABLE_SEED, inside)
        budget = None if np.isinf(evaluator.rows_left) else int(evaluator.rows_left)
        plan = _plan_between(request, self.given, self.plan_part, reduction, budget)
        return _explored(reduction, plan, evaluator)

    def _worst_inside(
        self, effects: Effects, notes: list[Diagnostic], total: Total, own: CheckedProblem
    ) -> JointLaw | None:
        """Return the law that is worst for the total's own tail, on the side that counts.

        None leaves the choice to the reduction. If the search has failed, `notes` then says so.
        """
        request = self.request
        quantity = request.quantity
        spreads = request.sign * quantity.direction * quantity.side > 0
        if not own.statements:
            return None if spreads else VineLaw(own.independence)  # None makes it comonotone
        signs = np.sign(total.weights) * effects.signed[list(total.members)]
        side = -1 if signs.sum() < 0 else 1
        inner = _inner_quantity(quantity, side)
        sense = "max" if spreads == (side > 0) else "min"
        options = SearchOptions(families=self.given.families, n=int(_INNER_TAIL_ROWS / inner.tail))
        try:
            plan = self.plan_part(Request(own, inner, sense, request.seed), options, Shares())
        except WorstCaseError as error:
            notes.append(_kept_plain([total.name], str(error)))
            return None
        with Evaluator(own, 1, False) as evaluator:
            found, _ = plan.explored(evaluator)
        if plan.obeys_knowledge(found):
            return detail(found).law
        notes.append(_kept_plain([total.name], "A search there could not hold every statement."))
        return None

    def _vines_between(self, pairs: int) -> str:
        families = ", ".join(copula_label(one, 0) for one in self.families)
        return f"vines of {families} copulas on {pairs:,} pair{'s' * (pairs != 1)} of totals"

    def _scope_note(self, reduction: TotalsReduction) -> Diagnostic:
        totals = [table.total.name for table in reduction.tables]
        sentence = (
            f"The search worked on the totals {quoted_few(totals)}. Each moves as a block, so its "
            "inputs depend on all others only through it. The steps and the influences are those "
            "between the totals, with the laws inside them held."
        )
        return Diagnostic("searched_totals", sentence, totals=totals)


def _plan_between(
    request: Request,
    given: SearchOptions,
    plan_part: PlanPart,
    reduction: TotalsReduction,
    budget: int | None,
) -> VineSearch | PortfolioSearch:
    """Plan the search of the reduced problem. A sum of totals takes no rows of the budget."""
    problem = reduction.problem
    budget = budget if problem.model.sum_weights is None else None
    # Its values choose between the laws inside the totals, so its draws are not the verdict's.
    own = replace(request, problem=problem, budget=budget, seed=request.seed + 1)
    with about("Between the totals"):
        return plan_part(own, given, Shares())


def _explored(
    reduction: TotalsReduction, plan: VineSearch | PortfolioSearch, evaluator: Evaluator
) -> _SearchBetweenTotals:
    evaluator.announce("between the totals")
    problem = reduction.problem
    if problem.model.is_noisy:  # all candidates must share their noise, as only its own rows do
        with Evaluator(problem, 1, False, plan.budget) as own:
            found = plan.explored(own)
        evaluator.count(own.model_calls)
        return _SearchBetweenTotals(reduction, *found)
    with (
        reduction.evaluator(evaluator)
        if reduction.is_exact
        else _lifting(reduction, evaluator) as own
    ):
        return _SearchBetweenTotals(reduction, *plan.explored(own))


def _lifting(reduction: TotalsReduction, evaluator: Evaluator) -> Evaluator:
    """Return the evaluator for a model that reads more than the totals. It lifts their scores."""
    problem = reduction.problem
    law = reduction.lift(VineLaw(problem.independence))
    margins = tuple(
        NORMAL_SCORE if one.is_random else Constant(0) for one in problem.inputs.margins
    )

    def values(scores: Array) -> Array:
        return evaluator.inputs.values(law.lifted(scores))

    return TotalsEvaluator(evaluator, problem, Inputs(problem.inputs.names, margins), values)


def _kept_plain(totals: list[str], reason: str) -> Diagnostic:
    sentence = (
        f"Only the plainest law was tried inside {quoted_few(totals)}, so a much worse one may "
        f"exist. {reason}"
    )
    return Diagnostic("totals_kept_plain", sentence, totals=totals)


def _at_largest_sd(choose: ChooseLaw, total: Total, own: CheckedProblem) -> JointLaw | None:
    """Choose the law inside a total, with each stated sd at the top of its range."""
    sds = forms_of(own.statements, TotalSdRange)
    return choose(total, own.with_added({one.total.name: Sd(one.high) for one in sds}))


def _independent_if_free(total: Total, own: CheckedProblem) -> JointLaw | None:
    return None if own.statements else VineLaw(own.independence)


def _inner_quantity(quantity: Quantity, side: int) -> Quantity:
    """Return the shortfall that guides the search inside a total, in its tail on this `side`."""
    tail = _INNER_TAIL if quantity.level is None else max(quantity.tail, _LEAST_INNER_TAIL)
    return ExpectedShortfall(1 - tail if side > 0 else tail)
