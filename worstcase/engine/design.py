"""The random numbers: scrambled Sobol points as normal scores, any block of them on demand."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.estimate import REPLICATES

BLOCK = 8192
"""Rows that are drawn together. A few arrays of this length fit the processor's cache."""

_BITS = 30


class Stream(IntEnum):
    """Independent draws for each purpose, so that no choice is judged on the draws that made it."""

    SEARCH = 0
    CHECK = 1
    VERDICT = 2


class Design(NamedTuple):
    """A description of endless rows. A sample of n is always the first n of them."""

    seed: int
    stream: Stream
    priority: tuple[int, ...]
    """The inputs in drawing order. The first get Sobol's most even coordinates."""
    wide: bool = False
    """Whether to spread the scores evenly over ±5, to see where a flat output starts to move."""


class Points:
    """A design's rows. The search's stream is one sequence; the others interleave replicates."""

    def __init__(self, design: Design) -> None:
        from scipy.stats import qmc

        count = 1 if design.stream == Stream.SEARCH else REPLICATES
        seeds = np.random.SeedSequence(design.seed, spawn_key=(design.stream,)).spawn(count)
        self._wide = design.wide
        self._coordinate = np.argsort(design.priority)
        self._engines = [
            qmc.Sobol(len(design.priority), bits=_BITS, rng=np.random.default_rng(seed))
            for seed in seeds
        ]
        self._first = self._next(BLOCK // count)
        self._shifts: list[Array] = []

    def scores(self, start: int, size: int) -> Array:
        """The (d, size) innovations from row `start`, a multiple of BLOCK."""
        # A Sobol point's digits are linear in its index's, so every block is the first one with
        # some digits flipped: one set of flips for each bit of the block's number.
        block, (d, length, _) = start // BLOCK, self._first.shape
        flips = np.zeros_like(self._first[:, :1])
        for bit in range(block.bit_length()):
            if bit == len(self._shifts):
                for engine in self._engines:
                    engine.fast_forward((length << bit) - engine.num_generated)
                self._shifts.append(self._next(1) ^ self._first[:, :1])
            if block >> bit & 1:
                flips ^= self._shifts[bit]
        u = (self._first ^ flips).reshape(d, BLOCK)[:, :size] + 0.5
        u *= 2.0**-_BITS
        if self._wide:
            return 10 * u - 5
        return ndtri(u, out=u)

    def _next(self, length: int) -> Array:
        """The next points as integers, indexed by input, point and replicate."""
        points = np.array([engine.random(length) for engine in self._engines])
        return (points.T[self._coordinate] * 2.0**_BITS).astype(np.int32, order="C")
