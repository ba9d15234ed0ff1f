"""Many pairs at once: the inputs lined up so that they all push the output the same way.

Among many inputs of like weight, no single pair stands out from the noise, although together they
change everything. A search that stalls tries this before it gives up.
"""

from itertools import accumulate

from vines import Pair, Vine
from worstcase.strategies.judge import Judge, Move
from worstcase.strategies.pilot import Pilot


def leap(judge: Judge, pilot: Pilot, vine: Vine, pairs: list[Pair], most: int) -> Vine | None:
    """A lined-up vine of at most `most` pairs that is worse than `vine`, if there is one.

    It extends `vine`, or starts again from independence where that does better.
    """
    n, found = judge.effort.rungs[1], []
    # A family with one strong tail can point it at either end of the inputs' common motion.
    ends = (1, -1) if judge.effort.menu.families[0].rotates else (1,)
    for start in dict.fromkeys([vine, judge.independence]):
        for end in ends:
            moves = _line_up(judge, pilot, start, pairs, end)[: most - len(start.linked)]
            grown = list(accumulate(moves, lambda so_far, move: so_far.link(*move), initial=start))
            lengths = {min(4**power, len(moves)) for power in range(6)} - {0}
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


def _line_up(judge: Judge, pilot: Pilot, vine: Vine, pairs: list[Pair], end: int) -> list[Move]:
    """Strongest pairs that join the groups of `vine`, the most important inputs first."""
    groups, moves = vine.components(), []
    for a, b in pilot.by_importance(pairs):
        if groups[a] != groups[b]:
            groups = [groups[a] if group == groups[b] else group for group in groups]
            signs = end * pilot.directions[a], end * pilot.directions[b]
            moves.append(Move((a, b), judge.effort.menu.strongest(*signs)))
    return moves
