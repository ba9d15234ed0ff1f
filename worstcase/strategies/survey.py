"""Every pair alone: the copula that is worst for it. The influence indices rest on these."""

from vines import Pair
from worstcase.strategies.effort import MIDDLE_PAIRS
from worstcase.strategies.judge import Judge, Move
from worstcase.strategies.racing import best_by_pair, next_round, race, refine, try_all


def survey(judge: Judge, pairs: list[Pair]) -> list[Move]:
    """The worst move from independence for each of `pairs`, the strongest pair first."""
    vine, menu, rungs = judge.independence, judge.effort.menu, judge.effort.rungs
    judge.evaluator.announce("trying each pair alone")
    judge.steer(vine)
    probed = best_by_pair(try_all(judge, vine, pairs, menu.probes))
    second_look = [
        move
        for pair in list(probed)[:MIDDLE_PAIRS]
        for move in next_round(judge, try_all(judge, vine, [pair], menu.probes), 2)
    ]
    middle = best_by_pair(judge.of_moves(vine, second_look, rungs[1]))
    leaders = [
        refine(
            judge, vine, race(judge, vine, try_all(judge, vine, [p], menu.grid), (8, 2)), rungs[2]
        )
        for p in list(middle)[: judge.effort.leading_pairs]
    ]
    leading = best_by_pair(judge.of_moves(vine, leaders, rungs[2]))
    return [
        *leading.values(),
        *list(middle.values())[judge.effort.leading_pairs :],
        *list(probed.values())[MIDDLE_PAIRS:],
    ]
