"""Names the statements that a limit could only relax. It then holds for more laws than it must."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.totals.partition import statements_inside
from worstcase.knowledge.independence import IndependentBlock
from worstcase.knowledge.lowering import first_few
from worstcase.knowledge.statement import Statement
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import TotalTable


def naming_the_rest(limit: Limit, problem: CheckedProblem, used: Iterable[Statement]) -> Limit:
    """Return the limit, with a sentence on the statements that are not among those `used`."""
    used = set(used)
    if not (rest := [str(one) for one in problem.statements if one not in used]):
        return limit
    named = first_few(rest, "; ", "; and {:,} more")
    return limit._replace(
        assumption=f"{limit.assumption} It would hold without these too: {named}."
    )


def statements_of(problem: CheckedProblem, known: Sequence[TotalTable]) -> list[Statement]:
    """Return the statements that fix the laws inside these totals."""
    found = list[Statement]()
    blocks = [one for one in problem.statements if isinstance(one, IndependentBlock)]
    for members in (table.block.members for table in known):
        found += statements_inside(problem, members)
        found += (one for one in blocks if set(one.inputs) < set(members))
    return found
