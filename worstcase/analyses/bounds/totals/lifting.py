"""A bracket between totals, taken back to all inputs: its law's own value."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.pieces import LISTED_REACH
from worstcase.analyses.bounds.problem import NODES
from worstcase.analyses.bounds.quadrature import value_law
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
from worstcase.analyses.bounds.sums.interface import PartialBracket, failing_count
from worstcase.analyses.totals import TotalsReduction
from worstcase.analyses.vine.scoring.sample_sizes import reference_rows
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import ModelError
from worstcase.core.text import number
from worstcase.engine.estimators.measurement import estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import CellLaw, JointLaw, Trial
from worstcase.joint.blocks import with_members
from worstcase.joint.lifted import LiftedLaw

_SAMPLING_BUDGET = 2**22
"""A law without cells is sampled as under this budget: from 131,072 rows, or more in a tail."""

_FAILING_POOL = 2**15
_POOL_SCORES = 2**23
"""Its failing rows are the worst among so many rows, which hold no more than so many scores."""


def deciding_mass(goal: Goal, severity: float) -> float:
    """Return the share of the highest losses that decides the goal, short of 0 and 1."""
    return min(max(goal.mass(severity), float(ndtr(-LISTED_REACH))), 1.0)


def lifted_bracket(
    evaluator: Evaluator, reduction: TotalsReduction, between: PartialBracket, goal: Goal, seed: int
) -> PartialBracket:
    """Return the lifted law of the bracket `between` totals, valued on the model itself."""
    assert between.law
    law = reduction.lift(between.law)
    count = failing_count(law.dimension)
    failing = None if between.failing is None else law.lifted(between.failing[:, :count])
    found = PartialBracket(
        law=law,
        severity=between.severity,
        failing=failing,
        law_warnings=between.law_warnings,
        error=between.error,
        may_be_infinite=between.may_be_infinite,
        advice=between.advice and replace(between.advice, joint_tails=()),  # those name totals
    )
    is_large = law.dimension > MOST_STAGED_INPUTS
    is_costly = is_large or evaluator.rows_left < NODES
    if reduction.is_exact and (is_costly or all(one.values is None for one in reduction.tables)):
        return found
    evaluator.announce("valuing the law of all inputs")
    if type(law.between) is CellLaw and not is_large:
        with suppress(ModelError):  # it may fail in tails that only a quadrature goes to
            return _by_quadrature(evaluator, law, found, goal, seed)
    if reduction.is_exact:
        return found
    sampled = sampled_bracket(evaluator, law, goal, seed)
    return replace(sampled, law_warnings=[*found.law_warnings, *sampled.law_warnings])


def sampled_bracket(evaluator: Evaluator, law: JointLaw, goal: Goal, seed: int) -> PartialBracket:
    """Return the law with its value from a sample, within the rows left."""
    design = SamplingDesign(seed, Stream.VALIDATION, tuple(range(law.dimension)))
    rows = int(min(evaluator.rows_left, _SAMPLING_BUDGET))
    counts = reference_rows(goal.quantity, None, rows)
    (measured,) = estimate_each(evaluator, goal.quantity, [Trial(law)], design, counts)
    estimate = measured.estimate
    sentence = (
        f"The value attained is from a sample of its law, and lies from {number(estimate.low, 4)} "
        f"to {number(estimate.high, 4)} with 95% confidence."
    )
    sentence += "".join(f" Under that law, {caveat}" for caveat in measured.caveats)
    count = int(min(_FAILING_POOL, _POOL_SCORES / law.dimension, evaluator.rows_left / 4))
    rng = np.random.default_rng(seed)
    scores = law.scores(rng.standard_normal((law.dimension, count)))
    losses = goal.loss_sign * evaluator.at_scores(scores)
    is_failing = goal.tail_weights(losses, np.full(count, 1 / count)) > 0
    return PartialBracket(
        law=law,
        severity=goal.sign * estimate.value,
        failing=scores[:, is_failing][:, : failing_count(law.dimension)],
        error=estimate.high - estimate.low,
        law_warnings=[
            Diagnostic("attained_is_sampled", sentence, ends=(estimate.low, estimate.high))
        ],
    )


def _by_quadrature(
    evaluator: Evaluator, law: LiftedLaw, found: PartialBracket, goal: Goal, seed: int
) -> PartialBracket:
    between = law.between
    assert isinstance(between, CellLaw)
    cells = CellLaw(law.placed(between.starts), law.placed(between.ends), between.weights)
    loss = Loss(evaluator, goal.loss_sign, {})
    rows = int(min(NODES, evaluator.rows_left / 4))
    mass = deciding_mass(goal, found.severity)
    valued = value_law(
        cells, law.blocks, loss, goal, min(mass, 1 - mass) or 1.0, LISTED_REACH, rows
    )
    cumulative = np.cumsum(goal.tail_weights(valued.losses, valued.nodes.probabilities))
    count = failing_count(law.dimension)
    levels = (np.random.default_rng(seed).permutation(count) + 0.5) / count * cumulative[-1]
    scores = valued.nodes.select(np.searchsorted(cumulative, levels)).scores(cells)
    failing = with_members(scores, law.blocks).clip(-LISTED_REACH, LISTED_REACH)
    return replace(found, severity=valued.severity, failing=failing)
