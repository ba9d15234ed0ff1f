"""A copula as a table of weighted draws, in order of the harm that they do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array, Sampler, Vine
from worstcase.analyses.bounds.loss import Loss, cell_midpoints
from worstcase.analyses.bounds.shape.moves import noise_in
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block
from worstcase.joint.importance_rows import REPLICATES, importance_rows, unseen_probability

ROWS = 2**17
"""This many rows give a pair's probability to about 1%, in the tail that they are aimed at."""

_LEAST_IN_TAIL = 32
"""Fewer rows say nothing of a tail's error, or of where it lies."""

_FURTHER = 1.5
"""With the other inputs this much of a score further out, a minimum or maximum of them hides none
of the rows near the quantity's own tail."""

_TAIL_OF_A_MEAN = 0.1
"""A mean has no tail of its own, so this share of the rows stands for one."""


class CopulaSample(NamedTuple):
    """An importance sample of a copula, in order of falling harm.

    In each method, `mass` is the share of the most harmful rows that decides the goal.
    """

    block: Block
    harm: Array
    replicates: Array
    """For each cell, the independent sample that it came from."""
    origins: Array
    """For each cell, the independent normal scores that it was drawn from."""
    is_ranked: bool
    """Whether the order of harm was the same wherever the other inputs were put."""

    def severity(self, mass: float) -> float:
        """Return the mean harm in the tail."""
        before = self.block.law.cumulative_weights
        shares = np.diff(
            np.maximum(before, mass) if _tail_is_mild(mass) else np.minimum(before, mass)
        )
        return float(self.harm @ shares / (shares.sum() or 1))

    def error(self, mass: float) -> float:
        """Return three standard errors of a probability in the tail, as a share of it."""
        weights = self.block.law.weights
        beyond = self._beyond(mass)
        variances = []
        for tail in _tail(mass) * np.array([1 / 4, 1 / 2, 1]):
            if np.count_nonzero(beyond <= tail) < _LEAST_IN_TAIL:
                return math.inf
            shares = np.bincount(self.replicates, weights * (beyond <= tail), REPLICATES)
            variances.append(shares.var(ddof=1) * REPLICATES / tail**2)
        return 3 * math.sqrt(np.mean(variances))

    def mean_error(self, share: float) -> float:
        """Return three standard errors of the mean harm in the most harmful `share` of rows."""
        law = self.block.law
        edge = self.harm[np.searchsorted(law.cumulative_weights[1:-1], share)]
        counted = self.harm - np.median(self.harm) if share == 1 else (self.harm - edge).clip(0)
        parts = np.bincount(self.replicates, law.weights * counted, REPLICATES)
        return 3 * float(parts.std(ddof=1)) * math.sqrt(REPLICATES) / share

    @property
    def unseen(self) -> float:
        """The probability of a region that its rows may all have missed, in any direction."""
        return unseen_probability(len(self.origins))

    def aim(self, mass: float) -> Array:
        """Return the mean of the origins in the tail, or as near to it as the rows go."""
        beyond = self._beyond(mass)
        rows = beyond <= max(_tail(mass), np.sort(beyond)[:_LEAST_IN_TAIL][-1])
        return np.average(self.origins[:, rows], axis=1, weights=self.block.law.weights[rows])

    def _beyond(self, mass: float) -> Array:
        """Return each row's probability of being passed, on the side of the tail."""
        weights = self.block.law.weights
        return np.cumsum(weights[::-1])[::-1] if _tail_is_mild(mass) else np.cumsum(weights)


def sample_copula(
    loss: Loss,
    members: Sequence[int],
    vine: Vine,
    mass: float,
    rows: int,
    rng: np.random.Generator,
    aim: Array | float = 0.0,
) -> CopulaSample:
    """Sample the members' copula, with half of the `rows` drawn round `aim`, and rank the rows.

    The model is run up to three times for each row.
    """
    inside = list(members)
    size = 2 ** max(rows // REPLICATES, 2).bit_length() // 2
    parts = [_replicate(vine, inside, loss.directions, aim, size, rng) for _ in range(REPLICATES)]
    law = CellLaw.joined([law for law, _ in parts])
    origins = np.hstack([own for _, own in parts])
    own = cell_midpoints(Block(tuple(members), law), vine.dimension)
    readings = []
    tail_score = -float(ndtri(_tail(mass))) * (-1 if _tail_is_mild(mass) else 1)
    is_separable = loss.additive or len(inside) == len(loss.units)
    for score in (
        (0.0,)
        if is_separable
        else (0.0, tail_score, tail_score + math.copysign(_FURTHER, tail_score))
    ):
        others = np.tile(score * loss.directions[:, None], len(law.weights))
        others[inside] = own[inside]
        readings.append(loss.at(others))
    harm = np.sum(readings, axis=0)
    ranked = np.lexsort([-loss.directions @ own, -harm])
    distances = np.abs(harm - np.median(harm))
    rounding = noise_in(np.abs(readings).sum(axis=0), distances + distances.mean())[ranked][1:]
    is_ranked = bool((np.diff(np.array(readings)[:, ranked]) <= rounding).all())
    replicates = np.arange(len(harm)) * REPLICATES // len(harm)
    block = Block(tuple(members), law.part(ranked))
    return CopulaSample(block, harm[ranked], replicates[ranked], origins[:, ranked], is_ranked)


def _tail_is_mild(mass: float) -> bool:
    """Tell whether the rare rows are the least harmful ones."""
    return 0.5 < mass < 1


def _tail(mass: float) -> float:
    return min(mass, 1 - mass) or _TAIL_OF_A_MEAN


def _replicate(
    vine: Vine,
    members: list[int],
    directions: Array,
    aim: Array | float,
    size: int,
    rng: np.random.Generator,
) -> tuple[CellLaw, Array]:
    """Return one independent sample of about `size` cells, and their origins."""
    components = np.array(vine.components())
    drawn = np.flatnonzero(np.isin(components, components[members])).tolist()
    own_directions = np.zeros(vine.dimension)
    own_directions[members] = directions[members]
    rows = importance_rows(Sampler(vine).draw, own_directions, drawn, size, rng, aim)
    law = CellLaw.of_rows(rows.scores[members], rows.weights)
    return CellLaw(law.starts, law.ends, rows.weights / REPLICATES), rows.origins
