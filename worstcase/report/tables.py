"""A result's tables, as a header and rows. pandas, the CSV files and the report all read these."""

import csv
import io
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from typing import Any

from worstcase.core.text import pair_label
from worstcase.problem.describe import Description, describe
from worstcase.report.any_law import ladder_values
from worstcase.results.result import SearchResult, detail

Rows = list[tuple[Any, ...]]


def tables(result: SearchResult) -> dict[str, Callable[[], Rows]]:
    optional = {"next_runs": result.emulation, "ladder": result.ladder, "stress": result.stress}
    return {
        name: partial(build, result) for name, build in TABLES.items() if optional.get(name, True)
    }


def as_csv(rows: Rows) -> bytes:
    """With a byte-order mark, without which Excel misreads accents."""
    text = io.StringIO()
    csv.writer(text).writerows([map(_inert, row) for row in rows])
    return text.getvalue().encode("utf-8-sig")


def _inert(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a name such as =1+1."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def _summary(result: SearchResult) -> Rows:
    laws = {"independent": result.independent, "baseline": result.baseline, "worst": result.worst}
    if result.reference:
        laws["reference"] = result.reference
    if found := result.assessment:
        laws |= {"smallest": found.smallest, "largest": found.largest}
        laws |= {
            f"worst if {pair_label(x.pair)} independent": x.worst for x in found.if_independent
        }
        laws |= {
            f"worst if {pair_label(x.pair)} Gaussian, {x.statement}": x.worst
            for x in found.if_tightened
        }
    rows = [(law, str(result.quantity), *astuple(estimate)) for law, estimate in laws.items()]
    return [("law", "quantity", "value", "low", "high", "method"), *rows]


def _steps(result: SearchResult) -> Rows:
    rows = [
        (*step.pair, ", ".join(step.given), step.family, step.rotation, step.tau, step.value)
        for step in result.steps
    ]
    return [("first", "second", "given", "family", "rotation", "tau", "value"), *rows]


def _influence(result: SearchResult) -> Rows:
    rows = [(*pair, *astuple(share)[:3]) for pair, share in result.influence.items()]
    return [("first", "second", "influence", "low", "high"), *rows]


def _tau(result: SearchResult) -> Rows:
    rows = [(name, *row) for name, row in zip(result.names, result.tau.tolist(), strict=True)]
    return [("input", *result.names), *rows]


def _inputs(result: SearchResult) -> Rows:
    rows = [
        (name, *describe(m))
        for name, m in zip(result.names, detail(result).inputs.margins, strict=True)
    ]
    return [("input", *Description._fields), *rows]


def _sweep(result: SearchResult) -> Rows:
    rows = [
        (*result.sweep.pair, curve.family, curve.rotation, tau, *astuple(estimate)[:3])
        for curve in result.sweep.curves
        for tau, estimate in zip(curve.taus, curve.estimates, strict=True)
    ]
    return [("first", "second", "family", "rotation", "tau", "value", "low", "high"), *rows]


def _tails(result: SearchResult) -> Rows:
    tails = detail(result).tails
    return [("level", *tails.columns), *zip(tails.levels, *tails.columns.values(), strict=True)]


def _stress(result: SearchResult) -> Rows:
    found = result.stress
    assert found
    rows = [
        (radius, found.observations[radius], *astuple(value)[:3], radius not in found.unsupported)
        for radius, value in found.curve.items()
    ]
    return [("radius", "observations", "value", "low", "high", "supported"), *rows]


def _next_runs(result: SearchResult) -> Rows:
    assert result.emulation
    return [
        (*result.names, result.emulation.output),
        *((*x, None) for x in result.emulation.next_runs),
    ]


TABLES = {
    "summary": _summary,
    "steps": _steps,
    "influence": _influence,
    "tau": _tau,
    "inputs": _inputs,
    "sweep": _sweep,
    "tails": _tails,
    "ladder": lambda result: [("law", "value"), *ladder_values(result).items()],
    "stress": _stress,
    "next_runs": _next_runs,
}
