"""What is solved for on a finished stress's rows: a reverse stress, or draws from a law."""

import math

import numpy as np

from vines import Array
from worstcase.analyses.analysis import inputs_of
from worstcase.analyses.bounds.goal import SPARE_TAIL_SHARE, Goal, goal_of
from worstcase.analyses.bounds.rungs import limit_severity
from worstcase.analyses.options import sign_of
from worstcase.analyses.stress.curve import follows_the_tail, has_enough_effective_rows
from worstcase.analyses.stress.findings import StressFindings, stressed
from worstcase.analyses.stress.path import StressPath, with_spare_tail
from worstcase.analyses.stress.paths import path_of
from worstcase.analyses.stress.rows import STEPS_PER_SCORE
from worstcase.analyses.stress.table_curve import has_enough_scenarios, table_goal, table_law
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.text import number


def reverse_stress(found: StressFindings, value: float) -> tuple[float, list[Diagnostic]]:
    """Return the least radius at which the quantity reaches `value`, and what to warn of."""
    goal = _goal(found)
    quantity = found.quantity
    severity = goal.sign * value
    if stressed(found).may_be_infinite:
        raise WorstCaseError(
            f"The {quantity} may be infinite within any radius, so no radius can be given for "
            f"{number(value)}. A Quantile is safe from this."
        )
    if severity <= goal.sign * found.reference.value and not found.least_radius:
        return 0.0, []
    is_impossible = quantity.is_probability and not 0 <= value <= 1
    if is_impossible or severity > limit_severity(found.bounds, goal.sign):
        return math.inf, []
    if (factors := stressed(found).holds.factors) and not factors.moving:
        only = next(iter(found.curve.values())).value
        return found.least_radius if severity <= goal.sign * only else math.inf, []
    worst = _worst_attained(found, goal.sign)
    if severity > goal.sign * worst:
        sentence = (
            f"No joint law was found that brings the {quantity} to {number(value)}, but that none "
            f"does is not proved. The worst found gives {number(worst)}."
        )
        return math.inf, [Diagnostic("value_not_attained", sentence, value=value, attained=worst)]
    reaching = (r for r, one in found.curve.items() if goal.sign * one.value >= severity)
    largest = max(*found.curve, quantity.tail)
    path = _path(found, goal)
    solved = path.radius_for(severity - stressed(found).shift, next(reaching, largest) or largest)
    is_table = stressed(found).rows.listed is not None
    has_rows = has_enough_scenarios if is_table else has_enough_effective_rows
    if solved and has_rows(path, solved[1]) and follows_the_tail(path, solved[1]):
        return max(float(solved[0]), found.least_radius), []
    advice = "Use rearrange" if is_table else "Stress again with larger radii, or a larger n"
    raise WorstCaseError(
        f"The rows cannot show what radius brings the {quantity} to {number(value)}: too few lie "
        f"where it takes the law. {advice}."
    )


def stressed_scores(
    found: StressFindings, n: int, radius: float, rng: np.random.Generator
) -> Array:
    """Draw (d, n) scores from the worst law within `radius`, stratified by their output.

    Each independent block comes from rows of its own.
    """
    goal = _goal(found)
    rows = stressed(found).rows
    if rows.listed is not None:
        weights = scenario_weights(found, radius)
    else:
        weights = _path(found, with_spare_tail(goal, SPARE_TAIL_SHARE)).within(radius).weights
    order = np.argsort(-goal.loss_sign * rows.y, kind="stable")
    cumulative = np.cumsum(weights[order])[:-1]

    def drawn() -> Array:
        latent = (rng.permutation(n) + rng.random(n)) / max(n, 1)
        return order[np.searchsorted(cumulative, latent)]

    if rows.listed is not None:
        return rows.listed[:, drawn()]
    steps = rows.steps[:, drawn()]
    if factors := stressed(found).holds.factors:
        for block in factors.blocks[1:]:
            steps[block] = rows.steps[block][:, drawn()]
    return (steps + rng.uniform(-0.5, 0.5, steps.shape)) / STEPS_PER_SCORE


def scenario_weights(found: StressFindings, radius: float) -> Array:
    """Return the weights of a table's rows. Those of a reported radius are kept, not solved for."""
    if (kept := stressed(found).weights.get(radius)) is not None:
        return kept.copy()
    goal = _goal(found)
    limit = limit_severity(found.bounds, goal.sign)
    return table_law(_path(found, table_goal(goal)), radius, limit).weights


def _goal(found: StressFindings) -> Goal:
    return goal_of(found.quantity, sign_of(found.sense))


def _worst_attained(found: StressFindings, sign: int) -> float:
    """Return the worst value of a law. A stress that may be noise does not count."""
    start = found.reference
    clear = (e.value for e in found.curve.values() if e.low > start.high or e.high < start.low)
    return max((found.bounds.attained, *clear), key=lambda value: sign * value)


def _path(found: StressFindings, goal: Goal) -> StressPath:
    """Make a new one for each call, so that no answer depends on the calls before it."""
    limit = limit_severity(found.bounds, goal.sign)
    path = path_of(stressed(found).rows, stressed(found).holds, goal, limit, inputs_of(found))
    path.most_sweeps *= len(found.curve)  # one search must get as far as the curve did in steps
    return path
