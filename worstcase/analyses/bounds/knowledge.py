"""What is known, as bounds and stress solve under it: constraints on pairs, orders and blocks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from vines import Copula, Pair, Vine, parse_choice
from vines.correlation import nearest
from vines.families import Gaussian
from vines.measures import Correlation, JointExceedance
from vines.samples import VineSample, noise
from vines.sampling import columns_of
from vines.spans import GAUSSIAN, SLACK, span
from vines.variates import NO_TIES
from worstcase.analyses.bounds.linear.constraints import MomentConstraint, PairConstraint
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint, by_pair
from worstcase.analyses.bounds.linear.feasibility import check_copulas_feasible, check_feasible
from worstcase.analyses.bounds.linear.orders import connected_sets
from worstcase.analyses.bounds.lowering import AnyLawRequirements, has_structure
from worstcase.analyses.bounds.pieces import jumps_of
from worstcase.analyses.vine.size_limits import MAX_VINE_INPUTS
from worstcase.analyses.vine.space.baseline import baseline
from worstcase.analyses.vine.space.constraints import VineConstraints
from worstcase.analyses.vine.space.requirements import vine_requirements
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import (
    CopulaEnvelope,
    Form,
    SetRange,
    StochasticMonotonicity,
    TotalSdRange,
    TotalsRelation,
)
from worstcase.knowledge.lowering import Treatment, diagnostics_of
from worstcase.knowledge.measures.joint_tail import exceedance_moment
from worstcase.margins.inputs import Order
from worstcase.problem.checked import CheckedProblem

_BASELINE_FAMILIES = "gaussian", "clayton", "gumbel"
"""The families of the vine that a bracket starts from, and tries as an attaining law."""

_MOST_STATES = 100
"""A discrete pair's known copula is stated state by state, if that takes no more constraints."""

_RANK_ROWS = 2**15
"""This many rows read a block's rank correlations to well within the slack that they are given."""

_LEAST_EIGENVALUE = 1e-3
"""A matrix nearer than this to singular may be valid only by rounding, so it proves nothing."""

FEW_PAIRS = 66
"""Statements on sets are written out pair by pair up to this many: all those of twelve inputs.
Past that the linear programme on grids is slow, and the laws built on buckets are worse."""

_MOST_PAIRS_BESIDE_STRUCTURE = 500
"""Beside a known copula or an envelope they would be unused, so more are written out."""


class FixedCopulaBlock(NamedTuple):
    """Inputs that keep a copula, and so move as a block."""

    members: tuple[int, ...]
    vines: tuple[Vine, ...]
    """The copulas that they may have: a family's rotations can leave a few."""
    constraints: VineConstraints | None = None
    """If they may have others too, as groups that overlap do: what binds the one vine given."""


class LazyBaseline:
    """The problem's baseline vine, which is calibrated when it is first asked for."""

    def __init__(self, problem: CheckedProblem) -> None:
        self._problem = problem

    @property
    def vine(self) -> Vine | None:
        """The vine, if one is found that meets every statement."""
        if len(self._problem.inputs.random) > MAX_VINE_INPUTS:
            return None
        if not vine_requirements(self._problem).is_complete:
            return None
        return None if isinstance(self._outcome, WorstCaseError) else self._outcome[1]

    def required(self) -> tuple[VineConstraints, Vine]:
        """Return the vine with what binds it, or raise the reason why none was found."""
        if isinstance(self._outcome, WorstCaseError):
            raise self._outcome
        return self._outcome

    @cached_property
    def _outcome(self) -> tuple[VineConstraints, Vine] | WorstCaseError:
        try:
            return baseline(self._problem, list(map(parse_choice, _BASELINE_FAMILIES)))
        except WorstCaseError as error:
            return error


