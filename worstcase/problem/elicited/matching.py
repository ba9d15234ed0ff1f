"""The member of a family that has a stated p10 and p90, once it is truncated."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri

from vines import Array
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.problem.distributions.adapters import quietly
from worstcase.problem.elicited.reading import Ends, read_ends, read_percentiles
from worstcase.problem.named_law import NamedLaw, scipy_laws

_LEVELS = np.array([0.1, 0.9])

_TOLERANCE = 1e-8
"""Of the distance from p10 to p90, by which the law may miss either."""

_STARTS = (0, 0), (0, 1), (1, 0), (1, 1), (-1, 1), (-1, -1)
"""Where the search under a truncation starts, as moves from the law without one."""

_GAMMA_LOG_SHAPES = -5.0, 60.0
"""From a p90 that is 1e140 times p10 to one that differs from it only by rounding."""


class _Member(NamedTuple):
    parameters: dict[str, float]
    """By the names that the user would state them with."""
    scipy_name: str
    arguments: tuple[float, ...]


_Family = Callable[[float, float], _Member]
"""From two moves of about unit size. With none, it is the answer before truncation."""


def matched(
    law: str,
    p10: object,
    p90: object,
    lower: float | None,
    upper: float | None,
    anchor: float = 0,
) -> NamedLaw:
    """The `law` with these percentiles. `anchor` is its mode if it has one, or else its start."""
    points = read_percentiles({0.1: p10, 0.9: p90})
    ends, (low, high) = read_ends(points, lower, upper), points.values()
    stated = f"p10={low:.10g}, p90={high:.10g}"
    if law in ("triangular", "pert"):
        anchor = real_number("mode", anchor)
        stated = f"p10={low:.10g}, mode={anchor:.10g}, p90={high:.10g}"
        family, fault = _peaked(law, low, anchor, high)
    else:
        family, fault = _two_parameters(law, low, high, real_number("loc", anchor)), ""
    is_cut = math.isfinite(ends[0]) or math.isfinite(ends[1])
    with quietly():
        for start in (None, *_STARTS) if is_cut else (None,):
            try:
                member = family(*((0, 0) if start is None else _solve(family, points, ends, start)))
                shown = ", ".join(f"{key}={value:g}" for key, value in member.parameters.items())
                base = scipy_laws()[member.scipy_name](*member.arguments)
                found = NamedLaw(f"{law}({shown})", base, lower, upper)
            except (
                WorstCaseError,
                ArithmeticError,
                ValueError,
            ):  # this start led out of the family
                continue
            allowed = _TOLERANCE * (high - low) + 16 * np.spacing(np.abs([low, high]))
            if (np.abs(found.ppf(_LEVELS) - [low, high]) <= allowed).all():
                found.label, found.stated = f"{found.label}, with {stated}", tuple(points)
                return found
    if is_cut:
        fault = (
            f"Cut to the range from {ends[0]:g} to {ends[1]:g}, none was found that puts 10% "
            "beyond each percentile."
        )
    raise WorstCaseError(
        f"no {law} law has {stated}. {fault or 'Its parameters would overflow.'} The law "
        '"percentiles" meets any percentiles within any bounds.'
    )


def _solve(
    family: _Family, points: dict[float, float], ends: Ends, start: tuple[int, int]
) -> tuple[float, float]:
    from scipy.optimize import least_squares

    edges, laws = np.array([ends[0], *points.values(), ends[1]]), scipy_laws()

    def misses(moves: Array) -> Array:
        """In the logarithms of the odds of each outer part against the middle, which are 1 to 8."""
        member = family(*moves)
        law: Any = laws[member.scipy_name]
        below, above = law.cdf(edges, *member.arguments), law.sf(edges, *member.arguments)
        masses = np.where(below[:-1] < 0.5, np.diff(below), -np.diff(above))
        logs = np.log(np.maximum(masses, np.finfo(float).tiny))
        return logs[[0, 2]] - logs[1] + math.log(8)

    found = least_squares(misses, np.array(start, float), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    return float(found.x[0]), float(found.x[1])


def _two_parameters(law: str, low: float, high: float, start: float) -> _Family:
    """Each move shifts or stretches the percentiles that the law has before truncation."""
    of_logs = law in ("lognormal", "weibull", "gamma")
    if of_logs:
        if low <= start:
            raise WorstCaseError(f"a {law} law lies above {start:g}, so p10 cannot be {low:g}.")
        low, high = math.log(low - start), math.log(high - start)

    def member(shift: float, stretch: float) -> _Member:
        width = (high - low) * math.exp(stretch)
        first = (low + high - width) / 2 + shift * (high - low)
        if law == "gamma":
            shape = _gamma_shape(width)
            scale = math.exp(first) / gammaincinv(shape, _LEVELS[0])
            return _Member({"shape": shape, "scale": scale}, "gamma", (shape, 0, scale))
        standard = {
            "uniform": _LEVELS,
            "gumbel": -np.log(-np.log(_LEVELS)),
            "weibull": np.log(-np.log1p(-_LEVELS)),
        }.get(law, ndtri(_LEVELS))
        b = width / float(np.ptp(standard))
        a = first - b * float(standard[0])
        if law == "lognormal":
            return _Member({"log_mean": a, "log_sd": b}, "lognorm", (b, 0, math.exp(a)))
        if law == "weibull":
            stated = {"shape": 1 / b, "scale": math.exp(a), "loc": start}
            return _Member(stated, "weibull_min", (1 / b, start, math.exp(a)))
        if law == "uniform":
            return _Member({"lower": a, "upper": a + b}, "uniform", (a, b))
        if law == "gumbel":
            return _Member({"loc": a, "scale": b}, "gumbel_r", (a, b))
        return _Member({"mean": a, "sd": b}, "norm", (a, b))

    return member


def _gamma_shape(log_ratio: float) -> float:
    """The shape at which p90 over p10 has this logarithm."""
    from scipy.optimize import brentq

    def miss(log_shape: float) -> float:
        low, high = gammaincinv(math.exp(log_shape), _LEVELS)
        return math.log(high / low) - log_ratio

    return math.exp(brentq(miss, *_GAMMA_LOG_SHAPES, xtol=1e-14))


def _peaked(law: str, low: float, mode: float, high: float) -> tuple[_Family, str]:
    """The family with this mode; and why none has the percentiles before truncation, if so."""
    from scipy.optimize import brentq

    def percentiles(peak: float) -> Array:
        """Those of the law from 0 to 1 with its mode at `peak`."""
        if law == "pert":
            return betaincinv(1 + 4 * peak, 5 - 4 * peak, _LEVELS)
        rising, falling = np.sqrt(_LEVELS * peak), 1 - np.sqrt((1 - _LEVELS) * (1 - peak))
        return np.where(peak > _LEVELS, rising, falling)

    def mode_at(peak: float) -> float:
        first, last = percentiles(peak)
        return float((peak - first) / (last - first))

    place, least, most = (mode - low) / (high - low), mode_at(0), mode_at(1)
    peak = brentq(lambda c: mode_at(c) - min(max(place, least), most), 0, 1, xtol=1e-15)
    whole = (high - low) / float(np.ptp(percentiles(peak)))
    fault = (
        f"With these percentiles its mode lies from {low + least * (high - low):.6g} to "
        f"{low + most * (high - low):.6g}."
    )

    def member(left: float, right: float) -> _Member:
        below, above = whole * abs(peak + left), whole * abs(1 - peak + right)
        stated = {"lower": mode - below, "mode": mode, "upper": mode + above}
        c, placed = below / (below + above), (mode - below, below + above)
        if law == "pert":
            return _Member(stated, "beta", (1 + 4 * c, 5 - 4 * c, *placed))
        return _Member(stated, "triang", (c, *placed))

    return member, fault
