"""The price of not knowing: the best design on each rung, and how other designs fare there."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.design.appraisal import JudgedDesign, judge, worst_value
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.findings import Appraisal, DesignOnRung, WorstValue
from worstcase.analyses.design.question import DesignQuestion, LawSet
from worstcase.analyses.design.rung import RungSolution, ties_with
from worstcase.analyses.failures import checked_finite
from worstcase.core.criterion import REFERENCE
from worstcase.model.failures import InfiniteValueError, rests_on_a_failure

_CURVE_POINTS = 6
"""The even steps of a curve. The best designs' own values come between them."""

_CURVE_OVERRUN = 0.3
"""A curve runs on past the best designs by this share of their span, at each end."""

_LEAST_SPAN = 0.1
"""That span counts as at least this share of the variable's range, or of its size if less."""

_MOST_CHOICES_DRAWN = 12
"""Each point costs a solve, so a curve shows only this many choices, nearest the best designs."""


def best_on_rung(over: LawSet, solution: RungSolution) -> tuple[DesignOnRung, JudgedDesign]:
    """Confirm a rung's design, and set the other listed choices beside it."""
    has_known_cost = solution.attacker.question.cost is not None
    best = solution.confirm()
    judged = [best, *solution.rivals(best)]
    passing = (one for one in judged if one.passes)
    best = min(passing, key=lambda one: one.appraisal.cost, default=best)
    ties = (o.appraisal for o in judged if ties_with(best.appraisal, o.appraisal, has_known_cost))
    return DesignOnRung(over, best.appraisal, tuple(ties), solution.least_cost(best)), best


def with_other_designs(
    rung: DesignOnRung, attacker: Attacker, best: Mapping[LawSet, JudgedDesign]
) -> DesignOnRung:
    """Add how today's design fares on the rung, and the one that is best under the reference."""
    space = attacker.question.space
    is_inside = np.array_equal(space.today, space.today.clip(space.low, space.high))
    today = naive = None
    if is_inside or not attacker.is_emulated:  # an emulator knows only the variables' ranges
        today = _appraised(attacker, space.today)
    if rung.over != REFERENCE and REFERENCE in best:
        naive = _appraised(attacker, best[REFERENCE].design)
    has_known_cost = attacker.question.cost is not None
    others = {repr(one.design): one for one in (*rung.ties, today, naive) if one}
    ties = tuple(one for one in others.values() if ties_with(rung.best, one, has_known_cost))
    return replace(rung, today=today, naive=naive, ties=ties)


def _appraised(attacker: Attacker, design: Array) -> Appraisal | None:
    """Judge the design, unless failed rows leave one of its quantiles without a finite value."""
    try:
        return checked_finite(judge(attacker, design).appraisal)
    except InfiniteValueError:
        return None


def leading_variable(question: DesignQuestion, best: Mapping[LawSet, JudgedDesign]) -> int:
    """Return the variable on which the rungs differ most, as a share of its range."""
    designs = np.array([one.design for one in best.values()])
    return int((np.ptp(designs, axis=0) / question.space.widths).argmax())


def leading_quantity(solution: RungSolution) -> int:
    """Return the quantity that is minimised, or else the requirement with least to spare."""
    if solution.attacker.question.cost is None:
        return 0
    bundle = solution.bundle
    return int(np.argmax(bundle.excesses(bundle.nearest(solution.design))))


def curve_designs(
    question: DesignQuestion, best: Mapping[LawSet, JudgedDesign], over: LawSet, variable: int
) -> list[Array]:
    """Return designs along the variable. The others stay as near as they can to those of `over`."""
    space = question.space
    own = np.array([one.design[variable] for one in best.values()])
    if variable in space.choices:
        choices = space.choices[variable]
        distances = np.abs(choices[:, None] - own).min(axis=1)
        values = choices[np.argsort(distances, kind="stable")[:_MOST_CHOICES_DRAWN]]
    else:
        width = space.widths[variable]
        span = max(np.ptp(own), _LEAST_SPAN * min(width, np.abs(own).max() or width))
        ends = own.min() - _CURVE_OVERRUN * span, own.max() + _CURVE_OVERRUN * span
        low, high = np.clip(ends, space.low[variable], space.high[variable])
        values = np.r_[own, np.linspace(low, high, _CURVE_POINTS)]
    designs = np.tile(best[over].design, (len(np.unique(values)), 1))
    designs[:, variable] = np.unique(values)
    allowed = (space.nearest(design, held=[variable]) for design in designs)
    return [design for design in allowed if design is not None]


def curve(
    attacker: Attacker, designs: list[Array], variable: int, quantity: int
) -> Iterator[tuple[float, WorstValue]]:
    """Yield the variable's value and the quantity's worst, each from the attack before it."""
    asked = attacker.question.quantities[quantity]
    attack: Attack | None = None
    for design in designs:
        attack = attacker.attack(design, asked, attack)
        if not rests_on_a_failure(attack.to_withstand):
            yield float(design[variable]), replace(worst_value(asked, attack), assumption="")
