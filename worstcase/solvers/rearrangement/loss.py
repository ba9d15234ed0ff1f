"""The model as a function of normal scores, signed so that more is worse, and its shape."""

from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.margins import Margin

_PROBES = 1024


class Loss:
    """Scores are turned by `directions`, so that a higher one is the more harmful.

    Attributes:
        turning: The inputs in which a probe found the model to both rise and fall.
        additive: Whether every probe agreed with a sum of functions of one input each.
    """

    def __init__(
        self, evaluator: Evaluator, margins: Sequence[Margin], sign: int, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._margins, self._sign = evaluator, margins, sign
        self.random = [k for k, margin in enumerate(margins) if margin.is_random]
        self.directions, self.turning, self.additive = np.ones(len(margins)), list[int](), True
        # Half the probes are typical rows, and half lie evenly far out.
        half = len(margins), _PROBES // 2
        base, other = (np.c_[rng.standard_normal(half), rng.uniform(-4.5, 4.5, half)] for _ in "ab")
        other[:, ::3] = base[:, ::3] + 0.1  # short steps, to see small wiggles
        before, directions = self(base), self.directions.copy()
        centre = np.zeros(base.shape)
        for k in self.random:
            change = self(_with_row(base, k, other[k])) - before
            noise = 1e-10 * (np.abs(before) + np.abs(change))
            rise = np.where(np.abs(change) > noise, change, 0) * np.sign(other[k] - base[k])
            directions[k] = 1 if np.sign(rise).sum() >= 0 else -1
            self.turning += [k] * bool(rise.min() < 0 < rise.max())
            if self.additive:
                alone = self(_with_row(centre, k, other[k])) - self(_with_row(centre, k, base[k]))
                self.additive = bool((np.abs(alone - change) <= noise + 1e-12).all())
        self.directions = directions

    def __call__(self, scores: Array) -> Array:
        return self.of_values(self.values(scores))

    def values(self, scores: Array) -> Array:
        return values_at(self._margins, self.directions, scores)

    def of_values(self, x: Array) -> Array:
        return self._sign * self._evaluator.at(x)


def values_at(margins: Sequence[Margin], directions: Array, scores: Array) -> Array:
    return np.array([m(s * z) for m, s, z in zip(margins, directions, scores, strict=True)])


def _with_row(array: Array, k: int, row: Array) -> Array:
    changed = array.copy()
    changed[k] = row
    return changed
