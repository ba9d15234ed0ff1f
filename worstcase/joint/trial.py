"""Candidate laws that are drawn together, because that is far cheaper than one by one."""

from collections.abc import Sequence
from typing import NamedTuple

from vines import Array, Pair, PairCopula
from worstcase.joint.base import JointLaw, Priority
from worstcase.joint.vine import VineLaw


class Trial(NamedTuple):
    """`law` itself, or, if it is a vine, `law` with each of `copulas` in turn on `pair`."""

    law: JointLaw
    pair: Pair | None = None
    copulas: Sequence[PairCopula] = ()

    @property
    def width(self) -> int:
        return len(self.copulas) or 1

    def laws(self) -> list[JointLaw]:
        if not self.pair:
            return [self.law]
        assert isinstance(self.law, VineLaw)
        return [VineLaw(self.law.vine.link(self.pair, copula)) for copula in self.copulas]

    def part(self, first: int, most: int) -> "Trial":
        return Trial(self.law, self.pair, self.copulas[first : first + most])

    def redraw(
        self, innovations: Array, scores: Sequence[Array], priority: Priority
    ) -> dict[int, Array]:
        """By input, the scores that differ from those of `law`: a row for each candidate."""
        if not self.pair:
            return {}
        assert isinstance(self.law, VineLaw)
        return self.law.redraw_with(self.pair, self.copulas, innovations, scores, priority)
