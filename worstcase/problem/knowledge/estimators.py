"""Measures of dependence in paired observations, with confidence intervals."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri, owens_t, stdtrit

from vines import Array
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.core.estimate import Estimate

_LEAST_ROWS = 10
_GROUPS = 50


def estimate(kind: str, first: ArrayLike, second: ArrayLike, confidence: float) -> Estimate:
    if not 0 < real_number("confidence", confidence) < 1:
        raise WorstCaseError(f"confidence must lie strictly between 0 and 1, not {confidence:g}.")
    x, y = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite([x, y]).all():
        raise WorstCaseError("Paired observations are two 1-D arrays of finite numbers, as long.")
    if len(x) < _LEAST_ROWS:
        raise WorstCaseError(f"{len(x)} paired observations are too few; {_LEAST_ROWS} are needed.")
    if not (np.ptp(x) and np.ptp(y)):
        raise WorstCaseError("One of the two never varies in the observations.")
    outside = (1 - confidence) / 2
    if kind.endswith("tail"):
        return _tail(*((x, y) if kind == "upper_tail" else (-x, -y)), outside)
    # A grouped jackknife on Fisher's scale assumes no family. Normal theory is its floor, because
    # a small sample can understate its own spread.
    n, groups, value = len(x), min(len(x), _GROUPS), _correlation(kind, x, y)
    kept = (np.arange(n) % groups != group for group in range(groups))
    scaled = [_fisher(_correlation(kind, x[rows], y[rows]), n) for rows in kept]
    floor = 0.437 / (n - 4) if kind == "tau" else 1 / (n - 3)  # Fieller and others, 1957
    half = math.sqrt(max((groups - 1) * np.var(scaled), floor)) * stdtrit(groups - 1, 1 - outside)
    low, high = (math.tanh(_fisher(value, n) + side * half) for side in (-1, 1))
    return Estimate(value, min(low, value), max(high, value))


def _correlation(kind: str, x: Array, y: Array) -> float:
    """Kendall's is tau-b, and Spearman's uses mid-ranks."""
    from scipy import stats

    if not (np.ptp(x) and np.ptp(y)):
        return 0.0
    if kind == "tau":
        return float(stats.kendalltau(x, y, method="asymptotic").statistic)
    return float(
        np.corrcoef(stats.rankdata([x, y], axis=1) if kind == "spearman" else [x, y])[0, 1]
    )


def _fisher(value: float, n: int) -> float:
    return math.atanh(min(max(value, 2 / n**2 - 1), 1 - 2 / n**2))


def _tail(x: Array, y: Array, outside: float) -> Estimate:
    """The share of the sqrt(n) highest x that come with one of the sqrt(n) highest y.

    That share is above its limit. A Gaussian copula has a large one, although its limit is 0, so
    the lower end counts only what a Gaussian copula with the data's tau would not explain.
    """
    from scipy.stats import rankdata

    k = math.isqrt(len(x))
    ties = rankdata([x, y], "min", axis=1) - 1, rankdata([x, y], "max", axis=1)
    # A tie that straddles the cut counts by the share of it that lies above.
    above = np.clip((ties[1] - (len(x) - k)) / (ties[1] - ties[0]), 0, 1)
    both, most = float(above.prod(axis=0).sum()), _most_in_both(above)
    low = betaincinv(both, k - both + 1, outside) if both else 0
    high = betaincinv(most + 1, k - most, 1 - outside) if most < k else 1
    explained = _gaussian_share(max(_correlation("tau", x, y), 0), k / len(x))
    return Estimate(both / k, max(low - explained, 0) / max(1 - explained, 1e-9), float(high))


def _most_in_both(above: Array) -> int:
    """The most rows that could be above both cuts, however the ties at the cuts were broken."""
    sure, tied = above == 1, (above > 0) & (above < 1)
    places = (above * tied).sum(axis=1).round()
    joining = np.minimum(places, (tied & sure[::-1]).sum(axis=1))
    return int(
        sure.all(axis=0).sum() + joining.sum() + min(*places - joining, tied.all(axis=0).sum())
    )


def _gaussian_share(tau: float, tail: float) -> float:
    """P(both in their top share `tail`) / `tail` under a Gaussian copula, by Owen's formula."""
    return float(1 - 2 * owens_t(ndtri(tail), math.tan(math.pi / 4 * (1 - tau))) / tail)
