"""What every solver is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from vines import Choice, Pair, Vine
from worstcase.analyses.vine.scoring.comonotone import comonotone_start
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.pilot import Pilot
from worstcase.analyses.vine.scoring.sample_sizes import SampleSizes
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.registry import Registered
from worstcase.engine.evaluator import BudgetSpent
from worstcase.joint import JointLaw
from worstcase.problem.checked import CheckedProblem

NO_PAIRS = "no_pairs"
"""The reason for stopping where no solver runs."""

OUT_OF_BUDGET = Diagnostic(
    "search_out_of_budget", "The budget ran out before the search ended, so a worse vine may exist."
)

SMALL_SAMPLES = Diagnostic(
    "search_samples_small",
    "The budget allowed only small samples and few copulas for each pair. The two values hold for "
    "their laws, but a worse vine, or a pair that matters, may have been missed.",
)


class SolverOptions(NamedTuple):
    """The options that a solver may check before the model runs. The grid's are still unchecked."""

    pairs: list[Pair]
    max_pairs: int
    families: Sequence[Choice]
    grid: str | None
    grid_size: int | None
    bands: bool = False
    """Whether a calibrated vine may have bands in its first tree."""


class SearchContext(NamedTuple):
    """A search under way. `objective` has the quantity, the evaluator and the allowed moves."""

    problem: CheckedProblem
    objective: Objective
    pilot: Pilot
    alone: list[EdgeChange]
    """Each pair's worst copula with no other pair changed, the strongest pair first."""
    alone_space: SearchSpace
    """The moves that `alone` is among."""


class Solution(NamedTuple):
    """The law that a solver found. It has no value, which the validation takes from fresh draws."""

    law: JointLaw
    stop_reason: str
    """A key of the solver's `stop_reasons`, or "budget"."""
    alone: list[EdgeChange]
    """Each pair's worst copula alone: the search's list, or a better one."""
    warnings: tuple[Diagnostic, ...] = ()
    reached_the_tail: bool = False
    """Whether it went on with the quantity itself, if the objective used a stand-in."""


class Solver(Registered, ABC):
    """Finds a bad joint law.

    `key` is its name as a `method`, and the first line of its docstring goes into the help.
    """

    stop_reasons: ClassVar[dict[str, str]]
    """For each of its reasons for stopping, the end of the sentence "Stopped because"."""

    searched: ClassVar[str] = "vines of {families} copulas"
    """The laws that it tries, as a report names them."""

    candidates = 0
    """The budget must allow for this many laws on the smallest sample."""

    grid: str | None = None
    grid_size: int | None = None

    def __init__(self, options: SolverOptions) -> None:
        self.pairs = options.pairs
        self.max_pairs = options.max_pairs
        if options.grid is not None or options.grid_size is not None:
            raise WorstCaseError('grid and grid_size belong to method="grid".')

    @abstractmethod
    def solve(self, search: SearchContext) -> Solution:
        """Return the worst law found.

        It must catch `BudgetSpent`, unless it asks for no more than its `expected_rows`.
        """

    def expected_rows(self, sizes: SampleSizes) -> int:
        """Return a rough count of the model rows that `solve` takes."""
        return self.candidates * sizes.racing.tiny + 2 * sizes.step_rows

    def cross_checked(self, search: SearchContext, vine: Vine, stop_reason: str) -> Solution:
        """Return the solution for `vine`, with a warning if the comonotone start beats it."""
        objective = search.objective
        warnings = []
        try:
            if stop_reason != "budget":
                objective.adapt_to(vine)
                if comonotone_start(objective, search.pilot, vine, self.pairs, self.max_pairs):
                    sentence = (
                        f'A vine that method="{self.key}" did not try is clearly worse than its '
                        'best. Use method="greedy".'
                    )
                    warnings.append(Diagnostic("method_missed_vine", sentence, method=self.key))
        except BudgetSpent:
            warnings.append(OUT_OF_BUDGET)
        return Solution(objective.space.finished(vine), stop_reason, search.alone, tuple(warnings))


def stop_reasons() -> dict[str, str]:
    """Return every solver's reasons for stopping, each with its wording."""
    own = (entry for kind in Solver.kinds.values() for entry in kind.stop_reasons.items())
    return {
        "budget": "the budget ran out",
        NO_PAIRS: "what is known leaves no pair to link",
        **dict(own),
    }
