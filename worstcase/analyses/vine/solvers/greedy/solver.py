"""The greedy search, and its second pass for a rare event."""

from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar, NamedTuple

from vines import Pair, Vine
from vines.calibration import MANY_EDGES
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.rare_objective import RareObjective, needs_importance_sampling
from worstcase.analyses.vine.scoring.sample_sizes import SampleSizes
from worstcase.analyses.vine.scoring.screening import screen
from worstcase.analyses.vine.solvers.base import SearchContext, Solution, Solver, SolverOptions
from worstcase.analyses.vine.solvers.greedy.bands import has_bands
from worstcase.analyses.vine.solvers.greedy.calibrated_race import CalibratedRace, ConstrainedVine
from worstcase.analyses.vine.solvers.greedy.core_tuning import CoreTuning
from worstcase.analyses.vine.solvers.greedy.growth import SHORTLIST, Growth
from worstcase.analyses.vine.space.misses import calibration_warnings
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.engine.evaluator import BudgetSpent

_SCREENED_AGAIN = 8
"""Linked pairs, and as many leading ones. Each costs a whole grid of importance samples."""

_MOST_EDGES_TUNED_WITH_BANDS = 100
"""The most edges of a core with bands that is tuned. Tuning puts Student pairs above the bands,
and among 20 inputs their calibration then misses a correlation by 0.014, and not by 0.005."""


class _GreedyState(NamedTuple):
    space: SearchSpace
    """It has the structure that `vine` keeps the knowledge in."""
    vine: Vine
    stop_reason: str = ""


