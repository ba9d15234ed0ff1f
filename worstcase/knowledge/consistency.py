"""Checks of statements against each other, which need no programme and no model."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from vines import Pair
from vines.correlation import Ranges, conflict
from vines.measures import Correlation, Statistic
from vines.variates import Variate
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.between_totals import BetweenTotals
from worstcase.knowledge.envelope_conflicts import ConcordanceLimits, concordance_limits
from worstcase.knowledge.forms import AlmostSureOrder, FamilyChoice, FixedCopula, TailLimit, between
from worstcase.knowledge.groups import group_of, joint_vine
from worstcase.knowledge.independence import IndependentBlock
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.measures import NO_LAW, Measure, Pearson, Spearman, Tau
from worstcase.knowledge.measures.base import offering_repair
from worstcase.knowledge.measures.ranks import spearman_range
from worstcase.knowledge.set_conflicts import check_sets
from worstcase.knowledge.statement import Statement, forms_of
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.inputs import Inputs

_QUADRATURE_ERROR = 1e-4
"""A correlation that an envelope's end implies is computed to about this."""

_SCORE_REACH = 6.0
"""The correlation of normal scores is integrated out to this score."""


def consistent(statements: Sequence[Statement], inputs: Inputs) -> tuple[Statement, ...]:
    """Refuse statements that contradict each other, and return those that no group implies."""
    groups = list(forms_of(statements, FixedCopula))
    orders = list(forms_of(statements, AlmostSureOrder))
    _check_orders_beside_groups(orders, groups, inputs)
    measures = [one for one in statements if isinstance(one, MeasureRange)]
    _check_correlations(measures)
    check_sets(statements)
    if between_totals := [one.inner for one in statements if isinstance(one, BetweenTotals)]:
        consistent(between_totals, inputs.with_totals_as_inputs)
    if limits := concordance_limits(statements, inputs):
        _check_implied_correlations(limits, measures, inputs)
    implied = {one for group in groups for one in _implied_by(group, statements, inputs)}
    kept = tuple(one for one in statements if one not in implied)
    _check_ordered_pairs(kept, {order.pair for order in orders}, inputs)
    return kept


def listed(statements: Iterable[object]) -> str:
    return "; ".join(map(str, statements))


def conflicting_pairs(kind: type[Measure], ranges: Ranges, has_ties: bool) -> list[Pair]:
    """Return pairs whose ranges of a correlation no joint law meets, if that can be shown."""
    pairs = _conflict(ranges)
    if kind is not Tau or pairs or has_ties:
        return pairs
    # Round a single cycle, any law's taus are those of some Gaussian copula.
    sines = {pair: tuple(np.sin(np.pi / 2 * np.array(ends))) for pair, ends in ranges.items()}
    pairs = _conflict(sines)
    is_a_cycle = set(Counter(k for pair in pairs for k in pair).values()) == {2}
    return pairs if is_a_cycle else []


def _conflict(ranges: Ranges) -> list[Pair]:
    """Return `conflict` on a matrix of just the inputs that have a range."""
    members = sorted({k for pair in ranges for k in pair})
    place = {k: number for number, k in enumerate(members)}
    compact = {(place[a], place[b]): ends for (a, b), ends in ranges.items()}
    return [(members[a], members[b]) for a, b in conflict(len(members), compact)] if ranges else []


def _check_correlations(statements: Sequence[MeasureRange]) -> None:
    tied = {one.pair for one in statements if one.has_ties}
    matrices: dict[str, dict[Pair, MeasureRange]] = {key: {} for key in Measure.kinds}
    for one in statements:
        if one.measure.is_correlation:
            matrices.setdefault(one.measure.key, {})[one.pair] = one
    for pair, tau in matrices[Tau.key].items():
        if (rho := matrices[Spearman.key].get(pair)) and pair not in tied:
            _check_tau_and_rho(tau.measure, rho.measure, tau.between)
    for key, entries in matrices.items():
        if len(entries) < 3:  # fewer close no cycle
            continue
        ranges = {pair: (one.measure.low, one.measure.high) for pair, one in entries.items()}
        has_ties = not tied.isdisjoint(entries)
        pairs = conflicting_pairs(Measure.kinds.get(key, Measure), ranges, has_ties)
        if conflicting := [entries[pair] for pair in pairs]:
            is_repairable = all(any(m.source.is_repairable for m in s.entries) for s in conflicting)
            with offering_repair(is_repairable):
                raise WorstCaseError(
                    f"These cannot all hold: {listed(conflicting)}. {NO_LAW}. Weaken one, or give "
                    "it a range."
                )


