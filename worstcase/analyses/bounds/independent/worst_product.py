"""The worst product law that is found by giving each block its best response in turn."""

from __future__ import annotations

import math

import numpy as np

from worstcase.analyses.bounds.attaining import AttainingCandidate
from worstcase.analyses.bounds.goal import ProbabilityGoal, QuantileGoal, UpperTailMean
from worstcase.analyses.bounds.independent.best_response import BlockResponse, best_response
from worstcase.analyses.bounds.independent.factors import (
    comonotone_factor,
    factor_of,
    known_factor,
)
from worstcase.analyses.bounds.independent.open_blocks import OpenBlocks
from worstcase.analyses.bounds.independent.payoffs import (
    LossPayoff,
    conservative_severity,
    is_resolved,
    level_of,
    levels_near,
    payoff_at,
    surplus_of,
)
from worstcase.analyses.bounds.independent.rows import LossSample, ProductRows, affordable_rows
from worstcase.analyses.bounds.linear.levels import LevelSearch
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.quadrature import QuadratureNodes, ValuedLaw
from worstcase.analyses.bounds.stopping import OUT_OF_BUDGET
from worstcase.core.diagnostics import Diagnostic
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import CellLaw, ProductLaw, VineLaw

_WORKING_ROWS = 2**14
"""The common rows on which the laws are compared."""

_VALUE_ROWS = 2**18
"""The fresh rows for the value that is reported."""

_MOST_SWEEPS = 6
"""A sweep solves each open block once. Two or three are usual."""

_LEAST_GAIN = 0.02
"""Another sweep follows one that gained this share of the scale. It gains about the square."""

_NEAR_SURPLUS = 0.05
"""A level is near a law's quantile if their tails differ by this share."""

_ERRORS = 2
"""The value attained is this many standard errors milder than its estimate."""

_FEW_ROWS = Diagnostic(
    "product_law_thin_in_tail",
    "Few rows of the attaining law's sample lie in the tail that matters, so its value is rough.",
)


def worst_product(
    problem: BracketProblem, evaluator: Evaluator, blocks: OpenBlocks
) -> AttainingCandidate | None:
    """Return the worst product law found that meets the knowledge, valued on fresh rows."""
    search = _BlockAscent(problem, evaluator, blocks)
    with problem.stage("solving the independent blocks", 1 / 2):
        search.run()
    if not (found := search.best):
        return None
    law, responses = found
    rows = ProductRows(problem, evaluator, problem.ungrouped_loss, law, search.row_count)
    sample = rows.fresh_losses(law, affordable_rows(_VALUE_ROWS, problem.rows_left / 4))
    severity = conservative_severity(problem.goal, sample, -_ERRORS)
    if not is_resolved(problem.goal, sample) and np.ptp(sample.losses) and severity:
        problem.notes.append(_FEW_ROWS)
    valued = _as_valued(sample, severity)
    problem.learn_scales(valued)
    slopes = dict[str, float]()
    misses = dict[str, float]()
    for response in responses:
        problem.notes += response.notes
        slopes |= {label: search.slope * own for label, own in response.candidate.slopes.items()}
        misses |= response.candidate.misses
    error = problem.goal.severity(sample.losses, sample.weights.probabilities) - severity
    return AttainingCandidate(valued, slopes, misses, error=error, product=law)


def _as_valued(sample: LossSample, severity: float) -> ValuedLaw:
    """Return the rows whose scores were kept as a law with a cell for each."""
    count = sample.scores.shape[1]
    probabilities = sample.weights.first(count).probabilities
    half = np.full(count, 0.5)
    nodes = QuadratureNodes(np.arange(count), half, half, probabilities)
    points = CellLaw(sample.scores, sample.scores, probabilities)
    return ValuedLaw(points, (), severity, nodes, sample.losses[:count])


