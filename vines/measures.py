"""Measures of dependence of one pair: under its own copula, or through the vine beneath it."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from vines.base import Array
from vines.families import Gaussian
from vines.pairs import PairCopula
from vines.paths import Copula
from vines.sampling import Sampler
from vines.structure import Pair, Vine

Quantiles = tuple[Callable[[Array], Array], Callable[[Array], Array]]
"""The two margins, as maps from normal scores. Only Pearson's correlation needs them."""

_INDEPENDENCE = PairCopula(Gaussian(), 0, 0.0, 0.0)
_TAIL = 1e-50
"""The level at which a tail coefficient is read through a vine."""


def measure(kind: str, copula: Copula | None, margins: Quantiles) -> float:
    """`kind` is "tau", "spearman", "pearson", "lower_tail" or "upper_tail"."""
    if copula is None:
        return 0.0
    if kind == "tau":
        return copula.tau
    if kind.endswith("tail"):
        assert isinstance(copula, PairCopula)
        if copula.rotation in (90, 270):
            return 0.0
        return copula.family.tails(copula.parameter)[
            (kind == "upper_tail") != bool(copula.rotation)
        ]
    first, noise, weights = _lattice()
    second = copula.conditional_quantile(first, noise, 0)
    return _correlation(kind, first, second, margins, weights)


class SubVine:
    """The pair's unconditional law, sampled on `size` Sobol points, as its own copula varies."""

    def __init__(self, vine: Vine, pair: Pair, size: int) -> None:
        top = vine.edges[pair]
        below = {p: edge for p, edge in vine.edges.items() if edge.mask & ~top.mask == 0}
        self._pair, self._order, self._size = pair, (pair[0], *top.conditioning, pair[1]), size
        self._sampler = Sampler(Vine(vine.dimension, below).link(pair, _INDEPENDENCE), self._order)
        self._dimension = vine.dimension
        self._drawn: dict[str, tuple[Array, Array]] = {}

    def measure(self, kind: str, copula: Copula | None, margins: Quantiles) -> float:
        (a, b), (noise, scores) = self._pair, self._draw(kind)
        substitute = {self._pair: copula or _INDEPENDENCE}
        first, second = scores[a], self._sampler.redraw(noise, scores, [b], substitute)[b]
        if kind == "tau":
            from scipy.stats import kendalltau

            return float(kendalltau(first, second, method="asymptotic").statistic)
        if kind.endswith("tail"):
            return float(np.mean(np.sign(first) * second > -ndtri(_TAIL)))
        return _correlation(kind, first, second, margins, None)

    def _draw(self, kind: str) -> tuple[Array, Array]:
        if kind not in self._drawn:
            # Pearson's correlation hangs on the tails, and needs no sorting.
            points = _sobol(len(self._order), self._size * (4 if kind == "pearson" else 1))
            noise = np.zeros((self._dimension, points.shape[1]))
            noise[[*self._pair, *self._order[1:-1]]] = points
            if kind.endswith("tail"):
                far = ndtri(_TAIL * ndtr(points[0]))
                noise[self._pair[0]] = -far if kind == "upper_tail" else far
            self._drawn[kind] = noise, self._sampler.draw(noise)
        return self._drawn[kind]


def _correlation(kind: str, a: Array, b: Array, margins: Quantiles, weights: Array | None) -> float:
    first, second = margins if kind == "pearson" else (ndtr, ndtr)
    covariance = np.cov(first(a.clip(-6, 6)), second(b.clip(-6, 6)), aweights=weights, ddof=0)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))


@cache
def _lattice() -> tuple[Array, Array, Array]:
    """A Fibonacci lattice with normal weights: very exact if smooth, and still good on steps."""
    k = np.arange(46_368)
    points = 14 * ((np.array([k, k * 28_657 % len(k)]) + 0.5) / len(k) - 0.5)
    first, noise = points[:, np.hypot(*points) < 7]
    return first, noise, np.exp(-(first**2 + noise**2) / 2)


@lru_cache(maxsize=16)
def _sobol(dimension: int, size: int) -> Array:
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimension, rng=0).random(size).T + 2.0**-31)
