"""The form under which each input of a pair is stochastically monotone in the other."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Copula, Pair
from worstcase.knowledge.forms.base import Form, Violation
from worstcase.knowledge.pair_law import PairLaw
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.vine_reading import AGREEMENT, VineReading
from worstcase.margins.atoms import levels_between_states
from worstcase.margins.margin import Margin

_TAILS = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35])
_LEVELS = np.r_[ndtri(_TAILS), 0, -ndtri(_TAILS[::-1])]
"""The scores that cut each input into the bands on which a law is checked."""

_ROUNDING = 1e-5
"""An exact conditional probability may move the wrong way by this."""


class Reversal(NamedTuple):
    """The largest move the wrong way in the probability that one input passes a level.

    Attributes:
        size: That move, as the other input rises from one band to a later one. Noise is taken off.
        side: 0 or 1: the input that rises.
        score: The level that the other passes.
    """

    size: float
    side: int
    score: float


@dataclass(frozen=True, eq=False)
class StochasticMonotonicity(Form):
    """For every t, P(sign * one > t given the other = x) never falls as x rises, both ways round.

    With discrete margins it speaks only of the states, and of the levels between them.

    Attributes:
        sign: 1 for increasing, and -1 for decreasing.
        margins: The pair's margins.
    """

    title = "a stochastically monotone pair"

    pair: Pair
    sign: int
    margins: tuple[Margin, Margin]

    @property
    def pairs(self) -> list[Pair]:
        return [self.pair]

    def largest_reversal(self, law: PairLaw) -> Reversal:
        return max([Reversal(0.0, 0, 0.0), *self._reversals(law)], key=lambda one: one.size)

    def admits(self, copula: Copula | None) -> bool:
        """Tell whether this copula is so monotone, out to tails of one in 10,000."""
        return self.largest_reversal(PairLaw.of_copula(copula)).size <= _ROUNDING

    def violation(self, law: VineReading) -> Violation | None:
        reversal = self.largest_reversal(law.pair_law(self.pair))
        if reversal.size <= AGREEMENT:
            return None
        finding = self._described(reversal, law.inputs.named(self.pair))
        return Violation(reversal.size, law.contradiction(self.label, finding))

    def shown_by(self, law: ObservedLaw) -> Shown:
        reversal = self.largest_reversal(law.pair_law(self.pair))
        if reversal.size > AGREEMENT:
            return Shown(
                self._described(reversal, law.inputs.named(self.pair)), reversal.size, False
            )
        tau = law.tau(self.pair)
        return Shown(f"no move the other way; Kendall's tau {tau:z.2f}", tau, True)

    def _described(self, reversal: Reversal, names: tuple[str, str]) -> str:
        size, side, score = reversal
        return (
            f'as "{names[side]}" rises, the probability that "{names[1 - side]}" is above its '
            f"{100 * ndtr(score):.4g}% quantile {'falls' if self.sign > 0 else 'rises'} by "
            f"{size:.2g}"
        )

    @cached_property
    def _levels(self) -> list[Array]:
        return [np.r_[-np.inf, levels_between_states(one, _LEVELS)] for one in self.margins]

    def _reversals(self, law: PairLaw) -> Iterator[Reversal]:
        first, second = self._levels
        survival = law.quadrants(first, second, (1, 1))
        for side, table in enumerate([survival, survival.T]):
            bands = -np.diff(table, axis=0, append=0)
            seen = bands[:, 0] > 0
            mass = bands[seen, :1]
            passing = self.sign * bands[seen, 1:] / mass
            if not passing.size:
                continue
            noise = law.noise(mass / 4) / mass  # a share's variance is at most a quarter
            falls = (np.maximum.accumulate(passing - noise) - passing - noise).max(axis=0)
            level = int(falls.argmax())
            yield Reversal(float(falls[level]), side, float(self._levels[1 - side][level + 1]))
