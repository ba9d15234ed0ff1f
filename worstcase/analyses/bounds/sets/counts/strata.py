"""A bucket in strata of like exposures, so that a count of events leaves the loss little noise."""

from __future__ import annotations

import numpy as np

from vines import Array
from worstcase.joint.components import Shuffler
from worstcase.joint.counts import VACANT, turns

_MOST_STRATA = 48
"""The numbers of strata that are tried."""

_TYPICAL_SHARE = 0.3
"""The strata are chosen for counts near this share of the bucket, as in a loss's far tail."""

_SAMPLED_VALUES = 2**18
"""Random orders are drawn in batches of about this many members."""


class Strata:
    """The `members` in `count` strata, by falling exposure, and what each choice of events gives.

    Choice k spreads k events over the strata. With several strata, choice `size + 1 + k` clusters
    them. Vacant places count as members that have no exposure.

    Attributes:
        places: The members, a row for each stratum.
        counts: By choice, the events.
        same: By choice, the probability that two members of one stratum both have the event.
        different: The same for two members of different strata.
        losses: By choice, the mean loss.
        variances: By choice, the loss's variance.
    """

    def __init__(self, members: Array, exposures: Array, count: int) -> None:
        width = -(-len(members) // count)
        self.size = count * width
        self.places = np.full((count, width), VACANT)
        self.places.flat[: len(members)] = members[np.argsort(-exposures[members], kind="stable")]
        self._exposures = self.arranged(exposures)
        k = np.arange(self.size + 1.0)
        each, more = np.divmod(k, count)
        squares = more * (each + 1) ** 2 + (count - more) * each**2
        if count > 1:
            full, rest = np.divmod(k, width)
            squares = np.r_[squares, full * width**2 + rest**2]
            k = np.r_[k, k]
        self.counts = k.astype(int)
        self.same = (squares - k) / max(self.size * (width - 1), 1)
        self.different = (k**2 - squares) / max(self.size * (self.size - width), 1)
        self.losses = k * self._exposures.mean()
        inside = self._exposures.var(axis=1).sum() / max(width - 1, 1)
        between = self._exposures.mean(axis=1).var() * count / max(count - 1, 1)
        self.variances = (k * width - squares) / count * inside + (squares - k**2 / count) * between
        self.is_even = bool(np.ptp(self._exposures) <= 1e-11 * self._exposures.max())
        if self.is_even:
            self.variances[:] = 0

    @staticmethod
    def best(members: Array, exposures: Array) -> Strata:
        """Return the strata with the least noise."""
        best = Strata(members, exposures, 1)
        if best.is_even:
            return best
        counts = range(2, min(len(members) // 2, _MOST_STRATA) + 1)
        others = (Strata(members, exposures, count) for count in counts)
        return min((best, *others), key=lambda one: one.typical_variance)

    @property
    def typical_variance(self) -> float:
        first = int(_TYPICAL_SHARE * self.size)
        return float(self.variances[first : first + len(self.places)].mean())

    def arranged(self, numbers: Array) -> Array:
        """Return a number for each input as the strata hold them, with 0 in vacant places."""
        return np.where(self.places == VACANT, 0, numbers[self.places])

    def sampled_losses(self, choices: Array, n: int, rng: np.random.Generator) -> Array:
        """Return the loss of each choice in `n` random orders of the members."""
        if self.is_even:
            return self.losses[choices, None]
        parts = []
        step = max(_SAMPLED_VALUES // self.size, 1)
        for start in range(0, n, step):
            shuffler = Shuffler(rng.standard_normal((2, min(step, n - start))))
            sums = []
            for turn in turns(shuffler, *self.places.shape):
                in_turn = np.zeros((len(turn), self.size + 1))
                np.put_along_axis(in_turn, turn + 1, self._exposures.ravel()[None], axis=1)
                sums.append(np.cumsum(in_turn, axis=1))
            parts.append(np.hstack(sums)[:, choices].T)
        return np.hstack(parts)
