"""The problem inside one total, and that between the totals, each with its own statements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vines.exchange import to_vinecop
from worstcase.analyses.totals.partition import multiple_in, statements_inside
from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.knowledge.forms import FixedCopula, SetRange, TotalSdRange, TotalsRelation
from worstcase.knowledge.independence import IndependentBlock
from worstcase.knowledge.order import OrderedPair
from worstcase.knowledge.statement import PairStatement, Statement, forms_of
from worstcase.knowledge.total_sd import Sd
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Constant, Margin
from worstcase.model.sum import Sum
from worstcase.problem.arguments import check_problem
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.inside import renumbered
from worstcase.problem.totals.tables import TotalTable, random_members, weights_on

_FURTHEST_SCORE = 37.0
"""A little beyond this, a normal tail probability underflows."""


def problem_inside(problem: CheckedProblem, total: Total) -> CheckedProblem:
    """Return the problem of the total's random members, in rising order. Its model is their sum."""
    inputs = problem.inputs
    members = random_members(total, inputs)
    names = {k: inputs.names[k] for k in members}
    statements = statements_inside(problem, members)
    model = Sum(weights_between(total, (), members, inputs))
    laws = {inputs.names[k]: inputs.margins[k] for k in members}
    sums = {
        form.total.name: weights_between(form.total, (), members, inputs)
        for form in forms_of(statements, TotalSdRange)
    }
    return _restated(problem, model, laws, statements, names, sums)


def problem_between(
    problem: CheckedProblem,
    tables: Sequence[TotalTable],
    lone: Sequence[int],
    model: Callable[..., Any] | Sum,
) -> CheckedProblem:
    """Return the problem of the totals and the `lone` inputs, with all that is known of them."""
    inputs = problem.inputs
    totals = [table.total for table in tables]
    laws = {table.total.name: _law_of(table) for table in tables}
    laws |= {inputs.names[k]: inputs.margins[k] for k in lone}
    names = {k: inputs.names[k] for k in lone if inputs.margins[k].is_random}
    random = (table for table in tables if laws[table.total.name].is_random)
    names |= {k: table.total.name for table in random for k in table.block.members}
    inner = {one for table in tables for one in statements_inside(problem, table.block.members)}
    statements = [one for one in problem.statements if one not in inner]
    sums = {
        form.total.name: weights_between(form.total, totals, lone, inputs)
        for form in forms_of(statements, TotalSdRange)
    }
    return _restated(problem, model, laws, statements, names, sums)


def _law_of(table: TotalTable) -> Margin:
    """Return the total's margin, which is a constant if its members cancel each other."""
    low, high = table.margin(
        np.array([side * min(_FURTHEST_SCORE, table.margin.reach(side)) for side in (-1, 1)])
    )
    return table.margin if low < high else Constant(float(low))


def weights_between(
    outer: Total, totals: Sequence[Total], lone: Sequence[int], inputs: Inputs
) -> dict[str, float]:
    """Return, by name, the weights that make `outer` of these totals and lone inputs."""
    weights = weights_on(outer, lone)
    multiples = {}
    for total in totals:
        multiple = multiple_in(outer, total, inputs)
        assert multiple is not None
        multiples[total.name] = multiple
        weights = weights - multiple * weights_on(total, lone)  # a constant may be in both
    return multiples | dict(zip((inputs.names[k] for k in lone), weights.tolist(), strict=True))


def _restated(
    problem: CheckedProblem,
    model: Callable[..., Any] | Sum,
    laws: Mapping[str, Margin],
    statements: Sequence[Statement],
    names: Mapping[int, str],
    sums: Mapping[str, Mapping[str, float]],
) -> CheckedProblem:
    """Return the problem of these `laws`. `names` gives the one that stands for each input."""
    known: dict[Any, list[Any]] = {}
    for statement in statements:
        for key, entry in _entries(statement, problem.inputs):
            known.setdefault(key, []).append(entry)
    orders = [one.names for one in statements if isinstance(one, OrderedPair)]
    return check_problem(
        model,
        laws,
        known=known,
        ordered=[order for order in orders if laws.keys() >= set(order)],
        independent=_independent(problem.independent_blocks, names),
        totals={name: {k: w for k, w in own.items() if w} for name, own in sums.items()},
    )


def _independent(blocks: Iterable[Sequence[int]], names: Mapping[int, str]) -> list[list[str]]:
    """Return the independent blocks by these names. A total that holds several is one by itself."""
    named = (tuple(dict.fromkeys(names[k] for k in block if k in names)) for block in blocks)
    distinct = [list(block) for block in dict.fromkeys(named) if block]
    return distinct if len(distinct) > 1 else []


def _entries(statement: Statement, inputs: Inputs) -> Iterator[tuple[Any, Any]]:
    """Yield the statement as keys and entries of `known`."""

    def named(places: Iterable[int]) -> tuple[str, ...]:
        return tuple(inputs.names[k] for k in places)

    if isinstance(statement, OrderedPair | IndependentBlock):
        return
    if isinstance(statement, PairStatement):
        yield from ((statement.names, entry) for entry in statement.entries)
        return
    for form in statement.forms:
        if isinstance(form, TotalsRelation):
            yield tuple(total.name for total in form.totals), form.entry
        elif isinstance(form, TotalSdRange):
            yield form.total.name, Sd(form.low, form.high)
        elif isinstance(form, SetRange):
            first = named(form.first)
            yield first if form.second is None else (first, named(form.second)), form.measure
        elif isinstance(form, FixedCopula):
            members = sorted(form.members)
            yield named(members), to_vinecop(renumbered(form.vine.edges.values(), members))
        else:
            raise WorstCaseError(f"Totals cannot move as blocks under {statement}.")
