"""Rare events, by adaptive importance sampling.

Each round keeps the most extreme tenth of its rows, the elite, and fits the next round's proposal
to them, until the event itself is common (the cross-entropy method). The estimate then comes from
fresh replicates of a fixed proposal, so it is unbiased and its interval is an ordinary one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import REPLICATES, UNSEEN_EVENTS, UPPER_BOUND, Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.common_scale import on_a_common_scale
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import DesignRows, SamplingDesign, Stream, importance_weights
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture
from worstcase.joint import JointLaw

LEAST_RARE_ROWS = 8192
"""The fewest rows that leave a final sample after the rounds of adaptation."""

USUAL_RARE_ROWS = 2**17

RAREST = 1e-14
"""The cross-entropy method gives up on an event rarer than this."""

_MAX_ROUNDS = 16

_LEAST_ELITE = 24
"""In a narrow region the elite is halved, down to this many rows."""

_MAX_ATOM_SHARE = 0.8
"""An atom at the top serves as the elite, unless it holds this share of the rows."""

_FIRST_REACH = 3.0
"""The score that a plain round reaches."""

_REACH_STEP = 1.5
"""Where the output is flat, each round looks this much further out."""

_MAX_REACH = 10

_EVEN_SHARE = 0.15
"""The elite's weights are even if its effective sample size is this share of its rows."""

_ARRIVALS = 3
"""The rounds that must reach the event, if the adaptation began without a proposal."""

_UNEVEN_ARRIVALS = 6
"""Uneven weights show a region that the proposal has only just found, so it gets more rounds."""

LEAST_TAIL_ROWS = 10
"""A quantile or a shortfall with fewer rows in its tail has no estimate."""

LEAST_EFFECTIVE_ROWS = 100
"""With fewer effective rows, 16 replicates are too skewed for Student's interval."""

_HARMLESS_SHARE = 1e-3
"""The part of a margin that its law cannot give is harmless under this share of the probability
sought, which is finer than any interval here."""

_HARMLESS_PROBABILITY = 1e-30
"""It is also harmless under this probability, about which nobody asks."""


class TailNotReachedError(WorstCaseError):
    """Importance sampling put too few rows in the tail of a quantile or a shortfall."""


class RareEventEstimate(NamedTuple):
    estimate: Estimate
    replicates: Array
    """Values whose spread gives the estimate's standard error."""
    proposal: GaussianMixture | None
    """The final sample's proposal. None if the event proved common enough for plain rows."""
    sample: tuple[Array, Array]
    """The outputs and their weights."""
    design: SamplingDesign
    caveat: Diagnostic | None = None


def rare_estimate(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    design: SamplingDesign,
    rows: int,
    start: GaussianMixture | None = None,
) -> RareEventEstimate:
    """Estimate the quantity from at most `rows` model rows. A good `start` saves rounds."""
    round_rows = 2 ** int(math.log2(min(max(rows / 32, 256), 4096)))
    before = evaluator.model_calls
    proposal, bound = adapt_proposal(evaluator, quantity, law, design, round_rows, start)
    used = evaluator.model_calls - before
    n = max(2 ** int(math.log2(max(rows - used, 1))), 1024)
    design = design._replace(
        proposal=proposal,
        stream=max(design.stream, Stream.CHECK),
        round=_MAX_ROUNDS + design.stream,
    )
    y = evaluator.output(law, design, n)
    weights = importance_weights(design, n)
    terms = weights * quantity.in_event(y, weights)
    if not quantity.is_probability and np.count_nonzero(terms) < LEAST_TAIL_ROWS:
        advice = "Make the model's noise an input." if evaluator.model.is_noisy else "Raise n."
        raise TailNotReachedError(f"Importance sampling did not reach the {quantity}. {advice}")
    caveat: Diagnostic | None
    if terms.any():
        estimate, replicates = quantity.weighted_estimate(y, weights)
        sought = estimate.value if quantity.is_probability else quantity.tail
        caveat = _truncated_margin(evaluator, sought) or _few_effective_rows(terms)
    else:
        estimate = Estimate(0, 0, min(bound, UNSEEN_EVENTS / round_rows), UPPER_BOUND)
        replicates = np.zeros(REPLICATES)
        caveat = _no_failure(evaluator, estimate.high)
    return RareEventEstimate(estimate, replicates, proposal, (y, weights), design, caveat)


