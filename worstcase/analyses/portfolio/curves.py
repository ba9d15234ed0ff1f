"""A pair's measure under a factor copula, against the pair's correlation given the factor.

Given the factor v, each input is a function of one of two normal scores with correlation r. By
Mehler's formula, their covariance is the sum over k of r^k E[a_k(v) b_k(v)], where a_k and b_k are
the two functions' Hermite coefficients. So one expansion for each bucket serves all its pairs.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Vine
from vines.measures import Correlation, JointExceedance, Kendall, Statistic
from vines.samples import Innovations, VineSample, noise
from vines.spans import GAUSSIAN
from vines.variates import Variate, nodes
from worstcase.joint.buckets import CommonCause, FactorLink

_ANGLES = np.linspace(-1, 1, 1025)
CORRELATIONS = np.sin(_ANGLES * math.pi / 2)
"""The points of a curve. Lines between them err by 0.02% for a default of probability 0.0003."""

_REACH = 8.5
"""The factor and the conditional scores are integrated to this, or further for a heavy tail."""

_TAU_ROWS = 2**14
"""Sobol rows of this number read a Kendall's tau to about 0.001."""

_TAU_POINTS = 17
"""Kendall's tau is nearly straight in the angle of r, so a spline needs only this many."""

_LEAST_TIE_DIVISOR = 0.3
"""With more ties, too few of those rows differ to read a tau."""


class MeasureCurve(NamedTuple):
    """A statistic at each of the `CORRELATIONS`, and how far off each value may be."""

    values: Array
    errors: Array


class _Indicator(NamedTuple):
    """The event that `sign` times the score passes `cut`."""

    cut: float
    sign: int


class FactorRule(NamedTuple):
    """A quadrature over the factor. With no `share` and no `panel`, there is no factor."""

    share: float = 0.0
    """The probability of a common cause, whose two states are all that counts of the factor."""
    panel: float = 0.0
    reach: float = _REACH

    @staticmethod
    def of(link: FactorLink | None, statistics: list[Statistic]) -> FactorRule:
        """Return the rule for these statistics, under links of this one's kind."""
        correlations = [one for one in statistics if isinstance(one, Correlation)]
        reach = max([_REACH, *(math.ceil(one.reach) + 1 for one in correlations)])
        if link is None or isinstance(link.copula, CommonCause):
            return FactorRule(link.copula.share if link else 0, 0, reach)  # type: ignore[union-attr]
        has_jumps = any(len(side.jumps) for one in correlations for side in one) or any(
            isinstance(one, JointExceedance) for one in statistics
        )
        return FactorRule(0, 1 / 8 if has_jumps else 1 / 2, reach)

    @property
    def orders(self) -> int:
        """The terms of an expansion. Steps need many for r near 1, which few states can afford."""
        return 96 if self.panel else 512

    @property
    def step(self) -> float:
        """The spacing of the conditional scores. It resolves the last order, and a link's kinks."""
        return 1 / 10 if self.panel else 1 / 128


def curve(
    statistic: Statistic, links: tuple[FactorLink | None, FactorLink | None], rule: FactorRule
) -> MeasureCurve:
    """Return the statistic of two inputs with these links."""
    if isinstance(statistic, Kendall):
        return _tau_curve(statistic, links)
    if isinstance(statistic, Correlation):
        return _covariance_curve(*zip(statistic, links, strict=True), rule)
    assert isinstance(statistic, JointExceedance)
    if not statistic.most:
        return MeasureCurve(np.zeros(len(CORRELATIONS)), np.zeros(len(CORRELATIONS)))
    events = map(_Indicator, statistic.cuts, statistic.signs)
    values, errors = _covariance_curve(*zip(events, links, strict=True), rule)
    return MeasureCurve(
        (values + math.prod(statistic.shares)) / statistic.tail, errors / statistic.tail
    )


_Linked = tuple[Variate | _Indicator, FactorLink | None]


@lru_cache(maxsize=512)
def _covariance_curve(first: _Linked, second: _Linked, rule: FactorRule) -> MeasureCurve:
    a, first_rest, first_error = _expansion(*first, rule)
    b, second_rest, second_error = _expansion(*second, rule)
    powers = _powers(rule.orders)
    values = np.einsum("kv,kv->k", a, b) @ powers
    errors = math.sqrt(first_rest * second_rest) * np.abs(powers[-1])
    if first == second:  # at r = 1 the two are one, and the omitted terms add up to `first_rest`
        values[-1] += first_rest
        errors[-1] = 0
    return MeasureCurve(values, errors + np.abs(values) * (first_error + second_error))


