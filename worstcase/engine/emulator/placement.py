"""Where true runs are worth most: first everywhere, then where a law may put the quantity."""

import numpy as np
from scipy.special import log_ndtr

from vines import Array
from worstcase.core.estimate import PLAIN, Estimate
from worstcase.core.quantities import Probability, Quantity
from worstcase.engine.emulator.gaussian_process import PLAUSIBLE, Emulator
from worstcase.engine.estimators.measurement import RowCounts, measure
from worstcase.engine.estimators.rare_events import adapt_proposal
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import (
    BLOCK,
    DesignRows,
    SamplingDesign,
    Stream,
    weighted_innovations,
)
from worstcase.joint import JointLaw, VineLaw
from worstcase.problem.checked import CheckedProblem

POOL = 400
"""The rows of a law among which an emulator's next runs are chosen."""

_COMMON = 0.05
"""A plain block has enough rows in a tail of this probability. A smaller one gets a proposal."""

_ADAPTING_ROWS = 1024
"""The rows for each round in which that proposal is fitted."""

_NEAREST = 100
"""The rows that are kept near a quantile or a threshold: as many as a round can run."""

_LEAST_IN_DOUBT = 50
"""So many rows count as possibly on the wrong side, however sure the emulator is."""

_BEYOND = 0.5
"""Far runs pass the event's depth by this score, since a mode shows only once it is the largest."""


def first_runs(problem: CheckedProblem, seed: int, count: int) -> Array:
    """Return (d, count) inputs that reach further into the tails than random ones would."""
    return problem.inputs.values(3 * np.tanh(0.55 * _even_scores(problem, seed, count)))


def far_runs(problem: CheckedProblem, seed: int, count: int, depth: float) -> Array:
    """Return (d, count) inputs that look all round for an event at the normal score `depth`.

    Their scores spread by half of it, so that a few in a hundred lie that deep in any one
    direction. In each, one input in turn is at an end of its range.
    """
    reach = depth + _BEYOND
    scores = _even_scores(problem, seed, count) * depth / 2
    turns, places = np.divmod(np.arange(count), len(problem.inputs.random))
    scores[np.take(problem.inputs.random, places), np.arange(count)] = reach * (-1) ** turns
    return problem.inputs.values(scores.clip(-reach, reach))


def _even_scores(problem: CheckedProblem, seed: int, count: int) -> Array:
    design = SamplingDesign(seed, Stream.SEARCH, tuple(range(len(problem.inputs))), round=100)
    return VineLaw(problem.independence).scores(DesignRows(design).scores(0, count))


def decisive_rows(
    evaluator: Evaluator,
    emulator: Emulator,
    quantity: Quantity,
    law: JointLaw,
    found: Estimate,
    seed: int,
) -> Array:
    """Return (n, d) rows of the law, in random order, whose outputs may decide the quantity.

    A row is drawn by its density, times the chance that the emulator has it on the wrong side of
    the quantile or the threshold. `evaluator` runs the emulator.
    """
    design = SamplingDesign(seed, Stream.CHECK, tuple(range(law.dimension)), round=101)
    design = _aimed(design, evaluator, emulator, quantity, law, found)
    u, weights = weighted_innovations(design, BLOCK)
    limit = design.proposal.limit if design.proposal else np.inf
    x = evaluator.inputs.values(law.scores(u).clip(-limit, limit)).T
    rng = np.random.default_rng(seed)
    distance = quantity.distances(emulator(x), weights, found.value)
    if distance is None:
        return x[rng.permutation(BLOCK)[:POOL]]
    width = emulator.predictive_std(x) + np.sort(distance)[_LEAST_IN_DOUBT] + 1e-300
    chance = log_ndtr(-np.minimum(distance, 30 * width) / width) + np.log(weights + 1e-300)
    return x[np.argsort(-chance - rng.gumbel(size=BLOCK))[:_NEAREST]]


def _aimed(
    design: SamplingDesign,
    evaluator: Evaluator,
    emulator: Emulator,
    quantity: Quantity,
    law: JointLaw,
    found: Estimate,
) -> SamplingDesign:
    """Return the design with a proposal for the tail, wherever a mode may plausibly reach it."""
    if found.method != PLAIN and _is_integral_at_a_plain_level(quantity):
        y = evaluator.output(law, design, 4 * BLOCK)
        counts = RowCounts(len(y), 2 * BLOCK, 2 * BLOCK)
        return design._replace(
            proposal=measure(evaluator, quantity, law, design, y, counts).proposal
        )
    if quantity.rarity(found.value) >= _COMMON:
        return design
    level = found.value if quantity.threshold is None else quantity.threshold
    event = Probability(below=level) if quantity.in_lower_tail else Probability(above=level)
    with evaluator.running(evaluator.model.like(emulator.moved(PLAUSIBLE * quantity.side))):
        proposal, _ = adapt_proposal(evaluator, event, law, design, _ADAPTING_ROWS)
    return design._replace(proposal=proposal)


def _is_integral_at_a_plain_level(quantity: Quantity) -> bool:
    """Tell whether only the far tails, not the level or the event, need importance sampling."""
    return bool(quantity.sides) and not quantity.is_extreme


def spread_out(emulator: Emulator, rows: Array, taken: Array, count: int) -> Array:
    """Return the `count` of `rows` that lie furthest from the `taken` rows and from each other."""
    from scipy.spatial.distance import cdist

    points = emulator.standardised(rows) / emulator.lengths
    gaps = cdist(points, emulator.standardised(taken) / emulator.lengths).min(axis=1)
    chosen = []
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return rows[chosen]
