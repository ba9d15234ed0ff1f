"""A sum's quantile, shortfall or mean, shared among its inputs and its totals.

An input's part is the mean of its term, given that the sum is at the quantile or in the tail. That
is the Euler allocation. The parts add up to the quantity itself, and no model row is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vines import Array
from worstcase.core.errors import require
from worstcase.engine.attribution.tail_rows import TailSample
from worstcase.margins.inputs import Inputs

_ROUNDING = 1e-11
"""A smaller share of the outputs is the rounding of their sums."""

_FURTHEST_REGRESSION = 3
"""Rows are regressed to a value within this many standard deviations of their mean output."""


@dataclass(frozen=True)
class Allocation:
    """The quantity of a sum, in parts that add up to it.

    Attributes:
        value: The quantity itself.
        inputs: Each input's part: the mean of its weighted value where the sum is at the quantile,
            or for a shortfall over the tail. The part that pushes furthest comes first.
        totals: For each total, the sum of its members' parts.
    """

    value: float
    inputs: dict[str, float]
    totals: dict[str, float]

    def ranked(self, side: int) -> "Allocation":
        """Put the parts in order, for a tail on this side."""

        def in_order(parts: dict[str, float]) -> dict[str, float]:
            return dict(sorted(parts.items(), key=lambda entry: -side * entry[1]))

        return replace(self, inputs=in_order(self.inputs), totals=in_order(self.totals))

    def check(self, names: Sequence[str]) -> None:
        """Refuse one that was read from a damaged file."""
        require(self.inputs.keys() == set(names), "its allocation misses an input")


def allocation_of(inputs: Inputs, parts: Array, value: float) -> Allocation:
    """Name the inputs' `parts` of `value`, and add them up by total."""
    totals = {total.name: float(parts[list(total.members)].sum()) for total in inputs.totals}
    return Allocation(value, dict(zip(inputs.names, parts.tolist(), strict=True)), totals)


def terms_at(inputs: Inputs, weights: Array, scores: Array) -> Array:
    """Return the (d, n) terms of a sum. For so few rows, the margins' tables would not pay."""
    terms = inputs.values(scores, exact=True)
    terms *= weights[:, None]
    return terms


def sampled_parts(inputs: Inputs, weights: Array, rows: TailSample, value: float) -> Array:
    """Return the terms' means over `rows`, regressed on the sum to where that is `value`."""
    terms = terms_at(inputs, weights, rows.scores)
    means = terms @ rows.weights
    terms -= means[:, None]
    y = terms.sum(axis=0)
    variance = rows.weights @ y**2
    miss = value - means.sum()
    if variance**0.5 > max(_ROUNDING * abs(value), abs(miss) / _FURTHEST_REGRESSION):
        return np.asarray(means + terms @ (rows.weights * y) / variance * miss)
    return adding_up(means, terms_at(inputs, weights, np.zeros((len(inputs), 1)))[:, 0], value)


def adding_up(parts: Array, origins: Array, total: float) -> Array:
    """Spread what `parts` miss of `total` in proportion to their distances from `origins`."""
    distances = np.abs(parts - origins)
    if not distances.any():
        distances = np.abs(parts) if parts.any() else np.ones(len(parts))
    return np.asarray(parts + (total - parts.sum()) * (distances / distances.sum()))
