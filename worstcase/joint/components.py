"""What the mixtures on buckets share: the choice of a component, and random permutations."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority

MARGIN_ERROR = 1e-6
"""The share by which a stored law's probabilities may be off."""

_LEAST_SHARE = 1e-15
"""A draw is kept this far inside its component, so that the score left of it is finite."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXING = (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)
"""The increment, shifts and multipliers of the generator SplitMix64."""


@dataclass(frozen=True, eq=False)
class ComponentMixture(JointLaw):
    """A law that draws component j with the probability `weights[j]`.

    The highest first innovations give the first component.
    """

    input_count: int
    weights: Array

    @property
    def dimension(self) -> int:
        return self.input_count

    @abstractmethod
    def within(self, components: Array, innovations: Array) -> Array:
        """Return the (d, n) scores of rows of these components, from independent innovations."""

    def steepest(self, component: int, slopes: Array) -> Array | None:
        """Return the direction of innovations along which `slopes @ scores` rises most, if any."""
        return None

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        latent = ndtr(-innovations[0])
        before = np.r_[0, np.cumsum(self.weights)[:-1]]
        components = np.searchsorted(before[1:], latent, side="right")
        along = (latent - before[components]) / self.weights[components]
        left = innovations.copy()
        left[0] = -ndtri(along.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
        return self.within(components, left)


class Shuffler:
    """Random permutations for each row of innovations, which are a function of that row alone.

    The innovations are all needed for the scores, so a hash of their digits does the shuffling.
    """

    def __init__(self, innovations: Array) -> None:
        digits = np.ascontiguousarray(innovations[:2], dtype=float).view(np.uint64)
        self._seeds = _mixed(_mixed(digits[0].copy()) + digits[-1])[:, None]
        self._used = 0

    def ranks(self, groups: int, size: int) -> Array:
        """Return (n, groups, size) ranks: a fresh permutation of each group in each row."""
        counters = np.arange(self._used, self._used + groups * size, dtype=np.uint64)
        self._used += groups * size
        keys = _mixed(self._seeds + _GOLDEN * counters)
        return np.argsort(keys.reshape(-1, groups, size), axis=2)


def _mixed(keys: Array) -> Array:
    """Scramble unsigned integers in place, and return them."""
    for shift, multiplier in _MIXING:
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(multiplier)
    return keys


def saved_weights(weights: Sequence[float]) -> Array:
    """Return a stored mixture's weights, or refuse them."""
    are_valid = bool(weights) and min(weights) > 0 and abs(sum(weights) - 1) < MARGIN_ERROR
    require(are_valid, "the weights of its mixture are no probabilities")
    return np.array(weights)


def check_saved_members(members: Sequence[int], dimension: int) -> None:
    are_valid = len(set(members)) == len(members) and all(0 <= k < dimension for k in members)
    require(are_valid and bool(members), "its buckets overlap, or name no input")
