"""Statistics of a pair's whole copula: how far it passes an envelope, and whether it is monotone.

Both are on the scale of Kendall's tau and rise along a path, so spans and calibration treat them as
they do a correlation. A probability below `floor` is too rare to count.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from vines.base import Array
from vines.families import Gaussian
from vines.ordered import OrderedCopula
from vines.pair_margins import CellTails, Cuts, PairMargins, cell_tails
from vines.pairs import PairCopula
from vines.paths import END, Copula, FamilyPath, Path
from vines.samples import VineSample
from vines.scales import log
from vines.structure import Pair

OPEN_END = 2.0
"""No difference of two taus passes this, so a range that ends here excludes nothing."""

_TAUS = np.linspace(-1, 1, 65).clip(-END, END)
"""The Gaussian pairs between which an odds ratio is turned into a tau."""

_TOLERATED_FALL = 0.02
"""The log odds of a monotone pair may fall by this, which is the error of a table."""

_TAU_FOR_A_FALL = 0.1
"""A fall in the log odds counts as this much tau, so that any larger one passes `SLACK`."""

_TableOfSide = Callable[[int], CellTails]


@dataclass(frozen=True)
class PointwiseStatistic(ABC):
    """A statistic that looks at a pair's copula at every point of a grid."""

    cuts: Cuts

    @abstractmethod
    def of(self, copula: Copula | None) -> float:
        """Return its value under the pair's own copula. None is independence."""

    @abstractmethod
    def of_tables(self, table_of_side: _TableOfSide) -> float:
        """Return its value from the pair's tables, given the first variable or the second."""

    def in_sample(self, sample: VineSample, pair: Pair) -> float:
        return self.in_vine(sample.margins, pair, sample.plain)

    def in_vine(self, margins: PairMargins, pair: Pair, plain: Array) -> float:
        """Return its value for a pair of a vine: in closed form, or else on the rows `plain`."""
        if known := margins.known(pair):
            return self.of(known.copula)
        return self.of_tables(partial(margins.cell_tails, pair, self.cuts, plain=plain))


@dataclass(frozen=True)
class EnvelopeExcess(PointwiseStatistic):
    """The furthest that a copula lies above an upper end, or below a lower one, with its sign.

    At each point, a copula is measured by the tau of the Gaussian pair that has the same value
    there. It keeps to an upper end (`sign` 1) if this is at most 0, and to a lower if at least 0.
    """

    sign: int
    limits: bytes
    """The end's tau at each point, or infinity. As bytes, so that equal ends share their spans."""
    place: tuple[Path, float] | None
    """The end's own path, and its position there. The statistic is 0 at that place."""

    def of(self, copula: Copula | None) -> float:
        return self._excess(_copula_taus(copula, self.cuts))

    def of_tables(self, table_of_side: _TableOfSide) -> float:
        # A table is surer where the variable that it is given is the further out.
        first, second = map(np.abs, self.cuts)
        given_second = table_of_side(1).quadrants.transpose(1, 0, 3, 2)
        quadrants = np.where(first[:, None] >= second, table_of_side(0).quadrants, given_second)
        return self._excess(_gaussian_taus(quadrants, self.cuts))

    def _excess(self, taus: Array) -> float:
        return self.sign * float(np.max(self.sign * (taus.ravel() - np.frombuffer(self.limits))))


class EndQuadrants(NamedTuple):
    """An end of an envelope: its quadrants, and its path and position if it is a copula."""

    quadrants: Array
    place: tuple[Path, float] | None


def envelope_excesses(
    cuts: Cuts, lower: Sequence[EndQuadrants], upper: Sequence[EndQuadrants], floor: float
) -> Iterator[EnvelopeExcess]:
    """Yield a statistic for each end that excludes something.

    Where the two sides cross, as two families may far out, all that lies between them is allowed.
    """
    ends = {-1: lower, 1: upper}
    for sign, own in ends.items():
        opposite = [sign * _limit_taus(end.quadrants, cuts, -sign, 0.0) for end in ends[-sign]]
        for end in own:
            limits = sign * _limit_taus(end.quadrants, cuts, sign, floor)
            limits = sign * np.max([limits, *opposite], axis=0)
            if np.isfinite(limits).any():
                yield EnvelopeExcess(cuts, sign, limits.tobytes(), end.place)


