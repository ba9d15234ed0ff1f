"""One search on a model that can be sampled: pilot, survey, growth, validation."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vines import Copula, Vine
from worstcase.api.request import Request
from worstcase.api.sweep import given_names
from worstcase.core.quantities import Integral, Probability
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.problem.problem import Problem
from worstcase.results.provenance import Provenance
from worstcase.results.result import Known, Result, Step
from worstcase.results.sweep import Sweep
from worstcase.solvers.bayes import MOST_PAIRS, bayes_search
from worstcase.solvers.greedy.growth import greedy
from worstcase.solvers.grid import grid_search
from worstcase.solvers.shared.comonotone import comonotone_start
from worstcase.solvers.shared.far_objective import FarTailObjective, far_start
from worstcase.solvers.shared.moves import MOST_CARRIED, Move, SearchSpace
from worstcase.solvers.shared.objective import Objective
from worstcase.solvers.shared.pilot import Pilot, run_pilot
from worstcase.solvers.shared.rare_objective import RareObjective
from worstcase.solvers.shared.sample_sizes import pilot_size
from worstcase.solvers.shared.screening import screen
from worstcase.solvers.shared.validation import Validation

_STEPPED = (
    "The output is discrete or flat at this quantile, which then moves only in jumps. The search "
    "cannot see a jump coming, so a much worse vine may exist. An ExpectedShortfall has no such "
    "jumps."
)


def search_directly(
    request: Request, n_jobs: int | None, progress: bool | None, checkpoint: Checkpoint | None
) -> Result:
    problem, quantity, sizes = request.problem, request.quantity, request.sizes
    pairs, sign = problem._pairs, request.sign
    seed, budget = request.settings.seed, request.budget
    with Evaluator(problem, n_jobs, progress, budget, checkpoint) as evaluator:
        pilot = run_pilot(evaluator, request.baseline, seed, pilot_size(budget))
        if isinstance(quantity, Probability):
            sizes = request.sizes_for_event(float(np.mean(quantity.excess(pilot.output) > 0)))
        far = None
        if isinstance(quantity, Integral) and sizes.far_rows:
            far = far_start(evaluator, quantity, pilot, seed, sizes.far_pilot_rows)
            pilot = far.pilot if far else pilot
        design = Design(seed, Stream.SEARCH, pilot.priority, far.tilt if far else None)
        space = SearchSpace(sizes.grid, request.constraints, request.baseline)
        objective = (FarTailObjective if far else Objective)(
            evaluator, quantity, sign, sizes, space, design
        )
        with evaluator.holding_back(sizes.validation_rows(len(pairs), request.laws)):
            found = _explore(request, objective, pilot)
            vine, reason, alone = found.vine.pruned(), found.reason, found.alone
            vine = (
                request.baseline.pruned()
                if request.constraints.is_alike(vine, request.baseline)
                else vine
            )
            doubts = _doubts(found.objective, pilot, request, found.vine, reason)

        design = Design(seed, Stream.VALIDATION, pilot.priority)
        validation = Validation(evaluator, request, sizes, space, design, vine, far is not None)
        doubts += [_STEPPED] * validation.is_on_a_step
        influence = validation.influence(alone)
        leading = next(iter(influence), alone[0].pair)
        curves = validation.curves(leading)
        steps = _steps(problem, vine, validation.step_values())

    name = problem._name_pair
    return Result(
        names=problem.names,
        quantity=quantity,
        independent=validation.independent,
        baseline=validation.baseline,
        worst=validation.worst,
        steps=steps,
        influence={name(pair): share for pair, share in influence.items()},
        sweep=Sweep(
            name(leading),
            given_names(problem, space, leading),
            quantity,
            validation.independent,
            curves,
        ),
        model_calls=evaluator.model_calls,
        stop_reason=reason,
        warnings=(*validation.caveats(), *doubts, *request.notes()),
        settings=replace(request.settings, n=sizes.n),
        origin=Provenance.here(problem._model.name),
        pairs=tuple(map(name, pairs)),
        known=tuple(_known(problem)),
        ordered=tuple((problem.names[a], problem.names[b]) for a, b in problem._orders),
        _tails=validation.tails(),
        _vine=vine,
        _margins=tuple(margin.portable for margin in problem._margins),
    )


class _Found(NamedTuple):
    vine: Vine
    reason: str
    alone: list[Move]
    objective: Objective
    """The objective that had the last word."""


def _explore(request: Request, objective: Objective, pilot: Pilot) -> _Found:
    pairs = request.problem._pairs
    alone = screen(objective, pairs)
    if request.grid:
        return _Found(grid_search(objective, request.grid, pairs), "grid", alone, objective)
    if request.settings.method == "bayes":
        strongest = [move.pair for move in alone[: min(MOST_PAIRS, request.max_pairs)]]
        return _Found(*bayes_search(objective, strongest), alone, objective)
    found = _Found(
        *greedy(objective, pilot, objective.baseline, pairs, request.max_pairs), alone, objective
    )
    # The deep objective would lose sight of the far tails that made a far objective necessary.
    if (
        objective.uses_stand_in
        and objective.sizes.rare_rows
        and not isinstance(objective, FarTailObjective)
    ):
        with suppress(BudgetSpent):
            deep = RareObjective.after(objective, found.vine)
            found = found._replace(objective=deep)
            if deep.sees_failures:
                found = _Found(
                    *greedy(deep, pilot, found.vine, pairs, request.max_pairs), alone, deep
                )
                # A pair's worst copula far out can differ from its worst nearer in.
                linked = [move.pair for move in alone if move.pair in found.vine.linked]
                again = list(dict.fromkeys(linked[:8] + [move.pair for move in alone[:8]]))
                rest = [move for move in alone if move.pair not in again]
                found = found._replace(alone=screen(deep, again) + rest)
    return found


def _doubts(
    objective: Objective, pilot: Pilot, request: Request, vine: Vine, reason: str
) -> list[str]:
    """The reasons to think that the search has missed a worse vine."""
    doubts = []
    if reason in ("grid", "bayes"):
        try:
            objective.steer(vine)
            if comonotone_start(objective, pilot, vine, request.problem._pairs, request.max_pairs):
                doubts.append(
                    f'A vine that method="{reason}" did not try is clearly worse than its best. '
                    'Use method="greedy".'
                )
        except BudgetSpent:
            reason = "budget"
    if reason == "budget":
        doubts.append("The budget ran out before the search ended, so a worse vine may exist.")
    if objective.sizes.lean:
        doubts.append(
            "The budget allowed only small samples and few copulas for each pair. The two values "
            "hold for their laws, but a worse vine, or a pair that matters, may have been missed."
        )
    if count := objective.space.fixed_families:
        doubts.append(
            f"The families of {count} pairs were not varied, because each carries more than "
            f"{MOST_CARRIED} known pairs. Another family for them may be worse."
        )
    if objective.uses_stand_in:
        doubts.append(
            "The tail asked for was too far out for the search's samples, so a nearer quantile "
            "guided it. A worse vine may exist."
        )
    return doubts


def _known(problem: Problem) -> Iterator[Known]:
    for fact in problem._facts.values():
        ranges = {key: (stated.low, stated.high) for key, stated in fact.measures.items()}
        yield Known(fact.names, ranges, tuple(map(str, fact.families)))


def _steps(problem: Problem, vine: Vine, values: list[float]) -> tuple[Step, ...]:
    steps = []
    for edge, value in zip(vine.linked.values(), values, strict=True):
        assert isinstance(edge.copula, Copula)
        family, rotation, tau, _ = edge.copula
        given = tuple(problem.names[k] for k in edge.conditioning)
        steps.append(Step(problem._name_pair(edge.pair), given, str(family), rotation, tau, value))
    return tuple(steps)
