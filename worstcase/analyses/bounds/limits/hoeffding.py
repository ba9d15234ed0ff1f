"""The covariances that envelopes and monotone pairs allow, by Hoeffding's formula.

For functions f and g of the two inputs, Cov(f, g) is the integral of C(u, v) - u v against df and
dg. So bounds on the copula at every level bound the covariance.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint
from worstcase.analyses.bounds.loss import Followers

_BIN_WIDTH = 0.15
"""A function's rises are gathered in bins of this width in score."""

_QUADRATURE_ERROR = 0.02
"""The share of the integral that those bins may be off by. A heavy tail took up to 1.2%."""

_NEGLIGIBLE_SHARE = 1e-6
"""A bin with a smaller share of the function's spread is bounded without the envelope."""


class Rises(NamedTuple):
    """A function of a score, as the sizes of its steps at these levels.

    Attributes:
        spread: At least the standard deviation of the function that the steps make.
        left_out: The same for steps too slight to be listed.
    """

    levels: Array
    sizes: Array
    spread: float
    left_out: float

    @staticmethod
    def of(scores: Array, values: Array) -> Rises:
        """Gather the rises, and apart from them the falls, between `values` at sorted `scores`."""
        steps = np.diff(values)
        middles = (scores[1:] + scores[:-1]) / 2
        keys = 2 * np.floor(middles / _BIN_WIDTH) + (steps > 0)
        bins = np.unique(keys[steps != 0], return_inverse=True)[1]
        sizes = np.bincount(bins, steps[steps != 0])
        levels = np.bincount(bins, (steps * middles)[steps != 0]) / sizes
        spreads = np.abs(sizes) * np.sqrt(ndtr(levels) * ndtr(-levels))
        is_kept = spreads > _NEGLIGIBLE_SHARE * spreads.sum()
        left_out = float(spreads[~is_kept].sum())
        return Rises(levels[is_kept].round(9), sizes[is_kept], float(spreads.sum()), left_out)


def largest_covariances(
    constraints: Sequence[CopulaConstraint], followers: Followers, functions: Mapping[int, Rises]
) -> dict[Pair, float]:
    """Return the most covariance of the units' `functions`, for the pairs that are constrained."""
    found = dict[Pair, float]()
    for constraint in constraints:
        (a, first_sign), (b, second_sign) = (followers.get(k, (k, 1)) for k in constraint.pair)
        if a == b or not functions.keys() >= {a, b}:
            continue
        first = functions[a]
        second = functions[b]
        low, high = constraint.covariance_range(
            first_sign * first.levels, second_sign * second.levels
        )
        # A monotone pair is quadrant dependent.
        low = low.clip(0) if 1 in constraint.signs else low
        high = high.clip(max=0) if -1 in constraint.signs else high
        weights = first_sign * second_sign * np.outer(first.sizes, second.sizes)
        parts = np.maximum(low * weights, high * weights)
        error = _QUADRATURE_ERROR * np.abs(parts).sum()
        error += first.left_out * second.spread + second.left_out * first.spread
        pair = min(a, b), max(a, b)
        found[pair] = min(found.get(pair, np.inf), float(parts.sum() + error))
    return found
