"""The emulator: the largest or the smallest of a few Gaussian processes, in the user's units."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from vines import Array
from worstcase.engine.emulator.kriging import Kriging
from worstcase.engine.emulator.mode_search import best_modes
from worstcase.engine.emulator.modes import Modes
from worstcase.model.systems import System

PLAUSIBLE = 2
"""A mode may well be off by so many of its standard deviations."""


class Emulator:
    """It is fitted to (d, n) inputs. As a model it takes (n, d) rows."""

    __name__ = "the emulator"
    modes: Modes
    _deviations = 0

    def __init__(self, x: Array, y: Array, earlier: "Emulator | None" = None) -> None:
        from threadpoolctl import threadpool_limits

        self._centre = x.mean(axis=1)
        self._scale = np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.inf)
        self._level = float(y.mean())
        self._size = max(float(y.std()), 1e-300)
        self.runs = len(y)
        values = (y - self._level) / self._size
        start = earlier.modes if earlier else None
        # One thread: faster at this size, and the fit does not depend on the machine's cores.
        with threadpool_limits(1):
            self.modes = best_modes(self.standardised(x.T), values, start)
        self.lengths = np.min([one.lengths for one in self.modes.processes], axis=0)

    def standardised(self, x: Array) -> Array:
        return (x - self._centre) / self._scale

    def __call__(self, x: Array, /) -> Array:
        return self._output(x, *self.modes.processes)

    @property
    def wrapped(self) -> System | None:
        """Its modes as a system, if it has several, so that importance sampling finds them all."""

        def alone(process: Kriging) -> Callable[[Array], Array]:
            return lambda x, /: self._output(x, process)

        parts = tuple(map(alone, self.modes.processes))
        kind = "parallel" if self.modes.sign > 0 else "series"
        return System(kind, parts) if len(parts) > 1 else None

    def moved(self, deviations: int) -> Self:
        """Return the emulator with each mode raised by so many of its own standard deviations."""
        moved = copy.copy(self)
        moved._deviations = deviations  # noqa: SLF001 (its own copy)
        return moved

    def predictive_std(self, x: Array) -> Array:
        """Return the standard deviation at (n, d) rows, on the side where it is larger.

        A little-known mode counts wherever it may plausibly be the largest.
        """
        rows = self.standardised(x)
        shifts = PLAUSIBLE * np.array([[-1], [0], [1]])
        bands = [one.mean(rows) + shifts * one.std(rows) for one in self.modes.processes]
        return self._size * np.diff(np.max(bands, axis=0), axis=0).max(axis=0) / PLAUSIBLE

    def cross_validated_errors(self) -> Array:
        """Return each run's error, were it left out of the prediction."""
        return self._size * self.modes.errors

    def _output(self, x: Array, *processes: Kriging) -> Array:
        rows = self.standardised(x)
        values = np.array([one.mean(rows) for one in processes])
        if self._deviations:
            values += (
                self.modes.sign * self._deviations * np.array([p.std(rows) for p in processes])
            )
        return self._level + self.modes.sign * self._size * values.max(axis=0)
