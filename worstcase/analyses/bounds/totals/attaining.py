"""The laws that are tried under statements between totals.

Each is the worst law of a reduced problem, lifted to all inputs. The first laws inside the totals
are the plainest that fit. Where more is allowed, further tries give each total the law with the
worst tail of its own, which is a bracket of a sum.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from worstcase.analyses.bounds.goal import Goal, goal_of
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.bounds.sets.solution import set_bracket
from worstcase.analyses.bounds.staged import least_rows
from worstcase.analyses.bounds.sums.interface import PartialBracket
from worstcase.analyses.bounds.totals.lifting import deciding_mass, lifted_bracket, sampled_bracket
from worstcase.analyses.totals import TotalsReduction, reduced_to_totals
from worstcase.analyses.totals.inner_laws import is_known
from worstcase.analyses.totals.partition import totals_to_reduce
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import ModelError, WorstCaseError
from worstcase.core.quantities import ExpectedShortfall, Quantile
from worstcase.core.totals import Total
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.joint import JointLaw
from worstcase.knowledge.sets import SetMeasure
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.contradictions import contradictions

Solve = Callable[[Evaluator, AnyLawKnowledge, Goal, int], Sequence[PartialBracket]]
"""It runs every method of bracketing that applies."""

_TailQuantity = type[ExpectedShortfall | Quantile]

_BETWEEN_SHARE = 1 / 2
"""The share of the rows left for a bracket between totals. The lifted law needs rows too."""

_TAIL_SPARE = 1.02
"""A total is made bad in a tail this much wider than the goal's, which a quantile must overfill."""

_TAIL_OF_A_MEAN = 0.1
"""A mean has no tail of its own, so this share stands for one."""

_FIRST_PROBABILITY = 0.01
"""An event is taken to be this likely until a law has been valued."""

_MOST_PAIRS = 28
_MOST_MILDER_PAIRS = 6
"""With more statements inside a total, a linear programme can take minutes: sooner for a quantity
that is made milder. Only buckets of alike inputs are tried then."""

_WIDEST_TAIL = 0.499
"""A shortfall's tail is less than half of the law."""

_ONLY_THE_REFERENCE = Diagnostic(
    "attained_by_reference",
    "No worse law was found than the reference. A far worse one may exist.",
)


class Attained(NamedTuple):
    """A reduction, the bracket `between` its totals, and the `lifted` law with its own value."""

    reduction: TotalsReduction
    between: PartialBracket
    lifted: PartialBracket


def rows_of(evaluator: Evaluator, share: float) -> int | None:
    """Return this share of the rows left, or None if there is no budget."""
    return None if evaluator.rows_left == math.inf else int(share * evaluator.rows_left)


