"""Why a bracket's attaining law is as bad as it is. It comes last, and steers nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vines import Array
from worstcase.analyses.bounds.scatter import latin_hypercube
from worstcase.core.errors import ModelError
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.attribution.allocation import adding_up, allocation_of, terms_at
from worstcase.engine.attribution.breakdown import (
    STREAM,
    Breakdown,
    NoBreakdown,
    affordable_tail_rows,
    break_down,
    typical_values,
)
from worstcase.engine.attribution.shapley import probe, rows_per_tail_row
from worstcase.engine.attribution.tail_rows import EDGE_SHARE, TailSample
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import DesignRows, SamplingDesign, Stream
from worstcase.joint import JointLaw

_MOST_ROWS = 1024
"""The rows of the law that are broken down. A bracket keeps about as many failing rows."""

_MOST_SCORES = 2**21
"""With many inputs the rows are fewer, so that they take no more than 16 MB."""

_EDGE_WIDTH = 0.02
"""The rows at a quantile miss it, on average, by this share of the way from body to tail."""

_FEWEST = 16
"""So many rows are taken at a quantile, however far they miss it."""

_STANDARD_ERRORS = 3
"""The rows' mean may miss the law's value by this many standard errors through chance alone."""

_MOST_SPREAD = 0.1
"""What the rows' mean misses beyond that is spread over the contributions, in proportion to them,
if it is under this share of their total size."""


@dataclass(frozen=True)
class LawExplanation:
    """Why the law that attains a bracket's value is as bad as it is.

    Attributes:
        value: The quantity under that law.
        breakdown: Each input's contribution and its typical value: for a quantile, over the rows
            whose output is at it; for a shortfall or a probability, over the tail; for a mean, over
            all rows. With the output at the medians, the contributions add up to its `tail_mean`.
        missing: Why there is no breakdown, if there is none.
    """

    value: float
    breakdown: Breakdown | None = None
    missing: str = ""

    @property
    def adds_up(self) -> bool:
        """Whether the contributions add up to `value`. Those of a probability are outputs."""
        return self.breakdown is not None and self.breakdown.tail_mean.value == self.value

    def widened(self, error: float) -> "LawExplanation":
        """Put an emulator's `error` in the intervals."""
        return replace(self, breakdown=self.breakdown and self.breakdown.widened(error))

    def checked(self, quantity: Quantity, names: Sequence[str]) -> "LawExplanation":
        """Check one that was read from a file."""
        return replace(self, breakdown=self.breakdown and self.breakdown.checked(quantity, names))


