"""The work that follows an answer's own bracket. It changes no figure, and cannot lose one."""

from dataclasses import replace

from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.narrowing.comonotone import comonotone
from worstcase.analyses.bounds.narrowing.findings import Comonotone, Narrowing
from worstcase.analyses.bounds.narrowing.further import FurtherBrackets
from worstcase.analyses.bounds.narrowing.gain import Comparison
from worstcase.analyses.bounds.narrowing.steps import what_was_bought
from worstcase.analyses.bounds.narrowing.suggestions import solved_advice
from worstcase.analyses.bounds.rungs import Rungs, limit_severity
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
from worstcase.analyses.vine.scoring.sample_sizes import reference_rows
from worstcase.engine.estimators.measurement import estimate_each
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import Trial, VineLaw

_COMONOTONE_SHARE = 1 / 4
"""The probes and one quadrature need this share of the least rows for a bracket."""

_BUDGET_FOR_INDEPENDENCE = 2**20
"""That value only sets a tolerance, so it is sampled as under this budget."""

_COMONOTONE_ON_AN_EMULATOR = "This is the emulator's value; its error was not measured there."

_TOO_MANY_FOR_ADVICE = (
    f"The advice is left out, as it is about single inputs and pairs, and there are over "
    f"{MOST_STAGED_INPUTS} random inputs."
)

_SOLVED_ON_AN_EMULATOR = (
    "The steps and the advice are solved on the emulator, whose error was not measured under "
    "their laws. They have no limits."
)


def narrowing(
    further: FurtherBrackets,
    knowledge: AnyLawKnowledge,
    found: Bracket,
    final: Rungs,
    free: Rungs | None,
    independent: float | None,
    solves: bool,
    believed: float | None = None,
) -> Narrowing:
    """Find the comonotone value and what was bought, and with `solves` each step and the advice.

    `found` is the answer's bracket under the `knowledge`, and `final` its ends as reported. `free`
    has those with nothing known, and `independent` the value under independence, if they are
    reported too. `believed` is a value that the reference attains, if it obeys the knowledge.
    """
    request = further.request
    result = Narrowing()
    spread = None
    is_small = len(request.problem.inputs.random) <= MOST_STAGED_INPUTS
    with further.surviving("The comonotone value"):
        further.require_least_rows(_COMONOTONE_SHARE)
        together, spread = comonotone(further.evaluator, request)
        if request.surrogate:
            together = replace(
                together, note=f"{together.note} {_COMONOTONE_ON_AN_EMULATOR}".strip()
            )
        result = replace(result, comonotone=together)
        if independent is None and is_small:
            independent = _under_independence(further)
    comparison = Comparison(request.quantity, request.sign, spread, independent)
    if result.comonotone and free:
        result = replace(result, comonotone=_within(result.comonotone, free, comparison))
    with further.surviving("What each statement bought"):
        bought = what_was_bought(further, comparison, knowledge, free, final, solves)
        result = replace(result, bought=bought)
    if solves and not is_small:
        further.left_out.append(_TOO_MANY_FOR_ADVICE)
    elif solves:
        with further.surviving("The advice"):
            advice, no_help = solved_advice(further, comparison, knowledge, found, final, believed)
            result = replace(result, advice=advice, no_help=no_help)
        if request.surrogate:
            further.left_out.append(_SOLVED_ON_AN_EMULATOR)
    return replace(result, left_out=tuple(dict.fromkeys(further.left_out)))


def _under_independence(further: FurtherBrackets) -> float | None:
    """Estimate the quantity under independence, unless a budget has better use for the rows."""
    request = further.request
    if request.row_budget or request.quantity.is_probability:
        return None
    law = VineLaw(request.problem.independence)
    design = SamplingDesign(request.seed, Stream.VALIDATION, tuple(range(law.dimension)))
    counts = reference_rows(request.quantity, None, _BUDGET_FOR_INDEPENDENCE)
    (found,) = estimate_each(further.evaluator, request.quantity, [Trial(law)], design, counts)
    return found.estimate.value


def _within(together: Comonotone, free: Rungs, comparison: Comparison) -> Comonotone:
    """Keep the value from passing the limit by a quadrature's error, where the two are equal."""
    excess = comparison.sign * together.value - limit_severity(free, comparison.sign)
    if free.limit is not None and 0 < excess <= comparison.tolerance(free):
        return replace(together, value=free.limit)
    return together
