"""The greatest mean payoff of the loss, among laws on a set of points with moments in ranges.


It is solved by column generation. If the best point can be found exactly, any dual variables give
a true bound, however far the programme is from its optimum.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.support import CountPayoff, Support
from worstcase.analyses.bounds.sets.feasibility import conflict

_TOLERANCE = 1e-9
"""HiGHS meets the rows, and prices the columns, to within this."""


_LEAST_GAIN = 1e-8
"""A point that gains less is not worth a column. Payoffs are scaled to a mean of about 1."""


_MOST_ROUNDS = 400
"""The rounds of column generation for one payoff."""


_PIVOTS_PER_ROW = 40
"""A solve that takes more is cycling, and is tried once more by the dual simplex method."""


_STALLED_ROUNDS = 6
_STALLED_GAIN = 2e-3
"""Without a bound, it ends once so many rounds have together gained under this share."""


_COLUMNS_PER_ROW = 6
_SPARE_COLUMNS = 200
"""Past this many for each row, and this many more, the less promising half is dropped."""


_FIRST_POINTS_PER_ROW = 3
_FIRST_LOADING = 0.7
"""The first columns are drawn from Gaussian factor laws, with loadings up to this."""


_LENIENCY = 3
"""Where no law meets the ranges exactly, as when they were rounded, they may be missed by this many
times the usual allowance."""


class Optimum(NamedTuple):
    """A law on `points`, its mean payoff, and a bound on that of any law."""

    points: Array
    weights: Array
    value: float
    bound: float


class MomentProgramme:
    """The laws on a support that meet its rows. Its columns are kept from one payoff to the next.

    Args:
        support: The points and the rows.
        share: If it is given, the programme can maximise the mean of this share of highest losses.
            Each point then has a second column, for its weight in that share.

    Attributes:
        start: A law that meets the rows, if one was found.
    """

    def __init__(self, support: Support, share: float | None = None) -> None:
        import highspy

        self._support = support
        self._share = share
        self._stated = support.rows()
        events = support.events
        first = support.of_shares(_first_shares(events))
        self._fixed = 1 + len(events.buckets)
        identity = np.eye(self._fixed, support.features(first).shape[1])
        self._matrix = np.vstack([identity, *(row.coefficients for row in self._stated)])
        self._low = np.r_[identity[:, 0], [row.low for row in self._stated], 0]
        self._high = np.r_[identity[:, 0], [row.high for row in self._stated], 0]
        self._highs: Any = highspy.Highs()
        self._optimal = highspy.HighsModelStatus.kOptimal
        options: dict[str, Any] = {
            "output_flag": False,
            "presolve": "off",
            "simplex_strategy": 4,
            "simplex_iteration_limit": _PIVOTS_PER_ROW * len(self._low),
            "simplex_scale_strategy": 0,
            "small_matrix_value": 1e-12,
            "primal_feasibility_tolerance": _TOLERANCE,
            "dual_feasibility_tolerance": _TOLERANCE,
        }
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        empty = np.zeros(0, dtype=np.int32)
        self._highs.addRows(len(self._low), self._low, self._high, 0, empty, empty, np.zeros(0))
        self._points = first[:0]
        self._in_tail = np.zeros(0, dtype=bool)
        self._scales = np.zeros(0)
        self._unit = 0.0
        self._slacks = 0
        self.start = self._first_law(first)

    def maximise(
        self, payoff: CountPayoff, is_settled: Callable[[float, float], bool]
    ) -> Optimum | None:
        """Improve the law until its value and the bound settle the question, or nothing gains."""
        count = len(self._points)
        costs = -self._scales * self._payoffs(self._points, self._in_tail, payoff)
        self._highs.changeColsCost(count, self._slacks + np.arange(count, dtype=np.int32), costs)
        found = None
        bound = math.inf
        values = list[float]()
        for _ in range(_MOST_ROUNDS):
            if not self._run():
                break
            solution = self._highs.getSolution()
            weights = self._scales * solution.col_value[self._slacks :]
            self._duals = -np.array(solution.row_dual)
            values.append(-self._highs.getObjectiveValue())
            priced = payoff
            if self._unit:
                level = self._support.events.buckets.mean + self._duals[-1] * self._unit
                priced = payoff._replace(level=level)
            used = weights > 0
            prices = self._duals[:-1] @ self._matrix
            points, gains, most = self._support.best(prices, priced, self._points[used])
            ends = np.where(self._duals > 0, self._high, self._low)
            bound = min(bound, float(self._duals @ ends) + most)
            found = Optimum(
                self._points[used], weights[used] / weights[used].sum(), values[-1], bound
            )
            gained = values[-1] - values[max(len(values) - 1 - _STALLED_ROUNDS, 0)]
            has_stalled = len(values) > _STALLED_ROUNDS and gained < _STALLED_GAIN * abs(values[-1])
            if is_settled(values[-1], bound) or not (gains > _LEAST_GAIN).any():
                break
            if len(values) > 1 and not self._highs.getInfo().simplex_iteration_count:
                break  # what the last columns gained is within the solver's tolerance
            if has_stalled and bound == math.inf and payoff != CountPayoff():
                break
            self._drop_poor_columns(np.array(solution.col_dual[self._slacks :]))
            self._add(points[gains > _LEAST_GAIN], payoff)
        return found

    def maximise_shortfall(
        self, unit: float, is_settled: Callable[[float, float], bool]
    ) -> Optimum | None:
        """Maximise the mean of the highest share of the losses, less the whole mean, in `unit`."""
        assert self._share
        self._unit = unit
        self._low[-1] = self._high[-1] = 1
        self._highs.changeRowBounds(len(self._low) - 1, 1, 1)
        return self.maximise(CountPayoff(above=1 / (self._share * unit)), is_settled)

    def _first_law(self, first: Array) -> Optimum | None:
        """Minimise the misses of the rows. If they provably remain, refuse the statements."""
        rows = np.arange(self._fixed, len(self._low) - 1, dtype=np.int32)
        allowed = _LENIENCY * np.array([row.allowed_miss for row in self._stated])
        if (self._low > self._high).any():
            worst = int(np.argmax((self._low - self._high)[rows] / allowed))
            if (self._low - self._high)[rows[worst]] > allowed[worst]:
                raise conflict(self._stated[worst].labels)
            self._set_ranges(np.minimum(self._low, self._high), np.maximum(self._low, self._high))
        self._slacks = 2 * len(rows)
        self._add_columns(
            np.ones(self._slacks),
            np.c_[np.eye(len(self._low))[:, rows], -np.eye(len(self._low))[:, rows]].T,
        )
        self._add(first, CountPayoff())
        found = self.maximise(
            CountPayoff(), lambda value, bound: value > -_TOLERANCE or bound < -allowed.sum()
        )
        if found is None:
            return None
        means = self._matrix @ (found.weights @ self._support.features(found.points))
        misses = (means - means.clip(self._low[:-1], self._high[:-1]))[rows]
        if (np.abs(misses) > allowed).any():
            if found.bound < -np.abs(self._duals[rows]) @ allowed:
                is_blamed = np.abs(self._duals[rows]) > _LEAST_GAIN
                raise conflict(
                    label for k in np.flatnonzero(is_blamed) for label in self._stated[k].labels
                )
            return None
        misses = np.r_[np.zeros(self._fixed), 2 * misses, 0]
        self._set_ranges(self._low + misses.clip(max=0), self._high + misses.clip(0))
        zeros = np.zeros(self._slacks)
        self._highs.changeColsBounds(
            self._slacks, np.arange(self._slacks, dtype=np.int32), zeros, zeros
        )
        return found

    def _set_ranges(self, low: Array, high: Array) -> None:
        for k in np.flatnonzero((low != self._low) | (high != self._high)).tolist():
            self._highs.changeRowBounds(k, low[k], high[k])
        self._low = low
        self._high = high

    def _run(self) -> bool:
        """Solve from the last basis, or afresh if that fails. Tell whether there is an optimum."""
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_strategy", 1)
            self._highs.run()
            self._highs.setOptionValue("simplex_strategy", 4)
        return bool(self._highs.getModelStatus() == self._optimal)

    def _payoffs(self, points: Array, in_tail: Array, payoff: CountPayoff) -> Array:
        losses, sds = self._support.losses(points)
        if self._unit:
            return np.asarray(in_tail * payoff.above * (losses - self._support.events.buckets.mean))
        return payoff.mean(losses, sds)

    def _add(self, points: Array, payoff: CountPayoff) -> None:
        points = np.unique(points, axis=0)
        in_tail = np.zeros(len(points), dtype=bool)
        if self._share:
            points = np.r_[points, points]
            in_tail = np.r_[in_tail, ~in_tail]
        columns = np.c_[
            self._support.features(points) @ self._matrix.T, in_tail / (self._share or 1)
        ]
        # A far point has large features and a small weight, so each column is scaled to about 1.
        scales = 1 / np.abs(columns).max(axis=1)
        self._add_columns(
            -scales * self._payoffs(points, in_tail, payoff), scales[:, None] * columns
        )
        self._scales = np.r_[self._scales, scales]
        self._points = np.r_[self._points, points]
        self._in_tail = np.r_[self._in_tail, in_tail]

    def _add_columns(self, costs: Array, columns: Array) -> None:
        count = len(costs)
        own, rows = np.nonzero(columns)
        starts = np.searchsorted(own, np.arange(count)).astype(np.int32)
        ends = np.zeros(count), np.full(count, np.inf)
        entries = len(rows), starts, rows.astype(np.int32), columns[own, rows]
        self._highs.addCols(count, costs, *ends, *entries)

    def _drop_poor_columns(self, reduced_costs: Array) -> None:
        if len(reduced_costs) < _COLUMNS_PER_ROW * len(self._low) + _SPARE_COLUMNS:
            return
        is_poor = reduced_costs > max(np.median(reduced_costs), _LEAST_GAIN)
        places = self._slacks + np.flatnonzero(is_poor).astype(np.int32)
        self._highs.deleteCols(len(places), places)
        self._points = self._points[~is_poor]
        self._scales = self._scales[~is_poor]
        self._in_tail = self._in_tail[~is_poor]


def _first_shares(events: Events) -> Array:
    """Return shares from factor laws, and the comonotone ones, which alone can meet the margins."""
    count = len(events.buckets)
    rng = np.random.default_rng(0)
    rows = _FIRST_POINTS_PER_ROW * count * (count + 3) // 2
    common, own = rng.uniform(0, _FIRST_LOADING, (2, rows, 1))
    scores = common * 2 * rng.standard_normal((rows, 1)) + own * rng.standard_normal((rows, count))
    shares = ndtr((scores - events.cuts) / np.sqrt(1 - common**2 - own**2))
    return np.r_[shares, events.probabilities >= np.r_[events.probabilities, 2][:, None]]
