"""The one importance sample of the reference that the law at every radius reweights.

A quarter of its rows are plain, a quarter are widened along one input each, and half come from
adapted proposals. Each row is weighted against the mixture of them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from vines import Array
from worstcase.core.ranks import with_share_above
from worstcase.engine.estimators.far_tails import SCORE_LIMITS
from worstcase.engine.estimators.measurement import Measurement
from worstcase.engine.sampling.design import BLOCK, SamplingDesign, weighted_innovations
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture
from worstcase.engine.sampling.histogram_mixture import HistogramMixture
from worstcase.joint import JointLaw

STEPS_PER_SCORE = 3000
"""Steps to a unit of score. The model is run on whole steps, so two bytes store a score exactly."""

PROPOSAL_COUNT = 4
"""The adapted proposals, which share half of the rows equally."""

_PAST_THE_TAIL = 3.5
"""Scores are clipped this far past the tail in question, where under 1e-6 of it lies."""

_LEAST_DEPTH = 3
"""A tail that begins at a smaller score is taken to begin here."""

_MAX_SCORE = 10.5
"""Two bytes hold no larger score."""

_WIDTH_PER_DEPTH = 0.55
"""The widened rows' standard deviation per unit of the tail's score. A tenth then lie beyond it."""

_USUAL_DEPTH = 4.0
"""The widened rows reach at least so far."""

LEAST_SINGLE = float(np.finfo(np.float32).tiny)
"""The least normal number in single precision. A smaller weight is kept as a logarithm."""

Proposal = GaussianMixture | HistogramMixture


class WeightedRows(NamedTuple):
    """An importance sample of the reference, with the model's output on each row."""

    steps: Array
    """The inputs' (d, n) normal scores, in whole steps."""
    y: Array
    weights: Array
    """The rows' probabilities under the reference, as precise as a file keeps them."""
    block_ranks: Array | None = None
    """For each independent block that can move, each row's rank by that block's own effect."""
    log_ratios: Array | None = None
    """If the reference links independent blocks, the rows are drawn without those links. This is
    then the logarithm of the reference's density over theirs."""
    features: Array | None = None
    """The functions of each row by which statements on sets and totals are held."""
    listed: Array | None = None
    """If the rows are the reference itself, a table of scenarios: their exact scores."""

    @staticmethod
    def of_table(scores: Array, y: Array) -> WeightedRows:
        steps = np.round(STEPS_PER_SCORE * scores).astype(np.int16)
        return WeightedRows(steps, y, np.full(len(y), 1 / len(y)), listed=scores)

    def scores(self, k: int | slice = slice(None)) -> Array:
        return self.steps[k] / STEPS_PER_SCORE if self.listed is None else self.listed[k]

    def mapped(self, function: Callable[[Array], Array], k: int) -> Array:
        """Return the function of input k's score in each row. It is called once for each step."""
        if self.listed is not None:
            return function(self.listed[k])
        steps = self.steps[k].astype(np.intp)
        lowest = steps.min()
        return function(np.arange(lowest, steps.max() + 1) / STEPS_PER_SCORE).take(steps - lowest)


