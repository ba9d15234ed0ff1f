"""Sets a search's result beside the worst of any joint law, with and without the knowledge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from worstcase.analyses.analysis import warned
from worstcase.analyses.bounds.bracket import Bracket, expected_rows
from worstcase.analyses.bounds.brackets import brackets, scatter
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.bounds.perfect_pairs import has_perfect_pairs
from worstcase.analyses.bounds.rungs import (
    Rungs,
    limit_severity,
    milder_end,
    raised,
    refutation,
    rungs,
    without_limit,
)
from worstcase.analyses.ladder.findings import Ladder, LadderFindings
from worstcase.analyses.portfolio.choice import Search
from worstcase.analyses.vine.analysis import VineSearch
from worstcase.analyses.vine.search import search_directly
from worstcase.analyses.vine.size_limits import why_too_large_to_search
from worstcase.core.diagnostics import Diagnostic, with_context
from worstcase.core.estimate import Estimate
from worstcase.engine.evaluator import Evaluator

LIMIT_REFUTED = "limit_refuted"

_CONTEXT = "For any joint law:"

_NEARLY_PERFECT = Diagnostic(
    "vine_meets_perfect_pair_nearly",
    "The worst vine passes the limit under the knowledge, because it meets a correlation of 1 or "
    "-1 only nearly. The limit holds for the laws that meet it exactly.",
)

_Member = tuple[str, Estimate | None, Rungs]
"""A law's name and value, and the rungs of a set that it belongs to."""


class NarrowestBracket(NamedTuple):
    """The bracket under all that is known, with the law and rows that a result does not keep."""

    knowledge: AnyLawKnowledge
    found: Bracket


def with_ladder(
    plan: Search,
    knowledge: AnyLawKnowledge,
    result: LadderFindings,
    evaluator: Evaluator,
    asked: bool,
) -> tuple[LadderFindings, NarrowestBracket]:
    """Add the ladder. One that was `asked` for may take a second search, with nothing known."""
    request = plan.request
    vine = None
    if asked and (unrestricted := _unrestricted(plan)):
        free = search_directly(unrestricted, evaluator)
        vine = max(result.worst, free.worst, key=lambda estimate: request.sign * estimate.value)
        context = "For the vine with nothing known:"
        result = warned(result, *with_context(context, free.diagnostics, result.diagnostics))
    found = brackets(evaluator, states_of_knowledge(knowledge), request)
    return with_rungs(plan, knowledge, result, found, vine), NarrowestBracket(knowledge, found[-1])


def ladder_rows(plan: Search, asked: bool) -> int:
    """Count a ladder's model rows, roughly and without a budget."""
    problem = plan.request.problem
    rows = expected_rows(len(problem.inputs.random)) * (2 if problem.has_statements else 1)
    rows *= problem.model.sum_weights is None
    unrestricted = _unrestricted(plan) if asked else None
    return rows + (unrestricted.expected_rows() if unrestricted else 0)


def states_of_knowledge(knowledge: AnyLawKnowledge) -> list[AnyLawKnowledge]:
    """Return nothing known but the order, and then all that is known, if that binds any law."""
    nothing = read_knowledge(knowledge.problem.with_nothing_known())
    is_bound = knowledge.problem.has_statements and not knowledge.is_empty
    return [nothing, knowledge] if is_bound else [nothing]


