"""A limit for a sum, from the largest variance that the statements allow of any part of it.

Write the loss as T + R, where T is a sum of the variates that the statements speak of. On an event
of probability m, T's mean is at most its sd times sqrt((1 - m) / m), and each input's part of R has
at most its own shortfall. Any T gives a limit on the shortfall, and so on the quantile. With R = 0
it is Cantelli's, and with T = 0 it is the comonotone shortfall.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import (
    Goal,
    LowerTailMean,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
    largest_passing_mass,
)
from worstcase.analyses.bounds.limits.limit import MASS_SAFETY
from worstcase.analyses.bounds.sets.buckets import Buckets, MeasureRanges
from worstcase.analyses.bounds.sets.feasibility import correlation_ranges

_CELL_ERROR = 2e-4
"""The share by which the limit's distance from the mean is widened, for what the cells hide."""

_MOST_TERMS = 2500
"""The most distinct terms. Past that the totals' sds, which tell terms apart, are left out."""

_SORTING_WORK = 2**26
"""The search for the best T sorts about this many values in all, and takes 8 to 100 steps."""

_EVENT_ROUNDS = 3
"""For a probability, T and the probability are improved in turn this many times."""

_RATIO_DIGITS = 12
"""Inputs whose weights are in the same ratios, to these digits, have one term between them."""


