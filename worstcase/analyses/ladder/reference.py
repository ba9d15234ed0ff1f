"""The quantity under the reference, beside a search's result. It comes last, and steers nothing."""

from dataclasses import replace

from worstcase.analyses.analysis import warned
from worstcase.analyses.ladder.any_law import with_reference_on_ladder
from worstcase.analyses.ladder.findings import LadderFindings
from worstcase.analyses.portfolio.choice import Search
from worstcase.analyses.vine.assess import is_past
from worstcase.analyses.vine.explain import with_breakdown
from worstcase.analyses.vine.findings import detail
from worstcase.analyses.vine.refits import with_refits
from worstcase.analyses.vine.scoring.sample_sizes import explaining_rows, reference_rows
from worstcase.core.diagnostics import Diagnostic
from worstcase.engine.attribution.tail_rows import TailRows
from worstcase.engine.estimators.enumeration import enumerated
from worstcase.engine.estimators.measurement import measure
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import DesignOutputs, SamplingDesign, Stream
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.contradictions import contradictions
from worstcase.problem.reference import Reference


def under_reference(
    plan: Search, reference: Reference, result: LadderFindings, evaluator: Evaluator
) -> LadderFindings:
    """Add the reference's estimate and tail, from draws that the search never saw."""
    quantity = plan.request.quantity
    law = reference.law
    budget = plan.request.row_budget
    counts = reference_rows(quantity, plan.n if budget else result.settings.n, budget)
    design = SamplingDesign(plan.request.seed, Stream.VALIDATION, tuple(range(law.dimension)))
    evaluator.announce("under the reference")
    with evaluator.stored_apart(reference.digest):
        y = evaluator.output(law, design, counts.plain)
        is_rare = counts.rare and quantity.is_rare(y)
        found = measure(evaluator, quantity, law, design, None if is_rare else y, counts)
        if exact := enumerated(evaluator, quantity, law):
            found = found._replace(estimate=exact)
        result = replace(
            warned(result, *(caveat.prefixed("Under the reference,") for caveat in found.caveats)),
            reference=found.estimate,
            reference_copula=str(reference),
            _detail=replace(detail(result), tails=detail(result).tails.with_reference(y)),
        )
        with evaluator.holding_back(plan.reserved.stress):
            result = with_refits(result, evaluator, {"reference": law}, evaluator.rows_left)
            tail = TailRows(law, quantity, found, DesignOutputs(design, y))
            rows = min(explaining_rows(len(y)) / 2, evaluator.rows_left)
            explanation = with_breakdown(
                result.explanation, "reference", evaluator, quantity, tail, design.seed, rows
            )
    return replace(result, explanation=explanation)


def compared_with_reference(problem: CheckedProblem, result: LadderFindings) -> LadderFindings:
    """Say what the reference's estimate means for the worst vine and for the ladder."""
    if result.reference is None:
        return result
    notes = list(contradictions(problem))
    obeys = not notes
    if is_past(result.reference, result.worst, result.settings.sign):
        cause = (
            "It lies outside this search, by its families, pairs or strength, or the search missed "
            "it. The worst case is at least as bad as the reference."
            if obeys
            else "It breaks what is known, which the search obeys."
        )
        sentence = (
            f"The reference gives {result.reference}, which is worse than the worst vine found. "
            + cause
        )
        notes.append(Diagnostic("reference_worse_than_vine", sentence, obeys_known=obeys))
    return with_reference_on_ladder(warned(result, *notes), obeys)
