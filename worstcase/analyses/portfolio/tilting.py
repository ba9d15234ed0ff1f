"""Importance sampling of a factor copula, whose tail comes from two of its innovations."""

import numpy as np
from scipy.special import ndtri

from worstcase.engine.sampling.design import (
    LEADING_INNOVATIONS,
    MANY_INPUTS,
    SamplingDesign,
    Stream,
)
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture

_COMMON = 0.03
"""Plain Sobol rows resolve a tail of this probability as well as tilted ones."""

_SHIFTS = np.array([0.6, 0.2])
"""The two innovations are centred at these shares of the tail's score. The factor comes first."""

_SPREADS = np.array([1.7, 1.4])
"""Their standard deviations. For a tail of 0.001, a quarter of the rows then have the factor in its
tail, and no weight passes 8."""

_LEAST_LIMIT = 6.0
"""The model is asked for scores up to this, or up to 2 past the tail's, as for any rare event."""


def tilted_design(
    seed: int, stream: Stream, dimension: int, axes: tuple[int, ...], tail: float
) -> SamplingDesign:
    """Return a design for a `tail` of this probability, on the innovations at the two `axes`."""
    priority = (*axes, *(k for k in range(dimension) if k not in axes))
    if tail >= _COMMON:
        return SamplingDesign(seed, stream, priority)
    depth = -float(ndtri(tail))
    steered = np.sort(priority[:LEADING_INNOVATIONS] if dimension > MANY_INPUTS else priority)
    proposal = GaussianMixture(
        basis=(steered[:, None] == axes).astype(float),
        shares=np.ones(1),
        means=depth * _SHIFTS[None],
        factors=np.diag(_SPREADS)[None],
        spreads=np.ones(1),
        limit=max(_LEAST_LIMIT, depth + 2),
    )
    return SamplingDesign(seed, stream, priority, proposal)
