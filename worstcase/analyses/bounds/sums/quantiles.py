"""The worst quantile of a sum: a rearranged tail, against the convolution bound."""

from __future__ import annotations

import math

import numpy as np

from worstcase.analyses.bounds.goal import (
    JUMP_RESOLUTION,
    SPARE_TAIL_SHARE,
    QuantileGoal,
)
from worstcase.analyses.bounds.sums.outcome import CLOSED, SumOutcome, SumWork
from worstcase.analyses.bounds.sums.tails import (
    LEAST_GAIN,
    NUDGE,
    tail_for,
)
from worstcase.engine.attribution.allocation import adding_up

_MOST_CELLS = 2**26
"""The most rows times terms of an arrangement. They take about two seconds."""

_JUMP_SHARE = 0.01
"""Over the spare mass the comonotone loss falls by less than this share of the scale, or jumps."""

_LEAST_SPARE_SHARE = 1e-5
"""Where it jumps, a law fills the tail by only this share more than it must."""

_NEAR_SHARE = 0.01
"""A row is at the quantile within this share of the way from there to the comonotone median."""


def worst_quantile(work: SumWork, goal: QuantileGoal) -> SumOutcome:
    """Bracket the highest loss that is reached with the goal's probability."""
    terms = work.terms
    share = goal.share
    mass = share + SPARE_TAIL_SHARE * goal.quantity.tail
    # At an atom's very end, the quantile is on the side of the lower outputs.
    level = share + goal.sign * NUDGE * goal.quantity.tail
    tail = tail_for(terms, mass, share, level)
    limit = tail.limit(level, safety=0) if tail.is_listed else tail.limit(share)
    quantiles = tail.quantiles(level)
    centre = terms.total(terms.medians)
    severity = terms.total(quantiles)
    scale = max(abs(severity - centre), abs(limit - centre) if limit < math.inf else 0)
    outcome = SumOutcome(work.comonotone, severity, limit, scale, share, terms.parts(quantiles))
    if not work.needs_law or outcome.is_closed:
        return outcome
    before, after = (terms.total(tail.quantiles(at)) for at in (2 * level - mass, mass))
    if severity - after > _JUMP_SHARE * scale + 2 * (before - severity):
        # The spare mass would reach past the end of an atom. Only a highest quantile needs any.
        mass = share + (goal.sign > 0) * _LEAST_SPARE_SHARE * goal.quantity.tail
    layout = tail.layout(mass)
    best = None
    reached = -math.inf
    target = limit - CLOSED * scale / 4
    for rows in layout.row_counts(_MOST_CELLS):
        work.announce(f"rearranging {rows:,} rows")
        found = tail.arranged(layout, mass, rows, target, work.rng)
        spare = max(int(rows * (mass - share - JUMP_RESOLUTION * goal.quantity.tail) / mass), 0)
        value = float(np.partition(found.losses, spare)[spare])
        has_stalled = 0 < value - reached < LEAST_GAIN * (limit - value) < math.inf
        if value > reached:
            best = found
            reached = value
        if has_stalled or limit - value <= CLOSED * scale:
            break
    if best is None or reached <= severity:
        return outcome
    is_near = np.abs(best.losses - reached) <= _NEAR_SHARE * abs(reached - centre)
    if 2 * np.count_nonzero(best.losses == reached) > np.count_nonzero(is_near):
        is_near = best.losses == reached
    means = layout.pool_means(best.arrangement, tail.mild_ends(mass), is_near / is_near.sum())
    parts = adding_up(terms.of_inputs(means), terms.parts(tail.quantiles(mass)), reached)
    law = layout.law(best.arrangement, mass)
    return SumOutcome(law, reached, limit, scale, mass, parts)
