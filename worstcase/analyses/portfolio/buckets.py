"""The inputs cut into buckets that the statements cannot tell apart, and what binds each two."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from vines import Array, Pair
from vines.measures import Correlation, JointExceedance, Kendall, Statistic
from vines.variates import Variate
from worstcase.knowledge.forms import SetRange, StatisticRange, TotalSdRange
from worstcase.knowledge.forms.sets import PairMeasure
from worstcase.knowledge.measures import Pearson
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Interpolated, Margin

MAX_BUCKETS = 64
"""A calibration's work grows with their pairs. With this many, a search takes over a minute."""

BucketForm = SetRange | StatisticRange | TotalSdRange

_DIGITS = 6
"""Two margins have one shape if their standardised values agree to this many places."""

_COMPARED_SCORES = np.linspace(-5, 5, 42)

_PEARSON = Pearson(-1, 1)


class PairCondition(NamedTuple):
    """A range for a statistic of any input of one bucket with any other of a second, or its own."""

    buckets: Pair
    statistic: Statistic
    low: float
    high: float
    form: BucketForm


class VarianceCondition(NamedTuple):
    """A total's variance is `independent` plus the `weights` times some Pearson correlations."""

    rows: list[int]
    """The places of those correlations among the pair conditions."""
    weights: Array
    independent: float
    form: TotalSdRange


@dataclass
class FactorBuckets:
    """A partition of some inputs, with the conditions on it.

    Attributes:
        members: The places of each bucket's inputs.
        blocks: For each bucket, the number of its independent block. It is None for inputs that
            are independent of all others, as constants are.
    """

    members: list[tuple[int, ...]]
    blocks: list[int | None]
    pairs: list[PairCondition] = field(default_factory=list)
    variances: list[VarianceCondition] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def sizes(self) -> Array:
        return np.array([len(members) for members in self.members])


def partition(
    inputs: Inputs,
    places: Sequence[int],
    forms: Sequence[BucketForm],
    independent_blocks: Sequence[Sequence[int]],
    signs: Array | None = None,
) -> FactorBuckets | None:
    """Cut the inputs at `places` into buckets, in which they also share their `signs`.

    Return None if there would be more than `MAX_BUCKETS` before the signs are counted.
    """
    shared = (block for block in independent_blocks if len(block) > 1)
    block_of = {k: number for number, block in enumerate(shared) for k in block}
    keys: dict[int, list[Hashable]] = {k: [block_of.get(k)] for k in places}
    for number, form in enumerate(forms):
        traits = set()
        for k, trait in _traits(inputs, form):
            keys[k].append((number, trait))
            traits.add(trait)
            if len(traits) > MAX_BUCKETS:
                return None
    if len(set(map(tuple, keys.values()))) > MAX_BUCKETS:
        return None
    gathered: dict[Hashable, list[int]] = {}
    for k, key in keys.items():
        gathered.setdefault((*key, None if signs is None else signs[k]), []).append(k)
    members = list(map(tuple, gathered.values()))
    buckets = FactorBuckets(members, [block_of.get(own[0]) for own in members])
    for form in forms:
        if isinstance(form, TotalSdRange):
            _add_variance(buckets, inputs, form)
        else:
            buckets.pairs += _pair_conditions(buckets, inputs, form)
    return buckets


def _traits(inputs: Inputs, form: BucketForm) -> Iterator[tuple[int, Hashable]]:
    """Yield each input that the form binds, with all that it must share with its bucket."""
    if isinstance(form, StatisticRange):
        yield from ((k, k) for k in form.pair)
    elif isinstance(form, SetRange):
        shapes = _Shapes(inputs, form.measure)
        for side, members in enumerate((form.first, form.second or ())):
            yield from ((k, (side, shapes.of(k))) for k in members)
    else:
        shapes = _Shapes(inputs, _PEARSON)
        yield from ((k, (w > 0, shapes.of(k))) for k, w in _random_terms(inputs, form).items())


