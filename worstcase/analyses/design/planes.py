"""Cutting planes: attack a design, keep the worst law as a cut, and optimise against all cuts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from vines import Array
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.cuts import Cut
from worstcase.analyses.design.master import KnownCost, MasterProblem, RatedDesign, ScaledCut
from worstcase.analyses.design.question import DesignQuantity
from worstcase.model.failures import rests_on_a_failure

_TOLERANCE = 1e-3
"""The rounds end when the cuts promise to gain less than this share of the cost's scale."""

_SAMPLED_TOLERANCE = 5e-3
"""Where attacks are sampled, the last step is taken untried, and leaves an error of second order.
This doubles each time that the cost turns back, since the steps are then sampling errors."""

_BASE_ROUNDS = 12
_ROUNDS_PER_VARIABLE = 3
"""The most rounds. A smooth problem takes three or four, and each kink one or two more."""

_OVERSHOOT = 0.02
"""A requirement is aimed inside its acceptable value by this share of the last design's distance
from it. Convex cuts would otherwise approach from outside, and never pass."""

_LEAST_MARGIN = 5e-4
"""It is aimed inside by at least this share of the output's spread."""

_GROWTH = 3
"""Both grow by this factor each time that a design fails which the cuts called final."""

_SAME_LAW_SLACK = 0.05
"""An older cut of the same law is lowered by this share of the spread. It then matters only if it
has seen another tail, and makes no kinks out of sampling errors."""

_RIVALRY = 0.25
"""A choice may tie with the best if the cuts, which are rough there, put its worst cost within this
share of the output's spread."""


@dataclass(eq=False)
class AttackedDesign:
    """A design with, for each quantity, its attack and the cut that came of it."""

    design: Array
    attacks: list[Attack]
    cuts: list[Cut]

    @property
    def spreads(self) -> list[float]:
        return [cut.spread for cut in self.cuts]

    @property
    def is_infinite(self) -> bool:
        """Whether failed rows fill a quantile's tail."""
        return any(rests_on_a_failure(attack.to_withstand) for attack in self.attacks)

    def is_rough_at(self, design: Array) -> bool:
        """Tell whether the output's steps or jumps make its cuts misleading at a design."""
        return any(cut.is_rough(design) for cut in self.cuts)


