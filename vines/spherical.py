"""A spherical Student vector from as many standard normal innovations as it has coordinates.

The vector is a radius times a uniform direction. The usual construction, a normal vector over an
independent scale, needs one random number too many. Here the first innovation gives the radius,
and the others give the direction. Radii are held as logarithms, since with few degrees of freedom
they overflow.
"""

from functools import lru_cache, partial

import numpy as np
from scipy import special

from vines.base import Array
from vines.families.student import score_of_t
from vines.scales import TINY, from_tails, log
from vines.tables import MonotoneTable

_OWN_COORDINATES = 8
"""Each of this many first coordinates rises with one innovation, which importance sampling and
Sobol points both need of the leading directions."""

_TABLED_SCORE = 6.5
"""Tables reach this score, a probability of 4e-11. The exact functions serve beyond it."""

_EXTREME_SCORE = 35.0
"""A little beyond this, a normal tail probability underflows."""

_TOLERANCE = 1e-8
"""A table's error, as a shift of its argument."""

_POWER_LAW = 100.0
"""Past the logarithm of a size this large, a Student tail is a power law to the last digit."""

_LEAST_LOG_SIZE = -10.0
"""A smaller Student value is too rare to need a table."""


def student_sphere(df: float, innovations: Array) -> tuple[Array, Array]:
    """Return the (d, n) unit directions and the n logarithms of the radii, for d of 2 or more."""
    d = len(innovations)
    own = min(_OWN_COORDINATES, d - 2)
    directions = np.empty_like(innovations)
    length_left = np.ones(innovations.shape[1])
    for k in range(own):
        angle = _angles(d - k)(innovations[k + 1])
        directions[k] = length_left * np.tanh(angle)
        length_left /= np.cosh(angle)
    # A normal vector's length is independent of its direction, so it gives one more coordinate.
    rest = innovations[own + 1 :]
    square = np.maximum(np.einsum("ij,ij->j", rest, rest), TINY)
    length_score = from_tails(special.chdtr(len(rest), square), special.chdtrc(len(rest), square))
    angle = _angles(d - own)(length_score)
    np.multiply(rest, length_left / (np.cosh(angle) * np.sqrt(square)), out=directions[own:-1])
    directions[-1] = length_left * np.tanh(angle)
    return directions, _log_radii(df, d)(innovations[0])


def student_scores(df: float, values: Array, log_scales: Array) -> Array:
    """Return the normal scores of the Student variables `values * exp(log_scales)`."""
    log_sizes = log(np.abs(values))
    log_sizes += log_scales
    return np.copysign(_scores(df)(log_sizes), values, out=log_sizes)


@lru_cache(maxsize=64)
def _angles(dimension: int) -> MonotoneTable:
    return MonotoneTable(partial(_angle, dimension), -_TABLED_SCORE, _TABLED_SCORE, 256, _TOLERANCE)


def _angle(dimension: int, z: Array) -> Array:
    """Return the inverse tanh of a uniform direction's coordinate, at the normal score `z`."""
    shape = (dimension - 1) / 2
    tail = special.ndtr(-np.minimum(np.abs(z), _EXTREME_SCORE))
    share = np.maximum(special.betaincinv(shape, shape, tail), TINY)
    return np.copysign(special.logit(share) / 2, z)


@lru_cache(maxsize=16)
def _log_radii(df: float, dimension: int) -> MonotoneTable:
    exact = partial(_log_radius, df, dimension)
    return MonotoneTable(exact, -_TABLED_SCORE, _TABLED_SCORE, 256, _TOLERANCE)


def _log_radius(df: float, dimension: int, z: Array) -> Array:
    """Return the logarithm of the radius r at the score `z`. df / (df + r^2) has a beta law."""
    a = df / 2
    b = dimension / 2
    z = z.clip(-_EXTREME_SCORE, _EXTREME_SCORE)
    tail = special.ndtr(-np.abs(z))
    share = np.where(z > 0, special.betaincinv(a, b, tail), special.betainccinv(a, b, tail))
    rest = np.where(z > 0, special.betainccinv(b, a, tail), special.betaincinv(b, a, tail))
    in_the_limit = (special.log_ndtr(-z) + np.log(a) + special.betaln(a, b)) / a
    log_share = np.where(in_the_limit < -_POWER_LAW, in_the_limit, log(share))
    return (np.log(df) + log(rest) - log_share) / 2


@lru_cache(maxsize=16)
def _scores(df: float) -> MonotoneTable:
    largest = float(_log_radius(df, 1, np.array([_TABLED_SCORE]))[0])
    return MonotoneTable(partial(_score, df), _LEAST_LOG_SIZE, largest, 4096, _TOLERANCE)


def _score(df: float, log_size: Array) -> Array:
    """Return the normal score of the Student value with this logarithm."""
    scores = score_of_t(df, np.exp(np.minimum(log_size, _POWER_LAW)))
    is_far = log_size > _POWER_LAW
    constant = (df / 2 - 1) * np.log(df) - special.betaln(df / 2, 0.5)
    scores[is_far] = -special.ndtri_exp(np.maximum(constant - df * log_size[is_far], np.log(TINY)))
    return scores