def with_rungs(
    plan: Search,
    knowledge: AnyLawKnowledge,
    result: LadderFindings,
    found: Sequence[Bracket],
    vine: Estimate | None = None,
) -> LadderFindings:
    """Add the brackets `found` for the states of knowledge, and the `vine` with nothing known."""
    request = plan.request
    sign = request.sign
    vine = vine if _is_restricted(plan) else result.worst
    steps = [rungs(one, request.surrogate) for one in found]
    notes = [warning for one in found for warning in one.warnings]
    narrowest = steps[-1]
    exact = Estimate(narrowest.attained, narrowest.attained, narrowest.attained)
    members: list[_Member] = [
        ("A vine", result.worst, steps[0]),
        ("A vine", vine, steps[0]),
        ("A joint law", exact, steps[0]),
    ]
    # A vine that could not be given some statement is no law of the set that obeys them all.
    obeying = [result.worst] if plan.obeys_knowledge(result) else []
    under_knowledge: list[_Member] = [("A vine", value, narrowest) for value in obeying]
    if len(steps) == 1 or not has_perfect_pairs(knowledge):
        members = [*under_knowledge, *members]
    elif _first_refutation(result, under_knowledge, steps[0]):
        notes.append(_NEARLY_PERFECT)
    if refuted := _first_refutation(result, members, steps[0]):
        steps = [without_limit(step, refuted) for step in steps]
        notes.append(_dropped(refuted))
    free, *narrower = steps
    constrained = None
    if narrower:
        attained = (milder_end(sign, value) for value in obeying)
        constrained = raised(_tighter(narrower[0], free, sign), sign, attained)
    vines = [milder_end(sign, one) for one in (result.worst, vine) if one]
    free = raised(free, sign, [*vines, *(step.attained for step in narrower)])
    advice = found[-1].advice
    ladder = Ladder(
        vine,
        **vars(free),
        constrained=constrained,
        unused=knowledge.unused,
        binding=advice.binding,
        joint_tails=advice.joint_tails,
        scatter=scatter(found[-1], request.problem.inputs, request.seed),
    )
    return warned(
        replace(result, ladder=ladder), *with_context(_CONTEXT, notes, result.diagnostics)
    )


def with_reference_on_ladder(result: LadderFindings, obeys: bool) -> LadderFindings:
    """Count the reference among all joint laws, and under the knowledge if it `obeys` that."""
    if not (result.ladder and result.reference):
        return result
    sign = result.settings.sign
    free = result.ladder.unconstrained
    constrained = result.ladder.constrained
    sets = [free, constrained] if constrained and obeys else [free]
    members = [("The reference", result.reference, step) for step in sets]
    attained = [milder_end(sign, result.reference)]
    ladder = result.ladder
    if refuted := _first_refutation(result, members, free):
        free = without_limit(free, refuted)
        constrained = constrained and without_limit(constrained, refuted)
        result = warned(result, _dropped(refuted).prefixed(_CONTEXT))
    if constrained and obeys:
        constrained = raised(constrained, sign, attained)
    ladder = replace(ladder, **vars(raised(free, sign, attained)), constrained=constrained)
    return replace(result, ladder=ladder)


def _is_restricted(plan: Search) -> bool:
    """Tell whether the search was kept from some vines."""
    if not isinstance(plan, VineSearch):
        return True
    problem = plan.request.problem
    pairs = problem.with_nothing_known().pair_count
    return problem.has_statements or pairs != problem.pair_count or plan.solver.max_pairs < pairs


def _unrestricted(plan: Search) -> VineSearch | None:
    """Plan the vine search with nothing known, if it is another one and can be afforded."""
    if not isinstance(plan, VineSearch) or plan.request.budget or not _is_restricted(plan):
        return None
    free = plan.request.problem.with_nothing_known()
    if why_too_large_to_search(free):
        return None
    return plan.varied(free, method="greedy", max_pairs=None, grid=None, grid_size=None)


def _first_refutation(result: LadderFindings, members: Sequence[_Member], free: Rungs) -> str:
    """Say how a law clearly passes a limit that should hold for it. All share their assumptions."""
    for law, value, step in members:
        rough = "" if step is free else ", or the vine meets the knowledge only roughly"
        sign = result.settings.sign
        if value and (refuted := refutation(step, sign, law, value, result.independent, rough)):
            return refuted
    return ""


def _dropped(refuted: str) -> Diagnostic:
    return Diagnostic(LIMIT_REFUTED, f"The limit was dropped. {refuted}")


def _tighter(own: Rungs, free: Rungs, sign: int) -> Rungs:
    """Return `own`, with the limit for all joint laws if that is the tighter one."""
    is_tighter = limit_severity(free, sign) < limit_severity(own, sign)
    return replace(free, attained=own.attained) if is_tighter else own
