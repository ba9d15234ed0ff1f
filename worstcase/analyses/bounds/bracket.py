"""Brackets the worst value over all joint laws that meet the knowledge.

The stages are in `stages`, and in `independent` for independent blocks. This module checks the
model's shape at the law that they find, and gathers the verdict.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from vines import Array
from worstcase.analyses.bounds.advice import Advice, advise
from worstcase.analyses.bounds.attaining import AttainingCandidate
from worstcase.analyses.bounds.goal import goal_of
from worstcase.analyses.bounds.independent.solution import worst_law_of_blocks
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.loss import with_followers
from worstcase.analyses.bounds.plain_vines import at_least_the_vines
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.stages import is_closed, joint_law, worst_law
from worstcase.analyses.bounds.verdict import (
    least_limit,
    trusted_slopes,
    warnings_of,
)
from worstcase.analyses.bounds.warm_start import WarmStart
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Quantity
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw
from worstcase.joint.blocks import with_members

_FAILING_ROWS = 1000
"""The failing rows that are kept for the figure, the advice and an emulator's next runs."""

_MOST_PASSES = 2
"""The stages run once more if the attaining law's failing rows show the model another shape."""


class Bracket(NamedTuple):
    """A law that attains a value of the quantity, and a limit that no law passes.

    Attributes:
        assumption: What the limit rests on, or why there is none.
        failing: The (d, n) scores of up to 1,000 rows of the law that decide the quantity.
        leading: The random inputs, those that do most in the failing rows first.
        is_warm: Whether a start guided it to the end.
    """

    law: JointLaw
    attained: float
    limit: float | None
    assumption: str
    warnings: tuple[Diagnostic, ...]
    advice: Advice
    failing: Array
    leading: tuple[int, ...]
    may_be_infinite: bool
    is_warm: bool


def least_rows(inputs: int) -> int:
    """Return the smallest budget for a bracket with this many random inputs."""
    return 10_000 + 2000 * inputs


def expected_rows(inputs: int) -> int:
    """Return a rough count of a bracket's model rows, without a budget."""
    return 10**6 + 250_000 * inputs


def bracket(
    evaluator: Evaluator,
    knowledge: AnyLawKnowledge,
    quantity: Quantity,
    sign: int,
    seed: int,
    start: WarmStart | None = None,
) -> Bracket:
    """Bracket the largest value if `sign` is 1, or else the least, within the evaluator's rows.

    A `start` shows where to look, and so saves rows. No value is taken over from it.
    """
    problem = BracketProblem(evaluator, knowledge, goal_of(quantity, sign), seed)
    problem.start_from(start)
    best, limits, failing = _solve(problem, evaluator)
    limit, assumption = least_limit(problem, best, limits)
    law = joint_law(problem, best)
    followers = problem.ungrouped_loss.followers
    advice, leading = advise(problem, law, failing, trusted_slopes(problem, best, limits))
    # Where the two meet, the quadrature's rounding can put the first past the second.
    severity = min(best.severity, math.inf if limit is None else limit)
    if not math.isfinite(severity):
        raise WorstCaseError(f"The {quantity} is not finite under the worst joint law.")
    return Bracket(
        law=law,
        attained=sign * severity + 0.0,  # adding 0.0 turns -0.0 into 0.0
        limit=None if limit is None else sign * limit + 0.0,
        assumption=assumption,
        warnings=warnings_of(problem, best),
        advice=advice,
        failing=with_followers(failing, followers),
        leading=(*leading, *followers),
        may_be_infinite=not problem.reach.suffices,
        is_warm=problem.start is not None,
    )


def _solve(
    problem: BracketProblem, evaluator: Evaluator
) -> tuple[AttainingCandidate, list[Limit], Array]:
    """Return the worst law found, the limits, and the law's failing rows.

    The shape is probed again in those rows. If it is another there, the work is done once more.
    """
    candidates = list[AttainingCandidate]()
    for _ in range(_MOST_PASSES):
        limits = list[Limit]()
        if len(problem.knowledge.independent) > 1:
            found = worst_law_of_blocks(problem, evaluator, limits)
        else:
            found = worst_law(problem, limits)
        if not (found and is_closed(problem, found.valued, limits)):
            found = at_least_the_vines(problem, found)
        candidates.append(found)
        best = max(candidates, key=lambda one: one.severity)
        failing = with_members(problem.failing_rows(best.valued, _FAILING_ROWS), best.valued.blocks)
        if not any(limit.is_probed for limit in limits) or problem.shape_holds_at(failing):
            break
        problem.is_refuted = False
        limits = [limit for limit in limits if not limit.is_probed]
        if problem.rows_left < least_rows(len(problem.inputs.random)):
            break
    return best, limits, failing
