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
from worstcase.analyses.design.question import DesignQuantity
from worstcase.analyses.design.variables import DesignSpace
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

_ROUNDING = 1e-12
"""An output whose spread is under this share of its size has none, and its size serves instead."""

_JUMP_SHARE = 0.25
_JUMP_RATIO = 20
"""A row jumps if a step moves it by that share of all outputs' range, and this many times as far as
it moves most rows."""


class RankWindow(NamedTuple):
    """The outputs with a probability from `start` to `end` beyond them, on this `side`."""

    side: int
    start: float
    end: float

    @staticmethod
    def of(quantity: Quantity) -> RankWindow:
        """Return the window whose mean is the quantity, or for a quantile nearly so."""
        if quantity.level is None:
            return _ALL_ROWS
        if quantity.sides:
            return RankWindow(quantity.side, 0, quantity.tail)
        score = float(ndtri(quantity.tail))
        half = _WINDOW / max(-score, _LEAST_SCORE)
        return RankWindow(quantity.side, float(ndtr(score - half)), float(ndtr(score + half)))

    def weights(self, y: Array, probabilities: Array) -> Array:
        """Return each row's share of the window."""
        if self == _ALL_ROWS:
            return np.asarray(probabilities / probabilities.sum())
        order = np.argsort(-self.side * y, kind="stable")
        edges = np.r_[0, np.cumsum(probabilities[order])[:-1], np.inf].clip(self.start, self.end)
        weights = np.empty(len(y))
        weights[order] = np.diff(edges) / (self.end - self.start)
        return weights


_ALL_ROWS = RankWindow(1, 0, 1)


class OutputSample(NamedTuple):
    """The (d, n) inputs of some rows, their outputs, and their probabilities under a law."""

    x: Array
    y: Array
    probabilities: Array
    spread: float
    """The output's mean distance from its median under the law, which sets its scale."""
    window: RankWindow
    """The ranks whose mean moves as the worst value does."""

    @property
    def weights(self) -> Array:
        return self.window.weights(self.y, self.probabilities)

    @staticmethod
    def of(quantity: Quantity, x: Array, y: Array, probabilities: Array) -> OutputSample:
        finite = _without_failures(y, y)
        spread = np.average(np.abs(finite - _median(finite, probabilities)), weights=probabilities)
        return OutputSample(x, y, probabilities, float(spread), RankWindow.of(quantity))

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
        return self._replace(x=self.x[:, order[rows]], y=self.y[order[rows]], probabilities=kept)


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


class Cut:
    """The signed mean of the output over a window, less its value at the cut's own design.

    Args:
        sample: The rows, with their outputs at `design`.
        run: Gives the output on (d, n) inputs.

    Attributes:
        spread: The output's, which sets the cut's scale. It is never 0.
    """

    def __init__(
        self,
        sample: OutputSample,
        asked: DesignQuantity,
        design: Array,
        space: DesignSpace,
        run: Callable[[Array], Array],
    ) -> None:
        self._sample = sample
        self._sign = asked.sign
        self._is_a_quantile = not asked.quantity.sides
        self._space = space
        self._run = run
        self._weights = sample.weights
        self._weighted_at = design.tobytes()
        self._y = _without_failures(sample.y, sample.y)
        self._range = np.ptp(self._y)
        self._origin = float(self._weights @ self._y)
        self.spread = sample.spread
        if self.spread <= _ROUNDING * abs(self._origin):  # the design alone sets this output
            self.spread = max(abs(self._origin), abs(asked.quantity.acceptable or 0)) or 1.0
        self._values = {design.tobytes(): 0.0}
        self._changes: tuple[bytes, Array] | None = None

    def __call__(self, design: Array) -> float:
        if design.tobytes() not in self._values:
            self._weigh(design)
        return self._values[design.tobytes()]

    def differences(self, design: Array) -> Array:
        """Return its change over the space's step in each continuous variable."""
        changes = self._row_changes(design)
        return np.asarray(self._sign * changes @ self._weights[self._weights > 0])

    def is_rough(self, design: Array) -> bool:
        """Tell whether its slopes mislead: the output jumps, or is flat at a quantile."""
        changes = np.abs(self._row_changes(design))
        largest = changes.max(axis=1, initial=0)
        is_large = largest > _JUMP_SHARE * self._range
        if (is_large & (largest > _JUMP_RATIO * np.median(changes, axis=1))).any():
            return True
        rows = np.flatnonzero(self._weights)[~changes.any(axis=0)]
        _, groups, counts = np.unique(self._y, return_inverse=True, return_counts=True)
        shares = np.bincount(groups[rows], self._weights[rows], len(counts))
        is_an_atom = (shares > _STEP_SHARE) & (counts > 1)
        return self._is_a_quantile and bool(is_an_atom.any())

    def _row_changes(self, design: Array) -> Array:
        """Return each step's change in each row of the window. The last answer is kept."""
        if design.tobytes() != self._weighted_at:
            self._weigh(design)
        if not (self._changes and self._changes[0] == self._weighted_at):
            rows = np.flatnonzero(self._weights)
            higher, lower = np.split(self._outputs(np.vstack(self._space.steps(design)), rows), 2)
            self._changes = self._weighted_at, higher - lower
        return self._changes[1]

    def _weigh(self, design: Array) -> None:
        (y,) = self._outputs(design[None], slice(None))
        self._weights = self._sample.window.weights(y, self._sample.probabilities)
        self._weighted_at = design.tobytes()
        self._y = y
        self._values[design.tobytes()] = self._sign * (float(self._weights @ y) - self._origin)

    def _outputs(self, designs: Array, rows: Array | slice) -> Array:
        """Return the outputs of these rows, with a row for each design."""
        x = np.repeat(self._sample.x[:, None, rows], len(designs), axis=1)
        x[self._space.places] = designs.T[:, :, None]
        y = self._run(x.reshape(len(x), -1)).reshape(x.shape[1:]) if x.size else x[0]
        return _without_failures(y, self._sample.y)


class CurvedCut:
    """The slopes of one cut at `design`, with the curvature of another.

    The cut of an attaining law bends the wrong way, since that law suits only its own design.
    """

    def __init__(self, sloped: Cut, curved: Cut, design: Array, space: DesignSpace) -> None:
        self._curved = curved
        self._design = design
        self._space = space
        above, below = space.steps(design)
        self._correction = np.zeros(len(design))
        changes = sloped.differences(design) - curved.differences(design)
        self._correction[space.continuous] = changes / (above - below).sum(axis=1)

    def __call__(self, design: Array) -> float:
        return self._curved(design) + float(self._correction @ (design - self._design))

    def differences(self, design: Array) -> Array:
        above, below = self._space.steps(design)
        return self._curved.differences(design) + (above - below) @ self._correction