class LawsBetweenTotals:
    """It finds laws that meet all statements, those between totals included.

    The `parts` of the model move as blocks too, where they can.

    Attributes:
        warnings: They name the statements between totals that bind no such law.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        problem: CheckedProblem,
        goal: Goal,
        seed: int,
        solve: Solve,
        parts: Sequence[Total],
    ) -> None:
        self._evaluator = evaluator
        self._problem = problem
        self._goal = goal
        self._seed = seed
        self._solve = solve
        self._parts = parts
        totals = totals_to_reduce(problem, parts) if problem.statements else []
        self._is_open = not all(is_known(problem, one) for one in totals)
        self.warnings = list[Diagnostic]()

    def first(self) -> Attained:
        """Return the worst law with plain laws inside the totals, or with any if those fail."""
        self._evaluator.announce("tabulating the totals")
        try:
            return self._attained(reduced_to_totals(self._problem, self._seed, None, self._parts))
        except WorstCaseError as error:
            if not self._is_open or isinstance(error, ModelError):
                raise
        self._is_open = False
        mass = self._goal.mass(self._goal.sign * _FIRST_PROBABILITY)
        return self._attained(self._with_worst_tails({}, mass, ExpectedShortfall))

    def with_worst_shortfalls(self, first: Attained) -> PartialBracket:
        """Return the worse of the law so far and that with each total's worst shortfall."""
        return self._tried(first, ExpectedShortfall)

    def with_worst_quantiles(self, first: Attained) -> PartialBracket:
        """Return the worse of the law so far and that with each total's worst quantile.

        Such a total has a flat tail. That raised the quantile of two totals of six lognormals by
        13%, and lowered it by as much under a matrix inside them.
        """
        return first.lifted if self._goal.quantity.sides else self._tried(first, Quantile)

    def _tried(self, first: Attained, kind: _TailQuantity) -> PartialBracket:
        reduced = first.reduction.problem
        needed = least_rows(len(reduced.inputs.random)) / _BETWEEN_SHARE
        if self._is_open and self._evaluator.rows_left >= needed:
            with suppress(WorstCaseError, BudgetSpent):
                mass = deciding_mass(self._goal, first.lifted.severity)
                other = self._with_worst_tails(_sides(first), mass, kind)
                tables = (one for one in other.tables if one.total.name not in other.known)
                if any(table.values is not None for table in tables):
                    return _worse(first.lifted, self._attained(other).lifted)
        return first.lifted

    def with_reference(self, first: Attained) -> PartialBracket:
        """Return the law so far, or the reference if that is allowed and clearly worse."""
        reference = self._problem.reference
        if reference and not contradictions(self._problem):
            with suppress(BudgetSpent):
                found = sampled_bracket(self._evaluator, reference.law, self._goal, self._seed)
                if found.severity - found.error > first.lifted.severity:
                    return replace(found, law_warnings=[_ONLY_THE_REFERENCE, *found.law_warnings])
        return first.lifted

    def between(self, reduction: TotalsReduction, goal: Goal) -> PartialBracket:
        """Return the bracket of the reduced problem."""
        evaluator = self._evaluator
        knowledge = read_knowledge(reduction.problem)
        self.warnings += [one for one in knowledge.unused if isinstance(one, Diagnostic)]
        with evaluator.allowing(rows_of(evaluator, _BETWEEN_SHARE)):
            parts = self._solve(reduction.evaluator(evaluator), knowledge, goal, self._seed)
        return _worst_of(parts)

    def _attained(self, reduction: TotalsReduction) -> Attained:
        between = self.between(reduction, self._goal)
        if not between.law:
            reasons = " ".join(between.law_warnings)
            raise WorstCaseError(f"No joint law of the totals meets all that is known. {reasons}")
        lifted = lifted_bracket(self._evaluator, reduction, between, self._goal, self._seed)
        notes = (note for note in reduction.notes if "fidelity" not in note.data)
        lifted = replace(lifted, law_warnings=[*lifted.law_warnings, *notes])
        if not reduction.is_exact:
            lifted = replace(lifted, advice=None)
        return Attained(reduction, between, lifted)

    def _with_worst_tails(
        self, sides: Mapping[str, int], mass: float, kind: _TailQuantity
    ) -> TotalsReduction:
        """Return the reduction in which each total makes its harmful `mass` worst, in this `kind`.

        A mass over 1/2 belongs to a quantity that is made milder. That needs a thin tail instead.
        """
        is_milder = 0.5 < mass < 1
        tail = min(_TAIL_SPARE * (min(mass, 1 - mass) or _TAIL_OF_A_MEAN), _WIDEST_TAIL)

        def worst_law(total: Total, own: CheckedProblem) -> JointLaw | None:
            if not (own.statements or is_milder or kind is Quantile):
                return None
            self._evaluator.announce(f'the worst law inside "{total.name}"')
            side = sides.get(total.name, self._goal.loss_sign)
            is_upper = (side > 0) != is_milder
            goal = goal_of(kind(1 - tail if is_upper else tail), side)
            knowledge = read_knowledge(own)
            if any(why and isinstance(one, SetMeasure) for one, why in knowledge.treatments):
                return None
            arguments = Evaluator(own, 1, False), knowledge, goal, self._seed
            if len(knowledge.constraints) > (_MOST_MILDER_PAIRS if is_milder else _MOST_PAIRS):
                return (set_bracket(*arguments) or PartialBracket()).law
            return _worst_of(self._solve(*arguments)).law

        return reduced_to_totals(self._problem, self._seed, worst_law, self._parts)


def _sides(attained: Attained) -> dict[str, int]:
    """Return, by total, the direction in which it lies in the failing rows."""
    failing = attained.between.failing
    if failing is None or not failing.size:
        return {}
    tables = zip(attained.reduction.tables, failing.mean(axis=1), strict=False)
    return {table.total.name: -1 if mean < 0 else 1 for table, mean in tables}


def _worse(first: PartialBracket, second: PartialBracket) -> PartialBracket:
    return second if second.severity > first.severity else first


def _worst_of(parts: Sequence[PartialBracket]) -> PartialBracket:
    """Return the part with the worst law, with the least of all limits that this does not pass."""
    best = max(parts, key=lambda one: one.severity, default=PartialBracket())
    limits = [one for part in parts for one in part.limits if math.isfinite(one.severity)]
    warnings = [*best.law_warnings, *(one for part in parts for one in part.warnings)]
    kept = (one for one in limits if one.severity >= best.severity - best.error)
    return replace(best, limits=sorted(kept)[:1], law_warnings=warnings)
