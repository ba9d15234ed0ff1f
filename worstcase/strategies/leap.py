"""Many pairs at once: the inputs lined up so that they all push the output the same way.

Among many inputs of like weight, no single pair stands out from the noise, although together they
change everything. A search that stalls tries this before it gives up.
"""

from collections.abc import Sequence
from itertools import accumulate

from vines import Edge, Pair, Vine
from worstcase.strategies.judge import Judge
from worstcase.strategies.pilot import Pilot
from worstcase.strategies.space import Move

_TURNS = 4


def leap(judge: Judge, pilot: Pilot, vine: Vine, pairs: list[Pair], most: int) -> Vine | None:
    """A lined-up vine of at most `most` pairs that is worse than `vine`, if there is one.

    It extends `vine`, or starts again from the baseline where that does better.
    """
    n, found = judge.effort.rungs[1], []
    pairs = pilot.by_importance(pairs)
    directions = _harmful_directions(judge, pilot.directions, pairs, most)
    # A family with one strong tail can point it at either end of the inputs' common motion.
    ends = (1, -1) if judge.space.menu.paths[0].family.rotates else (1,)
    starts = [vine, judge.baseline, _pushed(judge, directions)]
    for start in dict.fromkeys(filter(None, starts)):
        for end in ends:
            joining = _joining(start, pairs)[: max(most - judge.space.added(start), 0)]
            moves = _line_up(judge, joining, [end * sign for sign in directions])
            grown = list(accumulate(moves, lambda so_far, move: so_far.link(*move), initial=start))
            lengths = {min(4**power, len(moves)) for power in range(6)} - {0}
            lengths |= {0} if start is starts[2] else set()
            found += [grown[: length + 1] for length in sorted(lengths)]
    if not found:
        return None
    scores = judge.of_vines([grown[-1] for grown in found], n)
    enough = max(scores) - judge.tolerance(max(scores), n)
    grown = next(grown for grown, score in zip(found, scores, strict=True) if score >= enough)
    # Bisect for the fewest pairs that do as well, so that idle inputs stay independent.
    low, high = 0, len(grown) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if judge.of_vine(grown[middle], n) >= enough else (middle, high)
    return grown[high] if judge.is_worse(grown[high], vine) else None


def _pushed(judge: Judge, directions: Sequence[int]) -> Vine | None:
    """The baseline with every known or ordered pair at its harmful end, if they all can be."""
    keeper = judge.space.keeper
    wishes = {
        (a, b): (keeper.place(judge.baseline.edges[a, b])[0], directions[a] * directions[b])
        for a, b in keeper.paths
    }
    return keeper.settle(judge.baseline, wishes) if wishes else None


def _harmful_directions(
    judge: Judge, directions: Sequence[int], pairs: list[Pair], most: int
) -> Sequence[int]:
    """The pilot's directions, with a few inputs turned round where that does more harm.

    The pilot sees no direction for inputs that act only through a product.
    """
    joining, n = _joining(judge.baseline, pairs)[:most], judge.effort.rungs[0]
    inputs, base = sorted({k for pair in joining for k in pair}), judge.baseline.edges
    for _ in range(_TURNS if inputs and not judge.effort.lean else 0):
        field = [[-s if k == turned else s for k, s in enumerate(directions)] for turned in inputs]
        vines = [
            Vine(len(signs), base | {p: Edge(p, 0, c) for p, c in _line_up(judge, joining, signs)})
            for signs in [directions, *field]
        ]
        now, *scores = judge.of_vines(vines, n)
        if max(scores) <= now + judge.tolerance(now, n):
            break
        directions = field[scores.index(max(scores))]
    return directions


def _joining(vine: Vine, pairs: list[Pair]) -> list[Pair]:
    """The pairs that, taken in order, join the groups of `vine` without closing a cycle."""
    groups, joining = vine.components(), []
    for a, b in pairs:
        if groups[a] != groups[b]:
            groups = [groups[a] if group == groups[b] else group for group in groups]
            joining.append((a, b))
    return joining


def _line_up(judge: Judge, pairs: list[Pair], signs: Sequence[int]) -> list[Move]:
    return [Move((a, b), judge.space.menu.strongest(signs[a], signs[b])) for a, b in pairs]
