"""Frames: vines with a place for every known or ordered pair, and no copulas yet."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

from vines import Pair, Vine
from worstcase.problem.checked import CheckedProblem


def frame_of(problem: CheckedProblem, order: Sequence[int], first: Pair | None = None) -> Vine:
    """As near to a C-vine with its roots in `order` as the knowledge allows.

    Orders, families and tail coefficients are exact only in the first tree, so their pairs enter
    before the rest, and so does `first`.
    """
    rank, facts = {variable: place for place, variable in enumerate(order)}, problem.facts
    known = [*problem.orderings, *([first] if first and (facts or problem.orderings) else [])]

    def urgency(pair: Pair) -> tuple[bool, bool, list[int]]:
        fact = facts.get(pair)
        places = sorted(rank[k] for k in pair)
        return not (fact and fact.families), not (fact and fact.binds_tails), places

    others = sorted({*facts, *_gaps([*problem.orderings, *facts])}, key=urgency)
    frame = Vine(len(problem.inputs)).with_places([*known, *others])
    return frame.beneath(frame.edges[pair] for pair in [*known, *facts])


def _gaps(pairs: Iterable[Pair]) -> list[Pair]:
    """The missing pairs of each group that is mostly known. With them it is a C-vine, which is
    the cheapest to draw."""
    cyclic = set(pairs)
    while True:
        degrees = Counter(k for pair in cyclic for k in pair)
        if not (loose := {pair for pair in cyclic if min(degrees[k] for k in pair) == 1}):
            break
        cyclic -= loose
    groups: list[set[int]] = []
    for pair in cyclic:
        joined = [group for group in groups if group & set(pair)]
        groups = [group for group in groups if group not in joined] + [set(pair).union(*joined)]
    whole = (set(combinations(sorted(group), 2)) for group in groups)
    return [pair for all_ in whole if 2 * len(all_ & cyclic) > len(all_) for pair in all_ - cyclic]
