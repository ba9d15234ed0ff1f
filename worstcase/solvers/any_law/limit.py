"""A loss that no copula can pass with more than a given probability, for a monotone model."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri, softmax

from vines import Array
from worstcase.solvers.any_law.loss import Loss

_LEAST_SHARE = 1e-9
_TABLE = np.geomspace(_LEAST_SHARE / 2, 1, 8000)


def limit(loss: Loss, mass: float) -> float:
    """Any split of `mass` among the inputs gives a true limit; the search only tightens it.

    The loss passes its value at the inputs' upper b_i points only if some input passes its own,
    which has probability sum(b_i) at most. For a sum, each point may give way to the mean from
    there on over a common share g, with sum(b_i) + g = mass: quantiles of a sum are bounded by
    range averages of the parts.
    """
    d, random = len(loss.directions), loss.random
    mass *= 1 - 1e-6  # it also covers the margins' tables, and the quantile's side at an atom

    def at_points(shares: Array) -> Array:
        scores = np.zeros((d, shares.shape[1]))
        scores[random] = -ndtri(mass * shares)
        return loss(scores)

    found = _least(at_points, len(random))
    if not loss.additive:
        return found
    centre, integrals = float(loss(np.zeros((d, 1)))[0]), []
    for k in random:
        scores = np.zeros((d, len(_TABLE)))
        scores[k] = -ndtri(mass * _TABLE)
        # Each step takes its larger end, so these integrals err on the safe side.
        integrals.append(np.r_[0, np.cumsum((loss(scores)[:-1] - centre) * np.diff(_TABLE))])

    def of_means(shares: Array) -> Array:
        ends = (
            np.interp([b, b + shares[-1]], _TABLE, one)
            for b, one in zip(shares, integrals, strict=False)
        )
        return centre + sum(end - start for start, end in ends) / shares[-1]

    return min(found, _least(of_means, len(random) + 1))


def _least(function: Callable[[Array], Array], count: int) -> float:
    """The least value met in a search over (count, n) shares whose columns add up to 1."""
    from scipy.optimize import minimize

    met, step = [], 1e-2

    def with_gradient(logits: Array) -> tuple[float, Array]:
        moves = np.c_[np.zeros(count), step * np.eye(count), -step * np.eye(count)]
        values = function(
            _LEAST_SHARE + (1 - count * _LEAST_SHARE) * softmax(logits[:, None] + moves, axis=0)
        )
        met.append(float(values.min()))
        return values[0], (values[1 : count + 1] - values[count + 1 :]) / (2 * step)

    scale = np.abs(with_gradient(np.zeros(count))[1]).max() or 1.0

    def scaled(logits: Array) -> tuple[float, Array]:
        value, gradient = with_gradient(logits)
        return (value - met[0]) / scale, gradient / scale

    minimize(scaled, np.zeros(count), method="L-BFGS-B", jac=True, options={"maxfun": 200})
    # The best split can give nearly all to one input, as on the mild side of a skewed law.
    corners = function(_LEAST_SHARE + (1 - count * _LEAST_SHARE) * np.eye(count))
    start = 6.0 * np.eye(count)[corners.argmin()]
    minimize(scaled, start, method="L-BFGS-B", jac=True, options={"maxfun": 50})
    return min(*met, float(corners.min()))
