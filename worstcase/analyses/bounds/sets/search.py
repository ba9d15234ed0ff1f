"""Finds the worst law of one independent block: of counts if it can, or else of regimes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from worstcase.analyses.bounds.goal import (
    Goal,
    LowerTailMean,
    ProbabilityGoal,
    QuantileGoal,
    UpperTailMean,
    goal_of,
)
from worstcase.analyses.bounds.sets.buckets import Buckets
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.solution import CountSearch
from worstcase.analyses.bounds.sets.regimes import FEW_BUCKETS, Fitted, Lean, RegimeFitter
from worstcase.analyses.bounds.sets.valuation import SampledLaw, Valuer
from worstcase.analyses.bounds.sets.variance_limit import VarianceLimit
from worstcase.core.quantities import Quantile

_SPARE_SHARES = 0.01, 0.003, 0.04, 0.15
"""A quantile's bad regime is likelier than its tail by one of these shares, as some rows of it fall
short. The ways to lean are compared at the first."""

_MASSES_FOR_A_MEAN = 0.5, 0.1, 1.0
"""The bad regimes that are tried for a mean, and for any goal if no law has been found."""

_COUNT_MASSES_FOR_A_MEAN = 0.9, 0.5, 0.1, 0.01
"""For a model's mean, laws of counts are made worst for the guide's tails of these masses."""

_LOGIT_STEPS = 6
"""For a probability, the bad regime's is bisected this many times in its logit, once it is
known to within a few."""

_LOGITS = -16.0, 12.0
_BELOW_A_LIMIT = 3.0
"""It is sought between these logits, or first within this distance below that of a limit."""

_PASSING_ODDS = 0.9
"""A bad regime is small enough if the event then has this share of its odds."""

_ABOVE_THE_PASSING = 0.4, 0.8
"""A likelier bad regime may give more, though some of it falls short. These logits are added."""

_SIZE_CLASSES = np.array([1 / 8, 1 / 4, 1 / 2])
"""Buckets are split where a term's size is these shares of the largest."""

_FEW_BUCKETS_FOR_TAU = 6
"""Kendall's tau is slow to compute, so among more buckets only Gaussian copulas are fitted."""

_AS_GOOD_AS_THE_LIMIT = 4e-3
"""The search ends within this share of the limit's distance from the mean."""


class _TriedRegimes(NamedTuple):
    valued: SampledLaw
    fitted: Fitted


class RegimeSearch:
    """Searches the common-cause laws of the buckets. `valuer` takes laws of just their inputs."""

    def __init__(self, buckets: Buckets, valuer: Valuer, rng: np.random.Generator) -> None:
        self._buckets = buckets
        self._limit = VarianceLimit(buckets)
        self._valuer = valuer
        self._seed = int(rng.integers(2**31))
        self._fitter = RegimeFitter(buckets, self._seed)
        self._trials = list[_TriedRegimes]()
        self._has_tau = any(one.ties for one in buckets.measures)

    def worst(self, goal: Goal, ceiling: float) -> SampledLaw | None:
        """Return the worst law found, given a limit on the severity, which may be infinite."""
        for fitted in self._fitter.gaussian:
            self._value(fitted)
        if not self._has_tau or len(self._buckets) <= _FEW_BUCKETS_FOR_TAU:
            self._search(goal, ceiling)
        if not self._trials:
            return None
        best = max(self._trials, key=lambda one: one.valued.severity - one.valued.error / 3)
        return self._valuer.value(*best.fitted)

    def _search(self, goal: Goal, ceiling: float) -> None:
        if isinstance(goal, ProbabilityGoal):
            search_masses(goal, ceiling, lambda mass: self._best_at([mass], math.inf))
        elif ceiling != self._buckets.mean or isinstance(goal, LowerTailMean):
            enough = ceiling - _AS_GOOD_AS_THE_LIMIT * abs(ceiling - self._buckets.mean)
            self._best_at(_masses_for(goal), enough if ceiling < math.inf else ceiling)
        for mass in _MASSES_FOR_A_MEAN:
            if not self._trials:
                self._best_at([mass], -math.inf)

    def _best_at(self, masses: list[float], enough: float) -> float:
        """Try each way to lean at the first mass, and the best at the rest. Return its severity."""
        first, *others = masses
        found = list[tuple[float, RegimeFitter, Lean]]()
        for fitter in self._fitters:
            remainders = self._limit.remainders(first, fitter.buckets) if first < 1 else None
            for lean in fitter.leans(first, remainders):
                found.append((self._value(fitter.fit(lean, first)), fitter, lean))
                if found[-1][0] >= enough > -math.inf:
                    return found[-1][0]
        best, fitter, lean = max(found, key=lambda one: one[0])
        for mass in others:
            if best < enough:
                best = max(best, self._value(fitter.fit(lean, mass)))
        return best

    @cached_property
    def _fitters(self) -> list[RegimeFitter]:
        """The fitter, and those for finer buckets, in which a shuffle moves the sum less."""
        buckets = self._buckets
        found = {len(buckets): self._fitter}
        if self._has_tau:
            return list(found.values())
        law_of = buckets.laws.law_of
        weights = [buckets.coefficients, *(one.coefficients for one in buckets.spreads)]
        deviations = np.abs(buckets.values) @ buckets.cells.probabilities
        sizes = np.abs(buckets.coefficients) * deviations[law_of]
        classes = np.digitize(sizes, sizes.max() * _SIZE_CLASSES)
        for keys in ([classes], [law_of, classes], [law_of, *weights]):
            count = len(np.unique(np.c_[buckets.bucket_of, *keys], axis=0))
            if count <= FEW_BUCKETS and count not in found:
                found[count] = RegimeFitter(buckets.split(*keys), self._seed)
        return list(found.values())

    def _value(self, fitted: Fitted | None) -> float:
        if fitted is None:
            return -math.inf
        self._trials.append(_TriedRegimes(self._valuer.value(*fitted, is_rough=True), fitted))
        return self._trials[-1].valued.severity


