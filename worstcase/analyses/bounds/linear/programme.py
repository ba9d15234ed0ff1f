"""The restricted master problem: the linear programme over some of a grid's cells.

A cell c takes a piece c_i of each unit i, and piece k of unit i has the probability p_ik. With a
payoff r(c), and a table a_s(c) for each statement s, the weights w of the worst law solve a
multi-marginal optimal transport problem with side constraints:

    maximise    sum_c r(c) w_c                       over w >= 0
    subject to  sum_{c: c_i = k} w_c = p_ik          for each unit i and piece k
                low_s <= sum_c a_s(c) w_c <= high_s  for each statement s

Its dual has a variable u_ik for each piece, and v_s for each statement:

    minimise    sum_ik p_ik u_ik + sum_s max(v_s low_s, v_s high_s)
    subject to  sum_i u_i(c_i) + sum_s v_s a_s(c) >= r(c)  for each cell c

The left side of that constraint is the cell's *price*, and r(c) less the price is its *reduced
cost*. A grid has too many cells to list, so the programme is solved over a few, and column
generation adds those whose reduced cost is positive. Cells that break an order are left out.

An upper tail mean counts only a share q of the mass, which the programme chooses. Each cell then
has two columns: one in the tail, which earns r(c), and one outside it, which earns nothing. The
tail's columns must add up to q. With t the dual variable of that row, the dual's objective gains
q t, and its constraint has max(r(c) - t, 0) on the right.

Kendall's tau is quadratic in w, so its table is the tangent at the last solution.

A pair with an envelope, or a monotone one, adds the rows and columns that `tables` describes.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.constraints import ConstraintRow
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.table_block import TableBlock
from worstcase.analyses.bounds.linear.tables import PairTable, can_take_all_cells

ForbiddenCells = Mapping[tuple[int, int], Array]
"""For pairs of units, a mask of the choices that cannot go together."""

FEASIBILITY_TOLERANCE = 1e-8
"""A statement's miss under this is the solver's rounding."""

_TABLE_SLACK = 1e-5
"""A table's rows, each of the order of 1, may be missed by this much in all."""

_NONBASIC_PER_ROW = 1.5
"""The columns that are kept outside the basis, for each row. More make every pivot slower."""

_NONBASIC_EXTRA = 200
"""Further columns that are kept, so that a small programme does not forget a round's work."""

_PENALTY_FACTOR = 5.0
"""The penalty for missing a tangent's range is this many times the range of the payoffs. With less,
it would pay to give up a tau so that all rows fail."""

_PENALTY_RANGE = 30.0, 1e6
"""In units of the objective, that penalty is kept to what HiGHS can take."""

_WIDENING = 0.9
"""The share of its slack that a range is widened by. The rest is left for the solver's own miss."""

_LEAST_WEIGHT = 1e-9
"""A cell with a smaller share of its capacity has only rounding for its weight."""

_LEAST_ENTRY = 1e-12
"""Smaller entries of the matrix are dropped. It is the least that HiGHS can be set to keep."""

_MOST_PIVOTS_PER_ROW = 200
"""A few pivots for each row are usual in one solution, so this only ends a cycle."""

_WARM_PIVOTS_PER_ROW = 0.25
"""With all cells, the interior-point method is quicker than a last basis that needs more."""

_LINKS_PER_STATEMENT = 10
"""This many of a table's sparse rows are as much work as one statement's dense row."""

_SETUP_PIVOTS = 10
"""Passing a programme to HiGHS counts as the work of this many pivots."""

_PRIMAL_SIMPLEX: dict[str, Any] = {"simplex_strategy": 4}
_DUAL_SIMPLEX: dict[str, Any] = {"simplex_strategy": 1}
_UNSCALED: dict[str, Any] = {"simplex_scale_strategy": 0}
_INTERIOR_POINT: dict[str, Any] = {"solver": "ipm", "ipm_iteration_limit": 200}

_COLD_METHODS = (
    _DUAL_SIMPLEX,
    _UNSCALED | _PRIMAL_SIMPLEX,
    _UNSCALED | _DUAL_SIMPLEX,
    _INTERIOR_POINT,
)
"""New cells leave the last basis feasible, which suits the primal simplex. Without one, or if that
fails, these are tried in turn. Each can fail on pieces as rare as 1e-12, but on different ones."""

_PRESOLVED: dict[str, Any] = {"presolve": "on"}

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # it would discard the last basis
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": _LEAST_ENTRY,
}


