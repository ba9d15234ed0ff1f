"""Laws that are worse than every law of a block, in the stochastic or the convex order."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Vine
from vines.quadrants import COMONOTONE, COUNTERMONOTONE
from worstcase.analyses.bounds.independent.conditional import draw_rows
from worstcase.analyses.bounds.independent.factors import (
    comonotone_factor,
    dominating_factor,
    units_of,
)
from worstcase.analyses.bounds.independent.payoffs import deciding_weights
from worstcase.analyses.bounds.independent.rows import ProductRows
from worstcase.analyses.bounds.limits.splits import minimise_over_splits
from worstcase.analyses.bounds.loss import Loss
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.joint import ProductLaw, VineLaw
from worstcase.joint.product import Factor

_FAILING_ROWS = 16
"""The rows whose mean loss a split is chosen to lower."""

_SPLIT_STEPS = 16
"""The steps of the search for a split. The limit is flat near the best one."""


def evenly_dominating(loss: Loss, members: tuple[int, ...]) -> Factor:
    count = len(units_of(loss, members))
    return dominating_factor(loss, members, np.full(count, 1 / count))


def convex_worst(problem: BracketProblem, loss: Loss, members: tuple[int, ...]) -> Factor:
    """Return a law of the block that gives every supermodular function at least its true mean.

    That is the comonotone law, or for a pair in an envelope, the end that does harm (Tchen, 1980).
    """
    for envelope in problem.knowledge.within(members).envelopes:
        if len(units_of(loss, members)) == len(members) == 2 and (ends := envelope.copulas):
            end = ends[int(loss.directions[list(members)].prod() > 0)]
            if end not in (COMONOTONE, COUNTERMONOTONE) and not envelope.crossing():
                return Factor(members, VineLaw(Vine(2).link((0, 1), end)))
    return comonotone_factor(loss, members)


def with_best_splits(
    problem: BracketProblem, rows: ProductRows, law: ProductLaw, blocks: list[tuple[int, ...]]
) -> ProductLaw:
    """Return `law`, whose `blocks` dominate evenly, with the splits that make it mildest."""
    goal = problem.goal
    loss = rows.loss

    def severity(trial: ProductLaw) -> float:
        sample = rows.losses(trial)
        return goal.severity(sample.losses, sample.weights.probabilities)

    sample = rows.losses(law)
    weights = deciding_weights(goal, sample)
    failing = sample.scores[:, draw_rows(weights, _FAILING_ROWS, problem.rng)]
    for members in blocks:
        units = units_of(loss, members)
        factor = dominating_factor(loss, members, _mildest_split(loss, units, failing, rows.reach))
        trials = [law.with_factor(factor)]
        # That search sees only flat ground among discrete inputs.
        if (chances := _chances_of_worst_states(loss, units)) is not None:
            trials += (
                law,
                law.with_factor(dominating_factor(loss, members, chances / chances.sum())),
            )
        law = min(trials, key=severity) if len(trials) > 1 else trials[0]
    return law


def _mildest_split(loss: Loss, units: list[int], failing: Array, reach: float) -> Array:
    """Return the units' shares with the least mean loss in rows that fail under even shares."""
    oriented = loss.directions[:, None] * failing
    latent = len(units) * ndtr(-oriented[units[0]])

    def mean_loss(shares: Array) -> Array:
        scores = np.tile(oriented, shares.shape[1])
        tails = (shares[:, :, None] * latent.clip(max=1)).reshape(len(units), -1)
        scores[units] = (-ndtri(tails)).clip(-reach, reach)
        return np.asarray(loss(scores).reshape(shares.shape[1], -1).mean(axis=1))

    return minimise_over_splits(mean_loss, len(units), _SPLIT_STEPS)[1]


def _chances_of_worst_states(loss: Loss, units: list[int]) -> Array | None:
    """Return the probability of each unit's most harmful state, if all are discrete."""
    chances = []
    for k in units:
        if (jumps := jumps_of(loss.inputs.margins[k])) is None:
            return None
        chances.append(ndtr(-(loss.directions[k] * jumps).max(initial=0)))
    return np.array(chances)
