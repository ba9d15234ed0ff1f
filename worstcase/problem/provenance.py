"""What a problem rests on, as its answers record it: the model, the files and the reference."""

import inspect
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from types import FunctionType

import numpy as np

from worstcase.core.provenance import FileDigest, Provenance, ReferenceRecord
from worstcase.files.digests import digests_of
from worstcase.model.systems import System
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.reference import Reference, TotalsReference

_DECIMALS = 10
"""A matrix is recorded to this many, which hides the rounding of the vine that holds it."""

_MOST_INPUTS = 200
"""The whole matrix of a reference is recorded for up to this many inputs."""

_MOST_SAMPLED_INPUTS = 30
"""The same, where each entry costs a millisecond to read from a sample."""

_SHOWN_INPUTS = 10
"""Of a larger matrix, the corner of this size is recorded. It fits a page."""

_SHORT_DIGEST = 8
"""So many characters of a digest tell two files of the same name apart."""


def provenance_of(problem: CheckedProblem) -> Provenance:
    inputs = problem.inputs
    reference = problem.reference
    files = [
        *_model_files(problem.model.function),
        *(file for margin in inputs.margins for file in margin.files),
        *(file for statement in problem.statements for file in statement.files),
        *(reference.files if reference else ()),
    ]
    return replace(
        Provenance.here(problem.model.name),
        files=_by_name(files),
        reference=_reference_record(reference, problem) if reference else None,
    )


def _model_files(function: object) -> Iterator[FileDigest]:
    """Yield the files that hold the model. Code that was typed at a prompt has none."""
    if isinstance(function, System):
        for part in function.limit_states:
            yield from _model_files(part)
    elif isinstance(function, partial):
        yield from _model_files(function.func)
    elif hasattr(type(function), "file_digests"):
        yield from function.file_digests  # type: ignore[attr-defined]
    else:
        code = getattr(function, "__func__", function)
        if not isinstance(code, FunctionType):
            code = type(function).__call__
        if isinstance(code := inspect.unwrap(code), FunctionType):
            yield from digests_of(*filter(os.path.isfile, [code.__code__.co_filename]))


def _by_name(files: Iterable[FileDigest]) -> dict[str, str]:
    named = dict[str, str]()
    for name, digest in files:
        if named.setdefault(name, digest) != digest:
            named[f"{name} ({digest[:_SHORT_DIGEST]})"] = digest
    return named


def _reference_record(reference: Reference, problem: CheckedProblem) -> ReferenceRecord:
    names = problem.inputs.names
    places = problem.inputs.random
    description = str(reference)
    if isinstance(reference, TotalsReference):
        names = reference.names
        places = list(range(len(names)))
        reference = reference.between
    is_exact = reference.is_elliptical or reference.law.as_vine
    if len(places) > (_MOST_INPUTS if is_exact else _MOST_SAMPLED_INPUTS):
        description += f" (the first {_SHOWN_INPUTS} of {len(places):,} inputs are shown)"
        places = places[:_SHOWN_INPUTS]
    matrix = reference.matrix(np.array(places)).round(_DECIMALS)
    return ReferenceRecord(
        description,
        "correlation" if reference.is_elliptical else "tau",
        tuple(names[k] for k in places),
        tuple(map(tuple, (matrix + 0.0).tolist())),
    )
