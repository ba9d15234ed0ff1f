"""The bracket of a `Sum` with nothing known. It runs no model row."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.advice import Advice, joint_tail_advice
from worstcase.analyses.bounds.goal import (
    Goal,
    LowerTailMean,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
)
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.sums.events import worst_probability
from worstcase.analyses.bounds.sums.interface import PartialBracket, failing_count
from worstcase.analyses.bounds.sums.means import worst_lower_tail_mean, worst_upper_tail_mean
from worstcase.analyses.bounds.sums.outcome import SumOutcome, SumWork
from worstcase.analyses.bounds.sums.quantiles import worst_quantile
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.checked import CheckedProblem

_ASSUMPTION = "The limit follows from the margins alone, since the model is known to be a sum."

_MOST_RESOLVED_INPUTS = 12
"""With no more random inputs, the generic stages take seconds, and may close an open bracket."""

_MOST_ADVISED_INPUTS = 30
"""Among more inputs, no one pair's joint tail would narrow the bracket."""

_OPEN = 0.01
"""They are tried if the bracket is wider than this share of its scale."""


def sum_bracket(
    evaluator: Evaluator,
    knowledge: AnyLawKnowledge,
    goal: Goal,
    seed: int,
    needs_law: bool = True,
) -> PartialBracket | None:
    """Bracket a `Sum` over all joint laws, whatever `knowledge` states. Other models get None.

    Unless it `needs_law`, it returns the limit alone, which is much quicker.
    """
    weights = evaluator.model.sum_weights
    if weights is None or goal.is_lost_in_rounding:
        return None
    evaluator.announce("reading the margins")
    terms = SumTerms(evaluator.inputs, goal.loss_sign * weights)
    work = SumWork(terms, np.random.default_rng(seed), evaluator.announce, needs_law)
    if (found := _solved(work, goal)) is None:
        return None
    has_limit = math.isfinite(found.limit)
    limits = [Limit(found.limit, _ASSUMPTION, is_probed=False)] if has_limit else []
    no_limit = "" if has_limit else _why_no_limit(found, goal)
    if not needs_law:
        return PartialBracket(
            limits=limits, may_be_infinite=found.may_be_infinite, no_limit=no_limit
        )
    is_open = found.limit - found.severity > _OPEN * found.scale and not found.may_be_infinite
    failing = _failing_rows(work, found, goal) if found.failing is None else found.failing
    return PartialBracket(
        law=found.law,
        severity=found.severity,
        failing=failing,
        limits=limits,
        law_warnings=[_may_be_infinite(goal)] if found.may_be_infinite else [],
        is_final=not is_open or len(evaluator.inputs.random) > _MOST_RESOLVED_INPUTS,
        may_be_infinite=found.may_be_infinite,
        no_limit=no_limit,
        leading=_leading(evaluator, terms, found),
        advice=_advice(evaluator, knowledge, goal, found, failing),
        allocation=None if found.parts is None else goal.loss_sign * found.parts,
    )


def comonotone_severity(evaluator: Evaluator, goal: Goal) -> float:
    """Return the severity of a `Sum` whose terms all do harm together."""
    assert evaluator.model.sum_weights is not None
    terms = SumTerms(evaluator.inputs, goal.loss_sign * evaluator.model.sum_weights)
    found = _solved(SumWork(terms, np.random.default_rng(0), evaluator.announce, False), goal)
    if found is None:
        raise WorstCaseError(f"It is not known for the {goal.quantity} of a sum.")
    return found.severity


def uncounted_if_a_sum(evaluator: Evaluator, problem: CheckedProblem) -> Evaluator:
    """Return the evaluator, or for a `Sum` one with no budget: adding is no run of a model."""
    if evaluator.model.sum_weights is None:
        return evaluator
    return Evaluator(replace(problem, model=evaluator.model), n_jobs=1, progress=False)


def _advice(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, found: SumOutcome, failing: Array
) -> Advice | None:
    if len(evaluator.inputs) > _MOST_ADVISED_INPUTS or not failing.size:
        return None
    loss = Loss(uncounted_if_a_sum(evaluator, knowledge.problem), goal.loss_sign, {})
    tails, _ = joint_tail_advice(loss, knowledge, found.law, failing, goal.mass(found.severity))
    return Advice({}, tails)


def _solved(work: SumWork, goal: Goal) -> SumOutcome | None:
    terms = work.terms
    if not len(terms.acting):
        severity = goal.severity(np.array([terms.constant]), np.ones(1))
        parts = None if isinstance(goal, ProbabilityGoal) else terms.shifts
        return SumOutcome(work.comonotone, severity, severity, 0.0, 0.5, parts)
    if isinstance(goal, QuantileGoal):
        return worst_quantile(work, goal)
    if isinstance(goal, ProbabilityGoal):
        return worst_probability(work, goal)
    if isinstance(goal, UpperTailMean):
        return worst_upper_tail_mean(work, goal)
    return worst_lower_tail_mean(work, goal) if isinstance(goal, LowerTailMean) else None


def _failing_rows(work: SumWork, found: SumOutcome, goal: Goal) -> Array:
    """Draw rows from the quantity's tail: the highest losses, or the lowest if made milder."""
    d = found.law.dimension
    count = failing_count(d)
    is_highest = goal.quantity.side * goal.loss_sign > 0 or len(goal.quantity.sides) == 2
    share = found.mass if is_highest else 1 - found.mass
    if not share:
        return np.empty((d, 0))
    innovations = np.zeros((d, count))
    innovations[0] = ndtri(share * (work.rng.permutation(count) + 0.5) / count)
    innovations[0] *= -1 if is_highest else 1
    innovations[1] = work.rng.standard_normal(count)
    return found.law.scores(innovations)


def _leading(evaluator: Evaluator, terms: SumTerms, found: SumOutcome) -> tuple[int, ...]:
    """Rank the random inputs by their parts, less those at the medians."""
    if found.parts is None:
        return ()
    distances = np.abs(found.parts - terms.parts(terms.medians))
    random = np.array(evaluator.inputs.random)
    return tuple(random[np.argsort(-distances[random], kind="stable")].tolist())


def _may_be_infinite(goal: Goal) -> Diagnostic:
    sentence = (
        f"The inputs' furthest tails still move the {goal.quantity}, as far as they could be "
        "followed. It may be infinite."
    )
    return Diagnostic("may_be_infinite", sentence)


def _why_no_limit(found: SumOutcome, goal: Goal) -> Diagnostic:
    if found.may_be_infinite:
        return Diagnostic(
            "may_be_infinite", f"There is no limit: the {goal.quantity} may be infinite."
        )
    sentence = "There is no limit: a margin is not known far enough into its tail."
    return Diagnostic("no_limit_for_quantity", sentence)
