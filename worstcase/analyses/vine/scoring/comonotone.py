"""The comonotone start: many pairs at once, so that all inputs push the output the same way.

Among many inputs of like weight, no single pair stands out from the noise, although together they
change everything. A search that stalls tries this before it gives up.
"""

from collections.abc import Sequence
from itertools import combinations

from vines import Edge, Pair, Vine
from worstcase.analyses.vine.scoring.objective import Objective
from worstcase.analyses.vine.scoring.pilot import Pilot
from worstcase.analyses.vine.space.moves import EdgeChange

_MOST_SIGN_FLIPS = 4
"""Inputs whose direction may be reversed. One mends the sign of a product, so few are needed."""

_REVERSED_LEADERS = 5
"""The leading inputs whose directions are tried in every combination. Each more doubles those."""

_PAIR_COUNTS = (1, 4, 16, 64, 256, 1024)
"""The numbers of added pairs that are scored first. A bisection then fills the gaps."""


def comonotone_start(
    objective: Objective, pilot: Pilot, vine: Vine, pairs: list[Pair], max_pairs: int
) -> Vine | None:
    """Return a vine of perfect pairs that is clearly worse than `vine`, if this finds one.

    It extends `vine`, or starts again from the baseline where that does better.
    """
    racing = objective.sizes.racing
    n = racing.large if objective.space.has_blocks else racing.small
    pairs = pilot.by_importance(pairs)
    directions = _harmful_directions(objective, pilot.directions, pairs, max_pairs)
    # A family with one strong tail can point it at either end of the inputs' common motion.
    ends = (1, -1) if objective.space.grid.paths[0].family.rotates else (1,)
    at_harmful_ends = _known_pairs_at_harmful_ends(objective, directions)
    sequences: list[list[Vine]] = []
    for start in dict.fromkeys(filter(None, [vine, objective.baseline, at_harmful_ends])):
        room = max(max_pairs - objective.space.added(start), 0)
        joining = _spanning_pairs(start, pairs)[:room]
        counts = {min(count, len(joining)) for count in _PAIR_COUNTS} - {0}
        if start is at_harmful_ends:
            counts.add(0)
        for end in ends:
            sequence = [start]
            for move in _perfect_moves(objective, joining, [end * sign for sign in directions]):
                sequence.append(sequence[-1].link(*move))
            sequences += [sequence[: count + 1] for count in sorted(counts)]
    if not sequences:
        return None
    scores = objective.score_vines([sequence[-1] for sequence in sequences], n)
    enough = max(scores) - objective.negligible_gain(max(scores), n)
    first = next(place for place, score in enumerate(scores) if score >= enough)
    found = _first_to_reach(objective, sequences[first], enough, n)
    return found if objective.is_clearly_worse(found, vine) else None


def reversed_comonotone_vines(
    objective: Objective, pilot: Pilot, pairs: list[Pair], max_pairs: int
) -> list[Vine]:
    """Return the vines of perfect pairs in which several leading inputs go against the pilot.

    `comonotone_start` reverses one input at a time, so it misses what needs two reversed at once.
    """
    joining = _spanning_pairs(objective.baseline, pilot.by_importance(pairs))[: max(max_pairs, 0)]
    joined = {k for pair in joining for k in pair}
    # To reverse all inputs changes little or nothing, so the first keeps its direction.
    leaders = [k for k in pilot.priority if k in joined][1:_REVERSED_LEADERS]
    vines = []
    for count in range(2, len(leaders) + 1):
        for flipped in combinations(leaders, count):
            signs = [-s if k in flipped else s for k, s in enumerate(pilot.directions)]
            vines.append(_comonotone(objective, joining, signs))
    return vines


def _comonotone(objective: Objective, joining: list[Pair], signs: Sequence[int]) -> Vine:
    """Return the baseline with `joining` linked perfectly, so that inputs move with `signs`."""
    baseline = objective.baseline
    moves = _perfect_moves(objective, joining, signs)
    edges = {pair: Edge(pair, 0, copula) for pair, copula in moves}
    return Vine(baseline.dimension, baseline.edges | edges)


def _first_to_reach(objective: Objective, sequence: list[Vine], score: float, n: int) -> Vine:
    """Bisect for the fewest pairs that reach `score`, so that idle inputs stay independent."""
    low = 0
    high = len(sequence) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if objective.score(sequence[middle], n) >= score:
            high = middle
        else:
            low = middle
    return sequence[high]


def _known_pairs_at_harmful_ends(objective: Objective, directions: Sequence[int]) -> Vine | None:
    """Return the baseline with each known or ordered pair at its harmful end, if all can be."""
    constraints = objective.space.constraints
    requested = {}
    for a, b in constraints.paths:
        path, _ = constraints.place(objective.baseline.edges[a, b])
        requested[a, b] = path, directions[a] * directions[b]
    return constraints.settle(objective.baseline, requested) if requested else None


def _harmful_directions(
    objective: Objective, directions: Sequence[int], pairs: list[Pair], max_pairs: int
) -> Sequence[int]:
    """Return the pilot's directions, with a few reversed where that does more harm.

    The pilot sees no direction for inputs that act only through a product.
    """
    joining = _spanning_pairs(objective.baseline, pairs)[:max_pairs]
    inputs = sorted({k for pair in joining for k in pair})
    if objective.sizes.lean or not inputs:
        return directions

    n = objective.sizes.racing.tiny
    for _ in range(_MOST_SIGN_FLIPS):
        flips = [
            [-s if k == flipped else s for k, s in enumerate(directions)] for flipped in inputs
        ]
        vines = [_comonotone(objective, joining, signs) for signs in [directions, *flips]]
        current, *scores = objective.score_vines(vines, n)
        if max(scores) <= current + objective.negligible_gain(current, n):
            break
        best = scores.index(max(scores))
        if objective.space.has_blocks and not objective.is_clearly_worse(vines[1 + best], vines[0]):
            break
        directions = flips[best]
    return directions


def _spanning_pairs(vine: Vine, pairs: list[Pair]) -> list[Pair]:
    """Return the pairs that, taken in order, join the components of `vine` and close no cycle."""
    components = vine.components()
    joining = []
    for a, b in pairs:
        if components[a] != components[b]:
            components = [components[a] if one == components[b] else one for one in components]
            joining.append((a, b))
    return joining


def _perfect_moves(
    objective: Objective, pairs: list[Pair], signs: Sequence[int]
) -> list[EdgeChange]:
    grid = objective.space.grid
    return [EdgeChange((a, b), grid.strongest(signs[a], signs[b])) for a, b in pairs]
