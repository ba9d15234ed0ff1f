"""A search on an emulator. The model does not depend on the copula, so runs serve every law."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from vines import Array
from worstcase.analyses.analysis import EmulatedSolution
from worstcase.analyses.request import Request
from worstcase.analyses.vine.assess import assessed
from worstcase.analyses.vine.findings import Searched, VineFindings, detail
from worstcase.analyses.vine.plan import VinePlan
from worstcase.analyses.vine.search import search_directly
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import IMPORTANCE_SAMPLED, Estimate
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.placement import decisive_rows
from worstcase.engine.emulator.runs import Pools, Runs, emulated
from worstcase.engine.emulator.summary import Emulation, widened
from worstcase.engine.estimators.measurement import RowCounts, estimate_each
from worstcase.engine.estimators.rare_events import LEAST_RARE_ROWS
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import JointLaw, Trial, VineLaw

_ROUGH = 5
"""A look at where to run the model next takes this many times fewer rows than a search."""

_ROUGH_N = 2 * LEAST_RARE_ROWS
"""Its values take the fewest rows that serve every level, since they only show where to look."""

_SHIFTED_ROWS = RowCounts(2**17, 2**16)
"""For a probability at a threshold that is moved by the emulator's error, which is the larger."""

_POOR = 0.5
"""An interval of this share of the gap between the two values leaves the ranking in doubt."""


class EmulatedSearch(EmulatedSolution[VineFindings]):
    def __init__(
        self, plan: VinePlan, evaluator: Evaluator, emulator: Emulator, rough: bool
    ) -> None:
        self._plan = plan
        self._request = plan.request
        self._evaluator = evaluator
        self._emulator = emulator
        own = plan.varied(
            emulated(plan.request.problem, emulator), assess=plan.assess and not rough
        )
        if rough:
            with suppress(WorstCaseError):  # too few rows for this many pairs
                own = own.varied(n=_ROUGH_N, budget=own.expected_rows() // _ROUGH)
        self.found = search_directly(own.on_an_emulator(rough), evaluator, explain=not rough)
        if own.assess:
            self.found = assessed(own, self.found, evaluator)
        self._laws = {
            "independent": VineLaw(plan.request.problem.independence),
            "worst": detail(self.found).law,
        }

    @property
    def values(self) -> dict[str, float]:
        return {name: getattr(self.found, name).value for name in self._laws}

    def decisive_rows(self, draw: int) -> Pools:
        laws = self._laws.items()
        return {name: self.rows_of(law, getattr(self.found, name), draw) for name, law in laws}

    def rows_of(self, law: JointLaw, found: Estimate, draw: int) -> Array:
        quantity = self._request.quantity
        return decisive_rows(self._evaluator, self._emulator, quantity, law, found, self.seed(draw))

    def seed(self, draw: int) -> int:
        """Past runs are checked by no new run, so one draw serves for the next runs too."""
        return self._request.seed + self._emulator.runs + (0 if self._request.past_runs else draw)

    def findings(self, emulation: Emulation, runs: Runs) -> VineFindings:
        return self.with_errors(self.found, emulation.error)

    def with_errors(self, result: Searched, errors: dict[str, float]) -> Searched:
        """Put the emulator's error under each law in the intervals, and say what it leaves open."""
        independent, worst = (
            self.widened(getattr(result, name), law, errors[name])
            for name, law in self._laws.items()
        )
        baseline = independent
        errors = errors | {"baseline": errors["independent"]}
        if self._plan.laws > 2:  # the baseline is a law of its own, under which nothing was run
            errors["baseline"] = max(errors["independent"], errors["worst"])
            law = VineLaw(self._plan.baseline)
            baseline = self.widened(result.baseline, law, errors["baseline"])
        gap = abs(worst.value - baseline.value)
        half_widths = sum(one.high - one.low for one in (baseline, worst)) / 2
        blur = half_widths / gap if gap else 0
        return replace(
            result,
            independent=independent,
            baseline=baseline,
            worst=worst,
            sweep=replace(result.sweep, independent=independent),
            influence={
                pair: Estimate(share.value, max(share.low - blur, 0), share.high + blur)
                for pair, share in result.influence.items()
            },
            diagnostics=(*_diagnostics(result, blur), *result.diagnostics),
            settings=self._plan.settings,
            explanation=result.explanation.widened(errors),
        )

    def widened(self, found: Estimate, law: JointLaw, error: float) -> Estimate:
        return with_emulator_error(self._evaluator, self._request, found, law, error)


def with_emulator_error(
    evaluator: Evaluator, request: Request, found: Estimate, law: JointLaw, error: float
) -> Estimate:
    """Widen the interval by the error or, for a probability, move its threshold by it."""
    quantity = request.quantity
    if quantity.threshold is None:
        return widened(found, error)
    ends = [found.low, found.high]
    design = SamplingDesign(request.seed, Stream.VALIDATION, tuple(range(law.dimension)))
    for shift in (-error, error):
        shifted = quantity.with_threshold(quantity.threshold + shift)
        (moved,) = estimate_each(evaluator, shifted, [Trial(law)], design, _SHIFTED_ROWS)
        ends += [moved.estimate.low, moved.estimate.high]
    return replace(found, low=min(ends), high=max(ends))


def _diagnostics(result: VineFindings, blur: float) -> Iterator[Diagnostic]:
    quantity = result.quantity
    is_importance_sampled = IMPORTANCE_SAMPLED in (result.independent.method, result.worst.method)
    if is_importance_sampled and quantity.sides and not quantity.is_extreme:
        yield Diagnostic(
            "emulator_extrapolates_in_tails",
            f"The {quantity} rests in part on the inputs' far tails, where the emulator can only "
            "extrapolate.",
        )
    if result.refit_ranges:
        yield Diagnostic(
            "emulator_extrapolates_for_refits",
            "Refitted margins reach beyond the true runs, where the emulator can only extrapolate, "
            "so their range is a guide.",
        )
    if blur > _POOR and result.influence:
        yield Diagnostic(
            "emulator_poor_beside_dependence",
            "The emulator is poor beside the effect of dependence: its error is over half the gap "
            "between the two values, so the worst vine and the ranking may be wrong.",
            share_of_gap=blur,
        )
