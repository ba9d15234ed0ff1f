"""Brackets the worst value over all joint laws that meet the knowledge."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.core.errors import quoted
from worstcase.core.quantities import Quantity
from worstcase.core.text import number
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import BlockLaw, JointLaw
from worstcase.joint.blocks import with_members
from worstcase.solvers.any_law import attaining, duality, groups
from worstcase.solvers.any_law.advice import Advice, advise
from worstcase.solvers.any_law.attaining import Found
from worstcase.solvers.any_law.goal import Level, Top, goal_of
from worstcase.solvers.any_law.grid import Grid
from worstcase.solvers.any_law.knowledge import Knowledge
from worstcase.solvers.any_law.limit import Limit, Margins, moment_limit
from worstcase.solvers.any_law.pieces import jumps_of, listed_edges
from worstcase.solvers.any_law.programme import EXACT
from worstcase.solvers.any_law.quadrature import Valued
from worstcase.solvers.any_law.question import NODES, ROUGH_NODES, Question
from worstcase.solvers.any_law.rearrangement import Arrangement, arrangements, corners
from worstcase.solvers.any_law.statements import cuts_of

_ROWS = 2**14
"""Of a rearrangement. They bring 56 Pareto margins within 0.5% of their known worst."""

_SWEEP_ROWS = 24
"""What a rearrangement costs for each row and unit, where a budget must be planned for."""

_FEW_NODES = 4000
"""With fewer rows than this, a law's value was seen to be off by more than 1% of its range."""

_FAILING = 1000
"""Rows kept for the figure, the advice and an emulator's next runs."""

_TIGHT = 2e-3
"""Severities closer than this share of their range are as good as equal."""

_MOST_STATEMENTS = 500
"""Past this, a single linear programme takes minutes."""

_FELT = 1e-4
"""A larger miss of a statement gets a warning. A tau may always have its own small one."""

_ROUGH = 0.06
"""A larger error of a table, which is three standard errors, gets a warning."""


class Bracket(NamedTuple):
    law: JointLaw
    attained: float
    limit: float | None
    assumption: str
    warnings: tuple[str, ...]
    advice: Advice
    failing: Array
    """The (d, n) scores of up to 1,000 rows of the law, from those that decide the quantity."""
    leading: tuple[int, ...]
    """The random inputs, those that do most in the failing rows first."""


def least_rows(inputs: int) -> int:
    """The smallest budget for a bracket with this many random inputs."""
    return 10_000 + 2000 * inputs


def expected_rows(inputs: int) -> int:
    """A rough count of a bracket's model rows, without a budget."""
    return 10**6 + 250_000 * inputs


def bracket(
    evaluator: Evaluator, knowledge: Knowledge, quantity: Quantity, sign: int, seed: int
) -> Bracket:
    """`sign` is 1 for the largest value. It keeps within the evaluator's rows."""
    question, limits = Question(evaluator, knowledge, goal_of(quantity, sign), seed), list[Limit]()
    question.learn_scales(question.as_one(nodes=ROUGH_NODES))
    found = _on_states(question, limits) or _revalued(question, _on_cells(question, limits))
    limit, assumption = _limit(question, found, limits)
    blocks = found.valued.blocks
    law = BlockLaw(found.valued.law, blocks) if blocks else found.valued.law
    failing = with_members(question.failing(found.valued, _FAILING), blocks)
    # At the edge of what is possible, the duals can be as large as they like.
    advice, leading = advise(question, law, failing, {} if found.miss > _FELT else found.slopes)
    # Where the two meet, the quadrature's rounding can put the first past the second.
    attained = sign * min(found.severity, math.inf if limit is None else limit) + 0.0
    limit = None if limit is None else sign * limit + 0.0
    warnings = _warnings(question, found)
    return Bracket(law, attained, limit, assumption, warnings, advice, failing, leading)