class Payoff(NamedTuple):
    """The objective of the programme.

    Attributes:
        of: Gives the payoff r(c) from the losses at a few points along c, in the first axis.
        scale: The order of the objective.
        tail_share: The mass q that earns a payoff, if not the whole.
    """

    of: Callable[[Array], Array]
    scale: float
    tail_share: float | None = None

    def averaged(self) -> Payoff:
        """Return the payoff of cells that are filled evenly: the mean of their points' own."""
        return self._replace(of=lambda losses: self.of(losses[None]).mean(axis=0))


class DualVariables(NamedTuple):
    """A solution of the restricted master's dual, arranged for pricing cells.

    Attributes:
        by_unit: The variable u of each choice of each unit.
        by_pair: The sum of v_s a_s for each two choices. It is infinite where they are forbidden.
        tail_threshold: The variable t of the tail's share, if the payoff has one.
        objective: The dual's objective.
    """

    by_unit: list[Array]
    by_pair: dict[tuple[int, int], Array]
    tail_threshold: float | None
    objective: float

    def price(self, cells: Array) -> Array:
        """Return what each of `cells` must earn to be worth adding."""
        parts = [own[choices] for own, choices in zip(self.by_unit, cells, strict=True)]
        parts += [table[cells[a], cells[b]] for (a, b), table in self.by_pair.items()]
        return np.sum(parts, axis=0)

    def net_payoff(self, payoffs: Array) -> Array:
        """Return what cells with these payoffs earn, each in the better of its two columns."""
        if self.tail_threshold is None:
            return payoffs
        return np.maximum(payoffs - self.tail_threshold, 0)

    def is_in_tail(self, net_payoffs: Array) -> Array:
        """Tell for which cells the better column is the one in the tail."""
        return (net_payoffs > 0) & (self.tail_threshold is not None)


class MasterSolution(NamedTuple):
    """An optimum of the restricted master: the cells that have weight, and the dual solution.

    Attributes:
        misses: By statement, how far it is outside its range. Those of the tables follow.
        is_met: Whether each miss is within its statement's slack.
        duals: By statement, the variable v: the objective's slope in the end that binds.
    """

    cells: Array
    losses: Array
    weights: Array
    objective: float
    misses: Array
    is_met: bool
    duals: Array
    dual_variables: DualVariables


class SolverFailed(Exception):
    """HiGHS found no optimum, although the programme always has one."""


