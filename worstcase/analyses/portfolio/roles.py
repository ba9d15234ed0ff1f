"""Which inputs of a large problem a factor copula takes, and which need a vine of their own."""

from __future__ import annotations

from typing import NamedTuple

from vines.measures import Correlation, JointExceedance, Kendall
from worstcase.analyses.portfolio.buckets import MAX_BUCKETS, BucketForm, partition
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import (
    BlockIndependence,
    Form,
    SetRange,
    StatisticRange,
    TotalSdRange,
)
from worstcase.knowledge.independence import connected_blocks
from worstcase.knowledge.lowering import Fidelity, Reason, Treatment
from worstcase.knowledge.statement import Statement
from worstcase.problem.checked import CheckedProblem

MAX_VINE_PART = 60
"""The most inputs with statements of their own. A vine search on them takes about a minute."""

_NOT_FOR_FACTORS = Reason(
    Fidelity.UNUSED,
    "statement_beyond_factor_copulas",
    "These were not used, so the laws found may break them: {statements}. A search among factor "
    "copulas holds only correlations, joint tails, standard deviations and independent blocks.",
)

_TOO_MANY_SHAPES = Reason(
    Fidelity.UNUSED,
    "sd_of_too_many_shapes",
    "These were not used, so the laws found may break them: {statements}. They would cut the "
    f"inputs into more than {MAX_BUCKETS} buckets of laws that differ only in their units.",
)


_NO_FACTOR_COPULA = Reason(
    Fidelity.UNUSED,
    "sd_beyond_factor_copulas",
    "These were not used, so the laws found may break them: {statements}. No factor copula was "
    "found that meets them with the other statements.",
)


class Roles(NamedTuple):
    """The inputs and statements of a problem, shared between a factor copula and a vine.

    Attributes:
        in_vine: The inputs that have statements on pairs or groups, and no tie to a set or a total.
        others: All the other inputs, which the factor copula takes.
        bound: The inputs that statements on sets and totals speak of, or are tied to.
        held: The statements that the factor copula must meet.
        blocks: The independent blocks of the other inputs.
        unused: The statements that neither holds.
    """

    in_vine: tuple[int, ...]
    others: tuple[int, ...]
    bound: frozenset[int]
    held: tuple[Statement, ...]
    blocks: tuple[tuple[int, ...], ...]
    unused: tuple[Treatment, ...]

    @property
    def forms(self) -> list[BucketForm]:
        return [form for one in self.held for form in one.forms if isinstance(form, BucketForm)]

    def without_sds(self, reason: Reason = _NO_FACTOR_COPULA) -> Roles:
        """Return the roles with every total's standard deviation unused."""
        unused = (Treatment(one, reason) for one in self.held if _is_sd(one))
        held = tuple(one for one in self.held if not _is_sd(one))
        return self._replace(held=held, unused=(*self.unused, *unused))


def binds_beyond_factors(problem: CheckedProblem) -> bool:
    """Tell whether an input of a set or a total has a statement that no factor copula holds."""
    on_sets, _ = _tied_to_sets(problem)
    return not all(_suits_factors(one, problem) for one in on_sets)


def roles_in(problem: CheckedProblem) -> Roles:
    """Share out the problem, or refuse it by a limit."""
    inputs = problem.inputs
    on_sets, bound = _tied_to_sets(problem)
    unused = [Treatment(s, _NOT_FOR_FACTORS) for s in on_sets if not _suits_factors(s, problem)]
    for statement, _ in unused:
        if statement.is_required:
            raise WorstCaseError(
                f"A search of this size cannot keep {statement} while a statement on a set or a "
                "total binds those inputs. Leave one of the two out."
            )
    held = [one for one in on_sets if _suits_factors(one, problem)]
    named = (k for one in _with_copulas(problem) for k in one.inputs)
    chosen = (k for pair in problem.chosen_pairs or () for k in pair)
    in_vine = tuple(sorted({*named, *chosen}.intersection(inputs.random) - bound))
    if len(in_vine) > MAX_VINE_PART:
        raise WorstCaseError(
            f"Among {len(inputs):,} inputs, a search can hold statements on pairs and groups, or "
            f"link chosen pairs, for {MAX_VINE_PART} at most. This problem has {len(in_vine):,} "
            "such inputs. State one measure for every pair of a set instead."
        )
    others = tuple(k for k in range(len(inputs)) if k not in in_vine)
    blocks = tuple(
        tuple(k for k in block if k not in in_vine) for block in problem.independent_blocks
    )
    roles = Roles(in_vine, others, frozenset(bound), tuple(held), blocks, tuple(unused))
    if any(map(_is_sd, held)) and partition(inputs, others, roles.forms, blocks) is None:
        return roles.without_sds(_TOO_MANY_SHAPES)
    return roles


def _tied_to_sets(problem: CheckedProblem) -> tuple[list[Statement], set[int]]:
    """Return the statements on sets and totals with all that they touch, and those inputs."""
    statements = _with_copulas(problem)
    on_sets = {k for one in statements if _is_on_a_set(one) for k in one.inputs}
    if not on_sets:
        return [], set()
    edges = (
        (min(one.inputs), k)
        for one in statements
        if not _is_on_a_set(one)
        for k in one.inputs
        if k != min(one.inputs)
    )
    parts = connected_blocks(range(len(problem.inputs)), edges)
    bound = {k for part in parts if not on_sets.isdisjoint(part) for k in part}
    return [one for one in statements if not bound.isdisjoint(one.inputs)], bound


def _with_copulas(problem: CheckedProblem) -> list[Statement]:
    """Return the statements that say more than which blocks are independent."""
    return [
        one
        for one in problem.statements
        if any(not isinstance(form, BlockIndependence) for form in one.forms)
    ]


def _is_on_a_set(statement: Statement) -> bool:
    return any(isinstance(form, SetRange | TotalSdRange) for form in statement.forms)


def _is_sd(statement: Statement) -> bool:
    return any(isinstance(form, TotalSdRange) for form in statement.forms)


def _suits_factors(statement: Statement, problem: CheckedProblem) -> bool:
    return all(_has_a_curve(form, problem) for form in statement.forms)


def _has_a_curve(form: Form, problem: CheckedProblem) -> bool:
    if isinstance(form, SetRange):
        statistic = form.statistic(problem.inputs, (form.first[0], form.first[0]))
    elif isinstance(form, StatisticRange):
        statistic = form.statistic
    else:
        return isinstance(form, TotalSdRange)
    return isinstance(statistic, Correlation | JointExceedance | Kendall)
