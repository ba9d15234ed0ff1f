"""Solves the brackets that follow an answer's own, for as long as the model rows last."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

from worstcase.analyses.bounds.bracket import bracket, expected_rows, least_rows
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.rungs import Rungs, rungs
from worstcase.analyses.bounds.sums.solution import uncounted_if_a_sum
from worstcase.analyses.request import Request
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.signals import comes_from_a_handler
from worstcase.core.text import number
from worstcase.engine.evaluator import BudgetSpent, Evaluator


class FurtherBrackets:
    """Solves under other knowledge, with the seed of the request.

    A user who states that knowledge and runs again therefore gets the same bracket.

    Attributes:
        left_out: A sentence for each piece of work that could not be done.
        warnings: Any doubt that the further laws cast on the answer's own limit.
    """

    def __init__(self, evaluator: Evaluator, request: Request, has_limits: bool) -> None:
        self.evaluator = uncounted_if_a_sum(evaluator, request.problem)
        self.request = request
        self.left_out = list[str]()
        self.warnings = list[Diagnostic]()
        self._has_limits = has_limits

    @property
    def affordable(self) -> float:
        """The number of brackets that the budget still pays for in full."""
        if self.evaluator.rows_left == math.inf:
            return math.inf
        return self.evaluator.rows_left // expected_rows(len(self.request.problem.inputs.random))

    def require_least_rows(self, share: float = 1) -> None:
        """End the block that is `surviving` unless this share of a bracket's least rows is left."""
        if self.evaluator.rows_left < share * least_rows(len(self.request.problem.inputs.random)):
            raise BudgetSpent

    def solve(self, knowledge: AnyLawKnowledge, among: int = 1) -> Rungs:
        """Return the bracket's ends. Under a budget it gets one part in `among` of the rest."""
        request = self.request
        left = self.evaluator.rows_left
        stated = [*map(str, knowledge.problem.statements), str(self.evaluator.model_calls)]
        label = hashlib.sha256(repr(stated).encode()).hexdigest()[:16]
        with (
            self.evaluator.stored_apart(f"narrowing-{label}"),
            self.evaluator.allowing(None if left == math.inf else int(left) // among),
        ):
            found = bracket(self.evaluator, knowledge, request.quantity, request.sign, request.seed)
        ends = rungs(found, request.surrogate)
        return ends if self._has_limits else replace(ends, limit=None)

    def doubt(self, law: str, value: float, limit: float) -> None:
        """Warn that a `law`, which should be within the answer's `limit`, clearly passes it."""
        sentence = (
            f"A joint law with {law} gives {number(value, 5)}, past the limit of "
            f"{number(limit, 5)}. What that limit rests on may be false, so do not rely on it."
        )
        self.warnings.append(Diagnostic("limit_passed", sentence, value=value, limit=limit))

    def surviving(self, subject: str) -> AbstractContextManager[None]:
        return surviving(subject, self.left_out)


@contextmanager
def surviving(subject: str, left_out: list[str]) -> Iterator[None]:
    """Let the block fail without loss to the answer, and record that `subject` is missing."""
    try:
        yield
    except BudgetSpent:
        left_out.append(f"{subject} is left out, as the budget is spent.")
    except Exception as error:  # whatever it is, the answer must survive it
        if comes_from_a_handler(error):
            raise
        cause = str(error) if isinstance(error, WorstCaseError) else repr(error)
        left_out.append(f"{subject} is left out, as the work failed. {cause}")
