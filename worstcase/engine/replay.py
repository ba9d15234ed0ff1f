"""Whether a model still gives the outputs that a checkpoint holds.

Its code proves nothing: a closure, a global or a file that it reads can change as well.
"""

from enum import Enum, auto

import numpy as np

from worstcase.engine.checkpoint import Checkpoint
from worstcase.engine.evaluator import Evaluator

_ROUNDING = 1e-5
"""Outputs may move by this share of their range, as single precision does between batches."""

_NOISES = 10
"""A noisy model may move by this many times what two fresh tries do. Chance does so 1 in 100."""


class Replay(Enum):
    SAME = auto()
    NOISY = auto()
    DIFFERENT = auto()


def replay(checkpoint: Checkpoint, evaluator: Evaluator, side: int) -> Replay:
    """It repeats two stored runs, or a cheap model's witness rows. `side` is the tail's sign."""
    if as_runs := checkpoint.holds("runs"):
        x, y = checkpoint.runs()
        # The run furthest into the tail, and one in the middle, where no cap can hide a change.
        distinct = np.unique(side * y, return_index=True)[1]
        rows = np.unique(distinct[[-1, (len(distinct) - 1) // 2]])
    elif witness := checkpoint.witness():
        x, y = witness
        rows = np.arange(len(y))
    else:
        return Replay.SAME
    again = evaluator.repeat(x[rows].T, as_runs)
    if np.allclose(again, y[rows], rtol=1e-9, atol=_ROUNDING * np.ptp(y)):
        return Replay.SAME
    noise = np.linalg.norm(evaluator.repeat(x[rows].T, as_runs) - again)
    return Replay.NOISY if np.linalg.norm(again - y[rows]) <= _NOISES * noise else Replay.DIFFERENT
