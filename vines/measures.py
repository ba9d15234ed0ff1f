"""Measures of dependence of one pair: under its own copula, or through the vine beneath it."""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from vines.base import Array
from vines.families import Gaussian
from vines.pairs import PairCopula
from vines.paths import Copula
from vines.sampling import Sampler
from vines.structure import Pair, Vine
from vines.variates import NO_TIES, Ties, Variate, nodes

_INDEPENDENCE = PairCopula(Gaussian(), 0, 0.0, 0.0)
_TAIL = 1e-50
"""The level at which a tail coefficient is read through a vine."""

_PANEL = 0.25
"""The spacing of quadratures, in scores. It gives five digits for the families here."""

_CELLS = ndtri(np.arange(1, 64) / 64)
"""The edges of the cells on which tau-b is summed, where a variable has no ties."""

_SPREAD = 2.0
"""How much wider a pair is sampled for a correlation that its tails may decide."""


class Statistic(Protocol):
    """A measure of a pair's dependence. It rises along every path of copulas."""

    def __hash__(self) -> int: ...

    def of(self, copula: Copula | None) -> float:
        """Under the pair's own copula. None is independence."""

    def in_sample(self, first: Array, second: Array, weights: Array | None) -> float:
        """In a sample of the two inputs' scores."""


class Kendall(NamedTuple):
    """With ties it is tau-b, as a sample would show it."""

    first: Ties = NO_TIES
    second: Ties = NO_TIES

    def of(self, copula: Copula | None) -> float:
        if copula is None or not (self.first or self.second):
            return copula.tau if copula else 0.0
        rows, columns = _cell_edges(self.first), _cell_edges(self.second)
        z, weights = nodes(-8.5, 8.5, np.r_[rows, _steep_places(_ends(self.second))], 2 * _PANEL)
        below = _conditional_cdfs(copula, z, columns)
        mass = np.zeros((len(rows) + 1, len(columns) + 1))
        shares = np.diff(below, prepend=0, append=1)
        np.add.at(mass, np.searchsorted(rows, z), weights[:, None] * shares)
        earlier = np.cumsum(mass, axis=0) - mass
        left = np.cumsum(earlier, axis=1) - earlier
        right = np.cumsum(earlier[:, ::-1], axis=1)[:, ::-1] - earlier
        # Two rows in one cell of untied values are taken to agree as often as any two.
        untied = np.ix_(_are_untied(self.first, rows), _are_untied(self.second, columns))
        agreement = 2 * np.sum(mass * (left - right)) + copula.tau * np.sum(mass[untied] ** 2)
        return float(agreement / np.sqrt((1 - self.first.chance) * (1 - self.second.chance)))

    def in_sample(self, first: Array, second: Array, weights: Array | None) -> float:
        from scipy.stats import kendalltau

        ranks = (t.mid_ranks(z) if t else z for t, z in zip(self, (first, second), strict=True))
        return float(np.nan_to_num(kendalltau(*ranks, method="asymptotic").statistic))


class Correlation(NamedTuple):
    """Pearson's of two variates, which is Spearman's if they are ranks."""

    first: Variate
    second: Variate

    def of(self, copula: Copula | None) -> float:
        if copula is None:
            return 0.0
        second, (z, weights, first, noise, density) = self.second, _rule(self)
        # The second's mean given the first: its jumps exactly, and the rest by quadrature.
        means = (1 - _conditional_cdfs(copula, z, second.jumps)) @ second.sizes
        if not second.is_stepwise:
            scores = copula.conditional_quantile(np.broadcast_to(z[:, None], noise.shape), noise, 0)
            means = means + (second.smooth(scores) * density).sum(axis=1)
        return float(weights @ (first * (means - weights @ means)))

    @property
    def reach(self) -> float:
        return max(-self.first.low, self.first.high, -self.second.low, self.second.high)

    def perfect(self, sign: int) -> float:
        """Under perfect dependence of this sign."""
        (first, second), reach = self, self.reach
        z, weights = nodes(-reach, reach, np.r_[first.jumps, sign * second.jumps], _PANEL / 4)
        x, y = first(z), second(sign * z)
        return float(np.clip(weights @ (x * y) / np.sqrt(weights @ x**2 * (weights @ y**2)), -1, 1))

    def in_sample(self, first: Array, second: Array, weights: Array | None) -> float:
        x, y = self.first(first), self.second(second)
        if weights is None:
            return float(np.corrcoef(x, y)[0, 1])
        return float(np.mean(weights * x * (y - np.average(y, weights=weights))))


