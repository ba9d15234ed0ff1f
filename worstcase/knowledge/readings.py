"""A statement beside what a joint law shows in the same measure, and how that law is read."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair, Vine
from vines.measures import Correlation, JointExceedance, Kendall, Statistic
from vines.samples import Innovations, VineSample
from worstcase.knowledge.pair_law import STANDARD_ERRORS, PairLaw
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.inputs import Inputs

_TAU_SD = 2 / 3
"""The standard error of Kendall's tau under independence, times the root of the rows."""


@dataclass(frozen=True)
class Reading:
    """One statement, and what a law shows of it. The fields' names are saved.

    Attributes:
        inputs: The names of the inputs that it speaks of.
        statement: What it says of them, in words.
        shown: What the law shows, in words.
        value: The main number in `shown`, or None if it has none.
        is_met: Whether the law obeys it, allowing for sampling noise. It is None where no sample
            can tell, as for a tail coefficient or a family.
        is_at_limit: Whether the law goes as far as the statement allows.
        origin: The matrix, reference or observations that it came from, or "".
    """

    inputs: tuple[str, ...]
    statement: str
    shown: str
    value: float | None
    is_met: bool | None
    is_at_limit: bool = False
    origin: str = ""


class Shown(NamedTuple):
    """What a law shows of one form. The fields are those of a `Reading`."""

    text: str
    value: float | None
    is_met: bool | None
    is_at_limit: bool = False


class ScoreSample(NamedTuple):
    """Draws of a joint law as (d, n) normal scores. Any weights need not add to 1."""

    scores: Array
    weights: Array | None = None


class ObservedLaw:
    """A joint law as its sample shows it. What a vine gives exactly is taken from that instead.

    Args:
        inputs: The law's inputs.
        sample: Its draws.
        vine: The law as a vine, if it is one.
        pairs: Those that will be asked about.

    Attributes:
        exact: The reading of that vine, or None.
    """

    def __init__(
        self,
        inputs: Inputs,
        sample: ScoreSample,
        vine: Vine | None = None,
        pairs: Iterable[Pair] = (),
    ) -> None:
        self.inputs = inputs
        self.scores = sample.scores
        weights = np.ones(sample.scores.shape[1]) if sample.weights is None else sample.weights
        self.shares = weights / weights.sum()
        self.exact = None if vine is None else VineReading(vine, inputs, pairs)
        rows = Innovations(range(len(inputs)), self.scores, self.scores, self.shares)
        self._sample = VineSample(Vine(len(inputs)), rows)

    def pair_law(self, pair: Pair) -> PairLaw:
        if self.exact and (known := self.exact.own_copula(pair)):
            return PairLaw.of_copula(known.copula)
        return PairLaw.of_sample(self.scores[pair[0]], self.scores[pair[1]], self.shares)

    def value(self, statistic: Statistic, pair: Pair) -> tuple[float, float] | None:
        """Return the statistic and how far noise may have moved it, or None if nothing shows it."""
        if self.exact and (known := self.exact.own_copula(pair)):
            return statistic.of(known.copula), 0.0
        first, second = self.scores[list(pair)]
        if isinstance(statistic, Kendall):
            noise = STANDARD_ERRORS * _TAU_SD * self.relative_error / statistic.tie_divisor
            return statistic.in_sample(self._sample, pair), noise
        if isinstance(statistic, Correlation):
            value = statistic.in_sample(self._sample, pair)
            x = statistic.first(first)
            y = statistic.second(second)
            return value, self.mean(x * y - value * (x * x + y * y) / 2)[1]
        if isinstance(statistic, JointExceedance):
            signs = statistic.signs
            both = (signs[0] * first > statistic.cuts[0]) & (signs[1] * second > statistic.cuts[1])
            value, noise = self.mean(both / statistic.tail)
            unseen = STANDARD_ERRORS**2 / 2 * self.relative_error**2 / statistic.tail
            return (value, noise + unseen) if unseen < 1 else None
        return (self.exact.value(statistic, pair), 0.0) if self.exact else None

    def tau(self, pair: Pair) -> float:
        """Return Kendall's tau of the pair's copula."""
        found = self.value(Kendall(), pair)
        assert found
        return found[0]

    def mean(self, values: Array) -> tuple[float, float]:
        """Return the mean of a value for each draw, and how far noise may have moved it."""
        mean = float(self.shares @ values)
        return mean, STANDARD_ERRORS * float(np.linalg.norm(self.shares * (values - mean)))

    @cached_property
    def relative_error(self) -> float:
        """One over the root of the effective number of rows."""
        return math.sqrt(self.shares @ self.shares)

    @cached_property
    def rank_correlations(self) -> tuple[Array, Array]:
        """Spearman's matrix, and that of the ranks' distances from the middle."""
        ranks = ndtr(self.scores) - 0.5
        covariances = (np.cov(one, aweights=self.shares) for one in (ranks, np.abs(ranks)))
        first, second = (one / _scale(one) for one in covariances)
        return first, second


def _scale(covariance: Array) -> Array:
    """Return what turns covariances into correlations. A constant's row may not vary."""
    sd = np.sqrt(covariance.diagonal())
    sd[sd == 0] = 1
    return np.outer(sd, sd)