class _BlockAscent:
    """Block coordinate ascent on the mean payoff, whose level follows the law.

    Attributes:
        best: The worst law so far that meets the knowledge, with its blocks' responses.
        slope: What the severity gains for each unit of the mean payoff.
    """

    def __init__(self, problem: BracketProblem, evaluator: Evaluator, blocks: OpenBlocks) -> None:
        self._problem = problem
        self._evaluator = evaluator
        self._responses: dict[tuple[int, ...], BlockResponse] = {}
        self._unmet = set[tuple[int, ...]]()
        self._blocks = blocks.members
        self._has_statements = any(map(blocks.has_statements, blocks.members))
        if isinstance(problem.goal, UpperTailMean) and blocks.are_supermodular:
            # The others are at their worst already, as they start comonotone.
            self._blocks = list(filter(blocks.has_statements, blocks.members))
        self._law = self._first_law()
        self.row_count = affordable_rows(_WORKING_ROWS, problem.rows_left / 32)
        self.best = None if self._unmet else (self._law, list[BlockResponse]())
        self.slope = 1.0

    def run(self) -> None:
        if not self._blocks:
            return
        problem = self._problem
        goal = problem.goal
        self._aim()
        best = -math.inf if self._unmet else self._severity
        level = self._level
        levels = None
        if isinstance(goal, QuantileGoal):
            low = level - problem.scale if self._unmet else level
            levels = levels_near(goal, self._sample, low, level + problem.scale, -1)
            levels.trial = level
        for sweep in range(_MOST_SWEEPS):
            before = self._severity
            left = problem.rows_left
            payoff = payoff_at(goal, level, self._sample)
            self._sweep(payoff)
            if self._unmet:
                return
            if not sweep and self._has_left_its_aim(payoff):
                best = -math.inf  # it was valued on other rows
                self._aim()
            # A later law was solved at a better level, so noise alone must not reject it.
            if conservative_severity(goal, self._sample, _ERRORS) >= best:
                best = self._severity
                self.best = self._law, list(self._responses.values())
            if levels:
                is_settled = self._has_found_level(levels, payoff, best)
                level = best if levels.trial is None else levels.trial
            else:
                level = self._level
                is_settled = abs(self._severity - before) <= _LEAST_GAIN * problem.scale
            is_spent = problem.rows_left < left / 4 or OUT_OF_BUDGET in problem.stops
            if is_settled or is_spent:
                return

    def _has_found_level(self, levels: LevelSearch, payoff: LossPayoff, best: float) -> bool:
        """Record the last trial of a quantile's level, and tell whether no other is worthwhile."""
        goal = self._problem.goal
        assert isinstance(goal, QuantileGoal)
        level = levels.trial
        surplus = surplus_of(goal, self._mean(self._sample, payoff))
        levels.record(surplus, best)
        self.slope = levels.slope or 0.0
        if levels.trial is None or (level == best and surplus < 0):
            return True
        # A law that is worst near its own quantile is as good as worst at it.
        is_near = abs(surplus) <= _NEAR_SURPLUS * goal.quantity.tail
        return is_near and levels.trial - best <= levels.resolution

    def _first_law(self) -> ProductLaw:
        """Start each block as comonotone, or with the baseline if something binds it."""
        problem = self._problem
        factors = []
        for members in problem.knowledge.independent:
            factor = known_factor(problem, members)
            if not (factor or problem.knowledge.within(members).is_empty):
                if not problem.states and (vine := problem.knowledge.vine):
                    factor = factor_of(VineLaw(vine), members)
                else:
                    self._unmet.add(members)
            factors.append(factor or comonotone_factor(problem.ungrouped_loss, members))
        return ProductLaw(len(problem.inputs), tuple(factors))

    def _aim(self) -> None:
        """Draw the common rows anew, for the present law."""
        problem = self._problem
        loss = problem.ungrouped_loss
        self._rows = ProductRows(problem, self._evaluator, loss, self._law, self.row_count)
        self._sample = self._rows.losses(self._law)
        problem.learn_scales(_as_valued(self._sample, self._severity))

    def _has_left_its_aim(self, payoff: LossPayoff) -> bool:
        """Tell whether the law reads its random numbers otherwise, or its event is far rarer."""
        if self._sample.weights.is_exact:
            return False
        return self._has_statements or not self._sample.weights.resolves(
            payoff(self._sample.losses)
        )

    def _sweep(self, payoff: LossPayoff) -> None:
        problem = self._problem
        is_quantile = isinstance(problem.goal, QuantileGoal)
        for index, members in enumerate(self._blocks):
            scale = problem.goal.quantity.tail if is_quantile else problem.scale
            response = None
            # Each block leaves rows for the others, and some for a further sweep.
            with problem.stage(
                "solving the independent blocks", 1 / (len(self._blocks) - index + 1 / 2)
            ):
                response = best_response(
                    problem, self._rows, self._law, self._sample, members, payoff, scale
                )
            if response:
                self._take_unless_milder(response, payoff)
        if isinstance(problem.goal, ProbabilityGoal):
            problem.learn_scales(_as_valued(self._sample, self._severity))

    def _take_unless_milder(self, response: BlockResponse, payoff: LossPayoff) -> None:
        members = response.factor.members
        law = self._law.with_factor(response.factor)
        sample = self._rows.losses(law)
        noise = _ERRORS * sample.weights.error(payoff(sample.losses))
        is_milder = self._mean(sample, payoff) + noise < self._mean(self._sample, payoff)
        if members in self._unmet or not is_milder:
            self._unmet.discard(members)
            self._responses[members] = response
            self._law = law
            self._sample = sample

    @property
    def _severity(self) -> float:
        return self._problem.goal.severity(self._sample.losses, self._sample.weights.probabilities)

    @property
    def _level(self) -> float:
        goal = self._problem.goal
        if isinstance(goal, QuantileGoal):
            return self._severity
        return level_of(goal, self._sample.losses, self._sample.weights.probabilities)

    @staticmethod
    def _mean(sample: LossSample, payoff: LossPayoff) -> float:
        return float(sample.weights.probabilities @ payoff(sample.losses))
