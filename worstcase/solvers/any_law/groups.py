"""A group with a known copula as a block: a table of its draws, in order of the harm they do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array, Sampler, Vine
from vines.samples import noise
from vines.spans import GAUSSIAN
from worstcase.core.errors import WorstCaseError, quoted
from worstcase.joint import CellLaw
from worstcase.joint.blocks import Block
from worstcase.joint.cells import FAR
from worstcase.solvers.any_law.knowledge import Whole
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

_STRONG = 0.95
"""A tau that is as good as perfect, and can still carry conditional pairs."""

_REPLICATES = 8
"""Independent samples in a table. Their spread gives its error."""

_OTHERS = 0.0, 2.5
"""The scores of the other inputs, at which a row's harm is read. The first alone can hide it."""


class Table(NamedTuple):
    block: Block
    harm: Array
    replicates: Array
    """For each cell, the independent sample that it came from."""

    def severity(self, mass: float) -> float:
        """The mean harm in the tail that a goal with this `mass` is about."""
        before = self.block.law.before
        shares = np.diff(np.maximum(before, mass) if 0.5 < mass < 1 else np.minimum(before, mass))
        return float(self.harm @ shares / (shares.sum() or 1))

    def error(self, mass: float) -> float:
        """Three standard errors of a probability in that tail, as a share of it."""
        law, variances = self.block.law, []
        beyond = 1 - law.before[:-1] if 0.5 < mass < 1 else law.before[1:]
        for tail in (min(mass, 1 - mass) or 0.1) * np.array([1 / 4, 1 / 2, 1]):
            shares = np.bincount(self.replicates, law.weights * (beyond <= tail), _REPLICATES)
            variances.append(shares.var(ddof=1) * _REPLICATES / tail**2)
        return 3 * math.sqrt(np.mean(variances))


def build_blocks(question: Question) -> list[Limit]:
    """Give the question its loss with blocks. It returns a limit that uses them, if any."""
    wholes, limits = question.knowledge.wholes, list[Limit]()
    vines = [[*whole.vines, *_pushed(question, whole)] for whole in wholes]
    rows = question.rows_left / 8 / sum(map(len, vines))
    tables = [
        [_table(question, whole.members, vine, rows) for vine in own]
        for whole, own in zip(wholes, vines, strict=True)
    ]
    worst = [max(own, key=lambda table: table.severity(question.mass)) for own in tables]
    question.loss = question.with_blocks(tuple(t.block for t in worst), question.rows_left / 8)
    variants = math.prod(map(len, tables))
    in_order = not question.knowledge.open_orders and question.reach.score <= _REACH
    if not in_order or any(whole.room for whole in wholes) or variants > _MOST_VARIANTS:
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


def _pushed(question: Question, whole: Whole) -> Iterator[Vine]:
    """Where the members have room: the vines that use all of it, with and against the harm."""
    if not (room := whole.room):
        return
    ways, names = question.plain.directions, (question.inputs.names[k] for k in whole.members)
    question.notes.append(
        f"The groups among {quoted(names)} overlap, or are tied by an order, so they move as one "
        "block. Only a few vines were tried inside it, and a search may find a worse one."
    )
    pairs = list(combinations(whole.members, 2))
    for sign in (1, -1):
        vine, taus = whole.vines[0], {(a, b): sign * ways[a] * ways[b] for a, b in pairs}
        ordered = question.knowledge.problem.open_orderings.items()
        wishes = {pair: (path, taus[pair]) for pair, path in ordered if pair in taus}
        vine = room.settle(vine, wishes, exact=True) or vine
        for pair in pairs:
            if pair not in room.frame.edges and pair not in vine.linked:
                vine = vine.link(pair, GAUSSIAN.at(_STRONG * taus[pair]))
        yield vine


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
