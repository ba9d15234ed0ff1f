"""What the analyses share around a solver: checks on their options, and common warnings."""

import secrets
from collections.abc import Iterable

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, one_of, whole_number
from worstcase.core.estimate import IMPORTANCE_SAMPLED, UPPER_BOUND, Estimate
from worstcase.core.quantities import Quantity
from worstcase.margins.extrapolation import beyond_the_data
from worstcase.model.noise import NOISE_NOT_IMPORTANCE_SAMPLED
from worstcase.problem.checked import CheckedProblem


def noise_diagnostics(
    problem: CheckedProblem, found: Iterable[Estimate | None]
) -> list[Diagnostic]:
    """Warn if importance sampling was used on a noisy model, whose noise it cannot steer."""
    steered = any(one and one.method in (IMPORTANCE_SAMPLED, UPPER_BOUND) for one in found)
    return [NOISE_NOT_IMPORTANCE_SAMPLED] if steered and problem.model.is_noisy else []


def notes_on_inputs(problem: CheckedProblem, quantity: Quantity, value: float) -> list[Diagnostic]:
    """Return the margins' own notes, and warn if this `value` lies beyond their data."""
    inputs = problem.inputs
    beyond = beyond_the_data(inputs, quantity.rarity(value), quantity.side)
    return [*inputs.notes, *filter(None, [inputs.other_rate(quantity.rate)]), *beyond]


def about_the(quantity: Quantity, caveats: Iterable[Diagnostic]) -> list[Diagnostic]:
    return [caveat.prefixed(f"For the {quantity},") for caveat in caveats]


def read_flag(name: str, flag: object) -> bool:
    if not isinstance(flag, bool):
        raise WorstCaseError(f"{name} must be True or False, not {flag!r}.")
    return flag


def read_seed(seed: int | None) -> int:
    """Return the user's seed, or a fresh one that the answer records."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def read_sense(quantity: Quantity, sense: str | None) -> str:
    return quantity.default_sense if sense is None else one_of("sense", sense, ("max", "min"))


def sign_of(sense: str) -> int:
    """Return 1 if a larger value is worse, and -1 if a smaller one is."""
    return 1 if sense == "max" else -1


def read_jobs(n_jobs: int | None) -> int | None:
    if n_jobs is None:
        return None
    if (count := whole_number("n_jobs", n_jobs, -1024, 1024)) == 0:
        raise WorstCaseError("n_jobs cannot be 0. Give the number of workers, or -1 for all cores.")
    return count
