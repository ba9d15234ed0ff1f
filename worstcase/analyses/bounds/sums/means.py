"""The worst mean or shortfall of a sum.

A mean does not depend on the copula, and a shortfall is worst for comonotone terms. It is mildest
when the sum is as nearly constant as it can be.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np

from vines import Array
from worstcase.analyses.bounds.goal import (
    MEAN_FAILING_SHARE,
    LowerTailMean,
    UpperTailMean,
    upper_tail_weights,
)
from worstcase.analyses.bounds.limits.convolution import lower_tail_mean_bound
from worstcase.analyses.bounds.limits.steps import TermPools
from worstcase.analyses.bounds.sums.arrangement import CellValues, SlotLayout, SumArrangement
from worstcase.analyses.bounds.sums.interface import failing_count
from worstcase.analyses.bounds.sums.outcome import CLOSED, SumOutcome, SumWork
from worstcase.analyses.bounds.sums.reordering import flattest_order
from worstcase.analyses.bounds.sums.tables import FURTHEST_SCORE, TailTable
from worstcase.analyses.bounds.sums.tails import quantile_limit
from worstcase.analyses.bounds.sums.terms import SumTerms
from worstcase.engine.attribution.allocation import adding_up

_ROUNDING = 1e-13
"""The share of a mean that its sum can lose."""

_MOST_CELLS = 2**21
"""The most rows times terms of an arrangement. Valuing it reads each about thirty times."""

_LEAST_HALVINGS = 4
"""A row is cut in half at least this often towards its lowest loss."""

_WIDEST_BLOCK = 1e9
"""For the rearrangement, a cell's mean is held within this many scales, or it would take the
digits of all the others."""


def worst_upper_tail_mean(work: SumWork, goal: UpperTailMean) -> SumOutcome:
    """Return the sum of the terms' own means or shortfalls."""
    terms = work.terms
    share = goal.share
    if share < 1:
        tables = terms.tables(share, FURTHEST_SCORE)
        has_lower_end = True
    else:
        tables, has_lower_end = _whole_ranges(terms)
    means = [table.widths @ table.means / table.widths.sum() for table in tables]
    highest = [(table.widths @ table.high + table.beyond) / table.widths.sum() for table in tables]
    limit = terms.total(highest)
    limit += _ROUNDING * abs(limit)
    return SumOutcome(
        work.comonotone,
        terms.total(means),
        limit,
        scale=math.inf,  # no other law or limit could do better
        mass=share if share < 1 else MEAN_FAILING_SHARE,
        parts=terms.parts(means),
        may_be_infinite=math.isinf(limit) or not has_lower_end,
    )


def worst_lower_tail_mean(work: SumWork, goal: LowerTailMean) -> SumOutcome:
    """Bracket the highest mean of the lowest losses, by a rearrangement of the whole range."""
    terms = work.terms
    share = goal.share
    tables, has_lower_end = _whole_ranges(terms, share)
    limit = _lower_tail_mean_limit(terms, tables, share)
    whole = _WholeRange(tables)
    every = range(len(tables))
    lowest, highest = (
        np.array([whole.means(0, 1)(k, np.array(top), np.array(share)) for k in every])
        for top in (1 - share, 0.0)
    )
    centre = terms.total(terms.medians)
    severity = terms.total(lowest)
    # The limit can be the median, as for normal terms, which leaves no scale of its own.
    scale = max(abs(limit - centre), CLOSED**0.5 * abs(severity - centre))
    best = SumOutcome(work.comonotone, severity, limit, scale, 1 - share, terms.parts(lowest))
    if work.needs_law and has_lower_end:
        layout = SlotLayout(terms, terms.multiple * (highest - lowest)[terms.variable])
        for rows in layout.row_counts(_MOST_CELLS):
            if best.is_closed:
                break
            work.announce(f"rearranging {rows:,} rows")
            start = layout.unarranged(rows, work.rng)
            sums = layout.block_sums(start, whole.means(0, 1))
            sums -= np.median(sums, axis=1, keepdims=True)
            sums.clip(-_WIDEST_BLOCK * scale, _WIDEST_BLOCK * scale, out=sums)
            arrangement = start._replace(ranks=flattest_order(sums, work.rng, raises_least=False))
            best = _better(work, best, layout, arrangement, whole, share)
    return best._replace(may_be_infinite=not has_lower_end)


def _whole_ranges(terms: SumTerms, share: float = 0.5) -> tuple[list[TailTable], bool]:
    """Return each variable's whole range, and whether all their lower tails have finite means."""
    upper, lower = (terms.tables(0.5, FURTHEST_SCORE, [share], side) for side in (1, -1))
    has_lower_end = all(table.beyond < math.inf for table in lower)
    return list(map(TailTable.followed_by, upper, lower)), has_lower_end


