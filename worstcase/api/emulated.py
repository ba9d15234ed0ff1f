"""A search on an emulator. The model does not depend on the copula, so runs serve every law."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from vines import Array
from worstcase.api.assess import assessed
from worstcase.api.direct import search_directly
from worstcase.api.request import PastData, Request
from worstcase.api.result import Result
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import TILTED, Estimate
from worstcase.core.text import number
from worstcase.engine.design import Design, Stream
from worstcase.engine.estimation import RowCounts, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.far_tails import LIMITS
from worstcase.joint import JointLaw, Trial, VineLaw
from worstcase.problem.model import Model
from worstcase.results.emulation import Emulation
from worstcase.results.result import detail
from worstcase.surrogate.design import decisive_rows, first_runs, spread_out
from worstcase.surrogate.emulator import Emulator

_ROUNDS = 3
_POOR = 0.1
"""An error above this share of the output's standard deviation makes an emulator poor."""


def with_true_runs(request: Request, evaluator: Evaluator) -> Result:
    """Two fifths of the budget go everywhere, two where they decide, and one is held out."""
    budget, seed = request.expected_rows(), request.settings.seed
    held, batch = min(budget // 10, 50), min(2 * budget // (10 * _ROUNDS), 50)
    first = budget - 2 * held - 2 * batch * _ROUNDS

    def run(stage: str, choose: Callable[[], Array]) -> tuple[Array, Array]:
        evaluator.announce(stage)
        x = evaluator.remembered(choose).reshape(-1, len(request.problem.inputs))
        x = x.T.copy()  # one memory layout, and so one rounding, whether resumed or not
        return x, evaluator.runs(x)

    x, y = run("first runs", lambda: first_runs(request.problem, seed, first).T)
    fitted = _Fitted(request, Emulator(x, y))
    for turn in range(1, _ROUNDS + 1):
        more_x, more_y = run(f"round {turn}", partial(fitted.explore, x.T, batch))
        x, y = np.c_[x, more_x], np.r_[y, more_y]
        fitted = _Fitted(request, Emulator(x, y, fitted.emulator))

    result = fitted.final()
    pools = fitted.pools(result, salt=1)
    checked_x, checked_y = run(
        "checking runs", lambda: np.vstack([pools[law][:held] for law in ("independent", "worst")])
    )
    misses = np.abs(checked_y - fitted.emulator(checked_x.T)).reshape(2, held).max(axis=1)
    errors = {"independent": float(misses[0]), "worst": float(misses[1])}
    result = replace(result, model_calls=evaluator.model_calls)
    return fitted.report(result, x, y, 2 * held, errors, [])


def from_past_runs(request: Request, runs: PastData) -> Result:
    """A fifth of the runs, held out of a first fit, scales the process's own doubt."""
    from scipy.spatial import KDTree

    x, y, output, notes = runs
    held = np.random.default_rng(request.settings.seed).permutation(len(y)) % 5 == 0
    trial = Emulator(x[:, ~held], y[~held])
    ratios = (y[held] - trial(x[:, held].T)) / np.maximum(trial.doubt(x[:, held].T), 1e-300)
    fitted = _Fitted(request, Emulator(x, y, trial))
    result, errors = replace(fitted.final(), model_calls=0), {}
    tree = KDTree(fitted.emulator.standardised(x.T))
    usual = np.quantile(tree.query(tree.data, 2)[0][:, 1], 0.95)
    for law, rows in fitted.pools(result).items():
        scale = 3 * max(float(np.sqrt(np.mean(ratios**2))), 1)
        errors[law] = scale * float(fitted.emulator.doubt(rows).mean())
        if np.mean(tree.query(fitted.emulator.standardised(rows))[0] > usual) > 0.5:
            notes = [
                *notes,
                f"The {law} law puts the quantity where there are no past runs, so that value is "
                'an extrapolation. Run the rows in the table "next_runs", add them, '
                "and search again.",
            ]
    return fitted.report(result, x, y, int(held.sum()), errors, notes, output)


class _Fitted:
    """The request's problem, with an emulator for its model."""

    def __init__(self, request: Request, emulator: Emulator) -> None:
        self._request, self.emulator = request, emulator
        model = Model(emulator, request.problem.inputs.names, True)
        self._problem = replace(request.problem, model=model)
        self._evaluator = Evaluator(self._problem, 1, False)  # its rows cost no budget

    def explore(self, taken: Array, each: int) -> Array:
        """The next runs, after a rough search to see where the worst law lies."""
        rough = self._request.varied(self._problem)
        with suppress(WorstCaseError):  # too few rows for this many pairs
            rough = rough.varied(n=None, budget=rough.expected_rows() // 5)
        return self.next_runs(search_directly(rough, self._evaluator), taken, each)

    def final(self) -> Result:
        request = self._request.varied(self._problem, assess=self._request.settings.assess)
        result = search_directly(request, self._evaluator)
        return assessed(request, result, self._evaluator) if request.settings.assess else result

    def pools(self, result: Result, salt: int = 0) -> dict[str, Array]:
        laws = {"independent": VineLaw(self._problem.independence), "worst": detail(result).law}
        seed = self._request.settings.seed + self.emulator.runs + salt
        return {
            name: decisive_rows(
                self._evaluator, self.emulator, result.quantity, law, getattr(result, name), seed
            )
            for name, law in laws.items()
        }

    def next_runs(self, result: Result, taken: Array, each: int) -> Array:
        rows = taken
        for pool in reversed(self.pools(result).values()):
            rows = np.r_[rows, spread_out(self.emulator, pool, rows, each)]
        return rows[len(taken) :]

    def report(
        self,
        result: Result,
        x: Array,
        y: Array,
        held_out: int,
        errors: dict[str, float],
        notes: list[str],
        output: str = "output",
    ) -> Result:
        """`result` with the emulator's error in its intervals, and said in its warnings."""
        typical = float(np.sqrt(np.mean(self.emulator.cross_validated_errors() ** 2)))
        if (error := max(typical, *errors.values())) > _POOR * y.std() or not y.std():
            notes = [
                f"The emulator is poor: it is off by up to {number(error, 2)}, "
                "where the runs' outputs "
                f"have a standard deviation of {number(y.std(), 2)}. Do not rely on these numbers. "
                "More runs may help, unless the model has jumps.",
                *notes,
            ]
        request, most = self._request, max(errors.values())
        notes = [*notes, *self._unexplored(result, x)]
        laws = {
            "independent": (VineLaw(self._problem.independence), errors["independent"]),
            "baseline": (
                VineLaw(request.baseline),
                most if request.laws > 2 else errors["independent"],
            ),
            "worst": (detail(result).law, errors["worst"]),
        }
        wider = {
            name: self._widened(getattr(result, name), law, error)
            for name, (law, error) in laws.items()
        }
        gap = abs(result.worst.value - result.baseline.value)
        doubt = sum(wider[law].high - wider[law].low for law in ("baseline", "worst")) / 2
        blur = doubt / gap if gap else 0
        if blur > 0.5 and result.influence:
            notes = [
                *notes,
                "The emulator is poor beside the effect of dependence: its error is over half the "
                "gap between the two values, so the worst law and the ranking may be wrong.",
            ]
        influence = {
            pair: Estimate(share.value, max(share.low - blur, 0), share.high + blur)
            for pair, share in result.influence.items()
        }
        next_runs = tuple(map(tuple, self.next_runs(result, x.T, 10).tolist()))
        return replace(
            result,
            independent=wider["independent"],
            baseline=wider["baseline"],
            worst=wider["worst"],
            sweep=replace(result.sweep, independent=wider["independent"]),
            influence=influence,
            warnings=(*notes, *result.warnings),
            settings=request.settings,
            origin=replace(result.origin, model=request.problem.model.name),
            emulation=Emulation(len(y), held_out, errors, next_runs, output),
        )

    def _unexplored(self, result: Result, x: Array) -> Iterator[str]:
        """Warnings of rare inputs that no run came near, of which no check can know."""
        problem, far = self._problem, np.array([-LIMITS[0], LIMITS[0]])
        for name, margin, values in zip(
            problem.inputs.names, problem.inputs.margins, x, strict=True
        ):
            if np.ptp(margin(far)) and not np.ptp(values):
                yield (
                    f'Input "{name}" had one value in every true run, so the emulator knows '
                    "nothing of its rare other values. If they matter, these numbers are wrong."
                )
        tilted = TILTED in (result.independent.method, result.worst.method)
        if tilted and result.quantity.sides and not result.quantity.is_extreme:
            yield (
                f"The {result.quantity} rests in part on the inputs' far tails, where the emulator "
                "can only extrapolate."
            )

    def _widened(self, found: Estimate, law: JointLaw, error: float) -> Estimate:
        quantity = self._request.quantity
        if quantity.threshold is None:
            return replace(found, low=found.low - error, high=found.high + error)
        ends = [found.low, found.high]
        design = Design(self._request.settings.seed, Stream.VALIDATION, tuple(range(law.dimension)))
        for shift in (-error, error):
            shifted = quantity.with_threshold(quantity.threshold + shift)
            moved = estimate_each(
                self._evaluator, shifted, [Trial(law)], design, RowCounts(2**17, 2**16)
            )[0].estimate
            ends += [moved.low, moved.high]
        return replace(found, low=min(ends), high=max(ends))
