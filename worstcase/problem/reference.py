"""The reference: the copula that the analyst uses today, checked, and set against what is known."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from vines import Copula, PairCopula, Vine, from_vinecop
from vines.exchange import library_form
from vines.families import Gaussian, Student
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, about, vine_errors
from worstcase.core.provenance import FileDigest
from worstcase.core.text import copula_label, number, pair_label, table
from worstcase.joint import VineLaw
from worstcase.knowledge.forms import BlockIndependence, FixedCopula, Violation
from worstcase.knowledge.groups import as_vinecop, check_order_of_names, is_copula
from worstcase.knowledge.lowering import first_few
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.statement import Statement
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Reference:
    """The copula that the analyst uses today, with where it came from."""

    vine: Vine
    observations: int
    """The rows that it was fitted to, or 0 if it was not fitted."""
    parameters: float
    """The number that were fitted. A nonparametric pair counts with its effective number."""
    repair_note: Diagnostic | None = None
    """The warning on what was changed in its matrix, if anything."""
    fit_notes: tuple[Diagnostic, ...] = ()
    """The warnings on the observations that it was fitted to, and on the fit."""
    files: tuple[FileDigest, ...] = ()
    """The files that it was read or fitted from."""

    @property
    def digest(self) -> str:
        """A hash that is the same only for the same vine, in any process."""
        edges = [(e.pair, e.given, library_form(e.copula)) for e in self.vine.linked.values()]
        return hashlib.sha256(repr(edges).encode()).hexdigest()[:16]

    def __str__(self) -> str:
        copulas = [e.copula for e in self.vine.linked.values() if isinstance(e.copula, Copula)]
        kinds = list(dict.fromkeys(str(one.family).partition("(")[0] for one in copulas))
        *first, last = [copula_label(kind, 0) for kind in kinds] or [""]
        families = f"{', '.join(first)} and {last}" if first else last
        what = f"a vine of {len(copulas)} {families} pairs" if copulas else "independence"
        if len(copulas) == 1 or kinds == ["gaussian"]:
            what = f"a {families} copula"
        if df := self._degrees_of_freedom:
            what = f"a Student copula with {df:.3g} degrees of freedom"
        if self.repair_note:
            return f"{what}, from a repaired matrix"
        return f"{what}, fitted to {self.observations:,} rows" if self.observations else what

    @property
    def is_elliptical(self) -> bool:
        """Whether it is a Gaussian or a Student copula, which a correlation matrix fixes."""
        copulas = (edge.copula for edge in self.vine.linked.values())
        is_gaussian = all(isinstance(c, PairCopula) and c.family == Gaussian() for c in copulas)
        return is_gaussian or self._degrees_of_freedom is not None

    @property
    def _degrees_of_freedom(self) -> float | None:
        """Those of a Student copula, whose pairs have one more for each input that is given."""
        edges = self.vine.linked.values()
        found = set[float | None]()
        for edge in edges:
            family = edge.copula.family if isinstance(edge.copula, PairCopula) else None
            found.add(round(family.df - edge.tree, 9) if isinstance(family, Student) else None)
        count = len({k for edge in edges for k in edge.pair})
        return found.pop() if len(found) == 1 and 2 * len(edges) == count * (count - 1) else None


class _ProblemWithReference(Protocol):
    """A checked problem, as far as it is read here."""

    @property
    def inputs(self) -> Inputs: ...
    @property
    def statements(self) -> tuple[Statement, ...]: ...
    @property
    def reference(self) -> Reference | None: ...


def read_reference(copula: Any, inputs: Inputs, required: Iterable[Statement]) -> Reference:
    """Check the user's copula. It must meet the statements that the model relies on."""
    if not is_copula(copula):
        raise WorstCaseError(
            "reference must be a pyvinecopulib.Vinecop, or a Bicop for two inputs; it is of type "
            f"{type(copula).__name__}. For a correlation matrix use wc.copulas.gaussian(matrix, "
            "inputs), and for observations wc.copulas.fit(observations, inputs)."
        )
    vinecop = as_vinecop(copula)
    if vinecop.dim != len(inputs):
        raise WorstCaseError(
            f"The reference has {vinecop.dim} variables and the problem has {len(inputs)} inputs. "
            "They must match, constants included."
        )
    with about("The reference"), vine_errors():
        check_order_of_names(copula, inputs.names)
        vine = from_vinecop(vinecop)
        VineLaw(vine).scores(np.zeros((len(inputs), 1)))  # no edge can rest on a perfect pair
    for form in (form for statement in required for form in statement.forms):
        if violation := form.violation(VineReading(vine, inputs, form.pairs)):
            raise WorstCaseError(violation.sentence)
    rows = fitted_rows(copula)
    repair_note = getattr(copula, "repair_note", None) or None  # a copula has "" for none
    parameters = float(copula.npars) if rows else 0.0
    fit_notes = getattr(copula, "fit_notes", ())
    return Reference(vine, rows, parameters, repair_note, fit_notes, getattr(copula, "files", ()))