class VarianceLimit:
    """Limits on the buckets' loss. T has a multiplier for each measure and bucket, and each total.

    Attributes:
        left_out: The statements that it cannot use.
    """

    def __init__(self, buckets: Buckets) -> None:
        self._buckets = buckets
        self._cells = buckets.cells
        self._spreads = buckets.spreads
        self.left_out = list[str]()
        weights = self._gather_terms()
        if len(weights) > _MOST_TERMS and self._spreads:
            self.left_out += [one.label for one in self._spreads]
            self._spreads = []
            weights = self._gather_terms()
        self._loss_weights = weights[:, 0]
        self._total_weights = weights[:, 1:]
        self._measures = list[tuple[MeasureRanges, Array, Array]]()
        for measure in buckets.measures:
            low, high = correlation_ranges(buckets, measure)
            self._measures.append((measure, low, high))
            if measure.ties and any(measure.ties):
                self.left_out += [label for label in measure.labels.ravel() if label]
        weighted = self._values * self._loss_weights[:, None] * self._cells.probabilities
        self._slopes = [
            (weighted * one.variates[self._bucket_of]).sum(axis=1) for one in buckets.measures
        ]
        self._unit = float(self._sizes @ np.abs(weighted).sum(axis=1)) or 1.0

    def _gather_terms(self) -> Array:
        """Gather the inputs whose terms are multiples of each other, and return their weights."""
        buckets = self._buckets
        weights = np.array([buckets.coefficients, *(one.coefficients for one in self._spreads)]).T
        scales = np.abs(weights).max(axis=0)
        sizes = np.abs(weights / np.where(scales, scales, 1)).max(axis=1)
        weights = weights / np.where(sizes, sizes, 1)[:, None]
        ratios = np.round(weights / np.where(scales, scales, 1), _RATIO_DIGITS) + 0.0
        keys = np.c_[buckets.bucket_of, buckets.laws.law_of, ratios]
        _, first, term_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._bucket_of = buckets.bucket_of[first]
        self._law_of = buckets.laws.law_of[first]
        self._term_of = term_of.ravel()
        self._input_sizes = sizes
        self._sizes = np.bincount(self._term_of, sizes)
        self._squared_sizes = np.bincount(self._term_of, sizes**2)
        return np.asarray(weights[first])

    @cached_property
    def _values(self) -> Array:
        return self._buckets.values[self._law_of]

    def severity(self, goal: Goal) -> float:
        """Return a severity that no law passes. It is infinite if there is none to prove."""
        mean = self._buckets.mean
        if not self._buckets.has_mean:
            return math.inf
        if isinstance(goal, LowerTailMean):
            return mean
        if isinstance(goal, ProbabilityGoal):
            return goal.severity_of_mass(self._event_mass(goal.threshold - mean))
        if isinstance(goal, QuantileGoal | UpperTailMean):
            if goal.share == 1:
                return mean
            share = goal.share * MASS_SAFETY
            return mean + self._excess(self._best(share), share)
        return math.inf

    def remainders(self, share: float, finer: Buckets) -> Array:
        """Return each of the `finer` buckets' part of R, for the best T at this share."""
        sizes = np.zeros((len(finer), len(self._sizes)))
        np.add.at(sizes, (finer.bucket_of, self._term_of), self._input_sizes)
        return np.asarray(sizes @ self._remainders(self._best(share)))

    def largest_sd(self) -> float:
        """Return a bound on the loss's standard deviation, which may be infinite."""
        probabilities = self._cells.probabilities
        if np.isinf(self._buckets.variances[self._law_of[self._loss_weights != 0]]).any():
            return math.inf
        bounds = (
            self._sizes @ np.sqrt(self._remainders(start) ** 2 @ probabilities) + self._sd(start)[0]
            for start in self._starts()
        )
        return float(min(bounds)) * (1 + _CELL_ERROR)

    def _event_mass(self, excess: float) -> float:
        """Return a probability with which the loss does not reach `excess` above its mean."""
        if excess <= 0:
            return 1.0
        candidates = self._starts()
        mass = 1.0
        for _ in range(_EVENT_ROUNDS):
            for multipliers in candidates:
                _, found = largest_passing_mass(
                    lambda share, own=multipliers: self._excess(own, share) >= excess,  # type: ignore[misc]
                    self._cells.reach - 2,
                )
                mass = min(mass, found)
            if mass == 1:
                break
            candidates = [self._best(mass)]
        return mass

    def _excess(self, multipliers: Array, share: float) -> float:
        return self._unit * self._bound(multipliers, share)[0] * (1 + _CELL_ERROR)

    def _starts(self) -> list[Array]:
        """Return the multipliers of no T, and of the T that each kind of statement explains."""
        count = len(self._buckets)
        blank = np.zeros(len(self._measures) * count + len(self._spreads))
        starts = [blank]
        for k in range(len(self._measures)):
            starts.append(blank.copy())
            starts[-1][k * count : (k + 1) * count] = 1
        if self._spreads:
            roots = np.sqrt(self._sizes)
            fitted = np.linalg.lstsq(
                roots[:, None] * self._total_weights, roots * self._loss_weights
            )[0]
            starts.append(blank.copy())
            starts[-1][-len(fitted) :] = fitted / self._total_units
        return starts

    @cached_property
    def _total_units(self) -> Array:
        """The multiple of each total that is about as large as the loss."""
        totals = np.abs(self._total_weights).max(axis=0, initial=0)
        return np.asarray(np.abs(self._loss_weights).max() / totals)

    def _best(self, share: float) -> Array:
        from scipy.optimize import minimize

        def bound(multipliers: Array) -> float:
            return self._bound(multipliers, share)[0]

        starts = self._starts()
        if not len(starts[0]):
            return starts[0]
        best = min(starts, key=bound)
        steps = int(np.clip(_SORTING_WORK / self._values.size, 8, 100))
        # The bound has a kink wherever a remainder vanishes, so the search starts beside the best.
        start = (9 * best + np.mean(starts, axis=0)) / 10
        options = {"maxfun": steps}
        found = minimize(self._bound, start, (share,), "L-BFGS-B", jac=True, options=options)
        return min(best, found.x, key=bound)

    def _split(self, multipliers: Array) -> tuple[Array, Array]:
        cut = len(self._measures) * len(self._buckets)
        of_totals = multipliers[cut:] * self._total_units
        return multipliers[:cut].reshape(-1, len(self._buckets)), of_totals

    def _remainders(self, multipliers: Array) -> Array:
        of_measures, of_totals = self._split(multipliers)
        remainders = self._values * (self._loss_weights - self._total_weights @ of_totals)[:, None]
        for k, (measure, _, _) in enumerate(self._measures):
            slopes = of_measures[k, self._bucket_of] * self._slopes[k]
            remainders -= slopes[:, None] * measure.variates[self._bucket_of]
        return np.asarray(remainders)

    def _bound(self, multipliers: Array, share: float) -> tuple[float, Array]:
        """Return the limit on the shortfall less the mean, and its gradient, in the loss's unit."""
        remainders = self._remainders(multipliers)
        tails = self._cells.highest(remainders, share) * self._sizes[:, None] / share
        count = len(self._buckets)
        slopes = [
            np.bincount(
                self._bucket_of, own * (tails * one.variates[self._bucket_of]).sum(axis=1), count
            )
            for (one, _, _), own in zip(self._measures, self._slopes, strict=True)
        ]
        slopes.append((tails * self._values).sum(axis=1) @ self._total_weights * self._total_units)
        sd, sd_slopes = self._sd(multipliers)
        odds = math.sqrt((1 - share) / share)
        value = float(np.vdot(tails, remainders)) + odds * sd
        return value / self._unit, (odds * sd_slopes - np.concatenate(slopes)) / self._unit

    def _sd(self, multipliers: Array) -> tuple[float, Array]:
        """Return a bound on the sd of T, which adds those of its parts, and its gradient."""
        of_measures, of_totals = self._split(multipliers)
        count = len(self._buckets)
        highs = np.array([one.high for one in self._spreads])
        total = float(np.abs(of_totals) @ highs)
        slopes = []
        for (_, low, high), own, factors in zip(
            self._measures, self._slopes, of_measures, strict=True
        ):
            sums = np.bincount(self._bucket_of, self._sizes * own, count)
            squares = np.bincount(self._bucket_of, self._squared_sizes * own**2, count)
            products = np.outer(sums, sums) - np.diag(squares)
            worst = np.where(products * np.outer(factors, factors) >= 0, high, low)
            covariances = products * worst + np.diag(squares)
            sd = math.sqrt(max(factors @ covariances @ factors, 0))
            total += sd
            slopes.append(covariances @ factors / (sd or math.inf))
        slopes.append(np.sign(of_totals) * highs * self._total_units)
        return total, np.concatenate(slopes)
