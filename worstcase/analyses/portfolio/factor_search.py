"""The search among factor copulas: each family of links, as strong as the statements allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.portfolio.calibration import CalibratedFactors, FactorCalibration
from worstcase.analyses.portfolio.links import CommonCausePath, Leanings, LinkFamily, LinkPath
from worstcase.analyses.portfolio.tilting import tilted_design
from worstcase.analyses.request import Request
from worstcase.core.quantities import Quantity
from worstcase.core.ranks import with_share_above
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.engine.sampling.design import Stream, importance_weights
from worstcase.joint import JointLaw

EXPECTED_SAMPLES = 30
"""A search measures about this many candidates."""

_SHARES_OF_THE_TAIL = (1.02, 1.06, 1.2, 1.6, 0.9, 0.3)
"""A common cause harms a quantile most if it is just likelier than the tail. Any closer, and a
user's own sample would often show the quantile without it. A rarer one makes a quantile milder."""

_RESOLUTION = 400
"""A verdict on n rows gives the tail's probability to about this over n. A common cause that is
closer to it would have an interval that spans the jump."""

SHARES = (0.5, *(4.0**-k for k in range(1, 9)))
"""The probabilities of a common cause, where the quantity has no level."""

_SHARE_REFINEMENTS = 3
"""These halve the step in its logarithm, down to 19%."""

_LARGEST_SHARE = 0.95
"""A common cause must leave some rows without it."""

_FIRST_TAIL = 1e-4
"""The tilt for a probability. Its spread covers those from a half to about 1e-9."""

_TUNED_BUCKETS = 5
"""This many buckets, those of most effect, each try the strongest link that the others allow."""

_ROOM = 0.7
"""Meanwhile the other buckets keep this share of their dependence."""

_ALIKE = 0.02
"""Candidates whose links or correlations are within this share of each other are tried once."""


class FactorCandidate(NamedTuple):
    """A law that was tried. Its `severity` is larger if it is worse, and breaks ties by a tail."""

    severity: tuple[float, float]
    calibrated: CalibratedFactors
    family: LinkFamily | None = None
    dependences: Array | None = None


class TiltedComparison:
    """Compares laws on the same rows of the search's stream, tilted along `axes`."""

    def __init__(
        self, evaluator: Evaluator, request: Request, axes: tuple[int, ...], rows: int
    ) -> None:
        self._evaluator = evaluator
        self._request = request
        self._tail = comparison_tail(request.quantity)
        dimension = len(evaluator.inputs)
        self._design = tilted_design(request.seed, Stream.SEARCH, dimension, axes, self._tail)
        self._weights = importance_weights(self._design, rows)

    def severity(self, law: JointLaw) -> tuple[float, float]:
        quantity = self._request.quantity
        weights = self._weights
        y = self._evaluator.output(law, self._design, len(weights))
        value = quantity.weighted_estimate(y, weights)[0].value
        # A probability that no row shows, or a quantile on an atom, leaves ties.
        further = with_share_above(quantity.side * y, weights, self._tail / 2)
        sign = self._request.sign
        return sign * value, sign * quantity.direction * quantity.side * further


class FactorSearch:
    """Looks for the worst factor copula that meets the statements.

    Args:
        comparison: It measures the candidates.
        law_of: Gives a candidate's law of all the inputs.
        baseline: The plainest law that meets the statements.
        leanings: The buckets' directions and effects.
    """

    def __init__(
        self,
        comparison: TiltedComparison,
        law_of: Callable[[CalibratedFactors], JointLaw],
        baseline: CalibratedFactors,
        leanings: Leanings,
    ) -> None:
        self._comparison = comparison
        self._law_of = law_of
        self._leanings = leanings
        self.baseline = FactorCandidate(comparison.severity(law_of(baseline)), baseline)
        self._tried = [self.baseline]
        self._gaussian = FactorCalibration(baseline.buckets, (None,) * len(baseline.buckets))
        widest = self._gaussian.nearest(leanings.together)
        self._widest = widest.correlations if widest else self._gaussian.clipped(leanings.together)
        self.is_complete = False
        """Whether the budget let it finish."""

    @property
    def worst(self) -> FactorCandidate:
        return max(self._tried, key=lambda one: one.severity)

    def run(self, paths: Sequence[LinkPath], shares: Sequence[float]) -> None:
        """Try links on these paths, and common causes of these probabilities."""
        with suppress(BudgetSpent):
            self._try(self._gaussian)
            for path in (*map(CommonCausePath, shares), *paths):
                self._try_path(path)
            if shares == SHARES:
                self._refine_share()
            self._tune_buckets()
            self.is_complete = True

    def _try_path(self, path: LinkPath) -> None:
        """Measure the strongest links on the path. Of two starts, the one that gets further."""
        weights = self._leanings.weights
        family = LinkFamily(path, self.baseline.calibrated.buckets, self._widest, weights)
        found = [one for one in map(family.strongest, family.starts) if one is not None]
        if found:
            dependences = max(found, key=lambda one: np.abs(weights) @ np.sqrt(one))
            self._try(family.calibration(dependences), family, dependences)

    def _try(
        self,
        calibration: FactorCalibration,
        family: LinkFamily | None = None,
        dependences: Array | None = None,
    ) -> None:
        """Measure these links with the correlations that spread the output most, and least."""
        seen = [] if family else [self.baseline.calibrated.correlations]
        for wanted in (self._leanings.together, self._leanings.apart):
            found = calibration.nearest(wanted)
            if found is None:
                continue
            # In a sum of m inputs, a correlation counts in proportion to 1 / m.
            scale = np.abs(found.correlations) + 1 / found.buckets.sizes.sum()
            if all((np.abs(found.correlations - one) > _ALIKE * scale).any() for one in seen):
                seen.append(found.correlations)
                severity = self._comparison.severity(self._law_of(found))
                self._tried.append(FactorCandidate(severity, found, family, dependences))

    def _refine_share(self) -> None:
        step = SHARES[1] / SHARES[2]
        for _ in range(_SHARE_REFINEMENTS):
            step = math.sqrt(step)
            paths = ((one.severity, one.family.path) for one in self._tried if one.family)
            shares = [(own, path.share) for own, path in paths if isinstance(path, CommonCausePath)]
            if not shares:
                return
            _, share = max(shares)
            for other in (share / step, min(share * step, _LARGEST_SHARE)):
                self._try_path(CommonCausePath(other))

    def _tune_buckets(self) -> None:
        """Shift the dependence among the buckets, in the worst family so far."""
        weights = np.abs(self._leanings.weights)
        for bucket in np.argsort(-weights, kind="stable")[:_TUNED_BUCKETS]:
            _, _, family, before = self.worst
            if family is None or before is None or np.count_nonzero(before) < 2:
                return
            is_moved = np.arange(len(weights)) == bucket
            after = family.strongest(np.where(is_moved, before, _ROOM * before), is_moved)
            if after is not None and after[bucket] > (1 + _ALIKE) * before[bucket]:
                self._try(family.calibration(after), family, after)


def comparison_tail(quantity: Quantity) -> float:
    """Return the probability of the tail that candidates are sampled for."""
    return _FIRST_TAIL if quantity.is_probability else quantity.tail


def common_cause_shares(quantity: Quantity, n: int) -> tuple[float, ...]:
    """Return the probabilities of the common causes to try, if n rows give the verdict."""
    if quantity.level is None:
        return SHARES
    resolved = (one for one in _SHARES_OF_THE_TAIL if abs(one - 1) * n >= _RESOLUTION)
    return tuple(multiple * quantity.tail for multiple in resolved)
