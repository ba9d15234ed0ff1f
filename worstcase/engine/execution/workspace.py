"""Where model rows are made: sample, margins, model. Each process has one, with its own caches."""

from collections import OrderedDict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.engine.sampling.design import MANY_INPUTS, DesignRows, SamplingDesign, block_rows
from worstcase.joint import JointLaw, Trial, VineLaw
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Margin
from worstcase.model.failures import NO_OUTPUT, STOP
from worstcase.model.function import Model
from worstcase.model.noise import seeds_for

_CACHE_BYTES = 256 * 2**20
"""The memory for blocks of draws that are kept, in each process."""

_MAX_CACHED_BLOCKS = 256

_BYTES_PER_DRAW = 24
"""A block keeps three doubles for each input and row: the innovation, the score and the value."""


class Job(NamedTuple):
    """What a process needs to run calls."""

    model: Model
    inputs: Inputs
    spare_calls: bool
    """Whether the model may be called again, uncounted, to find the row on which it failed."""


class Call(NamedTuple):
    """One call of the model: some trials on one block of a design's rows."""

    design: SamplingDesign
    start: int
    size: int
    trials: list[Trial]

    @property
    def rows(self) -> int:
        return self.size * sum(trial.width for trial in self.trials)


class GivenRows(NamedTuple):
    """One call of the model on given inputs: a (d, n) array, with a row of seeds if it is noisy."""

    x: Array

    @property
    def rows(self) -> int:
        return self.x.shape[1]


class Workspace:
    """Runs calls. What a call returns never depends on the calls before it; only its cost does.

    Attributes:
        cause: Why the last row that failed in the last call did, if the model may fail.
    """

    def __init__(self, job: Job) -> None:
        self._model = job.model
        self._inputs = job.inputs
        self._spare_calls = job.spare_calls
        self.cause = NO_OUTPUT
        self._blocks: OrderedDict[tuple[SamplingDesign, int, int], _CachedDraws] = OrderedDict()

    def run(self, call: Call | GivenRows) -> Array:
        """Return a row for each kept output, with one candidate after another."""
        self.cause = NO_OUTPUT
        failed = None if self._model.on_failure == STOP else partial(setattr, self, "cause")
        return self._model.run_all(partial(self.inputs, call), self._spare_calls, failed)

    def inputs(self, call: Call | GivenRows) -> Array:
        """Return the (d, rows) inputs, and a noisy model's seeds, which all candidates share."""
        if isinstance(call, GivenRows):
            return call.x.copy()
        x = self.values(call)
        design = call.design
        if not self._model.is_noisy:
            return x
        seeds = seeds_for([design.stream, design.round, call.start, design.seed], call.size)
        return np.vstack([x, np.tile(seeds, call.rows // call.size)])

    def values(self, call: Call) -> Array:
        """Return the (d, rows) inputs, one candidate after another."""
        if len(call.trials) == 1 and self._is_drawn_whole(call.trials[0]):
            return self._whole(call)
        block = self._block(call)
        priority = call.design.priority
        x = np.empty((len(self._inputs), call.rows // call.size, call.size))
        row = 0
        for trial in call.trials:
            if call.design.is_rough:
                trial = trial._replace(law=trial.law.rough)
            block.redraw_under(trial.law, priority)
            rows = x[:, row : row + trial.width]
            rows[:] = block.values[:, None]
            row += trial.width
            for k, z in trial.redraw(block.noise, block.scores, priority).items():
                rows[k] = block.values_at(k, z)
        self._inputs.keep_order(x)
        return x.reshape(len(x), -1)

    def _is_drawn_whole(self, trial: Trial) -> bool:
        """Tell whether a trial would gain nothing from cached draws, which go input by input."""
        is_a_vine = isinstance(trial.law, VineLaw)
        return not trial.pair and (not is_a_vine or len(self._inputs) > MANY_INPUTS)

    def _whole(self, call: Call) -> Array:
        design = call.design
        law = call.trials[0].law.rough if design.is_rough else call.trials[0].law
        scores = law.scores(DesignRows(design).scores(call.start, call.size), design.priority)
        if design.proposal:
            scores = scores.clip(-design.proposal.limit, design.proposal.limit)
        return self._inputs.values(scores)

    def _block(self, call: Call) -> "_CachedDraws":
        """Return the call's block of draws, from a cache that drops the least recently used."""
        key = call.design._replace(rough=False), call.start, call.size
        if key not in self._blocks:
            noise = DesignRows(call.design).scores(call.start, call.size)
            limit = call.design.proposal.limit if call.design.proposal else None
            self._blocks[key] = _CachedDraws(noise, self._inputs.margins, limit)
            affordable = _CACHE_BYTES // (_BYTES_PER_DRAW * len(noise) * block_rows(len(noise)))
            while len(self._blocks) > min(max(affordable, 1), _MAX_CACHED_BLOCKS):
                self._blocks.popitem(last=False)
        self._blocks.move_to_end(key)
        return self._blocks[key]


class _CachedDraws:
    """Rows drawn under the law last asked for. Another law redraws only what it changes."""

    def __init__(self, noise: Array, margins: Sequence[Margin], limit: float | None) -> None:
        self._margins = margins
        self._limit = limit
        self.noise = noise
        self._law: JointLaw | None = None
        self.scores = noise.copy()
        self.values = np.empty_like(noise)

    def values_at(self, k: int, z: Array) -> Array:
        return self._margins[k](z.clip(-self._limit, self._limit) if self._limit else z)

    def redraw_under(self, law: JointLaw, priority: tuple[int, ...]) -> None:
        if law == self._law:
            return
        redrawn = law.redraw(self.noise, list(self.scores), self._law, priority)
        for k in redrawn if self._law else range(len(self.scores)):
            if k in redrawn:
                self.scores[k] = redrawn[k]
            self.values[k] = self.values_at(k, self.scores[k])
        self._law = law
