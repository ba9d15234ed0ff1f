"""What an estimate must say where importance sampling cannot steer all the inputs.

A proposal for a rare event then steers only the leading innovations, and no rows look into the
far tails of single inputs.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Integral
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import LEADING_INNOVATIONS, MANY_INPUTS

_FURTHEST_SCORE = 8.0
"""An input's tail is followed to this score, a probability of 6e-16."""

_TAIL_CELLS = 64
"""Each cell then spans about a third of its probability."""

_NOTABLE = 0.5
"""Unseen tails are worth a caveat if they may pass this share of the interval's half-width."""

PARTLY_STEERED = Diagnostic(
    "importance_sampling_partial",
    f"importance sampling steered only {LEADING_INNOVATIONS} directions, since there are over "
    f"{MANY_INPUTS} inputs. They hold a reference's common factors, so the interval may be too "
    "narrow only if the event can also come from a rare value of a few inputs alone.",
)

STEPPED_ASIDE = Diagnostic(
    "importance_sampling_not_used",
    f"importance sampling did not reach the event, since with over {MANY_INPUTS} inputs it steers "
    f"only {LEADING_INNOVATIONS} directions. The estimate is from plain rows, so raise n to "
    "narrow it.",
)


def unexplored_tails(
    evaluator: Evaluator, quantity: Integral, estimate: Estimate, rows: int
) -> Diagnostic | None:
    """Return the caveat on the far tails, unless the model is a sum whose unseen tails are slight.

    Under any dependence, a sum gains at most what each term has beyond the reach of its `rows`.
    """
    weights = evaluator.model.sum_weights
    if weights is not None:
        edges = np.linspace(-ndtri(1 / rows), _FURTHEST_SCORE, _TAIL_CELLS + 1)
        masses = -np.diff(ndtr(-edges))
        unseen = 0.0
        for side in quantity.sides:
            scores = np.outer(np.where(weights < 0, -side, side), edges)
            x = evaluator.inputs.values(scores)
            unseen += float(np.abs(weights) @ np.abs(x[:, 1:] - x[:, :1]) @ masses)
        if quantity.weight * unseen <= _NOTABLE * (estimate.high - estimate.low) / 2:
            return None
    return Diagnostic(
        "far_tails_not_explored",
        f"the inputs' far tails were not explored, since there are over {MANY_INPUTS} inputs. A "
        f"large value that is rarer than 1 in {rows:,} could change it.",
    )