class Greedy(Solver):
    """Grows the vine pair by pair."""

    key = "greedy"
    stop_reasons: ClassVar = {
        "no_gain": "no further pair gave a real gain",
        "max_pairs": "max_pairs was reached",
        "all_pairs": "every allowed pair is linked",
    }

    def __init__(self, options: SolverOptions) -> None:
        super().__init__(options)
        self._allows_bands = options.bands

    def solve(self, search: SearchContext) -> Solution:
        objective = search.objective
        alone = search.alone
        reached_the_tail = False
        found = self._grow(search, objective, _GreedyState(objective.space, objective.baseline))
        if needs_importance_sampling(objective):
            with suppress(BudgetSpent):
                rare = RareObjective(objective, found.vine)
                reached_the_tail = True
                if rare.sees_failures:
                    found = self._grow(search, rare, found)
                if rare.sees_failures and not objective.sizes.is_rough:
                    alone = _screened_again(rare.with_space(search.alone_space), found.vine, alone)
        warnings = tuple(calibration_warnings(found.space.constraints, found.vine))
        law = objective.space.finished(found.vine)
        return Solution(law, found.stop_reason, alone, warnings, reached_the_tail)

    def expected_rows(self, sizes: SampleSizes) -> int:
        steps = min(len({k for pair in self.pairs for k in pair}) - 1, self.max_pairs)
        scan = min(len(self.pairs), 2 * SHORTLIST) * len(sizes.grid.probes) * sizes.racing.tiny
        return steps * (scan + sizes.step_rows // 2)

    def _grow(
        self, search: SearchContext, objective: Objective, start: _GreedyState
    ) -> _GreedyState:
        """Search the core, if there is one; then the other pairs; and then the core again."""
        if not start.space.constraints.core.edges:
            growth = Growth(objective, search.pilot, start.vine, self.pairs, self.max_pairs)
            return _GreedyState(start.space, *growth.run())
        with_core = self._worsen_core(search, objective, start)
        space = with_core.space
        if with_core.stop_reason == "budget" or all(map(space.is_in_core, self.pairs)):
            return with_core
        room = self.max_pairs - len(self._linkable(search) & space.baseline.linked.keys())
        growth = Growth(objective.with_space(space), search.pilot, with_core.vine, self.pairs, room)
        grown = _GreedyState(space, *growth.run())
        if grown.stop_reason == "budget" or grown.vine.linked == with_core.vine.linked:
            return grown
        return self._worsen_core(search, objective, grown)

    def _worsen_core(
        self, search: SearchContext, objective: Objective, start: _GreedyState
    ) -> _GreedyState:
        """Race whole calibrated vines, unless pairs outside the frame are linked, and then tune."""
        linkable = self._linkable(search)
        history = [ConstrainedVine(start.space.constraints, start.vine)]
        stop_reason = start.stop_reason
        try:
            objective.evaluator.announce("racing calibrated vines")
            objective.adapt_to(start.vine)
            if start.vine.edges.keys() == start.space.constraints.frame.edges.keys():
                for challenger in filter(None, self._challengers(search, objective, linkable)):
                    if objective.is_clearly_worse(challenger.vine, history[-1].vine):
                        history.append(challenger)
            objective.evaluator.announce("tuning the calibrated vine")
            constraints, vine = history[-1]
            if may_be_tuned(history[-1]):
                tuning = CoreTuning(objective, search.pilot, constraints, vine, linkable)
                for worse in tuning.worse_vines():
                    history.append(ConstrainedVine(constraints, worse))
        except BudgetSpent:
            stop_reason = "budget"
        constraints, vine = last_exact(history)
        if not stop_reason:
            stop_reason = "all_pairs" if vine.linked.keys() >= set(self.pairs) else "no_gain"
        space = ConstrainedVine(constraints, vine).space(start.space.grid)
        return _GreedyState(space, vine, stop_reason)

    def _challengers(
        self, search: SearchContext, objective: Objective, linkable: set[Pair]
    ) -> Iterator[ConstrainedVine | None]:
        race = CalibratedRace(objective, search.pilot, search.alone, linkable)
        # Where bands are allowed they gain most, so they go before a budget can run out.
        if self._allows_bands and not search.objective.uses_stand_in:
            yield race.worst_with_bands()
        yield race.worst()
        yield _strongest_single_move(search, linkable)

    def _linkable(self, search: SearchContext) -> set[Pair]:
        """Return the pairs of which nothing is known that a core may link: the strongest alone."""
        known = search.objective.space.constraints.paths
        unknown = [move.pair for move in search.alone if move.pair not in known]
        return set(unknown[: self.max_pairs])


def may_be_tuned(found: ConstrainedVine) -> bool:
    """Return whether tuning the core can gain, and would still meet the knowledge well.

    Among many edges, the few changes that can be calibrated in a round gain nothing.
    """
    edges = len(found.constraints.core.edges)
    most = _MOST_EDGES_TUNED_WITH_BANDS if has_bands(found.vine) else MANY_EDGES
    return edges <= most


def last_exact(history: list[ConstrainedVine]) -> ConstrainedVine:
    """Return the latest vine that can be calibrated exactly. The first always can.

    Candidates meet the knowledge roughly, and one at its very edge may not do so exactly.
    """
    exact = ((constraints, constraints.exactly(vine)) for constraints, vine in reversed(history))
    return next(ConstrainedVine(constraints, vine) for constraints, vine in exact if vine)


def _strongest_single_move(search: SearchContext, linkable: set[Pair]) -> ConstrainedVine | None:
    """Return the baseline after the strongest move of one pair in the core.

    At the very edge of what a matrix allows, few whole vines fit and one pair may do more.
    """
    space = search.objective.space
    if search.alone_space is not space:  # those moves are not of vines
        return None
    allowed = space.constraints.paths.keys() | linkable
    for move in search.alone:
        if space.is_in_core(move.pair) and move.pair in allowed:
            vine = space.apply(space.baseline, move)
            return ConstrainedVine(space.constraints, vine) if vine else None
    return None


def _screened_again(rare: Objective, vine: Vine, alone: list[EdgeChange]) -> list[EdgeChange]:
    """Screen the main pairs on the rare event itself, whose worst copulas may be other ones."""
    pairs = [move.pair for move in alone]
    linked = [pair for pair in pairs if pair in vine.linked]
    again = list(dict.fromkeys(linked[:_SCREENED_AGAIN] + pairs[:_SCREENED_AGAIN]))
    return screen(rare, again) + [move for move in alone if move.pair not in again]
