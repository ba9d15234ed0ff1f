"""Estimates a quantity under several laws, by plain or importance sampling as each needs."""

import numpy as np

from vines import Array
from worstcase.engine.design import BLOCK, Design
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.rare import LEAST_ROWS, rare_estimate
from worstcase.engine.workspace import Trial
from worstcase.estimate import Estimate
from worstcase.quantities import RARE, Probability, Quantity

Measured = tuple[Estimate, str | None]
"""An estimate, and the reason to doubt it if there is one."""


def is_rare(quantity: Quantity, y: Array) -> bool:
    """Whether the plain sample `y` shows that the quantity needs importance sampling."""
    if isinstance(quantity, Probability):
        return bool(np.mean(quantity.excess(y) > 0) < RARE)
    return quantity.is_extreme


def gauge(
    evaluator: Evaluator,
    quantity: Quantity,
    trials: list[Trial],
    design: Design,
    n: int,
    rare_rows: int,
) -> list[Measured]:
    """Each candidate gets `n` plain rows or, after a first look, `rare_rows` tilted ones."""
    rare = [quantity.is_extreme] * sum(trial.width for trial in trials)
    if isinstance(quantity, Probability) and rare_rows >= LEAST_ROWS:
        rare = [is_rare(quantity, y) for y in evaluator.rows(trials, design, min(BLOCK, n // 8))]
    vines = [vine for trial in trials for vine in trial.vines()] if any(rare) else []
    if vines:
        trials = [Trial(vine) for vine, needed in zip(vines, rare, strict=True) if not needed]
    plain = iter(
        [(quantity.estimate(y), quantity.caveat(y)) for y in evaluator.rows(trials, design, n)]
    )
    found = []
    for place, needed in enumerate(rare):
        tilted = (
            rare_estimate(evaluator, quantity, vines[place], design, rare_rows) if needed else None
        )
        found.append((tilted.estimate, tilted.caveat) if tilted else next(plain))
    return found
