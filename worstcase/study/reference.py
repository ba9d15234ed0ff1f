"""The [reference] section of a study, as a copula."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, one_of, quoted, suggestion
from worstcase.files.options import TableOptions
from worstcase.files.table import source_name
from worstcase.knowledge.measures import Measure, Pearson
from worstcase.margins.inputs import Inputs
from worstcase.problem.copulas.elliptical import read_df, read_elliptical
from worstcase.problem.copulas.fitting import fitted
from worstcase.problem.copulas.loadings import read_factor_law
from worstcase.problem.copulas.observations import read_observations
from worstcase.study.copula_file import read_copula_file
from worstcase.study.known import Locate
from worstcase.study.names import StudyNames
from worstcase.study.schema import (
    ReferenceCopula,
    ReferenceData,
    ReferenceFactor,
    ReferenceMatrix,
    validated,
)

CopulaWithNotes = tuple[Any, list[Diagnostic]]
"""A `Vinecop` or a `Bicop`, and what the check and the result must mention."""

Columns = Mapping[str, Mapping[str, float]]
"""By heading, from each row's name to its number."""


def loading_columns(entry: Mapping[str, Any] | None) -> list[str]:
    """Return the columns of the input table that the section names as its loadings."""
    loadings = (entry or {}).get("loadings")
    headings = loadings if isinstance(loadings, list) else [loadings]
    return [heading for heading in headings if isinstance(heading, str)]


def read_reference_section(
    entry: dict[str, Any], names: StudyNames, columns: Columns, locate: Locate
) -> CopulaWithNotes:
    """Return the copula from the one of a matrix, loadings, observations and a file that is given.

    `columns` are those of the input table that hold numbers.
    """
    readers: dict[str, Callable[..., CopulaWithNotes]] = {
        "matrix": _read_matrix,
        "loadings": partial(_read_factor, columns),
        "data": _read_data,
        "copula": _read_saved,
    }
    given = [key for key in readers if key in entry]
    if len(given) == 1:
        return readers[given[0]](entry, names, locate)
    keys = [*readers, *ReferenceMatrix.model_fields, *ReferenceData.model_fields]
    for key in entry:
        if key not in keys:
            raise WorstCaseError(f"{key}: unknown key. {suggestion(key, list(readers))}")
    raise WorstCaseError(
        'give exactly one of matrix = "table.csv", loadings = 0.4, data = "observations.csv" and '
        f'copula = "vine.json"{f"; it has {quoted(given)}" if given else ""}. A matrix or loadings '
        'go with family = "gaussian" or "student".'
    )


def _read_df(section: ReferenceMatrix | ReferenceFactor) -> float | None:
    is_student = one_of("family", section.family.lower(), ("gaussian", "student")) == "student"
    if is_student and section.df is None:
        raise WorstCaseError("df: this key is missing. A Student copula needs degrees of freedom.")
    if section.df is not None and not is_student:
        raise WorstCaseError('df: only family = "student" has degrees of freedom.')
    return None if section.df is None else read_df(section.df)


def _read_matrix(entry: dict[str, Any], names: StudyNames, locate: Locate) -> CopulaWithNotes:
    from worstcase.problem.copulas.named import elliptical_copula

    section: ReferenceMatrix = validated(ReferenceMatrix, entry)
    df = _read_df(section)
    kinds = {key: kind for key, kind in Measure.kinds.items() if kind.is_correlation}
    measure = None
    if section.measure is not None:
        measure = kinds[one_of("measure", section.measure, tuple(kinds))]
    options = TableOptions(section.sheet, section.decimal, section.missing)
    path = locate(section.matrix)
    inputs = names.inputs
    labels = names.in_matrix(path, section.sheet) if names.totals else []
    if not set(labels).isdisjoint(names.totals):
        if measure is Pearson:
            raise WorstCaseError(
                "measure: Pearson's correlation depends on the totals' own laws, so it cannot be "
                "converted. Leave the key out to read the entries as the copula's parameters."
            )
        inputs = _with_totals(labels, names)
    found = read_elliptical(path, inputs, measure, df, options, section.repair)
    copula = elliptical_copula(found.law, inputs.names, found.repair)
    return copula, [*found.notes, *found.choices]


def _with_totals(labels: list[str], names: StudyNames) -> Inputs:
    """Return the totals among a matrix's labels, and then the inputs that are outside them."""
    inputs = names.inputs
    inside = {k for total in inputs.totals if total.name in labels for k in total.members}
    totals = []
    for total in inputs.totals:
        # One that the matrix lacks is kept if it is apart, so that a misspelling is found.
        if total.name in labels or inside.isdisjoint(total.members):
            totals.append(total)
            inside.update(total.members)
    lone = [name for k, name in enumerate(inputs.names) if k not in inside or name in labels]
    variables = (*(total.name for total in totals), *lone)
    margins = names.margins
    return Inputs(variables, tuple(margins[name] for name in variables))


def _read_factor(
    columns: Columns, entry: dict[str, Any], names: StudyNames, locate: Locate
) -> CopulaWithNotes:
    from worstcase.problem.copulas.named import elliptical_copula

    section: ReferenceFactor = validated(ReferenceFactor, entry)
    df = _read_df(section)
    with about("loadings"):
        loadings = _loadings(section.loadings, loading_columns(entry), columns, names)
        law, notes = read_factor_law(loadings, names.inputs, df)
    return elliptical_copula(law, names.inputs.names, ""), notes


def _loadings(stated: Any, headings: list[str], columns: Columns, names: StudyNames) -> Any:
    """Return one number for all, or else the loadings of each input that has any."""
    inputs = names.inputs
    if headings:
        if not columns or (isinstance(stated, list) and len(headings) < len(stated)):
            raise WorstCaseError(f"text names columns of an [input_table], and this is {stated!r}.")
        random = (inputs.names[k] for k in inputs.random)
        in_table = filter(columns[headings[0]].__contains__, random)
        return {name: [columns[heading][name] for heading in headings] for name in in_table}
    if isinstance(stated, list):
        raise WorstCaseError("give a list for each name, as in { market = [0.5, 0.2] }.")
    if not isinstance(stated, dict):
        return stated
    loadings: dict[str, Any] = {}
    for key, own in stated.items():
        for name in names.members(key):
            if loadings.setdefault(name, own) != own:
                raise WorstCaseError(f'"{name}" has two different ones, the second from "{key}".')
    return loadings


def _read_data(entry: dict[str, Any], names: StudyNames, locate: Locate) -> CopulaWithNotes:
    section: ReferenceData = validated(ReferenceData, entry)
    path = locate(section.data)
    options = TableOptions(section.sheet, section.decimal, section.missing)
    members, values, notes = read_observations(path, names.inputs, section.columns, options)
    copula, fit_notes = fitted(
        values, members, names.inputs, section.families, source_name(path, "the peaks")
    )
    return copula, [*notes, *fit_notes]


def _read_saved(entry: dict[str, Any], names: StudyNames, locate: Locate) -> CopulaWithNotes:
    section: ReferenceCopula = validated(ReferenceCopula, entry)
    if section.copula.lower() in ("gaussian", "student"):
        raise WorstCaseError(
            f'copula: it names a saved Vinecop. Write family = "{section.copula}", with a matrix.'
        )
    return read_copula_file(locate(section.copula)), []
