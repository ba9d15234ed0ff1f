"""Forms that speak of totals: the spread of one, or the dependence between several."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from worstcase.core.text import number
from worstcase.core.totals import Total
from worstcase.knowledge.forms.base import SampledForm
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT


@dataclass(frozen=True, eq=False)
class TotalSdRange(SampledForm):
    """The total's standard deviation lies from `low` to `high`."""

    title = "a total's standard deviation"

    low: float
    high: float
    total: Total
    allows_independence: bool = False

    @property
    def excludes_independence(self) -> bool:
        return not self.allows_independence

    def shown_by(self, law: ObservedLaw) -> Shown:
        values = self.total.of(law.values)
        deviations = values - law.shares @ values
        unit = float(abs(deviations).max()) or 1.0
        variance, noise = law.mean((deviations / unit) ** 2)
        sd = unit * math.sqrt(variance)
        least = unit * math.sqrt(max(variance - noise, 0)) * (1 - AGREEMENT)
        most = unit * math.sqrt(variance + noise) * (1 + AGREEMENT)
        is_at_limit = self.low < self.high and any(
            least <= end <= most for end in (self.low, self.high)
        )
        is_met = least <= self.high and self.low <= most
        return Shown(f"a standard deviation of {number(sd, 3)}", sd, is_met, is_at_limit)


@dataclass(frozen=True, eq=False)
class TotalsRelation(SampledForm):
    """What `known={names: entry}` would say, were the `totals` inputs with those names.

    Attributes:
        totals: Two or more. A lone input is a total of one member, with the input's own name.
        entry: A measure, a family, an envelope, a direction or a copula. Several families for the
            same totals are alternatives.
        read: Gives what a law shows of it.
        allows_independence: Whether independent totals meet it.
    """

    title = "a statement between totals"

    totals: tuple[Total, ...]
    entry: Any
    read: Callable[[ObservedLaw], Shown]
    allows_independence: bool = False

    @property
    def excludes_independence(self) -> bool:
        return not self.allows_independence

    def shown_by(self, law: ObservedLaw) -> Shown:
        return self.read(law)
