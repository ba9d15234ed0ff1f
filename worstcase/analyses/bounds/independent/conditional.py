"""The payoff at points of one block, as a mean over rows of the rest.

That takes a table of losses, with an entry for each point and each row of the rest. Most models
rank a block's points in the same order wherever the rest is. A few points then stand for all.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.independent.payoffs import LossPayoff
from worstcase.analyses.bounds.independent.rows import InputRows
from worstcase.analyses.bounds.loss import Loss, with_followers

_BATCH_VALUES = 2**20
"""The inputs' values in one call of the model, which bounds the memory that a table needs."""

_HELD_ROWS = 3
"""The harm is a mean over this many decisive rows of the rest. With one, a cap on the loss can
tie points that differ elsewhere."""

_ROWS_FOR_SEVERAL = 2**21
"""A budget with fewer rows left holds only one, as the stages plan on one row for each point."""

_FIRST_CLASSES = 9
"""The classes before any is split."""

_SPLIT_SHARE = 1 / 3
"""A round splits each class whose error is at least this share of the largest."""

_NEGLIGIBLE_ERROR = 2e-4
"""A class is not split for an error under this share of the payoff's scale."""

_NEAR_ROWS = 64
"""A point is tested on one of this many rows of the rest to each side of where its class fails."""

_ROUNDING = 1e-9
"""Payoffs that differ by less than this share of their size and their scale are equal."""


def values_at(loss: Loss, scores: Array) -> Array:
    """Return the inputs' values at the units' (d, n) scores, held within the loss's radius."""
    scores = with_followers(scores.clip(-loss.radius, loss.radius), loss.followers)
    return loss.inputs.values(scores)


def capacities_of(scores: Array) -> Array:
    """Return the most probability that a law can have as far out as each of these points."""
    return np.asarray(ndtr(-np.abs(scores).max(axis=0)))


