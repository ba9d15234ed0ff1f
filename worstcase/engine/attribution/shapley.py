"""Each input's Shapley value for the move from the medians to a tail's rows.

The inputs of a row leave their medians one at a time, in a random order, and each is credited with
the change that it makes (Castro, Gómez and Tejada's sampling). The credits of a row add up to its
output less that at the medians, whatever the order. A `Sum` needs no rows for that.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from vines import Array
from worstcase.core.estimate import Estimate
from worstcase.engine.attribution.allocation import terms_at
from worstcase.engine.attribution.tail_rows import TailSample
from worstcase.engine.estimators.far_tails import where_model_may_fail
from worstcase.engine.evaluator import Evaluator

_ROUNDING = 1e-11
"""A smaller share of the outputs is the rounding of their sums."""


class ShapleyValues(NamedTuple):
    at_medians: float
    """The output with every input at its median."""
    values: list[Estimate]
    """One for each input."""
    noise: Estimate | None
    """What a noisy model's own noise adds in the tail."""
    totals: list[Estimate]
    """For each total, the sum of its members' values."""


def rows_per_tail_row(evaluator: Evaluator) -> int:
    """Return the model rows that one tail row costs."""
    if evaluator.model.sum_weights is not None:
        return 0
    return len(evaluator.inputs.random) + (1 if evaluator.model.is_noisy else -1)


def probe(evaluator: Evaluator, scores: Array) -> Array:
    """Return the outputs at points that no law drew, and where a model may therefore fail."""
    with where_model_may_fail(evaluator, scores.shape[1]), evaluator.failures.strict():
        return evaluator.at_scores(scores)


def shapley(
    evaluator: Evaluator, tail: TailSample, mean: Estimate, rng: np.random.Generator
) -> ShapleyValues:
    """Estimate the Shapley values. They add up to the tail's `mean`, less the medians' output."""
    inputs = evaluator.inputs
    if (weights := evaluator.model.sum_weights) is None:
        at_medians, credits = _probed_credits(evaluator, tail, rng)
    else:
        medians = terms_at(inputs, weights, np.zeros((len(inputs), 1)))
        at_medians = float(medians.sum())
        credits = np.vstack([terms_at(inputs, weights, tail.scores) - medians, 0 * tail.y])
        tail = tail._replace(y=at_medians + credits.sum(axis=0))
    *values, noise = _mean_credits(credits, tail, mean)
    of_totals = [credits[list(total.members)].sum(axis=0) for total in inputs.totals]
    totals = _mean_credits(np.array(of_totals), tail, mean) if of_totals else []
    return ShapleyValues(at_medians, values, noise if evaluator.model.is_noisy else None, totals)


def _probed_credits(
    evaluator: Evaluator, tail: TailSample, rng: np.random.Generator
) -> tuple[float, Array]:
    """Return the output at the medians, and each row's credits: the inputs', then the noise's."""
    d, n = tail.scores.shape
    is_noisy = evaluator.model.is_noisy
    orders = rng.permuted(np.tile(evaluator.inputs.random, (n, 1)), axis=1).T
    scores = np.zeros((d, n))
    credits = np.zeros((d + 1, n))
    rows = np.arange(n)
    at_medians = float(probe(evaluator, scores if is_noisy else scores[:, :1]).mean())
    before = np.full(n, at_medians)
    for step, moved in enumerate(orders, 1):
        scores[moved, rows] = tail.scores[moved, rows]
        is_known = step == len(orders) and not is_noisy
        after = tail.y if is_known else probe(evaluator, scores)
        credits[moved, rows] = after - before
        before = after
    credits[d] = tail.y - before
    return at_medians, credits


def _mean_credits(credits: Array, tail: TailSample, mean: Estimate) -> list[Estimate]:
    """Estimate the mean of each row of `credits`, with the output as a control variate.

    The output's `mean` is known from the whole sample. The slopes add up to 1, so the values then
    add up to that mean.
    """
    w = tail.weights
    y = tail.y - tail.weights @ tail.y
    means = credits @ w
    centred = credits - means[:, None]
    if np.ptp(tail.y) > _ROUNDING * np.abs(tail.y).max():
        slopes = centred @ (w * y) / (w @ y**2)
    else:  # an atom: the tail's mean is its value
        slopes = np.zeros(len(credits))
    values = means + slopes * (mean.value - w @ tail.y)
    freedom = max(1 / (w @ w) - 2, 1)
    errors = np.sqrt((centred - np.outer(slopes, y)) ** 2 @ w**2 * (1 + 2 / freedom))
    halves = np.hypot(stdtrit(freedom, 0.975) * errors, slopes * (mean.high - mean.low) / 2)
    halves[halves < _ROUNDING * np.abs(tail.y).max()] = 0
    return [Estimate(v, v - half, v + half) for v, half in zip(values, halves, strict=True)]
