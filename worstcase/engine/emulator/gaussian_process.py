"""The emulator: the largest or the smallest of a few Gaussian processes, in the user's units."""

import numpy as np

from vines import Array
from worstcase.engine.emulator.mode_search import best_modes
from worstcase.engine.emulator.modes import Modes

_BAND = 2.0
"""An output within so many standard deviations of the prediction is plausible."""


class Emulator:
    """It is fitted to (d, n) inputs. As a model it takes (n, d) rows."""

    __name__ = "the emulator"
    modes: Modes

    def __init__(self, x: Array, y: Array, earlier: "Emulator | None" = None) -> None:
        from threadpoolctl import threadpool_limits

        self._centre = x.mean(axis=1)
        self._scale = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
        self._level = float(y.mean())
        self._size = max(float(y.std()), 1e-300)
        self.runs = len(y)
        rows = self.standardised(x.T)
        values = (y - self._level) / self._size
        # One thread: faster at this size, and the fit does not depend on the machine's cores.
        with threadpool_limits(1):
            self.modes = best_modes(rows, values, earlier.modes if earlier else None)
        self.lengths = np.min([one.lengths for one in self.modes.processes], axis=0)

    def standardised(self, x: Array) -> Array:
        return (x - self._centre) / self._scale

    def __call__(self, x: Array, /) -> Array:
        rows = self.standardised(x)
        return self._output(np.array([one.mean(rows) for one in self.modes.processes]))

    def band(self, x: Array) -> Array:
        """Return the lowest plausible, the predicted and the highest plausible output of each row.

        Every mode is moved by its own deviation, so one that is little known shows in the band
        where it does not in the prediction.
        """
        rows = self.standardised(x)
        shifts = self.modes.sign * _BAND * np.array([[-1], [0], [1]])
        return self._output(
            np.array([one.mean(rows) + shifts * one.std(rows) for one in self.modes.processes])
        )

    def predictive_std(self, x: Array) -> Array:
        """Return the emulator's own standard deviation at (n, d) rows, on its wider side."""
        return np.diff(self.band(x), axis=0).max(axis=0) / _BAND

    def cross_validated_errors(self) -> Array:
        """Return each run's error, were it left out of the prediction."""
        return self._size * self.modes.errors

    def _output(self, modes: Array) -> Array:
        return self._level + self.modes.sign * self._size * modes.max(axis=0)