def _pair_conditions(
    buckets: FactorBuckets, inputs: Inputs, form: SetRange | StatisticRange
) -> Iterator[PairCondition]:
    if isinstance(form, StatisticRange):
        first, second = (buckets.members.index((k,)) for k in form.pair)
        yield PairCondition((first, second), form.statistic, form.low, form.high, form)
        return
    within = _buckets_in(buckets, form.first)
    if form.second is None:
        pairs = list(combinations_with_replacement(within, 2))
    else:
        pairs = [(a, b) for b in _buckets_in(buckets, form.second) for a in within]
    for a, b in pairs:
        if a != b or len(buckets.members[a]) > 1:
            statistic = form.statistic(inputs, (buckets.members[a][0], buckets.members[b][0]))
            yield PairCondition((a, b), statistic, form.low, form.high, form)


def _add_variance(buckets: FactorBuckets, inputs: Inputs, form: TotalSdRange) -> None:
    terms = _random_terms(inputs, form)
    variates = {}
    sds = {}
    for bucket in _buckets_in(buckets, terms):
        members = buckets.members[bucket]
        (variate,) = _PEARSON.variates([inputs.names[members[0]]], [inputs.margins[members[0]]])
        variates[bucket] = variate
        ends = np.array([variate.low, variate.high])
        spans = np.array([terms[k] * np.ptp(inputs.margins[k](ends)) for k in members])
        sds[bucket] = spans / np.ptp(variate(ends))
    rows = []
    weights = []
    for a, b in combinations_with_replacement(sds, 2):
        if a != b or len(sds[a]) > 1:
            products = sds[a].sum() * sds[b].sum()
            weights.append(2 * products if a != b else products - sds[a] @ sds[a])
            rows.append(len(buckets.pairs))
            statistic = Correlation(variates[a], variates[b])
            buckets.pairs.append(PairCondition((a, b), statistic, -np.inf, np.inf, form))
    independent = float(sum(own @ own for own in sds.values()))
    buckets.variances.append(VarianceCondition(rows, np.array(weights), independent, form))


def _buckets_in(buckets: FactorBuckets, places: Sequence[int] | dict[int, float]) -> list[int]:
    chosen = set(places)
    return [number for number, members in enumerate(buckets.members) if members[0] in chosen]


def _random_terms(inputs: Inputs, form: TotalSdRange) -> dict[int, float]:
    terms = zip(form.total.members, form.total.weights, strict=True)
    return {k: float(weight) for k, weight in terms if weight and inputs.margins[k].is_random}


class _Shapes:
    """Gives equal keys to the inputs that a measure cannot tell apart, whatever their units."""

    def __init__(self, inputs: Inputs, measure: PairMeasure) -> None:
        self._inputs = inputs
        self._measure = measure
        self._known: dict[Hashable, Hashable] = {}

    def of(self, k: int) -> Hashable:
        margin = self._inputs.margins[k]
        table = _scaled_table(margin)
        if table not in self._known:
            statistic = self._measure.statistic([self._inputs.names[k]] * 2, [margin] * 2)
            self._known[table] = _shape(statistic) or margin
        return self._known[table]


def _scaled_table(margin: Margin) -> Hashable:
    """Return a key that is far cheaper than a statistic, for margins that are small tables."""
    if not isinstance(margin, Interpolated):
        return margin
    values = margin.values - margin.values[0]
    return margin.scores.tobytes(), _rounded(values / values[-1])


def _shape(statistic: Statistic) -> Hashable:
    if isinstance(statistic, Correlation):
        variate: Variate = statistic.first
        return _rounded(np.sort(variate.jumps)), _rounded(variate(_COMPARED_SCORES))
    if isinstance(statistic, Kendall):
        return _rounded(statistic.first.starts), _rounded(statistic.first.ends)
    return (_rounded(np.array(statistic.cuts)),) if isinstance(statistic, JointExceedance) else None


def _rounded(values: Array) -> bytes:
    return (values.round(_DIGITS) + 0.0).tobytes()