class ReferenceSampler:
    """Draws importance samples of the reference `law`.

    Args:
        model: Maps (d, n) scores to outputs.
        law: The reference.
        random: The inputs that are not constant.
        depth: The normal score at which the quantity's tail begins under the reference.
        reach: The score as far as which the model is known to work.
    """

    def __init__(
        self,
        model: Callable[[Array], Array],
        law: JointLaw,
        random: list[int],
        depth: float,
        reach: float = math.inf,
    ) -> None:
        self._model = model
        self.law = law
        self._random = random
        self._width = _WIDTH_PER_DEPTH * max(depth, _USUAL_DEPTH)
        self.limit = min(max(depth, _LEAST_DEPTH) + _PAST_THE_TAIL, reach, _MAX_SCORE)
        axes = np.eye(law.dimension)
        self._jacobian = (law.scores(axes) - law.scores(-axes))[random] / 2
        # For each random input, the direction of the innovations in which its score rises fastest.
        self._directions = self._jacobian / np.linalg.norm(self._jacobian, axis=1, keepdims=True)

    def innovations(self, scores: Array) -> Array:
        """Return innovations that give about these (d, n) scores; exactly, under a Gaussian."""
        wanted = scores[self._random].clip(-self.limit, self.limit)
        return np.linalg.lstsq(self._jacobian, wanted, rcond=None)[0].clip(-_MAX_SCORE, _MAX_SCORE)

    def draw(
        self, design: SamplingDesign, proposals: Sequence[Proposal], n: int
    ) -> tuple[WeightedRows, Array]:
        """Run the model on `n` rows, a power of two, and return them with their innovations.

        The `proposals` take turns to fill the adapted half. With none, that half is plain.
        """
        adapted = [
            proposals[k % len(proposals)] if proposals else None for k in range(PROPOSAL_COUNT)
        ]
        parts = [(None, n // 4)] * 2 + [(one, n // 2 // PROPOSAL_COUNT) for one in adapted]
        first_round = design.round * len(parts)
        plain, widened, *others = (
            weighted_innovations(design._replace(proposal=proposal, round=first_round + k), size)[0]
            for k, (proposal, size) in enumerate(parts)
        )
        # Each input gets a run of consecutive rows, which is evenly spread by itself.
        input_of_row = np.arange(n // 4) * len(self._directions) // (n // 4)
        along = self._directions[input_of_row].T
        widened += (self._width - 1) * along * (along * widened).sum(axis=0)
        widened_shares = np.bincount(input_of_row, minlength=len(self._directions)) / n
        u = np.hstack([plain, widened, *others])
        blocks = np.array_split(u, max(n // (2 * BLOCK), 1), axis=1)
        ratios = [self._density_ratio(block, widened_shares, adapted) for block in blocks]
        weights = 1 / np.concatenate(ratios)
        steps = [self._steps(block) for block in blocks]
        y = np.concatenate([self._model(block / STEPS_PER_SCORE) for block in steps])
        return WeightedRows(np.hstack(steps), y, _as_stored(weights / weights.sum())), u

    def _steps(self, u: Array) -> Array:
        scores = self.law.scores(u.copy()).clip(-self.limit, self.limit)
        return np.round(STEPS_PER_SCORE * scores).astype(np.int16)

    def _density_ratio(
        self, u: Array, widened_shares: Array, adapted: list[Proposal | None]
    ) -> Array:
        """Return the density of the whole mixture, over that of the reference."""
        exponents = (1 - self._width**-2) / 2 * (self._directions @ u) ** 2
        widened = np.exp(logsumexp(exponents, axis=0, b=widened_shares[:, None] / self._width))
        ratio = 1 / 4 + widened
        for proposal in dict.fromkeys(adapted):
            share = adapted.count(proposal) / 2 / PROPOSAL_COUNT
            ratio += share / np.maximum(proposal.weights(u), 1e-300) if proposal else share
        return ratio


def tail_depth(tail: float, measured: Measurement, law: JointLaw) -> tuple[float, float]:
    """Return the score that decides the quantity, and one as far as which the model works.

    A rare loss can decide a mean or a shortfall from far beyond the quantity's own `tail`.
    """
    depth = -float(ndtri(tail))
    if not (measured.far and measured.proposal) or measured.proposal.limit < SCORE_LIMITS[0]:
        return depth, math.inf
    drawn, body = measured.far
    u, weights = weighted_innovations(drawn.design, min(len(drawn.y), BLOCK))
    contributions = weights * np.abs(body.excess(drawn.y[: len(weights)]))
    if not contributions.any():
        return depth, math.inf
    furthest = np.abs(law.scores(u, drawn.design.priority)).max(axis=0)
    median = with_share_above(furthest, contributions / contributions.mean(), 0.5)
    if median > max(depth, _USUAL_DEPTH):
        return median, measured.proposal.limit
    return depth, math.inf


def _as_stored(weights: Array) -> Array:
    """Round the weights to single precision, or their logarithms where they are too small."""
    logs = np.log(np.maximum(weights, 1e-300)).astype(np.float32)
    return np.where(weights < LEAST_SINGLE, np.exp(logs.astype(float)), weights.astype(np.float32))
