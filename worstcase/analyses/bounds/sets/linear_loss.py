"""The loss as a weighted sum of the inputs: exactly, as probes suggest, or only as a guide."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.limits.limit import assumes
from worstcase.analyses.bounds.pieces import LISTED_REACH
from worstcase.analyses.bounds.sets.terms import StandardLaws, within_reach
from worstcase.core.errors import ModelError
from worstcase.engine.evaluator import Evaluator

BATCH_VALUES = 2**20
"""The most values of inputs in one batch of rows."""

_MOVE = 2.5
"""An input is moved between these scores on either side of 0, or across its one jump."""

_PROBES = 2**15
"""The rows that test for a sum. They see a region of probability 1e-4, 96 times in 100."""

_PROBED_VALUES = 2**25
"""With many inputs the probes are fewer, so that they hold no more values than this."""

_PROBING_SHARE = 1 / 8
"""They take at most this share of the rows left."""

_ROUNDING = 1e-9
"""A sum may be off by this share of its terms' sizes, since its weights come from differences."""

_WEIGHT_DIGITS = 11
"""Weights read from differences are rounded to these digits of the largest, so alike ones tie."""


class LinearLoss(NamedTuple):
    """The loss `constant + sum of coefficients[k] * (the standard law of input k)`.

    Attributes:
        is_exact: Whether it is the model's own. Otherwise it only shows which inputs do harm.
        proviso: The sentence with which a limit must end, if probes are the evidence for that.
    """

    laws: StandardLaws
    coefficients: Array
    constant: float
    is_exact: bool
    proviso: str = ""

    def part(self, places: Array) -> LinearLoss:
        """Return the loss with only the terms of these inputs, which must be random."""
        return self._replace(laws=self.laws.part(places), coefficients=self.coefficients[places])

    def at(self, scores: Array) -> Array:
        return self.constant + self.laws.weighted_sums(self.coefficients, scores)


def linear_loss(
    evaluator: Evaluator, goal: Goal, laws: StandardLaws, rng: np.random.Generator
) -> LinearLoss:
    """Return the loss of a `Sum`, or else the weights that moving each input alone shows."""
    if (weights := evaluator.model.sum_weights) is not None:
        weights = goal.loss_sign * weights
        return LinearLoss(laws, weights * laws.scales, float(weights @ laws.offsets), True)
    evaluator.announce("reading the model's slopes")
    loss = _from_moves(evaluator, goal, laws)
    probes = _probes(evaluator, loss, rng)
    if not all(agrees_with_model(evaluator, goal, loss, scores) for scores in probes):
        return loss
    return loss._replace(is_exact=True, proviso=f" It {assumes('a weighted sum of its inputs')}")


def agrees_with_model(evaluator: Evaluator, goal: Goal, loss: LinearLoss, scores: Array) -> bool:
    """Tell whether the model is that sum at these (d, n) scores."""
    laws = loss.laws
    scores = scores.copy()
    for law, members in zip(laws.laws, laws.members, strict=True):
        scores[members] = within_reach(law, scores[members])
    x = evaluator.inputs.values(scores)
    try:
        losses = goal.loss_sign * evaluator.at(x)
    except ModelError:
        evaluator.count(scores.shape[1])
        return False
    weights = loss.coefficients / np.where(laws.scales, laws.scales, 1)
    expected = loss.constant + weights @ (x - laws.offsets[:, None])
    sizes = abs(loss.constant) + np.abs(weights) @ np.abs(x) + np.abs(loss.coefficients).max()
    return bool((np.abs(losses - expected) <= _ROUNDING * sizes).all())


def _from_moves(evaluator: Evaluator, goal: Goal, laws: StandardLaws) -> LinearLoss:
    """Return the mean slopes of the loss with all other inputs low, typical, and high."""
    cuts = laws.cuts[laws.law_of]
    ends = [np.where(np.isnan(cuts), side * _MOVE, cuts + side / 2) for side in (-1, 1)]
    points = evaluator.inputs.values(np.c_[ends[0], np.zeros(len(cuts)), ends[1]])
    low, typical, high = points.T
    moved = np.flatnonzero(high > low)
    weights = np.zeros(len(cuts))
    step = max(BATCH_VALUES // len(cuts) // 2, 1)
    for point in points.T:
        for some in np.split(moved, range(step, len(moved), step)):
            x = np.tile(point[:, None], 2 * len(some))
            x[np.r_[some, some], np.arange(2 * len(some))] = np.r_[high[some], low[some]]
            above, below = goal.loss_sign * evaluator.at(x).reshape(2, -1)
            weights[some] += (above - below) / (high - low)[some] / points.shape[1]
    lowest, centre, highest = goal.loss_sign * evaluator.at(points)
    coefficients = weights * laws.scales
    if largest := np.abs(coefficients).max():
        coefficients = largest * np.round(coefficients / largest, _WEIGHT_DIGITS)
    else:  # no input acts alone
        coefficients = laws.scales * (1 if highest >= lowest else -1)
    constant = centre - weights @ (typical - laws.offsets)
    return LinearLoss(laws, coefficients, float(constant), False)


def _probes(evaluator: Evaluator, loss: LinearLoss, rng: np.random.Generator) -> Iterator[Array]:
    """Yield batches of scores, from typical to far out and from independent to comonotone."""
    d = len(loss.coefficients)
    count = int(min(_PROBES, _PROBED_VALUES / d, _PROBING_SHARE * evaluator.rows_left))
    rows = max(min(BATCH_VALUES // d, count // 16), 1)
    harmful = np.where(loss.coefficients < 0, -1, 1)[:, None]
    for batch in range(max(count // rows, 4)):
        angles = rng.uniform(0, np.pi / 2, rows)
        signs = harmful if batch % 4 < 2 else rng.choice([-1, 1], (d, 1))
        common = signs * np.cos(angles) * rng.standard_normal(rows)
        scores = common + np.sin(angles) * rng.standard_normal((d, rows))
        yield (scores * (1 if batch % 2 else 3)).clip(-LISTED_REACH, LISTED_REACH)
