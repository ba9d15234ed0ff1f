"""The measure of each pooled range under any weights, and the function of a row that steers it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.stress.discretisation import kendall
from worstcase.analyses.stress.pooled import PooledRange
from worstcase.analyses.stress.rows import WeightedRows

_TAU_CLASSES = 128
"""A tau between totals is read on so many classes of each, which errs by under 0.001."""

_TINY = 1e-300


class PooledMeasure(NamedTuple):
    """A measure that must lie between its `ends`, in a unit in which a miss of 0.01 is small."""

    under: Callable[[Array], float]
    steering: Array
    """A function of each row. The measure moves with its mean, and one for one unless `is_tau`."""
    ends: tuple[float, float]
    is_tau: bool = False


def pooled_measures(
    ranges: Sequence[PooledRange], rows: WeightedRows, cells: Mapping[int, Array], weights: Array
) -> list[PooledMeasure]:
    """Return the measures on these rows, whose `weights` are those of the reference."""
    measures = []
    for one in ranges:
        assert rows.features is not None
        features = rows.features[one.features].astype(float)
        if one.kind == "mean":
            measures.append(_mean(one, features[0], weights))
        elif one.kind == "kept":
            own = float(weights @ features[0])
            measures.append(_mean(replace(one, low=own, high=own), features[0], weights))
        elif one.kind == "mean_tau":
            measures.append(_mean_tau(one, features[0], cells))
        elif one.kind == "pearson":
            measures.append(_pearson(one, features, weights))
        else:
            measures.append(_of_ranks(one, features.astype(np.intp).clip(0, len(weights)), weights))
    return measures


def _mean(one: PooledRange, feature: Array, weights: Array) -> PooledMeasure:
    nearest = min(max(float(weights @ feature), one.low), one.high)
    unit = abs(nearest) + one.least_unit or 1.0
    steering = feature / unit
    return PooledMeasure(lambda w: float(w @ steering), steering, (one.low / unit, one.high / unit))


def _mean_tau(one: PooledRange, feature: Array, cells: Mapping[int, Array]) -> PooledMeasure:
    def under(weights: Array) -> float:
        taus = [kendall(cells[a], cells[b], weights) for a, b in one.pairs]
        return float(np.mean(np.divide(taus, one.untied)))

    return PooledMeasure(under, feature, (one.low, one.high), is_tau=True)


def _pearson(one: PooledRange, features: Array, weights: Array) -> PooledMeasure:
    """Steer the ratio by its gradient, taken at the nearest correlation in the range."""

    def under(weights: Array) -> float:
        covariance, first, second = features @ weights
        return float(covariance / math.sqrt(max(first * second, _TINY)))

    first, second = np.maximum(features[1:] @ weights, math.sqrt(_TINY))
    nearest = min(max(under(weights), one.low), one.high)
    slopes = [1 / math.sqrt(first * second), -nearest / 2 / first, -nearest / 2 / second]
    return PooledMeasure(under, slopes @ features, (one.low, one.high))


def _of_ranks(one: PooledRange, ranks: Array, weights: Array) -> PooledMeasure:
    """Steer Spearman's rho or Kendall's tau by the gradient of the first."""
    x, y = (_mid_ranks(own, weights) for own in ranks)
    # A row also moves the ranks of all rows above it.
    steering = x * y + _others_pull(ranks[0], y, weights) + _others_pull(ranks[1], x, weights)
    classes = [
        ((own - own.min()) / (np.ptp(own) or 1) * _TAU_CLASSES).astype(int) for own in (x, y)
    ]

    def spearman(weights: Array) -> float:
        return float(weights @ (_mid_ranks(ranks[0], weights) * _mid_ranks(ranks[1], weights)))

    def tau(weights: Array) -> float:
        untied = math.prod(1 - np.sum(np.bincount(own, weights) ** 2) for own in ranks)
        return kendall(classes[0], classes[1], weights) / math.sqrt(max(untied, _TINY))

    is_tau = one.kind == "tau"
    return PooledMeasure(tau if is_tau else spearman, steering, (one.low, one.high), is_tau)


def _mid_ranks(ranks: Array, weights: Array) -> Array:
    """Return each row's rank under the weights, with mean 0 and sd 1. Ties share the middle."""
    masses = np.bincount(ranks, weights)
    middles = np.cumsum(masses) - masses / 2 - 1 / 2
    return (middles / math.sqrt(max(float(masses @ middles**2), _TINY)))[ranks]


def _others_pull(ranks: Array, other: Array, weights: Array) -> Array:
    """Return what a row adds to the mean product of ranks, by raising the rows above it."""
    pulls = np.bincount(ranks, weights * other)
    masses = np.bincount(ranks, weights)
    sd = math.sqrt(max((1 - np.sum(masses**3)) / 12, _TINY))
    return (pulls.sum() - np.cumsum(pulls) + pulls / 2)[ranks] / sd
