"""Statements on large sets and on totals, as ranges for functions of a whole row.

No pair is listed. With f and g the measure's functions of each input, the sum over a set's pairs is
(sum of f)(sum of g) less the sum of f g, which takes one pass over the inputs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise, product
from typing import Literal

import numpy as np

from vines import Array, Pair
from vines.measures import Kendall
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.stress.drift import FEW_INPUTS
from worstcase.analyses.stress.independent_blocks import independent_blocks
from worstcase.analyses.stress.rows import STEPS_PER_SCORE, WeightedRows
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.totals import Total
from worstcase.knowledge.forms import Function, Moment, SetRange
from worstcase.knowledge.forms.sets import evenly
from worstcase.knowledge.forms.totals import TotalSdRange, TotalsRelation
from worstcase.knowledge.lowering import Fidelity, Reason, diagnostics_of, lower
from worstcase.knowledge.measures import Measure, Pearson, Spearman, Tau
from worstcase.knowledge.statement import Statement
from worstcase.margins.margin import Observations
from worstcase.problem.checked import CheckedProblem

HELD_ON_AVERAGE = "set_held_on_average"
RELATION_UNUSED = "stress_totals_relation_unused"

_ON_AVERAGE = Reason(
    Fidelity.RELAXED,
    HELD_ON_AVERAGE,
    "Only the average over the pairs is held for these: {statements}. The stress can still move "
    "pairs against each other, so the values may be overstated.",
)
_NO_AVERAGE = Reason(
    Fidelity.UNUSED,
    "measure_has_no_moment_form",
    "These were not used: {statements}. A measure with no moment form binds vines only.",
)
_NO_CORRELATION = Reason(
    Fidelity.UNUSED,
    RELATION_UNUSED,
    "These were not used, so the stressed laws may break them: {statements}. Between totals a "
    "stress holds a Pearson correlation, or a Spearman or Tau inside one independent block.",
)

_TAU_PAIRS = 8
"""A set's average tau is read on so many of its pairs, since each costs a pass over the rows."""

_TAIL_BANDS = 1.5, 2.0, 2.5, 3.0, 3.4, 3.8, 4.2, math.inf
"""The scores between the bands of a tail. The last holds a probability of 1e-5."""

_LARGEST_RATIO = 1e9
"""No total has an sd this many times that under independence, and its square is still finite."""

_Factors = dict[int, tuple[Function, Function]]
Kind = Literal["mean", "kept", "mean_tau", "pearson", "spearman", "tau"]
_FEATURE_COUNTS = {"mean": 1, "kept": 1, "mean_tau": 1, "pearson": 3, "spearman": 2, "tau": 2}


@dataclass(frozen=True)
class PooledRange:
    """A measure of some of the rows' `features` lies from `low` to `high`.

    Attributes:
        kind: "mean" is that of one feature, and "kept" the same where it must stay the reference's.
            "pearson" is from the means of a covariance's feature and of two variances'. "spearman"
            and "tau" are between two features. "mean_tau" is the average over the `pairs`, which
            one feature steers.
        least_unit: For a mean, a miss is judged beside this plus the mean itself.
        untied: The divisors for ties of those pairs' taus.
    """

    label: str
    kind: Kind
    features: list[int]
    low: float
    high: float
    least_unit: float = 0.0
    pairs: list[Pair] = field(default_factory=list)
    untied: list[float] = field(default_factory=list)

    def fits(self, feature_count: int, random: Collection[int]) -> bool:
        """Tell whether a saved one is whole, for rows with so many features."""
        return (
            len(self.features) == _FEATURE_COUNTS[self.kind]
            and all(0 <= k < feature_count for k in self.features)
            and len(self.pairs) == len(self.untied) >= (self.kind == "mean_tau")
            and all(k in random for pair in self.pairs for k in pair)
        )


def is_pooled(statement: Statement) -> bool:
    """Tell whether it speaks of a whole set, or of totals."""
    return any(isinstance(f, SetRange | TotalSdRange | TotalsRelation) for f in statement.forms)


