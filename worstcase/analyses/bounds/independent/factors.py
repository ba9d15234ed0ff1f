"""The laws of single blocks: those to start from, those that dominate, and their states."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import expit, ndtri

from vines import Array, Edge, Vine
from worstcase.analyses.bounds.loss import Loss, with_followers
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.joint import BlockLaw, CellLaw, JointLaw, VineLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import INFINITE_SCORE, mass_between
from worstcase.joint.product import Factor
from worstcase.margins.inputs import Inputs

_SAME_SCORE = 1e-9
"""A jump this near to the end of a cell is that end, but for rounding."""


def units_of(loss: Loss, members: Sequence[int]) -> list[int]:
    return [k for k in loss.units if k in members]


def known_factor(problem: BracketProblem, members: tuple[int, ...]) -> Factor | None:
    """Return the block's law if the knowledge leaves it only one."""
    loss = problem.ungrouped_loss
    if len(units_of(loss, members)) == 1:
        return comonotone_factor(loss, members)
    for block in problem.knowledge.blocks:
        if set(block.members) == set(members) and len(block.vines) == 1 and not block.constraints:
            return factor_of(VineLaw(block.vines[0]), members)
    return None


def comonotone_factor(loss: Loss, members: tuple[int, ...]) -> Factor:
    """Return the law in which the members all do harm together."""
    return dominating_factor(loss, members, np.ones(len(units_of(loss, members))))


def dominating_factor(loss: Loss, members: tuple[int, ...], shares: Array) -> Factor:
    """Return the law in which each unit has `shares[i] * V` of its probability above it.

    V is uniform, and above means more harmful. If the shares add up to 1, a monotone loss is then
    stochastically larger than under any law of the block: by the union bound, some unit is above
    its place for V = v with a probability of at most v. This law's margins are not the inputs'.
    """
    units = units_of(loss, members)
    starts = INFINITE_SCORE * loss.directions[:, None]
    ends = -starts
    ends[units, 0] = loss.directions[units] * -ndtri(shares).clip(max=INFINITE_SCORE)
    starts, ends = (with_followers(own, loss.followers)[list(members)] for own in (starts, ends))
    return Factor(members, CellLaw(starts, ends, np.ones(1)))


def factor_of(law: JointLaw, members: tuple[int, ...]) -> Factor:
    """Return the members' own law, given one of all inputs in which they stand apart."""
    place = {k: index for index, k in enumerate(members)}
    if isinstance(law, BlockLaw):
        between = factor_of(law.between, members).law
        assert isinstance(between, CellLaw)
        blocks = (Block(tuple(place[k] for k in one.members), one.law) for one in law.blocks)
        return Factor(members, BlockLaw(between, tuple(blocks)))
    if isinstance(law, CellLaw):
        return Factor(members, law.of_inputs(members))
    assert law.as_vine
    edges = [
        Edge.of((place[a], place[b]), (place[k] for k in e.conditioning if k in place), e.copula)
        for a, b in combinations(members, 2)
        if (e := law.as_vine.edges.get((a, b)))
    ]
    return Factor(members, VineLaw(Vine.from_edges(len(members), edges)))


def joint_states(inputs: Inputs, factor: Factor) -> tuple[Array, Array] | None:
    """Return the members' scores in each of their joint states, and its probability.

    It returns None unless the inputs are discrete, and cross each cell of the law together.
    """
    law = factor.law
    jumps = [own for k in factor.members if (own := jumps_of(inputs.margins[k])) is not None]
    if type(law) is not CellLaw or len(jumps) < len(factor.members):
        return None
    scores = []
    probabilities = []
    for cell, weight in enumerate(law.weights):
        logits = np.unique(np.r_[-np.inf, _logits_of_jumps(law, cell, jumps), np.inf])
        along = expit(logits)
        rest = expit(-logits)
        middles = ((own[1:] + own[:-1]) / 2 for own in (along, rest))
        scores.append(law.within(np.full(len(logits) - 1, cell), *middles))
        probabilities.append(weight * np.where(logits[1:] < 0, np.diff(along), -np.diff(rest)))
    every = np.hstack(scores)
    states = [np.searchsorted(own, z) for own, z in zip(jumps, every, strict=True)]
    _, first, same = np.unique(states, axis=1, return_index=True, return_inverse=True)
    return every[:, first], np.bincount(same.ravel(), np.concatenate(probabilities))


def _logits_of_jumps(law: CellLaw, cell: int, jumps: Sequence[Array]) -> Array:
    """Return the logits of the shares of a cell at which an input passes one of its `jumps`."""
    logits = []
    for start, end, own in zip(law.starts[:, cell], law.ends[:, cell], jumps, strict=True):
        low, high = sorted([start, end])
        inside = own[(own > low + _SAME_SCORE) & (own < high - _SAME_SCORE)]
        odds = mass_between(np.full(len(inside), low), inside) / mass_between(
            inside, np.full(len(inside), high)
        )
        logits.append(np.sign(end - start) * np.log(odds))
    return np.concatenate(logits)
