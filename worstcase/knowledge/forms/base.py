"""What every form provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from vines import Pair
from worstcase.knowledge.readings import ObservedLaw, Shown, observed_vine
from worstcase.knowledge.vine_reading import VineReading


class Violation(NamedTuple):
    """How a law breaks a form."""

    size: float
    """The distance from what was stated: in the measure's own units, or as a probability."""
    sentence: str


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """A condition on the joint law. Inputs are given by their places.

    Attributes:
        label: The condition in the user's words.
        reduction: The same condition in a plainer form, for an analysis that accepts that one.
    """

    title: ClassVar[str]
    """It ends the sentence "This analysis does not accept ..."."""

    label: str
    reduction: Form | None = field(default=None, kw_only=True)

    @property
    @abstractmethod
    def pairs(self) -> Sequence[Pair]:
        """The pairs whose dependence it bears on, each with the lower place first."""

    @abstractmethod
    def violation(self, law: VineReading) -> Violation | None:
        """Return how far a sample of `law` breaks the condition, or None if it agrees."""

    def shown_by(self, law: ObservedLaw) -> Shown:
        """Return what any joint law shows, in the measure of the condition."""
        return Shown("not measured", None, None)

    @property
    def excludes_independence(self) -> bool:
        """Whether to warn of it, where a value is computed for independent inputs by default."""
        return False

    def equivalents(self) -> Iterator[Form]:
        """Yield its reductions, the plainest first, and lastly the form itself."""
        if self.reduction:
            yield from self.reduction.equivalents()
        yield self

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True, eq=False)
class SampledForm(Form):
    """A condition on many inputs at once. It lists no pairs, and is read on a sample of a law."""

    @property
    def pairs(self) -> Sequence[Pair]:
        return ()

    def violation(self, law: VineReading) -> Violation | None:
        shown = self.shown_by(observed_vine(law))
        if shown.is_met is not False:
            return None
        return Violation(1.0, law.contradiction(self.label, f"a sample shows {shown.text}"))


def between(names: Sequence[str]) -> str:
    """Return the words by which a sentence names a pair."""
    return 'between "{}" and "{}"'.format(*names)
