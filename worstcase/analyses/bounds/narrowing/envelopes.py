"""The dependence that the user already expects of a pair, as the ends of an envelope."""

import math
from functools import cached_property

from vines import Array, Pair, PairCopula, kendall_matrix
from vines.families import Gaussian, Student
from vines.spans import GAUSSIAN
from worstcase.analyses.bounds.narrowing.findings import ProposedCopula
from worstcase.knowledge.forms import StatisticRange
from worstcase.knowledge.statement import forms_of
from worstcase.knowledge.vine_reading import AGREEMENT
from worstcase.problem.checked import CheckedProblem

TAU_MARGIN = 0.1
"""An envelope round one value reaches this far in tau: what about 200 observations can tell."""

_STRONGEST = 0.85
"""An end past this tau is left open. It would say little, and not every family reaches it."""

_STEPS = 100
"""The ends' taus are whole hundredths."""

_INDEPENDENT = ProposedCopula("independent")

Ends = tuple[ProposedCopula | None, ProposedCopula | None]


class ExpectedDependence:
    """Reads each pair's dependence from its stated correlations, and from the reference."""

    def __init__(self, problem: CheckedProblem) -> None:
        self._reference = problem.reference.vine if problem.reference else None
        self._stated: dict[Pair, list[StatisticRange]] = {}
        for form in forms_of(problem.statements, StatisticRange):
            if form.is_correlation:
                self._stated.setdefault(form.pair, []).append(form)

    def may_be_independent(self, pair: Pair) -> bool:
        """Tell whether the pair has a tau of 0 in the reference, if there is one."""
        return not self._reference or abs(self._taus[pair]) <= AGREEMENT

    def sign(self, pair: Pair) -> int:
        """Return the sign of the pair's dependence, or 0 if that is not known."""
        low, high = self._stated_taus(pair)
        if low * high >= 0 and low + high:
            return 1 if low + high > 0 else -1
        if self.may_be_independent(pair):
            return 0
        return 1 if self._taus[pair] > 0 else -1

    def ends(self, pair: Pair) -> Ends | None:
        """Return an envelope over the stated range, or else round the reference, or else None."""
        low, high = self._stated_taus(pair)
        if pair not in self._stated:
            if not self._reference:
                return None
            low = high = round(float(self._taus[pair]) * _STEPS) / _STEPS
        if high - low < TAU_MARGIN:
            middle = round((low + high) / 2 * _STEPS) / _STEPS
            low, high = middle - TAU_MARGIN, middle + TAU_MARGIN
        ends = self._end(pair, round(low, 2)), self._end(pair, round(high, 2))
        return ends if any(ends) else None

    @cached_property
    def _taus(self) -> Array:
        assert self._reference
        return kendall_matrix(self._reference)

    def _stated_taus(self, pair: Pair) -> tuple[float, float]:
        """Return the taus between which a Gaussian pair meets the stated correlations."""
        forms = self._stated.get(pair, [])
        low = max((_gaussian_tau(form, form.low) for form in forms), default=-1)
        high = min((_gaussian_tau(form, form.high) for form in forms), default=1)
        return round(low * _STEPS) / _STEPS, round(high * _STEPS) / _STEPS

    def _end(self, pair: Pair, tau: float) -> ProposedCopula | None:
        """Return the copula with this tau, in the pair's family in the reference if that shows."""
        if abs(tau) > _STRONGEST:
            return None
        edge = self._reference.edges.get(pair) if self._reference else None
        copula = edge.copula if edge else None
        if edge and isinstance(copula, PairCopula):
            family = copula.family
            if isinstance(family, Student):  # each input that is given adds a degree of freedom
                return ProposedCopula(f"student({max(family.df - edge.tree, 2):.3g})", tau)
            if not edge.given and family != Gaussian() and not family.fixed:
                if not tau or (family.rotates and tau * copula.tau < 0):
                    return _INDEPENDENT
                return ProposedCopula(str(family), tau, copula.rotation)
        return ProposedCopula("gaussian", tau) if tau else _INDEPENDENT


def _gaussian_tau(form: StatisticRange, value: float) -> float:
    """Bisect for the tau of the Gaussian pair at which the form's correlation has this value."""
    low, high = -1.0, 1.0
    for _ in range(math.ceil(math.log2(8 * _STEPS))):
        middle = (low + high) / 2
        if form.statistic.of(GAUSSIAN.at(middle)) < value:
            low = middle
        else:
            high = middle
    return (low + high) / 2
