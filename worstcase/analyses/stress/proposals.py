"""Adapts the importance sample's proposals to the stressed laws, by the cross-entropy method.

Each pilot sample is stressed, and the next one's proposals are fitted to the rows that gained mass.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from vines import Array
from worstcase.analyses.bounds.goal import QuantileGoal
from worstcase.analyses.stress.atoms import AtomExceedances
from worstcase.analyses.stress.block_outputs import block_ranks, rows_per_row
from worstcase.analyses.stress.corners import EXPLORATION_ROWS, corner_proposals, outsize_points
from worstcase.analyses.stress.independent_blocks import (
    with_log_ratios,
)
from worstcase.analyses.stress.path import StressedLaw, StressPath
from worstcase.analyses.stress.problem import StressProblem
from worstcase.analyses.stress.rows import (
    PROPOSAL_COUNT,
    STEPS_PER_SCORE,
    Proposal,
    ReferenceSampler,
    WeightedRows,
)
from worstcase.core.errors import ModelError, WorstCaseError
from worstcase.engine.estimators.far_tails import LEAST_FAR_ROWS, where_model_may_fail
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.engine.sampling.gaussian_mixture import GaussianMixture

_MAX_PILOTS = 8
"""The most pilot samples in a run. Together they have as many rows as the final sample."""

_FIRST_ROUND = 100
"""Past the rounds that the estimate under the reference draws on."""

_ENOUGH_EFFECTIVE_SHARE = 0.02
"""The proposals are good once this share of a pilot's rows is effective for the furthest law."""

_LEAST_GROWTH = 0.02
"""Adaptation also ends when that law's stress grows by less than this share."""

_CORNER_SIGNIFICANCE = 18.0
"""A look into the corners has found something if a stress grows by this share over the root of its
rows: a tenth, at the usual size. Two pilots differ by about a third of that."""

_NEAR_THE_LIMIT = 0.15
"""A share of the way to the limit. A pilot's law falls about this short of a large sample's."""

_RESAMPLED_ROWS = 1000
"""The rows that are drawn from a stressed law, to fit a proposal to."""

_PILOT_TOLERANCE = 0.3
"""The share of a radius by which a pilot's law may miss it."""


class _PilotStress(NamedTuple):
    """How far a pilot's law got within one radius."""

    stress: float
    mass_past_atom: float
    """For a quantile on an atom, the probability past the atom. Otherwise 0."""

    def exceeds(self, other: _PilotStress, share: float) -> bool:
        if self.stress == other.stress:
            return self.mass_past_atom > (1 + share) * other.mass_past_atom
        return self.stress > other.stress + share * abs(other.stress)


class _StressPilot(NamedTuple):
    """What a pilot sample showed."""

    proposals: list[Proposal]
    """Those for the next sample."""
    importance: dict[int, float]
    stresses: list[_PilotStress]
    """From the nearest law to the furthest."""
    has_enough_rows: bool
    """Whether the furthest law's effective sample size is large enough."""
    y: Array
    share_left: float
    """The share of the way from the start to the limit that the furthest law leaves."""


