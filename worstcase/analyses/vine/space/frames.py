"""Frames: vines with a place for every known or ordered pair, and only the groups' copulas yet."""

from collections.abc import Sequence
from itertools import combinations

from vines import Edge, Pair, Vine
from worstcase.analyses.vine.space.requirements import PairRequirements, VineRequirements
from worstcase.problem.checked import CheckedProblem


def frame_of(
    problem: CheckedProblem,
    requirements: VineRequirements,
    order: Sequence[int],
    dense: float,
    first: Pair | None,
) -> Vine:
    """Return a frame as near to a C-vine with its roots in `order` as the knowledge allows.

    It starts from the groups' own vines. Orders, families, envelopes and tails are exact only in
    the first tree, so their pairs enter next, and so does `first`. Where more than the share
    `dense` of a matrix's pairs are known, the others get places too: a whole C-vine is the cheapest
    to draw.
    """
    rank = {variable: place for place, variable in enumerate(order)}
    required = requirements.of_edges
    leading = [*problem.grouped.edges, *problem.open_orderings]
    if first and (required or leading):
        leading.append(first)

    def priority(pair: Pair) -> tuple[float, ...]:
        own = required.get(pair) or PairRequirements()
        return (
            not own.families,
            not own.is_independent,
            not own.is_pointwise,
            own.widening,
            all(one.is_correlation for one in own.ranges),
            *sorted(rank[k] for k in pair),
        )

    others = sorted({*required, *_missing_pairs(requirements.cyclic_pairs, dense)}, key=priority)
    if not leading and (whole := _whole_c_vine(len(problem.inputs), order, others)):
        return whole.beneath(whole.edges[pair] for pair in required)
    frame = problem.grouped.with_places([*leading, *others])
    return frame.beneath(frame.edges[pair] for pair in [*leading, *required])


def _whole_c_vine(dimension: int, order: Sequence[int], pairs: list[Pair]) -> Vine | None:
    """Return the vine that `with_places` would build, at once, if the pairs come root by root."""
    members = {k for pair in pairs for k in pair}
    roots = [k for k in order if k in members]
    if not pairs or 2 * len(pairs) != len(roots) * (len(roots) - 1):
        return None
    edges = {}
    given = 0
    for place, root in enumerate(roots):
        for other in roots[place + 1 :]:
            pair = min(root, other), max(root, other)
            edges[pair] = Edge(pair, given)
        given |= 1 << root
    return Vine(dimension, edges) if list(edges) == pairs else None


def _missing_pairs(cyclic: set[Pair], dense: float) -> list[Pair]:
    """Return the unknown pairs of each connected set in which more than this share is known."""
    components: list[set[int]] = []
    for pair in cyclic:
        touched = [one for one in components if one & set(pair)]
        components = [one for one in components if one not in touched] + [set(pair).union(*touched)]
    matrices = (set(combinations(sorted(one), 2)) for one in components)
    return [
        pair
        for matrix in matrices
        if len(matrix & cyclic) > dense * len(matrix)
        for pair in matrix - cyclic
    ]