def explain_law(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    value: float,
    failing: Array,
    seed: int,
    parts: Array | None = None,
) -> LawExplanation:
    """Explain the `value` that `law` gives the quantity, within the evaluator's rows.

    `failing` has the (d, n) scores of equally likely rows from the quantity's tail. `parts` are
    the inputs' parts of the value of a sum, if they are known without sampling.
    """
    evaluator.announce("finding what makes the worst law")
    rng = np.random.default_rng([seed, STREAM])
    count = min(_MOST_ROWS, _MOST_SCORES // law.dimension)
    if evaluator.model.sum_weights is None:
        count = int(min(count, (evaluator.rows_left - 1) / (rows_per_tail_row(evaluator) + 2)))
    try:
        affordable_tail_rows(evaluator, _MOST_ROWS, count * rows_per_tail_row(evaluator) + 1)
        thinned = failing[:, rng.permutation(failing.shape[1])[:count]]
        rows = _deciding_rows(evaluator, quantity, law, value, thinned, count, seed)
        if parts is None:
            affordable_tail_rows(evaluator, len(rows.y), math.inf)
            found = _adding_up(evaluator, quantity, rows, value, rng)
        else:
            found = _of_parts(evaluator, quantity, rows, value, parts)
    except NoBreakdown as reason:
        return LawExplanation(value, missing=str(reason))
    except ModelError as error:
        missing = f"The model failed on rows that would explain the worst law. {error}"
        return LawExplanation(value, missing=missing)
    return LawExplanation(value, found.ranked(quantity, evaluator.inputs.names))


def _deciding_rows(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    value: float,
    failing: Array,
    count: int,
    seed: int,
) -> TailSample:
    """Return the rows whose mean output is `value`, or for a probability those of the event."""

    def ordinary() -> TailSample:
        if evaluator.model.sum_weights is not None:  # it may have more inputs than a design can
            innovations = latin_hypercube(law.dimension, count, np.random.default_rng(seed))
            return _run(evaluator, law.scores(innovations))
        design = SamplingDesign(seed, Stream.SEARCH, tuple(range(law.dimension)))
        return _run(evaluator, law.scores(DesignRows(design).scores(0, count)))

    if quantity.level is None and quantity.threshold is None:
        return ordinary()
    tail = _run(evaluator, failing)
    if quantity.threshold is not None:
        return _part(tail, np.flatnonzero(quantity.side * (tail.y - quantity.threshold) > 0))
    if quantity.sides:
        return tail
    # The output may jump at a quantile, which is then the end of either the tail or the body.
    body = ordinary()
    if not len(tail.y):
        return _nearest(body, value, 0)
    reach = _EDGE_WIDTH * abs(float(np.median(tail.y) - np.median(body.y)))
    sides = _nearest(tail, value, reach), _nearest(body, value, reach)
    return min(sides, key=lambda rows: max(np.abs(rows.y - value).mean(), reach) / len(rows.y))


def _run(evaluator: Evaluator, scores: Array) -> TailSample:
    if not scores.size:
        y = np.zeros(0)
    elif (weights := evaluator.model.sum_weights) is None:
        y = probe(evaluator, scores)
    else:
        y = terms_at(evaluator.inputs, weights, scores).sum(axis=0)
    return TailSample(scores, y, np.ones(len(y)) / len(y))


def _part(rows: TailSample, kept: Array) -> TailSample:
    return TailSample(rows.scores[:, kept], rows.y[kept], np.ones(len(kept)) / len(kept))


def _nearest(rows: TailSample, value: float, reach: float) -> TailSample:
    """Return the rows whose outputs are nearest to `value`, on average within `reach` if enough."""
    distances = np.abs(rows.y - value)
    order = np.argsort(distances, kind="stable")
    most = math.ceil(EDGE_SHARE * len(order))
    means = np.cumsum(distances[order]) / np.arange(1, len(order) + 1)
    count = min(np.count_nonzero(means <= reach), most)
    # A worst law's tail is often flat. Its very nearest rows are then no fair sample of it.
    count = max(count, np.count_nonzero(distances <= reach), _FEWEST)
    on_an_atom = np.count_nonzero(distances == 0)
    return _part(rows, order[: on_an_atom if on_an_atom >= _FEWEST else count])


def _of_parts(
    evaluator: Evaluator, quantity: Quantity, rows: TailSample, value: float, parts: Array
) -> Breakdown:
    """Return the breakdown of a sum whose `parts` are known. `rows` give its typical values."""
    inputs = evaluator.inputs
    weights = evaluator.model.sum_weights
    assert weights is not None
    medians = terms_at(inputs, weights, np.zeros((len(inputs), 1)))[:, 0]
    parts = adding_up(parts, medians, value)
    moves = allocation_of(inputs, parts - medians, value - medians.sum())

    def exactly(numbers: dict[str, float]) -> dict[str, Estimate]:
        return {name: Estimate(number, number, number) for name, number in numbers.items()}

    return Breakdown(
        tail_mean=Estimate(value, value, value),
        at_medians=float(medians.sum()),
        contributions=exactly(moves.inputs),
        noise=None,
        typical={} if quantity.level is None else typical_values(evaluator, rows),
        caveat="",
        totals=exactly(moves.totals),
        allocation=allocation_of(inputs, parts, value),
    )


def _adding_up(
    evaluator: Evaluator,
    quantity: Quantity,
    rows: TailSample,
    value: float,
    rng: np.random.Generator,
) -> Breakdown:
    """Break the rows down, into contributions that add up to `value` if their mean is near it."""
    mean = float(rows.y.mean())
    chance = _STANDARD_ERRORS * float(rows.y.std()) / math.sqrt(len(rows.y))
    rows = rows if quantity.is_probability else rows._replace(headline=value)
    has_edge = quantity.level is not None or quantity.threshold is not None
    edge = rows if has_edge else None
    if quantity.is_probability:
        half = 2 * chance / _STANDARD_ERRORS
        return break_down(evaluator, rows, Estimate(mean, mean - half, mean + half), edge, rng)
    near = min(max(value, mean - chance), mean + chance)
    found = break_down(evaluator, rows, Estimate(near, near, near), edge, rng)
    size = sum(abs(one.value) for one in found.contributions.values())
    if near == value or abs(value - near) > _MOST_SPREAD * size:
        return found
    contributions = {
        name: _stepped(one, (value - near) * abs(one.value) / size)
        for name, one in found.contributions.items()
    }
    names = evaluator.inputs.names
    totals = {}
    for total in evaluator.inputs.totals:
        own = found.totals[total.name]
        step = sum(contributions[names[k]].value for k in total.members) - own.value
        totals[total.name] = _stepped(own, step)
    tail_mean = Estimate(value, value, value)
    return replace(found, tail_mean=tail_mean, contributions=contributions, totals=totals)


def _stepped(one: Estimate, step: float) -> Estimate:
    """Move an estimate, and widen its interval by as much."""
    return Estimate(one.value + step, one.low + step - abs(step), one.high + step + abs(step))
