"""The tables of a stress."""

import math
from dataclasses import astuple

from worstcase.analyses.stress.findings import observations_for
from worstcase.report.stress import headline_point, radius_label
from worstcase.report.tables.shared import (
    CRITERION_TABLES,
    INPUTS,
    NEXT_RUNS,
    TOTALS,
    UNUSED,
    WARNINGS,
    TableDefinition,
    with_quantity_unit,
)
from worstcase.results.presentation import Rows
from worstcase.results.stress import Stress


def _summary(stress: Stress) -> Rows:
    """Return the reference, the headline radius and the bracket, each with what it rests on."""
    question = stress.labels.subject(stress.quantity), stress.sense
    radius, stressed = headline_point(stress)
    support = "unsupported: the truth may be worse" if radius in stress.unsupported else ""
    bracket = stress.bounds
    laws = "any joint law"
    if stress.bounds_obey_known:
        laws += " that obeys the knowledge"
    elif stress.obeys_known:
        laws += ", nothing known"
    return [
        ("law", "quantity", "sense", "value", "low", "high", "method", "note"),
        ("reference", *question, *astuple(stress.reference), stress.reference_copula),
        (radius_label(radius), *question, *astuple(stressed), support),
        (f"{laws}, attained", *question, bracket.attained, None, None, "", ""),
        (f"{laws}, limit", *question, bracket.limit, None, None, "", bracket.assumption),
    ]


def curve_rows(stress: Stress) -> Rows:
    rows: Rows = [("radius", "observations", "value", "low", "high", "supported")]
    for radius, worst in stress.curve.items():
        supported = radius not in stress.unsupported
        observations = observations_for(radius)
        rows.append((radius, observations, worst.value, worst.low, worst.high, supported))
    return rows


def weight_rows(stress: Stress) -> Rows:
    """Return each scenario's weight at each radius. They count from 1, in the table's order."""
    radii = [radius for radius in stress.curve if radius >= stress.least_radius]
    columns = (stress.weights(radius).tolist() for radius in radii)
    rows = zip(range(1, stress.scenarios + 1), *columns, strict=True)
    return [("scenario", *(f"radius {radius:g}" for radius in radii)), *rows]


def _moves(stress: Stress) -> Rows:
    taus = "reference_tau", "stressed_tau"
    joint_tails = "level", "corner", "reference_joint_tail", "stressed_joint_tail"
    rows = [
        (radius, *move.pair, *move.tau, move.level, move.corner, *move.joint_tail)
        for radius, moves in stress.moves.items()
        for move in moves
    ]
    return [("radius", "first", "second", *taus, *joint_tails), *rows]


def _reverse(stress: Stress) -> Rows:
    rows = [
        (value, radius, None if radius == math.inf else observations_for(radius))
        for value, radius in stress.reverse.items()
    ]
    return [("value", "radius", "observations"), *rows]


STRESS_TABLES = {
    **CRITERION_TABLES,
    "summary": TableDefinition(_summary, with_quantity_unit),
    "warnings": WARNINGS,
    "unused": UNUSED,
    "stress": TableDefinition(curve_rows, with_quantity_unit),
    "moves": TableDefinition(_moves),
    "weights": TableDefinition(weight_rows, exists=lambda stress: stress.scenarios),
    "reverse": TableDefinition(_reverse, with_quantity_unit),
    "inputs": INPUTS,
    "totals": TOTALS,
    "next_runs": NEXT_RUNS,
}
