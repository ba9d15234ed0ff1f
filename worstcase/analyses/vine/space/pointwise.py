"""Envelopes and monotone pairs as targets for a vine, and the paths on which they can be met."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.special import ndtri

from vines import Array, FamilyPath, Path, locate
from vines.measures import JointExceedance, Kendall
from vines.pair_margins import Cuts, cell_tails
from vines.pointwise import OPEN_END, EndQuadrants, MonotoneStrength, envelope_excesses
from vines.spans import GAUSSIAN, Target, measure, rising_target
from worstcase.core.quantities import Quantity
from worstcase.knowledge.forms import CopulaEnd, CopulaEnvelope, EnvelopeEnd, StochasticMonotonicity
from worstcase.margins.atoms import levels_between_states
from worstcase.margins.margin import Margin

LOWEST_FLOOR = 1e-15
"""No estimate reaches a rarer event, so a vine that is held down to this serves every quantity."""

_HIGHEST_FLOOR = 1e-6
"""Events that are rarer than this move the mean of an output by at most 0.1% of its sd."""

_SHARE_OF_TAIL = 1e-3
"""Events that are rarer than this share of a quantity's tail hardly move it."""

_STEP = 0.5
"""The spacing of the levels, in scores. Smooth copulas cannot part by much in between."""

_TAUS = (np.arange(-64, 65) / 64).tolist()
"""The taus at which paths are compared. All pairs share the tables of these copulas."""

_LEAST_REACH = 1 / 2
"""A path is worth trying if it gets this share as far from independence as the best one does."""


def floor_for(quantity: Quantity) -> float:
    """Return the probability below which a vine may leave an envelope, or not be monotone."""
    if quantity.is_probability:  # its tail is not known before the model runs
        return LOWEST_FLOOR
    return min(max(_SHARE_OF_TAIL * quantity.tail, LOWEST_FLOOR), _HIGHEST_FLOOR)


def envelope_targets(form: CopulaEnvelope, floor: float, widening: float) -> list[Target]:
    """Return a target for each end, moved outward by `widening` in tau.

    If that is infinite, only the probability of one central quadrant is held.
    """
    grids = [
        end.knots if len(end.knots) else _even_scores(floor) for end in (*form.lower, *form.upper)
    ]
    cuts = _cuts(form.margins, np.concatenate(grids))
    if not all(cuts):
        return []
    if math.isinf(widening):
        return [_central_target(form, cuts)]
    lower = [_end_quadrants(end, cuts) for end in form.lower]
    upper = [_end_quadrants(end, cuts) for end in form.upper]
    return [
        Target(one, -OPEN_END, widening) if one.sign > 0 else Target(one, -widening, OPEN_END)
        for one in envelope_excesses(cuts, lower, upper, floor)
    ]


def monotone_targets(form: StochasticMonotonicity, floor: float, widening: float) -> list[Target]:
    """Return the target of a monotone pair. If `widening` is infinite, only tau's sign is held."""
    cuts = _cuts(form.margins, _even_scores(floor))
    if not all(cuts):
        return []
    statistic = Kendall() if math.isinf(widening) else MonotoneStrength(cuts, form.sign, floor)
    return [Target(statistic, *sorted((0.0, form.sign * OPEN_END)))]


def end_places(form: CopulaEnvelope) -> list[tuple[int, Path, float]]:
    """Return the side, path and position of each end that is a copula other than independence."""
    return [
        (side, *locate(end.copula))
        for side, ends in ((-1, form.lower), (1, form.upper))
        for end in ends
        if isinstance(end, CopulaEnd) and end.copula
    ]


def paths_worth_trying(targets: Sequence[Target], paths: Sequence[Path]) -> list[Path]:
    """Return the paths that meet the targets somewhere, and not just next to independence.

    Under a Gaussian end, a family with tail dependence fits only at a tau of a few hundredths.
    """
    reaches = {path: _reach(targets, path) for path in paths}
    least = _LEAST_REACH * max([0.0, *reaches.values()])
    return [path for path, reach in reaches.items() if reach >= least]


def _reach(targets: Sequence[Target], path: Path) -> float:
    """Return the largest of `_TAUS`, in size, at which the path meets the targets, or else -1."""
    if not isinstance(path, FamilyPath):
        return -1.0

    def misses(tau: float) -> list[float]:
        return [target.miss(measure(target.statistic, path, tau)) for target in targets]

    first = bisect_left(_TAUS, True, key=lambda tau: min(misses(tau), default=0) >= -1e-9)
    past = bisect_left(_TAUS, True, key=lambda tau: max(misses(tau), default=0) > 1e-9)
    return min(max(map(abs, _TAUS[first:past]), default=-1.0), path.end)


def contains_independence(path: Path) -> bool:
    return path == GAUSSIAN or path.at(0) is None


def _even_scores(floor: float) -> Array:
    steps = math.ceil(-ndtri(floor) / _STEP)
    return _STEP * np.arange(-steps, steps + 1)


def _cuts(margins: tuple[Margin, Margin], scores: Array) -> Cuts:
    return Cuts(*(tuple(levels_between_states(margin, scores).tolist()) for margin in margins))


def _end_quadrants(end: EnvelopeEnd, cuts: Cuts) -> EndQuadrants:
    if isinstance(end, CopulaEnd):  # on the rule that a vine's pairs get, so that its errors cancel
        place = locate(end.copula) if end.copula else (GAUSSIAN, 0.0)
        return EndQuadrants(cell_tails(end.copula, cuts).quadrants, place)
    first, second = map(np.array, cuts)
    tables: list[Array] = [
        end.quadrants(a * first, b * second, (a, b)) for a, b in product((-1, 1), repeat=2)
    ]
    return EndQuadrants(np.reshape(tables, (2, 2, len(first), len(second))), None)


def _central_target(form: CopulaEnvelope, cuts: Cuts) -> Target:
    first, second = (min(own, key=abs) for own in cuts)
    signs = (1 if first >= 0 else -1, 1 if second >= 0 else -1)
    statistic = JointExceedance((abs(first), abs(second)), signs, 1.0)
    tail = min(statistic.shares)
    low, high = form.quadrant_range(np.array([abs(first)]), np.array([abs(second)]), signs)
    return rising_target(statistic._replace(tail=tail), low.item() / tail, high.item() / tail)
