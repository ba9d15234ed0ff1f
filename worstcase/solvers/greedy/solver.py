"""The greedy search, and its second pass for a rare event."""

from contextlib import suppress
from typing import ClassVar

from vines import Vine
from worstcase.engine.evaluator import BudgetSpent
from worstcase.solvers.base import Search, Solution, Solver
from worstcase.solvers.greedy.growth import SHORTLIST, Growth
from worstcase.solvers.shared.moves import Move
from worstcase.solvers.shared.objective import Objective
from worstcase.solvers.shared.rare_objective import RareObjective
from worstcase.solvers.shared.sample_sizes import SampleSizes
from worstcase.solvers.shared.screening import screen

_SCREENED_AGAIN = 8
"""Linked pairs, and as many leading ones. Each costs a whole grid of importance samples."""


class Greedy(Solver):
    """Grows the vine pair by pair."""

    key = "greedy"
    stop_reasons: ClassVar = {
        "no_gain": "no further pair gave a real gain",
        "max_pairs": "max_pairs was reached",
        "all_pairs": "every allowed pair is linked",
    }

    def solve(self, search: Search) -> Solution:
        objective, alone, reached = search.objective, search.alone, False
        vine, reason = self._grow(search, objective, objective.baseline)
        if self.needs_second_pass(objective):
            with suppress(BudgetSpent):
                rare, reached = RareObjective(objective, vine), True
                if rare.sees_failures:
                    vine, reason = self._grow(search, rare, vine)
                    alone = _screened_again(rare, vine, alone)
        return Solution(objective.space.finished(vine), reason, alone, reached_the_tail=reached)

    def needs_second_pass(self, objective: Objective) -> bool:
        """Not where far tails count: samples aimed at the event would lose sight of them."""
        affordable = objective.sizes.rare_rows > 0
        return objective.uses_stand_in and affordable and not objective.sees_far_tails

    def expected_rows(self, sizes: SampleSizes) -> int:
        steps = min(len({k for pair in self.pairs for k in pair}) - 1, self.max_pairs)
        scan = min(len(self.pairs), 2 * SHORTLIST) * len(sizes.grid.probes) * sizes.racing[0]
        return steps * (scan + sizes.step_rows // 2)

    def _grow(self, search: Search, objective: Objective, start: Vine) -> tuple[Vine, str]:
        return Growth(objective, search.pilot, start, self.pairs, self.max_pairs).run()


def _screened_again(rare: Objective, vine: Vine, alone: list[Move]) -> list[Move]:
    """A pair's worst copula far out can differ from its worst nearer in."""
    pairs = [move.pair for move in alone]
    linked = [pair for pair in pairs if pair in vine.linked]
    again = list(dict.fromkeys(linked[:_SCREENED_AGAIN] + pairs[:_SCREENED_AGAIN]))
    return screen(rare, again) + [move for move in alone if move.pair not in again]
