"""Measures, families and orders, as read off a copula that the user gave."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from vines import Array, Choice, Copula, FamilyRange, Pair, PairCopula, Sampler, Vine, paths_of
from vines.families import Gaussian
from vines.library_pairs import LibraryPair
from vines.measures import Correlation, Statistic
from vines.pair_margins import KnownCopula, PairMargins
from vines.samples import VineSample, noise
from vines.sampling import columns_of
from worstcase.knowledge.pair_law import PairLaw
from worstcase.margins.inputs import Inputs

_ROWS = 2**16
"""This many rows read a correlation through a vine to about 0.001."""

_WEIGHTED_ROWS = 2**18
"""Heavy tails need this many for the same."""

AGREEMENT = 0.006
"""A statement may miss a copula's own value by this: rounding to two places, and reading it."""

_NO_TAU = 1e-9
"""A Gaussian pair with a smaller tau is independence, but for the rounding of a matrix."""


class VineReading:
    """A vine with a fixed sample, drawn when it is first needed.

    Args:
        vine: The copula.
        inputs: Its inputs.
        pairs: Those that will be asked about. Only the edges beneath them are drawn. By default
            all edges are, and each pair that is asked about must have one.
        group: The label of the group whose copula this is. By default it is the reference.
    """

    def __init__(
        self, vine: Vine, inputs: Inputs, pairs: Iterable[Pair] | None = None, group: str = ""
    ) -> None:
        self.vine = vine
        self.inputs = inputs
        self.is_reference = not group
        self.name = group or "the reference"
        self._drawn = vine if pairs is None else _beneath(vine, list(pairs))
        self._pair_margins = PairMargins(self._drawn)
        self._order = list(columns_of(self._drawn))

    @cached_property
    def sample(self) -> VineSample:
        return self._draw(_ROWS, np.empty((0, self.vine.dimension)))

    @cached_property
    def weighted_sample(self) -> VineSample:
        """An importance sample, half of whose rows reach far into the tails."""
        axes = np.eye(self.vine.dimension)
        slopes = Sampler(self._drawn, self._order).draw(axes)[self._order]
        slopes[:, [k for k in range(len(axes)) if k not in self._order]] = 0
        unit_slopes = slopes / np.linalg.norm(slopes, axis=1)[:, None]
        return self._draw(_WEIGHTED_ROWS, np.vstack([axes[self._order], unit_slopes]))

    def value(self, statistic: Statistic, pair: Pair) -> float:
        """Return the pair's unconditional value of the statistic."""
        edge = self._drawn.edges[pair]
        assert isinstance(edge.copula, Copula | None)
        if not edge.given:
            return statistic.of(edge.copula)
        is_heavy = isinstance(statistic, Correlation) and any(one.is_heavy for one in statistic)
        return statistic.in_sample(self.weighted_sample if is_heavy else self.sample, pair)

    def own_copula(self, pair: Pair) -> KnownCopula | None:
        """Return the pair's unconditional copula, if it has a closed form."""
        return self._pair_margins.known(pair)

    def pair_law(self, pair: Pair) -> PairLaw:
        """Return the pair's unconditional law: exactly, if the vine shows it, or from a sample."""
        if known := self.own_copula(pair):
            return PairLaw.of_copula(known.copula)
        return PairLaw.of_sample(*self.sample.scores[list(pair)])

    def contradiction(self, statement: str, finding: str) -> str:
        """Return the sentence for a statement that this copula breaks, given what it shows."""
        if self.is_reference:
            return f"The reference contradicts {statement}: {finding}."
        return (
            f"These cannot both hold: {statement}; {self.name}. Under that copula, {finding}. "
            "Remove the statement, or change the copula."
        )

    def has_family(self, pair: Pair, families: Sequence[Choice]) -> bool:
        """Tell whether the pair's own copula is seen to be of one of these families.

        That of a conditional pair is known only if all the edges beneath it are Gaussian.
        """
        edge = self._drawn.edges[pair]
        copulas = [one.copula for one in self._drawn.beneath([edge]).linked.values()]
        if not copulas or not (edge.given or edge.copula):
            return any(path.at(0) is None for path in paths_of(families))
        if all(map(_is_gaussian, copulas)):
            return Gaussian() in families
        if edge.given:
            return False
        if isinstance(edge.copula, LibraryPair):
            return any(edge.copula.family == str(one).partition("(")[0] for one in families)
        assert isinstance(edge.copula, PairCopula)
        family = edge.copula.family
        return any(family in c if isinstance(c, FamilyRange) else family == c for c in families)

    def probability_above(self, first: int, second: int) -> float:
        """Return the probability that the first input exceeds the second."""
        sample = self.weighted_sample
        x, y = (self.inputs.margins[k](sample.scores[k]) for k in (first, second))
        return float(np.average(x > y, weights=sample.weights))

    def _draw(self, size: int, widened: Array) -> VineSample:
        return VineSample(self._drawn, noise(self.vine.dimension, self._order, size, widened))


def dependent_pairs(vine: Vine) -> dict[Pair, float]:
    """Return the pairs whose edges are not independence, each with the size of its tau."""
    copulas = {p: e.copula for p, e in vine.linked.items() if isinstance(e.copula, Copula)}
    return {
        pair: abs(copula.tau)
        for pair, copula in copulas.items()
        if abs(copula.tau) > _NO_TAU or not _is_gaussian(copula)
    }


def _is_gaussian(copula: object) -> bool:
    return isinstance(copula, PairCopula) and copula.family == Gaussian()


def _beneath(vine: Vine, pairs: list[Pair]) -> Vine:
    placed = vine.with_places(pairs)
    return placed.beneath(placed.edges[pair] for pair in pairs)
