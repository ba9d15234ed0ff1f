"""The rows in an output's tail, taken from the samples behind an estimate. No model is run."""

import math
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import T_95, Estimate, replicate_means, standard_error
from worstcase.core.quantities import ExpectedShortfall, Quantile, Quantity
from worstcase.engine.estimators.measurement import Measurement
from worstcase.engine.sampling.design import DesignOutputs, DesignRows, importance_weights
from worstcase.joint import JointLaw

EDGE_SHARE = 1 / 4
"""The rows at the tail's edge number this share of the tail's. More would blur the edge."""

_MAX_EDGE_ROWS = 1024
"""More rows would not sharpen a percentile that is read from them."""


class TailSample(NamedTuple):
    """Rows of inputs, with their outputs and weights."""

    scores: Array
    """The inputs' (d, n) normal scores."""
    y: Array
    weights: Array
    """They add up to 1."""
    headline: float | None = None
    """The quantity itself, if that is the mean output of such rows."""


class _WeightedSubsample(NamedTuple):
    """Some rows of one sample, each with the probability that it stands for."""

    drawn: DesignOutputs
    rows: Array
    masses: Array


class TailRows:
    """The sampled rows in a quantity's tail, each with the probability that it stands for.

    The tail is all beyond a quantile, the event of a probability, or for a mean everything. `plain`
    is the law's plain sample. It counts unless the estimate has an importance sample.

    Attributes:
        count: The rows of the main sample that lie in the tail.
        mean: The output's mean in the tail.
    """

    def __init__(
        self, law: JointLaw, quantity: Quantity, measured: Measurement, plain: DesignOutputs
    ) -> None:
        self._law = law
        self._quantity = quantity
        main = measured.rare or plain
        self._main = main
        self._weights = _weights(main)
        self._edge = quantity.threshold
        if quantity.level is not None:
            self._edge = _estimate(Quantile(quantity.level), main.y, self._weights).value
        masses = self._masses()
        rows = np.flatnonzero(masses)
        self.count = len(rows)
        self._parts = [_WeightedSubsample(main, rows, masses[rows])]
        if measured.far:
            far, body = measured.far
            rows = rows[body.excess(main.y[rows]) == 0]
            beyond = np.flatnonzero(body.excess(far.y))
            weights = importance_weights(far.design, len(far.y))[beyond] / len(far.y)
            self._parts = [
                _WeightedSubsample(main, rows, masses[rows]),
                _WeightedSubsample(far, beyond, weights),
            ]
        self._value = measured.estimate.value
        self.mean = measured.estimate if quantity.sides or not self.count else self._mean(masses)

    @property
    def caveat(self) -> Diagnostic | None:
        """Why the tail's mean is in doubt, unless it is the quantity, which then says so itself."""
        quantity = self._quantity
        if quantity.sides:
            return None
        level = quantity.level or (0.01 if quantity.in_lower_tail else 0.99)
        return ExpectedShortfall(level).caveat(self._main.y, self._weights)

    def thinned(self, most: int, rng: np.random.Generator) -> TailSample:
        """Return about `most` rows that stand for the tail.

        A row's chance grows with its distance from the mean, so a heavy tail keeps its largest.
        """
        y = np.concatenate([part.drawn.y[part.rows] for part in self._parts])
        masses = np.concatenate([part.masses for part in self._parts])
        distances = np.abs(y - self.mean.value)
        sizes = masses * (1 + distances / (np.average(distances, weights=masses) or 1))
        chances = np.minimum(most * sizes / sizes.sum(), 1) if len(y) > most else np.ones(len(y))
        # Evenly spaced picks, in a random order: in Sobol's own they would fall into step with it.
        order = rng.permutation(len(y))
        picks = np.diff(np.floor(np.r_[0, np.cumsum(chances[order])] + rng.random()))
        kept = np.sort(order[picks > 0][:most])
        scores = []
        first = 0
        for part in self._parts:
            own = kept[(first <= kept) & (kept < first + len(part.rows))]
            scores.append(self._scores(part.drawn, part.rows[own - first]))
            first += len(part.rows)
        weights = masses[kept] / chances[kept]
        headline = self._value if self._quantity.sides else None
        return TailSample(np.hstack(scores), y[kept], weights / weights.sum(), headline)

    def at_the_edge(self) -> TailSample | None:
        """Return the rows whose outputs are nearest to the quantile or the threshold."""
        if self._edge is None:
            return None
        y = self._main.y
        smaller_side = min(self.count, len(y) - self.count + 1)
        count = min(math.ceil(EDGE_SHARE * smaller_side), _MAX_EDGE_ROWS)
        distances = np.abs(y - self._edge)
        if self._quantity.threshold is not None:  # an output may jump there, so only failures count
            distances[self._quantity.side * (y - self._edge) <= 0] = np.inf
        rows = np.sort(np.argpartition(distances, count - 1)[:count])
        is_quantile = self._quantity.level is not None and not self._quantity.sides
        weights = np.ones(count) if self._weights is None else self._weights[rows]
        headline = self._value if is_quantile else None
        scores = self._scores(self._main, rows)
        return TailSample(scores, y[rows], weights / weights.sum(), headline)

    def _masses(self) -> Array:
        """Return the probability that each row of the main sample puts into the tail."""
        quantity = self._quantity
        y = self._main.y
        each = (np.ones(len(y)) if self._weights is None else self._weights) / len(y)
        if self._edge is None:
            return each
        masses = each * (quantity.side * (y - self._edge) > 0)
        if quantity.level is not None:  # an atom at the quantile makes up the tail's probability
            atom = y == self._edge
            masses[atom] = each[atom] * max(quantity.tail - masses.sum(), 0) / each[atom].sum()
        return masses

    def _mean(self, masses: Array) -> Estimate:
        y = self._main.y
        if self._quantity.level is not None:
            return _estimate(ExpectedShortfall(self._quantity.level), y, self._weights)
        mean = float(masses @ y / masses.sum())
        half = T_95 * standard_error(replicate_means(masses * (y - mean) / masses.mean()))
        return Estimate(mean, mean - half, mean + half)

    def _scores(self, drawn: DesignOutputs, rows: Array) -> Array:
        design = drawn.design
        if not len(rows):
            return np.empty((self._law.dimension, 0))
        law = self._law.rough if design.is_rough else self._law
        scores = law.scores(DesignRows(design).at_rows(rows), design.priority)
        return (
            scores.clip(-design.proposal.limit, design.proposal.limit)
            if design.proposal
            else scores
        )


def _weights(drawn: DesignOutputs) -> Array | None:
    return importance_weights(drawn.design, len(drawn.y)) if drawn.design.proposal else None


def _estimate(quantity: Quantity, y: Array, weights: Array | None) -> Estimate:
    return quantity.estimate(y) if weights is None else quantity.weighted_estimate(y, weights)[0]
