"""Ladders and advice that nobody asked for. They cannot change the search or lose it."""

import time
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.analyses.analysis import warned
from worstcase.analyses.bounds.bracket import expected_rows
from worstcase.analyses.bounds.knowledge import read_knowledge
from worstcase.analyses.ladder.any_law import NarrowestBracket, ladder_rows, with_ladder
from worstcase.analyses.ladder.findings import NOISY, LadderFindings
from worstcase.analyses.portfolio.choice import Search
from worstcase.analyses.request import Request
from worstcase.analyses.vine.search import STEPPED
from worstcase.core.diagnostics import Diagnostic, has_code
from worstcase.core.errors import WorstCaseError
from worstcase.core.signals import comes_from_a_handler
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import BLOCK, SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.knowledge.forms.base import SampledForm
from worstcase.margins.states import has_few_states
from worstcase.model.program import Program
from worstcase.problem.checked import CheckedProblem

_MOST_INPUTS = 30
"""Past this the bracket's own work, which grows with the pairs, outlasts a search."""

_MOST_INPUTS_IN_BLOCKS = 60
"""Independent blocks are stated for the sake of the limit, whose work grows only in step with them.
Past this, the bracket with nothing known takes too long."""

_MOST_SECONDS = 60
"""The model's time for a ladder that a user who did not ask for one will wait."""

_TIMED_SECONDS = 0.05
"""A call this long shows the model's time for a row. A cheap one takes less for a whole block."""

_TIMED_ROWS = 2048
"""After a ladder this many rows cost little, and they hide the time that any call takes."""

_FURTHER_BRACKETS = 8
"""The steps and the advice take about this many brackets."""

_SLOW = "the model is slow"


def with_default_ladder(
    plan: Search,
    problem: CheckedProblem,
    result: LadderFindings,
    evaluator: Evaluator,
    if_cheap: bool,
) -> tuple[LadderFindings, NarrowestBracket | None]:
    """Add the ladder `if_cheap`, and always where a vine misleads and the states can be listed."""
    try:
        reason = why_not_cheap(plan) if if_cheap else ""
        is_cheap = if_cheap and not reason
        if not (is_cheap or _is_listable(plan.request, result)):
            return replace(result, why_no_ladder=reason), None
        knowledge = read_knowledge(problem)
        result, narrowest = with_ladder(plan, knowledge, result, evaluator, asked=False)
        return replace(result, settings=replace(result.settings, bounds=is_cheap)), narrowest
    except Exception as error:  # whatever it is, the search's result must survive it
        if comes_from_a_handler(error):
            raise
        return without_ladder(result, error), None


def without_ladder(result: LadderFindings, error: Exception) -> LadderFindings:
    """Return the search's result, with the reason that its ladder failed."""
    cause = str(error) if isinstance(error, WorstCaseError) else repr(error)
    sentence = f"The worst of any joint law was not found; the search's result stands. {cause}"
    return warned(replace(result, why_no_ladder="it failed"), Diagnostic("ladder_failed", sentence))


def why_not_cheap(plan: Search) -> str:
    """Return the reason to leave a ladder out, or nothing. It may time the model on a few rows."""
    request = plan.request
    if _is_a_quick_sum(request):
        return ""
    if reason := _why_costly(request, _most_inputs(request)):
        return reason
    is_slow = _seconds_for_a_row(request) * ladder_rows(plan, asked=False) > _MOST_SECONDS
    return _SLOW if is_slow else ""


def may_be_cheap(request: Request) -> bool:
    """Tell whether a ladder comes by default unless the model is slow. This runs no model."""
    return _is_a_quick_sum(request) or not _why_costly(request, _most_inputs(request))


def why_no_advice(request: Request, evaluator: Evaluator) -> str:
    """Return the reason to leave out the advice, or nothing. It may time the model.

    The rows for that are counted, and always as many. A checkpoint keeps the time that they took.
    """
    if reason := _why_costly(request, _MOST_INPUTS):
        return reason
    inputs = request.problem.inputs
    design = SamplingDesign(request.seed, Stream.SEARCH, tuple(range(len(inputs))))

    def timed() -> Array:
        x = evaluator.draw(VineLaw(request.problem.independence), design, _TIMED_ROWS)
        taken = []
        for _ in range(2):  # a busy machine can hold up any one try
            start = time.perf_counter()
            evaluator.repeat(x, as_runs=False)
            taken.append(time.perf_counter() - start)
            evaluator.count(_TIMED_ROWS)
        return np.array([min(taken) / _TIMED_ROWS])

    rows = _FURTHER_BRACKETS * expected_rows(len(inputs.random))
    return _SLOW if evaluator.checkpointed(timed)[0] * rows > _MOST_SECONDS else ""


def _is_a_quick_sum(request: Request) -> bool:
    """Tell whether its brackets take no model rows, and no work that grows with the pairs."""
    problem = request.problem
    if request.surrogate or problem.model.sum_weights is None:
        return False
    forms = (form for statement in problem.statements for form in statement.forms)
    is_small = len(problem.inputs.random) <= _most_inputs(request)
    return is_small or all(isinstance(form, SampledForm) for form in forms)


def _most_inputs(request: Request) -> int:
    is_small = max(map(len, request.problem.independent_blocks)) <= _MOST_INPUTS
    is_in_blocks = is_small and len(request.problem.independent_blocks) > 1
    return _MOST_INPUTS_IN_BLOCKS if is_in_blocks else _MOST_INPUTS


def _why_costly(request: Request, most_inputs: int) -> str:
    """Return any reason against work that nobody asked for, as far as no timing is needed."""
    if request.problem.model.is_noisy:
        return NOISY
    if request.surrogate:
        return "the model is emulated"
    if request.budget:
        return "there is a budget"
    if len(request.problem.inputs.random) > most_inputs:
        return f"there are over {most_inputs} random inputs"
    return _SLOW if isinstance(request.problem.model.function, Program) else ""


def _is_listable(request: Request, result: LadderFindings) -> bool:
    if request.problem.model.is_noisy or request.budget or request.surrogate:
        return False
    return has_code(result.diagnostics, STEPPED.code) and has_few_states(request.problem.inputs)


def _seconds_for_a_row(request: Request) -> float:
    """Time it on an evaluator of its own, so that no count, checkpoint or worker has a part."""
    problem = request.problem
    n = 2
    design = SamplingDesign(request.seed, Stream.SEARCH, tuple(range(len(problem.inputs))))
    with Evaluator(problem, 1, False) as evaluator:
        x = evaluator.draw(VineLaw(problem.independence), design, BLOCK)

        def seconds() -> float:
            start = time.perf_counter()
            evaluator.at(x[:, :n])
            return time.perf_counter() - start

        # The quicker of two tries, since a busy machine can hold up any one.
        while (taken := min(seconds(), seconds())) < _TIMED_SECONDS and n < BLOCK:
            n *= 8
    return taken / n
