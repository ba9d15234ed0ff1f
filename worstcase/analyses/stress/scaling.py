"""The I-projection of weighted rows onto the margins and the knowledge, by iterative scaling.

Row i has the probability p_i under the reference, and a given exponent e_i. Each partition of the
rows has cells c with the masses m_c, and each moment j has a function f_j and a range [l_j, u_j].
The weights w solve

    minimise    sum_i w_i log(w_i / p_i) - sum_i w_i e_i
    subject to  sum_{i in c} w_i = m_c            for each cell c of each partition,
                l_j <= sum_i w_i f_j(i) <= u_j    for each moment j.

The first sum is the Kullback-Leibler divergence, or relative entropy, of w from p. With Lagrange
multipliers a_c for the cells and b_j for the moments, the solution is an exponential tilting,

    w_i = p_i exp(e_i + sum_{c holding i} a_c + sum_j b_j f_j(i)) / Z(a, b),

where Z makes the weights add up to 1. The multipliers solve the dual, which has no constraints:

    maximise    sum_c a_c m_c + sum_j min(b_j l_j, b_j u_j) - log Z(a, b).

Its value at any multipliers is a lower bound on the minimum, and at the optimum the two are equal.

The dual is raised one block at a time. A partition's best multipliers scale each cell to its mass,
which is iterative proportional fitting, or Sinkhorn's method for several margins. The moments take
a Newton step together. A pair's grid is a partition whose masses are only bounded: its best
multipliers scale it to its own I-projection. Anderson's extrapolation speeds the sweeps up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.drift import MarginDrift
from worstcase.analyses.stress.grid_projection import GridProjection
from worstcase.analyses.stress.multipliers import RangeMultipliers
from worstcase.analyses.stress.pair_grids import PairGrid
from worstcase.analyses.stress.pooled_measures import pooled_measures
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.core.errors import WorstCaseError

_MAX_SWEEPS = 60
"""The most sweeps for one law."""

_USUAL_SWEEPS = 10
"""Nearly every law converges within so many sweeps, so none is given up sooner."""

_ANDERSON_MEMORY = 8
"""The earlier sweeps that an extrapolation draws on."""

_ANDERSON_RCOND = 1e-7
"""Successive residuals are nearly parallel, so smaller singular values are dropped."""

_TOLERANCE = 1e-5
"""A sweep that raises the dual by less than this share of the entropy is the last."""

_GRID_TOLERANCE = 0.3
"""The share of that tolerance to which a pair's grid is solved in each sweep."""

REFINEMENTS = 3
"""Rounds of splitting the cells in which a margin drifts. One finds a jump; a slope takes more."""

_START_ENTROPY_SCALE = 1e-4
"""The entropy that sets the tolerance for raking the rows, and for meeting the knowledge."""

MAX_STRENGTH = 200.0
"""In units of a payoff's usual size. Past it, a law is as concentrated as the rows allow."""

MAX_EXPONENT = 500.0
"""Past this exponent in one row, the other rows' weights would vanish in double precision."""

MAX_MISS = 0.01
"""The most by which a law may miss a statement."""

_TINY = 1e-300

_LEAST_MASS = 1e-30
"""A cell that has rows gets at least this mass, so that its multiplier stays finite."""

_LEAST_LOG_WEIGHT = -600
"""Beside the largest weight. A row whose weight underflowed to 0 could never be scaled back."""

_DUAL_ROUNDING = 1e-14
"""The rounding error that the sums over the rows can put into the dual."""

_RESOLVED_ENTROPY = 1e-10
"""An entropy that dwarfs that error. A smaller one is read from the weights, not from the dual."""


class Partition(NamedTuple):
    """A division of the rows into cells, and the mass that each cell must have."""

    cells: Array
    """The cell of each row."""
    masses: Array
    grid: GridProjection | None = None
    """If the masses must only meet a grid's inequalities, what finds them in each sweep."""


class IProjection(NamedTuple):
    """The solution of the programme, or the last iterate if the sweeps did not converge."""

    weights: Array
    multipliers: Array
    """Those of the cells, partition by partition, and then those of the moments."""
    dual: float
    """The dual's value. On convergence it is the relative entropy less the exponent's mean."""
    converged: bool


