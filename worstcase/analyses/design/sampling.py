"""The rows of a law on which a cut rests."""

import numpy as np

from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.design.cuts import OutputSample, RankWindow
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.enumeration import enumerated
from worstcase.engine.estimators.measurement import RowCounts, measure
from worstcase.engine.estimators.rare_events import TailNotReachedError
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import (
    DesignOutputs,
    SamplingDesign,
    Stream,
    weighted_innovations,
)
from worstcase.joint import JointLaw
from worstcase.joint.scenarios import ScenarioLaw

_QUICK_ROWS = RowCounts(plain=2**16, rare=2**15, far=2**14)
"""From a quarter to an eighth of the rows behind a reported value."""

_MEAN_CUT_ROWS = 8192
_TAIL_CUT_ROWS = 4096
_RARE_CUT_ROWS = 2048
"""These place a design to about 0.1% of its cost. A rare event's value rests on fewer rows too."""

_EDGE_WIDTH = 0.02
"""Rows are at the quantile within this share of its distance from ordinary outputs."""

_LEAST_EDGE_SHARE = 0.03
"""At least this share of a tail's rows count as at its edge: 30 of a bracket's 1,000."""

_ORDINARY_ROWS = 64
"""They show the size of the output's spread."""


def cut_rows(quantity: Quantity) -> int:
    if quantity.level is None:
        return _MEAN_CUT_ROWS
    return _RARE_CUT_ROWS if quantity.is_extreme else _TAIL_CUT_ROWS


def quick_estimate(
    evaluator: Evaluator, quantity: Quantity, law: JointLaw, seed: int
) -> tuple[Estimate, OutputSample]:
    """Estimate the quantity under the law from few rows, and return those for a cut too."""
    if isinstance(law, ScenarioLaw) and (exact := enumerated(evaluator, quantity, law)):
        x = evaluator.inputs.values(law.listed_scores())
        listed = OutputSample.of(quantity, x, evaluator.at(x), np.full(law.count, 1 / law.count))
        return exact, listed.thinned(quantity, cut_rows(quantity))
    design = SamplingDesign(seed, Stream.CHECK, tuple(range(law.dimension)))
    found, (design, y) = _measured(evaluator, quantity, law, design)
    if design.proposal and quantity.level:  # its first rows are as even as Sobol points can be
        y = y[: cut_rows(quantity)]
    innovations, weights = weighted_innovations(design, len(y))
    kept = OutputSample.of(quantity, innovations, y, weights / len(y))
    kept = kept.thinned(quantity, cut_rows(quantity))
    limit = design.proposal.limit if design.proposal else np.inf
    scores = law.scores(kept.x, design.priority).clip(-limit, limit)
    return found, kept._replace(x=evaluator.inputs.values(scores))


def _measured(
    evaluator: Evaluator, quantity: Quantity, law: JointLaw, design: SamplingDesign
) -> tuple[Estimate, DesignOutputs]:
    """Return the estimate, and the sample that has most rows where it is decided."""
    if quantity.level or quantity.is_probability:
        try:
            measured = measure(evaluator, quantity, law, design, None, _QUICK_ROWS)
        except TailNotReachedError:
            if quantity.is_extreme:
                raise
        else:
            if measured.rare:
                return measured.estimate, measured.rare
    y = evaluator.output(law, design, _QUICK_ROWS.plain)
    measured = measure(evaluator, quantity, law, design, y, _QUICK_ROWS)
    return measured.estimate, measured.far[0] if measured.far else DesignOutputs(design, y)


def edge_of_the_tail(
    evaluator: Evaluator, quantity: Quantity, found: Bracket, seed: int
) -> OutputSample:
    """Return the rows in an attaining law's tail, with a window on those that lie at its quantile.

    The law has a cliff just short of its quantile, and is often level past it. So its own quantile
    falls away at any other design, while the mean of that window moves as the worst quantile does.
    """
    innovations = np.random.default_rng(seed).standard_normal((len(found.failing), _ORDINARY_ROWS))
    ordinary = evaluator.at_scores(found.law.scores(innovations))
    spread = float(np.median(np.abs(ordinary - found.attained)))
    x = evaluator.inputs.values(found.failing)
    y = evaluator.at(x)
    share = float(np.mean(np.abs(y - found.attained) <= _EDGE_WIDTH * spread))
    window = RankWindow(-quantity.side, 0, max(share, _LEAST_EDGE_SHARE))
    return OutputSample(x, y, np.full(len(y), 1 / len(y)), spread, window)