class PooledKnowledge:
    """A problem's statements on sets and totals, lowered for a stress.

    Args:
        problem: The problem.
        is_table: Whether the rows will be a table's, whose weights keep no variance exactly.

    Attributes:
        ranges: What the stressed laws must meet.
        tail_ranges: What the margins imply, and the cells of many inputs are too few to hold.
        treatments: What became of each of those statements.
    """

    def __init__(self, problem: CheckedProblem, is_table: bool) -> None:
        self._inputs = problem.inputs
        self._is_table = is_table
        self._block_of = {k: n for n, own in enumerate(independent_blocks(problem)) for k in own}
        self._features: dict[Hashable, Callable[[WeightedRows], Array]] = {}
        self._standardised = cache(self._standardise)
        self.ranges: list[PooledRange] = []
        self.treatments = lower(
            filter(is_pooled, problem.statements),
            {
                SetRange: self._take_set,
                TotalSdRange: self._take_sd,
                TotalsRelation: self._take_pair,
            },
        )
        self.tail_ranges = [] if is_table else self._tail_ranges()

    def notes(self, fidelity: Fidelity) -> list[Diagnostic]:
        """Return the warnings for the statements that are relaxed, or for those that are unused."""
        return diagnostics_of((t for t in self.treatments if t.fidelity is fidelity), self._inputs)

    def with_features(self, rows: WeightedRows) -> WeightedRows:
        if not self._features:
            return rows
        features = [feature(rows) for feature in self._features.values()]
        return rows._replace(features=np.array(features, dtype=np.float32))

    def _feature(self, key: Hashable, feature: Callable[[WeightedRows], Array]) -> int:
        self._features.setdefault(key, feature)
        return list(self._features).index(key)

    def _tail_ranges(self) -> list[PooledRange]:
        """Return ranges that keep the mean number of inputs in each band of their tails.

        Each of many inputs has too few rows far out for cells there. Without these ranges, a stress
        of 40 Lomax(3) risks made their 1 in 10,000 values three times as likely.
        """
        margins = self._inputs.margins
        places = [k for k in self._inputs.random if jumps_of(margins[k]) is None]
        ranges = []
        for band in product((-1, 1), pairwise(_TAIL_BANDS)) if len(places) > FEW_INPUTS else ():
            feature = self._feature(band, partial(_count_in_band, places, *band))
            ranges.append(PooledRange("the margins' tails", "kept", [feature], 0, 0))
        return ranges

    def _take_set(self, form: SetRange) -> Reason:
        measure = form.measure
        assert isinstance(measure, Measure)
        factors = self._factors(form, measure)
        pairs = list[Pair]()
        if factors is None and isinstance(measure, Tau):
            steering = Spearman(0)
            steering.source = measure.source
            factors = self._factors(form, steering)
            pairs = _spread_pairs(form)
        if factors is None:
            return _NO_AVERAGE
        taus = (form.statistic(self._inputs, pair) for pair in pairs)
        untied = [tau.tie_divisor for tau in taus if isinstance(tau, Kendall)]
        feature = self._feature(form, lambda rows: _mean_product(rows, form, factors))
        # The variance of a set's sum moves by its own size when the average moves by this.
        least_unit = 1 / math.sqrt(2 * form.pair_count)
        kind: Kind = "mean_tau" if pairs else "mean"
        self.ranges.append(
            PooledRange(form.label, kind, [feature], form.low, form.high, least_unit, pairs, untied)
        )
        return _ON_AVERAGE

    def _factors(self, form: SetRange, measure: Measure) -> _Factors | None:
        """Return each input's functions as a pair's first and second, if there is a moment form."""
        factors = {}
        for k in (*form.first, *(form.second or ())):
            statistic = measure.statistic(self._inputs.named((k, k)), [self._inputs.margins[k]] * 2)
            moment = measure.reduction(statistic, (k, k), form.label)
            if not isinstance(moment, Moment) or [one.coefficient for one in moment.terms] != [1]:
                return None
            factors[k] = moment.terms[0].first, moment.terms[0].second
        return factors

    def _take_sd(self, form: TotalSdRange) -> None:
        feature = self._covariance(form.total, form.total)
        unit = self._unit(form.total)
        low, high = ((min(end / unit, _LARGEST_RATIO)) ** 2 for end in (form.low, form.high))
        self.ranges.append(PooledRange(form.label, "mean", [feature], low, high))

    def _take_pair(self, form: TotalsRelation) -> Reason | None:
        measure = form.entry
        kind: Kind
        if isinstance(measure, Pearson):
            a, b = form.totals
            kind = "pearson"
            features = [self._covariance(a, b), self._covariance(a, a), self._covariance(b, b)]
        elif isinstance(measure, Spearman | Tau):
            if len({self._block_of[k] for one in form.totals for k, _ in self._terms(one)}) > 1:
                return _NO_CORRELATION
            kind = "tau" if isinstance(measure, Tau) else "spearman"
            features = list(map(self._ranks, form.totals))
        else:
            return _NO_CORRELATION
        self.ranges.append(PooledRange(form.label, kind, features, measure.low, measure.high))
        return None

    def _ranks(self, total: Total) -> int:
        """Return the feature that numbers the total's distinct values in rising order."""
        margins = self._inputs.margins

        def feature(rows: WeightedRows) -> Array:
            values = sum(w * rows.mapped(margins[k], k) for k, w in self._terms(total))
            return np.unique(values, return_inverse=True)[1]

        return self._feature(total, feature)

    def _covariance(self, a: Total, b: Total) -> int:
        """Return the feature whose mean is the totals' covariance, each in its own `_unit`.

        The margins fix each input's square, and independence the products across blocks. Both are
        replaced by their means, so that no weight is spent on them.
        """
        first, second = ({k: s / self._unit(t) for k, s in self._sds(t).items()} for t in (a, b))
        by_block: dict[int, list[int]] = {}
        for k in sorted({*first, *second}):
            by_block.setdefault(self._block_of[k], []).append(k)

        def feature(rows: WeightedRows) -> Array:
            found = np.zeros(len(rows.y))
            for members in by_block.values():
                sums = np.zeros((2, len(found)))
                for k in members:
                    x = rows.mapped(self._standardised(k)[0], k)
                    shares = first.get(k, 0.0), second.get(k, 0.0)
                    sums += np.outer(shares, x)
                    if not self._is_table:
                        found += math.prod(shares) * (1 - x * x)
                found += sums[0] * sums[1]
            return found

        return self._feature((a, b), feature)

    def _terms(self, total: Total) -> list[tuple[int, float]]:
        terms = zip(total.members, total.weights, strict=True)
        return [(k, weight) for k, weight in terms if weight and k in self._block_of]

    def _sds(self, total: Total) -> dict[int, float]:
        """Return, by input, its weight times its standard deviation."""
        return {k: weight * self._standardised(k)[1] for k, weight in self._terms(total)}

    def _unit(self, total: Total) -> float:
        """Return the total's standard deviation under independence."""
        return math.hypot(*self._sds(total).values())

    def _standardise(self, k: int) -> tuple[Function, float]:
        """Return the input as a function of its score with mean 0 and sd 1, and its own sd."""
        margin = self._inputs.margins[k]
        if isinstance(margin, Observations):
            mean = float(margin.values.mean())
            sd = float(margin.values.std())
            return lambda z: (margin(z) - mean) / sd, sd
        (variate,) = Pearson(0).variates([self._inputs.names[k]], [margin])
        ends = np.array([variate.low, variate.high])
        return variate, float(np.ptp(margin(ends)) / np.ptp(variate(ends)))


