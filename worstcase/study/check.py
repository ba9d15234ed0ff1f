"""A dry run of a study: its margins, the model on a few rows, and the cost of the real run."""

import textwrap
import time
from typing import Any

from vines import Array
from worstcase.api.default_ladder import why_not_cheap
from worstcase.api.ladder import ladder_rows
from worstcase.core.text import duration, number, table
from worstcase.engine.design import BLOCK, Design, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import VineLaw
from worstcase.problem.describe import Description, describe
from worstcase.problem.reference import pair_lines, pair_records
from worstcase.report.any_law import left_out
from worstcase.study.study import Study

_OWN_SECONDS = 6e-8, 1.5e-9
"""Sampling and estimating, for each row and for each input of a row."""

_MATRIX_SECONDS = 4e-8
"""Calibrating and drawing, for each row and each input in a cycle of known pairs."""

_EMULATOR_SECONDS = 10

_LADDER_SECONDS = 3
"""A typical bracket's own work. Under much knowledge it can take ten times this."""

_STRESS_SECONDS = 0.6
"""A stress's own work, for each random input."""


def check(study: Study) -> dict[str, Any]:
    from joblib import effective_n_jobs

    request, problem = study.request, study.request.problem
    inputs = dict(zip(problem.inputs.names, map(describe, problem.inputs.margins), strict=True))
    if request.past_runs:
        y, notes, seconds = request.past_runs.y, request.past_runs.notes, 0.0
    else:
        (y, seconds), notes = _trial(study), []
    rows, own = request.expected_rows(), _OWN_SECONDS[0] + len(inputs) * _OWN_SECONDS[1]
    own += len({k for pair in problem.cyclic_pairs for k in pair}) * _MATRIX_SECONDS
    why_no_ladder = why_not_cheap(request) if study.ladder_if_cheap else ""
    has_ladder = request.settings.bounds or (study.ladder_if_cheap and not why_no_ladder)
    if has_ladder and not request.settings.surrogate:
        rows += ladder_rows(request)
        rows = min(rows, request.settings.budget or rows)
    fixed: float = _EMULATOR_SECONDS * request.settings.surrogate + _LADDER_SECONDS * has_ladder
    fixed += _STRESS_SECONDS * len(problem.inputs.random) * bool(request.stress)
    n, each = len(y), seconds / len(y) / effective_n_jobs(study.n_jobs) + own
    return {
        "quantity": str(request.quantity),
        "sense": request.settings.sense,
        "inputs": {name: found._asdict() for name, found in inputs.items()},
        "pairs": len(problem.pairs),
        "reference": problem.reference
        and {
            "copula": str(problem.reference),
            "observations": problem.reference.observations,
            "pairs": pair_records(problem.reference, problem.inputs.names),
        },
        "trial": {"rows": n, "lowest": float(y.min()), "highest": float(y.max())},
        "expected_rows": rows,
        "expected_seconds": rows * each + fixed,
        "ladder": has_ladder,
        "why_no_ladder": why_no_ladder,
        "warnings": [*notes, *request.notes(), *request.contradictions, *study.notes],
    }


def _trial(study: Study) -> tuple[Array, float]:
    """A slow model gets few rows. A fast one needs many before its time for each shows."""
    problem, n = study.request.problem, 2
    design = Design(study.request.settings.seed, Stream.SEARCH, tuple(range(len(problem.inputs))))
    law = VineLaw(problem.independence)
    with Evaluator(problem, 1, False) as evaluator:
        while True:
            start = time.perf_counter()
            y = evaluator.output(law, design, n)
            seconds = time.perf_counter() - start
            if study.request.settings.surrogate:  # its runs are dear
                return y, seconds
            if seconds > 0.5 or evaluator.model_calls > 2 * BLOCK:
                evaluator.check_rows_are_separate(law, design, y)
                return y, seconds
            n = min(8 * n, BLOCK)


def _reference_lines(reference: dict[str, Any] | None) -> list[str]:
    if not reference:
        return []
    chosen = pair_lines(reference["pairs"]) if reference["observations"] else []
    return [textwrap.fill(f"The reference is {reference['copula']}.", 88), *chosen, ""]


def in_words(found: dict[str, Any]) -> str:
    rows = [("input", "mean", "sd", "range", "1% to 99%", "law")]
    for name, fields in found["inputs"].items():
        law, *numbers = Description(**fields)
        mean, sd, lowest, highest, low, high = (number(x, spread=fields["sd"]) for x in numbers)
        rows.append((name, mean, sd, f"{lowest} to {highest}", f"{low} to {high}", law))
    trial, extreme = found["trial"], "largest" if found["sense"] == "max" else "smallest"
    rounded = float(format(found["expected_rows"], ".2g"))
    lines = [
        f"The study is valid. It seeks the {extreme} {found['quantity']}.",
        "",
        *table(rows),
        "",
        *_reference_lines(found["reference"]),
        f"On {trial['rows']:,} rows, the model gave values from "
        f"{number(trial['lowest'])} to {number(trial['highest'])}.",
        f"A run should take roughly {rounded:,.0f} model rows and "
        f"{duration(found['expected_seconds'])}{', with the ladder' if found['ladder'] else ''}.",
    ]
    if found["why_no_ladder"]:
        lines.append(left_out(found["why_no_ladder"]))
    return "\n".join([*lines, *(textwrap.fill(f"Warning: {w}", 88) for w in found["warnings"])])
