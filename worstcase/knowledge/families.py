"""The statement that a pair's copula is of a named family, or of one of several."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from vines import Choice, Pair, parse_choice
from worstcase.core.errors import WorstCaseError, vine_errors
from worstcase.knowledge.envelope import is_independent
from worstcase.knowledge.forms import FamilyChoice
from worstcase.knowledge.records import Known
from worstcase.knowledge.statement import PairStatement, names_a_group
from worstcase.margins.inputs import Inputs


class NamedFamilies(PairStatement):
    """The families that are named for one pair. They are alternatives: any one of them will do."""

    key = "families"

    def __init__(self, pair: Pair, names: tuple[str, str], families: Iterable[Choice]) -> None:
        self.families = tuple(dict.fromkeys(families))
        super().__init__(pair, names, list(map(str, self.families)))

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        return isinstance(entry, str) and not is_independent(entry) and not names_a_group(key)

    @classmethod
    def read(cls, key: Any, entry: str, inputs: Inputs) -> NamedFamilies:
        pair = inputs.read_pair(key)
        if (word := entry.strip().capitalize()) in ("Increasing", "Decreasing"):
            raise WorstCaseError(f'Write wc.{word}(), and not "{entry}", for {key}.')
        with vine_errors():
            return cls(pair, inputs.named(pair), [parse_choice(entry)])

    @property
    def subject(self) -> Hashable:
        return self.pair, self.key

    def merged(self, later: NamedFamilies) -> NamedFamilies:
        both = NamedFamilies(self.pair, self.names, self.families + later.families)
        both.origin = self.origin if self.origin == later.origin else ""
        return both

    def reduce(self) -> Iterator[FamilyChoice]:
        yield FamilyChoice(str(self), self.pair, self.families)

    def record(self) -> Known:
        return Known(self.names, {}, self.entries)

    def __str__(self) -> str:
        return f"a {' or '.join(self.entries)} copula {self.between}"
