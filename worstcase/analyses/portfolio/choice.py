"""Which search a problem gets: of a vine on all inputs, on the totals, or of factor copulas."""

from __future__ import annotations

from dataclasses import replace

from worstcase.analyses.portfolio.among_factors import SearchAmongFactors
from worstcase.analyses.portfolio.analysis import PortfolioSearch
from worstcase.analyses.portfolio.on_totals import SearchOnTotals
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.portfolio.roles import binds_beyond_factors
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.vine.analysis import VineSearch
from worstcase.analyses.vine.size_limits import why_too_large_to_search
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import TotalSdRange, TotalsRelation
from worstcase.knowledge.statement import forms_of
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import random_members

Search = VineSearch | PortfolioSearch

MAX_SEARCHED_INPUTS = 10_000
"""A search of this many takes about a minute, and its samples are by then at their smallest."""

_FEW_SET_PAIRS = 105
"""The pairs of 15 inputs. A vine search under as many takes no longer than one among factors."""


def check_size(problem: CheckedProblem) -> None:
    """Refuse a problem that is too large for any search."""
    if (count := len(problem.inputs)) > MAX_SEARCHED_INPUTS:
        raise WorstCaseError(
            f"{count:,} inputs are past a search's limit of {MAX_SEARCHED_INPUTS:,}. Use bounds, "
            "or add alike inputs up into fewer."
        )


def plan_search(request: Request, options: SearchOptions, reserved: Shares) -> Search:
    """Plan the search that suits the problem, within what is not `reserved` of the budget."""
    problem = request.problem
    options = options.checked()
    if any(forms_of(problem.statements, TotalsRelation)):
        _refuse(options.need_for_all_pairs(request), "Statements between totals rule that out.")
        return SearchOnTotals.plan(request, options, reserved, _plan_part)
    if not problem.pair_count and len(problem.independent_blocks) == 1:
        raise WorstCaseError(
            "Every pair that may be linked lies inside a group whose copula is known, so there is "
            "nothing to search. Use evaluate for the quantity under a given copula."
        )
    return _plan_part(request, options, reserved)


def _plan_part(request: Request, options: SearchOptions, reserved: Shares) -> Search:
    """Plan a search under statements that relate no totals. It may have no pair to link."""
    problem = request.problem
    need = options.need_for_all_pairs(request) or options.need_for_a_vine
    if too_large := why_too_large_to_search(problem):
        _refuse(need, too_large)
    elif need or _suits_a_vine(problem, options):
        if problem.set_pair_count:
            request = replace(request, problem=problem.expanded)
        return VineSearch.plan(request, reserved=reserved, **options._asdict())
    return SearchAmongFactors.plan(request, options, reserved)


def _suits_a_vine(problem: CheckedProblem, options: SearchOptions) -> bool:
    """Tell whether a vine search does better. It cannot hold a total's standard deviation."""
    totals = (form.total for form in forms_of(problem.statements, TotalSdRange))
    has_sd = any(len(random_members(total, problem.inputs)) > 1 for total in totals)
    if not has_sd and problem.set_pair_count <= _FEW_SET_PAIRS:
        return True
    names_pairs = options.max_pairs is not None or problem.chosen_pairs is not None
    return names_pairs or binds_beyond_factors(problem)


def _refuse(need: str, obstacle: str) -> None:
    if need:
        raise WorstCaseError(
            f"{need} needs the search of a vine on all the inputs. {obstacle} "
            "Leave that option out."
        )
