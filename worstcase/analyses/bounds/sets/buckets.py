"""A weighted sum of inputs in buckets, with the ranges that hold between each two buckets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array
from vines.variates import Ties, Variate
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.bounds.sets.claims import Claim, Claims, StatedVariate
from worstcase.analyses.bounds.sets.terms import ScoreCells, StandardLaws, grouped, jumps_in
from worstcase.knowledge.forms import TotalSdRange
from worstcase.knowledge.measures.pearson import variance_reach

RELATIVE_MISS = 2e-4
"""A law may miss a correlation by this share of it, or of what one input adds to a mean's."""


class MeasureRanges(NamedTuple):
    """The ranges of one measure: the correlation of a rising variate of each bucket, or tau.

    Attributes:
        variates: For each bucket, its variate on the cells, or zeros if nothing is stated of it.
        low: The (B, B) lower ends, with those inside a bucket on the diagonal. Unstated: -inf.
        high: The upper ends.
        labels: For each two buckets, the statement that sets the lower end, and then the upper.
        ties: For Kendall's tau, each bucket's ties. The variates are then ranks.
    """

    variates: Array
    low: Array
    high: Array
    labels: Array
    ties: Sequence[Ties | None] | None

    def of_parts(self, parents: Array) -> MeasureRanges:
        """Return the ranges for parts of the buckets, given the bucket that each is a part of."""
        both = np.ix_(parents, parents)
        ties = self.ties and [self.ties[k] for k in parents]
        return MeasureRanges(
            self.variates[parents], self.low[both], self.high[both], self.labels[both], ties
        )


class TotalSpread(NamedTuple):
    """A stated range for the sd of the standard laws' sum with these `coefficients`."""

    coefficients: Array
    low: float
    high: float
    label: str


@dataclass(frozen=True)
class Buckets:
    """The loss `constant + sum of coefficients[k] * (the standard law of input k)`, in buckets.

    Attributes:
        members: The inputs of each bucket. Their coefficients have one sign.
        values: Each standard law on the cells, less its mean.
        means: Those means.
    """

    laws: StandardLaws
    coefficients: Array
    constant: float
    members: Sequence[Array]
    measures: Sequence[MeasureRanges]
    spreads: Sequence[TotalSpread]
    cells: ScoreCells
    values: Array
    means: Array

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def sizes(self) -> Array:
        return np.array([len(own) for own in self.members])

    @cached_property
    def leaders(self) -> Array:
        """One input of each bucket."""
        return np.array([own[0] for own in self.members])

    @cached_property
    def bucket_of(self) -> Array:
        labels = np.empty(len(self.coefficients), dtype=int)
        labels[np.concatenate(self.members)] = np.arange(len(self)).repeat(self.sizes)
        return labels

    @property
    def signs(self) -> Array:
        """For each bucket, the sign of the scores that do harm."""
        return np.where(self.coefficients[self.leaders] < 0, -1, 1)

    @cached_property
    def has_pairs(self) -> Array:
        """For each two buckets, whether any pair of inputs joins them."""
        return np.asarray(np.outer(self.sizes, self.sizes) > np.diag(self.sizes))

    @cached_property
    def mean(self) -> float:
        return self.constant + float(self.coefficients @ self.means[self.laws.law_of])

    @cached_property
    def has_mean(self) -> bool:
        """Whether the cells reach far enough for the loss's mean."""
        means = self.cells.integrals(np.abs(self.values), self.laws.laws)
        return bool(np.isfinite(means[self.laws.law_of[self.coefficients != 0]]).all())

    @cached_property
    def variances(self) -> Array:
        """Those of the standard laws. One that lies beyond the cells is infinite."""
        with np.errstate(over="ignore"):
            return self.cells.integrals(self.values**2, self.laws.laws)

    @cached_property
    def terms(self) -> Array:
        """Each bucket's part of the loss on the cells, were its inputs comonotone."""
        return self.summed(self.coefficients)

    @property
    def labels(self) -> list[str]:
        """The statements that bind the buckets, in words."""
        stated = [label for one in self.measures for label in one.labels.ravel() if label]
        return list(dict.fromkeys([*stated, *(one.label for one in self.spreads)]))

    def by_law(self, numbers: Array) -> Array:
        """Return the sums of a number for each input, by bucket and by standard law."""
        sums = np.zeros((len(self), len(self.values)))
        np.add.at(sums, (self.bucket_of, self.laws.law_of), numbers)
        return sums

    def summed(self, coefficients: Array) -> Array:
        """Return each bucket's sum with these coefficients, were its inputs comonotone."""
        return np.asarray(self.by_law(coefficients) @ self.values)

    def allowed_misses(self, ends: Array) -> Array:
        """Return how far a law may miss these (B, B) ends of ranges, for its rounding."""
        roots = np.sqrt(self.sizes)
        return np.asarray(RELATIVE_MISS * (np.abs(ends).clip(max=1) + 1 / np.outer(roots, roots)))

    def with_loss(self, coefficients: Array, constant: float) -> Buckets:
        signed = self.split(np.sign(coefficients))
        return replace(signed, coefficients=coefficients, constant=constant)

    def split(self, *keys: Array) -> Buckets:
        """Return finer buckets, whose inputs also agree in these keys."""
        labels = self.bucket_of
        for key in keys:
            numbers = np.unique(key, return_inverse=True)[1]
            labels = np.unique(labels * (numbers.max() + 1) + numbers, return_inverse=True)[1]
        members = grouped(labels)
        parents = self.bucket_of[[own[0] for own in members]]
        measures = [one.of_parts(parents) for one in self.measures]
        return replace(self, members=members, measures=measures)


