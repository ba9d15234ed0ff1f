"""Ranks inputs by what they do in the attaining law's failing rows, for a few thousand rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vines import Array, Pair
from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.loss import Loss
from worstcase.engine.evaluator import Evaluator

_ROWS = 256
"""This many failing rows rank the inputs. Each costs a model row for every input."""


class Harm(NamedTuple):
    """What each input does in the failing rows.

    Attributes:
        weights: The mean change of the output, if the input is held at its median.
        sides: The sign of the scores at which it does that.
    """

    weights: Array
    sides: Array

    def of_split(self, part: Iterable[int], block: Iterable[int]) -> float:
        """Return the worth of making `part` independent of the rest of its `block`.

        For a sum of normal inputs it is half the variance that they lose if they were comonotone.
        """
        own = self.weights[list(part)].sum()
        return float(own * (self.weights[list(block)].sum() - own))

    def of_pair(self, pair: Pair) -> float:
        return float(self.weights[list(pair)].prod())

    def sign(self, pair: Pair) -> int:
        """Return the sign of the dependence under which the two do their harm together."""
        return int(self.sides[list(pair)].prod())


def harm_of(evaluator: Evaluator, goal: Goal, failing: Array) -> Harm:
    """Read the harm from the (d, n) scores `failing`. If they show none, all inputs rank alike."""
    loss = Loss(evaluator, goal.loss_sign, {})
    rows = failing[:, :_ROWS]
    losses = loss.of_inputs(rows)
    changes = np.zeros(rows.shape)
    for k in loss.units:
        held = rows.copy()
        held[k] = 0
        changes[k] = np.abs(losses - loss.of_inputs(held))
    totals = changes.sum(axis=1)
    weights = totals / totals.max() if totals.any() else np.ones(len(totals))
    return Harm(weights, np.where((changes * rows).sum(axis=1) < 0, -1, 1))
