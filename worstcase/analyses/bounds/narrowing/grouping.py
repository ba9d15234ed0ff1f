"""Sorts the statements into a few steps, in the order in which a ladder adds them."""

from collections.abc import Hashable, Sequence
from enum import Enum
from typing import NamedTuple

from worstcase.core.text import listed
from worstcase.knowledge.forms import (
    BlockIndependence,
    CopulaEnvelope,
    FamilyChoice,
    FixedCopula,
    StatisticRange,
    StochasticMonotonicity,
    between,
)
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs

_MOST_SEPARATE_BLOCKS = 2
"""More entries of `independent` than this are one step. They describe one structure."""


class _Kind(Enum):
    """The kinds of statement in the order of the steps, each with its name in the plural.

    Those that seldom narrow a limit come first. After stronger ones they would buy nothing whatever
    their worth, and a reader could not tell.
    """

    CORRELATIONS = "correlations"
    BLOCKS = "independent blocks"
    GROUPS = "known copulas"
    TAILS = "joint tails"
    OTHERS = "further statements"
    INDEPENDENT_PAIRS = "independent pairs"
    ENVELOPES = "envelopes"
    MONOTONE_PAIRS = "monotone pairs"


class StatementGroup(NamedTuple):
    """The statements that one step adds."""

    label: str
    statements: tuple[Statement, ...]


def grouped(statements: Sequence[Statement], inputs: Inputs, most: int) -> list[StatementGroup]:
    """Return at most `most` steps. The label of one with several statements counts them.

    Those from one table are one step. If the steps are too many, the commonest kinds become one
    step each, and then the first kinds become one together.
    """
    steps = {kind: dict[Hashable, list[Statement]]() for kind in _Kind}
    of_origin: dict[str, _Kind] = {}
    for one in statements:
        kind = of_origin.setdefault(one.origin, _kind(one)) if one.origin else _kind(one)
        steps[kind].setdefault(one.origin or one.inputs, []).append(one)

    def merge(kind: _Kind) -> None:
        steps[kind] = {kind: [one for step in steps[kind].values() for one in step]}

    if len(steps[_Kind.BLOCKS]) > _MOST_SEPARATE_BLOCKS:
        merge(_Kind.BLOCKS)
    for kind in sorted(_Kind, key=lambda kind: -len(steps[kind])):
        if sum(map(len, steps.values())) > most and len(steps[kind]) > 1:
            merge(kind)
    ordered = [step for of_kind in steps.values() for step in of_kind.values()]
    joined = max(len(ordered) - most, 0) + 1
    ordered[:joined] = [[one for step in ordered[:joined] for one in step]]
    return [StatementGroup(_label(step, inputs), tuple(step)) for step in ordered]


def joined(groups: Sequence[StatementGroup], inputs: Inputs) -> StatementGroup:
    """Return one step in the place of several."""
    statements = tuple(one for group in groups for one in group.statements)
    return StatementGroup(_label(statements, inputs), statements)


def _kind(statement: Statement) -> _Kind:
    """Tell the kind by the first form. A family goes with the correlation that may fix it."""
    form = next(iter(statement.forms), None)
    if isinstance(form, StatisticRange):
        return _Kind.CORRELATIONS if form.is_correlation else _Kind.TAILS
    if isinstance(form, CopulaEnvelope):
        return _Kind.INDEPENDENT_PAIRS if form.is_independence else _Kind.ENVELOPES
    kinds: dict[type, _Kind] = {
        FamilyChoice: _Kind.CORRELATIONS,
        BlockIndependence: _Kind.BLOCKS,
        FixedCopula: _Kind.GROUPS,
        StochasticMonotonicity: _Kind.MONOTONE_PAIRS,
    }
    return kinds.get(type(form), _Kind.OTHERS)


def _label(statements: Sequence[Statement], inputs: Inputs) -> str:
    first, *others = statements
    if not others:
        return str(first)
    subjects = {kind: {one.inputs for one in statements if _kind(one) is kind} for kind in _Kind}
    subjects = {kind: own for kind, own in subjects.items() if own}
    if len(first.inputs) == 2 and all(one.inputs == first.inputs for one in others):
        kinds = listed([kind.value for kind in subjects])
        return f"the {kinds} {between([inputs.names[k] for k in first.inputs])}"
    counted = listed([_counted(len(own), kind) for kind, own in subjects.items()])
    has_one_origin = first.origin and all(one.origin == first.origin for one in others)
    return f"{counted} from {first.origin}" if has_one_origin else counted


def _counted(count: int, kind: _Kind) -> str:
    return f"{count:,} {kind.value if count > 1 else kind.value.removesuffix('s')}"
