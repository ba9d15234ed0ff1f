"""A dry run of a study: its margins, the model on a few rows, and the cost of the real run."""

import textwrap
import time
from typing import Any

from vines import Array
from worstcase.analyses.bounds.bracket import expected_rows
from worstcase.analyses.ladder.analysis import LadderAnalysis
from worstcase.analyses.ladder.any_law import ladder_rows
from worstcase.analyses.ladder.default import why_not_cheap
from worstcase.analyses.request import Request
from worstcase.core.text import duration, number, pair_label, roughly, table
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.execution.sharing import SharedRuns
from worstcase.engine.sampling.design import BLOCK, DesignRows, SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.knowledge.independence import IndependentBlock
from worstcase.margins.describe import Description, describe
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.reference import contradictions, pair_lines, pair_records
from worstcase.report.ladder import why_no_ladder_sentence
from worstcase.study.study import Study

_OWN_SECONDS = 6e-8, 1.5e-9
"""Sampling and estimating, for each row and for each input of a row."""

_MATRIX_SECONDS = 4e-8
"""Calibrating and drawing, for each row and each input in a cycle of known pairs."""

_MOST_SHOWN = 6
"""This many of a table's statements are listed, and the rest are counted."""

_EMULATOR_SECONDS = 10

_LADDER_SECONDS = 3
"""A typical bracket's own work. Under much knowledge it can take ten times this."""

_STRESS_SECONDS = 0.6
"""A stress's own work, for each random input."""

_STRESS_SECONDS_WITH_BLOCKS = 25
"""What independent blocks add to that."""

_ADVICE_BRACKETS = 5
_ADVICE_SECONDS = 15
"""The steps and the advice take the rows of about this many brackets, and this long beside them.
Studies take from a third of that to five times as much, the most with independent blocks."""


def check(study: Study) -> dict[str, Any]:
    """Describe the study. "quantity", "sense" and "trial" are the first's; costs are for all."""
    requests = [analysis.request for analysis in study.analyses]
    problem = study.request.problem
    inputs = dict(zip(problem.inputs.names, map(describe, problem.inputs.margins), strict=True))
    outputs, seconds = _trials(requests)
    found = [_of_one(study, *both, seconds) for both in zip(study.analyses, outputs, strict=True)]
    rows = [one["expected_rows"] for one in found]
    expected_seconds = sum(one.pop("expected_seconds") for one in found)
    if study.request.surrogate:  # each counts the same true runs
        expected_seconds -= sum(rows[1:]) * _seconds_for_a_row(study, seconds)
        del rows[1:]
    notes = [note for one in requests for note in (one.past_runs.notes if one.past_runs else ())]
    notes += [
        note for one in study.analyses for note in (*one.search.notes(), *contradictions(problem))
    ]
    return {
        "quantity": found[0]["quantity"],
        "sense": found[0]["sense"],
        "inputs": {name: one._asdict() for name, one in inputs.items()},
        "pairs": len(problem.pairs),
        "independent": [
            [problem.inputs.names[k] for k in block] for block in problem.independent_blocks
        ],
        "known": _statements(problem),
        "reference": problem.reference
        and {
            "copula": str(problem.reference),
            "observations": problem.reference.observations,
            "pairs": pair_records(problem.reference, problem.inputs.names),
        },
        "trial": found[0]["trial"],
        "quantities": found,
        "units": problem.labels.units,
        "noisy": problem.model.is_noisy,
        "expected_rows": sum(rows),
        "expected_seconds": expected_seconds,
        "ladder": any(one["ladder"] for one in found),
        "why_no_ladder": next(filter(None, (one["why_no_ladder"] for one in found)), ""),
        "warnings": [*dict.fromkeys(notes), *study.notes],
    }


def _statements(problem: CheckedProblem) -> list[dict[str, Any]]:
    """Return what is stated, but for the blocks."""
    return [
        {
            "inputs": [problem.inputs.names[k] for k in one.inputs],
            "statement": one.claim,
            "origin": one.origin,
        }
        for one in (*problem.statements, *problem.implied)
        if not isinstance(one, IndependentBlock)
    ]


def _of_one(
    study: Study, analysis: LadderAnalysis, y: Array, model_seconds: float
) -> dict[str, Any]:
    request = analysis.request
    rows = analysis.expected_rows()
    why_no_ladder = why_not_cheap(analysis.search) if analysis.bounds_if_cheap else ""
    has_ladder = bool(analysis.knowledge) or (analysis.bounds_if_cheap and not why_no_ladder)
    has_advice = has_ladder and analysis.advice is not False
    has_advice &= bool(analysis.advice) or not (request.budget or request.surrogate)
    if has_ladder and not request.surrogate:
        rows += has_advice * _ADVICE_BRACKETS * expected_rows(len(request.problem.inputs.random))
        rows += ladder_rows(analysis.search, asked=bool(analysis.knowledge))
        rows = min(rows, request.budget or rows)
    fixed: float = _EMULATOR_SECONDS * request.surrogate + _LADDER_SECONDS * has_ladder
    fixed += _ADVICE_SECONDS * has_advice
    if analysis.stress:
        fixed += _STRESS_SECONDS * len(request.problem.inputs.random)
        fixed += _STRESS_SECONDS_WITH_BLOCKS * (len(request.problem.independent_blocks) > 1)
    return {
        "quantity": str(request.quantity),
        "output": request.problem.labels.output,
        "subject": request.problem.labels.subject(request.quantity),
        "sense": request.sense,
        "trial": {"rows": len(y), "lowest": float(y.min()), "highest": float(y.max())},
        "expected_rows": rows,
        "expected_seconds": rows * _seconds_for_a_row(study, model_seconds) + fixed,
        "ladder": has_ladder,
        "why_no_ladder": why_no_ladder,
    }


