"""`search`: the dependence that makes the quantity worst."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike

from worstcase.api.assess import assessed
from worstcase.api.direct import search_directly
from worstcase.api.emulated import from_past_runs, with_true_runs
from worstcase.api.ladder import with_ladder
from worstcase.api.options import read_jobs
from worstcase.api.request import Request
from worstcase.api.resume import resume
from worstcase.core.quantities import Quantity
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.past_runs import PastRuns
from worstcase.problem.problem import Problem
from worstcase.results.result import Result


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
        sense: "max" or "min". Default: "min" for a level under 0.5, else "max".
        method: "greedy" grows the vine pair by pair. "grid" tries all allowed pairs at once.
            "bayes" tunes the ten leading pairs by Bayesian optimisation.
        families: From "gaussian", "student", "clayton", "gumbel", "frank" and "joe", each standing
            for all its rotations. "student(3)" sets the degrees of freedom, 4 otherwise.
            Default: Gaussian, Clayton and Gumbel.
        max_pairs: The most pairs to link.
        n: The rows behind the two reported values. The search's own samples grow with it.
        budget: A hard cap on model rows, all stages counted.
        grid: For method="grid": "regular", "lhs" (Latin hypercube) or "vertices".
        grid_size: The taus for each pair of a regular grid, or the points of a Latin hypercube.
        assess: Whether to search four more times, for `result.assessment`: once for the opposite
            extreme, and for three leading pairs as if each were independent.
        bounds: Whether to add `result.ladder`: the worst vine with nothing known, and `bounds`.
        surrogate: Whether to spend `budget` true runs on an emulator, and search on that.
        checkpoint: A file in which finished work is kept, so that the same call resumes.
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
    request = Request(
        problem,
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


def run(
    request: Request, n_jobs: int | None, progress: bool | None, path: str | PathLike[str] | None
) -> Result:
    n_jobs, model = read_jobs(n_jobs), request.problem._model.function
    on_emulator = partial(_plainly, n_jobs=1, progress=False, checkpoint=None)
    if isinstance(model, PastRuns):
        result = from_past_runs(request, model, on_emulator)
        unused = "Past runs are already stored, so no checkpoint was read or written."
        return result if path is None else replace(result, warnings=(*result.warnings, unused))
    with Checkpoint(path) if path is not None else nullcontext() as checkpoint:
        notes = resume(checkpoint, request, n_jobs) if checkpoint else []
        if request.settings.surrogate:
            with Evaluator(
                request.problem, n_jobs, progress, request.true_runs, checkpoint
            ) as true:
                result = with_true_runs(request, true, on_emulator)
        else:
            result = _plainly(request, n_jobs, progress, checkpoint)
    return replace(result, warnings=(*result.warnings, *notes))


def _plainly(
    request: Request, n_jobs: int | None, progress: bool | None, checkpoint: Checkpoint | None
) -> Result:
    once = partial(search_directly, n_jobs=n_jobs, progress=progress, checkpoint=checkpoint)
    result = once(request)
    if request.settings.assess:
        result = assessed(request, result, once)
    return (
        with_ladder(request, result, once, n_jobs, progress) if request.settings.bounds else result
    )
