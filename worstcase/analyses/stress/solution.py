"""A stress on one evaluator: the reference, the bounds, the rows, and then the curve."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.bounds.brackets import brackets
from worstcase.analyses.bounds.goal import goal_of
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.rungs import (
    Rungs,
    limit_severity,
    milder_end,
    raised,
    refutation,
    rungs,
    without_limit,
)
from worstcase.analyses.options import about_the
from worstcase.analyses.stress.curve import StressCurve, StressPoint
from worstcase.analyses.stress.findings import StressedRows, StressFindings
from worstcase.analyses.stress.independent_blocks import links_across
from worstcase.analyses.stress.moves import PairComparison
from worstcase.analyses.stress.plan import LEAST_ROWS, StressPlan, bounds_rows, listed, too_small
from worstcase.analyses.stress.pooled import HELD_ON_AVERAGE, RELATION_UNUSED, is_pooled
from worstcase.analyses.stress.problem import StressProblem
from worstcase.analyses.stress.proposals import ProposalAdaptation
from worstcase.analyses.stress.relaxations import (
    HELD_ON_A_GRID,
    block_notes,
    misses_between_classes,
    relaxations,
)
from worstcase.analyses.stress.rows import ReferenceSampler, WeightedRows, tail_depth
from worstcase.analyses.stress.scaling import MAX_MISS
from worstcase.analyses.stress.table_curve import ON_CLASSES, TableCurve, margins_on_classes
from worstcase.core.diagnostics import Diagnostic, has_code
from worstcase.core.errors import ModelError, WorstCaseError
from worstcase.core.estimate import UPPER_BOUND, Estimate
from worstcase.core.quantities import Quantity
from worstcase.core.text import number
from worstcase.engine.estimators.enumeration import ENUMERATED, notes_on_length, value_of_rows
from worstcase.engine.estimators.measurement import Measurement, RowCounts, estimate_each
from worstcase.engine.estimators.tail_correction import far_rows_for
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import JointLaw, Trial
from worstcase.joint.scenarios import ScenarioLaw
from worstcase.knowledge.lowering import Fidelity
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.contradictions import contradictions

_RAREST = 1e-12
"""A probability of 1 still needs a tail."""


class StressSolution:
    """Making it runs the model. Its `findings` need no further rows.

    Attributes:
        radii: Those asked for, or else the usual ones, as far as some law within them obeys the
            knowledge.
    """

    def __init__(self, plan: StressPlan, evaluator: Evaluator) -> None:
        self._plan = plan
        self._request = request = plan.request
        before = evaluator.model_calls
        n = plan.n
        rows = bounds_rows(request.problem, 4 * n if request.surrogate else evaluator.rows_left)
        if plan.table:
            self.rows, self._reference = _run_table(evaluator, plan, plan.table)
        else:
            self._reference = _measure(evaluator, plan, plan.centre)
        self._measured = self._reference
        if links_across(request.problem):
            self._measured = _measure(evaluator, plan, plan.law)
        rows = int(min(rows, evaluator.rows_left - plan.sampling_rows))
        bracket, self._bracketed = _bracket(evaluator, plan, rows)
        ends = rungs(bracket, request.surrogate)
        self._bounds = _with_reference(ends, plan, self._reference.estimate)
        self._problem = stress_problem = _stress_problem(
            plan, self._measured.estimate, self._bounds
        )
        evaluator.announce("stressing the reference")
        self._may_be_infinite = False
        self._missed_corners = False
        self._agreements = list[float]()
        if not plan.table:
            self._draw_rows(evaluator, bracket)
        self._model_calls = evaluator.model_calls - before
        self.curve = self.curve_of(request.quantity)
        self._least = _least_radius(self.curve, stress_problem)
        asked = plan.radii or stress_problem.usual_radii(self._least)
        self.radii = [radius for radius in asked if radius >= self._least]

    def _draw_rows(self, evaluator: Evaluator, bracket: Bracket) -> None:
        """Run the pilots and the final importance sample."""
        plan = self._plan
        self._may_be_infinite = _may_be_infinite(bracket, self._measured)
        depth = tail_depth(self._problem.tails[0], self._measured, plan.law)
        sampling = ReferenceSampler(evaluator.at_scores, plan.law, evaluator.inputs.random, *depth)
        proposals = ProposalAdaptation(
            evaluator, sampling, self._problem, self._measured.proposal, plan.n, plan.request.seed
        )
        drawn = (
            proposals.unadapted_rows() if self._may_be_infinite else proposals.rows(bracket.failing)
        )
        self.rows, self._importance = drawn
        self._missed_corners = proposals.missed_corners
        self._agreements = proposals.agreements

    def curve_of(self, quantity: Quantity) -> StressCurve | TableCurve:
        """Solve for a `quantity` that may differ from that of the request in its threshold."""
        stress_problem = replace(self._problem, goal=goal_of(quantity, self._request.sign))
        if self._plan.table:
            return TableCurve(stress_problem, self.rows)
        reference = self._measured.estimate
        attained = self._request.sign * self._bounds.attained
        return StressCurve(
            stress_problem, self.rows, self._importance, reference, attained, self._may_be_infinite
        )

    def _points(self, marked: float | None) -> tuple[list[float], dict[float, StressPoint]]:
        """Return the radii to report, and the solution at each of them and at a `marked` one."""
        radii = self.radii
        are_usual = not self._plan.radii
        points = dict[float, StressPoint]()
        for radius in sorted({*radii, *filter(None, [marked])}):
            if radius in (*radii, marked):
                points[radius] = last = self.curve.at(radius)
            # Too few rows at a small radius say nothing against a larger one.
            goes_on = self.curve.path.uses_up(last.law, radius)
            goes_on &= not any(one.is_supported for one in points.values())
            is_last = last.is_at_the_limit or not (last.is_supported or goes_on)
            if is_last and radius in radii and are_usual:
                radii = radii[: radii.index(radius) + 1]
        if are_usual and not any(points[radius].is_supported for radius in radii):
            radii = radii[:1]
        if 0 in points and not self._plan.table:
            points[0] = points[0]._replace(estimate=self._reference.estimate, is_supported=True)
        return radii, {r: one for r, one in points.items() if r in (*radii, marked)}

    def findings(self) -> StressFindings:
        plan = self._plan
        request = self._request
        problem = request.problem
        stress_problem = self._problem
        curve = self.curve
        if not self.radii:
            raise WorstCaseError(f"{self._too_small()} Give larger radii, or none.")
        marked = (
            stress_problem.data_radius
            if (stress_problem.data_radius or -1) >= self._least
            else None
        )
        radii, points = self._points(marked)
        scaling = curve.path.scaling
        weights = {}
        if plan.table:
            weights = {radius: one.law.weights for radius, one in points.items()}
            self._importance = scaling.multiplier_spreads(
                points[radii[-1]].law.projection.multipliers
            )
        moves = PairComparison(
            problem.inputs, self.rows, scaling, self._importance, stress_problem.tails[0]
        )
        values = {radius: points[radius].estimate for radius in radii}
        unsupported = tuple(r for r, one in points.items() if not one.is_supported)
        diagnostics = tuple(self._diagnostics(points))
        found = StressFindings(
            reference=self._reference.estimate,
            curve=values,
            reverse={},
            moves={radius: moves.under(points[radius].law.weights) for radius in radii},
            unsupported=unsupported,
            least_radius=self._least,
            data_radius=stress_problem.data_radius,
            at_data_radius=points[marked].estimate if marked else None,
            bounds=self._bounds,
            obeys_known=_binds(plan.knowledge) or plan.known.has_ranges,
            bounds_obey_known=_binds(self._bracketed),
            reference_copula=_in_words(problem),
            model_calls=self._model_calls,
            unused=plan.known.unused,
            diagnostics=diagnostics,
            quantity=request.quantity,
            sense=request.sense,
            seed=request.seed,
            labels=problem.labels,
            _inputs=problem.inputs.portable,
            _stressed=StressedRows(
                self.rows, curve.constraints, curve.shift, self._may_be_infinite, weights
            ),
        )
        return replace(found, bounds=raised_by_curve(self._bounds, request.sign, found))

    def _too_small(self) -> str:
        return too_small((r for r in self._plan.radii or () if r < self._least), self._least)

    def _diagnostics(self, points: dict[float, StressPoint]) -> Iterator[Diagnostic]:
        request = self._request
        asked = self._plan.radii or ()
        curve = self.curve
        yield from request.problem.reference_notes
        yield from about_the(request.quantity, self._reference.caveats)
        yield from contradictions(request.problem)
        if self._least:
            sentence = (
                f"The nearest law that obeys what is known is at a radius of {self._least:g}."
            )
            if len(self.radii) < len(asked):
                sentence = f"{self._too_small()} The curve starts from there."
            yield Diagnostic("knowledge_needs_a_radius", sentence, least_radius=self._least)
        wanted = {*asked, min(points), self._problem.data_radius}
        if unsupported := [r for r, one in points.items() if r in wanted and not one.is_supported]:
            yield Diagnostic(
                "radius_unsupported",
                f"The rows cannot support a radius of {listed(unsupported)}, so the truth there "
                "may be worse than the value.",
                radii=unsupported,
            )
        if self._may_be_infinite:
            yield Diagnostic(
                "stress_may_be_infinite",
                f"The {request.quantity} may be infinite within any radius: under some joint laws "
                "the inputs' furthest tails still move it. The curve shows only the reference.",
            )
        elif curve.path.is_flat and not all(one.is_supported for one in points.values()):
            yield Diagnostic(
                "stress_output_flat",
                "No row gave an output that could make it worse. That shows nothing: a region too "
                "small to have been hit may still do so.",
            )
        if self._missed_corners:
            yield Diagnostic(
                "stress_corners_not_probed",
                "The inputs' corners were not looked into, since the model fails there or the "
                "budget left no rows. A large loss in one could make the stress worse.",
            )
        knowledge = self._plan.knowledge
        yield from block_notes(self._plan.known, self._agreements)
        yield from relaxations(knowledge, curve.constraints)
        yield from self._plan.known.pooled.notes(Fidelity.RELAXED)
        laws = {radius: one.law.weights for radius, one in points.items()}
        if self._plan.table:
            yield from notes_on_length(request.quantity, self._plan.n)
            yield margins_on_classes(self.rows, curve.constraints, request.problem.inputs, laws)
        yield from misses_between_classes(
            knowledge, self._plan.known.pairs, curve.constraints, curve.path.scaling.cells, laws
        )
        misses = np.max([curve.path.scaling.misses(d.law.weights) for d in points.values()], 0)
        if misses.max(initial=0) > MAX_MISS:
            label = curve.constraints.labels[misses.argmax()]
            sentence = f"A stressed law misses {label} by {number(misses.max(), 2)}."
            yield Diagnostic(
                "stress_misses_statement", sentence, statement=label, miss=misses.max()
            )
        yield from request.problem.knowledge_notes


def _bracket(evaluator: Evaluator, plan: StressPlan, rows: int) -> tuple[Bracket, AnyLawKnowledge]:
    """Return a bracket on the worst of all joint laws, and what it obeys."""
    if whole := plan.bracketed_whole:
        try:
            with evaluator.allowing(rows):
                return brackets(evaluator, [whole], plan.request)[0], whole
        except ModelError:
            raise
        except WorstCaseError:  # it found no such law, and the answer says what its bounds obey
            pass
    with evaluator.allowing(rows):
        return brackets(evaluator, [plan.bracketed], plan.request)[0], plan.bracketed


def _in_words(problem: CheckedProblem) -> str:
    if problem.reference:
        return str(problem.reference)
    return "as near to independence as the order allows" if problem.orderings else "independence"


def _stress_problem(plan: StressPlan, reference: Estimate, bounds: Rungs) -> StressProblem:
    quantity = plan.request.quantity
    sign = plan.request.sign
    tails = (quantity.tail,) * 2
    if quantity.is_probability:
        first, second = (min(value, 1 - value) for value in (reference.value, bounds.attained))
        tails = max(first, _RAREST), max(second, first, _RAREST)
    limit = limit_severity(bounds, sign)
    return StressProblem(plan.known, goal_of(quantity, sign), limit, tails, plan.radii)


def _may_be_infinite(found: Bracket, reference: Measurement) -> bool:
    """Tell whether the furthest tails still count, under the worst law or under the reference."""
    in_reference = has_code(reference.caveats, "tail_not_exhausted")
    return found.limit is None and (found.may_be_infinite or in_reference)


def _binds(knowledge: AnyLawKnowledge) -> bool:
    """Tell whether any statement binds the laws, orders aside."""
    on_pairs = knowledge.constraints or knowledge.envelopes or knowledge.monotone_pairs
    is_pooling = any(map(is_pooled, knowledge.problem.statements))
    return bool(on_pairs) or is_pooling or len(knowledge.independent) > 1


def _run_table(
    evaluator: Evaluator, plan: StressPlan, table: ScenarioLaw
) -> tuple[WeightedRows, Measurement]:
    """Run the model on each scenario, and return the rows with the table's own value."""
    quantity = plan.request.quantity
    evaluator.announce("the reference")
    design = SamplingDesign(plan.request.seed, Stream.CHECK, tuple(range(table.dimension)))
    evaluator.check_rows_are_separate(table, design)
    scores = table.listed_scores()
    rows = WeightedRows.of_table(scores, evaluator.at_scores(scores))
    value = value_of_rows(quantity, rows.y)
    if quantity.is_probability and not value:
        raise WorstCaseError(
            f"In the table the {quantity} is 0, so no scenario can be given more weight. Choose a "
            "nearer threshold, or use rearrange."
        )
    exact = Measurement(Estimate(value, value, value, ENUMERATED), ())
    return plan.known.pooled.with_features(rows), exact


