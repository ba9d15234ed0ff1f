"""What each statement bought, the solved advice and the comonotone value, as frozen data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from worstcase.core.errors import require

Gain = Literal["something", "nothing", "unclear"]
"""Whether statements made the worst value milder. Wide brackets can leave that unclear."""


@dataclass(frozen=True)
class KnowledgeStep:
    """The bracket once some statements are added to those of all earlier steps.

    The first step adds none: it is the bracket with nothing known, but for any orders.

    Attributes:
        label: What the step adds, in a few words.
        statements: Each statement that it adds, in words.
        attained: The value under some joint law that obeys this step and the earlier ones.
        limit: A value that no such law passes, or None where none can be proved.
        gain: "nothing" if `attained` is as good as the step before could be, "something" if
            `limit` is clearly milder than that step's, or else "unclear".
    """

    label: str
    statements: tuple[str, ...]
    attained: float
    limit: float | None
    gain: Gain = "unclear"


@dataclass(frozen=True)
class ProposedCopula:
    """An end of a proposed envelope: the arguments of `copulas.pair`, or "independent"."""

    family: str
    tau: float = 0.0
    rotation: int = 0


@dataclass(frozen=True)
class ProposedEntry:
    """An entry that advice would add to `known`.

    Attributes:
        pair: The two inputs.
        kind: What is stated of them.
        low: For "between", the lower copula, or None for no bound.
        high: For "between", the upper copula, or None for no bound.
        at_most: For "joint_tail", the upper end of its range. The lower end is 0.
        level: For "joint_tail", its level.
        corner: For "joint_tail", its corner.
    """

    pair: tuple[str, str]
    kind: Literal["independent", "between", "increasing", "decreasing", "joint_tail"]
    low: ProposedCopula | None = None
    high: ProposedCopula | None = None
    at_most: float | None = None
    level: float | None = None
    corner: str | None = None


@dataclass(frozen=True)
class ProposedMargin:
    """Envelopes for every pair that advice would add: those of `knowledge.around_reference`."""

    tau_margin: float


@dataclass(frozen=True)
class Suggestion:
    """Statements that the user might add, with the bracket that was solved under them.

    Attributes:
        question: What the user must be able to answer, as a whole sentence.
        statement: What would be stated, in a few words.
        independent: The whole new value of `independent`, or nothing if that stays as it is.
        known: The entries to add to `known`.
        attained: The value attained, were that stated too.
        limit: The limit, were that stated too.
        gain: As for a `KnowledgeStep` that follows the last one.
    """

    question: str
    statement: str
    independent: tuple[tuple[str, ...], ...]
    known: tuple[ProposedEntry | ProposedMargin, ...]
    attained: float
    limit: float | None
    gain: Gain = "unclear"

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded one that is no advice about these inputs."""
        require(bool(self.independent or self.known), "its advice states nothing")
        pairs = (entry.pair for entry in self.known if isinstance(entry, ProposedEntry))
        sets = (*self.independent, *pairs)
        require({name for one in sets for name in one} <= set(names), "its advice names no input")


@dataclass(frozen=True)
class Comonotone:
    """The quantity with all inputs at the same rank, each in its harmful direction.

    The law ignores what is known, so its value may pass the limit under the knowledge.

    Attributes:
        value: The quantity under that law, by quadrature.
        rising: The inputs that are high together.
        falling: Those that are low when the others are high.
        note: A sentence on any orders, or on inputs that have no one harmful direction.
    """

    value: float
    rising: tuple[str, ...]
    falling: tuple[str, ...]
    note: str = ""


@dataclass(frozen=True)
class Narrowing:
    """The fields of these names that `Ladder` and `Bounds` both have, and describe."""

    comonotone: Comonotone | None = None
    bought: tuple[KnowledgeStep, ...] = ()
    advice: tuple[Suggestion, ...] = ()
    no_help: tuple[Suggestion, ...] = ()
    left_out: tuple[str, ...] = ()
