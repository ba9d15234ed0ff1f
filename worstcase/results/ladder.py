"""The rungs above a search's result: the worst vine, the worst law found, and the limit."""

from dataclasses import dataclass

from worstcase.core.estimate import Estimate


@dataclass(frozen=True)
class Ladder:
    """`vine` is the worst vine with nothing known and all pairs allowed; see also `bounds`."""

    vine: Estimate
    attained: float
    limit: float | None
    assumption: str
