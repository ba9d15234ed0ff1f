"""Nataf's model: the Gaussian copula that gives the margins a stated Pearson matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

from vines import Array, to_vinecop
from vines.elliptical import elliptical_vine
from worstcase.core.diagnostics import warn
from worstcase.files.options import Missing, TableOptions
from worstcase.knowledge.measures import Pearson
from worstcase.knowledge.tables import TableWarning
from worstcase.problem.arguments import read_inputs
from worstcase.problem.copulas.elliptical import attainable, read_elliptical, statistic_of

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
        return to_vinecop(elliptical_vine(self.correlation, range(len(self.correlation))))


def nataf(
    inputs: Mapping[str, Any],
    pearson: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    missing: Missing | None = None,
) -> Nataf:
    """Find the Gaussian copula under which `inputs` have the Pearson correlations in `pearson`.

    Args:
        inputs: From name to margin, as in `Problem`.
        pearson: A matrix in any form that `copulas.gaussian` takes. Blank entries are filled
            in so as to add the least dependence.
        sheet: A workbook's sheet, by name.
        decimal: "." or ",", for a file that leaves its decimal mark in doubt.
        missing: The numbers and texts that stand for a blank, such as [-99, "?"].

    Returns:
        The model, with the copula's `correlation` matrix, the `copula` as a `Vinecop`, and each
        pair's `attainable` range of Pearson correlations.

    >>> import worstcase as wc
    >>> law = wc.laws.lognormal(log_mean=0, log_sd=1)
    >>> wc.nataf({"a": law, "b": law}, [[1, 0.5], [0.5, 1]]).correlation[0, 1].round(4).item()
    0.6201
    """
    checked = read_inputs(inputs)
    found = read_elliptical(pearson, checked, Pearson, None, TableOptions(sheet, decimal, missing))
    warn(found.notes, category=TableWarning)
    ranges = {
        checked.named(pair): attainable(statistic_of(Pearson, checked, pair))
        for pair in combinations(checked.random, 2)
    }
    return Nataf(found.correlation, ranges)
