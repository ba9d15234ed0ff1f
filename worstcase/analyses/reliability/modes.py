"""The ways in which limit states can fail: each at a design point, with its probability."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vines import Array
from vines.transforms import tail_beyond
from worstcase.analyses.reliability.corner import search_corner
from worstcase.analyses.reliability.cuts import Cut
from worstcase.analyses.reliability.design_point import SurfacePoint, design_points
from worstcase.analyses.reliability.limit_state import LimitState
from worstcase.core.criterion import reliability_index

_LEAST_BREITUNG_TERM = 0.01
"""Breitung's factor grows without bound as 1 + beta * curvature nears 0."""

_CORNER_STARTS = 4
"""A corner's search is dear, so it is repeated only if it fails, and at most this often."""


class FailureMode(NamedTuple):
    """One design point of one cut set."""

    cut: Cut
    u: Array
    """The design point, or a point just beside it if that is the origin."""
    beta: float
    probability: float
    noise: float
    """How far numerical noise moves the limit surface there."""
    error: float
    """The share by which noise may have changed the probability, or its complement if smaller."""
    obstacle: str = ""
    """Why SORM does not apply. The probability is then FORM's."""


class ReliabilityOptions(NamedTuple):
    method: str
    """FORM or SORM."""
    starts: int
    iterations: int
    seed: int


def failure_modes(
    cut: Cut, states: Sequence[LimitState], d: int, df: float | None, options: ReliabilityOptions
) -> list[FailureMode]:
    """Return the cut set's modes, in `d` standard dimensions, which are Student's given `df`."""
    if len(cut) > 1:
        return _at_corner(cut, [states[k] for k in cut], d, options)
    g = states[cut[0]]
    found = design_points(g, d, options.starts, options.iterations, options.seed)
    return [_on_surface(cut, g, one, df, options.method) for one in found]


def _on_surface(
    cut: Cut, g: LimitState, found: SurfacePoint, df: float | None, method: str
) -> FailureMode:
    beta = found.beta
    factor, error, obstacle = _breitung(g, found) if method == "SORM" else (1.0, 0.0, "")
    # If the origin fails, the approximation is of the safe side.
    tail = tail_beyond(abs(beta), df)
    smaller = min(tail * factor, 1)
    if tail:
        error += tail_beyond(abs(beta) - 2 * found.noise, df) / tail - 1
    u = found.u if found.u.any() else found.gradient * 1e-9
    return FailureMode(
        cut, u, beta, smaller if beta >= 0 else 1 - smaller, found.noise, error, obstacle
    )


def _breitung(g: LimitState, found: SurfacePoint) -> tuple[float, float, str]:
    """Return Breitung's factor, its relative error, and any reason why there is none."""
    curvatures, error = g.curvatures(found.u, found.gradient, found.noise)
    terms = 1 + found.beta * curvatures
    least = terms.min(initial=np.inf)
    shift = abs(found.beta) * error
    if least > _LEAST_BREITUNG_TERM:
        return float(np.prod(terms**-0.5)), float(shift / 2 * np.mean(1 / terms)), ""
    if least + shift > 1:  # it may well be flat
        return 1.0, np.inf, ""
    obstacle = (
        "SORM does not apply: at the design point, the limit surface bends round the origin as "
        "much as a sphere. Use evaluate."
    )
    return 1.0, 0.0, obstacle


def _at_corner(
    cut: Cut, parts: Sequence[LimitState], d: int, options: ReliabilityOptions
) -> list[FailureMode]:
    others = np.random.default_rng(options.seed).standard_normal((_CORNER_STARTS - 1, d))
    starts = [np.zeros(d), *others][: options.starts]
    found = next(filter(None, (search_corner(parts, u, options.iterations) for u in starts)), None)
    if not found:
        return []
    u, probability, error, active = found
    factor = 1.0
    obstacle = ""
    if options.method == "SORM" and len(active) == 1:
        ((k, surface),) = active.items()
        factor, from_curvature, obstacle = _breitung(parts[k], surface)
        error += from_curvature
    elif options.method == "SORM":
        obstacle = "SORM does not apply at the corner of a system. Use form or evaluate."
    beta = float(np.linalg.norm(u))
    if not beta:  # the origin fails, so the index is the generalised one, from the probability
        beta = min(reliability_index(min(probability, 1 - 1e-16)), 0)
    noise = max((one.noise for one in active.values()), default=0.0)
    return [FailureMode(cut, u, beta, min(probability * factor, 1), noise, error, obstacle)]
