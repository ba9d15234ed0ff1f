"""The best design over one set of laws: cutting planes, a verdict, and any ties."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.design.appraisal import JudgedDesign, cannot_be_told_apart, judge, judged_by
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.bundle import CutBundle
from worstcase.analyses.design.compass import CompassSearch
from worstcase.analyses.design.findings import Appraisal
from worstcase.analyses.design.master import MOST_ENUMERATED
from worstcase.analyses.design.planes import Proposal, cutting_planes
from worstcase.analyses.vine.scoring.sample_sizes import MIN_TAIL
from worstcase.core.criterion import PASS
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.text import number

_ATTEMPTS = 4
"""The verdicts that a design may get. Each failed one steers the next design."""

_LEVEL_RATIO = 2
"""A probability is minimised again, at its own level, if it proves to differ by this factor."""

_OPEN_BRACKET = 0.02
"""A cost's limit is warned of if it passes the cost by this share of the output's spread."""

_MOST_RIVALS = 2
"""The other choices that get a verdict of their own, to see whether they tie."""


class RungSolution:
    """Making it runs the cutting planes. `confirm` then gives the design its verdict.

    Attributes:
        bundle: The cuts that led to the design.
    """

    def __init__(self, attacker: Attacker, start: Array) -> None:
        self.attacker = attacker
        self.bundle = CutBundle(attacker, attacker.question.as_quantiles())
        self._has_limits = attacker.adversary.has_limits
        self._compass: CompassSearch | None = None
        self._proposal = self._solve(start)
        if self._may_be_stuck():
            self._restart()

    @property
    def design(self) -> Array:
        """The best design so far."""
        return self._proposal.design

    def _solve(self, start: Array) -> Proposal:
        if self._compass:
            return self._compass.solve(start)
        proposal = cutting_planes(self.bundle, start)
        if not proposal.is_rough:
            return proposal
        self._compass = CompassSearch(self.attacker)
        return self._compass.solve(proposal.design)

    def _may_be_stuck(self) -> bool:
        """Tell whether no design passes, or a variable lies on a plateau where it moves nothing."""
        if self._compass or len(self.attacker.question.space.continuous) < 2:
            return False
        own = self.bundle.nearest(self.design)
        has_effect = np.any([cut.differences(own.design) for cut in own.cuts], axis=0)
        return not (self._proposal.is_feasible and has_effect.all())

    def _restart(self) -> None:
        """Start afresh from today's design and from two corners, and keep the best end."""
        space = self.attacker.question.space
        for start in map(space.nearest, (space.today, space.low, space.high)):
            assert start is not None
            bundle = CutBundle(self.attacker, self.bundle.quantities)
            proposal = cutting_planes(bundle, start)
            if proposal.is_rough:
                continue
            ends = (bundle, proposal), (self.bundle, self._proposal)
            new, old = ((not end.is_feasible, _distance(own, end)) for own, end in ends)
            if new < old:
                self.bundle = bundle
                self._proposal = proposal

    def confirm(self) -> JudgedDesign:
        """Judge the design on fresh draws, and go on from there while that finds it wanting."""
        for attempt in range(1, _ATTEMPTS + 1):
            judged = self._judged(attempt)
            if attempt == _ATTEMPTS or not self._learn_from(judged):
                break
            # Quick attacks have misled it, so the last search makes thorough ones.
            is_last_in_one_variable = attempt == _ATTEMPTS - 1 and len(self.design) == 1
            if self._fails(judged) and (self._compass or is_last_in_one_variable):
                self._compass = CompassSearch(self.attacker, attempt)
            self._proposal = self._solve(self.design)
        return judged

    def _judged(self, attempt: int) -> JudgedDesign:
        attacker = self.attacker
        if not self._compass:
            return judge(attacker, self.design, self.bundle.nearest(self.design), attempt)
        if self._has_limits:
            return judged_by(attacker.question, self.design, self._compass.attacked(self.design))
        return judge(attacker, self.design, attempt=attempt)

    def _learn_from(self, judged: JudgedDesign) -> bool:
        """Take in what a verdict shows that the cuts did not. Return whether it showed anything."""
        if self._compass:
            return self._fails(judged)
        levels = [self._better_level(k, judged) for k in range(len(judged.attacks))]
        if any(levels):
            asked = zip(
                self.attacker.question.quantities, self.bundle.quantities, levels, strict=True
            )
            quantities = [own.as_quantile(level) if level else old for own, old, level in asked]
            self.bundle = CutBundle(self.attacker, quantities)
            return True
        if self._has_limits or not self._is_worse_than_foreseen(judged):
            return False
        steering = self.bundle.attacked(judged.design).attacks
        paired = zip(self.attacker.question.quantities, steering, judged.attacks, strict=True)
        attacks = [old if one.quantity.is_probability else new for one, old, new in paired]
        self.bundle.learn(judged.design, attacks)
        return True

    def _better_level(self, k: int, judged: JudgedDesign) -> float | None:
        """Return the probability at whose quantile quantity k should now be steered, if another."""
        asked = self.attacker.question.quantities[k]
        if not asked.quantity.is_probability:
            return None
        alpha = self.bundle.quantities[k].quantity.level or 0
        steered = alpha if asked.quantity.in_lower_tail else 1 - alpha
        attack = judged.attacks[k]
        if acceptable := asked.quantity.acceptable:
            if not self._fails_unforeseen(k, judged):
                return None
            level = steered * acceptable / (abs(attack.to_withstand) or acceptable / _LEVEL_RATIO)
            level = float(np.clip(level, steered / _LEVEL_RATIO, steered * _LEVEL_RATIO))
            return float(np.clip(level, MIN_TAIL, 1 - MIN_TAIL))
        level = float(np.clip(attack.severity, MIN_TAIL, 0.5))
        is_settled = not attack.severity or 1 / _LEVEL_RATIO < level / steered < _LEVEL_RATIO
        return None if is_settled else level

    def _fails_unforeseen(self, k: int, judged: JudgedDesign) -> bool:
        acceptable = self.attacker.question.quantities[k].acceptable_severity
        was_passed = self._proposal.is_feasible and not self._has_limits
        return was_passed and acceptable < judged.attacks[k].severest < math.inf

    def _fails(self, judged: JudgedDesign) -> bool:
        return any(self._fails_unforeseen(k, judged) for k in self.attacker.question.requirements)

    def _is_worse_than_foreseen(self, judged: JudgedDesign) -> bool:
        question = self.attacker.question
        if self._fails(judged):
            return True
        if question.cost or question.quantities[0].quantity.is_probability:
            return False
        return judged.attacks[0].mildest > self.bundle.highest_foreseen_cost(judged.design)

    def rivals(self, best: JudgedDesign) -> list[JudgedDesign]:
        """Judge the other listed choices that were attacked, and may be as good as the `best`."""
        question = self.attacker.question
        if question.space.continuous:
            return []
        quantities = self.bundle.quantities
        tried = {one.design.tobytes(): one.attacks for one in self.bundle.tried}
        if self._compass:
            quantities = question.quantities
            tried = dict(self._compass.tried)
        own = tried.pop(best.design.tobytes())

        def may_be_as_good(design: Array, attacks: list[Attack]) -> bool:
            for k in question.requirements:
                end = attacks[k].to_withstand if self._has_limits else attacks[k].mildest
                if end > quantities[k].acceptable_severity:
                    return False
            if question.cost:
                return question.cost(design) <= best.appraisal.cost or not best.passes
            return attacks[0].mildest <= own[0].to_withstand

        others = ((np.frombuffer(key), attacks) for key, attacks in tried.items())
        designs = [design for design, attacks in others if may_be_as_good(design, attacks)]
        return [judge(self.attacker, design) for design in designs[-_MOST_RIVALS:]]

    def least_cost(self, best: JudgedDesign) -> float | None:
        """Return the cost of the design that only withstands the laws found, if limits ask more."""
        question = self.attacker.question
        has_a_limit = any(best.attacks[k].severest < math.inf for k in question.requirements)
        if best.fails or not (self._has_limits and has_a_limit):
            return None
        if self._compass:
            compass = replace(self._compass, by_attained=True)
            violation, cost = compass.rank(compass.solve(best.design).design)
        else:
            # Cuts lie below the worst values, so their own least cost needs no further attack.
            bundle = replace(self.bundle, by_attained=True)
            master = bundle.master(bundle.nearest(best.design), caution=0)
            design, violation, _ = master.solve(best.design)
            cost = bundle.predicted_cost(design)
            first = question.quantities[0]
            if not question.cost and first.quantity.is_probability:  # the cuts are of its quantile
                cost = self.attacker.attack(design, first, None).severity
        if violation:
            return None
        return min(cost, best.appraisal.cost) if best.passes else cost

    def diagnostics(self, best: JudgedDesign) -> Iterator[Diagnostic]:
        """Yield the reasons why a better design may exist, or its cost be higher."""
        question = self.attacker.question
        space = question.space
        first = best.attacks[0]
        if self._has_limits and not question.cost:
            scale = abs(first.severity)
            if not question.quantities[0].quantity.is_probability:
                scale = self.bundle.nearest(best.design).spreads[0]
            if _OPEN_BRACKET * scale < first.severest - first.severity < math.inf:
                yield Diagnostic(
                    "cost_below_its_limit",
                    "The design minimises the cost under the worst laws found, which is "
                    f"{number(first.severity)}. Only its limit of {number(first.severest)} is "
                    "guaranteed.",
                    limit=first.severest,
                )
        if not self._proposal.has_converged:
            yield Diagnostic(
                "design_not_converged",
                "The search for a design had not settled by its last round, so a better design may "
                "exist. The values given for this one hold all the same.",
            )
        if space.combinations > MOST_ENUMERATED:
            yield Diagnostic(
                "choices_searched_locally",
                f"The listed choices make {space.combinations:,} combinations, too many to try. "
                "No change of one or two of them gains, but a better design may exist.",
                combinations=space.combinations,
            )
        if self._compass and len(space.names) > 1:
            yield Diagnostic(
                "design_moved_one_variable_at_a_time",
                "The output is flat, jumps or fails where the design is decided, so one variable "
                "was moved at a time, and a better design may exist. Let the model return a margin "
                "that changes smoothly on both sides of failure.",
            )


def _distance(bundle: CutBundle, end: Proposal) -> float:
    """Return the cost of a design that passes, and else how far it is from passing."""
    if end.is_feasible:
        return bundle.predicted_cost(end.design)
    return max(bundle.excesses(bundle.nearest(end.design)))


def ties_with(best: Appraisal, other: Appraisal, has_known_cost: bool) -> bool:
    """Tell whether another design passes too, at a cost that cannot be told from the best one's."""
    if other.design == best.design or not best.verdict == other.verdict == PASS:
        return False
    if has_known_cost:
        return math.isclose(best.cost, other.cost)
    ends = ((one.value, one.low, one.high) for one in (best.values[0], other.values[0]))
    return cannot_be_told_apart(*ends)