def counts_for_any_model(
    events: Events, goal: Goal, valuer: Valuer, rng: np.random.Generator
) -> SampledLaw | None:
    """Return the worst law for the model, among laws of counts that are worst for its guide."""
    found = list[SampledLaw]()

    def severity(aim: Goal) -> float:
        search = CountSearch(events, aim, rng)
        search.solve(aim, VarianceLimit(events.buckets).severity(aim))
        if search.best is None:
            return -math.inf
        found.append(valuer.value(search.best.law, is_rough=True))
        return found[-1].severity

    if isinstance(goal, ProbabilityGoal):
        search_masses(goal, math.inf, lambda mass: severity(aim_at(mass)))
    elif isinstance(goal, QuantileGoal):
        severity(goal)
        severity(aim_at(_masses_for(goal)[-1]))
    elif isinstance(goal, UpperTailMean | LowerTailMean) and goal.share < 1:
        severity(goal)
    else:
        for mass in _COUNT_MASSES_FOR_A_MEAN:
            severity(aim_at(mass))
    return valuer.value(max(found, key=lambda one: one.severity).law) if found else None


def aim_at(mass: float) -> Goal:
    """Return the goal of the highest loss that is reached with more than this probability."""
    return goal_of(Quantile(1 - mass), 1)


def search_masses(
    goal: ProbabilityGoal,
    ceiling: float,
    severity: Callable[[float], float],
    steps: int = _LOGIT_STEPS,
) -> None:
    """Bisect for the likeliest bad regime that still passes the threshold. `severity` tries one."""
    lowest, highest = _LOGITS
    low = lowest
    high = highest
    if ceiling < goal.severity_of_mass(1):
        high = float(np.clip(logit(goal.mass(ceiling)), lowest - _BELOW_A_LIMIT, highest))
        lowest = min(lowest, high - _BELOW_A_LIMIT)
        low = high - _BELOW_A_LIMIT

    reached = [-math.inf]

    def passes(x: float) -> bool:
        if reached[-1] < min(ceiling, goal.severity_of_mass(1)):  # or else no law can do more
            reached.append(severity(float(expit(x))))
        mass = goal.mass(reached[-1])
        return bool(mass > 0 and logit(min(mass, 1)) >= x + math.log(_PASSING_ODDS))

    if low > lowest + _BELOW_A_LIMIT and not passes(low):
        high = low
        low = lowest
    for _ in range(steps + math.ceil(math.log2((high - low) / _BELOW_A_LIMIT) - 0.01)):
        if passes((low + high) / 2):
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    for further in _ABOVE_THE_PASSING:
        passes(high + further)


def _masses_for(goal: Goal) -> list[float]:
    if isinstance(goal, QuantileGoal):
        return [goal.share + spare * min(goal.share, 1 - goal.share) for spare in _SPARE_SHARES]
    if isinstance(goal, UpperTailMean) and goal.share < 1:
        return [goal.share]
    if isinstance(goal, LowerTailMean):
        return [1.0, 1 - goal.share / 2]
    return list(_MASSES_FOR_A_MEAN)
