"""The tables that bounds and a search with a ladder share."""

from dataclasses import astuple

from worstcase.report.advice import lines_of
from worstcase.report.reported import Bracketed, narrowing_of, reported_law
from worstcase.report.statements import reported_readings, verdict
from worstcase.report.tables.shared import TableDefinition, with_output_unit, with_quantity_unit
from worstcase.report.why import attaining_reasons
from worstcase.results.presentation import Rows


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
    rows = [
        (", ".join(one.inputs), one.statement, one.origin, law, one.shown, one.value, verdict(one))
        for one in reported_readings(answer)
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
    "bought": TableDefinition(_bought, with_quantity_unit, _has_steps),
    "statements": TableDefinition(_statements, exists=reported_readings),
    "advice": TableDefinition(_advice, with_quantity_unit, _has_advice),
}