def read_buckets(knowledge: AnyLawKnowledge, places: Array, all_laws: StandardLaws) -> Buckets:
    """Return the random inputs at `places` in buckets. Their loss is their plain sum, for now."""
    laws = all_laws.part(places)
    inputs = knowledge.problem.inputs
    stated = Claims(knowledge.set_ranges, knowledge.constraints, inputs, places, laws)
    spreads = [_spread(form, all_laws, places) for form in knowledge.sd_ranges]
    spreads = [one for one in spreads if one.coefficients.any()]
    for spread in spreads:
        stated.split(np.arange(len(places)), np.sign(spread.coefficients).astype(int) + 1)
    members = stated.buckets()
    unbound = unbound_buckets(laws, _cells(laws, stated.variates, spreads))
    buckets = replace(unbound, members=members, spreads=spreads)
    return replace(buckets, measures=_measures(buckets, stated.claims, stated.variates))


def unbound_buckets(laws: StandardLaws, cells: ScoreCells | None = None) -> Buckets:
    """Return the inputs as one bucket of which nothing is stated, with their plain sum as loss."""
    cells = cells or _cells(laws, [], [])
    values = np.array([cells.means_of_law(law) for law in laws.laws])
    means = values @ cells.probabilities
    members = [np.arange(len(laws.scales))]
    return Buckets(laws, laws.scales, 0.0, members, [], [], cells, values - means[:, None], means)


def _spread(form: TotalSdRange, laws: StandardLaws, places: Array) -> TotalSpread:
    weights = np.zeros(len(laws.scales))
    weights[list(form.total.members)] = form.total.weights
    return TotalSpread((weights * laws.scales)[places], form.low, form.high, form.label)


def _cells(
    laws: StandardLaws, variates: Sequence[StatedVariate], spreads: Sequence[TotalSpread]
) -> ScoreCells:
    """Return cells that end at every jump, and take in every variance that is spoken of."""
    reaches = [max(-f.low, f.high) for one in variates if isinstance(f := one.function, Variate)]
    for k in {k for one in spreads for k in laws.law_of[one.coefficients != 0].tolist()}:
        reaches += [variance_reach(laws.laws[k], sign) or 0 for sign in (-1, 1)]
    cuts = laws.cuts[~np.isnan(laws.cuts)]
    others = [law for law, cut in zip(laws.laws, laws.cuts, strict=True) if np.isnan(cut)]
    jumps = [*cuts.tolist(), *jumps_in(others), *(z for one in variates for z in one.jumps)]
    return ScoreCells(max([*reaches, *(np.abs(cuts) + 1)], default=0), jumps)


