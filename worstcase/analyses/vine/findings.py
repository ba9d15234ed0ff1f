"""What a search finds, as frozen data."""

from dataclasses import dataclass, field
from typing import Literal, TypeVar

from worstcase.analyses.analysis import Findings
from worstcase.analyses.options import sign_of
from worstcase.analyses.vine.assessment import Assessment
from worstcase.analyses.vine.explanation import Explanation
from worstcase.analyses.vine.scoring.tails import Tails
from worstcase.analyses.vine.sweep_curves import Sweep
from worstcase.core.estimate import Estimate
from worstcase.joint import JointLaw
from worstcase.knowledge.readings import Reading
from worstcase.knowledge.records import StatementRecord

_LARGEST_INFLUENCE = 1.1
"""The most that an influence should be. It passes 1, as a search leaves gains of a few per cent."""


@dataclass(frozen=True)
class Step:
    """A linked pair. `tau` is conditional on the inputs in `given`, if there are any.

    `value` is the quantity with this pair and the earlier ones linked, each as in the final vine.
    Among more than 100 conditional pairs, those of one tree share the value at its end.
    """

    pair: tuple[str, str]
    given: tuple[str, ...]
    family: str
    rotation: int
    tau: float
    value: float


@dataclass(frozen=True)
class Settings:
    """The keywords of `search` that repeat a result."""

    sense: str
    method: str
    families: tuple[str, ...]
    max_pairs: int | None
    n: int
    budget: int | None
    grid: str | None
    grid_size: int | None
    seed: int
    assess: bool
    surrogate: bool
    bounds: bool
    advice: bool | None = None

    @property
    def sign(self) -> int:
        """1 if a larger value is worse, and -1 if a smaller one is."""
        return sign_of(self.sense)


@dataclass(frozen=True)
class BucketLink:
    """The copula of each input in a bucket with the common factor.

    Attributes:
        first: The name of the bucket's first input.
        size: The number of its inputs.
        family: A family's name, "common cause", or "independent" if they are not linked to it.
        rotation: That of the copula, with the factor as its first variable.
        tau: Its Kendall's tau. A high factor takes the output towards the quantity's tail.
    """

    first: str
    size: int
    family: str
    rotation: int
    tau: float


@dataclass(frozen=True)
class Scope:
    """What a search worked on, where that was not a vine of all the inputs.

    Attributes:
        kind: Whether the worst law found is a factor copula, has a vine on the leading inputs, or
            has one between the totals.
        searched: The laws that were tried, in words.
        names: The leading inputs or the totals, which the steps and the influences name.
        links: Each bucket's link, if the worst law has a common factor.
    """

    kind: Literal["factors", "leading", "totals"]
    searched: str
    names: tuple[str, ...] = ()
    links: tuple[BucketLink, ...] = ()


@dataclass(frozen=True)
class Detail:
    """What the tables, the figures and `sample` need, and users do not."""

    law: JointLaw
    tails: Tails


@dataclass(frozen=True, eq=False, repr=False)
class VineFindings(Findings):
    """`worstcase.Result` describes the fields."""

    independent: Estimate
    baseline: Estimate
    worst: Estimate
    steps: tuple[Step, ...]
    influence: dict[tuple[str, str], Estimate]
    sweep: Sweep
    stop_reason: str
    settings: Settings
    pairs: tuple[tuple[str, str], ...]
    known: tuple[StatementRecord, ...]
    _detail: Detail
    assessment: Assessment | None = None
    explanation: Explanation = field(default_factory=Explanation)
    fitted: tuple[str, ...] = ()
    refit_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    readings: tuple[Reading, ...] = ()
    scope: Scope | None = None


Searched = TypeVar("Searched", bound=VineFindings)


def detail(result: VineFindings) -> Detail:
    return result._detail  # noqa: SLF001 (kept off the public class, and read only here)


def exceeds_the_whole(share: Estimate) -> bool:
    """Tell whether an influence is clearly above 1."""
    return share.low > _LARGEST_INFLUENCE