@dataclass(frozen=True)
class AnyLawKnowledge:
    """All that binds the laws of a bracket or a stress.

    Attributes:
        problem: The problem that it was read from.
        constraints: The constraints on pairs, with those that hold inside the blocks.
        envelopes: The envelopes on pairs' copulas, with those of independent pairs.
        monotone_pairs: The pairs that are stochastically monotone.
        orders: Those that do not hold by themselves.
        blocks: The blocks of inputs that keep a copula.
        independent: The random inputs, in sets that are independent of each other.
        settled: The pairs whose copula is known, be it in a block or state by state.
        treatments: What became of each of the problem's statements.
        unused: A sentence for each reason why something stated binds no such law.
        baseline: A plain vine that meets it all.
        reference: The analyst's own copula, if it meets it all too and the bracket is to try it.
        beyond_pairs: The forms on sets and totals that are in use, and that none of the above
            holds. A set with few pairs is among the `constraints` instead.
    """

    problem: CheckedProblem
    constraints: tuple[PairConstraint, ...]
    envelopes: tuple[CopulaEnvelope, ...]
    monotone_pairs: tuple[StochasticMonotonicity, ...]
    orders: tuple[Order, ...]
    blocks: tuple[FixedCopulaBlock, ...]
    independent: tuple[tuple[int, ...], ...]
    settled: frozenset[Pair]
    treatments: tuple[Treatment, ...]
    unused: tuple[str, ...]
    baseline: LazyBaseline
    reference: Vine | None = None
    beyond_pairs: tuple[Form, ...] = ()

    @property
    def set_ranges(self) -> list[SetRange]:
        return [form for form in self.beyond_pairs if isinstance(form, SetRange)]

    @property
    def sd_ranges(self) -> list[TotalSdRange]:
        return [form for form in self.beyond_pairs if isinstance(form, TotalSdRange)]

    @property
    def totals_relations(self) -> list[TotalsRelation]:
        return [form for form in self.beyond_pairs if isinstance(form, TotalsRelation)]

    @property
    def vine(self) -> Vine | None:
        """The baseline, if there is one. The first use calibrates it."""
        return self.baseline.vine

    @property
    def is_empty(self) -> bool:
        ranges = self.constraints or self.has_tables or self.beyond_pairs
        return not (ranges or self.orders or self.blocks or len(self.independent) > 1)

    @property
    def has_tables(self) -> bool:
        """Whether a pair's copula is bound at every level, so that a grid needs its table."""
        return bool(self.envelopes or self.monotone_pairs)

    @property
    def open_constraints(self) -> list[PairConstraint]:
        """The constraints that no block meets by itself."""
        return [one for one in self.constraints if not self._is_in_a_block(one.pair)]

    @property
    def open_orders(self) -> list[Order]:
        """The orders that no block keeps by itself."""
        return [order for order in self.orders if not self._is_in_a_block(order)]

    @property
    def copula_constraints(self) -> list[CopulaConstraint]:
        """The envelopes and monotone pairs, pair by pair, that no block meets by itself."""
        constraints = by_pair(self.envelopes, self.monotone_pairs)
        return [one for one in constraints if not self._is_in_a_block(one.pair)]

    @property
    def needs_a_programme(self) -> bool:
        """Whether anything binds the units, which could otherwise be coupled in any way."""
        return bool(self.open_constraints or self.open_orders or self.copula_constraints)

    def relaxations(self) -> list[AnyLawKnowledge]:
        """Return this, then the same without its monotone pairs, and without its envelopes too.

        Each of those needs a coarser grid. So that none raises a limit, what is left is tried too.
        """
        found = [self]
        if self.monotone_pairs:
            found.append(replace(self, monotone_pairs=()))
        if self.envelopes:
            found.append(replace(found[-1], envelopes=()))
        return found

    def within(self, members: Sequence[int]) -> AnyLawKnowledge:
        """Return what is known among the members of one independent block."""
        inside = set(members).issuperset
        return replace(
            self,
            constraints=tuple(one for one in self.constraints if inside(one.pair)),
            envelopes=tuple(one for one in self.envelopes if inside(one.pair)),
            monotone_pairs=tuple(one for one in self.monotone_pairs if inside(one.pair)),
            orders=tuple(filter(inside, self.orders)),
            blocks=tuple(block for block in self.blocks if inside(block.members)),
            independent=(tuple(members),),
        )

    def _is_in_a_block(self, pair: Pair) -> bool:
        return any(set(pair) <= set(block.members) for block in self.blocks)


def read_knowledge(stated: CheckedProblem, is_for_bounds: bool = True) -> AnyLawKnowledge:
    """Lower the problem's statements, and refuse any that no joint law meets. No model is run.

    A vine is calibrated only for blocks that overlap, or if nothing simpler shows a law to exist.
    A stress passes `is_for_bounds=False`, since it can hold sets beside any other statement.
    """
    most_pairs = _MOST_PAIRS_BESIDE_STRUCTURE if has_structure(stated) else FEW_PAIRS
    problem = stated.expanded if stated.set_pair_count <= most_pairs else stated
    required = AnyLawRequirements(problem, is_for_bounds)
    constraints = list(required.constraints)
    orders = tuple(required.orders)
    blocks = []
    settled = set[Pair]()
    for members, vines in required.copulas.items():
        block = FixedCopulaBlock(members, vines)
        settled.update(combinations(sorted(members), 2))
        if by_state := list(_state_probabilities(problem, block)):
            constraints += by_state
        else:
            constraints += _rank_correlations(problem, block)
            blocks.append(block)
    on_pairs = _on_pairs(problem)
    lazy = LazyBaseline(on_pairs)
    copulas = by_pair(required.envelopes, required.monotone_pairs)
    # Among more inputs only the laws built on buckets are tried, and they have their own check.
    is_large = len(problem.inputs.random) > MAX_VINE_INPUTS
    is_plain = is_large or (
        not copulas and (not constraints or _is_plainly_feasible(on_pairs, bool(settled)))
    )
    # The linear programme decides, but under a large matrix it takes far longer than a vine.
    if not (is_plain or lazy.vine):
        for inside in (set(members).issuperset for members in problem.independent_blocks):
            own = [one for one in constraints if inside(one.pair)]
            check_feasible(problem.inputs, own, list(filter(inside, orders)))
        check_copulas_feasible(problem.inputs, copulas, constraints, orders)
    unused = diagnostics_of(required.treatments, problem.inputs)
    if note := problem.unused_pairs_note:
        unused.append(note)
    return AnyLawKnowledge(
        stated,
        tuple(constraints),
        tuple(required.envelopes),
        tuple(required.monotone_pairs),
        orders,
        tuple(_joined_blocks(blocks, orders, lazy)),
        tuple(map(tuple, problem.independent_blocks)),
        frozenset(settled),
        required.treatments,
        tuple(unused),
        lazy,
        beyond_pairs=tuple(required.beyond_pairs),
    )


