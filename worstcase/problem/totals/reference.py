"""A reference copula between totals, as a joint law of all inputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from vines import Sampler
from vines.correlation import complete
from worstcase.core.errors import WorstCaseError, quoted_few, suggestion
from worstcase.core.totals import Total
from worstcase.joint import JointLaw
from worstcase.joint.lifted import LiftedLaw
from worstcase.joint.product import Factor, ProductLaw
from worstcase.knowledge.forms import between
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs
from worstcase.problem.totals.inside import NotGaussian, gaussian_draw, gaussian_ranges, known_vine
from worstcase.problem.totals.tables import (
    Draw,
    TotalTable,
    check_table_size,
    comonotone_table,
    random_members,
    sampled_table,
)

_SEED = 0
"""A reference is part of the problem, so its tables are the same in every analysis."""

_ONE_VALUE = 1e-3
"""A range of Gaussian correlations that is no wider than this stands for one value."""


def law_through_totals(
    law: JointLaw, names: Sequence[str], inputs: Inputs, statements: Sequence[Statement]
) -> LiftedLaw:
    """Return the law of all inputs, given the `law` of the totals and inputs with these `names`.

    Inside each total holds its known copula, or else the Gaussian copula of its stated
    correlations. Constants need not be named.
    """
    totals = {total.name: total for total in inputs.totals}
    _check_cover(names, totals, inputs)
    rng = np.random.default_rng(_SEED)
    tables = {
        name: _table(totals[name], inputs, statements, rng) for name in names if name in totals
    }
    places = [
        tables[name].block.members[0] if name in tables else inputs.places[name] for name in names
    ]
    blocks = tuple(table.block for table in tables.values())
    covered = {*places, *(k for block in blocks for k in block.members)}
    if constants := [k for k in range(len(inputs)) if k not in covered]:
        law = ProductLaw(len(names) + len(constants), (Factor(tuple(range(len(names))), law),))
    return LiftedLaw(law, (*places, *constants), blocks)


def _check_cover(names: Sequence[str], totals: dict[str, Total], inputs: Inputs) -> None:
    """Refuse names that do not hold each random input just once."""
    holders: dict[int, str] = {}
    for name, count in Counter(names).items():
        if name not in totals and name not in inputs.places:
            raise WorstCaseError(
                f'"{name}" in the reference is no total and no input. '
                + suggestion(name, [*totals, *inputs.names])
            )
        if count > 1:
            raise WorstCaseError(f'The reference names "{name}" more than once.')
        own = random_members(totals[name], inputs) if name in totals else [inputs.places[name]]
        if not own:
            raise WorstCaseError(f'The total "{name}" in the reference holds only constants.')
        for k in own:
            if holders.setdefault(k, name) != name:
                raise WorstCaseError(
                    f'"{holders[k]}" and "{name}" in the reference both hold the input '
                    f'"{inputs.names[k]}". Its totals must not overlap.'
                )
    if missing := [inputs.names[k] for k in inputs.random if k not in holders]:
        raise WorstCaseError(
            f"The reference between totals leaves out {quoted_few(missing)}. "
            "Put each random input in one of its totals, or give it a variable of its own."
        )


def _table(
    total: Total, inputs: Inputs, statements: Sequence[Statement], rng: np.random.Generator
) -> TotalTable:
    members = random_members(total, inputs)
    if len(members) == 1:
        return comonotone_table(total, inputs)
    check_table_size(total, inputs)
    if vine := known_vine(statements, inputs, members):
        return sampled_table(total, inputs, Sampler(vine).draw, rng)
    try:
        return sampled_table(total, inputs, _stated_gaussian(statements, inputs, members), rng)
    except NotGaussian as cause:
        raise WorstCaseError(
            f'A reference between totals needs the law inside "{total.name}", but {cause}. In '
            "known, give its inputs one copula, or one correlation for each of their pairs."
        ) from None


def _stated_gaussian(
    statements: Sequence[Statement], inputs: Inputs, members: Sequence[int]
) -> Draw:
    ranges = gaussian_ranges(statements, inputs, members)
    for a, b in combinations(range(len(members)), 2):
        low, high = ranges.get((a, b), (-1, 1))
        if high - low > _ONE_VALUE:
            what = "only a range" if (a, b) in ranges else "nothing"
            raise NotGaussian(f"{what} is stated {between(inputs.named((members[a], members[b])))}")
        ranges[a, b] = ((low + high) / 2,) * 2
    if (matrix := complete(len(members), ranges)) is None:
        raise NotGaussian("no Gaussian copula has all the correlations stated there")
    return gaussian_draw(matrix)
