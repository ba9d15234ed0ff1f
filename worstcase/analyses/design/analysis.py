"""The analysis behind `design`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from worstcase.analyses.analysis import Analysis, EmulatedSolution
from worstcase.analyses.design import ladder
from worstcase.analyses.design.appraisal import JudgedDesign
from worstcase.analyses.design.attacker import Attacker
from worstcase.analyses.design.attacks import adversary_for
from worstcase.analyses.design.findings import DesignFindings
from worstcase.analyses.design.planes import first_guess
from worstcase.analyses.design.question import DesignQuestion, LawSet, read_rung, rung_name
from worstcase.analyses.design.rung import RungSolution, empty_bundle
from worstcase.analyses.failures import with_failure_rule
from worstcase.analyses.options import notes_on_inputs
from worstcase.analyses.request import Request, read_request
from worstcase.analyses.vine.families import family_names
from worstcase.core.criterion import ANY, REFERENCE, VINE
from worstcase.core.diagnostics import Diagnostic, with_context
from worstcase.core.errors import WorstCaseError, about, require, vine_errors
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.runs import Pools, Runs, far_tail_diagnostics
from worstcase.engine.emulator.summary import Emulation
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import VineLaw

_NO_NOISE = (
    "A design compares its candidates on common random numbers, so make the noise inputs of the "
    "problem."
)


@dataclass(frozen=True)
class DesignAnalysis(Analysis[DesignFindings]):
    """Its request's problem has the variables as uniform inputs, which an emulator must cover.

    Attributes:
        law_sets: Those on which a design is found, the narrowest first. `over` is among them.
    """

    question: DesignQuestion
    over: LawSet
    law_sets: tuple[LawSet, ...]
    families: tuple[str, ...] | None

    @classmethod
    def plan(
        cls,
        question: DesignQuestion,
        over: object = ANY,
        ladder: object = False,
        families: Iterable[str] | None = None,
        seed: int | None = None,
        budget: int | None = None,
        surrogate: bool = False,
    ) -> Self:
        question = replace(question, problem=question.problem.without_noise(_NO_NOISE))
        problem = replace(question.problem, inputs=question.space.spread(question.problem.inputs))
        first = question.quantities[0]
        request = read_request(problem, first.quantity, first.sense, seed, budget, surrogate)
        require(
            request.surrogate or budget is None,
            "A design takes a budget only as the true runs of an emulator. Pass surrogate=True, or "
            "leave the budget out.",
        )
        chosen = read_rung("over", over)
        names = None if families is None else tuple(family_names(families))
        analysis = cls(request, question, chosen, _law_sets(chosen, ladder), names)
        require(
            names is None or VINE in analysis.law_sets,
            'families are those of the vines, so they need over="vine" or a ladder.',
        )
        for law_set in analysis.law_sets:
            for asked in question.quantities:
                with_failure_rule(problem, asked.quantity, asked.sense, request.surrogate)
                own = question.problem_at(question.space.low, asked)
                with about(f"Over {law_set!r}"), vine_errors():
                    adversary_for(law_set, names).check(
                        Request(own, asked.quantity, asked.sense, request.seed)
                    )
        return analysis

    @property
    def options(self) -> dict[str, Any]:
        """A design's progress is kept by the designs that were tried, so any design may use it."""
        return {"design": True, "over": list(map(rung_name, self.law_sets)), "vines": self.families}

    @property
    def rungs(self) -> list[str]:
        return list(map(rung_name, self.law_sets)) if self.question.requirements else []

    @property
    def laws_to_emulate(self) -> int:
        return len(self.law_sets)

    def solve(self, evaluator: Evaluator, start: DesignFindings | None = None) -> DesignFindings:
        problem = self.request.problem
        design = SamplingDesign(self.request.seed, Stream.CHECK, tuple(range(len(problem.inputs))))
        with vine_errors():
            evaluator.check_rows_are_separate(VineLaw(problem.independence), design)
            return self.findings(self.solutions(evaluator, self.question, None))

    def emulate(self, evaluator: Evaluator, emulator: Emulator, rough: bool) -> _EmulatedDesign:
        problem = replace(self.question.problem, model=evaluator.model)
        question = replace(self.question, problem=problem)
        return _EmulatedDesign(self, emulator, self.solutions(evaluator, question, 0.0))

    def solutions(
        self, evaluator: Evaluator, question: DesignQuestion, error: float | None
    ) -> dict[LawSet, RungSolution]:
        """Solve each rung from the one before, and the first from a guess under the reference."""

        def attacker(law_set: LawSet) -> Attacker:
            adversary = adversary_for(law_set, self.families)
            return Attacker(evaluator, question, adversary, self.request.seed, error)

        design = question.space.nearest(question.space.today)
        assert design is not None
        if REFERENCE not in self.law_sets:
            design = first_guess(empty_bundle(attacker(REFERENCE)), design)
        solutions = {}
        for law_set in self.law_sets:
            evaluator.announce(f"designing over {law_set}")
            solutions[law_set] = RungSolution(attacker(law_set), design)
            design = solutions[law_set].design
        return solutions

    def findings(self, solutions: Mapping[LawSet, RungSolution]) -> DesignFindings:
        question = self.question
        rungs = {}
        best = dict[LawSet, JudgedDesign]()
        for law_set, solution in solutions.items():
            rungs[law_set], best[law_set] = ladder.best_on_rung(law_set, solution)
        variable = ladder.leading_variable(question, best)
        quantity = ladder.leading_quantity(solutions[self.over])
        if len(rungs) > 1:
            designs = ladder.curve_designs(question, best, self.over, variable)
            for law_set, solution in solutions.items():
                rung = ladder.with_other_designs(rungs[law_set], solution.attacker, best)
                points = ladder.curve(solution.attacker, designs, variable, quantity)
                rungs[law_set] = replace(rung, curve=tuple(points))
        return DesignFindings(
            over=self.over,
            rungs=tuple(rungs.values()),
            quantities=question.quantities,
            cost_label=question.cost_label,
            leading_variable=question.space.names[variable],
            leading_quantity=quantity,
            has_reference=question.problem.reference is not None,
            seed=self.request.seed,
            quantity=self.request.quantity,
            labels=question.problem.labels,
            diagnostics=tuple(self._diagnostics(solutions, best)),
            _inputs=question.problem.inputs.portable,
        )

    def _diagnostics(
        self, solutions: Mapping[LawSet, RungSolution], best: Mapping[LawSet, JudgedDesign]
    ) -> list[Diagnostic]:
        def on(law_set: LawSet) -> Iterator[Diagnostic]:
            yield from solutions[law_set].diagnostics(best[law_set])
            yield from best[law_set].diagnostics

        problem = self.question.problem
        said = [*on(self.over), *problem.knowledge_notes]
        for asked, found in zip(
            self.question.quantities, best[self.over].appraisal.values, strict=True
        ):
            said += notes_on_inputs(problem, asked.quantity, found.value)
            said += far_tail_diagnostics(asked.quantity) if self.request.surrogate else []
        for law_set in solutions:
            said += with_context(f'On the rung "{rung_name(law_set)}":', on(law_set), said)
        return list(dict.fromkeys(said))


