"""The rows of a law on which a cut rests."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.bracket import Bracket
from worstcase.analyses.design.cuts import OutputSample, RankWindow
from worstcase.core.estimate import IMPORTANCE_SAMPLED, Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.enumeration import enumerated
from worstcase.engine.estimators.measurement import RowCounts, measure
from worstcase.engine.estimators.rare_events import RAREST, TailNotReachedError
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

_FEW_INPUTS = 3
"""An adapted proposal finds every failure mode of so few inputs."""

_AXIS_ROWS = 8192
"""With more, these rows give each of 20 inputs' tails about a hundred."""

_EDGE_WIDTH = 0.02
"""Rows are at the quantile within this share of its distance from ordinary outputs."""

_EDGE_SHARE_PER_INPUT = 0.015
_WIDEST_EDGE = 0.3
"""At least that share of a tail's rows count as at its edge, up to this: 15 of a bracket's 1,000
for each input, which may have a failure mode of its own."""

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
    proposal = design.proposal if quantity.level or quantity.is_probability else None
    has_few_inputs = len(evaluator.inputs.random) <= _FEW_INPUTS
    if proposal and has_few_inputs:  # its first rows are as even as Sobol points can be
        y = y[: cut_rows(quantity)]
    innovations, weights = weighted_innovations(design, len(y))
    limit = design.proposal.limit if design.proposal else np.inf

    def inputs_at(innovations: Array) -> Array:
        return evaluator.inputs.values(law.scores(innovations, design.priority).clip(-limit, limit))

    if proposal and design.steers_all and not has_few_inputs and found.method == IMPORTANCE_SAMPLED:
        depth = -float(ndtri(np.clip(quantity.rarity(found.value), RAREST, 0.5)))
        along_axes = _AlongAxes(evaluator.inputs.random, depth)
        more = along_axes.draw(law.dimension, seed)
        innovations = np.c_[innovations, more]
        counts = np.array([len(y), _AXIS_ROWS])
        y = np.r_[y, evaluator.at(inputs_at(more))]
        ratios = [1 / proposal.weights(innovations), along_axes.density_ratios(innovations)]
        weights = len(y) / (counts @ ratios)
        found, _ = quantity.weighted_estimate(y, weights)
    whole = OutputSample.of(quantity, innovations, y, weights / len(y))
    kept = whole.thinned(quantity, cut_rows(quantity))
    return found, kept._replace(x=inputs_at(kept.x))


class _AlongAxes(NamedTuple):
    """A proposal that moves one of these innovations at a time by `depth`, to either side.

    An adapted proposal sees only the failure modes of its own design, and of many it loses some.
    These rows show the mode of each member of a series system, before the design comes to it.
    """

    places: list[int]
    depth: float

    def draw(self, dimension: int, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        innovations = rng.standard_normal((dimension, _AXIS_ROWS))
        axes, sides = np.divmod(rng.permutation(_AXIS_ROWS) % (2 * len(self.places)), 2)
        innovations[np.take(self.places, axes), np.arange(_AXIS_ROWS)] += self.depth * (-1) ** sides
        return innovations

    def density_ratios(self, innovations: Array) -> Array:
        """Return its density over the standard normal one."""
        ratios = np.cosh(self.depth * innovations[self.places]).mean(axis=0)
        return np.asarray(ratios * np.exp(-(self.depth**2) / 2))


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
    least = min(_EDGE_SHARE_PER_INPUT * len(evaluator.inputs.random), _WIDEST_EDGE)
    window = RankWindow(-quantity.side, 0, max(share, least))
    return OutputSample(x, y, np.full(len(y), 1 / len(y)), spread, window)
