"""Checks of statements on sets against each other and against pairs, which list no pairs."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from vines import Pair
from vines.correlation import conflict
from worstcase.core.errors import WorstCaseError
from worstcase.knowledge.measure_range import MeasureRange
from worstcase.knowledge.measures import NO_LAW, Measure
from worstcase.knowledge.sets import SetMeasure
from worstcase.knowledge.statement import Statement

_ROUNDING = 1e-3
"""The share by which a correlation between two sets' means may pass 1, from rounded entries."""


class _Pairs(NamedTuple):
    """A measure for the pairs with one input in each set. The two sets may be the same."""

    first: frozenset[int]
    second: frozenset[int]
    measure: Measure
    statement: Statement


def check_sets(statements: Sequence[Statement]) -> None:
    """Refuse two ranges for one pair that do not meet, and correlations of no valid matrix."""
    as_set = cache(frozenset[int])
    of_sets = [
        _Pairs(as_set(one.first), as_set(one.second or one.first), one.measure, one)
        for one in statements
        if isinstance(one, SetMeasure)
    ]
    if not of_sets:
        return
    of_pairs = [
        _Pairs(as_set(one.pair[:1]), as_set(one.pair[1:]), one.measure, one)
        for one in statements
        if isinstance(one, MeasureRange)
    ]
    for first, second in _clashes(of_sets, of_pairs):
        raise WorstCaseError(
            f"These cannot both hold, since they share a pair: {first}; {second}. {NO_LAW}. Take "
            "the inputs that differ out of the set."
        )
    for key in {one.measure.key for one in of_sets if one.measure.is_correlation}:
        if named := _in_no_matrix([one for one in of_sets if one.measure.key == key]):
            raise WorstCaseError(
                f"These cannot all hold: {'; '.join(map(str, named))}. Their correlations form no "
                f"valid matrix. {NO_LAW}. Weaken one, or give it a range."
            )


def _clashes(
    of_sets: list[_Pairs], of_pairs: list[_Pairs]
) -> Iterator[tuple[Statement, Statement]]:
    shared = cache(frozenset[int].intersection)
    for number, one in enumerate(of_sets):
        for other in (*of_sets[:number], *of_pairs):
            turns = (
                (other.first, other.second, other.measure),
                (other.second, other.first, other.measure.flipped()),
            )
            for first, second, measure in turns:
                are_apart = measure.high < one.measure.low or one.measure.high < measure.low
                if are_apart and measure.label == one.measure.label:
                    a = shared(one.first, first)
                    b = shared(one.second, second)
                    if a and b and (len(a) > 1 or a != b):
                        yield other.statement, one.statement


def _in_no_matrix(stated: list[_Pairs]) -> list[Statement]:
    """Return statements under which the means of the sets have no valid covariance matrix.

    The mean of m standardised inputs with a common correlation r has the variance
    (1 + (m - 1) r) / m, and the means of two sets have the covariance that is stated across them.
    """
    within = {one.first: one for one in stated if one.first == one.second}
    across = [one for one in stated if one.first != one.second]
    places = {s: k for k, s in enumerate(dict.fromkeys(s for one in across for s in one[:2]))}

    def largest_sd(members: frozenset[int]) -> float:
        most = within[members].measure.high if members in within else 1.0
        return math.sqrt(max(1 + (len(members) - 1) * most, 0) / len(members))

    def with_their_sets(some: list[_Pairs]) -> list[Statement]:
        sets = dict.fromkeys(s for one in some for s in (one.first, one.second))
        return [one.statement for one in (*(within[s] for s in sets if s in within), *some)]

    ranges: dict[Pair, tuple[float, float]] = {}
    by_pair: dict[Pair, _Pairs] = {}
    for one in across:
        most = largest_sd(one.first) * largest_sd(one.second) * (1 + _ROUNDING)
        if one.measure.low > most or one.measure.high < -most:
            return with_their_sets([one])
        if most:
            a, b = sorted((places[one.first], places[one.second]))
            ranges[a, b] = max(one.measure.low / most, -1), min(one.measure.high / most, 1)
            by_pair[a, b] = one
    if len(ranges) < 3:  # fewer close no cycle
        return []
    return with_their_sets([by_pair[pair] for pair in conflict(len(places), ranges)])
