"""Cantelli's limit for a sum, from the largest variance that the statements allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

from vines import Pair
from worstcase.analyses.bounds.goal import Goal, ProbabilityGoal, QuantileGoal, UpperTailMean
from worstcase.analyses.bounds.limits.hoeffding import Rises, largest_covariances
from worstcase.analyses.bounds.limits.limit import ADDITIVE, MASS_SAFETY, Limit, assumes
from worstcase.analyses.bounds.limits.terms import AdditiveTerms
from worstcase.analyses.bounds.linear.constraints import MomentConstraint
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint
from worstcase.analyses.bounds.loss import Followers
from worstcase.analyses.bounds.shape.moves import ROUNDING
from worstcase.knowledge.forms import Function

Variates = dict[int, Function]
"""By unit, the standardised function of its score of which correlations are stated."""

AllowedCovariances = Callable[[Mapping[int, Rises]], Mapping[Pair, float]]
"""Given a function for each unit, it returns the most covariance that their copulas allow."""


class _Spread(NamedTuple):
    """Bounds on the spread of terms, each of which has a main part and a remainder.

    Attributes:
        sds: By unit, the standard deviation of the main part. Its sign is ignored.
        covariances: The most covariance of two main parts, where something limits it.
        remainders: By unit, the standard deviation of the remainder, if it has one.
    """

    sds: Mapping[int, float]
    covariances: Mapping[Pair, float]
    remainders: Mapping[int, float]

    def largest_sd(self, units: Sequence[int]) -> float:
        """Return a bound on the standard deviation of the sum of these units' terms."""
        variance = sum(self.sds[k] ** 2 for k in units)
        for a, b in combinations(sorted(units), 2):
            perfect = abs(self.sds[a] * self.sds[b])
            variance += 2 * min(self.covariances.get((a, b), perfect), perfect)
        return math.sqrt(max(variance, 0)) + sum(self.remainders.get(k, 0) for k in units)


def cantelli_limit(
    terms: AdditiveTerms,
    goal: Goal,
    statements: Sequence[MomentConstraint],
    copulas: Sequence[CopulaConstraint],
    followers: Followers,
    independent: Sequence[Sequence[int]] = (),
) -> list[Limit]:
    """Return the limit from P(Y >= mean + a) <= sd^2 / (sd^2 + a^2), or an empty list.

    The limit that this gives on a quantile holds for the mean beyond the quantile too. The
    variances of `independent` blocks of inputs add up.
    """
    if not terms.have_variances:
        return []
    allowed = partial(largest_covariances, copulas, followers) if copulas else None
    units = list(terms.by_unit)
    blocks = [[k for k in units if k in one] for one in independent or [units]]
    spreads = [_spread(terms, one, statements, allowed) for one in _variate_sets(statements)]
    if allowed:
        spreads.append(_spread_of_terms(terms, allowed))
    if not spreads:
        return []
    sd = math.hypot(*(min(spread.largest_sd(one) for spread in spreads) for one in blocks))
    if (severity := cantelli_severity(goal, terms.highest_mean, sd)) == math.inf:
        return []
    stated = "statements" if copulas else "correlations"
    text = f"The limit is Cantelli's, for the largest variance that the {stated} allow."
    return [Limit(severity, f"{text} It {assumes(ADDITIVE)}", uses_statements=True)]


def cantelli_severity(goal: Goal, mean: float, sd: float) -> float:
    """Return the limit for a loss with this mean and at most this sd, or else infinity."""
    if isinstance(goal, ProbabilityGoal):
        if goal.threshold <= mean + ROUNDING * abs(mean) or sd == math.inf:
            return math.inf
        return goal.severity_of_mass((sd / math.hypot(sd, goal.threshold - mean)) ** 2)
    if isinstance(goal, QuantileGoal | UpperTailMean):
        return mean + sd * math.sqrt(1 / (goal.share * MASS_SAFETY) - 1)
    return math.inf


def _variate_sets(statements: Sequence[MomentConstraint]) -> list[Variates]:
    """Group the correlations so that each unit has one variate in a group, such as its rank."""
    groups = list[Variates]()
    for statement in statements:
        if not statement.is_correlation:
            continue
        variates = dict(zip(statement.pair, (statement.first, statement.second), strict=True))
        for group in groups:
            if all(group.get(k, variate) is variate for k, variate in variates.items()):
                group |= variates
                break
        else:
            groups.append(variates)
    return groups


def _spread_of_terms(terms: AdditiveTerms, allowed: AllowedCovariances) -> _Spread:
    """Return the bounds that follow from the terms' own covariances."""
    sds = {k: math.sqrt(term.variance) for k, term in terms.by_unit.items()}
    most = allowed({k: Rises.of(*term.readings) for k, term in terms.by_unit.items()})
    return _Spread(sds, most, {})


def _spread(
    terms: AdditiveTerms,
    variates: Variates,
    statements: Sequence[MomentConstraint],
    allowed: AllowedCovariances | None,
) -> _Spread:
    """Return the bounds that follow from the correlations of these variates.

    Each term is a multiple of its variate and a remainder. The multiples' covariances are bounded
    by the statements, and the remainders' standard deviations are added in full.
    """
    slopes = {}
    remainders = {}
    for k, term in terms.by_unit.items():
        if k in variates:
            centred = term.means - term.probabilities @ term.means
            variate = variates[k](term.scores)
            slopes[k] = float(term.probabilities @ (centred * variate))
            remainders[k] = math.sqrt(term.probabilities @ (centred - slopes[k] * variate) ** 2)
        else:
            slopes[k] = math.sqrt(term.variance)
    covariances = {(a, b): abs(slopes[a] * slopes[b]) for a, b in combinations(sorted(slopes), 2)}
    for statement in statements:
        a, b = statement.pair
        if [variates.get(a), variates.get(b)] == [statement.first, statement.second]:
            product = slopes[a] * slopes[b]
            stated = max(product * statement.low, product * statement.high)
            covariances[a, b] = min(covariances[a, b], stated)
    if allowed:
        multiples = {}
        for k, term in terms.by_unit.items():
            z, values = term.readings
            multiples[k] = Rises.of(z, slopes[k] * variates[k](z) if k in variates else values)
        for pair, covariance in allowed(multiples).items():
            covariances[pair] = min(covariances[pair], covariance)
    return _Spread(slopes, covariances, remainders)
