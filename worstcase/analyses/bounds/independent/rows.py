"""Weighted rows of a product law: all its states if they are few, or else an importance sample."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.independent.factors import joint_states
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.core.errors import ModelError
from worstcase.core.estimate import REPLICATES
from worstcase.engine.estimators.rare_events import LEAST_EFFECTIVE_ROWS, adapt_proposal
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.engine.sampling.design import BLOCK, DesignRows, SamplingDesign, Stream
from worstcase.engine.sampling.shifted_mixture import ShiftedMixture
from worstcase.joint import ProductLaw
from worstcase.joint.product import Factor

_LEAST_ROWS = 8 * REPLICATES
"""A sample has this many rows, however small the budget."""

_MOST_STATES = 2**16
"""With more joint states, a sample is cheaper than listing them for every block and level."""

_ROUND_ROWS = 2**12
"""The rows of one round of the cross-entropy method."""

_ROUND_SHARE = 1 / 64
"""A round takes at most this share of the rows left."""

_ADAPTATION_SHARE = 1 / 4
"""All rounds together take at most this share."""

_KEPT_ROWS = 2**14
"""The rows of a large sample whose scores are kept, to show where the law fails."""


def affordable_rows(most: int, rows: float) -> int:
    """Return the size of a sample that may take these `rows`: a power of two, up to `most`."""
    return int(2 ** math.floor(math.log2(max(min(most, rows), _LEAST_ROWS))))


class Weights(NamedTuple):
    """The probabilities of all the states of a law, or of a sample with interleaved replicates."""

    probabilities: Array
    is_exact: bool

    def error(self, terms: Array) -> float:
        """Return the standard error of the mean of `terms`, which has an entry for each row."""
        if self.is_exact:
            return 0.0
        weights = self.probabilities.reshape(-1, REPLICATES)
        means = (weights * terms.reshape(-1, REPLICATES)).sum(axis=0) / weights.sum(axis=0)
        return float(means.std(ddof=1)) / math.sqrt(REPLICATES)

    def resolves(self, terms: Array) -> bool:
        """Tell whether enough rows carry the mean of `terms` for its error to be believed."""
        parts = self.probabilities * np.abs(terms)
        if self.is_exact or not parts.any():
            return self.is_exact
        parts /= parts.max()
        return bool(parts.sum() ** 2 >= LEAST_EFFECTIVE_ROWS * (parts**2).sum())

    def first(self, n: int) -> Weights:
        """Return those of a smaller sample. No state of an exact law is left out."""
        if self.is_exact:
            return self
        return Weights(self.probabilities[:n] / self.probabilities[:n].sum(), False)


class InputRows(NamedTuple):
    """The inputs' (d, n) scores and values in some rows, with their weights."""

    scores: Array
    values: Array
    weights: Weights

    def first(self, n: int) -> InputRows:
        weights = self.weights.first(n)
        count = len(weights.probabilities)
        return InputRows(self.scores[:, :count], self.values[:, :count], weights)


class LossSample(NamedTuple):
    """The losses in weighted rows, and the scores of the first of those rows."""

    losses: Array
    weights: Weights
    scores: Array