def draw_rows(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Return the indices of `n` rows, drawn with these weights."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (rng.permutation(n) + 0.5) / n * cumulative[-1])


class ConditionalLosses:
    """Gives the losses at points of a block, in the rows `rest`. A point is a column of values.

    If the model `is_additive`, a table takes only a row for each point and each row of the rest.
    """

    def __init__(
        self, loss: Loss, members: Sequence[int], rest: InputRows, is_additive: bool
    ) -> None:
        self.weights = rest.weights
        # Listed states can tie with a threshold, so they must be summed as the model sums them.
        self.is_additive = is_additive and not rest.weights.is_exact
        self._loss = loss
        self._members = list(members)
        self._rest = rest.values
        self._rest_losses: Array | None = None
        self._held = np.array([rest.weights.probabilities.argmax()])

    @property
    def row_count(self) -> int:
        return int(self._rest.shape[1])

    @property
    def rows_per_point(self) -> int:
        """The model rows that one more point of a table costs."""
        return 1 if self.is_additive else self.row_count

    def hold_where_decisive(
        self, points: Array, payoff: LossPayoff, rng: np.random.Generator
    ) -> None:
        """Take the harm from rows of the rest in which these `points` of the block differ most."""
        if self.is_additive:
            return
        rows = np.resize(np.arange(self.row_count), max(self.row_count, points.shape[1]))
        first, second = (
            self.paired(points[:, rng.integers(points.shape[1], size=len(rows))], rows)
            for _ in range(2)
        )
        differences = self.weights.probabilities[rows] * np.abs(payoff(first) - payoff(second))
        if not differences.any():
            return
        decisive = rows[draw_rows(differences, _HELD_ROWS, rng)]
        self._held = decisive[:1]
        if self._loss.rows_left < _ROWS_FOR_SEVERAL:
            return
        # The most harmful row of the rest lifts the points off any floor of the loss.
        several = np.r_[decisive, rows[np.minimum(first, second).argmax()]]
        losses = self._table(points, several)
        steps = np.diff(losses[np.lexsort(losses.T)], axis=0)
        if (np.sign(steps) != np.sign(steps[:, :1])).any():
            self._held = several

    def harm(self, points: Array) -> Array:
        """Return the mean loss at each point, in the few rows of the rest that are held."""
        return np.asarray(self._table(points, self._held).mean(axis=1))

    def table(self, points: Array) -> Array:
        """Return the losses, with a row for each point and a column for each row of the rest."""
        rows = np.arange(self.row_count)
        if not self.is_additive:
            return self._table(points, rows)
        if self._rest_losses is None:
            losses = self._table(self._rest[:, self._held], rows)[0]
            self._rest_losses = losses - losses[self._held]
        return np.asarray(self.harm(points)[:, None] + self._rest_losses)

    def paired(self, points: Array, rows: Array) -> Array:
        """Return the loss at each point, in its own one of these rows of the rest."""
        return self._run(points, np.arange(len(rows)), rows)

    def _table(self, points: Array, rows: Array) -> Array:
        count = points.shape[1]
        losses = self._run(points, np.arange(count).repeat(len(rows)), np.tile(rows, count))
        return losses.reshape(count, len(rows))

    def _run(self, points: Array, columns: Array, rows: Array) -> Array:
        own = points[self._members]
        batch = max(_BATCH_VALUES // len(points), 1)
        losses = np.empty(len(rows))
        for start in range(0, len(rows), batch):
            part = slice(start, start + batch)
            x = self._rest.take(rows[part], axis=1)
            x[self._members] = own.take(columns[part], axis=1)
            losses[part] = self._loss.of_input_values(x)
        return losses


class HarmClasses:
    """Classes of a block's points by their harm. The most harmful point of each stands for it.

    `points` gives the values at the points with some indices.

    Attributes:
        table: The losses at the points that stand for the classes, in order of harm.
    """

    def __init__(
        self,
        losses: ConditionalLosses,
        points: Callable[[Array], Array],
        harms: Array,
        capacities: Array,
    ) -> None:
        self._losses = losses
        self._points = points
        self._levels, self._examples, self._ranks = np.unique(
            harms, return_index=True, return_inverse=True
        )
        most = np.zeros(len(self._levels))
        np.maximum.at(most, self._ranks, capacities)
        above = np.maximum.accumulate(most[::-1])[::-1]
        self._exposures = np.minimum(above, np.maximum.accumulate(most))
        self._tops = np.unique(np.linspace(0, len(most) - 1, _FIRST_CLASSES).astype(int))
        self.table = self._table_at(self._tops)

    @property
    def harms(self) -> Array:
        """The highest harm in each class."""
        return np.asarray(self._levels[self._tops])

    @property
    def of_points(self) -> Array:
        """The class of each point."""
        return np.searchsorted(self._tops, np.arange(len(self._levels)))[self._ranks]

    def refined_payoffs(self, payoff: LossPayoff, scale: float, count: int) -> Array:
        """Split up to `count` classes, and return the mean payoff of each.

        A class is split where the payoff's step across it, times the probability that a law can
        put there, is largest.
        """
        probabilities = self._losses.weights.probabilities
        means = payoff(self.table) @ probabilities
        tables = [self.table]
        order = np.arange(len(means))
        while count > 0:
            tops = self._tops
            exposures = np.maximum(self._exposures[tops[:-1]], self._exposures[tops[1:]])
            steps = np.abs(np.diff(means)) * (np.diff(tops) > 1)
            # No law near the worst has so much probability in a class that it earns over `scale`.
            sizes = np.maximum(np.abs(means[:-1]), np.abs(means[1:]))
            errors = steps * np.minimum(exposures, scale / np.maximum(sizes, scale))
            worst = np.argsort(-errors)[:count]
            least = max(_SPLIT_SHARE * errors.max(initial=0), _NEGLIGIBLE_ERROR * scale)
            if not len(split := np.sort(worst[errors[worst] > least])):
                break
            middles = (tops[split] + tops[split + 1]) // 2
            tables.append(self._table_at(middles))
            means = np.insert(means, split + 1, payoff(tables[-1]) @ probabilities)
            order = np.insert(order, split + 1, len(order) + np.arange(len(split)))
            self._tops = np.insert(tops, split + 1, middles)
            count -= len(split)
        self.table = np.vstack(tables)[order]
        return np.asarray(means)

    def disorder(self, payoff: LossPayoff, scale: float) -> float:
        """Return how far the payoffs fall as the harm rises, as a share of their `scale`."""
        payoffs = payoff(self.table)
        falls = _excess(payoffs[:-1], payoffs[1:], scale) @ self._losses.weights.probabilities
        return float(falls @ self._exposures[self._tops[1:]]) / scale

    def bounds_its_points(
        self, payoff: LossPayoff, scale: float, tests: int, rng: np.random.Generator
    ) -> bool:
        """Tell whether no point earns more than the one that stands for it, in so many tests.

        Half of the tests take a row of the rest in which the class only just fails, or just holds.
        """
        payoffs = payoff(self.table)
        if _excess(payoffs[:-1], payoffs[1:], scale).any():
            return False
        first_failing = (payoffs == payoffs[0]).sum(axis=0)
        by_strength = np.argsort(first_failing, kind="stable")
        points = rng.integers(len(self._ranks), size=tests)
        classes = self.of_points[points]
        edges = np.searchsorted(first_failing[by_strength], classes, side="right")
        near = (edges + rng.integers(-_NEAR_ROWS, _NEAR_ROWS, tests)).clip(0, len(by_strength) - 1)
        anywhere = rng.integers(len(by_strength), size=tests)
        rows = by_strength[np.where(np.arange(tests) % 2, near, anywhere)]
        own = payoff(self._losses.paired(self._points(points), rows))
        return not _excess(own, payoffs[classes, rows], scale).any()

    def _table_at(self, ranks: Array) -> Array:
        return self._losses.table(self._points(self._examples[ranks]))


def _excess(lower: Array, upper: Array, scale: float) -> Array:
    """Return how far `lower` is above `upper`, where that is more than rounding."""
    excess = lower - upper
    return np.where(excess > _ROUNDING * (np.abs(upper) + scale), excess, 0)
