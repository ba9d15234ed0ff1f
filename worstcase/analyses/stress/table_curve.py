"""The stress of a table of scenarios. Each value is that of the weights which users get."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import rel_entr

from vines import Array
from worstcase.analyses.bounds.goal import Goal, QuantileGoal
from worstcase.analyses.stress.curve import ULPS, StressPoint, follows_the_tail
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.path import StressedLaw, StressPath, with_spare_tail
from worstcase.analyses.stress.problem import StressProblem
from worstcase.analyses.stress.proposals import effective_rows
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import Estimate
from worstcase.engine.estimators.enumeration import value_of_rows
from worstcase.margins.inputs import Inputs

ON_CLASSES = "margins_held_on_classes"
REWEIGHTED = "reweighting"

_SPARE_TAIL = 1e-6
"""A quantile's tail is overfilled by this share, so that a sum's rounding is harmless."""

_LEAST_EFFECTIVE_SCENARIOS = 30
"""If fewer scenarios gain weight, it is the table's length that stops the stress."""

_WIDEST_INTERVAL = 0.3
"""If the classes decide more than this share of a stress, the table is too short for its radius.
The law that a table was drawn from was then seen to give up to twice the stress."""

_AT_THE_LIMIT = 0.02
"""A value that is this share of its stress from the limit is as good as known."""

_BISECTIONS = 40


class TableCurve:
    """Solves on the usual classes. An interval spans the values on half and twice as many."""

    shift = 0.0

    def __init__(self, problem: StressProblem, rows: WeightedRows) -> None:
        problem = replace(problem, goal=table_goal(problem.goal))
        importance = dict.fromkeys(problem.inputs.random, 1.0)
        self._limit = problem.limit
        self.constraints = problem.constraints(rows, importance)
        self.path = problem.path(rows, self.constraints)
        self._others = [
            problem.path(rows, problem.constraints(rows, importance, fineness))
            for fineness in (1 / 2, 2)
        ]
        self._reference = problem.goal.sign * value_of_rows(problem.goal.quantity, rows.y)
        self._last = self.path.start

    def at(self, radius: float) -> StressPoint:
        """Return the worst value within `radius`. Radii must be asked for in rising order."""
        path = self.path
        limit = self._limit
        law = table_law(path, radius, limit)
        is_reached = _radius_binds(path, law, radius)
        if self._last.parameter and self._last.severity > law.severity:  # the laws are nested
            law = self._last
        self._last = law
        value = law.severity
        if law.weights is path.start.weights and not path.start.entropy:
            value = self._reference  # the same but for rounding
        others = [min(one.severity_at(radius), limit) for one in self._others if radius]
        low = min([value, *others])
        high = max([value, *others])
        stress = value - path.start.severity
        on_an_atom = isinstance(path.goal, QuantileGoal) and path.is_atom(value)
        is_reached &= on_an_atom or high - low <= _WIDEST_INTERVAL * stress + _rounding(value)
        if not is_reached and limit < math.inf:
            high = max(high, limit)
        is_at_the_limit = limit - low <= _AT_THE_LIMIT * stress + _rounding(value)
        ends = sorted(path.goal.sign * end + 0.0 for end in (low, high))
        estimate = Estimate(path.goal.sign * value + 0.0, ends[0], ends[1], REWEIGHTED)
        return StressPoint(estimate, law, is_reached or is_at_the_limit, is_at_the_limit)


def _rounding(value: float) -> float:
    return ULPS * math.ulp(value)


def table_goal(goal: Goal) -> Goal:
    return with_spare_tail(goal, _SPARE_TAIL)


def table_law(path: StressPath, radius: float, limit: float) -> StressedLaw:
    """Return the worst law within the radius and the limit, with its weights' own severity.

    Margins that hold only on classes may let a law pass the limit. It is then mixed with the start.
    """
    start = path.start
    law = path.within(radius)

    def mixed(share: float) -> Array:
        weights = share * law.weights + (1 - share) * start.weights
        return weights / weights.sum()

    def is_allowed(share: float) -> bool:
        weights = mixed(share)
        entropy = rel_entr(weights, path.scaling.weights).sum()
        return bool(entropy <= radius and path.severity_of(weights) <= limit)

    low, high = (1.0, 1.0) if is_allowed(1.0) else (0.0, 1.0)
    for _ in range(_BISECTIONS if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if is_allowed(middle) else (low, middle)
    weights = mixed(low)
    if path.severity_of(weights) <= path.severity_of(start.weights) or law is start:
        weights = start.weights
    projection = law.projection._replace(weights=weights)
    return law._replace(severity=path.severity_of(weights), projection=projection)


def has_enough_scenarios(path: StressPath, law: StressedLaw) -> bool:
    return effective_rows(path, law) >= _LEAST_EFFECTIVE_SCENARIOS


def _radius_binds(path: StressPath, law: StressedLaw, radius: float) -> bool:
    """Tell whether it is the radius that stops the law, and not a lack of scenarios."""
    if radius <= path.start.entropy:
        return True
    if not isinstance(path.goal, QuantileGoal):
        is_used = path.uses_up(law, radius) and follows_the_tail(path, law)
    elif path.is_atom(law.severity):
        return int(np.sum(path.losses > law.severity)) >= _LEAST_EFFECTIVE_SCENARIOS
    else:  # it moves from one scenario to the next, so it leaves some of the radius
        is_used = law.entropy >= (path.start.entropy + radius) / 2
    return is_used and has_enough_scenarios(path, law)


def margins_on_classes(
    rows: WeightedRows, holds: DiscretisedConstraints, inputs: Inputs, laws: Mapping[float, Array]
) -> Diagnostic:
    """Say how far the weights of the `laws`, by radius, move any input's distribution function."""
    moves = []
    for k in holds.edges:
        kinds = np.unique(rows.scores(k), return_inverse=True)[1]
        for radius, weights in laws.items():
            moved = np.cumsum(np.bincount(kinds, weights - rows.weights))
            moves.append((float(np.abs(moved).max()), radius, inputs.names[k]))
    move, radius, name = max(moves)
    classes = max(map(len, holds.edges.values())) - 1
    return Diagnostic(
        ON_CLASSES,
        f"Weights on a table keep each margin only on classes of its values: up to {classes}, "
        f'finest in the tails. A probability of a margin moves by {move:.1g} at most, for "{name}" '
        f"at a radius of {radius:g}. Each interval spans half and twice as many classes.",
        classes=classes,
        move=move,
        input=name,
        radius=radius,
    )
