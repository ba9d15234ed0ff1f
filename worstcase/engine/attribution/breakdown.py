"""The tail of one joint law, input by input: what each adds, and the value that it has there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from vines import Array
from worstcase.core.errors import ModelError, require
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.attribution.shapley import rows_per_tail_row, shapley
from worstcase.engine.attribution.tail_rows import TailSample
from worstcase.engine.emulator.summary import widened
from worstcase.engine.evaluator import Evaluator
from worstcase.margins.inputs import Inputs

STREAM = 15
"""This keeps an explanation's draws apart from the others of a seed."""

_MOST_TAIL_ROWS = 4096
"""This many give a contribution to about 3% of its input's spread in the tail."""

_LEAST_TAIL_ROWS = 8
"""Fewer leave no spread from which to tell an interval."""


class NoBreakdown(Exception):
    """A law has no breakdown. The message is the reason, as a sentence for the report."""


@dataclass(frozen=True)
class Typical:
    """An input, over the rows whose output is at the quantile or the threshold.

    Attributes:
        value: Its median over those rows.
        low: Its 10th percentile over them.
        high: Its 90th percentile over them.
        percentile: Where `value` lies in the input's own law, from 0 to 100.
    """

    value: float
    low: float
    high: float
    percentile: float


@dataclass(frozen=True)
class Breakdown:
    """The tail of one joint law, input by input.

    Attributes:
        tail_mean: The output's mean beyond the quantile or the threshold; for a mean, that mean.
        at_medians: The output with every input at its median.
        contributions: Each input's Shapley value for the move from `at_medians` to `tail_mean`.
            The input that pushes furthest into the tail comes first.
        noise: What a noisy model's own noise adds to those.
        typical: Each random input at the tail's edge. A mean has no edge, so it is then empty.
        caveat: Why `tail_mean`, and so the contributions, are in doubt, if they are.
    """

    tail_mean: Estimate
    at_medians: float
    contributions: dict[str, Estimate]
    noise: Estimate | None
    typical: dict[str, Typical]
    caveat: str

    def ranked(self, quantity: Quantity, names: Sequence[str]) -> "Breakdown":
        """Put the contributions in order. A mean's tail is on the side that it moved to."""
        has_fallen = self.tail_mean.value < self.at_medians
        side = quantity.side if len(quantity.sides) < 2 else -1 if has_fallen else 1
        order = sorted(names, key=lambda name: -side * self.contributions[name].value)
        return replace(self, contributions={name: self.contributions[name] for name in order})

    def checked(self, quantity: Quantity, names: Sequence[str]) -> "Breakdown":
        """Check one that was read from a file, whose keys may have come in any order."""
        require(self.contributions.keys() == set(names), "its contributions miss an input")
        require(self.typical.keys() <= set(names), "a typical value names no input")
        return self.ranked(quantity, names)

    def widened(self, error: float) -> "Breakdown":
        """Put an emulator's `error` in the intervals."""

        def wider(found: Estimate) -> Estimate:
            is_idle = found.low == found.high == 0
            return found if is_idle else widened(found, error)

        values = {name: wider(found) for name, found in self.contributions.items()}
        return replace(self, tail_mean=wider(self.tail_mean), contributions=values)


def affordable_tail_rows(evaluator: Evaluator, at_hand: int, rows: float) -> int:
    """Return how many tail rows these model `rows` can break down, if that and those are enough."""
    most = int(min(_MOST_TAIL_ROWS, (rows - 1) / max(rows_per_tail_row(evaluator), 1)))
    if at_hand < _LEAST_TAIL_ROWS:
        raise NoBreakdown("Too few rows lie in the tail to say which inputs make it.")
    if most < _LEAST_TAIL_ROWS:
        raise NoBreakdown("The budget left too few model rows to say which inputs make the tail.")
    return most


def break_down(
    evaluator: Evaluator,
    tail: TailSample,
    mean: Estimate,
    edge: TailSample | None,
    rng: np.random.Generator,
) -> Breakdown:
    """Share the output's `mean` over `tail` among the inputs, and read their values at `edge`."""
    inputs = evaluator.inputs
    try:
        found = shapley(evaluator, tail, mean, rng)
    except ModelError as error:
        raise NoBreakdown(
            f"The inputs' contributions need the model with some inputs at their medians. {error}"
        ) from None
    values = dict(zip(inputs.names, found.values, strict=True))
    typical = _typical(inputs, edge) if edge else {}
    return Breakdown(mean, found.at_medians, values, found.noise, typical, "")


def _typical(inputs: Inputs, edge: TailSample) -> dict[str, Typical]:
    """Return each random input's median and outer deciles over the rows at the tail's edge."""

    def of(k: int) -> Typical:
        z: Array = np.quantile(
            edge.scores[k], [0.5, 0.1, 0.9], weights=edge.weights, method="inverted_cdf"
        )
        value, low, high = inputs.margins[k](z).tolist()
        return Typical(value, low, high, 100 * float(ndtr(z[0])))

    return {inputs.names[k]: of(k) for k in inputs.random}
