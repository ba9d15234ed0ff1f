"""Statements as plain data, which results and checkpoints keep. The fields' names are saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from vines import Edge, Vine, to_vinecop
from vines.exchange import from_bicop
from vines.library_pairs import bicop_of
from worstcase.core.errors import WorstCaseError, require
from worstcase.core.text import copula_label, number, pair_label
from worstcase.knowledge.measures import JointTail, Measure

if TYPE_CHECKING:
    import pyvinecopulib as pv


@dataclass(frozen=True)
class KnownTail:
    """The range of a `JointTail`. Its `corner` follows the order of the pair that holds it."""

    low: float
    high: float
    level: float
    corner: str


@dataclass(frozen=True)
class Repair:
    """An entry of a matrix that `repair=True` changed. `measure` is a key of the pair's ranges."""

    measure: str
    stated: float
    used: float


@dataclass(frozen=True)
class Known:
    """What was stated of a pair: a range for each measure, and the families if any.

    The ranges are those that were used, after any `repairs`.
    """

    pair: tuple[str, str]
    ranges: dict[str, tuple[float, float]]
    families: tuple[str, ...]
    joint_tails: tuple[KnownTail, ...] = ()
    repairs: tuple[Repair, ...] = ()

    @property
    def measures(self) -> list[Measure]:
        """The ranges and the joint tails, as `Problem` takes them."""
        plain = (Measure.kinds[key](*ends) for key, ends in self.ranges.items())
        return [*plain, *(JointTail(**vars(tail)) for tail in self.joint_tails)]

    def __or__(self, other: Known) -> Known:
        """Join the records of two statements about the same pair."""
        return Known(
            self.pair,
            self.ranges | other.ranges,
            self.families + other.families,
            self.joint_tails + other.joint_tails,
            self.repairs + other.repairs,
        )

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(set(self.pair) <= set(names), "a pair names no input")
        keys = Measure.kinds.keys() - {JointTail.key}
        require(self.ranges.keys() <= keys, "a measure is unknown")
        repaired = {repair.measure for repair in self.repairs}
        require(repaired <= self.ranges.keys(), "a repair is of no stated measure")
        require(bool(self.measures or self.families), "nothing is stated of a known pair")


@dataclass(frozen=True)
class GroupEdge:
    """A pair copula in pyvinecopulib's terms, with its arguments in the order of `pair`."""

    pair: tuple[str, str]
    given: tuple[str, ...]
    family: str
    rotation: int
    parameters: tuple[float, ...]

    def __str__(self) -> str:
        parameters = ", ".join(map(number, self.parameters))
        copula = f"{copula_label(self.family, self.rotation)} ({parameters})"
        shown = "nonparametric" if self.family == "tll" else copula
        return f"{pair_label(self.pair, self.given)} is {shown}"


@dataclass(frozen=True)
class KnownGroup:
    """A group of inputs whose whole copula was stated."""

    names: tuple[str, ...]
    edges: tuple[GroupEdge, ...]

    @property
    def copula(self) -> pv.Vinecop:
        """The copula as a `Vinecop`, with its variables in the order of `names`."""
        return to_vinecop(self._vine())

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(set(self.names) <= set(names), "a group names no input")
        used = {name for edge in self.edges for name in (*edge.pair, *edge.given)}
        require(used <= set(self.names), "a group's edge names none of its inputs")
        self._vine()

    def __str__(self) -> str:
        linked = [str(edge) for edge in self.edges if edge.family != "indep"]
        return f"their whole copula: {'; '.join(linked) or 'independence'}"

    def _vine(self) -> Vine:
        edges = []
        for edge in self.edges:
            a, b = map(self.names.index, edge.pair)
            bicop = bicop_of(edge.family, edge.rotation, edge.parameters)
            copula = from_bicop(bicop if a < b else bicop.flip())
            given = map(self.names.index, edge.given)
            edges.append(Edge.of((min(a, b), max(a, b)), given, copula))
        return Vine.from_edges(len(self.names), edges)


@dataclass(frozen=True)
class KnownEnd:
    """An end of an envelope, in pyvinecopulib's terms. Independence is the family "indep"."""

    family: str
    rotation: int
    parameters: tuple[float, ...]
    tau: float

    def __str__(self) -> str:
        if self.family == "indep":
            return "independence"
        shape = f", {self.parameters[1]:.3g} degrees of freedom" if self.family == "student" else ""
        return f"{copula_label(self.family, self.rotation)} (tau {self.tau:z.3g}{shape})"


@dataclass(frozen=True)
class KnownBand:
    """A confidence band for a pair's copula, from `rows` observations. `digest` is their hash."""

    rows: int
    confidence: float
    digest: str

    def __str__(self) -> str:
        return f"the {100 * self.confidence:.10g}% confidence band of {self.rows:,} observations"


