"""Explains a finished ladder: its attaining law, what each statement bought, and the advice."""

from dataclasses import replace

from worstcase.analyses.analysis import warned
from worstcase.analyses.bounds.narrowing.attaining_law import described
from worstcase.analyses.bounds.narrowing.further import FurtherBrackets, surviving
from worstcase.analyses.bounds.narrowing.narrowing import narrowing
from worstcase.analyses.bounds.rungs import milder_end
from worstcase.analyses.ladder.any_law import LIMIT_REFUTED, NarrowestBracket
from worstcase.analyses.ladder.default import why_no_advice
from worstcase.analyses.ladder.findings import LadderFindings
from worstcase.analyses.request import Request
from worstcase.analyses.vine.findings import detail
from worstcase.core.diagnostics import Diagnostic, has_code
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.readings import readings_of

ADVICE_SKIPPED = "The advice, and what each single statement bought, are left out"


def with_explained_ladder(
    request: Request,
    result: LadderFindings,
    narrowest: NarrowestBracket | None,
    evaluator: Evaluator,
    advice: bool | None,
    emulator_error: float | None = None,
) -> LadderFindings:
    """Add all that follows the rungs. An `advice` of None is solved if the model is cheap."""
    result = _with_vine_readings(request, result)
    ladder = result.ladder
    if not (ladder and narrowest):
        return result
    knowledge, found = narrowest
    further = FurtherBrackets(evaluator, request, not has_code(result.diagnostics, LIMIT_REFUTED))
    explanation, readings = described(further, found, emulator_error)
    ladder = replace(ladder, explanation=explanation, readings=readings)
    solves = bool(advice)
    if advice is None:
        with further.surviving("The advice"):
            if reason := why_no_advice(request, evaluator):
                further.left_out.append(f"{ADVICE_SKIPPED}, as {reason}.")
            solves = not reason
    free = ladder.unconstrained
    final = ladder.constrained or free
    believed = None
    if result.reference and not has_code(result.diagnostics, "reference_contradicts_statement"):
        believed = milder_end(request.sign, result.reference)
    independent = result.independent.value
    more = narrowing(further, knowledge, found, final, free, independent, solves, believed)
    return warned(replace(result, ladder=replace(ladder, **vars(more))), *further.warnings)


def _with_vine_readings(request: Request, result: LadderFindings) -> LadderFindings:
    if result.readings:  # a factor copula's are known without a sample
        return result
    missing = list[str]()
    with surviving("What the worst vine shows of each statement", missing):
        result = replace(result, readings=readings_of(request.problem, detail(result).law))
    return warned(result, *(Diagnostic("readings_failed", sentence) for sentence in missing))
