"""A search's options, checked, and what they will cost. Nothing here runs the model."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from vines import Array
from worstcase.api.bounds import check_unordered
from worstcase.api.options import (
    check_question,
    margin_notes,
    read_families,
    read_seed,
    read_sense,
)
from worstcase.core.errors import WorstCaseError, about, one_of, whole_number
from worstcase.core.quantities import Probability, Quantity
from worstcase.problem.margins import Observations
from worstcase.problem.past_runs import PastRuns
from worstcase.problem.problem import Problem
from worstcase.results.result import Settings
from worstcase.solvers.grid import Grid
from worstcase.solvers.shared.baseline import baseline, inexact
from worstcase.solvers.shared.constraints import Constraints
from worstcase.solvers.shared.sample_sizes import SampleSizes, plain_tail, plan, sample_size

MAX_PAIRS = 20_000
MAX_RUNS = 5000

LESSONS = 3
"""The pairs for which an assessment searches again as if they were independent."""


class Request:
    def __init__(
        self,
        problem: Problem,
        quantity: Quantity,
        sense: str | None = None,
        method: str = "greedy",
        families: Iterable[str] | None = None,
        max_pairs: int | None = None,
        n: int | None = None,
        budget: int | None = None,
        grid: str | None = None,
        grid_size: int | None = None,
        seed: int | None = None,
        assess: bool = False,
        surrogate: bool = False,
        bounds: bool = False,
    ) -> None:
        check_question(problem, quantity)
        self.problem, self.quantity = problem, quantity
        pairs, chosen = len(problem._pairs), read_families(families)
        _check_limit(pairs)
        sense = read_sense(quantity, sense)
        self.sign = 1 if sense == "max" else -1
        max_pairs = None if max_pairs is None else whole_number("max_pairs", max_pairs, 1)
        self.max_pairs = min(max_pairs or pairs, pairs)
        budget = None if budget is None else whole_number("budget", budget, 1)
        self.grid = None
        if one_of("method", method, ("greedy", "grid", "bayes")) == "grid":
            if self.max_pairs < pairs:
                raise WorstCaseError(
                    'method="grid" links all allowed pairs, so max_pairs cannot limit it. Name the '
                    "pairs with pairs=..."
                )
            self.grid = Grid.checked(grid, grid_size, pairs, chosen)
        elif grid is not None or grid_size is not None:
            raise WorstCaseError('grid and grid_size belong to method="grid".')
        for name, flag in (("assess", assess), ("surrogate", surrogate), ("bounds", bounds)):
            if not isinstance(flag, bool):
                raise WorstCaseError(f"{name} must be True or False, not {flag!r}.")
        self.has_own_seed = seed is not None
        if isinstance(problem._model.function, PastRuns):
            surrogate, self.past_runs = True, _read_runs(problem, problem._model.function)
        elif surrogate:
            self.true_runs = _true_runs(problem, budget)
        if bounds:
            check_unordered(problem)
            if surrogate or budget:
                raise WorstCaseError(
                    "bounds=True takes millions of true rows, so it cannot go with a budget or an "
                    "emulator."
                )
        if surrogate and n is None and not quantity.is_extreme:
            n = sample_size(quantity, None, share=1 / 4)  # the emulator's error is the larger one
        self.constraints = Constraints(problem, chosen)
        self.baseline = baseline(problem, self.constraints)
        self.laws = 2 + (self.baseline.linked != problem._independence.linked)
        self._searches = 2 + LESSONS if assess else 1
        self.budget = None if surrogate or not budget else budget // self._searches
        self._n = n
        bound = [
            self.constraints.paths.get(p, self.constraints.default_paths)
            for p in self.constraints.frame.edges
        ]
        vines = (self.grid.vines if self.grid else 0) + sum(11 * len(paths) for paths in bound)
        self._plan = partial(
            plan,
            quantity,
            families=chosen,
            pairs=pairs,
            laws=self.laws,
            vines=vines,
            n=n,
            budget=self.budget,
        )
        with about(f"Each of the {self._searches} searches of assess") if assess else nullcontext():
            self.sizes = self._plan(tail=plain_tail(quantity))
        self.settings = Settings(
            sense=sense,
            method=method,
            families=tuple(map(str, chosen)),
            max_pairs=max_pairs,
            n=self.sizes.n,
            budget=budget,
            grid=self.grid.kind if self.grid else None,
            grid_size=self.grid.size if self.grid and self.grid.kind != "vertices" else None,
            seed=read_seed(seed),
            assess=assess,
            surrogate=surrogate,
            bounds=bounds,
        )

    def varied(self, problem: Problem | None = None, **changes: Any) -> "Request":
        """A further search for this one: of an assessment, or on an emulator."""
        plain: dict[str, Any] = {
            "n": self._n,
            "budget": self.budget,
            "assess": False,
            "surrogate": False,
            "bounds": False,
        }
        return Request(
            problem or self.problem, self.quantity, **asdict(self.settings) | plain | changes
        )

    def sizes_for_event(self, share: float) -> SampleSizes:
        """The sizes for an event of about this probability, as far as plain samples go."""
        sizes = self.sizes
        for tail in (0.5**power for power in range(5, 8)):
            if tail > min(share, 1 - share) / 2:
                try:
                    sizes = self._plan(tail=tail)
                except WorstCaseError:  # the budget does not stretch to so rare an event
                    break
        return sizes

    def expected_rows(self) -> int:
        """A rough count of model rows, if every input is linked and any event is rare."""
        if self.settings.surrogate:
            return getattr(self, "true_runs", 0)
        pairs = self.problem._pairs
        sizes = self.sizes_for_event(0) if isinstance(self.quantity, Probability) else self.sizes
        rows = sizes.screening_rows(len(pairs)) + sizes.validation_rows(len(pairs), self.laws)
        if self.grid:
            rows += self.grid.vines * sizes.racing[0] + 2 * sizes.step_rows
        else:
            steps = min(len({k for pair in pairs for k in pair}) - 1, self.max_pairs)
            scan = min(len(pairs), 48) * len(sizes.grid.probes) * sizes.racing[0]
            rows += steps * (scan + sizes.step_rows // 2)
        return min(rows, self.budget or rows) * self._searches

    def notes(self) -> list[str]:
        """What a reader must know about the inputs and the knowledge."""
        notes = margin_notes(self.problem)
        for name, margin in zip(self.problem.names, self.problem._margins, strict=True):
            tail = 0.01 if isinstance(self.quantity, Probability) else self.quantity.tail
            if isinstance(margin, Observations) and len(margin.values) * tail < 1:
                notes.append(
                    f'Input "{name}" never goes beyond its {len(margin.values):,} observations, '
                    "which are few for a tail. A fitted law may give a worse value."
                )
        return [*notes, *inexact(self.constraints)]


def _check_limit(pairs: int) -> None:
    if pairs > MAX_PAIRS:
        raise WorstCaseError(
            f"{pairs:,} pairs are past a search's limit of {MAX_PAIRS:,}. Name those that may be "
            "linked with pairs=..."
        )


def _least_runs(problem: Problem) -> int:
    return max(5 * sum(margin.is_random for margin in problem._margins), 30)


def _true_runs(problem: Problem, budget: int | None) -> int:
    if budget is None or budget < _least_runs(problem):
        raise WorstCaseError(
            "surrogate=True needs a budget: the number of true runs to spend, at least "
            f"{_least_runs(problem)} for this many inputs."
        )
    if budget > MAX_RUNS:
        raise WorstCaseError(
            f"budget={budget:,} is past the limit of {MAX_RUNS:,} runs for an emulator."
        )
    return budget


def _read_runs(problem: Problem, runs: PastRuns) -> tuple[Array, Array, list[str]]:
    random = [k for k, margin in enumerate(problem._margins) if margin.is_random]
    columns, y, notes = runs.read([problem.names[k] for k in random])
    if not _least_runs(problem) <= len(y) <= MAX_RUNS:
        raise WorstCaseError(
            f"An emulator of this many inputs takes from {_least_runs(problem)} to {MAX_RUNS:,} "
            f"complete runs, and the table has {len(y):,}."
        )
    for k in np.array(random)[np.ptp(columns, axis=1) == 0]:
        raise WorstCaseError(
            f'"{problem.names[k]}" never varies in the past runs, so its effect is unknown.'
        )
    x = np.array([margin(np.zeros(len(y))) for margin in problem._margins])
    x[random] = columns
    return x, y, notes
