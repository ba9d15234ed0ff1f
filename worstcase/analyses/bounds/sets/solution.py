"""Brackets a quantity under statements on sets of inputs, and on the spreads of totals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal
from worstcase.analyses.bounds.knowledge import FEW_PAIRS, AnyLawKnowledge
from worstcase.analyses.bounds.limits.limit import Limit
from worstcase.analyses.bounds.quadrature import upper_quantile
from worstcase.analyses.bounds.sets.block import (
    SetLimit,
    limit_of_sum,
    worst_of_model,
    worst_of_sum,
)
from worstcase.analyses.bounds.sets.buckets import Buckets, read_buckets
from worstcase.analyses.bounds.sets.feasibility import StatementsConflict, check_ranges, listed
from worstcase.analyses.bounds.sets.independent import IndependentBlocks
from worstcase.analyses.bounds.sets.linear_loss import LinearLoss, agrees_with_model, linear_loss
from worstcase.analyses.bounds.sets.terms import StandardLaws, TooManyBuckets
from worstcase.analyses.bounds.sets.valuation import SampledLaw, Valuer, among_all
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
from worstcase.analyses.bounds.stages import MOST_STATEMENTS
from worstcase.analyses.bounds.sums.interface import PartialBracket
from worstcase.analyses.bounds.verdict import attained_past_limit
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.joint import JointLaw
from worstcase.joint.product import Factor, ProductLaw

_MOST_MODEL_INPUTS = 2000
"""A model that is no `Sum` is run with each input moved alone, and so may have this many."""

_MOST_BLOCKS = 30
"""The most independent blocks of several inputs. Each is searched by itself."""

_BUDGET_SHARE = 1 / 3
"""The share of a budget that this may spend. The generic stages have the rest."""

_CLOSED = 5e-3
"""A bracket is closed if it is no wider than this share of its distance from the median."""

_NOTABLE_ERROR = 0.02
"""A sampled value gets a warning if it may be off by this share of that distance."""


def set_bracket(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, seed: int
) -> PartialBracket | None:
    """Return the worst law found on buckets of alike inputs, and for a sum a limit.

    It also serves many statements on pairs, if they treat the inputs alike in a few buckets.
    """
    is_needed = bool(knowledge.set_ranges or knowledge.sd_ranges)
    if not (is_needed or _may_gain_from_buckets(knowledge)):
        return None
    budget = None if evaluator.rows_left == math.inf else int(_BUDGET_SHARE * evaluator.rows_left)
    try:
        with evaluator.allowing(budget):
            return _on_buckets(evaluator, knowledge, goal, seed, is_needed)
    except StatementsConflict:
        # Statements on pairs among few inputs have passed a check of their own, with its rounding.
        if is_needed or len(evaluator.inputs.random) > MOST_STAGED_INPUTS:
            raise
        return None
    except TooManyBuckets as reason:
        cause = f"{reason}. Or leave out constrained=True"
    except BudgetSpent:
        cause = "the budget is too small to value their laws. Raise it"
    if is_needed and not knowledge.totals_relations:
        raise WorstCaseError(f"The statements on sets and on totals could not be used: {cause}.")
    return None


def _on_buckets(
    evaluator: Evaluator, knowledge: AnyLawKnowledge, goal: Goal, seed: int, is_needed: bool
) -> PartialBracket | None:
    """Return the bracket, unless it is not needed and the generic stages would do better."""
    blocks = [np.array(block) for block in knowledge.independent if len(block) > 1]
    _check_size(evaluator, blocks)
    laws = StandardLaws.of(evaluator.inputs)
    unweighted = [read_buckets(knowledge, block, laws) for block in blocks]
    is_compact = 2 * sum(map(len, unweighted)) <= len(evaluator.inputs.random)
    is_past_grids = len(knowledge.constraints) > MOST_STATEMENTS
    is_wanted = is_needed or is_past_grids or knowledge.problem.set_pair_count
    if not (blocks and (is_wanted or is_compact)):
        return None
    for buckets in unweighted:
        check_ranges(buckets)
    rng = np.random.default_rng(seed)
    loss = linear_loss(evaluator, goal, laws, rng)
    solver = _SetSolver(evaluator, goal, blocks, unweighted, rng)
    if knowledge.totals_relations:
        return PartialBracket(limits=_limits(solver.limit(loss), loss))
    found = solver.bracket(loss)
    if found.law is None and is_needed:
        raise WorstCaseError(
            "No joint law was found that meets all of these, although no conflict was proved: "
            f"{listed(solver.labels)}. Check them against each other, or give some a wider range."
        )
    is_final = found.is_final or bool(found.law and is_past_grids and found.limits)
    if not (is_needed or is_final):  # the generic stages use the statements too
        return replace(found, warnings=())
    return replace(found, is_final=is_final)


def _may_gain_from_buckets(knowledge: AnyLawKnowledge) -> bool:
    """Tell whether all that is known is on pairs, and came from sets or is of very many."""
    has_structure = knowledge.blocks or knowledge.orders or knowledge.has_tables
    if has_structure or knowledge.beyond_pairs or not knowledge.constraints:
        return False
    return bool(knowledge.problem.set_pair_count) or len(knowledge.constraints) > FEW_PAIRS


def _check_size(evaluator: Evaluator, blocks: Sequence[Array]) -> None:
    if evaluator.model.sum_weights is None and len(evaluator.inputs.random) > _MOST_MODEL_INPUTS:
        raise TooManyBuckets(f"the model is no wc.Sum, and has over {_MOST_MODEL_INPUTS:,} inputs")
    if len(blocks) > _MOST_BLOCKS:
        raise TooManyBuckets(f"there are over {_MOST_BLOCKS} independent blocks")


class _SetSolver:
    """Solves for the random inputs, of which each of `blocks` has its buckets in `unweighted`."""

    def __init__(
        self,
        evaluator: Evaluator,
        goal: Goal,
        blocks: Sequence[Array],
        unweighted: Sequence[Buckets],
        rng: np.random.Generator,
    ) -> None:
        self._evaluator = evaluator
        self._goal = goal
        self._places = np.array(evaluator.inputs.random)
        self._blocks = [np.searchsorted(self._places, block) for block in blocks]
        self._unweighted = unweighted
        self._rng = rng
        self._is_one_block = len(blocks[0]) == len(self._places)
        self.labels = [label for buckets in unweighted for label in buckets.labels]

    def limit(self, loss: LinearLoss) -> SetLimit:
        """Return the limit alone, if the loss is the model's own."""
        if not loss.is_exact:
            return SetLimit()
        own = loss.part(self._places)
        if self._is_one_block:
            return limit_of_sum(self._weighted(own), self._goal)
        return self._independent(own).limit(self._goal)

    def bracket(self, loss: LinearLoss) -> PartialBracket:
        evaluator = self._evaluator
        evaluator.announce("searching laws on buckets")
        own = loss.part(self._places)
        valuer = Valuer(
            None if loss.is_exact else evaluator, self._places, self._goal, own, self._rng
        )
        best, limit = self._worst(own, valuer)
        if best is None:
            return PartialBracket(limits=_limits(limit, loss))
        failing = among_all(valuer.failing(best), self._places, len(evaluator.inputs))
        checked = failing[:, : int(min(failing.shape[1], evaluator.rows_left / 4))]
        if loss.proviso and not agrees_with_model(evaluator, self._goal, loss, checked):
            return self.bracket(loss._replace(is_exact=False, proviso=""))
        is_closed = limit.severity - best.severity <= _CLOSED * _distance(self._goal, best)
        has_mean = self._has_mean(own)
        return PartialBracket(
            law=self._of_all_inputs(best.law),
            severity=min(best.severity, limit.severity),
            failing=failing,
            limits=_limits(limit, loss),
            warnings=[] if is_closed else list(_relaxations(limit, self.labels)),
            law_warnings=list(_law_warnings(self._goal, best, limit.severity, has_mean)),
            error=best.error,
            is_final=is_closed,
            may_be_infinite=not has_mean,
        )

    def _worst(self, loss: LinearLoss, valuer: Valuer) -> tuple[SampledLaw | None, SetLimit]:
        goal = self._goal
        if not self._is_one_block:
            blocks = self._independent(loss)
            limit = blocks.limit(goal) if loss.is_exact else SetLimit()
            return blocks.worst(goal, limit.severity, valuer, self._rng), limit
        if loss.is_exact:
            return worst_of_sum(self._weighted(loss), goal, valuer, self._rng)
        return worst_of_model(self._weighted(loss), goal, valuer, self._rng), SetLimit()

    def _weighted(self, loss: LinearLoss) -> Buckets:
        return self._unweighted[0].with_loss(loss.coefficients, loss.constant)

    def _independent(self, loss: LinearLoss) -> IndependentBlocks:
        both = zip(self._blocks, self._unweighted, strict=True)
        weighted = [buckets.with_loss(loss.coefficients[own], 0.0) for own, buckets in both]
        return IndependentBlocks(loss, self._blocks, weighted)

    def _has_mean(self, loss: LinearLoss) -> bool:
        """Tell whether the goal needs no mean of a sum that may have none."""
        if not (self._goal.quantity.sides and loss.is_exact):
            return True
        both = zip(self._blocks, self._unweighted, strict=True)
        return all(one.with_loss(loss.coefficients[own], 0.0).has_mean for own, one in both)

    def _of_all_inputs(self, law: JointLaw) -> JointLaw:
        dimension = len(self._evaluator.inputs)
        if law.dimension == dimension:
            return law
        return ProductLaw(dimension, (Factor(tuple(self._places.tolist()), law),))


