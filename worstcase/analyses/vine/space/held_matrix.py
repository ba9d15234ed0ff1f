"""One pair alone under a correlation matrix: its own copula changes, and no other correlation.

In the baseline's frame most pairs are conditional edges, and each change there is a calibration.
Here the pair's lesser input is drawn again from the other, through the new copula. Its level is
the mix of the Gaussian baseline's scores that keeps its correlations with all the other inputs.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from vines import Array, Pair, PairCopula, Path, Sampler, Vine
from vines.families import Gaussian
from vines.lookup import rough_quantile
from vines.spans import GAUSSIAN, Span
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.joint import Trial, VineLaw

_INDEPENDENCE = PairCopula(Gaussian(), 0, 0.0, 0.0)

_NODES = np.arange(-4.5, 4.6, 0.3)
"""A quadrature on these scores gives the two slopes of a pair copula to three digits."""

_SHARE_TO_SINGULAR = 0.98
"""The share of the way to a singular matrix that a pair may go."""


class HeldMatrix(SearchSpace):
    """The changes to one pair of a Gaussian baseline. Those in the core are unconditional."""

    def __init__(self, space: SearchSpace, priority: Sequence[int]) -> None:
        super().__init__(space.grid, space.constraints, space.baseline)
        factor = Sampler(self.baseline).draw(np.eye(self.baseline.dimension))
        self._matrix = factor @ factor.T
        inverse_factor = np.linalg.pinv(factor)
        self._inverse = inverse_factor.T @ inverse_factor
        self._rank = {variable: place for place, variable in enumerate(priority)}

    @staticmethod
    def suits(space: SearchSpace) -> bool:
        """Tell whether the baseline is Gaussian, has a core and has no groups."""
        constraints = space.constraints
        if constraints.fixed_edges:  # to draw a member again would change its group's copula
            return False
        # The other pairs keep their whole copulas only if every change is to a Gaussian one.
        if any(own.is_pointwise for own in constraints.required.values()) and any(
            list(space.paths(pair)) != [GAUSSIAN] for pair in constraints.core.edges
        ):
            return False
        copulas = (edge.copula for edge in space.baseline.linked.values())
        return bool(constraints.core.edges) and all(
            isinstance(copula, PairCopula) and copula.family == Gaussian() for copula in copulas
        )

    def current(self, vine: Vine, pair: Pair) -> EdgeChange:
        if not self.is_in_core(pair):
            return super().current(vine, pair)
        return EdgeChange(pair, GAUSSIAN.at(round(Gaussian().tau(self._matrix[pair]), 7)))

    def given(self, pair: Pair) -> tuple[int, ...]:
        return () if self.is_in_core(pair) else super().given(pair)

    def span(self, vine: Vine, pair: Pair, path: Path) -> Span | None:
        if not self.is_in_core(pair):
            return super().span(vine, pair, path)
        if (own := self.constraints.own_span(pair, path, rough=path != GAUSSIAN)) is None:
            return None
        both = math.sqrt(self._inverse[pair, pair].prod())
        cross = self._inverse[pair]
        low, high = (
            Gaussian().tau(
                self._matrix[pair] + _SHARE_TO_SINGULAR * sign / max(both - sign * cross, 1e-9)
            )
            for sign in (-1, 1)
        )
        return min(max(low, own[0]), own[1]), max(min(high, own[1]), own[0])

    def trials(
        self, vine: Vine, moves: Iterable[EdgeChange]
    ) -> tuple[list[EdgeChange], list[Trial]]:
        moves = list(moves)
        stacks = dict[Pair, list[tuple[EdgeChange, PairCopula, Array]]]()
        possible, trials = super().trials(vine, [m for m in moves if not self.is_in_core(m.pair)])
        for move in moves:
            if self.is_in_core(move.pair):
                copula = move.copula or _INDEPENDENCE
                assert isinstance(copula, PairCopula)
                if (mix := self._level_weights(move.pair, copula)) is not None:
                    stacks.setdefault(move.pair, []).append((move, copula, mix))
        for pair, stack in stacks.items():
            some, copulas, mixes = zip(*stack, strict=True)
            possible += some
            trials.append(
                Trial(VineLaw(vine), pair, copulas, self._kept_side(pair), np.array(mixes))
            )
        return possible, trials

    def _kept_side(self, pair: Pair) -> int:
        """Return the place in the pair of the input that keeps its scores."""
        return int(self._rank[pair[1]] < self._rank[pair[0]])

    def _level_weights(self, pair: Pair, copula: PairCopula) -> Array | None:
        """Return the level's weights, or None if the other correlations leave no room for it."""
        side = self._kept_side(pair)
        kept = pair[side]
        moved = pair[1 - side]
        along, across = _rank_slopes(copula, side)
        # The level's covariances with the scores, none with `kept`. The last is yet to be chosen.
        wanted = (self._matrix[moved] - along * self._matrix[kept]) / across
        wanted[[kept, moved]] = 0
        mix = self._inverse @ wanted
        own = self._inverse[moved]
        mix -= own * mix[moved] / own[moved]
        rest = 1 - mix @ wanted
        return mix + own * math.sqrt(rest / own[moved]) if rest >= 0 else None


@lru_cache(maxsize=4096)
def _rank_slopes(copula: PairCopula, side: int) -> tuple[float, float]:
    """Return how the drawn input's rank moves with the given score and with the level.

    For a Gaussian pair they are rho and the root of 1 - rho².
    """
    given, level = (z.ravel() for z in np.meshgrid(_NODES, _NODES))
    weights = np.exp(-(given**2 + level**2) / 2)
    ranks = weights * ndtr(rough_quantile(copula, given, level, side))
    whole = weights * ndtr(given) @ given
    return ranks @ given / whole, max(ranks @ level / whole, 1e-6)
