"""The mean of a payoff given each independent block's inputs, by regression on weighted rows.

The payoff is fitted by a sum of terms, each in one block's inputs: a function of the block's own
output, one of a linear combination of its scores, one of each leading pair, and one of each input.
Each is piecewise linear, on coarse knots and then on finer ones, and counts only as far as it
stands out from the rows' noise. Whatever the fit misses, a tilt by it keeps the blocks independent.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.stress.banded import BandedNormalMatrix
from worstcase.analyses.stress.block_outputs import rank_classes
from worstcase.analyses.stress.independent_blocks import BlockFactors
from worstcase.analyses.stress.rows import WeightedRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_REFINEMENT = 6
"""Each set of knots for a function of one variable is so many times finer than the last."""

_PAIR_KNOTS = 4, 12
"""For each input of a pair. A block of two has a finer set too."""

_KNOTS_PER_PAIR_KNOT = 8
"""That set has this many times fewer knots for each input than a function of one variable."""

_PAIR_CLASSES = 96
"""A pair's term is constant on at most so many runs of each input's cells."""

_PRIOR_ROWS = 3.0
"""A knot is drawn towards 0 by so many of its own rows, so that one row cannot set it."""

_SIGNIFICANCE = 2.5
"""A set of knots counts for nothing unless it explains this many times what noise alone would."""

_PASSES = 3
"""Of backfitting. The first is nearly exact if the model feels each block through one number."""

_RIDGE = 1e-9
"""It keeps the equations regular where two knots share one class."""

_TINY = 1e-300


class BlockFit(NamedTuple):
    fitted: Array
    """The sum of the terms in several inputs. Fixed margins leave nothing to gain from the rest."""
    residual: Array
    noise: float
    """The part of the fit's variance that only follows these rows' noise."""


class _Shrinkage(NamedTuple):
    share: float
    """The share of a spline's fit that is kept."""
    noise: float


class _Spline:
    """A basis of hat functions on some classes, with what a regression on it needs."""

    def __init__(self, basis: csr_array) -> None:
        self.size = basis.shape[0]
        self._basis = basis
        self._transposed = basis.T.tocsr()
        self._squared = basis.multiply(basis).T.tocsr()
        self._normal = BandedNormalMatrix(basis)

    def fit(
        self, masses: Array, squares: Array, sums: Array, variances: Array, least_share: float
    ) -> tuple[Array, _Shrinkage] | None:
        """Return the fit by class, or None if it does not stand out from the noise.

        By class, the arrays sum the weights and their squares, and the weighted residuals and
        their squares. A later pass keeps the `least_share` of the one that it corrects.
        """
        from scipy.linalg import solveh_banded

        band = self._normal.band(masses)
        band[0] += _PRIOR_ROWS * (self._squared @ squares) / (self._transposed @ masses + _TINY)
        band[0] += _RIDGE * band[0] + _TINY
        noise = float(np.sum(self._squared @ variances / band[0]))
        left = self._transposed @ sums
        coefficients = solveh_banded(band, left, lower=True, check_finite=False)
        explained = float(coefficients @ left)
        share = least_share
        if explained > _SIGNIFICANCE * noise:
            share = max(share, 1 - (_SIGNIFICANCE * noise / explained) ** 2)
        if not share:
            return None
        return share * (self._basis @ coefficients), _Shrinkage(share, share * noise)


class _SplineTerm:
    """A function that is constant on `classes` of the rows, and a sum of splines across them."""

    def __init__(self, classes: Array, bases: list[csr_array]) -> None:
        self._classes = classes.astype(np.intp)
        self._splines = list(map(_Spline, bases))

    def fit(self, weights: Array, residual: Array, used: dict[_Spline, _Shrinkage]) -> Array | None:
        """Return the fit to `residual` by row, if there is any, and note the splines `used`."""
        size = self._splines[0].size
        weighted = weights * residual
        masses, squares, sums, variances = (
            np.bincount(self._classes, values, size)
            for values in (weights, weights**2, weighted, weighted**2)
        )
        total = np.zeros(size)
        for spline in self._splines:
            share = used[spline].share if spline in used else 0.0
            if found := spline.fit(masses, squares, sums - masses * total, variances, share):
                change, used[spline] = found
                total += change
        return total.take(self._classes) if total.any() else None


