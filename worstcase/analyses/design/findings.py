"""What `design` finds, as frozen data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from worstcase.analyses.analysis import Findings
from worstcase.analyses.design.question import DesignQuantity, LawSet, rung_name
from worstcase.core.criterion import FAIL, PASS, UNDECIDED


@dataclass(frozen=True)
class WorstValue:
    """A quantity's worst value over a set of laws, at one design.

    Attributes:
        value: That under the worst law found.
        low: The worst case is at least this, or None if that is not known.
        high: It is at most this. The two are a 95% interval or, over any law, the value attained
            and the limit.
        verdict: "pass", "fail" or "undecided" for a requirement, and else nothing.
        assumption: Over any law, what the limit rests on, or why there is none.
    """

    value: float
    low: float | None
    high: float | None
    verdict: str = ""
    assumption: str = ""


@dataclass(frozen=True)
class Appraisal:
    """How one design fares over a set of laws.

    Attributes:
        design: The value of each variable.
        cost: Its cost, or the worst value found of the quantity that is minimised.
        values: The worst value of each of the answer's `quantities`.
    """

    design: dict[str, float]
    cost: float
    values: tuple[WorstValue, ...]

    @property
    def verdict(self) -> str:
        """Whether it meets every requirement. With none, it passes."""
        words = {one.verdict for one in self.values}
        return next((word for word in (FAIL, UNDECIDED) if word in words), PASS)


@dataclass(frozen=True)
class DesignOnRung:
    """The best design over one set of laws, and how other designs fare there.

    Attributes:
        over: "reference", a radius, "vine" or "any".
        best: The cheapest design that passes, or else the nearest to passing.
        ties: Other designs that pass, and whose costs cannot be told from its own.
        least_cost: Over any law, about the least cost at which the laws found are withstood. A
            tighter limit could save no more than that.
        today: The design that the problem's constants state, on a ladder.
        naive: The design that is best under the reference, on a ladder.
        curve: On a ladder, the leading quantity at values of the leading variable.
    """

    over: LawSet
    best: Appraisal
    ties: tuple[Appraisal, ...] = ()
    least_cost: float | None = None
    today: Appraisal | None = None
    naive: Appraisal | None = None
    curve: tuple[tuple[float, WorstValue], ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class DesignFindings(Findings):
    """Its subclass `Design` describes the fields."""

    over: LawSet
    rungs: tuple[DesignOnRung, ...]
    quantities: tuple[DesignQuantity, ...]
    cost_label: str
    leading_variable: str
    leading_quantity: int
    has_reference: bool
    listed: dict[str, int]
    fitted: tuple[str, ...]
    digits: dict[str, int]
    seed: int

    @property
    def ladder(self) -> dict[str, DesignOnRung]:
        """The `rungs` by name. That of a radius is its number, as in "0.01"."""
        return {rung_name(rung.over): rung for rung in self.rungs}


def chosen_rung(found: DesignFindings) -> DesignOnRung:
    """Return the rung that was asked for with `over`."""
    return found.ladder[rung_name(found.over)]


def have_both_ends(values: Iterable[WorstValue]) -> bool:
    """Return whether each worst value is bracketed, which over any law takes a proved limit."""
    return all(None not in (one.low, one.high) for one in values)
