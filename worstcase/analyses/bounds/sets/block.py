"""The worst law of one block of inputs, and the limit for a loss that is their sum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from worstcase.analyses.bounds.goal import Goal
from worstcase.analyses.bounds.sets.buckets import Buckets
from worstcase.analyses.bounds.sets.counts.events import Events
from worstcase.analyses.bounds.sets.counts.solution import CountSearch, share_limit
from worstcase.analyses.bounds.sets.search import RegimeSearch, counts_for_any_model
from worstcase.analyses.bounds.sets.valuation import SampledLaw, Valuer
from worstcase.analyses.bounds.sets.variance_limit import VarianceLimit


class Proof(NamedTuple):
    """How a limit was proved, and how that relaxes the statements. An exact one does not."""

    sentence: str
    relaxation: str = ""


BY_VARIANCE = Proof(
    "The limit is Cantelli's, for the largest variance that the statements allow of the sum or of "
    "a part of it.",
    "only through the variances of sums",
)
_BY_SHARES = Proof(
    "The limit is from a linear programme on each bucket's share of its exposure.",
    "only as averages over the pairs in each two buckets",
)
_BY_COUNTS = Proof("The limit is from a linear programme on the counts in each bucket.")


class SetLimit(NamedTuple):
    """A severity that no law passes, its proof, and the statements that the proof left out."""

    severity: float = math.inf
    proof: Proof = BY_VARIANCE
    left_out: Sequence[str] = ()


def limit_of_sum(buckets: Buckets, goal: Goal, with_shares: bool = True) -> SetLimit:
    """Return the least limit that needs no law to be found."""
    variance = VarianceLimit(buckets)
    limit = SetLimit(variance.severity(goal), BY_VARIANCE, variance.left_out)
    if with_shares and (events := Events.of(buckets)):
        severity, left_out = share_limit(events, goal, limit.severity)
        if severity < limit.severity:
            return SetLimit(severity, _BY_SHARES, left_out)
    return limit


def worst_of_sum(
    buckets: Buckets, goal: Goal, valuer: Valuer, rng: np.random.Generator
) -> tuple[SampledLaw | None, SetLimit]:
    """Return the worst law found for the buckets' own loss, and the least limit."""
    if not (events := Events.of(buckets)):
        limit = limit_of_sum(buckets, goal)
        return RegimeSearch(buckets, valuer, rng).worst(goal, limit.severity), limit
    search = CountSearch(events, goal, rng)
    limit = limit_of_sum(buckets, goal, with_shares=not search.is_exact)
    severity = search.solve(goal, limit.severity)
    if search.best is None:
        return RegimeSearch(buckets, valuer, rng).worst(goal, limit.severity), limit
    return search.best, SetLimit(severity, _BY_COUNTS) if search.is_exact else limit


def worst_of_model(
    buckets: Buckets, goal: Goal, valuer: Valuer, rng: np.random.Generator
) -> SampledLaw | None:
    """Return the worst law found for a model to which the buckets' loss is only a guide."""
    found = [RegimeSearch(buckets, valuer, rng).worst(goal, math.inf)]
    if events := Events.of(buckets):
        found.append(counts_for_any_model(events, goal, valuer, rng))
    return max(filter(None, found), key=lambda one: one.severity, default=None)
