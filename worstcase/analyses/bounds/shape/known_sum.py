"""The shape of a model that is known to be a sum, which stands in for the probes."""

from __future__ import annotations

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.loss import Loss, Shape
from worstcase.analyses.bounds.shape.probes import RADII, Probes


class KnownSumShape(Probes):
    """The shape of `loss`, which has these `weights` on the inputs. Nothing is probed."""

    def __init__(self, loss: Loss, rng: np.random.Generator, weights: Array) -> None:
        super().__init__(loss, rng, rows=0)
        self.has_all_corners = True
        rises = weights > 0
        falls = weights < 0
        for follower, (leader, sign) in loss.followers.items():
            rises[leader] |= sign * weights[follower] > 0
            falls[leader] |= sign * weights[follower] < 0
        self._directions = np.where(falls & ~rises, -1.0, 1.0)
        self._turning = [k for k in loss.units if rises[k] and falls[k]]
        for radius in RADII:
            self.explore(radius)

    def explore(self, radius: float) -> None:
        ends = np.outer(self._directions, [-radius, radius])
        self._record_range(radius, self._loss(ends))
        self.radii.append(radius)

    def move_from(self, scores: Array, radius: float) -> None:
        """Do nothing, since no point can show another shape."""

    def shape(self, radius: float) -> Shape:
        return Shape(radius, self._directions, self._turning, additive=True, unseen=[])

    def worst_extremal_signs(self, goal: Goal) -> Array:
        return self._directions
