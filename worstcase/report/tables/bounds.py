"""The tables of bounds."""

from worstcase.analyses.bounds.advice import suggested_joint_tail
from worstcase.report.bounds import laws_covered
from worstcase.report.tables.bracket import BRACKET_TABLES
from worstcase.report.tables.shared import (
    CRITERION_TABLES,
    INPUTS,
    NEXT_RUNS,
    ORIGIN_TABLES,
    TOTALS,
    UNUSED,
    WARNINGS,
    TableDefinition,
    with_quantity_unit,
)
from worstcase.results.bounds import Bounds
from worstcase.results.presentation import Rows


def _summary(bounds: Bounds) -> Rows:
    """Return the two ends. The limit is never given without what it assumes."""
    question = bounds.labels.subject(bounds.quantity), bounds.sense, laws_covered(bounds)
    return [
        ("bound", "quantity", "sense", "over", "value", "assumption"),
        ("attained", *question, bounds.attained, ""),
        ("limit", *question, bounds.limit, bounds.assumption),
    ]


def _binding(bounds: Bounds) -> Rows:
    return [("statement", "change"), *bounds.binding.items()]


def _joint_tails(bounds: Bounds) -> Rows:
    rows: Rows = [("first", "second", "level", "corner", "joint_tail", "suggested")]
    for tail in bounds.joint_tails:
        suggested = suggested_joint_tail(tail, bounds.quantity, bounds.sense, bounds.attained)
        rows.append((*tail.pair, tail.level, tail.corner, tail.joint_tail, suggested))
    return rows


BOUNDS_TABLES = {
    **CRITERION_TABLES,
    "summary": TableDefinition(_summary, with_quantity_unit),
    **BRACKET_TABLES,
    "warnings": WARNINGS,
    "unused": UNUSED,
    "binding": TableDefinition(_binding, with_quantity_unit),
    "joint_tails": TableDefinition(_joint_tails),
    "inputs": INPUTS,
    "totals": TOTALS,
    **ORIGIN_TABLES,
    "next_runs": NEXT_RUNS,
}