def _seconds_for_a_row(study: Study, model_seconds: float) -> float:
    from joblib import effective_n_jobs

    problem = study.request.problem
    own = _OWN_SECONDS[0] + len(problem.inputs) * _OWN_SECONDS[1]
    own += len({k for pair in problem.cyclic_pairs for k in pair}) * _MATRIX_SECONDS
    return model_seconds / effective_n_jobs(study.n_jobs) + own


def _trials(requests: list[Request]) -> tuple[list[Array], float]:
    """Return each quantity's output on the same few rows, and the model's seconds for a row."""
    if requests[0].past_runs:
        return [one.past_runs.y for one in requests if one.past_runs], 0.0
    first = requests[0]
    shared = SharedRuns(len(requests))
    design = SamplingDesign(first.seed, Stream.SEARCH, tuple(range(len(first.problem.inputs))))
    law = VineLaw(first.problem.independence)
    outputs = list[Array]()
    are_expensive = first.surrogate
    for request in requests:
        with Evaluator(request.problem, 1, False, shared=shared) as evaluator:
            if outputs:
                y = evaluator.output(law, design, len(outputs[0]))
            else:
                y, seconds = _timed(evaluator, law, design, are_expensive)
            if not are_expensive:
                evaluator.check_rows_are_separate(law, design, y)
        outputs.append(y)
        shared.next_quantity()
    return outputs, seconds


def _timed(
    evaluator: Evaluator, law: VineLaw, design: SamplingDesign, once: bool
) -> tuple[Array, float]:
    """Time the model: a slow one on few rows, and a fast one on as many as it takes."""
    DesignRows(
        design
    )  # the first takes a second to import its library, which is not the model's time
    n = 2
    while True:
        start = time.perf_counter()
        y = evaluator.output(law, design, n)
        seconds = time.perf_counter() - start
        if once or seconds > 0.5 or evaluator.model_calls > 2 * BLOCK:
            return y, seconds / n
        n = min(8 * n, BLOCK)


def _question(one: dict[str, Any]) -> str:
    extreme = "largest" if one["sense"] == "max" else "smallest"
    return f"the {extreme} {one['subject']}"


def _trial_line(one: dict[str, Any], units: dict[str, str]) -> str:
    trial = one["trial"]
    unit = units.get(one["output"])
    return (
        f"On {trial['rows']:,} rows, the model gave {one['output'] or 'values'} from "
        f"{number(trial['lowest'])} to {number(trial['highest'])}{f' {unit}' if unit else ''}."
    )


def _reference_lines(reference: dict[str, Any] | None) -> list[str]:
    if not reference:
        return []
    chosen = pair_lines(reference["pairs"]) if reference["observations"] else []
    return [textwrap.fill(f"The reference is {reference['copula']}.", 88), *chosen, ""]


def _knowledge_lines(blocks: list[list[str]], known: list[dict[str, Any]]) -> list[str]:
    lines = []
    if len(blocks) > 1:
        named = "; ".join(map(", ".join, blocks))
        lines.append(textwrap.fill(f"These blocks are independent of each other: {named}.", 88))
    by_origin: dict[str, list[tuple[str, str]]] = {}
    for one in known:
        by_origin.setdefault(one["origin"], []).append(
            (pair_label(one["inputs"]), one["statement"])
        )
    for origin, rows in by_origin.items():
        shown = rows[:_MOST_SHOWN] if origin else rows
        lines += [f"Known from {origin}:" if origin else "Known:", *table(shown)]
        if len(shown) < len(rows):
            lines.append(f"  and {len(rows) - len(shown):,} more")
    return [*lines, ""] if lines else []


def in_words(found: dict[str, Any]) -> str:
    rows = [("input", "mean", "sd", "range", "1% to 99%", "law")]
    units = found["units"]
    quantities = found["quantities"]
    for name, fields in found["inputs"].items():
        law, *numbers = Description(**fields)
        mean, sd, lowest, highest, low, high = (number(x, spread=fields["sd"]) for x in numbers)
        label = f"{name} ({units[name]})" if units.get(name) else name
        rows.append((label, mean, sd, f"{lowest} to {highest}", f"{low} to {high}", law))
    rounded = roughly(found["expected_rows"])
    lines = [
        f"The study is valid. It seeks {', and '.join(map(_question, quantities))}.",
        "",
        *table(rows),
        "",
        *_knowledge_lines(found["independent"], found["known"]),
        *_reference_lines(found["reference"]),
        *dict.fromkeys(_trial_line(one, units) for one in quantities),
        f"A run should take roughly {rounded:,.0f} model rows and "
        f"{duration(found['expected_seconds'])}{', with the ladder' if found['ladder'] else ''}.",
    ]
    if found["why_no_ladder"]:
        lines.append(why_no_ladder_sentence(found["why_no_ladder"]))
    return "\n".join([*lines, *(textwrap.fill(f"Warning: {w}", 88) for w in found["warnings"])])
