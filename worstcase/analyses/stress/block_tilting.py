"""Tilts the reference by one factor for each independent block, which keeps them independent.

With the other blocks held, the mean of a payoff h is linear in one block's law. The best factor
for that block is then exp(s E[h | its inputs] + multipliers), with the same strength s for all.
Those conditional means depend on the other blocks' laws, so fit and tilt are repeated until they
agree. With one moving block the problem is convex; with several, this finds a local optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.stress.conditional_means import ConditionalMeans
from worstcase.analyses.stress.independent_blocks import BlockFactors
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import (
    MAX_EXPONENT,
    MAX_STRENGTH,
    REFINEMENTS,
    IProjection,
    IterativeScaling,
)

_MAX_ROUNDS = 10
"""The most fits for one law. Two or three are usual."""

_MOST_SWEEPS = 200
"""No further round starts once a law has taken so many sweeps. Under fifty are usual."""

_SETTLED = 0.005
"""A round that gains, or could gain, less than this share of the entropy spent is the last."""

_UNSETTLED = 0.03
"""A law whose last round still changed it by this share may be well short of the worst."""

_LEAST_DAMPING = 0.2
"""The least share of the way to a new fit that a round goes."""

_ROUND_TOLERANCE = 0.03
"""The share by which the law of a round may miss its target. Only the last must be exact."""

_MOST_PILOT_OPTIMISM = 1.0
"""A pilot must reach the laws that its few rows cannot yet show well."""

_MAX_SOLVES = 12
"""The most strengths that are tried for one fit."""

_MAX_GROWTH = 3.0
"""The largest factor between one strength and the next."""

_CLOSED_BRACKET = 0.1
"""Strengths within this share of one at which the scaling failed are not worth trying."""


class BlockTilt(NamedTuple):
    """A product law, with what led to it."""

    projection: IProjection
    entropy: float
    strength: float
    direction: Array
    """The fitted conditional means. The exponent is the strength times this."""
    residual: Array
    """What the fit leaves of the payoff."""
    noise: float = 0.0
    """The part of the direction's variance that only follows these rows' noise."""
    clipped: float = 0.0
    """The mean of what was clipped from the exponent, over the strength."""
    is_on_target: bool = True
    is_settled: bool = True

    @property
    def optimism(self) -> float:
        """What following that noise adds to the payoff's mean, beyond what any true law has."""
        return self.strength * self.noise / 2


class TiltTarget(NamedTuple):
    """What a tilt is to make worse, and how far it is to go."""

    payoff: Callable[[Array], Array]
    """Gives the payoff of each row, from a law's weights."""
    gain: Callable[[Array], float]
    """Gives what those weights attain, in the units of the payoff."""
    progress: Callable[[BlockTilt], float]
    """Rises with the strength from 0, and is 1 on target."""
    tolerance: float
    allowance: float
    """About the entropy that it may spend."""
    optimism: float
    """No strength is tried at which noise would add more to the payoff's mean than about this share
    of its mean deviation. Near the worst of all product laws, the entropy would go to noise."""


