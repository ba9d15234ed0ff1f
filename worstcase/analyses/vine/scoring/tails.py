"""The output's quantile function under each law, which the figure of the tails draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.core.ranks import between_ranks
from worstcase.model.failures import rests_on_a_failure

_LEVELS = ndtr(np.linspace(-5, 5, 201))
"""They are even in normal scores, as the figure's axis is."""

_LEAST_ROWS_BEYOND = 5
"""A level with fewer rows beyond it would show only noise."""

_EXACT_ONE_IN = 32
"""In each tail, one row in this many is sorted. Sorting all would cost as much as drawing them."""

_MIDDLE_ROWS = 2**15
"""The quantiles between the tails come from this many rows. A figure cannot resolve more."""


@dataclass(frozen=True)
class Tails:
    """The output's quantiles at `levels`, under the two laws and under any reference."""

    levels: tuple[float, ...]
    independent: tuple[float, ...]
    worst: tuple[float, ...]
    reference: tuple[float, ...] = ()

    @classmethod
    def of_samples(cls, independent: Array, worst: Array) -> "Tails":
        levels = _LEVELS[np.minimum(_LEVELS, 1 - _LEVELS) * len(worst) >= _LEAST_ROWS_BEYOND]
        return cls(
            tuple(levels.tolist()), _quantiles(independent, levels), _quantiles(worst, levels)
        ).short_of_failures()

    @property
    def columns(self) -> dict[str, tuple[float, ...]]:
        """The quantiles, by the name of their law."""
        reference = {"reference": self.reference} if self.reference else {}
        return {"independent": self.independent, "worst": self.worst} | reference

    def with_reference(self, y: Array) -> "Tails":
        return replace(self, reference=_quantiles(y, np.array(self.levels))).short_of_failures()

    def short_of_failures(self) -> "Tails":
        """Leave out the levels that lie among failed rows, under any law."""
        table = np.array([self.levels, *self.columns.values()])
        return Tails(*map(tuple, table[:, ~rests_on_a_failure(table).any(axis=0)].tolist()))


def _quantiles(y: Array, levels: Array) -> tuple[float, ...]:
    """Return the sample's quantiles: exact in both tails, and from its first rows in between."""
    n = len(y)
    depth = n // _EXACT_ONE_IN
    first_rows = np.sort(y[:_MIDDLE_ROWS])
    quantiles = first_rows[(levels * len(first_rows)).astype(int)]
    ranks = (levels * n).astype(int)
    is_low = ranks < depth
    is_high = ranks >= n - depth
    quantiles[is_low] = between_ranks(y, 0, depth)[ranks[is_low]]
    quantiles[is_high] = between_ranks(y, n - depth, n - 1)[ranks[is_high] - n]
    return tuple(np.sort(quantiles).tolist())
