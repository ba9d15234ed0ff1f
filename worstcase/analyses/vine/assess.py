"""Is the knowledge enough, and what should be learnt next? Each answer is a further search."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from worstcase.analyses.analysis import warned
from worstcase.analyses.vine.assessment import Assessment, Lesson, Tightening
from worstcase.analyses.vine.findings import VineFindings, detail
from worstcase.analyses.vine.plan import ASSESSED_PAIRS, VinePlan
from worstcase.analyses.vine.search import search_directly
from worstcase.core.diagnostics import Diagnostic, with_context
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import Estimate
from worstcase.core.text import pair_label
from worstcase.engine.evaluator import Evaluator
from worstcase.knowledge.measures import Measure, Tau

_CANDIDATES = 4 * ASSESSED_PAIRS
"""The leading pairs that are tried, since the knowledge may let some of them take no statement."""


def assessed(plan: VinePlan, result: VineFindings, evaluator: Evaluator) -> VineFindings:
    sign = plan.request.sign
    opposite = plan.varied(sense="min" if sign > 0 else "max")
    mildest = search_directly(opposite, evaluator, worst_label="the mildest vine")
    lessons = list[Lesson]()
    tightenings = list[Tightening]()
    missed = list[Diagnostic]()
    passed_on = list(mildest.diagnostics)
    for pair, stated, narrower in _narrower(plan, result, mildest):
        other = search_directly(narrower, evaluator)
        passed_on += other.diagnostics
        if stated == Tau(0):
            lessons.append(Lesson(pair, other.worst))
        else:
            tightenings.append(Tightening(pair, str(stated), other.worst))
        if is_past(other.worst, result.worst, sign):
            sentence = (
                f"Knowing more of {pair_label(pair)} gave a worse vine, at {other.worst}. It "
                "agrees with what is known too, so the search has missed it."
            )
            missed.append(Diagnostic("narrower_search_is_worse", sentence, pair=pair))
    for outcomes in (lessons, tightenings):
        outcomes.sort(key=lambda one: sign * one.worst.value)
    smallest, largest = (mildest.worst, result.worst)[::sign]
    assessment = Assessment(
        smallest, largest, tuple(lessons), result.quantity.is_probability, tuple(tightenings)
    )
    new = with_context("In the assessment:", [*missed, *passed_on], result.diagnostics)
    return warned(replace(result, assessment=assessment), *new)


def _narrower(
    plan: VinePlan, result: VineFindings, mildest: VineFindings
) -> Iterator[tuple[tuple[str, str], Measure, VinePlan]]:
    """Yield the leading pairs as independent or, where that is ruled out, as mild as can be."""
    problem = plan.request.problem
    requirements = plan.constraints.requirements
    taus = detail(mildest).law.kendall_matrix()
    found = 0
    for pair, share in list(result.influence.items())[:_CANDIDATES]:
        # Under a matrix a pair does little alone, and may yet hold many others' tails together.
        if found == ASSESSED_PAIRS or (share.low <= 0 and not requirements.cyclic_pairs):
            break
        as_in_mildest = problem.narrowed_correlation(
            pair, float(taus[problem.inputs.read_pair(pair)])
        )
        for stated in dict.fromkeys([Tau(0), as_in_mildest]):
            with suppress(WorstCaseError):
                narrower = plan.varied(problem.with_gaussian(pair, stated))
                if narrower.constraints.requirements.widenings.keys() - requirements.widenings:
                    continue  # an envelope rules this out
                found += 1
                yield pair, stated, narrower
                break


def is_past(found: Estimate, worst: Estimate, sign: int) -> bool:
    return found.low > worst.high if sign > 0 else found.high < worst.low
