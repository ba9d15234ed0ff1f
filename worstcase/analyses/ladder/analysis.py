"""The analysis behind `search`: a vine search, and then the other rungs that are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from vines import Array
from worstcase.analyses.analysis import Analysis, EmulatedSolution, warned
from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.bounds.brackets import emulator_brackets, failing_rows
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, read_knowledge
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
from worstcase.analyses.ladder.any_law import (
    NarrowestBracket,
    states_of_knowledge,
    with_ladder,
    with_rungs,
)
from worstcase.analyses.ladder.approximations import with_approximations
from worstcase.analyses.ladder.budget import shares_of
from worstcase.analyses.ladder.default import (
    may_be_cheap,
    why_not_cheap,
    with_default_ladder,
    without_ladder,
)
from worstcase.analyses.ladder.explained import with_explained_ladder
from worstcase.analyses.ladder.findings import LadderFindings
from worstcase.analyses.ladder.reference import compared_with_reference, under_reference
from worstcase.analyses.ladder.stress import on_the_model, on_the_search_runs, with_stress
from worstcase.analyses.options import noise_diagnostics, read_flag
from worstcase.analyses.portfolio.choice import Search, check_size, plan_search
from worstcase.analyses.portfolio.options import SearchOptions
from worstcase.analyses.request import Request
from worstcase.analyses.stress.analysis import StressAnalysis
from worstcase.analyses.stress.plan import check_options
from worstcase.analyses.vine.analysis import VineSearch
from worstcase.analyses.vine.findings import VineFindings
from worstcase.core.criterion import ANY, INDEPENDENCE, REFERENCE, VINE
from worstcase.core.errors import ModelError, WorstCaseError
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.runs import Pools, Runs
from worstcase.engine.emulator.summary import ANY_LAW, Emulation
from worstcase.engine.evaluator import Evaluator
from worstcase.model.noise import NO_BOUNDS, NO_STRESS
from worstcase.problem.stated import stated_in


@dataclass(frozen=True)
class LadderAnalysis(Analysis[LadderFindings]):
    search: Search
    knowledge: AnyLawKnowledge | None
    """What binds any joint law, if the bounds are asked for."""
    stress: StressAnalysis | None
    reverse: tuple[float, ...]
    """The values whose radii a study asks for."""
    approximation: str | None = None
    """A study may add "FORM" or "SORM" for a probability."""
    bounds_if_cheap: bool = False
    advice: bool | None = None
    """Whether the steps and the advice are solved. None leaves it to the model's cost."""

    @classmethod
    def plan(
        cls,
        request: Request,
        bounds: bool = False,
        stress: Mapping[str, Any] | None = None,
        advice: bool | None = None,
        **search_options: Any,
    ) -> Self:
        """Check the other options of `search`, and a study's options for `stress`."""
        problem = request.problem
        if read_flag("bounds", bounds):
            problem = problem.without_noise(NO_BOUNDS)
        if advice is not None and read_flag("advice", advice) and not bounds:
            raise WorstCaseError(
                "The advice is about the ladder's bracket, so it needs the bounds. Turn bounds on, "
                "or leave advice out."
            )
        if stress is not None:
            problem = problem.without_noise(NO_STRESS)
        request = replace(request, problem=problem)
        check_size(problem)
        count = len(problem.inputs.random)
        has_no_sums = problem.model.sum_weights is None and not problem.inputs.totals
        if bounds and has_no_sums and count > MOST_STAGED_INPUTS:
            raise WorstCaseError(
                f"bounds=True takes at most {MOST_STAGED_INPUTS} random inputs, unless the model "
                f"is a wc.Sum or takes totals, and this one has {count:,}. Leave bounds out."
            )
        knowledge = read_knowledge(problem) if bounds else None
        reserved = shares_of(request, search_options.get("n"), knowledge, stress is not None)
        radii, _, reverse = check_options(**stress or {})
        stressing = None
        if stress is not None:
            own = replace(request, budget=reserved.stress or None)
            stressing = StressAnalysis.plan(own, radii, stress.get("n"))
        search = plan_search(request, SearchOptions(**search_options), reserved)
        return cls(request, search, knowledge, stressing, reverse, advice=advice)

    @property
    def options(self) -> dict[str, Any]:
        return self.search.options | {"bounds": bool(self.knowledge)}

    @property
    def laws_to_emulate(self) -> int:
        return self.search.laws_to_emulate + bool(self.knowledge)

    @property
    def reserved_for_further_laws(self) -> tuple[int, ...]:
        return self.search.reserved.reference, self.search.reserved.stress

    @property
    def rungs(self) -> list[str]:
        names = [REFERENCE if self.request.problem.reference else INDEPENDENCE]
        if self.stress:  # the usual radii end where the curve does, so none of them is certain
            names += [f"{radius:g}" for radius in self.stress.radii or ()]
        by_default = self.bounds_if_cheap and may_be_cheap(self.request)
        has_bracket = self.knowledge or self.stress or by_default
        return [*names, VINE, ANY] if has_bracket else [*names, VINE]

    def seeded(self, seed: int) -> Self:
        stress = self.stress and self.stress.seeded(seed)
        return replace(super().seeded(seed), search=self.search.seeded(seed), stress=stress)

    def expected_rows(self) -> int:
        """Count the model rows, roughly, but for those of the bounds."""
        if self.request.surrogate:
            return 0 if self.request.past_runs else self.request.budget or 0
        rows = self.search.expected_rows()
        if self.request.problem.reference:
            rows += self.search.reserved.reference or self.search.value_rows
        return rows + (self.stress.expected_rows if self.stress else 0)

    def solve(self, evaluator: Evaluator, start: LadderFindings | None = None) -> LadderFindings:
        problem = self.request.problem
        search = self.search
        narrowest: NarrowestBracket | None
        if start and start.known == tuple(stated_in(problem)):  # in the form that the search has
            start = replace(start, known=tuple(stated_in(search.request.problem)))
        with evaluator.holding_back(sum(self.reserved_for_further_laws)):
            with evaluator.holding_back(search.reserved.ladder):
                result = self.extended(search.solve(evaluator, start))
                if self.approximation and result.quantity.is_probability:
                    result = with_approximations(result, problem, evaluator, self.approximation)
            if self.knowledge:
                result, narrowest = self._with_ladder(self.knowledge, result, evaluator)
            else:
                if_cheap = self.bounds_if_cheap
                result, narrowest = with_default_ladder(
                    search, problem, result, evaluator, if_cheap
                )
        if problem.reference:
            result = under_reference(search, problem.reference, result, evaluator)
        result = compared_with_reference(problem, result)
        estimates = result.independent, result.worst, result.reference
        result = warned(result, *noise_diagnostics(problem, estimates))
        if self.stress:
            stressed = partial(on_the_model, self.stress, evaluator)
            result = with_stress(result, stressed, self.reverse)
        advice = self.advice if result.settings.bounds else False
        return with_explained_ladder(self.request, result, narrowest, evaluator, advice)

    def _with_ladder(
        self, knowledge: AnyLawKnowledge, result: LadderFindings, evaluator: Evaluator
    ) -> tuple[LadderFindings, NarrowestBracket | None]:
        """Add the ladder that was asked for. A portfolio may be past what a bracket can take."""
        try:
            return with_ladder(self.search, knowledge, result, evaluator, asked=True)
        except WorstCaseError as error:
            if not result.scope or isinstance(error, ModelError):
                raise
            return without_ladder(result, error), None

    def emulate(self, evaluator: Evaluator, emulator: Emulator, rough: bool) -> "_EmulatedLadder":
        return _EmulatedLadder(self, evaluator, emulator, rough)

    def extended(self, found: VineFindings) -> LadderFindings:
        """Return a search's findings, with room for the other rungs."""
        settings = replace(found.settings, bounds=bool(self.knowledge), advice=self.advice)
        known = tuple(stated_in(self.request.problem))  # the search may have listed a set's pairs
        return replace(LadderFindings(**vars(found)), settings=settings, known=known)


