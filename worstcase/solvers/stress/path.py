"""The nearest laws, from the reference outward, and the search along them for a radius or a value.

The law nearest to the reference that gives a function h of the output a higher mean has the weights
exp(s h + terms), where the terms hold the margins and the knowledge (Csiszár, 1975).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.core.ranks import with_share_above
from worstcase.problem.inputs import Inputs
from worstcase.solvers.any_law.goal import Bottom, Event, Goal, Level, Top
from worstcase.solvers.stress.holds import Holds
from worstcase.solvers.stress.rows import Rows
from worstcase.solvers.stress.scaling import Partition, Scaled, Scaling

_NEAR = 0.03
"""A law within this share of a radius serves for it. Its slope bridges the rest, to 1e-4."""

_STEPS, _GROWTH = 24, 3.0
"""The most laws tried in one search, of which three are usual, and the longest step outward."""

_CLOSED, _AT_THE_END = 0.06, 0.01
"""A search also ends when its two nearest laws differ by the first times its tolerance, as a share
of their stress. If the further law cannot be reached, each try is slow, and the second will do."""

_STRONGEST, _MOST_EXPONENT = 200.0, 500.0
"""A strength in units of the function's own size, past which a law is as concentrated as the rows
allow, and a row's exponent, past which other rows' weights would vanish in double precision."""

_WINDOW = 0.05
"""The share of a quantile's tail from which its density is read."""

_LEVEL_ERROR, _LEVEL_ROUNDS, _STRIDES = 0.005, 10, (0.1, 10.0)
"""A shortfall's function must begin at the law's own quantile. These are the share of the tail
by which it may miss, the most rounds, and the least and most of a miss that one round moves."""

_BACKFITS, _CLEAR = 6, 5.0
"""The passes over the inputs, and the standard errors by which a slope must stand out. A stressed
law would feed on the noise of others."""


class Point(NamedTuple):
    """A law on the path."""

    place: float
    entropy: float
    """Relative to the reference. If the law is not settled, it is at least this."""
    severity: float
    slope: float | None
    """Of the severity in the entropy. None on a step."""
    scaled: Scaled
    level: float = 0.0
    """Where a shortfall's tail begins."""
    clipped: float = 0.0
    """The part of the severity that the weights could not follow."""

    @property
    def weights(self) -> Array:
        return self.scaled.weights


class Path(ABC):
    """Its `start` is the nearest law that meets the knowledge: the reference, if that does.

    It ends at the severity `limit`, which no law passes.
    """

    def __init__(self, rows: Rows, holds: Holds, goal: Goal, limit: float) -> None:
        self._limit = limit
        self.goal, self.scaling, self.losses = goal, Scaling(rows, holds), goal.turn * rows.y
        scaled = self.scaling.nearest()
        severity = goal.severity(self.losses, scaled.weights)
        self.start = Point(0.0, max(scaled.dual, 0.0), severity, None, scaled)
        self._points, self._widest = [self.start], 0.0

    def severity_at(self, radius: float) -> float:
        point = self.at_radius(radius)
        is_near = abs(self._spent(point) / (radius - self.start.entropy or 1) - 1) <= _NEAR
        return point.severity + (radius - point.entropy) * (point.slope or 0) * is_near

    def at_radius(self, radius: float, near: float = _NEAR) -> Point:
        """The law that uses the radius, to this share of it, or else the worst that needs less."""
        if (spare := radius - self.start.entropy) <= 0:
            return self.start
        return self._search(lambda one: math.sqrt(self._spent(one) / spare), near / 2, spare)

    def radius_for(self, severity: float, about: float) -> tuple[float, Point] | None:
        """The least entropy that gives this severity, and a law there, if the rows have one."""
        if (gain := severity - self.start.severity) <= 0:
            return self.start.entropy, self.start
        self._widest = math.inf
        self._search(lambda one: (one.severity - self.start.severity) / gain, _NEAR / 6, about)
        point = min(self._settled(), key=lambda one: abs(one.severity - severity))
        if point.slope and abs(point.severity - severity) <= _NEAR * gain:
            return point.entropy + (severity - point.severity) / point.slope, point
        reaching = (one for one in self._settled() if one.severity >= severity)
        return next(((one.entropy, one) for one in reaching), None)

    def uses_up(self, point: Point, radius: float) -> bool:
        return self._spent(point) >= (1 - _NEAR) * (radius - self.start.entropy)

    @abstractmethod
    def _first(self, spare: float) -> float:
        """A place that may use about this much entropy."""

    @abstractmethod
    def _allowed(self, place: float, low: Point, high: Point | None) -> float | None:
        """A place near this one that lies strictly between the two, if there is any."""

    @abstractmethod
    def _solve(self, place: float, near: Point, spare: float) -> Point:
        """It starts from the law `near`."""

    def _spent(self, point: Point) -> float:
        return max(point.entropy - self.start.entropy, 0.0)

    def _settled(self) -> list[Point]:
        return [one for one in self._points if _is_law(one)]

    def _is_closed(self, low: Point, high: Point | None, near: float) -> bool:
        stress = low.severity - self.start.severity
        if not high:
            return low.severity >= self._limit
        share = _CLOSED * near if high.scaled.is_settled else _AT_THE_END
        return min(high.severity, self._limit) - low.severity < share * stress

    def _search(self, share: Callable[[Point], float], near: float, spare: float) -> Point:
        """By secants, for the law whose `share` is 1. That rises along the path, from 0."""
        if spare > self._widest:  # a law that was given up may now be within reach
            self._widest = (1 + _NEAR) * spare
            self._points = [one for one in self._points if _is_law(one) or self._spent(one) > spare]
        for step in range(_STEPS + 1):
            settled = self._settled()
            best, *others = sorted(settled, key=lambda one: abs(share(one) - 1))
            if abs(share(best) - 1) <= near and best.slope is not None:
                return best
            low = next(one for one in reversed(settled) if share(one) <= 1)
            high = next((one for one in self._points if one.place > low.place), None)
            if step == _STEPS or self._is_closed(low, high, near):
                break
            place = self._first(spare)
            if others and (rise := share(best) - share(others[0])):
                place = best.place + (1 - share(best)) * (best.place - others[0].place) / rise
            if not high:
                most = _GROWTH * low.place or self._first(spare)
                place = min(place, most) if place > low.place else most
            elif not low.place < place < high.place or (step > 3 and step % 2):
                place = (low.place + high.place) / 2
            if (allowed := self._allowed(place, low, high)) is None:
                break
            nearest = min(settled, key=lambda one: abs(one.place - allowed))
            self._points.append(self._solve(allowed, nearest, spare))
            self._points.sort(key=lambda one: one.place)
        return low


