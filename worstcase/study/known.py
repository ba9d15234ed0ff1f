"""The [[known]] entries of a study, as the `known` of a problem."""

import warnings
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from vines.exchange import to_bicop
from worstcase.core.errors import WorstCaseError, about, nearest, one_of, quoted, suggestion
from worstcase.knowledge.envelope import INDEPENDENT, Between, is_independent
from worstcase.knowledge.envelope_tables import (
    around_reference,
    band_from_observations,
    between_matrices,
)
from worstcase.knowledge.groups import is_copula
from worstcase.knowledge.measures import Measure
from worstcase.knowledge.measures.joint_tail import keywords_for
from worstcase.knowledge.monotone import Decreasing, Increasing
from worstcase.knowledge.pair_copula import read_pair_copula
from worstcase.knowledge.tables import TableWarning, from_matrix, from_observations
from worstcase.knowledge.total_sd import Sd
from worstcase.problem.reference import names_totals
from worstcase.study.copula_file import read_copula_file
from worstcase.study.names import StudyNames
from worstcase.study.schema import (
    EnvelopeEndSection,
    EnvelopeSection,
    KnownBandSection,
    KnownCopulaSection,
    KnownDataSection,
    KnownMarginSection,
    KnownMatricesSection,
    KnownMatrixSection,
    KnownPairSection,
    KnownSetSection,
    KnownTotalSection,
    validated,
)

Locate = Callable[[str], Path]


_END = '"independent", or a family and a tau such as { family = "gumbel", tau = 0.4 }'

_PAIR_KEYS = "independent", "between", "increasing", "decreasing", "families"
"""What a pair's entry may state, besides its measures."""

_MOST_IN_PAIRS = 500
"""An entry that makes a statement for each pair is for this many inputs at most."""


def read_known(
    entries: list[dict[str, Any]],
    names: StudyNames,
    locate: Locate,
    reference: Any = None,
    observations: Callable[[str], Any] | None = None,
) -> dict[Any, Any]:
    """Return the entries as `known`. `reference` is the study's copula, if it has one.

    `observations` finds what `data` or `band` names, where that need not be a file.
    """
    readers: dict[str, Callable[..., dict[Any, Any]]] = {
        "matrix": _read_matrix,
        "data": _read_data,
        "group": _read_group,
        "copula": _read_group,
        "low_matrix": _read_matrices,
        "high_matrix": _read_matrices,
        "band": _read_band,
        "within": _read_sets,
        "across": _read_sets,
        "total": _read_total,
        "sd": _read_total,
        "tau_margin": partial(_read_margin, reference),
    }
    known: dict[Any, list[Any]] = {}
    for number, entry in enumerate(entries, 1):
        # The check and the result carry these warnings, so they are not printed twice.
        with (
            about(f"known[{number}]"),
            warnings.catch_warnings(action="ignore", category=TableWarning),
        ):
            _check_kind(entry, readers)
            read = next((reader for key, reader in readers.items() if key in entry), _read_pair)
            find = (observations or locate) if read in (_read_data, _read_band) else locate
            for subject, stated in read(entry, names, find).items():
                known.setdefault(subject, []).extend(stated)
    return known


def _check_kind(entry: dict[str, Any], kinds: Collection[str]) -> None:
    """Refuse the slips that would otherwise be reported as a fault of another kind of entry."""
    if isinstance(entry.get("independent"), list):
        raise WorstCaseError(
            "independent: a list of blocks belongs at the top of the file, before the first "
            "[section]. For one pair, write independent = true."
        )
    if "pair" in entry and "between" not in entry and entry.keys() & {"low", "high"}:
        raise WorstCaseError("write an envelope as between = { low = ..., high = ... }.")
    if "data" in entry and "band" in entry:
        raise WorstCaseError('band names the file itself, as band = "gauges.csv", without data.')
    if "pair" not in entry and entry.keys().isdisjoint(kinds):
        for key in entry.keys() - KnownPairSection.model_fields.keys():
            if close := nearest(key, kinds):
                raise WorstCaseError(f'{key}: unknown key. Did you mean "{close}"?')


