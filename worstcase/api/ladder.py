"""Sets a search's result beside the worst vine, and the worst over all copulas."""

from collections.abc import Callable
from dataclasses import replace

from worstcase.api.bounds import SCOPE, bracket
from worstcase.api.request import Request
from worstcase.results.ladder import Ladder
from worstcase.results.result import Result


def with_ladder(
    request: Request,
    result: Result,
    search: Callable[[Request], Result],
    n_jobs: int | None,
    progress: bool | None,
) -> Result:
    free, settings, calls = (
        request.problem._with_nothing_known(),
        request.settings,
        result.model_calls,
    )
    vine, doubts, scope = result.worst, list[str](), ""
    limited = request.max_pairs < len(free._pairs)
    if request.problem._facts or free._pairs != request.problem._pairs or limited:
        unbound = search(
            request.varied(free, method="greedy", max_pairs=None, grid=None, grid_size=None)
        )
        vine = max(vine, unbound.worst, key=lambda estimate: request.sign * estimate.value)
        calls += unbound.model_calls
        doubts = [
            f"For the ladder's worst vine: {w}"
            for w in unbound.warnings
            if w not in result.warnings
        ]
        ignored = "them, and max_pairs" if settings.max_pairs else "them too"
        scope = f" The worst vine ignores {ignored}."
    found = bracket(free, request.quantity, request.sign, settings.seed, n_jobs, progress)
    # A vine is a joint law too, and can beat the rearrangement of a model that is not monotone.
    attained = max(
        found.attained, vine.low if request.sign > 0 else vine.high, key=lambda x: request.sign * x
    )
    if found.limit is not None:
        attained = min(attained, found.limit, key=lambda x: request.sign * x)
    noise = f"The worst vine's value has sampling error: {vine}."
    ladder = Ladder(vine, attained, found.limit, f"{found.assumption} {SCOPE}{scope} {noise}")
    warnings = (*result.warnings, *doubts)
    return replace(result, ladder=ladder, model_calls=calls + found.model_calls, warnings=warnings)
