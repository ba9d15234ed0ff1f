"""Checks an attaining law from its own draws, with NumPy and SciPy alone."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import worstcase as wc


def measured(kind, a, b, laws, level):
    if kind is wc.JointTail:
        return np.mean((a > quantile(laws[0], level)) & (b > quantile(laws[1], level))) / (
            1 - level
        )
    test = {wc.Tau: stats.kendalltau, wc.Spearman: stats.spearmanr, wc.Pearson: stats.pearsonr}
    return test[kind](a, b).statistic


def quantile(law, level):
    return (law.ppf if hasattr(law, "ppf") else law.icdf)(level)


def value(quantity, y):
    if isinstance(quantity, wc.Quantile):
        return np.quantile(y, quantity.alpha, method="inverted_cdf")
    if isinstance(quantity, wc.ExpectedShortfall):
        count = round(len(y) * min(quantity.alpha, 1 - quantity.alpha))
        return np.sort(y)[slice(count) if quantity.alpha < 0.5 else slice(-count, None)].mean()
    return np.mean(y > quantity.above if isinstance(quantity, wc.Probability) else y)


def margin_error(column, law):
    points = quantile(law, np.linspace(0.001, 0.999, 99)) + 1e-9
    return np.abs(np.searchsorted(np.sort(column), points) / len(column) - law.cdf(points)).max()


class Checked(NamedTuple):
    draws: np.ndarray
    margin_error: float
    """The most by which a distribution function is off."""
    miss: float
    """The most by which a statement is outside its range."""


def checked(found, inputs, known, rows):
    draws, misses = found.sample(rows, seed=0), [0.0]
    columns = dict(zip(inputs, draws.T, strict=True))
    for (a, b), stated in known.items():
        laws, level = (inputs[a], inputs[b]), getattr(stated, "level", None)
        seen = measured(type(stated), columns[a], columns[b], laws, level)
        misses += [stated.low - seen, seen - stated.high]
    error = max(margin_error(columns[name], law) for name, law in inputs.items())
    return Checked(draws, error, max(misses))
