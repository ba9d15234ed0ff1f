"""Judges a design on fresh draws, and says what may be claimed of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vines import Array
from worstcase.analyses import doubts
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import Attack
from worstcase.analyses.design.bundle import AttackedDesign
from worstcase.analyses.design.findings import Appraisal, WorstValue
from worstcase.analyses.design.question import DesignQuantity, DesignQuestion
from worstcase.core.criterion import FAIL, PASS, verdict
from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.lowering import Fidelity

_VOID_BOTH = doubts.SAMPLED | doubts.EMULATED
_VOID_A_PASS = _VOID_BOTH | doubts.SEARCH_TOO_MILD | doubts.STRESS_TOO_MILD | doubts.LIMIT
_VOID_A_FAIL = _VOID_BOTH | doubts.VINE_RELAXED | doubts.STRESS_RELAXED | doubts.ATTAINED


@dataclass(frozen=True)
class JudgedDesign:
    """A design, with a verdict's attack on each of the question's own quantities."""

    design: Array
    attacks: list[Attack]
    appraisal: Appraisal

    @property
    def passes(self) -> bool:
        return self.appraisal.verdict == PASS

    @property
    def fails(self) -> bool:
        return self.appraisal.verdict == FAIL

    @property
    def diagnostics(self) -> list[Diagnostic]:
        return list(dict.fromkeys(one for attack in self.attacks for one in attack.diagnostics))


def judge(
    attacker: Attacker,
    design: Array,
    steering: AttackedDesign | None = None,
    attempt: int = 0,
) -> JudgedDesign:
    """Judge `design`. The `steering` attacks are those that led to it, if any did."""
    question = attacker.question
    is_own = steering is not None and (steering.design == design).all()
    attacks = []
    for k, asked in enumerate(question.quantities):
        earlier = steering.attacks[k] if steering else None
        is_a_bracket = is_own and attacker.adversary.has_limits
        if earlier and is_a_bracket and not asked.quantity.is_probability:
            attacks.append(earlier)
            continue
        found = attacker.verdict(design, asked, earlier, attempt)
        attacks.append(_with_implied_limit(found, asked, earlier) if is_a_bracket else found)
    return judged_by(question, design, attacks)


def judged_by(question: DesignQuestion, design: Array, attacks: list[Attack]) -> JudgedDesign:
    values = tuple(map(worst_value, question.quantities, attacks))
    cost = question.cost(design) if question.cost else values[0].value
    return JudgedDesign(design, attacks, Appraisal(question.space.named(design), cost, values))


def _with_implied_limit(found: Attack, asked: DesignQuantity, of_quantile: Attack | None) -> Attack:
    """Lower a probability's limit to the acceptable one, if the limit on its quantile implies that.

    The two brackets have grids of their own, so the probability's can be the looser by a hair.
    """
    event = asked.quantity
    if not (of_quantile and event.acceptable and event.threshold is not None and asked.sign > 0):
        return found
    is_implied = of_quantile.severest <= event.side * event.threshold
    if is_implied and found.mildest <= event.acceptable < found.severest < math.inf:
        return replace(found, severest=event.acceptable, assumption=of_quantile.assumption)
    return found


def worst_value(asked: DesignQuantity, attack: Attack) -> WorstValue:
    """Return the attack in the quantity's own terms. An end in doubt decides no verdict."""
    sign = asked.sign
    word = ""
    if asked.quantity.acceptable is not None:
        codes = {one.code for one in attack.diagnostics}
        is_relaxed = any(
            one.data.get("fidelity") == Fidelity.UNUSED.value for one in attack.diagnostics
        )
        mildest = -math.inf if is_relaxed or codes & _VOID_A_FAIL else attack.mildest
        severest = math.inf if codes & _VOID_A_PASS else attack.severest
        word = verdict(mildest, severest, asked.acceptable_severity, 1)
    ends = sorted([sign * attack.mildest + 0.0, sign * attack.severest + 0.0])
    low, high = (end if math.isfinite(end) else None for end in ends)
    return WorstValue(sign * attack.severity + 0.0, low, high, word, attack.assumption)


def cannot_be_told_apart(first: Sequence[float | None], second: Sequence[float | None]) -> bool:
    """Tell whether two costs' intervals overlap. An end that is None adds nothing to its own."""
    one, other = ([end for end in ends if end is not None] for ends in (first, second))
    return max(min(one), min(other)) <= min(max(one), max(other))
