"""The problem whose inputs are the totals, and the way from its laws to those of all inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from vines import Array
from worstcase.analyses.totals.inner_laws import ChooseLaw, inner_table, is_known
from worstcase.analyses.totals.models import InputValues, ModelOfTotals, TotalsEvaluator, sums_read
from worstcase.analyses.totals.partition import multiple_in, totals_to_reduce
from worstcase.analyses.totals.subproblems import problem_between, weights_between
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, quoted_few
from worstcase.core.totals import Total
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw
from worstcase.joint.lifted import LiftedLaw
from worstcase.knowledge.measures import NO_LAW
from worstcase.model.sum import Sum
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.tables import TotalTable

_EVENLY_SAMPLED = 30
"""The rows of a table with up to this many inputs are Sobol's, which are even in every pair."""

_PAIRS_NOT_USED = Diagnostic(
    "pairs_not_used_with_totals",
    "The argument pairs was not used: totals move as blocks, so any two inputs may be linked.",
    fidelity="unused",
)


@dataclass(frozen=True, eq=False)
class TotalsReduction:
    """A problem, reduced to its totals.

    Attributes:
        problem: Its inputs are the totals, and then the lone inputs. Any law that meets its
            statements is lifted to one that meets all those of the whole problem.
        tables: The totals, each with the law inside it.
        known: The names of those whose inner law is the only one that the statements allow.
        values: It turns the values of its inputs into those that the model is run on.
        notes: The warnings about what the reduction could not use, or meets only roughly.
    """

    problem: CheckedProblem
    tables: tuple[TotalTable, ...]
    known: frozenset[str]
    values: InputValues
    notes: tuple[Diagnostic, ...]

    @property
    def is_exact(self) -> bool:
        """Whether the model sees the members through these totals alone.

        If not, the reduced model only guides: a lifted law must be valued on the model itself.
        """
        return self.values.is_exact

    def lift(self, law: JointLaw) -> LiftedLaw:
        """Return the law of all inputs that this law of the reduced problem stands for."""
        blocks = tuple(table.block for table in self.tables)
        return LiftedLaw(law, (*(one.members[0] for one in blocks), *self.values.lone), blocks)

    def evaluator(self, outer: Evaluator) -> Evaluator:
        """Return an evaluator of the reduced problem, whose model rows the `outer` one runs.

        A sum needs none of its rows. A model's own noise is fresh in every call.
        """
        if self.problem.model.sum_weights is not None:
            return Evaluator(self.problem, 1, False)
        return TotalsEvaluator(outer, self.problem, self.problem.inputs, self.values)


def reduced_to_totals(
    problem: CheckedProblem,
    seed: int,
    inside: ChooseLaw | None = None,
    preferred: Sequence[Total] = (),
) -> TotalsReduction:
    """Reduce the problem to its totals and lone inputs, or say why that cannot be done.

    No model row is run. Where a total's copula is not known, `inside` may choose the law inside it.
    By default that is comonotone if nothing is stated there, and else the plainest that fits.
    Any `preferred` sums are reduced ahead of the totals that no statement relates.
    """
    inputs = problem.inputs
    if not (totals := totals_to_reduce(problem, preferred)):
        raise WorstCaseError("The problem has no total that can move as a block.")
    tables = tuple(inner_table(problem, one, [seed, k], inside) for k, one in enumerate(totals))
    held = {k for table in tables for k in table.block.members}
    lone = [k for k in range(len(inputs)) if k not in held]
    read = sums_read(problem)
    is_exact = read is not None and all(
        multiple_in(outer, inner, inputs) is not None for outer in read for inner in totals
    )
    values = InputValues(inputs, totals, lone, is_exact)
    model = ModelOfTotals(problem.model, values)
    function: Callable[..., Array] | Sum = model.with_noise if problem.model.is_noisy else model
    if read and is_exact and problem.model.sum_weights is not None:
        function = Sum(weights_between(read[0], totals, lone, inputs))
    known = frozenset(total.name for total in totals if is_known(problem, total))
    try:
        reduced = problem_between(problem, tables, lone, function)
    except WorstCaseError as error:
        if not (chosen := [total.name for total in totals if total.name not in known]):
            raise
        cause = str(error).replace(f" {NO_LAW}.", "")
        raise WorstCaseError(
            f"With the laws that were tried inside {quoted_few(chosen)}, the statements between "
            f"the totals could not be met. Other laws inside them may do. {cause}"
        ) from None
    notes = [] if problem.chosen_pairs is None else [_PAIRS_NOT_USED]
    sampled = (one for one in tables if one.values is not None)
    if large := [one.total.name for one in sampled if len(one.block.members) > _EVENLY_SAMPLED]:
        sentence = (
            f"The law inside {quoted_few(large)} is a table of rows. With so many inputs, one "
            "pair there may miss its stated correlation by 0.01 or 0.02."
        )
        notes.append(Diagnostic("total_sampled_roughly", sentence, totals=large))
    return TotalsReduction(reduced, tables, known, values, tuple(notes))
