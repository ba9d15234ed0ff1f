"""Cuts: a quantity under one fixed law as a function of the design, on common random numbers.

A mean, a shortfall and a smoothed quantile are all the mean of the output over a window of its
ranks. Their slope in the design is the mean slope of the rows in that window, so only those are run
again for it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.quantities import Quantity
from worstcase.core.ranks import with_share_above
from worstcase.model.failures import rests_on_a_failure

_WINDOW = 0.8
"""A quantile is smoothed over this, divided by its normal score, on each side in the score. That is
from about 0.4 to 2.2 times its tail, and holds a third of a cut's rows."""

_LEAST_SCORE = 2.0
"""A nearer quantile has the window of this score."""

_BROAD_SHARE_OF_A_TAIL = 0.25
"""The share of a tail's rows that are spread out to the median, to see other designs' tails."""

_BROAD_SHARE_OF_A_MEAN = 0.75
"""The share of a mean's rows that are spread evenly. The others go where the output is large."""

_STEP_SHARE = 0.1
"""An output that has one value in this share of a quantile's window has a step there."""


class OutputSample(NamedTuple):
    """The (d, n) inputs of some rows, their outputs, and their probabilities under a law."""

    x: Array
    y: Array
    probabilities: Array
    spread: float
    """The output's mean distance from its median under the law, which sets its scale."""

    @staticmethod
    def of(x: Array, y: Array, probabilities: Array) -> OutputSample:
        finite = _without_failures(y, y)
        spread = np.average(np.abs(finite - _median(finite, probabilities)), weights=probabilities)
        return OutputSample(x, y, probabilities, float(spread))

    def thinned(self, quantity: Quantity, count: int) -> OutputSample:
        """Return up to `count` rows that stand for all, most of them where the quantity is decided.

        They are drawn systematically in the order of the output.
        """
        if len(self.y) <= count:
            return self
        # Ties are shuffled, since every 32nd of a Sobol sequence's points is far from uniform.
        shuffled = np.random.default_rng(0).permutation(len(self.y))
        order = shuffled[np.argsort(-quantity.side * self.y[shuffled], kind="stable")]
        probabilities = self.probabilities[order]
        if quantity.level is None:
            broad = np.ones(len(order))
            focused = np.abs(self.y[order] - _median(self.y, self.probabilities))
            share = _BROAD_SHARE_OF_A_MEAN
        else:
            broad = 1 / (np.cumsum(probabilities) + quantity.tail)
            focused = broad**2
            share = _BROAD_SHARE_OF_A_TAIL
        density = share * broad / (probabilities @ broad)
        density += (1 - share) * focused / (probabilities @ focused or 1)
        cumulative = np.cumsum(probabilities * density)
        step = cumulative[-1] / count
        drawn = np.searchsorted(cumulative, (np.arange(count) + 0.5) * step)
        rows, repeats = np.unique(drawn, return_counts=True)
        kept = repeats * step / density[rows]
        return OutputSample(self.x[:, order[rows]], self.y[order[rows]], kept, self.spread)


def _without_failures(y: Array, typical: Array) -> Array:
    """Put the outputs of failed rows, which stand for infinity, well past the `typical` ones."""
    if not (failed := rests_on_a_failure(y)).any():
        return y
    finite = typical[~rests_on_a_failure(typical)]
    low, high = (finite.min(), finite.max()) if len(finite) else (-1.0, 1.0)
    reach = high - low or abs(high) or 1.0
    return np.where(failed, np.where(y > 0, high + reach, low - reach), y)


def _median(y: Array, probabilities: Array) -> float:
    return with_share_above(y, probabilities / probabilities.mean(), 0.5)


class RankWindow(NamedTuple):
    """The outputs with a probability from `start` to `end` beyond them, on this `side`."""

    side: int
    start: float
    end: float

    @staticmethod
    def of(quantity: Quantity) -> RankWindow:
        """Return the window whose mean is the quantity, or for a quantile nearly so."""
        if quantity.level is None:
            return ALL_ROWS
        if quantity.sides:
            return RankWindow(quantity.side, 0, quantity.tail)
        score = float(ndtri(quantity.tail))
        half = _WINDOW / max(-score, _LEAST_SCORE)
        return RankWindow(quantity.side, float(ndtr(score - half)), float(ndtr(score + half)))

    def weights(self, y: Array, probabilities: Array) -> Array:
        """Return each row's share of the window."""
        if self == ALL_ROWS:
            return np.asarray(probabilities / probabilities.sum())
        order = np.argsort(-self.side * y, kind="stable")
        edges = np.r_[0, np.cumsum(probabilities[order])[:-1], np.inf].clip(self.start, self.end)
        weights = np.empty(len(y))
        weights[order] = np.diff(edges) / (self.end - self.start)
        return weights


ALL_ROWS = RankWindow(1, 0, 1)


class Cut:
    """The mean of `sign` times the output over a window, less its value at the cut's own design.

    Args:
        sample: The rows, with their outputs at `design`.
        places: Those of the design variables among the inputs.
        run: Gives the output on (d, n) inputs.
    """

    def __init__(
        self,
        sample: OutputSample,
        window: RankWindow,
        sign: int,
        design: Array,
        places: list[int],
        run: Callable[[Array], Array],
    ) -> None:
        self._sample = sample
        self._window = window
        self._sign = sign
        self._places = places
        self._run = run
        self._weights = window.weights(sample.y, sample.probabilities)
        self._weighted_at = design.tobytes()
        self._origin = float(self._weights @ _without_failures(sample.y, sample.y))
        self._values = {design.tobytes(): 0.0}

    def __call__(self, design: Array) -> float:
        if design.tobytes() not in self._values:
            self._weigh(design)
        return self._values[design.tobytes()]

    def differences(self, design: Array, above: Array, below: Array) -> Array:
        """Return the change from each row of `below` to that of `above`. All are near `design`."""
        if design.tobytes() != self._weighted_at:
            self._weigh(design)
        rows = np.flatnonzero(self._weights)
        higher, lower = np.split(self._outputs(np.r_[above, below], rows), 2)
        return np.asarray(self._sign * (higher - lower) @ self._weights[rows])

    def _weigh(self, design: Array) -> None:
        (y,) = self._outputs(design[None], slice(None))
        self._weights = self._window.weights(y, self._sample.probabilities)
        self._weighted_at = design.tobytes()
        self._values[design.tobytes()] = self._sign * (float(self._weights @ y) - self._origin)

    def _outputs(self, designs: Array, rows: Array | slice) -> Array:
        """Return the outputs of these rows, with a row for each design."""
        x = np.repeat(self._sample.x[:, None, rows], len(designs), axis=1)
        x[self._places] = designs.T[:, :, None]
        y = self._run(x.reshape(len(x), -1)).reshape(len(designs), -1)
        return _without_failures(y, self._sample.y)


def has_a_step(sample: OutputSample, window: RankWindow) -> bool:
    """Tell whether rows that differ have one output in much of the window."""
    weights = window.weights(sample.y, sample.probabilities)
    _, groups, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    return bool(np.any((np.bincount(groups, weights) > _STEP_SHARE) & (counts > 1)))
