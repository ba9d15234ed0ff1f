"""A study's stress, beside its search. It comes last, so it cannot change the search or lose it."""

import hashlib
from collections.abc import Callable
from dataclasses import astuple, replace

from worstcase.analyses.analysis import warned
from worstcase.analyses.failures import checked_finite
from worstcase.analyses.ladder.findings import LadderFindings
from worstcase.analyses.stress.analysis import StressAnalysis
from worstcase.analyses.stress.findings import STRESSED, StressFindings
from worstcase.analyses.stress.solution import raised_by_curve
from worstcase.analyses.stress.stressed_laws import reverse_stress
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import Estimate
from worstcase.engine.emulator.runs import Runs
from worstcase.engine.evaluator import Evaluator


def on_the_model(stress: StressAnalysis, evaluator: Evaluator) -> StressFindings:
    with evaluator.stored_apart(_label(stress)):
        found = stress.solve(evaluator)
    return checked_finite(found) if evaluator.failures.count else found


def on_the_search_runs(stress: StressAnalysis, evaluator: Evaluator, runs: Runs) -> StressFindings:
    """Solve on the search's emulator, with one error that is measured under the stressed laws."""
    solution = stress.emulate(evaluator, runs.emulator, rough=False)
    error, notes = runs.check_apart(STRESSED, solution.decisive_rows(1)[STRESSED], _label(stress))
    emulation = runs.summary({"reference": error, STRESSED: error}, solution.decisive_rows(0))
    found = solution.findings(emulation, runs)
    return replace(found, emulation=emulation, diagnostics=(*notes, *found.diagnostics))


def with_stress(
    result: LadderFindings, solve: Callable[[], StressFindings], reverse: tuple[float, ...]
) -> LadderFindings:
    """Add what `solve` finds, with the radius for each value to `reverse`."""
    sign = result.settings.sign
    try:
        found = solve()
    except WorstCaseError as error:
        sentence = f"The stress was not found; the search's result stands. {error}"
        return warned(result, Diagnostic("stress_failed", sentence))
    # One report gives one figure for the reference and one bracket, and the search's are the finer.
    found = replace(found, reference=result.reference or result.independent)
    if ladder := result.ladder:
        bounds = ladder.constrained or ladder.unconstrained
        found = _within(found, bounds.limit, sign)
        bounds = raised_by_curve(bounds, sign, found)
        found = replace(found, bounds=bounds, bounds_obey_known=bool(ladder.constrained))
    for value in reverse:
        found = _reversed(found, value)
    new = (one for one in found.diagnostics if not one.repeats(result.diagnostics))
    return warned(replace(result, stress=found), *(one.prefixed("For the stress:") for one in new))


def _within(found: StressFindings, limit: float | None, sign: int) -> StressFindings:
    """Keep each value within the `limit`, and run an unsupported radius's interval to it."""
    if limit is None:
        return found

    def held(radius: float, estimate: Estimate) -> Estimate:
        ends = sorted(min(sign * end, sign * limit) for end in astuple(estimate)[:3])
        if radius in found.unsupported:
            ends[-1] = sign * limit
        low, value, high = sorted(sign * end + 0.0 for end in ends)
        return replace(estimate, value=value, low=low, high=high)

    curve = {radius: held(radius, one) for radius, one in found.curve.items()}
    if found.data_radius and found.at_data_radius:
        found = replace(found, at_data_radius=held(found.data_radius, found.at_data_radius))
    return replace(found, curve=curve)


def _reversed(found: StressFindings, value: float) -> StressFindings:
    try:
        radius, notes = reverse_stress(found, value)
    except WorstCaseError as error:
        return warned(found, Diagnostic("reverse_stress_failed", str(error), value=value))
    return warned(replace(found, reverse=found.reverse | {value: radius}), *notes)


def _label(stress: StressAnalysis) -> str:
    """Name it in a checkpoint, where another stress may take its place."""
    reference = stress.request.problem.reference
    options = reference and reference.digest, stress.radii, stress.n
    return f"stress-{hashlib.sha256(repr(options).encode()).hexdigest()[:16]}"