class ProposalAdaptation:
    """Runs the pilots, and then draws the final sample of `n` rows.

    `reference_proposal` is the one that a rare event needs under the reference. It is always kept.

    Attributes:
        missed_corners: Whether the budget or a failing model prevented the look into the corners.
        agreements: For each moving block, how far the model orders its values alike, wherever the
            other inputs are.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        sampler: ReferenceSampler,
        problem: StressProblem,
        reference_proposal: Proposal | None,
        n: int,
        seed: int,
    ) -> None:
        self._evaluator = evaluator
        self._sampler = sampler
        self._problem = problem
        self._kept_proposals = [reference_proposal] if reference_proposal else []
        self._n = n
        self._pilot_rows = n // _MAX_PILOTS
        self._design = SamplingDesign(seed, Stream.CHECK, tuple(range(len(problem.inputs))))
        self._has_explored_corners = False
        self.missed_corners = False
        self._rounds = count(_FIRST_ROUND)
        self._moving = problem.known.moving
        self._cost = rows_per_row(len(self._moving))
        self.agreements = list[float]()

    def rows(self, worst: Array) -> tuple[WeightedRows, dict[int, float]]:
        """Return the final sample, and each input's importance.

        `worst` holds (d, k) scores from the worst law that is known.
        """
        if self._problem.known.is_fixed:
            return self.unadapted_rows()
        first = self._analyse(*self._draw(self._kept_proposals), self._equal_importance())
        pilot = self._adapt(first)
        # A quantile gains from a corner only at large radii, so it cannot if those reach the limit.
        is_done = (
            isinstance(self._problem.goal, QuantileGoal) and pilot.share_left < _NEAR_THE_LIMIT
        )
        if not is_done:
            pilot = self._with_corners(pilot, worst)
        return self._final_sample(pilot.proposals), pilot.importance

    def unadapted_rows(self) -> tuple[WeightedRows, dict[int, float]]:
        """Return a final sample that suits only the reference, and equal importances."""
        return self._final_sample(self._kept_proposals), self._equal_importance()

    def _equal_importance(self) -> dict[int, float]:
        return dict.fromkeys(self._problem.inputs.random, 1.0)

    def _final_sample(self, proposals: list[Proposal]) -> WeightedRows:
        design = self._design._replace(stream=Stream.VALIDATION, round=_FIRST_ROUND)
        return self._with_blocks(self._sampler.draw(design, proposals, self._n)[0])

    def _with_corners(self, pilot: _StressPilot, worst: Array) -> _StressPilot:
        """Return a pilot adapted to the corners if they give a larger stress, or else `pilot`."""
        in_corners = self._explore_corners(pilot, worst)
        if not in_corners:
            self.missed_corners = True
            return pilot
        share = _CORNER_SIGNIFICANCE / math.sqrt(self._pilot_rows)
        stresses = zip(in_corners.stresses, pilot.stresses, strict=False)
        if any(new.exceeds(old, share) for new, old in stresses):
            return self._adapt(in_corners)
        return pilot

    @property
    def _spare_rows(self) -> float:
        """What the budget would leave after one more pilot and the final sample."""
        return self._evaluator.rows_left - self._cost * (self._n + self._pilot_rows)

    def _adapt(self, pilot: _StressPilot) -> _StressPilot:
        """Run further pilots, each from the last one's proposals, for as long as that helps."""
        for _ in range(_MAX_PILOTS - 1):
            if self._spare_rows < 0:
                break
            before = pilot.stresses[-1]
            pilot = self._analyse(*self._draw(pilot.proposals), pilot.importance)
            if pilot.has_enough_rows or not pilot.stresses[-1].exceeds(before, _LEAST_GROWTH):
                break
        return pilot

    def _explore_corners(self, pilot: _StressPilot, worst: Array) -> _StressPilot | None:
        """Run a pilot far out. Return None if the budget is too small, or the model fails there."""
        evaluator = self._evaluator
        sampler = self._sampler
        if self._spare_rows < LEAST_FAR_ROWS:
            return None
        is_affordable = self._spare_rows >= EXPLORATION_ROWS + 2 * self._cost * self._pilot_rows
        rows = EXPLORATION_ROWS if is_affordable else LEAST_FAR_ROWS
        turn = self._problem.goal.loss_sign
        try:
            with where_model_may_fail(evaluator, rows + int(self._cost * self._pilot_rows)):
                points = outsize_points(evaluator, sampler, self._design, pilot.y, turn, rows)
                proposals = [*corner_proposals(sampler, points, worst), *pilot.proposals[:1]]
                drawn = self._draw(proposals)
        except ModelError:
            return None
        self._has_explored_corners = True
        return self._analyse(*drawn, pilot.importance)

    def _draw(self, proposals: list[Proposal]) -> tuple[WeightedRows, Array]:
        design = self._design._replace(round=next(self._rounds))
        rows, u = self._sampler.draw(design, proposals, self._pilot_rows)
        return self._with_blocks(rows), u

    def _with_blocks(self, rows: WeightedRows) -> WeightedRows:
        """Add to the rows what independent blocks and the statements on sets and totals need."""
        rows = self._problem.known.pooled.with_features(rows)
        rows = with_log_ratios(rows, self._problem.knowledge.problem)
        if not self._moving:
            return rows
        ranks, self.agreements = block_ranks(
            lambda steps: self._evaluator.at_scores(steps / STEPS_PER_SCORE),
            rows.steps,
            self._problem.goal.quantity.side * rows.y,
            self._moving,
        )
        return rows._replace(block_ranks=ranks)

    def _analyse(self, rows: WeightedRows, u: Array, importance: dict[int, float]) -> _StressPilot:
        """Stress a pilot's rows, whose innovations are `u`, and fit proposals to its laws."""
        targets = list(self._target_laws(rows, importance))
        by_entropy = self._has_explored_corners and bool(self._problem.goal.quantity.sides)
        fitted = (_fit_proposal(path, law, u, by_entropy) for path, law, _ in reversed(targets))
        spreads = [
            path.scaling.multiplier_spreads(law.projection.multipliers) for path, law, _ in targets
        ]
        path, law, furthest = targets[-1]
        to_the_limit = self._problem.limit - path.start.severity
        share_left = 1.0
        if to_the_limit > 0 and not furthest.mass_past_atom:
            share_left = 1 - furthest.stress / to_the_limit
        return _StressPilot(
            proposals=[*filter(None, fitted), *self._kept_proposals],
            importance={k: sum(of_law[k] for of_law in spreads) for k in importance},
            stresses=[stress for _, _, stress in targets],
            has_enough_rows=effective_rows(path, law) > _ENOUGH_EFFECTIVE_SHARE * len(rows.y),
            y=rows.y,
            share_left=share_left,
        )

    def _target_laws(
        self, rows: WeightedRows, importance: dict[int, float]
    ) -> Iterator[tuple[StressPath, StressedLaw, _PilotStress]]:
        """Yield the laws to fit proposals to, at rising radii.

        A quantile that rests on an atom gives way to the probability past the atom.
        """
        problem = self._problem
        constraints = problem.constraints(rows, importance)
        try:
            path = problem.path(rows, constraints, is_pilot=True)
        except WorstCaseError:  # so few rows cannot meet the knowledge, but they can still guide
            constraints = replace(constraints, ranges=[], tables=[], grids=[], pooled=[])
            path = problem.path(rows, constraints, is_pilot=True)
        atoms = AtomExceedances(path, rows, constraints, problem.inputs, is_pilot=True)
        radii = problem.radii_to_cover(path.start.entropy)
        wanted = PROPOSAL_COUNT - len(self._kept_proposals)
        for k in np.unique(np.linspace(len(radii) - 1, 0, wanted, endpoint=False).round()):
            radius = radii[int(k)]
            law = path.at_radius(radius, _PILOT_TOLERANCE)
            stress = path.extrapolate(law, radius, _PILOT_TOLERANCE) - path.start.severity
            if exceedance := atoms.path_for(law):
                law = exceedance.at_radius(radius, _PILOT_TOLERANCE)
                mass = exceedance.extrapolate(law, radius, _PILOT_TOLERANCE)
                yield exceedance, law, _PilotStress(stress, mass)
            else:
                yield path, law, _PilotStress(stress, 0)


