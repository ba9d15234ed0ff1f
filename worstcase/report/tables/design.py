"""The tables of a design."""

from worstcase.analyses.design.question import rung_name
from worstcase.report.design import appraisals, has_ladder, labels_of
from worstcase.report.tables.shared import INPUTS, NEXT_RUNS, TOTALS, WARNINGS, TableDefinition
from worstcase.results.design import Design
from worstcase.results.presentation import Rows


def _designs(answer: Design) -> Rows:
    rows: Rows = [("rung", "role", "verdict", "is_tie", "design_cost", "least_cost", *answer.best)]
    for rung in answer.rungs:
        for role, one in appraisals(rung):
            least = rung.least_cost if role == "best" else None
            judged = one.verdict, one in rung.ties, one.cost, least
            rows.append((rung_name(rung.over), role, *judged, *one.design.values()))
    return rows


def _values(answer: Design) -> Rows:
    figures = "acceptable", "value", "low", "high", "unit"
    rows: Rows = [("rung", "role", "quantity", "sense", *figures, "verdict", "assumption")]
    for rung in answer.rungs:
        for role, one in appraisals(rung):
            for asked, found in zip(answer.quantities, one.values, strict=True):
                labels = labels_of(answer, asked)
                quantity = asked.quantity
                subject = rung_name(rung.over), role, labels.subject(quantity), asked.sense
                values = quantity.acceptable, found.value, found.low, found.high
                unit = labels.unit(quantity)
                rows.append((*subject, *values, unit, found.verdict, found.assumption))
    return rows


def _curve(answer: Design) -> Rows:
    asked = answer.quantities[answer.leading_quantity]
    subject = answer.leading_variable, labels_of(answer, asked).subject(asked.quantity)
    rows = (
        (rung_name(rung.over), *subject, at, found.value, found.low, found.high)
        for rung in answer.rungs
        for at, found in rung.curve
    )
    return [("rung", "variable", "quantity", "at", "value", "low", "high"), *rows]


DESIGN_TABLES = {
    "designs": TableDefinition(_designs),
    "values": TableDefinition(_values),
    "curve": TableDefinition(_curve, exists=has_ladder),
    "warnings": WARNINGS,
    "inputs": INPUTS,
    "totals": TOTALS,
    "next_runs": NEXT_RUNS,
}
