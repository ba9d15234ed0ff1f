"""The weights of a model that is a weighted sum, whether that is known or only seen by probes."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.limits.limit import assumes
from worstcase.analyses.bounds.pieces import LISTED_REACH
from worstcase.analyses.bounds.shape.moves import noise_in
from worstcase.core.errors import ModelError
from worstcase.engine.evaluator import BudgetSpent, Evaluator

_POINTS = 2**15
"""The points on which the weights are checked. Half are typical rows, which see a region of
probability 2e-4 96 times in 100."""

_MOST_VALUES = 2**23
"""With many inputs the points are fewer, so that they take no more than 64 MB."""

_BUDGET_SHARE = 1 / 16
"""They take at most this share of the rows left."""

_READING_SCORE = 4.5
"""A weight is read between this score and its negative."""


class LinearForm(NamedTuple):
    """The output `offset` plus the inputs times `weights`."""

    weights: Array
    offset: float
    is_probed: bool

    @property
    def assumption(self) -> str:
        """The sentence to add to a limit that rests on it, if it is not known to hold."""
        return f" It {assumes('a weighted sum of its inputs')}" if self.is_probed else ""


def linear_form(evaluator: Evaluator, rng: np.random.Generator) -> LinearForm | None:
    """Return the model's weights, unless a probe shows that it is no weighted sum."""
    if (weights := evaluator.model.sum_weights) is not None:
        return LinearForm(weights, 0.0, is_probed=False)
    with suppress(BudgetSpent, ModelError), np.errstate(all="ignore"):
        return _probed(evaluator, rng)
    return None


def _probed(evaluator: Evaluator, rng: np.random.Generator) -> LinearForm | None:
    inputs = evaluator.inputs
    d = len(inputs)
    count = int(min(_POINTS, _MOST_VALUES / d, _BUDGET_SHARE * evaluator.rows_left))
    if count < 4 * d or inputs.orders:  # a swap for an order moves two inputs at once
        return None
    medians = inputs.values(np.zeros((d, 1)))
    low, high = (inputs.values(side * _READING_SCORE * np.eye(d)) for side in (-1, 1))
    steps = (high - low).diagonal()
    changes = evaluator.at(high) - evaluator.at(low)
    weights = np.divide(changes, steps, out=np.zeros(d), where=steps != 0)
    centre = float(evaluator.at(medians)[0])
    # The other half of the points are even in a box, of any size up to the widest.
    radii = LISTED_REACH * rng.random(count)
    scores = np.where(
        np.arange(count) % 2,
        rng.standard_normal((d, count)),
        radii * rng.uniform(-1, 1, (d, count)),
    )
    scores[:, 0] = -LISTED_REACH * np.sign(weights)
    scores[:, 1] = LISTED_REACH * np.sign(weights)
    x = inputs.values(scores)
    moves = x - medians
    spread = np.abs(weights) @ (np.abs(moves) + steps[:, None])
    misses = np.abs(evaluator.at(x) - centre - weights @ moves)
    if not weights.any() or (misses > d * noise_in(abs(centre) + spread, spread)).any():
        return None
    return LinearForm(weights, centre - float(weights @ medians[:, 0]), is_probed=True)