def effective_rows(path: StressPath, law: StressedLaw) -> float:
    """Return Kish's effective sample size of the rows to which a law moves its mass."""
    gained = _gained_mass(path, law)
    if not gained.any():
        return float(len(gained))
    gained /= gained.max()  # the squares of tiny masses would vanish
    return float(gained.sum() ** 2 / (gained @ gained))


def _gained_mass(path: StressPath, law: StressedLaw) -> Array:
    """Return what each row gains over the reference, where that passes the scaling's error."""
    gained = law.weights - path.scaling.weights
    return np.where(gained > 1e-6 * law.weights, gained, 0)


def _fit_proposal(
    path: StressPath, law: StressedLaw, u: Array, by_entropy: bool
) -> GaussianMixture | None:
    """Fit a proposal to the rows that gain mass, and above all to those that were rare before."""
    gained = _gained_mass(path, law)
    shares = gained**2 / np.maximum(law.weights, 1e-300)
    if by_entropy:  # a little mass on an outsize loss counts, and its entropy shows how much
        shares *= np.log1p(gained / np.maximum(path.scaling.weights, 1e-300))
    if (unexplained := path.unexplained(law)) is not None and unexplained.any():
        # A block's factor moves mass wherever the other blocks are. Where they make it count, the
        # rows are as much needed.
        sizes = np.abs(unexplained)
        shares += sizes * (shares.sum() / max(sizes.sum(), gained.sum()))
    cumulative = np.cumsum(shares)
    if not cumulative[-1]:
        return None
    picks = (np.arange(_RESAMPLED_ROWS) + 0.5) / _RESAMPLED_ROWS * cumulative[-1]
    rows, counts = np.unique(np.searchsorted(cumulative, picks), return_counts=True)
    depth = -float(ndtri(np.clip(path.scaling.weights[rows].sum(), 1e-14, 0.1)))
    return GaussianMixture.fitted(u[:, rows], 1.0 * counts, depth)
