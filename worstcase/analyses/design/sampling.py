"""The rows of a law on which a cut rests."""

import numpy as np

from vines import Array
from worstcase.analyses.design.cuts import OutputSample
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.enumeration import enumerated
from worstcase.engine.estimators.measurement import RowCounts, measure
from worstcase.engine.estimators.rare_events import TailNotReachedError
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import DesignOutputs, SamplingDesign, Stream
from worstcase.engine.sampling.design import weighted_innovations as innovations_of
from worstcase.joint import JointLaw
from worstcase.joint.scenarios import ScenarioLaw

_QUICK_ROWS = RowCounts(plain=2**16, rare=2**15, far=2**14)
"""From a quarter to an eighth of the rows behind a reported value."""

_MEAN_CUT_ROWS = 8192
_TAIL_CUT_ROWS = 4096
_RARE_CUT_ROWS = 2048
"""These place a design to about 0.1% of its cost. A rare event's value rests on fewer rows too."""

_EDGE_ROWS = 256
"""The most rows in a cut of an attaining law. A design of many variables keeps many such cuts."""

_EDGE_WIDTH = 0.02
"""Rows are at the quantile within this share of its distance from ordinary outputs."""

_LEAST_EDGE_ROWS = 16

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
        listed = OutputSample.of(x, evaluator.at(x), np.full(law.count, 1 / law.count))
        return exact, listed.thinned(quantity, cut_rows(quantity))
    design = SamplingDesign(seed, Stream.CHECK, tuple(range(law.dimension)))
    found, (design, y) = _measured(evaluator, quantity, law, design)
    innovations, weights = innovations_of(design, len(y))
    kept = OutputSample.of(innovations, y, weights / len(y)).thinned(quantity, cut_rows(quantity))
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


def deciding_rows(
    evaluator: Evaluator, law: JointLaw, tail: Array, quantile: float, rng: np.random.Generator
) -> OutputSample:
    """Return those of the equally likely (d, n) scores in the law's `tail` that lie at its edge."""
    ordinary = evaluator.at_scores(law.scores(rng.standard_normal((len(tail), _ORDINARY_ROWS))))
    x = evaluator.inputs.values(tail)
    y = evaluator.at(x)
    distances = np.abs(y - quantile)
    order = np.argsort(distances, kind="stable")
    spread = float(np.median(np.abs(ordinary - quantile)))
    near = order[: max(np.count_nonzero(distances <= _EDGE_WIDTH * spread), _LEAST_EDGE_ROWS)]
    rows = np.sort(near)[:_EDGE_ROWS]
    return OutputSample(x[:, rows], y[rows], np.full(len(rows), 1 / len(rows)), spread)
