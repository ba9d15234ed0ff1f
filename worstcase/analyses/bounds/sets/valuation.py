"""The severity of a mixture on buckets, from a sample that is stratified by its components."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, UpperTailMean
from worstcase.analyses.bounds.quadrature import upper_quantile
from worstcase.analyses.bounds.sets.linear_loss import BATCH_VALUES, LinearLoss
from worstcase.analyses.bounds.sums.interface import failing_count
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw
from worstcase.joint.components import ComponentMixture
from worstcase.joint.product import ProductLaw

_REPLICATES = 8
"""A sample's error is read from this many parts of it."""

_STANDARD_ERRORS = 3
"""The error that is reported is this many standard errors."""

_UNSEEN_ROWS = 3
"""An outcome that no row shows may still be expected in this many (Poisson's limit, at 95%)."""

_VALUES = 2**23
_LEAST_ROWS = 512
_MOST_ROWS = 2**16
"""A law that is kept is valued on about this many values of inputs, and between so many rows."""

_ROUGH_DIVISOR = 8
"""A law that is only compared with others takes this many times fewer."""

_BUDGET_SHARE = 1 / 4
"""A law that is kept takes at most this share of the model rows left."""

_WIDENING = 2.0
"""Along the direction that moves the loss most, draws are spread this much wider, and weighted."""

_DRAWS_PER_FAILING_ROW = 4
"""The failing rows are chosen among this many times as many."""


class StratifiedLosses(NamedTuple):
    """Weighted losses, and the component of each. Every eighth row is in the same replicate."""

    losses: Array
    probabilities: Array
    components: Array


class SampledLaw(NamedTuple):
    """A law, with its severity, how far that may be off, and the sample that gave it."""

    law: JointLaw
    severity: float
    error: float
    sample: StratifiedLosses


def valued_on(
    goal: Goal,
    law: JointLaw,
    sample: StratifiedLosses,
    is_sampled: bool,
    means: Array | None = None,
) -> SampledLaw:
    """Value a law on its sample. The components' exact `means` steady a shortfall."""

    def severity(rows: slice) -> float:
        losses, probabilities, components = (column[rows] for column in sample)
        masses = np.bincount(sample.components, sample.probabilities)
        sums = np.bincount(components, probabilities, len(masses))
        probabilities = probabilities * masses[components] / sums[components]
        value = goal.severity(losses, probabilities)
        if means is None or not isinstance(goal, UpperTailMean):
            return value
        # A component that lies mostly in the tail adds its mean, less what falls short of the tail.
        level = upper_quantile(losses, probabilities, goal.share)
        in_tail = np.bincount(components, probabilities * (losses >= level)) > masses / 2
        missed = masses * means - np.bincount(components, probabilities * losses)
        return value + float(missed[in_tail].sum()) / goal.share

    error = 0.0
    if is_sampled:
        each = [severity(slice(k, None, _REPLICATES)) for k in range(_REPLICATES)]
        error = _STANDARD_ERRORS * float(np.std(each, ddof=1)) / _REPLICATES**0.5
        if isinstance(goal, ProbabilityGoal) and goal.passes(sample.losses).all():
            error = _UNSEEN_ROWS * float(sample.probabilities.max())
    return SampledLaw(law, severity(slice(None)), error, sample)


