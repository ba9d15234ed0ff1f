"""The parts of a search's budget that are kept for a ladder, a reference, refits and a stress."""

from worstcase.analyses.bounds.bracket import expected_rows, least_rows
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.stress.plan import ROWS, least_budget
from worstcase.analyses.vine.plan import ASSESSED_SEARCHES
from worstcase.analyses.vine.scoring.sample_sizes import EXPLAINING_SHARE, reference_rows
from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Quantity
from worstcase.engine.bootstrap.refit_ranges import refit_rows
from worstcase.problem.checked import CheckedProblem

_LADDER_SHARE = 4
"""A ladder is sure of one part in this many of a budget. It also gets what the search leaves."""

_REFERENCE_SHARE = 10
"""One true run in this many checks an emulator under the reference, and one under a stress."""

_MOST_REFERENCE_RUNS = 50
"""As many as check it under each law of the search."""

_STRESS_SHARE = 4
"""A stress is sure of one part in this many of a budget."""


def shares_of(
    request: Request, n: int | None, knowledge: AnyLawKnowledge | None, has_stress: bool
) -> Shares:
    """Divide the budget. `knowledge` is that of the ladder, if there is to be one."""
    problem = request.problem
    quantity = request.quantity
    budget = request.budget
    surrogate = request.surrogate
    if not budget or request.past_runs:
        return Shares()
    ladder = _ladder_share(problem, knowledge, budget) if knowledge and not surrogate else 0
    refits = 0 if surrogate else _refits_share(problem, quantity, budget)
    reference = 0
    if problem.reference:
        reference = _reference_share(quantity, n, budget, ladder, surrogate) + refits
    stress = _stress_share(problem, budget, surrogate) if has_stress else 0
    return Shares(ladder, reference, (2 + problem.has_statements) * refits, stress)


def _ladder_share(problem: CheckedProblem, knowledge: AnyLawKnowledge, budget: int) -> int:
    if problem.model.sum_weights is not None:  # its brackets take no model rows
        return 0
    d = len(problem.inputs.random)
    brackets = 1 if knowledge.is_empty else 2
    least = brackets * least_rows(d)
    if budget <= least:
        raise WorstCaseError(
            f"budget={budget:,} is too small for bounds=True: the ladder alone needs {least:,} "
            "model rows. Raise the budget, or spend it on an emulator with surrogate=True."
        )
    return max(min(budget // _LADDER_SHARE, brackets * expected_rows(d)), least)


def _reference_share(
    quantity: Quantity, n: int | None, budget: int, for_ladder: int, surrogate: bool
) -> int:
    if surrogate:
        return _checking_runs(budget)
    counts = reference_rows(quantity, n, budget)
    rows = counts.plain + counts.rare + (counts.far or 0)
    if rows + ASSESSED_SEARCHES > budget - for_ladder:
        raise WorstCaseError(
            f"budget={budget:,} is too small for the {quantity}: the reference alone needs "
            f"{rows:,} model rows{f', and the ladder {for_ladder:,}' if for_ladder else ''}. Raise "
            "the budget, or search on an emulator with surrogate=True."
        )
    return rows + budget // (2 * EXPLAINING_SHARE)  # a search's share is for two laws


def _refits_share(problem: CheckedProblem, quantity: Quantity, budget: int) -> int:
    """Return the rows for one law's refits. All laws get half the budget at most."""
    least, usual = refit_rows(quantity)
    rows = min(budget // (2 * (2 + problem.has_statements + bool(problem.reference))), usual)
    return rows if problem.inputs.fitted and rows >= least else 0


def _stress_share(problem: CheckedProblem, budget: int, surrogate: bool) -> int:
    if surrogate:
        return _checking_runs(budget)
    if budget <= 2 * (least := least_budget(problem)):
        raise WorstCaseError(
            f"budget={budget:,} is too small for a search and a stress: the stress alone needs "
            f"{least:,} model rows. Raise the budget, or spend it on an emulator with "
            "surrogate=True."
        )
    return max(min(budget // _STRESS_SHARE, least_budget(problem, ROWS)), least)


def _checking_runs(budget: int) -> int:
    return min(budget // _REFERENCE_SHARE, _MOST_REFERENCE_RUNS)
