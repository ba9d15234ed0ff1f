"""A group with a known copula as a block: a table of its draws, in order of the harm they do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array, Sampler, Vine
from vines.samples import noise
from worstcase.core.errors import WorstCaseError
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import FAR
from worstcase.solvers.any_law.limit import Limit, Margins
from worstcase.solvers.any_law.loss import middles
from worstcase.solvers.any_law.quadrature import Valued
from worstcase.solvers.any_law.question import Question
from worstcase.solvers.any_law.rearrangement import Arrangement

_ROWS, _LEAST_ROWS = 2**17, 2**13
"""The first give a pair's probability of 1e-4 to about 0.3%."""

_WIDEST = 2.0
"""The rows' spread in the direction that does harm. Across it they are widened less, and the less
the more inputs there are, so that the weights stay even."""

_FEW_ROWS = "The budget allowed few rows for a group, so the law has its copula only roughly."

_REACH = 8.0
"""A table's rows go about this far. It gives no limit for a mean that rests on more."""

_MOST_VARIANTS = 8
"""Ways to rotate the groups' families. A limit that uses the groups must hold for each."""

_REPLICATES = 8
_OTHERS = 0.0, 2.5
"""The scores of the other inputs, at which a row's harm is read. The first alone can hide it."""


class Table(NamedTuple):
    block: Block
    harm: Array
    replicates: Array
    """For each cell, the independent sample that it came from."""

    def top_mean(self, mass: float) -> float:
        return float(self.harm @ np.diff(np.minimum(self.block.law.before, mass))) / mass

    def error(self, mass: float) -> float:
        """Three standard errors of a probability near `mass`, as a share of it."""
        law, errors = self.block.law, []
        for tail in min(mass, 1 - mass or 0.05) * np.array([1 / 8, 1 / 2, 1]):
            inside = (
                law.before[1:] <= tail if mass <= 0.5 or mass == 1 else law.before[:-1] >= 1 - tail
            )
            shares = np.bincount(self.replicates, law.weights * inside, _REPLICATES)
            errors.append(3 * shares.std(ddof=1) * np.sqrt(_REPLICATES) / tail)
        return float(max(errors))


def build_blocks(question: Question) -> list[Limit]:
    """Give the question its loss with blocks. It returns a limit that uses them, if there is one."""
    wholes, limits = question.knowledge.wholes, list[Limit]()
    rows = question.rows_left / 8 / sum(len(whole.vines) for whole in wholes)
    tables = [[_table(question, one.members, vine, rows) for vine in one.vines] for one in wholes]
    worst = [max(own, key=lambda table: table.top_mean(question.mass)) for own in tables]
    question.loss = question.with_blocks(tuple(t.block for t in worst), question.rows_left / 8)
    variants = math.prod(map(len, tables))
    in_order = not question.knowledge.open_orders and question.reach.score <= _REACH
    if not (in_order and all(whole.is_complete for whole in wholes) and variants <= _MOST_VARIANTS):
        return []
    with question.stage("proving a limit", 1 / 4):
        rows = question.rows_left / variants / 2
        for variant in product(*tables):
            loss = question.with_blocks(tuple(table.block for table in variant), rows)
            error = max(table.error(question.mass) for table in variant)
            limits += Margins(loss, question.goal, question.reach, rows).limit(error)
    if len(limits) < variants:
        return []
    severity, text = max(limits)
    return [
        Limit(severity, f"{text} It allows three standard errors for the groups' sampled laws.")
    ]


def plain_vine(question: Question) -> Valued:
    """Where no programme met the knowledge: a vine that does, with all inputs as one block."""
    if question.knowledge.vine is None:
        raise WorstCaseError(
            "No joint law was found that meets all that is known, although none of it was seen to "
            "conflict. Give some of the statements a wider range."
        )
    table = _table(
        question, question.inputs.random, question.knowledge.vine, question.rows_left / 4
    )
    question.loss = question.with_blocks((table.block,), 0)
    question.notes.append(
        "The linear programme found no law that meets the knowledge, so the value attained is only "
        "that of a plain vine that does. A far worse law may exist."
    )
    cells = np.zeros((len(question.inputs), 1), dtype=int)
    return question.valued(Arrangement(cells, 1.0).law(question.loss), (table.block,))


def _table(question: Question, members: Sequence[int], vine: Vine, rows: float) -> Table:
    """Each member's ranks become its cells, so that its margin is exact."""
    loss, d, inside = question.plain, vine.dimension, list(members)
    size = 2 ** int(min(_ROWS, rows / len(_OTHERS)) / _REPLICATES).bit_length() // 2
    if size * _REPLICATES < _LEAST_ROWS:
        question.notes.append(_FEW_ROWS)
    scores, weights = _draws(vine, inside, loss.directions, size, question.rng)
    starts, ends = np.array([_slices(z, weights) for z in scores]).transpose(1, 0, 2)
    law = CellLaw(starts, ends, weights)
    own, harm = middles(Block(tuple(members), law), d), np.zeros(len(weights))
    for score in _OTHERS:
        others = np.tile(score * loss.directions[:, None], len(weights))
        others[inside] = own[inside]
        harm += loss.at(others)
    ranked = np.lexsort([-loss.directions @ own, -harm])
    replicates = np.arange(len(weights)) * _REPLICATES // len(weights)
    return Table(Block(tuple(members), law.part(ranked)), harm[ranked], replicates[ranked])


def _draws(
    vine: Vine, members: list[int], directions: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The members' scores and their weights, one replicate of about `size` rows after another."""
    sampler, d, components = Sampler(vine), vine.dimension, np.array(vine.components())
    drawn = np.flatnonzero(np.isin(components, components[members])).tolist()
    slopes = (sampler.draw(np.eye(d)) - sampler.draw(np.zeros((d, 1))))[np.ix_(members, drawn)]
    axes = np.linalg.qr(np.c_[directions[members] @ slopes, np.eye(len(drawn))])[0]
    widths = np.r_[_WIDEST, np.full(len(drawn) - 1, 1 + 1 / len(drawn))][:, None]
    seeds = rng.integers(2**31, size=_REPLICATES).tolist()
    plain = np.hstack([noise(d, drawn, size, np.empty((0, d)), seed).plain for seed in seeds])
    innovations = np.zeros((d, plain.shape[1]))
    innovations[drawn] = axes @ (widths * plain)
    weights = np.exp(((1 - widths**2) * plain**2).sum(axis=0) / 2)
    return sampler.draw(innovations)[members], weights / weights.sum()


def _slices(z: Array, weights: Array) -> tuple[Array, Array]:
    """For each row, the range of scores that its rank and its weight give it."""
    order = np.argsort(z)
    below, above = (
        np.r_[0, np.cumsum(weights[order])],
        np.r_[np.cumsum(weights[order][::-1])[::-1], 0],
    )
    edges = (np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))).clip(-FAR, FAR)
    ranks = np.argsort(order)
    return edges[ranks], edges[ranks + 1]
