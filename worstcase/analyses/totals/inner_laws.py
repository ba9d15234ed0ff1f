"""The law inside a total: its known copula, or else a law that meets the statements there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from vines import Array, Sampler, parse_choice
from vines.correlation import complete
from worstcase.analyses.totals.partition import statements_inside
from worstcase.analyses.totals.subproblems import problem_inside
from worstcase.analyses.vine.space.baseline import baseline
from worstcase.core.errors import WorstCaseError
from worstcase.core.totals import Total
from worstcase.joint import JointLaw
from worstcase.knowledge.forms import TotalSdRange
from worstcase.knowledge.statement import forms_of
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.totals.inside import NotGaussian, gaussian_draw, gaussian_ranges, known_vine
from worstcase.problem.totals.tables import (
    MOST_MEMBERS,
    Draw,
    TotalTable,
    check_table_size,
    comonotone_table,
    random_members,
    sampled_table,
    weights_on,
)

ChooseLaw = Callable[[Total, CheckedProblem], JointLaw | None]
"""Given a total and its own problem, it returns a law that meets that problem's statements. None
leaves the choice to `inner_table`."""

_FAMILIES = "gaussian", "clayton", "gumbel"
"""Those of the baseline, where no Gaussian copula meets the statements."""

_SD_TOLERANCE = 5e-3
"""A total's sd may miss its range by this share. Its table reads it about so well."""

_PULL = 1e3
"""The weight of a total's variance against a matrix's log determinant. It takes a matrix to within
about 0.001 of the extreme."""

_MOST_OPTIMISED = 60
"""The extreme matrix of more inputs would take minutes to find, so only one guess is tried."""

_ROUNDING = 1e-9
"""A singular matrix may show an eigenvalue this far under 0."""


def is_known(problem: CheckedProblem, total: Total) -> bool:
    """Tell whether the statements leave the copula inside the total no freedom."""
    members = random_members(total, problem.inputs)
    return known_vine(problem.statements, problem.inputs, members) is not None


def inner_table(
    problem: CheckedProblem, total: Total, seed: Sequence[int], choose: ChooseLaw | None = None
) -> TotalTable:
    """Return the total with a law inside it that meets all statements on its members alone."""
    inputs = problem.inputs
    members = random_members(total, inputs)
    if len(members) == 1:
        return comonotone_table(total, inputs)

    def table_of(draw: Draw) -> TotalTable:
        return sampled_table(total, inputs, draw, np.random.default_rng(seed))

    inside = statements_inside(problem, members)
    sds = list(forms_of(inside, TotalSdRange))
    is_split = sum(not set(members).isdisjoint(one) for one in problem.independent_blocks) > 1
    is_bound = is_split or any(not isinstance(f, TotalSdRange) for s in inside for f in s.forms)
    if is_bound or sds:
        check_table_size(total, inputs)
    if vine := known_vine(problem.statements, inputs, members):
        return _checked(table_of(Sampler(vine).draw), sds, problem, "its known copula")
    if (
        choose
        and len(members) <= MOST_MEMBERS
        and (law := choose(total, problem_inside(problem, total)))
    ):
        return _checked(table_of(law.scores), sds, problem, "the law found for it")
    if not is_bound and not _missed(table := comonotone_table(total, inputs), sds, problem):
        return table
    try:
        table = _gaussian_table(problem, total, sds, table_of)
    except NotGaussian:
        own = problem_inside(problem, total).expanded
        table = table_of(Sampler(baseline(own, list(map(parse_choice, _FAMILIES)))[1]).draw)
    return _checked(table, sds, problem, "the nearest law found")


def _gaussian_table(
    problem: CheckedProblem,
    total: Total,
    sds: Sequence[TotalSdRange],
    table_of: Callable[[Draw], TotalTable],
) -> TotalTable:
    """Return the Gaussian copula of largest entropy, moved as little as a stated sd needs.

    The valid matrices within the ranges form a convex set, so it moves along a line in that set.
    """
    from scipy.optimize import brentq

    inputs = problem.inputs
    members = random_members(total, inputs)
    ranges = gaussian_ranges(problem.statements, inputs, members)
    if (plain := complete(len(members), ranges)) is None:
        raise NotGaussian
    table = table_of(gaussian_draw(plain))
    own = [one for one in sds if one.total.name == total.name]
    if not own:
        return table
    # With no other statement, the widest total is the likeliest to do harm.
    wanted = min(max(table.sd, own[0].low), own[0].high) if ranges else own[0].high
    if abs(wanted - table.sd) <= _SD_TOLERANCE / 10 * table.sd:
        return table
    side = 1 if wanted > table.sd else -1
    widths = [np.ptp(inputs.margins[k](np.array([-3.0, 3.0]))) for k in members]
    extreme = _extreme_matrix(ranges, plain, weights_on(total, members) * widths, side)

    @cache
    def mixed(share: float) -> TotalTable:
        return table_of(gaussian_draw(plain + share * (extreme - plain)))

    if side * (mixed(1.0).sd - wanted) <= 0:
        return mixed(1.0)
    return mixed(brentq(lambda share: mixed(share).sd ** 2 - wanted**2, 0.0, 1.0, xtol=1e-5))


def _extreme_matrix(
    ranges: dict[tuple[int, int], tuple[float, float]], plain: Array, sizes: Array, side: int
) -> Array:
    """Return the valid matrix in the ranges that gives terms of these `sizes` the most variance.

    If `side` is -1, it gives them the least. Where none is found, it is the `plain` one.
    """
    count = len(sizes)
    shares = sizes / (np.abs(sizes).max() or 1)
    signs = np.where(sizes < 0, -1.0, 1.0)
    # Inputs of one size that all oppose each other alike have a sum that does not vary.
    corner = np.outer(signs, signs) * (1 if side > 0 else -1 / (count - 1))
    for (a, b), ends in ranges.items():
        corner[a, b] = corner[b, a] = ends[int(side * signs[a] * signs[b] > 0)]
    np.fill_diagonal(corner, 1)
    is_valid = np.linalg.eigvalsh(corner)[0] > -_ROUNDING
    if is_valid and (side > 0 or count > _MOST_OPTIMISED):
        return corner
    if count > _MOST_OPTIMISED:
        return plain
    free = dict.fromkeys(combinations(range(count), 2), (-1.0, 1.0))
    matrix = complete(count, free | ranges, side * _PULL * np.outer(shares, shares))
    return plain if matrix is None else matrix


def _missed(
    table: TotalTable, sds: Sequence[TotalSdRange], problem: CheckedProblem
) -> tuple[TotalSdRange, float] | None:
    """Return a stated sd that the table does not meet, with the value that it gives."""
    for stated in sds:
        sd = table.sd_of(stated.total, problem.inputs)
        if not stated.low * (1 - _SD_TOLERANCE) <= sd <= stated.high * (1 + _SD_TOLERANCE):
            return stated, sd
    return None


def _checked(
    table: TotalTable, sds: Sequence[TotalSdRange], problem: CheckedProblem, law: str
) -> TotalTable:
    if missed := _missed(table, sds, problem):
        raise WorstCaseError(
            f'No law inside the total "{table.total.name}" was found that meets {missed[0]}: '
            f"{law} gives {missed[1]:.4g}. Give that a wider range, or state less inside the total."
        )
    return table