def _few_effective_rows(terms: Array) -> Diagnostic | None:
    if terms.sum() ** 2 >= LEAST_EFFECTIVE_ROWS * (terms**2).sum():
        return None
    return Diagnostic(
        "low_effective_sample_size",
        "a few rows decide the importance sample, so the interval may be too narrow.",
        effective_rows=terms.sum() ** 2 / (terms**2).sum(),
    )


def _no_failure(evaluator: Evaluator, bound: float) -> Diagnostic:
    caveat = Diagnostic(
        "no_failure_found",
        f"no failure was found. The probability is under {bound:.2g}, unless failure has a "
        "small region of its own that the outputs nearby give no sign of.",
        upper_bound=bound,
    )
    if truncated := _truncated_margin(evaluator, bound):
        return caveat.reworded(f"{caveat} Also, {truncated}", **truncated.data)
    return caveat


def _truncated_margin(evaluator: Evaluator, probability: float) -> Diagnostic | None:
    """Return a caveat if some margin stops where its tail could count beside `probability`."""
    unknown = ndtr(-evaluator.reaches().min(axis=1))
    if unknown.max() <= max(_HARMLESS_SHARE * probability, _HARMLESS_PROBABILITY):
        return None
    name = evaluator.inputs.names[unknown.argmax()]
    return Diagnostic(
        "margin_truncated",
        f'the law of input "{name}" gives no values rarer than {unknown.max():.0e}, so what lies '
        "beyond is left out. Give it an accurate isf or pdf.",
        input=name,
        probability=unknown.max(),
    )


def adapt_proposal(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    design: SamplingDesign,
    n: int,
    start: GaussianMixture | None = None,
) -> tuple[GaussianMixture | None, float]:
    """Run the cross-entropy method, with n rows to a round.

    Return the proposal to sample from, and an upper bound on the event's probability.
    """
    with on_a_common_scale(evaluator, quantity, law, design.seed, n) as guide:
        return _cross_entropy_rounds(evaluator, guide, law, design, n, start)


def _cross_entropy_rounds(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    design: SamplingDesign,
    n: int,
    proposal: GaussianMixture | None,
) -> tuple[GaussianMixture | None, float]:
    side = quantity.side
    bound = 1.0
    reach = _FIRST_REACH
    elite_rows = n // 10
    last_probability = 1.0
    arrivals = 0
    arrivals_needed = 1 if proposal else _ARRIVALS
    for number in range(1, _MAX_ROUNDS + 1):
        current = design._replace(stream=Stream.SEARCH, proposal=proposal, round=number)
        y = side * evaluator.output(law, current, n)
        u = np.hstack(list(DesignRows(current).steered(n)))
        weights = proposal.weights(u) if proposal else np.ones(n)
        level = np.sort(y)[-elite_rows]
        goal = side * quantity.boundary(side * y, weights)
        elite = _elite(y, level, goal, quantity)
        if not elite.any():  # flat so far: look further out in every direction
            reach += _REACH_STEP
            if reach > _MAX_REACH:
                break
            proposal = GaussianMixture.wide(len(u), reach)
            continue
        elite_weights = weights[elite]
        probability = float(elite_weights.sum() / n)
        has_arrived = level >= goal and elite.sum() >= elite_rows // 2
        if not has_arrived and probability > last_probability / 4:  # a narrow region: aim higher
            elite_rows = max(elite_rows // 2, _LEAST_ELITE)
        last_probability = probability
        if has_arrived and proposal is None:
            break
        if level < goal:  # the event lies inside the elite, whose probability is known roughly
            bound = min(bound, max(10 * probability, RAREST))
        depth = -ndtri(min(max(probability, RAREST), 0.1))
        proposal = GaussianMixture.fitted(u[:, elite], elite_weights, depth)
        arrivals += has_arrived
        is_even = elite_weights.sum() ** 2 > _EVEN_SHARE * elite.sum() * (elite_weights**2).sum()
        if arrivals >= (arrivals_needed if is_even else _UNEVEN_ARRIVALS):
            break
        if probability < RAREST and not (y > goal).any():
            break
    return proposal, bound


def _elite(y: Array, level: float, goal: float, quantity: Quantity) -> Array:
    """Return which rows pass the round's `level`, or the `goal` if that is nearer.

    If none does, an atom at the level may serve. At the goal it cannot for a probability, whose
    event lies strictly beyond.
    """
    elite = y > min(level, goal)
    atom_may_serve = level < goal or (level == goal and not quantity.is_probability)
    if not elite.any() and atom_may_serve and np.mean(y == level) < _MAX_ATOM_SHARE:
        return y >= level
    return elite
