"""A result's explanation, from the samples behind its values. It comes last, and steers nothing."""

from dataclasses import replace

import numpy as np

from worstcase.analyses.vine.explanation import Explanation, StandAlone
from worstcase.core.errors import ModelError
from worstcase.core.quantities import Quantity
from worstcase.engine.attribution import stand_alone as sums
from worstcase.engine.attribution.breakdown import (
    STREAM,
    Breakdown,
    NoBreakdown,
    affordable_tail_rows,
    break_down,
)
from worstcase.engine.attribution.tail_rows import TailRows
from worstcase.engine.evaluator import Evaluator

_STAND_ALONE_DIVISOR = 3
"""The stand-alone figures may take one row in this many. The contributions matter more."""

_ADDITIVITY_ROWS = 32
"""The rows of the worst law's tail on which a model is checked to be a sum, where that matters."""


def explained(
    evaluator: Evaluator,
    quantity: Quantity,
    baseline: TailRows,
    worst: TailRows,
    seed: int,
    rows: float,
) -> Explanation:
    """Return the explanation, from at most `rows` model rows. The worst law is served first."""
    evaluator.announce("finding what makes the tail")
    rows = min(rows, evaluator.rows_left)
    may_be_a_sum = quantity.level is not None and not evaluator.model.is_noisy
    stand_alone_rows = sums.rows_needed(evaluator) if may_be_a_sum else 0
    tries_stand_alone = may_be_a_sum and _STAND_ALONE_DIVISOR * stand_alone_rows <= rows
    if tries_stand_alone:
        rows -= stand_alone_rows
    last_row = evaluator.model_calls + rows
    share = rows if baseline is worst else rows / 2
    found = with_breakdown(Explanation(), "worst", evaluator, quantity, worst, seed, share)
    if baseline is worst:
        found = replace(found, baseline=found.worst)
    else:
        share = last_row - evaluator.model_calls
        found = with_breakdown(found, "baseline", evaluator, quantity, baseline, seed, share)
    if not (tries_stand_alone and found.worst):
        return found
    tail = worst.thinned(_ADDITIVITY_ROWS, np.random.default_rng([seed, STREAM]))
    try:
        terms = sums.stand_alone(evaluator, quantity, found.worst.at_medians, tail.scores, seed)
    except ModelError:  # a sum would not fail where its terms do not
        return found
    if terms is None:
        return found
    names = evaluator.inputs.names
    figures = {names[k]: terms.figures[k] for k in range(len(names)) if terms.figures[k]}
    return replace(found, stand_alone=StandAlone(figures, terms.constant, terms.from_medians))


def with_breakdown(
    found: Explanation,
    law: str,
    evaluator: Evaluator,
    quantity: Quantity,
    tail: TailRows,
    seed: int,
    rows: float,
) -> Explanation:
    """Return `found` with a breakdown in its field `law`, or with the reason that it has none."""
    try:
        parts = found.laws | {law: _breakdown(evaluator, quantity, tail, seed, rows)}
    except NoBreakdown as reason:
        return replace(found, missing=tuple(dict.fromkeys([*found.missing, str(reason)])))
    return Explanation(**parts, stand_alone=found.stand_alone, missing=found.missing)


def _breakdown(
    evaluator: Evaluator, quantity: Quantity, tail: TailRows, seed: int, rows: float
) -> Breakdown:
    rng = np.random.default_rng([seed, STREAM])
    thinned = tail.thinned(affordable_tail_rows(evaluator, tail.count, rows), rng)
    found = break_down(evaluator, thinned, tail.mean, tail.at_the_edge(), rng)
    return replace(found, caveat=tail.caveat or "").ranked(quantity, evaluator.inputs.names)
