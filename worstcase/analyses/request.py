"""What every analysis is asked: a problem, a quantity, a seed, a budget, and any emulator."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.failures import with_failure_rule
from worstcase.analyses.options import read_flag, read_seed, read_sense, sign_of
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, whole_number
from worstcase.core.quantities import Quantity
from worstcase.model.failures import STOP
from worstcase.model.noise import NO_EMULATOR
from worstcase.model.past_runs import PastRuns
from worstcase.problem.checked import CheckedProblem

LEAST_RUNS = 30
"""The fewest true runs for an emulator, a fifth of which are held out to check it."""

MAX_RUNS = 5000
"""The most true runs for an emulator, whose fit takes time in the cube of their number."""


class PastData(NamedTuple):
    x: Array
    y: Array
    failed: Array
    output: str
    notes: list[Diagnostic]


@dataclass(frozen=True)
class Request:
    problem: CheckedProblem
    quantity: Quantity
    sense: str
    seed: int
    has_own_seed: bool = True
    """Whether the user chose the seed. If not, a checkpoint's seed takes its place."""
    budget: int | None = None
    surrogate: bool = False
    """Whether the work is on an emulator, of `past_runs` or of `budget` new ones."""
    past_runs: PastData | None = None

    @property
    def sign(self) -> int:
        """1 if a larger value is worse, and -1 if a smaller one is."""
        return sign_of(self.sense)

    @property
    def worst_sign(self) -> int:
        """1 if a larger output is worse, and -1 if a smaller one is."""
        return self.sign * self.quantity.direction

    @property
    def row_budget(self) -> int | None:
        """The cap on the rows that a solver may ask for. An emulator's rows are free."""
        return None if self.surrogate else self.budget


def read_request(
    problem: CheckedProblem,
    quantity: Quantity,
    sense: str | None = None,
    seed: int | None = None,
    budget: int | None = None,
    surrogate: bool = False,
) -> Request:
    """Check the options that all analyses share. The model does not run."""
    sense = read_sense(quantity, sense)
    budget = None if budget is None else whole_number("budget", budget, 1)
    if read_flag("surrogate", surrogate):
        problem = problem.without_noise(NO_EMULATOR)
    past_runs = None
    if isinstance(problem.model.function, PastRuns):
        surrogate = True
        past_runs = _read_runs(problem, problem.model.function)
    elif surrogate:
        _check_true_runs(problem, budget)
    problem = with_failure_rule(problem, quantity, sense, surrogate)
    has_own_seed = seed is not None
    return Request(
        problem, quantity, sense, read_seed(seed), has_own_seed, budget, surrogate, past_runs
    )


def _least_runs(problem: CheckedProblem) -> int:
    return max(5 * len(problem.inputs.random), LEAST_RUNS)


def _check_true_runs(problem: CheckedProblem, budget: int | None) -> None:
    if budget is None or budget < _least_runs(problem):
        raise WorstCaseError(
            "surrogate=True needs a budget: the number of true runs to spend, at least "
            f"{_least_runs(problem)} for this many inputs."
        )
    if budget > MAX_RUNS:
        raise WorstCaseError(
            f"budget={budget:,} is past the limit of {MAX_RUNS:,} runs for an emulator."
        )


def _read_runs(problem: CheckedProblem, runs: PastRuns) -> PastData:
    names = problem.inputs.names
    random = problem.inputs.random
    # A constant may have been varied in the runs, as a design's variable is.
    read = [k for k, name in enumerate(names) if k in random or runs.varies(name)]
    columns, y, notes = runs.read([names[k] for k in read], problem.model.on_failure != STOP)
    x = problem.inputs.values(np.zeros((len(names), len(y))))
    x[read] = columns
    is_good = np.isfinite(y)
    failed = x[:, ~is_good]
    x = x.compress(is_good, axis=1)
    y = y[is_good]
    if not _least_runs(problem) <= len(y) <= MAX_RUNS:
        raise WorstCaseError(
            f"An emulator of this many inputs takes from {_least_runs(problem)} to {MAX_RUNS:,} "
            f"complete runs, and the table has {len(y):,}."
        )
    for k in np.array(random)[np.ptp(x[random], axis=1) == 0]:
        raise WorstCaseError(
            f'"{problem.inputs.names[k]}" never varies in the past runs, so its effect is unknown.'
        )
    return PastData(x, y, failed, problem.labels.output, notes)
