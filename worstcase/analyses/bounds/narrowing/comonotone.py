"""The quantity when all inputs have the same rank, each counted from its harmful end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, goal_of
from worstcase.analyses.bounds.knowledge import read_knowledge
from worstcase.analyses.bounds.linear.orders import connected_sets
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.narrowing.findings import Comonotone
from worstcase.analyses.bounds.problem import NODES, ONE_SD_TAIL, ROUGH_NODES, BracketProblem
from worstcase.analyses.bounds.quadrature import ValuedLaw
from worstcase.analyses.bounds.rearrangement import Arrangement
from worstcase.analyses.bounds.staged import MOST_STAGED_INPUTS
from worstcase.analyses.bounds.sums.solution import comonotone_severity
from worstcase.analyses.options import sign_of
from worstcase.analyses.request import Request
from worstcase.core.errors import WorstCaseError
from worstcase.core.text import listed, listed_briefly
from worstcase.engine.attribution.allocation import terms_at
from worstcase.engine.evaluator import Evaluator

_ROWS = 200_000
_ROWS_FOR_AN_INPUT = 10_000
"""The probes and the quadratures stay within these. They give the value to four digits."""

_MOST_PASSES = 3
"""Each undecided direction is reversed on trial this often at most. One mends a product's sign."""

_MOST_UNDECIDED = 12
"""Past this many inputs without one harmful direction, the others keep that of the probes."""


class OutputSpread(NamedTuple):
    """The output's median under the comonotone law, and about one standard deviation."""

    median: float
    deviation: float


def comonotone(evaluator: Evaluator, request: Request) -> tuple[Comonotone, OutputSpread]:
    """Value the comonotone law. It is the same for either sense, and keeps only the orders."""
    quantity = request.quantity
    inputs = request.problem.inputs
    goal = goal_of(quantity, sign_of(quantity.default_sense))
    if (weights := evaluator.model.sum_weights) is not None and not inputs.orders:
        return _of_a_sum(evaluator, goal, goal.loss_sign * weights)
    if len(inputs.random) > MOST_STAGED_INPUTS:
        raise WorstCaseError(f"The model is probed for up to {MOST_STAGED_INPUTS} random inputs.")
    knowledge = read_knowledge(request.problem.with_nothing_known())
    with evaluator.allowing(_ROWS + _ROWS_FOR_AN_INPUT * len(inputs.random)):
        problem = BracketProblem(evaluator, knowledge, goal, request.seed)
        problem.ensure_probed()
        evaluator.announce("the comonotone law")
        probed = problem.loss
        chains = [sorted(chain) for chain in connected_sets(knowledge.orders)]
        opposed = [chain for chain in chains if np.ptp(probed.directions[chain])]
        turning = [k for k in probed.turning if not any(k in chain for chain in chains)]
        undecided = [chain for chain in chains if chain in opposed or {*chain} & {*probed.turning}]
        undecided += [[k] for k in turning]
        loss = _worst_directions(problem, _aligned(probed, chains), undecided[:_MOST_UNDECIDED])
        valued = _value(problem, loss, NODES, 1 / 2)
    acting = [k for k in inputs.random if k not in problem.box.shape.unseen] or inputs.random
    found = Comonotone(
        value=goal.sign * valued.severity + 0.0,
        rising=tuple(inputs.names[k] for k in acting if loss.directions[k] > 0),
        falling=tuple(inputs.names[k] for k in acting if loss.directions[k] < 0),
        note=_note(inputs.names, opposed, probed.turning),
    )
    low, middle, high = map(valued.upper_quantile, (1 - ONE_SD_TAIL, 0.5, ONE_SD_TAIL))
    return found, OutputSpread(goal.loss_sign * middle, (high - low) / 2)


def _of_a_sum(evaluator: Evaluator, goal: Goal, weights: Array) -> tuple[Comonotone, OutputSpread]:
    inputs = evaluator.inputs
    acting = [k for k in inputs.random if weights[k]]
    found = Comonotone(
        value=goal.sign * comonotone_severity(evaluator, goal) + 0.0,
        rising=tuple(inputs.names[k] for k in acting if weights[k] > 0),
        falling=tuple(inputs.names[k] for k in acting if weights[k] < 0),
    )
    scores = np.outer(np.sign(weights), [-1.0, 0.0, 1.0])
    low, middle, high = terms_at(inputs, weights, scores).sum(axis=0).tolist()
    return found, OutputSpread(goal.loss_sign * middle, (high - low) / 2)


def _value(problem: BracketProblem, loss: Loss, nodes: int, share: float) -> ValuedLaw:
    return problem.value(Arrangement.comonotone(len(problem.inputs)).law(loss), (), nodes, share)


def _aligned(loss: Loss, chains: Sequence[list[int]]) -> Loss:
    """Give ordered inputs one direction. At the same rank they keep their order."""
    signs = np.ones(len(loss.directions))
    for chain in chains:
        signs[chain] = loss.directions[chain] * loss.directions[chain[0]]
    return loss.flipped(signs)


def _worst_directions(problem: BracketProblem, loss: Loss, undecided: Sequence[list[int]]) -> Loss:
    """Reverse each undecided set of inputs in turn, wherever that makes the value worse."""
    if not undecided:
        return loss
    share = 1 / (4 * _MOST_PASSES * len(undecided))
    worst = _value(problem, loss, ROUGH_NODES, share).severity
    for _ in range(_MOST_PASSES):
        before = loss
        for members in undecided:
            signs = np.ones(len(loss.directions))
            signs[members] = -1
            other = loss.flipped(signs)
            severity = _value(problem, other, ROUGH_NODES, share).severity
            if severity > worst + problem.tolerance:
                loss = other
                worst = severity
        if loss is before:
            break
    return loss


def _note(names: Sequence[str], opposed: Sequence[list[int]], turning: Sequence[int]) -> str:
    sentences = [
        f"To stay in order, {listed([names[k] for k in chain])} move the same way, although they "
        "do harm at opposite ends."
        for chain in opposed
    ]
    if turning:
        sentences.append(
            f"The model both rises and falls with {listed_briefly([names[k] for k in turning])}, "
            "so the directions are the worst of those tried."
        )
    return " ".join(sentences)