def _on_states(question: Question, limits: list[Limit]) -> Found | None:
    """Where all joint states can be listed, the programme is exact for any model."""
    inputs, knowledge = question.inputs, question.knowledge
    edges = listed_edges(inputs, cuts_of(knowledge.statements), question.rows_left / 2)
    if not edges or knowledge.wholes:
        return None
    grid = Grid(len(inputs), inputs.random, edges)
    middles = [grid.along(unit, np.array([0.5]))[:, 0] for unit in range(len(edges))]
    losses = duality.losses_on(grid, question.plain, middles)
    if found := attaining.on_states(question, grid, losses):
        limits += duality.on_states(question, grid, losses, found.severity)
        if not _is_closed(question, found.valued, limits):
            _from_margins(question, limits)
    return found


def _on_cells(question: Question, limits: list[Limit]) -> Found:
    knowledge = question.knowledge
    _from_margins(question, limits)
    if knowledge.wholes:
        limits += groups.build_blocks(question)
    free, tail = _rearranged(question, _in_worst_corner(question))
    question.learn_scales(free)
    if not (knowledge.open_statements or knowledge.open_orders):
        found, units = Found(free), question.loss.units
        is_discrete = all(jumps_of(question.inputs.margins[k]) is not None for k in units)
        if is_discrete and len(units) > 1 and not _is_closed(question, free, limits):
            other = attaining.on_cells(question, free, _ceiling(question, free, limits, True))
            found = max(found, other or found, key=lambda one: one.severity)
        return found
    if len(knowledge.open_statements) > _MOST_STATEMENTS:
        question.stops.append(f"it takes at most {_MOST_STATEMENTS} statements")
        return Found(groups.plain_vine(question))
    ceiling = _ceiling(question, free, limits, False)
    enough, tried = free.severity - _TIGHT * question.size, list[Found | None]()
    if tail and not knowledge.open_orders and ceiling >= enough:
        tried.append(quick := attaining.behind(question, tail))
        if quick and quick.severity >= enough:
            return quick
    tried.append(attaining.on_cells(question, free, ceiling))
    if not (met := max(filter(None, tried), key=lambda one: one.severity, default=None)):
        return Found(groups.plain_vine(question))
    if not _is_closed(question, met.valued, limits) and _is_monotone(question):
        known = min((limit.severity for limit in limits), default=math.inf)
        limits += duality.on_cells(question, met.valued, known)
    return met


def _revalued(question: Question, found: Found) -> Found:
    """Under a budget, each law was valued on few rows. The one that is kept gets more."""
    best = found.valued
    if 2 * len(best.losses) < min(question.rows_left / 2, NODES) and question.rows_left < math.inf:
        best = question.valued(best.law, best.blocks, share=1 / 2)
    if len(best.losses) < _FEW_NODES and question.rows_left < 2 * NODES:
        question.notes.append(
            f"The budget left {len(best.losses):,} rows for the attaining law's value, so that may "
            "be off by a percent or two. Its samples give the true one."
        )
    return found._replace(valued=best)


def _from_margins(question: Question, limits: list[Limit]) -> None:
    goal, statements = question.goal, question.knowledge.statements
    with question.stage("proving a limit", 1 / 4):
        margins = Margins(question.plain, goal, question.reach, question.rows_left)
        if margins.terms:
            linear = [one for statement in statements if (one := statement.linear)]
            limits += moment_limit(margins.terms, goal, linear)
        if _is_monotone(question) or margins.terms:
            limits += margins.limit()


def _in_worst_corner(question: Question) -> Valued:
    """All units move as one. Any in which the model turns are given the way that does most harm."""
    best, first = question.as_one(nodes=ROUGH_NODES), question.loss
    with question.stage("rearranging", 1 / 8):
        for loss in corners(first, question.rng):
            found = question.as_one(loss, ROUGH_NODES)
            if found.severity > best.severity + _TIGHT * question.size:
                best, question.loss = found, loss
    question.learn_scales(best)
    return best


