"""The model as a function of normal scores, signed so that more is worse, and its shape."""

import numpy as np

from vines import Array
from worstcase.engine.evaluator import Evaluator

_PROBES = 1024


class Loss:
    """Scores are turned by `directions`, so that a higher one is the more harmful.

    Attributes:
        turning: The inputs in which a probe found the model to both rise and fall.
        additive: Whether every probe agreed with a sum of functions of one input each.
    """

    def __init__(self, evaluator: Evaluator, sign: int, rng: np.random.Generator) -> None:
        self._evaluator, self._sign = evaluator, sign
        self.random, d = evaluator.inputs.random, len(evaluator.inputs)
        self.directions, self.turning, self.additive = np.ones(d), list[int](), True
        # Half the probes are typical rows, and half lie evenly far out.
        half = d, _PROBES // 2
        base, other = (np.c_[rng.standard_normal(half), rng.uniform(-4.5, 4.5, half)] for _ in "ab")
        other[:, ::3] = base[:, ::3] + 0.1  # short steps, to see small wiggles
        before, directions = self(base), self.directions.copy()
        centre = np.zeros(base.shape)
        for k in self.random:
            change = self(_with_row(base, k, other[k])) - before
            noise = 1e-10 * (np.abs(before) + np.abs(change))
            rise = np.where(np.abs(change) > noise, change, 0) * np.sign(other[k] - base[k])
            directions[k] = 1 if np.sign(rise).sum() >= 0 else -1
            if rise.min() < 0 < rise.max():
                self.turning.append(k)
            if self.additive:
                alone = self(_with_row(centre, k, other[k])) - self(_with_row(centre, k, base[k]))
                self.additive = bool((np.abs(alone - change) <= noise + 1e-12).all())
        self.directions = directions

    def __call__(self, scores: Array) -> Array:
        return self.of_values(self.values(scores))

    def values(self, scores: Array) -> Array:
        return self._evaluator.inputs.values(self.directions[:, None] * scores)

    def of_values(self, x: Array) -> Array:
        return self._sign * self._evaluator.at(x)


def _with_row(array: Array, k: int, row: Array) -> Array:
    changed = array.copy()
    changed[k] = row
    return changed
