"""The quantity under one given copula."""

from worstcase.analyses.given_copula import AT_THE_USERS_CALL, given_copula
from worstcase.analyses.options import (
    about_the,
    noise_diagnostics,
    notes_on_inputs,
    read_jobs,
    read_seed,
)
from worstcase.analyses.vine.scoring.sample_sizes import evaluation_rows
from worstcase.core.diagnostics import warn
from worstcase.core.errors import vine_errors
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.enumeration import enumerated, notes_on_length
from worstcase.engine.estimators.measurement import Measurement, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import Trial
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.problem.checked import CheckedProblem


def estimate_under_copula(
    problem: CheckedProblem,
    quantity: Quantity,
    copula: object,
    n: int | None,
    seed: int | None,
    n_jobs: int | None,
    progress: bool | None,
) -> Estimate:
    """Check the options of `evaluate`, estimate the quantity, and warn of any doubt about it."""
    law = given_copula(problem, copula).law
    counts = evaluation_rows(quantity, n, law.dimension)
    design = SamplingDesign(read_seed(seed), Stream.VALIDATION, tuple(range(law.dimension)))
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator, vine_errors():
        evaluator.check_rows_are_separate(law, design)
        if exact := enumerated(evaluator, quantity, law):
            measured = Measurement(exact, ())
        else:
            (measured,) = estimate_each(evaluator, quantity, [Trial(law)], design, counts)
    estimate = measured.estimate
    diagnostics = [
        *about_the(quantity, measured.caveats),
        *(notes_on_length(quantity, law.count) if exact and isinstance(law, ScenarioLaw) else ()),
        *noise_diagnostics(problem, [estimate]),
        *notes_on_inputs(problem, quantity, estimate.value),
    ]
    warn(diagnostics, AT_THE_USERS_CALL)
    return estimate
