"""Checks of an envelope or a direction against the other statements about the same pair."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from vines import Family, FamilyPath, FamilyRange, Pair, paths_of
from vines.measures import JointExceedance, Kendall, Statistic, TailCoefficient
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.forms import (
    AlmostSureOrder,
    CopulaEnd,
    CopulaEnvelope,
    FamilyChoice,
    Form,
    StatisticRange,
    StochasticMonotonicity,
)
from worstcase.knowledge.measures import NO_LAW, OVERSHOOT
from worstcase.knowledge.pair_law import PairLaw
from worstcase.knowledge.statement import Statement
from worstcase.knowledge.vine_reading import AGREEMENT
from worstcase.margins.inputs import Inputs

_NEGLIGIBLE = 1e-9
"""An order may be broken this often, as it may under a group's copula."""

_ORDER_LEVELS = 40
"""An order is checked at about this many of the values that its two margins share."""

_BISECTIONS = 14
"""These find a family's tau to 1e-4."""


class ConcordanceLimits:
    """All that bounds one pair's copula from below and above: its envelope and its direction.

    An increasing pair is at least independent at every level, and a decreasing one at most.

    Attributes:
        statements: Those that give the limits.
        envelope: The limits together.
    """

    def __init__(self, statements: Sequence[Statement], inputs: Inputs) -> None:
        self.statements = statements
        forms = [form for one in statements for form in one.forms]
        self._direction = next((f for f in forms if isinstance(f, StochasticMonotonicity)), None)
        self._stated = next((f for f in forms if isinstance(f, CopulaEnvelope)), None)
        (pair,) = forms[0].pairs
        self._names = inputs.named(pair)
        margins = inputs.margins[pair[0]], inputs.margins[pair[1]]
        self.envelope = self._stated or CopulaEnvelope("", pair, (), (), margins)
        if self._direction and self._direction.sign > 0:
            self.envelope = replace(self.envelope, lower=(*self.envelope.lower, CopulaEnd(None)))
        elif self._direction:
            self.envelope = replace(self.envelope, upper=(*self.envelope.upper, CopulaEnd(None)))

    def range_of(self, statistic: Statistic) -> tuple[float, float]:
        """Return an interval that holds the statistic. It is the least one, if ends are copulas."""
        envelope = self.envelope
        if isinstance(statistic, JointExceedance):
            cuts = np.array(statistic.cuts)[:, None]
            least, most = envelope.quadrant_range(cuts[0], cuts[1], statistic.signs)
            return least.item() / statistic.tail, most.item() / statistic.tail
        if isinstance(statistic, TailCoefficient) and not envelope.is_continuous:
            return 0.0, 1.0  # the limit may lie inside a state, of which nothing is stated
        # Every other measure rises in the concordance order.
        lows, highs = (
            [statistic.of(end.copula) for end in ends if isinstance(end, CopulaEnd)]
            for ends in (envelope.lower, envelope.upper)
        )
        low = max(lows, default=-1.0)
        high = min(highs, default=1.0)
        return min(low, high), max(low, high)  # ends that cross far out may exchange their tails

    def check(self, others: Sequence[Statement]) -> None:
        """Refuse limits that contradict each other, or one of the pair's other statements."""
        if self._direction and self._stated:
            self._check_direction(self._direction, self._stated)
        forms = [(one, form) for one in others for form in one.forms]
        for statement, form in forms:
            for reason in self._conflicts(form, [form for _, form in forms]):
                stated = "; ".join(map(str, [*self.statements, statement]))
                raise WorstCaseError(f"These cannot all hold: {stated}. {reason}. {NO_LAW}.")

    def _check_direction(self, direction: StochasticMonotonicity, stated: CopulaEnvelope) -> None:
        sign = direction.sign
        weaker = stated.lower if sign > 0 else stated.upper
        if any(isinstance(end, CopulaEnd) and direction.admits(end.copula) for end in weaker):
            return  # that end meets both, even where the other crosses it
        independence = (CopulaEnd(None),)
        both = (
            replace(stated, lower=independence) if sign > 0 else replace(stated, upper=independence)
        )
        if crossing := both.crossing():
            named = "; ".join(map(str, self.statements))
            raise WorstCaseError(
                f"These cannot both hold: {named}. The direction implies "
                f"{'positive' if sign > 0 else 'negative'} dependence at every level, so "
                f"{crossing.described(self._names)}. {NO_LAW}."
            )

    def _conflicts(self, form: Form, all_forms: Sequence[Form]) -> Iterator[str]:
        if isinstance(form, StatisticRange):
            low, high = self.range_of(form.statistic)
            if form.high < low - OVERSHOOT * abs(low) or form.low > high + OVERSHOOT * abs(high):
                needed = f"at least {low:z.4g}" if form.high < low else f"at most {high:z.4g}"
                yield f"The last would have to be {needed}"
        elif isinstance(form, AlmostSureOrder):
            if (probability := self._least_disorder(form)) > _NEGLIGIBLE:
                yield f"The order would be broken with a probability of at least {probability:.2g}"
        elif isinstance(form, FamilyChoice):
            taus = [
                f for f in all_forms if isinstance(f, StatisticRange) and f.statistic == Kendall()
            ]
            low, high = (taus[0].low, taus[0].high) if taus else (-1.0, 1.0)
            if not any(self._has_member(one, low, high) for one in form.families):
                with_tau = " with the stated tau" if taus else ""
                yield f"No copula of that family{with_tau} meets the rest at every level"

    def _least_disorder(self, order: AlmostSureOrder) -> float:
        """Return the largest probability that the limits force on "lower > t and upper <= t"."""
        cdfs = np.array([order.copulas.lower, order.copulas.upper])
        lower, upper = ndtri(cdfs[:, :: max(cdfs.shape[1] // _ORDER_LEVELS, 1)])
        if cdfs.shape[1] > _ORDER_LEVELS:  # the widest overlap may lie between those
            widest = np.argmax((1 - cdfs[0]) * cdfs[1])
            lower, upper = np.c_[[lower, upper], ndtri(cdfs[:, widest])]
        grid = (lower, -upper, (1, -1)) if order.lower < order.upper else (-upper, lower, (-1, 1))
        return float(self.envelope.quadrant_range(*grid)[0].diagonal().max())

    def _has_member(self, choice: Family | FamilyRange, low: float, high: float) -> bool:
        """Tell whether a copula of the family, with a tau in this range, may meet the limits."""
        family = choice.first if isinstance(choice, FamilyRange) else choice
        if self._direction and not family.is_monotone and self.envelope.is_continuous:
            return False
        if isinstance(choice, FamilyRange):
            return True  # a search tries its shapes
        return any(self._meets_path(path, low, high) for path in paths_of([family]))

    def _meets_path(self, path: FamilyPath, low: float, high: float) -> bool:
        """Bisect for a member inside the limits. Along a path, copulas rise at every level."""
        least, most = self.range_of(Kendall())
        position = min(max((least + most) / 2, low), high)
        for _ in range(_BISECTIONS):
            place = self.envelope.worst_place(PairLaw.of_copula(path.at(position)))
            if place.excess <= AGREEMENT:
                return True
            if place.is_too_weak:
                low = position
            else:
                high = position
            if low == high:
                break
            position = (low + high) / 2
        return False


def concordance_limits(
    statements: Sequence[Statement], inputs: Inputs
) -> dict[Pair, ConcordanceLimits]:
    """Return the limits of each pair that has any, checked against its other statements."""
    limiting: dict[Pair, list[Statement]] = {}
    others: dict[Pair, list[Statement]] = {}
    for statement in statements:
        if len(statement.inputs) == 2 and statement.forms:
            kinds = CopulaEnvelope | StochasticMonotonicity
            limits = any(isinstance(form, kinds) for form in statement.forms)
            pair = min(statement.inputs), max(statement.inputs)
            (limiting if limits else others).setdefault(pair, []).append(statement)
    found = {pair: ConcordanceLimits(some, inputs) for pair, some in limiting.items()}
    for pair, one in found.items():
        one.check(others.get(pair, []))
    return found
