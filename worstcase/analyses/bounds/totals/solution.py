"""The bracket from totals: under statements between them, or for a model that reads only a few."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, UpperTailMean
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS, least_rows
from worstcase.analyses.bounds.stages import limits_from_margins
from worstcase.analyses.bounds.sums.interface import PartialBracket
from worstcase.analyses.bounds.sums.solution import uncounted_if_a_sum
from worstcase.analyses.bounds.totals.attaining import LawsBetweenTotals, Solve, rows_of
from worstcase.analyses.bounds.totals.few_totals import few_parts, limits_from_totals
from worstcase.analyses.bounds.totals.known_totals import limits_of_known_totals
from worstcase.analyses.bounds.totals.linear import (
    LinearForm,
    holds_at,
    limits_under_sets,
    probed_form,
    shortfall_limit,
    solved_as_a_sum,
)
from worstcase.analyses.bounds.totals.parts import split_parts
from worstcase.analyses.bounds.totals.relaxed import naming_the_rest, statements_of
from worstcase.analyses.bounds.totals.variance import cantelli_from_totals
from worstcase.analyses.totals import TotalsReduction
from worstcase.analyses.totals.inner_laws import inner_table, is_known
from worstcase.analyses.totals.partition import relates_totals, totals_to_reduce
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import ModelError, WorstCaseError
from worstcase.core.totals import Total
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import MOST_MEMBERS, TotalTable

_LIMITS_SHARE = 1 / 4
"""The share of a budget for the limits from the model's totals."""

_CLOSED = 0.01
"""Further laws and limits are not worth their time once the bracket is narrower than this share of
the way from a typical loss to the limit."""

_MANY_INPUTS = 50
"""With more, the stages on single inputs take many seconds. The model's parts are tried first."""

_PIECES = 12
"""With nothing known, the parts are cut into this many comonotone blocks. Rearranging so many
lognormal ones comes within 1% of the limit on a quantile, where two fell 18% short."""

_FEW_INPUTS = 8
"""With more, a linear programme on single inputs takes minutes, and here it could give only a limit
that leaves out the statements between totals."""

_ONLY_A_GUIDE = Diagnostic(
    "model_sees_inside_totals",
    "The model does not take just the totals that are related, and the attaining law couples those "
    "by their values alone. A far worse law may exist.",
)
_NO_ROWS = "There is no limit: the budget left too few rows to prove one."


def totals_bracket(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, seed: int, solve: Solve
) -> PartialBracket | None:
    """Return a law and limits under statements between totals, or limits from the model's totals.

    `solve` brackets the smaller problems, inside and between the totals.
    """
    problem = knowledge.problem
    if evaluator.model is not problem.model:  # an emulator sees every input, and no total
        problem = replace(problem, model=evaluator.model)
    knowledge = replace(knowledge, problem=problem)
    is_sum = problem.model.sum_weights is not None
    is_related = any(map(relates_totals, problem.statements))
    if is_sum and not is_related:
        return None
    parts = [] if is_sum else few_parts(problem)
    blocks = parts if len(problem.inputs.random) > _MANY_INPUTS else []
    if blocks and not problem.statements and not isinstance(goal, UpperTailMean):
        blocks = split_parts(blocks, problem.inputs, _PIECES)
    if is_related and not is_sum and (found := _as_a_sum(evaluator, knowledge, goal, seed, solve)):
        return found
    if is_related:
        free = uncounted_if_a_sum(evaluator, problem)
        return _between_totals(free, knowledge, goal, seed, solve, blocks)
    if not parts:
        return None
    if blocks:
        try:
            return _between_totals(evaluator, knowledge, goal, seed, solve, blocks)
        except WorstCaseError as error:  # the other methods need no reduction
            if isinstance(error, ModelError):
                raise
    totals = [one for one in totals_to_reduce(problem) if len(one.members) <= MOST_MEMBERS]
    known = [inner_table(problem, one, [seed]) for one in totals if is_known(problem, one)]
    limits, _ = _model_limits(evaluator, knowledge, known, goal, seed)
    # Under sets, the stages could give only a limit. On many inputs that takes minutes.
    return PartialBracket(
        limits=limits, is_final=bool(limits and blocks and knowledge.beyond_pairs)
    )


def _as_a_sum(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, seed: int, solve: Solve
) -> PartialBracket | None:
    """Return the bracket of a weighted sum, if the model is one on probes and failing rows."""
    with evaluator.allowing(rows_of(evaluator, _LIMITS_SHARE)), suppress(BudgetSpent):
        if form := probed_form(evaluator, goal, seed):
            method = partial(_between_totals, solve=solve, parts=())
            found = solved_as_a_sum(method, knowledge, form, goal, seed)
            if (
                found.failing is None
                or not found.failing.size
                or holds_at(evaluator, form, goal, found.failing)
            ):
                is_short = evaluator.rows_left < least_rows(len(evaluator.inputs.random))
                return replace(found, is_final=found.is_final or is_short)
    return None


