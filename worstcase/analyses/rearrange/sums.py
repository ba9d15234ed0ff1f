"""The worst order of a table whose model is a sum. It takes no model rows."""

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, LowerTailMean, ProbabilityGoal, QuantileGoal
from worstcase.analyses.bounds.sums.reordering import flattest_order
from worstcase.analyses.rearrange.columns import MovingColumns
from worstcase.analyses.rearrange.tails import largest_count, tail_count, with_tail

_MOST_STARTS = 16
_CELLS_OF_ALL_STARTS = 200_000
"""A small tail is arranged from several starts, since its result varies with the start."""

_CELLS_OF_ALL_SWEEPS = 10_000_000
"""The last sweeps gain little, so a large tail gets few of them."""

_CELLS_OF_ALL_EXCHANGES = 5_000_000
"""Each exchange looks at every cell of the tail."""

_COUNT_RESOLUTION = 2e-4
"""The rows in an event are sought to this share of their number. Up to 5,000, that is exactly."""

_FIRST_RETREAT = 0.002
"""An event is first tried with this share fewer rows than its limit, which is usually enough."""


def rearrange_sum(
    columns: MovingColumns, weights: Array, goal: Goal, limit: float, rng: np.random.Generator
) -> Array:
    """Return the worst arrangement found. No joint law passes the severity `limit`."""
    terms = goal.loss_sign * weights[:, None] * columns.x
    losses = np.array([terms[unit].sum(axis=0) for unit in columns.units])
    losses[0] += np.delete(terms[:, 0], np.concatenate(columns.units)).sum()  # the constants
    harm_orders = np.argsort(-losses, axis=1)
    losses = np.take_along_axis(losses, harm_orders, axis=1)
    if isinstance(goal, QuantileGoal):
        ranks = _highest_least_sum(losses[:, : tail_count(goal, columns.count)], rng)
    elif isinstance(goal, ProbabilityGoal):
        most = round(min(goal.mass(limit), 1) * columns.count)
        ranks = _longest_passing_tail(losses, goal, most, rng)
    elif isinstance(goal, LowerTailMean):
        ranks = flattest_order(losses, rng, raises_least=False)
    else:  # the mean of the highest losses is worst where all terms fall together
        ranks = np.zeros((len(losses), 0), dtype=int)
    return with_tail(harm_orders, ranks)


def _highest_least_sum(tail: Array, rng: np.random.Generator) -> Array:
    """Return the ranks that make the least of the tail's sums highest, from a few random starts."""
    starts = min(max(_CELLS_OF_ALL_STARTS // tail.size, 1), _MOST_STARTS)
    flattest = (flattest_order(tail, rng).astype(np.intp) for _ in range(starts))
    tried = (_raise_least_sum(tail, _swept_to_rest(tail, ranks)) for ranks in flattest)
    return max(tried, key=lambda ranks: np.take_along_axis(tail, ranks, axis=1).sum(axis=0).min())


def _swept_to_rest(tail: Array, ranks: Array) -> Array:
    """Go on with the rearrangement algorithm until a sweep no longer raises the least sum."""
    terms = np.take_along_axis(tail, ranks, axis=1)
    rising = np.arange(tail.shape[1])
    for _ in range(_CELLS_OF_ALL_SWEEPS // tail.size):
        sums = terms.sum(axis=0)
        least = sums.min()
        for k, falling in enumerate(tail):
            sums -= terms[k]
            ranks[k, np.argsort(sums)] = rising
            terms[k] = falling[ranks[k]]
            sums += terms[k]
        if terms.sum(axis=0).min() <= least:
            break
    return ranks


def _raise_least_sum(tail: Array, ranks: Array) -> Array:
    """Exchange one term of the least sum with another row's, for as long as both end higher.

    The rearrangement algorithm evens out all the sums, and may leave such an exchange open.
    """
    terms = np.take_along_axis(tail, ranks, axis=1)
    sums = terms.sum(axis=0)
    for _ in range(min(_CELLS_OF_ALL_EXCHANGES // tail.size, tail.shape[1])):
        least = int(sums.argmin())
        gains = terms - terms[:, [least]]
        raised = np.minimum(gains, sums - sums[least] - gains)
        k, other = np.unravel_index(raised.argmax(), raised.shape)
        if raised[k, other] <= 0:
            break
        for table in (terms, ranks):
            table[k, [least, other]] = table[k, [other, least]]
        sums[[least, other]] = terms[:, [least, other]].sum(axis=0)
    return ranks


def _longest_passing_tail(
    losses: Array, goal: ProbabilityGoal, most: int, rng: np.random.Generator
) -> Array:
    """Return the ranks of as many rows as can be brought into the event, of at `most` so many."""
    low = int(np.count_nonzero(goal.passes(losses.sum(axis=0))))
    passing = {low: np.tile(np.arange(low), (len(losses), 1))}

    def passes(count: int) -> bool:
        ranks = _highest_least_sum(losses[:, :count], rng)
        if goal.passes(np.take_along_axis(losses, ranks, axis=1).sum(axis=0).min()):
            passing[count] = ranks
        return count in passing

    retreat = int(_FIRST_RETREAT * most)
    while (count := most - retreat) > low and not passes(count):
        most = count - 1
        retreat = 4 * retreat + 1
    return passing[largest_count(passes, max(passing), most, _COUNT_RESOLUTION)]
