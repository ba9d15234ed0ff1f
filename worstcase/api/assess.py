"""Is the knowledge enough, and what should be learnt next? Each answer is a further search."""

from dataclasses import replace

from worstcase.api.direct import search_directly
from worstcase.api.request import LESSONS, Request
from worstcase.api.result import Result
from worstcase.core.errors import WorstCaseError
from worstcase.engine.evaluator import Evaluator
from worstcase.results.assessment import Assessment, Lesson


def assessed(request: Request, result: Result, evaluator: Evaluator) -> Result:
    opposite = search_directly(
        request.varied(sense="min" if request.sign > 0 else "max"), evaluator
    )
    others, lessons = [opposite], list[Lesson]()
    for pair, share in list(result.influence.items())[: 4 * LESSONS]:
        if len(lessons) == LESSONS or share.low <= 0:
            break
        try:
            narrower = request.varied(request.problem.with_independent(pair))
        except WorstCaseError:  # what is known rules out independence for this pair
            continue
        others.append(search_directly(narrower, evaluator))
        lessons.append(Lesson(pair, others[-1].worst))
    smallest, largest = (opposite.worst, result.worst)[:: request.sign]
    lessons.sort(key=lambda lesson: request.sign * lesson.worst.value)
    doubts = [
        warning.replace("the worst law", "the mildest law") if other is opposite else warning
        for other in others
        for warning in other.warnings
        if warning not in result.warnings
    ]
    return replace(
        result,
        assessment=Assessment(smallest, largest, tuple(lessons), result.quantity.is_probability),
        model_calls=result.model_calls + sum(other.model_calls for other in others),
        warnings=(*result.warnings, *(f"In the assessment: {w}" for w in dict.fromkeys(doubts))),
    )