@dataclass(frozen=True)
class MonotoneStrength(PointwiseStatistic):
    """A pair's tau, if each variable is stochastically monotone in the other with this `sign`.

    If not, it has the opposite sign.
    """

    sign: int
    floor: float

    def of(self, copula: Copula | None) -> float:
        if copula is None:
            return 0.0
        if isinstance(copula, PairCopula):
            return copula.tau if copula.family.is_monotone else -self.sign
        if isinstance(copula, OrderedCopula):
            # From the sub-square copula up, the density is totally positive of order 2.
            return copula.parameter if self.sign > 0 else 1.0
        return self.of_tables(partial(cell_tails, copula, self.cuts))

    def of_tables(self, table_of_side: _TableOfSide) -> float:
        fall = max(self._largest_fall(table_of_side(side)) for side in (0, 1))
        if fall > _TOLERATED_FALL:
            return -self.sign * min(_TAU_FOR_A_FALL * fall, 1.0)
        centre = tuple(np.abs(own).argmin() for own in self.cuts)
        return float(_gaussian_taus(table_of_side(0).quadrants, self.cuts)[centre])

    def _largest_fall(self, table: CellTails) -> float:
        """Return the most that the log odds of passing a cut fall, from a cell to a later one."""
        below, above = (part[:: self.sign] for part in table)
        masses = below + above
        log_odds = log(above) - log(below)
        earlier, later = np.triu_indices(len(masses), 1)
        falls = log_odds[earlier] - log_odds[later]
        # The probability that would have to move, within the smaller cell, to undo the fall.
        crossed = above[earlier] * below[later] - above[later] * below[earlier]
        moved = crossed / np.maximum(masses[earlier], masses[later])
        return float(falls.max(initial=0, where=moved > self.floor))


def _limit_taus(quadrants: Array, cuts: Cuts, sign: int, floor: float) -> Array:
    """Return an end's taus, loosened where a quadrant that it bounds is rarer than `floor`."""
    direction = sign * np.array([[1, -1], [-1, 1]])
    capped = quadrants[direction > 0].min(axis=0)
    loosened = quadrants + direction[:, :, None, None] * np.maximum(floor - capped, 0)
    is_open = loosened[direction < 0].min(axis=0) <= floor
    return np.where(is_open, sign * np.inf, _gaussian_taus(loosened, cuts))


@lru_cache(maxsize=1024)
def _copula_taus(copula: Copula | None, cuts: Cuts) -> Array:
    return _gaussian_taus(cell_tails(copula, cuts).quadrants, cuts)


def _gaussian_taus(quadrants: Array, cuts: Cuts) -> Array:
    """Return, at each point, the tau of the Gaussian pair that has these quadrants."""
    table = _gaussian_log_odds(cuts)
    log_odds = _log_odds(quadrants)
    cell = ((table < log_odds).sum(axis=0) - 1).clip(0, len(_TAUS) - 2)
    below, above = np.take_along_axis(table, np.array([cell, cell + 1]), axis=0)
    share = ((log_odds - below) / np.maximum(above - below, 1e-12)).clip(0, 1)
    return _TAUS[cell] + share * (_TAUS[cell + 1] - _TAUS[cell])


@lru_cache(maxsize=32)
def _gaussian_log_odds(cuts: Cuts) -> Array:
    copulas = map(FamilyPath(Gaussian()).at, _TAUS.tolist())
    return np.maximum.accumulate([_log_odds(cell_tails(one, cuts).quadrants) for one in copulas])


def _log_odds(quadrants: Array) -> Array:
    """Return the log odds ratio, which follows the rarest quadrant in relative terms."""
    logs = log(quadrants)
    return logs[0, 0] + logs[1, 1] - logs[0, 1] - logs[1, 0]
