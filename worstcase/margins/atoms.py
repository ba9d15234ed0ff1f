"""The atoms of a margin: the ranges of score over which its value stays the same."""

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.margins.margin import Margin

_REACH = 8.0
"""An atom that lasts out to this score, a probability of 6e-16, is taken to have no end."""

_NARROWEST = 1e-5
"""An atom that is narrower than this, in scores, counts as part of a continuous law."""

_RESOLUTION = 1e-11
"""The end of an atom is bisected to this width."""

_AT_AN_END = 1e-7
"""A score this near to the end of an atom is taken to be that end."""


def atom_ends(margin: Margin, scores: Array) -> tuple[Array, Array]:
    """Return the ends of the atom that holds each score. Outside any, both are the score itself."""
    starts = np.array(scores, dtype=float)
    ends = starts.copy()
    lowest = -min(_REACH, margin.reach(-1))
    highest = min(_REACH, margin.reach(1))
    places = np.flatnonzero((lowest + _NARROWEST < starts) & (starts < highest - _NARROWEST))
    if not len(places):
        return starts, ends
    z = starts[places]
    values = margin(z)
    is_flat = (margin(z - _NARROWEST) == values) | (margin(z + _NARROWEST) == values)
    if is_flat.any():
        z = z[is_flat]
        before = _last_alike(margin, z, lowest)
        after = _last_alike(margin, z, highest)
        is_inside = np.minimum(z - before, after - z) > _AT_AN_END
        starts[places[is_flat]] = np.where(is_inside, before, z)
        ends[places[is_flat]] = np.where(is_inside, after, z)
    return starts, ends


def levels_between_states(margin: Margin, scores: Array) -> Array:
    """Return the scores in rising order, with those inside an atom replaced by its finite ends."""
    ends = np.sort(np.concatenate(atom_ends(margin, scores)))
    ends = ends[np.isfinite(ends)]
    return ends[np.diff(ends, prepend=-np.inf) > _AT_AN_END]


def share_of_atom(scores: Array, starts: Array, ends: Array) -> Array:
    """Return the share of each atom's probability that lies below its score, or 0 outside any."""
    sign = np.where(scores > 0, -1, 1)
    below = ndtr(sign * scores) - ndtr(sign * starts)
    whole = ndtr(sign * ends) - ndtr(sign * starts)
    return np.divide(below, whole, out=np.zeros(len(scores)), where=whole != 0)


def _last_alike(margin: Margin, scores: Array, stop: float) -> Array:
    """Return how far towards `stop` the margin keeps the value that it has at each score."""
    values = margin(scores)
    near = scores
    far = np.full(len(scores), stop)
    is_endless = margin(far) == values
    while np.abs(far - near).max() > _RESOLUTION:
        middle = (near + far) / 2
        is_alike = margin(middle) == values
        near = np.where(is_alike, middle, near)
        far = np.where(is_alike, far, middle)
    return np.where(is_endless, np.copysign(np.inf, stop), near)
