"""`search`: the dependence that makes the quantity worst."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import asdict, replace
from os import PathLike

from worstcase.api.approximations import with_approximations
from worstcase.api.assess import assessed
from worstcase.api.default_ladder import why_not_cheap, with_default_ladder, with_no_ladder
from worstcase.api.direct import search_directly
from worstcase.api.emulated import from_past_runs, with_true_runs
from worstcase.api.ladder import with_ladder
from worstcase.api.options import read_jobs, read_question
from worstcase.api.problem import Problem
from worstcase.api.reference import compared_with_reference, under_reference
from worstcase.api.request import NO_CHECKPOINT, Request, read_request
from worstcase.api.result import Result
from worstcase.api.resume import resume
from worstcase.api.stress_in_search import with_stress
from worstcase.core.quantities import Quantity
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.evaluator import Evaluator
from worstcase.solvers import Solver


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
    assess: bool = False,
    bounds: bool = False,
    surrogate: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the vine copula that makes `quantity` worst, and the pairs that matter.

    Args:
        problem: The model and its inputs.
        quantity: A `Quantile`, `ExpectedShortfall`, `Probability` or `Mean` of the output.
        sense: "max" or "min". Default: "min" for a level under 0.5, else "max".
        method: How to search.{methods}
        families: From "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1" and "bb8",
            each standing for all its rotations. "student(3)" sets the degrees of freedom, 4
            otherwise, and "student(2-10)" has them searched. Default: Gaussian, Clayton and Gumbel;
            also "student(2-50)" if anything is known, and Joe if known pairs close a cycle.
        max_pairs: The most pairs to link.
        n: The rows behind the two reported values. The search's own samples grow with it.
            Default: as many as the digits that are read need; `result.settings.n` has the number.
        budget: A hard cap on model rows, all stages counted.
        grid: For method="grid": "regular", "lhs" (Latin hypercube) or "vertices".
        grid_size: The taus for each pair of a regular grid, or the points of a Latin hypercube.
        assess: Whether to search four more times, for `result.assessment`: once for the opposite
            extreme, and for three leading pairs as if each were independent or, where the knowledge
            rules that out, Gaussian.
        bounds: Whether to add `result.ladder`: the worst of any joint law, under the knowledge and
            with nothing known. It shares any budget or emulator. Without a budget, a quantile of a
            few discrete inputs gets it anyway, since a vine misleads there.
        surrogate: Whether to spend `budget` true runs on an emulator, and search on that.
        checkpoint: A file in which finished work is kept, so that the same call resumes.
        seed: Fixes the result, whatever `n_jobs`. Default: a fresh one, which the result records.
        n_jobs: Worker processes, as in joblib. They start only if the model is slow enough.
        progress: Whether to show a progress bar. Default: in a terminal, after a second.

    Returns:
        The result, with the `independent` value and that of the `worst` vine found, the linked
        `steps`, each pair's `influence`, and any `warnings`. If the problem has a `reference`, so
        has the result: the value under it. Print it for a summary.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a - b, {"a": stats.norm(), "b": stats.norm()})
    >>> result = wc.search(problem, wc.Quantile(0.99), seed=0)
    >>> round(result.independent.value, 2), round(result.worst.value, 2), result.steps[0].tau
    (3.29, 4.65, -0.999)
    """
    request = read_request(
        read_question(problem, quantity),
        quantity,
        sense=sense,
        method=method,
        families=families,
        max_pairs=max_pairs,
        n=n,
        budget=budget,
        grid=grid,
        grid_size=grid_size,
        seed=seed,
        assess=assess,
        surrogate=surrogate,
        bounds=bounds,
    )
    return run(request, n_jobs, progress, checkpoint)


if search.__doc__:  # python -OO removes docstrings
    _methods = (
        f'\n            "{key}": {(kind.__doc__ or "").splitlines()[0]}'
        for key, kind in Solver.kinds.items()
    )
    search.__doc__ = search.__doc__.replace("{methods}", "".join(_methods))


def run(
    request: Request,
    n_jobs: int | None,
    progress: bool | None,
    path: str | PathLike[str] | None,
    approximation: str | None = None,
    ladder_if_cheap: bool = False,
) -> Result:
    """All that `request` asks, on one evaluator. A study may add "FORM" or "SORM", and a ladder."""
    n_jobs, problem, settings = read_jobs(n_jobs), request.problem, request.settings
    if request.past_runs:
        result = compared_with_reference(request, from_past_runs(request, request.past_runs))
        result = with_no_ladder(result, why_not_cheap(request)) if ladder_if_cheap else result
        notes = [] if path is None else [NO_CHECKPOINT]
        return replace(result, warnings=(*result.warnings, *notes))
    with (
        Checkpoint(path) if path is not None else nullcontext() as checkpoint,
        Evaluator(problem, n_jobs, progress, settings.budget, checkpoint) as evaluator,
    ):
        notes = []
        if checkpoint:
            options, any_seed = asdict(settings), not request.has_own_seed
            kept = request.kept_for_reference + request.kept_for_stress
            seed, notes = resume(
                checkpoint, evaluator, problem, request.quantity, options, any_seed, kept
            )
            request = replace(request, settings=replace(settings, seed=seed))
        if settings.surrogate:  # its ladder and its reference share the true runs
            result = with_true_runs(request, evaluator)
            if not settings.bounds:
                result = with_default_ladder(request, result, evaluator, ladder_if_cheap)
        else:
            with evaluator.holding_back(request.kept_for_reference + request.kept_for_stress):
                result = _on_the_model(request, evaluator, approximation, ladder_if_cheap)
            if problem.reference:
                result = under_reference(request, problem.reference, result, evaluator)
        result = compared_with_reference(request, result)
        if request.stress and not settings.surrogate:
            result = with_stress(request, result, evaluator)
    return replace(result, warnings=(*result.warnings, *notes))


def _on_the_model(
    request: Request, evaluator: Evaluator, approximation: str | None, ladder_if_cheap: bool
) -> Result:
    with evaluator.holding_back(request.kept_for_ladder):
        result = search_directly(request, evaluator, explain=True)
        if request.settings.assess:
            result = assessed(request, result, evaluator)
        if approximation:
            result = with_approximations(result, request.problem, evaluator, approximation)
    if request.settings.bounds:
        return with_ladder(request, result, evaluator)
    return with_default_ladder(request, result, evaluator, ladder_if_cheap)
