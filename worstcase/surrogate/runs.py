"""The true runs behind an emulator: how a budget is spent on them, and what error they show."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from vines import Array
from worstcase.core.quantities import Quantity
from worstcase.core.text import law_label, number
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.far_tails import LIMITS
from worstcase.problem.checked import CheckedProblem
from worstcase.problem.inputs import Inputs
from worstcase.problem.model import Model
from worstcase.surrogate.design import first_runs, spread_out
from worstcase.surrogate.emulator import Emulator

Pools = dict[str, Array]
"""By law, (n, d) rows in random order whose outputs decide the quantity."""

_ROUNDS = 3

_MOST_AT_ONCE = 100
"""The runs of a round or of the check. More would lie too close together to add anything."""

_NEXT_RUNS = 10
"""The rows that an answer suggests for each law."""

_POOR = 0.1
"""An error above this share of the output's standard deviation makes an emulator poor."""


def emulated(problem: CheckedProblem, emulator: Emulator) -> CheckedProblem:
    return replace(problem, model=Model(emulator, problem.inputs.names, True))


def far_tail_doubts(quantity: Quantity) -> list[str]:
    if not quantity.sides:
        return []
    return [
        f"The {quantity} may rest on the inputs' far tails, where the emulator can only "
        "extrapolate."
    ]


class Runs(ABC):
    """The `emulator` is fitted to the (d, n) inputs `x` and the outputs `y`."""

    x: Array
    y: Array
    emulator: Emulator
    held_out: int
    output = "output"

    @abstractmethod
    def check(self, pools: Pools) -> tuple[dict[str, float], list[str]]:
        """The emulator's error under each law, and what to warn of."""

    @abstractmethod
    def check_apart(self, law: str, rows: Array, label: str) -> tuple[float, list[str]]:
        """The same under one more law, which placed no runs. `label` names it in a checkpoint."""

    def next_runs(self, pools: Pools) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, self._furthest(pools, _NEXT_RUNS).tolist()))

    def doubts(self, inputs: Inputs, errors: dict[str, float]) -> Iterator[str]:
        """Warnings of a large error, and of rare values of which no check can know."""
        typical = float(np.sqrt(np.mean(self.emulator.cross_validated_errors() ** 2)))
        spread = self.y.std()
        if (error := max(typical, *errors.values())) > _POOR * spread or not spread:
            yield (
                f"The emulator is poor: it is off by up to {number(error, 2)}, where the runs' "
                f"outputs have a standard deviation of {number(spread, 2)}. Do not rely on these "
                "numbers. More runs may help, unless the model has jumps."
            )
        far = np.array([-LIMITS[0], LIMITS[0]])
        for name, margin, values in zip(inputs.names, inputs.margins, self.x, strict=True):
            if np.ptp(margin(far)) and not np.ptp(values):
                yield (
                    f'Input "{name}" had one value in every true run, so the emulator knows '
                    "nothing of its rare other values. If they matter, these numbers are wrong."
                )

    def _furthest(self, pools: Pools, each: int) -> Array:
        rows = self.x.T
        for pool in reversed(pools.values()):
            rows = np.r_[rows, spread_out(self.emulator, pool, rows, each)]
        return rows[len(self.y) :]


class NewRuns(Runs):
    """Two fifths of the budget go everywhere, two where they decide, and one is held out.

    `explore` gives a pool for each of so many `laws`, from a rough look at an emulator. Runs for
    `check_apart` are `spare`, beyond the budget.
    """

    def __init__(
        self,
        problem: CheckedProblem,
        evaluator: Evaluator,
        budget: int,
        seed: int,
        laws: int,
        explore: Callable[[Emulator], Pools],
        spare: int = 0,
    ) -> None:
        self._evaluator, self._spare = evaluator, spare
        self.held_out = min(budget // 5, _MOST_AT_ONCE) // laws * laws
        batch = min(2 * budget // (5 * _ROUNDS), _MOST_AT_ONCE) // laws
        first = budget - self.held_out - laws * batch * _ROUNDS
        self.x, self.y = self._run("first runs", lambda: first_runs(problem, seed, first).T)
        self.emulator = Emulator(self.x, self.y)
        for turn in range(1, _ROUNDS + 1):
            x, y = self._run(f"round {turn}", lambda: self._furthest(explore(self.emulator), batch))
            self.x, self.y = np.c_[self.x, x], np.r_[self.y, y]
            self.emulator = Emulator(self.x, self.y, self.emulator)

    def check(self, pools: Pools) -> tuple[dict[str, float], list[str]]:
        each = self.held_out // len(pools)
        x, y = self._run("checking runs", lambda: np.vstack([p[:each] for p in pools.values()]))
        misses = np.abs(y - self.emulator(x.T)).reshape(len(pools), each).max(axis=1)
        return dict(zip(pools, misses.tolist(), strict=True)), []

    def check_apart(self, law: str, rows: Array, label: str) -> tuple[float, list[str]]:
        with self._evaluator.stored_apart(label):
            x, y = self._run(f"checking runs under the {law}", lambda: rows[: self._spare])
        self.held_out += len(y)
        return float(np.abs(y - self.emulator(x.T)).max()), []

    def _run(self, stage: str, choose: Callable[[], Array]) -> tuple[Array, Array]:
        self._evaluator.announce(stage)
        x = self._evaluator.remembered(choose).reshape(-1, len(self._evaluator.inputs))
        x = x.T.copy()  # one memory layout, and so one rounding, whether resumed or not
        return x, self._evaluator.runs(x)


class GivenRuns(Runs):
    """A fifth of the runs, held out of a first fit, scales the process's own doubt."""

    def __init__(self, x: Array, y: Array, output: str, notes: list[str], seed: int) -> None:
        self.x, self.y, self.output, self._notes = x, y, output, notes
        held = np.random.default_rng(seed).permutation(len(y)) % 5 == 0
        trial = Emulator(x[:, ~held], y[~held])
        ratios = (y[held] - trial(x[:, held].T)) / np.maximum(trial.doubt(x[:, held].T), 1e-300)
        self._scale = 3 * max(float(np.sqrt(np.mean(ratios**2))), 1)
        self.emulator, self.held_out = Emulator(x, y, trial), int(held.sum())

    def check(self, pools: Pools) -> tuple[dict[str, float], list[str]]:
        from scipy.spatial import KDTree

        tree = KDTree(self.emulator.standardised(self.x.T))
        usual = np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.95)
        errors, notes = {}, list(self._notes)
        for law, rows in pools.items():
            errors[law] = self._scale * float(self.emulator.doubt(rows).mean())
            if np.mean(tree.query(self.emulator.standardised(rows))[0] > usual) > 0.5:
                notes.append(
                    f"Under {law_label(law)}, the quantity lies where there are no past runs, so "
                    'that value is an extrapolation. Run the rows in "next_runs", add them, and '
                    "try again."
                )
        return errors, notes

    def check_apart(self, law: str, rows: Array, label: str) -> tuple[float, list[str]]:
        errors, notes = self.check({law: rows})
        return errors[law], [note for note in notes if note not in self._notes]