def _check_implied_correlations(
    limits: Mapping[Pair, ConcordanceLimits], measures: Sequence[MeasureRange], inputs: Inputs
) -> None:
    """Refuse envelopes and directions whose correlations, with those stated, fit no matrix."""
    if len({*limits, *(one.pair for one in measures)}) < 3:  # fewer close no cycle
        return
    for kind, statistics in _correlations_to_check(limits, measures, inputs):
        stated = {one.pair: one for one in measures if type(one.measure) is kind}
        ranges = {pair: (one.measure.low, one.measure.high) for pair, one in stated.items()}
        for pair, statistic in statistics.items():
            least, most = limits[pair].range_of(statistic)
            low, high = ranges.get(pair, (-1.0, 1.0))
            low = min(max(low, least - _QUADRATURE_ERROR), high)
            ranges[pair] = low, max(min(high, most + _QUADRATURE_ERROR), low)
        if all(low <= 0 <= high for low, high in ranges.values()):
            continue
        has_ties = any(one.has_ties for one in stated.values())
        has_ties |= any(one != Tau.untied for one in statistics.values())
        if pairs := conflicting_pairs(kind, ranges, has_ties):
            named = [one for pair in pairs if pair in limits for one in limits[pair].statements]
            named += [stated[pair] for pair in pairs if pair in stated]
            raise WorstCaseError(
                f"These cannot all hold: {listed(named)}. The correlations that they imply form no "
                f"valid matrix. {NO_LAW}. Weaken one."
            )


def _correlations_to_check(
    limits: Mapping[Pair, ConcordanceLimits], measures: Sequence[MeasureRange], inputs: Inputs
) -> Iterator[tuple[type[Measure], dict[Pair, Statistic]]]:
    """Yield each kind of correlation, with its statistic for the limited pairs that have it."""
    with_variance = {k for one in measures if type(one.measure) is Pearson for k in one.pair}
    stated = {type(one.measure) for one in measures}
    for kind in (Spearman, Tau, Pearson):
        if kind is Spearman or kind in stated:
            pairs = (p for p in limits if kind is not Pearson or with_variance.issuperset(p))
            yield (
                kind,
                {p: kind(0).statistic(inputs.named(p), limits[p].envelope.margins) for p in pairs},
            )
    # The correlation of the normal scores is the sharpest test for Gaussian ends.
    scores = Variate(np.positive, -_SCORE_REACH, _SCORE_REACH)
    continuous = (pair for pair, one in limits.items() if one.envelope.is_continuous)
    yield Measure, dict.fromkeys(continuous, Correlation(scores, scores))


def _check_tau_and_rho(tau: Measure, rho: Measure, where: str) -> None:
    low, high = spearman_range(tau.low, tau.high)
    if rho.high < low or rho.low > high:
        raise WorstCaseError(
            f"{tau} and {rho} {where} contradict each other: that tau needs a rho in "
            f"[{low:.3g}, {high:.3g}]. {NO_LAW}."
        )


def _implied_by(
    group: FixedCopula, statements: Sequence[Statement], inputs: Inputs
) -> list[Statement]:
    """Return the statements about the group's members alone. Refuse any that its copula breaks."""
    members = set(group.members)
    inside = [
        one
        for one in statements
        if members.issuperset(one.inputs)
        and not (one.is_required or isinstance(one, IndependentBlock) or group in one.forms)
    ]
    law = VineReading(group.vine, inputs, group=group.label)
    for statement in sorted(inside, key=lambda one: one.inputs):
        for violation in statement.violations(law):
            raise WorstCaseError(violation.sentence)
    return inside


def _check_orders_beside_groups(
    orders: Sequence[AlmostSureOrder], groups: Sequence[FixedCopula], inputs: Inputs
) -> None:
    """Refuse an order that a group's copula breaks, or that no vine holds beside the groups."""
    if not groups:
        return
    vine = joint_vine(groups, inputs)
    for order in orders:
        if group := group_of(groups, order.pair):
            if violation := order.violation(VineReading(group.vine, inputs, group=group.label)):
                raise WorstCaseError(violation.sentence)
            continue
        vine = vine.link(order.pair, None)
        if vine.edges[order.pair].given:
            raise WorstCaseError(
                f"Keeping {order} closes a loop of orders and groups. A joint law may exist, but a "
                "vine cannot hold them all: remove an order."
            )


def _check_ordered_pairs(
    statements: Sequence[Statement], ordered: set[Pair], inputs: Inputs
) -> None:
    if not ordered:
        return
    for form in (f for one in statements for whole in one.forms for f in whole.equivalents()):
        if isinstance(form, FamilyChoice | TailLimit) and form.pair in ordered:
            raise WorstCaseError(
                f"No family or tail coefficient can be stated {between(inputs.named(form.pair))}: "
                "they are ordered, which takes a copula of its own."
            )
