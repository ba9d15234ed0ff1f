"""Nataf's model: the Gaussian copula that gives the margins a stated Pearson matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from vines import END, Array, FamilyPath, Pair, PairCopula, Vine, to_vinecop
from vines.correlation import complete, conflict, partial_line
from vines.families import Gaussian
from vines.measures import measure
from worstcase.errors import WorstCaseError
from worstcase.knowledge.facts import listed, pearson_range
from worstcase.knowledge.measures import Pearson
from worstcase.knowledge.tables import from_matrix
from worstcase.problem.problem import Problem

if TYPE_CHECKING:
    import pyvinecopulib as pv


@dataclass(frozen=True, eq=False)
class Nataf:
    """`correlation` is the copula's matrix; `attainable` is each pair's Pearson range."""

    correlation: Array
    attainable: dict[tuple[str, str], tuple[float, float]]

    @property
    def copula(self) -> pv.Vinecop:
        """As a `Vinecop`, which cannot hold a perfect pair: that gets a tau of ±0.999."""
        vine, gaussian = Vine(len(self.correlation)), FamilyPath(Gaussian())
        matrix = self.correlation + (1 - Gaussian().parameter(END)) * np.eye(vine.dimension)
        matrix /= matrix[0, 0]
        for pair in combinations(range(vine.dimension), 2):
            intercept, slope = partial_line(matrix, vine.link(pair, None).edges[pair])
            partial = np.clip((matrix[pair] - intercept) / slope, -1, 1)
            vine = vine.link(pair, gaussian.at(Gaussian().tau(float(partial))))
        return to_vinecop(vine)


def nataf(inputs: Mapping[str, Any], pearson: Any) -> Nataf:
    """The Gaussian copula under which `inputs` have the Pearson correlations in `pearson`.

    `pearson` is a matrix in any form that `knowledge.from_matrix` takes. Blank entries are filled
    in so as to add the least dependence.

    >>> import worstcase as wc
    >>> law = wc.laws.lognormal(log_mean=0, log_sd=1)
    >>> wc.nataf({"a": law, "b": law}, [[1, 0.5], [0.5, 1]]).correlation[0, 1].round(4).item()
    0.6201
    """
    from scipy.optimize import brentq

    problem = Problem(len, inputs, known=from_matrix(pearson, inputs, Pearson))
    margins = {
        pair: (problem._margins[pair[0]], problem._margins[pair[1]]) for pair in problem._pairs
    }
    attainable = {p: pearson_range(problem._name_pair(p), both) for p, both in margins.items()}

    def parameter(pair: Pair, target: float) -> float:
        def gap(rho: float) -> float:
            return measure("pearson", PairCopula(Gaussian(), 0, 0, rho), margins[pair]) - target

        low, high = attainable[pair]
        if not low + 1e-9 < target < high - 1e-9:
            return float(np.sign(target))
        return target and brentq(gap, -1, 1, xtol=1e-9)

    stated = {pair: fact.measures[Pearson.key].low for pair, fact in problem._facts.items()}
    ranges = {pair: (rho := parameter(pair, value), rho) for pair, value in stated.items()}
    matrix = complete(len(inputs), ranges)
    if matrix is None:
        facts = listed(problem._facts[pair] for pair in conflict(len(inputs), ranges))
        raise WorstCaseError(
            f"No Gaussian copula gives these margins {facts}. Another joint law may; give the "
            "correlations to Problem as known."
        )
    return Nataf(matrix, {problem._name_pair(pair): ends for pair, ends in attainable.items()})
