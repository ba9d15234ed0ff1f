"""Where to put the rows: small samples in turn show where the stressed laws lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.core.errors import WorstCaseError
from worstcase.engine.design import Design, Stream
from worstcase.engine.tilt import Tilt
from worstcase.solvers.stress.path import Path, Point
from worstcase.solvers.stress.question import Question
from worstcase.solvers.stress.rows import TILTS, AnyTilt, Rows, Sampling

PILOTS = 8
"""The most small samples. Together they have as many rows as the last one."""

_FIRST_ROUND = 100
"""Past those that the estimate under the reference draws on."""

_ENOUGH = 0.02
"""The share of a small sample that is effective for the furthest law, once the aim is good.
The aim is also left when that law's stress grows by less than this."""

_FITTED = 1000
"""Rows drawn from a law for the fit of a tilt."""

_ROUGHLY = 0.3
"""The share of a radius by which a law that only guides may miss it."""


def aimed_rows(
    sampling: Sampling, question: Question, kept: AnyTilt | None, n: int, seed: int
) -> tuple[Rows, dict[int, float]]:
    """`n` fresh rows, and each input's importance.

    The tilt `kept` is the one that a rare event needs under the reference.
    """
    inputs, fixed, before = question.inputs, [kept] if kept else [], 0.0
    design = Design(seed, Stream.CHECK, tuple(range(len(inputs))), round=_FIRST_ROUND)
    importance, tilts = dict.fromkeys(inputs.random, 1.0), list[AnyTilt](fixed)
    for turn in range(PILOTS):
        rows, u = sampling.draw(design._replace(round=design.round + turn), tilts, n // PILOTS)
        path = _pilot_path(question, rows, importance)
        radii = question.radii_to_cover(path.start.entropy)
        places = np.linspace(len(radii) - 1, 0, TILTS - len(fixed), endpoint=False).round()
        points = [path.at_radius(radii[int(k)], _ROUGHLY) for k in np.unique(places)]
        tilts = [*filter(None, (_tilt(path, one, u) for one in reversed(points))), *fixed]
        spreads = [path.scaling.spreads(one.scaled.terms) for one in points]
        importance = {k: sum(own[k] for own in spreads) for k in inputs.random}
        stress = points[-1].severity - path.start.severity
        is_even = effective_rows(path, points[-1]) > _ENOUGH * len(rows.y)
        if turn and (is_even or stress < (1 + _ENOUGH) * before):
            break
        before = max(before, stress)
    return sampling.draw(design._replace(stream=Stream.VALIDATION), tilts, n)[0], importance


def _pilot_path(question: Question, rows: Rows, importance: dict[int, float]) -> Path:
    holds = question.holds(rows, importance)
    try:
        return question.path(rows, holds, is_rough=True)
    except WorstCaseError:  # so few rows cannot meet the knowledge, but they can still aim
        return question.path(rows, replace(holds, ranges=[], tables=[]), is_rough=True)


def effective_rows(path: Path, point: Point) -> float:
    """Kish's count of the rows to which a law moves its mass."""
    gained = _gained(path, point)
    return float(gained.sum() ** 2 / (gained @ gained)) if gained.any() else float(len(gained))


def _gained(path: Path, point: Point) -> Array:
    gained = point.weights - path.scaling.weights
    return np.where(gained > 1e-6 * point.weights, gained, 0)


def _tilt(path: Path, point: Point, u: Array) -> Tilt | None:
    """For the rows that gain mass, and above all for those that were rare before."""
    gained = _gained(path, point)
    shares = np.cumsum(gained**2 / np.maximum(point.weights, 1e-300))
    if not shares[-1]:
        return None
    rows = np.searchsorted(shares, (np.arange(_FITTED) + 0.5) / _FITTED * shares[-1])
    rows, counts = np.unique(rows, return_counts=True)
    depth = -float(ndtri(np.clip(path.scaling.weights[rows].sum(), 1e-14, 0.1)))
    return Tilt.fitted(u[:, rows], 1.0 * counts, depth)
