"""A stress on one evaluator: the reference, the bounds, the rows, and then the curve."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from worstcase.api.any_law import brackets, rungs
from worstcase.api.evaluate import about_the
from worstcase.api.stress_result import Stress
from worstcase.core.errors import WorstCaseError, real_number, whole_number
from worstcase.core.estimate import BOUND, Estimate
from worstcase.core.quantities import Quantity
from worstcase.core.text import number
from worstcase.engine.design import Design, Stream
from worstcase.engine.estimation import Measured, RowCounts, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.integrals import far_rows_for
from worstcase.joint import Trial, VineLaw
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.reference import contradictions
from worstcase.results.ladder import Rungs
from worstcase.results.stress import StressedRows
from worstcase.solvers.any_law.bracket import expected_rows, least_rows
from worstcase.solvers.any_law.goal import goal_of
from worstcase.solvers.any_law.knowledge import Knowledge, read_knowledge
from worstcase.solvers.stress.aiming import aimed_rows
from worstcase.solvers.stress.curve import Curve, Degree
from worstcase.solvers.stress.moves import Moves
from worstcase.solvers.stress.question import Question
from worstcase.solvers.stress.rows import Sampling

ROWS, LEAST_ROWS, _MOST_ROWS = 2**18, 2**13, 2**22
"""The usual ones give a stress to about 0.2%. Aiming them and the reference take as many each."""

_BOUNDS_SHARE = 4
"""The bounds take this many times fewer rows than a full bracket, or than the budget."""

_MOST_STATEMENTS, _BRACKETED = 500, 28
"""With more than the second, which is eight inputs' matrix, the bounds would outlast the stress.
They are then those with nothing known."""

_MOST_RADII = 100

_RAREST = 1e-12
"""A probability of 1 still needs a tail."""

_MISS = 0.01
"""A larger miss of a statement is an error at the least radius, and gets a warning past it."""


@dataclass(frozen=True)
class StressRequest:
    """Checked options. Nothing here runs the model."""

    knowledge: Knowledge
    quantity: Quantity
    sense: str
    radii: tuple[float, ...] | None
    n: int

    @property
    def problem(self) -> CheckedProblem:
        return self.knowledge.problem

    @property
    def sign(self) -> int:
        return 1 if self.sense == "max" else -1

    @cached_property
    def bracketed(self) -> Knowledge:
        """What the bounds obey."""
        if len(self.knowledge.statements) <= _BRACKETED:
            return self.knowledge
        return read_knowledge(self.problem.with_nothing_known())

    @property
    def expected_rows(self) -> int:
        return 3 * self.n + _bounds_rows(self.problem, math.inf)


def read_stress(
    problem: CheckedProblem,
    quantity: Quantity,
    sense: str,
    radii: Iterable[float] | None,
    n: int | None,
    budget: int | None,
) -> StressRequest:
    """`budget` is in model rows."""
    radii, rows = _read_radii(radii), ROWS
    if n is not None:
        rows = 2 ** math.ceil(math.log2(whole_number("n", n, LEAST_ROWS, _MOST_ROWS)))
    if budget is not None:
        fits = (budget - _bounds_rows(problem, budget)) // 3
        if fits < (LEAST_ROWS if n is None else rows):
            least = least_budget(problem, LEAST_ROWS if n is None else rows)
            raise WorstCaseError(
                f"A stress needs at least {least:,} model rows, and the budget leaves it {budget:,}. "
                "Raise the budget, or spend it on an emulator with surrogate=True."
            )
        rows = min(rows, 2 ** (fits.bit_length() - 1))
    knowledge = read_knowledge(problem)
    if len(knowledge.statements) > _MOST_STATEMENTS:
        raise WorstCaseError(
            f"A stress can hold at most {_MOST_STATEMENTS} statements, and there are "
            f"{len(knowledge.statements):,}. Leave out those on the inputs that matter least."
        )
    return StressRequest(knowledge, quantity, sense, radii, rows)


def least_budget(problem: CheckedProblem, rows: int = LEAST_ROWS) -> int:
    return 3 * rows + _bounds_rows(problem, 4 * rows)


def _bounds_rows(problem: CheckedProblem, budget: float) -> int:
    d = len(problem.inputs.random)
    return int(max(min(expected_rows(d), budget) // _BOUNDS_SHARE, least_rows(d)))


def _read_radii(radii: object) -> tuple[float, ...] | None:
    if radii is None:
        return None
    if isinstance(radii, str) or not isinstance(radii, Iterable):
        raise WorstCaseError(f"radii must be a list, such as [0.001, 0.01, 0.1], not {radii!r}.")
    found = sorted({real_number("A radius", radius) for radius in radii})
    if not 1 <= len(found) <= _MOST_RADII:
        raise WorstCaseError(f"Give from 1 to {_MOST_RADII} radii, not {len(found):,}.")
    if found[0] < 0:
        raise WorstCaseError(f"A radius is a relative entropy, so it cannot be {found[0]:g}.")
    return tuple(found)


class StressRun:
    """Making it runs the model. An `answer` needs no further rows.

    Attributes:
        radii: Those asked for, or else the usual ones, as far as some law within them obeys the
            knowledge.
    """

    def __init__(
        self, request: StressRequest, evaluator: Evaluator, seed: int, is_emulated: bool = False
    ) -> None:
        self._request, self._seed, before = request, seed, evaluator.model_calls
        problem, quantity, n = request.problem, request.quantity, request.n
        law = VineLaw(problem.reference.vine if problem.reference else problem.independence)
        rows = _bounds_rows(problem, 4 * n if is_emulated else evaluator.rows_left)
        self._measured = _under_the_reference(evaluator, quantity, law, n, seed)
        with evaluator.allowing(int(min(rows, evaluator.rows_left - 2 * n))):
            (bracket,) = brackets(evaluator, [request.bracketed], quantity, request.sign, seed)
        self._bounds = rungs(bracket, is_emulated)
        self._question = question = _question(request, self._measured.estimate, self._bounds)
        evaluator.announce("stressing the reference")
        sampling = Sampling(evaluator, law, -float(ndtri(question.tails[0])))
        self.rows, self._importance = aimed_rows(sampling, question, self._measured.tilt, n, seed)
        self._model_calls, self.curve = evaluator.model_calls - before, self.curve_of(quantity)
        self._least = _least_radius(self.curve, question)
        asked = request.radii or question.usual_radii(self._least)
        self.radii = [radius for radius in asked if radius >= self._least]

    def curve_of(self, quantity: Quantity) -> Curve:
        """The `quantity` may differ from that of the request in its threshold."""
        question = replace(self._question, goal=goal_of(quantity, self._request.sign))
        reference, attained = self._measured.estimate, self._request.sign * self._bounds.attained
        return Curve(question, self.rows, self._importance, reference, attained)

    def answer(self) -> Stress:
        request, question, curve, radii = self._request, self._question, self.curve, self.radii
        problem, reference = request.problem, self._measured.estimate
        if not radii:
            raise WorstCaseError(f"{self._too_small()} Give larger radii, or none.")
        marked = question.data_radius if (question.data_radius or -1) >= self._least else None
        degrees = dict[float, Degree]()
        for radius in sorted({*radii, *filter(None, [marked])}):
            if radius in (*radii, marked):
                degrees[radius] = last = curve.at(radius)
            if radius in radii and not request.radii:  # the usual ones end where nothing is new
                if last.is_at_the_limit:
                    radii = radii[: radii.index(radius) + 1]
                elif not last.is_supported:
                    radii = radii[: max(radii.index(radius), 1)]
        if 0 in degrees:
            degrees[0] = degrees[0]._replace(estimate=reference, is_supported=True)
        degrees = {r: one for r, one in degrees.items() if r in (*radii, marked)}
        tail, scaling = question.tails[0], curve.path.scaling
        moves = Moves(problem.inputs, self.rows, scaling, self._importance, tail)
        return Stress(
            reference=reference,
            curve={radius: degrees[radius].estimate for radius in radii},
            moves={radius: moves.under(degrees[radius].point.weights) for radius in radii},
            unsupported=tuple(r for r, one in degrees.items() if not one.is_supported),
            least_radius=self._least,
            data_radius=question.data_radius,
            at_data_radius=degrees[marked].estimate if marked else None,
            bounds=_raised(self._bounds, request.sign, degrees.values()),
            obeys_known=bool(request.knowledge.statements),
            bounds_obey_known=bool(request.bracketed.statements),
            reference_law=str(problem.reference or "independence"),
            model_calls=self._model_calls,
            unused=request.knowledge.unused,
            warnings=tuple(self._doubts(degrees)),
            emulation=None,
            names=problem.inputs.names,
            quantity=request.quantity,
            sense=request.sense,
            seed=self._seed,
            _stressed=StressedRows(self.rows, curve.holds, problem.inputs.portable, curve.shift),
        )

    def _too_small(self) -> str:
        radii = _listed(r for r in self._request.radii or () if r < self._least)
        return (
            f"No law within a radius of {radii} obeys what is known: the nearest is at "
            f"{self._least:g}."
        )

    def _doubts(self, degrees: dict[float, Degree]) -> Iterator[str]:
        request, curve = self._request, self.curve
        yield from about_the(request.quantity, self._measured.caveats)
        yield from contradictions(request.problem)
        if len(self.radii) < len(request.radii or ()):
            yield f"{self._too_small()} The curve starts from there."
        elif self._least:
            yield f"The nearest law that obeys what is known is at a radius of {self._least:g}."
        if unsupported := [radius for radius, one in degrees.items() if not one.is_supported]:
            end = "the worst law found" if self._bounds.limit is None else "the limit"
            yield (
                f"The rows cannot support a radius of {_listed(unsupported)}. The value there is "
                f"one that they reach, the truth may be worse, and the interval runs to {end}."
            )
        if curve.holds.tables:
            yield (
                "A known copula is held pair by pair, on a grid of classes. The stress can still "
                "change it inside a class, so the values may be overstated."
            )
        misses = np.max([curve.path.scaling.misses(d.point.weights) for d in degrees.values()], 0)
        if misses.max(initial=0) > _MISS:
            label = curve.holds.ranges[misses.argmax()].label
            yield f"A stressed law misses {label} by {number(misses.max(), 2)}."
        yield from dict.fromkeys(n for fact in request.problem.facts.values() for n in fact.notes)


def _question(request: StressRequest, reference: Estimate, bounds: Rungs) -> Question:
    quantity, tails = request.quantity, (request.quantity.tail,) * 2
    if quantity.is_probability:
        first, second = (min(value, 1 - value) for value in (reference.value, bounds.attained))
        tails = max(first, _RAREST), max(second, first, _RAREST)
    limit = math.inf if bounds.limit is None else request.sign * bounds.limit
    return Question(request.knowledge, goal_of(quantity, request.sign), limit, tails, request.radii)


def _under_the_reference(
    evaluator: Evaluator, quantity: Quantity, law: VineLaw, n: int, seed: int
) -> Measured:
    """It takes at most `n` rows under a budget."""
    evaluator.announce("the reference")
    design = Design(seed, Stream.VALIDATION, tuple(range(law.dimension)))
    rows = n if evaluator.rows_left == math.inf else n // 2
    evaluator.check_rows_are_separate(law, design, evaluator.output(law, design, 64))
    with evaluator.holding_back(0 if evaluator.rows_left == math.inf else 2 * n):
        counts = RowCounts(rows, max(rows, LEAST_ROWS), far_rows_for(rows))
        (found,) = estimate_each(evaluator, quantity, [Trial(law)], design, counts)
    if found.estimate.method == BOUND:
        raise WorstCaseError(
            f"Under the reference the {quantity} is {found.estimate}, so no row can be given more "
            "weight. Choose a nearer threshold, or use bounds."
        )
    return found


def _least_radius(curve: Curve, question: Question) -> float:
    """Rounded up to three digits. One that no usual radius would notice is none."""
    start = curve.path.start
    if (
        not start.scaled.is_settled
        or curve.path.scaling.misses(start.weights).max(initial=0) > _MISS
    ):
        raise WorstCaseError(
            "The reference is so far from what is known that no weights on its rows obey it. Give "
            "a reference that agrees with it better, such as the copula of a search's baseline."
        )
    if start.entropy < question.usual_radii(0)[0] / 10:
        return 0.0
    unit = 10 ** (math.floor(math.log10(start.entropy)) - 2)
    return float(f"{math.ceil(start.entropy / unit) * unit:.3g}")


def _listed(radii: Iterable[float]) -> str:
    return ", ".join(f"{radius:g}" for radius in radii)


def _raised(bounds: Rungs, sign: int, degrees: Iterable[Degree]) -> Rungs:
    """A stressed law is a joint law too, and may be worse than a quick bracket's."""
    ends = [one.estimate.low if sign > 0 else one.estimate.high for one in degrees]
    return replace(bounds, attained=sign * max(sign * value for value in (bounds.attained, *ends)))
