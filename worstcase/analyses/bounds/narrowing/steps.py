"""What each statement bought: the brackets from nothing known down to an answer's own."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.bounds.narrowing.findings import KnowledgeStep
from worstcase.analyses.bounds.narrowing.further import FurtherBrackets
from worstcase.analyses.bounds.narrowing.gain import Comparison
from worstcase.analyses.bounds.narrowing.grouping import StatementGroup, grouped, joined
from worstcase.analyses.bounds.rungs import Rungs, limit_severity
from worstcase.core.text import number
from worstcase.knowledge.lowering import Fidelity

_MOST_STEPS = 5
"""Each step but the last costs a bracket, and a reader takes in no more at a glance."""


def what_was_bought(
    further: FurtherBrackets,
    comparison: Comparison,
    knowledge: AnyLawKnowledge,
    free: Rungs | None,
    final: Rungs,
    solves: bool,
) -> tuple[KnowledgeStep, ...]:
    """Return the steps from the bracket `free`, with nothing known, to `final`.

    Unless it `solves`, all the statements are one step. Those that bind no bracket are in none.
    """
    problem = knowledge.problem
    unused = {one.statement for one in knowledge.treatments if one.fidelity is Fidelity.UNUSED}
    used = [one for one in problem.statements if not (one.is_required or one in unused)]
    if not used:
        return ()
    if free is None:
        further.require_least_rows()
        free = further.solve(read_knowledge(problem.with_nothing_known()))
        free = _widened(free, final, comparison.sign)
    groups = grouped(used, problem.inputs, _MOST_STEPS if solves else 1)
    if len(groups) > further.affordable + 1:
        groups = grouped(used, problem.inputs, int(further.affordable) + 1)
        further.left_out.append("Some steps are taken together, as the budget is spent.")
    groups, between = _solved(further, comparison, knowledge, groups, free, final)
    _remark(further, comparison, groups, between, free, final)
    ends = in_order(free, between, final, comparison.sign)
    first = "nothing known but the order" if problem.inputs.orders else "nothing known"
    steps = [KnowledgeStep(first, (), free.attained, free.limit)]
    for group, before, after in zip(groups, ends, ends[1:], strict=False):
        statements = tuple(map(str, group.statements))
        gain = comparison.gain(before, after)
        steps.append(KnowledgeStep(group.label, statements, after.attained, after.limit, gain))
    return tuple(steps)


def _solved(
    further: FurtherBrackets,
    comparison: Comparison,
    knowledge: AnyLawKnowledge,
    groups: Sequence[StatementGroup],
    free: Rungs,
    final: Rungs,
) -> tuple[list[StatementGroup], list[Rungs]]:
    """Return the steps, and the bracket after each but the last. One that fails joins the next."""
    problem = knowledge.problem
    done = list[StatementGroup]()
    between = list[Rungs]()
    pending = list[StatementGroup]()
    for place, group in enumerate(groups[:-1], 1):
        pending.append(group)
        before = between[-1] if between else free
        stated = {one for earlier in groups[:place] for one in earlier.statements}
        with further.surviving(f"The bracket after {group.label}"):
            if comparison.gain(before, final) == "nothing":  # then no step between can buy more
                between.append(replace(before, attained=final.attained))
            else:
                part = problem.with_statements(one for one in problem.statements if one in stated)
                between.append(further.solve(read_knowledge(part), among=len(groups) - place))
            done.append(joined(pending, problem.inputs))
            pending = []
    return [*done, joined([*pending, groups[-1]], problem.inputs)], between


def _remark(
    further: FurtherBrackets,
    comparison: Comparison,
    groups: Sequence[StatementGroup],
    between: Sequence[Rungs],
    free: Rungs,
    final: Rungs,
) -> None:
    """Say where a step's own bracket is clearly outside the answer's, which stay as given."""
    for group, ends in zip(groups, between, strict=False):
        if free.limit is not None and comparison.passes_limit(ends, free):
            further.doubt(group.label, ends.attained, free.limit)
        is_tighter = comparison.gain(final, ends) == "something"
        if is_tighter and ends.limit is not None and not comparison.passes_limit(final, ends):
            further.left_out.append(
                f"The steps up to {group.label} alone prove a limit of {number(ends.limit, 5)}. "
                "It holds under all the statements too, but is not shown as their limit."
            )


def _widened(free: Rungs, final: Rungs, sign: int) -> Rungs:
    """Return the bracket with nothing known, with neither end milder than that of `final`."""
    looser = max(free, final, key=lambda one: limit_severity(one, sign))
    return replace(looser, attained=sign * max(sign * free.attained, sign * final.attained))


def in_order(free: Rungs, between: Sequence[Rungs], final: Rungs, sign: int) -> list[Rungs]:
    """Return all the brackets, so that neither end ever becomes worse along them.

    A later step's law obeys every earlier step, and an earlier limit holds for every later one. The
    first and the last stay as they are, so the others are kept between them.
    """

    def looseness(one: Rungs) -> float:
        return limit_severity(one, sign)

    tightest = list(accumulate([free, *between], lambda *two: min(two, key=looseness)))[1:]
    severities = [sign * one.attained for one in (*between, final)]
    ends = []
    for place, tight in enumerate(tightest):
        limited = max(tight, final, key=looseness)
        severity = min(max(severities[place:]), sign * free.attained, looseness(limited))
        ends.append(replace(limited, attained=sign * severity + 0.0))
    return [free, *ends, final]
