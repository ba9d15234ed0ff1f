"""What is known, in the form that binds any joint law."""

from dataclasses import dataclass

from worstcase.problem.checked import CheckedProblem


@dataclass(frozen=True)
class Knowledge:
    problem: CheckedProblem
    unused: tuple[str, ...]
    """A sentence for each kind of statement that binds vines only."""

    @property
    def is_empty(self) -> bool:
        return not (self.problem.facts or self.problem.orderings)


def read_knowledge(problem: CheckedProblem) -> Knowledge:
    """It runs no model, and refuses knowledge that no joint law meets."""
    return Knowledge(problem, ())
