"""The designs attacked so far, and the master problem that their cuts make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vines import Array
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.cuts import CurvedCut, Cut
from worstcase.analyses.design.descent import ScaledCut
from worstcase.analyses.design.master import KnownCost, MasterProblem, RatedDesign
from worstcase.analyses.design.question import DesignQuantity
from worstcase.model.failures import rests_on_a_failure

TOLERANCE = 1e-3
"""A gain of less than this share of the cost's scale is not worth another attack."""

_OVERSHOOT = 0.002
"""A requirement is aimed inside its acceptable value by this share of the last design's distance
from it. Convex cuts would otherwise approach from outside, and never pass."""

_LEAST_MARGIN = 5e-4
"""It is aimed inside by at least this share of the output's spread."""

_SAME_LAW_SLACK = 0.15
"""An older cut of the same law is lowered by this share of the spread. It then matters only if it
has seen another tail, and makes no kinks out of sampling errors."""


@dataclass(eq=False)
class AttackedDesign:
    """A design with, for each quantity, its attack and the cut that came of it."""

    design: Array
    attacks: list[Attack]
    cuts: list[Cut]
    curved: list[CurvedCut | None]
    """What takes a cut's place while this design is the latest, where anything does."""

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
class CutBundle:
    """The attacks of one set of laws on several designs, each kept as a cut.

    Attributes:
        quantities: Those of the question, with each probability as a quantile.
        by_attained: Whether a requirement is judged by the worst law found, and not by its limit.
    """

    attacker: Attacker
    quantities: Sequence[DesignQuantity]
    tried: list[AttackedDesign] = field(default_factory=list)
    by_attained: bool = False

    def has_tried(self, design: Array) -> bool:
        return any(np.array_equal(one.design, design) for one in self.tried)

    def attacked(self, design: Array) -> AttackedDesign:
        """Return the attacks on `design`, made now unless it has been tried."""
        if self.has_tried(design):
            return self.nearest(design)
        earlier = self.tried[-1].attacks if self.tried else [None] * len(self.quantities)
        pairs = zip(self.quantities, earlier, strict=True)
        return self.learn(design, [self.attacker.attack(design, *pair) for pair in pairs])

    def nearest(self, design: Array) -> AttackedDesign:
        """Return the attacks on the tried design that is nearest to this one, or else on it."""
        if not self.tried:
            return self.attacked(design)
        widths = self.attacker.question.space.widths
        return min(
            reversed(self.tried), key=lambda one: np.linalg.norm((one.design - design) / widths)
        )

    def learn(self, design: Array, attacks: list[Attack]) -> AttackedDesign:
        """Keep the laws of these attacks as cuts."""
        pairs = zip(self.quantities, attacks, strict=True)
        cuts = [self.attacker.cut(design, *pair) for pair in pairs]
        paired = zip(self.quantities, cuts, strict=True)
        curved = [self.attacker.curved_cut(design, *pair) for pair in paired]
        self.tried.append(AttackedDesign(design, attacks, cuts, curved))
        return self.tried[-1]

    def predicted_cost(self, design: Array) -> float:
        """Return the cost of a design, or its worst cost as far as the cuts know it."""
        latest = self.nearest(design)
        return self.master(latest).at(design).cost * self._cost_scale(latest)

    def highest_foreseen_cost(self, design: Array) -> float:
        """Return the predicted cost, with what the tolerance and sampling errors may add to it."""
        return self.predicted_cost(design) + TOLERANCE * self._cost_scale(self.nearest(design))

    def _severity(self, one: AttackedDesign, k: int) -> float:
        attack = one.attacks[k]
        is_required = k in self.attacker.question.requirements
        return attack.to_withstand if is_required and not self.by_attained else attack.severity

    def _excess(self, one: AttackedDesign, k: int) -> float:
        """Return how far requirement k passes its acceptable value, in the output's units."""
        return self._severity(one, k) - self.quantities[k].acceptable_severity

    def excesses(self, one: AttackedDesign, latest: AttackedDesign | None = None) -> list[float]:
        """Return each requirement's excess, in spreads of the output at the `latest` design."""
        spreads = (latest or one).spreads
        return [self._excess(one, k) / spreads[k] for k in self.attacker.question.requirements]

    def rated(self, one: AttackedDesign, latest: AttackedDesign) -> RatedDesign:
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
            return latest.spreads[0] + (attack.severity - attack.mildest) / TOLERANCE
        reach = float(np.ptp([cost(one) for one in self.attacker.question.space.scattered])) or 1.0
        return float(np.clip(abs(cost(latest.design)), TOLERANCE**2 * reach, reach))

    def master(self, latest: AttackedDesign, caution: float = 1) -> MasterProblem:
        """Return the master problem at the `latest` design. `caution` multiplies its margins."""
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
            margin = max(_OVERSHOOT * abs(excess), _LEAST_MARGIN * spread) * caution
            if not question.space.continuous:
                margin = 0
            own = self._cuts(latest, k, self._severity(latest, k) - excess - margin, spread)
            requirements += own
            leading.append(own[0])
        # Away from its own design a cut is rough, so a listed choice is rated by its own attacks.
        known = [] if question.space.continuous else self.tried
        rated = [self.rated(one, latest) for one in known]
        return MasterProblem(question.space, costs, requirements, leading, rated)

    def _cuts(self, latest: AttackedDesign, k: int, aim: float, scale: float) -> list[ScaledCut]:
        """Return quantity k's cuts less `aim`, the latest first.

        Each has the value of its attack at its own design. An older one is lowered as far as it
        would pass the latest attack at that one's design, since it is only an estimate there.
        """
        level = self._severity(latest, k)
        cuts = [ScaledCut(latest.curved[k] or latest.cuts[k], level - aim, scale)]
        law = latest.attacks[k].law
        for one in self.tried:
            if one is not latest and not one.is_infinite:
                other = one.attacks[k].law
                is_same = law and other and law.identity == other.identity
                most = level - one.cuts[k](latest.design)
                most -= _SAME_LAW_SLACK * latest.spreads[k] if is_same else 0
                cuts.append(ScaledCut(one.cuts[k], min(self._severity(one, k), most) - aim, scale))
        return cuts
