"""The analysis behind `evaluate`: the quantity under one given copula."""

from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

from worstcase.analyses.analysis import Analysis, EmulatedSolution, Findings
from worstcase.analyses.given_copula import AT_THE_USERS_CALL, given_copula
from worstcase.analyses.options import about_the, noise_diagnostics, notes_on_inputs
from worstcase.analyses.request import Request
from worstcase.analyses.run import run
from worstcase.analyses.vine.emulated import with_emulator_error
from worstcase.analyses.vine.scoring.sample_sizes import evaluation_rows
from worstcase.core.diagnostics import Diagnostic, warn
from worstcase.core.errors import WorstCaseError, about, vine_errors
from worstcase.core.estimate import PLAIN, Estimate
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.placement import decisive_rows
from worstcase.engine.emulator.runs import Pools, Runs, far_tail_diagnostics
from worstcase.engine.emulator.summary import Emulation
from worstcase.engine.estimators.enumeration import ENUMERATED, enumerated, notes_on_length
from worstcase.engine.estimators.measurement import Measurement, RowCounts, estimate_each
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import Trial
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.model.failures import FailedRuns
from worstcase.problem.reference import Reference

_LAW = "given"
"""The key of the emulator's error."""

_ROUGH_ROWS = 2**16
"""The rows for a look at where to run the model next."""


@dataclass(frozen=True, kw_only=True)
class Evaluation(Estimate):
    """What `evaluate` gives on an emulator, or if rows failed. The fields are an answer's."""

    model_calls: int
    emulation: Emulation | None = field(repr=False)
    failed_runs: FailedRuns | None = field(repr=False)
    diagnostics: tuple[Diagnostic, ...] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _ValueFindings(Findings):
    estimate: Estimate


def estimate_under_copula(
    request: Request,
    copula: object,
    n: int | None,
    n_jobs: int | None,
    progress: bool | None,
    checkpoint: str | PathLike[str] | None,
) -> Estimate:
    """Check the options of `evaluate`, estimate the quantity, and warn of any doubt about it."""
    given = given_copula(request.problem, copula)
    request = replace(request, problem=replace(request.problem, reference=None))
    found = run(
        _EvaluationAnalysis(request, given, _rows(request, n)), n_jobs, progress, checkpoint
    )
    warn(found.diagnostics, AT_THE_USERS_CALL)
    if not (found.emulation or found.failed_runs):
        return found.estimate
    return Evaluation(
        **vars(found.estimate),
        model_calls=found.model_calls,
        emulation=found.emulation,
        failed_runs=found.failed_runs,
        diagnostics=found.diagnostics,
    )


def _rows(request: Request, n: int | None) -> RowCounts:
    """Return the sample sizes. Half of a budget is kept for the checks and the far tails."""
    dimension = len(request.problem.inputs)
    counts = evaluation_rows(request.quantity, n, dimension)
    budget = request.row_budget
    if budget is None:
        return counts
    if 2 * counts.plain > budget:
        with about(
            f"budget={budget:,} allows a sample of n={budget // 2:,}, without surrogate=True"
        ):
            if n is not None:
                raise WorstCaseError("lower n, or leave it out.")
            counts = evaluation_rows(request.quantity, max(budget // 2, 1), dimension)
    return counts._replace(far=min(counts.far or 0, budget // 4))


@dataclass(frozen=True)
class _EvaluationAnalysis(Analysis[_ValueFindings]):
    given: Reference
    counts: RowCounts

    @property
    def options(self) -> dict[str, Any]:
        return {"copula": self.given.digest, "rows": self.counts}

    def solve(self, evaluator: Evaluator, start: _ValueFindings | None = None) -> _ValueFindings:
        problem = self.request.problem
        quantity = self.request.quantity
        law = self.given.law
        try:
            with vine_errors():
                estimate, caveats, *_ = self._measure(evaluator)
        except BudgetSpent:
            raise WorstCaseError(
                f"budget={self.request.budget:,} is too small for the {quantity}. Raise it, or "
                "spend it on an emulator with surrogate=True."
            ) from None
        diagnostics = about_the(quantity, caveats)
        if estimate.method == ENUMERATED and isinstance(law, ScenarioLaw):
            diagnostics += notes_on_length(quantity, law.count)
        return _ValueFindings(
            quantity=quantity,
            labels=problem.labels,
            _inputs=problem.inputs,
            diagnostics=(*diagnostics, *noise_diagnostics(problem, [estimate])),
            estimate=estimate,
        )

    def _measure(self, evaluator: Evaluator) -> Measurement:
        quantity = self.request.quantity
        law = self.given.law
        design = SamplingDesign(self.request.seed, Stream.VALIDATION, tuple(range(law.dimension)))
        evaluator.check_rows_are_separate(law, design)
        if exact := enumerated(evaluator, quantity, law):
            return Measurement(exact, ())
        return estimate_each(evaluator, quantity, [Trial(law)], design, self.counts)[0]

    def emulate(self, evaluator: Evaluator, emulator: Emulator, rough: bool) -> "_EmulatedValue":
        counts = self.counts
        if rough:
            counts = RowCounts(*(min(rows or 0, _ROUGH_ROWS) for rows in counts))
        found = replace(self, counts=counts).solve(evaluator)
        return _EmulatedValue(self, evaluator, emulator, found)

    def remarks(self, found: _ValueFindings) -> list[Diagnostic]:
        return notes_on_inputs(self.request.problem, found.quantity, found.estimate.value)


@dataclass(frozen=True)
class _EmulatedValue(EmulatedSolution[_ValueFindings]):
    analysis: _EvaluationAnalysis
    evaluator: Evaluator
    emulator: Emulator
    found: _ValueFindings

    @property
    def values(self) -> dict[str, float]:
        return {_LAW: self.found.estimate.value}

    def decisive_rows(self, draw: int) -> Pools:
        estimate = self.found.estimate
        if estimate.method == ENUMERATED:  # a table's rows are sampled plainly
            estimate = replace(estimate, method=PLAIN)
        seed = self.analysis.request.seed + self.emulator.runs + draw
        law = self.analysis.given.law
        quantity = self.found.quantity
        return {_LAW: decisive_rows(self.evaluator, self.emulator, quantity, law, estimate, seed)}

    def findings(self, emulation: Emulation, runs: Runs) -> _ValueFindings:
        found = self.found
        law = self.analysis.given.law
        wider = with_emulator_error(
            self.evaluator, self.analysis.request, found.estimate, law, emulation.error[_LAW]
        )
        notes = far_tail_diagnostics(found.quantity) if found.estimate.method != PLAIN else []
        return replace(found, estimate=wider, diagnostics=(*notes, *found.diagnostics))
