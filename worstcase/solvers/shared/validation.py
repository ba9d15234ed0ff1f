"""The validation: every reported number, from fresh draws that played no part in the search."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair, Vine
from worstcase.core.estimate import T_95, TILTED, Estimate, replicate_means, standard_error
from worstcase.core.ranks import between_ranks
from worstcase.engine.design import Design, Stream
from worstcase.engine.estimation import (
    Measured,
    RowCounts,
    by_kind,
    estimate_each,
    kind_of,
    measure,
)
from worstcase.joint import JointLaw, Trial, VineLaw
from worstcase.solvers.shared.curves import Curve, measure_curves, points_at
from worstcase.solvers.shared.moves import Move
from worstcase.solvers.shared.objective import Objective

_FAR_SHARE = 0.02
"""Far tails that move a value by this share of the gap are sampled for every figure."""


@dataclass(frozen=True)
class Tails:
    """The output's quantiles at `levels`, under the two laws."""

    levels: tuple[float, ...]
    independent: tuple[float, ...]
    worst: tuple[float, ...]


class Validation:
    """Measures `law` against independence and the baseline, on the same rows.

    Only the question and the plan are taken from `objective`, and none of its draws.
    """

    def __init__(self, objective: Objective, independence: Vine, law: JointLaw) -> None:
        evaluator, sizes, space = objective.evaluator, objective.sizes, objective.space
        evaluator.announce("confirming on fresh draws")
        design = Design(objective.seed, Stream.VALIDATION, objective.design.priority)
        self._evaluator, self._quantity, self._sign = evaluator, objective.quantity, objective.sign
        self._sizes, self._space, self._design = sizes, space, design
        self._independence, self._vine = independence, law.as_vine
        compared = VineLaw(independence), VineLaw(space.baseline), law
        laws = [one.identity for one in compared]
        distinct = dict(zip(laws, compared, strict=True))
        outputs = {key: evaluator.output(one, design, sizes.n) for key, one in distinct.items()}
        rare = [key for key, y in outputs.items() if sizes.rare_rows and self._quantity.is_rare(y)]
        counts = RowCounts(sizes.n, sizes.rare_rows, sizes.far_rows)
        found = {
            key: measure(
                evaluator,
                self._quantity,
                law,
                design,
                None if key in rare else outputs[key],
                counts,
            )
            for key, law in distinct.items()
        }
        self._y_independent, self._y_baseline, self._y_worst = (outputs[law] for law in laws)
        self.independent, self.baseline, self.worst = (found[law].estimate for law in laws)
        self._any_rare = any(found[key].estimate.method == TILTED for key in rare)
        self._far = objective.sees_far_tails or any(
            self._is_moved_by_far_tails(found[key].estimate, outputs[key]) for key in distinct
        )
        self._apart = self._far or laws[2] in rare
        self._named = {"independence": found[laws[0]], "the worst law": found[laws[2]]}
        if laws[1] != laws[0]:
            self._named["the least dependence known"] = found[laws[1]]
        self._others: dict[str, list[Measured]] = defaultdict(list)
        self._baselines: dict[int, tuple[float, Array, float]] = {}

    def caveats(self) -> list[str]:
        """Those of all that was measured. One that a law has is not repeated for lesser figures."""
        under: dict[str, list[str]] = defaultdict(list)
        for law, found in self._named.items():
            for caveat in found.caveats:
                under[caveat].append(f"under {law}")
        texts = [f"{' and '.join(laws).capitalize()}, {caveat}" for caveat, laws in under.items()]
        said = set(map(kind_of, under))
        for figures, measured in self._others.items():
            for caveat, count in by_kind(measured).items():
                if kind_of(caveat) not in said:
                    texts.append(f"For {count} of {figures}, {caveat}")
        return texts

    @property
    def is_on_a_step(self) -> bool:
        return not self._quantity.is_extreme and self._quantity.is_on_a_step(self._y_worst)

    def tails(self) -> Tails:
        n = self._sizes.n
        levels = ndtr(np.linspace(-5, 5, 201))
        levels = levels[np.minimum(levels, 1 - levels) * n >= 5]
        independent, worst = (_quantiles(y, levels) for y in (self._y_independent, self._y_worst))
        return Tails(*(tuple(column.tolist()) for column in (levels, independent, worst)))

    def influence(self, alone: list[Move]) -> dict[Pair, Estimate]:
        """Each pair's share of the gap, largest first. It is empty if the gap may be noise."""
        apart = self._apart
        gap, gap_error = self._gain_of(self.worst) if apart else self._gain(self._y_worst)
        if gap <= gap_error:
            return {}
        tiers: dict[int, list[Move]] = {}
        for rank, move in enumerate(alone):
            tiers.setdefault(self._sizes.influence_size(rank), []).append(move)
        shares = {}
        for n, moves in tiers.items():
            moves, trials = self._space.trials(self._space.baseline, moves)
            if apart:
                gains = list(map(self._gain_of, self._estimates(trials, n, "the influences")))
            else:
                gains = list(map(self._gain, self._evaluator.rows(trials, self._design, n)))
            for move, (gain, error) in zip(moves, gains, strict=True):
                # The baseline is on every pair's grid, so no pair's true gain is negative.
                share = max(gain, 0) / gap
                half = math.hypot(error, share * gap_error) / (gap - gap_error)
                shares[move.pair] = Estimate(share, max(share - half, 0), share + half)
        if self._vine is not None:
            changed = dict(self._vine.linked.items() ^ self._space.baseline.linked.items())
            if len(changed) == 1 and changed.keys() <= shares.keys():
                shares[next(iter(changed))] = Estimate(1.0, 1.0, 1.0)
        return dict(sorted(shares.items(), key=lambda item: -item[1].value))

    def curves(self, pair: Pair) -> tuple[Curve, ...]:
        """The coarse sweep of one pair."""
        grid = self._space.grid
        points = points_at(self._space, pair, grid.positions)
        count = len({move for moves in points.values() for move in moves})
        n = min(self._sizes.sweep_size, self._sizes.sweep_size * (len(grid.whole) + 1) // count)
        curves, self._others["the sweep's points"] = measure_curves(
            self._evaluator, self._quantity, self._space, points, self._design, self._counts(n)
        )
        return curves

    def step_values(self) -> list[float]:
        """The quantity as the vine's pairs join in turn, each with its final copula."""
        if (vine := self._vine) is None:
            return []
        pairs = list(vine.linked)
        if len(pairs) < 2:
            return [self.worst.value] * len(pairs)
        trials = []
        for pair in reversed(pairs[1:]):
            ordered = self._independence.edges.get(pair)
            vine = vine.link(pair, ordered.copula if ordered else None)
            trials.append(Trial(VineLaw(vine.pruned())))
        affordable = self._evaluator.rows_left / len(trials)
        n = int(min(self._sizes.reported(self._sizes.racing[3]), affordable))
        found = self._estimates(trials[::-1], n, "the steps")
        return [estimate.value for estimate in (*found, self.worst)]

    def _estimates(self, trials: list[Trial], n: int, figures: str) -> list[Estimate]:
        measured = estimate_each(
            self._evaluator, self._quantity, trials, self._design, self._counts(n)
        )
        self._others[figures] += measured
        return [one.estimate for one in measured]

    def _counts(self, n: int) -> RowCounts:
        """The rows for an estimate that was allowed n."""
        if self._evaluator.rows_left == math.inf:
            return RowCounts(n, 2**15 * self._any_rare, 2**15 if self._far else None)
        far = n // 2 if self._far else None
        n -= far or 0
        if self._any_rare and not self._quantity.is_extreme:
            n = n * 7 // 8  # the rest pays for the first look
        return RowCounts(n, n * self._any_rare, far)

    def _is_moved_by_far_tails(self, found: Estimate, y: Array) -> bool:
        quantity, gap = self._quantity, abs(self.worst.value - self.baseline.value)
        if not quantity.sides or quantity.is_extreme or found.method != TILTED:
            return False
        return bool(gap) and abs(found.value - quantity.value(y)) > _FAR_SHARE * gap

    def _gain_of(self, found: Estimate) -> tuple[float, float]:
        """Like `_gain`, for an estimate that shares no rows with the baseline's."""
        halves = (max(e.high - e.value, e.value - e.low) for e in (found, self.baseline))
        return self._sign * (found.value - self.baseline.value), math.hypot(*halves)

    def _gain(self, y: Array) -> tuple[float, float]:
        """How much worse `y` is than the same rows under the baseline, and the 95% half-width."""
        n = len(y)
        if n not in self._baselines:
            self._baselines[n] = self._parts(self._y_baseline[:n])
        (value, means, grain), (base, base_means, base_grain) = self._parts(y), self._baselines[n]
        # The spread belongs to the smoothed difference, so the distance to that is added.
        roughness = abs(value - base - float((means - base_means).mean()))
        error = math.hypot(T_95 * standard_error(means - base_means), max(grain, base_grain))
        return self._sign * (value - base), error + roughness

    def _parts(self, y: Array) -> tuple[float, Array, float]:
        quantity = self._quantity
        return quantity.value(y), replicate_means(quantity.terms(y)), quantity.resolution(y)


def _quantiles(y: Array, levels: Array) -> Array:
    """Exact in both tails. The middle, which a figure cannot resolve, is from the first rows."""
    n, depth, first_rows = len(y), len(y) // 32, np.sort(y[: 2**15])
    ranks, found = (levels * n).astype(int), first_rows[(levels * len(first_rows)).astype(int)]
    low, high = ranks < depth, ranks >= n - depth
    found[low] = between_ranks(y, 0, depth)[ranks[low]]
    found[high] = between_ranks(y, n - depth, n - 1)[ranks[high] - n]
    return np.sort(found)
