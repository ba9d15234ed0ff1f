"""The parts of a search's budget that are kept for a ladder, a reference, refits and a stress."""

from worstcase.api.stress_request import ROWS, least_budget
from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Quantity
from worstcase.engine.refits import refit_rows
from worstcase.problem.checked import CheckedProblem
from worstcase.solvers.any_law.bracket import expected_rows, least_rows
from worstcase.solvers.any_law.knowledge import Knowledge
from worstcase.solvers.shared.sample_sizes import reference_rows

_LADDER_SHARE = 4
"""A ladder is sure of one part in this many of a budget. It also gets what the search leaves."""

_REFERENCE_SHARE, _MOST_REFERENCE_RUNS = 10, 50
"""One true run in the first, up to the second, checks an emulator under the reference. So many do
under each law of the search, and under the stressed laws."""

_EXPLAINING_SHARE = 80
"""One part in this many more is for the contributions under the reference."""

_STRESS_SHARE = 4
"""A stress is sure of one part in this many of a budget."""


def ladder_share(problem: CheckedProblem, knowledge: Knowledge, budget: int) -> int:
    d, brackets = len(problem.inputs.random), 1 if knowledge.is_empty else 2
    least = brackets * least_rows(d)
    if budget <= least:
        raise WorstCaseError(
            f"budget={budget:,} is too small for bounds=True: the ladder alone needs {least:,} "
            "model rows. Raise the budget, or spend it on an emulator with surrogate=True."
        )
    return max(min(budget // _LADDER_SHARE, brackets * expected_rows(d)), least)


def reference_share(
    quantity: Quantity, n: int | None, budget: int, for_ladder: int, surrogate: bool, searches: int
) -> int:
    if surrogate:
        return _checking_runs(budget)
    counts = reference_rows(quantity, n, budget)
    rows = counts.plain + counts.rare + (counts.far or 0)
    if rows + searches > budget - for_ladder:
        raise WorstCaseError(
            f"budget={budget:,} is too small for the {quantity}: the reference alone needs "
            f"{rows:,} model rows{f', and the ladder {for_ladder:,}' if for_ladder else ''}. Raise "
            "the budget, or search on an emulator with surrogate=True."
        )
    return rows + budget // _EXPLAINING_SHARE


def refits_share(problem: CheckedProblem, quantity: Quantity, budget: int) -> int:
    """For one law's range over refitted margins. All laws get half the budget at most."""
    least, usual = refit_rows(quantity)
    rows = min(budget // (2 * (2 + problem.has_statements + bool(problem.reference))), usual)
    return rows if problem.inputs.fitted and rows >= least else 0


def stress_share(problem: CheckedProblem, budget: int | None, surrogate: bool) -> int:
    if not budget:
        return 0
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
