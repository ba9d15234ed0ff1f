"""Buckets of two-valued inputs, as events with exposures and ranges for their correlations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.sets.buckets import Buckets

MOST_BUCKETS = 20
"""The programme has a row for each two buckets. With this many it takes about a minute."""

_SAME_VARIATE = 1 - 1e-4
"""A variate with this correlation with its input's event is that event, rescaled."""

_NEGLIGIBLE_NOISE = 2e-3
"""No bucket is split once the exposures' deviations, added in squares, are this share of them."""

_ROUNDING = 1e-11
"""Two exposures, or two losses, that differ by this share of the largest are equal."""


@dataclass(frozen=True)
class Events:
    """Each input's event is that it takes its harmful value, which adds its exposure to the loss.

    The inputs of a bucket have one probability.
    """

    buckets: Buckets

    @staticmethod
    def of(buckets: Buckets) -> Events | None:
        """Return the events, if all inputs have two values and all statements are about those."""
        if not buckets.laws.are_two_valued or any(one.ties for one in buckets.measures):
            return None
        if len(buckets.laws.laws) > MOST_BUCKETS:
            return None
        events = Events(buckets.split(buckets.laws.law_of))
        if len(events.buckets) > MOST_BUCKETS:
            return None
        indicators = buckets.values[buckets.laws.law_of[events.buckets.leaders]]
        weighted = indicators * buckets.cells.probabilities / events.sds[:, None]
        for measure in events.buckets.measures:
            correlations = (weighted * measure.variates).sum(axis=1)
            if (measure.variates.any(axis=1) & (correlations < _SAME_VARIATE)).any():
                return None
        return events

    @cached_property
    def cuts(self) -> Array:
        """For each bucket, the score past which the event lies, times the bucket's sign."""
        laws = self.buckets.laws
        return np.asarray(self.buckets.signs * laws.cuts[laws.law_of[self.buckets.leaders]])

    @cached_property
    def probabilities(self) -> Array:
        return np.asarray(ndtr(-self.cuts))

    @cached_property
    def sds(self) -> Array:
        return np.asarray(np.sqrt(ndtr(-self.cuts) * ndtr(self.cuts)))

    @cached_property
    def exposures(self) -> Array:
        return np.abs(self.buckets.coefficients)

    @cached_property
    def least_loss(self) -> float:
        return self.buckets.constant + float(self.buckets.coefficients.clip(max=0).sum())

    @cached_property
    def total_exposure(self) -> float:
        return float(self.exposures.sum())

    @property
    def rounding(self) -> float:
        """The distance within which two losses are equal."""
        return _ROUNDING * self.total_exposure + 4 * np.spacing(abs(self.least_loss)).item()

    @cached_property
    def ranges(self) -> Array:
        """The (2, B, B) ends of the events' correlations. They are infinite where unstated."""
        count = len(self.buckets)
        low = np.full((count, count), -np.inf)
        high = -low
        for measure in self.buckets.measures:
            low = np.maximum(low, measure.low)
            high = np.minimum(high, measure.high)
        are_opposed = np.outer(self.buckets.signs, self.buckets.signs) < 0
        return np.where(are_opposed, [-high, -low], [low, high])

    def labels(self, a: int, b: int) -> list[str]:
        """Return the statements on the pairs between two buckets."""
        return [label for one in self.buckets.measures for label in one.labels[a, b] if label]

    def standardised(self, coefficients: Array) -> Array:
        """Return a total's coefficients on the standardised events."""
        return np.asarray(coefficients * (self.buckets.signs * self.sds)[self.buckets.bucket_of])

    def are_equal_inside(self, numbers: Array) -> bool:
        """Tell whether a number for each input is the same throughout each bucket."""
        differences = numbers - numbers[self.buckets.leaders][self.buckets.bucket_of]
        return bool(np.abs(differences).max() <= _ROUNDING * np.abs(numbers).max())

    @property
    def are_exchangeable(self) -> bool:
        """Whether swapping two inputs of a bucket changes neither the loss nor any total."""
        totals = (one.coefficients for one in self.buckets.spreads)
        return all(map(self.are_equal_inside, (self.exposures, *totals)))

    def by_exposure(self, most: int) -> Events:
        """Split the buckets between large and small exposures, into `most` at most."""
        parts = [own[np.argsort(self.exposures[own])] for own in self.buckets.members]
        cuts = [_best_cut(self.exposures[own]) for own in parts]
        floor = (_NEGLIGIBLE_NOISE * self.total_exposure) ** 2
        while len(parts) < most and sum(squares for _, _, squares in cuts) > floor:
            chosen = int(np.argmax([gain for gain, _, _ in cuts]))
            halves = np.split(parts.pop(chosen), [cuts.pop(chosen)[1]])
            parts += halves
            cuts += [_best_cut(self.exposures[own]) for own in halves]
        labels = np.empty(len(self.exposures), dtype=int)
        labels[np.concatenate(parts)] = np.arange(len(parts)).repeat(list(map(len, parts)))
        return Events(self.buckets.split(labels))


def _best_cut(rising: Array) -> tuple[float, int, float]:
    """Return the most that a cut takes off the squared deviations, its place, and their sum."""
    deviations = rising - rising.mean()
    before = np.arange(1, len(rising))
    gains = np.cumsum(deviations)[:-1] ** 2 * len(rising) / (before * before[::-1])
    if not len(gains):
        return 0.0, 0, 0.0
    return float(gains.max()), int(gains.argmax()) + 1, float(deviations @ deviations)
