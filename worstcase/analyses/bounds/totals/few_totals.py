"""Limits for a model that sees its inputs through a few totals, whatever is known of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from worstcase.analyses.bounds.goal import (
    Goal,
    QuantileGoal,
)
from worstcase.analyses.bounds.limits.box import ShapeBox
from worstcase.analyses.bounds.limits.limit import Limit, MarginalLimits, assumes
from worstcase.analyses.bounds.loss import Loss, Shape
from worstcase.analyses.bounds.pieces import LISTED_REACH, mass_beyond
from worstcase.analyses.bounds.reach import Reach, reach_of
from worstcase.analyses.bounds.shape.probes import RADII, Probes
from worstcase.analyses.bounds.totals.linear import LinearForm
from worstcase.analyses.bounds.totals.majorants import (
    PartsLoss,
    SlopeMajorants,
    SumMajorants,
    severity_from_tail_means,
)
from worstcase.analyses.bounds.totals.parts import SAMPLED, PartLaws, RangeMargin, parts_of
from worstcase.analyses.totals.models import InputValues, TotalsEvaluator, sums_read
from worstcase.core.errors import ModelError
from worstcase.core.totals import Total
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import TotalTable

MOST_PARTS = 16
"""Probes try every corner of this many."""

_PROBING_SHARE = 1 / 3
"""The share of the rows for the shape. Each kind of limit then takes this share of the rest."""

_OF_TOTALS = "The limit comes from the laws that the model's totals can have."
_OF_A_PLANE = (
    " It is for a plane with the model's steepest slopes in its totals. The limit "
    f"{assumes('nowhere worse than that plane')}"
)
_MONOTONE = assumes("monotone in each total")
_ADDITIVE = assumes("a sum of functions of one total each")
_MONOTONE_TERMS = assumes("a sum of monotone functions of one total each")
_STEEPEST = assumes("below a convex function with its steepest slopes in those totals")


def few_parts(problem: CheckedProblem) -> list[Total]:
    """Return the parts that the model sees, if they are few and some hold several inputs."""
    parts = parts_of(sums_read(problem) or (), problem.inputs)
    has_gain = any(len(part.members) > 1 for part in parts)
    return parts if has_gain and len(parts) <= MOST_PARTS else []


def limits_from_totals(
    evaluator: Evaluator,
    problem: CheckedProblem,
    known: Sequence[TotalTable],
    goal: Goal,
    seed: int,
) -> tuple[list[Limit], LinearForm | None]:
    """Return limits that use the margins and the `known` totals' laws, and no other statement.

    If anything is stated, a weighted sum that the loss was not seen to pass comes with them.
    """
    limits = list[Limit]()
    if not (parts := few_parts(problem)):
        return limits, None
    # A model need not run on all values between those that its totals can take.
    with suppress(BudgetSpent, ModelError):
        probed = _PartLimits(evaluator, problem, parts, goal, seed)
        probed.add_to(limits, known)
        return limits, probed.plane
    return limits, None


class _PartLimits:
    """It probes the model in its parts alone, each over all the values that it can take.

    Attributes:
        plane: A weighted sum above the loss, once `add_to` has found one.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        problem: CheckedProblem,
        parts: Sequence[Total],
        goal: Goal,
        seed: int,
    ) -> None:
        self._evaluator = evaluator
        self._problem = problem
        self._parts = parts
        self.plane: LinearForm | None = None
        self._goal = goal
        self._rng = np.random.default_rng(seed)
        self._loss = self._loss_on([RangeMargin(part, problem.inputs) for part in parts])
        evaluator.announce("probing the model in its totals")
        self._probes = Probes(self._loss, self._rng, _PROBING_SHARE * evaluator.rows_left)

    def add_to(self, limits: list[Limit], known: Sequence[TotalTable]) -> None:
        """Add each limit as soon as it is proved, since the rows may run out."""
        reach = self._reach()
        shape = self._probes.shape(reach.score)
        if shape.unseen or not reach.suffices:
            return
        inputs = self._problem.inputs
        laws = [PartLaws(part, inputs, known, reach.score) for part in self._parts]
        margins = (inputs.margins[k] for part in self._parts for k in part.members)
        outside = sum(mass_beyond(margin, reach.score) for margin in margins)
        box = ShapeBox(self._loss.with_shape(shape), shape, outside, 0.0)
        goal = box.goal_inside(self._goal)
        if isinstance(goal, QuantileGoal) and goal.share <= 0:
            return
        sampled = SAMPLED if any(law.uses_tables for law in laws) else ""
        for prove in (self._by_worst_quantiles, self._by_majorants):
            for severity, assumption in prove(laws, shape, goal, reach):
                text = f"{_OF_TOTALS} It {assumption}{sampled}"
                limits += box.widened(self._goal, [Limit(severity, text, bool(sampled))])

    def _loss_on(self, margins: Sequence[Margin]) -> Loss:
        """Return the loss of the parts, were these their laws."""
        inputs = Inputs(tuple(part.name for part in self._parts), tuple(margins))
        values = InputValues(self._problem.inputs, self._parts, (), is_exact=True)
        evaluator = TotalsEvaluator(self._evaluator, self._problem, inputs, values)
        return Loss(evaluator, self._goal.loss_sign, {})

    def _reach(self) -> Reach:
        """Return how far out limits are proved. It does not suffice if rows beyond could count."""
        probes = self._probes
        if not probes.radii:
            return Reach(LISTED_REACH, False)
        reach = reach_of(self._loss.with_shape(probes.shape(RADII[-1])), self._goal, probes.radii)
        if reach.score > RADII[-1]:
            probes.explore(reach.score)
        if probes.radii[-1] >= max(reach.score, LISTED_REACH):
            return reach
        return Reach(probes.radii[-1], not self._goal.quantity.sides)

    def _by_worst_quantiles(
        self, laws: Sequence[PartLaws], shape: Shape, goal: Goal, reach: Reach
    ) -> list[tuple[float, str]]:
        """Return the limit of a monotone loss, with each part at its worst quantiles."""
        if shape.turning:
            return []
        sides = shape.directions.astype(int).tolist()
        margins = [law.worst_quantiles(side) for law, side in zip(laws, sides, strict=True)]
        loss = self._loss_on(margins).with_shape(shape)
        rows = _PROBING_SHARE * self._evaluator.rows_left
        marginal = MarginalLimits(loss, goal, reach, shape.radius, rows)
        if marginal.terms and marginal.terms.turning:
            return []
        assumption = _MONOTONE_TERMS if shape.additive else _MONOTONE
        return [(limit.severity, assumption) for limit in marginal.limit()]

    def _by_majorants(
        self, laws: Sequence[PartLaws], shape: Shape, goal: Goal, reach: Reach
    ) -> list[tuple[float, str]]:
        """Return the least limit from convex majorants that fresh probes do not refute."""
        loss = PartsLoss(self._loss.with_shape(shape), laws, reach.score)
        rows = _PROBING_SHARE * self._evaluator.rows_left
        slopes = SlopeMajorants(loss, self._rng, rows)
        if self._problem.has_statements and reach.score >= LISTED_REACH and slopes.plane(1).holds():
            weights = np.zeros(len(self._problem.inputs))
            for part, slope in zip(self._parts, slopes.up * shape.directions, strict=True):
                weights[list(part.members)] = slope * np.array(part.weights)
            self.plane = LinearForm(weights, slopes.offset, _OF_A_PLANE)
        kinds = [(slopes.anchored, _STEEPEST), (slopes.plane, _STEEPEST)]
        if shape.additive:
            kinds.append((SumMajorants(loss, rows).bound, _ADDITIVE))
        centre = float(loss(loss.values(np.zeros((loss.count, 1))))[0])
        found = []
        for bound, assumption in kinds:
            with suppress(BudgetSpent):
                found.append(
                    (*severity_from_tail_means(bound, goal, reach.score, centre), assumption)
                )
        for severity, holds, assumption in sorted(found, key=lambda one: one[0]):
            if severity < math.inf and holds():
                return [(severity, assumption)]
        return []
