"""The screening: the worst copula for each pair alone. The influence indices rest on these."""

from collections import Counter

from vines import Pair, Vine
from vines.calibration import MANY_EDGES
from worstcase.analyses.vine.scoring.objective import MoveScores, Objective
from worstcase.analyses.vine.scoring.racing import (
    best_by_pair,
    race_moves,
    ranked,
    refine,
    score_options,
    surviving_moves,
)
from worstcase.analyses.vine.scoring.sample_sizes import MIDDLE_PAIRS
from worstcase.analyses.vine.space.moves import EdgeChange

_PROBES_LOOKED_AT_AGAIN = 2
"""A pair's best probes that get the second sample, since the smallest often swaps the first two."""

_SURVIVORS = (8, 2)
"""A leading pair's copulas that go on to each larger sample, at the same cost for both."""

_REFINED_PAIRS = 3
"""In a quick screening, the leading pairs whose tau is refined, unless it is at an end."""


def screen(objective: Objective, pairs: list[Pair]) -> list[EdgeChange]:
    """Return the worst move from the baseline for each of `pairs`, the strongest pair first."""
    vine = objective.baseline
    racing = objective.sizes.racing
    leading_count = objective.sizes.leading_pairs
    objective.evaluator.announce("trying each pair alone")
    objective.adapt_to(vine)
    probed = best_by_pair(_probe_scores(objective, pairs))
    second_look = []
    for pair in list(probed)[:MIDDLE_PAIRS]:
        scores = score_options(objective, vine, [pair], whole_grid=False)
        second_look += surviving_moves(objective, vine, scores, _PROBES_LOOKED_AT_AGAIN)
    middle = best_by_pair(objective.score_moves(vine, second_look, racing.small))
    leaders: list[EdgeChange] = []
    for pair, probe in list(middle.items())[:leading_count]:
        if _can_skip_grid(objective, probe, leaders):
            leaders.append(probe)
            continue
        grid = objective.space.options(vine, pair, whole_grid=True)
        winner = race_moves(objective, vine, grid, _SURVIVORS)
        leaders.append(refine(objective, vine, winner, racing.medium))
    leading = best_by_pair(objective.score_moves(vine, leaders, racing.medium))
    return [
        *leading.values(),
        *list(middle.values())[leading_count:],
        *list(probed.values())[MIDDLE_PAIRS:],
    ]


def _probe_scores(objective: Objective, pairs: list[Pair]) -> MoveScores:
    """Score each pair's probes. In a large matrix, most pairs meet those of one family alone.

    It is the family that won most often among some pairs spread over the matrix.
    """
    vine = objective.baseline
    space = objective.space
    known = [pair for pair in pairs if not space.is_free(pair)]
    if len(known) <= MANY_EDGES:
        return score_options(objective, vine, pairs, whole_grid=False)
    spread = known[:: len(known) // MIDDLE_PAIRS]
    free = [pair for pair in pairs if space.is_free(pair)]
    scores = score_options(objective, vine, spread, whole_grid=False)
    ((likely, _),) = Counter(map(_family, best_by_pair(scores).values())).most_common(1)
    moves = []
    for pair in known:
        probes = space.options(vine, pair, whole_grid=False)
        moves += [move for move in probes if _family(move) == likely] or probes
    scores |= objective.score_moves(vine, moves, objective.sizes.racing.tiny)
    return scores | score_options(objective, vine, free, whole_grid=False)


def _family(move: EdgeChange) -> object:
    return move.copula and move.copula.family


def screen_quickly(objective: Objective, pairs: list[Pair], hint: Vine) -> list[EdgeChange]:
    """Return the same as `screen` from far fewer copulas, for `pairs` whose ranking is known.

    The first pairs meet the probes, and their copulas in the vine `hint`. The rest meet only the
    perfect probes and, unless those won most often among the first, the family that did.
    """
    vine = objective.baseline
    space = objective.space
    racing = objective.sizes.racing
    count = objective.sizes.leading_pairs
    objective.evaluator.announce("trying each pair alone")
    objective.adapt_to(vine)
    scores = score_options(objective, vine, pairs[:count], whole_grid=False)
    hinted = [space.current(hint, p) for p in pairs if p in hint.linked and space.is_free(p)]
    scores |= objective.score_moves(vine, hinted, racing.tiny)
    winners = best_by_pair(scores).values()
    wins = Counter(_family_unless_perfect(objective, move) for move in winners)
    likely = None, max(wins, key=wins.__getitem__)
    for pair in pairs[count:]:
        probes = space.options(vine, pair, whole_grid=False)
        moves = [move for move in probes if _family_unless_perfect(objective, move) in likely]
        scores |= objective.score_moves(vine, moves or probes, racing.tiny)
    alone = list(best_by_pair(scores).values())
    for place, move in enumerate(alone[:count]):
        if not space.is_perfect(vine, move):
            own = {other: score for other, score in scores.items() if other.pair == move.pair}
            finalists = surviving_moves(objective, vine, own, _PROBES_LOOKED_AT_AGAIN)
            move = ranked(objective.score_moves(vine, finalists, racing.medium))[0]
            if place < _REFINED_PAIRS and not space.at_end(vine, move):
                move = refine(objective, vine, move, racing.medium)
            alone[place] = move
    return alone


def _family_unless_perfect(objective: Objective, move: EdgeChange) -> object:
    """Return the move's family, or None for independence and for a perfect pair."""
    if move.copula is None or objective.space.is_perfect(objective.baseline, move):
        return None
    return move.copula.family


def _can_skip_grid(objective: Objective, probe: EdgeChange, leaders: list[EdgeChange]) -> bool:
    """Return whether `probe` is perfect, and the whole grid has so far borne out such probes."""
    moves = (*leaders, probe)
    return bool(leaders) and all(objective.space.is_perfect(objective.baseline, m) for m in moves)
