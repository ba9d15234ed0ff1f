"""Common-cause laws that meet the statements, for any margins.

With a chosen probability a bad regime holds, in which the inputs tend to their harmful ends and are
rearranged so that their sum is nearly constant. A Gaussian copula joins them in the rest of the
law, and makes up the stated dependence. If the bad regime alone gives too much of that, it is
weakened. If even perfect dependence in the rest gives too little, its worst part is set apart as a
third regime, with that copula.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from vines import Array
from worstcase.analyses.bounds.sets.buckets import Buckets
from worstcase.analyses.bounds.sets.calibration import (
    Failure,
    RegimeCalibration,
    Regimes,
    dealt,
)
from worstcase.analyses.bounds.sets.series import table_means
from worstcase.joint.regimes import RegimeBucket, RegimeLaw, covariance_of_means

FEW_BUCKETS = 32
"""Up to this many buckets, a law takes some 50 ms to fit, and the search is thorough."""

_TABLE_ROWS = 512
"""The rearranged regime has this many cells for each input. Forty normals' sum is then constant to
0.3% of its value."""

_TABLE_COLUMNS = 96
_LEAST_COLUMNS = 8
"""The tables have about this many columns in all, and a large bucket at least so many."""

_SWEEPS = 5
"""Each column is set against the sum of the others this many times."""

_BISECTIONS = 10
_FEWER_BISECTIONS = 6
"""The halvings that find a regime's strength or size, among few buckets and among many."""

_OUTER_BISECTIONS = 4
"""The halvings that find the strength where a third regime is needed too."""

_APART_LOGITS = -9.0, 7.0
"""The third regime's share of the harmful mass is sought between these logits."""

_MOST_CONTRAST = 4.0
"""At full strength, a bucket with this many times less need than the greatest is at its end."""

_OF_NO_USE = 0.01
"""A remainder that is this small beside its term is only rounding, and orders nothing."""

_LENIENCY = 5.0
"""The plain Gaussian copula may miss by this many times the usual, for statements at an edge."""

_STRICTNESS = 0.02
"""A law of regimes may miss by only this share of it. Near an edge, a miss gains its root."""

_SAME_DENSITY = 1e-10
"""Neighbouring cells whose densities differ by less are one piece of the saved law."""


class Lean(NamedTuple):
    """How the bad regime leans.

    Attributes:
        harms: By bucket and cell, a number that is highest where that regime prefers to be.
        pulls: For each bucket, the share of it that follows the preference, at full strength. It
            is held to 1.
        steadiness: The weight of the variance of each bucket's own sum, beside that of the loss,
            in what the rearrangement lessens. Without it a small bucket can end up comonotone.
    """

    harms: Array
    pulls: Array
    steadiness: float = 0.0


class Fitted(NamedTuple):
    """A law that meets the statements, and the mean loss in each of its regimes."""

    law: RegimeLaw
    means: Array


