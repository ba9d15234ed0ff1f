"""The objective for rare events: each candidate gets its own importance sample."""

import math
from dataclasses import replace

import numpy as np

from vines import Array, Vine
from worstcase.core.quantities import Probability
from worstcase.engine.design import Stream
from worstcase.engine.rare import Rare, rare_estimate
from worstcase.engine.tilt import Tilt
from worstcase.engine.workspace import Trial
from worstcase.solvers.shared.objective import Objective

_RACING = (1024, 4096, 16384, 32768)


class RareObjective(Objective):
    """A probability is scored by its logarithm."""

    _tilt: Tilt | None = None
    sees_failures = True

    @staticmethod
    def after(objective: Objective, vine: Vine) -> "RareObjective":
        """The objective that takes over from `objective`, which has reached `vine`."""
        sizes = replace(objective.sizes, racing=_RACING)
        deep = RareObjective(
            objective.evaluator, *objective._goal, sizes, objective.space, objective._design
        )
        deep.steer(vine)
        return deep

    def steer(self, vine: Vine) -> None:
        found = rare_estimate(self.evaluator, self._goal[0], vine, self._design, 2**15)
        self._tilt, self.sees_failures = found.tilt, bool(found.replicates.any())

    def _measure(self, trials: list[Trial], n: int) -> list[float]:
        vines = (vine for trial in trials for vine in trial.vines())
        return [float(self._scores(vine, Stream.SEARCH, n).mean()) for vine in vines]

    def _measure_replicates(self, vine: Vine, n: int) -> Array:
        return self._scores(vine, Stream.CHECK, n)

    def _scores(self, vine: Vine, stream: Stream, n: int) -> Array:
        (quantity, sign), design = self._goal, self._design._replace(stream=stream)
        found: Rare = rare_estimate(self.evaluator, quantity, vine, design, 2 * n, self._tilt)
        if not isinstance(quantity, Probability):
            return sign * found.replicates
        value = max(found.estimate.value, 1e-30)
        return sign * (math.log(value) + (found.replicates - np.mean(found.replicates)) / value)
