"""Many falling step functions of a tail probability, which are all read in one call."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vines import Array

_MOST_SEARCHED_POOLS = 512
"""A search looks at no more pools than this. The limit itself always takes them all."""


class FallingSteps:
    """Step functions, each given by the widths of its steps and their falling values.

    Each method takes the indices of the functions, `which`, and an argument for each. Complex
    numbers sort by their real part first, so one search serves all the functions.
    """

    def __init__(self, widths: Sequence[Array], values: Sequence[Array]) -> None:
        counts = np.array([len(own) for own in widths])
        self._widths = widths
        self._values = values
        self._last = np.cumsum(counts) - 1
        self._first = self._last - counts + 1
        self._ends = np.arange(len(counts), dtype=complex).repeat(counts)
        self._depths = self._ends.copy()
        self._ends.imag = np.concatenate([np.cumsum(own) for own in widths])
        self._depths.imag = -np.concatenate(values)

    def at(self, which: Array, share: Array | float) -> Array:
        """Return the value just after this share."""
        return -self._depths.imag[self._step(which, share)]

    def share_above(self, which: Array, value: Array) -> Array:
        """Return the share over which the function is above this value."""
        step = np.searchsorted(self._depths, _keys(which, -value))
        return np.where(step > self._first[which], self._ends.imag[step - 1], 0)

    def integral_before(self, which: Array, share: Array) -> Array:
        """Return the integral from 0 to this share."""
        step = self._step(which, share)
        start = np.where(step > self._first[which], self._ends.imag[step - 1], 0)
        return self._before[step] - self._depths.imag[step] * (share - start)

    def integral_after(self, which: Array, share: Array) -> Array:
        """Return the integral from this share to the end, whose digits no huge top value takes."""
        step = self._step(which, share)
        return self._after[step] - self._depths.imag[step] * (self._ends.imag[step] - share)

    def _step(self, which: Array, share: Array | float) -> Array:
        found = np.searchsorted(self._ends, _keys(which, share), side="right")
        return np.minimum(found, self._last[which])

    @cached_property
    def _before(self) -> Array:
        return np.concatenate(list(map(_sums_before, map(np.multiply, self._widths, self._values))))

    @cached_property
    def _after(self) -> Array:
        areas = map(np.multiply, self._widths, self._values)
        return np.concatenate([_sums_before(own[::-1])[::-1] for own in areas])


class TermPools(NamedTuple):
    """The terms of a sum. Each pool has `sizes` of them, all `multiple` times a function."""

    which: Array
    multiple: Array
    sizes: Array

    def total(self, values: Array) -> Array:
        """Return the sum of all terms, given each pool's function's value along the last axis."""
        return values @ (self.multiple * self.sizes)

    def thinned(self, spreads: Array) -> TermPools:
        """Return a few pools that stand for all. Those with the largest `spreads` stand alone."""
        if len(spreads) <= _MOST_SEARCHED_POOLS:
            return self
        order = np.argsort(-spreads, kind="stable")
        alone = _MOST_SEARCHED_POOLS // 4
        grouped = np.geomspace(alone, len(order), _MOST_SEARCHED_POOLS - alone + 1)
        edges = np.unique(np.r_[np.arange(alone), grouped.round().astype(int)])
        kept = order[(edges[:-1] + edges[1:] - 1) // 2]
        counts = np.add.reduceat(self.sizes[order], edges[:-1])
        return TermPools(self.which[kept], self.multiple[kept], counts)


def _keys(which: Array, numbers: Array | float) -> Array:
    keys = np.empty(np.broadcast_shapes(which.shape, np.shape(numbers)), dtype=complex)
    keys.real = which
    keys.imag = numbers
    return keys


def _sums_before(areas: Array) -> Array:
    sums = np.zeros(len(areas))
    np.cumsum(areas[:-1], out=sums[1:])
    return sums
