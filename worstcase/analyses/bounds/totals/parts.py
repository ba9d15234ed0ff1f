"""The parts through which a model sees its inputs, and laws that dominate each part's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.reach import TRUNCATION_SHARE
from worstcase.analyses.bounds.shape.probes import RADII
from worstcase.analyses.totals.partition import multiple_in
from worstcase.core.totals import Total
from worstcase.joint.cells import INFINITE_SCORE, mass_between
from worstcase.margins.distributions.quantiles import CENTRAL_SCORE
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Interpolated, Margin
from worstcase.problem.totals.margins import ComonotoneSum
from worstcase.problem.totals.tables import TotalTable, comonotone_sum, weights_on

_SCORE_STEP = 1 / 2048
"""A law is read in these steps, each at its worse end. That adds 0.0002 of a normal law's sd."""

_FAR_STEP = 1 / 32
"""The step past the margins' tables, where quantiles are slow and little probability lies."""

_RANGE_STEP = 1 / 2
"""A part's range is covered by chords this long in score."""

SAMPLED = " It allows four standard errors for the sampled laws inside totals."

SUMMING_ERROR = 1e-12
"""The share of a running sum over all steps that rounding can take."""

_SIGNIFICANT_DIGITS = 12
"""Inputs are in one part if the ratios of their weights agree to this many digits."""


def parts_of(read: Sequence[Total], inputs: Inputs) -> list[Total]:
    """Return the fewest sums of random inputs that do not overlap, and give all those `read`."""
    columns: dict[int, list[tuple[int, float]]] = {}
    for row, total in enumerate(read):
        for k, weight in zip(total.members, total.weights, strict=True):
            if weight and inputs.margins[k].is_random:
                columns.setdefault(k, []).append((row, weight))
    parts: dict[object, dict[int, float]] = {}
    for k, column in sorted(columns.items()):
        first = column[0][1]
        ratios = tuple((row, f"{weight / first:.{_SIGNIFICANT_DIGITS}g}") for row, weight in column)
        parts.setdefault(ratios, {})[k] = first
    found = [Total("", tuple(own), tuple(own.values())) for own in parts.values()]
    return [_named(part, inputs) for part in found]


def split_parts(parts: Sequence[Total], inputs: Inputs, count: int) -> list[Total]:
    """Return the parts cut into about `count` sums of like sizes, each dealt inputs in turn."""
    size = sum(len(part.members) for part in parts) / count
    pieces = list[Total]()
    for part in parts:
        own = math.ceil(len(part.members) / max(size, 1))
        pieces += (Total("", part.members[k::own], part.weights[k::own]) for k in range(own))
    return [_named(piece, inputs) for piece in pieces]


def _named(part: Total, inputs: Inputs) -> Total:
    """Return the total that is a multiple of the part, or else the part under a name of its own."""
    for total in inputs.totals:
        if total.members == part.members and multiple_in(total, part, inputs):
            return total
    name = f"{inputs.names[part.members[0]]} and {len(part.members) - 1:,} more"
    while name in inputs.places or any(name == total.name for total in inputs.totals):
        name += "'"
    return replace(part, name=name)


class RangeMargin(Margin):
    """A continuous law on all values that a part can take, whatever the dependence.

    It follows the chords of the comonotone law, but bridges its atoms: that law of a count of
    defaults has only 0 and all. In each box of probes, the two have the same range.
    """

    def __init__(self, part: Total, inputs: Inputs) -> None:
        self._comonotone = comonotone_sum(part, inputs)
        self.label = self._comonotone.label
        self.support = self._comonotone.support
        self._knots = cache(self._knots_within)

    def __call__(self, z: Array) -> Array:
        reach = max(math.ceil(np.abs(z).max(initial=0) / _RANGE_STEP) * _RANGE_STEP, RADII[0])
        return np.interp(z, *self._knots(reach))

    def reach(self, sign: int) -> float:
        return self._comonotone.reach(sign)

    def _knots_within(self, reach: float) -> tuple[Array, Array]:
        z = np.union1d(np.arange(0, reach + _RANGE_STEP / 2, _RANGE_STEP), RADII[:-1])
        z = np.union1d(-z[z <= reach], z[z <= reach])
        values = self._comonotone(z)
        rises = np.diff(values) > 0
        is_kept = (np.r_[True, rises] & np.r_[rises, True]) | (np.abs(z) >= RADII[0])
        return z[is_kept], values[is_kept]


