"""The worst laws for a probability, a mean or a shortfall, each of which is the mean of some h.

For a probability h is the event's indicator, and for a mean it is the loss. For a shortfall it is
the excess over a level, as in Rockafellar and Uryasev's formula, and the level must be the stressed
law's own quantile.
"""

from __future__ import annotations

import math

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, LowerTailMean, ProbabilityGoal, UpperTailMean
from worstcase.analyses.stress.additive import additive_part, cellwise_constant_part
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.path import StressedLaw, StressPath
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.analyses.stress.scaling import MAX_EXPONENT, MAX_STRENGTH, REFINEMENTS
from worstcase.core.ranks import with_share_above
from worstcase.margins.inputs import Inputs

_LEAST_STRENGTH_STEP = 1e-4
"""A strength that is larger than another by less than this share gives no new law."""

_LEVEL_TOLERANCE = 0.005
"""The share of the tail by which a shortfall's level may miss the law's own quantile."""

_LEVEL_ROUNDS = 12
"""The most solves that are spent on bringing the two together."""

_MAX_LEVEL_STRIDE = 10.0
"""The most that one of those rounds moves the level, in units of its miss."""

_UNDERSPENT = 0.1
"""A law that spends under this share of the entropy that it was solved for is solved again."""

_LEAST_ENTROPY = 1e-18
"""No radius can tell this entropy from none, so no law is solved more finely."""

_NOISE_SHARE = 0.03
"""A stress may be noise if it is under this share of what the same entropy would give with free
margins. A mean that the margins or the knowledge fix was seen to move by up to half of this."""

_ENTROPY_PER_MASS = 15
"""About the entropy that moves all of a rare event to where it does most harm, per unit of mass."""


