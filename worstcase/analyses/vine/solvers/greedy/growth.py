"""The greedy loop: add the pair that does most harm, until none does and no other stage helps.

experiments/stages.py measures what each stage gains.
"""

from contextlib import suppress
from functools import partial

from vines import Pair, Vine
from worstcase.analyses.vine.scoring.comonotone import comonotone_start
from worstcase.analyses.vine.scoring.objective import MoveScores, Objective
from worstcase.analyses.vine.scoring.pilot import Pilot
from worstcase.analyses.vine.scoring.racing import (
    best_by_pair,
    race,
    race_moves,
    ranked,
    refine,
    score_options,
    surviving_moves,
)
from worstcase.analyses.vine.solvers.greedy.joint_tuning import tune_jointly
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.engine.evaluator import BudgetSpent

SHORTLIST = 24
"""Pairs tried again at each step for their last score, and as many for being newly affected."""

_WHOLE_GRID_PAIRS = 4
"""The most pairs that go from the probes to the whole grid at each step."""

_NEW_EDGE_SURVIVORS = (18, 4, 2)
"""The copulas that go on to each larger sample. Each round then costs about as much as the last."""

_PERFECT_SURVIVORS = (6, 2)
"""The same among perfect pairs, which differ so plainly that they need no last round."""

_RETUNING_SURVIVORS = (6, 2, 1)
"""The same for one edge's copulas. The copula that it has goes on beside them."""


