"""A sum's refits, where its severity is fitted by a scale and at most one shape.

The sum scales as its losses do, so only the shape calls for new sums. A few serve all the refits.
"""

from collections.abc import Callable

import numpy as np

from vines import Array
from worstcase.margins.built_in_law import ScoreLaw
from worstcase.margins.fit import SCORES, Fit
from worstcase.margins.fitting.parametric import ParametricFit
from worstcase.margins.margin import Margin, TabulatedLaw

_SHAPE_LEVELS = 0, 0.025, 0.2, 0.5, 0.8, 0.975, 1
"""Sums are computed at these quantiles of the refits' shapes. A spline serves between them."""


class CompoundFit(Fit):
    """The refits of a compound law, which vary its severity and hold its frequency.

    `total` gives the sum's law for a severity.
    """

    def __init__(
        self, severity: ParametricFit, total: Callable[[Margin], ScoreLaw], mean: float
    ) -> None:
        self.values = severity.values
        self.per_draw = mean
        self._severity = severity
        self._total = total

    def refits(self, count: int, rng: np.random.Generator) -> Array:
        from scipy.interpolate import CubicSpline

        scales, shapes = self._severity.scales_and_shapes(count, rng)
        nodes = np.unique(np.quantile(shapes, _SHAPE_LEVELS))
        laws = (TabulatedLaw("severity", self._severity.of_unit_scale(shape)) for shape in nodes)
        sums = np.array([self._total(law).at(SCORES) for law in laws])
        if len(nodes) == 1:
            return scales[:, None] * sums
        x = np.zeros((count, len(SCORES)))
        positive = (sums > 0).all(axis=0)
        x[:, positive] = np.exp(CubicSpline(nodes, np.log(sums[:, positive]))(shapes))
        return scales[:, None] * np.maximum.accumulate(x, axis=1)
