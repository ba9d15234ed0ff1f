"""The tail of one joint law, input by input: what each adds, and the value that it has there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from worstcase.core.errors import ModelError, require
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.attribution.allocation import Allocation, allocation_of, sampled_parts
from worstcase.engine.attribution.shapley import rows_per_tail_row, shapley
from worstcase.engine.attribution.tail_rows import TailSample
from worstcase.engine.emulator.summary import widened
from worstcase.engine.evaluator import Evaluator
from worstcase.model.failures import rests_on_a_failure

STREAM = 15
"""This keeps an explanation's draws apart from the others of a seed."""

_MOST_TAIL_ROWS = 4096
"""This many give a contribution to about 3% of its input's spread in the tail."""

_MOST_TAIL_SCORES = 2**22
"""With many inputs the rows are fewer, so that they take no more than 32 MB."""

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
        totals: For each total, the sum of its members' contributions, in the same order.
        allocation: For a `Sum`, the quantile, shortfall or mean itself, shared among the inputs
            and the totals.
    """

    tail_mean: Estimate
    at_medians: float
    contributions: dict[str, Estimate]
    noise: Estimate | None
    typical: dict[str, Typical]
    caveat: str
    totals: dict[str, Estimate] = field(default_factory=dict)
    allocation: Allocation | None = None

    def ranked(self, quantity: Quantity, names: Sequence[str]) -> "Breakdown":
        """Put the contributions in order. A mean's tail is on the side that it moved to."""
        has_fallen = self.tail_mean.value < self.at_medians
        side = quantity.side if len(quantity.sides) < 2 else -1 if has_fallen else 1
        order = sorted(names, key=lambda name: -side * self.contributions[name].value)
        return replace(
            self,
            contributions={name: self.contributions[name] for name in order},
            totals=dict(sorted(self.totals.items(), key=lambda entry: -side * entry[1].value)),
            allocation=self.allocation and self.allocation.ranked(side),
        )

    def checked(self, quantity: Quantity, names: Sequence[str]) -> "Breakdown":
        """Check one that was read from a file, whose keys may have come in any order."""
        require(self.contributions.keys() == set(names), "its contributions miss an input")
        require(self.typical.keys() <= set(names), "a typical value names no input")
        if self.allocation:
            self.allocation.check(names)
        return self.ranked(quantity, names)

    def widened(self, error: float) -> "Breakdown":
        """Put an emulator's `error` in the intervals."""

        def wider(found: Estimate) -> Estimate:
            is_idle = found.low == found.high == 0
            return found if is_idle else widened(found, error)

        values = {name: wider(found) for name, found in self.contributions.items()}
        totals = {name: wider(found) for name, found in self.totals.items()}
        return replace(self, tail_mean=wider(self.tail_mean), contributions=values, totals=totals)


def affordable_tail_rows(evaluator: Evaluator, at_hand: int, rows: float) -> int:
    """Return how many tail rows these model `rows` can break down, if that and those are enough."""
    most = min(_MOST_TAIL_ROWS, _MOST_TAIL_SCORES // len(evaluator.inputs))
    if evaluator.model.sum_weights is None:
        most = int(min(most, (rows - 1) / max(rows_per_tail_row(evaluator), 1)))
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
    if rests_on_a_failure(np.r_[tail.y, mean.low, mean.high]).any():
        raise NoBreakdown("Rows in the tail fail, so they have no output to share among inputs.")
    try:
        found = shapley(evaluator, tail, mean, rng)
    except ModelError as error:
        raise NoBreakdown(
            f"The inputs' contributions need the model with some inputs at their medians. {error}"
        ) from None
    values = dict(zip(inputs.names, found.values, strict=True))
    totals = {total.name: one for total, one in zip(inputs.totals, found.totals, strict=True)}
    typical = typical_values(evaluator, edge) if edge else {}
    allocation = _allocation(evaluator, _at_the_quantile(edge) or tail)
    return Breakdown(mean, found.at_medians, values, found.noise, typical, "", totals, allocation)


def _at_the_quantile(edge: TailSample | None) -> TailSample | None:
    """Return the rows at the edge if that is the quantity: those on its atom, if there is one."""
    if edge is None or edge.headline is None:
        return None
    shares = edge.weights * (edge.y == edge.headline)
    is_atom = np.count_nonzero(shares) >= _LEAST_TAIL_ROWS
    return edge._replace(weights=shares / shares.sum()) if is_atom else edge


def _allocation(evaluator: Evaluator, rows: TailSample) -> Allocation | None:
    weights = evaluator.model.sum_weights
    if weights is None or rows.headline is None:
        return None
    parts = sampled_parts(evaluator.inputs, weights, rows, rows.headline)
    return allocation_of(evaluator.inputs, parts, rows.headline)


def typical_values(evaluator: Evaluator, edge: TailSample) -> dict[str, Typical]:
    """Return each random input's median and outer deciles over the rows at the tail's edge."""
    inputs = evaluator.inputs
    order = np.argsort(edge.scores, axis=1)
    passed = np.cumsum(edge.weights[order], axis=1)
    passed /= passed[:, -1:]
    ranks = np.column_stack([(passed < level).sum(axis=1) for level in (0.5, 0.1, 0.9)])
    z = np.take_along_axis(edge.scores, np.take_along_axis(order, ranks, 1), 1)
    is_sum = evaluator.model.sum_weights is not None
    unordered = replace(inputs, orders=()) if inputs.orders else inputs
    values = np.c_[unordered.values(z, exact=is_sum), 100 * ndtr(z[:, 0])].tolist()
    return {inputs.names[k]: Typical(*values[k]) for k in inputs.random}
