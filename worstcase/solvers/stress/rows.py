"""The one sample behind every radius: rows of the reference, weighted for importance."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from vines import Array
from worstcase.engine.design import BLOCK, Design, weighted_scores
from worstcase.engine.histogram_tilt import HistogramTilt
from worstcase.engine.tilt import Tilt
from worstcase.joint import JointLaw

STEPS = 3000
"""To a unit of score. The model is run on whole steps, so that two bytes store a score exactly."""

TILTS = 4
"""They share half of the rows. A quarter are plain, and a quarter widened along one input each."""

_BEYOND = 3.5
"""Scores are held this far past the tail in question, where under 1e-6 of it lies."""

_WIDTH = 0.55
"""Of the widened rows, for each unit of the tail's score. A tenth then lie beyond it."""

AnyTilt = Tilt | HistogramTilt


class Rows(NamedTuple):
    steps: Array
    """(d, n): the inputs' normal scores, in whole STEPS."""
    y: Array
    weights: Array
    """Their probabilities under the reference, in single precision."""

    def scores(self, k: int | slice = slice(None)) -> Array:
        return self.steps[k] / STEPS


class Sampling:
    """The `model` takes scores. `depth` is that of the quantity's tail under the reference."""

    def __init__(
        self, model: Callable[[Array], Array], law: JointLaw, random: list[int], depth: float
    ) -> None:
        self._model, self._law = model, law
        self._width, self._limit = _WIDTH * max(depth, 4), min(max(depth, 3) + _BEYOND, 10.5)
        axes = np.eye(law.dimension)
        slopes = (law.scores(axes) - law.scores(-axes))[random]
        self._ways = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)

    def draw(self, design: Design, tilts: Sequence[AnyTilt], n: int) -> tuple[Rows, Array]:
        """`n` rows, a power of two, with their innovations. The `tilts` take turns."""
        aimed = [tilts[k % len(tilts)] if tilts else None for k in range(TILTS)]
        parts = [(None, n // 4)] * 2 + [(tilt, n // 2 // TILTS) for tilt in aimed]
        first = design.round * len(parts)
        plain, wide, *others = (
            weighted_scores(design._replace(tilt=tilt, round=first + k), size)[0]
            for k, (tilt, size) in enumerate(parts)
        )
        # Each input gets a run of consecutive rows, which is evenly spread by itself.
        which = np.arange(n // 4) * len(self._ways) // (n // 4)
        along = self._ways[which].T
        wide += (self._width - 1) * along * (along * wide).sum(axis=0)
        u = np.hstack([plain, wide, *others])
        blocks = np.array_split(u, max(n // (2 * BLOCK), 1), axis=1)
        shares = np.bincount(which, minlength=len(self._ways)) / n
        weights = np.concatenate([1 / self._density(block, shares, aimed) for block in blocks])
        steps = [self._steps(block) for block in blocks]
        y = np.concatenate([self._model(block / STEPS) for block in steps])
        return Rows(np.hstack(steps), y, (weights / weights.sum()).astype(np.float32)), u

    def _steps(self, u: Array) -> Array:
        scores = self._law.scores(u.copy()).clip(-self._limit, self._limit)
        return np.round(STEPS * scores).astype(np.int16)

    def _density(self, u: Array, shares: Array, aimed: list[AnyTilt | None]) -> Array:
        """That of all parts together, over the reference's."""
        exponents = (1 - self._width**-2) / 2 * (self._ways @ u) ** 2
        density = 1 / 4 + np.exp(logsumexp(exponents, axis=0, b=shares[:, None] / self._width))
        for tilt in dict.fromkeys(aimed):
            share = aimed.count(tilt) / 2 / TILTS
            density += share / np.maximum(tilt.weights(u), 1e-300) if tilt else share
        return density
