"""A search's options, checked, and what they will cost. Nothing here runs the model."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

from vines import Pair, Vine
from worstcase.analyses.options import read_flag
from worstcase.analyses.request import Request
from worstcase.analyses.shares import Shares
from worstcase.analyses.vine.families import (
    BANDS,
    DEFAULT_FAMILIES,
    default_families,
    family_names,
    read_families,
)
from worstcase.analyses.vine.findings import Settings, VineFindings
from worstcase.analyses.vine.scoring.sample_sizes import (
    LEADING_PAIRS,
    SampleSizes,
    choose_sample_sizes,
    explaining_rows,
    refit_rows_for,
    sample_size,
)
from worstcase.analyses.vine.solvers import Solver
from worstcase.analyses.vine.solvers.base import SolverOptions
from worstcase.analyses.vine.solvers.greedy.solver import Greedy
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.misses import MISSED_AT_SOME_LEVEL, knowledge_warnings
from worstcase.analyses.vine.space.pointwise import floor_for
from worstcase.analyses.vine.space.requirements import vine_requirements
from worstcase.analyses.vine.space.widening import nearest_baseline
from worstcase.core.diagnostics import Diagnostic, has_code
from worstcase.core.errors import WorstCaseError, about, one_of, whole_number
from worstcase.core.quantities import Quantity
from worstcase.core.quantities.base import STAND_IN_TAIL
from worstcase.margins.margin import Observations
from worstcase.problem.checked import CheckedProblem

ASSESSED_PAIRS = 3
"""The pairs for which an assessment searches again as if they were independent."""

ASSESSED_SEARCHES = 2 + ASSESSED_PAIRS
"""Those, and the searches for the worst and the mildest law."""

_PROBES_ON_A_PATH = 4
"""A known pair tries its range's ends, independence and the baseline."""

_LEADERS_EXTRA_PROBES = 5
"""A leading pair tries this many more places on each path: the rest of the grid."""

_USUAL_TAIL = 0.01
"""It stands for a probability's tail, which is not known before the model runs."""


