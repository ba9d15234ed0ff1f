"""Whether any joint law meets the statements, and if not, a few of them that conflict."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, combinations, islice

import numpy as np

from vines import Pair
from worstcase.analyses.bounds.linear.constraints import PairConstraint, cuts_of
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint
from worstcase.analyses.bounds.linear.generation import ColumnGeneration
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.orders import aligned, connected_sets, forbidden_cells
from worstcase.analyses.bounds.linear.pricing import FullGridPricing, LocalSearchPricing
from worstcase.analyses.bounds.linear.programme import (
    FEASIBILITY_TOLERANCE,
    MasterSolution,
    RestrictedMaster,
)
from worstcase.analyses.bounds.linear.tables import cut_between_states, tables_of
from worstcase.analyses.bounds.pieces import edges_of, piece_count
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.order import describe_order
from worstcase.margins.inputs import Inputs, Order

_MOST_TRIES = 40
"""Each try is a linear programme. A larger conflict is named without leaving out every part."""

_MOST_NAMED = 12
"""The message lists this many statements, and counts the rest."""

_PROOF_PIECES = {2: 28, 3: 12, 4: 8}
"""By the number of inputs, the pieces of each in a proof. It then takes a fifth of a second."""

_LEAST_PROVED_MISS = 1e-3
"""A smaller total miss may come from the rounding of an envelope's ends."""

_OnAPair = CopulaConstraint | PairConstraint | Order


def check_feasible(
    inputs: Inputs, constraints: Sequence[PairConstraint], orders: Sequence[Order]
) -> None:
    """Refuse what the linear programme cannot meet, naming a small subset that conflicts."""
    if not (missed := _nearest_miss(inputs, constraints, orders)):
        return
    binding = [one for one, dual in zip(constraints, missed.duals, strict=True) if dual]
    involved = sorted({k for one in binding for k in one.pair})
    # A deletion filter: each set is left out for good if the rest still conflicts.
    deletions: list[Sequence[PairConstraint | Order]] = [
        [one for one in constraints if one not in binding],
        *([one for one in constraints if k in one.pair] for k in involved),
        *([order] for order in orders),
        *([one] for one in binding),
    ]
    tries = 0
    for deleted in deletions:
        fewer = [one for one in constraints if one not in deleted]
        fewer_orders = [order for order in orders if order not in deleted]
        if tries == _MOST_TRIES or len(fewer) + len(fewer_orders) == len(constraints) + len(orders):
            continue
        tries += 1
        if found := _nearest_miss(inputs, fewer, fewer_orders):
            constraints = fewer
            orders = fewer_orders
            missed = found
    raise WorstCaseError(
        f"No joint law was found that meets all of these: {_listed(inputs, constraints, orders)}. "
        f"The nearest misses by {missed.misses.sum():.2g}. Weaken one, or give it a range."
    )


def check_copulas_feasible(
    inputs: Inputs,
    copulas: Sequence[CopulaConstraint],
    constraints: Sequence[PairConstraint],
    orders: Sequence[Order],
) -> None:
    """Refuse envelopes and monotone pairs that are proved to conflict, naming all involved.

    The proof is a checked dual of the programme that every law meets, so no grid refuses a law that
    exists. It is sought among a few inputs at a time.
    """
    stated: list[_OnAPair] = [*copulas, *constraints, *orders]
    for members in islice(_small_sets([one.pair for one in copulas], stated), _MOST_TRIES):
        inside = [one for one in stated if members.issuperset(_pair_of(one))]
        if not _is_proved_infeasible(inputs, inside):
            continue
        for deleted in inside[:_MOST_TRIES]:
            fewer = [one for one in inside if one is not deleted]
            inside = fewer if _is_proved_infeasible(inputs, fewer) else inside
        labelled = [one for one in inside if not isinstance(one, tuple)]
        claims = _listed(inputs, labelled, [one for one in inside if isinstance(one, tuple)])
        raise WorstCaseError(f"No joint law meets all of these: {claims}. Weaken one.")


def _pair_of(stated: _OnAPair) -> Pair:
    return stated if isinstance(stated, tuple) else stated.pair


def _small_sets(tabled: Sequence[Pair], stated: Sequence[_OnAPair]) -> Iterator[set[int]]:
    """Yield sets of inputs round the `tabled` pairs, in which statements may conflict."""
    counts = Counter(frozenset(_pair_of(one)) for one in stated)
    yield from (set(pair) for pair in tabled if counts[frozenset(pair)] > 1)
    for members in connected_sets(counts):
        subsets = combinations(sorted(members), size := 3)
        for subset in chain(subsets, [members] if len(members) == size + 1 else []):
            pairs = list(combinations(sorted(subset), 2))
            has_cycle = sum(frozenset(pair) in counts for pair in pairs) >= len(subset)
            if has_cycle and not set(pairs).isdisjoint(tabled):
                yield set(subset)


def _is_proved_infeasible(inputs: Inputs, stated: Sequence[_OnAPair]) -> bool:
    copulas = [one for one in stated if isinstance(one, CopulaConstraint)]
    if not copulas:
        return False
    moments = [
        linear for one in stated if isinstance(one, PairConstraint) if (linear := one.linear)
    ]
    orders = [one for one in stated if isinstance(one, tuple)]
    units = sorted({k for one in stated for k in _pair_of(one)})
    cuts = cuts_of(moments)
    count = _PROOF_PIECES[len(units)]
    edges = [edges_of(inputs.margins[k], count, None, 0, cuts[k]) for k in units]
    grid = cut_between_states(CellGrid(len(inputs), units, edges), inputs, cuts)
    rows = [one.relaxed_row(grid) for one in moments]
    forbidden = forbidden_cells(grid, inputs, orders, relaxed=True)
    master = RestrictedMaster(grid, rows, forbidden, tables=tables_of(grid, inputs, {}, copulas))
    master.add_all(None)
    pricing = FullGridPricing(grid, np.zeros(np.prod(grid.sizes)))
    outcome = ColumnGeneration(master, pricing).run(None, -FEASIBILITY_TOLERANCE)
    return outcome.best is None and outcome.bound < -_LEAST_PROVED_MISS


def _listed(
    inputs: Inputs, labelled: Sequence[PairConstraint | CopulaConstraint], orders: Sequence[Order]
) -> str:
    claims = list(dict.fromkeys(one.label for one in labelled))
    claims += (describe_order(inputs.named(order)) for order in orders)
    more = f"; and {len(claims) - _MOST_NAMED:,} more" if len(claims) > _MOST_NAMED else ""
    return "; ".join(claims[:_MOST_NAMED]) + more


def _nearest_miss(
    inputs: Inputs, constraints: Sequence[PairConstraint], orders: Sequence[Order]
) -> MasterSolution | None:
    """Return the nearest miss, if the search ran to its end and met no law."""
    if not constraints:
        return None
    units = sorted({k for pair in [*(one.pair for one in constraints), *orders] for k in pair})
    count = piece_count(len(units))
    cuts = cuts_of(constraints)
    edges = {k: edges_of(inputs.margins[k], count, None, 0, cuts[k]) for k in units}
    grid = CellGrid(len(inputs), units, list(aligned(edges, inputs, orders).values()), 2)
    rows = [one.row(grid) for one in constraints]
    forbidden = forbidden_cells(grid, inputs, orders)
    programme = RestrictedMaster(grid, rows, forbidden)
    rng = np.random.default_rng(0)
    programme.add(grid.shuffled(rng), None)
    generation = ColumnGeneration(programme, LocalSearchPricing(grid, rng))
    found = generation.feasible()
    return None if not found or found.is_met or generation.stop_reason else found
