"""Describes the law that attains a bracket: why it is so bad, and how it meets each statement."""

from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.bounds.explain import LawExplanation, explain_law
from worstcase.analyses.bounds.narrowing.further import FurtherBrackets
from worstcase.knowledge.readings import Reading
from worstcase.problem.readings import readings_of


def described(
    further: FurtherBrackets, found: Bracket, emulator_error: float | None = None
) -> tuple[LawExplanation | None, tuple[Reading, ...]]:
    """Return the law's explanation and its readings. One that fails is recorded as left out."""
    request = further.request
    explanation = None
    readings: tuple[Reading, ...] = ()
    with further.surviving("The explanation of the worst law"):
        explanation = explain_law(
            further.evaluator,
            request.quantity,
            found.law,
            found.attained,
            found.failing,
            request.seed,
            found.allocation,
        )
        if emulator_error is not None:
            explanation = explanation.widened(emulator_error)
    with further.surviving("What the worst law shows of each statement"):
        readings = readings_of(request.problem, found.law)
    return explanation, readings