class ProductRows:
    """Gives rows of the product laws that are near `law`, all on the same `n` random numbers.

    The sample is aimed at the part of the loss that decides the quantity under `law`.
    """

    def __init__(
        self, problem: BracketProblem, evaluator: Evaluator, loss: Loss, law: ProductLaw, n: int
    ) -> None:
        self.loss = loss
        self.reach = min(problem.reach.score, loss.radius)
        self._problem = problem
        self._evaluator = evaluator
        self._law = law
        self._n = n
        self._scores: dict[tuple[int, ...], tuple[Factor, Array]] = {}

    def of(self, law: ProductLaw, ignored: Collection[int] = (), n: int = 0) -> InputRows:
        """Return rows of `law`, or the first `n`, weighted for all inputs but those `ignored`."""
        if listed := self._listed(law, ignored):
            return listed
        innovations = self._innovations[:, : n or None]
        scores = np.zeros(innovations.shape)
        for factor in law.factors:
            scores[list(factor.members)] = self._scores_of(factor)[:, : n or None]
        weights = self._proposal.weights(innovations, ignored)
        return self._rows(scores, Weights(weights / weights.sum(), False))

    def losses(self, law: ProductLaw, n: int = 0) -> LossSample:
        """Return the losses in the rows of `law`, or in the first `n`."""
        rows = self.of(law, n=n)
        return LossSample(self.loss.of_input_values(rows.values), rows.weights, rows.scores)

    def fresh_losses(self, law: ProductLaw, n: int) -> LossSample:
        """Return the losses in `n` new rows, which no choice of a law has seen."""
        if self._listed(law):
            return self.losses(law)
        design = self._new_design()
        losses = []
        weights = []
        kept = []
        for start in range(0, n, BLOCK):
            innovations = design.scores(start, min(BLOCK, n - start))
            scores = law.scores(innovations).clip(-self.reach, self.reach)
            losses.append(self.loss.of_inputs(scores))
            weights.append(self._proposal.weights(innovations))
            if start < _KEPT_ROWS:
                kept.append(scores)
        every = np.concatenate(weights)
        return LossSample(
            np.concatenate(losses), Weights(every / every.sum(), False), np.hstack(kept)
        )

    def _rows(self, scores: Array, weights: Weights) -> InputRows:
        scores = scores.clip(-self.reach, self.reach)
        return InputRows(scores, self.loss.inputs.values(scores), weights)

    def _scores_of(self, factor: Factor) -> Array:
        members = factor.members
        if members not in self._scores or self._scores[members][0] is not factor:
            self._scores[members] = factor, factor.scores(self._innovations)
        return self._scores[members][1]

    def _listed(self, law: ProductLaw, ignored: Collection[int] = ()) -> InputRows | None:
        """Return every joint state of the blocks that are not `ignored`, if those are few."""
        most = min(_MOST_STATES, 4 * self._n)
        scores = np.zeros((law.dimension, 1))
        probabilities = np.ones(1)
        for factor in law.factors:
            if factor.members[0] in ignored:
                continue
            states = joint_states(self.loss.inputs, factor)
            if states is None or len(probabilities) * len(states[1]) > most:
                return None
            own_scores, own_probabilities = states
            scores = scores.repeat(len(own_probabilities), axis=1)
            scores[list(factor.members)] = np.tile(own_scores, len(probabilities))
            probabilities = np.outer(probabilities, own_probabilities).ravel()
        return self._rows(scores, Weights(probabilities, True))

    @cached_property
    def _innovations(self) -> Array:
        design = self._new_design()
        starts = range(0, self._n, BLOCK)
        return np.hstack([design.scores(start, min(BLOCK, self._n - start)) for start in starts])

    def _new_design(self) -> DesignRows:
        """Return new random numbers, whose most even coordinates go to the axes that shift most."""
        proposal = self._proposal
        sizes = np.full(self._law.dimension, -1.0)
        sizes[proposal.axes] = proposal.shares @ np.abs(proposal.shifts)
        priority = tuple(np.argsort(-sizes, kind="stable").tolist())
        return DesignRows(SamplingDesign(self._seed(), Stream.VALIDATION, priority, proposal))

    @cached_property
    def _proposal(self) -> ShiftedMixture:
        law = self._law
        evaluator = self._evaluator
        design = SamplingDesign(self._seed(), Stream.SEARCH, tuple(range(law.dimension)))
        left = evaluator.rows_left
        n = affordable_rows(_ROUND_ROWS, _ROUND_SHARE * left)
        share = None if left == math.inf else int(_ADAPTATION_SHARE * left)
        fitted = None
        # Without a fit, the wide rows still reach the tail, and the error shows how well.
        with suppress(BudgetSpent, ModelError), evaluator.allowing(share):
            fitted, _ = adapt_proposal(evaluator, self._problem.goal.quantity, law, design, n)
        axes = np.concatenate([_axes_of(factor) for factor in law.factors])
        return ShiftedMixture.near(fitted, axes, self.reach)

    def _seed(self) -> int:
        return int(self._problem.rng.integers(2**31))


def _axes_of(factor: Factor) -> Array:
    """Return the innovations that a factor reads. A law of diagonal cells reads only one."""
    count = len(factor.members)
    scores = factor.law.scores(np.c_[np.zeros(count), np.eye(count)])
    is_read = (scores[:, 1:] != scores[:, :1]).any(axis=0)
    is_read[0] = True
    return np.array(factor.members)[is_read]
