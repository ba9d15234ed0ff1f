"""The law inside a total as a table of rows, in order of the total, with the total's own law."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from vines.variates import nodes
from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.joint.blocks import Block
from worstcase.joint.importance_rows import REPLICATES, importance_rows, unseen_probability
from worstcase.joint.lifted import ranked_block
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin
from worstcase.problem.totals.margins import ComonotoneSum, SampledSum, edge_scores

Draw = Callable[[Array], Array]
"""It turns independent scores, a row for each of a total's random members, into their own."""

MOST_MEMBERS = 512
"""The most random inputs in a sampled total. Its table then takes about 400 MB."""

_ROWS = 2**15
"""This many rows give a total's quantiles to about 0.2% of its sd, out to a tail of 1e-4."""

_MANY_MEMBERS = 64
"""A larger total gets half of those rows, for the sake of memory."""

_STANDARD_ERRORS = 4
"""Three, from eight replicates, would leave about one limit in a hundred under the truth."""

_ERROR_STEP = 1 / 16
_ERROR_WINDOW = 9
"""The replicates are compared in these steps of score, and so many steps share one error."""

_TIE = 1e-12
"""Totals that differ by this share of their terms' sizes are equal but for rounding."""

_SLOPE_SCORE = 3.0
"""A member's part in its total is judged between this score and its negative."""

_MOMENT_REACH = 8.0
_MOMENT_PANEL = 1 / 64
"""A total's sd is integrated out to the first score, on panels as wide as the second."""


