"""One Gaussian process: a linear trend with random slopes, plus a smooth departure from it.

Inputs and outputs are standardised, and rows are (n, d).
"""

from collections.abc import Iterator

import numpy as np

from vines import Array

_INTERCEPT_VARIANCE = 100.0
"""A failure mode that shows only in the tails may lie far below the outputs at the centre."""

_PRIOR = np.array(
    [
        # median, deviation of the logarithm, least, most
        [0.5, 3.0, 0.02, 1e3],  # each length scale, over the root of the number of inputs
        [0.3, 6.0, 1e-8, 1e4],  # the variance of the departure from the trend
        [0.3, 1.5, 1e-4, 1e3],  # the variance of the slopes
        [1e-4, 5.0, 1e-9, 1.0],  # the nugget
    ]
)
"""Wide lognormal priors. Their medians are also where a tuning starts: from longer length scales,
it often takes a wavy output for noise."""

_JITTER = 1e-12
"""This share of the largest variance is added to the nugget, so that rounding leaves a factor."""

_TUNING_STEPS = 40
"""The optimiser's steps in one tuning. The next tuning goes on from where it ends."""

_NEGLIGIBLE = 1e-5
"""A departure from the trend that is surely under this is left out. It is less than the least
nugget's deviation, and a linear mode then costs a tenth as much."""

_VALUES_AT_ONCE = 2**16
"""The kernel's values in one block of a prediction, which then fits the processor's cache."""

_LEAST_BLOCK = 64
"""With fewer rows in a block, a product of matrices is slow."""


class Kriging:
    """A process that is conditioned on the values `y` at the rows `x`.

    Args:
        x: The rows.
        y: The values.
        noise: The variance of each value, beyond the nugget.
        parameters: The logarithms of the length scales and of the three variances, as in `_PRIOR`.
            Default: their medians.
        tune: Whether to go on from those to the most probable parameters.
    """

    def __init__(
        self, x: Array, y: Array, noise: Array, parameters: Array | None, tune: bool = False
    ) -> None:
        self._x = x
        self._y = y
        self._noise = noise
        if parameters is None:
            parameters = _prior(x.shape[1])[0]
        self._condition(self._tuned(parameters) if tune else parameters)

    def mean(self, x: Array) -> Array:
        slopes = self._slope_variance * (self._weights @ self._x)
        y = x @ slopes + _INTERCEPT_VARIANCE * self._weights.sum()
        weights = self._variance * self._weights
        if np.abs(weights).sum() < _NEGLIGIBLE:
            return y
        for rows in self._blocks(len(x)):
            y[rows] += weights @ self._correlations(x[rows])
        return y

    def std(self, x: Array) -> Array:
        """Return the standard deviation of a new value at each row."""
        variance = self._variance + self._slope_variance * (x**2).sum(axis=1) + _INTERCEPT_VARIANCE
        for rows in self._blocks(len(x)):
            explained = self._whitener @ self._covariances(x[rows], self._correlations(x[rows]))
            variance[rows] -= np.einsum("ij,ij->j", explained, explained)
        return np.sqrt(np.maximum(variance, 0) + self._nugget)

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and the deviation at each of its rows, given the others (Dubrule)."""
        variance = 1 / (self._whitener**2).sum(axis=0)
        std = np.sqrt(np.maximum(variance - self._noise, self._nugget))
        return self._y - self._weights * variance, std

    def _condition(self, parameters: Array) -> Array:
        """Take these parameters, and return the kernel's correlations between the rows."""
        from scipy.linalg import lapack

        self.parameters = parameters
        self.lengths = np.exp(parameters[:-3])
        self._variance, self._slope_variance, nugget = np.exp(parameters[-3:])
        features = self._features(self._x)
        squares = features[-1]
        self._terms = np.vstack([-2 * features[:-2], 1 + squares, features[-2]]).T
        correlations = 1 / (self._terms @ features)
        covariance = self._covariances(self._x, correlations)
        largest = covariance.diagonal().max() + self._variance * squares.max()
        self._nugget = nugget + _JITTER * largest
        covariance.flat[:: len(covariance) + 1] += self._nugget + self._noise
        self._whitener = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
        self._weights = (self._whitener @ self._y) @ self._whitener
        return correlations

    def _tuned(self, start: Array) -> Array:
        from scipy.optimize import minimize

        median, deviation, least, most = _prior(self._x.shape[1])
        runs = len(self._y)

        def loss(parameters: Array) -> tuple[float, Array]:
            value, gradient = self.negative_log_likelihood(parameters)
            scores = (parameters - median) / deviation
            # As a mean over the runs, so that the first step, which is the gradient, is short.
            return (value + scores @ scores / 2) / runs, (gradient + scores / deviation) / runs

        options = {"maxfun": _TUNING_STEPS, "ftol": 1e-4}
        return minimize(loss, start, jac=True, bounds=np.c_[least, most], options=options).x

    def negative_log_likelihood(self, parameters: Array) -> tuple[float, Array]:
        """Take these parameters, and return it up to a constant, with its gradient in them."""
        correlations = self._condition(parameters)
        value = self._y @ self._weights / 2 - np.log(self._whitener.diagonal()).sum()
        # The gradient is half the sum of this matrix times the covariance's derivative.
        factors = self._whitener.T @ self._whitener - np.outer(self._weights, self._weights)
        smooth = self._variance * factors * correlations
        steep = smooth * correlations
        points = self._x / self.lengths
        by_length = 2 * (steep.sum(axis=1) @ points**2 - (points * (steep @ points)).sum(axis=0))
        by_slopes = self._slope_variance * np.vdot(factors @ self._x, self._x)
        by_nugget = np.exp(parameters[-1]) * factors.trace()
        return value, np.append(by_length, [smooth.sum() / 2, by_slopes / 2, by_nugget / 2])

    def _covariances(self, x: Array, correlations: Array) -> Array:
        """Return the covariances between its own rows and `x`, which have these `correlations`."""
        covariances = self._slope_variance * self._x @ x.T
        covariances += self._variance * correlations
        covariances += _INTERCEPT_VARIANCE
        return covariances

    def _blocks(self, count: int) -> Iterator[slice]:
        step = max(_VALUES_AT_ONCE // len(self._y), _LEAST_BLOCK)
        return (slice(start, start + step) for start in range(0, count, step))

    def _correlations(self, x: Array) -> Array:
        """Return the kernel between its own rows and `x`: 1 over 1 plus the squared distance."""
        block = self._terms @ self._features(x)
        return np.divide(1, block, out=block)

    def _features(self, x: Array) -> Array:
        """Return the columns that `_terms` turns into 1 plus the squared distances."""
        features = np.empty((len(self.lengths) + 2, len(x)))
        scaled = np.multiply(x.T, 1 / self.lengths[:, None], out=features[:-2])
        features[-2] = 1
        np.einsum("ij,ij->j", scaled, scaled, out=features[-1])
        return features


def _prior(dimension: int) -> Array:
    """Return the parameters' medians, deviations, and lower and upper bounds, as logarithms."""
    table = np.repeat(_PRIOR, [dimension, 1, 1, 1], axis=0).T
    logarithms = np.log(table)
    logarithms[:, :dimension] += np.log(dimension) / 2
    logarithms[1] = table[1]
    return logarithms
