"""The worst order of a table for any model, by the rearrangement algorithm of `bounds`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal
from worstcase.analyses.bounds.rearrangement import rearrange_tail, rearrange_whole_range
from worstcase.analyses.rearrange.columns import MovingColumns
from worstcase.analyses.rearrange.tails import largest_count, tail_count, with_tail
from worstcase.engine.evaluator import Evaluator

_ANCHOR_LEVELS = 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0
"""A unit's harm is read with the other inputs as in the scenarios at these levels of the loss."""

_KNOTS = 256
"""A lone column's harm is read at so many of its values, and interpolated between them."""

_ROUNDING = 1e-9
"""A fall of the loss by this share of its whole range is no sign that it turns."""

_EVENT_RESOLUTION = 0.002
"""The rows in an event are sought to this share, since each try is a whole rearrangement."""


class TableLoss:
    """The model as a `Rearrangeable`. A unit's value is its column's, or else a row's number.

    Attributes:
        harm_orders: For each unit, the table's rows from the most harmful to the least.
        is_monotone: Whether each unit's harm had that order at every anchor.
    """

    additive = False
    rows_left = math.inf

    def __init__(self, evaluator: Evaluator, columns: MovingColumns, sign: int, y: Array) -> None:
        self._evaluator = evaluator
        self._columns = columns
        self._sign = sign
        self.units = list(range(len(columns.units)))
        self.directions = np.ones(len(self.units))
        levels = np.round(np.multiply(_ANCHOR_LEVELS, len(y) - 1)).astype(int)
        self._anchors = np.argsort(sign * y)[np.unique(levels)]
        probed = [self._harm_order(unit) for unit in columns.units]
        self.harm_orders = np.array([order for order, _ in probed])
        self.is_monotone = all(is_monotone for _, is_monotone in probed)
        self._table = np.array(
            [
                columns.x[unit[0], order] if len(unit) == 1 else order
                for unit, order in zip(columns.units, self.harm_orders, strict=True)
            ],
            dtype=float,
        )

    def values(self, scores: Array) -> Array:
        """Return the units' values in the pieces whose middles or mild ends have these scores."""
        ranks = np.round(ndtr(-scores) * self._columns.count - 0.75).astype(int)
        return np.take_along_axis(self._table, ranks, axis=1)

    def of_values(self, values: Array) -> Array:
        x = self._columns.x[:, :1].repeat(values.shape[1], axis=1)
        for unit, own in zip(self._columns.units, values, strict=True):
            x[unit] = own if len(unit) == 1 else self._columns.x[np.c_[unit], own.astype(int)]
        return self._sign * self._evaluator.at(x)

    def _harm_order(self, unit: list[int]) -> tuple[Array, bool]:
        """Return the rows by their mean harm at the anchors, and whether all anchors agree."""
        x = self._columns.x
        sizes = x[unit].sum(axis=0)
        rows = np.argsort(sizes)
        if len(unit) == 1:
            rows = rows[np.unique(np.linspace(0, len(rows) - 1, _KNOTS).astype(int))]
        effects = np.empty((len(self._anchors), len(rows)))
        for effect, anchor in zip(effects, self._anchors, strict=True):
            trial = x[:, [anchor]].repeat(len(rows), axis=1)
            trial[unit] = x[unit][:, rows]
            effect[:] = self._sign * self._evaluator.at(trial)
        harm = effects.mean(axis=0)
        direction = np.sign(harm[-1] - harm[0]) or self._sign
        steps = np.diff(effects[:, np.lexsort([direction * sizes[rows], harm])], axis=1)
        is_monotone = steps.min() >= -_ROUNDING * np.ptp(effects)
        if len(unit) > 1:
            harm = harm[np.argsort(rows)]
        elif (direction * np.diff(harm)).min() >= -_ROUNDING * np.ptp(effects):
            harm = direction * sizes
        else:
            harm = np.interp(sizes, sizes[rows], harm)
        return np.lexsort([direction * sizes, harm])[::-1], bool(is_monotone)


def candidate_orders(loss: TableLoss, goal: Goal, rng: np.random.Generator) -> Iterator[Array]:
    """Yield the arrangements that are worth valuing."""
    orders = loss.harm_orders
    n = orders.shape[1]
    yield orders
    if isinstance(goal, QuantileGoal):
        count = tail_count(goal, n)
        yield with_tail(orders, rearrange_tail(loss, goal, count / n, count, rng)[0].ranks)
    elif isinstance(goal, ProbabilityGoal):
        yield with_tail(orders, _longest_passing_tail(loss, goal, rng))
    if loss.is_monotone and isinstance(goal, QuantileGoal | ProbabilityGoal):
        return
    together = np.tile(np.arange(n), (len(orders), 1))
    as_given = np.argsort(orders, axis=1)
    for start in (together, as_given):
        found = rearrange_whole_range(loss, goal.utility, start, math.inf, rng)
        yield with_tail(orders, found.ranks)


def _longest_passing_tail(
    loss: TableLoss, goal: ProbabilityGoal, rng: np.random.Generator
) -> Array:
    """Return the ranks of as many rows as can be brought into the event."""
    units, n = loss.harm_orders.shape
    passing = {0: np.zeros((units, 0), dtype=int)}

    def passes(count: int) -> bool:
        arrangement, least = rearrange_tail(loss, goal, count / n, count, rng)
        if goal.passes(least):
            passing[count] = arrangement.ranks
        return count in passing

    count = 1
    while count <= n and passes(count):  # from below, since a rare event's rows are cheap
        count *= 2
    return passing[largest_count(passes, max(passing), min(count - 1, n), _EVENT_RESOLUTION)]