@dataclass(frozen=True)
class _EmulatedDesign(EmulatedSolution[DesignFindings]):
    analysis: DesignAnalysis
    emulator: Emulator
    solutions: dict[LawSet, RungSolution]

    def decisive_rows(self, draw: int) -> Pools:
        """Return, for each rung, rows that decide each quantity in turn at its best design."""
        seed = self.analysis.request.seed + self.emulator.runs + draw
        pools = {}
        for law_set, solution in self.solutions.items():
            bundle = solution.bundle
            attacked = bundle.attacked(solution.design)
            rows = [
                solution.attacker.decisive_rows(attacked.design, asked, attack, self.emulator, seed)
                for asked, attack in zip(bundle.quantities, attacked.attacks, strict=True)
            ]
            count = min(map(len, rows))
            mixed = np.stack([own[:count] for own in rows], axis=1)
            pools[rung_name(law_set)] = mixed.reshape(-1, mixed.shape[-1])
        return pools

    @property
    def values(self) -> dict[str, float]:
        """The first quantity at the best design on each rung."""
        asked = self.analysis.question.quantities[0]
        return {
            rung_name(law_set): asked.sign * one.attacker.attack(one.design, asked, None).severity
            for law_set, one in self.solutions.items()
        }

    def findings(self, emulation: Emulation, runs: Runs) -> DesignFindings:
        """Design again, now allowing for the emulator's error."""
        solutions = {
            law_set: RungSolution(
                replace(old.attacker, error=emulation.error[rung_name(law_set)]), old.design
            )
            for law_set, old in self.solutions.items()
        }
        return self.analysis.findings(solutions)


def _law_sets(over: LawSet, ladder: object) -> tuple[LawSet, ...]:
    """Return `over` and the rungs of the `ladder`, the narrowest first."""
    if isinstance(ladder, bool):
        ladder = [REFERENCE, VINE, ANY] if ladder else []
    if isinstance(ladder, str) or not isinstance(ladder, Iterable):
        raise WorstCaseError(
            f'ladder must be True, False, or a list such as ["reference", 0.01], not {ladder!r}.'
        )
    asked = {over, *(read_rung("Each rung of the ladder", one) for one in ladder)}
    radii = sorted(one for one in asked if not isinstance(one, str))
    return tuple(one for one in (REFERENCE, *radii, VINE, ANY) if one in asked)
