"""The greedy search: add the pair that does most harm, re-tune the earlier ones, and repeat."""

from contextlib import suppress

from vines import Pair, Vine
from worstcase.engine.evaluator import BudgetSpent
from worstcase.solvers.greedy.joint_tuning import tune_jointly, without_idle_edges
from worstcase.solvers.shared.comonotone import comonotone_start
from worstcase.solvers.shared.moves import Move
from worstcase.solvers.shared.objective import Objective
from worstcase.solvers.shared.pilot import Pilot
from worstcase.solvers.shared.racing import (
    best_by_pair,
    next_round,
    race,
    ranked,
    refine,
    try_all,
)

_SHORTLIST = 24
"""Pairs tried again at each step for their last score, and as many for being newly affected."""

_FULL_GRID = 4
"""Pairs that go from the probes to the whole grid at each step."""

_RETUNED = 4
"""Earlier edges re-tuned after each step. All of them are before the search stops."""


def greedy(
    objective: Objective, pilot: Pilot, start: Vine, pairs: list[Pair], max_pairs: int
) -> tuple[Vine, str]:
    """The worst vine found from `start`, and the reason for stopping."""
    growth = _Growth(objective, pilot, start, pairs, max_pairs)
    try:
        with objective.evaluator.holding_back(objective.sizes.step_rows):
            reason = growth.run()
    except BudgetSpent:
        reason = "budget"
        with suppress(BudgetSpent):
            growth.try_comonotone()
    # Candidates meet the knowledge roughly. A vine at its very edge may not do so exactly.
    settled = map(objective.space.constraints.exactly, reversed(growth.visited.values()))
    return next(filter(None, settled), objective.baseline), reason