class Valuer:
    """Values laws of the inputs at `places`, which are those of `loss`.

    It runs the model if it has an `evaluator`, and all other inputs must then be constants.
    """

    def __init__(
        self,
        evaluator: Evaluator | None,
        places: Array,
        goal: Goal,
        loss: LinearLoss,
        rng: np.random.Generator,
    ) -> None:
        self._evaluator = evaluator
        self._places = places
        self._goal = goal
        self._loss = loss
        self._rng = rng
        self._dimension = len(loss.coefficients)
        spreads = np.array([np.ptp(law(np.array([-2.0, 2.0]))) or 1.0 for law in loss.laws.laws])
        self._slopes = loss.coefficients * spreads[loss.laws.law_of]

    def value(
        self, law: JointLaw, means: Array | None = None, is_rough: bool = False
    ) -> SampledLaw:
        """Value a mixture, or a product of them. `means` are the guide's in its components."""
        rows = np.clip(_VALUES / self._dimension, _LEAST_ROWS, _MOST_ROWS)
        if self._evaluator:
            rows = min(rows, _BUDGET_SHARE * self._evaluator.rows_left)
        rows /= _ROUGH_DIVISOR if is_rough else 1
        weights = _weights(law)
        shares = (weights + 1 / len(weights)) / 2
        counts = _REPLICATES * (shares * rows / _REPLICATES).astype(int).clip(1)
        sample, _ = self._sample(law, counts, keeps_scores=False)
        return valued_on(self._goal, law, sample, True, None if self._evaluator else means)

    def failing(self, valued: SampledLaw) -> Array:
        """Return the scores of equally likely rows from the quantity's tail under the law."""
        goal = self._goal
        losses, probabilities, components = valued.sample
        tail = goal.tail_weights(losses, probabilities)
        side = goal.quantity.side * goal.loss_sign
        count = failing_count(self._dimension)
        rows = _DRAWS_PER_FAILING_ROW * count
        if self._evaluator:
            rows = int(min(rows, _BUDGET_SHARE * self._evaluator.rows_left))
        in_tail = np.bincount(components, tail, len(_weights(valued.law)))
        counts = np.bincount(_systematic(in_tail, rows, self._rng), minlength=len(in_tail))
        sample, scores = self._sample(valued.law, counts, keeps_scores=True)
        outward = side * sample.losses
        level = min((side * losses)[tail > 0].min(), outward.max())
        weights = sample.probabilities * (outward >= level - 1e-9 * abs(level))
        totals = np.bincount(sample.components, weights, len(in_tail))
        weights *= (in_tail / np.where(totals, totals, 1))[sample.components]
        return scores[:, _systematic(weights, count, self._rng)]

    def _sample(
        self, law: JointLaw, counts: Array, keeps_scores: bool
    ) -> tuple[StratifiedLosses, Array]:
        """Draw these counts of rows from the law's components."""
        step = max(BATCH_VALUES // self._dimension, 1)
        components = np.arange(len(counts)).repeat(counts)
        losses = []
        weights = []
        kept = [np.empty((self._dimension, 0))]
        for start in range(0, len(components), step):
            some = components[start : start + step]
            innovations = self._rng.standard_normal((self._dimension, len(some)))
            if isinstance(law, ComponentMixture):
                weights.append(self._widen(law, some, innovations))
                scores = law.within(some, innovations)
            else:
                assert isinstance(law, ProductLaw)
                weights.append(self._widen_a_factor(law, innovations))
                scores = law.scores(innovations)
            if self._evaluator:
                whole = among_all(scores, self._places, len(self._evaluator.inputs))
                losses.append(self._goal.loss_sign * self._evaluator.at_scores(whole))
            else:
                losses.append(self._loss.at(scores))
            if keeps_scores:
                kept.append(scores)
        ratios = np.concatenate(weights)
        sums = np.bincount(components, ratios, len(counts))
        probabilities = ratios * _weights(law)[components] / sums[components]
        return StratifiedLosses(np.concatenate(losses), probabilities, components), np.hstack(kept)

    def _widen(self, law: ComponentMixture, components: Array, innovations: Array) -> Array:
        """Spread the innovations along each component's steepest direction. Return the weights."""
        weights = np.ones(len(components))
        for component in np.unique(components).tolist():
            if (direction := law.steepest(component, self._slopes)) is not None:
                rows = np.flatnonzero(components == component)
                wide = _WIDENING * self._stratified(len(rows))
                innovations[:, rows] += np.outer(direction, wide - direction @ innovations[:, rows])
                weights[rows] = _WIDENING * np.exp((wide**2 / _WIDENING**2 - wide**2) / 2)
        return weights

    def _widen_a_factor(self, law: ProductLaw, innovations: Array) -> Array:
        """In each row, spread the innovation that picks one factor's component, and weight it."""
        firsts = np.array([factor.members[0] for factor in law.factors])
        chosen = self._rng.integers(len(firsts), size=innovations.shape[1])
        for place, first in enumerate(firsts):
            rows = np.flatnonzero(chosen == place)
            innovations[first, rows] = _WIDENING * self._stratified(len(rows))
        z = innovations[firsts]
        return np.asarray(_WIDENING / np.exp((z**2 - z**2 / _WIDENING**2) / 2).mean(axis=0))

    def _stratified(self, n: int) -> Array:
        return np.asarray(ndtri((self._rng.permutation(n) + self._rng.random(n)) / max(n, 1)))


def among_all(scores: Array, places: Array, dimension: int) -> Array:
    """Return the scores of all inputs, given those at `places`. The others are constants."""
    whole = np.zeros((dimension, scores.shape[1]))
    whole[places] = scores
    return whole


def _weights(law: JointLaw) -> Array:
    return law.weights if isinstance(law, ComponentMixture) else np.ones(1)


def _systematic(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Return `n` indices in random order, each about as often as its weight asks."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (rng.permutation(n) + 0.5) / n * cumulative[-1])
