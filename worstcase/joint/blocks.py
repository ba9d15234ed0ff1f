"""A joint law in which groups of inputs keep their own copulas, and move as blocks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from scipy.special import ndtr

from vines import Array
from worstcase.core.errors import require
from worstcase.joint.base import JointLaw, Priority
from worstcase.joint.cells import CellLaw, CellRecord, scores_between
from worstcase.joint.checkerboard import CheckerboardLaw, CheckerboardRecord

_FEW_DRAWS = 8
"""With this many times fewer draws than cells, a block's tables are not worth their memory."""


class Block(NamedTuple):
    """A group of inputs with a known copula, which is coupled to the other inputs as one."""

    members: tuple[int, ...]
    law: CellLaw
    """The law of the members alone, with the most harmful cells first."""


@dataclass
class _BlocksRecord:
    between: CheckerboardRecord | CellRecord
    blocks: list[tuple[list[int], CellRecord]]


@dataclass(frozen=True, eq=False)
class BlockLaw(JointLaw):
    """A mixture of cells in which each block stands in the place of its first member.

    That member's score in the law `between` is the block's latent score: the higher it is, the
    more harmful the cell of the block's own law that is drawn.
    """

    between: CellLaw
    blocks: tuple[Block, ...]

    key = "blocks"
    record_type = _BlocksRecord

    @property
    def dimension(self) -> int:
        return self.between.dimension

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        return with_members(self.between.scores(innovations, priority), self.blocks)

    def record(self) -> _BlocksRecord:
        blocks = [(list(members), law.record()) for members, law in self.blocks]
        return _BlocksRecord(self.between.record(), blocks)

    @classmethod
    def from_record(cls, record: _BlocksRecord, dimension: int) -> JointLaw:
        named = [k for members, _ in record.blocks for k in members]
        distinct = set(named) & set(range(dimension))
        are_valid = len(distinct) == len(named) and all(members for members, _ in record.blocks)
        require(are_valid, "its blocks overlap, or name no input")
        blocks = (
            Block(tuple(members), CellLaw.from_record(law, len(members)))
            for members, law in record.blocks
        )
        kind = CheckerboardLaw if isinstance(record.between, CheckerboardRecord) else CellLaw
        return cls(kind.from_record(record.between, dimension), tuple(blocks))

    def __str__(self) -> str:
        return f"{self.between}, in which each group moves as a block"


def with_members(scores: Array, blocks: tuple[Block, ...]) -> Array:
    """Return the inputs' own scores, given `scores` in which each block has its latent score."""
    scores = scores.copy()
    for members, law in blocks:
        cells, along = law.locate(ndtr(-scores[members[0]]))
        if len(cells) < len(law.weights) / _FEW_DRAWS:
            own = scores_between(law.starts[:, cells], law.ends[:, cells], along, 1 - along)
        else:
            own = law.within(cells, along, 1 - along)
        scores[list(members)] = own
    return scores