class MeanPath(StressPath):
    """The path's parameter is the strength s of the exponential tilting exp(s h).

    A path that `is_pilot` only guides the proposals, and is solved less finely.
    """

    def __init__(
        self,
        rows: WeightedRows,
        constraints: DiscretisedConstraints,
        goal: Goal,
        limit: float,
        inputs: Inputs,
        is_pilot: bool = False,
    ) -> None:
        super().__init__(rows, constraints, goal, limit)
        self._is_pilot = is_pilot
        self.start = self.start._replace(level=self._quantile_under(self.start.weights))
        self._laws = [self.start]
        self._largest_loss = self.losses.max()
        h = self._payoff(self.start.level)
        weights = self.scaling.weights
        self._additive = np.zeros(len(h))
        self._cellwise = np.zeros(len(h))
        if not isinstance(goal, ProbabilityGoal):
            # Fixed margins fix the mean of a sum of terms in one input each. A heavy tail varies
            # too much inside a cell for its multiplier to take that part out, so that is done here.
            self._additive = additive_part(h, rows, self.scaling, inputs)
            self._additive -= weights @ self._additive
            # The rows lie where the stressed laws do, so this is about what the multipliers would
            # have to take out.
            self._cellwise = cellwise_constant_part(h - self._additive, self.scaling)
            self._cellwise -= weights @ self._cellwise
        deviations = np.abs(h - with_share_above(h, len(h) * weights, 0.5))
        # In a tail, h is seldom off its median, so its usual size is taken where it is.
        self._mass_off_median = float(weights @ (deviations > 0))
        self._usual_size = float(weights @ deviations / (self._mass_off_median or 1)) or 1.0
        self._robust_spread = self._usual_size * math.sqrt(self._mass_off_median)
        self._spread = math.sqrt(weights @ deviations**2) or 1.0
        self._max_strength = MAX_STRENGTH / self._usual_size

    def may_be_noise(self, law: StressedLaw) -> bool:
        if isinstance(self.goal, ProbabilityGoal):
            return False
        entropy = self._spent(law)
        if self._is_saturated(law):  # it stands for any larger entropy
            entropy = min(entropy + _ENTROPY_PER_MASS * self._mass_off_median, 1 / 2)
        with_free_margins = math.sqrt(2 * entropy) * self._robust_spread
        return self.stress_of(law) < _NOISE_SHARE * with_free_margins

    def _is_saturated(self, law: StressedLaw) -> bool:
        return law.parameter >= self._max_strength

    def _first_parameter(self, allowance: float) -> float:
        return min(math.sqrt(2 * allowance) / self._spread, 1 / self._usual_size)

    def _admissible(
        self, parameter: float, low: StressedLaw, high: StressedLaw | None
    ) -> float | None:
        if not self._mass_off_median:
            return None
        strength = min(parameter, self._max_strength)
        return strength if strength > low.parameter * (1 + _LEAST_STRENGTH_STEP) else None

    def _solve(self, parameter: float, start: StressedLaw, allowance: float) -> StressedLaw:
        strength = parameter
        # The multipliers grow about in proportion to the strength.
        at_zero = self.start.projection.multipliers
        growth = strength / start.parameter if start.parameter else 1
        multipliers = at_zero + (start.projection.multipliers - at_zero) * growth
        law = self._tilted(strength, start.level, multipliers, allowance)
        law = self._with_own_level(law, allowance)
        if isinstance(self.goal, LowerTailMean):
            law = self._at_best_atom(law, allowance)
        if self._is_pilot and self._has_level and not self.is_atom(law.level):
            # Before the proposals are adapted, splits along a smooth level follow noise, and never
            # converge. An atom shows a jump of the model, where the proposals need them.
            return law
        multipliers = law.projection.multipliers
        refined = self._tilted(strength, law.level, multipliers, allowance, REFINEMENTS)
        if self._is_pilot and not refined.projection.converged:
            return law  # so few rows cannot fill finer cells
        return self._with_own_level(refined, allowance, REFINEMENTS)

    def _at_best_atom(self, law: StressedLaw, allowance: float) -> StressedLaw:
        """Move the level up from atom to atom, for as long as that raises the Lagrangian.

        A shortfall that is made milder has a local optimum at any atom.
        """
        strength = law.parameter
        while self.is_atom(law.level) and law.level < self._largest_loss:
            level = float(self.losses[self.losses > law.level].min())
            other = self._tilted(strength, level, law.projection.multipliers, allowance)
            other = self._with_own_level(other, allowance)
            gain = strength * (other.severity - law.severity) - (other.entropy - law.entropy)
            if gain <= 0 or other.level <= law.level:
                break
            law = other
        return law

    def _tilted(
        self,
        strength: float,
        level: float,
        multipliers: Array,
        allowance: float,
        refinements: int = 0,
    ) -> StressedLaw:
        """Return the law of this strength and level, solved from these multipliers."""
        h = self._payoff(level) - self._additive - self._cellwise
        unclipped = strength * (h - self.scaling.weights @ h)
        exponent = unclipped.clip(-MAX_EXPONENT, MAX_EXPONENT)
        while True:
            solved = self.scaling.solve(exponent, multipliers, allowance, refinements=refinements)
            entropy = solved.dual + float(solved.weights @ (exponent + strength * self._cellwise))
            entropy = max(entropy, self.start.entropy)
            # A rare input's margin is held only as closely as the entropy that is really spent.
            spent = max(entropy - self.start.entropy, _LEAST_ENTROPY)
            if spent > _UNDERSPENT * allowance or not solved.converged or self._is_pilot:
                break
            multipliers = solved.multipliers
            allowance = spent
        severity = self.severity_of(solved.weights) - solved.weights @ self._additive
        clipped = float(solved.weights @ np.abs(unclipped - exponent)) / strength
        return StressedLaw(strength, entropy, float(severity), 1 / strength, solved, level, clipped)

    def _with_own_level(
        self, law: StressedLaw, allowance: float, refinements: int = 0
    ) -> StressedLaw:
        """Return the law of the same strength whose level is its own quantile.

        The level follows the quantile until it has erred both ways, and then goes by false
        position. It can end between two atoms.
        """
        # By whether the level was too low: the last such level, and its error.
        bracket = dict[bool, tuple[float, float]]()
        stride = 1.0
        last_move = 0.0
        for _ in range(_LEVEL_ROUNDS):
            excess = self._excess_mass(law)
            if abs(excess) <= _LEVEL_TOLERANCE or not law.projection.converged:
                break
            quantile = self._quantile_under(law.weights)
            is_low = excess > 0
            move = quantile - law.level
            same_way = move * last_move > 0
            if same_way and (other := bracket.get(not is_low)):  # the Illinois rule
                bracket[not is_low] = other[0], other[1] / 2
            elif same_way and not self.is_atom(quantile):  # the moves form a geometric series
                stride = min(stride / max(1 - move / last_move, 0.1), _MAX_LEVEL_STRIDE)
            bracket[is_low] = law.level, math.log1p(max(excess, -0.99))
            last_move = move
            level = quantile + (stride - 1) * move
            if len(bracket) == 2:
                low, over = bracket[True]
                high, under = bracket[False]
                if low < quantile < high and self.is_atom(quantile):
                    level = quantile
                else:
                    level = low + (high - low) * over / (over - under)
            multipliers = law.projection.multipliers
            law = self._tilted(law.parameter, level, multipliers, allowance, refinements)
        return law

    def _excess_mass(self, law: StressedLaw) -> float:
        """Return the share of the tail by which too much mass lies above the level.

        It is negative if too little lies at or above it.
        """
        if not self._has_level:
            return 0.0
        above = law.weights @ (self.losses > law.level)
        at_or_above = law.weights @ (self.losses >= law.level)
        mass = self.goal.mass(0)
        return float(np.clip(mass, above, at_or_above) - mass) / self.goal.quantity.tail

    @property
    def _has_level(self) -> bool:
        return isinstance(self.goal, UpperTailMean | LowerTailMean) and self.goal.share < 1

    def _quantile_under(self, weights: Array) -> float:
        """Return the loss at which a shortfall's tail begins. Other quantities get 0."""
        if not self._has_level:
            return 0.0
        return with_share_above(self.losses, len(weights) * weights, self.goal.mass(0))

    def _payoff(self, level: float) -> Array:
        """Return h for each row. The severity is its mean, up to a constant."""
        goal = self.goal
        if isinstance(goal, ProbabilityGoal):
            return 1.0 * goal.passes(self.losses)
        assert isinstance(goal, UpperTailMean | LowerTailMean)
        if goal.share == 1:
            return self.losses - self._origin
        beyond = np.maximum if isinstance(goal, UpperTailMean) else np.minimum
        return beyond(self.losses - level, 0) / goal.share
