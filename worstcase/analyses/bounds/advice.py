"""What the attaining law shows of how to narrow a bracket. None of it is solved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from vines import Array, Pair, Sampler
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.core.quantities import Quantity
from worstcase.joint import JointLaw
from worstcase.margins.inputs import Inputs

_LEAST_SLOPE = 1e-4
"""A smaller share of the severity's range is the solver's rounding."""

_LEVELS = 0.8, 0.9, 0.95, 0.99, 0.999
"""The round levels at which a joint tail may be suggested."""

_TAIL_RATIO = 5
"""A joint tail is suggested at the furthest level whose tail is this many times the quantity's. It
is then near enough to bind, and common enough for an expert or data to know."""

_FILLED = 0.6
"""A corner that holds this share of the quantity's tail leaves the worst case nearly as it is."""

_MOST_PAIRS = 5
"""The advice names at most this many pairs."""

_RANKING_ROWS = 500
"""This many failing rows rank the pairs. Each costs two model rows for every input."""

_DRAWS = 2**16
"""This many draws of the attaining law give the joint tails. They cost no model rows."""

_STEPS_TO_A_UNIT = 100
"""A slope is given for a step of 0.01 in the statement."""

_TAIL_OF_A_MEAN = 0.1
"""A mean has no tail of its own, so this share stands for one."""

_LEAST_RATIO = 1.2
"""A pair is named only if its joint tail is this many times that under the baseline.
Those draws tell the two apart no better."""

_BASELINE_CLEARANCE = 1.1
"""A suggested joint tail exceeds that of the baseline by this factor, for noise and rounding."""

CORNERS = "upper", "upper-lower", "lower-upper", "lower"


@dataclass(frozen=True)
class TailAdvice:
    """A pair on which a `JointTail` statement would help.

    Attributes:
        pair: The two inputs.
        level: The level at which to state it.
        corner: The corner that does harm, for the inputs in this order.
        joint_tail: The pair's joint tail under the attaining law. Only a lower one can help.
        relief: How much milder the output is, on average over the failing rows, if one of the two
            is held at its `level` quantile. It ranks the pairs.
        least_known: Its joint tail under the baseline. A statement can seldom go lower.
    """

    pair: tuple[str, str]
    level: float
    corner: str
    joint_tail: float
    relief: float
    least_known: float = 0.0


@dataclass(frozen=True)
class Advice:
    """Which statements bind the attained value, and which new ones would narrow it."""

    binding: dict[str, float]
    """By statement, largest first: how far the attained value moves if the end of its range that
    binds moves by 0.01. It is a slope, read from the duals."""
    joint_tails: tuple[TailAdvice, ...]
    """The most helpful first."""


def advise(
    problem: BracketProblem, law: JointLaw, failing: Array, slopes: Mapping[str, float]
) -> tuple[Advice, tuple[int, ...]]:
    """Return the advice, and the random inputs in order of what they do in the `failing` rows."""
    knowledge = problem.knowledge
    ranges = {one.label for one in knowledge.constraints if one.pair not in knowledge.settled}
    binding = {
        label: slope / _STEPS_TO_A_UNIT
        for label, slope in sorted(slopes.items(), key=lambda entry: -entry[1])
        if label in ranges and slope > _LEAST_SLOPE * problem.scale
    }
    tails, leading = joint_tail_advice(
        problem.ungrouped_loss, knowledge, law, failing, problem.mass
    )
    return Advice(binding, tails), leading


def joint_tail_advice(
    loss: Loss, knowledge: AnyLawKnowledge, law: JointLaw, failing: Array, mass: float
) -> tuple[tuple[TailAdvice, ...], tuple[int, ...]]:
    """Return the joint tails that would help, and the units in order of what they do.

    `mass` is the share of the highest losses that decides the quantity.
    """
    level = _advised_level(min(mass, 1 - mass) or _TAIL_OF_A_MEAN)
    rows = failing[:, : int(min(_RANKING_ROWS, loss.rows_left / (2 * len(loss.units) + 1)))]
    losses = loss.at(rows)
    at_median = _loss_saved(loss, rows, losses, 0)
    at_level = _loss_saved(loss, rows, losses, ndtri(level))
    leading = sorted(loss.units, key=lambda k: -np.abs(at_median[k]).sum())
    tails = _joint_tails(loss.inputs, knowledge, law, rows, at_level.clip(0), level)
    return tuple(tails), tuple(leading)


