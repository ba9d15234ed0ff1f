"""The problem that the stages of a stress share, and the radii that it covers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.stress.discretisation import DiscretisedConstraints, discretise
from worstcase.analyses.stress.known import StressKnowledge
from worstcase.analyses.stress.path import StressPath
from worstcase.analyses.stress.paths import path_of
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.margins.inputs import Inputs

_RADIUS_COUNT = 6
"""The number of radii that a stress covers by default."""

_FIRST_RADIUS = 0.1
"""In units of the quantity's tail. A sum of a few inputs moves by some percent there."""

_LAST_RADIUS = 30
"""In the same units. Such a sum is near its bound there."""

_WIDEST_TAIL = 0.01
"""A wider tail, such as a mean's, gets the radii of this one."""

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class StressProblem:
    """What to make worse, what is known, and the radii to do it within."""

    known: StressKnowledge
    goal: Goal
    limit: float
    """A severity that no law passes. It may be infinite."""
    tails: tuple[float, float]
    """The quantity's tail under the reference, and under the worst law."""
    radii: tuple[float, ...] | None
    """The radii that were asked for, if any were."""

    @property
    def knowledge(self) -> AnyLawKnowledge:
        return self.known.stated

    @property
    def inputs(self) -> Inputs:
        return self.knowledge.problem.inputs

    @property
    def data_radius(self) -> float | None:
        """The radius of the 95% likelihood-ratio region of a fitted reference's parameters.

        Twice the rows times the relative entropy from the fit to the truth is about chi-squared,
        with a degree of freedom for each parameter. A fit that chose independence has tried one.
        """
        reference = self.knowledge.problem.reference
        if not (reference and reference.observations):
            return None
        freedom = max(reference.parameters, 1)
        return float(f"{chdtri(freedom, 1 - _CONFIDENCE) / (2 * reference.observations):.2g}")

    def constraints(
        self, rows: WeightedRows, importance: Mapping[int, float], fineness: float = 1
    ) -> DiscretisedConstraints:
        """Return the margins and the knowledge, as constraints on cells that suit these rows."""
        is_a_mean = bool(self.goal.quantity.sides)
        return discretise(rows, self.known, importance, fineness, is_a_mean)

    def path(
        self, rows: WeightedRows, constraints: DiscretisedConstraints, is_pilot: bool = False
    ) -> StressPath:
        return path_of(rows, constraints, self.goal, self.limit, self.inputs, is_pilot)

    def usual_radii(self, least: float) -> list[float]:
        """Return the default radii, which lie past the `least` that meets the knowledge."""
        first, last = (min(tail, _WIDEST_TAIL) for tail in sorted(self.tails))
        exact = np.geomspace(_FIRST_RADIUS * first, _LAST_RADIUS * last, _RADIUS_COUNT)
        steps = [float(f"{radius:.1g}") for radius in exact]
        if least < steps[0] / 10:
            return list(dict.fromkeys(steps))
        return [round(least + step, 1 - math.floor(math.log10(step))) for step in steps]

    def radii_to_cover(self, least: float) -> list[float]:
        """Return the radii past `least` that the importance sample must serve.

        The default ones are among them, so that a reverse stress finds rows wherever it looks.
        """
        wanted = {*self.usual_radii(least), *(self.radii or ()), self.data_radius or 0}
        return sorted(radius for radius in wanted if radius > least)
