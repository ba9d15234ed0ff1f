"""The interface of all that a user can state about the dependence."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

from vines import Pair
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.provenance import FileDigest
from worstcase.core.registry import Registered
from worstcase.knowledge.forms import Form, Violation, between
from worstcase.knowledge.readings import ObservedLaw, Reading, Shown
from worstcase.knowledge.records import StatementRecord
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.inputs import Inputs

_Form = TypeVar("_Form", bound=Form)


class Statement(Registered, ABC):
    """One thing that is known of the joint law of any number of inputs.

    A kind registers itself by its `key`. Each entry of `known` goes to the first kind that
    `accepts` it. Analyses never ask for the kind: they take the `forms`.

    Attributes:
        inputs: The places of the inputs that it speaks of.
        source_notes: Warnings about the table or the data that it came from.
        notes: Warnings about how it was understood. Every answer carries both.
        is_repaired: Whether it is an entry that a repair of its matrix changed.
        files: The files that it was read or estimated from.
        origin: The matrix, reference or observations that it came from, in words, or "" if it was
            stated by itself. A reader takes the statements of one origin as one.
    """

    is_required: ClassVar[bool] = False
    """Whether the model relies on it, so that it holds even where nothing is taken as known."""

    inputs: tuple[int, ...]
    source_notes: tuple[Diagnostic, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    is_repaired: bool = False
    files: tuple[FileDigest, ...] = ()
    origin: str = ""

    @classmethod
    def accepts(cls, key: object, entry: object) -> bool:
        """Tell whether `known={key: entry}` is a statement of this kind."""
        return False

    @classmethod
    def read(cls, key: Any, entry: Any, inputs: Inputs) -> Self:
        """Return the statement for an entry that it accepts, or refuse one that cannot hold."""
        raise NotImplementedError

    @abstractmethod
    def reduce(self) -> Iterable[Form]:
        """Return its moments and its structure: forms that together say just what it says."""

    @abstractmethod
    def record(self) -> StatementRecord | None:
        """Return it as results and checkpoints keep it, or None if the inputs' record has it."""

    @abstractmethod
    def __str__(self) -> str:
        """Return it in the user's words, with the inputs' names."""

    @property
    def subject(self) -> Hashable:
        """What it is a statement of. Two with the same subject are `merged` into one."""
        return id(self)

    def merged(self, later: Self) -> Self:
        """Return the one statement that stands for this and a later one on its subject."""
        raise NotImplementedError

    @cached_property
    def forms(self) -> tuple[Form, ...]:
        return tuple(self.reduce())

    def violations(self, law: VineReading) -> list[Violation]:
        """Return how far a sample of `law` breaks it. The list is empty if the two agree."""
        return [violation for form in self.forms if (violation := form.violation(law))]

    @property
    def claim(self) -> str:
        """What it says of its inputs, without their names if the words allow."""
        return str(self)

    def shown_by(self, law: ObservedLaw) -> Shown:
        """Return what the law shows of it: of a form that the law breaks, if there is one."""
        shown = [form.shown_by(law) for form in self.forms]
        return min(shown, key=lambda one: one.is_met is not False)

    def reading(self, law: ObservedLaw) -> Reading:
        """Return it beside what any joint law shows in the same measure."""
        names = tuple(law.inputs.names[k] for k in self.inputs)
        return Reading(names, self.claim, *self.shown_by(law), self.origin)


class PairStatement(Statement):
    """A statement about one pair.

    Attributes:
        names: The two inputs, in the order of `pair`.
        entries: What it was read from, for the pair in that order.
    """

    def __init__(self, pair: Pair, names: tuple[str, str], entries: Sequence[Any]) -> None:
        self.inputs = pair
        self.pair = pair
        self.names = names
        self.entries = tuple(entries)

    @property
    def between(self) -> str:
        return between(self.names)

    @property
    def claim(self) -> str:
        return str(self).replace(f" {self.between}", "")


def names_a_group(key: object) -> bool:
    """Tell whether a key of `known` names more inputs than a pair has."""
    return isinstance(key, tuple) and len(key) > 2


def forms_of(statements: Iterable[Statement], kind: type[_Form]) -> Iterator[_Form]:
    """Yield the statements' forms of one kind, as they are before any reduction."""
    return (form for one in statements for form in one.forms if isinstance(form, kind))


def by_inputs(statements: Iterable[Statement]) -> dict[tuple[int, ...], list[Statement]]:
    """Gather the statements that speak of the same inputs, in order of first mention."""
    gathered: dict[tuple[int, ...], list[Statement]] = {}
    for statement in statements:
        gathered.setdefault(statement.inputs, []).append(statement)
    return gathered