@dataclass(frozen=True, eq=False)
class TotalTable:
    """A total with a law inside it.

    Attributes:
        block: That law, on the total's random members, with the highest total first.
        margin: The law of the total.
        constant: What its constant members add to it.
        values: The total in each row of the block. A comonotone total needs no rows.
        replicates: For each row, the independent sample that it came from.
    """

    total: Total
    block: Block
    margin: Margin
    constant: float
    values: Array | None = None
    replicates: Array | None = None

    @cached_property
    def sd(self) -> float:
        """The total's standard deviation."""
        z, weights = nodes(-_MOMENT_REACH, _MOMENT_REACH, np.empty(0), _MOMENT_PANEL)
        return _sd(self.margin(z), weights)

    def sd_of(self, part: Total, inputs: Inputs) -> float:
        """Return the standard deviation of this total, or of another sum of its members."""
        if part.name == self.total.name:
            return self.sd
        law = self.block.law
        scores = law.midpoints
        weights = law.weights
        if self.values is None:
            z, weights = nodes(-_MOMENT_REACH, _MOMENT_REACH, np.empty(0), _MOMENT_PANEL)
            scores = np.sign(law.starts) * z
        members = self.block.members
        values = [inputs.margins[k](own) for k, own in zip(members, scores, strict=True)]
        return _sd(weights_on(part, members) @ values, weights)

    @cached_property
    def sd_error(self) -> float:
        """Four standard errors of `sd`, with its distance from that of the rows themselves."""
        if self.values is None:
            return 0.0
        weights = self.block.law.weights
        owns = (self.replicates == k for k in range(REPLICATES))
        spread = np.std([_sd(self.values[own], weights[own]) for own in owns], ddof=1)
        gap = abs(self.sd - _sd(self.values, weights))
        return _STANDARD_ERRORS * float(spread) / math.sqrt(REPLICATES) + gap

    @property
    def unseen(self) -> float:
        """The probability of a region that all its rows may have missed."""
        return 0.0 if self.values is None else unseen_probability(len(self.block.members))

    def tail_errors(self, z: Array) -> Array:
        """Return four standard errors of the probabilities further out than these scores."""
        if self.values is None:
            return np.zeros(z.shape)
        errors = np.interp(z, *self._score_errors)
        return np.asarray(ndtr(errors - np.abs(z)) - ndtr(-np.abs(z)))

    def quantile_bound(self, z: Array, side: int) -> Array:
        """Return what the true quantiles of `side` times the total, at scores `z`, do not pass.

        It allows four standard errors, and is infinite where the rows say nothing.
        """
        if self.values is None:
            return side * self.margin(side * z)
        scores, errors = self._score_errors
        outward = z + np.interp(side * z, scores, errors)
        tails = ndtr(-outward) - self.unseen
        outward = np.maximum(-ndtri(tails.clip(0)), (side * scores).min())
        is_seen = outward <= (side * scores).max()
        bound = np.full(z.shape, math.inf)
        bound[is_seen] = side * self.margin(side * outward[is_seen])
        return bound

    @cached_property
    def _score_errors(self) -> tuple[Array, Array]:
        """The scores that the rows cover, and four standard errors of each as a shift of score."""
        assert isinstance(self.margin, SampledSum)
        assert self.replicates is not None
        low, high = self.margin.scores[[0, -1]]
        z = np.linspace(low, high, max(int((high - low) / _ERROR_STEP), _ERROR_WINDOW))
        weights = self.block.law.weights[::-1]
        rows = np.searchsorted(edge_scores(weights)[1:-1], z)
        parts = REPLICATES * weights * (self.replicates[::-1] == np.arange(REPLICATES)[:, None])
        below = np.cumsum(parts, axis=1)[:, rows]
        above = np.cumsum(parts[:, ::-1], axis=1)[:, ::-1][:, rows]
        densities = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        variances = np.where(z < 0, below, above).var(axis=0, ddof=1) / REPLICATES / densities**2
        padded = np.pad(variances, _ERROR_WINDOW // 2, mode="edge")
        pooled = np.convolve(padded, np.full(_ERROR_WINDOW, 1 / _ERROR_WINDOW), mode="valid")
        return z, _STANDARD_ERRORS * np.sqrt(pooled)


def random_members(total: Total, inputs: Inputs) -> tuple[int, ...]:
    """Return the places of the total's members that are not constant, in rising order."""
    return tuple(sorted(int(k) for k in total.members if inputs.margins[k].is_random))


def weights_on(total: Total, members: Sequence[int]) -> Array:
    """Return the total's weights on these inputs, with 0 for any that it does not hold."""
    weights = dict(zip(total.members, total.weights, strict=True))
    return np.array([weights.get(k, 0.0) for k in members], dtype=float)


def comonotone_sum(total: Total, inputs: Inputs) -> ComonotoneSum:
    margins = [inputs.margins[k] for k in total.members]
    weights = np.asarray(total.weights, dtype=float)
    return ComonotoneSum(margins, weights, f"a total of {len(margins):,} inputs")


def comonotone_table(total: Total, inputs: Inputs) -> TotalTable:
    """Return the total whose terms all rise together. It is exact, at any size."""
    members = random_members(total, inputs)
    signs = np.where(weights_on(total, members) < 0, -1, 1)
    block = ranked_block(members, signs, np.zeros((len(members), 1)), np.ones(1))
    return TotalTable(total, block, comonotone_sum(total, inputs), _constant(total, inputs))


def check_table_size(total: Total, inputs: Inputs) -> None:
    """Refuse a total that is too large for a table of rows."""
    if (count := len(random_members(total, inputs))) > MOST_MEMBERS:
        raise WorstCaseError(
            f'The total "{total.name}" has {count:,} random inputs. With statements inside it, it '
            f"can move as a block only up to {MOST_MEMBERS}. Split it into smaller totals."
        )


def sampled_table(total: Total, inputs: Inputs, draw: Draw, rng: np.random.Generator) -> TotalTable:
    """Return the total whose random members, in rising order, have the copula of `draw`."""
    check_table_size(total, inputs)
    members = random_members(total, inputs)
    margins = [inputs.margins[k] for k in members]
    weights = weights_on(total, members)
    signs = np.where(weights < 0, -1, 1)
    ranges = np.array([np.ptp(one(np.array([-_SLOPE_SCORE, _SLOPE_SCORE]))) for one in margins])
    directions = weights * ranges if (weights * ranges).any() else signs
    size = (_ROWS if len(members) <= _MANY_MEMBERS else _ROWS // 2) // REPLICATES
    parts = [
        importance_rows(draw, directions / np.abs(directions).max(), range(len(members)), size, rng)
        for _ in range(REPLICATES)
    ]
    scores = np.hstack([part.scores for part in parts])
    probabilities = np.concatenate([part.weights for part in parts]) / REPLICATES
    # Ranks give the members their exact margins, so the total is taken at those and not as drawn.
    middles = np.array([_middle_scores(z, probabilities) for z in scores])
    terms = weights[:, None] * np.array([one(z) for one, z in zip(margins, middles, strict=True)])
    values = _with_ties(terms.sum(axis=0), np.abs(terms).sum(axis=0)) + _constant(total, inputs)
    order = np.lexsort([rng.random(len(values)), -values])
    return TotalTable(
        total,
        ranked_block(members, signs, middles[:, order], probabilities[order]),
        SampledSum(values[order[::-1]], probabilities[order[::-1]], comonotone_sum(total, inputs)),
        _constant(total, inputs),
        values[order],
        order * REPLICATES // len(order),
    )


def _middle_scores(z: Array, probabilities: Array) -> Array:
    """Return the score half way through each row's probability, with the rows in order of `z`."""
    order = np.argsort(z)
    middles = np.empty(len(z))
    middles[order] = edge_scores(probabilities[order].repeat(2) / 2)[1::2]
    return middles


def _constant(total: Total, inputs: Inputs) -> float:
    """Return what the total's constant members add to it."""
    terms = zip((inputs.margins[k] for k in total.members), total.weights, strict=True)
    return float(sum(weight * one.support[0] for one, weight in terms if not one.is_random))


def _with_ties(values: Array, sizes: Array) -> Array:
    """Return the values, with those that only rounding tells apart made equal."""
    order = np.argsort(values)
    is_new = np.r_[True, np.diff(values[order]) > _TIE * sizes[order][1:]]
    tied = np.empty_like(values)
    tied[order] = values[order][is_new][np.cumsum(is_new) - 1]
    return tied


def _sd(values: Array, weights: Array) -> float:
    centred = values - np.average(values, weights=weights)
    return math.sqrt(np.average(centred**2, weights=weights))
