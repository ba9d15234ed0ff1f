"""The tables of a search."""

from dataclasses import astuple

from worstcase.analyses.vine.findings import detail
from worstcase.core.estimate import Estimate
from worstcase.core.text import pair_label
from worstcase.knowledge.records import Known
from worstcase.report.explanation import DiversificationBenefit, diversification_benefits
from worstcase.report.ladder import ladder_values
from worstcase.report.tables.bracket import BRACKET_TABLES
from worstcase.report.tables.shared import (
    CRITERION_TABLES,
    INPUTS,
    NEXT_RUNS,
    ORIGIN_TABLES,
    TOTALS,
    TableDefinition,
    with_input_units,
    with_output_unit,
    with_quantity_unit,
)
from worstcase.report.tables.stress import curve_rows, weight_rows
from worstcase.results.presentation import Rows
from worstcase.results.result import Result


def _with_interval(estimate: Estimate) -> tuple[float, float, float]:
    return estimate.value, estimate.low, estimate.high


def _summary(result: Result) -> Rows:
    laws = {"independent": result.independent, "baseline": result.baseline, "worst": result.worst}
    if result.reference:
        laws["reference"] = result.reference
    if assessment := result.assessment:
        laws["smallest"] = assessment.smallest
        laws["largest"] = assessment.largest
        for freed in assessment.if_independent:
            laws[f"worst if {pair_label(freed.pair)} independent"] = freed.worst
        for tight in assessment.if_tightened:
            laws[f"worst if {pair_label(tight.pair)} Gaussian, {tight.statement}"] = tight.worst
    subject = result.labels.subject(result.quantity)
    header = "law", "quantity", "value", "low", "high", "method"
    rows = [(law, subject, *astuple(estimate)) for law, estimate in laws.items()]
    if not result.refit_ranges:
        return [header, *rows]
    rows = [(law, *rest, *result.refit_ranges.get(law, (None, None))) for law, *rest in rows]
    return [(*header, "refit_low", "refit_high"), *rows]


def _contributions(result: Result) -> Rows:
    rows = [
        (law, name, *_with_interval(added), breakdown.at_medians, breakdown.tail_mean.value)
        for law, breakdown in result.explanation.laws.items()
        for name, added in breakdown.contributions.items()
    ]
    return [("law", "input", "contribution", "low", "high", "at_medians", "tail_mean"), *rows]


def _typical(result: Result) -> Rows:
    rows = [
        (law, name, *astuple(typical))
        for law, breakdown in result.explanation.laws.items()
        for name, typical in breakdown.typical.items()
    ]
    return [("law", "input", "value", "low", "high", "percentile"), *rows]


def _stand_alone(result: Result) -> Rows:
    assert result.explanation.stand_alone
    return [("input", "value"), *result.explanation.stand_alone.figures.items()]


def _diversification(result: Result) -> Rows:
    assert result.explanation.stand_alone
    total = result.explanation.stand_alone.total
    rows = [(law, total, *benefit) for law, benefit in diversification_benefits(result).items()]
    return [("law", "undiversified", *DiversificationBenefit._fields), *rows]


def _steps(result: Result) -> Rows:
    rows = [
        (*step.pair, ", ".join(step.given), step.family, step.rotation, step.tau, step.value)
        for step in result.steps
    ]
    return [("first", "second", "given", "family", "rotation", "tau", "value"), *rows]


def _buckets(result: Result) -> Rows:
    assert result.scope
    return [("first", "size", "family", "rotation", "tau"), *map(astuple, result.scope.links)]


def _influence(result: Result) -> Rows:
    rows = [(*pair, *_with_interval(share)) for pair, share in result.influence.items()]
    return [("first", "second", "influence", "low", "high"), *rows]


def _tau(result: Result) -> Rows:
    rows = [(name, *row) for name, row in zip(result.names, result.tau.tolist(), strict=True)]
    return [("input", *result.names), *rows]


def _repairs(result: Result) -> Rows:
    known = (one for one in result.known if isinstance(one, Known))
    rows = [(*one.pair, *astuple(repair)) for one in known for repair in one.repairs]
    return [("first", "second", "measure", "stated", "used"), *rows]


def _sweep(result: Result) -> Rows:
    rows = [
        (*result.sweep.pair, curve.family, curve.rotation, tau, *_with_interval(estimate))
        for curve in result.sweep.curves
        for tau, estimate in zip(curve.taus, curve.estimates, strict=True)
    ]
    return [("first", "second", "family", "rotation", "tau", "value", "low", "high"), *rows]


def _tails(result: Result) -> Rows:
    tails = detail(result).tails
    return [("level", *tails.columns), *zip(tails.levels, *tails.columns.values(), strict=True)]


def _ladder(result: Result) -> Rows:
    return [("law", "value"), *ladder_values(result).items()]


def _stress(result: Result) -> Rows:
    assert result.stress
    return curve_rows(result.stress)


def _weights(result: Result) -> Rows:
    assert result.stress
    return weight_rows(result.stress)


def _has_weights(result: Result) -> bool:
    return bool(result.stress and result.stress.scenarios)


def _has_contributions(result: Result) -> bool:
    return bool(result.explanation.laws)


def _has_typical_inputs(result: Result) -> bool:
    return any(breakdown.typical for breakdown in result.explanation.laws.values())


def _is_of_a_sum(result: Result) -> bool:
    return bool(result.explanation.stand_alone)


def _has_repairs(result: Result) -> bool:
    return any(one.repairs for one in result.known if isinstance(one, Known))


SEARCH_TABLES = {
    **CRITERION_TABLES,
    "summary": TableDefinition(_summary, with_quantity_unit),
    **BRACKET_TABLES,
    "contributions": TableDefinition(_contributions, with_output_unit, _has_contributions),
    "typical": TableDefinition(_typical, with_input_units, _has_typical_inputs),
    "stand_alone": TableDefinition(_stand_alone, with_quantity_unit, _is_of_a_sum),
    "diversification": TableDefinition(_diversification, with_quantity_unit, _is_of_a_sum),
    "steps": TableDefinition(_steps, with_quantity_unit),
    "influence": TableDefinition(_influence),
    "buckets": TableDefinition(_buckets, exists=lambda result: result.scope and result.scope.links),
    "tau": TableDefinition(_tau, exists=lambda result: not result.scope),
    "inputs": INPUTS,
    "totals": TOTALS,
    **ORIGIN_TABLES,
    "repairs": TableDefinition(_repairs, exists=_has_repairs),
    "sweep": TableDefinition(_sweep, with_quantity_unit, lambda result: result.sweep.curves),
    "tails": TableDefinition(_tails, with_output_unit),
    "ladder": TableDefinition(_ladder, with_quantity_unit, lambda result: result.ladder),
    "stress": TableDefinition(_stress, with_quantity_unit, lambda result: result.stress),
    "weights": TableDefinition(_weights, exists=_has_weights),
    "next_runs": NEXT_RUNS,
}
