"""The reported values of a search that lists no pairs: on all the inputs, from fresh draws."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.portfolio.tilting import tilted_design
from worstcase.analyses.request import Request
from worstcase.analyses.vine.explain import explained
from worstcase.analyses.vine.explanation import Explanation
from worstcase.analyses.vine.scoring.sample_sizes import (
    MAX_N,
    explaining_rows,
    reference_rows,
    sample_size,
)
from worstcase.analyses.vine.scoring.tails import Tails
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Integral, Quantity
from worstcase.engine.attribution.tail_rows import TailRows
from worstcase.engine.estimators.many_inputs import unexplored_tails
from worstcase.engine.estimators.measurement import Measurement, RowCounts, measure
from worstcase.engine.estimators.rare_events import LEAST_EFFECTIVE_ROWS, LEAST_TAIL_ROWS
from worstcase.engine.estimators.tail_correction import correct_for_far_tails
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import (
    MANY_INPUTS,
    DesignOutputs,
    SamplingDesign,
    Stream,
    importance_weights,
)
from worstcase.joint import JointLaw

_VALUES = 2**26
"""By default a law's sample holds about this many inputs' values, which take a few seconds."""

_MOST_VALUES = 2**30
"""For an extreme level it may hold this many, unless the user asks for more."""

_LABELS = {
    "independent": "independence",
    "baseline": "the baseline",
    "worst": "the worst law found",
}


class Tilt(NamedTuple):
    """The two innovations that make a factor copula's tail, and that tail's rough probability."""

    axes: tuple[int, ...]
    tail: float


class _Valued(NamedTuple):
    law: JointLaw
    measured: Measurement
    drawn: DesignOutputs
    """Its first sample, which is plain or tilted."""


def verdict_counts(request: Request, n: int | None, budget: int | None) -> RowCounts:
    """Return the rows for each law's value. By default they are fewer among more inputs."""
    quantity = request.quantity
    dimension = len(request.problem.inputs)
    counts = reference_rows(quantity, n, budget)
    # Among many independent inputs there is no factor to tilt, so plain rows must reach the tail.
    needed = math.ceil(LEAST_TAIL_ROWS / quantity.tail) if dimension > MANY_INPUTS else 1
    if n is None:
        affordable = 2 ** round(math.log2(_VALUES / dimension))
        plain = min(counts.plain, max(affordable, sample_size(quantity, None, share=0)))
        if needed * dimension <= _MOST_VALUES:
            plain = max(plain, 2 ** math.ceil(math.log2(needed)))
        counts = reference_rows(quantity, plain, budget)
    if counts.plain < needed:
        remedy = "Ask for a nearer level" + f", or pass n={needed:,}" * (needed <= MAX_N)
        raise WorstCaseError(
            f"The {quantity} of {dimension:,} independent inputs needs {needed:,} plain rows, and "
            f"this search would take {counts.plain:,}. {remedy}."
        )
    return counts


def verdict_rows(counts: RowCounts) -> int:
    """Count the most rows for the three laws, of which two may be tried on tilted rows first."""
    return len(_LABELS) * (counts.plain + counts.rare + (counts.far or 0)) + 2 * counts.plain


