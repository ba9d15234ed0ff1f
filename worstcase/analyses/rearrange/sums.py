"""The worst order of a table whose model is a sum. It takes no model rows."""

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, LowerTailMean, ProbabilityGoal, QuantileGoal
from worstcase.analyses.bounds.sums.reordering import flattest_order
from worstcase.analyses.rearrange.columns import MovingColumns
from worstcase.analyses.rearrange.sum_limits import SumLimits
from worstcase.analyses.rearrange.tails import largest_count, tail_count, with_tail

_FIRST_RETREAT = 0.002
"""An event is first tried with this share fewer rows than its limit, which is usually enough."""


def rearrange_sum(
    columns: MovingColumns, weights: Array, goal: Goal, rng: np.random.Generator
) -> tuple[Array, float]:
    """Return the worst arrangement found, and a severity that no order of the columns passes."""
    terms = goal.loss_sign * weights[:, None] * columns.x
    limits = SumLimits(-np.sort(-terms, axis=1))
    losses = np.array([terms[unit].sum(axis=0) for unit in columns.units])
    losses[0] += np.delete(terms[:, 0], np.concatenate(columns.units)).sum()  # the constants
    harm_orders = np.argsort(-losses, axis=1)
    losses = np.take_along_axis(losses, harm_orders, axis=1)
    if isinstance(goal, QuantileGoal):
        ranks = flattest_order(losses[:, : tail_count(goal, columns.count)], rng)
    elif isinstance(goal, ProbabilityGoal):
        ranks = _longest_passing_tail(losses, goal, limits.most_passing(goal), rng)
    elif isinstance(goal, LowerTailMean):
        ranks = flattest_order(losses, rng, raises_least=False)
    else:  # the mean of the highest losses is worst where all terms fall together
        ranks = np.zeros((len(losses), 0), dtype=int)
    return with_tail(harm_orders, ranks), limits.severity(goal)


def _longest_passing_tail(
    losses: Array, goal: ProbabilityGoal, most: int, rng: np.random.Generator
) -> Array:
    """Return the ranks of as many rows as can be brought into the event, of at `most` so many."""
    low = int(np.count_nonzero(goal.passes(losses.sum(axis=0))))
    passing = {low: np.tile(np.arange(low), (len(losses), 1))}

    def passes(count: int) -> bool:
        ranks = flattest_order(losses[:, :count], rng)
        if goal.passes(np.take_along_axis(losses, ranks, axis=1).sum(axis=0).min()):
            passing[count] = ranks
        return count in passing

    retreat = int(_FIRST_RETREAT * most)
    while (count := most - retreat) > low and not passes(count):
        most = count - 1
        retreat = 4 * retreat + 1
    return passing[largest_count(passes, max(passing), most)]
