"""Nataf's model: the Gaussian copula that gives the margins a stated Pearson matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from vines import END, Array, FamilyPath, Pair, PairCopula, Vine, to_vinecop
from vines.correlation import complete, conflict, partials_of
from vines.families import Gaussian
from vines.sampling import columns_of
from worstcase.core.errors import WorstCaseError
from worstcase.problem.checked import check_problem
from worstcase.problem.knowledge.facts import listed
from worstcase.problem.knowledge.measures import Pearson
from worstcase.problem.knowledge.tables import from_matrix

if TYPE_CHECKING:
    import pyvinecopulib as pv


@dataclass(frozen=True, eq=False)
class Nataf:
    """Nataf's model.

    Attributes:
        correlation: The Gaussian copula's matrix.
        attainable: Each pair's range of Pearson correlations, given its margins.
    """

    correlation: Array
    attainable: dict[tuple[str, str], tuple[float, float]]

    @property
    def copula(self) -> pv.Vinecop:
        """As a `Vinecop`, which cannot hold a perfect pair: that gets a tau of ±0.999."""
        vine, gaussian = Vine(len(self.correlation)), FamilyPath(Gaussian())
        matrix = self.correlation + (1 - Gaussian().parameter(END)) * np.eye(vine.dimension)
        matrix /= matrix[0, 0]
        vine = vine.with_places(combinations(range(vine.dimension), 2))
        partials = partials_of(matrix, columns_of(vine))
        return to_vinecop(
            vine.relinked(
                {pair: gaussian.at(Gaussian().tau(partials[pair])) for pair in vine.edges}
            )
        )


def nataf(inputs: Mapping[str, Any], pearson: Any) -> Nataf:
    """The Gaussian copula under which `inputs` have the Pearson correlations in `pearson`.

    Args:
        inputs: From name to margin, as in `Problem`.
        pearson: A matrix in any form that `knowledge.from_matrix` takes. Blank entries are filled
            in so as to add the least dependence.

    Returns:
        The model, with the copula's `correlation` matrix, the `copula` as a `Vinecop`, and each
        pair's `attainable` range of Pearson correlations.

    >>> import worstcase as wc
    >>> law = wc.laws.lognormal(log_mean=0, log_sd=1)
    >>> wc.nataf({"a": law, "b": law}, [[1, 0.5], [0.5, 1]]).correlation[0, 1].round(4).item()
    0.6201
    """
    from scipy.optimize import brentq

    problem = check_problem(len, inputs, known=from_matrix(pearson, inputs, Pearson))
    statistics = {
        pair: Pearson(0).statistic(
            problem.inputs.named(pair), [problem.inputs.margins[k] for k in pair]
        )
        for pair in problem.pairs
    }
    attainable = {pair: (one.perfect(-1), one.perfect(1)) for pair, one in statistics.items()}

    def parameter(pair: Pair, target: float) -> float:
        low, high = attainable[pair]

        def gap(rho: float) -> float:
            if abs(rho) == 1:
                return (high if rho > 0 else low) - target
            return statistics[pair].of(PairCopula(Gaussian(), 0, 0, rho) if rho else None) - target

        if not low + 1e-9 < target < high - 1e-9:
            return float(np.sign(target))
        return target and brentq(gap, 0, np.sign(target), xtol=1e-7)

    stated = {pair: fact.measures[Pearson.key].low for pair, fact in problem.facts.items()}
    ranges = {pair: (rho := parameter(pair, value), rho) for pair, value in stated.items()}
    matrix = complete(len(inputs), ranges)
    if matrix is None:
        facts = listed(problem.facts[pair] for pair in conflict(len(inputs), ranges))
        raise WorstCaseError(
            f"No Gaussian copula gives these margins {facts}. Another joint law may; give the "
            "correlations to Problem as known."
        )
    return Nataf(matrix, {problem.inputs.named(pair): ends for pair, ends in attainable.items()})