def _count_in_band(
    places: list[int], side: int, ends: tuple[float, float], rows: WeightedRows
) -> Array:
    low, high = sorted(side * STEPS_PER_SCORE * end for end in ends)
    return np.sum([(low < rows.steps[k]) & (rows.steps[k] <= high) for k in places], axis=0)


def _spread_pairs(form: SetRange) -> list[Pair]:
    """Return a few of the set's pairs, from all over it."""
    first: Sequence[int] = form.first
    second = form.second
    if second is None:
        first, second = form.first[::2], form.first[1::2]
    rows, columns = (np.resize(evenly(side, _TAU_PAIRS), _TAU_PAIRS) for side in (first, second))
    return list(dict.fromkeys(zip(rows.tolist(), columns[::-1].tolist(), strict=True)))


def _mean_product(rows: WeightedRows, form: SetRange, factors: _Factors) -> Array:
    """Return, for each row, the average over the set's pairs of the product of their functions."""
    sums = np.zeros((3, len(rows.y)))
    for k in form.first:
        f, g = factors[k]
        x = rows.mapped(f, k)
        sums[0] += x
        if form.second is None:
            y = x if g is f else rows.mapped(g, k)
            sums[1] += y
            sums[2] += x * y
    for k in form.second or ():
        sums[1] += rows.mapped(factors[k][1], k)
    return (sums[0] * sums[1] - sums[2]) / form.pair_count / (1 if form.second else 2)