class BlockTilting:
    """Solves for product laws on one sample of rows.

    Attributes:
        start: The product law that is nearest to the reference, and meets the knowledge.
        offset: A sum of terms in one input each, which is taken off every direction. It spares the
            multipliers, which could not follow a heavy tail inside a cell.
    """

    def __init__(
        self, rows: WeightedRows, factors: BlockFactors, scaling: IterativeScaling
    ) -> None:
        self._scaling = scaling
        self.means = ConditionalMeans(rows, factors, scaling.cells)
        self._log_ratios = rows.log_ratios
        zeros = np.zeros(len(rows.y))
        self.offset = zeros
        self._base = zeros
        self._base_residual = zeros
        if rows.log_ratios is not None:
            # The rows are those of a product law, and the reference is not. The nearest product
            # tilts each block by the conditional mean of their log density ratio.
            self._base, self._base_residual, _ = self.means.fit(rows.log_ratios, scaling.weights)
        nearest = scaling.nearest(self._base)
        self.start = BlockTilt(nearest, max(self._entropy(nearest, self._base), 0), 0, zeros, zeros)

    def influence(self, tilt: BlockTilt) -> Array:
        """Return what each row adds to the entropy's error, beyond the mass that it gains."""
        return -tilt.projection.weights * (tilt.strength * tilt.residual + self._base_residual)

    def solve(self, target: TiltTarget, start: BlockTilt, is_pilot: bool) -> BlockTilt:
        """Return the law on target, or else the furthest short of it, setting out from `start`.

        One that `is_pilot` only guides the proposals, and is solved less finely.
        """
        tilt = start
        optimism = _MOST_PILOT_OPTIMISM if is_pilot else target.optimism
        damping = 1.0
        last_step = None
        change = math.inf
        last_sweep = self._scaling.sweeps + _MOST_SWEEPS
        for number in range(_MAX_ROUNDS):
            weights = tilt.projection.weights
            payoff = target.payoff(weights)
            fitted, residual, noise = self.means.fit(payoff, weights)
            if not fitted.any():
                return tilt._replace(is_on_target=False)
            spread = float(weights @ np.abs(payoff - weights @ payoff))
            most = optimism * spread / noise if noise else math.inf
            direction = fitted - self.offset
            direction -= weights @ direction
            strength = _matching_strength(tilt, direction, weights)
            if number and strength:
                step = strength * direction - tilt.strength * tilt.direction
                step -= weights @ step
                if weights @ step**2 / 2 < _SETTLED * self._spent(tilt):
                    change = 0.0
                    break
                damping = _aitken_damping(damping, last_step, step, weights)
                last_step = step
                direction -= (1 - damping) * step / strength
            before = tilt
            tilt = tilt._replace(
                direction=direction, residual=residual, noise=noise, strength=strength
            )
            tilt = self._on_target(target, tilt, most, _ROUND_TOLERANCE)
            gained = target.gain(tilt.projection.weights) - target.gain(weights)
            lagrangian = tilt.strength * gained - (tilt.entropy - before.entropy)
            if not tilt.strength:
                return before._replace(is_on_target=False)
            if number:
                change = abs(lagrangian) / damping / (self._spent(tilt) or 1)
            enough = _UNSETTLED if is_pilot or not tilt.is_on_target else _SETTLED
            if change < enough or self._scaling.sweeps > last_sweep:
                break
        if tilt.is_on_target and not is_pilot:
            tilt = self._on_target(target, tilt, most, target.tolerance, REFINEMENTS)
        return tilt._replace(is_settled=change < _UNSETTLED)

    def _on_target(
        self,
        target: TiltTarget,
        guess: BlockTilt,
        most: float,
        tolerance: float,
        refinements: int = 0,
    ) -> BlockTilt:
        """Find the strength along `guess`'s direction, up to `most`, by secants in logarithms."""
        weights = guess.projection.weights
        variance = float(weights @ guess.direction**2)
        usual_size = variance / float(weights @ np.abs(guess.direction))
        most = min(most, MAX_STRENGTH / usual_size)
        strength = min(
            guess.strength or min(math.sqrt(2 * target.allowance / variance), 1 / usual_size), most
        )
        low = self.start
        high = math.inf
        is_high_solved = True
        nearest = guess
        last = None
        for _ in range(_MAX_SOLVES):
            tilt = self._tilted(guess, strength, nearest, target.allowance, refinements)
            progress = target.progress(tilt)
            is_solved = tilt.projection.converged
            if is_solved and abs(progress - 1) <= tolerance:
                return tilt._replace(is_on_target=True)
            if is_solved and progress < 1:
                low = tilt
            else:
                high = strength
                is_high_solved = is_solved
            width = tolerance / 2 if is_high_solved else _CLOSED_BRACKET
            if low.strength >= min(most, high / (1 + width)):
                break
            growth = math.log(_MAX_GROWTH)
            if is_solved and progress > 0:
                nearest = tilt
                point = math.log(strength), math.log(progress)
                slope = (point[1] - last[1]) / (point[0] - last[0]) if last else 1.0
                growth = float(np.clip(-point[1] / max(slope, 1e-9), -growth, growth))
                last = point
            strength = min(strength * math.exp(growth), most)
            if not low.strength < strength < high:
                strength = (low.strength + high) / 2
        is_near = abs(target.progress(low) - 1) <= _ROUND_TOLERANCE
        return low._replace(is_on_target=is_near and is_high_solved and high < math.inf)

    def _tilted(
        self, guess: BlockTilt, strength: float, near: BlockTilt, allowance: float, refinements: int
    ) -> BlockTilt:
        """Return the law of this strength along `guess`, solved from the multipliers of `near`."""
        at_zero = self.start.projection.multipliers
        growth = strength / near.strength if near.strength else 1
        multipliers = at_zero + (near.projection.multipliers - at_zero) * growth
        unclipped = strength * guess.direction
        exponent = unclipped.clip(-MAX_EXPONENT, MAX_EXPONENT)
        total = self._base + exponent
        solved = self._scaling.solve(total, multipliers, allowance, refinements=refinements)
        return guess._replace(
            projection=solved,
            entropy=max(self._entropy(solved, total), self.start.entropy),
            strength=strength,
            clipped=float(solved.weights @ np.abs(unclipped - exponent)) / strength,
        )

    def _entropy(self, solved: IProjection, exponent: Array) -> float:
        if self._log_ratios is not None:
            exponent = exponent - self._log_ratios
        return solved.dual + float(solved.weights @ exponent)

    def _spent(self, tilt: BlockTilt) -> float:
        return tilt.entropy - self.start.entropy


def _matching_strength(tilt: BlockTilt, direction: Array, weights: Array) -> float:
    """Return the strength along a new direction that is nearest to `tilt`, or 0 if it is none."""
    covariance = float(weights @ (tilt.direction * direction))
    return max(tilt.strength * covariance / float(weights @ direction**2), 0.0)


def _aitken_damping(damping: float, last: Array | None, step: Array, weights: Array) -> float:
    """Return the share of `step` to take. Blocks that need each other would else swing about."""
    if last is None:
        return damping
    difference = step - last
    share = -damping * (weights @ (last * difference)) / (weights @ difference**2 or 1)
    return float(np.clip(share, _LEAST_DAMPING, 1)) if share > 0 else 1.0
