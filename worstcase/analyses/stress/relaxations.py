"""The warnings for what a stress holds less exactly than a bracket does.

A stress accepts the same forms as a bracket, and leaves the same statements unused.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from vines import Array, Pair
from worstcase.analyses.bounds.knowledge import AnyLawKnowledge
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.grid_inequalities import excess_over_independence, grid_inequalities
from worstcase.analyses.stress.known import StressKnowledge, tabled_pairs
from worstcase.analyses.stress.pair_grids import PairGrid, PairStatements, is_exact, pair_grids
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import quoted
from worstcase.core.estimate import REPLICATES
from worstcase.knowledge.forms import CopulaEnvelope, Form, StochasticMonotonicity
from worstcase.knowledge.lowering import Fidelity, Reason, Treatment, diagnostics_of

HELD_ON_A_GRID = "statement_held_on_a_grid"

_HELD_ON_CLASSES = Reason(
    Fidelity.RELAXED,
    "copula_held_on_classes",
    "A known copula is held pair by pair, on a grid of classes. The stress can still change it "
    "inside a class, so the values may be overstated.",
)

_HELD_ON_A_GRID = Reason(
    Fidelity.RELAXED,
    HELD_ON_A_GRID,
    "What is stated of the whole copula {pairs} is held on a grid of classes. The stress can still "
    "break it inside a class, so the values may be overstated.",
)

_NOTABLE_MISS = 0.02
"""In a conditional probability, as a joint tail is. A smaller miss between classes is not told."""

_STANDARD_ERRORS = 5.0
"""Noise gives the largest of thousands of misses about so many."""

_LEAST_AGREEMENT = 0.85
"""A block whose orders at different anchors agree by less is felt through several numbers."""


def relaxations(knowledge: AnyLawKnowledge, holds: DiscretisedConstraints) -> list[Diagnostic]:
    """Return a warning for the known copulas, and one for the envelopes and monotone pairs."""
    tabled = set(tabled_pairs(knowledge))
    if holds.factors:
        moving = {k for block in holds.factors.moving for k in block}
        tabled = {pair for pair in tabled if pair[0] in moving}
    gridded = {grid.pair for grid in holds.grids if not is_exact(grid, knowledge)}
    relaxed = []
    for statement, reason in knowledge.treatments:
        if reason or statement.is_required:
            continue
        if any(_is_on_a_grid(form, gridded) for form in statement.forms):
            relaxed.append(Treatment(statement, _HELD_ON_A_GRID))
        elif any(tabled.intersection(form.pairs) for form in statement.forms):
            relaxed.append(Treatment(statement, _HELD_ON_CLASSES))
    return diagnostics_of(relaxed, knowledge.problem.inputs)


def _is_on_a_grid(form: Form, pairs: Collection[Pair]) -> bool:
    return isinstance(form, CopulaEnvelope | StochasticMonotonicity) and form.pair in pairs


def misses_between_classes(
    knowledge: AnyLawKnowledge,
    statements: Mapping[Pair, PairStatements],
    holds: DiscretisedConstraints,
    cells: Mapping[int, Array],
    laws: Mapping[float, Array],
) -> Iterator[Diagnostic]:
    """Say how far the `laws`, which are weights by radius, break a statement on a finer grid."""
    if not holds.grids:
        return
    count = 3 * max(max(grid.first[-1], grid.second[-1]) + 1 for grid in holds.grids)
    misses = [
        (_clear_miss(grid, cells, weights), radius, grid.pair)
        for grid in pair_grids(knowledge, statements, holds.edges, cells, count, is_held=False)
        for radius, weights in laws.items()
    ]
    miss, radius, pair = max(misses)
    if miss > _NOTABLE_MISS:
        names = knowledge.problem.inputs.named(pair)
        least = min(radius for size, radius, _ in misses if size > _NOTABLE_MISS)
        yield Diagnostic(
            "stress_misses_between_classes",
            f"From a radius of {least:g}, the stressed laws clearly break a statement between the "
            f"points of its grid. The largest miss is {miss:.2f} in a conditional probability, for "
            f"{quoted(names)} at a radius of {radius:g}.",
            inputs=names,
            miss=miss,
            radius=radius,
        )


def _clear_miss(grid: PairGrid, cells: Mapping[int, Array], weights: Array) -> float:
    """Return the largest excess over an inequality, less what the replicates put down to noise."""
    a = np.take(grid.first, cells[grid.pair[0]])
    b = np.take(grid.second, cells[grid.pair[1]])
    shape = REPLICATES, grid.first[-1] + 1, grid.second[-1] + 1
    joint = np.ravel_multi_index((np.arange(len(a)) % REPLICATES, a, b), shape)
    tables = np.bincount(joint, weights, np.prod(shape)).reshape(shape)
    whole = tables.sum(axis=0)
    matrix, bounds, _, conditions = grid_inequalities(grid, whole.sum(axis=1), whole.sum(axis=0))
    replicates = [matrix @ excess_over_independence(table / table.sum()) for table in tables]
    noise = _STANDARD_ERRORS * np.std(replicates, axis=0, ddof=1) / REPLICATES**0.5
    excess = matrix @ excess_over_independence(whole) - bounds
    return float((excess / conditions)[excess > noise].max(initial=0))


def block_notes(known: StressKnowledge, agreements: Sequence[float]) -> Iterator[Diagnostic]:
    """Say if independence leaves nothing to move, or if a block's factor may be too plain."""
    if known.is_fixed:
        yield Diagnostic(
            "stress_nothing_to_move",
            "What is known leaves only one joint law, so the value is the same within any radius.",
        )
    names = [
        known.stated.problem.inputs.names[k]
        for block, agreement in zip(known.moving, agreements, strict=True)
        if len(block) > 2 and agreement < _LEAST_AGREEMENT
        for k in block
    ]
    if names:
        yield Diagnostic(
            "stress_block_has_several_effects",
            f"Which values of {quoted(names)} are worst depends on the inputs that are independent "
            "of them. The stress follows that only pair by pair, so the values may be too mild.",
            inputs=names,
        )