class RegimeFitter:
    """Fits laws to the buckets' statements."""

    def __init__(self, buckets: Buckets, seed: int) -> None:
        self.buckets = buckets
        self._seed = seed
        self._harmful = np.outer(buckets.signs, buckets.signs).astype(float)
        self._steps = _BISECTIONS if len(buckets) <= FEW_BUCKETS else _FEWER_BISECTIONS
        masses = np.tile(buckets.cells.probabilities, (1, len(buckets), 1))
        self._plain = Regimes(np.ones(1), masses)
        self._plain_calibration = RegimeCalibration(buckets, self._plain)

    @cached_property
    def gaussian(self) -> list[Fitted]:
        """Gaussian copulas that meet the statements: about the most harmful, and the least."""
        found = list[Fitted]()
        for start in (self._harmful, np.zeros(self._harmful.shape), -self._harmful):
            correlations = self._plain_calibration.solve(start, _LENIENCY)
            if isinstance(correlations, Failure):
                continue
            if not any(np.allclose(correlations, one.law.correlations) for one in found):
                found.append(self._fitted(self._plain, correlations))
        return found

    def leans(self, mass: float, remainders: Array | None) -> Iterator[Lean]:
        """Yield ways to lean: every input to its harmful end, and as two kinds of limit suggest."""
        buckets = self.buckets
        scores = np.tile(buckets.cells.middles, (len(buckets), 1))
        is_bound = np.zeros(len(buckets), dtype=bool)
        for measure in buckets.measures:
            is_bound |= (np.isfinite(measure.high) & buckets.has_pairs).any(axis=1)
        for spread in buckets.spreads:
            is_bound |= spread.coefficients[buckets.leaders] != 0
        even = np.where(is_bound, 1.0, np.inf)
        toward_harm = Lean(buckets.signs[:, None] * scores, even)
        if len(buckets) > 1 and self.gaussian and mass < 1:
            lean = self._by_covariance(mass, scores, is_bound)
            yield lean
            if len(buckets) > FEW_BUCKETS:
                return
            if buckets.sizes.max() > 1:
                yield lean._replace(steadiness=1.0)
        yield toward_harm
        if remainders is not None and mass < 1:
            sizes = np.abs([remainders, buckets.terms]) @ buckets.cells.probabilities
            has_order = sizes[0] > _OF_NO_USE * sizes[1]
            lean = Lean(np.where(has_order[:, None], remainders, toward_harm.harms), even)
            tails = [buckets.cells.highest(one.harms, mass) for one in (lean, toward_harm)]
            if np.abs(tails[0] - tails[1]).sum(axis=1).max() > _OF_NO_USE * min(mass, 1 - mass):
                yield lean

    def _by_covariance(self, mass: float, scores: Array, is_bound: Array) -> Lean:
        """Move each bucket in proportion to its covariance with the loss, which is best."""
        buckets = self.buckets
        cells = buckets.cells
        # A bucket with no weight, or with no variance, is read on its inputs' scores.
        rising = buckets.signs[:, None] * buckets.terms
        sds = np.sqrt(rising.clip(-1e150, 1e150) ** 2 @ cells.probabilities)
        standard = np.where(sds[:, None] > 0, rising / np.where(sds, sds, 1)[:, None], scores)
        within = self._plain_calibration.covariances(standard, self.gaussian[0].law.correlations)
        needs = covariance_of_means(within, buckets.sizes) @ (buckets.signs * sds)
        harms = np.where(needs < 0, -1, 1)[:, None] * scores
        pulls = np.abs(needs / (cells.highest(harms, mass) * standard).sum(axis=1))
        pulls = pulls / (pulls.max() or 1) * _MOST_CONTRAST
        return Lean(harms, np.where(is_bound, pulls, np.inf))

    def fit(self, lean: Lean, mass: float) -> Fitted | None:
        """Return the strongest law found whose harmful regimes have this probability together."""
        outcome = self._try(lean, mass, 1.0, 0.0)
        if outcome is Failure.TOO_STRONG:
            found = self._bisect(
                lambda x: self._try(lean, mass, 1 - x, 0.0), Failure.TOO_STRONG, self._steps
            )
            if found:
                return found
        elif isinstance(outcome, Fitted):
            return outcome
        # With a third regime, it is taken that a weaker lean can only be easier to fit.
        scale = _strongest_pull(lean)
        if found := self._with_third_regime(lean, mass, 1 / scale):
            return found
        weaker = self._bisect(
            lambda x: self._with_third_regime(lean, mass, (1 - x) / scale) or Failure.TOO_STRONG,
            Failure.TOO_STRONG,
            _OUTER_BISECTIONS,
        )
        return weaker or self._with_third_regime(lean, mass, 0.0)

    def _with_third_regime(self, lean: Lean, mass: float, strength: float) -> Fitted | None:
        low, high = _APART_LOGITS
        return self._bisect(
            lambda x: self._try(lean, mass, strength, mass * expit(low + x * (high - low))),
            Failure.TOO_WEAK,
            self._steps - 2,
        )

    def _bisect(
        self, attempt: Callable[[float], Fitted | Failure], at_zero: Failure, steps: int
    ) -> Fitted | None:
        """Return the law at about the least x from 0 to 1 that gets past the failure `at_zero`."""
        low = 0.0
        high = 1.0
        found = None
        for _ in range(steps):
            outcome = attempt((low + high) / 2)
            if outcome is at_zero:
                low = (low + high) / 2
            else:
                high = (low + high) / 2
            if isinstance(outcome, Fitted):
                found = outcome
        return found

    def _try(self, lean: Lean, mass: float, strength: float, apart: float) -> Fitted | Failure:
        cells = self.buckets.cells
        everywhere = np.broadcast_to(cells.probabilities, lean.harms.shape)
        tails = [0 * everywhere, *(cells.highest(lean.harms, one) for one in (apart, mass))]
        weights = np.diff([0, apart, mass, 1])
        leaning = np.diff([*tails, everywhere], axis=0)[weights > 0].clip(0)
        weights = weights[weights > 0]
        pulls = np.where(np.isinf(lean.pulls), 1, strength * lean.pulls.clip(max=1e9)).clip(max=1)
        masses = (
            pulls[:, None] * leaning / weights[:, None, None] + (1 - pulls[:, None]) * everywhere
        )
        rearranged = int(apart > 0)
        regimes = Regimes(
            weights, masses, rearranged, self._tables(masses[rearranged], lean.steadiness)
        )
        correlations = RegimeCalibration(self.buckets, regimes).solve(self._harmful, _STRICTNESS)
        if isinstance(correlations, Failure):
            return correlations
        return self._fitted(regimes, correlations)

    def _tables(self, masses: Array, steadiness: float) -> tuple[Array, ...]:
        """Rearrange each bucket's cells in a regime, so that the loss varies little in it."""
        buckets = self.buckets
        widths = buckets.sizes.clip(max=max(_TABLE_COLUMNS // len(buckets), _LEAST_COLUMNS))
        columns = []
        for b, (size, width) in enumerate(zip(buckets.sizes, widths, strict=True)):
            means = table_means(masses[b], buckets.terms[b, None], _TABLE_ROWS)
            columns.append(dealt(size, width)[:, None] / size * means)
        values = np.vstack(columns)
        rng = np.random.default_rng(self._seed)
        cells = rng.permuted(np.tile(np.arange(_TABLE_ROWS), (len(values), 1)), axis=1)
        bucket_of = np.arange(len(buckets)).repeat(widths)
        sums = np.zeros((len(buckets), _TABLE_ROWS))
        np.add.at(sums, bucket_of, np.take_along_axis(values, cells, axis=1))
        falling = np.argsort(-values, axis=1, kind="stable")
        for k in np.tile(np.flatnonzero(np.ptp(values, axis=1)), _SWEEPS):
            own = sums[bucket_of[k]]
            own -= values[k, cells[k]]
            cells[k, np.argsort(sums.sum(axis=0) + steadiness * own)] = falling[k]
            own += values[k, cells[k]]
        return tuple(one.T for one in np.split(cells, np.cumsum(widths)[:-1]))

    def _fitted(self, regimes: Regimes, correlations: Array) -> Fitted:
        """Return the law, in which runs of cells with one density in each regime are joined."""
        buckets = self.buckets
        cells = buckets.cells
        parts = []
        for b, members in enumerate(buckets.members):
            masses = regimes.masses[:, b]
            shares = regimes.weights[:, None] * masses / cells.probabilities
            changes = np.abs(np.diff(shares)).max(axis=0) > _SAME_DENSITY * regimes.weights.min()
            starts = np.r_[0, np.flatnonzero(changes) + 1]
            edges = cells.edges[np.r_[starts, -1]]
            table = regimes.tables[b] if regimes.tables else np.empty((0, 0), dtype=int)
            parts.append(RegimeBucket(members, edges, np.add.reduceat(masses, starts, 1), table))
        count = len(buckets.coefficients)
        law = RegimeLaw(count, regimes.weights, tuple(parts), regimes.rearranged, correlations)
        return Fitted(law, buckets.mean + (regimes.masses * buckets.terms).sum(axis=(1, 2)))


def _strongest_pull(lean: Lean) -> float:
    """Return the strongest pull on a bucket that statements bind."""
    return float(lean.pulls[np.isfinite(lean.pulls)].max(initial=1))
