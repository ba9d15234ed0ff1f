"""The plain exhaustive search: one vine on all allowed pairs, at every point of a grid of taus.

Under Gaussian pairs the edges carry partial correlations, which vary freely, so the grid runs over
valid correlation matrices and no others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from vines import Array, Family, FamilyPath, Pair, Vine, paths_of
from worstcase.core.errors import WorstCaseError, one_of, whole_number
from worstcase.engine.workspace import Trial
from worstcase.solvers.shared.objective import Objective

MAX_VINES = 200_000
MAX_GRID_PAIRS = 200

_DEFAULT_VINES = 5_000


@dataclass(frozen=True)
class Grid:
    """A regular grid or its vertices, with `size` taus for each pair, or `size` Latin points."""

    kind: str
    size: int
    vines: int

    @staticmethod
    def checked(kind: str | None, size: int | None, pairs: int, families: Sequence[Family]) -> Grid:
        if pairs > MAX_GRID_PAIRS:
            raise WorstCaseError(
                f'{pairs:,} pairs are past the limit of {MAX_GRID_PAIRS} for method="grid". Name '
                'fewer with pairs=, or use method="greedy".'
            )
        shapes = len(paths_of(families))
        fitting = [k for k in (41, 21, 9, 5) if k**pairs * shapes <= _DEFAULT_VINES]
        if kind is None:
            kind = "regular" if fitting or size else "lhs"
        if one_of("grid", kind, ("regular", "lhs", "vertices")) == "vertices":
            if size is not None:
                raise WorstCaseError(
                    'grid="vertices" takes no grid_size: its taus are -1, 0 and 1.'
                )
            size = 3
        elif size is None:
            size = _DEFAULT_VINES // shapes if kind == "lhs" else max(fitting, default=5)
        size = whole_number("grid_size", size, 2, MAX_VINES)
        vines = shapes * (size if kind == "lhs" else size**pairs)
        if vines > MAX_VINES:
            points = f"{size:,}" if kind == "lhs" else f"{size}^{pairs}"
            raise WorstCaseError(
                f"This grid has {points} points for each of {shapes} families and rotations, past "
                f"the limit of {MAX_VINES:,} vines. Name fewer pairs, lower grid_size, or use "
                'grid="lhs" or method="greedy".'
            )
        return Grid(kind, size, vines)

    def points(self, pairs: int, seed: int) -> Array:
        if self.kind == "lhs":
            from scipy.stats import qmc

            return 2 * qmc.LatinHypercube(pairs, rng=seed).random(self.size) - 1
        return np.array(list(product(np.linspace(-1, 1, self.size).round(12), repeat=pairs)))


def grid_search(objective: Objective, grid: Grid, pairs: list[Pair]) -> Vine:
    """The worst vine on the grid. All edges of a candidate take one family, if they may.

    A tau outside what is known of a pair moves to the nearest one inside.
    """
    objective.evaluator.announce("searching the grid")
    frame = objective.space.framed(pairs)

    def build(path: FamilyPath, taus: Array) -> Vine:
        return objective.space.with_taus(frame, path, dict(zip(pairs, taus.tolist(), strict=True)))

    points = grid.points(len(pairs), objective.seed)
    field = [(path, taus) for path in objective.space.grid.paths for taus in points]
    for n, keep in zip(objective.sizes.racing, (32, 8, 3, 1), strict=True):
        scores: list[float] = []
        for first in range(0, len(field), 256):  # in parts, so that few vines exist at once
            trials = [Trial(build(*entry)) for entry in field[first : first + 256]]
            scores += objective.of_trials(trials, n)
        field = [field[k] for k in np.argsort(np.negative(scores), kind="stable")[:keep]]
    best = objective.space.constraints.exactly(build(*field[0]))
    return best if best and objective.is_worse(best, objective.baseline) else objective.baseline
