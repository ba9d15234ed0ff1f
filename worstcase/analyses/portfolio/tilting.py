"""Importance sampling of a factor copula, whose tail comes from two of its innovations."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.engine.sampling.design import BLOCK, DesignRows, SamplingDesign, Stream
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


class _AxisTilt(GaussianMixture):
    """One component that differs from the standard law along coordinate axes alone.

    It gives what its base class does, and reads only those few rows of the innovations.
    """

    def draw(self, choice: Array, noise: Array) -> Array:
        axes = self.basis.argmax(axis=0)
        noise[axes] = self.means.T + self.factors[0] @ noise[axes]
        return noise

    def weights(self, u: Array) -> Array:
        along = u[self.basis.argmax(axis=0)]
        spreads = self.factors[0].diagonal()
        standardised = (along - self.means.T) / spreads[:, None]
        return spreads.prod() * np.exp((standardised**2 - along**2).sum(axis=0) / 2)


def tilted_design(
    seed: int, stream: Stream, dimension: int, axes: tuple[int, ...], tail: float
) -> SamplingDesign:
    """Return a design for a `tail` of this probability, on the innovations at the two `axes`."""
    priority = (*axes, *(k for k in range(dimension) if k not in axes))
    if tail >= _COMMON:
        return SamplingDesign(seed, stream, priority)
    depth = -float(ndtri(tail))
    basis = np.zeros((dimension, len(axes)))
    basis[axes, range(len(axes))] = 1
    proposal = _AxisTilt(
        basis=basis,
        shares=np.ones(1),
        means=depth * _SHIFTS[None],
        factors=np.diag(_SPREADS)[None],
        spreads=np.ones(1),
        limit=max(_LEAST_LIMIT, depth + 2),
    )
    return SamplingDesign(seed, stream, priority, proposal)


@lru_cache(maxsize=4)
def weights_of(design: SamplingDesign, n: int) -> Array:
    """Return the importance weights of the first n rows. One block is in memory at a time."""
    if design.proposal is None:
        return np.ones(n)
    rows = DesignRows(design)
    blocks = (rows.scores(start, min(BLOCK, n - start)) for start in range(0, n, BLOCK))
    return np.concatenate(list(map(design.proposal.weights, blocks)))
