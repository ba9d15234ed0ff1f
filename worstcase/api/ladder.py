"""Sets a search's result beside the worst vine, and the worst over all copulas."""

from dataclasses import replace

from worstcase.api.bounds import SCOPE
from worstcase.api.direct import search_directly
from worstcase.api.request import Request
from worstcase.api.result import Result
from worstcase.engine.evaluator import Evaluator
from worstcase.results.ladder import Ladder
from worstcase.solvers.any_law.bracket import bracket
from worstcase.solvers.any_law.knowledge import read_knowledge


def with_ladder(request: Request, result: Result, evaluator: Evaluator) -> Result:
    free, settings = request.problem.with_nothing_known(), request.settings
    vine, doubts, scope = result.worst, list[str](), ""
    limited = request.solver.max_pairs < len(free.pairs)
    if request.problem.facts or free.pairs != request.problem.pairs or limited:
        unbound = search_directly(
            request.varied(free, method="greedy", max_pairs=None, grid=None, grid_size=None),
            evaluator,
        )
        vine = max(vine, unbound.worst, key=lambda estimate: request.sign * estimate.value)
        doubts = [
            f"For the ladder's worst vine: {w}"
            for w in unbound.warnings
            if w not in result.warnings
        ]
        ignored = "them, and max_pairs" if settings.max_pairs else "them too"
        scope = f" The worst vine ignores {ignored}."
    found = bracket(evaluator, read_knowledge(free), request.quantity, request.sign, settings.seed)
    # A vine is a joint law too, and can beat the rearrangement of a model that is not monotone.
    attained = max(
        found.attained, vine.low if request.sign > 0 else vine.high, key=lambda x: request.sign * x
    )
    if found.limit is not None:
        attained = min(attained, found.limit, key=lambda x: request.sign * x)
    noise = f"The worst vine's value has sampling error: {vine}."
    ladder = Ladder(vine, attained, found.limit, f"{found.assumption} {SCOPE}{scope} {noise}")
    warnings = (*result.warnings, *doubts)
    return replace(result, ladder=ladder, model_calls=evaluator.model_calls, warnings=warnings)
