"""Candidate laws that are drawn together, because that is far cheaper than one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np

from vines import Array, Pair, PairCopula, PairStack
from vines.lookup import rough_quantile
from worstcase.joint.base import JointLaw, Priority
from worstcase.joint.vine import VineLaw


class Trial(NamedTuple):
    """A batch of candidate laws: `law` alone, or a vine with each of `copulas` in turn on `pair`.

    With `mixes`, the copulas go on no edge. The pair's input on this `side` keeps its scores, and
    the other is drawn from it. Each copula's level is its row of `mixes` times all the scores.
    """

    law: JointLaw
    pair: Pair | None = None
    copulas: Sequence[PairCopula] = ()
    side: int = 0
    mixes: Array | None = None

    @property
    def width(self) -> int:
        """The number of candidates."""
        return len(self.copulas) or 1

    def laws(self) -> list[JointLaw]:
        """Return each candidate as a law of its own."""
        if not self.pair:
            return [self.law]
        if self.mixes is not None:
            return [_MixedCandidate(self.part(k, 1)) for k in range(self.width)]
        assert isinstance(self.law, VineLaw)
        return [VineLaw(self.law.vine.link(self.pair, copula)) for copula in self.copulas]

    def part(self, first: int, most: int) -> "Trial":
        """Return the trial of at most `most` candidates, from the one numbered `first`."""
        chosen = slice(first, first + most)
        mixes = None if self.mixes is None else self.mixes[chosen]
        return self._replace(copulas=self.copulas[chosen], mixes=mixes)

    def redraw(
        self, innovations: Array, scores: Sequence[Array] | Array, priority: Priority
    ) -> dict[int, Array]:
        """Return, by input, the scores that differ from `law`'s, in a row for each candidate."""
        if not self.pair:
            return {}
        assert isinstance(self.law, VineLaw)
        if self.mixes is None:
            return self.law.redraw_with(self.pair, self.copulas, innovations, scores, priority)
        draw = rough_quantile if self.law.is_rough else PairStack.conditional_quantile
        given = scores[self.pair[self.side]]
        levels = self.mixes @ np.asarray(scores)
        return {self.pair[1 - self.side]: draw(PairStack(self.copulas), given, levels, self.side)}


@dataclass(frozen=True, eq=False)
class _MixedCandidate(JointLaw):
    """One candidate of a trial with mixes. It is measured, but is never an answer."""

    trial: Trial

    @property
    def dimension(self) -> int:
        return self.trial.law.dimension

    def scores(self, innovations: Array, priority: Priority = None) -> Array:
        scores = self.trial.law.scores(innovations, priority)
        for k, z in self.trial.redraw(innovations, list(scores), priority).items():
            scores[k] = z[0]
        return scores

    def record(self) -> NoReturn:
        raise TypeError("a candidate is not saved")

    @classmethod
    def from_record(cls, record: object, dimension: int) -> NoReturn:
        raise TypeError("a candidate is not saved")

    def __str__(self) -> str:
        return "the baseline with one pair changed"
