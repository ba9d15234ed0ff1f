"""An envelope whose ends coincide fixes its pair's copula, as a group's is fixed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from vines import Vine
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge, FixedCopulaBlock
from worstcase.analyses.bounds.loss import Followers
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.knowledge.forms import CopulaEnvelope

_MOST_MATCHINGS = 3
"""The ways to choose disjoint pairs that are tried for a limit. A triangle has three."""


def with_fixed_pairs_as_blocks(knowledge: AnyLawKnowledge, followers: Followers) -> AnyLawKnowledge:
    """Make blocks of disjoint fixed pairs. They have limits among any number of inputs.

    An independent pair that touches another envelope or monotone pair stays as it is, since a
    checkerboard law meets them all exactly.
    """
    fixed = _fixed_envelopes(knowledge, followers)
    pairs = [one.pair for one in knowledge.copula_constraints]

    def is_lone(envelope: CopulaEnvelope) -> bool:
        return sum(not set(pair).isdisjoint(envelope.pair) for pair in pairs) == 1

    chosen = _disjoint(one for one in fixed if is_lone(one) or not one.is_independence)
    return _with_blocks(knowledge, chosen) if chosen else knowledge


def with_further_blocks(knowledge: AnyLawKnowledge, followers: Followers) -> list[AnyLawKnowledge]:
    """Return a few ways to make blocks of the fixed pairs that are left. Each may give a limit."""
    fixed = _fixed_envelopes(knowledge, followers)
    matchings = (_disjoint([first, *fixed]) for first in fixed)
    distinct = {frozenset(one.pair for one in chosen): chosen for chosen in matchings}
    return [_with_blocks(knowledge, one) for one in list(distinct.values())[:_MOST_MATCHINGS]]


def _fixed_envelopes(knowledge: AnyLawKnowledge, followers: Followers) -> list[CopulaEnvelope]:
    """Return those whose inputs no block, order or perfect pair holds. States need no block."""
    held = {k for block in knowledge.blocks for k in block.members}
    held |= {k for order in knowledge.orders for k in order}
    held |= {*followers, *(leader for leader, _ in followers.values())}
    return [
        one
        for one in knowledge.envelopes
        if (ends := one.copulas)
        and ends[0] == ends[1]
        and held.isdisjoint(one.pair)
        and any(jumps_of(margin) is None for margin in one.margins)
    ]


def _disjoint(envelopes: Iterable[CopulaEnvelope]) -> list[CopulaEnvelope]:
    chosen = list[CopulaEnvelope]()
    for one in envelopes:
        if all(set(one.pair).isdisjoint(other.pair) for other in chosen):
            chosen.append(one)
    return chosen


def _with_blocks(knowledge: AnyLawKnowledge, fixed: Sequence[CopulaEnvelope]) -> AnyLawKnowledge:
    blocks = list(knowledge.blocks)
    for one in fixed:
        assert one.copulas
        vine = Vine(len(knowledge.problem.inputs)).link(one.pair, one.copulas[0])
        blocks.append(FixedCopulaBlock(one.pair, (vine,)))
    return replace(knowledge, blocks=tuple(blocks))
