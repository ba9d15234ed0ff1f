"""What `on_failure` means for a question: where it is refused, and what it leaves finite."""

from dataclasses import fields, is_dataclass, replace
from typing import TypeVar

from worstcase.analyses.options import sign_of
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Quantity
from worstcase.model.failures import (
    LARGEST_OUTPUT,
    SKIP,
    STOP,
    WORST,
    FailedRuns,
    InfiniteValueError,
    rests_on_a_failure,
)
from worstcase.problem.checked import CheckedProblem

_Figures = TypeVar("_Figures")


def with_failure_rule(
    problem: CheckedProblem, quantity: Quantity, sense: str, is_emulated: bool
) -> CheckedProblem:
    """Return the problem with what a failed row counts as for this question, or refuse it."""
    on_failure = problem.model.on_failure
    if on_failure == SKIP and not is_emulated:
        raise WorstCaseError(
            'on_failure="skip" is only for an emulator\'s runs and past runs. Here it would drop '
            "rows of a law, and so change the dependence under study. Use an emulator, with "
            'surrogate=True, or count failed rows with on_failure="worst".'
        )
    if on_failure != WORST:
        return problem
    if quantity.sides:
        raise WorstCaseError(
            f'With on_failure="worst" a failed row counts as an infinite output, so the {quantity} '
            "has no finite value. Ask for a Probability or a Quantile, or let the model return the "
            "worst output that is possible where it fails."
        )
    if rests_on_a_failure(quantity.threshold or 0):
        raise WorstCaseError(
            f'With on_failure="worst", a threshold must be within {LARGEST_OUTPUT:g} of 0.'
        )
    model = problem.model.failing(WORST, sign_of(sense) * quantity.direction)
    return replace(problem, model=model)


def refuse_failures(problem: CheckedProblem, subject: str) -> None:
    if problem.model.on_failure != STOP:
        raise WorstCaseError(
            f'{subject} needs an output for every row, so it cannot go with on_failure="'
            f'{problem.model.on_failure}".'
        )


def checked_finite(figures: _Figures) -> _Figures:
    """Return the figures, unless a public one rests on the stand-in for a failed row."""
    if isinstance(figures, float) and rests_on_a_failure(figures):
        raise InfiniteValueError
    if is_dataclass(figures):
        checked_finite([getattr(figures, f.name) for f in fields(figures) if f.name[0] != "_"])
    elif isinstance(figures, dict | list | tuple):
        for part in figures.values() if isinstance(figures, dict) else figures:
            checked_finite(part)
    return figures


def counted_as_worst(failed: FailedRuns | None) -> list[Diagnostic]:
    """Return the warning of an answer on the model itself, if any row failed."""
    if not failed:
        return []
    sentence = (
        f"The model failed on {failed.count:,} of the rows that were run, and they count as the "
        "worst outcome. Rows are aimed at the tail, so their share is no probability."
    )
    return [Diagnostic("failures_counted_as_worst", sentence, rows=failed.count)]
