"""The verdict: every reported number, from fresh draws that played no part in the search."""

import math

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair, Vine
from worstcase.analyses.request import Request
from worstcase.analyses.sweep import measure_curves, points_at
from worstcase.engine.design import Design
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.workspace import Trial
from worstcase.estimate import T_95, Estimate, replicate_means, standard_error
from worstcase.quantities import Quantile
from worstcase.ranks import between_ranks
from worstcase.results.result import Tails
from worstcase.results.sweep import Curve
from worstcase.strategies.effort import Effort
from worstcase.strategies.space import Move, Space


class Verdict:
    """Measures `vine` against independence and the baseline, on the same rows."""

    def __init__(
        self,
        evaluator: Evaluator,
        request: Request,
        effort: Effort,
        space: Space,
        design: Design,
        vine: Vine,
    ) -> None:
        evaluator.announce("confirming on fresh draws")
        self._evaluator, self._quantity, self._sign = evaluator, request.quantity, request.sign
        self._effort, self._space, self._design, self._vine = effort, space, design, vine
        self._independence = request.problem._independence
        laws = [tuple(law.linked.values()) for law in (self._independence, space.baseline, vine)]
        distinct = dict(zip(laws, (self._independence, space.baseline, vine), strict=True))
        outputs = {key: evaluator.output(law, design, effort.n) for key, law in distinct.items()}
        estimates = {key: self._quantity.estimate(y) for key, y in outputs.items()}
        self._y_independent, self._y_baseline, self._y_worst = (outputs[law] for law in laws)
        self.independent, self.baseline, self.worst = (estimates[law] for law in laws)
        self._baselines: dict[int, tuple[float, Array, float]] = {}

    def caveats(self) -> list[str]:
        first, second = map(self._quantity.caveat, (self._y_independent, self._y_worst))
        if first and first == second:
            return [f"Under independence and under the worst law, {first}"]
        named = {"independence": first, "the worst law": second}
        return [f"Under {law}, {caveat}" for law, caveat in named.items() if caveat]

    @property
    def is_on_a_step(self) -> bool:
        return isinstance(self._quantity, Quantile) and self._quantity.is_on_a_step(self._y_worst)

    def tails(self) -> Tails:
        n = self._effort.n
        levels = ndtr(np.linspace(-5, 5, 201))
        levels = levels[np.minimum(levels, 1 - levels) * n >= 5]
        independent, worst = (_quantiles(y, levels) for y in (self._y_independent, self._y_worst))
        return Tails(*(tuple(column.tolist()) for column in (levels, independent, worst)))

    def influence(self, alone: list[Move]) -> dict[Pair, Estimate]:
        """Each pair's share of the gap, largest first. It is empty if the gap may be noise."""
        gap, gap_error = self._harm(self._y_worst)
        if gap <= gap_error:
            return {}
        tiers: dict[int, list[Move]] = {}
        for rank, move in enumerate(alone):
            tiers.setdefault(self._effort.influence_size(rank), []).append(move)
        shares = {}
        for n, moves in tiers.items():
            moves, trials = self._space.trials(self._space.baseline, moves)
            rows = (y for group in self._evaluator.outputs(trials, self._design, n) for y in group)
            for move, (harm, error) in zip(moves, map(self._harm, rows), strict=True):
                # The baseline is on every pair's grid, so no pair's true harm is negative.
                share = max(harm, 0) / gap
                half = math.hypot(error, share * gap_error) / (gap - gap_error)
                shares[move.pair] = Estimate(share, max(share - half, 0), share + half)
        changed = dict(set(self._vine.linked.items()) ^ set(self._space.baseline.linked.items()))
        if len(changed) == 1 and changed.keys() <= shares.keys():
            shares[next(iter(changed))] = Estimate(1.0, 1.0, 1.0)
        return dict(sorted(shares.items(), key=lambda item: -item[1].value))

    def curves(self, pair: Pair) -> tuple[Curve, ...]:
        """The coarse sweep of one pair."""
        menu = self._space.menu
        points = points_at(self._space, pair, menu.positions)
        count = len({move for moves in points.values() for move in moves})
        n = min(self._effort.sweep_size, self._effort.sweep_size * (len(menu.grid) + 1) // count)
        return measure_curves(self._evaluator, self._quantity, self._space, points, self._design, n)

    def step_values(self) -> list[float]:
        """The quantity as the vine's pairs join in turn, each with its final copula."""
        vine, pairs = self._vine, list(self._vine.linked)
        if len(pairs) < 2:
            return [self.worst.value] * len(pairs)
        trials = []
        for pair in reversed(pairs[1:]):
            ordered = self._independence.edges.get(pair)
            vine = vine.link(pair, ordered.copula if ordered else None)
            trials.append(Trial(vine.pruned()))
        affordable = self._evaluator.rows_left / len(trials)
        n = int(min(self._effort.rungs[3], self._effort.n, affordable))
        groups = self._evaluator.outputs(trials[::-1], self._design, n)
        return [*(self._quantity.value(y) for g in groups for y in g), self.worst.value]

    def _harm(self, y: Array) -> tuple[float, float]:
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
