"""The limit of the reduced problem as one for all inputs, where every total's law is known."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.goal import (
    Goal,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
    goal_of,
)
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.pieces import LISTED_REACH
from worstcase.analyses.bounds.sums.interface import PartialBracket
from worstcase.analyses.bounds.totals.attaining import Attained
from worstcase.analyses.bounds.totals.parts import PartLaws
from worstcase.analyses.totals import TotalsReduction
from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Quantile
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.joint.cells import mass_between
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.measures import Pearson
from worstcase.knowledge.statement import Statement
from worstcase.knowledge.total_sd import TotalSd

_TAIL_POINTS = 257
"""The points at which a tail is followed, to see what the tables' errors add to it."""

_SAMPLED = "Each total counts as one input there, with four standard errors for its sampled law."


def limits_of_known_totals(
    evaluator: Evaluator,
    found: Attained,
    goal: Goal,
    solve: Callable[[TotalsReduction, Goal], PartialBracket],
) -> list[Limit]:
    """Return the limits between totals, widened for the errors of the totals' tabulated laws.

    They hold only if the model sees the totals alone, and every law inside them is known.
    """
    reduction, between, _ = found
    if not reduction.is_exact or len(reduction.known) < len(reduction.tables):
        return []
    if between.failing is None or not between.failing.size or not between.limits:
        return []
    with suppress(BudgetSpent, WorstCaseError):
        limits = between.limits
        if isinstance(goal, QuantileGoal):
            # A quantile may jump, so the errors go into its level, and it is bracketed again.
            share = goal.share - _mass_error(reduction, between.failing, goal.share)
            if share <= 0:
                return []
            further = Quantile(1 - share if goal.sign > 0 else share)
            limits = solve(reduction, goal_of(further, goal.sign)).limits
        widened = [_widened(evaluator, found, goal, one.severity) for one in limits]
        return [
            Limit(severity, f"{one.assumption} {_SAMPLED}", True, one.is_probed)
            for severity, one in zip(widened, limits, strict=True)
        ]
    return []


def _widened(evaluator: Evaluator, found: Attained, goal: Goal, limit: float) -> float:
    """Return the limit, were each total's law off by four standard errors.

    For a mean, each total is moved in the rows that decide it, and in all of its far tail.
    """
    reduction = found.reduction
    scores = found.between.failing
    assert scores is not None
    if isinstance(goal, QuantileGoal):
        return limit
    if isinstance(goal, ProbabilityGoal):
        mass = goal.mass(limit)
        return goal.severity_of_mass(min(mass + _mass_error(reduction, scores, mass), 1))
    own = reduction.evaluator(evaluator)
    gain = _gain(own, reduction, goal, scores, np.full(scores.shape[1], 1 / scores.shape[1]))
    if isinstance(goal, UpperTailMean):
        z = np.linspace(max(-ndtri(goal.share), -LISTED_REACH), LISTED_REACH, _TAIL_POINTS)
        sides = np.where(scores.mean(axis=1, keepdims=True) < 0, -1, 1)
        tail = mass_between(z[:-1], z[1:]) / goal.share
        gain = max(gain, _gain(own, reduction, goal, sides * (z[1:] + z[:-1]) / 2, tail))
    centre = goal.loss_sign * float(own.at_scores(np.zeros((len(scores), 1)))[0])
    return limit + gain + _sd_error(reduction) * abs(limit - centre)


def _mass_error(reduction: TotalsReduction, failing: Array, mass: float) -> float:
    """Return how far the totals' errors can move the probability of an event of about this `mass`.

    That is by the largest share of a total's own tail, over the scores of most `failing` rows. A
    limit from a variance also moves by twice the share of the sd.
    """
    rarer = min(mass, 1 - mass)
    shares = [0.0]
    for table, scores in zip(reduction.tables, failing, strict=False):
        z = np.abs(np.r_[np.quantile(scores, [0.1, 0.5, 0.9]), ndtri(rarer)]).clip(0, LISTED_REACH)
        shares += [float((table.tail_errors(side * z) / ndtr(-z)).max()) for side in (-1, 1)]
    unseen = sum(table.unseen for table in reduction.tables)
    return rarer * (max(shares) + 2 * _sd_error(reduction)) + unseen


def _sd_error(reduction: TotalsReduction) -> float:
    """Return the largest share by which a total's sd may be off, if a statement rests on it."""
    if not any(map(_rests_on_sds, reduction.problem.statements)):
        return 0.0
    return max(table.sd_error / (table.sd or 1) for table in reduction.tables)


def _rests_on_sds(statement: Statement) -> bool:
    is_pearson = isinstance(statement, MeasureRange) and isinstance(statement.measure, Pearson)
    return is_pearson or isinstance(statement, TotalSd)


def _gain(
    evaluator: Evaluator, reduction: TotalsReduction, goal: Goal, scores: Array, weights: Array
) -> float:
    """Return the mean loss that the totals add in these rows, each at its error's worse end."""
    x = reduction.problem.inputs.values(scores)
    losses = goal.loss_sign * evaluator.at(x)
    gains = np.zeros(len(losses))
    for j, table in enumerate(reduction.tables):
        laws = PartLaws(table.total, reduction.values.inputs, [table], LISTED_REACH)
        ends = []
        for side in (-1, 1):
            moved = x.copy()
            moved[j] = side * laws.widest(side).at(side * scores[j])
            ends.append(goal.loss_sign * evaluator.at(moved))
        gains += (np.max(ends, axis=0) - losses).clip(0)
    return float(weights @ gains)
