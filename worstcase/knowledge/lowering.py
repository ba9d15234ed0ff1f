"""Hands the forms of statements to an analysis, and reports what became of each statement."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, NamedTuple

from worstcase.core.diagnostics import Diagnostic
from worstcase.knowledge.forms import Form, between
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs

_MOST_NAMED = 3
"""A sentence names this many pairs or statements, and counts the rest."""


class Fidelity(Enum):
    """How the laws that an analysis returns obey a statement."""

    EXACT = "exact"
    RELAXED = "relaxed"
    UNUSED = "unused"


class Reason(NamedTuple):
    """Why a statement is not met exactly."""

    fidelity: Fidelity
    code: str
    sentence: str
    """It may hold `{statements}`, or `{pairs}` if it is only given for statements on a pair."""


class Treatment(NamedTuple):
    """What an analysis did with a statement. One that is met exactly has no `reason`."""

    statement: Statement
    reason: Reason | None = None

    @property
    def fidelity(self) -> Fidelity:
        return self.reason.fidelity if self.reason else Fidelity.EXACT


AcceptedForms = Mapping[type[Form], Callable[[Any], Reason | None]]
"""For each form that an analysis accepts, the function that takes one in. That returns None if the
form will be met exactly, and else the reason why not."""


def lower(statements: Iterable[Statement], accepted: AcceptedForms) -> tuple[Treatment, ...]:
    """Give each form to the analysis, as the plainest of its equivalents that is accepted."""
    treatments = []
    for statement in statements:
        reasons = [_lower_form(form, accepted) for form in statement.forms]
        reason = next(filter(None, reasons), None)
        if reason and reason.fidelity is Fidelity.UNUSED and None in reasons:
            sentence = f"{reason.sentence} The rest of what they state was used."
            reason = Reason(Fidelity.RELAXED, reason.code, sentence)
        treatments.append(Treatment(statement, reason))
    return tuple(treatments)


def diagnostics_of(treatments: Iterable[Treatment], inputs: Inputs) -> list[Diagnostic]:
    """Return a sentence for each reason, naming its statements. They are sorted by code."""
    gathered: dict[Reason, list[Statement]] = {}
    for statement, reason in treatments:
        if reason:
            gathered.setdefault(reason, []).append(statement)
    diagnostics = [_diagnostic(reason, named, inputs) for reason, named in gathered.items()]
    return sorted(diagnostics, key=lambda diagnostic: diagnostic.code)


def _lower_form(form: Form, accepted: AcceptedForms) -> Reason | None:
    for equivalent in form.equivalents():
        if take := accepted.get(type(equivalent)):
            return take(equivalent)
    sentence = (
        "These were not used, so the laws found may break them: {statements}. This analysis does "
        f"not accept {form.title}."
    )
    return Reason(Fidelity.UNUSED, "form_not_accepted", sentence)


def _diagnostic(reason: Reason, statements: Sequence[Statement], inputs: Inputs) -> Diagnostic:
    labels = list(map(str, statements))
    subjects = list(dict.fromkeys(tuple(inputs.names[k] for k in s.inputs) for s in statements))
    pairs = [between(names) for names in subjects if len(names) == 2]
    sentence = reason.sentence.format(
        statements=first_few(labels, "; ", "; and {:,} more"),
        pairs=first_few(pairs, ", ", ", and for {:,} more pairs"),
    )
    return Diagnostic(reason.code, sentence, fidelity=reason.fidelity.value, inputs=subjects)


def first_few(texts: Sequence[str], separator: str, rest: str) -> str:
    """Join the first few texts. `rest` takes the count of any others."""
    named = separator.join(texts[:_MOST_NAMED])
    return named + rest.format(len(texts) - _MOST_NAMED) if len(texts) > _MOST_NAMED else named