class IterativeScaling:
    """Solves the programme on one sample of rows, for any exponent.

    The rows are first raked to the exact margins, and to the grids that the reference obeys, so
    that no radius is spent on their noise.

    Attributes:
        weights: The reference's probabilities p, after that raking.
        cells: By input, the cell of each row.
        sweeps: The count of all sweeps so far. It measures work alike on every machine.
    """

    def __init__(self, rows: WeightedRows, constraints: DiscretisedConstraints) -> None:
        self.sweeps = 0
        self.cells = constraints.cells(rows)
        self._moments = None
        self._drifts = {}
        self._set_reference(np.maximum(rows.weights.astype(float), _TINY))
        self._partitions = list[Partition]()
        if rows.listed is None:  # a table has no noise, and its cells would be split down to rows
            tested = sorted(self.cells.keys() - constraints.by_state)
            self._drifts = {k: MarginDrift(rows.steps[k], len(self.cells)) for k in tested}
            self._partitions = [
                self._partition(cells, constraints.masses(k)) for k, cells in self.cells.items()
            ]
            self._set_reference(self.solve(0.0, None, _START_ENTROPY_SCALE).weights)
        self._grids = self._rake_to_grids(constraints.grids)
        self._partitions = [self._partition(cells, None) for cells in self.cells.values()]
        self._partitions += map(self._grid_partition, self._grids)
        for table in constraints.tables:
            first, second = (self.cells[k] for k in table.pair)
            masses = None if table.masses is None else np.array(table.masses)
            joint_cells = np.take(table.first, first) + np.take(table.second, second)
            self._partitions.append(self._partition(joint_cells, masses))
        if constraints.ranges or constraints.pooled:
            pooled = pooled_measures(constraints.pooled, rows, self.cells, self.weights)
            self._moments = RangeMultipliers(constraints.ranges, pooled, self.cells, self.weights)

    @property
    def cell_count(self) -> int:
        """The number of cells. The multipliers of an event's two cells come after theirs."""
        return _count_cells(self._partitions)

    def nearest(self, exponent: Array | float = 0.0) -> IProjection:
        """Return the law that meets the knowledge, and is nearest to the reference so tilted."""
        law = self.solve(exponent, None, _START_ENTROPY_SCALE)
        if not law.converged:
            law = self.solve(exponent, law.multipliers, max(law.dual, _START_ENTROPY_SCALE))
        misses = [*self.misses(law.weights), *(grid.miss(law.weights) for grid in self._grids)]
        if not law.converged or max(misses, default=0) > MAX_MISS:
            raise WorstCaseError(
                "The reference is so far from what is known that no weights on its rows obey it. "
                "Give a reference that agrees better, such as one from wc.copulas.gaussian. If it "
                "agrees already, and its matrix is nearly singular, give a larger n."
            )
        return law if law.dual > _DUAL_ROUNDING or np.any(exponent) else law._replace(dual=0.0)

    def misses(self, weights: Array) -> Array:
        """Return how far each statement lies outside its range under these weights."""
        return self._moments.misses(weights) if self._moments else np.zeros(0)

    def multiplier_spreads(self, multipliers: Array) -> dict[int, float]:
        """Return, by input, how much the multipliers of its cells vary.

        That shows how hard its margin has to be held back, and so how much the input matters.
        """
        spreads = {}
        start = 0
        for k, (_, masses, _) in zip(self.cells, self._partitions, strict=False):
            own = multipliers[start : start + len(masses)]
            start += len(masses)
            spreads[k] = math.sqrt(masses @ np.tanh(own - masses @ own) ** 2)
        return spreads

    def solve(
        self,
        exponent: Array | float,
        start: Array | None,
        entropy_scale: float,
        event: Partition | None = None,
        max_dual: float = math.inf,
        refinements: int = 0,
    ) -> IProjection:
        """Return the reference, tilted by exp(`exponent`) and projected onto the constraints.

        Args:
            exponent: The e_i of the programme.
            start: The multipliers to start from. None starts from 0.
            entropy_scale: The order of the entropy that is expected. It sets the tolerance.
            event: A further partition to hold.
            max_dual: A solve that is slow is given up once its dual passes this.
            refinements: The most rounds of splitting the cells in which a margin drifts.
        """
        partitions = [*self._partitions, event] if event else self._partitions
        log_tilted = self._log_weights + exponent
        law = self._iterate(log_tilted, partitions, start, entropy_scale, max_dual)
        count = _count_cells(partitions)
        finer = dict[int, Partition]()
        for _ in range(refinements):
            if not law.converged or not (split := self._split_drifting(finer, law.weights)):
                break
            finer |= split
            refined = [*partitions, *finer.values()]
            added = _count_cells(refined) - count
            start = np.r_[law.multipliers[:count], np.zeros(added), law.multipliers[count:]]
            law = self._iterate(log_tilted, refined, start, entropy_scale, max_dual)
            # The next solve has other splits, so it can start only from the usual multipliers.
            law = law._replace(multipliers=np.delete(law.multipliers, slice(count, count + added)))
        if law.converged and entropy_scale < _RESOLVED_ENTROPY:
            primal = _relative_entropy(law.weights, self.weights) - np.sum(law.weights * exponent)
            return law._replace(dual=float(primal))
        return law

    def _split_drifting(self, finer: dict[int, Partition], weights: Array) -> dict[int, Partition]:
        """Return new partitions of the margins that drift inside their cells, or `finer` ones."""
        partitions = {}
        moved = weights - self.weights
        for k, drift in self._drifts.items():
            if split := drift.split(finer[k].cells if k in finer else self.cells[k], moved):
                partitions[k] = self._subpartition(self.cells[k], *split, moved)
        return partitions

    def _subpartition(self, coarse: Array, fine: Array, exact: Array, moved: Array) -> Partition:
        """Return the `fine` cells, sharing each `coarse` cell's mass in their `exact` proportions.

        Where that would move more mass than the stress has `moved`, it would spend the radius on
        the rows' noise, and they keep their sampled masses.
        """
        sampled = np.bincount(fine, self.weights)
        parent = np.zeros(len(exact), dtype=np.intp)
        parent[fine] = coarse
        exact = exact * (sampled > 0)
        ratios = np.bincount(parent, sampled) / np.maximum(np.bincount(parent, exact), _TINY)
        exact *= ratios[parent]
        correction = np.bincount(parent, np.abs(exact - sampled))
        is_slight = correction <= np.bincount(coarse, np.abs(moved))
        return self._partition(fine, np.where(is_slight[parent], exact, sampled))

    def _iterate(
        self,
        log_tilted: Array,
        partitions: list[Partition],
        start: Array | None,
        entropy_scale: float,
        max_dual: float,
    ) -> IProjection:
        """Sweep until the dual stops rising, with Anderson's extrapolation between the sweeps."""
        masses = np.concatenate([partition.masses for partition in partitions])
        scale = np.sqrt(np.r_[masses, np.ones(len(self._moments or ()))])
        multipliers = np.zeros(len(scale)) if start is None else start
        tolerance = _TOLERANCE * entropy_scale
        history = list[tuple[Array, Array]]()
        best = None
        for sweep in range(_MAX_SWEEPS):
            weights, swept, dual, gain = self._sweep(log_tilted, partitions, multipliers, tolerance)
            if best and not dual >= best.dual - tolerance - _DUAL_ROUNDING:
                # The extrapolation overshot, so the next sweep is a plain one from the best.
                multipliers = best.multipliers
                history = []
                best = best._replace(dual=-math.inf)
                continue
            best = IProjection(weights, swept, dual, gain < tolerance)
            if best.converged or (dual > max_dual and sweep >= _USUAL_SWEEPS):
                break
            residual = scale * (swept - multipliers)
            history = [*history[-_ANDERSON_MEMORY:], (swept, residual)]
            steps, residual_steps = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            mixing = np.linalg.lstsq(residual_steps.T, residual, rcond=_ANDERSON_RCOND)[0]
            multipliers = swept - mixing @ steps
        assert best
        return best

    def _sweep(
        self, log_tilted: Array, partitions: list[Partition], multipliers: Array, tolerance: float
    ) -> tuple[Array, Array, float, float]:
        """Update the moments' multipliers, and then each partition's in turn.

        Returns:
            The weights, the new multipliers, the dual there, and how much the sweep raised it.
        """
        self.sweeps += 1
        multipliers = multipliers.copy()
        ends = np.cumsum([len(partition.masses) for partition in partitions])
        *of_partitions, of_moments = np.split(multipliers, ends)  # views, which are updated below
        if self._moments:
            logs = log_tilted + self._moments.exponent(of_moments)
        else:
            logs = log_tilted.copy()
        for (cells, _, _), own in zip(partitions, of_partitions, strict=True):
            logs += own.take(cells)
        largest = logs.max()
        logs -= largest
        weights = np.exp(logs.clip(_LEAST_LOG_WEIGHT, out=logs), out=logs)
        total = weights.sum()
        weights /= total
        dual = -largest - math.log(total)
        gain = 0.0
        if self._moments:
            change, weights, gain, moment_terms = self._moments.step(of_moments, weights)
            of_moments += change
            dual += moment_terms
        for (cells, masses, grid), own in zip(partitions, of_partitions, strict=True):
            current = np.bincount(cells, weights, len(masses))
            if grid:
                masses, penalty = grid.masses(current, own, _GRID_TOLERANCE * tolerance)
                if penalty == math.inf:
                    return weights, multipliers, -math.inf, math.inf
                dual += penalty
            ratios = masses / np.maximum(current, _TINY)
            weights *= ratios.take(cells)
            dual += masses @ own
            gain += _relative_entropy(masses, current)
            own += np.log(np.maximum(ratios, _TINY)) * (masses > 0)
        return weights, multipliers, dual + gain, gain

    def _set_reference(self, weights: Array) -> None:
        self.weights = weights / weights.sum()
        self._log_weights = np.log(np.maximum(self.weights, _TINY))

    def _rake_to_grids(self, grids: list[PairGrid]) -> list[GridProjection]:
        """Take the rows' noise out of the pairs' tables, and return what holds their grids.

        Projecting that noise onto the inequalities would make a monotone pair more dependent. So a
        table is first given the reference's exact masses, where those are known.
        """
        margins = self._partitions
        projections = [GridProjection(grid, self.cells, self.weights) for grid in grids]
        tables = ((grid.cells, grid.reference_masses(self.weights)) for grid in projections)
        exact = [self._partition(cells, masses) for cells, masses in tables if masses is not None]
        for added in (exact, [self._grid_partition(grid) for grid in projections if grid.is_met]):
            if added:
                self._partitions = [*added, *margins]
                self._set_reference(self.solve(0.0, None, _START_ENTROPY_SCALE).weights)
        projections = [GridProjection(grid, self.cells, self.weights) for grid in grids]
        for projection in projections:
            if projection.is_met:
                projection.admit(self.weights)
        return projections

    def _grid_partition(self, grid: GridProjection) -> Partition:
        return Partition(grid.cells, np.bincount(grid.cells, self.weights, grid.size), grid)

    def _partition(self, cells: Array, masses: Array | None) -> Partition:
        """Return the cells with these masses, or the rows' own. A cell with no row gets none."""
        sampled = np.bincount(cells, self.weights, 0 if masses is None else len(masses))
        masses = sampled if masses is None else np.maximum(masses, _LEAST_MASS) * (sampled > 0)
        return Partition(cells, masses / masses.sum())


def _count_cells(partitions: list[Partition]) -> int:
    return sum(len(partition.masses) for partition in partitions)


def _relative_entropy(masses: Array, reference: Array) -> float:
    """Return the Kullback-Leibler divergence, summed from terms that cannot cancel.

    Each term is m log(m / r) + r - m, which is never negative.
    """
    logs = np.log(np.maximum(masses, _TINY) / np.maximum(reference, _TINY))
    near_one = masses * (logs + np.expm1(-logs.clip(min=-1)))
    return float(np.where(logs > -1, near_one, masses * logs + reference - masses).sum())