def _rearranged(question: Question, start: Valued) -> tuple[Valued, Arrangement | None]:
    """The worst law of the units with no statements, and its tail if that alone makes it so."""
    loss = question.loss
    tried: list[tuple[Valued, Arrangement | None]] = [(start, None)]
    with question.stage("rearranging", 1 / 2):
        n = int(min(_ROWS, question.rows_left / _SWEEP_ROWS / (len(loss.units) + 1)))
        for one in arrangements(loss, question.goal, max(n, 8), question.rng):
            tried.append(
                (question.valued(one.law(loss), loss.blocks), one if one.mass < 1 else None)
            )
    best = max((found for found, _ in tried[len(tried) > 1 :]), key=lambda found: found.severity)
    enough = best.severity - _TIGHT * question.size
    return best, next((tail for found, tail in tried if tail and found.severity >= enough), None)


def _is_monotone(question: Question) -> bool:
    """Whether each box of scores has its highest loss in a corner that the model can be given."""
    ways, orders = question.plain.directions, question.knowledge.orders
    return not question.plain.turning and all(ways[low] <= ways[high] for low, high in orders)


def _ceiling(question: Question, free: Valued, limits: list[Limit], may_pass: bool) -> float:
    """The severity to aim for. Only a better arrangement can pass that of `free`."""
    limit = min((limit.severity for limit in limits), default=math.inf)
    if not (may_pass or question.loss.turning or question.knowledge.open_orders):
        return min(limit, free.severity)
    # Only a quantile is climbed towards its ceiling, which must then be finite.
    return min(limit, free.severity + question.size) if isinstance(question.goal, Level) else limit


def _is_closed(question: Question, best: Valued, limits: list[Limit]) -> bool:
    return any(limit.severity <= best.severity + _TIGHT * question.size for limit in limits)


def _limit(question: Question, best: Found, limits: list[Limit]) -> tuple[float | None, str]:
    """The least limit, and what it rests on. Or else why there is none."""
    limits = [limit for limit in limits if math.isfinite(limit.severity)]
    passed = [one for one in limits if one.severity < best.severity - _TIGHT * question.size]
    # A law that misses a statement shows nothing against a limit for those that meet it.
    if limits and all(one.uses_statements and best.miss > EXACT for one in passed):
        if passed:
            question.notes.append(
                f"The attaining law gives {number(question.goal.sign * best.severity, 5)}, past "
                "the limit, since it only nearly meets the statements. The limit is shown instead."
            )
        return min(limits)[:2]
    if limits:
        why = "a joint law showed that the model does not have the shape that probes suggested"
    elif turning := question.plain.turning:
        names = quoted(question.inputs.names[k] for k in turning[:5])
        why = f"the model both rises and falls with {names}"
    elif not _is_monotone(question):
        why = "the model is at its worst where ordered inputs would change places"
    elif isinstance(question.goal, Top) and not question.reach.suffices:
        why = f"the {question.goal.quantity} may be infinite"
    elif question.stops:
        why = question.stops[0]
    else:
        why = f"none can be proved for the {question.goal.quantity}"
    return None, f"There is no limit: {why}."


def _warnings(question: Question, found: Found) -> tuple[str, ...]:
    warnings = [
        f"The solver stopped early: {why}. The bracket holds, but may be wider than it need be."
        for why in dict.fromkeys(question.stops)
    ]
    if not question.reach.suffices:
        warnings.append(
            f"The inputs' furthest tails still move the {question.goal.quantity}, as far as they "
            "could be followed. It may be infinite."
        )
    if found.miss > _FELT:
        label = max(found.misses, key=found.misses.__getitem__)
        warnings.append(
            f"The attaining law misses {label} by {found.miss:.2g}. So near the edge of what is "
            "possible, every law that meets it exactly may be milder."
        )
    mass = question.goal.mass(found.severity)
    if (error := max((table.error(mass) for table in question.tables), default=0)) > _ROUGH:
        amount = f"by {error:.0%}" if error < 1 else "by a large factor"
        warnings.append(
            "The attaining law holds a sample of a copula, which is thin in the tail that matters. "
            f"Its probabilities there may be off {amount}."
        )
    return (*dict.fromkeys(question.notes), *warnings)