@lru_cache(maxsize=256)
def _expansion(
    function: Variate | _Indicator, link: FactorLink | None, rule: FactorRule
) -> tuple[Array, float, float]:
    """Return the centred coefficients by order and node, each times the root of its node's weight.

    With them come the variance that they leave out, and the relative error of the rule, as its
    miss of the probabilities of any jumps shows it.
    """
    factor, weights = _factor_nodes(rule)
    if isinstance(function, Variate):
        jumps, sizes, variance = function.jumps, function.sizes, 1.0
    else:
        jumps = np.array([function.sign * function.cut])
        sizes = np.array([float(function.sign)])
        variance = float(ndtr(function.cut) * ndtr(-function.cut))
    coefficients = np.zeros((rule.orders, len(factor)))
    error = 0.0
    if len(jumps):
        given, cuts = np.broadcast_arrays(factor[:, None], jumps)
        cuts = link.levels(given, cuts) if link else cuts
        coefficients[0] = ndtr(-cuts) @ sizes
        orders = np.arange(1, rule.orders)[:, None]
        coefficients[1:] = _hermite_functions(cuts, rule.orders - 1) @ sizes / np.sqrt(orders)
        rarer = ndtr(-np.abs(jumps))
        misses = np.abs(weights @ ndtr(-cuts) - ndtr(-jumps))
        error = float(sizes**2 @ misses / (sizes**2 @ rarer))
    if isinstance(function, Variate) and not function.is_stepwise:
        levels, basis = _level_basis(rule.reach, rule.step, rule.orders)
        given, z = np.broadcast_arrays(factor[:, None], levels)
        coefficients += basis @ function.smooth(link.scores(given, z) if link else z).T
    coefficients[0] -= weights @ coefficients[0]
    coefficients *= np.sqrt(weights)
    return coefficients, max(variance - float(np.vdot(coefficients, coefficients)), 0), error


@lru_cache(maxsize=32)
def _factor_nodes(rule: FactorRule) -> tuple[Array, Array]:
    if rule.panel:
        return nodes(-rule.reach, rule.reach, np.empty(0), rule.panel)
    if rule.share:
        return -ndtri(rule.share) + np.array([-1, 1]), np.array([1 - rule.share, rule.share])
    return np.zeros(1), np.ones(1)


@lru_cache(maxsize=4)
def _level_basis(reach: float, step: float, orders: int) -> tuple[Array, Array]:
    """Return even scores, and the trapezoid rule on them for each Hermite coefficient."""
    levels = np.arange(-round(reach / step), round(reach / step) + 1) * step
    return levels, step * _hermite_functions(levels, orders)


def _hermite_functions(z: Array, orders: int) -> Array:
    """Return the normal density times each orthonormal Hermite polynomial, along a new axis."""
    found = np.empty((orders, *z.shape))
    found[0] = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    found[1] = z * found[0]
    for k in range(2, orders):
        found[k] = (z * found[k - 1] - math.sqrt(k - 1) * found[k - 2]) / math.sqrt(k)
    return found


@lru_cache(maxsize=2)
def _powers(orders: int) -> Array:
    powers = CORRELATIONS ** np.arange(orders)[:, None]
    powers[np.abs(powers) < np.finfo(float).eps ** 2] = 0  # subnormal products are very slow
    return powers


@lru_cache(maxsize=512)
def _tau_curve(
    statistic: Kendall, links: tuple[FactorLink | None, FactorLink | None]
) -> MeasureCurve:
    """Return Kendall's tau, which is no product moment: exactly with no links, or else sampled."""
    from scipy.interpolate import PchipInterpolator

    exact = np.zeros(len(CORRELATIONS))
    angles = np.linspace(-1, 1, _TAU_POINTS)
    if not any(links):
        if not (statistic.first or statistic.second):
            return MeasureCurve(_ANGLES, exact)
        angles = np.linspace(-1, 1, 4 * _TAU_POINTS + 1)
        taus = [statistic.of(GAUSSIAN.at(angle)) for angle in angles]
    elif statistic.tie_divisor < _LEAST_TIE_DIVISOR:
        return MeasureCurve(_ANGLES, exact + 2)
    else:
        factor, level, other = noise(3, range(3), _TAU_ROWS, np.empty((0, 3))).plain
        first = links[0].scores(factor, level) if links[0] else level
        taus = []
        for angle in angles * math.pi / 2:
            second = math.sin(angle) * level + math.cos(angle) * other
            z = np.array([first, links[1].scores(factor, second) if links[1] else second])
            sample = VineSample(Vine(2), Innovations(range(2), z, z, None))
            taus.append(statistic.in_sample(sample, (0, 1)))
    return MeasureCurve(PchipInterpolator(angles, taus)(_ANGLES), exact)
