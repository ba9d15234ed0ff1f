"""The statement that each input of a pair is stochastically monotone in the other."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, ClassVar

from vines import Pair
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import StochasticMonotonicity
from worstcase.knowledge.records import KnownMonotone
from worstcase.knowledge.statement import PairStatement, names_a_group
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin


class Direction:
    """The way in which one input of a pair moves the law of the other."""

    sign: ClassVar[int]

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return self.sign


class Increasing(Direction):
    """The statement that more of either input never makes the other less likely to be high.

    For every t, P(b > t given a = x) never falls as x rises, and likewise with a and b exchanged.
    Independence meets it, and so does perfect positive dependence.
    """

    sign = 1


class Decreasing(Direction):
    """The statement that more of either input never makes the other more likely to be high.

    For every t, P(b > t given a = x) never rises as x rises, and likewise with a and b exchanged.
    Independence meets it, and so does perfect negative dependence.
    """

    sign = -1


class MonotonePair(PairStatement):
    """A pair that is stated to be `Increasing` or `Decreasing`."""

    key = "monotone"

    def __init__(
        self, pair: Pair, names: tuple[str, str], entry: Direction, margins: tuple[Margin, Margin]
    ) -> None:
        super().__init__(pair, names, [entry])
        self.sign = entry.sign
        self.form = StochasticMonotonicity(str(self), pair, entry.sign, margins)

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        return isinstance(entry, Direction) and not names_a_group(key)

    @classmethod
    def read(cls, key: Any, entry: Direction, inputs: Inputs) -> MonotonePair:
        first, second = pair = inputs.read_pair(key)
        return cls(pair, inputs.named(pair), entry, (inputs.margins[first], inputs.margins[second]))

    @property
    def subject(self) -> Hashable:
        return self.pair, self.key

    def merged(self, later: MonotonePair) -> MonotonePair:
        if later.sign != self.sign:
            raise WorstCaseError(
                f"Both increasing and decreasing dependence are stated {self.between}. Only "
                'independence is both: remove one, or state the pair as "independent".'
            )
        return self

    def reduce(self) -> Iterator[StochasticMonotonicity]:
        yield self.form

    def record(self) -> KnownMonotone:
        return KnownMonotone(self.names, self.sign)

    def __str__(self) -> str:
        return f"{self.record()} {self.between}"
