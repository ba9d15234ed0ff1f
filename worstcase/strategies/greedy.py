"""The greedy search: add the pair that does most harm, re-tune the earlier ones, and repeat."""

from contextlib import suppress

from vines import Pair, Vine
from worstcase.engine.evaluator import BudgetSpent
from worstcase.strategies.joint import tune_jointly, without_idle_edges
from worstcase.strategies.judge import Judge
from worstcase.strategies.leap import leap
from worstcase.strategies.pilot import Pilot
from worstcase.strategies.racing import (
    best_by_pair,
    next_round,
    race,
    ranked,
    refine,
    try_all,
)
from worstcase.strategies.space import Move

_SHORTLIST = 24
"""Pairs tried again at each step for their last score, and as many for being newly affected."""

_FULL_GRID = 4
"""Pairs that go from the probes to the whole grid at each step."""

_RETUNED = 4
"""Earlier edges re-tuned after each step. All of them are before the search stops."""


def greedy(
    judge: Judge, pilot: Pilot, start: Vine, pairs: list[Pair], max_pairs: int
) -> tuple[Vine, str]:
    """The worst vine found from `start`, and the reason for stopping."""
    growth = _Growth(judge, pilot, start, pairs, max_pairs)
    try:
        with judge.evaluator.holding_back(judge.effort.step_rows):
            reason = growth.run()
    except BudgetSpent:
        reason = "budget"
        with suppress(BudgetSpent):
            growth.leap()
    # Candidates meet the knowledge roughly. A vine at its very edge may not do so exactly.
    settled = map(judge.space.keeper.exactly, reversed(growth.visited.values()))
    return next(filter(None, settled), judge.baseline), reason


class _Growth:
    def __init__(
        self, judge: Judge, pilot: Pilot, start: Vine, pairs: list[Pair], max_pairs: int
    ) -> None:
        self.vine = start
        self._judge = judge
        self._pilot = pilot
        self._pairs = pilot.by_importance(pairs)
        self._max_pairs = max_pairs
        self._jointly_tuned = start is not judge.baseline  # on the way to `start`
        self._gains: dict[Pair, float] = {}
        self._tuned_at: dict[Pair, int] = {}
        self.visited = {frozenset(self.vine.linked.values()): self.vine}

    def run(self) -> str:
        allowed = set(self._pairs)
        self._retune([pair for pair in self._pairs if pair in self.vine.linked], whole_grid=True)
        while True:
            linked = [pair for pair in self.vine.linked if pair in allowed]
            self._judge.evaluator.announce(f"step {len(linked) + 1}")
            candidates = self._open_pairs()
            full = self._judge.space.added(self.vine) >= self._max_pairs
            if candidates and not full and (self._add(self._shortlist(candidates))):
                stale = sorted(linked, key=lambda pair: self._tuned_at.get(pair, 0))
                self._retune(stale[:_RETUNED], whole_grid=False)
            elif self.leap() or self._retune(linked, whole_grid=True):
                continue
            elif not (self._rescan(candidates, full) or self._tune_jointly()):
                self._move_to(without_idle_edges(self._judge, self.vine))
                if len(self.vine.linked.keys() & allowed) == len(allowed):
                    return "all_pairs"
                return "max_pairs" if candidates and full else "no_gain"

    def _rescan(self, candidates: list[Pair], full: bool) -> bool:
        return not full and self._shortlist(candidates) != candidates and self._add(candidates)

    def _tune_jointly(self) -> bool:
        if self._jointly_tuned or self._judge.effort.lean:
            return False
        self._jointly_tuned = True
        self._judge.evaluator.announce("tuning edges jointly")
        vine = tune_jointly(self._judge, self._pilot, self.vine, self._pairs, self._max_pairs)
        return vine is not None and self._move_to(vine)

    def leap(self) -> bool:
        vine = leap(self._judge, self._pilot, self.vine, self._pairs, self._max_pairs)
        return vine is not None and self._move_to(vine)

    def _open_pairs(self) -> list[Pair]:
        """The pairs left to try. Inputs that already move as one count as one input."""
        group = self._judge.space.tied_groups(self.vine)
        found: dict[frozenset[int], Pair] = {}
        for a, b in [*self.vine.linked, *self._judge.space.keeper.paths, *self._pairs]:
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
        judge, vine, effort = self._judge, self.vine, self._judge.effort
        scores = try_all(judge, vine, pairs, whole_grid=False)
        best, now = best_by_pair(scores), judge.of_vine(vine, effort.rungs[0])
        self._gains.update((pair, scores[move] - now) for pair, move in best.items())
        scores |= try_all(judge, vine, list(best)[:_FULL_GRID], whole_grid=True)
        move = refine(judge, vine, race(judge, vine, scores, (18, 4, 2)), effort.rungs[3])
        for choice in self._plainest_first(move):
            if (new := judge.space.apply(vine, choice)) and judge.is_worse(new, vine):
                return self._move_to(new)
        return False

    def _retune(self, pairs: list[Pair], whole_grid: bool) -> bool:
        """Look for a worse copula on each of these edges in turn. True if any changed."""
        judge, space, changed = self._judge, self._judge.space, False
        for pair in pairs:
            vine, incumbent = self.vine, space.current(self.vine, pair)
            self._tuned_at[pair] = len(self.visited)
            move = self._plainest_first(self._challenger(incumbent, whole_grid))[0]
            if move == incumbent or not (new := space.apply(vine, move)):
                continue
            # The baseline's own copula gives way only to a real gain.
            chosen = incumbent != space.current(judge.baseline, pair)
            plainer = chosen and move == space.plain_twin(vine, incumbent)
            if not judge.is_worse(vine, new) if plainer else judge.is_worse(new, vine):
                changed |= self._move_to(new)
        return changed

    def _challenger(self, incumbent: Move, whole_grid: bool) -> Move:
        judge, vine, rungs = self._judge, self.vine, self._judge.effort.rungs
        field = judge.space.options(vine, incumbent.pair, whole_grid)
        for n, keep in zip(rungs, (6, 2, 1, 1), strict=True):
            scores = judge.of_moves(vine, [incumbent, *field], n)
            best = ranked(scores)[0]
            if scores[best] - scores[incumbent] <= judge.tolerance(scores[best], n):
                best = incumbent
                if judge.space.at_end(vine, best) and judge.space.is_free(best.pair):
                    return best
                if n >= rungs[1]:
                    break
            field = next_round(judge, vine, scores, keep)
        return refine(judge, vine, best, rungs[3])

    def _plainest_first(self, move: Move) -> list[Move]:
        """`move`, after its plain twin unless it really beats that.

        Near perfect dependence the families differ by noise alone. The twin then reads best, and
        lets later steps treat its two inputs as one.
        """
        space, vine = self._judge.space, self.vine
        twin = space.plain_twin(vine, move)
        if twin == move or not (plain := space.apply(vine, twin)):
            return [move]
        best = space.apply(vine, move)
        return [move] if best and self._judge.is_worse(best, plain) else [twin, move]

    def _move_to(self, vine: Vine) -> bool:
        """Take `vine`, unless the search has been there: noise could lead it round in a circle."""
        key = frozenset(vine.linked.values())
        if key in self.visited:
            return False
        self.vine = self.visited[key] = vine
        self._judge.steer(vine)
        return True