class TailCoefficient(NamedTuple):
    upper: bool

    def of(self, copula: Copula | None) -> float:
        assert isinstance(copula, PairCopula | None)
        if copula is None or copula.rotation in (90, 270):
            return 0.0
        return copula.family.tails(copula.parameter)[self.upper != bool(copula.rotation)]

    def in_sample(self, first: Array, second: Array, weights: Array | None) -> float:
        return float(np.mean(np.sign(first) * second > -ndtri(_TAIL)))


class SubVine:
    """The pair's unconditional law, sampled on `size` Sobol points, as its own copula varies."""

    def __init__(self, vine: Vine, pair: Pair, size: int) -> None:
        top = vine.edges[pair]
        below = {p: edge for p, edge in vine.edges.items() if edge.mask & ~top.mask == 0}
        self._pair, self._order, self._size = pair, (pair[0], *top.conditioning, pair[1]), size
        self._sampler = Sampler(Vine(vine.dimension, below).link(pair, _INDEPENDENCE), self._order)
        self._dimension = vine.dimension
        self._drawn: dict[Statistic, tuple[Array, Array, Array | None]] = {}

    def measure(self, statistic: Statistic, copula: Copula | None) -> float:
        if statistic not in self._drawn:
            self._drawn[statistic] = self._draw(statistic)
        (a, b), (noise, scores, weights) = self._pair, self._drawn[statistic]
        substitute = {self._pair: copula or _INDEPENDENCE}
        second = self._sampler.redraw(noise, scores, [b], substitute)[b]
        return statistic.in_sample(scores[a], second, weights)

    def _draw(self, statistic: Statistic) -> tuple[Array, Array, Array | None]:
        # Any correlation but that of untied ranks can hang on the tails, and needs no sorting.
        wide = isinstance(statistic, Correlation) and set(statistic) != {NO_TIES.ranks}
        points, weights = _sobol(len(self._order), self._size * (4 if wide else 1)), None
        noise = np.zeros((self._dimension, points.shape[1]))
        noise[[*self._pair, *self._order[1:-1]]] = points
        if wide:
            noise[list(self._pair)] *= _SPREAD
            weights = _SPREAD**2 * np.exp((1 - _SPREAD**2) / 2 * (points[:2] ** 2).sum(axis=0))
        if isinstance(statistic, TailCoefficient):
            far = ndtri(_TAIL * ndtr(points[0]))
            noise[self._pair[0]] = -far if statistic.upper else far
        return noise, self._sampler.draw(noise), weights


@lru_cache(maxsize=8)
def _rule(correlation: Correlation) -> tuple[Array, Array, Array, Array, Array]:
    """The first's nodes, weights and values, and for each node the second's noise and weights."""
    (first, second), reach = correlation, correlation.reach
    z, weights = nodes(-reach, reach, np.r_[first.jumps, _steep_places(second.jumps)], _PANEL)
    # Each row's grid has its own offset, by the golden ratio, so that errors at kinks cancel.
    offsets = np.arange(len(z))[:, None] * 0.6180339887 % 1
    noise = np.arange(-reach - _PANEL, reach, _PANEL) + _PANEL * offsets
    density = np.exp(-(noise**2) / 2)
    return z, weights, first(z), noise, density / density.sum(axis=1, keepdims=True)


def _conditional_cdfs(copula: Copula, given: Array, values: Array) -> Array:
    """A row for each of `given`, and a column for each of `values`."""
    if not len(values):
        return np.empty((len(given), 0))
    first, second = np.broadcast_arrays(given[:, None], values)
    return ndtr(copula.conditional_cdf(first, second, 0))


def _steep_places(jumps: Array) -> Array:
    """The first's scores round which strong dependence takes the second over one of `jumps`."""
    places = np.r_[jumps, (jumps[:4, None] + [-0.05, -0.006, 0.006, 0.05]).ravel()]
    return np.r_[places, -places]


def _ends(ties: Ties) -> Array:
    """The finite ends of the atoms, those of the likeliest first."""
    order = np.argsort(ndtr(ties.starts) - ndtr(ties.ends), kind="stable")
    ends = np.column_stack([ties.starts[order], ties.ends[order]]).ravel()
    return np.array(list(dict.fromkeys(ends[np.isfinite(ends)].round(9).tolist())))


def _cell_edges(ties: Ties) -> Array:
    return np.union1d(_CELLS[~ties.holds(_CELLS)], _ends(ties))


def _are_untied(ties: Ties, edges: Array) -> Array:
    return ~ties.holds((np.r_[edges[0] - 1, edges] + np.r_[edges, edges[-1] + 1]) / 2)


@lru_cache(maxsize=16)
def _sobol(dimension: int, size: int) -> Array:
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimension, rng=0).random(size).T + 2.0**-31)
