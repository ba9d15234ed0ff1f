"""What a result that rests on an emulator must say about it."""

from dataclasses import dataclass, field, replace

from worstcase.core.estimate import Estimate

ANY_LAW = "attaining"
"""The key of the error under the laws that attain the bounds."""


@dataclass(frozen=True)
class TrueRun:
    """A run of the model, with what the emulator predicts for it without having seen it.

    Attributes:
        inputs: Its row of inputs.
        output: What the model gave.
        predicted: The emulator's output. For a run that it was fitted to, that is cross-validated.
        is_held_out: Whether it was made only to check the emulator.
    """

    inputs: tuple[float, ...]
    output: float
    predicted: float
    is_held_out: bool


@dataclass(frozen=True)
class Emulation:
    """The emulator behind a result.

    Attributes:
        runs: The true runs that it was fitted to.
        held_out: The true runs that it was checked on, and not fitted to at the time.
        error: The error in the output that the intervals allow for, by law.
        next_runs: The rows of inputs that would be most worth running next.
        true_runs: The runs that gave outputs. An answer from an older file has none.
    """

    runs: int
    held_out: int
    error: dict[str, float]
    next_runs: tuple[tuple[float, ...], ...]
    output: str
    true_runs: tuple[TrueRun, ...] = field(default=(), repr=False)


def widened(found: Estimate, error: float) -> Estimate:
    """Return an estimate in the output's units, with an emulator's `error` in its interval."""
    return replace(found, low=found.low - error, high=found.high + error)
