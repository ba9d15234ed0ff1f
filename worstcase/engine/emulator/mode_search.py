"""How many failure modes the runs show, and which runs belong to each.

Inputs and outputs are standardised, and rows are (n, d).
"""

import numpy as np

from vines import Array
from worstcase.engine.emulator.modes import Modes

_MOST_MODES = 5
"""More would each have too few of a usual budget's runs."""

_MODES_ALWAYS_TRIED = 3
"""Two modes may fit no better than one where there are three, so these are all tried."""

_TUNED_ON = 400
"""The most runs that the modes and their parameters are chosen on. The prediction uses all."""

_LEAST_GAIN = 5.0
_GAIN_PER_RUN = 0.1
"""A further mode must raise the score by the first, and by the second for each run. The runs choose
their own modes, so the score flatters a fit with more."""

_PLANE_STARTS = 12
_PLANE_STEPS = 12
"""The random starts, and the steps from each, of a fit of planes. It is only a first guess."""

_RIDGE = 1e-2
"""This settles a plane that has fewer runs than slopes."""

_OUTLIER = 4.5
"""An error of so many times the median one is three standard deviations out."""


def best_modes(x: Array, y: Array, earlier: Modes | None) -> Modes:
    """Return the modes that best predict each run from the others. Most outputs have just one."""
    if len(y) > _TUNED_ON:
        some = np.linspace(0, len(y) - 1, _TUNED_ON).astype(int)
        return best_modes(x[some], y[some], earlier).refitted(x, y, may_tune=False)

    def merit(modes: Modes) -> float:
        return modes.score - len(modes.processes) * (_LEAST_GAIN + _GAIN_PER_RUN * len(y))

    best = Modes(x, y, 1, np.zeros(len(y), int))
    if earlier:
        best = max(best, earlier.refitted(x, y, may_tune=True), key=merit)
    for count in range(2, _MOST_MODES + 1):
        if count <= max(len(best.processes) + 1, _MODES_ALWAYS_TRIED):
            best = max(best, _from_planes(x, y, count), key=merit)
    for _ in range(len(best.processes), _MOST_MODES):
        more = _with_outliers_apart(x, y, best)
        if merit(more) <= merit(best):
            break
        best = more
    while len(best.processes) > 1:  # a mode may have gained only by the others' further tuning
        fewer = best.refitted(x, y, may_tune=True, without=int(best.counts.argmin()))
        if merit(fewer) < merit(best):
            break
        best = fewer
    return best


def _from_planes(x: Array, y: Array, count: int) -> Modes:
    """Return modes that start from the largest or the smallest of planes, whichever fits better."""
    fits = {sign: _largest_of_planes(x, sign * y, count) for sign in (1, -1)}
    sign = min(fits, key=lambda sign: fits[sign][0])
    return Modes(x, y, sign, fits[sign][1])


def _largest_of_planes(x: Array, y: Array, count: int) -> tuple[float, Array]:
    """Return the squared error of the largest of `count` planes, and which is largest at each run.

    In turn, each plane is fitted to its runs, and each run goes to its largest plane.
    """
    design = np.c_[np.ones(len(y)), x]
    directions = x[np.random.default_rng(0).integers(len(y), size=(_PLANE_STARTS, count))]
    values = directions @ x.T / np.linalg.norm(directions, axis=2, keepdims=True).clip(1e-12)
    for _ in range(_PLANE_STEPS):
        is_own = values.argmax(axis=1)[:, None] == np.arange(count)[:, None]
        own = is_own[:, :, None] * design.T
        gram = own @ design + _RIDGE * np.eye(design.shape[1])
        values = np.linalg.solve(gram, own @ y[:, None])[..., 0] @ design.T
    errors = ((values.max(axis=1) - y) ** 2).sum(axis=1)
    return errors.min(), values[errors.argmin()].argmax(axis=0)


def _with_outliers_apart(x: Array, y: Array, modes: Modes) -> Modes:
    """Return one more mode, which starts from the runs that lie furthest beyond these modes.

    A mode that is hidden at the centre first shows as a few such runs.
    """
    count = len(modes.processes)
    sign = modes.sign if count > 1 else 1 if modes.errors.max() > -modes.errors.min() else -1
    excess = sign * modes.errors
    least = max(_OUTLIER * np.median(np.abs(excess)), excess.max() / _OUTLIER)
    return Modes(x, y, sign, np.where(excess >= min(least, excess.max()), count, modes.labels))