class _Levels(Path):
    """For a quantile. A place is how far it has risen; the tail above it is held like a cell."""

    def __init__(self, rows: Rows, holds: Holds, goal: Level, limit: float) -> None:
        super().__init__(rows, holds, goal, limit)
        self._share, self._order = goal.share, np.argsort(-self.losses)
        self._places = np.unique(self.losses[self.losses <= limit]) - self.start.severity

    def _first(self, spare: float) -> float:
        # With free margins, the odds of the tail could change by about this factor.
        odds = math.log1p(math.sqrt(2 * spare / self.goal.quantity.tail))
        share = 1 / (1 + (1 / self._share - 1) * math.exp(min(odds, 3) / 2))
        return with_share_above(self.losses, len(self.losses) * self.start.weights, share) - (
            self.start.severity
        )

    def _allowed(self, place: float, low: Point, high: Point | None) -> float | None:
        first = np.searchsorted(self._places, low.place, side="right")
        last = np.searchsorted(self._places, high.place if high else math.inf) - 1
        if first > last:
            return None
        return float(self._places[np.clip(np.searchsorted(self._places, place), first, last)])

    def _solve(self, place: float, near: Point, spare: float) -> Point:
        reached = self.losses - self.start.severity >= place
        event = Partition(reached.astype(np.intp), np.array([1 - self._share, self._share]))
        cells, terms = self.scaling.cell_count, near.scaled.terms
        if near is self.start:
            terms = np.r_[terms[:cells], 0, 0, terms[cells:]]
        most = self.start.entropy + (1 + _NEAR) * self._widest
        scaled = self.scaling.solve(0.0, terms, spare, event, most)
        # The envelope theorem gives the entropy's slope from the density just above the level.
        strength = float(np.diff(scaled.terms[cells : cells + 2])[0])
        rows, window = self._order[: reached.sum()][::-1], _WINDOW * self.goal.quantity.tail
        masses = np.cumsum(scaled.weights[rows])
        last = min(int(np.searchsorted(masses, window)), len(rows) - 1)
        level, width = self.losses[rows[0]], self.losses[rows[last]] - self.losses[rows[0]]
        is_smooth = width > 0 and strength > 0 and self.losses[rows[last // 2]] > level
        slope = width / masses[last] / -math.expm1(-strength) if is_smooth else None
        return Point(place, max(scaled.dual, self.start.entropy), float(level), slope, scaled)


class _Means(Path):
    """For a probability, a mean or a shortfall. A place is the strength s."""

    def __init__(self, rows: Rows, holds: Holds, goal: Goal, limit: float, inputs: Inputs) -> None:
        super().__init__(rows, holds, goal, limit)
        self.start = self._points[0] = self.start._replace(level=self._level(self.start.weights))
        h, weights = self._function(self.start.level), self.scaling.weights
        # Fixed margins fix the mean of a sum of terms in one input each. A heavy tail varies too
        # much inside a cell for the cell's term to take that part out, so it is taken out here.
        self._fixed = 0 * h if isinstance(goal, Event) else self._additive(h, rows, inputs)
        self._fixed -= weights @ self._fixed
        sizes = np.abs(h - with_share_above(h, len(h) * weights, 0.5))
        # The function's usual size where it is not at its median, which for a tail is seldom.
        self._unit = float(weights @ sizes / (weights @ (sizes > 0) or 1)) or 1.0
        self._spread = math.sqrt(weights @ sizes**2) or 1.0

    def _first(self, spare: float) -> float:
        return min(math.sqrt(2 * spare) / self._spread, 1 / self._unit)

    def _allowed(self, place: float, low: Point, high: Point | None) -> float | None:
        place = min(place, _STRONGEST / self._unit)
        return place if place > low.place * (1 + 1e-4) else None

    def _solve(self, place: float, near: Point, spare: float) -> Point:
        origin, level, stride, before = self.start.scaled.terms, near.level, 1.0, 0.0
        terms = origin + (near.scaled.terms - origin) * (place / near.place if near.place else 1)
        for turn in range(_LEVEL_ROUNDS):
            h = self._function(level) - self._fixed
            whole = place * (h - self.scaling.weights @ h)
            exponent = whole.clip(-_MOST_EXPONENT, _MOST_EXPONENT)
            scaled = self.scaling.solve(exponent, terms, spare)
            terms, move = scaled.terms, self._level(scaled.weights) - level
            between = (self.losses - level) * (self.losses - level - move) <= 0
            error = scaled.weights @ between / self.goal.quantity.tail
            if not move or error <= _LEVEL_ERROR or turn == _LEVEL_ROUNDS - 1:
                break
            if before:  # by the secant
                stride = float(np.clip(stride / max(1 - move / before, 0.1), *_STRIDES))
            level, before = level + stride * move, move
        entropy = max(scaled.dual + float(scaled.weights @ exponent), self.start.entropy)
        severity = self.goal.severity(self.losses, scaled.weights) - scaled.weights @ self._fixed
        clipped = float(scaled.weights @ np.abs(whole - exponent)) / place
        return Point(place, entropy, float(severity), 1 / place, scaled, level, clipped)

    def _level(self, weights: Array) -> float:
        if not isinstance(self.goal, Top | Bottom) or self.goal.share == 1:
            return 0.0
        return with_share_above(self.losses, len(weights) * weights, self.goal.mass(0))

    def _function(self, level: float) -> Array:
        """The severity is its mean, and a constant."""
        goal = self.goal
        if isinstance(goal, Event):
            return 1.0 * goal.passes(self.losses)
        assert isinstance(goal, Top | Bottom)
        if goal.share == 1:
            return self.losses
        beyond = np.maximum if isinstance(goal, Top) else np.minimum
        return beyond(self.losses - level, 0) / goal.share

    def _additive(self, h: Array, rows: Rows, inputs: Inputs) -> Array:
        """By backfitting, a sum of terms that are straight in an input's value in each cell."""
        rest, parts = h.copy(), []
        for k, index in self.scaling.cells.items():
            x, counts = inputs.margins[k](rows.scores(k)), np.maximum(np.bincount(index), 1)
            centred = x - (np.bincount(index, x) / counts)[index]
            squares = np.bincount(index, centred**2)
            is_flat = squares <= 1e-20 * np.bincount(index, x**2)
            parts.append((index, counts, centred, np.where(is_flat, np.inf, squares)))
        for index, counts, x, squares in parts * _BACKFITS:
            rest -= (np.bincount(index, rest) / counts)[index]
            slopes = np.bincount(index, rest * x) / squares
            explained = slopes * np.bincount(index, rest * x)
            is_clear = explained * counts > _CLEAR**2 * np.bincount(index, rest**2)
            rest -= (slopes * is_clear)[index] * x
        return h - rest


def _is_law(point: Point) -> bool:
    return point.scaled.is_settled or not point.place


def path_of(rows: Rows, holds: Holds, goal: Goal, limit: float, inputs: Inputs) -> Path:
    if isinstance(goal, Level):
        return _Levels(rows, holds, goal, limit)
    return _Means(rows, holds, goal, limit, inputs)