class Growth:
    """Grows `vine` from `start`. Each stage returns whether it has changed the vine."""

    def __init__(
        self, objective: Objective, pilot: Pilot, start: Vine, pairs: list[Pair], max_pairs: int
    ) -> None:
        self.vine = start
        self._objective = objective
        self._space = objective.space
        self._pilot = pilot
        self._pairs = pilot.by_importance([p for p in pairs if not self._space.is_in_core(p)])
        self._max_pairs = max_pairs
        self._was_tuned_jointly = start is not objective.baseline  # on the way to `start`
        self._last_gains: dict[Pair, float] = {}
        self._visited = {frozenset(start.linked.values()): start}

    def run(self) -> tuple[Vine, str]:
        """Return the worst vine found within the budget, and the reason for stopping."""
        objective = self._objective
        try:
            with objective.evaluator.holding_back(objective.sizes.step_rows):
                stop_reason = self.grow()
        except BudgetSpent:
            stop_reason = "budget"
            with suppress(BudgetSpent):
                self.try_comonotone()
        # Candidates meet the knowledge roughly. A vine at its very edge may not do so exactly.
        exact = map(self._space.constraints.exactly, reversed(self._visited.values()))
        return next(filter(None, exact), objective.baseline), stop_reason

    def grow(self) -> str:
        """Run the stages until none changes the vine, and return the reason for stopping."""
        self.retune([pair for pair in self._pairs if pair in self.vine.linked])
        while True:
            linked = self.linked_pairs()
            unlinked = unlinked_pairs(self._space, self.vine, self._pairs)
            self._objective.evaluator.announce(f"step {len(linked) + 1}")
            if not (
                self.add_perfect(self.shortlist(unlinked))
                or self.add_worst(self.shortlist(unlinked))
                or self.try_comonotone()  # many small effects, each lost in the noise
                or self.retune(linked)  # another copula on an earlier edge
                or self.rescan(unlinked)  # a pair that the shortlist left out
                or self.tune_jointly()  # a local optimum that no single edge can leave
            ):
                break
        is_limited = bool(unlinked) and self._is_full
        self.drop_idle_edges()
        if len(self.linked_pairs()) == len(self._pairs):
            return "all_pairs"
        return "max_pairs" if is_limited else "no_gain"

    def linked_pairs(self) -> list[Pair]:
        """Return the linked pairs that the search may change."""
        allowed = set(self._pairs)
        return [pair for pair in self.vine.linked if pair in allowed]

    def shortlist(self, pairs: list[Pair]) -> list[Pair]:
        """Return, of many `pairs`, those that the last step affected and those that led before."""
        if len(pairs) <= 2 * SHORTLIST or not self.vine.linked:
            return pairs
        component = self.vine.components()
        newest = list(self.vine.linked)[-1]
        affected = [
            (a, b) for a, b in pairs if component[newest[0]] in (component[a], component[b])
        ]
        leaders = sorted(pairs, key=lambda pair: -self._last_gains.get(pair, 0))
        return list(dict.fromkeys(affected[:SHORTLIST] + leaders[:SHORTLIST]))

    def add_perfect(self, pairs: list[Pair]) -> bool:
        """Link one of `pairs` perfectly, if the last pair was so linked. It skips the probes."""
        objective = self._objective
        space = self._space
        vine = self.vine
        linked = self.linked_pairs()
        if self._is_full or not pairs or not linked or not all(map(space.is_free, pairs)):
            return False
        if not space.is_perfect(vine, space.current(vine, linked[-1])):
            return False
        moves = [move for pair in pairs for move in perfect_moves(space, pair)]
        self._note_gains(objective.score_moves(vine, moves, objective.sizes.racing.tiny))
        new = space.apply(vine, race_moves(objective, vine, moves, _PERFECT_SURVIVORS))
        return bool(new and objective.is_clearly_worse(new, vine) and self._move_to(new))

    def add_worst(self, pairs: list[Pair]) -> bool:
        """Link the one of `pairs` that does most harm, if its gain is real."""
        objective = self._objective
        vine = self.vine
        if not pairs or self._is_full:
            return False
        scores = score_options(objective, vine, pairs, whole_grid=False)
        self._note_gains(scores)
        leaders = self.pairs_for_whole_grid(best_by_pair(scores))
        scores |= score_options(objective, vine, leaders, whole_grid=True)
        winner = race_moves(objective, vine, list(scores), _NEW_EDGE_SURVIVORS)
        refined = refine(objective, vine, winner, objective.sizes.racing.large)
        for move in self.plainest_first(refined):
            new = self._space.apply(vine, move)
            if new and objective.is_clearly_worse(new, vine):
                return self._move_to(new)
        return False

    def pairs_for_whole_grid(self, best: dict[Pair, EdgeChange]) -> list[Pair]:
        """Return the leading pairs. A runner-up whose best probe is perfect has shown enough."""
        first, *others = list(best)[:_WHOLE_GRID_PAIRS]
        return [first, *(p for p in others if not self._space.is_perfect(self.vine, best[p]))]

    def rescan(self, pairs: list[Pair]) -> bool:
        """Try all of `pairs`, if the shortlist left some out."""
        return self.shortlist(pairs) != pairs and self.add_worst(pairs)

    def retune(self, pairs: list[Pair]) -> bool:
        """Look for a worse copula on each of these edges in turn.

        Once a perfect pair has held its own against the whole grid, the next meet only the probes.
        """
        objective = self._objective
        space = self._space
        has_changed = False
        last_stayed_perfect = False
        for pair in pairs:
            vine = self.vine
            incumbent = space.current(vine, pair)
            is_perfect = space.is_perfect(vine, incumbent)
            whole_grid = not (last_stayed_perfect and is_perfect)
            move = self.plainest_first(self._worst_copula(incumbent, whole_grid))[0]
            last_stayed_perfect = is_perfect and move == incumbent
            if move == incumbent or not (new := space.apply(vine, move)):
                continue
            # A plainer copula need only do as well. The baseline's own gives way only to a gain.
            was_chosen = incumbent != space.current(objective.baseline, pair)
            if was_chosen and move == space.plain_twin(vine, incumbent):
                is_accepted = not objective.is_clearly_worse(vine, new)
            else:
                is_accepted = objective.is_clearly_worse(new, vine)
            if is_accepted:
                has_changed |= self._move_to(new)
        return has_changed

    def try_comonotone(self) -> bool:
        vine = comonotone_start(
            self._objective, self._pilot, self.vine, self._pairs, self._max_pairs
        )
        return vine is not None and self._move_to(vine)

    def tune_jointly(self) -> bool:
        if self._was_tuned_jointly or self._objective.sizes.lean:
            return False
        self._was_tuned_jointly = True
        self._objective.evaluator.announce("tuning edges jointly")
        vine = tune_jointly(self._objective, self._pilot, self.vine, self._pairs, self._max_pairs)
        return vine is not None and self._move_to(vine)

    def drop_idle_edges(self) -> None:
        """Unlink the pairs that, all together, add nothing that matters."""
        objective = self._objective
        racing = objective.sizes.racing
        vine = self.vine
        sizes = [racing.small, racing.large]
        if self._space.has_blocks and not objective.sizes.lean:
            sizes.append(4 * racing.large)
        scores = {n: objective.score(vine, n) for n in sizes}
        floors = {n: score - objective.negligible_gain(score, n) / 2 for n, score in scores.items()}
        for pair in reversed(list(vine.linked)):
            if self._space.is_free(pair):
                fewer = vine.link(pair, None)
                if all(objective.score(fewer, n) >= floor for n, floor in floors.items()):
                    vine = fewer
        self._move_to(vine)

    def plainest_first(self, move: EdgeChange) -> list[EdgeChange]:
        """Return the moves to try: the plain twin of `move` first, unless `move` clearly beats it.

        Near perfect dependence the families differ by noise alone. The twin then reads best, and
        lets later steps treat its two inputs as one.
        """
        space = self._space
        twin = space.plain_twin(self.vine, move)
        if twin == move or not (with_twin := space.apply(self.vine, twin)):
            return [move]
        with_move = space.apply(self.vine, move)
        if with_move and self._objective.is_clearly_worse(with_move, with_twin):
            return [move]
        return [twin, move]

    def _worst_copula(self, incumbent: EdgeChange, whole_grid: bool) -> EdgeChange:
        """Return the worst copula for an edge. The race ends early if `incumbent` holds its own."""
        objective = self._objective
        space = self._space
        vine = self.vine
        racing = objective.sizes.racing
        is_at_free_end = space.is_free(incumbent.pair) and space.at_end(vine, incumbent)

        def is_unbeaten(scores: MoveScores, n: int) -> bool:
            best = max(scores.values())
            return best - scores[incumbent] <= objective.negligible_gain(best, n)

        def survivors(scores: MoveScores, count: int, n: int) -> list[EdgeChange]:
            if is_unbeaten(scores, n) and (is_at_free_end or n >= racing.small):
                return []
            return [incumbent, *surviving_moves(objective, vine, scores, count)]

        moves = [incumbent, *space.options(vine, incumbent.pair, whole_grid)]
        score = partial(objective.score_moves, vine)
        scores, n = race(moves, score, racing, _RETUNING_SURVIVORS, survivors)
        if not is_unbeaten(scores, n):
            return refine(objective, vine, ranked(scores)[0], racing.large)
        return incumbent if is_at_free_end else refine(objective, vine, incumbent, racing.large)

    def _note_gains(self, scores: MoveScores) -> None:
        current = self._objective.score(self.vine, self._objective.sizes.racing.tiny)
        for pair, move in best_by_pair(scores).items():
            self._last_gains[pair] = scores[move] - current

    @property
    def _is_full(self) -> bool:
        return self._space.added(self.vine) >= self._max_pairs

    def _move_to(self, vine: Vine) -> bool:
        """Take `vine`, unless the search has been there: noise could lead it round in a circle."""
        key = frozenset(vine.linked.values())
        if key in self._visited:
            return False
        self._visited[key] = vine
        self.vine = vine
        self._objective.adapt_to(vine)
        return True


def unlinked_pairs(space: SearchSpace, vine: Vine, pairs: list[Pair]) -> list[Pair]:
    """Return the pairs left to try. Inputs that already move as one count as one input."""
    group = space.tied_groups(vine)
    representatives: dict[frozenset[int], Pair] = {}
    for a, b in [*vine.linked, *space.constraints.paths, *pairs]:
        if group[a] != group[b]:
            representatives.setdefault(frozenset((group[a], group[b])), (a, b))
    return [
        pair
        for pair in representatives.values()
        if pair not in vine.linked and not space.is_in_core(pair)
    ]


def perfect_moves(space: SearchSpace, pair: Pair) -> list[EdgeChange]:
    """Return the moves that make a free pair comonotone and countermonotone."""
    return [EdgeChange(pair, space.grid.strongest(sign, 1)) for sign in (1, -1)]
