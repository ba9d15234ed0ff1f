"""What the searches that list no pairs share: their budget, their verdict and their findings."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NoReturn

from worstcase.analyses.analysis import Analysis
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.portfolio.verdict import PortfolioVerdict, Tilt, verdict_rows
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.vine.explanation import Explanation
from worstcase.analyses.vine.findings import Detail, Scope, Settings, VineFindings
from worstcase.analyses.vine.plan import margin_notes
from worstcase.analyses.vine.refits import with_refits
from worstcase.analyses.vine.scoring.sample_sizes import explaining_rows
from worstcase.analyses.vine.search import STEPPED
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.estimators.measurement import RowCounts
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw, VineLaw
from worstcase.knowledge.readings import Reading
from worstcase.margins.extrapolation import beyond_the_data
from worstcase.problem.stated import stated_in


@dataclass(frozen=True)
class FoundLaws:
    """The laws of all inputs that a search ends with, before they are valued.

    Attributes:
        part: The findings of the vine search that gave `worst`, on the totals or leading inputs.
        tilts: How "baseline" and "worst" may be sampled, where they are factor copulas.
        readings: Gives what `worst` shows of each statement, if a sample alone would not do.
    """

    baseline: JointLaw
    worst: JointLaw
    scope: Scope
    stop_reason: str
    diagnostics: tuple[Diagnostic, ...]
    part: VineFindings | None = None
    tilts: Mapping[str, Tilt] = field(default_factory=dict)
    readings: Callable[[JointLaw], tuple[Reading, ...]] | None = None


@dataclass(frozen=True)
class PortfolioSearch(Analysis[VineFindings]):
    """A search that is ready to run. It has what the ladder reads of a `VineSearch`.

    Attributes:
        given: The user's options.
        families: Those that are searched.
        counts: The rows behind each reported value.
    """

    given: SearchOptions
    families: tuple[str, ...]
    reserved: Shares
    counts: RowCounts

    @abstractmethod
    def find(self, evaluator: Evaluator) -> FoundLaws:
        """Return the baseline and the worst law found, from the search's own draws."""

    @abstractmethod
    def search_rows(self) -> int:
        """Count the model rows of `find`, roughly."""

    @abstractmethod
    def knowledge_notes(self) -> list[Diagnostic]:
        """Return the warnings about statements that it cannot hold."""

    @property
    def n(self) -> int | None:
        return self.given.n

    @property
    def budget(self) -> int | None:
        return own_budget(self.request, self.reserved)

    @property
    def settings(self) -> Settings:
        request = self.request
        given = self.given
        return Settings(
            sense=request.sense,
            method=given.method,
            families=self.families,
            max_pairs=given.max_pairs,
            n=self.counts.plain,
            budget=request.budget,
            grid=given.grid,
            grid_size=given.grid_size,
            seed=request.seed,
            assess=False,
            surrogate=False,
            bounds=False,
        )

    @property
    def options(self) -> dict[str, Any]:
        return asdict(self.settings)

    @property
    def value_rows(self) -> int:
        """The most rows behind one law's value."""
        return self.counts.plain + self.counts.rare + (self.counts.far or 0)

    def expected_rows(self) -> int:
        rows = self.search_rows() + verdict_rows(self.counts) + explaining_rows(self.counts.plain)
        return min(rows, self.budget or rows)

    def notes(self) -> list[Diagnostic]:
        """Return what to warn of in the inputs and in the knowledge."""
        problem = self.request.problem
        notes = *margin_notes(self.request), *problem.knowledge_notes, *self.knowledge_notes()
        return list(dict.fromkeys([*notes, *problem.reference_notes]))

    def obeys_knowledge(self, found: VineFindings) -> bool:
        """Tell whether the worst law meets every statement: none is named as relaxed or unused."""
        return not any("fidelity" in one.data and "inputs" in one.data for one in found.diagnostics)

    def solve(self, evaluator: Evaluator, start: VineFindings | None = None) -> VineFindings:
        if start:
            raise WorstCaseError(
                "start needs the search of a vine on all the inputs, and this problem is searched "
                "among factor copulas or on its totals. Leave start out."
            )
        before = evaluator.model_calls
        with evaluator.allowing(self.budget):
            found, laws = self._confirmed(evaluator, explain=True)
        rows = (self.budget or math.inf) + self.reserved.refits - (evaluator.model_calls - before)
        return with_refits(found, evaluator, laws, rows)

    def explored(self, evaluator: Evaluator) -> tuple[VineFindings, JointLaw]:
        """Return the findings with no explanation, and the baseline, for a larger search to use."""
        with evaluator.allowing(self.budget):
            found, laws = self._confirmed(evaluator, explain=False)
        return found, laws["baseline"]

    def emulate(self, evaluator: Evaluator, emulator: Emulator, rough: bool) -> NoReturn:
        raise TypeError("an emulator is refused when the search is planned")

    def _confirmed(
        self, evaluator: Evaluator, explain: bool
    ) -> tuple[VineFindings, dict[str, JointLaw]]:
        """Search, and value the laws on the model itself with fresh draws."""
        request = self.request
        problem = request.problem
        quantity = request.quantity
        inputs = problem.inputs
        with evaluator.holding_back(verdict_rows(self.counts)):
            found = self.find(evaluator)
        laws = {
            "independent": VineLaw(problem.independence),
            "baseline": found.baseline,
            "worst": found.worst,
        }
        verdict = PortfolioVerdict(evaluator, request, self.counts, laws, found.tilts)
        independent, baseline, worst = map(verdict.estimate, laws)
        diagnostics = (
            *found.diagnostics,
            *verdict.caveats(),
            *([STEPPED] if verdict.is_on_a_step else ()),
            *beyond_the_data(inputs, quantity.rarity(baseline.value), quantity.side),
            *self.notes(),
        )
        part = found.part
        any_pair = inputs.named((inputs.random[0], inputs.random[1]))
        swept = (
            (part.sweep.pair, part.sweep.given) if part and part.sweep.curves else (any_pair, ())
        )
        findings = VineFindings(
            quantity=quantity,
            independent=independent,
            baseline=baseline,
            worst=worst,
            steps=part.steps if part else (),
            influence=part.influence if part else {},
            sweep=Sweep(
                *swept, quantity, independent, part.sweep.curves if part else (), problem.labels
            ),
            stop_reason=found.stop_reason,
            diagnostics=tuple(dict.fromkeys(diagnostics)),
            settings=self.settings,
            pairs=part.pairs if part else (),
            known=tuple(stated_in(problem)),
            _detail=Detail(found.worst, verdict.tails()),
            _inputs=inputs.portable,
            labels=problem.labels,
            fitted=inputs.fitted,
            readings=found.readings(found.worst) if found.readings and explain else (),
            scope=found.scope,
            explanation=verdict.explanation() if explain else Explanation(),
        )
        return findings, laws


def passed_on(part: VineFindings, context: str) -> list[Diagnostic]:
    """Return the warnings of a smaller search, but for those of its values, which are not shown."""
    return [one.prefixed(context) for one in part.diagnostics if "laws" not in one.data]


def own_budget(request: Request, reserved: Shares) -> int | None:
    """Return the rows for the search and its verdict."""
    return request.budget and max(request.budget - sum(reserved), 1)
