"""Ordered inputs on a grid: the choices of pieces that cannot go together."""

from collections.abc import Iterable

import numpy as np

from vines import Array
from worstcase.problem.inputs import Inputs, Order
from worstcase.solvers.any_law.grid import Grid
from worstcase.solvers.any_law.pieces import jumps_of

_ALONG = np.r_[1e-4, np.linspace(0.1, 0.9, 9), 1 - 1e-4]
_ROUNDING = 2e-4
"""In scores. The margins may be out of order by half of this, and such values are swapped."""


def bars_of(
    grid: Grid, inputs: Inputs, orders: Iterable[Order], relaxed: bool = False
) -> dict[tuple[int, int], Array]:
    """Those whose diagonal breaks an order. If `relaxed`, only those in which every point does."""
    bars = {}
    for low, high in orders:
        a, b = grid.unit_of(low), grid.unit_of(high)
        along = np.array([1e-7, 1 - 1e-7]) if relaxed else _ALONG
        shift = _ROUNDING * (jumps_of(inputs.margins[low]) is None)
        lower = inputs.margins[low](grid.along(a, along).clip(-8, 8) - shift)
        upper = inputs.margins[high](grid.along(b, along).clip(-8, 8))
        if relaxed:
            bars[a, b] = lower.min(axis=1)[:, None] > upper.max(axis=1)
        else:
            bars[a, b] = (lower[:, None] > upper).any(axis=2)
    return bars
