"""The form that holds one measure for every pair of a set, without listing the pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Protocol

import numpy as np

from vines import Pair
from vines.measures import Correlation, Statistic
from worstcase.knowledge.forms.base import SampledForm
from worstcase.knowledge.forms.moments import shown_in_range
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin

_MOST_AVERAGED = 200
"""A correlation is averaged over the pairs of this many inputs from each set."""

_MOST_READ_IN_PAIRS = 4
"""Any other measure is read pair by pair, so on this many inputs from each set."""

_RARE_SCORES = np.array([-3.5, 3.5])
"""An event that a sample misses is taken to put the inputs at these scores, 1 in 4,300."""

_NEAR_AN_END = 0.1
"""However narrow the range, a value is at its end only within this share of its width."""

_NOTABLE_NOISE = 0.002
"""A reading gives its sampling error if that could change its last digit by more than 2."""

_UNSEEN_ROWS = 3
"""An event that no row shows may still be expected in this many (Poisson's limit, at 95%)."""


class PairMeasure(Protocol):
    """A `Measure`, as far as a form reads it."""

    @property
    def title(self) -> str: ...

    def statistic(self, names: Sequence[str], margins: Sequence[Margin]) -> Statistic: ...


@dataclass(frozen=True, eq=False)
class SetRange(SampledForm):
    """Every pair within `first`, or across `first` and `second`, has the measure in the range.

    Attributes:
        first: Places of random inputs, in rising order.
        second: Others, none of them in `first`, or None for the pairs within `first`.
        measure: The `Measure` that was stated, with this range.
        allows_independence: Whether independent inputs meet it.
    """

    title = "one measure for every pair of a set"

    low: float
    high: float
    first: tuple[int, ...]
    second: tuple[int, ...] | None
    measure: PairMeasure
    allows_independence: bool = False

    @property
    def pair_count(self) -> int:
        count = len(self.first)
        return count * (count - 1) // 2 if self.second is None else count * len(self.second)

    def statistic(self, inputs: Inputs, pair: Pair) -> Statistic:
        """Return what reads the measure off one pair. Across sets, that of `first` comes first."""
        return self.measure.statistic(inputs.named(pair), [inputs.margins[k] for k in pair])

    @property
    def excludes_independence(self) -> bool:
        return not self.allows_independence

    def shown_by(self, law: ObservedLaw) -> Shown:
        """Return the measure's average over the pairs, or over a few that are evenly spread."""
        pairs = list(pairs_of(*self._spread(_MOST_READ_IN_PAIRS)))
        statistics = [self.statistic(law.inputs, pair) for pair in pairs]
        if law.is_exact or not isinstance(statistics[0], Correlation):
            found = [law.value(*one) for one in zip(statistics, pairs, strict=True)]
            if None in found:
                return Shown("too far out for a sample to show", None, None)
            value, noise = np.mean(np.array(found), axis=0).tolist()
            return self._shown(value, noise)
        value, noise, unseen = self._average_correlation(law)
        shown = self._shown(value, noise)
        miss = max(self.low - value, value - self.high)
        if not shown.is_met and miss <= AGREEMENT + noise + unseen:
            return shown._replace(is_met=None)
        return shown

    def _shown(self, value: float, noise: float) -> Shown:
        """Return the reading. Correlations of defaults are small, so it has three places."""
        shown = shown_in_range("", value, noise, self.low, self.high)
        to_an_end = min(value - self.low, self.high - value)
        is_at_limit = shown.is_at_limit and to_an_end <= _NEAR_AN_END * (self.high - self.low)
        text = f"an average {self.measure.title} of {value:z.3f}"
        if noise > _NOTABLE_NOISE:
            text += f" ± {noise:.3f}"
        return shown._replace(text=text, is_at_limit=is_at_limit)

    def _spread(self, count: int) -> tuple[list[int], list[int] | None]:
        return evenly(self.first, count), (self.second and evenly(self.second, count)) or None

    def _average_correlation(self, law: ObservedLaw) -> tuple[float, float, float]:
        """Return it, its noise, and what an event too rare for the sample could add to it."""
        first, second = self._spread(_MOST_AVERAGED)
        variates = {}
        for k in (*first, *(second or ())):
            statistic = self.statistic(law.inputs, (k, k))
            assert isinstance(statistic, Correlation)
            variates[k] = statistic.first
        x = np.array([variates[k](law.scores[k]) for k in first])
        if second:
            y = np.array([variates[k](law.scores[k]) for k in second])
            products = x.mean(axis=0) * y.mean(axis=0)
        else:
            products = (x.sum(axis=0) ** 2 - (x * x).sum(axis=0)) / (len(x) * (len(x) - 1))
        largest = max(float(np.abs(one(_RARE_SCORES)).max()) for one in set(variates.values()))
        return *law.mean(products), _UNSEEN_ROWS * (largest * law.relative_error) ** 2


def pairs_of(first: Sequence[int], second: Sequence[int] | None) -> Iterator[Pair]:
    """Yield the pairs within `first`, or across the two with that of `first` leading."""
    return combinations(first, 2) if second is None else product(first, second)


def evenly(places: Sequence[int], count: int) -> list[int]:
    """Return at most `count` of the places, evenly spread from the first to the last."""
    chosen = np.unique(np.linspace(0, len(places) - 1, min(count, len(places))).round())
    return [places[int(k)] for k in chosen]
