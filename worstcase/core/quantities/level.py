"""What a quantile and an expected shortfall share: a level."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vines import Array
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.core.quantities.base import STAND_IN_TAIL, Quantity, once_in, read_rate
from worstcase.core.ranks import with_share_above
from worstcase.core.text import years


@dataclass(frozen=True, init=False, repr=False)
class AtLevel(Quantity):
    """A quantity of the tail beyond the output's `alpha` quantile."""

    alpha: float
    events_per_year: float | None

    def __init__(
        self,
        alpha: float | None = None,
        *,
        return_period: float | None = None,
        events_per_year: float | None = None,
        lower: bool = False,
        acceptable: float | None = None,
    ) -> None:
        super().__init__(acceptable=acceptable)
        rate = read_rate(events_per_year)
        if return_period is not None:
            if alpha is not None:
                raise WorstCaseError("Give the level alpha or a return_period, not both.")
            alpha = _level_of(return_period, rate, lower)
        elif lower is not False:
            raise WorstCaseError("lower goes with a return_period. A level under 0.5 needs none.")
        alpha = real_number(f"The level of {type(self).__name__}", alpha)
        if not 0 < alpha < 1:
            hint = f" For {alpha:g}%, write {alpha / 100:g}." if 1 < alpha < 100 else ""
            raise WorstCaseError(
                f"The level of {type(self).__name__} must lie strictly between 0 and 1, "
                f"not {alpha:g}.{hint}"
            )
        object.__setattr__(self, "alpha", alpha)
        object.__setattr__(self, "events_per_year", rate)

    @classmethod
    def from_study(cls, key: str, value: Any, **keywords: Any) -> Quantity:
        keywords["return_period" if key.endswith("return_period") else "alpha"] = value
        return cls(**keywords)

    @property
    def return_period(self) -> float | None:
        """The mean years between outputs beyond the quantile, if the events per year are stated."""
        return self.events_per_year and 1 / (self.events_per_year * self.tail)

    @property
    def tail(self) -> float:
        return min(self.alpha, 1 - self.alpha)

    @property
    def default_sense(self) -> str:
        return "min" if self.in_lower_tail else "max"

    @property
    def in_lower_tail(self) -> bool:
        return self.alpha < 0.5

    @property
    def level(self) -> float:
        return self.alpha

    def stand_in(self, sample: Callable[[], Array], tail: float) -> Quantity:
        if not self.is_extreme:
            return self
        return type(self)(STAND_IN_TAIL if self.in_lower_tail else 1 - STAND_IN_TAIL)

    def _quantile_of_law(self, y: Array, probabilities: Array) -> float:
        # The nudge gives an atom that ends just at the level to the side that the definition does.
        share = self.tail * (1 + self.side * 1e-9)
        return self.side * with_share_above(self.side * y, len(y) * probabilities, share)

    @property
    def _percent(self) -> str:
        """The level as text, with enough digits that the furthest one does not read as 100%."""
        return f"{100 * self.alpha:.15g}%"

    @property
    def _return_level(self) -> str:
        """The quantile in words such as "100-year level", or nothing if no rate is stated."""
        if self.return_period is None:
            return ""
        return f"{years(self.return_period, 4)}-year {'low ' * self.in_lower_tail}level"

    def _rank(self, n: int) -> int:
        """Return the 0-based rank of the least value with a share alpha or more at or below it."""
        return max(math.ceil(self.alpha * n - 1e-7) - 1, 0)


def _level_of(return_period: float, rate: float | None, lower: bool) -> float:
    if not isinstance(lower, bool):
        raise WorstCaseError(f"lower must be True or False, not {lower!r}.")
    tail = once_in("return_period", return_period, rate)
    alpha = tail if lower else 1 - tail
    if (alpha < 0.5) != lower:  # a level on the other side of the median turns the sense round
        raise WorstCaseError(
            f"return_period={return_period:g} is passed by {tail:.0%} of the events, so it lies in "
            f"no tail. Give the level {alpha:.6g} and the sense instead."
        )
    if alpha == 1:
        raise WorstCaseError(f"return_period={return_period:g} is too long to be told from never.")
    return alpha
