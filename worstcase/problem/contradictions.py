"""Sets the reference against what is known, and warns of each statement that it breaks."""

from __future__ import annotations

from collections.abc import Sequence

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import about, vine_errors
from worstcase.core.text import pair_label
from worstcase.knowledge.forms import Violation
from worstcase.knowledge.lowering import first_few
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs
from worstcase.problem.checked import CheckedProblem


def contradictions(problem: CheckedProblem) -> list[Diagnostic]:
    """Return the warnings that the reference breaks statements: one for each table or kind."""
    statements = [one for one in problem.statements if not one.is_required]
    if problem.reference is None or not statements:
        return []
    with about("The reference"), vine_errors():
        found = problem.reference.violations(statements, problem.inputs)
    broken: dict[str, list[tuple[Violation, Statement]]] = {}
    for statement, violations in zip(statements, found, strict=True):
        if violations:
            worst = max(violations, key=lambda violation: violation.size)
            broken.setdefault(_family_of(statement), []).append((worst, statement))
    return [_contradiction(some, problem.inputs) for some in broken.values()]


def _family_of(statement: Statement) -> str:
    """Return what the statements that share one warning have in common."""
    kind = statement.measure.key if isinstance(statement, MeasureRange) else statement.key
    return statement.origin or kind


def _contradiction(broken: Sequence[tuple[Violation, Statement]], inputs: Inputs) -> Diagnostic:
    """Return one warning, which gives the largest violation in full and names some others."""
    ranked = sorted(broken, key=lambda one: -one[0].size)
    violation, statement = ranked[0]
    labels: dict[tuple[str, ...], str] = {}
    for _, one in ranked:
        names = tuple(inputs.names[k] for k in one.inputs)
        labels.setdefault(names, pair_label(names) if len(names) == 2 else str(one))
    sentence = violation.sentence
    if others := list(labels.values())[1:]:
        what = (
            f"what comes from {statement.origin}" if statement.origin else "statements of that kind"
        )
        sentence += f" It also breaks {what} for {first_few(others, ', ', ', and {:,} more')}."
    return Diagnostic(
        "reference_contradicts_statement",
        sentence,
        statement=str(statement),
        size=violation.size,
        inputs=list(labels),
    )
