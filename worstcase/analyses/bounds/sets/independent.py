"""Independent blocks under statements on sets: a worst law for each, and Cantelli's limit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import Goal, LowerTailMean, ProbabilityGoal
from worstcase.analyses.bounds.limits.cantelli import cantelli_severity
from worstcase.analyses.bounds.sets.block import SetLimit, worst_of_sum
from worstcase.analyses.bounds.sets.buckets import Buckets, unbound_buckets
from worstcase.analyses.bounds.sets.linear_loss import LinearLoss
from worstcase.analyses.bounds.sets.search import aim_at, search_masses
from worstcase.analyses.bounds.sets.valuation import SampledLaw, Valuer
from worstcase.analyses.bounds.sets.variance_limit import VarianceLimit
from worstcase.joint.product import Factor, ProductLaw

_SPARE_SHARES = 0.05, 0.3, 0.9
"""The blocks' bad regimes together are likelier than the tail by one of these shares, since the
other blocks add noise to each."""

_LEAST_PART = 0.02
"""No block's bad regime has less than this part of their probability."""

_STEPS_FOR_AN_EVENT = 4
"""For a probability, that of the bad regimes is bisected this many times."""

_MASS_FOR_A_MEAN = 0.5


class IndependentBlocks:
    """A loss whose inputs are in independent blocks: those at `places`, and lone ones."""

    def __init__(
        self, loss: LinearLoss, places: Sequence[Array], blocks: Sequence[Buckets]
    ) -> None:
        self._loss = loss
        self._places = places
        self._blocks = blocks
        self._limits = [VarianceLimit(one) for one in blocks]
        self._sds = np.array([one.largest_sd() for one in self._limits])

    def limit(self, goal: Goal) -> SetLimit:
        """Return Cantelli's limit, since the blocks' variances add."""
        loss = self._loss
        whole = unbound_buckets(loss.laws).with_loss(loss.coefficients, loss.constant)
        if not whole.has_mean:
            return SetLimit()
        if isinstance(goal, LowerTailMean) or _is_mean(goal):
            return SetLimit(whole.mean)
        is_lone = np.ones(len(loss.coefficients), dtype=bool)
        is_lone[np.concatenate(self._places)] = False
        squares = np.bincount(loss.laws.law_of, is_lone * loss.coefficients**2)
        sd = math.sqrt(self._sds @ self._sds + squares[squares > 0] @ whole.variances[squares > 0])
        left_out = [label for one in self._limits for label in one.left_out]
        return SetLimit(cantelli_severity(goal, whole.mean, sd), left_out=left_out)

    def worst(
        self, goal: Goal, ceiling: float, valuer: Valuer, rng: np.random.Generator
    ) -> SampledLaw | None:
        """Return the worst product found of a law for each block."""
        found = list[SampledLaw]()

        def severity(aims: Sequence[Goal]) -> float:
            factors = []
            for places, buckets, aim in zip(self._places, self._blocks, aims, strict=True):
                own = Valuer(None, places, aim, self._loss.part(places)._replace(constant=0), rng)
                if not (best := worst_of_sum(buckets, aim, own, rng)[0]):
                    return -math.inf
                factors.append(Factor(tuple(places.tolist()), best.law))
            found.append(valuer.value(ProductLaw(len(self._loss.coefficients), tuple(factors))))
            return found[-1].severity

        if isinstance(goal, ProbabilityGoal):
            search_masses(
                goal, ceiling, lambda mass: severity(self._aims(mass)), _STEPS_FOR_AN_EVENT
            )
        elif isinstance(goal, LowerTailMean):
            severity([goal] * len(self._blocks))
        elif _is_mean(goal):
            severity(self._aims(_MASS_FOR_A_MEAN))
        else:
            share = goal.mass(0)
            for spare in _SPARE_SHARES:
                severity(self._aims(share + spare * min(share, 1 - share)))
        if not found:
            return None
        best = valuer.value(max(found, key=lambda one: one.severity).law)
        if _is_mean(goal) and ceiling < math.inf:
            return best._replace(severity=ceiling, error=0.0)
        # A quantile may lie at the edge of the bad regimes, where its estimate can be far too high.
        return best._replace(severity=best.severity - best.error / 3)

    def _aims(self, mass: float) -> list[Goal]:
        """Share out the rarer of the mass and its complement, by variance. Equal jumps follow."""
        variances = np.isinf(self._sds) if np.isinf(self._sds).any() else self._sds**2
        parts = (variances / (variances.sum() or 1)).clip(_LEAST_PART)
        own = 1 - (1 - min(mass, 1 - mass)) ** parts
        return [aim_at(float(one if mass <= 0.5 else 1 - one)) for one in own]


def _is_mean(goal: Goal) -> bool:
    return goal.mass(0) == 1 and not isinstance(goal, ProbabilityGoal)