def _on_pairs(problem: CheckedProblem) -> CheckedProblem:
    """Return the problem without its statements on sets and totals, which bind no plain vine."""
    kinds = SetRange | TotalSdRange | TotalsRelation
    kept = [
        one for one in problem.statements if not any(isinstance(form, kinds) for form in one.forms)
    ]
    if len(kept) == len(problem.statements):
        return problem
    return replace(problem, statements=tuple(kept))


def _is_plainly_feasible(problem: CheckedProblem, has_fixed_copulas: bool) -> bool:
    """Tell whether a law is seen to exist: pair copulas along a tree, or one Gaussian copula."""
    required = vine_requirements(problem)
    spans = {}
    for pair, own in required.of_pairs.items():
        if (found := span(own.targets, problem.orderings.get(pair, GAUSSIAN))) is None:
            return False
        spans[pair] = found
    if not required.is_complete:
        return False
    if not problem.cyclic_pairs:
        return True
    if has_fixed_copulas or problem.orderings:
        return False
    rho = Gaussian().parameter
    ranges = {pair: (rho(low), rho(high)) for pair, (low, high) in spans.items()}
    return bool(np.linalg.eigvalsh(nearest(len(problem.inputs), ranges))[0] > _LEAST_EIGENVALUE)


def _label(problem: CheckedProblem, pair: Pair) -> str:
    return 'the copula of "{}" and "{}"'.format(*problem.inputs.named(pair))


def _state_probabilities(
    problem: CheckedProblem, block: FixedCopulaBlock
) -> Iterator[MomentConstraint]:
    """Yield constraints that fix every joint state's probability, for two discrete inputs."""
    if len(block.members) > 2 or len(block.vines) > 1:
        return
    a, b = sorted(block.members)
    first, second = (jumps_of(problem.inputs.margins[k]) for k in (a, b))
    if first is None or second is None or len(first) * len(second) > _MOST_STATES:
        return
    copula = block.vines[0].edges[a, b].copula
    assert isinstance(copula, Copula | None)
    label = _label(problem, (a, b))
    for x, y in product(first.tolist(), second.tolist()):
        statistic = JointExceedance((abs(x), abs(y)), (1 if x > 0 else -1, 1 if y > 0 else -1), 1)
        statistic = statistic._replace(tail=min(statistic.shares))
        value = statistic.of(copula)
        yield MomentConstraint.of(exceedance_moment(statistic, (a, b), value, value, label))


def _rank_correlations(
    problem: CheckedProblem, block: FixedCopulaBlock
) -> Iterator[MomentConstraint]:
    """Yield the block's Spearman correlations, which stand for it where inputs are taken singly."""
    d = len(problem.inputs)
    order = list(columns_of(block.vines[0]))
    innovations = noise(d, order, _RANK_ROWS, np.empty((0, d)))
    samples = [VineSample(vine, innovations) for vine in block.vines]
    ranks = NO_TIES.ranks
    for pair in combinations(sorted(block.members), 2):
        values = [Correlation(ranks, ranks).in_sample(sample, pair) for sample in samples]
        low = min(values) - 2 * SLACK
        high = max(values) + 2 * SLACK
        yield MomentConstraint(
            pair, low, high, _label(problem, pair), ranks, ranks, is_correlation=True
        )


def _joined_blocks(
    blocks: Sequence[FixedCopulaBlock], orders: Iterable[Order], lazy: LazyBaseline
) -> Iterator[FixedCopulaBlock]:
    """Yield the blocks. Those that overlap, or that an order ties, are joined under a vine."""
    for members in connected_sets([*(block.members for block in blocks), *orders]):
        inside = [block for block in blocks if members & set(block.members)]
        if len(inside) == 1 and set(inside[0].members) == members:
            yield inside[0]
        elif inside:
            constraints, vine = lazy.required()
            yield FixedCopulaBlock(tuple(sorted(members)), (vine,), constraints)
