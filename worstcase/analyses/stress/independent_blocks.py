"""What a stress makes of independent blocks: those that can move, and the law that it samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vines import Array, Pair, Vine
from vines.sampling import Sampler
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import CopulaEnvelope
from worstcase.knowledge.statement import forms_of
from worstcase.problem.checked import CheckedProblem

_MOST_PAIRS = 15
"""A block's factor gets a term for each of its pairs, up to this many in all: those of six inputs.
Each costs a pass over the rows in every fit."""

_KNOTS_PER_ROOT = 0.5
"""A function of a block's output gets this many knots, times the root of the rows. Fewer would
blur a cliff of the weights, and more would follow the rows' noise."""

_SCORE_STEP = 1e-4
"""The step of the differences that give a conditional density."""

_LEAST_SLOPE = 1e-100
"""It stands for a conditional density of 0, whose logarithm must stay finite."""

_MOST_MEAN_LOG_RATIO = 30.0
"""A reference that is more nats than this from any product has, in effect, no density."""

_PERFECT_TAU = 0.999


@dataclass(frozen=True)
class BlockFactors:
    """The factors of a stressed law's density, which has one for each independent block."""

    blocks: list[list[int]]
    """All the random inputs, in blocks that stay independent of each other."""
    moving: list[list[int]]
    """The blocks whose copula a stress can change."""
    pairs: list[Pair]
    """The leading pairs inside the blocks."""
    knots: int


def independent_blocks(problem: CheckedProblem) -> list[list[int]]:
    """Return the problem's blocks. One that is just an independent pair is two lone inputs."""
    envelopes = forms_of(problem.statements, CopulaEnvelope)
    apart = {form.pair for form in envelopes if form.is_independence}
    blocks = list[list[int]]()
    for block in map(sorted, problem.independent_blocks):
        blocks += [[k] for k in block] if tuple(block) in apart else [block]
    return blocks


def within_blocks(problem: CheckedProblem, pairs: Iterable[Pair]) -> list[Pair]:
    """Return those of the pairs whose inputs may depend on each other."""
    blocks = independent_blocks(problem)
    if len(blocks) == 1:
        return list(pairs)
    block_of = {k: place for place, block in enumerate(blocks) for k in block}
    return [(a, b) for a, b in pairs if block_of.get(a, ~a) == block_of.get(b, ~b)]


def block_factors(
    blocks: list[list[int]],
    moving: list[list[int]],
    importance: Mapping[int, float],
    rows: float,
) -> BlockFactors | None:
    """Return the factors that suit so many `rows`, or None if there is just one block."""
    if len(blocks) == 1:
        return None
    pairs = [pair for block in moving for pair in combinations(block, 2)]
    pairs.sort(key=lambda pair: -importance[pair[0]] * importance[pair[1]])
    knots = int(_KNOTS_PER_ROOT * rows**0.5)
    return BlockFactors(blocks, moving, pairs[:_MOST_PAIRS], knots)


def links_across(problem: CheckedProblem) -> list[Pair]:
    """Return the pairs by which the reference links two blocks. With none, it is a product."""
    if len(independent_blocks(problem)) == 1:
        return []
    links = _centre(problem).linked
    return sorted(set(links).difference(within_blocks(problem, links)))


def product_centre(problem: CheckedProblem) -> Vine:
    """Return the reference without its links across blocks, which makes them independent."""
    links = links_across(problem)
    return _centre(problem).relinked(dict.fromkeys(links)) if links else _centre(problem)


def _centre(problem: CheckedProblem) -> Vine:
    if not problem.reference:
        return problem.independence
    purpose = "A stress under independent blocks, known copulas, envelopes or monotone pairs"
    return problem.reference.needed_vine(purpose)


def with_log_ratios(rows: WeightedRows, problem: CheckedProblem) -> WeightedRows:
    """Add the reference's log density over that of these rows of the `product_centre`."""
    if not links_across(problem):
        return rows
    scores = rows.scores()
    reference = Sampler(_centre(problem))
    product = Sampler(product_centre(problem))
    ratios = np.zeros(scores.shape[1])
    for k in reference.changed(product):
        ratios += _log_conditional_density(reference, k, scores)
        ratios -= _log_conditional_density(product, k, scores)
    copulas = (_centre(problem).edges[pair].copula for pair in links_across(problem))
    is_singular = any(abs(getattr(copula, "tau", 0)) > _PERFECT_TAU for copula in copulas)
    if is_singular or not abs(rows.weights @ ratios) < _MOST_MEAN_LOG_RATIO:
        raise WorstCaseError(
            "The reference ties together inputs that are stated to be independent, so tightly "
            "that no radius reaches a law in which they are. Give a reference without those links."
        )
    return rows._replace(log_ratios=ratios.astype(np.float32))


def _log_conditional_density(sampler: Sampler, k: int, scores: Array) -> Array:
    """Return that of input `k`'s score given the inputs drawn before it, up to a constant."""
    shifted = scores.copy()
    shifted[k] -= _SCORE_STEP / 2
    below = sampler.innovation(k, shifted).copy()
    shifted[k] += _SCORE_STEP
    above = sampler.innovation(k, shifted)
    slopes = np.maximum((above - below) / _SCORE_STEP, _LEAST_SLOPE)
    return np.log(slopes) - (above + below) ** 2 / 8