def _lower_tail_mean_limit(terms: SumTerms, tables: list[TailTable], share: float) -> float:
    beyond = terms.total([table.beyond for table in tables]) - terms.constant
    if math.isinf(beyond):  # it is still at most the quantile at which the tail ends
        return quantile_limit(terms, 1 - share)
    pools = TermPools(terms.variable, terms.multiple, terms.count)
    widths = [table.widths for table in tables]
    varying = lower_tail_mean_bound(widths, [table.high for table in tables], pools, share)
    return varying + beyond / share + terms.constant + _ROUNDING * abs(terms.constant)


class _WholeRange:
    """The variables' values and means on parts of cells, which run from 0 at the top to 1."""

    def __init__(self, tables: list[TailTable]) -> None:
        self._curve = lru_cache(maxsize=1)(lambda variable: tables[variable].curve())
        self._integrals = [_integrals_from_the_middle(table) for table in tables]

    def at(self, along: float) -> CellValues:
        def values(variable: int, tops: Array, widths: Array) -> Array:
            shares, curve = self._curve(variable)
            at = tops + along * widths
            return np.where(at > 1 - 1e-14, curve[-1], np.interp(at, shares, curve))

        return values

    def means(self, first: float, last: float) -> CellValues:
        def values(variable: int, tops: Array, widths: Array) -> Array:
            shares, integrals = self._integrals[variable]
            end = tops + last * widths
            after = np.where(end > 1 - 1e-14, integrals[-1], np.interp(end, shares, integrals))
            before = np.interp(tops + first * widths, shares, integrals)
            return (after - before) / ((last - first) * widths)

        return values


def _integrals_from_the_middle(table: TailTable) -> tuple[Array, Array]:
    """Return the steps' ends, and the integrals from the median, which neither tail swamps."""
    shares = np.r_[0, np.cumsum(table.widths)]
    areas = table.widths * table.means
    middle = int(np.searchsorted(shares, 0.5))
    return shares, np.r_[-np.cumsum(areas[:middle][::-1])[::-1], 0, np.cumsum(areas[middle:])]


def _better(
    work: SumWork,
    best: SumOutcome,
    layout: SlotLayout,
    arrangement: SumArrangement,
    whole: _WholeRange,
    share: float,
) -> SumOutcome:
    """Value the arrangement, and return its outcome if that is more severe than `best`.

    The loss falls along each row. On each part of a row it is put at the part's two ends, with the
    right mean. That spreads it as far as it could be, so the severity is never overstated.
    """
    terms = work.terms
    rows = arrangement.ranks.shape[1]
    halvings = max(math.ceil(math.log2(8 * len(terms.count) / (share * rows))), _LEAST_HALVINGS)
    edges = np.r_[0, 0.25, 1 - 0.5 ** np.arange(1, halvings + 1), 1]
    parts = [whole.means(first, last) for first, last in pairwise(edges)]
    ends = np.array([layout.row_sums(arrangement, whole.at(along)) for along in edges])
    means = np.array([layout.row_sums(arrangement, part) for part in parts])
    high = np.maximum(ends[:-1], means)
    low = np.minimum(ends[1:], means)
    spans = np.where(high > low, high - low, 1)
    chances = np.array([np.where(high > low, (means - low) / spans, 1), (high - means) / spans])
    losses = np.array([high, low]).ravel()
    probabilities = (chances * np.diff(edges)[:, None] / rows).ravel()
    weights = upper_tail_weights(-losses, probabilities, share) / share
    severity = float(weights @ losses)
    if severity <= best.severity:
        return best
    weights = upper_tail_weights(-means.ravel(), np.diff(edges).repeat(rows) / rows, share) / share
    in_tail = zip(parts, weights.reshape(means.shape), strict=True)
    of_pools = np.sum([layout.pool_means(arrangement, *one) for one in in_tail], axis=0)
    allocation = adding_up(terms.of_inputs(of_pools), terms.parts(terms.medians), severity)
    count = failing_count(len(terms.shifts))
    picks = np.searchsorted(np.cumsum(weights)[:-1], (work.rng.permutation(count) + 0.5) / count)
    part, row = np.divmod(picks, rows)
    places = row + edges[part] + work.rng.random(count) * np.diff(edges)[part]
    law = layout.law(arrangement, 1.0)
    failing = law.in_rows(places, work.rng.random(count))
    return best._replace(law=law, severity=severity, parts=allocation, failing=failing)
