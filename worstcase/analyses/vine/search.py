"""One search on a model that can be sampled: pilot, screening, solver, validation."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from vines import Copula, Vine
from worstcase.analyses.analysis import warned
from worstcase.analyses.vine.explain import explained
from worstcase.analyses.vine.explanation import Explanation
from worstcase.analyses.vine.findings import Detail, Step, VineFindings, detail, exceeds_the_whole
from worstcase.analyses.vine.plan import VinePlan
from worstcase.analyses.vine.refits import with_refits
from worstcase.analyses.vine.scoring.curves import given_names
from worstcase.analyses.vine.scoring.far_tail_objective import FarTailObjective, run_far_tail_pilot
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.pilot import Pilot, run_pilot
from worstcase.analyses.vine.scoring.sample_sizes import (
    WARM_DIVISOR,
    explaining_rows,
    pilot_size,
    refit_rows_for,
)
from worstcase.analyses.vine.scoring.screening import screen, screen_quickly
from worstcase.analyses.vine.scoring.validation import Validation
from worstcase.analyses.vine.solvers.base import (
    NO_PAIRS,
    OUT_OF_BUDGET,
    SMALL_SAMPLES,
    SearchContext,
    Solution,
)
from worstcase.analyses.vine.solvers.greedy.local_search import LocalOptimum, LocalSearch
from worstcase.analyses.vine.solvers.greedy.solver import Greedy
from worstcase.analyses.vine.space.held_matrix import HeldMatrix
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.analyses.vine.start import Objection, Start, is_warm
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Integral
from worstcase.core.text import pair_label
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.margins.extrapolation import beyond_the_data
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.stated import stated_in

STEPPED = Diagnostic(
    "quantile_on_a_step",
    "The output is discrete or flat at this quantile, which then moves only in jumps. The search "
    "cannot see a jump coming, so a much worse vine may exist. An ExpectedShortfall has no such "
    "jumps.",
)


def search_directly(
    plan: VinePlan,
    evaluator: Evaluator,
    explain: bool = False,
    start: VineFindings | None = None,
    worst_label: str = "the worst vine",
) -> VineFindings:
    """Run one search. Of all those behind a result, one is asked to `explain` its worst law.

    `start` holds the findings for a similar problem, which show where to look.
    """
    if start and not isinstance(plan.solver, Greedy):
        raise WorstCaseError(
            f'method="{plan.solver.key}" cannot use a start. Leave start out, or use '
            'method="greedy".'
        )
    before = evaluator.model_calls
    run_of = partial(_SearchRun, evaluator=evaluator, explain=explain, worst_label=worst_label)
    with evaluator.allowing(plan.budget):
        if start and plan.pairs:
            found = _from_start(plan, evaluator, Start(start, plan), run_of)
        else:
            found = run_of(plan).from_scratch()
    if not explain:
        return found
    laws = {
        "independent": VineLaw(plan.request.problem.independence),
        "baseline": VineLaw(plan.baseline),
        "worst": detail(found).law,
    }
    rows = (plan.budget or math.inf) + plan.reserved.refits - (evaluator.model_calls - before)
    if is_warm(found) and plan.n is None:
        rows = min(rows, plan.laws * refit_rows_for(found.quantity, plan.sizes.n) // WARM_DIVISOR)
    return with_refits(found, evaluator, laws, rows)


def _from_start(
    plan: VinePlan, evaluator: Evaluator, start: Start, run_of: Callable[[VinePlan], "_SearchRun"]
) -> VineFindings:
    """Search from `start` or, as soon as it proves unfit, from scratch if the budget allows."""
    if start.objection:
        return warned(run_of(plan).from_scratch(), start.objection.not_used())
    run = run_of(plan.warm())
    solution, is_near_start = run.near(start)
    found = run.validated(solution) if is_near_start else None
    objection = start.objection_to(found) if found else Objection.VINE_BEATEN
    if found and not objection:
        return warned(found, start.used())
    assert objection
    if afresh := _plan_for_rows_left(plan, evaluator):
        return warned(run_of(afresh).from_scratch(), objection.not_used())
    return warned(found or run.validated(solution), objection.in_doubt(), start.used())


def _plan_for_rows_left(plan: VinePlan, evaluator: Evaluator) -> VinePlan | None:
    """Return the plan for a new search, unless it would be too lean to beat the vine at hand."""
    if plan.budget is None:
        return plan
    try:
        smaller = plan.within(int(evaluator.rows_left))
    except WorstCaseError:
        return None
    return None if smaller.sizes.lean else smaller


class _SearchRun:
    """The stages of one search. Making it runs the pilot."""

    def __init__(
        self, plan: VinePlan, evaluator: Evaluator, explain: bool, worst_label: str
    ) -> None:
        self._plan = plan
        self._problem = plan.request.problem
        self._evaluator = evaluator
        self._explain = explain
        self._worst_label = worst_label
        self._pilot, self._objective = _pilot_and_objective(plan, evaluator)
        self._kept_to_explain = self._objective.sizes.kept_to_explain if explain else 0
        self._single = self._objective

    def from_scratch(self) -> VineFindings:
        if not self._plan.pairs:
            return self.validated(Solution(VineLaw(self._plan.baseline.pruned()), NO_PAIRS, []))
        with self._keeping_rows_to_report():
            context = self._screened(partial(screen, pairs=self._plan.pairs))
            solution = self._plan.solver.solve(context)
        if self._plan.sizes.is_rough:
            solution = solution._replace(alone=[])
        return self.validated(solution)

    def near(self, start: Start) -> LocalOptimum:
        """Search only near the start's vine."""
        solver = self._plan.solver
        pairs = start.ranked(self._pilot.by_importance(self._plan.pairs))
        with self._keeping_rows_to_report():
            context = self._screened(
                partial(screen_quickly, pairs=pairs, hint=start.versions[0].vine)
            )
            search = LocalSearch(context, solver.pairs, solver.max_pairs)
            return search.run(start.versions)

    def _keeping_rows_to_report(self) -> AbstractContextManager[None]:
        rows = self._objective.sizes.validation_rows(len(self._plan.pairs), self._plan.laws)
        return self._evaluator.holding_back(rows + self._kept_to_explain)

    def _screened(self, screening: Callable[[Objective], list[EdgeChange]]) -> SearchContext:
        """Try each pair alone. Under a matrix, the other pairs' correlations are held meanwhile."""
        objective = self._objective
        objective.adapt_to(objective.baseline)
        if HeldMatrix.suits(objective.space):
            self._single = objective.with_space(HeldMatrix(objective.space, self._pilot.priority))
        alone = screening(self._single)
        return SearchContext(self._problem, objective, self._pilot, alone, self._single.space)

    def validated(self, solution: Solution) -> VineFindings:
        """Return the findings for `solution`, with every figure from fresh draws."""
        plan = self._plan
        single = self._single
        problem = self._problem
        inputs = problem.inputs
        quantity = plan.request.quantity
        with self._evaluator.holding_back(self._kept_to_explain):
            validation = Validation(single, problem.independence, solution.law)
            shares = validation.influence(solution.alone)
            moves = {move.pair: move for move in solution.alone}
            # With no pair to link, the sweep is empty, and any pair will do for its name.
            leading = next(iter([*shares, *moves]), (inputs.random[0], inputs.random[1]))
            curves = validation.curves(moves[leading]) if moves else ()
            step_values = validation.step_values()
        explanation = Explanation()
        if self._explain:
            rows = explaining_rows(validation.n)
            tails = validation.tail_rows()
            explanation = explained(self._evaluator, quantity, *tails, plan.request.seed, rows)

        vine = solution.law.as_vine
        influence = {inputs.named(pair): share for pair, share in shares.items()}
        given = given_names(inputs, single.space, leading) if moves else ()
        diagnostics = (
            *validation.caveats(self._worst_label),
            *(_signs_of_a_missed_vine(self._objective, solution, validation) if moves else ()),
            *_influence_above_one(influence, holds_a_matrix=single is not self._objective),
            *beyond_the_data(inputs, quantity.rarity(validation.baseline.value), quantity.side),
            *plan.notes(vine),
        )
        return VineFindings(
            quantity=quantity,
            independent=validation.independent,
            baseline=validation.baseline,
            worst=validation.worst,
            steps=tuple(_steps(problem, vine, step_values)) if vine else (),
            influence=influence,
            sweep=Sweep(
                inputs.named(leading),
                given,
                quantity,
                validation.independent,
                curves,
                problem.labels,
            ),
            stop_reason=solution.stop_reason,
            diagnostics=diagnostics,
            settings=replace(plan.settings, n=validation.n),
            pairs=tuple(map(inputs.named, plan.pairs)),
            known=tuple(stated_in(problem)),
            _detail=Detail(solution.law, validation.tails()),
            _inputs=inputs.portable,
            explanation=explanation,
            labels=problem.labels,
            fitted=inputs.fitted,
        )