def _measure(evaluator: Evaluator, plan: StressPlan, law: JointLaw) -> Measurement:
    """Estimate the quantity under `law`, from at most `plan.n` rows under a budget."""
    quantity = plan.request.quantity
    n = plan.n
    evaluator.announce("the reference")
    design = SamplingDesign(plan.request.seed, Stream.VALIDATION, tuple(range(law.dimension)))
    rows = n if evaluator.rows_left == math.inf else n // 2
    evaluator.check_rows_are_separate(law, design)
    with evaluator.holding_back(0 if evaluator.rows_left == math.inf else plan.sampling_rows):
        counts = RowCounts(rows, max(rows, LEAST_ROWS), far_rows_for(rows))
        (found,) = estimate_each(evaluator, quantity, [Trial(law)], design, counts)
    if found.estimate.method == UPPER_BOUND:
        raise WorstCaseError(
            f"Under the reference the {quantity} is {found.estimate}, so no row can be given more "
            "weight. Choose a nearer threshold, or use bounds."
        )
    return found


def _least_radius(curve: StressCurve | TableCurve, stress_problem: StressProblem) -> float:
    """Round the least radius up to three digits, or to 0 if no usual radius would notice it."""
    start = curve.path.start
    if start.entropy < stress_problem.usual_radii(0)[0] / 10:
        return 0.0
    unit = 10 ** (math.floor(math.log10(start.entropy)) - 2)
    return float(f"{math.ceil(start.entropy / unit) * unit:.3g}")


