"""Where a call's outputs come from: the checkpoint, an earlier quantity, or workers.

Each array of outputs here has a row for each of the model's kept outputs.
"""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vines import Array
from worstcase.engine.execution.checkpoint import Checkpoint
from worstcase.engine.execution.sharing import SharedRuns
from worstcase.engine.execution.workers import Workers
from worstcase.engine.execution.workspace import Call, GivenRows, Job
from worstcase.engine.sampling.design import BLOCK
from worstcase.model.failures import NO_OUTPUT, STOP
from worstcase.model.program import Program

_SLOW_SECONDS = 0.02
"""A call that takes longer is worth storing."""

_SHARED_SECONDS = 5e-6
"""A row that takes longer is worth sharing: it is ten times what drawing and hashing it take."""

WITNESS_ROWS = 256
"""Nothing beside a search's millions, and enough to see a change in 1% of the rows."""


class Dispatcher:
    """Decides how calls are run and which are stored. That changes their cost, never their values.

    A program, or a row-wise model that proves slow, is run and stored one row at a time. Any other
    model is run in batches.
    """

    def __init__(
        self,
        job: Job,
        n_jobs: int | None,
        checkpoint: Checkpoint | None,
        shared: SharedRuns | None = None,
    ) -> None:
        self.workers = Workers(job, n_jobs)
        self._checkpoint = checkpoint
        self._shared = shared or SharedRuns(1)
        self._model = job.model
        self._run_by_run = isinstance(job.model.function, Program)
        self._is_timed = self._run_by_run or job.model.vectorized
        self._needs_witness = True
        self._causes = dict[bytes, str]()

    def cause(self, row: Array) -> str | None:
        """Return why the run of this one row failed, if it is known to have."""
        stored = self._checkpoint.cause(row) if self._checkpoint else None
        return stored or self._causes.get(row.tobytes())

    def results(self, calls: list[Call], place: str) -> Iterator[Array]:
        """Yield the outputs of `calls`, in order. `place` names them in the checkpoint."""
        if not self._is_timed:
            yield self._first_call(self.workers.local.inputs(calls[0]))
            yield from self.results(calls[1:], f"{place} rest")
        elif self._run_by_run:
            for call in calls:
                yield self.runs(self.workers.local.inputs(call))
        else:
            yield from self._in_batches(calls, place)

    def keep_witness(self, inputs: Callable[[], Array], y: Array) -> None:
        """Store some rows of the first call, evenly from its lowest output to its highest.

        A batch's noise comes back only with the whole batch, so there a small call is awaited.
        """
        needs_whole_batch = self._model.is_noisy and self._model.vectorized
        if needs_whole_batch and y.shape[1] != WITNESS_ROWS:
            return
        store = self._checkpoint if self._needs_witness else None
        self._needs_witness = False
        if store and not self._run_by_run and not store.fact("witness"):
            rows = np.arange(y.shape[1])
            if not needs_whole_batch:
                ranks = np.unique(np.linspace(0, y.shape[1] - 1, WITNESS_ROWS).astype(int))
                rows = np.argsort(y[self._model.outputs.places[0]])[ranks]
            store.put_witness(inputs().T[rows], y.T[rows])

    def at(self, x: Array, place: str) -> Array:
        """Return the outputs for the (d, n) inputs. `place` names them in the checkpoint."""
        if x.shape[1] < WITNESS_ROWS:  # too few to time the model, or to serve as a witness
            return self._at(x, place)
        if self._is_timed:
            y = self._at(x, place)
        else:
            y = self._first_call(x[:, :WITNESS_ROWS])
            if x.shape[1] > WITNESS_ROWS:
                y = np.c_[y, self._at(x[:, WITNESS_ROWS:], f"{place} rest")]
        self.keep_witness(lambda: x, y)
        return y

    def _at(self, x: Array, place: str) -> Array:
        if self._run_by_run:
            return self.runs(x)
        calls = [GivenRows(x[:, start : start + BLOCK]) for start in range(0, x.shape[1], BLOCK)]
        if self._checkpoint:  # what follows a search, such as FORM, may differ on resuming
            some = x[:, :: x.shape[1] // WITNESS_ROWS + 1]
            place += f" {hashlib.sha256(some.tobytes()).hexdigest()[:16]}"
        return np.hstack(list(self._in_batches(calls, place)))

    def runs(self, x: Array, tick: Callable[[], object] = lambda: None) -> Array:
        """Run each of the (d, n) inputs on its own. As each ends, store it and call `tick`."""
        y = np.empty((self._model.outputs.count, x.shape[1]))
        missing = []
        for k, row in enumerate(x.T):
            if (earlier := self._earlier_run(row)) is None:
                missing.append(k)
            else:
                y[:, k] = earlier

        def finished(k: int, values: Array, cause: str) -> None:
            y[:, missing[k]] = values
            self._keep_run(x[:, missing[k]], values, cause)
            tick()

        self.workers.run_each(x[:, missing], finished)
        return y

    def _earlier_run(self, row: Array) -> Array | None:
        stored = self._checkpoint.run(row) if self._checkpoint else None
        earlier = self._usable(stored)
        earlier = self._usable(self._shared.get(row)) if earlier is None else earlier
        if earlier is None and self._model.on_failure != STOP and self.cause(row):
            return np.full(self._model.outputs.count, np.nan)
        return None if earlier is None else earlier.ravel()

    def _keep_run(self, row: Array, values: Array, cause: str = NO_OUTPUT) -> None:
        if self._usable(values) is None:
            self._causes[row.tobytes()] = cause
            if self._checkpoint:
                self._checkpoint.put_cause(row, cause)
        if self._checkpoint:
            self._checkpoint.put_run(row, values)
        else:
            self._shared.put(row, values[:, None])

    def _usable(self, y: Array | None) -> Array | None:
        """Return `y`, or None if it has to be run again.

        An output that another quantity did not need may be NaN. A fresh run then reports that.
        """
        return y if y is not None and np.isfinite(y[self._model.outputs.places]).all() else None

    def _in_batches(self, calls: Sequence[Call | GivenRows], place: str) -> Iterator[Array]:
        """Yield the calls' outputs. Those slow enough to be stored or shared are not run again."""
        store = self._checkpoint
        earlier = [self._earlier_call(call, f"{place} {k}") for k, call in enumerate(calls)]
        fresh = self.workers.run(
            [call for call, y in zip(calls, earlier, strict=True) if y is None]
        )
        for k, (call, y) in enumerate(zip(calls, earlier, strict=True)):
            if y is None:
                y = next(fresh)
                if store and self.workers.seconds_for(call.rows) > _SLOW_SECONDS:
                    store.put_progress(f"{place} {k}", 0, y)
                if self._shared.wants_more and self.workers.seconds_for(1) > _SHARED_SECONDS:
                    self._shared.put(self.workers.local.inputs(call), y)
            yield y

    def _earlier_call(self, call: Call | GivenRows, place: str) -> Array | None:
        if self._checkpoint and (stored := self._checkpoint.progress(place)):
            return stored[1].reshape(-1, call.rows)
        if self._shared.is_empty:
            return None
        return self._usable(self._shared.get(self.workers.local.inputs(call)))

    def _first_call(self, x: Array) -> Array:
        """Run a row-wise model's first call, and decide whether it is slow.

        It is timed on its second row, when it has warmed up.
        """
        local = self.workers.local
        self._is_timed = True
        if (earlier := self._usable(self._shared.get(x))) is not None:
            return earlier
        first = list[Array]()
        seconds = 0.0
        if self._earlier_run(x[:, 0]) is None:
            for k in range(2):
                start = time.perf_counter()
                first.append(local.run(GivenRows(x[:, [k]])))
                seconds = time.perf_counter() - start
            if seconds <= _SLOW_SECONDS:
                y = np.hstack([*first, local.run(GivenRows(x[:, 2:]))])
                if seconds > _SHARED_SECONDS:
                    self._shared.put(x, y)
                return y
            for row, values in zip(x.T, first, strict=False):
                self._keep_run(row, values[:, 0])
        self._run_by_run = True
        return np.hstack([*first, self.runs(x[:, len(first) :])])