def suggested_joint_tail(
    tail: TailAdvice, quantity: Quantity, sense: str, attained: float
) -> float:
    """Return an upper end for the pair's joint tail that would rule out the attaining law.

    It leaves the corner room for half the failing rows at most, unless the baseline needs more.
    """
    with_all_failing_rows = _failing_share(quantity, sense, attained) / (1 - tail.level)
    halved = min(tail.joint_tail, with_all_failing_rows) / 2
    return max(halved, _BASELINE_CLEARANCE * tail.least_known)


def _failing_share(quantity: Quantity, sense: str, attained: float) -> float:
    """Return the probability of the rows that make the value as bad as it is."""
    if quantity.is_probability:
        return attained if sense == "max" else 1 - attained
    return quantity.tail if sense == quantity.default_sense else 1 - quantity.tail


def tail_level(tail: float) -> float:
    """Return the level of the joint tails that bear on a quantity with this tail."""
    return max(
        (one for one in _LEVELS if 1 - one >= 0.999 * _TAIL_RATIO * tail), default=_LEVELS[0]
    )


def _advised_level(tail: float) -> float:
    """Return the usual level, or the next if independent inputs would fill that corner."""
    usual = tail_level(tail)
    further = [one for one in _LEVELS if one > usual and 1 - one > tail]
    return further[0] if further and (1 - usual) ** 2 > _FILLED * tail else usual


def _loss_saved(loss: Loss, rows: Array, losses: Array, cut: float) -> Array:
    """Return, for each input and row, the loss saved by holding its score within `cut`."""
    saved = np.zeros(rows.shape)
    for k in loss.units:
        held = rows.copy()
        held[k] = held[k].clip(-cut, cut)
        if (out := held[k] != rows[k]).any():
            saved[k, out] = losses[out] - loss.at(held[:, out])
    return saved


def _joint_tails(
    inputs: Inputs,
    knowledge: AnyLawKnowledge,
    law: JointLaw,
    rows: Array,
    saved: Array,
    level: float,
) -> Iterator[TailAdvice]:
    """Yield the pairs on which a joint tail would help, the most helpful first.

    A row that may not have two inputs far out together gives up the one that matters less. At the
    optimum, the dual price of an input's tail is in proportion to the loss that it adds. So this
    ranks the pairs as the duals do, also where no programme had to be solved.
    """
    scored = []
    for a, b in combinations(np.flatnonzero(saved.any(axis=1)).tolist(), 2):
        if (a, b) not in knowledge.settled:
            corners = 2 * (rows[a] < 0) + (rows[b] < 0)
            reliefs = np.bincount(corners, np.minimum(saved[a], saved[b]), 4) / len(corners)
            if reliefs.any():
                scored.append((float(reliefs.max()), int(reliefs.argmax()), (a, b)))
    if not scored:
        return
    noise = np.tile(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), (len(inputs), 1))
    noise = np.random.default_rng(0).permuted(noise, axis=1)
    x = inputs.values(law.scores(noise.copy()))
    low, high = inputs.values(np.tile(ndtri([1 - level, level]), (len(inputs), 1))).T
    vine = knowledge.vine or knowledge.problem.independence
    under_baseline = inputs.values(Sampler(vine).draw(noise))

    def joint_tail(x: Array, pair: Pair, corner: int) -> float:
        sides = zip(pair, divmod(corner, 2), strict=True)
        both = np.all([x[k] < low[k] if lower else x[k] > high[k] for k, lower in sides], axis=0)
        return min(float(both.mean()) / (1 - level), 1.0)

    for relief, corner, pair in sorted(scored, key=lambda entry: -entry[0])[:_MOST_PAIRS]:
        now = joint_tail(x, pair, corner)
        least = joint_tail(under_baseline, pair, corner)
        if now > _LEAST_RATIO * least:
            yield TailAdvice(inputs.named(pair), level, CORNERS[corner], now, relief, least)
