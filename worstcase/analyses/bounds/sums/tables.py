"""A margin's tail as a table of steps, with a value above and a value below its quantiles on each.

The bounds rest only on a quantile function's being monotone, so they hold for any law.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from worstcase.analyses.bounds.reach import TRUNCATION_SHARE
from worstcase.margins.distributions.quantiles import CENTRAL_SCORE
from worstcase.margins.margin import Margin, Observations
from worstcase.margins.two_point import two_point_law

FURTHEST_SCORE = 37.0
"""A little beyond this, a normal tail probability underflows."""

_MILDEST_SCORE = -8.2
"""The probability above this score is the last one under 1."""

_NEAR_OVERFLOW = 1e250
"""A law that reaches this may be held there by the largest float, and only seem to end."""

_EVEN_SHARE = 1 / 4
"""This share of the nodes is even in score. The others go where the steps leave most doubt."""

_JUMP_ROUNDS = 8
"""The most rounds of dividing the steps of a discrete law. Each makes them 16 times narrower."""

_JUMP_PARTS = 64
"""A step with a jump is cut into this many parts at a time, if the nodes allow."""

_JUMP_WIDTH = 1e-10
"""The width in score to which a jump is located."""


class TailTable(NamedTuple):
    """The highest values of a variable, in steps from the top down.

    Attributes:
        widths: The probability of each step.
        high: No value on the step is above this, but for the `unread` probability.
        low: No value on the step is below this.
        unread: The probability at the very top whose values have no known bound.
        beyond: The most that those values add to the mean, past `high`. It may be infinite.
    """

    widths: Array
    high: Array
    low: Array
    unread: float = 0.0
    beyond: float = 0.0

    @property
    def means(self) -> Array:
        return self.high / 2 + self.low / 2

    @property
    def is_listed(self) -> bool:
        """Whether each step is an atom, so that no value lies between those listed."""
        return not self.unread and bool((self.high == self.low).all())

    def curve(self) -> tuple[Array, Array]:
        """Return tail probabilities and values, between which the quantiles are nearly linear.

        A step before an atom holds a jump, and is given the atom's value throughout.
        """
        shares = np.zeros(2 * len(self.widths))
        shares[1::2] = np.cumsum(self.widths)
        shares[2::2] = shares[1:-1:2]
        values = self.low.repeat(2)
        values[::2] = self.high
        jumps = np.flatnonzero(self.high[1:] == self.low[1:])
        values[2 * jumps] = self.low[jumps]
        return shares, values

    def followed_by(self, opposite: TailTable) -> TailTable:
        """Return the whole range, given this upper half and that of the variable's negative."""
        return self._replace(
            widths=np.r_[self.widths, opposite.widths[::-1]],
            high=np.r_[self.high, -opposite.low[::-1]],
            low=np.r_[self.low, -opposite.high[::-1]],
        )


class TableRequest(NamedTuple):
    """How much of a tail to read, and how finely.

    Attributes:
        extent: The probability of the tail.
        furthest: The score out to which it is read, if the law is known that far.
        nodes: About how many quantiles to read.
        typical: A tail probability at which the values still count in full.
        anchors: Tail probabilities that must be nodes.
    """

    extent: float
    furthest: float
    nodes: int
    typical: float
    anchors: Sequence[float] = ()


def tail_table(margin: Margin, direction: int, request: TableRequest) -> TailTable:
    """Return the table of `direction` times the input."""
    if states := listed_states(margin):
        values, probabilities = (own[::-direction] for own in states)
        before = np.cumsum(probabilities) - probabilities
        count = max(int(np.searchsorted(before, request.extent)), 1)
        widths = np.minimum(probabilities[:count], request.extent - before[:count])
        return TailTable(widths, direction * values[:count], direction * values[:count])
    z, values = _nodes(margin, direction, request)
    widths = np.r_[ndtr(-z[0]), _widths(z)]
    high = np.r_[values[0], values[:-1]]
    top = direction * margin.support[direction > 0]
    if math.isfinite(top):
        high[0] = max(top, high[0])
        return TailTable(widths, high, values)
    return TailTable(widths, high, values, widths[0], _beyond(z, widths, high))


