"""The law of a weighted sum of inputs, as a margin: comonotone, or from a sample."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.margins.knots import knots
from worstcase.margins.margin import Interpolated, Margin

_KNOT_STEP = 1 / 32
"""A sample's quantiles are joined by chords this long in score. That smooths out the gaps between
rows, and is off by about 1e-4 of the quantile function's curvature."""

_ROWS_BEYOND = 32
"""A sample's quantiles are used while this many rows lie further out."""


class ComonotoneSum(Margin):
    """The sum of weighted inputs whose terms all rise together. It is the largest in convex order.

    Attributes:
        terms: Each distinct margin with a weight, of which those of one sign are added up.
    """

    def __init__(self, margins: Sequence[Margin], weights: Array, label: str) -> None:
        added: dict[tuple[Margin, bool], float] = {}
        for margin, weight in zip(margins, weights.tolist(), strict=True):
            if weight:
                added[margin, weight > 0] = added.get((margin, weight > 0), 0.0) + weight
        self.terms = [(margin, weight) for (margin, _), weight in added.items()]
        self.label = label
        ends = [sorted(weight * end for end in margin.support) for margin, weight in self.terms]
        self.support = sum(low for low, _ in ends), sum(high for _, high in ends)

    def __call__(self, z: Array) -> Array:
        terms = (weight * margin(z if weight > 0 else -z) for margin, weight in self.terms)
        return sum(terms, np.zeros(z.shape))

    def reach(self, sign: int) -> float:
        reaches = (margin.reach(sign if weight > 0 else -sign) for margin, weight in self.terms)
        return min(reaches, default=np.inf)

    @cached_property
    def portable(self) -> Margin:
        return Interpolated(*knots(self), self.label, self.support)


class SampledSum(Margin):
    """The law of a sum, from its rising `values` in a sample with these `probabilities`.

    Past the last few rows, each tail keeps its proportion to that of the `comonotone` sum. That is
    exact for normal inputs under a Gaussian copula.

    Attributes:
        scores: Those of the knots, between which the sample decides.
    """

    def __init__(self, values: Array, probabilities: Array, comonotone: ComonotoneSum) -> None:
        self.scores, self._values = _knots_of_sample(values, probabilities)
        self._comonotone = comonotone
        self.label = comonotone.label
        self.support = comonotone.support
        anchors = np.array([self.scores[0], 0, self.scores[-1]])
        self._anchors = comonotone(anchors)
        own = np.diff(np.interp(anchors, self.scores, self._values))
        widest = np.maximum(np.diff(self._anchors), own)
        self._ratios = np.divide(own, widest, out=np.ones(2), where=widest > 0)

    def __call__(self, z: Array) -> Array:
        x = np.interp(z, self.scores, self._values)
        for end, is_out in ((0, z < self.scores[0]), (-1, z > self.scores[-1])):
            if is_out.any():
                further = self._ratios[end] * (self._comonotone(z[is_out]) - self._anchors[end])
                x[is_out] = (x[is_out] + further).clip(*self.support)
        return x

    def reach(self, sign: int) -> float:
        return self._comonotone.reach(sign)

    @cached_property
    def portable(self) -> Margin:
        return Interpolated(*knots(self), self.label, self.support)


def edge_scores(probabilities: Array) -> Array:
    """Return the scores at which these probabilities meet, to full precision in either tail."""
    below = np.r_[0, np.cumsum(probabilities)]
    above = np.r_[np.cumsum(probabilities[::-1])[::-1], 0]
    return np.asarray(np.where(below < above, 1, -1) * ndtri(np.minimum(below, above)))


def _knots_of_sample(values: Array, probabilities: Array) -> tuple[Array, Array]:
    """Return the scores and values of a broken line through a sample. An atom stays flat."""
    edges = edge_scores(probabilities)
    first = np.flatnonzero(np.r_[True, np.diff(values) > 0])
    last = np.r_[first[1:], len(values)]
    low = edges[_ROWS_BEYOND]
    high = edges[-_ROWS_BEYOND - 1]
    starts = edges[first].clip(low, high)
    ends = edges[last].clip(low, high)
    is_atom = (last - first > 1) & (starts < ends)
    is_single = (last - first == 1) & (starts < ends)
    middles = (starts + ends) / 2
    # Single rows are averaged in steps of score, but never across an atom.
    runs = np.c_[np.cumsum(is_atom), middles // _KNOT_STEP][is_single]
    step = np.cumsum(np.r_[False, np.diff(runs, axis=0).any(axis=1)])[: len(runs)]
    shares = probabilities[first][is_single]
    single_scores, single_values = (
        np.bincount(step, shares * column[is_single]) / np.bincount(step, shares)
        for column in (middles, values[first])
    )
    scores = np.r_[starts[is_atom], ends[is_atom], single_scores]
    levels = np.r_[values[first][is_atom], values[first][is_atom], single_values]
    order = np.lexsort([levels, scores])
    return scores[order], np.maximum.accumulate(levels[order])
