"""`search`: the dependence that makes the quantity worst."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from vines import PairCopula, Vine
from worstcase.analyses.options import read_jobs
from worstcase.analyses.request import Request
from worstcase.analyses.verdict import Verdict
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.problem.problem import Problem
from worstcase.quantities import Probability, Quantity
from worstcase.results.origin import Origin
from worstcase.results.result import Result, Step
from worstcase.results.sweep import Sweep
from worstcase.strategies.effort import pilot_size
from worstcase.strategies.greedy import greedy
from worstcase.strategies.grid import grid_search
from worstcase.strategies.judge import Judge
from worstcase.strategies.leap import leap
from worstcase.strategies.pilot import Pilot, run_pilot
from worstcase.strategies.survey import survey


def search(
    problem: Problem,
    quantity: Quantity,
    *,
    sense: str | None = None,
    method: str = "greedy",
    families: Iterable[str] | None = None,
    max_pairs: int | None = None,
    n: int | None = None,
    budget: int | None = None,
    grid: str | None = None,
    grid_size: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the vine copula that makes `quantity` worst, and the pairs that matter.

    Args:
        sense: "max" or "min". Default: "min" for a level under 0.5, else "max".
        method: "greedy" grows the vine pair by pair. "grid" tries all allowed pairs at once.
        families: From "gaussian", "student", "clayton", "gumbel", "frank" and "joe", each standing
            for all its rotations. "student(3)" sets the degrees of freedom, 4 otherwise.
            Default: Gaussian, Clayton and Gumbel.
        max_pairs: The most pairs to link.
        n: The rows behind the two reported values. The search's own samples grow with it.
        budget: A hard cap on model rows, all stages counted.
        grid: For method="grid": "regular", "lhs" (Latin hypercube) or "vertices".
        grid_size: The taus for each pair of a regular grid, or the points of a Latin hypercube.
        seed: Fixes the result, whatever `n_jobs`. Default: a fresh one, which the result records.
        n_jobs: Worker processes, as in joblib. They start only if the model is slow enough.
        progress: Whether to show a progress bar. Default: in a terminal, after a second.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a - b, {"a": stats.norm(), "b": stats.norm()})
    >>> result = wc.search(problem, wc.Quantile(0.99), seed=0)
    >>> round(result.independent.value, 2), round(result.worst.value, 2), result.steps[0].tau
    (3.29, 4.65, -0.999)
    """
    keywords = (sense, method, families, max_pairs, n, budget, grid, grid_size, seed)
    return run(Request(problem, quantity, *keywords), n_jobs, progress)


def run(request: Request, n_jobs: int | None, progress: bool | None) -> Result:
    problem, quantity, effort = request.problem, request.quantity, request.effort
    pairs, sign, layout = problem._pairs, request.sign, request.grid
    seed, budget = request.settings.seed, request.settings.budget
    with Evaluator(problem, read_jobs(n_jobs), progress, budget) as evaluator:
        pilot = run_pilot(evaluator, len(problem.names), seed, pilot_size(budget))
        if isinstance(quantity, Probability):
            effort = request.effort_for_event(float(np.mean(quantity.excess(pilot.output) > 0)))
        design = Design(seed, Stream.SEARCH, pilot.priority)
        judge = Judge(evaluator, quantity, sign, effort, design)
        with evaluator.holding_back(effort.verdict_rows(len(pairs))):
            alone = survey(judge, pairs)
            if layout:
                vine, reason = grid_search(judge, layout, pairs, seed), "grid"
            else:
                vine, reason = greedy(judge, pilot, pairs, request.max_pairs)
            doubts = _doubts(judge, pilot, problem, vine, reason)

        design = design._replace(stream=Stream.VERDICT)
        verdict = Verdict(evaluator, quantity, sign, effort, design, vine)
        influence = verdict.influence(alone)
        leading = next(iter(influence), alone[0].pair)
        curves = verdict.curves(leading)
        steps = _steps(problem, vine, verdict.step_values())

    name = problem._name_pair
    return Result(
        names=problem.names,
        quantity=quantity,
        independent=verdict.independent,
        worst=verdict.worst,
        steps=steps,
        influence={name(pair): share for pair, share in influence.items()},
        sweep=Sweep(name(leading), quantity, verdict.independent, curves),
        model_calls=evaluator.model_calls,
        stop_reason=reason,
        warnings=(*verdict.caveats(), *doubts, *request.notes()),
        settings=replace(request.settings, n=effort.n),
        origin=Origin.here(problem._model.name),
        pairs=tuple(map(name, pairs)),
        _tails=verdict.tails(),
        _vine=vine,
        _margins=tuple(margin.portable for margin in problem._margins),
    )


def _doubts(judge: Judge, pilot: Pilot, problem: Problem, vine: Vine, reason: str) -> list[str]:
    """The reasons to think that the search has missed a worse vine."""
    doubts = []
    if reason == "grid":
        try:
            judge.steer(vine)
            if leap(judge, pilot, vine, problem._pairs, len(problem._pairs)):
                doubts.append(
                    "A vine off this grid is clearly worse than the best on it. Use a finer grid, "
                    'or method="greedy".'
                )
        except BudgetSpent:
            reason = "budget"
    if reason == "budget":
        doubts.append("The budget ran out before the search ended, so a worse vine may exist.")
    if judge.effort.lean:
        doubts.append(
            "The budget allowed only small samples and few copulas for each pair. The two values "
            "hold for their laws, but a worse vine, or a pair that matters, may have been missed."
        )
    if judge.uses_stand_in:
        doubts.append(
            "The event, or its opposite, is too rare for the search's samples, so a far quantile "
            "guided it. A vine with a worse probability may exist."
        )
    return doubts


def _steps(problem: Problem, vine: Vine, values: list[float]) -> tuple[Step, ...]:
    steps = []
    for edge, value in zip(vine.linked.values(), values, strict=True):
        assert isinstance(edge.copula, PairCopula)
        family, rotation, tau, _ = edge.copula
        given = tuple(problem.names[k] for k in edge.conditioning)
        steps.append(Step(problem._name_pair(edge.pair), given, str(family), rotation, tau, value))
    return tuple(steps)
