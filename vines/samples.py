"""Fixed quasi-random rows on which a vine's measures of dependence are read."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines.base import Array
from vines.pair_margins import PairMargins
from vines.sampling import Sampler
from vines.structure import Vine

_BLOCK = 8192
"""This many rows are drawn together. A few arrays of this length fit the processor's cache."""

_WIDENING = 3.0
"""The standard deviation of a widened row along its direction. It reaches scores of about 10."""

_SOBOL = 30
"""The most variables that get Sobol rows. Some pairs of later coordinates are so unevenly spread
that, among 100, a rank correlation is read wrongly by 0.02. An orthogonal array keeps it to 0.005.
"""


class Innovations(NamedTuple):
    """Independent scores for the variables in `order`, with weights if they are not normal."""

    order: Sequence[int]
    plain: Array
    """Normal scores, a row for each place in `order`."""
    innovations: Array
    weights: Array | None


def noise(
    dimension: int, order: Sequence[int], size: int, wide: Array, seed: int = 0
) -> Innovations:
    """Return about `size` rows, half of them widened along any unit vectors in `wide`."""
    plain = _even_scores(len(order), size // 2 if len(wide) else size, seed)
    innovations = np.zeros((dimension, plain.shape[1]))
    innovations[list(order)] = plain
    if not len(wide):
        return Innovations(order, plain, innovations, None)
    # Each direction gets a run of consecutive points, which is evenly spread by itself.
    parts = np.array_split(innovations, len(wide), axis=1)
    widened = (
        part + np.outer(way, (_WIDENING - 1) * (way @ part))
        for way, part in zip(wide, parts, strict=True)
    )
    innovations = np.hstack([innovations, *widened])
    size = innovations.shape[1]
    density = np.full(size, 0.5)
    for way, part in zip(wide, parts, strict=True):
        exponent = np.minimum((1 - _WIDENING**-2) / 2 * (way @ innovations) ** 2, 600)
        density += part.shape[1] / size / _WIDENING * np.exp(exponent)
    return Innovations(order, plain, innovations, 1 / density)


class VineSample:
    """The `scores` of `vine` on some noise, drawn roughly."""

    def __init__(self, vine: Vine, noise: Innovations) -> None:
        self.vine = vine
        self.plain = noise.plain
        self.weights = noise.weights
        self.margins = PairMargins(vine)
        self._noise = noise
        self._derived: dict[Hashable, Array] = {}

    @cached_property
    def scores(self) -> Array:
        sampler = Sampler(self.vine, self._noise.order, rough=True)
        scores = self._noise.innovations.copy()
        for start in range(0, scores.shape[1], _BLOCK):
            block = scores[:, start : start + _BLOCK]
            block[:] = sampler.draw(block)
        return scores

    def once(self, function: Callable[..., Array], *arguments: Hashable) -> Array:
        """Return `function(self, *arguments)`, computed once for all the pairs that need it."""
        if (key := (function, *arguments)) not in self._derived:
            self._derived[key] = function(self, *arguments)
        return self._derived[key]


@lru_cache(maxsize=4)
def _even_scores(dimension: int, size: int, seed: int) -> Array:
    """Return quasi-random normal scores, whitened so that no two are correlated by chance."""
    from scipy.linalg import solve_triangular
    from scipy.stats import qmc

    if dimension <= _SOBOL:
        z = ndtri(qmc.Sobol(dimension, rng=seed).random(size).T + 2.0**-31)
    else:
        z = ndtri(_orthogonal_array(dimension, size, np.random.default_rng(seed)))
    return np.ascontiguousarray(
        solve_triangular(np.linalg.cholesky(np.corrcoef(z)), z, lower=True, check_finite=False)
    )


def _orthogonal_array(dimension: int, size: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube of p * p rows, for a prime p, in which pairs fill a p by p grid.

    It is Tang's (1993), on Bose's array. That has p variables, so each further p get a new one.
    SciPy's `LatinHypercube(strength=2)` is as even, but takes 90 times as long for 100 variables.
    """
    p = next(p for p in range(math.isqrt(size), 1, -1) if all(p % k for k in range(2, p)))
    found = np.empty((dimension, p * p))
    for k in range(dimension):
        if not k % p:
            a, b = np.divmod(rng.permutation(p * p), p)
        found[k] = rng.permutation(p)[(a + k * b) % p] + (rng.permutation(p)[b] + 0.5) / p
    return found / p
