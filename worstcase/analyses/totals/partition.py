"""Which totals can move as blocks, and which statements lie inside them or between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.knowledge.forms import TotalSdRange, TotalsRelation
from worstcase.knowledge.independence import IndependentBlock
from worstcase.knowledge.statement import Statement, forms_of
from worstcase.margins.inputs import Inputs
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import random_members, weights_on

_PROPORTIONAL = 1e-7
"""Weights are in proportion if they miss it by no more than this share, as probed ones may."""


def relates_totals(statement: Statement) -> bool:
    return any(isinstance(form, TotalsRelation) for form in statement.forms)


def totals_to_reduce(problem: CheckedProblem, preferred: Sequence[Total] = ()) -> list[Total]:
    """Return totals that can each move as a block, and do not overlap. No table is drawn.

    All that a statement relates are among them, or else it raises. Then come any `preferred` sums,
    the totals that the model takes, and the others, the smaller first.
    """
    inputs = problem.inputs
    chosen: dict[str, Total] = {}
    holders: dict[int, str] = {}
    for form in forms_of(problem.statements, TotalsRelation):
        for total in form.totals:
            members = random_members(total, inputs)
            shared = (k for k in members if holders.setdefault(k, total.name) != total.name)
            if (k := next(shared, None)) is not None:
                raise WorstCaseError(
                    f'"{holders[k]}" and "{total.name}" are each in a statement between totals, '
                    f'and both hold "{inputs.names[k]}". Only totals that do not overlap can be '
                    "related. Leave one of those statements out."
                )
            if total.name not in inputs.places:
                chosen[total.name] = total
    for total in chosen.values():
        if obstacle := next(_obstacles(problem, total), None):
            raise WorstCaseError(
                f'A statement between totals names "{total.name}", which must then move as one '
                f"block. But {obstacle}. Leave one of the two statements out."
            )
    taken = problem.model.parameters or ()
    others = sorted(inputs.totals, key=lambda one: (one.name not in taken, len(one.members)))
    for total in (*preferred, *others):
        members = random_members(total, inputs)
        is_free = 1 < len(members) < len(inputs.random) and holders.keys().isdisjoint(members)
        if is_free and _varies(total, inputs) and not any(_obstacles(problem, total)):
            chosen[total.name] = total
            holders |= dict.fromkeys(members, total.name)
    return [total for total in dict.fromkeys((*inputs.totals, *preferred)) if total.name in chosen]


def statements_inside(problem: CheckedProblem, members: Sequence[int]) -> list[Statement]:
    """Return the statements about these random inputs alone, independent blocks aside."""
    inside = set(members)
    return [
        one
        for one in problem.statements
        if not (isinstance(one, IndependentBlock) or relates_totals(one))
        and (own := _random_inputs(one, problem.inputs))
        and own <= inside
    ]


def multiple_in(outer: Total, inner: Total, inputs: Inputs) -> float | None:
    """Return c if `outer` weighs the random members of `inner` by c times their weights there."""
    members = random_members(inner, inputs)
    weights = weights_on(inner, members)
    others = weights_on(outer, members)
    largest = np.abs(weights).argmax()
    multiple = float(others[largest] / weights[largest])
    is_met = np.abs(others - multiple * weights) <= _PROPORTIONAL * np.abs(others)
    return multiple if is_met.all() else None


def _varies(total: Total, inputs: Inputs) -> bool:
    return bool(weights_on(total, random_members(total, inputs)).any())


def _random_inputs(statement: Statement, inputs: Inputs) -> set[int]:
    return {k for k in statement.inputs if inputs.margins[k].is_random}


def _obstacles(problem: CheckedProblem, total: Total) -> Iterator[str]:
    """Yield the reasons why the total cannot move as a block, as clauses."""
    inputs = problem.inputs
    members = set(random_members(total, inputs))
    for statement in problem.statements:
        own = _random_inputs(statement, inputs)
        if own <= members or own.isdisjoint(members) or relates_totals(statement):
            continue
        if isinstance(statement, IndependentBlock):
            continue
        sds = list(forms_of([statement], TotalSdRange))
        if not sds or any(multiple_in(one.total, total, inputs) is None for one in sds):
            yield f"{statement} ties some of its inputs to others outside it"
    touched = [set(block) for block in problem.independent_blocks if not members.isdisjoint(block)]
    if len(touched) > 1 and not all(block <= members for block in touched):
        yield (
            "the argument independent separates some of its inputs from others, of which some may "
            "depend on inputs outside it"
        )
