"""Column generation: solve the restricted master, price the other cells, and add the best."""

from __future__ import annotations

import math
from typing import NamedTuple

from worstcase.analyses.bounds.linear.paths import RandomPaths
from worstcase.analyses.bounds.linear.pricing import Pricing
from worstcase.analyses.bounds.linear.programme import (
    FEASIBILITY_TOLERANCE,
    MasterSolution,
    Payoff,
    RestrictedMaster,
    SolverFailed,
)
from worstcase.analyses.bounds.stopping import NO_OPTIMUM, OUT_OF_BUDGET, TOO_MUCH_WORK
from worstcase.core.diagnostics import Diagnostic
from worstcase.engine.evaluator import BudgetSpent

LEAST_PROGRESS = 1e-3
"""Less progress than this share of the objective ends a run."""

EXACT_GAP = 1e-9
"""A duality gap of this share of the objective is only rounding."""

_MOST_WORK = 2.5e10
"""Pivots times the size of the matrix, for one programme: about a minute. A clock would make
the answer depend on the machine."""

_MOST_ROUNDS = 300
"""Tens of rounds are usual in one run, so this only ends one that creeps."""

_TARGET_PATIENCE = 5
"""The rounds over which progress towards a target is judged."""

_OPTIMUM_PATIENCE = 10
"""The rounds over which progress is judged, if the optimum itself is wanted."""

_PHASE_ONE_PATIENCE = 25
"""The same while statements are still missed. The programme is then degenerate, and can take in
cells for many rounds before its objective moves."""

_PROGRESS_EXTRAPOLATION = 3
"""A run for a target goes on while this many times its latest progress would get there."""

_MOST_ROWS_AFTER_PATHS = 130
"""With more rows, one round after the paths' cells takes thirty times their own solution."""


class GenerationOutcome(NamedTuple):
    """The end of one run of column generation.

    Attributes:
        best: The best solution that met the statements.
        last: The last solution, whether or not it met them.
        bound: What the objective cannot pass on the whole grid. It is infinite unless the pricing
            checks every cell.
    """

    best: MasterSolution | None
    last: MasterSolution | None
    bound: float


class ColumnGeneration:
    """Column generation on one restricted master, which keeps its columns from run to run.

    Where the pricing gives a bound, a run ends once the relative duality gap is within `gap`.

    Attributes:
        paths: If set, each run for a payoff starts by adding their cells.
        stop_reason: Why it can go no further, if that is so.
    """

    def __init__(self, master: RestrictedMaster, pricing: Pricing, gap: float = EXACT_GAP) -> None:
        self.master = master
        self._pricing = pricing
        self._gap = gap
        self.paths: RandomPaths | None = None
        self.stop_reason: Diagnostic | None = None

    def feasible(self) -> MasterSolution | None:
        """Run phase one. Return a solution that meets the statements, or else the nearest found."""
        outcome = self.run(None, -FEASIBILITY_TOLERANCE)
        return outcome.best or outcome.last

    def run(
        self, payoff: Payoff | None, target: float | None = None, rounds: int = _MOST_ROUNDS
    ) -> GenerationOutcome:
        """Maximise `payoff`. With a `target`, end once that is reached or is out of reach."""
        best = None
        last = None
        bound = math.inf
        objectives = list[float]()
        if payoff and self.master.grid.drivers:
            payoff = payoff.averaged()
        if self.paths and payoff:
            columns = self.paths.columns_for(payoff)
            self.master.add(columns.cells, columns.losses, columns.in_tail)
            self.master.discard_basis()
            if self.master.row_count > _MOST_ROWS_AFTER_PATHS:
                rounds = 1
        for _ in range(rounds):
            if self.stop_reason:
                break
            try:
                last = self.master.solve(payoff)
                if last.is_met and not (best and best.objective > last.objective):
                    best = last
                if best and target is not None and best.objective >= target:
                    break
                columns = self._pricing(last, payoff)
            except (BudgetSpent, SolverFailed) as error:
                self.stop_reason = NO_OPTIMUM if isinstance(error, SolverFailed) else OUT_OF_BUDGET
                break
            objectives.append(last.objective)
            bound = min(bound, columns.bound)
            added = self.master.add(columns.cells, columns.losses, columns.in_tail)
            if self.master.work > _MOST_WORK:
                self.stop_reason = TOO_MUCH_WORK
            has_settled = self.master.is_complete and last.is_met and _is_flat(objectives, payoff)
            if bound < math.inf and self.master.is_linear:
                is_optimal = bound - last.objective <= self._gap * (payoff.scale if payoff else 0)
                is_out_of_reach = target is not None and bound < target
                if is_optimal or is_out_of_reach or not added:
                    break
            elif has_settled or _has_stalled(
                objectives, target, payoff.scale if payoff and best else None
            ):
                break
        return GenerationOutcome(best, last, bound)


def _is_flat(objectives: list[float], payoff: Payoff | None) -> bool:
    """Tell whether the latest tangents left the optimum over all cells where it was."""
    least_change = LEAST_PROGRESS * (payoff.scale if payoff else 1)
    return len(objectives) > 1 and abs(objectives[-1] - objectives[-2]) <= least_change


def _has_stalled(objectives: list[float], target: float | None, scale: float | None) -> bool:
    """Tell whether the latest rounds gained too little. `scale` is None while statements miss."""
    if not scale:
        patience = _PHASE_ONE_PATIENCE
    else:
        patience = _OPTIMUM_PATIENCE if target is None else _TARGET_PATIENCE
    if len(objectives) <= patience:
        return False
    progress = max(objectives[-patience:]) - max(objectives[:-patience])
    if target is not None:
        return progress <= 0 or progress * _PROGRESS_EXTRAPOLATION < target - objectives[-1]
    return progress <= LEAST_PROGRESS * (scale or abs(objectives[-1]))
