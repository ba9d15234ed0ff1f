"""A pair's copula on a grid, as a block of the linear programme.

Levels cut each of the two inputs into classes. At each node, where two levels cross, a variable q
is the probability of the quadrant that lies outward from the node, away from both medians. That is
the rarest quadrant, so the variables keep their digits in every tail. Then:

- An envelope bounds each q.
- A *linking row* says that the mass of the cells in two classes is a second difference of q. The
  class round each median needs no such rows, since the margins imply them.
- A *monotonicity row* says that the probability of passing a level of one input does not fall, or
  does not rise, from one class of the other input to the next.

Every law that obeys the statements meets all of these, whatever the levels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array
from vines.quadrants import outward
from worstcase.analyses.bounds.linear.copula_constraints import CopulaConstraint
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.loss import Followers
from worstcase.analyses.bounds.pieces import edges_of, merged_edges
from worstcase.joint.cells import INFINITE_SCORE, mass_between
from worstcase.margins.atoms import atom_ends, levels_between_states
from worstcase.margins.inputs import Inputs

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_LEAST_SCALE = 1e-4
"""A quadrant is measured in units of the most that it can hold, but of no less than this share of
its rarer tail. HiGHS would overlook a cell in smaller units, and the dual would pay for that."""

_MOST_COMPLETE_CELLS = 45_000
"""A programme with tables takes all the cells of a grid with this many, in a few seconds."""

_MOST_COMPLETE_LINKS = 10_000
"""It then also takes this many linking rows."""

_MOST_GENERATED_LINKS = 1500
"""With more than this many, column generation does not get anywhere in a minute."""

_MONOTONE_EXPONENT = 0.7
"""Three monotone pairs on 20 pieces were seen to take about as long as one on 44."""

_MONOTONE_COST = 3
"""Each node of a monotone pair has two rows besides its link."""

_MEMBER_TAIL = 1.9
"""The score at which the levels in a member's harmful tail begin."""

_MEMBER_CLASSES = 16
"""The most classes of a member of a block. Each adds an entry to the column of every cell."""


class TableAxis(NamedTuple):
    """One input of a table.

    Attributes:
        unit: The place among the grid's units of the one that decides the input.
        levels: The input's scores between its classes, in order.
        shares: For each choice of the unit, in a column, the probability of each class.
    """

    unit: int
    levels: Array
    shares: Array

    @property
    def masses(self) -> Array:
        """The probability of each class."""
        edges = np.r_[-INFINITE_SCORE, self.levels, INFINITE_SCORE]
        return mass_between(edges[:-1], edges[1:])

    @property
    def tails(self) -> Array:
        """The probability of the rarer side of each level."""
        return np.asarray(ndtr(-np.abs(self.levels)))

    @property
    def outer_classes(self) -> Array:
        """For each level, the class that adjoins it on its rarer side."""
        return np.arange(len(self.levels)) + (self.levels >= 0)

    @property
    def differences(self) -> Array:
        """The matrix that turns probabilities beyond the levels into those of the classes.

        The class round the median gets its probability less that of the whole range.
        """
        count = len(self.levels)
        return (np.eye(count + 1, count, -1) - np.eye(count + 1, count)) * outward(self.levels)