class ConditionalMeans:
    """Fits payoffs on one sample of rows, whose `cells` are given by input."""

    def __init__(
        self, rows: WeightedRows, factors: BlockFactors, cells: Mapping[int, Array]
    ) -> None:
        self._cells = cells
        self._still = sorted(set(cells).difference(*factors.moving))
        self._terms = []
        if rows.block_ranks is not None:
            self._terms += [_curve(ranks, factors.knots) for ranks in rows.block_ranks]
            self._terms += [_curve(ranks, factors.knots) for ranks in _linear_ranks(rows, factors)]
        finest = factors.knots // _KNOTS_PER_PAIR_KNOT
        for pair in factors.pairs:
            is_a_block = list(pair) in factors.moving and finest > _PAIR_KNOTS[-1]
            knots = [*_PAIR_KNOTS, finest] if is_a_block else _PAIR_KNOTS
            self._terms.append(_surface(cells[pair[0]], cells[pair[1]], list(knots)))
        self._leading = 0 if rows.block_ranks is None else len(rows.block_ranks)

    def fit(self, payoff: Array, weights: Array) -> BlockFit:
        """Return the weighted least-squares fit, by backfitting."""
        residual = payoff - weights @ payoff
        scale = float(np.abs(residual).max()) or 1.0
        residual /= scale
        masses = {k: np.maximum(np.bincount(c, weights), _TINY) for k, c in self._cells.items()}
        fitted = np.zeros(len(payoff))
        terms = self._terms
        used = dict[_Spline, _Shrinkage]()
        self._remove_margins(residual, weights, {k: masses[k] for k in self._still})
        for number in range(_PASSES):
            kept = []
            for place, term in enumerate(terms):
                if not number and place == self._leading:
                    self._remove_margins(residual, weights, masses)
                if (change := term.fit(weights, residual, used)) is not None:
                    fitted += change
                    residual -= change
                if change is not None or place < self._leading:
                    kept.append(term)
            if not used:
                break
            terms = kept
            self._remove_margins(residual, weights, masses)
        fitted -= weights @ fitted
        noise = sum(one.noise for one in used.values())
        return BlockFit(scale * fitted, scale * residual, scale**2 * noise)

    def _remove_margins(self, residual: Array, weights: Array, masses: dict[int, Array]) -> None:
        for k, own in masses.items():
            cells = self._cells[k]
            residual -= (np.bincount(cells, weights * residual) / own).take(cells)


def _linear_ranks(rows: WeightedRows, factors: BlockFactors) -> list[Array]:
    """Rank the rows by the combination of each block's scores that best predicts the output's rank.

    That still tells them apart where the output is flat, as it is under a deductible.
    """
    ranks = rank_classes(rows.y)
    members = [k for block in factors.blocks for k in block]
    scores = rows.steps[members].astype(float)
    scores -= scores.mean(axis=1, keepdims=True)
    slopes = np.zeros(len(rows.steps))
    slopes[members] = np.linalg.lstsq(scores @ scores.T, scores @ ranks, rcond=None)[0]
    return [rank_classes(slopes[block] @ rows.steps[block]) for block in factors.moving]


def _curve(classes: Array, finest: int) -> _SplineTerm:
    counts = sorted({max(finest // _REFINEMENT**power, 3) for power in range(3)})
    return _SplineTerm(classes, [_hats(np.bincount(classes), count) for count in counts])


def _surface(first: Array, second: Array, knots: list[int]) -> _SplineTerm:
    from scipy.sparse import kron

    runs = []
    for cells in (first, second):
        count = int(cells.max()) + 1
        runs.append(cells * min(count, _PAIR_CLASSES) // count)
    a, b = (np.bincount(own) for own in runs)
    bases = [kron(_hats(a, count), _hats(b, count), format="csr") for count in knots]
    return _SplineTerm(runs[0] * len(b) + runs[1], bases)


def _hats(rows: Array, knots: int) -> csr_array:
    """Return the linear B-splines on ordered classes with so many `rows` each.

    A class of many rows is an atom, and gets a knot to itself.
    """
    from scipy.sparse import csr_array, eye_array

    count = len(rows)
    if count <= knots:
        return eye_array(count, format="csr")
    places = (np.cumsum(rows) - rows / 2) / rows.sum() + np.arange(count) / count
    places = (places - places[0]) / (places[-1] - places[0]) * (knots - 1)
    left = np.minimum(places.astype(np.intp), knots - 2)
    share = places - left
    where = np.tile(np.arange(count), 2), np.r_[left, left + 1]
    return csr_array((np.r_[1 - share, share], where), shape=(count, knots))
