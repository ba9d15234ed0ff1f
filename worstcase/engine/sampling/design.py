"""The random numbers: scrambled Sobol points as normal scores, any block of them on demand."""

import threading
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.core.estimate import REPLICATES
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture
from worstcase.engine.sampling.histogram_mixture import HistogramMixture
from worstcase.engine.sampling.shifted_mixture import ShiftedMixture

BLOCK = 8192
"""Rows that are drawn together. A few arrays of this length fit the processor's cache."""

_BITS = 30
"""The binary digits of a Sobol coordinate, which then fits a 32-bit integer."""


class Stream(IntEnum):
    """Independent draws for each purpose, so that no choice is judged on the draws that made it."""

    SEARCH = 0
    CHECK = 1
    VALIDATION = 2


class SamplingDesign(NamedTuple):
    """Names an endless sequence of random rows. A sample of n is always the first n of them."""

    seed: int
    stream: Stream
    priority: tuple[int, ...]
    """The inputs in drawing order. The first get Sobol's most even coordinates."""
    proposal: GaussianMixture | HistogramMixture | ShiftedMixture | None = None
    """The proposal that the innovations are drawn from, if they are not standard normal."""
    round: int = 0
    """Further independent draws within the stream."""
    rough: bool = False
    """Whether laws may be drawn roughly."""

    @property
    def is_rough(self) -> bool:
        """Whether laws are drawn roughly. An importance sample whose estimate is shown never is.

        Far out, a small error in a score is a large one in a probability.
        """
        return self.rough and not (self.proposal and self.stream == Stream.VALIDATION)


class DesignOutputs(NamedTuple):
    """The outputs on the first rows of a design."""

    design: SamplingDesign
    y: Array


class DesignRows:
    """Draws a design's rows. The search's stream is one sequence; others interleave replicates."""

    def __init__(self, design: SamplingDesign) -> None:
        self._proposal = design.proposal
        coordinates = np.argsort(design.priority)
        if design.proposal:  # the first coordinate chooses the mixture's component
            coordinates = np.r_[0, coordinates + 1]
        key = (design.stream, design.round) if design.round else (design.stream,)
        self._sequence = _sequence(design.seed, key, tuple(coordinates.tolist()))

    def scores(self, start: int, size: int) -> Array:
        """Return the (d, size) innovations from row `start`, a multiple of BLOCK."""
        return self._innovations(self._sequence.uniforms(start, size))

    def at_rows(self, rows: Array) -> Array:
        """Return the innovations of these rows, which are in rising order."""
        blocks = np.split(rows, np.flatnonzero(np.diff(rows // BLOCK)) + 1)
        u = [
            self._sequence.uniforms(int(b[0]) // BLOCK * BLOCK, BLOCK)[:, b % BLOCK] for b in blocks
        ]
        return self._innovations(np.hstack(u))

    def _innovations(self, u: Array) -> Array:
        return self._proposal.draw(u[0], ndtri(u[1:])) if self._proposal else ndtri(u, out=u)


def weighted_innovations(design: SamplingDesign, n: int) -> tuple[Array, Array]:
    """Return the first n innovations, and their importance weights."""
    points = DesignRows(design)
    u = np.hstack([points.scores(start, min(BLOCK, n - start)) for start in range(0, n, BLOCK)])
    return u, design.proposal.weights(u) if design.proposal else np.ones(n)


class _SobolSequence:
    """Scrambled Sobol points, of which any block is made without those before it."""

    def __init__(self, seed: int, key: tuple[int, ...], coordinates: tuple[int, ...]) -> None:
        from scipy.stats import qmc

        count = 1 if key[0] == Stream.SEARCH else REPLICATES
        seeds = np.random.SeedSequence(seed, spawn_key=key).spawn(count)
        self._coordinate = list(coordinates)
        self._lock = threading.Lock()
        self._engines = [
            qmc.Sobol(len(coordinates), bits=_BITS, rng=np.random.default_rng(seed))
            for seed in seeds
        ]
        self._first = self._next(BLOCK // count)
        self._shifts: list[Array] = []

    def uniforms(self, start: int, size: int) -> Array:
        """Return (d, size) uniforms from row `start`, a multiple of BLOCK."""
        # A Sobol point's digits are linear in its index's, so every block is the first one with
        # some digits flipped: one set of flips for each bit of the block's number.
        block = start // BLOCK
        d, length, _ = self._first.shape
        flips = np.zeros_like(self._first[:, :1])
        for bit in range(block.bit_length()):
            with self._lock:
                if bit == len(self._shifts):
                    for engine in self._engines:
                        engine.fast_forward((length << bit) - engine.num_generated)
                    self._shifts.append(self._next(1) ^ self._first[:, :1])
            if block >> bit & 1:
                flips ^= self._shifts[bit]
        u = (self._first ^ flips).reshape(d, BLOCK)[:, :size] + 0.5
        u *= 2.0**-_BITS
        return u

    def _next(self, length: int) -> Array:
        """Return the next points as integers, indexed by input, point and replicate."""
        points = np.array([engine.random(length) for engine in self._engines])
        return (points.T[self._coordinate] * 2.0**_BITS).astype(np.int32, order="C")


_sequence = lru_cache(maxsize=24)(_SobolSequence)