def _measures(
    buckets: Buckets, claims: Sequence[Claim], variates: Sequence[StatedVariate]
) -> list[MeasureRanges]:
    """Gather the claims, so that in each measure a bucket has one variate."""
    cells = buckets.cells
    values = np.array([cells.means(one.function) for one in variates], ndmin=2)
    found: list[tuple[Array, MeasureRanges]] = []
    for claim in claims:
        sides = [
            _by_bucket(buckets, side)
            for side in (claim.first, claim.first if claim.second is None else claim.second)
        ]
        own, numbers = np.hstack(sides)
        is_tau = variates[numbers[0]].ties is not None
        for taken, measure in found:
            if (measure.ties is not None) == is_tau and _agree(taken[own], numbers):
                break
        else:
            taken = np.full(len(buckets), -1)
            measure = _nothing_stated(buckets, is_tau)
            found.append((taken, measure))
        taken[own] = numbers
        means, sds = _moments(cells, values[numbers], [variates[k] for k in numbers])
        centred = values[numbers] - (values[numbers] @ cells.probabilities)[:, None]
        measure.variates[own] = centred / np.where(sds == 0, 1, sds)[:, None]
        if isinstance(measure.ties, list):
            for b, k in zip(own, numbers, strict=True):
                measure.ties[b] = variates[k].ties
        cut = sides[0].shape[1]
        shifts = np.outer(means[:cut], means[cut:])
        scales = np.outer(sds[:cut], sds[cut:])
        ends = np.array([claim.low - shifts, claim.high - shifts]) / np.where(
            scales, scales, np.nan
        )
        ends = np.sort(ends, axis=0)
        _narrow(measure, own[:cut], own[cut:], ends, claim.label)
        _narrow(measure, own[cut:], own[:cut], ends.swapaxes(1, 2), claim.label)
    return [measure for _, measure in found]


def _by_bucket(buckets: Buckets, side: Array) -> Array:
    """Return the buckets of one side of a claim, over the numbers of their variates."""
    own, first = np.unique(buckets.bucket_of[side[0]], return_index=True)
    return np.array([own, side[1, first]])


def _agree(taken: Array, numbers: Array) -> bool:
    return bool(((taken < 0) | (taken == numbers)).all())


def _nothing_stated(buckets: Buckets, is_tau: bool) -> MeasureRanges:
    count = len(buckets)
    return MeasureRanges(
        np.zeros((count, len(buckets.cells.probabilities))),
        np.full((count, count), -np.inf),
        np.full((count, count), np.inf),
        np.full((count, count, 2), "", dtype=object),
        [None] * count if is_tau else None,
    )


def _moments(cells: ScoreCells, values: Array, variates: Sequence[StatedVariate]) -> Array:
    """Return the variates' means, and their sds with the sign of their slopes."""
    means = values @ cells.probabilities
    centred = values - means[:, None]
    signs = np.sign(centred @ (cells.probabilities * cells.middles))
    sds = signs * np.sqrt(centred**2 @ cells.probabilities)
    return np.where([one.is_standard for one in variates], [[0], [1]], [means, sds])


def _narrow(measure: MeasureRanges, rows: Array, columns: Array, ends: Array, label: str) -> None:
    """Narrow the ranges between these buckets. An end that is NaN says nothing."""
    both = np.ix_(rows, columns)
    labels = measure.labels[both]
    labels[ends[0] > measure.low[both], 0] = label
    labels[ends[1] < measure.high[both], 1] = label
    measure.labels[both] = labels
    measure.low[both] = np.fmax(measure.low[both], ends[0])
    measure.high[both] = np.fmin(measure.high[both], ends[1])