def fitted_rows(copula: Any) -> int:
    """Return the number of observations that the copula was fitted to, or 0."""
    try:
        return int(copula.nobs)
    except RuntimeError:  # a Vinecop that was not fitted says so in this way
        return 0


def pair_records(reference: Reference, names: Sequence[str]) -> list[dict[str, Any]]:
    """Return its dependent pair copulas, tree by tree, in pyvinecopulib's terms."""
    records = []
    for edge in sorted(reference.vine.linked.values(), key=lambda edge: (edge.tree, edge.pair)):
        assert isinstance(edge.copula, Copula)
        family, rotation, parameters = library_form(edge.copula)
        records.append(
            {
                "pair": [names[k] for k in edge.pair],
                "given": [names[k] for k in edge.conditioning],
                "family": family,
                "rotation": rotation,
                "parameters": [] if family == "tll" else list(parameters),
                "tau": edge.copula.tau,
            }
        )
    return records


def pair_lines(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the lines of a table of `pair_records`."""
    rows = [
        (
            pair_label(one["pair"], one["given"]),
            copula_label(one["family"], one["rotation"]),
            f"{one['tau']:+.3f}",
            ", ".join(number(value, 3) for value in one["parameters"]) or "nonparametric",
        )
        for one in records
    ]
    return table([("pair", "copula", "tau", "parameters"), *rows]) if rows else []


def contradictions(problem: _ProblemWithReference) -> list[Diagnostic]:
    """Return the warnings that the reference breaks statements: one for each table or kind."""
    if problem.reference is None:
        return []
    statements = [one for one in problem.statements if not one.is_required]
    forms = (form for statement in statements for form in statement.forms)
    # A fixed copula is compared on a sample of its own, and independent blocks need none.
    sampled = (form for form in forms if not isinstance(form, FixedCopula | BlockIndependence))
    pairs = (pair for form in sampled for pair in form.pairs)
    with about("The reference"), vine_errors():
        law = VineReading(problem.reference.vine, problem.inputs, dict.fromkeys(pairs))
        broken: dict[str, list[tuple[Violation, Statement]]] = {}
        for statement in statements:
            if violations := statement.violations(law):
                worst = max(violations, key=lambda violation: violation.size)
                broken.setdefault(_family_of(statement), []).append((worst, statement))
    return [_contradiction(some, problem.inputs) for some in broken.values()]


def _family_of(statement: Statement) -> str:
    """Return what the statements that share one warning have in common."""
    kind = statement.measure.key if isinstance(statement, MeasureRange) else statement.key
    return statement.origin or kind


def _contradiction(broken: Sequence[tuple[Violation, Statement]], inputs: Inputs) -> Diagnostic:
    """Return one warning, which gives the largest violation in full and names some others."""
    ranked = sorted(broken, key=lambda one: -one[0].size)
    violation, statement = ranked[0]
    subjects = list(dict.fromkeys(tuple(inputs.names[k] for k in one.inputs) for _, one in ranked))
    sentence = violation.sentence
    if others := [pair_label(names) for names in subjects[1:]]:
        what = (
            f"what comes from {statement.origin}" if statement.origin else "statements of that kind"
        )
        sentence += f" It also breaks {what} for {first_few(others, ', ', ', and {:,} more')}."
    return Diagnostic(
        "reference_contradicts_statement",
        sentence,
        statement=str(statement),
        size=violation.size,
        inputs=subjects,
    )
