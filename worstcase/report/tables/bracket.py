"""The tables that bounds and a search with a ladder share."""

from dataclasses import astuple

from worstcase.engine.attribution.breakdown import Breakdown
from worstcase.report.advice import lines_of
from worstcase.report.reported import Bracketed, narrowing_of, reported_law
from worstcase.report.statements import reported_readings, subjects, verdict
from worstcase.report.tables.shared import TableDefinition, with_output_unit, with_quantity_unit
from worstcase.report.why import attaining_reasons
from worstcase.results.presentation import Rows
from worstcase.results.result import Result


def _why(answer: Bracketed) -> Rows:
    reasons = attaining_reasons(answer)
    assert reasons
    breakdown = reasons.breakdown
    added = "contribution", "low", "high", "at_medians", "total"
    rows: Rows = [("input", *added, "typical", "typical_low", "typical_high", "percentile")]
    ends = breakdown.at_medians, breakdown.tail_mean.value
    for name, one in breakdown.contributions.items():
        typical = astuple(breakdown.typical[name]) if name in breakdown.typical else (None,) * 4
        rows.append((name, one.value, one.low, one.high, *ends, *typical))
    return rows


def _breakdowns(answer: Bracketed) -> dict[str, Breakdown]:
    """Return those of a search's laws and of the attaining law, by the laws' keys."""
    laws = dict(answer.explanation.laws) if isinstance(answer, Result) else {}
    if reasons := attaining_reasons(answer):
        laws["attaining"] = reasons.breakdown
    return laws


def _allocation(answer: Bracketed) -> Rows:
    rows = [
        (law, name, part, allocation.value)
        for law, breakdown in _breakdowns(answer).items()
        if (allocation := breakdown.allocation)
        for name, part in allocation.inputs.items()
    ]
    return [("law", "input", "allocation", "value"), *rows]


def _by_total(answer: Bracketed) -> Rows:
    rows: Rows = [("law", "total", "contribution", "low", "high", "allocation")]
    for law, breakdown in _breakdowns(answer).items():
        allocated = breakdown.allocation.totals if breakdown.allocation else {}
        for name, one in breakdown.totals.items():
            rows.append((law, name, one.value, one.low, one.high, allocated.get(name)))
    return rows


def _has_an_allocation(answer: Bracketed) -> bool:
    return any(one.allocation for one in _breakdowns(answer).values())


def _has_totals(answer: Bracketed) -> bool:
    return any(one.totals for one in _breakdowns(answer).values())


def _bought(answer: Bracketed) -> Rows:
    narrowing = narrowing_of(answer)
    assert narrowing
    rows = [
        (step.label, len(step.statements), step.attained, step.limit, step.gain if k else "")
        for k, step in enumerate(narrowing.bought)
    ]
    return [("step", "statements", "attained", "limit", "gain"), *rows]


def _statements(answer: Bracketed) -> Rows:
    law = reported_law(answer).label
    readings = reported_readings(answer)
    rows = [
        (subject, one.statement, one.origin, law, one.shown, one.value, verdict(one))
        for one, subject in zip(readings, subjects(answer, readings, ", ".join), strict=True)
    ]
    return [("inputs", "statement", "origin", "law", "shown", "value", "verdict"), *rows]


def _advice(answer: Bracketed) -> Rows:
    narrowing = narrowing_of(answer)
    assert narrowing
    rows = [
        (one.question, one.statement, one.attained, one.limit, one.gain, "\n".join(lines))
        for one in (*narrowing.advice, *narrowing.no_help)
        for lines in [lines_of(answer, one)]
    ]
    return [("question", "statement", "attained", "limit", "gain", "lines"), *rows]


def _has_steps(answer: Bracketed) -> bool:
    narrowing = narrowing_of(answer)
    return bool(narrowing and narrowing.bought)


def _has_advice(answer: Bracketed) -> bool:
    narrowing = narrowing_of(answer)
    return bool(narrowing and (narrowing.advice or narrowing.no_help))


BRACKET_TABLES = {
    "why": TableDefinition(_why, with_output_unit, attaining_reasons),
    "allocation": TableDefinition(_allocation, with_output_unit, _has_an_allocation),
    "by_total": TableDefinition(_by_total, with_output_unit, _has_totals),
    "bought": TableDefinition(_bought, with_quantity_unit, _has_steps),
    "statements": TableDefinition(_statements, exists=reported_readings),
    "advice": TableDefinition(_advice, with_quantity_unit, _has_advice),
}