def _pilot_and_objective(plan: VinePlan, evaluator: Evaluator) -> tuple[Pilot, Objective]:
    """Take a first look at the model, and return it with the objective that suits what it shows."""
    quantity = plan.request.quantity
    seed = plan.request.seed
    pilot = run_pilot(evaluator, VineLaw(plan.baseline), seed, pilot_size(plan.budget))
    sizes = plan.sizes_for_event(quantity.event_share(pilot.output))
    kind = Objective
    proposal = None
    if isinstance(quantity, Integral) and sizes.far_rows:
        far = run_far_tail_pilot(evaluator, quantity, pilot, seed, sizes.far_pilot_rows)
        if far:
            kind = FarTailObjective
            pilot, proposal = far
    design = SamplingDesign(seed, Stream.SEARCH, pilot.priority, proposal, rough=True)
    space = SearchSpace(sizes.grid, plan.constraints, plan.baseline)
    return pilot, kind(evaluator, quantity, plan.request.sign, sizes, space, design)


def _signs_of_a_missed_vine(
    objective: Objective, solution: Solution, validation: Validation
) -> Iterator[Diagnostic]:
    yield from solution.warnings
    if solution.stop_reason == "budget":
        yield OUT_OF_BUDGET
    if objective.sizes.lean:
        yield SMALL_SAMPLES
    if objective.uses_stand_in and not solution.reached_the_tail:
        yield Diagnostic(
            "search_guided_by_nearer_tail",
            "The tail asked for was too far out for the search's samples, so a nearer quantile "
            "guided it. A worse vine may exist.",
        )
    if validation.is_on_a_step:
        yield STEPPED


def _influence_above_one(
    influence: dict[tuple[str, str], Estimate], holds_a_matrix: bool
) -> Iterator[Diagnostic]:
    """Yield a warning if some pair alone does more than the worst vine, which none should."""
    pair = next((pair for pair, share in influence.items() if exceeds_the_whole(share)), None)
    if pair is None:
        return
    cause = "A worse vine may exist."
    if holds_a_matrix:
        cause = (
            "Either a worse vine exists, or the influences are distorted: they hold the other "
            "correlations only roughly."
        )
    sentence = f"Alone, {pair_label(pair)} seems to do more than the worst vine found. {cause}"
    yield Diagnostic("influence_above_one", sentence, pair=pair)


def _steps(problem: CheckedProblem, vine: Vine, values: list[float]) -> Iterator[Step]:
    for edge, value in zip(vine.linked.values(), values, strict=True):
        assert isinstance(edge.copula, Copula)
        family, rotation, tau, _ = edge.copula
        given = tuple(problem.inputs.names[k] for k in edge.conditioning)
        yield Step(problem.inputs.named(edge.pair), given, str(family), rotation, tau, value)
