"""The schedule by which a budget is spent on true runs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.engine.emulator.gaussian_process import Emulator
from worstcase.engine.emulator.placement import first_runs
from worstcase.engine.emulator.runs import NewRuns, Pools, Runs, furthest
from worstcase.engine.emulator.true_runs import TrueRuns
from worstcase.problem.checked import CheckedProblem

_ROUNDS = 3
"""The times that the emulator is fitted again, to place runs where the quantity is decided."""

_MOST_AT_ONCE = 100
"""The runs of a round or of the check. More would lie too close together to add anything."""


class EmulatorTarget(NamedTuple):
    """A quantity that true runs are to serve."""

    explore: Callable[[Emulator], Pools]
    """Gives a pool for each law, from a rough look at an emulator."""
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
    if first:
        done = len(runs.tried)  # an earlier study with this seed began with the same rows
        runs.add("first runs", lambda: first_runs(problem, seed, done + first).T[done:])
    emulators = runs.emulators()
    for turn in range(1, _ROUNDS + 1 if batch else 1):
        runs.add(f"round {turn}", partial(_round, targets, emulators, runs.tried, batch))
        emulators = runs.emulators(emulators)
    return [NewRuns(runs, emulators[k], k, held_out, spare) for _, k in targets]


def _round(
    targets: Sequence[EmulatorTarget], emulators: list[Emulator], taken: Array, each: int
) -> Array:
    rows = taken
    for explore, k in targets:
        rows = np.r_[rows, furthest(emulators[k], explore(emulators[k]), rows, each)]
    return rows[len(taken) :]
