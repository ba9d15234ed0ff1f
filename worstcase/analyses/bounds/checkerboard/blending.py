"""The law with nothing known, mixed with just enough of the comonotone law to meet the envelopes.

A floor on harmful dependence hardly binds. The rearranged tail breaks it only because no two inputs
are extreme together there, and a small share of the comonotone law mends that, among any number of
inputs.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vines import Array, Pair
from worstcase.analyses.bounds.attaining import AttainingCandidate
from worstcase.analyses.bounds.checkerboard.between_nodes import (
    CheckedLevels,
    Crossing,
    covariances,
)
from worstcase.analyses.bounds.goal import QuantileGoal
from worstcase.analyses.bounds.problem import BracketProblem
from worstcase.analyses.bounds.rearrangement import Arrangement
from worstcase.analyses.bounds.unconstrained import UnconstrainedWorst
from worstcase.joint import CellLaw

_ROUNDING = 1e-6
"""A smaller miss, as a share of a quadrant's probability, is only rounding."""

_SPARE_SHARE = 1.15
"""A factor on the comonotone share, for the levels between those checked and for a wider tail."""

_MOST_SHARE = 0.5
"""A law that needs more than this share is no better than the comonotone one."""

Checks = Sequence[tuple[Pair, CheckedLevels]]


def blended(problem: BracketProblem, free: UnconstrainedWorst) -> AttainingCandidate | None:
    """Return the worst such mixture that meets the knowledge, if it has no other statements."""
    knowledge = problem.knowledge
    constraints = knowledge.copula_constraints
    grouped = {k for block in knowledge.blocks for k in block.members}
    touches_a_block = any(grouped.intersection(one.pair) for one in constraints)
    if knowledge.open_constraints or knowledge.open_orders or touches_a_block:
        return None
    no_nodes = np.zeros(0), np.zeros(0)
    checks = [(one.pair, CheckedLevels(problem, one, no_nodes)) for one in constraints]
    if _meets(problem, free.valued.law, checks):
        return AttainingCandidate(free.valued)
    tail = free.tail
    comonotone = Arrangement.comonotone(len(problem.inputs), tail.mass if tail else 1)
    law = comonotone.law(problem.loss)
    if not _meets(problem, law, checks):
        return None
    if not any(one.monotonicities for one in constraints):
        share = _SPARE_SHARE * _least_share(problem, free.valued.law, law, checks)
        if share < _MOST_SHARE:
            worst = free.valued.law
            if tail and isinstance(problem.goal, QuantileGoal):  # it must still fill the tail
                worst = tail._replace(mass=min(tail.mass / (1 - share), 1)).law(problem.loss)
            mixture = _mixed(worst, law, share)
            law = mixture if _meets(problem, mixture, checks) else law
    return AttainingCandidate(problem.value(law, free.valued.blocks))


def _tables(problem: BracketProblem, law: CellLaw, checks: Checks) -> Iterator[Array]:
    """Yield the law's table for each pair. An input has the same levels in all of its pairs."""
    crossings = dict[int, Crossing]()
    for pair, check in checks:
        for k, levels in zip(pair, check.levels, strict=True):
            if k not in crossings:
                crossings[k] = Crossing.of(law, *problem.loss.followers.get(k, (k, 1)), levels)
        yield covariances(crossings[pair[0]], crossings[pair[1]], law.weights, is_diagonal=True)


def _meets(problem: BracketProblem, law: CellLaw, checks: Checks) -> bool:
    both = zip(checks, _tables(problem, law, checks), strict=True)
    return all(check.miss(table) <= _ROUNDING for (_, check), table in both)


def _least_share(problem: BracketProblem, worst: CellLaw, inside: CellLaw, checks: Checks) -> float:
    """Return the least share of the law `inside` the envelopes that brings `worst` in too."""
    share = 0.0
    tables = zip(_tables(problem, worst, checks), _tables(problem, inside, checks), strict=True)
    for (_, check), (outer, inner) in zip(checks, tables, strict=True):
        gaps = np.array(check.gaps(outer))
        room = -np.array(check.gaps(inner)).clip(max=0)
        is_missed = gaps > _ROUNDING
        share = (gaps[is_missed] / (gaps + room)[is_missed]).max(initial=share)
    return float(share)


def _mixed(worst: CellLaw, other: CellLaw, share: float) -> CellLaw:
    """Return the mixture with this share of `other`. The body of `worst` comes last."""
    kept = replace(worst, weights=(1 - share) * worst.weights)
    added = replace(other, weights=share * other.weights)
    return CellLaw.joined([kept.part(slice(-1)), added, kept.part(slice(-1, None))])
