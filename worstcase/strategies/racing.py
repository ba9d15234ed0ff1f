"""Racing: every candidate gets a small sample, and only the best go on to larger ones."""

from collections import Counter
from collections.abc import Iterable, Sequence

from vines import Pair, Vine
from worstcase.strategies.judge import Judge, Scores
from worstcase.strategies.space import Move


def try_all(judge: Judge, vine: Vine, pairs: Iterable[Pair], whole_grid: bool) -> Scores:
    """The probes, or the whole grid, on each pair, on the smallest sample."""
    moves = [move for pair in pairs for move in judge.space.options(vine, pair, whole_grid)]
    return judge.of_moves(vine, moves, judge.effort.rungs[0])


def ranked(scores: Scores) -> list[Move]:
    return sorted(scores, key=scores.__getitem__, reverse=True)


def best_by_pair(scores: Scores) -> dict[Pair, Move]:
    """Each pair's best move, the best pair first."""
    best: dict[Pair, Move] = {}
    for move in ranked(scores):
        best.setdefault(move.pair, move)
    return best


def next_round(judge: Judge, vine: Vine, scores: Scores, keep: int) -> list[Move]:
    """The `keep` best moves, no pair crowding out the others, and the leader's plain twin."""
    most = max(keep // len({move.pair for move in scores}), keep // 6, 2)
    field: list[Move] = []
    taken: Counter[Pair] = Counter()
    for move in ranked(scores):
        taken[move.pair] += 1
        if taken[move.pair] <= most and len(field) < keep:
            field.append(move)
    return [*field, judge.space.plain_twin(vine, field[0])]


def race(judge: Judge, vine: Vine, scores: Scores, keeps: Sequence[int]) -> Move:
    """The winner, after one round on a larger sample for each of `keeps`."""
    for keep, n in zip(keeps, judge.effort.rungs[1:], strict=False):
        field = next_round(judge, vine, scores, keep)
        # Between perfect pairs, the largest sample would only settle which is linked first.
        if n > judge.effort.rungs[2] and all(_is_perfect(judge, vine, move) for move in field):
            break
        scores = judge.of_moves(vine, field, n)
    return ranked(scores)[0]


def refine(judge: Judge, vine: Vine, move: Move, n: int) -> Move:
    """`move` with its tau tuned on ever finer grids round the best value so far."""
    for step in (1 / 8, 1 / 16, 1 / 32, 1 / 64):
        ended = judge.space.at_end(vine, move)
        if ended and step < 1 / 16:
            break
        field = [move, *judge.space.neighbours(vine, move, step)]
        move = ranked(judge.of_moves(vine, field, min(n, judge.effort.rungs[2]) if ended else n))[0]
    return move


def _is_perfect(judge: Judge, vine: Vine, move: Move) -> bool:
    return judge.space.is_free(move.pair) and move == judge.space.plain_twin(vine, move)