@dataclass(frozen=True)
class VinePlan:
    """A search that is ready to run: its solver, its baseline and its sample sizes."""

    request: Request
    solver: Solver
    constraints: VineConstraints
    baseline: Vine
    sizes: SampleSizes
    sizes_for: Callable[..., SampleSizes]
    """Gives the sizes for an event with some tail, which is known only after the pilot."""
    families: tuple[str, ...]
    max_pairs: int | None
    n: int | None
    """The n that was asked for. `sizes` has the one chosen."""
    assess: bool
    reserved: Shares
    budget: int | None
    """The rows for one search, of which an assessment has several. An emulator's rows are free."""
    family_warnings: tuple[Diagnostic, ...]
    """A warning, if some default families had to be left out."""

    @classmethod
    def plan(
        cls,
        request: Request,
        method: str = "greedy",
        families: Iterable[str] | None = None,
        max_pairs: int | None = None,
        n: int | None = None,
        grid: str | None = None,
        grid_size: int | None = None,
        assess: bool = False,
        reserved: Shares = Shares(),  # noqa: B008 (it is immutable)
    ) -> Self:
        """Check the options of `search`, within what is not `reserved` of the budget."""
        problem = request.problem
        quantity = request.quantity
        names = family_names(default_families(problem, quantity) if families is None else families)
        chosen = read_families(problem, names)
        requirements = vine_requirements(problem, floor_for(quantity))
        pairs = requirements.pairs
        max_pairs = None if max_pairs is None else whole_number("max_pairs", max_pairs, 1)
        bands = BANDS in names and bool(requirements.cyclic_pairs) and method == Greedy.key
        most_pairs = min(max_pairs or len(pairs), len(pairs))
        options = SolverOptions(pairs, most_pairs, chosen, grid, grid_size, bands)
        kind = Solver.kinds[one_of("method", method, tuple(Solver.kinds))]
        searches = ASSESSED_SEARCHES if read_flag("assess", assess) else 1
        if request.surrogate and n is None and not quantity.is_extreme:
            n = sample_size(quantity, None, share=1 / 4)  # the emulator's error is the larger one
        budget = request.row_budget and (request.row_budget - sum(reserved)) // searches
        reserved_text = str(reserved) if budget else ""
        set_up = partial(_set_up, problem, quantity, kind, n, budget, assess, reserved_text)
        may_cut = families is None and requirements.binds_copulas
        setup, family_warnings = _with_affordable_families(problem, set_up, options, may_cut)
        searched = (*map(str, setup.constraints.families), *[BANDS] * bands)
        return cls(
            request, *setup, searched, max_pairs, n, assess, reserved, budget, family_warnings
        )

    @property
    def settings(self) -> Settings:
        request = self.request
        return Settings(
            sense=request.sense,
            method=self.solver.key,
            families=self.families,
            max_pairs=self.max_pairs,
            n=self.sizes.n,
            budget=request.budget,
            grid=self.solver.grid,
            grid_size=self.solver.grid_size,
            seed=request.seed,
            assess=self.assess,
            surrogate=request.surrogate,
            bounds=False,
        )

    @property
    def pairs(self) -> list[Pair]:
        """The pairs that the search may link."""
        return self.constraints.requirements.pairs

    @property
    def laws(self) -> int:
        """The number of laws to validate."""
        return _laws(self.request.problem, self.baseline)

    def obeys_knowledge(self, found: VineFindings) -> bool:
        """Tell whether the worst vine of this search is a law that meets every statement."""
        is_missed = has_code(found.diagnostics, MISSED_AT_SOME_LEVEL)
        return self.constraints.requirements.is_complete and not is_missed

    def varied(
        self,
        problem: CheckedProblem | None = None,
        sense: str | None = None,
        budget: int | None = None,
        **changes: Any,
    ) -> Self:
        """Plan a further search for this one: of an assessment, or on an emulator."""
        old = self.request
        problem = problem or old.problem
        if problem.reference:  # it is measured once, after all the searches
            problem = replace(problem, reference=None)
        request = Request(
            problem, old.quantity, sense or old.sense, old.seed, budget=budget or self.budget
        )
        kept = "method", "families", "max_pairs", "grid", "grid_size"
        options = {name: getattr(self.settings, name) for name in kept}
        options["n"] = self.n
        return self.plan(request, **options | changes)

    def warm(self) -> Self:
        """Return the plan with the smaller samples of a search from a start."""
        return self._with_sizes(is_warm=True)

    def on_an_emulator(self, rough: bool) -> Self:
        """Return the plan with the smaller importance samples that suit an emulator's figures."""
        return self._with_sizes(is_emulated=True, is_rough=rough)

    def within(self, budget: int) -> Self:
        """Return the plan for what is left of its budget. One that is too small is refused."""
        return replace(self._with_sizes(budget=budget), budget=budget)

    def _with_sizes(self, **changes: Any) -> Self:
        sizes_for = partial(self.sizes_for, **changes)
        return replace(self, sizes=sizes_for(self.request.quantity.plain_tail), sizes_for=sizes_for)

    def sizes_for_event(self, share: float) -> SampleSizes:
        """Return the sizes for an event of about this probability, as far as plain samples go."""
        sizes = self.sizes
        if not self.request.quantity.is_probability:
            return sizes
        for tail in (4 * STAND_IN_TAIL, 2 * STAND_IN_TAIL, STAND_IN_TAIL):
            if tail > min(share, 1 - share) / 2:
                try:
                    sizes = self.sizes_for(tail)
                except WorstCaseError:  # the budget does not stretch to so rare an event
                    break
        return sizes

    @property
    def value_rows(self) -> int:
        """The most rows behind one law's value, where no budget limits them."""
        sizes = self.sizes_for_event(0)
        return sizes.n + sizes.rare_rows + sizes.far_rows

    def expected_rows(self) -> int:
        """Count the model rows, roughly, if all inputs are linked and any event is rare."""
        problem = self.request.problem
        pairs = len(self.pairs)
        sizes = self.sizes_for_event(0)
        rows = sizes.screening_rows(pairs) + sizes.validation_rows(pairs, self.laws)
        rows += self.solver.expected_rows(sizes) if pairs else 0
        rows = min(rows, self.budget or rows) * (ASSESSED_SEARCHES if self.assess else 1)
        rows += 0 if self.budget else explaining_rows(sizes.n)
        if problem.inputs.fitted:
            laws = self.laws + bool(problem.reference)
            unlimited = laws * refit_rows_for(self.request.quantity, sizes.n)
            rows += self.reserved.refits if self.budget else unlimited
        return rows

    def notes(self, found: Vine | None = None) -> list[Diagnostic]:
        """Return what to warn of in the inputs, and in the knowledge that `found` meets."""
        notes = margin_notes(self.request)
        return [*notes, *self.family_warnings, *knowledge_warnings(self.constraints, found)]


