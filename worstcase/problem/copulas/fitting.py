"""A vine fitted to the ranks of joint observations, by pyvinecopulib's own selection."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from vines import Array, from_vinecop
from vines.exchange import embedded
from vines.library_pairs import LibraryPair
from worstcase.core.errors import WorstCaseError, one_of, quoted
from worstcase.core.text import pair_label
from worstcase.problem.inputs import Inputs

if TYPE_CHECKING:
    import pyvinecopulib as pv

_LEAST_ROWS = 10
"""With fewer, the library makes a pair independent without saying so."""

_FEW_ROWS = 100
"""Fewer rows put under ten in each 10% tail, which is where the families differ."""

_SMALL_TIE = 0.01
"""Ties of up to this share of the rows take their mean rank, which moves a tau by about 0.001.
Larger ones get the exact likelihood of an interval, which takes many times as long."""


def fitted(
    values: Array, members: list[int], inputs: Inputs, families: Sequence[str] | None, source: str
) -> tuple[pv.Vinecop, list[str]]:
    """The copula of all the inputs, and notes. `values` has a row for each of `members`."""
    import pyvinecopulib as pv

    controls = pv.FitControlsVinecop() if families is None else _controls(families)
    names, filled = [inputs.names[k] for k in members], ~np.isnan(values)
    shared = filled.astype(float) @ filled.T.astype(float)
    _check_columns(values, names, shared, source)
    used = filled.sum(axis=0) > 1
    kinds, upper, lower = zip(*map(_pseudo_observations, values), strict=True)
    limits = [one for kind, one in zip(kinds, lower, strict=True) if kind == "d"]
    u = np.asfortranarray(np.array([*upper, *limits]).T[used])
    try:
        own = pv.Vinecop.from_data(u, controls, var_types=list(kinds))
    except RuntimeError as error:
        raise WorstCaseError(f"pyvinecopulib could not fit {source}: {error}") from None
    copula = embedded(own, members, len(inputs))
    return copula, [*_on_rows(filled, names, shared, source), *_on_tails(copula, inputs)]


def _controls(families: Sequence[str]) -> pv.FitControlsVinecop:
    import pyvinecopulib as pv

    known = {family.name: family for family in pv.FitControlsVinecop().family_set}
    if not isinstance(families, list | tuple) or not families:
        raise WorstCaseError(
            f'families must be a list of names, such as ["gaussian", "gumbel"], not {families!r}.'
        )
    names = dict.fromkeys(one_of("A family", name, tuple(known)) for name in families)
    return pv.FitControlsVinecop(family_set=[known[name] for name in names])


def _check_columns(values: Array, names: list[str], shared: Array, source: str) -> None:
    for k, (name, column) in enumerate(zip(names, values, strict=True)):
        where = f'Column "{name}" of {source}'
        if np.isnan(column).all():
            raise WorstCaseError(f"{where} holds no numbers.")
        if np.isinf(column).any():
            raise WorstCaseError(f"{where} holds an infinite value. Correct it, or leave it empty.")
        if (most := int(np.delete(shared[k], k).max())) < _LEAST_ROWS:
            raise WorstCaseError(
                f"{where} is filled together with another in {most} rows at most, and a fit needs "
                f"{_LEAST_ROWS}."
            )
        if np.nanmin(column) == np.nanmax(column):
            raise WorstCaseError(
                f"{where} never varies, so it shows no dependence. Leave it out with columns."
            )


def _pseudo_observations(column: Array) -> tuple[str, Array, Array]:
    """The library's type for the column, and its cdf at each value and just below it."""
    seen = np.sort(column[~np.isnan(column)])
    below, up_to = (
        np.where(np.isnan(column), np.nan, np.searchsorted(seen, column, side))
        for side in ("left", "right")
    )
    if np.nanmax(up_to - below) > max(_SMALL_TIE * len(seen), 1):
        return "d", up_to / len(seen), below / len(seen)
    ranks = (below + 1 + up_to) / 2 / (len(seen) + 1)
    return "c", ranks, ranks


def _on_rows(filled: Array, names: list[str], shared: Array, source: str) -> Iterator[str]:
    whole, rows = int(filled.all(axis=0).sum()), filled.shape[1]
    if whole < rows:
        yield (
            f"{(~filled).sum():,} of the {filled.size:,} cells used from {source} are empty, and "
            f"{whole:,} of the {rows:,} rows are whole. Each pair copula rests on the rows that "
            "have its two inputs, and those that it is given."
        )
    apart = [
        pair_label((names[a], names[b]))
        for a, b in combinations(range(len(names)), 2)
        if shared[a, b] < _LEAST_ROWS
    ]
    if whole < _LEAST_ROWS:
        such = f" These share too few rows even alone: {'; '.join(apart)}." if apart else ""
        yield f"A pair copula with under {_LEAST_ROWS} rows is taken as independent.{such}"
    if (least := int(shared.min())) < _FEW_ROWS and not apart:
        yield (
            f"A copula fitted to {least} rows says little of the tails: other families would fit "
            "nearly as well."
        )


def _on_tails(copula: pv.Vinecop, inputs: Inputs) -> Iterator[str]:
    pairs = [
        pair_label(inputs.named(pair))
        for pair, edge in from_vinecop(copula).linked.items()
        if isinstance(edge.copula, LibraryPair) and edge.copula.family == "tll"
    ]
    if pairs:
        yield (
            f"The fit chose a nonparametric copula (TLL) for {'; '.join(pairs)}. That has no tail "
            "dependence beyond the data, so it may understate rare events. To keep to parametric "
            f"ones, list them in families, such as [{quoted(['student', 'gumbel', 'bb1'])}]."
        )
