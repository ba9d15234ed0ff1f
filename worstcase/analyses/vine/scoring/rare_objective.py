"""The objective for rare events: each candidate gets its own importance sample."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from vines import Array, Vine
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.sample_sizes import RacingSizes
from worstcase.engine.estimators.rare_events import TailNotReachedError, rare_estimate
from worstcase.engine.sampling.design import Stream
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture
from worstcase.joint import JointLaw, Trial, VineLaw

_RACING = RacingSizes(1024, 4096, 16384, 32768)
"""Importance samples of this size are as steady as plain ones for a common event."""

_LEAST_PROBABILITY = 1e-30
"""An event that was never seen scores as this, so that its logarithm is finite."""


class RareObjective(Objective):
    """Takes over from `plain`, which has reached `vine`. A probability scores its logarithm.

    Attributes:
        sees_failures: Whether the event was found at all under the last vine that it adapted to.
    """

    _proposal: GaussianMixture | None = None
    sees_failures = True

    def __init__(self, plain: Objective, vine: Vine) -> None:
        sizes = replace(plain.sizes, racing=_RACING)
        super().__init__(
            plain.evaluator, plain.quantity, plain.sign, sizes, plain.space, plain.design
        )
        self.adapt_to(vine)

    def adapt_to(self, vine: Vine) -> None:
        """Find the importance law for `vine`, from which each candidate's own then starts."""
        law = VineLaw(vine)
        found = rare_estimate(self.evaluator, self.quantity, law, self.design, _RACING.large)
        self._proposal = found.proposal
        self.sees_failures = bool(found.replicates.any())

    def _measure(self, trials: list[Trial], n: int) -> list[float]:
        laws = (law for trial in trials for law in trial.laws())
        return [float(self._importance_scores(law, Stream.SEARCH, n).mean()) for law in laws]

    def _measure_replicates(self, vine: Vine, n: int) -> Array:
        return self._importance_scores(VineLaw(vine), Stream.CHECK, n)

    def _importance_scores(self, law: JointLaw, stream: Stream, n: int) -> Array:
        """Return a score for each replicate, from n rows and up to as many to adapt with."""
        design = self.design._replace(stream=stream)
        estimate = partial(rare_estimate, self.evaluator, self.quantity, law, design)
        try:
            found = estimate(2 * n, self._proposal)
        except TailNotReachedError:  # this candidate's tail lies elsewhere, or in several places
            found = estimate(2 * _RACING.large)
        if not self.quantity.is_probability:
            return self.sign * found.replicates
        value = max(found.estimate.value, _LEAST_PROBABILITY)
        relative = (found.replicates - np.mean(found.replicates)) / value
        return self.sign * (math.log(value) + relative)


def needs_importance_sampling(plain: Objective) -> bool:
    """Return whether a `RareObjective` should take over from a stand-in.

    It should not where far tails count: samples aimed at the event would lose sight of them.
    """
    is_affordable = plain.sizes.rare_rows > 0
    return plain.uses_stand_in and is_affordable and not plain.samples_far_tails
