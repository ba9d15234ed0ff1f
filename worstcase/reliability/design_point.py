"""The point of a limit surface that is nearest to the origin, and the surface's shape there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from vines import Array

LimitState = Callable[[Array], Array]
"""From (n, d) points of the standard space to n values, negative where the system fails."""

_STEP = 1e-6
_TOLERANCE = 1e-4


class Found(NamedTuple):
    u: Array
    gradient: Array

    @property
    def beta(self) -> float:
        """The distance, negative if the origin fails."""
        return float(-self.u @ self.gradient / np.linalg.norm(self.gradient))


def gradient_at(g: LimitState, u: Array, value: float) -> Array:
    step = _STEP * max(float(np.linalg.norm(u)), 1)
    return (g(u + step * np.eye(len(u))) - value) / step


def descend(g: LimitState, u: Array, iterations: int) -> Found | None:
    """Sequential quadratic programming from `u`, or None unless it has converged.

    The first step is Hasofer, Lind, Rackwitz and Fiessler's; BFGS updates then learn the curvature.
    """
    value, hessian = float(g(u[None])[0]), np.eye(len(u))
    gradient = gradient_at(g, u, value)
    for _ in range(iterations):
        if not gradient.any():
            return None
        along_u, along_gradient = np.linalg.solve(hessian, np.c_[u, gradient]).T
        multiplier = (value - gradient @ along_u) / (gradient @ along_gradient)
        step, size = -along_u - multiplier * along_gradient, max(float(np.linalg.norm(u)), 1)
        normal = gradient / np.linalg.norm(gradient)
        off_line = np.linalg.norm(u - (u @ normal) * normal)
        if max(abs(value) / np.linalg.norm(gradient), off_line / 10) < _TOLERANCE * size:
            return Found(u - value * gradient / (gradient @ gradient), gradient)
        step *= min(1, (4 + size) / np.linalg.norm(step))
        penalty = 2 * max(abs(multiplier), size / np.linalg.norm(gradient))
        for _ in range(20):
            moved = u + step
            new = float(g(moved[None])[0])
            if moved @ moved / 2 + penalty * abs(new) < u @ u / 2 + penalty * abs(value):
                break
            step /= 2
        else:
            return None
        new_gradient = gradient_at(g, moved, new)
        change, expected = step + multiplier * (new_gradient - gradient), hessian @ step
        if 0.05 < (step @ change) / (step @ expected) < 1e3:  # otherwise it would not stay convex
            hessian += np.outer(change, change) / (step @ change)
            hessian -= np.outer(expected, expected) / (step @ expected)
        else:
            hessian = np.eye(len(u))
        u, value, gradient = moved, new, new_gradient
    return None


def curvatures(g: LimitState, found: Found, step: float = 3e-3) -> Array:
    """The main curvatures, positive where the surface bends into the failure domain."""
    tangents = np.linalg.svd(found.gradient[None])[2][1:]
    rows, columns = np.triu_indices(len(tangents))
    moves = step * (tangents[rows] + tangents[columns])
    values = g(found.u + np.concatenate([moves, -moves, np.zeros((1, len(found.u)))]))
    second = np.zeros((len(tangents),) * 2)
    second[rows, columns] = (values[:-1].reshape(2, -1).sum(axis=0) - 2 * values[-1]) / step**2
    own = second.diagonal() / 4
    hessian = (second - own[:, None] - own) / 2
    return np.linalg.eigvalsh(hessian, "U") / np.linalg.norm(found.gradient)


def corner(parts: Sequence[LimitState], d: int, iterations: int) -> tuple[Array, float] | None:
    """The nearest point where all `parts` fail, and the probability beyond their tangent planes."""
    from scipy.optimize import minimize

    def at(g: LimitState, u: Array) -> tuple[float, Array]:
        value = float(g(u[None])[0])
        return value, gradient_at(g, u, value)

    scales = [np.linalg.norm(at(g, np.zeros(d))[1]) or 1.0 for g in parts]
    constraints = [
        {
            "type": "ineq",
            "fun": lambda u, g=g, s=s: -g(u[None])[0] / s,
            "jac": lambda u, g=g, s=s: -at(g, u)[1] / s,
        }
        for g, s in zip(parts, scales, strict=True)
    ]
    options = {"maxiter": iterations, "ftol": 1e-9}
    solved = minimize(
        lambda u: (u @ u / 2, u),
        np.zeros(d),
        (),
        "SLSQP",
        True,
        constraints=constraints,
        options=options,
    )
    if not solved.success:
        return None
    planes = [(v - solved.x @ a, a) for v, a in (at(g, solved.x) for g in parts) if a.any()]
    planes.sort(key=lambda plane: -plane[0] / np.linalg.norm(plane[1]))
    lengths = np.array([np.linalg.norm(a) for _, a in planes])
    normals, distances = (
        np.array([a for _, a in planes]) / lengths[:, None],
        [v for v, _ in planes] / lengths,
    )
    return solved.x, _orthant(distances, normals @ normals.T)


def _orthant(distances: Array, correlation: Array) -> float:
    """P(Z > distances), by Genz's conditioning, which keeps the digits of a tiny probability."""
    from scipy.stats import qmc

    factor = np.linalg.cholesky(correlation + 1e-10 * np.eye(len(distances)))
    points = qmc.Sobol(len(distances), rng=0).random(2**14).T + 2.0**-31
    z, log_weight = np.zeros(points.shape), np.zeros(points.shape[1])
    for k, distance in enumerate(distances):
        log_tail = log_ndtr((factor[k, :k] @ z[:k] - distance) / factor[k, k])
        z[k], log_weight = -ndtri_exp(log_tail + np.log(points[k])), log_weight + log_tail
    return float(np.exp(log_weight).mean())
