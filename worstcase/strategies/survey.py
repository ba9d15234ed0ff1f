"""Every pair alone: the copula that is worst for it. The influence indices rest on these."""

from vines import Pair
from worstcase.strategies.effort import MIDDLE_PAIRS
from worstcase.strategies.judge import Judge
from worstcase.strategies.racing import best_by_pair, next_round, race, refine, try_all
from worstcase.strategies.space import Move


def survey(judge: Judge, pairs: list[Pair]) -> list[Move]:
    """The worst move from the baseline for each of `pairs`, the strongest pair first."""
    vine, rungs, count = judge.baseline, judge.effort.rungs, judge.effort.leading_pairs
    judge.evaluator.announce("trying each pair alone")
    judge.steer(vine)
    probed = best_by_pair(try_all(judge, vine, pairs, whole_grid=False))
    second_look = [
        move
        for pair in list(probed)[:MIDDLE_PAIRS]
        for move in next_round(judge, vine, try_all(judge, vine, [pair], whole_grid=False), 2)
    ]
    middle = best_by_pair(judge.of_moves(vine, second_look, rungs[1]))
    leaders = []
    for pair in list(middle)[:count]:
        winner = race(judge, vine, try_all(judge, vine, [pair], whole_grid=True), (8, 2))
        leaders.append(refine(judge, vine, winner, rungs[2]))
    leading = best_by_pair(judge.of_moves(vine, leaders, rungs[2]))
    return [
        *leading.values(),
        *list(middle.values())[count:],
        *list(probed.values())[MIDDLE_PAIRS:],
    ]
