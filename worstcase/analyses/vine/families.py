"""The copula families that a search tries: the user's, checked, or else the defaults."""

from collections.abc import Iterable

from vines import Choice, parse_choice
from vines.families import Band
from worstcase.analyses.vine.size_limits import MAX_VINE_INPUTS
from worstcase.analyses.vine.space.requirements import vine_requirements
from worstcase.core.errors import WorstCaseError, vine_errors
from worstcase.core.quantities import Quantity
from worstcase.problem.checked import CheckedProblem

DEFAULT_FAMILIES = ("gaussian", "clayton", "gumbel")

UNDER_KNOWLEDGE = (*DEFAULT_FAMILIES, "student(2-50)")
"""Where a correlation is held down, only tails can do harm, and Student's remain even at none."""

UNDER_A_MATRIX = (*UNDER_KNOWLEDGE, "joe")
"""A matrix leaves most conditional pairs a weak tau, at which Joe's tail is by far the heaviest."""

BANDS = Band.name
"""As a family, it lets the greedy search under a matrix place bands in the first tree."""

FOR_FACTORS = (*UNDER_A_MATRIX, BANDS)
"""The links to a common factor. Here `BANDS` stands for a common cause itself."""

_BODY = 0.0101
"""Bands are tried for a larger tail. Twelve normals gain 19% by them at 97.5%, and none at 99%."""


def default_families(problem: CheckedProblem, quantity: Quantity | None = None) -> tuple[str, ...]:
    if len(problem.inputs) > MAX_VINE_INPUTS:
        return FOR_FACTORS
    requirements = vine_requirements(problem)
    if requirements.cyclic_pairs:
        return (
            (*UNDER_A_MATRIX, BANDS) if quantity and _may_be_central(quantity) else UNDER_A_MATRIX
        )
    return UNDER_KNOWLEDGE if requirements.binds_copulas else DEFAULT_FAMILIES


def _may_be_central(quantity: Quantity) -> bool:
    """Tell whether the body of the output's law may decide it, as it may any probability."""
    return quantity.is_probability or (quantity.level is not None and quantity.tail > _BODY)


def family_names(families: Iterable[str]) -> list[str]:
    listed = isinstance(families, Iterable) and not isinstance(families, str)
    names = list(families) if listed else [families]
    if not names or not all(isinstance(name, str) for name in names):
        raise WorstCaseError(
            f'families must be a list of names, such as ["gaussian", "student(3)"], not {names!r}.'
        )
    return [BANDS if name.strip().lower() == BANDS else name for name in map(str, names)]


def read_families(problem: CheckedProblem, families: Iterable[str] | None) -> list[Choice]:
    """Return the families that any pair may take. `BANDS` stands for whole first trees instead."""
    names = family_names(default_families(problem) if families is None else families)
    if set(names) == {BANDS}:
        raise WorstCaseError(
            f'"{BANDS}" fills only the first tree of a vine under a matrix. Name a family for the '
            'other pairs too, such as "gaussian".'
        )
    with vine_errors():
        return list(dict.fromkeys(parse_choice(name) for name in names if name != BANDS))
