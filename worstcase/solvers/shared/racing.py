"""Racing: every candidate gets a small sample, and only the best go on to larger ones."""

from collections import Counter
from collections.abc import Iterable, Sequence

from vines import Pair, Vine
from worstcase.solvers.shared.moves import Move
from worstcase.solvers.shared.objective import Objective, Scores


def try_all(objective: Objective, vine: Vine, pairs: Iterable[Pair], whole_grid: bool) -> Scores:
    """The probes, or the whole grid, on each pair, on the smallest sample."""
    moves = [move for pair in pairs for move in objective.space.options(vine, pair, whole_grid)]
    return objective.of_moves(vine, moves, objective.sizes.racing[0])


def ranked(scores: Scores) -> list[Move]:
    return sorted(scores, key=scores.__getitem__, reverse=True)


def best_by_pair(scores: Scores) -> dict[Pair, Move]:
    """Each pair's best move, the best pair first."""
    best: dict[Pair, Move] = {}
    for move in ranked(scores):
        best.setdefault(move.pair, move)
    return best


def next_round(objective: Objective, vine: Vine, scores: Scores, keep: int) -> list[Move]:
    """The `keep` best moves, no pair crowding out the others, and the leader's plain twin."""
    most = max(keep // len({move.pair for move in scores}), keep // 6, 2)
    field: list[Move] = []
    taken: Counter[Pair] = Counter()
    for move in ranked(scores):
        taken[move.pair] += 1
        if taken[move.pair] <= most and len(field) < keep:
            field.append(move)
    return [*field, objective.space.plain_twin(vine, field[0])]


def race(objective: Objective, vine: Vine, scores: Scores, keeps: Sequence[int]) -> Move:
    """The winner, after one round on a larger sample for each of `keeps`."""
    for keep, n in zip(keeps, objective.sizes.racing[1:], strict=False):
        field = next_round(objective, vine, scores, keep)
        # Between perfect pairs, the largest sample would only settle which is linked first.
        if n > objective.sizes.racing[2] and all(
            _is_perfect(objective, vine, move) for move in field
        ):
            break
        scores = objective.of_moves(vine, field, n)
    return ranked(scores)[0]


def refine(objective: Objective, vine: Vine, move: Move, n: int) -> Move:
    """`move` with its tau tuned on ever finer grids round the best value so far."""
    for step in (1 / 8, 1 / 16, 1 / 32, 1 / 64):
        ended = objective.space.at_end(vine, move)
        if ended and step < 1 / 16:
            break
        field = [move, *objective.space.neighbours(vine, move, step)]
        move = ranked(
            objective.of_moves(vine, field, min(n, objective.sizes.racing[2]) if ended else n)
        )[0]
    return move


def _is_perfect(objective: Objective, vine: Vine, move: Move) -> bool:
    return objective.space.is_free(move.pair) and move == objective.space.plain_twin(vine, move)