def _read_pair(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section = validated(KnownPairSection, entry)
    names.check("pair", section.pair)
    if len(section.pair) > 2:
        raise WorstCaseError("pair: it takes two names. For every pair of a set, write within.")
    stated: list[Any] = [*section.families, *_measures(section)]
    flags = {"independent": INDEPENDENT, "increasing": Increasing(), "decreasing": Decreasing()}
    stated += (one for key, one in flags.items() if getattr(section, key))
    if section.between is not None:
        with about("between"):
            stated.append(_read_between(section.between))
    if not stated:
        raise WorstCaseError(
            f"it states nothing. Add one of {quoted([*Measure.kinds, *_PAIR_KEYS])}."
        )
    return {tuple(section.pair): stated}


def _measures(section: Any) -> list[Measure]:
    kinds = [kind for key, kind in Measure.kinds.items() if getattr(section, key) is not None]
    keywords = keywords_for(kinds, section.level, section.corner)
    return [
        kind(*_ends(kind.key, getattr(section, kind.key)), **own)
        for kind, own in zip(kinds, keywords, strict=True)
    ]


def _ends(key: str, value: Any) -> list[Any]:
    ends = value if isinstance(value, list) else [value]
    if len(ends) not in (1, 2):
        raise WorstCaseError(f"{key}: must be a number or [low, high], not {value!r}.")
    return ends


def _read_sets(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    for key in filter(entry.__contains__, ("pair", *_PAIR_KEYS)):
        raise WorstCaseError(f"{key}: it is for one pair. A set takes only measures, such as tau.")
    section = validated(KnownSetSection, entry)
    if section.within is not None and section.across is not None:
        raise WorstCaseError("give within or across, each in an entry of its own.")
    if not (measures := _measures(section)):
        raise WorstCaseError(f"it states nothing. Add one of {quoted(Measure.kinds)}.")
    if section.across is None:
        with about("within"):
            members = names.members(section.within)
            if len(members) < 2:
                raise WorstCaseError("the set has one random input, and so no pair.")
        return {members: measures}
    with about("across"):
        if len(section.across) != 2:
            raise WorstCaseError('it takes two sets, such as ["A", "B"] or [["a", "b"], ["c"]].')
        return {tuple(map(names.members, section.across)): measures}


def _read_total(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section: KnownTotalSection = validated(KnownTotalSection, entry)
    if section.total not in names.totals:
        advice = suggestion(section.total, names.totals) if names.totals else "Add it to [totals]."
        raise WorstCaseError(f'total: "{section.total}" is not a total. {advice}')
    return {section.total: [Sd(*_ends("sd", section.sd))]}


def _read_between(entry: dict[str, Any]) -> Between:
    section: EnvelopeSection = validated(EnvelopeSection, entry)
    if section.low is None and section.high is None:
        raise WorstCaseError(f"it needs a low end, a high end or both. Each is {_END}.")
    return Between(_read_end("low", section.low), _read_end("high", section.high))


def _read_end(key: str, end: object) -> Any:
    if end is None or is_independent(end):
        return end
    with about(key):
        if not isinstance(end, dict):
            raise WorstCaseError(f"must be {_END}. For no bound, leave the key out.")
        section: EnvelopeEndSection = validated(EnvelopeEndSection, end)
        return to_bicop(read_pair_copula(section.family, section.tau, section.rotation))


def _read_matrices(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section: KnownMatricesSection = validated(KnownMatricesSection, entry)
    kinds = {key: kind for key, kind in Measure.kinds.items() if kind.is_correlation}
    kind = kinds[one_of("measure", section.measure, tuple(kinds))]
    low, high = (
        end if end is None or is_independent(end) else locate(end)
        for end in (section.low_matrix, section.high_matrix)
    )
    options = section.model_dump(exclude={"low_matrix", "high_matrix", "measure"})
    files = [end for end in (low, high) if isinstance(end, Path)]
    return between_matrices(low, high, _labels(names, files, section.sheet), kind, **options)


def _read_margin(
    reference: Any, entry: dict[str, Any], names: StudyNames, locate: Locate
) -> dict[Any, Any]:
    if "pair" in entry:
        raise WorstCaseError("tau_margin is for every pair, in an entry without pair.")
    section: KnownMarginSection = validated(KnownMarginSection, entry)
    if not is_copula(reference):
        raise WorstCaseError("tau_margin is a margin round the reference, so add a [reference].")
    variables = (
        reference.input_names if names_totals(reference, names.inputs) else names.inputs.names
    )
    if len(variables) > _MOST_IN_PAIRS:
        raise WorstCaseError(
            f"tau_margin states something of every pair, so it is for {_MOST_IN_PAIRS} inputs at "
            "most. Give a range within each set, and across sets."
        )
    margins = names.margins
    return around_reference(
        reference, {name: margins[name] for name in variables}, section.tau_margin
    )


def _read_band(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section: KnownBandSection = validated(KnownBandSection, entry)
    names.check("columns", section.columns)
    options = section.model_dump(exclude={"band", "columns"})
    return band_from_observations(locate(section.band), section.columns, **options)


def _read_matrix(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section: KnownMatrixSection = validated(KnownMatrixSection, entry)
    kind = Measure.kinds[one_of("measure", section.measure, tuple(Measure.kinds))]
    options = section.model_dump(exclude={"matrix", "measure"})
    path = locate(section.matrix)
    margins = _labels(names, [path], section.sheet)
    return from_matrix(path, margins if section.repair else list(margins), kind, **options)


def _labels(names: StudyNames, matrices: list[Path], sheet: str | None) -> dict[str, Any]:
    """Return the margins of what may label the matrices: of many inputs, only those that do."""
    margins = names.margins
    if len(names.inputs) <= _MOST_IN_PAIRS:
        return margins
    kept = {*names.totals, *(name for path in matrices for name in names.in_matrix(path, sheet))}
    if len(kept) - len(names.totals) > _MOST_IN_PAIRS:
        raise WorstCaseError(
            f"a matrix states something of every pair, so it is for {_MOST_IN_PAIRS} inputs at "
            "most. Give a range within each set and across sets, or a matrix between totals."
        )
    return {name: margin for name, margin in margins.items() if name in kept}


def _read_data(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    section: KnownDataSection = validated(KnownDataSection, entry)
    names.check("columns", section.columns)
    kinds = [
        Measure.kinds[one_of("a measure", key, tuple(Measure.kinds))] for key in section.measures
    ]
    options = section.model_dump(exclude={"data", "columns", "measures"})
    return from_observations(locate(section.data), section.columns, kinds, **options)


def _read_group(entry: dict[str, Any], names: StudyNames, locate: Locate) -> dict[Any, Any]:
    if "pair" in entry:
        raise WorstCaseError('a copula goes with group = ["a", "b"], in an entry without pair.')
    section: KnownCopulaSection = validated(KnownCopulaSection, entry)
    names.check("group", section.group)
    return {tuple(section.group): [read_copula_file(locate(section.copula))]}
