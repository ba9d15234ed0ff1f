"""Tests whether inputs reinforce each other: whether one does more harm where another is worse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.shape.moves import noise_in

_STEPS = 0.1, 0.5, 2.0
"""The typical sides of a rectangle, in scores. Short ones see a local fault, long ones a faint."""


def is_supermodular(
    loss: Loss, units: Sequence[int], radius: float, count: int, rng: np.random.Generator
) -> bool:
    """Tell whether the loss has no negative mixed difference in two of `units`, in `count` tests.

    Each test runs the four corners of a rectangle, within `radius` of 0 in the oriented scores.
    """
    shape = len(loss.inputs), count
    typical = rng.standard_normal(shape)
    along_diagonal = rng.uniform(-radius, radius, count) + typical / 2
    kinds = [typical, rng.uniform(-radius, radius, shape), along_diagonal]
    # The other inputs are often typical where the units are not, as in a law's failing rows.
    low = np.choose(rng.integers(len(kinds), size=count), kinds)
    low[units] = np.choose(rng.integers(len(kinds), size=count), kinds)[units]
    sides = rng.choice(_STEPS, count) * rng.exponential(size=shape)
    low, high = (loss.values((low + sign * sides).clip(-radius, radius)) for sign in (-1, 1))
    first, second = rng.permuted(np.tile(units, (count, 1)), axis=1).T[:2]

    def losses_with(*raised: Array) -> Array:
        values = low.copy()
        for own in raised:
            values[own, np.arange(count)] = high[own, np.arange(count)]
        return loss.of_values(values)

    corners = np.array(
        [losses_with(), losses_with(first), losses_with(second), losses_with(first, second)]
    )
    mixed_differences = corners[0] - corners[1] - corners[2] + corners[3]
    distances = np.abs(corners - np.median(corners)).sum(axis=0)
    spreads = distances + np.median(distances)
    return bool(
        (mixed_differences >= -noise_in(np.abs(corners).sum(axis=0) + spreads, spreads)).all()
    )
