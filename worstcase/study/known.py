"""The [[known]] entries of a study, as the `known` of a problem."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from worstcase.core.errors import WorstCaseError, about, one_of, quoted, suggestion
from worstcase.problem.knowledge.measures import Measure
from worstcase.problem.knowledge.tables import TableWarning, from_matrix, from_observations
from worstcase.study.schema import KnownData, KnownMatrix, KnownPair, validated

Locate = Callable[[str], Path]


def read_known(entries: list[dict[str, Any]], names: list[str], locate: Locate) -> dict[Any, Any]:
    known: dict[tuple[str, ...], list[Any]] = {}
    for number, entry in enumerate(entries, 1):
        # The check and the result carry these warnings, so they are not printed twice.
        with (
            about(f"known[{number}]"),
            warnings.catch_warnings(action="ignore", category=TableWarning),
        ):
            read = _matrix if "matrix" in entry else _data if "data" in entry else _pair
            for pair, stated in read(entry, names, locate).items():
                known.setdefault(pair, []).extend(stated)
    return known


def _pair(entry: dict[str, Any], names: list[str], locate: Locate) -> dict[Any, Any]:
    section = validated(KnownPair, entry)
    _check_names("pair", section.pair, names)
    stated: list[Any] = list(section.families)
    for key, kind in Measure.kinds.items():
        if (value := getattr(section, key)) is not None:
            ends = value if isinstance(value, list) else [value]
            if len(ends) not in (1, 2):
                raise WorstCaseError(f"{key}: must be a number or [low, high], not {value!r}.")
            stated.append(kind(*ends))
    if not stated:
        raise WorstCaseError(
            f"it states nothing. Add one of {quoted([*Measure.kinds, 'families'])}."
        )
    return {tuple(section.pair): stated}


def _matrix(entry: dict[str, Any], names: list[str], locate: Locate) -> dict[Any, Any]:
    section: KnownMatrix = validated(KnownMatrix, entry)
    kind = Measure.kinds[one_of("measure", section.measure, tuple(Measure.kinds))]
    path = locate(section.matrix)
    return from_matrix(path, names, kind, sheet=section.sheet, decimal=section.decimal)


def _data(entry: dict[str, Any], names: list[str], locate: Locate) -> dict[Any, Any]:
    section: KnownData = validated(KnownData, entry)
    _check_names("columns", section.columns, names)
    kinds = [
        Measure.kinds[one_of("a measure", key, tuple(Measure.kinds))] for key in section.measures
    ]
    options = section.model_dump(include={"confidence", "sheet", "decimal"})
    return from_observations(locate(section.data), section.columns, kinds, **options)


def _check_names(key: str, stated: list[str], names: list[str]) -> None:
    for name in stated:
        if name not in names:
            raise WorstCaseError(f'{key}: "{name}" is not an input. {suggestion(name, names)}')
