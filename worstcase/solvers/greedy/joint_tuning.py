"""Several edges at once: the way out of traps that no single pair can leave.

The leading inputs get a full vine among themselves, conditional pairs included, and all its taus
are tuned together by the cross-entropy method, from several starts.
"""

from itertools import combinations

import numpy as np

from vines import Array, FamilyPath, Pair, Vine
from vines.pairs import Coupling
from worstcase.joint import Trial, VineLaw
from worstcase.solvers.shared.objective import Objective
from worstcase.solvers.shared.pilot import Pilot

_LEADERS = 5
_SCATTERED = 48
_STARTS = 3
_GENERATIONS = 18


def tune_jointly(
    objective: Objective, pilot: Pilot, vine: Vine, pairs: list[Pair], most: int
) -> Vine | None:
    """A vine of at most `most` added pairs that is worse than `vine`, if this finds one."""
    space, racing = objective.space, objective.sizes.racing
    paired = {k for pair in pairs for k in pair}
    leaders = [k for k in pilot.priority if k in paired][:_LEADERS]
    among = set(combinations(sorted(leaders), 2))
    tuned = [pair for pair in pairs if pair in among and space.is_quick(pair)][:most]
    if len(tuned) < 2:
        return None
    frame = Vine(
        vine.dimension, {p: e for p, e in vine.edges.items() if p in space.constraints.frame.edges}
    )
    for pair in tuned:
        frame = frame if pair in frame.edges else frame.link(pair, None)
    rest = {p: e.copula for p, e in vine.linked.items() if p not in frame.edges and not e.given}
    followers = list(rest)[: most - len(tuned)]
    whole = frame
    for pair in followers:
        whole = whole.link(pair, rest[pair])

    def build(path: FamilyPath, taus: Array, base: Vine = whole) -> Vine:
        return space.with_taus(
            base, path, dict(zip(tuned, taus.tolist(), strict=True)), keep_known=True
        )

    def scores(path: FamilyPath, points: Array, n: int) -> Array:
        return np.array(
            objective.of_trials([Trial(VineLaw(build(path, taus))) for taus in points], n)
        )

    rng, paths = np.random.default_rng(objective.seed), space.grid.paths
    counts = [_SCATTERED // 2, *[_SCATTERED // (2 * len(paths))] * (len(paths) - 1)]
    starts: list[tuple[float, FamilyPath, Array]] = []
    for path, count in zip(paths, counts, strict=True):
        points = np.clip(rng.uniform(-1.3, 1.3, (max(count, 2), len(tuned))), -1, 1)
        starts += zip(scores(path, points, racing[0]), [path] * len(points), points, strict=True)
    starts.sort(key=lambda start: -start[0])
    # Leaders that all move as one are at an extreme. Only a clear sign is then worth the cost.
    if len({space.tied_groups(vine)[k] for k in leaders}) == 1 and starts[0][
        0
    ] <= objective.of_vine(vine, racing[0]):
        return None
    plainest = next(start for start in starts if start[1] == paths[0])
    found = []
    for _, path, mean in [plainest, *(start for start in starts if start is not plainest)][
        :_STARTS
    ]:
        spread = np.full(len(tuned), 0.45)
        for generation in range(_GENERATIONS):
            points = np.clip(
                mean + spread * rng.standard_normal((10 + 2 * len(tuned), len(tuned))), -1, 1
            )
            n = racing[generation >= 2 * _GENERATIONS // 3]
            elite = points[np.argsort(-scores(path, points, n), kind="stable")[: len(points) // 4]]
            spread = np.sqrt(0.5 * spread**2 + 0.5 * ((elite - mean) ** 2).mean(axis=0))
            mean = elite.mean(axis=0)
            if spread.max() < 0.02:
                break
        found += [
            (path, mean.round(3)),
            (path, np.where(np.abs(mean) > 0.85, np.sign(mean), mean.round(3))),
        ]
    ends = objective.of_vines([build(*end) for end in found], racing[2])
    best = build(*found[ends.index(max(ends))], frame)
    for pair in followers:
        best = _attached(objective, pilot, best, pair, rest[pair], leaders, pairs)
    return best if space.added(best) <= most and objective.is_worse(best, vine) else None


def _attached(
    objective: Objective,
    pilot: Pilot,
    vine: Vine,
    pair: Pair,
    copula: Coupling | None,
    leaders: list[int],
    allowed: list[Pair],
) -> Vine:
    """`vine` with a follower on its old leader, or tied to whichever leader now does more harm."""
    options, groups = [vine.link(pair, copula)], vine.components()
    for follower in set(pair) - set(leaders) if set(pair) & set(leaders) else ():
        for leader in leaders:
            a, b = sorted((follower, leader))
            if (a, b) in allowed and groups[a] != groups[b]:
                options.append(
                    vine.link(
                        (a, b),
                        objective.space.grid.strongest(pilot.directions[a], pilot.directions[b]),
                    )
                )
    scores = objective.of_vines(options, objective.sizes.racing[1])
    return options[scores.index(max(scores))]
