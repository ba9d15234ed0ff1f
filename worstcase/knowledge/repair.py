"""Moves correlations that cannot all hold to the nearest that can, and says what changed.

Being positive semi-definite is not enough. No law has the nearest such matrix of taus, and no vine
has that of Spearman's rhos, or of skewed margins' Pearson correlations. So the repair takes the
nearest matrix that a Gaussian or Student copula gives the inputs, which proves that a law has it.
For known Spearman's rhos that is only how far a law may stray from the nearest semi-definite ones.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vines import Array, Pair
from vines.correlation import complete
from vines.elliptical import elliptical_pair
from vines.measures import Correlation, Statistic
from vines.nearest import FLOOR, Curves, nearest_correlation, unchanged
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import vine_errors
from worstcase.knowledge.consistency import conflicting_pairs, listed
from worstcase.knowledge.matrix import ROUNDING
from worstcase.knowledge.measures import OVERSHOOT, Measure, Pearson, Tau

_KNOTS = np.linspace(-1, 1, 25) * math.asin(1 - FLOOR)
"""The arcsines of the parameters at which a measure is computed, for a spline. Every measure is
smooth in that angle, up to perfect dependence."""

_UNMOVED = 1e-6
"""A smaller change is the error of the search or of a quadrature, so the stated value stays."""

_STEP = 1e-3
"""A measure that moves by less than `_UNMOVED` over this much of the parameter does not fix it."""


class RepairedMatrix(NamedTuple):
    """A matrix's entries as they were stated, and as they are used."""

    stated: Mapping[Pair, float]
    used: dict[Pair, float]
    correlation: Array
    """The parameter of the copula that has the values `used`."""

    @property
    def changed(self) -> list[Pair]:
        """The pairs whose entries moved, the largest change first."""
        sizes = {pair: abs(self.used[pair] - value) for pair, value in self.stated.items()}
        return sorted(filter(sizes.get, sizes), key=lambda pair: -round(sizes[pair], 6))

    @property
    def distance(self) -> float:
        """The Frobenius norm of the change, in which each pair counts twice."""
        return math.sqrt(2 * sum((self.used[p] - value) ** 2 for p, value in self.stated.items()))

    def range_of(self, pair: Pair, statistic: Statistic | None) -> tuple[float, float]:
        """Return the value used, or a narrow range round it where many Gaussian copulas share it.

        Two discrete inputs reach the end of their range well before perfect dependence, and a
        search must be free to take the parameter that fits the rest of the matrix.
        """
        used = self.used[pair]
        rho = float(self.correlation[pair])
        nearer = elliptical_pair(rho - math.copysign(_STEP, rho), None)
        is_flat = statistic is not None and abs(statistic.of(nearer) - used) < _UNMOVED
        return max(used - _UNMOVED * is_flat, -1), min(used + _UNMOVED * is_flat, 1)

    def note(self, source: str, names: Sequence[str], title: str, nearest: str) -> Diagnostic:
        """Return the warning that lists the changes. `nearest` says among which matrices."""
        changes = listed(
            f'"{names[a]}" and "{names[b]}" from {self.stated[a, b]:g} to '
            f"{_with_enough_digits(self.used[a, b], self.stated[a, b])}"
            for a, b in self.changed
        )
        sentence = (
            f"{source} could not hold as stated, and was repaired: it moved by {self.distance:.4g} "
            f"(Frobenius norm) to the nearest {nearest}. The changes in {title}, largest first: "
            f"{changes}. The repaired matrix lies at the edge of what is possible, so it may "
            "almost fix some combination of the inputs."
        )
        pairs = [(names[a], names[b]) for a, b in self.changed]
        return Diagnostic(
            "matrix_repaired", sentence, table=source, distance=self.distance, pairs=pairs
        )


def repaired(
    dimension: int,
    stated: Mapping[Pair, float],
    statistics: Mapping[Pair, Statistic] | None,
    df: float | None = None,
) -> RepairedMatrix:
    """Return the nearest values of `statistics` under a Student copula, or else a Gaussian one.

    Without `statistics`, the values are the copula's own parameters.
    """
    pairs = list(stated)
    wanted = np.array(list(stated.values()))
    places = tuple(np.transpose(pairs))
    own = [statistics[pair] for pair in pairs] if statistics else []
    curves = _splines(own, df) if own else unchanged
    errors = np.zeros(len(pairs))
    for _ in range(2):  # the second round allows for the splines' errors near the answer
        with vine_errors():
            correlation = nearest_correlation(dimension, pairs, wanted - errors, curves)
        values = parameters = correlation[places]
        if not own:
            break
        copulas = (elliptical_pair(float(rho), df) for rho in parameters)
        values = np.array([one.of(copula) for one, copula in zip(own, copulas, strict=True)])
        errors = values - curves(parameters)[0]
    used = np.where(np.abs(values - wanted) < _UNMOVED, wanted, values.round(9) + 0.0)
    return RepairedMatrix(stated, dict(zip(pairs, used.tolist(), strict=True)), correlation)


def is_impossible(
    dimension: int,
    stated: Mapping[Pair, float],
    kind: type[Measure],
    statistics: Mapping[Pair, Statistic] | None,
) -> bool:
    """Tell whether it is shown that no joint law has these values."""
    ranges = {pair: (value, value) for pair, value in stated.items()}
    if complete(dimension, ranges) is None:
        return True
    if kind is Pearson and statistics:
        for pair, statistic in statistics.items():
            assert isinstance(statistic, Correlation)
            sign = 1 if stated[pair] > 0 else -1
            if sign * (stated[pair] - statistic.perfect(sign)) > OVERSHOOT:
                return True
    if kind is not Tau or any(one != Tau.untied for one in (statistics or {}).values()):
        return False
    return _breaks_a_triangle(stated) or bool(conflicting_pairs(kind, ranges, has_ties=False))


def _breaks_a_triangle(taus: Mapping[Pair, float]) -> bool:
    """Tell whether three taus break the triangle inequality of discordance probabilities."""
    for a, b, c in combinations(sorted({k for pair in taus for k in pair}), 3):
        x, y, z = (taus.get(pair, math.nan) for pair in ((a, b), (a, c), (b, c)))
        if abs(x + y) > 1 + z + ROUNDING or abs(x - y) > 1 - z + ROUNDING:
            return True
    return False


def _splines(statistics: Sequence[Statistic], df: float | None) -> Curves:
    """Return each statistic and its slope as a function of the copula's parameter."""
    from scipy.interpolate import CubicSpline

    copulas = [elliptical_pair(math.sin(angle), df) for angle in _KNOTS]
    table = cache(lambda one: [one.of(copula) for copula in copulas])  # many pairs are alike
    terms = CubicSpline(_KNOTS, np.transpose([table(one) for one in statistics])).c
    columns = np.arange(len(statistics))

    def curves(correlations: Array) -> tuple[Array, Array]:
        angles = np.arcsin(correlations)
        pieces = np.searchsorted(_KNOTS[1:-1], angles)
        x = angles - _KNOTS[pieces]
        a, b, c, d = terms[:, pieces, columns]
        return ((a * x + b) * x + c) * x + d, ((3 * a * x + 2 * b) * x + c) / np.cos(angles)

    return curves


def _with_enough_digits(used: float, stated: float) -> str:
    """Write the value used with four decimals, or as many as show that it changed."""
    digits = next((k for k in range(4, 9) if round(used, k) != round(stated, k)), 9)
    return f"{used:z.{digits}f}"
