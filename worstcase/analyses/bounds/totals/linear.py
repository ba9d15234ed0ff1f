"""Limits for a loss that is a weighted sum, whether that is known or only seen by probes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal, goal_of
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.limits.limit import Limit, assumes
from worstcase.analyses.bounds.pieces import mass_beyond
from worstcase.analyses.bounds.sets.linear_loss import linear_loss
from worstcase.analyses.bounds.sets.solution import set_bracket
from worstcase.analyses.bounds.sets.terms import StandardLaws
from worstcase.analyses.bounds.sums.interface import PartialBracket
from worstcase.analyses.bounds.totals.majorants import TailMeanBound, severity_from_tail_means
from worstcase.analyses.bounds.totals.parts import SAMPLED, PartLaws
from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.margins.distributions.quantiles import CENTRAL_SCORE
from worstcase.margins.inputs import Inputs
from worstcase.model.function import Model
from worstcase.model.sum import WeightedSum
from worstcase.problem.totals.tables import TotalTable, comonotone_sum

_REACH = 12.5
"""A sum's inputs are followed to this score, a probability of 4e-36."""

_ROUNDING = 1e-7
"""A sum may be off by this share of its terms' sizes, since its weights come from differences."""

_MOST_PROBED = 2000
"""The most inputs that are moved one at a time, to read their weights."""

_PROBED = f" That {assumes('a weighted sum of its inputs')}"


class LinearForm(NamedTuple):
    """The loss `offset` plus the inputs times `weights`.

    Attributes:
        proviso: The sentence with which a limit must end, if probes are the evidence for that.
    """

    weights: Array
    offset: float
    proviso: str = ""


def probed_form(evaluator: Evaluator, goal: Goal, seed: int) -> LinearForm | None:
    """Return the loss's weights, unless a probe shows that it is no weighted sum."""
    inputs = evaluator.inputs
    if inputs.orders or len(inputs) > _MOST_PROBED:  # an input that moves alone may break an order
        return None
    with suppress(BudgetSpent, WorstCaseError), np.errstate(all="ignore"):
        laws = StandardLaws.of(inputs)
        loss = linear_loss(evaluator, goal, laws, np.random.default_rng(seed))
        if loss.is_exact:
            weights = loss.coefficients / np.where(laws.scales, laws.scales, 1)
            return LinearForm(weights, loss.constant - float(weights @ laws.offsets), _PROBED)
    return None


def solved_as_a_sum(
    method: Callable[[Evaluator, AnyLawKnowledge, Goal, int], PartialBracket | None],
    knowledge: AnyLawKnowledge,
    form: LinearForm,
    goal: Goal,
    seed: int,
) -> PartialBracket:
    """Return what this method of bracketing finds for a loss of this form. It takes no rows."""
    problem = knowledge.problem
    model = Model(WeightedSum(goal.loss_sign * form.weights), problem.inputs.names, True)
    summed = replace(knowledge, problem=replace(problem, model=model))
    offset = form.offset
    if isinstance(goal, ProbabilityGoal):
        threshold = goal.loss_sign * (goal.threshold - offset)
        goal = goal_of(goal.quantity.with_threshold(threshold), goal.sign)
        offset = 0.0
    found = method(Evaluator(summed.problem, 1, False), summed, goal, seed) or PartialBracket()
    limits = [
        Limit(
            one.severity + offset,
            _taken_as_a_sum(one.assumption) + form.proviso,
            one.uses_statements,
        )
        for one in found.limits
    ]
    return replace(found, severity=found.severity + offset, limits=limits, allocation=None)


def _taken_as_a_sum(assumption: str) -> str:
    """Return a `Sum`'s assumption for a model that is not known to be one."""
    text = assumption.replace("assumes nothing of the model, which is", "is for a model that is")
    return text.replace("known to be a sum", "taken as a sum")


def limits_under_sets(
    knowledge: AnyLawKnowledge, form: LinearForm, goal: Goal, seed: int
) -> list[Limit]:
    """Return the limits that statements on sets and sds give a loss of this form."""
    with suppress(WorstCaseError):
        return list(solved_as_a_sum(set_bracket, knowledge, form, goal, seed).limits)
    return []


def holds_at(evaluator: Evaluator, form: LinearForm, goal: Goal, scores: Array) -> bool:
    """Tell whether the loss has this form at these scores too."""
    x = evaluator.inputs.values(scores)
    misses = np.abs(goal.loss_sign * evaluator.at(x) - form.offset - form.weights @ x)
    return bool((misses <= _ROUNDING * (abs(form.offset) + np.abs(form.weights) @ np.abs(x))).all())


def shortfall_limit(
    inputs: Inputs, form: LinearForm, known: Sequence[TotalTable], goal: Goal
) -> list[Limit]:
    """Return the limit from the shortfalls of the `known` totals and the other inputs, if any."""
    members = [k for k in inputs.random if form.weights[k]]
    if not members:
        return []
    part = Total("", tuple(members), tuple(form.weights[members].tolist()))
    medians = inputs.values(np.zeros((len(inputs), 1)))[:, 0]
    centre = form.offset + float(form.weights @ medians)
    comonotone = comonotone_sum(part, inputs)
    reach = max(min(_REACH, comonotone.reach(1), comonotone.reach(-1)), CENTRAL_SCORE)
    laws = PartLaws(part, inputs, known, reach)
    law = laws.widest(1)
    outside = sum(mass_beyond(inputs.margins[k], reach) for k in members)
    is_quantile = isinstance(goal, QuantileGoal)
    if (is_quantile and outside >= goal.mass(0) / 2) or (goal.quantity.sides and not law.has_ended):
        return []

    def bound(share: float) -> TailMeanBound:
        excess = law.tail_mean(share - outside * is_quantile) - float(part.of(medians))
        return TailMeanBound(centre + excess, lambda: True)

    severity = severity_from_tail_means(bound, goal, reach, centre).value
    if isinstance(goal, ProbabilityGoal):
        severity = min(severity + outside, goal.severity_of_mass(1))
    text = "The limit is from the sum of the terms' own shortfalls." + form.proviso
    return [
        Limit(severity, text + SAMPLED * laws.uses_tables, laws.uses_tables, bool(form.proviso))
    ]
