"""What a problem rests on, as its answers record it: the model, the files and the reference."""

import inspect
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from types import FunctionType

import numpy as np

from vines import Copula, PairCopula, kendall_matrix
from vines.families import Gaussian
from worstcase.core.provenance import FileDigest, Provenance, ReferenceRecord
from worstcase.files.digests import digests_of
from worstcase.model.systems import System
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.reference import Reference

_DECIMALS = 10
"""A matrix is recorded to this many, which hides the rounding of the vine that holds it."""

_SAMPLED_DECIMALS = 3
"""A Kendall's tau of a vine may come from a sample, and is then good to about 0.002."""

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
    vine = reference.vine
    if reference.is_elliptical:
        # A Student copula has the correlations of the Gaussian one with the same partial ones.
        edges = vine.linked.items()
        taus = {pair: edge.copula.tau for pair, edge in edges if isinstance(edge.copula, Copula)}
        vine = vine.relinked({p: PairCopula.from_tau(Gaussian(), tau) for p, tau in taus.items()})
        matrix = np.sin(np.pi / 2 * kendall_matrix(vine)).round(_DECIMALS)
    else:
        matrix = kendall_matrix(vine).round(_SAMPLED_DECIMALS)
    random = problem.inputs.random
    return ReferenceRecord(
        str(reference),
        "correlation" if reference.is_elliptical else "tau",
        tuple(problem.inputs.names[k] for k in random),
        tuple(map(tuple, (matrix[np.ix_(random, random)] + 0.0).tolist())),
    )
