"""A stress on an emulator: where its true runs should go, and its error in the intervals."""

from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.analysis import EmulatedSolution
from worstcase.analyses.stress.findings import STRESSED, StressFindings
from worstcase.analyses.stress.plan import LEAST_ROWS, StressPlan
from worstcase.analyses.stress.solution import StressSolution
from worstcase.core.estimate import Estimate
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.placement import POOL
from worstcase.engine.emulator.runs import Pools, Runs, far_tail_diagnostics
from worstcase.engine.emulator.summary import Emulation, widened
from worstcase.engine.evaluator import Evaluator

_FEWER = 4
"""An emulator's error is the larger one, so it gets this many times fewer rows."""


class EmulatedStress(EmulatedSolution[StressFindings]):
    def __init__(
        self, plan: StressPlan, evaluator: Evaluator, emulator: Emulator, rough: bool
    ) -> None:
        n = LEAST_ROWS if rough else max(plan.n // _FEWER, LEAST_ROWS)
        self._request = plan.request
        self._seed = plan.request.seed + emulator.runs
        self._solution = StressSolution(replace(plan, n=n), evaluator)

    @property
    def values(self) -> dict[str, float]:
        widest = max(self._solution.radii, default=0)
        return {f"radius-{widest:g}": self._solution.curve.at(widest).estimate.value}

    def decisive_rows(self, draw: int) -> Pools:
        rng = np.random.default_rng(self._seed + draw)
        path = self._solution.curve.path
        laws = [path.at_radius(radius).weights for radius in (0, *self._solution.radii)]

        def deciding(laws: list[Array]) -> Array:
            chances = np.sum([path.goal.tail_weights(path.losses, one) for one in laws], axis=0)
            rows = rng.choice(len(chances), POOL, p=chances / chances.sum())
            return self._request.problem.inputs.values(self._solution.rows.scores()[:, rows]).T

        return {"reference": deciding([path.scaling.weights]), STRESSED: deciding(laws)}

    def findings(self, emulation: Emulation, runs: Runs) -> StressFindings:
        found = self._solution.findings()
        marked = {found.data_radius: found.at_data_radius} if found.at_data_radius else {}
        wider = self._widened(found.curve | marked, max(emulation.error.values()))
        return replace(
            found,
            reference=self._widened({None: found.reference}, emulation.error["reference"])[None],
            curve={radius: wider[radius] for radius in found.curve},
            at_data_radius=wider[found.data_radius] if marked else None,
            diagnostics=(*far_tail_diagnostics(found.quantity), *found.diagnostics),
        )

    def _widened(
        self, estimates: dict[float | None, Estimate], error: float
    ) -> dict[float | None, Estimate]:
        """Widen each radius's interval; None is the reference. A threshold moves by the error."""
        quantity = self._request.quantity
        rows = self._solution.rows
        if quantity.threshold is None:
            return {radius: widened(one, error) for radius, one in estimates.items()}
        ends = {radius: [one.low, one.high] for radius, one in estimates.items()}
        for shift in (-error, error):
            shifted = quantity.with_threshold(quantity.threshold + shift)
            curve = self._solution.curve_of(shifted) if None not in ends else None
            for radius in sorted(ends, key=lambda radius: radius or 0):
                if curve and radius is not None:
                    moved = curve.at(radius).estimate
                    ends[radius] += [moved.low, moved.high]
                else:
                    ends[radius].append(shifted.of_law(rows.y, rows.weights))
        return {r: replace(estimates[r], low=min(own), high=max(own)) for r, own in ends.items()}
