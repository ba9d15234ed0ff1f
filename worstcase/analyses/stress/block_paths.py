"""The worst laws in which blocks of inputs stay independent.

Two blocks can gain more together than the sum of what each gains alone. The severity is then no
concave function of the entropy, and one strength would jump over some radii. So these paths are
followed by the quantile's rise, or by the entropy itself, and the strength is solved for.
"""

from __future__ import annotations

import math

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal
from worstcase.analyses.stress.additive import additive_part, cellwise_constant_part
from worstcase.analyses.stress.block_tilting import BlockTilt, BlockTilting, TiltTarget
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.mean_path import MeanPath
from worstcase.analyses.stress.path import StressedLaw, StressPath
from worstcase.analyses.stress.quantile_path import QuantilePath
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.margins.inputs import Inputs

_MASS_TOLERANCE = 1e-3
"""The share by which the mass that a law adds to a quantile's tail may be off."""

_ENTROPY_TOLERANCE = 1e-3
"""The share by which the root of a law's entropy may be off."""

_FILLED = 0.95
"""A law that is on target but adds less than this share of that mass was stopped by its entropy."""

_MOST_OVERSPENT = 1.5
"""A quantile is given up if it needs this many times the largest entropy that was asked for."""

_MOST_OPTIMISM = 0.04
"""Noise may add this share to a tail. That moves a quantile or a shortfall by under 0.5%."""

_MOST_EVENT_OPTIMISM = 0.15
"""A rare probability grows manyfold under a stress, and so can bear more."""

_LEAST_STEP = 1e-4
"""A parameter that is larger than another by less than this share gives no new law."""


class _ProductPath(StressPath):
    """What both paths share. It keeps the tilt behind each law, by that law's parameter."""

    def _nearest_law(self, rows: WeightedRows, constraints: DiscretisedConstraints) -> StressedLaw:
        assert constraints.factors
        self.is_fixed = not constraints.factors.moving
        self._tilting = BlockTilting(rows, constraints.factors, self.scaling)
        start = self._tilting.start
        self._tilts = {0.0: start}
        severity = self.severity_of(start.projection.weights)
        return StressedLaw(0.0, start.entropy, severity, None, start.projection)

    def unexplained(self, law: StressedLaw) -> Array:
        return self._tilting.influence(self._tilts[law.parameter])

    def _tilt(
        self, parameter: float, target: TiltTarget, start: StressedLaw, is_pilot: bool
    ) -> BlockTilt:
        tilt = self._tilting.solve(target, self._tilts[start.parameter], is_pilot)
        self._tilts[parameter] = tilt
        return tilt


class BlockQuantilePath(_ProductPath, QuantilePath):
    """The path's parameter is how far the quantile has risen."""

    def __init__(
        self,
        rows: WeightedRows,
        constraints: DiscretisedConstraints,
        goal: QuantileGoal,
        limit: float,
        is_pilot: bool = False,
    ) -> None:
        super().__init__(rows, constraints, goal, limit)
        self._is_pilot = is_pilot

    def _solve(self, parameter: float, start: StressedLaw, allowance: float) -> StressedLaw:
        in_tail = 1.0 * (self.losses - self.start.severity >= parameter)
        at_start = float(self.start.weights @ in_tail)
        most = _MOST_OVERSPENT * self._largest_allowance

        def filled(tilt: BlockTilt) -> float:
            gained = float(tilt.projection.weights @ in_tail) - tilt.optimism - at_start
            return gained / max(self._share - at_start, _MASS_TOLERANCE * self._share)

        def progress(tilt: BlockTilt) -> float:
            return max(filled(tilt), math.sqrt((tilt.entropy - self.start.entropy) / most))

        target = TiltTarget(
            lambda _: in_tail,
            lambda w: float(w @ in_tail),
            progress,
            _MASS_TOLERANCE,
            allowance,
            _MOST_OPTIMISM,
        )
        tilt = self._tilt(parameter, target, start, self._is_pilot)
        weights = tilt.projection.weights
        is_reached = tilt.is_on_target and filled(tilt) >= _FILLED
        tail_rows = self._worst_first[: int(in_tail.sum())][::-1]
        entropy = tilt.entropy
        slope = None
        if is_reached:
            entropy += tilt.strength * (self._share + tilt.optimism - float(weights @ in_tail))
            slope = self._slope(tail_rows, weights, tilt.strength)
        return StressedLaw(
            parameter,
            max(entropy, self.start.entropy),
            float(self.losses[tail_rows[0]]),
            slope,
            tilt.projection._replace(converged=is_reached),
            is_settled=tilt.is_settled,
            optimism=tilt.optimism * tilt.strength * (slope or 0),
        )

    def _slope(self, tail_rows: Array, weights: Array, strength: float) -> float | None:
        """The other blocks blur the cliff, so the density is a logarithmic mean of its sides."""
        if not (window := self._density_window(tail_rows, weights)):
            return None
        width, above = window
        quantile = self.losses[tail_rows[0]]
        below = float(weights @ ((self.losses < quantile) & (self.losses >= quantile - width)))
        log_ratio = min(math.log(above / max(below, 1e-300)), strength)
        mass = above * -math.expm1(-log_ratio) / log_ratio if log_ratio else above
        return width / mass / strength


class BlockMeanPath(_ProductPath, MeanPath):
    """The path's parameter is the root of the entropy that is spent."""

    def __init__(
        self,
        rows: WeightedRows,
        constraints: DiscretisedConstraints,
        goal: Goal,
        limit: float,
        inputs: Inputs,
        is_pilot: bool = False,
    ) -> None:
        super().__init__(rows, constraints, goal, limit, inputs, is_pilot)
        if not (isinstance(goal, ProbabilityGoal) or self.is_fixed):
            h = self._payoff(self.start.level)
            fitted = self._tilting.means.fit(h, self.start.weights).fitted
            additive = additive_part(fitted, rows, self.scaling, inputs)
            cellwise = cellwise_constant_part(fitted - additive, self.scaling)
            self._tilting.offset = additive + cellwise

    def _is_saturated(self, law: StressedLaw) -> bool:
        return not self._tilts[law.parameter].is_on_target

    def _first_parameter(self, allowance: float) -> float:
        return math.sqrt(allowance)

    def _admissible(
        self, parameter: float, low: StressedLaw, high: StressedLaw | None
    ) -> float | None:
        is_new = parameter > low.parameter * (1 + _LEAST_STEP) and parameter not in self._tilts
        return parameter if is_new and not self._is_saturated(low) else None

    def _solve(self, parameter: float, start: StressedLaw, allowance: float) -> StressedLaw:
        target = TiltTarget(
            lambda weights: self._payoff(self._quantile_under(weights)),
            self._severity_beyond_margins,
            lambda tilt: math.sqrt(tilt.entropy - self.start.entropy) / parameter,
            _ENTROPY_TOLERANCE,
            parameter**2,
            _MOST_EVENT_OPTIMISM if isinstance(self.goal, ProbabilityGoal) else _MOST_OPTIMISM,
        )
        tilt = self._tilt(parameter, target, start, self._is_pilot)
        weights = tilt.projection.weights
        return StressedLaw(
            parameter,
            tilt.entropy,
            max(self._severity_beyond_margins(weights) - tilt.optimism, self.start.severity),
            1 / tilt.strength if tilt.strength else None,
            tilt.projection,
            self._quantile_under(weights),
            tilt.clipped,
            tilt.is_settled,
            tilt.optimism,
        )

    def _severity_beyond_margins(self, weights: Array) -> float:
        return self.severity_of(weights) - float(weights @ self._additive)
