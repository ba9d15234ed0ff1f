"""The random numbers: scrambled Sobol points as normal scores, any block of them on demand.

With very many inputs, only the first in the drawing order get Sobol coordinates. The others get
ordinary random numbers, which are three times as fast and lose nothing in so many dimensions.
"""

import threading
from collections.abc import Iterator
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

MANY_INPUTS = 512
"""With more inputs, a block has fewer rows, and only the leading innovations get special care."""

_BLOCK_VALUES = 2**20
"""Such a block holds at most this many values, but at least a row of each replicate."""

LEADING_INNOVATIONS = 32
"""These then get Sobol coordinates, and importance sampling steers them. A Gaussian, Student or
factor copula has its common factors there."""

_BITS = 30
"""The binary digits of a Sobol coordinate, which then fits a 32-bit integer."""


def block_rows(dimension: int) -> int:
    """Return the rows that are drawn together for this many inputs. It divides BLOCK."""
    if dimension <= MANY_INPUTS:
        return BLOCK
    return max(1 << (_BLOCK_VALUES // dimension).bit_length() - 1, REPLICATES)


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
    """The proposal that the innovations are drawn from, if they are not standard normal. With
    many inputs, a Gaussian mixture may be for the leading innovations alone."""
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

    @property
    def steers_all(self) -> bool:
        """Whether it has a proposal for all the innovations."""
        if isinstance(self.proposal, GaussianMixture):
            return len(self.proposal.basis) == len(self.priority)
        return self.proposal is not None


class DesignOutputs(NamedTuple):
    """The outputs on the first rows of a design."""

    design: SamplingDesign
    y: Array


class DesignRows:
    """Draws a design's rows. The search's stream is one sequence; others interleave replicates."""

    def __init__(self, design: SamplingDesign) -> None:
        self._design = design
        self._dimension = len(design.priority)
        self._block = block_rows(self._dimension)
        leading = design.priority
        if self._dimension > MANY_INPUTS:
            leading = leading[:LEADING_INNOVATIONS]
        self._leading = np.sort(leading)
        coordinates = np.argsort(leading)
        if design.proposal:  # the first coordinate chooses the mixture's component
            coordinates = np.r_[0, coordinates + 1]
        key = (design.stream, design.round) if design.round else (design.stream,)
        self._sequence = _sequence(design.seed, key, tuple(coordinates.tolist()))

    def scores(self, start: int, size: int) -> Array:
        """Return the (d, size) innovations from row `start`, a multiple of `block_rows`."""
        if size <= self._block:
            return self._in_block(start, slice(size))
        starts = range(start, start + size, self._block)
        return np.hstack([self._in_block(k, slice(start + size - k)) for k in starts])

    def at_rows(self, rows: Array) -> Array:
        """Return the innovations of these rows, which are in rising order."""
        size = self._block
        blocks = np.split(rows, np.flatnonzero(np.diff(rows // size)) + 1)
        return np.hstack([self._in_block(int(b[0]) // size * size, b % size) for b in blocks])

    def steered(self, n: int) -> Iterator[Array]:
        """Yield the first n rows in blocks, with just the innovations that the proposal is for."""
        if self._design.steers_all:
            return (self.scores(k, min(self._block, n - k)) for k in range(0, n, self._block))
        blocks = (self._sequence.uniforms(k, min(BLOCK, n - k)) for k in range(0, n, BLOCK))
        return map(self._from_uniforms, blocks)

    def _in_block(self, start: int, rows: slice | Array) -> Array:
        design = self._design
        size = min(rows.stop, self._block) if isinstance(rows, slice) else self._block
        u = self._sequence.uniforms(start, size)[:, rows]
        if len(self._leading) == self._dimension:
            return self._from_uniforms(u)
        bits = np.random.SFC64([design.seed, design.stream, design.round, start])
        noise = np.random.Generator(bits).standard_normal((self._dimension, self._block))[:, rows]
        if design.proposal and design.steers_all:
            noise[self._leading] = ndtri(u[1:])
            return design.proposal.draw(u[0], noise)
        noise[self._leading] = self._from_uniforms(u)
        return noise

    def _from_uniforms(self, u: Array) -> Array:
        proposal = self._design.proposal
        return proposal.draw(u[0], ndtri(u[1:])) if proposal else ndtri(u, out=u)


def weighted_innovations(design: SamplingDesign, n: int) -> tuple[Array, Array]:
    """Return the first n innovations, and their importance weights."""
    u = DesignRows(design).scores(0, n)
    if design.proposal and design.steers_all:
        return u, design.proposal.weights(u)
    return u, importance_weights(design, n)


def importance_weights(design: SamplingDesign, n: int) -> Array:
    """Return the weights of the first n rows, without holding all their innovations."""
    if not design.proposal:
        return np.ones(n)
    return np.concatenate([design.proposal.weights(u) for u in DesignRows(design).steered(n)])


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
        """Return (d, size) uniforms from row `start`, a multiple of REPLICATES, in one BLOCK."""
        # A Sobol point's digits are linear in its index's, so every block is the first one with
        # some digits flipped: one set of flips for each bit of the block's number.
        block, offset = divmod(start, BLOCK)
        d, length, count = self._first.shape
        flips = np.zeros_like(self._first[:, :1])
        for bit in range(block.bit_length()):
            with self._lock:
                if bit == len(self._shifts):
                    for engine in self._engines:
                        engine.fast_forward((length << bit) - engine.num_generated)
                    self._shifts.append(self._next(1) ^ self._first[:, :1])
            if block >> bit & 1:
                flips ^= self._shifts[bit]
        points = self._first[:, offset // count : (offset + size + count - 1) // count]
        u = (points ^ flips).reshape(d, -1)[:, :size] + 0.5
        u *= 2.0**-_BITS
        return u

    def _next(self, length: int) -> Array:
        """Return the next points as integers, indexed by input, point and replicate."""
        points = np.array([engine.random(length) for engine in self._engines])
        return (points.T[self._coordinate] * 2.0**_BITS).astype(np.int32, order="C")


_sequence = lru_cache(maxsize=24)(_SobolSequence)