class PortfolioVerdict:
    """Values the "independent", "baseline" and "worst" `laws`, with the `tilts` that some have."""

    def __init__(
        self,
        evaluator: Evaluator,
        request: Request,
        counts: RowCounts,
        laws: Mapping[str, JointLaw],
        tilts: Mapping[str, Tilt],
    ) -> None:
        self._evaluator = evaluator
        self._quantity = request.quantity
        self._seed = request.seed
        self._counts = counts
        evaluator.announce("confirming on fresh draws")
        valued: dict[object, _Valued] = {}
        for name, law in laws.items():
            if law.identity not in valued:
                valued[law.identity] = self._valued(law, tilts.get(name))
        self._laws = {name: valued[law.identity] for name, law in laws.items()}

    def estimate(self, name: str) -> Estimate:
        return self._laws[name].measured.estimate

    @property
    def is_on_a_step(self) -> bool:
        """Whether the worst law's quantile may move in jumps. A tilted sample cannot tell."""
        design, y = self._laws["worst"].drawn
        return not (design.proposal or self._quantity.is_extreme) and self._quantity.is_on_a_step(y)

    def caveats(self) -> list[Diagnostic]:
        """Return the reasons to doubt the values, each with the laws that it applies to."""
        laws_with: dict[Diagnostic, list[str]] = defaultdict(list)
        for name, one in self._laws.items():
            if name != "baseline" or one is not self._laws["independent"]:
                for caveat in one.measured.caveats:
                    laws_with[caveat].append(name)
        caveats = []
        for caveat, names in laws_with.items():
            under = " and ".join(f"under {_LABELS[name]}" for name in names).capitalize()
            caveats.append(caveat.reworded(f"{under}, {caveat}", laws=names))
        return caveats

    def tails(self) -> Tails:
        independent, worst = (self._laws[name].drawn for name in ("independent", "worst"))
        return Tails.of_samples(independent.y, _as_plain(worst))

    def explanation(self) -> Explanation:
        worst = self._tail_rows("worst")
        is_baseline = self._laws["baseline"] is self._laws["worst"]
        baseline = worst if is_baseline else self._tail_rows("baseline")
        rows = explaining_rows(self._counts.plain)
        return explained(self._evaluator, self._quantity, baseline, worst, self._seed, rows)

    def _tail_rows(self, name: str) -> TailRows:
        law, measured, drawn = self._laws[name]
        return TailRows(law, self._quantity, measured, drawn)

    def _valued(self, law: JointLaw, tilt: Tilt | None) -> _Valued:
        evaluator = self._evaluator
        quantity = self._quantity
        n = self._counts.plain
        design = SamplingDesign(self._seed, Stream.VALIDATION, tuple(range(law.dimension)))
        if tilt and tilt.tail:
            design = tilted_design(self._seed, Stream.VALIDATION, law.dimension, *tilt)
        if design.proposal:
            drawn = DesignOutputs(design, evaluator.output(law, design, n))
            if _resolves_the_tail(quantity, drawn):
                return _Valued(law, self._weighted(law, drawn), drawn)
            design = design._replace(proposal=None)
        y = evaluator.output(law, design, n)
        is_rare = self._counts.rare and quantity.is_rare(y)
        measured = measure(evaluator, quantity, law, design, None if is_rare else y, self._counts)
        return _Valued(law, measured, DesignOutputs(design, y))

    def _weighted(self, law: JointLaw, drawn: DesignOutputs) -> Measurement:
        quantity = self._quantity
        sample = drawn.y, importance_weights(drawn.design, len(drawn.y))
        estimate, _ = quantity.weighted_estimate(*sample)
        caveats = [quantity.caveat(*sample)]
        far = None
        if isinstance(quantity, Integral) and law.dimension > MANY_INPUTS:
            caveats.append(unexplored_tails(self._evaluator, quantity, estimate, len(drawn.y)))
        elif isinstance(quantity, Integral) and (rows := self._counts.far) is not None:
            plain = drawn.design._replace(proposal=None)
            estimate, caveat, _, far = correct_for_far_tails(
                self._evaluator, quantity, law, plain, estimate, sample, rows
            )
            caveats.append(caveat)
        return Measurement(estimate, tuple(filter(None, caveats)), far=far)


def _resolves_the_tail(quantity: Quantity, drawn: DesignOutputs) -> bool:
    """Tell whether enough rows of even weight lie in the tail, as they do if a factor makes it."""
    weights = importance_weights(drawn.design, len(drawn.y))
    terms = weights * quantity.in_event(drawn.y, weights)
    return bool(terms.any() and terms.sum() ** 2 >= LEAST_EFFECTIVE_ROWS * (terms @ terms))


def _as_plain(drawn: DesignOutputs) -> Array:
    """Return as many equally likely outputs as the sample has, with the same quantiles."""
    design, y = drawn
    if design.proposal is None:
        return y
    order = np.argsort(y)
    shares = np.cumsum(importance_weights(design, len(y))[order])
    rows = np.searchsorted(shares, (np.arange(len(y)) + 0.5) * shares[-1] / len(y))
    return np.random.default_rng(0).permutation(y[order[rows]])