def _between_totals(
    evaluator: Evaluator,
    knowledge: AnyLawKnowledge,
    goal: Goal,
    seed: int,
    solve: Solve,
    parts: Sequence[Total],
) -> PartialBracket:
    laws = LawsBetweenTotals(evaluator, knowledge.problem, goal, seed, solve, parts)
    first = laws.first()
    typical = _typical_loss(evaluator, goal)
    limits = limits_of_known_totals(evaluator, first, goal, laws.between)
    is_complete = bool(limits)  # these use every statement
    limits += _relaxed_limits(evaluator, knowledge, first.reduction, goal, seed, is_complete)
    best = first.lifted
    for further in (laws.with_worst_shortfalls, laws.with_worst_quantiles, laws.with_reference):
        if not _is_closed(best, limits, goal, typical):
            best = further(first._replace(lifted=best))
    count = len(evaluator.inputs.random)
    is_closed = _is_closed(best, limits, goal, typical)
    if not (is_closed or first.reduction.is_exact):
        best = replace(best, law_warnings=[*best.law_warnings, _ONLY_A_GUIDE])
    is_final = is_complete or is_closed
    # The stages' law would be of no use. Their later limits need groups, blocks or few inputs.
    has_structure = knowledge.blocks or len(knowledge.independent) > 1
    are_worth_it = count <= _FEW_INPUTS or (has_structure and not knowledge.needs_a_programme)
    would_run = count <= MOST_STAGED_INPUTS and not is_final
    if knowledge.beyond_pairs and would_run and not are_worth_it:
        is_final = True
        if count <= _MANY_INPUTS or not limits:
            limits += _limits_of_single_inputs(evaluator, knowledge, goal, seed)
    if evaluator.rows_left < least_rows(count):
        is_final = True
        best = replace(best, no_limit=_NO_ROWS)
    return replace(best, limits=limits, warnings=laws.warnings, is_final=is_final)


def _relaxed_limits(
    evaluator: Evaluator,
    knowledge: AnyLawKnowledge,
    reduction: TotalsReduction,
    goal: Goal,
    seed: int,
    is_complete: bool,
) -> list[Limit]:
    """Return the limits that hold whatever the laws inside the totals, if those are not known."""
    problem = knowledge.problem
    known = [table for table in reduction.tables if table.total.name in reduction.known]
    form: LinearForm | None
    if (weights := evaluator.model.sum_weights) is not None:
        form = LinearForm(goal.loss_sign * weights, 0.0)
        limits = _named(shortfall_limit(problem.inputs, form, known, goal), problem, known)
    elif is_complete:
        return []
    else:
        limits, form = _model_limits(evaluator, knowledge, known, goal, seed)
    if form and (cantelli := cantelli_from_totals(problem, reduction, form, goal)):
        limits.append(naming_the_rest(cantelli.limit, problem, cantelli.used))
    return limits


def _model_limits(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, known: list[TotalTable], goal: Goal, seed: int
) -> tuple[list[Limit], LinearForm | None]:
    """Return the limits from the model's totals, and any weighted sum that lies above the loss."""
    with evaluator.allowing(rows_of(evaluator, _LIMITS_SHARE)):
        limits, plane = limits_from_totals(evaluator, knowledge.problem, known, goal, seed)
    of_plane = limits_under_sets(knowledge, plane, goal, seed) if plane else []
    return [*_named(limits, knowledge.problem, known), *of_plane], plane


def _named(limits: list[Limit], problem: CheckedProblem, known: list[TotalTable]) -> list[Limit]:
    used = statements_of(problem, known)
    return [naming_the_rest(one, problem, used if one.uses_statements else ()) for one in limits]


def _limits_of_single_inputs(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, seed: int
) -> list[Limit]:
    """Return the limits of the first stage of any bracket, which need no programme."""
    problem = knowledge.problem
    inner = [one for one in problem.statements if set(knowledge.beyond_pairs).isdisjoint(one.forms)]
    if evaluator.rows_left >= least_rows(len(problem.inputs.random)):
        with suppress(BudgetSpent, ModelError):
            found = limits_from_margins(BracketProblem(evaluator, knowledge, goal, seed))
            return [naming_the_rest(one, problem, inner * one.uses_statements) for one in found]
    return []


def _typical_loss(evaluator: Evaluator, goal: Goal) -> float:
    """Return the loss with all inputs at their medians."""
    return goal.loss_sign * float(evaluator.at_scores(np.zeros((len(evaluator.inputs), 1)))[0])


def _is_closed(best: PartialBracket, limits: list[Limit], goal: Goal, typical: float) -> bool:
    if (limit := min((one.severity for one in limits), default=math.inf)) == math.inf:
        return False
    scale = abs(limit - typical)
    if isinstance(goal, ProbabilityGoal):
        scale = min(abs(limit), 1 - abs(limit))
    return limit - best.severity <= _CLOSED * scale
