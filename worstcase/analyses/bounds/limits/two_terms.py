"""The worst shortfall of a sum of two monotone terms, which the envelope's own end attains.

For any t, the mean of the highest share q of X + Y is at most t + E[(X + Y - t)+] / q, and

    E[(X + Y - t)+] = the integral over x of P(X > x, Y > t - x).

The envelope bounds that probability at every x.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, UpperTailMean
from worstcase.analyses.bounds.limits.limit import ADDITIVE, Limit, assumes
from worstcase.analyses.bounds.limits.terms import AdditiveTerms
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.reach import TRUNCATION_SHARE
from worstcase.analyses.bounds.shape.moves import ROUNDING
from worstcase.knowledge.forms import CopulaEnvelope

_THINNING = 4
"""The integral steps at one in this many of each term's readings, and is then 0.1% too high."""

_BATCH = 64
"""An envelope gives whole tables, so their diagonals are read this many points at a time."""


def two_term_limit(
    terms: AdditiveTerms, loss: Loss, goal: Goal, envelopes: Sequence[CopulaEnvelope], level: float
) -> list[Limit]:
    """Return the limit, or an empty list. It is sharp if `level` is the worst law's quantile."""
    envelope = next((one for one in envelopes if list(one.pair) == loss.units), None)
    if not (envelope and isinstance(goal, UpperTailMean) and goal.share < 1) or loss.turning:
        return []
    a, b = (int(loss.directions[k]) for k in loss.units)
    first, second = (_rising(terms, k, sign) for k, sign in zip(loss.units, (a, b), strict=True))
    t = level - terms.centre
    x = np.union1d(first[1], t - second[1])
    x = x[(x <= first[1][-1]) & (t - x <= second[1][-1])]
    # Over a step, the probability is highest with X at the step's start and Y at its end.
    levels = _last_below(first, x[:-1]), _last_below(second, t - x[1:])
    batches = (slice(start, start + _BATCH) for start in range(0, len(x) - 1, _BATCH))
    tables = (envelope.quadrant_range(levels[0][one], levels[1][one], (a, b)) for one in batches)
    probabilities = np.concatenate([[], *(high.diagonal() for _, high in tables)])
    bound = t + float(probabilities @ np.diff(x)) / goal.share
    bound += terms.centre + 2 * TRUNCATION_SHARE * abs(bound)
    text = f"The limit is the value at the envelope's end. It {assumes(ADDITIVE)}"
    return [Limit(bound + ROUNDING * abs(bound), text, uses_statements=True)]


def _rising(terms: AdditiveTerms, k: int, direction: int) -> tuple[Array, Array]:
    """Return oriented scores in order, and the values of unit k's term there."""
    scores, values = (own[::direction] for own in terms.by_unit[k].readings)
    values = np.maximum.accumulate(values)
    # Both sides of a jump are kept, and the two ends.
    is_flat = np.diff(values) == 0
    is_kept = np.r_[True, is_flat[1:] != is_flat[:-1], True]
    is_kept[::_THINNING] = True
    return direction * scores[is_kept], values[is_kept]


def _last_below(term: tuple[Array, Array], values: Array) -> Array:
    """Return scores that the input passes whenever its term passes these values."""
    scores, readings = term
    return np.asarray(np.r_[-np.inf, scores][np.searchsorted(readings, values, side="right")])
