"""What is known, as a stress reads it: set against the reference."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from vines import Pair, Vine
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.stress.independent_blocks import (
    independent_blocks,
    product_centre,
)
from worstcase.analyses.stress.pair_grids import (
    PairStatements,
    pair_statements,
)
from worstcase.analyses.stress.pooled import PooledKnowledge
from worstcase.knowledge.forms.structure import agree_on
from worstcase.knowledge.lowering import Fidelity
from worstcase.knowledge.vine_reading import VineReading


@dataclass(frozen=True)
class StressKnowledge:
    """What is known, with what the reference makes of it. That is slow to read, and so is kept."""

    stated: AnyLawKnowledge
    """All but the statements on large sets and on totals."""
    pooled: PooledKnowledge
    """Those."""

    @property
    def has_ranges(self) -> bool:
        """Whether any measure is held in a range."""
        return bool(self.stated.constraints or self.pooled.ranges)

    @property
    def needs_a_vine(self) -> bool:
        """Whether it holds statements that are set against the reference's own pair copulas."""
        return len(self.blocks) > 1 or bool(self.stated.has_tables or tabled_pairs(self.stated))

    @property
    def unused(self) -> tuple[str, ...]:
        return (*self.stated.unused, *self.pooled.notes(Fidelity.UNUSED))

    @cached_property
    def copulas(self) -> dict[Pair, tuple[Vine, ...]]:
        return dict(_known_copulas(self.stated))

    @cached_property
    def pairs(self) -> dict[Pair, PairStatements]:
        return pair_statements(self.stated)

    @cached_property
    def blocks(self) -> list[list[int]]:
        return independent_blocks(self.stated.problem)

    @cached_property
    def moving(self) -> list[list[int]]:
        """The independent blocks that a stress can change, if there are several blocks at all.

        One whose copula is known, and is the reference's own, stays as it is.
        """
        fixed = [
            sorted(group.members)
            for group in self.stated.blocks
            if not group.constraints
            and len(group.vines) == 1
            and not any(self.copulas[pair] for pair in combinations(sorted(group.members), 2))
        ]
        blocks = self.blocks if len(self.blocks) > 1 else []
        return [block for block in blocks if len(block) > 1 and block not in fixed]

    @property
    def is_fixed(self) -> bool:
        """Whether it leaves only one joint law."""
        return len(self.blocks) > 1 and not self.moving


def _known_copulas(knowledge: AnyLawKnowledge) -> Iterator[tuple[Pair, tuple[Vine, ...]]]:
    """Yield each pair whose copula is known, with those that it may have.

    It comes with none if the reference gives it one of them already.
    """
    inputs = knowledge.problem.inputs
    for pair, vines in tabled_pairs(knowledge).items():
        reference = VineReading(product_centre(knowledge.problem), inputs, [pair])
        agrees = any(agree_on(pair, reference, VineReading(vine, inputs, [pair])) for vine in vines)
        yield pair, () if agrees else vines


def tabled_pairs(knowledge: AnyLawKnowledge) -> dict[Pair, tuple[Vine, ...]]:
    return {
        pair: block.vines
        for block in knowledge.blocks
        for pair in combinations(sorted(block.members), 2)
        if pair in knowledge.settled
    }
