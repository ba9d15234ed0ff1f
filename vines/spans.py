"""The stretch of a path on which a pair's own copula has the measures wanted."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vines.families import FamilyRange, Gaussian
from vines.measures import JointExceedance, Negated, Statistic
from vines.paths import END, FamilyPath, Path
from vines.pointwise import EnvelopeExcess, PointwiseStatistic

GAUSSIAN = FamilyPath(Gaussian())

SLACK = 0.002
"""How far a measure may miss, where it is sampled or needs perfect dependence."""

KNOTS = np.linspace(-1, 1, 33)
"""The positions between which a measure is taken as straight. That errs by about 0.001."""

_INTERPOLATION_ERROR = 1e-3
"""A single target may be missed by this inside a path, where it is solved between knots."""

_ROUNDING = 1e-9
"""At the end of a path that stops short of perfect dependence, it may be missed by only this."""

_SHAPE_STEPS = 6
"""A family's shape is first tried in this many even steps, and then solved round the best."""

Span = tuple[float, float]


class Target(NamedTuple):
    """A statistic that rises along every path, and the range that it must lie in."""

    statistic: Statistic
    low: float
    high: float

    def miss(self, value: float) -> float:
        return value - min(max(value, self.low), self.high)


def rising_target(statistic: Statistic, low: float, high: float) -> Target:
    """Return the target for any statistic's range. An end that excludes nothing becomes ±1."""
    if not isinstance(statistic, JointExceedance):
        return Target(statistic, low, high)
    low = low if low > 0 else -1.0
    high = high if high < statistic.most else 1.0
    if statistic.signs[0] == statistic.signs[1]:
        return Target(statistic, low, high)
    return Target(Negated(statistic), -high, -low)


@lru_cache(maxsize=2**16)
def span(targets: tuple[Target, ...], path: Path, rough: bool = False) -> Span | None:
    """Return the positions that meet all `targets`. A `rough` span shares a few quadratures."""
    is_smooth = len(targets) == 1 and not isinstance(targets[0].statistic, PointwiseStatistic)
    ends = _ends(targets, path, _between_knots if rough and is_smooth else measure)
    slack = SLACK if path.end >= END else 0
    met = []
    for position, misses in ends:
        if abs(position) == path.end:
            tolerance = max(slack, _ROUNDING)
        else:
            tolerance = max(slack if len(misses) > 1 else 0, _INTERPOLATION_ERROR)
        if max(misses, default=0) <= tolerance:
            met.append(position)
    return (min(met), max(met)) if len(met) == 2 else None


@lru_cache(maxsize=2**16)
def measure(statistic: Statistic, path: Path, position: float) -> float:
    return statistic.of(path.at(position))


@lru_cache(maxsize=1024)
def fitted_paths(targets: tuple[Target, ...], shapes: FamilyRange) -> list[FamilyPath]:
    """Return paths whose shape is solved, for several targets that one parameter cannot meet."""
    from scipy.optimize import minimize_scalar

    def miss(share: float, turn: int) -> float:
        ends = _ends(targets, FamilyPath(shapes.at(share), turn), measure)
        return sum(sum(misses) for _, misses in ends)

    found = []
    for turn in range(1 + shapes.at(0).rotates):
        shares = np.linspace(0, 1, _SHAPE_STEPS + 1)
        best = min(shares, key=lambda share: miss(share, turn))
        bounds = max(best - 1 / _SHAPE_STEPS, 0), min(best + 1 / _SHAPE_STEPS, 1)
        best = minimize_scalar(miss, bounds=bounds, args=(turn,), options={"xatol": 3e-4}).x
        found.append(FamilyPath(shapes.at(best), turn))
    return [path for path in found if span(targets, path)]


def _between_knots(statistic: Statistic, path: Path, position: float) -> float:
    step = KNOTS[1] - KNOTS[0]
    low = min(math.floor(position / step) * step, math.ceil(path.end / step - 1) * step)
    high = min(low + step, path.end)
    low = max(low, -path.end)
    below = measure(statistic, path, low)
    above = measure(statistic, path, high)
    return below + (above - below) * (position - low) / (high - low)


def _ends(
    targets: tuple[Target, ...], path: Path, value: Callable[[Statistic, Path, float], float]
) -> list[tuple[float, list[float]]]:
    """Return the position nearest to each end of the path that meets `targets`, with misses."""
    ends = []
    for position in (-path.end, path.end):
        for target in targets:
            position = _nearest(target, path, position, value)
        ends.append((position, [abs(t.miss(value(t.statistic, path, position))) for t in targets]))
    return ends


def _nearest(
    target: Target, path: Path, position: float, value: Callable[[Statistic, Path, float], float]
) -> float:
    """Return the nearest position that meets the target.

    Every measure rises along a path, so the knots are bisected and then one cell is solved.
    """
    from scipy.optimize import brentq

    error = target.miss(value(target.statistic, path, position))
    if abs(error) <= 1e-8:
        return position
    end = target.high if error > 0 else target.low
    own_place = target.statistic.place if isinstance(target.statistic, EnvelopeExcess) else None
    if own_place and own_place[0] == path and end == 0:
        return round(own_place[1], 7) + 0.0
    # Aiming just inside the miss finds the near end of a flat stretch.
    aim = end + math.copysign(1e-10, error)

    def gap(at: float) -> float:
        return value(target.statistic, path, at) - aim

    knots = [-path.end, *KNOTS[np.abs(KNOTS) < path.end].tolist(), path.end]
    above = bisect_left(knots, 0.0, key=gap)
    if above in (0, len(knots)):
        return knots[min(above, len(knots) - 1)]
    return round(brentq(gap, knots[above - 1], knots[above], xtol=1e-8), 7) + 0.0
