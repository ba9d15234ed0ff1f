"""Estimates a quantity under several laws, by plain or importance sampling as each needs."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import REPLICATES, Estimate
from worstcase.core.quantities import Integral, Quantity
from worstcase.engine.estimators.far_tails import OutputRange
from worstcase.engine.estimators.many_inputs import PARTLY_STEERED, STEPPED_ASIDE, unexplored_tails
from worstcase.engine.estimators.rare_events import (
    LEAST_EFFECTIVE_ROWS,
    LEAST_RARE_ROWS,
    LEAST_TAIL_ROWS,
    RareEventEstimate,
    TailNotReachedError,
    rare_estimate,
)
from worstcase.engine.estimators.tail_correction import correct_for_far_tails
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import BLOCK, MANY_INPUTS, DesignOutputs, SamplingDesign
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture
from worstcase.engine.sampling.histogram_mixture import HistogramMixture
from worstcase.joint import JointLaw, Trial


class RowCounts(NamedTuple):
    """The rows for one estimate: plain, for a rare event, and for a mean's far tails."""

    plain: int
    rare: int
    far: int | None = None
    """None where the far tails are already known not to count."""


class Measurement(NamedTuple):
    """An estimate under one law, with the importance samples behind it."""

    estimate: Estimate
    caveats: tuple[Diagnostic, ...]
    """The reasons to doubt it. Each is a clause, for the caller to say what it applies to."""
    proposal: GaussianMixture | HistogramMixture | None = None
    """The proposal of its last importance sample, if it has one."""
    rare: DesignOutputs | None = None
    """The importance sample that took the place of a plain one."""
    far: tuple[DesignOutputs, OutputRange] | None = None
    """The sample of a mean's far tails, which stands for the outputs outside this range."""


def estimate_each(
    evaluator: Evaluator,
    quantity: Quantity,
    trials: list[Trial],
    design: SamplingDesign,
    counts: RowCounts,
) -> list[Measurement]:
    """Estimate the quantity under each law of the trials.

    For a probability, a small first sample decides which laws need importance sampling.
    """
    laws = [law for trial in trials for law in trial.laws()]
    is_rare = [quantity.is_extreme] * len(laws)
    if quantity.is_probability and counts.rare >= LEAST_RARE_ROWS:
        first = evaluator.rows(trials, design, min(BLOCK, counts.plain // 8))
        is_rare = [quantity.is_rare(y) for y in first]
    if any(is_rare):
        trials = [Trial(law) for law, rare in zip(laws, is_rare, strict=True) if not rare]
    plain = evaluator.rows(trials, design, counts.plain)
    return [
        measure(evaluator, quantity, law, design, None if rare else next(plain), counts)
        for law, rare in zip(laws, is_rare, strict=True)
    ]


def measure(
    evaluator: Evaluator,
    quantity: Quantity,
    law: JointLaw,
    design: SamplingDesign,
    y: Array | None,
    counts: RowCounts,
) -> Measurement:
    """Estimate the quantity from the law's plain sample `y`, or else by importance sampling."""
    proposal: GaussianMixture | HistogramMixture | None = None
    weights = None
    drawn = None
    far = None
    caveats = list[Diagnostic | None]()
    has_many_inputs = law.dimension > MANY_INPUTS
    rare = None
    if y is None:
        estimator = _rare_among_many if has_many_inputs else rare_estimate
        rare = estimator(evaluator, quantity, law, design, counts.rare)
        if has_many_inputs:
            caveats.append(PARTLY_STEERED if rare else STEPPED_ASIDE)
    if rare:
        estimate = rare.estimate
        caveats.append(rare.caveat)
        proposal = rare.proposal
        y, weights = rare.sample
        drawn = DesignOutputs(rare.design, y)
    else:
        y = _plain_instead(evaluator, quantity, law, design, counts.plain) if y is None else y
        estimate = quantity.estimate(y)
    caveats.append(quantity.caveat(y, weights))
    if isinstance(quantity, Integral) and counts.far is not None and has_many_inputs:
        caveats.append(unexplored_tails(evaluator, quantity, estimate, len(y)))
    elif isinstance(quantity, Integral) and counts.far is not None:
        corrected = correct_for_far_tails(
            evaluator, quantity, law, design, estimate, (y, weights), counts.far
        )
        estimate = corrected.estimate
        caveats.append(corrected.caveat)
        proposal = corrected.proposal or proposal
        far = corrected.far
    return Measurement(estimate, tuple(filter(None, caveats)), proposal, drawn, far)


def _rare_among_many(
    evaluator: Evaluator, quantity: Quantity, law: JointLaw, design: SamplingDesign, rows: int
) -> RareEventEstimate | None:
    """Return the importance sample's estimate, or None if it rests on too few effective rows."""
    try:
        rare = rare_estimate(evaluator, quantity, law, design, rows)
    except TailNotReachedError:
        return None
    y, weights = rare.sample
    terms = weights * quantity.in_event(y, weights)
    return rare if terms.sum() ** 2 > LEAST_EFFECTIVE_ROWS * (terms**2).sum() else None


def _plain_instead(
    evaluator: Evaluator, quantity: Quantity, law: JointLaw, design: SamplingDesign, rows: int
) -> Array:
    """Return the outputs of plain rows, or refuse a level that so many cannot reach."""
    rows = int(min(rows, max(evaluator.rows_left, REPLICATES)))
    if not quantity.is_probability and rows * quantity.tail < LEAST_TAIL_ROWS:
        raise TailNotReachedError(
            f"Importance sampling did not reach the {quantity}: with over {MANY_INPUTS} inputs it "
            "steers only the common factors of a reference. Plain sampling needs n="
            f"{math.ceil(LEAST_TAIL_ROWS / quantity.tail):,} or more. Raise n, or ask for a nearer "
            "level."
        )
    return evaluator.output(law, design, rows)


def count_caveats(measured: Iterable[Measurement]) -> dict[Diagnostic, int]:
    """Return the first caveat of each kind, with the number of estimates that have that kind."""
    kinds: dict[tuple[str, ...], list[Diagnostic]] = {}
    for one in measured:
        for caveat in one.caveats:
            kinds.setdefault(caveat_kind(caveat), []).append(caveat)
    return {alike[0]: len(alike) for alike in kinds.values()}


def caveat_kind(caveat: Diagnostic) -> tuple[str, ...]:
    """Return a key that is the same for caveats which differ only in their figures.

    It is the code, and those of the data that are words.
    """
    return caveat.code, *(value for value in caveat.data.values() if isinstance(value, str))
