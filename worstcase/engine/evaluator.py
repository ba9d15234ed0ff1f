"""The evaluator. Every model row of every analysis goes through here, and is counted."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from vines import Array, Vine
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.design import BLOCK, Design
from worstcase.engine.workers import Workers
from worstcase.engine.workspace import Call, Job, Rows, Trial
from worstcase.errors import ModelError, WorstCaseError
from worstcase.problem.past_runs import PastRuns
from worstcase.problem.problem import Problem
from worstcase.problem.program import Program

_CALL_ROWS = 2 * BLOCK
"""Small trials share a model call up to this many rows."""

_SLOW_SECONDS = 0.02
"""A call that takes longer is worth storing."""

_GROUP_VALUES = 2**22
"""Outputs held at once, unless a single candidate has more."""


class BudgetSpent(Exception):
    """The rows asked for would pass the evaluator's limit. None of them was run."""


class Evaluator:
    """Turns trials into outputs. Use it as a context manager, which closes the progress bar.

    Trials are cut into model calls without regard to `n_jobs`, so even a model whose rounding
    depends on its batch gives the same outputs on any number of workers.
    """

    def __init__(
        self,
        problem: Problem,
        n_jobs: int | None,
        progress: bool | None,
        budget: int | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        from tqdm import tqdm

        if isinstance(problem._model.function, PastRuns):
            raise WorstCaseError("Past runs cannot be run again, so only search can use them.")
        self.model_calls = 0
        self._checkpoint, self._row_wise = checkpoint, not problem._model.vectorized
        self._slow: bool | None = True if isinstance(problem._model.function, Program) else None
        if checkpoint:
            checkpoint.evaluators += 1
        self._name = checkpoint.evaluators if checkpoint else 0
        self._limit = math.inf if budget is None else budget
        job = Job(problem._model, problem._margins, problem._orders, budget is None)
        self._workers = Workers(job, n_jobs)
        self._bar = tqdm(
            total=budget,
            unit=" rows",
            unit_scale=True,
            leave=False,
            disable=None if progress is None else not progress,
            delay=1 if progress is None else 0,
        )

    def __enter__(self) -> Evaluator:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    @property
    def rows_left(self) -> float:
        return self._limit - self.model_calls

    @contextmanager
    def holding_back(self, rows: int) -> Iterator[None]:
        """Keep `rows` of the budget for later."""
        self._limit -= rows
        try:
            yield
        finally:
            self._limit += rows

    def announce(self, stage: str) -> None:
        self._bar.set_description(stage, refresh=False)

    def output(self, vine: Vine, design: Design, n: int) -> Array:
        """The model's output on the first n rows of `design`, drawn from `vine`."""
        return next(self.outputs([Trial(vine)], design, n))[0]

    def rows(self, trials: list[Trial], design: Design, n: int) -> Iterator[Array]:
        """The same for each candidate of each trial, in order."""
        return (y for group in self.outputs(trials, design, n) for y in group)

    def at(self, x: Array) -> Array:
        """The model's output on the given (d, n) inputs."""
        if x.shape[1] > self.rows_left:
            raise BudgetSpent
        calls = [Rows(x[:, start : start + BLOCK]) for start in range(0, x.shape[1], BLOCK)]
        y = np.concatenate(list(self._workers.run(calls)))
        self._count(len(y))
        return y

    def runs(self, x: Array) -> Array:
        """The same for a slow model: each row is a run of its own, stored as soon as it ends."""
        if x.shape[1] > self.rows_left:
            raise BudgetSpent
        y = self._runs(x, self._bar.update)
        self.model_calls += len(y)
        return y

    def remembered(self, compute: Callable[[], Array], label: str = "step") -> Array:
        """A small array that costs model rows to compute, from the checkpoint if it is there."""
        if not self._checkpoint:
            return compute()
        place, before = f"{self._name} {label} {self.model_calls}", self.model_calls
        if stored := self._checkpoint.progress(place):
            self._count(stored[0] - before)
            return stored[1]
        numbers = compute()
        self._checkpoint.put_progress(place, self.model_calls, numbers)
        if label == "step":
            self._checkpoint.forget_progress(f"{self._name} call {before} *")
        return numbers

    def check_rows_are_separate(self, vine: Vine, design: Design, y: Array) -> None:
        """Refuse a model whose output for a row depends on the other rows in its batch."""
        if self._row_wise:
            return
        few = min(len(y) - 1, 7)
        again = self.output(vine, design, few)
        if np.allclose(again, y[:few], rtol=1e-5, atol=1e-3 * np.median(np.abs(y - np.median(y)))):
            return
        if np.array_equal(again, self.output(vine, design, few)):
            raise ModelError(
                "The model's output for a row changes with the other rows in its batch. Look for a "
                "reduction over rows, such as np.max(x, 0) in place of np.maximum(x, 0), or for a "
                "random generator that is seeded on each call."
            )
        raise ModelError(
            "The model gave two outputs for the same inputs, so no seed could repeat a result. "
            "Make its random numbers inputs of the problem."
        )

    def outputs(self, trials: list[Trial], design: Design, n: int) -> Iterator[Array]:
        """Like `rows`, in (candidates, n) arrays."""
        if n * sum(trial.width for trial in trials) > self.rows_left:
            raise BudgetSpent
        for group in _bundles(trials, max(_GROUP_VALUES // n, 1)):
            bundles = list(_bundles(group, _CALL_ROWS // min(n, BLOCK)))
            calls = [
                Call(design, start, min(BLOCK, n - start), bundle)
                for start in range(0, n, BLOCK)
                for bundle in bundles
            ]
            y, row = np.empty((sum(trial.width for trial in group), n)), 0
            for call, part in zip(calls, self._results(calls), strict=True):
                y[row : row + len(part), call.start : call.start + call.size] = part
                row = (row + len(part)) % len(y)
                self._count(part.size)
            yield y

    def _count(self, rows: int) -> None:
        self.model_calls += rows
        self._bar.update(rows)

    def _results(self, calls: list[Call]) -> Iterator[Array]:
        """The outputs of `calls`. Where they come from changes their cost, never their values."""
        if self._row_wise and self._slow is None:
            x, start = self._workers.local.inputs(calls[0]), time.perf_counter()
            first = (
                self._runs(x[:, :1])
                if self._checkpoint
                else self._workers.local.run(Rows(x[:, :1]))
            )
            resumed = bool(self._checkpoint and self._checkpoint.run(x[:, 1]) is not None)
            self._slow = resumed or time.perf_counter() - start > _SLOW_SECONDS
            rest = self._runs(x[:, 1:]) if self._slow else self._workers.local.run(Rows(x[:, 1:]))
            yield np.r_[first, rest].reshape(-1, calls[0].size)
            calls = calls[1:]
        if self._slow:
            yield from (
                self._runs(self._workers.local.inputs(c)).reshape(-1, c.size) for c in calls
            )
        elif not self._checkpoint:
            yield from self._workers.run(calls)
        else:
            places = [f"{self._name} call {self.model_calls} {k}" for k in range(len(calls))]
            stored = list(map(self._checkpoint.progress, places))
            fresh = self._workers.run(
                [c for c, found in zip(calls, stored, strict=True) if not found]
            )
            for call, place, found in zip(calls, places, stored, strict=True):
                y = found[1].reshape(-1, call.size) if found else next(fresh)
                if not found and self._workers.seconds_for(y.size) > _SLOW_SECONDS:
                    self._checkpoint.put_progress(place, 0, y)
                yield y

    def _runs(self, x: Array, tick: Callable[[], object] = int) -> Array:
        store = self._checkpoint
        y = np.array([store.run(row) if store else None for row in x.T], dtype=float)
        missing = np.flatnonzero(np.isnan(y))

        def finished(k: int, value: float) -> None:
            y[missing[k]] = value
            if store:
                store.put_run(x[:, missing[k]], value)
            tick()

        self._workers.run_each(x[:, missing], finished)
        return y


def _bundles(trials: Iterable[Trial], most: int) -> Iterator[list[Trial]]:
    """The trials in order, in lists of up to `most` candidates. Wider trials are split."""
    bundle: list[Trial] = []
    width = 0
    for trial in trials:
        for first in range(0, trial.width, most):
            part = Trial(trial.vine, trial.pair, trial.copulas[first : first + most])
            if width + part.width > most:
                yield bundle
                bundle, width = [], 0
            bundle.append(part)
            width += part.width
    if bundle:
        yield bundle