class RestrictedMaster:
    """The restricted master problem, which HiGHS solves from its last basis.

    It has the margins of `grid` and the statements of `rows`. Without a payoff it seeks the least
    total miss of the statements (phase one), and that much is allowed from then on. It always keeps
    the comonotone cells for these `directions`, even if `forbidden`, so that it meets the margins.
    With `tables`, phase one may be left out. It then runs only if a payoff finds no law at all.

    Attributes:
        cells: The (units, n) cells of its columns.
        losses: The losses along each of them. They must be set before a payoff is solved for.
        work: The pivots so far, each times the size of the matrix.
        is_complete: Whether it has every cell of the grid, and so needs no pricing.
    """

    def __init__(
        self,
        grid: CellGrid,
        rows: Sequence[ConstraintRow],
        forbidden: ForbiddenCells,
        directions: Array | None = None,
        tables: Sequence[PairTable] = (),
    ) -> None:
        import highspy

        self.grid = grid
        self._rows = list(rows)
        self._forbidden = forbidden
        self.work = 0.0
        self._highs: Any = highspy.Highs()
        self._set_options({})
        self._first_rows = np.r_[0, np.cumsum(grid.sizes)]
        self._masses = np.concatenate(grid.masses)
        # All units have the same total. Were that stated, its rounding could fall on a rare piece.
        self._redundant_rows = (self._first_rows[:-1] + [own.argmax() for own in grid.masses])[1:]
        self._stated_ranges = np.array([(row.low, row.high) for row in rows]).reshape(-1, 2).T
        self._ranges = self._stated_ranges
        self._tangent_offsets = np.zeros(len(rows))
        self._allowed_misses = np.zeros(len(rows))
        self._is_tangent = np.array([row.tangent is not None for row in rows], dtype=bool)
        self._slacks = np.array([row.slack for row in rows]) + FEASIBILITY_TOLERANCE
        comonotone = grid.comonotone(directions)
        self.cells = np.hstack([comonotone, comonotone])
        self._in_tail = np.repeat([False, True], comonotone.shape[1])
        self._permanent_columns = self.cells.shape[1]
        self.losses: Array | None = None
        self._basis: tuple[list[Any], list[Any]] | None = None
        self._prefers_interior_point = False
        self.is_complete = False
        self._tables = TableBlock(tables)
        self._own_columns = 2 * len(rows) + self._tables.column_count
        self._has_run_phase_one = False

    @property
    def row_count(self) -> int:
        """The number of pieces, statements and links, and so about that of the cells in a basis."""
        return len(self._masses) + len(self._rows) + self._tables.link_count

    @property
    def is_linear(self) -> bool:
        return not self._is_tangent.any()

    def add(self, cells: Array, losses: Array | None, in_tail: Array | bool = False) -> int:
        """Add a column for each of `cells` that is new and not forbidden, and count them."""
        in_tail = np.broadcast_to(in_tail, cells.shape[1])
        keys = np.vstack([np.hstack([self.cells, cells]), np.r_[self._in_tail, in_tail]])
        keys = np.ascontiguousarray(keys.T.astype(np.int16))
        first_seen = np.unique(keys.view(f"V{keys.strides[0]}"), return_index=True)[1]
        new = first_seen - self.cells.shape[1]
        new = np.sort(new[new >= 0])
        for (a, b), is_forbidden in self._forbidden.items():
            new = new[~is_forbidden[cells[a, new], cells[b, new]]]
        self.cells = np.hstack([self.cells, cells[:, new]])
        self._in_tail = np.r_[self._in_tail, in_tail[new]]
        if self.losses is not None and losses is not None:
            self.losses = np.hstack([self.losses, losses[:, new]])
        return len(new)

    def add_all(self, losses: Callable[[Array], Array] | None) -> None:
        """Add every cell of a grid whose pieces are crossed one way, and keep them from now on.

        Tables make a programme so degenerate that this is far quicker than generating columns.
        """
        self.add(np.indices(self.grid.sizes.tolist()).reshape(len(self.grid.units), -1), None)
        self.losses = losses(self.cells) if losses else None
        self.is_complete = True

    def start_from(self, losses: Callable[[Array], Array]) -> None:
        """Give the first cells their `losses`. With tables, a small grid's cells all come first."""
        if self._tables.link_count and can_take_all_cells(self.grid):
            self.add_all(losses)
        else:
            self.losses = losses(self.cells)

    def widen_ranges(self) -> bool:
        """Let each linear statement use nearly all its slack, and tell whether any has some.

        A singular matrix's least total miss lies on a few entries. Spread over all, it is small.
        """
        room = _WIDENING * np.array([row.slack for row in self._rows]) * ~self._is_tangent
        self._ranges = self._stated_ranges + np.outer([-1, 1], room)
        return bool(room.any())

    def discard_basis(self) -> None:
        """Solve next by the interior-point method, as the simplex stalls among random cells."""
        self._basis = None
        self._prefers_interior_point = True

    def solve(self, payoff: Payoff | None) -> MasterSolution:
        """Solve over the present columns, and then drop those that are furthest from entering."""
        if self.is_complete and payoff and payoff.tail_share:
            self.add(self.cells, self.losses, in_tail=True)
        self._has_run_phase_one |= not payoff
        own_columns = self._own_columns
        piece_rows = self.cells // self.grid.turns + self._first_rows[:-1, None]
        # Each cell's weight is a share of the most that it could be, which keeps rare pieces exact.
        capacities = self._tables.capacities(self.cells, self._masses[piece_rows].min(axis=0))
        entries = np.array([row.table[tuple(self.cells[list(row.units)])] for row in self._rows])
        entries = entries.reshape(len(self._rows), len(capacities))
        optimum = self._optimise(self._pass_model(payoff, piece_rows, capacities, entries))
        if optimum is None:
            self.solve(None)
            return self.solve(payoff)

        scale = payoff.scale if payoff else 1.0
        row_duals = -scale * np.array(optimum.row_dual)
        dual_variables = self._dual_variables(payoff, row_duals)
        values = np.array(optimum.col_value)
        slacks, of_tables, shares = np.split(values, [2 * len(self._rows), own_columns])
        weights = shares * capacities
        used = np.flatnonzero(weights > _LEAST_WEIGHT * capacities)
        cells = self.cells[:, used]
        weights = weights[used]
        losses = np.empty((0, len(used))) if self.losses is None else self.losses[:, used]
        measures = self._renew_tangents(cells, weights, entries[:, used] @ weights)
        misses = np.abs(measures - measures.clip(*self._stated_ranges))
        table_misses = self._tables.misses(of_tables)
        if payoff:
            objective = -scale * self._highs.getObjectiveValue()
        else:
            objective = -float(slacks.sum() + table_misses.sum())
            self._tables.allow(of_tables)
            needed = np.abs(measures - measures.clip(*self._ranges)) + FEASIBILITY_TOLERANCE / 2
            self._allowed_misses = np.where(self._is_tangent, np.inf, needed)
        self._drop_columns(np.array(optimum.col_dual[own_columns:]) / capacities)
        is_met = bool((misses <= self._slacks).all() and (table_misses <= _TABLE_SLACK).all())
        duals = row_duals[len(self._masses) :][: len(self._rows)]
        misses = np.r_[misses, table_misses]
        return MasterSolution(
            cells, losses, weights, objective, misses, is_met, duals, dual_variables
        )

    def _pass_model(
        self, payoff: Payoff | None, piece_rows: Array, capacities: Array, entries: Array
    ) -> int:
        """Hand the programme to HiGHS as a minimisation, and return the size of its matrix.

        The columns are two slacks for each statement, the tables' own, and then the cells. The rows
        are the pieces, the statements, the tail's share, and the tables' own. The first and the
        third are scaled to a total of 1.
        """
        import highspy
        from scipy import sparse

        pieces = len(self._masses)
        statements, n = entries.shape
        tail_share = payoff.tail_share if payoff else None
        costs = np.zeros(n)
        slack_costs = np.ones(statements)
        slack_bounds = np.full(statements, np.inf)
        if payoff:
            assert self.losses is not None
            payoffs = payoff.of(self.losses) / payoff.scale
            costs = -payoffs * capacities * (self._in_tail if tail_share else 1)
            penalty = np.clip(_PENALTY_FACTOR * np.ptp(payoffs), *_PENALTY_RANGE)
            slack_costs = penalty * self._is_tangent
            slack_bounds = self._allowed_misses

        statement_rows = pieces + np.arange(statements)
        shared_rows = np.r_[statement_rows, pieces + statements]
        indices = np.vstack([piece_rows, np.tile(shared_rows[:, None], n)]).T
        tail_entries = self._in_tail * capacities / tail_share if tail_share else np.zeros(n)
        piece_entries = capacities / self._masses[piece_rows]
        values = np.vstack([piece_entries, entries * capacities, tail_entries]).T
        is_kept = np.abs(values) > _LEAST_ENTRY
        cell_starts = 2 * statements + np.r_[0, np.cumsum(is_kept.sum(axis=1))]
        matrix = sparse.csc_array(
            (
                np.r_[np.ones(statements), -np.ones(statements), values[is_kept]],
                np.r_[statement_rows, statement_rows, indices[is_kept]],
                np.r_[np.arange(2 * statements), cell_starts],
            ),
            shape=(pieces + statements + 1, 2 * statements + n),
        )
        matrix = self._tables.bordered(matrix, self.cells, capacities)
        table_costs, table_lows, table_highs = self._tables.columns(is_phase_one=not payoff)

        low, high = (
            np.r_[np.ones(pieces), ends + self._tangent_offsets, bool(tail_share)]
            for ends in self._ranges
        )
        low[self._redundant_rows] = -np.inf
        high[self._redundant_rows] = np.inf
        rows, columns = matrix.shape
        self._highs.passModel(
            columns,
            rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # the objective's offset
            np.r_[slack_costs, slack_costs, table_costs, costs],
            np.r_[np.zeros(2 * statements), table_lows, np.zeros(n)],
            np.r_[slack_bounds, slack_bounds, table_highs, np.full(n, np.inf)],
            np.r_[low, self._tables.row_range[0]],
            np.r_[high, self._tables.row_range[1]],
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            np.zeros(columns, dtype=np.int32),  # no column is an integer
        )
        if self._basis:
            column_statuses, row_statuses = self._basis
            new_statuses = [highspy.HighsBasisStatus.kLower] * (columns - len(column_statuses))
            basis = highspy.HighsBasis()
            basis.col_status = column_statuses + new_statuses
            basis.row_status = row_statuses
            basis.alien = False
            self._highs.setBasis(basis)
        return int(matrix.nnz)

    def _optimise(self, matrix_size: int) -> Any:
        """Try the methods in turn on the model that was passed, and return HiGHS's solution.

        It returns None if they fail for want of a phase one.
        """
        import highspy

        methods: tuple[dict[str, Any], ...] = (*_COLD_METHODS, _PRIMAL_SIMPLEX)
        if self._basis:
            methods = (_PRIMAL_SIMPLEX, *_COLD_METHODS)
        if self.is_complete:
            few = int(_WARM_PIVOTS_PER_ROW * self._highs.getNumRow())
            warm = [_PRIMAL_SIMPLEX | {"simplex_iteration_limit": few}] if self._basis else []
            methods = (*warm, _PRESOLVED | _INTERIOR_POINT, *_COLD_METHODS)
        if self._prefers_interior_point:
            methods = (_INTERIOR_POINT, *methods)
            self._prefers_interior_point = False
        most_pivots = _MOST_PIVOTS_PER_ROW * (self.row_count + 1)
        statements = len(self._rows) + self._tables.link_count / _LINKS_PER_STATEMENT
        for method in methods:
            self._set_options({"simplex_iteration_limit": most_pivots} | method)
            self._highs.run()
            info = self._highs.getInfo()
            # An interior-point step takes about as long as a pivot for every second statement.
            interior_pivots = max(info.ipm_iteration_count, 0) * statements / 2
            pivots = max(info.simplex_iteration_count, 0) + interior_pivots
            self.work += (pivots + _SETUP_PIVOTS) * matrix_size
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return self._highs.getSolution()
            is_infeasible = self._highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
            self._highs.clearSolver()
            if is_infeasible and self._tables.link_count and not self._has_run_phase_one:
                self._basis = None
                return None
        raise SolverFailed

    def _set_options(self, options: dict[str, Any]) -> None:
        self._highs.resetOptions()
        for name, value in (_OPTIONS | options).items():
            self._highs.setOptionValue(name, value)

    def _dual_variables(self, payoff: Payoff | None, row_duals: Array) -> DualVariables:
        """Undo the rows' scaling, and sum the statements' dual variables into a table by pair."""
        starts = np.cumsum([len(self._masses), len(self._rows), 1])
        of_pieces, of_statements, (of_tail,), of_tables = np.split(row_duals, starts)
        of_pieces = of_pieces / self._masses
        by_pair = {units: np.where(mask, np.inf, 0) for units, mask in self._forbidden.items()}
        for row, dual in zip(self._rows, of_statements, strict=True):
            if dual:
                by_pair[row.units] = by_pair.get(row.units, 0) + dual * row.table
        parts = np.split(of_pieces, self._first_rows[1:-1])
        by_unit = [part.repeat(self.grid.turns) for part in parts]
        low, high = self._ranges
        binding_ends = np.where(of_statements > 0, high, low) + self._tangent_offsets
        objective = float(of_pieces @ self._masses + of_statements @ binding_ends)
        table_prices, addition = self._tables.prices(of_tables)
        objective += addition
        for units, prices in table_prices:
            by_pair[units] = by_pair.get(units, 0) + prices
        if payoff and payoff.tail_share:
            return DualVariables(by_unit, by_pair, of_tail / payoff.tail_share, objective + of_tail)
        return DualVariables(by_unit, by_pair, None, objective)

    def _renew_tangents(self, cells: Array, weights: Array, measures: Array) -> Array:
        """Give each quadratic statement its tangent at this law, and put its true measure in."""
        for s, row in enumerate(self._rows):
            if row.tangent:
                masses = np.zeros(row.table.shape)
                np.add.at(masses, tuple(cells[list(row.units)]), weights)
                self._rows[s] = row._replace(table=row.tangent(masses))
                measures[s] = self._tangent_offsets[s] = np.vdot(self._rows[s].table, masses) / 2
        return measures

    def _drop_columns(self, distances: Array) -> None:
        """Keep the basis, and the other columns whose `distances` from entering it are least."""
        import highspy

        basis = self._highs.getBasis()
        own_columns = self._own_columns
        statuses = basis.col_status
        if self.is_complete:
            self._basis = (statuses, basis.row_status) if basis.valid else None
            return
        codes = np.fromiter(map(int, statuses[own_columns:]), int)  # comparing the enums is slow
        distances[codes == int(highspy.HighsBasisStatus.kBasic)] = -np.inf
        distances[: self._permanent_columns] = -np.inf
        room = int((1 + _NONBASIC_PER_ROW) * self.row_count) + _NONBASIC_EXTRA
        kept = np.sort(np.argsort(distances, kind="stable")[: self._permanent_columns + room])
        self.cells = self.cells[:, kept]
        self._in_tail = self._in_tail[kept]
        if self.losses is not None:
            self.losses = self.losses[:, kept]
        column_statuses = statuses[:own_columns] + [statuses[own_columns + k] for k in kept]
        self._basis = column_statuses, basis.row_status
