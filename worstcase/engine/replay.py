"""Whether a model still gives the outputs that a checkpoint holds.

Its code proves nothing: a closure, a global or a file that it reads can change as well.
"""

from enum import Enum, auto

import numpy as np

from vines import Array
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.execution.checkpoint import Checkpoint

_ROUNDING = 1e-5
"""Outputs may move by this share of their range, as single precision does between batches."""

_NOISE_RATIO = 10
"""A noisy model may differ from its stored outputs by this many times what two fresh tries do.
Chance passes that about once in 100."""

_FURTHER_TRIES = 3
"""A model that fails at random may do so in a replay. If one run in twenty fails, a row is still
without an output after these tries once in 160,000."""


class Replay(Enum):
    """How a model's outputs compare with those that were stored."""

    SAME = auto()
    NOISY = auto()
    DIFFERENT = auto()


def replay(checkpoint: Checkpoint, evaluator: Evaluator, side: int) -> Replay:
    """Repeat two stored runs, or a cheap model's witness rows. `side` is the tail's sign."""
    outputs = evaluator.model.outputs
    if as_runs := checkpoint.holds("runs"):
        x, y = checkpoint.runs()
        y = y.reshape(len(x), -1)
        # The run furthest into the tail, and one in the middle, where no cap can hide a change.
        losses = side * y[:, outputs.places[0]]
        finite = np.flatnonzero(np.isfinite(losses))
        if not len(finite):
            return Replay.SAME
        distinct = finite[np.unique(losses[finite], return_index=True)[1]]
        rows = np.unique(distinct[[-1, (len(distinct) - 1) // 2]])
    elif witness := checkpoint.witness(outputs.count):
        x, y = witness
        rows = np.arange(len(y))
    else:
        return Replay.SAME
    # An output that was not finite was never used, and the model may have been mended there.
    stored = y[rows].T
    used = np.isfinite(stored)
    again = _repeated(evaluator, x[rows].T, as_runs, used)
    changed = [
        k
        for k in range(outputs.count)
        if not np.allclose(again[k, used[k]], stored[k, used[k]], 1e-9, _ROUNDING * _range(y[:, k]))
    ]
    if not changed:
        return Replay.SAME
    third = _repeated(evaluator, x[rows].T, as_runs, used)
    for k in changed:
        was, first, second = (values[k, used[k]] for values in (stored, again, third))
        if not np.linalg.norm(first - was) <= _NOISE_RATIO * np.linalg.norm(second - first):
            return Replay.DIFFERENT
    return Replay.NOISY


def _repeated(evaluator: Evaluator, x: Array, as_runs: bool, used: Array) -> Array:
    y = evaluator.repeat(x, as_runs)
    for _ in range(_FURTHER_TRIES):
        if (failed := (used & ~np.isfinite(y)).any(axis=0)).any():
            y[:, failed] = evaluator.repeat(x[:, failed], as_runs)
    return y


def _range(y: Array) -> float:
    finite = y[np.isfinite(y)]
    return float(np.ptp(finite)) if len(finite) else 0.0