@dataclass
class CuttingPlanes:
    """Finds the best design against one set of laws.

    Attributes:
        quantities: Those of the question, with each probability as a quantile.
        tried: The designs attacked so far, which another search on the same quantities may share.
        by_attained: Whether a requirement is judged by the worst law found, and not by its limit.
        has_converged: Whether the last `solve` ended within its rounds.
        is_feasible: Whether its last cuts let any design pass.
        is_rough: Whether it stopped at a design where cuts mislead.
    """

    attacker: Attacker
    quantities: Sequence[DesignQuantity]
    tried: list[AttackedDesign] = field(default_factory=list)
    by_attained: bool = False
    has_converged: bool = True
    is_feasible: bool = True
    is_rough: bool = False
    _misses: int = 0

    def solve(self, start: Array) -> Array:
        """Return the best design, or the nearest to passing. It may not have been attacked."""
        space = self.attacker.question.space
        has_limits = self.attacker.adversary.has_limits
        self.has_converged = True
        design = start
        is_final = False
        tolerance = _TOLERANCE if has_limits else _SAMPLED_TOLERANCE
        last_change = 0.0
        for number in range(_BASE_ROUNDS + _ROUNDS_PER_VARIABLE * len(start)):
            latest = self.attacked(design)
            self.is_rough = latest.is_infinite or latest.is_rough_at(design)
            if self.is_rough:
                return design
            master = self._master(latest)
            here = self._judged(latest, latest)
            scans = number == 0 or not self.is_feasible
            others = [one.design for one in self.tried] + (space.scattered if scans else [])
            proposed = master.solve(design, others)
            self.is_feasible = not proposed.rank[0]
            is_refuted = not (self.is_feasible or here.violation)
            self.is_rough = is_refuted or latest.is_rough_at(proposed.design)
            if self.is_rough:
                return design if is_refuted else proposed.design
            change = proposed.cost - here.cost
            if not has_limits and change * last_change < 0 and abs(change) > abs(last_change) / 2:
                tolerance *= 2
            last_change = change
            is_near = _is_near(here, proposed, tolerance)
            is_done = is_near and (proposed.rank[0] > 0 or not here.violation)
            if is_done and has_limits and (is_final or self.attacker.question.cost):
                proposed = here
            if (is_done and proposed is here) or (is_near and not has_limits):
                challenger = self._challenger(master, proposed)
                if challenger is None or self._judged(self.attacked(challenger), latest).violation:
                    return proposed.design
                proposed = master.at(challenger)
            self._misses += is_near and bool(here.violation)
            is_final = is_near
            design = proposed.design
        self.has_converged = False
        return min(self.tried, key=lambda one: self._judged(one, self.tried[-1]).rank).design

    def first_guess(self, start: Array) -> Array:
        """Return the best design against one attack on `start`."""
        latest = self.attacked(start)
        others = self.attacker.question.space.scattered
        return start if latest.is_infinite else self._master(latest).solve(start, others).design

    def attacked(self, design: Array) -> AttackedDesign:
        """Return the attacks on `design`, made now unless it has been tried."""
        for one in reversed(self.tried):
            if np.array_equal(one.design, design):
                return one
        earlier = self.tried[-1].attacks if self.tried else [None] * len(self.quantities)
        pairs = zip(self.quantities, earlier, strict=True)
        return self.learn(design, [self.attacker.attack(design, *pair) for pair in pairs])

    def nearest(self, design: Array) -> AttackedDesign:
        """Return the attacks on the tried design that is nearest to this one."""
        widths = self.attacker.question.space.widths
        return min(
            reversed(self.tried), key=lambda one: np.linalg.norm((one.design - design) / widths)
        )

    def learn(self, design: Array, attacks: list[Attack]) -> AttackedDesign:
        """Keep the laws of these attacks as cuts."""
        pairs = zip(self.quantities, attacks, strict=True)
        cuts = [self.attacker.cut(design, *pair) for pair in pairs]
        self.tried.append(AttackedDesign(design, attacks, cuts))
        return self.tried[-1]

    def predicted_cost(self, design: Array) -> float:
        """Return the cost of a design, or its worst cost as far as the cuts know it."""
        latest = self.nearest(design)
        return self._master(latest).at(design).cost * self._cost_scale(latest)

    def highest_foreseen_cost(self, design: Array) -> float:
        """Return the predicted cost, with what the tolerance and sampling errors may add to it."""
        return self.predicted_cost(design) + _TOLERANCE * self._cost_scale(self.nearest(design))

    def rivals(self, design: Array) -> Iterator[Array]:
        """Yield the adjacent listed choices that seem to pass, and to cost no more than it."""
        question = self.attacker.question
        space = question.space
        own = self.nearest(design)
        master = self._master(own)
        allowed = (space.nearest(one, held=space.choices) for one in space.neighbours(design))
        rated = sorted((master.at(one) for one in allowed if one is not None), key=_rank)
        slack = _TOLERANCE if question.cost else _RIVALRY * own.spreads[0] / self._cost_scale(own)
        for one in rated:
            if one.rank <= (0, master.at(design).cost + slack):
                first = None if question.cost else self.attacked(one.design).attacks[0]
                if not first or first.mildest <= own.attacks[0].to_withstand:
                    yield one.design

    def _severity(self, one: AttackedDesign, k: int) -> float:
        attack = one.attacks[k]
        is_required = k in self.attacker.question.requirements
        return attack.to_withstand if is_required and not self.by_attained else attack.severity

    def _excess(self, one: AttackedDesign, k: int) -> float:
        """Return how far requirement k passes its acceptable value, in the output's units."""
        asked = self.quantities[k]
        assert asked.quantity.acceptable is not None
        return self._severity(one, k) - asked.sign * asked.quantity.acceptable

    def excesses(self, one: AttackedDesign, latest: AttackedDesign | None = None) -> list[float]:
        """Return each requirement's excess, in spreads of the output at the `latest` design."""
        spreads = (latest or one).spreads
        return [self._excess(one, k) / spreads[k] for k in self.attacker.question.requirements]

    def _judged(self, one: AttackedDesign, latest: AttackedDesign) -> RatedDesign:
        """Return a tried design as its attacks rate it, on the scales of the `latest`."""
        question = self.attacker.question
        violation = max([0.0, *self.excesses(one, latest)])
        cost = question.cost(one.design) if question.cost else self._severity(one, 0)
        return RatedDesign(one.design, violation, cost / self._cost_scale(latest))

    def _cost_scale(self, latest: AttackedDesign) -> float:
        """Return the size beside which a gain is read: the cost, or its range if that is less."""
        cost = self.attacker.question.cost
        if cost is None:
            attack = latest.attacks[0]
            return latest.spreads[0] + (attack.severity - attack.mildest) / _TOLERANCE
        reach = float(np.ptp([cost(one) for one in self.attacker.question.space.scattered])) or 1.0
        return float(np.clip(abs(cost(latest.design)), _TOLERANCE**2 * reach, reach))

    def _master(self, latest: AttackedDesign) -> MasterProblem:
        question = self.attacker.question
        scale = self._cost_scale(latest)
        if question.cost:
            costs = [ScaledCut(KnownCost(question.cost, question.space), 0, scale)]
        else:
            costs = self._cuts(latest, 0, 0, scale)
        leading = costs[:1]
        requirements = []
        for k in question.requirements:
            excess = self._excess(latest, k)
            spread = latest.spreads[k]
            margin = max(_OVERSHOOT * abs(excess), _LEAST_MARGIN * spread) * _GROWTH**self._misses
            if not question.space.continuous:
                margin = 0
            own = self._cuts(latest, k, self._severity(latest, k) - excess - margin, spread)
            requirements += own
            leading.append(own[0])
        return MasterProblem(question.space, costs, requirements, leading)

    def _cuts(self, latest: AttackedDesign, k: int, aim: float, scale: float) -> list[ScaledCut]:
        """Return quantity k's cuts less `aim`, the latest first.

        Each has the value of its attack at its own design. An older one is lowered as far as it
        would pass the latest attack at that one's design, since it is only an estimate there.
        """
        level = self._severity(latest, k)
        cuts = [ScaledCut(latest.cuts[k], level - aim, scale)]
        law = latest.attacks[k].law
        for one in self.tried:
            if one is not latest and not one.is_infinite:
                other = one.attacks[k].law
                is_same = law and other and law.identity == other.identity
                most = level - one.cuts[k](latest.design)
                most -= _SAME_LAW_SLACK * latest.spreads[k] if is_same else 0
                cuts.append(ScaledCut(one.cuts[k], min(self._severity(one, k), most) - aim, scale))
        return cuts

    def _challenger(self, master: MasterProblem, best: RatedDesign) -> Array | None:
        """Return the cheaper adjacent choice that comes nearest to passing, if it is untried.

        A cut is only an estimate away from its own design, so it does not rule that one out alone.
        """
        space = self.attacker.question.space
        if space.continuous or best.rank[0]:
            return None
        rated = map(master.at, filter(space.meets_constraints, space.neighbours(best.design)))
        cheaper = [one for one in rated if one.cost < best.cost]
        nearest = min(cheaper, key=lambda one: one.violation, default=None)
        if nearest is None or any(np.array_equal(one.design, nearest.design) for one in self.tried):
            return None
        return nearest.design


def _rank(candidate: RatedDesign) -> tuple[float, float]:
    return candidate.rank


def _is_near(here: RatedDesign, proposed: RatedDesign, tolerance: float) -> bool:
    """Tell whether the cuts promise too little from moving to be worth another round."""
    if proposed.rank[0]:
        return here.violation - proposed.violation <= tolerance * max(1, here.violation)
    return abs(proposed.cost - here.cost) <= tolerance