class _Growth:
    def __init__(
        self, objective: Objective, pilot: Pilot, start: Vine, pairs: list[Pair], max_pairs: int
    ) -> None:
        self.vine = start
        self._objective = objective
        self._pilot = pilot
        self._pairs = pilot.by_importance(pairs)
        self._max_pairs = max_pairs
        self._jointly_tuned = start is not objective.baseline  # on the way to `start`
        self._gains: dict[Pair, float] = {}
        self._tuned_at: dict[Pair, int] = {}
        self.visited = {frozenset(self.vine.linked.values()): self.vine}

    def run(self) -> str:
        allowed = set(self._pairs)
        self._retune([pair for pair in self._pairs if pair in self.vine.linked], whole_grid=True)
        while True:
            linked = [pair for pair in self.vine.linked if pair in allowed]
            self._objective.evaluator.announce(f"step {len(linked) + 1}")
            candidates = self._open_pairs()
            full = self._objective.space.added(self.vine) >= self._max_pairs
            if candidates and not full and (self._add(self._shortlist(candidates))):
                stale = sorted(linked, key=lambda pair: self._tuned_at.get(pair, 0))
                self._retune(stale[:_RETUNED], whole_grid=False)
            elif self.try_comonotone() or self._retune(linked, whole_grid=True):
                continue
            elif not (self._rescan(candidates, full) or self._tune_jointly()):
                self._move_to(without_idle_edges(self._objective, self.vine))
                if len(self.vine.linked.keys() & allowed) == len(allowed):
                    return "all_pairs"
                return "max_pairs" if candidates and full else "no_gain"

    def _rescan(self, candidates: list[Pair], full: bool) -> bool:
        return not full and self._shortlist(candidates) != candidates and self._add(candidates)

    def _tune_jointly(self) -> bool:
        if self._jointly_tuned or self._objective.sizes.lean:
            return False
        self._jointly_tuned = True
        self._objective.evaluator.announce("tuning edges jointly")
        vine = tune_jointly(self._objective, self._pilot, self.vine, self._pairs, self._max_pairs)
        return vine is not None and self._move_to(vine)

    def try_comonotone(self) -> bool:
        vine = comonotone_start(
            self._objective, self._pilot, self.vine, self._pairs, self._max_pairs
        )
        return vine is not None and self._move_to(vine)

    def _open_pairs(self) -> list[Pair]:
        """The pairs left to try. Inputs that already move as one count as one input."""
        group = self._objective.space.tied_groups(self.vine)
        found: dict[frozenset[int], Pair] = {}
        for a, b in [*self.vine.linked, *self._objective.space.constraints.paths, *self._pairs]:
            if group[a] != group[b]:
                found.setdefault(frozenset((group[a], group[b])), (a, b))
        return [pair for pair in found.values() if pair not in self.vine.linked]

    def _shortlist(self, pairs: list[Pair]) -> list[Pair]:
        if len(pairs) <= 2 * _SHORTLIST or not self.vine.linked:
            return pairs
        group = self.vine.components()
        grown = group[list(self.vine.linked)[-1][0]]
        affected = [(a, b) for a, b in pairs if grown in (group[a], group[b])]
        leaders = sorted(pairs, key=lambda pair: -self._gains.get(pair, 0))
        return list(dict.fromkeys(affected[:_SHORTLIST] + leaders[:_SHORTLIST]))

    def _add(self, pairs: list[Pair]) -> bool:
        objective, vine, sizes = self._objective, self.vine, self._objective.sizes
        scores = try_all(objective, vine, pairs, whole_grid=False)
        best, now = best_by_pair(scores), objective.of_vine(vine, sizes.racing[0])
        self._gains.update((pair, scores[move] - now) for pair, move in best.items())
        scores |= try_all(objective, vine, list(best)[:_FULL_GRID], whole_grid=True)
        move = refine(objective, vine, race(objective, vine, scores, (18, 4, 2)), sizes.racing[3])
        for choice in self._plainest_first(move):
            if (new := objective.space.apply(vine, choice)) and objective.is_worse(new, vine):
                return self._move_to(new)
        return False

    def _retune(self, pairs: list[Pair], whole_grid: bool) -> bool:
        """Look for a worse copula on each of these edges in turn. True if any changed."""
        objective, space, changed = self._objective, self._objective.space, False
        for pair in pairs:
            vine, incumbent = self.vine, space.current(self.vine, pair)
            self._tuned_at[pair] = len(self.visited)
            move = self._plainest_first(self._challenger(incumbent, whole_grid))[0]
            if move == incumbent or not (new := space.apply(vine, move)):
                continue
            # The baseline's own copula gives way only to a real gain.
            chosen = incumbent != space.current(objective.baseline, pair)
            plainer = chosen and move == space.plain_twin(vine, incumbent)
            if not objective.is_worse(vine, new) if plainer else objective.is_worse(new, vine):
                changed |= self._move_to(new)
        return changed

    def _challenger(self, incumbent: Move, whole_grid: bool) -> Move:
        objective, vine, racing = self._objective, self.vine, self._objective.sizes.racing
        field = objective.space.options(vine, incumbent.pair, whole_grid)
        for n, keep in zip(racing, (6, 2, 1, 1), strict=True):
            scores = objective.of_moves(vine, [incumbent, *field], n)
            best = ranked(scores)[0]
            if scores[best] - scores[incumbent] <= objective.tolerance(scores[best], n):
                best = incumbent
                if objective.space.at_end(vine, best) and objective.space.is_free(best.pair):
                    return best
                if n >= racing[1]:
                    break
            field = next_round(objective, vine, scores, keep)
        return refine(objective, vine, best, racing[3])

    def _plainest_first(self, move: Move) -> list[Move]:
        """`move`, after its plain twin unless it really beats that.

        Near perfect dependence the families differ by noise alone. The twin then reads best, and
        lets later steps treat its two inputs as one.
        """
        space, vine = self._objective.space, self.vine
        twin = space.plain_twin(vine, move)
        if twin == move or not (plain := space.apply(vine, twin)):
            return [move]
        best = space.apply(vine, move)
        return [move] if best and self._objective.is_worse(best, plain) else [twin, move]

    def _move_to(self, vine: Vine) -> bool:
        """Take `vine`, unless the search has been there: noise could lead it round in a circle."""
        key = frozenset(vine.linked.values())
        if key in self.visited:
            return False
        self.vine = self.visited[key] = vine
        self._objective.steer(vine)
        return True
