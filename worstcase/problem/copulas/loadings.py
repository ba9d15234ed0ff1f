"""A factor copula, from its loadings in any form that a user gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, nearest
from worstcase.joint.factor import FactorLaw
from worstcase.knowledge.matrix import ROUNDING
from worstcase.margins.inputs import Inputs
from worstcase.problem.copulas.elliptical import left_out_note, notes_on_shrinkage

_SOURCE = "The table of loadings"

_MOST_LOADINGS = 20_000_000
"""These take 160 MB, and the law keeps three arrays of their size."""


def read_factor_law(
    loadings: Any, inputs: Inputs, df: float | None
) -> tuple[FactorLaw, list[Diagnostic]]:
    """Return the law with these loadings, and the warnings on them."""
    places, rows = _rows(loadings, inputs)
    if rows.size > _MOST_LOADINGS:
        raise WorstCaseError(f"{rows.size:,} loadings are past the limit of {_MOST_LOADINGS:,}.")
    is_random = np.isin(places, inputs.random)
    for k in np.flatnonzero(~is_random & (np.abs(np.nan_to_num(rows)) > ROUNDING).any(axis=1)):
        raise WorstCaseError(
            f'"{inputs.names[places[k]]}" is a constant, so it depends on nothing. Give it a '
            "loading of 0, or leave it out."
        )
    order = np.argsort(places[is_random])
    members = places[is_random][order]
    rows = rows[is_random][order]
    if len(members) < 2:
        raise WorstCaseError("A factor copula needs loadings for two or more random inputs.")
    for k in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        raise WorstCaseError(
            f'A loading of "{inputs.names[members[k]]}" is missing or infinite. Write 0 where you '
            "mean 0."
        )
    lengths = np.linalg.norm(rows, axis=1)
    for k in np.flatnonzero(lengths > 1 + ROUNDING):
        raise WorstCaseError(
            f'The squares of the loadings of "{inputs.names[members[k]]}" add to '
            f"{lengths[k] ** 2:.6g}. That is the share of its variance that the factors explain, "
            "so it must be 1 at most."
        )
    law = FactorLaw(len(inputs), members, df, rows / np.maximum(lengths, 1)[:, None])
    notes = left_out_note(members.tolist(), inputs, _SOURCE), *notes_on_shrinkage(law, _SOURCE)
    return law, [note for note in notes if note]


def _rows(loadings: Any, inputs: Inputs) -> tuple[Array, Array]:
    """Return the places of the inputs that have loadings, and a row for each."""
    if isinstance(loadings, Mapping):
        return _places(list(loadings), inputs), _by_input(list(loadings.values()))
    is_pandas = hasattr(loadings, "index") and hasattr(loadings, "to_numpy")
    if is_pandas and list(loadings.index) != list(range(len(loadings))):
        return _places(list(loadings.index), inputs), _by_input(loadings)
    values = _numbers(loadings)
    if not values.ndim:
        return np.array(inputs.random), np.full((len(inputs.random), 1), values)
    if len(values) != len(inputs):
        raise WorstCaseError(
            f"loadings has {len(values):,} rows and there are {len(inputs):,} inputs. Give a row "
            "for each input, constants included, or label the rows with the inputs' names."
        )
    return np.arange(len(inputs)), _by_input(values)


def _by_input(given: Any) -> Array:
    values = _numbers(given)
    if values.ndim > 2 or not values.size:
        raise WorstCaseError(
            "loadings must have a row for each input and a column for each factor; their shape is "
            f"{values.shape}."
        )
    return values.reshape(len(values), -1)


def _numbers(given: Any) -> Array:
    try:
        cells = np.asarray(given)
        if cells.dtype.kind not in "fiuO" or given is None:
            raise TypeError
        return np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise WorstCaseError(
            "loadings must be a number, or hold the same count of numbers for each input: as a "
            "dict by name, an array, or a DataFrame whose index is the inputs' names."
        ) from None


def _places(labels: list[Any], inputs: Inputs) -> Array:
    place_of = {name: k for k, name in enumerate(inputs.names)}
    found: dict[str, int] = {}
    for name in map(str, labels):
        if name not in place_of:
            close = nearest(name, inputs.names)
            advice = f' Did you mean "{close}"?' if close else ""
            raise WorstCaseError(
                f'"{name}" in loadings is not an input.{advice} For a whole set, give each of its '
                "inputs the loading, as in dict.fromkeys(names, 0.4)."
            )
        if name in found:
            raise WorstCaseError(f'"{name}" has two rows of loadings. Remove one.')
        found[name] = place_of[name]
    return np.array(list(found.values()), dtype=int)
