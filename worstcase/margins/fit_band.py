"""A fitted law beside its record, with a band for its quantiles: what its figures need."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError, require
from worstcase.margins.fit import SCORES, Fit

_IS_KEPT = np.abs(SCORES) <= 4.75
BAND_SCORES = SCORES[_IS_KEPT]
"""A band reaches to one draw in a million on either side."""

_REFITS = 399
_END_RANK = 10
"""The tenth of 399 refits from each end gives a 95% range."""

_MOST_POINTS = 300
"""Of a longer record the extremes are kept, and ever fewer values towards its middle."""


@dataclass(frozen=True)
class FitBand:
    """The fields' names are saved.

    Attributes:
        count: The number of observations.
        ranks: Those of the `observed` values that are kept, from 1.
        fitted: The fitted law's quantiles at `BAND_SCORES`.
        low: The lower end of each one's 95% range over refits. It is empty if refits fail.
        high: The upper end.
        side: -1 if only the lower tail is fitted, and otherwise 1.
        events_per_year: The record's rate, if it is one of peaks.
        is_of_losses: Whether it is the severity of a compound law, and not the input's own law.
    """

    count: int
    ranks: tuple[int, ...]
    observed: tuple[float, ...]
    fitted: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    side: int
    events_per_year: float | None
    is_of_losses: bool = False

    def __post_init__(self) -> None:
        is_whole = len(self.fitted) == len(BAND_SCORES) and len(self.ranks) == len(self.observed)
        has_ends = len(self.low) == len(self.high) in (0, len(BAND_SCORES))
        are_ranks = bool(self.ranks) and 1 <= min(self.ranks) <= max(self.ranks) <= self.count
        require(is_whole and has_ends and are_ranks, "the record of a fitted input is cut")


def fit_band(
    fit: Fit, quantiles: Callable[[Array], Array], events_per_year: float | None
) -> FitBand:
    """Return the band of a law with these `quantiles` by score. One fit always has the same."""
    ends = np.empty((2, 0))
    with suppress(WorstCaseError):  # the figure then says that there is no band
        refits = fit.refits(_REFITS, np.random.default_rng(0))[:, _IS_KEPT]
        if np.isfinite(found := np.sort(refits, axis=0)[[_END_RANK - 1, -_END_RANK]]).all():
            ends = found
    ranks = np.arange(1, fit.count + 1)
    if fit.count > _MOST_POINTS:
        from_an_end = np.geomspace(1, fit.count / 2, _MOST_POINTS // 2).round().astype(int)
        ranks = np.union1d(from_an_end, fit.count + 1 - from_an_end)
    return FitBand(
        count=fit.count,
        ranks=tuple(ranks.tolist()),
        observed=tuple(fit.values[ranks - 1].tolist()),
        fitted=tuple(quantiles(BAND_SCORES).tolist()),
        low=tuple(ends[0].tolist()),
        high=tuple(ends[1].tolist()),
        side=max(fit.sides),
        events_per_year=events_per_year,
    )