class StepLaw:
    """A law that takes the rising `values[i]` between the scores `z[i]` and `z[i + 1]`.

    The first and the last step take in the tails.
    """

    def __init__(self, z: Array, values: Array) -> None:
        self.z = z
        self.values = values
        edges = np.r_[-INFINITE_SCORE, z[1:-1], INFINITE_SCORE]
        self._probabilities = mass_between(edges[:-1], edges[1:])
        self._tails = np.cumsum(self._probabilities[::-1])[::-1]
        # The stop-loss premium at each value, as a sum of positive terms.
        rises = np.diff(values) * self._tails[1:]
        self._excesses = np.r_[np.cumsum(rises[::-1])[::-1], 0]

    def at(self, scores: Array) -> Array:
        """Return the quantiles at these scores."""
        return self.values[np.searchsorted(self.z[1:-1], scores, side="right")]

    def excess(self, levels: Array) -> Array:
        """Return the mean of (X - level)+ for each of these levels."""
        inside = np.interp(levels, self.values, self._excesses)
        return np.asarray((inside + (self.values[0] - levels).clip(0)) * (1 + SUMMING_ERROR))

    def tail_mean(self, share: float) -> float:
        """Return the mean of the highest `share` of the law."""
        above = np.r_[self._tails[1:], 0]
        is_whole = (self._tails <= share) | (share >= 1)
        shares = np.where(is_whole, self._probabilities, (share - above).clip(0))
        return float(shares @ self.values / share + SUMMING_ERROR * shares @ np.abs(self.values))

    @property
    def has_ended(self) -> bool:
        """Whether the last unit of score adds next to nothing to the mean of the upper half."""
        last, half = self.excess(self.at(np.array([self.z[-1] - 1, 0])))
        return bool(last <= TRUNCATION_SHARE**2 * half)

    @property
    def tail_means(self) -> Array:
        """The mean from each step on, which no quantile of a law less in convex order passes."""
        return np.asarray(self.values + self._excesses / self._tails)


class PartLaws:
    """Bounds on the law of one part, whose inputs are each held within the score `reach`.

    The `known` totals that lie in the part keep their own laws. All else in it may be comonotone.
    A `side` of -1 asks about the part's negative.

    Attributes:
        uses_tables: Whether any known total lies in it.
    """

    def __init__(
        self, part: Total, inputs: Inputs, known: Sequence[TotalTable], reach: float
    ) -> None:
        self._inputs = inputs
        self._tables = [
            (table, multiple)
            for table in known
            if set(table.block.members) <= set(part.members)
            and (multiple := multiple_in(part, table.total, inputs))
        ]
        held = {k for table, _ in self._tables for k in table.block.members}
        free = [k for k in part.members if k not in held]
        margins = [inputs.margins[k] for k in free]
        self._free = ComonotoneSum(margins, weights_on(part, free), "")
        self._count = len(free) + len(self._tables)
        self.uses_tables = bool(self._tables)
        central = min(reach, CENTRAL_SCORE)
        far = np.linspace(central, reach, math.ceil((reach - central) / _FAR_STEP) + 1)[1:]
        near = np.linspace(-central, central, 2 * math.ceil(central / _SCORE_STEP) + 1)
        self._z = np.r_[-far[::-1], near, far]
        self.widest = cache(self._widest)

    def _widest(self, side: int) -> StepLaw:
        """Return a law that the part's is below in increasing convex order."""
        values = side * self._free(side * self._z[1:])
        for table, multiple in self._tables:
            own_side = side if multiple > 0 else -side
            comonotone = comonotone_sum(table.total, self._inputs)
            worst = StepLaw(self._z, own_side * comonotone(own_side * self._z[1:])).tail_means
            bound = np.minimum(table.quantile_bound(self._z[1:], own_side), _shifted(worst))
            values = values + abs(multiple) * (bound - own_side * table.constant)
        return StepLaw(self._z, np.maximum.accumulate(values))

    def worst_quantiles(self, side: int) -> Margin:
        """Return a law whose every quantile is as far to this side as the part's can be.

        A quantile is at most the mean beyond it. It is also at most the sum of the n terms' own
        quantiles, each with one n-th of its tail.
        """
        law = self.widest(side)
        z = self._z[1:]
        split = law.at(-ndtri(ndtr(-z) / self._count))
        values = np.minimum(_shifted(law.tail_means), split)
        # Each knot takes the value of the next one, so that the chords err on the safe side.
        scores = self._z[:-1]
        if side < 0:
            scores = -scores[::-1]
            values = -values[::-1]
        return Interpolated(scores, values, "worst quantiles", (values[0], values[-1]))


def _shifted(values: Array) -> Array:
    """Return each step's bound at its upper end, given those at the lower ends."""
    return np.r_[values[1:], values[-1]]
