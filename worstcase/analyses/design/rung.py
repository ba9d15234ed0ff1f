"""The best design over one set of laws: cutting planes, a verdict, and any ties."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.design.appraisal import JudgedDesign, cannot_be_told_apart, judge
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.findings import Appraisal
from worstcase.analyses.design.master import MOST_ENUMERATED
from worstcase.analyses.design.planes import CuttingPlanes
from worstcase.analyses.vine.scoring.sample_sizes import MIN_TAIL
from worstcase.core.criterion import PASS
from worstcase.core.diagnostics import Diagnostic

_ATTEMPTS = 4
"""The verdicts that a design may get. Each failed one steers the next design."""

_FIRST_LEVEL = 0.01
"""A probability that is minimised is first taken to be this."""

_LEVEL_RATIO = 2
"""Its quantile is minimised again if the probability proves to differ by more than this factor."""

_MOST_RIVALS = 3
"""The adjacent choices that get a verdict of their own, to see whether they tie."""


def first_planes(attacker: Attacker) -> CuttingPlanes:
    """Return cutting planes that have tried nothing yet."""
    asked = attacker.question.quantities
    quantities = [one.as_quantile(one.quantity.acceptable or _FIRST_LEVEL) for one in asked]
    return CuttingPlanes(attacker, quantities)


class RungSolution:
    """Making it runs the cutting planes. `confirm` then gives the design its verdict.

    Attributes:
        design: The best design so far.
        planes: The cutting planes that led to it.
    """

    def __init__(self, attacker: Attacker, start: Array) -> None:
        self.attacker = attacker
        self.planes = first_planes(attacker)
        self.design = self.planes.solve(start)

    def confirm(self) -> JudgedDesign:
        """Judge the design on fresh draws, and go on from there while that finds it wanting."""
        for attempt in range(1, _ATTEMPTS + 1):
            judged = judge(self.attacker, self.design, self.planes.nearest(self.design), attempt)
            if attempt == _ATTEMPTS or not self._learn_from(judged):
                break
            self.design = self.planes.solve(self.design)
        return judged

    def _learn_from(self, judged: JudgedDesign) -> bool:
        """Take in what a verdict shows that the cuts did not. Return whether it showed anything."""
        planes = self.planes
        levels = [self._better_level(k, judged) for k in range(len(judged.attacks))]
        if any(levels):
            asked = zip(self.attacker.question.quantities, planes.quantities, levels, strict=True)
            quantities = [own.as_quantile(level) if level else old for own, old, level in asked]
            self.planes = CuttingPlanes(self.attacker, quantities)
            return True
        if self.attacker.adversary.has_limits or not self._is_worse_than_foreseen(judged):
            return False
        steering = planes.attacked(judged.design).attacks
        paired = zip(self.attacker.question.quantities, steering, judged.attacks, strict=True)
        attacks = [old if one.quantity.is_probability else new for one, old, new in paired]
        planes.learn(judged.design, attacks)
        return True

    def _better_level(self, k: int, judged: JudgedDesign) -> float | None:
        """Return the probability at whose quantile quantity k should now be steered, if another."""
        asked = self.attacker.question.quantities[k]
        if not asked.quantity.is_probability:
            return None
        alpha = self.planes.quantities[k].quantity.level or 0
        steered = alpha if asked.quantity.in_lower_tail else 1 - alpha
        attack = judged.attacks[k]
        if acceptable := asked.quantity.acceptable:
            if not self._fails_unforeseen(k, judged) or self.attacker.adversary.has_limits:
                return None
            level = steered * acceptable / (abs(attack.to_withstand) or acceptable / _LEVEL_RATIO)
            level = float(np.clip(level, steered / _LEVEL_RATIO, steered * _LEVEL_RATIO))
            return float(np.clip(level, MIN_TAIL, 1 - MIN_TAIL))
        level = float(np.clip(attack.severity, MIN_TAIL, 0.5))
        is_settled = not attack.severity or 1 / _LEVEL_RATIO < level / steered < _LEVEL_RATIO
        return None if is_settled else level

    def _fails_unforeseen(self, k: int, judged: JudgedDesign) -> bool:
        asked = self.attacker.question.quantities[k]
        acceptable = asked.sign * (asked.quantity.acceptable or 0)
        return self.planes.is_feasible and acceptable < judged.attacks[k].severest < math.inf

    def _is_worse_than_foreseen(self, judged: JudgedDesign) -> bool:
        question = self.attacker.question
        if any(self._fails_unforeseen(k, judged) for k in question.requirements):
            return True
        if question.cost or question.quantities[0].quantity.is_probability:
            return False
        return judged.attacks[0].mildest > self.planes.highest_foreseen_cost(judged.design)

    def rivals(self, best: JudgedDesign) -> list[JudgedDesign]:
        """Judge the adjacent listed choices that may be as good as the `best`."""
        if best.appraisal.verdict != PASS:
            return []
        designs = self.planes.rivals(best.design)[:_MOST_RIVALS]
        return [judge(self.attacker, one, None) for one in designs]

    def least_cost(self, best: JudgedDesign) -> float | None:
        """Return the cost of the design that only withstands the laws found, if limits ask more."""
        question = self.attacker.question
        has_a_limit = any(best.attacks[k].severest < math.inf for k in question.requirements)
        is_a_probability = not question.cost and question.quantities[0].quantity.is_probability
        if not (self.attacker.adversary.has_limits and has_a_limit) or is_a_probability:
            return None
        relaxed = replace(self.planes, tried=list(self.planes.tried), by_attained=True)
        design = relaxed.solve(best.design)
        if not relaxed.is_feasible:
            return None
        cost = relaxed.predicted_cost(design)
        return min(cost, best.appraisal.cost) if best.appraisal.verdict == PASS else cost

    def diagnostics(self) -> Iterator[Diagnostic]:
        """Yield the reasons why a better design may exist."""
        space = self.attacker.question.space
        if not self.planes.has_converged:
            yield Diagnostic(
                "design_not_converged",
                "The cutting planes had not settled after their last round, so a better design may "
                "exist. The values given for this one hold all the same.",
            )
        if space.combinations > MOST_ENUMERATED:
            yield Diagnostic(
                "choices_searched_locally",
                f"The listed choices make {space.combinations:,} combinations, too many to try. "
                "No change of one or two of them gains, but a better design may exist.",
                combinations=space.combinations,
            )
        if len(space.continuous) > 1 and self.planes.nearest(self.design).has_a_step:
            yield Diagnostic(
                "requirement_has_no_slope",
                "The output is flat or discrete where a requirement is decided, so the design was "
                "found along a line, and a cheaper one may exist. Let the model return a margin, "
                "which keeps changing on both sides of failure.",
            )


def ties_with(best: Appraisal, other: Appraisal, has_known_cost: bool) -> bool:
    """Tell whether another design passes too, at a cost that cannot be told from the best one's."""
    if other.design == best.design or not best.verdict == other.verdict == PASS:
        return False
    if has_known_cost:
        return math.isclose(best.cost, other.cost)
    ends = ((one.value, one.low, one.high) for one in (best.values[0], other.values[0]))
    return cannot_be_told_apart(*ends)
