"""What the statements say of the copula inside a total. Members are numbered in rising order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from vines import Array, Edge, Pair, Vine
from vines.families import Gaussian
from vines.spans import GAUSSIAN, Target, rising_target, span
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import (
    BlockIndependence,
    CopulaEnvelope,
    FamilyChoice,
    FixedCopula,
    SetRange,
    StatisticRange,
    TotalSdRange,
    TotalsRelation,
    between,
)
from worstcase.knowledge.independence import independent_blocks
from worstcase.knowledge.statement import Statement, forms_of
from worstcase.margins.inputs import Inputs
from worstcase.problem.totals.tables import Draw


class NotGaussian(WorstCaseError):
    """The statements inside a total leave it no Gaussian copula. The message is a clause."""


def known_vine(
    statements: Sequence[Statement], inputs: Inputs, members: Sequence[int]
) -> Vine | None:
    """Return the members' copula if groups and independent blocks leave it no freedom."""
    inside = set(members)
    groups = {frozenset(one.members): one.vine for one in forms_of(statements, FixedCopula)}
    edges = list[Edge]()
    for block in independent_blocks(statements, inputs):
        if len(shared := frozenset(inside.intersection(block))) > 1:
            if shared not in groups:
                return None
            edges += groups[shared].edges.values()
    return renumbered(edges, members)


def renumbered(edges: Iterable[Edge], members: Sequence[int]) -> Vine:
    """Return the vine of these edges on the `members` alone, which are in rising order."""
    number = {k: j for j, k in enumerate(members)}
    moved = (
        Edge.of(
            (number[one.pair[0]], number[one.pair[1]]),
            [number[k] for k in one.conditioning],
            one.copula,
        )
        for one in edges
    )
    return Vine(len(members), {edge.pair: edge for edge in moved})


def gaussian_ranges(
    statements: Sequence[Statement], inputs: Inputs, members: Sequence[int]
) -> dict[Pair, tuple[float, float]]:
    """Return, for each pair of members with a statement, the Gaussian correlations that meet it.

    A total's sd is passed over. Any other statement that is no measure raises `NotGaussian`.
    """
    number = {k: j for j, k in enumerate(members)}
    targets: dict[Pair, list[Target]] = {}
    apart = set(_pairs_across_blocks(statements, inputs, members))
    for statement in statements:
        if len(number.keys() & set(statement.inputs)) < 2:
            continue
        for form in statement.forms:
            if isinstance(form, StatisticRange):
                targets.setdefault(form.pair, []).append(form.target)
            elif isinstance(form, SetRange):
                for pair in pairs_among(form, members):
                    target = rising_target(form.statistic(inputs, pair), form.low, form.high)
                    targets.setdefault(pair, []).append(target)
            elif isinstance(form, CopulaEnvelope) and form.is_independence:
                apart.add(form.pair)
            elif not _leaves_a_gaussian_free(form):
                raise NotGaussian(f"{statement} is no correlation")
    ranges = dict.fromkeys(apart, (0.0, 0.0))
    spans = {own: span(own, GAUSSIAN) for own in set(map(tuple, targets.values()))}
    for pair, own in targets.items():
        if (taus := spans[tuple(own)]) is None:
            raise NotGaussian(f"no Gaussian pair has what is stated {between(inputs.named(pair))}")
        ranges.setdefault(pair, (Gaussian().parameter(taus[0]), Gaussian().parameter(taus[1])))
    return {(number[a], number[b]): ends for (a, b), ends in ranges.items()}


def gaussian_draw(matrix: Array) -> Draw:
    """Return the draw of a Gaussian copula. Its matrix may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return lambda innovations: root @ innovations


def pairs_among(form: SetRange, members: Sequence[int]) -> Iterator[Pair]:
    """Yield the pairs of a set statement that lie among these members."""
    inside = set(members)
    first = [int(k) for k in form.first if k in inside]
    if form.second is None:
        return combinations(sorted(first), 2)
    second = [int(k) for k in form.second if k in inside]
    return ((min(pair), max(pair)) for pair in product(first, second))


def _leaves_a_gaussian_free(form: object) -> bool:
    if isinstance(form, FamilyChoice):
        return Gaussian() in form.families
    return isinstance(form, BlockIndependence | TotalSdRange | TotalsRelation)


def _pairs_across_blocks(
    statements: Sequence[Statement], inputs: Inputs, members: Sequence[int]
) -> Iterator[Pair]:
    inside = set(members)
    parts = [own for one in independent_blocks(statements, inputs) if (own := inside & set(one))]
    for first, second in combinations(parts, 2):
        yield from ((min(pair), max(pair)) for pair in product(first, second))
