"""Where to cut each input's range: at its atoms, and finely where the quantity is decided."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from vines import Array
from vines.variates import Ties
from worstcase.joint.cells import FAR
from worstcase.problem.inputs import Inputs
from worstcase.problem.margins import Margin

LISTED_REACH = 8.0
"""A discrete input's states are listed as far as this score, a probability of 6e-16."""

_MOST_STATES = 300
"""An input with more is cut into pieces as a continuous one is."""

_MOST_WORK = 2**26
"""Joint states times pieces: 20 inputs of two states, or three of 68. It takes some seconds."""

_PIECES, _LEAST_PIECES, _MOST_PIECES = 240, 14, 120
"""In all, and for each unit. The time goes with the cube of the first."""

_Z = np.linspace(-LISTED_REACH, LISTED_REACH, 2049)
_BODY = 1.5
"""The spread of the pieces in scores, apart from any focus. A wider one wastes them."""

# Each margin is prepared once, for all its grids.
_jumps: WeakKeyDictionary[Margin, Array | None] = WeakKeyDictionary()
_atoms: WeakKeyDictionary[Margin, Ties] = WeakKeyDictionary()


def jumps_of(margin: Margin) -> Array | None:
    """The scores between a discrete input's states. It is None if they cannot be listed."""
    if margin not in _jumps:
        _jumps[margin] = _bisected(margin)
    return _jumps[margin]


def _bisected(margin: Margin) -> Array | None:
    low, width = _Z[:-1], _Z[1] - _Z[0]
    while True:
        low = low[margin(low) != margin(low + width)]
        if len(low) >= _MOST_STATES:
            return None
        if width < 1e-13:
            return np.sort(low + width / 2)
        width /= 2
        low = np.r_[low, low + width]


def density_of(scores: Array) -> Array:
    """How finely to cut, for the failing rows of a law that was found before."""
    from scipy.ndimage import gaussian_filter1d

    counts = np.bincount(np.searchsorted(_Z[1:], scores).clip(0, len(_Z) - 1), None, len(_Z))
    # A root, since a piece costs with its mass times its width.
    return np.sqrt(gaussian_filter1d(counts * 1.0, 0.15 / (_Z[1] - _Z[0])))


def edges_of(
    margin: Margin | None, count: int, focus: Array | None, share: float, cuts: Iterable[float] = ()
) -> Array:
    """About `count` pieces, a `share` of them spread as `focus` is. A block has no `margin`."""
    density = np.exp(-((_Z / _BODY) ** 2) / 2)
    if focus is not None:
        density = (1 - share) * density / density.sum() + share * focus / focus.sum()
    edges = np.interp(np.arange(1, count) / count, np.cumsum(density) / density.sum(), _Z)
    if margin is not None and (jumps := jumps_of(margin)) is not None:
        nearest = np.abs(edges[:, None] - jumps).argmin(axis=1) if len(jumps) else []
        edges = jumps[nearest] if len(jumps) >= count else jumps
    elif margin is not None:
        atoms = _atoms[margin] = _atoms.get(margin) or Ties.of_function(margin)
        largest = np.argsort(ndtr(atoms.starts) - ndtr(atoms.ends))[: count // 4]
        large = Ties(atoms.starts[np.sort(largest)], atoms.ends[np.sort(largest)])
        edges = np.r_[edges[~large.holds(edges)], large.starts, large.ends]
    return closed(np.r_[list(cuts)], edges)


def listed_edges(
    inputs: Inputs, cuts: Mapping[int, Sequence[float]], rows: float
) -> list[Array] | None:
    """The edges between all states of the random inputs, if there are few enough to try each."""
    found = [jumps_of(inputs.margins[k]) for k in inputs.random]
    edges = [
        closed(jumps, np.array(cuts.get(k, [])))
        for k, jumps in zip(inputs.random, found, strict=True)
        if jumps is not None
    ]
    sizes = [len(own) - 1 for own in edges]
    fits = math.prod(sizes) <= min(_MOST_WORK // max(sum(sizes), 1), rows)
    return edges if len(edges) == len(found) and fits else None


def piece_count(units: int) -> int:
    """For each unit of a linear programme."""
    return min(max(_PIECES // units, _LEAST_PIECES), _MOST_PIECES)


def closed(first: Array, others: Array) -> Array:
    """Edges from end to end, without those of `others` that only repeat one."""
    edges = np.unique(np.r_[-FAR, first, FAR].clip(-FAR, FAR).round(13))
    edges = edges[np.r_[True, np.diff(edges) > 1e-8]]
    for edge in others[np.abs(others) < FAR]:
        if np.abs(edges - edge).min() > 1e-8:
            edges = np.insert(edges, np.searchsorted(edges, edge), edge)
    return edges