def margin_notes(request: Request) -> list[Diagnostic]:
    """Return what a search warns of in the inputs' own laws."""
    inputs = request.problem.inputs
    quantity = request.quantity
    tail = _USUAL_TAIL if quantity.is_probability else quantity.tail
    notes = list(inputs.notes)
    for name, margin in zip(inputs.names, inputs.margins, strict=True):
        if isinstance(margin, Observations) and len(margin.values) * tail < 1:
            sentence = (
                f'Input "{name}" never goes beyond its {len(margin.values):,} observations, '
                "which are few for a tail. A fitted law may give a worse value."
            )
            notes.append(Diagnostic("few_observations", sentence, input=name))
    return notes


class _SearchSetup(NamedTuple):
    solver: Solver
    constraints: VineConstraints
    baseline: Vine
    sizes: SampleSizes
    sizes_for: Callable[..., SampleSizes]


def _set_up(
    problem: CheckedProblem,
    quantity: Quantity,
    kind: type[Solver],
    n: int | None,
    budget: int | None,
    assess: bool,
    reserved_text: str,
    options: SolverOptions,
) -> _SearchSetup:
    solver = kind(options)
    constraints, baseline_vine = nearest_baseline(problem, options.families, floor_for(quantity))
    path_counts = sorted(
        len(constraints.paths.get(p, constraints.default_paths))
        for p in constraints.frame.edges
        if p not in constraints.fixed_edges
    )
    probes = _PROBES_ON_A_PATH * sum(path_counts)
    further_probes = _LEADERS_EXTRA_PROBES * sum(path_counts[-LEADING_PAIRS:])
    sizes_for = partial(
        choose_sample_sizes,
        quantity,
        families=options.families,
        pairs=len(options.pairs),
        laws=_laws(problem, baseline_vine),
        candidates=solver.candidates + probes + further_probes,
        has_knowledge=constraints.requirements.binds_copulas,
        n=n,
        budget=budget,
    )
    with (
        about(f"After {reserved_text}") if reserved_text else nullcontext(),
        about(f"Each of the {ASSESSED_SEARCHES} searches of assess") if assess else nullcontext(),
    ):
        sizes = sizes_for(quantity.plain_tail)
    return _SearchSetup(solver, constraints, baseline_vine, sizes, sizes_for)


def _with_affordable_families(
    problem: CheckedProblem,
    set_up: Callable[[SolverOptions], _SearchSetup],
    options: SolverOptions,
    may_cut: bool,
) -> tuple[_SearchSetup, tuple[Diagnostic, ...]]:
    """Set the search up, with fewer families if it must and may, and a warning if it does.

    A budget or a grid that suits the plain default families must not fail for the added ones.
    """
    try:
        return set_up(options), ()
    except WorstCaseError as error:
        if not may_cut:
            raise
        fewer = read_families(problem, DEFAULT_FAMILIES)
        try:
            setup = set_up(options._replace(families=fewer))
        except WorstCaseError:
            raise error from None
        left_out = [str(one) for one in options.families if one not in fewer]
        sentence = (
            f"The default families were searched without {' and '.join(left_out)}, so a much worse "
            f"vine may exist. With all of them: {error}"
        )
        return setup, (Diagnostic("families_left_out", sentence, families=left_out),)


def _laws(problem: CheckedProblem, baseline: Vine) -> int:
    """Count the laws to validate: independence, the worst, and the baseline if it is another."""
    return 2 + (baseline.linked != problem.independence.linked)