def _axis_of(grid: CellGrid, inputs: Inputs, followers: Followers, k: int) -> TableAxis:
    """Return the axis of input k, whose levels are the grid's edges unless it is in a block."""
    leader, sign = followers.get(k, (k, 1))
    unit = grid.unit_of(leader)
    edges = grid.edges[unit]
    margin = inputs.margins[k]
    if block := grid.block_of(k):
        count = min(len(edges) - 1, _MEMBER_CLASSES)
        # Half the levels go as far out as the block's own edges, on the side where it does harm.
        side = outward(block.law.midpoints[block.members.index(k), :1])
        far = side * np.linspace(_MEMBER_TAIL, max(edges[-2], _MEMBER_TAIL), count // 2)
        levels = np.r_[edges_of(margin, count - len(far), None, 0)[1:-1], far]
        above = grid.shares_above(k, levels_between_states(margin, levels))
        tails = above @ grid.masses[unit].repeat(grid.turns) / grid.turns
        # A block is a sample, so the levels move to where it has these probabilities exactly.
        levels, kept = np.unique(-ndtri(tails.clip(0, 1)), return_index=True)
        above = above[kept[np.isfinite(levels)]]
        shares = -np.diff(above, axis=0, prepend=1, append=0)
        return TableAxis(unit, levels[np.isfinite(levels)], shares)
    levels = np.sort(sign * edges[1:-1])
    levels = levels[np.equal(*atom_ends(margin, levels))]  # nothing is stated inside an atom
    classes = np.searchsorted(levels, sign * (edges[:-1] + edges[1:]) / 2).repeat(grid.turns)
    return TableAxis(unit, levels, np.eye(len(levels) + 1)[:, classes])


class PairTable:
    """The rows and columns of one pair, in units that make each of the order of 1.

    `covariances` has the range of C(u, v) - u v at the nodes. The linking rows come first.

    Attributes:
        units: The places of the two units.
        column_range: The least and the most that each q can be.
        matrix: The entries of q in the rows.
        row_range: The least and the most that each row can be.
        links: The entries in the rows of a unit of mass, with a column for each two choices.
        capacities: For each two choices, the order of the most mass that they can have together.
    """

    def __init__(
        self,
        constraint: CopulaConstraint,
        first: TableAxis,
        second: TableAxis,
        covariances: tuple[Array, Array] | None = None,
    ) -> None:
        from scipy import sparse

        self.units = first.unit, second.unit
        axes = first, second
        if covariances is None:
            covariances = constraint.covariance_range(first.levels, second.levels)
        sides = np.outer(outward(first.levels), outward(second.levels))
        ends = np.outer(first.tails, second.tails) + sides * np.array(covariances)
        low, high = np.sort(ends, axis=0).clip(0)
        scales = np.maximum(high, _LEAST_SCALE * np.minimum.outer(first.tails, second.tails))
        self.column_range = np.array([low / scales, high / scales]).reshape(2, -1)
        outer_masses = (axis.masses[axis.outer_classes] for axis in axes)
        link_scales = np.minimum(np.minimum.outer(*outer_masses), scales)
        to_masses = _kron(*(axis.differences[axis.outer_classes] for axis in axes))
        blocks = [-to_masses * scales.ravel() / link_scales.reshape(-1, 1)]
        lows = [np.zeros(scales.size)]
        for rows, constants in _monotonicity_rows(first, second, constraint.signs):
            rows = rows * scales.ravel()
            sizes = abs(rows).max(axis=1).toarray().ravel()
            blocks.append(rows / sizes[:, None])
            lows.append(-constants / sizes)
        self.matrix: csc_array = sparse.vstack(blocks, format="csc")
        row_lows = np.concatenate(lows)
        is_link = np.arange(len(row_lows)) < scales.size
        self.row_range = np.array([row_lows, np.where(is_link, 0, np.inf)])
        outer = _kron(*(axis.shares[axis.outer_classes] for axis in axes))
        self.links: csc_array = (outer / link_scales.reshape(-1, 1)).tocsc()
        self.links.resize(self.matrix.shape[0], outer.shape[1])
        by_class = np.ones((len(first.shares), len(second.shares)))
        by_class[np.ix_(first.outer_classes, second.outer_classes)] = link_scales
        self.capacities: Array = first.shares.T @ by_class @ second.shares


def tables_of(
    grid: CellGrid, inputs: Inputs, followers: Followers, constraints: Sequence[CopulaConstraint]
) -> list[PairTable]:
    """Return the tables that every law which obeys the constraints meets."""
    pairs = with_axes(grid, inputs, followers, constraints)
    return [PairTable(one, a, b) for one, a, b in pairs if len(a.levels) and len(b.levels)]


def cut_between_states(
    grid: CellGrid, inputs: Inputs, cuts: Mapping[int, Sequence[float]]
) -> CellGrid:
    """Move each edge that lies inside an atom to an end of it, where a table can have a level.

    An input with very many states has such edges. The `cuts` stay.
    """
    moved = []
    for k, edges in zip(grid.units, grid.edges, strict=True):
        if not grid.block_of(k):
            inner = edges[1:-1]
            starts, ends = atom_ends(inputs.margins[k], inner)
            nearest = np.where(inner - starts < ends - inner, starts, ends)
            edges = merged_edges(np.r_[list(cuts.get(k, ())), inner[starts == ends]], nearest)
        moved.append(edges)
    return replace(grid, edges=moved)


def monotone_pieces(for_one_pair: int, pairs: int) -> int:
    """Return the pieces for which this many monotone pairs take about as long as one does."""
    return round(for_one_pair / pairs**_MONOTONE_EXPONENT)


def can_afford(
    grid: CellGrid, followers: Followers, constraints: Sequence[CopulaConstraint]
) -> bool:
    """Tell whether a programme on this grid is solved in seconds with these pairs' tables."""
    links = 0
    for one in constraints:
        units = [grid.unit_of(followers.get(k, (k, 1))[0]) for k in one.pair]
        links += np.prod(grid.sizes[units] - 1) * (_MONOTONE_COST if one.monotonicities else 1)
    return links <= (_MOST_COMPLETE_LINKS if can_take_all_cells(grid) else _MOST_GENERATED_LINKS)


def can_take_all_cells(grid: CellGrid) -> bool:
    """Tell whether a programme with tables can have all the cells of this grid as its columns."""
    return math.prod(grid.sizes.tolist()) <= _MOST_COMPLETE_CELLS


def with_axes(
    grid: CellGrid, inputs: Inputs, followers: Followers, constraints: Sequence[CopulaConstraint]
) -> Iterator[tuple[CopulaConstraint, TableAxis, TableAxis]]:
    """Yield each constraint that binds two units, with the axes of its pair."""
    involved = {k for one in constraints for k in one.pair}
    axes = {k: _axis_of(grid, inputs, followers, k) for k in involved}
    for constraint in constraints:
        first, second = (axes[k] for k in constraint.pair)
        if first.unit != second.unit:
            yield constraint, first, second


def _monotonicity_rows(
    first: TableAxis, second: TableAxis, signs: Sequence[int]
) -> Iterator[tuple[csr_array, Array]]:
    """Yield entries of q with constants, whose sums are at least 0, for each input as the given."""
    for given, other in ((first, second), (second, first)):
        steps = np.diff(np.diag(1 / given.masses), axis=0)
        central = np.count_nonzero(given.levels < 0)
        for sign in signs:
            sides = sign * outward(other.levels)
            factors = [steps @ given.differences, np.diag(sides)]
            constants = np.outer(steps[:, central], sides * other.tails)
            if given is first:
                yield _kron(*factors), constants.ravel()
            else:
                yield _kron(*factors[::-1]), constants.T.ravel()


def _kron(first: Array, second: Array) -> csr_array:
    from scipy import sparse

    return sparse.kron(sparse.csr_array(first), sparse.csr_array(second), format="csr")
