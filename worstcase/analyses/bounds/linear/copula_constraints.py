"""Statements that bind a pair's copula at every level: envelopes, and stochastic monotonicity."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair
from vines.quadrants import outward
from worstcase.knowledge.forms import CopulaEnvelope, StochasticMonotonicity


@dataclass(frozen=True)
class CopulaConstraint:
    """The envelope and the monotonicities that are stated of one pair."""

    pair: Pair
    envelope: CopulaEnvelope | None
    monotonicities: tuple[StochasticMonotonicity, ...]

    @property
    def label(self) -> str:
        return " and ".join(form.label for form in (self.envelope, *self.monotonicities) if form)

    @property
    def signs(self) -> list[int]:
        """The directions in which each input is stochastically monotone in the other."""
        return sorted({form.sign for form in self.monotonicities})

    def covariance_range(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the tables between which the envelope keeps C(u, v) - u v, at these scores.

        That is the covariance of the two events of passing a level. It is read from the rarest of
        the four quadrants, which keeps its digits in any tail.
        """
        tails = ndtr(-np.abs(first)), ndtr(-np.abs(second))
        independent = np.outer(*tails)
        least = np.zeros(independent.shape)
        most = np.minimum.outer(*tails)
        for a, b in product((1, -1), repeat=2):
            rows = np.flatnonzero(outward(first) == a)
            columns = np.flatnonzero(outward(second) == b)
            if self.envelope and len(rows) and len(columns):
                levels = np.abs(first[rows]), np.abs(second[columns])
                corner = np.ix_(rows, columns)
                least[corner], most[corner] = self.envelope.quadrant_range(*levels, (a, b))
        is_concordant = np.outer(outward(first), outward(second)) > 0
        low = np.where(is_concordant, least - independent, independent - most)
        high = np.where(is_concordant, most - independent, independent - least)
        return low, high


def by_pair(
    envelopes: Sequence[CopulaEnvelope], monotonicities: Sequence[StochasticMonotonicity]
) -> list[CopulaConstraint]:
    """Gather the forms into one constraint for each pair."""
    enveloped = {one.pair: one for one in envelopes}
    monotone = defaultdict(list)
    for one in monotonicities:
        monotone[one.pair].append(one)
    return [
        CopulaConstraint(pair, enveloped.get(pair), tuple(monotone.get(pair, ())))
        for pair in sorted({*enveloped, *monotone})
    ]
