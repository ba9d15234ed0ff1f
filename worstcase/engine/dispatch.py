"""Where a call's outputs come from: the checkpoint, or workers, in batches or run by run."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vines import Array
from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.design import BLOCK
from worstcase.engine.workers import Workers
from worstcase.engine.workspace import Call, Job, Rows
from worstcase.problem.program import Program

_SLOW_SECONDS = 0.02
"""A call that takes longer is worth storing."""

_WITNESS_ROWS = 256
"""Nothing beside a search's millions, and enough to see a change in 1% of the rows."""


class Dispatcher:
    """Its choices change what outputs cost, never their values."""

    def __init__(self, job: Job, n_jobs: int | None, checkpoint: Checkpoint | None) -> None:
        self.workers, self._checkpoint = Workers(job, n_jobs), checkpoint
        self._run_by_run = isinstance(job.model.function, Program)
        self._timed = self._run_by_run or job.model.vectorized
        self._needs_witness = True

    def results(self, calls: list[Call], place: str) -> Iterator[Array]:
        """The outputs of `calls`, in order. `place` names them in the checkpoint."""
        if not self._timed:
            yield self._first_call(self.workers.local.inputs(calls[0])).reshape(-1, calls[0].size)
            yield from self.results(calls[1:], f"{place} rest")
        elif self._run_by_run:
            for call in calls:
                yield self.runs(self.workers.local.inputs(call)).reshape(-1, call.size)
        else:
            for call, y in zip(calls, self._in_batches(calls, place), strict=True):
                yield y.reshape(-1, call.size)

    def keep_witness(self, inputs: Callable[[], Array], y: Array) -> None:
        """Store some rows of the first call, evenly from its lowest output to its highest."""
        store, self._needs_witness = self._checkpoint if self._needs_witness else None, False
        if store and not self._run_by_run and not store.witness():
            ranks = np.unique(np.linspace(0, y.size - 1, _WITNESS_ROWS).astype(int))
            rows = np.argsort(y.ravel())[ranks]
            store.put_witness(inputs().T[rows], y.ravel()[rows])

    def at(self, x: Array, place: str) -> Array:
        """The outputs for the (d, n) inputs. A few rows say too little to time or to witness."""
        if x.shape[1] < _WITNESS_ROWS:
            return self._at(x, place)
        if self._timed:
            y = self._at(x, place)
        else:
            y = self._first_call(x[:, :_WITNESS_ROWS])
            if x.shape[1] > _WITNESS_ROWS:
                y = np.r_[y, self._at(x[:, _WITNESS_ROWS:], f"{place} rest")]
        self.keep_witness(lambda: x, y)
        return y

    def _at(self, x: Array, place: str) -> Array:
        if self._run_by_run:
            return self.runs(x)
        calls = [Rows(x[:, start : start + BLOCK]) for start in range(0, x.shape[1], BLOCK)]
        if self._checkpoint:  # what follows a search, such as FORM, may differ on resuming
            some = x[:, :: x.shape[1] // _WITNESS_ROWS + 1]
            place += f" {hashlib.sha256(some.tobytes()).hexdigest()[:16]}"
        return np.concatenate(list(self._in_batches(calls, place)))

    def runs(self, x: Array, tick: Callable[[], object] = lambda: None) -> Array:
        """Each of the (d, n) inputs as a run of its own, stored as soon as it ends."""
        store = self._checkpoint
        y = np.array([store.run(row) if store else None for row in x.T], dtype=float)
        missing = np.flatnonzero(np.isnan(y))

        def finished(k: int, value: float) -> None:
            y[missing[k]] = value
            if store:
                store.put_run(x[:, missing[k]], value)
            tick()

        self.workers.run_each(x[:, missing], finished)
        return y

    def _in_batches(self, calls: Sequence[Call | Rows], place: str) -> Iterator[Array]:
        """Those that were slow enough to be stored are not run again."""
        if not self._checkpoint:
            yield from self.workers.run(calls)
            return
        stored = [self._checkpoint.progress(f"{place} {k}") for k in range(len(calls))]
        fresh = self.workers.run([c for c, found in zip(calls, stored, strict=True) if not found])
        for k, found in enumerate(stored):
            y = found[1] if found else next(fresh)
            if not found and self.workers.seconds_for(y.size) > _SLOW_SECONDS:
                self._checkpoint.put_progress(f"{place} {k}", 0, y)
            yield y

    def _first_call(self, x: Array) -> Array:
        """A row-wise model shows on its second row, when it has warmed up, whether it is slow."""
        local, store, self._timed = self.workers.local, self._checkpoint, True
        y, seconds = [], 0.0
        if not (store and store.run(x[:, 0]) is not None):
            for k in range(2):
                start = time.perf_counter()
                y.append(float(local.run(Rows(x[:, [k]]))[0]))
                seconds = time.perf_counter() - start
            if seconds <= _SLOW_SECONDS:
                return np.r_[y, local.run(Rows(x[:, 2:]))]
            if store:
                for row, value in zip(x.T, y, strict=False):
                    store.put_run(row, value)
        self._run_by_run = True
        return np.r_[y, self.runs(x[:, len(y) :])]
