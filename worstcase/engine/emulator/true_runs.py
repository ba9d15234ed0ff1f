"""The true runs that a study has so far, and what is left of its budget."""

from collections.abc import Callable, Sequence

import numpy as np

from vines import Array
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.evaluator import Evaluator


class TrueRuns:
    """The runs to fit emulators to. There may be some from the start, and some may have failed.

    Attributes:
        x: The (d, n) inputs of the runs that gave outputs.
        y: Their outputs, with a row for each that the model keeps.
        failed: The (d, m) inputs of the runs that failed.
    """

    def __init__(self, evaluator: Evaluator, budget: int) -> None:
        self.evaluator = evaluator
        self.x = np.empty((len(evaluator.inputs), 0))
        self.y = np.empty((evaluator.model.outputs.count, 0))
        self.failed = self.x
        self._budget = budget

    @property
    def tried(self) -> Array:
        """The (n + m, d) rows that were run, failed ones included. New runs keep away from them."""
        return np.c_[self.x, self.failed].T

    @property
    def left(self) -> int:
        """The runs that the budget still allows. It may be 0 from the start."""
        return max(self._budget - len(self.tried), 0)

    def add(self, stage: str, choose: Callable[[], Array]) -> None:
        """Run the (n, d) rows that `choose` gives, and keep them to fit to."""
        x, y = self.run(stage, choose)
        self.x = np.c_[self.x, x]
        self.y = np.c_[self.y, y]

    def run(self, stage: str, choose: Callable[[], Array]) -> tuple[Array, Array]:
        """Return the inputs and outputs of the chosen rows. A checkpoint keeps the choice."""
        self.evaluator.announce(stage)
        x = self.evaluator.checkpointed(choose).reshape(-1, len(self.x))
        x = x.T.copy()  # one memory layout, and so one rounding, whether resumed or not
        return x, self.evaluator.runs(x)

    def emulators(self, earlier: Sequence[Emulator] = ()) -> list[Emulator]:
        """Fit an emulator to each kept output, starting from the `earlier` fits if given."""
        return [Emulator(self.x, y, earlier[k] if earlier else None) for k, y in enumerate(self.y)]