@dataclass(frozen=True)
class KnownEnvelope:
    """The copulas that a pair's own is at least and at most, and the bands that it is inside.

    The ends take their arguments in the order of `pair`. A side that has none is open.
    """

    pair: tuple[str, str]
    lower: tuple[KnownEnd, ...]
    upper: tuple[KnownEnd, ...]
    bands: tuple[KnownBand, ...] = ()

    @property
    def is_independence(self) -> bool:
        return all(any(end.family == "indep" for end in side) for side in (self.lower, self.upper))

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(set(self.pair) <= set(names), "a pair names no input")
        require(bool(self.lower or self.upper or self.bands), "an envelope has no end")
        require(all(abs(end.tau) <= 1 for end in self.lower + self.upper), "a tau is past 1")

    def __str__(self) -> str:
        if self.is_independence:
            return "independence"
        low, high = (" and ".join(map(str, side)) for side in (self.lower, self.upper))
        parts = [f"inside {band}" for band in self.bands]
        if low and high:
            parts.insert(0, f"from {low} to {high}")
        elif low or high:
            parts.insert(0, f"of at least {low}" if low else f"of at most {high}")
        text = f"a copula {' and '.join(parts)}"
        return _PLAIN_WORDS.get(text, text)


_PLAIN_WORDS = {
    "a copula of at least independence": "positive dependence",
    "a copula of at most independence": "negative dependence",
}


@dataclass(frozen=True)
class KnownMonotone:
    """A pair that is stochastically increasing, with a `sign` of 1, or decreasing, with -1."""

    pair: tuple[str, str]
    sign: int

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(set(self.pair) <= set(names), "a pair names no input")
        require(self.sign in (1, -1), "a monotone pair has no direction")

    def __str__(self) -> str:
        return f"{'increasing' if self.sign > 0 else 'decreasing'} dependence"


@dataclass(frozen=True)
class KnownBlock:
    """A block of inputs that is independent of all the others."""

    independent: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.independent

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(set() < set(self.independent) < set(names), "a block names no input, or all")

    def __str__(self) -> str:
        together = "as a block, " if len(self.independent) > 1 else ""
        return f"{together}independent of all other inputs"


@dataclass(frozen=True)
class KnownSet:
    """The range of one measure for every pair `within` a set, or between it and one `across`."""

    within: tuple[str, ...]
    across: tuple[str, ...]
    kind: str
    low: float
    high: float
    keywords: dict[str, float | str]

    @property
    def names(self) -> tuple[str, ...]:
        return *self.within, *self.across

    @property
    def measure(self) -> Measure:
        """The range, as `Problem` takes it."""
        measure: Measure = Measure.kinds[self.kind](self.low, self.high, **self.keywords)
        return measure

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about these inputs."""
        require(len(self.names) > 1 and set(self.names) <= set(names), "a set names no input")
        try:
            str(self.measure)
        except (KeyError, TypeError):
            raise WorstCaseError("a measure is unknown") from None

    def __str__(self) -> str:
        if not self.across:
            return f"{self.measure} for every pair"
        return f"{self.measure} for every pair across the two sets"


@dataclass(frozen=True)
class KnownSd:
    """The range of a total's standard deviation."""

    total: str
    low: float
    high: float

    @property
    def names(self) -> tuple[str, ...]:
        return (self.total,)

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement."""
        require(0 <= self.low <= self.high, "a standard deviation has no range")

    def __str__(self) -> str:
        if self.low == self.high:
            return f"a standard deviation of {self.low:g}"
        return f"a standard deviation in [{self.low:g}, {self.high:g}]"


@dataclass(frozen=True)
class KnownOfTotals:
    """A `relation` between `totals`, recorded as one between inputs is. Some may be inputs."""

    totals: tuple[str, ...]
    relation: Known | KnownGroup | KnownEnvelope | KnownMonotone

    @property
    def names(self) -> tuple[str, ...]:
        return self.totals

    def check(self, names: tuple[str, ...]) -> None:
        """Refuse a loaded record that is no statement about its totals."""
        self.relation.check(self.totals)

    def __str__(self) -> str:
        if not isinstance(self.relation, Known):
            return str(self.relation)
        families = " or ".join(self.relation.families)
        return "; ".join(map(str, self.relation.measures)) or f"a {families} copula"


StatementRecord = (
    Known
    | KnownGroup
    | KnownEnvelope
    | KnownMonotone
    | KnownBlock
    | KnownSet
    | KnownSd
    | KnownOfTotals
)
"""The records that a saved result may hold. A new kind of statement adds its own here."""
