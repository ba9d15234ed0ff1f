"""One analysis on an emulator: its solution, the emulator's error there, and the failed runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.analysis import Analysis, EmulatedSolution, Found, warned
from worstcase.analyses.failures import checked_finite
from worstcase.analyses.request import Request
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.text import law_label, listed, number
from worstcase.engine.emulator.failing_region import FailingEmulator, FailingRegion, RampedEmulator
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.runs import Pools, Runs, emulated
from worstcase.engine.emulator.true_runs import TrueRuns
from worstcase.engine.evaluator import Evaluator
from worstcase.model.failures import WORST, InfiniteValueError, rests_on_a_failure
from worstcase.model.function import Model

_WIDENING = 3
"""A wider region, which shows how much a value rests on its edge, ignores so many good runs."""

_HOPELESS_DEPTH = 0.75
"""Beyond this depth a run is all but sure to fail."""


def explore(analysis: Analysis[Found], runs: TrueRuns, emulators: Sequence[Emulator]) -> Pools:
    """Return the rows where true runs would serve, from a rough solution."""
    request = analysis.request
    outputs = request.problem.model.outputs
    analysis = analysis.beside(dict(zip(outputs.kept, emulators, strict=False)), {})
    emulator = emulators[outputs.places[0]]
    region = FailingRegion(runs.x, runs.failed, emulator) if runs.failed.size else None
    if region and request.problem.model.on_failure == WORST:
        emulator = _guide(request, emulator, region, runs.x.T)
    pools = _emulate(analysis, emulator, rough=True).decisive_rows(0)
    if not (region and region.is_clustered):
        return pools
    # A run deep in the region would only fail too, so a law that lies there yields to the others.
    hopeful = {law: rows[region.depth(rows) < _HOPELESS_DEPTH] for law, rows in pools.items()}
    of_all = np.vstack(list(hopeful.values()))
    choices = {law: (hopeful[law], of_all, rows) for law, rows in pools.items()}
    return {
        law: next(rows for rows in own if len(rows) >= len(pools[law]) / 2)
        for law, own in choices.items()
    }


def solve_on_runs(versions: Sequence[Analysis[Found]], runs: Sequence[Runs]) -> Found:
    """Solve an analysis, given a version of it and the runs for each of its outputs.

    The emulators of the later outputs are checked first. The answer describes that of the first.
    """
    emulators = {own.output: own.emulator for own in runs}
    errors = {}
    notes = list[Diagnostic]()
    for version, own in zip(versions[1:], runs[1:], strict=True):
        solution = _emulate(version.beside(emulators, {}), own.emulator, rough=True)
        errors[own.output], more = own.check(solution.decisive_rows(1))
        more += own.diagnostics(version.request.problem.inputs, errors[own.output])
        notes += (note.prefixed(f'For the output "{own.output}":') for note in more)
    return warned(_solve_for_one_output(versions[0].beside(emulators, errors), runs[0]), *notes)


def _solve_for_one_output(analysis: Analysis[Found], runs: Runs) -> Found:
    """Solve on the emulator, and measure its error where the solution needs it to be right."""
    problem = analysis.request.problem
    counts_failures = problem.model.on_failure == WORST
    solution = _solution(analysis, runs)
    seen = runs.good.shape[1] + runs.failed.shape[1]
    errors, notes = runs.check(solution.decisive_rows(1))
    for law, (label, rows) in solution.further_rows(1).items():
        errors[law], more = runs.check_apart(law, rows, label)
        notes += more
    if counts_failures and runs.failed.size and runs.good.shape[1] + runs.failed.shape[1] > seen:
        solution = _solution(analysis, runs)  # the checking runs have moved the failing region
    further = {law: rows for law, (_, rows) in solution.further_rows(0).items()}
    pools = further | solution.decisive_rows(0)
    emulation = runs.summary(errors, pools)
    found = solution.findings(emulation, runs)
    if runs.failed.size:
        found = checked_finite(found) if counts_failures else found
        notes += _notes_on_failures(analysis, runs, pools)
    return replace(
        found,
        emulation=replace(emulation, true_runs=runs.predictions()),
        failed_runs=runs.failures.record(problem.model.on_failure),
        diagnostics=(*runs.diagnostics(problem.inputs, errors), *notes, *found.diagnostics),
    )


def _emulate(analysis: Analysis[Found], emulator: Emulator, rough: bool) -> EmulatedSolution[Found]:
    evaluator = Evaluator(emulated(analysis.request.problem, emulator), 1, False)
    return analysis.emulate(evaluator, emulator, rough)


def _solution(analysis: Analysis[Found], runs: Runs) -> EmulatedSolution[Found]:
    if not (analysis.request.problem.model.on_failure == WORST and runs.failed.size):
        return _emulate(analysis, runs.emulator, rough=False)
    region = FailingRegion(runs.good, runs.failed, runs.emulator)
    return _counting_failures(analysis, runs, region, None if region.is_scattered else 0, False)


def _counting_failures(
    analysis: Analysis[Found], runs: Runs, region: FailingRegion, widening: int | None, rough: bool
) -> EmulatedSolution[Found]:
    """Solve on an emulator whose rows in the failing region count as the worst outcome."""
    request = analysis.request
    model = Model(
        FailingEmulator(runs.emulator, region, widening), request.problem.inputs.names, True
    )
    problem = replace(request.problem, model=model.failing(WORST, request.worst_sign))
    guide = _guide(request, runs.emulator, region, runs.x.T)
    return analysis.emulate(Evaluator(problem, 1, False), guide, rough)


def _guide(request: Request, emulator: Emulator, region: FailingRegion, x: Array) -> Emulator:
    """Return an emulator that passes any deciding output on the way into the region."""
    if region.is_scattered:
        return emulator
    outputs = emulator(x)
    if request.quantity.threshold is not None:
        outputs = np.r_[outputs, request.quantity.threshold]
    return RampedEmulator(emulator, region, 2 * request.worst_sign * float(np.ptp(outputs)))


def _notes_on_failures(analysis: Analysis[Found], runs: Runs, pools: Pools) -> list[Diagnostic]:
    request = analysis.request
    region = FailingRegion(runs.good, runs.failed, runs.emulator)
    count = runs.failed.shape[1]
    failed = f"{count:,} of {count + runs.good.shape[1]:,} runs failed"
    if request.problem.model.on_failure == WORST:
        if region.is_scattered:
            sentence = (
                f"{failed}, seemingly at random, so that share of all rows counts as the worst "
                "outcome. The intervals do not cover the error in that share."
            )
            return [Diagnostic("failing_region_estimated", sentence, runs=count)]
        words, values = _values_counting_failures(analysis, runs, region, _WIDENING)
        sentence = (
            f"{failed}, and the rows nearest to them count as the worst outcome. The intervals do "
            f"not cover the error in that region. With a wider one, {words}."
        )
        return [Diagnostic("failing_region_estimated", sentence, runs=count, values=values)]
    is_decisive = any(region.covers(rows, request.quantity) for rows in pools.values())
    if not (is_decisive or region.is_clustered):
        return []
    names = [request.problem.inputs.names[k] for k in region.leading_inputs]
    where = ["lie where the quantity is decided"] * is_decisive
    if region.is_clustered:
        marks = listed([f'"{name}"' for name in names])
        where.insert(0, f"cluster in {marks}" if names else "cluster")
    words, values = _values_counting_failures(analysis, runs, region, 0)
    sentence = (
        f"{failed}, and they {' and '.join(where)}. The emulator only guesses at the output there. "
        f"With that region counted as failing, {words}."
    )
    code = "failures_where_decided" if is_decisive else "failures_cluster"
    return [Diagnostic(code, sentence, runs=count, values=values, region_inputs=names)]


def _values_counting_failures(
    analysis: Analysis[Found], runs: Runs, region: FailingRegion, widening: int
) -> tuple[str, dict[str, float]]:
    """Return the quantity by law, in words and as numbers, with the region counted as failing."""
    request = analysis.request
    subject = f"the {request.problem.labels.subject(request.quantity)}"
    values = {"worst": request.sign * np.inf}
    if request.quantity.sides:
        return f"{subject} has no finite value", values
    try:
        solution = _counting_failures(analysis, runs, region, widening, rough=True)
        found = solution.values
    except InfiniteValueError:
        return f"{subject} has no finite worst value", values
    if not found:
        return "the answer may be much worse", {}
    values = {law: v * np.inf if rests_on_a_failure(v) else v for law, v in found.items()}
    parts = [
        f"{number(value, 3) if np.isfinite(value) else 'infinite'} under {law_label(law)}"
        for law, value in values.items()
    ]
    return f"{solution.subject or subject} is {listed(parts)}", values
