"""The baseline of a search. An envelope that holds no vine is widened until it holds one.

A band from data need hold no copula of any family, and envelopes round a cycle may hold no vine.
Other joint laws do meet them, so the search goes on, and says what it relaxed.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from vines import Choice, Pair, Vine
from worstcase.analyses.vine.space.baseline import baseline
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.requirements import VineRequirements, vine_requirements
from worstcase.core.errors import WorstCaseError
from worstcase.problem.checked import CheckedProblem

_FOR_ONE_PAIR = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, math.inf)
"""The widenings that are tried for a pair that no copula fits, in tau."""

_FOR_A_CYCLE = (0.02, 0.1, math.inf)
"""Those for the pairs that close cycles. They are few, since each takes many calibrations."""


def nearest_baseline(
    problem: CheckedProblem, families: Sequence[Choice], floor: float, first: Pair | None = None
) -> tuple[VineConstraints, Vine]:
    """Return what `baseline` does, under the least widening that lets it find a vine."""
    exact = vine_requirements(problem, floor)
    try:
        return baseline(problem, families, first, exact)
    except WorstCaseError:
        for widenings in _widenings(VineConstraints(problem, families, exact, first)):
            with suppress(WorstCaseError):
                widened = VineRequirements(problem, floor, widenings)
                return baseline(problem, families, first, widened)
        raise


def _widenings(exact: VineConstraints) -> Iterator[dict[Pair, float]]:
    """Yield what each pair needs on its own, and then ever more for the conditional pairs."""
    alone: dict[Pair, float] = {}
    unmet = [pair for pair, own in exact.required.items() if own.envelope and not exact.fits(pair)]
    for widening in _FOR_ONE_PAIR:
        if not unmet:
            break
        alone |= dict.fromkeys(unmet, widening)
        requirements = VineRequirements(exact.problem, exact.requirements.floor, dict(alone))
        widened = VineConstraints(exact.problem, exact.families, requirements)
        unmet = [pair for pair in unmet if not widened.fits(pair)]
    if unmet:
        return
    if alone:
        yield alone
    closing = [
        pair
        for pair, own in exact.required.items()
        if own.is_pointwise and exact.frame.edges[pair].given
    ]
    # A wider envelope does not help where no vine can be checked against it.
    may_widen = (
        any(exact.required[pair].envelope for pair in closing) and not exact.elliptical_pairs
    )
    for widening in _FOR_A_CYCLE if closing else ():
        if may_widen or math.isinf(widening):
            yield alone | {pair: max(widening, alone.get(pair, 0)) for pair in closing}
