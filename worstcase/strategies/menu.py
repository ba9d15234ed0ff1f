"""The pair copulas that a search tries: each family and rotation on a grid of Kendall's tau."""

import math
from collections.abc import Iterable
from functools import lru_cache

from vines import Family, PairCopula

END = 0.999
"""The strongest tau tried. At 1, a pair has no density and can carry no conditional pair."""

_ROTATIONS = {(1, 1): 0, (-1, 1): 90, (-1, -1): 180, (1, -1): 270}


def grid_end(family: Family) -> float:
    return min(family.reach, END)


@lru_cache(maxsize=4096)
def on_grid(family: Family, tau: float, rotation: int | None = None) -> PairCopula | None:
    """The family's member at a point of a grid over [-1, 1], which stops at the family's end."""
    return PairCopula.from_tau(
        family, math.copysign(min(abs(tau), grid_end(family)), tau), rotation
    )


def at_end(copula: PairCopula) -> bool:
    return abs(copula.tau) == grid_end(copula.family)


def neighbours(copula: PairCopula, step: float) -> list[PairCopula]:
    """The copulas of the same family and rotation whose tau is `step` away."""
    family = copula.family
    tau = round(copula.tau) if at_end(copula) else copula.tau
    found = [
        on_grid(family, near, copula.rotation)
        for near in (tau - step, tau + step)
        if copula.rotation in family.rotations(near)
    ]
    return [near for near in found if near and near != copula]


class Menu:
    """The copulas on offer for a pair.

    Attributes:
        probes: A few copulas that show whether a pair matters. They are real dependence, not a
            slope at independence, so they also find effects that start flat.
        grid: The probes and the rest of the coarse grid.
    """

    def __init__(self, families: Iterable[Family], lean: bool = False) -> None:
        self.families = sorted(families, key=lambda family: (-family.reach, str(family)))
        self._plain = self.families[0]
        self.probes = _members([self._plain], [1])
        if not lean:
            self.probes += _members(self.families, [0.5])
        self.grid = _members(self.families, [1, 0.5] if lean else [1, 0.75, 0.5, 0.25, 0])

    def strongest(self, first: int, second: int) -> PairCopula:
        """The closest to perfect dependence between two inputs that move with these signs."""
        rotation = _ROTATIONS[first, second] if self._plain.rotates else 0
        return _members([self._plain], [1], rotation, first * second)[0]

    def plain_twin(self, copula: PairCopula) -> PairCopula:
        """The strongest copula on `copula`'s side of independence."""
        if copula.family == self._plain and copula.family.rotates:
            return _members([self._plain], [1], copula.rotation)[0]
        return self.strongest(1, 1 if copula.tau >= 0 else -1)


def _members(
    families: list[Family], strengths: list[float], rotation: int | None = None, sign: int = 0
) -> list[PairCopula]:
    found = (
        on_grid(family, tau, turn)
        for family in families
        for strength in strengths
        for tau in ([sign * strength] if sign else [strength, -strength])
        for turn in family.rotations(tau)
        if rotation in (None, turn)
    )
    return list(dict.fromkeys(copula for copula in found if copula))
