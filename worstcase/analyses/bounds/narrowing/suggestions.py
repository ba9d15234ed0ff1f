"""Advice: the best few candidates, each solved by a bracket, and sorted by what they buy."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.bounds.goal import goal_of
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.bounds.narrowing.candidates import CandidateAdvice, Candidates
from worstcase.analyses.bounds.narrowing.findings import Suggestion
from worstcase.analyses.bounds.narrowing.further import FurtherBrackets
from worstcase.analyses.bounds.narrowing.gain import Comparison
from worstcase.analyses.bounds.narrowing.ranking import harm_of
from worstcase.analyses.bounds.rungs import Rungs, limit_severity, raised
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.lowering import Fidelity
from worstcase.problem.contradictions import contradictions

_MOST_SPLITS = 2
"""So many inputs are tried as independent of the rest. Each is a bracket of seconds."""

_MOST_TRIED = 4
"""Of one kind, this many candidates at most are checked against what is known."""

_NEVER = 1e-14
"""A limit this near to a probability of 0 or 1 is only the mass beyond the furthest probes."""

_SHARING = 3
"""Under a budget a candidate leaves rows for the next ones, as if so many shared them."""

_NO_CANDIDATE = "There is no advice: no further statement was found that might narrow the bracket."
_WITHIN_A_BUDGET = (
    "The advice was solved on what the budget left, so following it may give a somewhat different "
    "bracket."
)
_BUDGET_SPENT = "Some advice was not solved, and so is left out, as the budget is spent."

_Stated = tuple[CandidateAdvice, AnyLawKnowledge]
"""A candidate, with all that would then be known."""


def solved_advice(
    further: FurtherBrackets,
    comparison: Comparison,
    knowledge: AnyLawKnowledge,
    found: Bracket,
    final: Rungs,
    believed: float | None,
) -> tuple[tuple[Suggestion, ...], tuple[Suggestion, ...]]:
    """Return the suggestions that narrow the bracket `final`, the best first, and the others.

    Independence and an envelope are always tried, and the other kinds until one buys much.
    `believed` is a value that the reference attains, if that obeys all that is known.
    """
    request = further.request
    sign = request.sign
    if request.quantity.is_probability and limit_severity(final, sign) <= min(0, sign) + _NEVER:
        further.left_out.append(_NO_CANDIDATE)
        return (), ()
    if not further.affordable:
        further.left_out.append("The advice is left out, as the budget is spent.")
        return (), ()
    harm = harm_of(further.evaluator, goal_of(request.quantity, sign), found.failing)
    kinds = Candidates(knowledge, harm, request.sense == request.quantity.default_sense)
    first = [
        (kinds.assumed_blocks(), 1),
        (kinds.splits(), _MOST_SPLITS),
        (chain(kinds.envelopes(), kinds.all_envelopes()), 1),
    ]
    later = [
        kinds.independent_pairs(),
        kinds.joint_tails(found.advice.joint_tails, request, final.attained),
        kinds.all_envelopes(),
        kinds.zeros_of_the_reference(),
        kinds.monotone_pairs(),
        kinds.all_splits(),
    ]
    helpful = list[Suggestion]()
    no_help = list[Suggestion]()
    tried = set[object]()

    def solve(candidate: CandidateAdvice, known: AnyLawKnowledge) -> None:
        if (stated := (known.independent, candidate.known)) in tried:
            return
        tried.add(stated)
        if not further.affordable:
            further.left_out.append(_BUDGET_SPENT)
            return
        with further.surviving(f"The advice of {candidate.statement}"):
            ends = further.solve(known, among=int(min(further.affordable, _SHARING)))
            ends = raised(ends, sign, [] if believed is None else [believed])
            if final.limit is not None and comparison.passes_limit(ends, final):
                further.doubt(candidate.statement, ends.attained, final.limit)
            suggestion = _suggestion(candidate, ends, final, comparison)
            (helpful if _helps(suggestion, final) else no_help).append(suggestion)

    for kind, most in first:
        for stated in islice(_stated(kind, knowledge), most):
            solve(*stated)
    for kind in later:
        if any(comparison.is_much_milder(_guarantee(one), final) for one in helpful):
            break
        for stated in islice(_stated(kind, knowledge), 1):
            solve(*stated)
    if not tried:
        further.left_out.append(_NO_CANDIDATE)
    if request.row_budget and helpful:
        further.left_out.append(_WITHIN_A_BUDGET)
    helpful.sort(key=lambda one: (one.limit is None, sign * _guarantee(one)))
    return tuple(helpful), tuple(no_help)


def _stated(candidates: Iterable[CandidateAdvice], knowledge: AnyLawKnowledge) -> Iterator[_Stated]:
    """Yield the candidates that a bracket can use, and that contradict nothing which is known.

    Nor may they contradict the reference, which is what the user believes today.
    """
    problem = knowledge.problem
    earlier = set(map(str, problem.statements))
    for candidate in islice(candidates, _MOST_TRIED):
        try:
            narrower = candidate.applied_to(problem)
            added = tuple(one for one in narrower.statements if str(one) not in earlier)
            if contradictions(replace(narrower, statements=added)):
                continue
            known = read_knowledge(narrower)
        except WorstCaseError:
            continue
        unused = (one.statement for one in known.treatments if one.fidelity is Fidelity.UNUSED)
        if not set(added) & set(unused):
            yield candidate, replace(known, reference=knowledge.reference)


def _suggestion(
    candidate: CandidateAdvice, ends: Rungs, final: Rungs, comparison: Comparison
) -> Suggestion:
    """Return the solved candidate. The present limit holds under it too."""
    tighter = min(ends, final, key=lambda one: limit_severity(one, comparison.sign))
    sign = comparison.sign
    attained = sign * min(sign * ends.attained, limit_severity(tighter, sign)) + 0.0
    gain = comparison.gain(final, replace(tighter, attained=attained))
    return Suggestion(*candidate, attained, tighter.limit, gain)


def _guarantee(suggestion: Suggestion) -> float:
    """Return its limit, or the value attained if it has none."""
    return suggestion.attained if suggestion.limit is None else suggestion.limit


def _helps(suggestion: Suggestion, final: Rungs) -> bool:
    """Tell whether it lowers the limit or, where there is none, the value attained."""
    return suggestion.gain == "something" or (final.limit is None and suggestion.gain == "unclear")
