"""A local descent on cuts, by sequential quadratic programming in the continuous variables."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from vines import Array
from worstcase.analyses.design.variables import DesignSpace

SOLVER_TOLERANCE = 1e-4
"""On functions that are scaled to order 1. A cut's own error is larger."""

NEARLY_MET = 0.02
"""The solver may stop at a requirement's cut that passes 0 by so little, which one step mends."""

_STALLED = 2
_STALL_GAIN = 5e-4
"""The solver is stopped after so many iterations that together gain less than this. On a sample,
slopes and values differ a little, and it would go on trying to reconcile them."""

_AT_AN_END = 1e-8
"""A variable within this share of its size from an end of its range is put there."""

_BASE_ITERATIONS = 12
_ITERATIONS_PER_VARIABLE = 2
"""The solver stops after so many. The next round goes on from there."""


class _Stalled(Exception):
    """It stops the solver. SLSQP takes no other signal before SciPy 1.17."""


class Differentiable(Protocol):
    """A function of the design, with its change over the step in each continuous variable."""

    def __call__(self, design: Array) -> float: ...

    def differences(self, design: Array) -> Array: ...


class ScaledCut(NamedTuple):
    """`(function + shift) / scale`, which is of order 1. As a requirement it must not pass 0."""

    function: Differentiable
    shift: float
    scale: float

    def __call__(self, design: Array) -> float:
        return (self.function(design) + self.shift) / self.scale

    def slopes(self, space: DesignSpace, design: Array) -> Array:
        """Return its slope in each continuous variable, for a step of that variable's range."""
        above, below = space.steps(design)
        shares = (above - below).sum(axis=1) / space.widths[space.continuous]
        return np.asarray(self.function.differences(design) / shares / self.scale)


def descend(
    space: DesignSpace,
    start: Array,
    highest_of: Sequence[ScaledCut],
    kept: Sequence[ScaledCut],
    lowest: float,
) -> Array:
    """Lower the highest of some cuts, to no less than `lowest`, while the `kept` stay under 0.

    SLSQP works on the moves from `start` and on an epigraph. Its first guess at the curvature is 1,
    so both are scaled to make its first step change a cut by no more than about 1.
    """
    from scipy.optimize import LinearConstraint, minimize

    def steepest(cuts: Sequence[ScaledCut]) -> float:
        return max(float(np.linalg.norm(cut.slopes(space, start))) for cut in cuts)

    free = space.continuous
    share = 1 / max(steepest(kept or highest_of), 1)
    level_unit = min(share * steepest(highest_of), 1) if kept else 1
    level_unit = level_unit or 1
    widths = share * space.widths[free]
    cuts = [*highest_of, *kept]
    is_epigraph = np.arange(len(cuts)) < len(highest_of)
    units = np.where(is_epigraph, level_unit, 1)
    first = max(cut(start) for cut in highest_of)
    path = [np.zeros(len(free) + 1)]

    def design_at(point: Array) -> Array:
        design = start.copy()
        design[free] += point[:-1] * widths
        for end in (space.low, space.high):  # rounding must not hide that a design is at an end
            design = np.where(np.abs(design - end) < _AT_AN_END * space.sizes(end), end, design)
        return design.clip(space.low, space.high)

    def slacks(point: Array) -> Array:
        levels = is_epigraph * (first + level_unit * point[-1])
        return np.asarray((levels - [cut(design_at(point)) for cut in cuts]) / units)

    def slopes(point: Array) -> Array:
        own = np.array([cut.slopes(space, design_at(point)) for cut in cuts])
        return np.c_[-share * own / units[:, None], is_epigraph]

    def note(point: Array) -> None:
        path.append(point.copy())
        levels = [level_unit * one[-1] for one in path[-_STALLED - 1 :]]
        is_level = len(path) > _STALLED + 1 and np.ptp(levels) < _STALL_GAIN
        allowed = np.where(is_epigraph, _STALL_GAIN / level_unit, NEARLY_MET)
        if is_level and (slacks(point) > -allowed).all():
            raise _Stalled

    constraints = [{"type": "ineq", "fun": slacks, "jac": slopes}]
    rows = np.c_[space.matrix[:, free] * widths, np.zeros(len(space.matrix))]
    origin = space.matrix @ start
    for kind in (space.lower == space.upper, space.lower < space.upper):
        if (own := kind & rows.any(axis=1)).any():
            sums = ((end - origin)[own] / share for end in (space.lower, space.upper))
            constraints.append(LinearConstraint(rows[own] / share, *sums))
    ends = [((end - start)[free] / widths) for end in (space.low, space.high)]
    epigraph = np.eye(len(free) + 1)[-1]
    iterations = _BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * len(free)
    with warnings.catch_warnings(), suppress(_Stalled):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda point: point[-1],
            path[0],
            jac=lambda point: epigraph,
            method="SLSQP",
            bounds=[*zip(*ends, strict=True), (min(lowest - first, 0) / level_unit, None)],
            constraints=constraints,
            callback=note,
            options={"ftol": SOLVER_TOLERANCE, "maxiter": iterations},
        )
    designs = list(map(design_at, path))
    # With nothing to keep, the best design on the way is known. The solver may have left it.
    last = designs[-1] if kept else min(designs, key=lambda one: max(cut(one) for cut in cuts))
    allowed = space.nearest(last, held=space.choices)
    return start if allowed is None else allowed