def listed_states(margin: Margin) -> tuple[Array, Array] | None:
    """Return the rising values and their probabilities, if the margin itself lists them."""
    if isinstance(margin, Observations):
        values, counts = np.unique(margin.values, return_counts=True)
        return values, counts / len(margin.values)
    if law := two_point_law(margin):
        return np.array([law.low, law.high]), ndtr([law.cut, -law.cut])
    return None


def _nodes(margin: Margin, direction: int, request: TableRequest) -> tuple[Array, Array]:
    """Return falling scores and the values there, the closer the more a step could hide."""

    def quantiles(z: Array) -> Array:
        return direction * margin.exact(direction * z)

    mildest = max(-float(ndtri(request.extent)), _MILDEST_SCORE)
    furthest = request.furthest
    if furthest > CENTRAL_SCORE:  # only then is the law checked further out, which is slow
        furthest = min(furthest, margin.reach(direction))
    furthest = max(furthest, mildest)
    anchors = (-ndtri(request.anchors)).clip(mildest, furthest)
    even = np.linspace(mildest, furthest, int(_EVEN_SHARE * request.nodes))
    z = np.unique(np.r_[even, anchors, furthest])[::-1]
    z, values = _without_atoms_inside(z, quantiles(z))
    for attempt in range(_JUMP_ROUNDS):
        is_discrete = 3 * int(np.count_nonzero(np.diff(values) == 0)) >= len(values) - 1
        if attempt and not is_discrete:
            break
        parts = _parts(z, values, request, is_discrete)
        if parts.max(initial=1) == 1:
            break
        steps = np.arange(len(parts)).repeat(parts - 1)
        within = np.arange(1, len(steps) + 1) - (np.cumsum(parts - 1) - (parts - 1))[steps]
        new = z[steps] + (z[steps + 1] - z[steps]) * within / parts[steps]
        values = np.insert(values, steps + 1, quantiles(new))
        z, values = _without_atoms_inside(np.insert(z, steps + 1, new), values)
    return z, values


def _without_atoms_inside(z: Array, values: Array) -> tuple[Array, Array]:
    """Keep only the two outer nodes of each atom. Rounding must not make the values rise."""
    values = np.maximum.accumulate(values[::-1])[::-1]
    is_kept = np.ones(len(z), dtype=bool)
    is_kept[1:-1] = values[:-2] != values[2:]
    return z[is_kept], values[is_kept]


def _parts(z: Array, values: Array, request: TableRequest, is_discrete: bool) -> Array:
    """Return the number of parts into which to divide each step."""
    drops = -np.diff(values) * (-np.diff(z) > _JUMP_WIDTH)
    if not drops.any():
        return np.ones(len(drops), dtype=int)
    # A step's doubt is weighed against the mean up to it, or a heavy top would take all the nodes.
    means = np.cumsum((drops * ndtr(-np.abs(z[1:])))[::-1])[::-1]
    typical = means[min(int(np.searchsorted(ndtr(-z[1:]), request.typical)), len(means) - 1)]
    claims = np.sqrt(drops * _widths(z) / np.maximum(means, typical).clip(math.ulp(0)))
    if is_discrete:
        claims = np.maximum(claims, claims.mean() * (drops > 0))
    parts = 1 + ((1 - _EVEN_SHARE) * request.nodes * claims / (claims.sum() or 1)).astype(int)
    return np.minimum(parts, _JUMP_PARTS) if is_discrete else parts


def _widths(z: Array) -> Array:
    """Return the probabilities between falling scores, to full precision in either tail."""
    outer = ndtr(-np.abs(z))
    crosses = (z[:-1] > 0) & (z[1:] < 0)
    return np.where(crosses, 1 - outer[:-1] - outer[1:], np.abs(np.diff(outer)))


def _beyond(z: Array, widths: Array, high: Array) -> float:
    """Return what the last unit of score adds to the mean, if that is next to nothing.

    Less than that lies beyond it. Otherwise the mean may be infinite.
    """
    if high[0] > _NEAR_OVERFLOW:
        return math.inf
    excess = widths * (high - high[-1])
    last = float(excess[z > z[0] - 1].sum())
    return last if last <= TRUNCATION_SHARE * excess.sum() else math.inf