def _limits(limit: SetLimit, loss: LinearLoss) -> list[Limit]:
    if limit.severity == math.inf:
        return []
    return [Limit(limit.severity, limit.proof.sentence + loss.proviso, True, bool(loss.proviso))]


def _distance(goal: Goal, best: SampledLaw) -> float:
    """Return the scale of the severity: its distance from a typical loss, or the rarer chance."""
    if isinstance(goal, ProbabilityGoal):
        return min(goal.mass(best.severity), 1 - goal.mass(best.severity))
    losses, probabilities, _ = best.sample
    median = upper_quantile(losses, probabilities, 0.5)
    return max(abs(best.severity - median), float(probabilities @ np.abs(losses - median)))


def _relaxations(limit: SetLimit, labels: Sequence[str]) -> Iterator[Diagnostic]:
    """Yield the warnings for statements that the attaining law meets and the limit does not."""
    left_out = labels if limit.severity == math.inf else limit.left_out
    if left_out:
        use = "no limit could use them"
        if limit.severity == math.inf:
            use = "a limit can use them only through a weighted sum that bounds the model"
        yield Diagnostic(
            "limit_leaves_out_sets",
            f"The attaining law meets these, but {use}: {listed(left_out)}.",
            statements=list(dict.fromkeys(left_out)),
        )
    skipped = set(left_out)
    relaxed = [label for label in labels if label not in skipped]
    if relaxed and limit.proof.relaxation:
        yield Diagnostic(
            "limit_relaxes_sets",
            f"The attaining law meets these, but a limit can use them {limit.proof.relaxation}: "
            f"{listed(relaxed)}.",
            statements=relaxed,
        )


def _law_warnings(
    goal: Goal, best: SampledLaw, limit: float, has_mean: bool
) -> Iterator[Diagnostic]:
    distance = _distance(goal, best)
    if best.severity - best.error > limit + _CLOSED * distance:
        yield attained_past_limit(goal.sign * best.severity)
    if not has_mean:
        sentence = f"The inputs' furthest tails still move the {goal.quantity}. It may be infinite."
        yield Diagnostic("may_be_infinite", sentence)
    elif best.error > _NOTABLE_ERROR * distance:
        sentence = f"The value attained is from a sample, and may be off by {best.error:.2g}."
        yield Diagnostic("attained_from_sample", sentence, error=best.error)