class _EmulatedLadder(EmulatedSolution[LadderFindings]):
    """All its rungs share the true runs. Those of the search and the bounds place them."""

    def __init__(
        self, analysis: LadderAnalysis, evaluator: Evaluator, emulator: Emulator, rough: bool
    ) -> None:
        self._analysis = analysis
        self._problem = analysis.request.problem
        self._evaluator = evaluator
        assert isinstance(analysis.search, VineSearch)
        self._search = analysis.search.emulate(evaluator, emulator, rough)
        self._result = analysis.extended(self._search.found)
        self._brackets = list[Bracket]()
        if analysis.knowledge:
            states = states_of_knowledge(analysis.knowledge)
            self._brackets = emulator_brackets(evaluator, states, analysis.request, rough)
        if (reference := self._problem.reference) and not rough:
            self._result = under_reference(analysis.search, reference, self._result, evaluator)

    @property
    def values(self) -> dict[str, float]:
        any_law = {ANY_LAW: self._brackets[-1].attained} if self._brackets else {}
        return self._search.values | any_law

    def decisive_rows(self, draw: int) -> Pools:
        pools = self._search.decisive_rows(draw)
        if self._brackets:
            seed = self._search.seed(draw)
            pools[ANY_LAW] = failing_rows(self._brackets, self._problem.inputs, seed)
        return pools

    def further_rows(self, draw: int) -> dict[str, tuple[str, Array]]:
        reference = self._problem.reference
        if not (reference and self._result.reference):
            return {}
        rows = self._search.rows_of(reference.law, self._result.reference, draw)
        return {"reference": (reference.digest, rows)}

    def findings(self, emulation: Emulation, runs: Runs) -> LadderFindings:
        analysis = self._analysis
        result = analysis.extended(self._search.with_errors(self._result, emulation.error))
        if self._problem.reference and result.reference:
            law = self._problem.reference.law
            wider = self._search.widened(result.reference, law, emulation.error["reference"])
            result = replace(result, reference=wider)
        if analysis.knowledge:
            result = with_rungs(analysis.search, analysis.knowledge, result, self._brackets)
        elif analysis.bounds_if_cheap:
            result = replace(result, why_no_ladder=why_not_cheap(analysis.search))
        if analysis.stress:
            solve = partial(on_the_search_runs, analysis.stress, self._evaluator, runs)
            result = with_stress(result, solve, analysis.reverse)
        result = compared_with_reference(self._problem, result)
        known = analysis.knowledge
        narrowest = NarrowestBracket(known, self._brackets[-1]) if known else None
        error = emulation.error.get(ANY_LAW)
        return with_explained_ladder(
            analysis.request, result, narrowest, self._evaluator, analysis.advice, error
        )
