"""The schedule by which a budget is spent on true runs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.core.quantities import Quantity
from worstcase.core.quantities.base import RARE
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.placement import far_runs, first_runs
from worstcase.engine.emulator.runs import NewRuns, Pools, Runs, emulated, furthest
from worstcase.engine.emulator.true_runs import TrueRuns
from worstcase.engine.estimators.rare_events import LEAST_RARE_ROWS, rare_estimate
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.problem.checked import CheckedProblem

_ROUNDS = 3
"""The times that the emulator is fitted again, to place runs where the quantity is decided."""

_MOST_AT_ONCE = 100
"""The runs of a round or of the check. More would lie too close together to add anything."""

_OWN_SHARE = 0.5
"""Each law is sure of this share of its runs in a round. The rest go to the law with the widest
gaps, since one near perfect dependence lies along a curve, which a few runs cover."""

_FAR_SHARE = 0.6
"""For a rare event, this share of the first runs looks for modes that are hidden at the centre."""

_LEAST_TO_GO_FAR = 10
"""Fewer runs cannot tell how rare an event is."""

_RAREST = 1e-6
"""Far runs go no deeper than an event this rare. A first fit may put it much too far out."""


class EmulatorTarget(NamedTuple):
    """A quantity that true runs are to serve."""

    explore: Callable[[Sequence[Emulator]], Pools]
    """Gives a pool for each law, from a rough look at the emulators of the kept outputs."""
    quantity: Quantity
    place: int = 0
    """The place of its output, among those that the model keeps."""


def new_runs(
    problem: CheckedProblem,
    runs: TrueRuns,
    seed: int,
    laws: int,
    targets: Sequence[EmulatorTarget],
    spare: int = 0,
) -> list[Runs]:
    """Spend the runs that are left: two fifths everywhere, two where they decide, one held out.

    The last two parts are divided evenly over the targets, each with so many `laws`. Every
    output's emulator is fitted to all runs but those held out. Each target has `spare` runs beyond
    the budget, for each `check_apart`.
    """
    held_out = min(runs.left // (5 * len(targets)), _MOST_AT_ONCE) // laws * laws
    batch = min(2 * runs.left // (5 * _ROUNDS * len(targets)), _MOST_AT_ONCE) // laws
    first = runs.left - len(targets) * (held_out + laws * batch * _ROUNDS)
    _cover_the_inputs(problem, runs, seed, targets, first)
    emulators = runs.emulators()
    for turn in range(1, _ROUNDS + 1 if batch else 1):
        runs.add(f"round {turn}", partial(_round, targets, emulators, runs.tried, batch))
        emulators = runs.emulators(emulators)
    return [NewRuns(runs, emulators[k], k, held_out, spare) for *_, k in targets]


def _cover_the_inputs(
    problem: CheckedProblem,
    runs: TrueRuns,
    seed: int,
    targets: Sequence[EmulatorTarget],
    count: int,
) -> None:
    """Spend `count` runs everywhere. If the first show a rare event, the rest go further."""

    def choose(size: int, may_go_far: bool) -> Array:
        rarity = _rarity(problem, runs, seed, targets) if may_go_far else 1
        depth = -ndtri(max(rarity, _RAREST))
        rows = partial(far_runs, depth=depth) if rarity < RARE else first_runs
        done = len(runs.tried)  # an earlier study with this seed began with the same rows
        return rows(problem, seed, done + size).T[done:]

    may_be_rare = any(one.quantity.is_probability or one.quantity.is_extreme for one in targets)
    far = int(_FAR_SHARE * count) if may_be_rare else 0
    left_after = runs.left - count
    if count:
        runs.add("first runs", partial(choose, count - far, may_go_far=False))
    if rest := runs.left - left_after:  # none, if an older release's checkpoint has them all
        runs.add("more first runs", lambda: choose(rest, runs.x.shape[1] >= _LEAST_TO_GO_FAR))


def _rarity(
    problem: CheckedProblem, runs: TrueRuns, seed: int, targets: Sequence[EmulatorTarget]
) -> float:
    """Return the probability of the targets' rarest tail under independence, roughly."""
    emulators = runs.emulators()
    law = VineLaw(problem.independence)
    design = SamplingDesign(seed, Stream.SEARCH, tuple(range(law.dimension)))
    tails = [one.quantity.tail for one in targets]
    for _, quantity, k in targets:
        if quantity.is_probability:
            evaluator = Evaluator(emulated(problem, emulators[k]), 1, False)
            found = rare_estimate(evaluator, quantity, law, design, 2 * LEAST_RARE_ROWS)
            tails.append(found.estimate.value)
    return min(tails)


def _round(
    targets: Sequence[EmulatorTarget], emulators: list[Emulator], taken: Array, each: int
) -> Array:
    """Return `each` rows for every law of every target, on average."""
    own = math.ceil(each * _OWN_SHARE)
    rows = taken
    for explore, _, k in targets:
        pools = explore(emulators)
        rows = np.r_[rows, furthest(emulators[k], pools, rows, own)]
        together = {"all": np.vstack(list(pools.values()))}
        rows = np.r_[rows, furthest(emulators[k], together, rows, (each - own) * len(pools))]
    return rows[len(taken) :]