def raised_by_curve(bounds: Rungs, sign: int, found: StressFindings) -> Rungs:
    """Count the stressed laws among all joint laws. They may be worse than a bracket's.

    Those that keep a statement only on a grid, on average or not at all attain nothing. Nor do a
    table's weights, which keep the margins only on classes.
    """
    codes = {getattr(one, "code", "") for one in (*found.diagnostics, *found.unused)}
    if codes & {HELD_ON_A_GRID, HELD_ON_AVERAGE, ON_CLASSES, RELATION_UNUSED}:
        return bounds
    supported = (one for radius, one in found.curve.items() if radius not in found.unsupported)
    return raised(bounds, sign, (milder_end(sign, one) for one in supported))


def _with_reference(bounds: Rungs, plan: StressPlan, reference: Estimate) -> Rungs:
    """Count the reference among the laws if it obeys the knowledge, and drop a limit it passes."""
    problem = plan.request.problem
    sign = plan.request.sign
    is_met = all(one.is_met for one in plan.known.pairs.values())
    is_stated = plan.knowledge.constraints or plan.known.pooled.treatments
    may_disobey = (is_stated or not is_met) and not problem.reference
    if may_disobey or contradictions(problem):
        return bounds
    if not (refuted := refutation(bounds, sign, "The reference", reference, reference)):
        return raised(bounds, sign, [milder_end(sign, reference)])
    return without_limit(replace(bounds, attained=reference.value), refuted)
