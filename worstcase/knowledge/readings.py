"""A statement beside what a joint law shows in the same measure, and how that law is read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Pair, Vine
from vines.measures import Correlation, JointExceedance, Kendall, Statistic
from vines.samples import Innovations, VineSample, noise
from vines.variates import Variate
from worstcase.joint import JointLaw, VineLaw
from worstcase.knowledge.pair_law import STANDARD_ERRORS, PairLaw
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.distributions.inverse_cdf import score_of
from worstcase.margins.inputs import Inputs

_TAU_SD = 2 / 3
"""The standard error of Kendall's tau under independence, times the root of the rows."""

_MOST_ROWS = 2**17
"""These read a rank correlation to about 0.003."""

_MOST_SCORES = 2**22
"""With many inputs the rows are fewer, so that the sample takes no more than 32 MB."""

_MANY_INPUTS = 500
"""Past this, rows that are evenly spread and uncorrelated take too long to make."""

_MOST_RANDOM_SCORES = 2**24
"""Plain random rows are noisier, so their sample may take 128 MB."""

_WIDENING = 3.0
"""The standard deviation of the first innovation in half of those rows."""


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

    is_exact = False
    """Whether `value` is exact for every pair, so that a few pairs show more than the sample."""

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
        first, second = (self.scores[k] for k in pair)
        if isinstance(statistic, Kendall):
            error = STANDARD_ERRORS * _TAU_SD * self.relative_error / statistic.tie_divisor
            return statistic.in_sample(self._sample, pair), error
        if isinstance(statistic, Correlation):
            value = statistic.in_sample(self._sample, pair)
            x = self._sample.once(_variate_values, pair[0], statistic.first)
            y = self._sample.once(_variate_values, pair[1], statistic.second)
            return value, self.mean(x * y - value * (x * x + y * y) / 2)[1]
        if isinstance(statistic, JointExceedance):
            signs = statistic.signs
            both = (signs[0] * first > statistic.cuts[0]) & (signs[1] * second > statistic.cuts[1])
            value, error = self.mean(both / statistic.tail)
            unseen = STANDARD_ERRORS**2 / 2 * self.relative_error**2 / statistic.tail
            return (value, error + unseen) if unseen < 1 else None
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
    def values(self) -> Array:
        """The (d, n) values of the inputs."""
        return self.inputs.values(self.scores)

    @cached_property
    def with_totals_as_inputs(self) -> ObservedLaw:
        """The same draws on `Inputs.with_totals_as_inputs`, with scores from the totals' ranks."""
        totals = [self._scores_of(total.of(self.values)) for total in self.inputs.totals]
        sample = ScoreSample(np.vstack([self.scores, *totals]), self.shares)
        return ObservedLaw(self.inputs.with_totals_as_inputs, sample)

    def rank_correlations(self, first: Sequence[int], second: Sequence[int]) -> tuple[Array, Array]:
        """Return Spearman's rho across two sets, and the same for the distances from the middle."""
        ranks, sizes = (
            (one[list(first)] * self.shares) @ one[list(second)].T for one in self._standard_ranks
        )
        return ranks, sizes

    @cached_property
    def _standard_ranks(self) -> tuple[Array, Array]:
        ranks = ndtr(self.scores) - 0.5
        return self._standardised(ranks), self._standardised(np.abs(ranks))

    def _standardised(self, rows: Array) -> Array:
        centred = rows - (rows @ self.shares)[:, None]
        sds = np.sqrt(centred**2 @ self.shares)
        sds[sds == 0] = 1  # a constant's row may not vary
        return np.asarray(centred / sds[:, None])

    def _scores_of(self, values: Array) -> Array:
        """Return the normal scores of the values' ranks. Tied values share the middle of theirs."""
        places = np.unique(values, return_inverse=True)[1]
        masses = np.bincount(places, self.shares)
        below = np.cumsum(masses) - masses / 2
        above = np.cumsum(masses[::-1])[::-1] - masses / 2
        return score_of(below, above)[places]


def _variate_values(sample: VineSample, k: int, variate: Variate) -> Array:
    return variate(sample.scores[k])


def sample_of(law: JointLaw) -> ScoreSample:
    """Return a fixed importance sample of the law, half of whose rows reach far into the tails."""
    dimension = law.dimension
    if dimension <= _MANY_INPUTS:
        rows = min(_MOST_ROWS, 2 ** int(np.log2(_MOST_SCORES / dimension)))
        drawn = noise(dimension, range(dimension), rows, np.eye(dimension))
        return ScoreSample(law.scores(drawn.innovations), drawn.weights)
    # The laws of many inputs take their common factor or their rare event from the first.
    half = _MOST_RANDOM_SCORES // dimension // 2
    rng = np.random.default_rng(0)
    innovations = rng.standard_normal((dimension, 2 * half))
    even = ndtri((np.arange(half) + 0.5) / half)
    innovations[0] = np.r_[even, _WIDENING * even]
    widened = np.exp((1 - _WIDENING**-2) / 2 * innovations[0] ** 2) / _WIDENING
    return ScoreSample(law.scores(innovations), 1 / (1 + widened))


@lru_cache(maxsize=1)
def observed_vine(reading: VineReading) -> ObservedLaw:
    """Return the vine as a sample of all inputs. The last one is kept, for the next statement."""
    return ObservedLaw(reading.inputs, sample_of(VineLaw(reading.vine).rough))
