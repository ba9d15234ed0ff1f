"""The pricing problem of column generation: find the cells whose reduced cost is positive.

A small grid is searched in full. A large one is searched locally from the cells in use, much as in
the genetic column generation of Friesecke, Schulz and Vögler (2022).
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import reduce
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.programme import DualVariables, MasterSolution, Payoff

_WALKERS = 256
"""The cells from which a local search starts. More bring no more than the same time in rounds."""

_STEPS_PER_UNIT = 4
"""The steps of a local search. Here too, more bring no more than the same time in rounds."""

_CORRECTED_UNITS = 3
"""The units that choose again, once the model has corrected the losses that guided the search."""

_SHORT_MOVE_DIVISOR = 24
"""A perturbation typically moves a unit by one piece, and one more for each this many it has."""

_FORBIDDEN_PRICE = 1e9
"""The price of a forbidden cell, in payoffs, as a number that differences can be taken of."""

_LEAST_REDUCED_COST = 1e-9
"""A reduced cost under this share of the objective's scale is only rounding."""

_MOST_COMPARED = 2**15
"""The most cells of positive reduced cost in a full grid among which each piece seeks its best."""

_SHORT_AXIS = 8
"""NumPy is slow along a last axis that is shorter than this."""


class Columns(NamedTuple):
    """The cells to add to the restricted master, with the losses along them."""

    cells: Array
    losses: Array | None
    in_tail: Array
    bound: float = np.inf
    """What no weights on the grid can earn more than, if every cell was checked."""


Pricing = Callable[[MasterSolution, Payoff | None], Columns]


def no_pricing(solution: MasterSolution, payoff: Payoff | None) -> Columns:
    """Return no cell, for a programme that has them all. Its bound is not checked."""
    return Columns(solution.cells[:, :0], None, np.zeros(0, dtype=bool), solution.objective)


class FullGridPricing:
    """Prices every cell, and so also bounds the optimum over the whole grid.

    `losses` has an entry for each cell, in C order. The grid must cross its pieces one way only.
    """

    def __init__(self, grid: CellGrid, losses: Array) -> None:
        self._grid = grid
        self._losses = losses
        masses = np.concatenate(grid.masses)
        by_mass = np.argsort(masses)
        self._sorted_masses = masses[by_mass]
        ranks = np.split(np.argsort(by_mass).astype(np.int16), np.cumsum(grid.sizes)[:-1])
        self._rarest_piece = reduce(np.minimum.outer, ranks).ravel()
        self._last_payoff: Payoff | None = None
        self._payoffs = np.zeros(len(losses))

    def losses(self, cells: Array) -> Array:
        return self._losses[None, np.ravel_multi_index(tuple(cells), self._grid.sizes)]

    def __call__(self, solution: MasterSolution, payoff: Payoff | None) -> Columns:
        """Return a cell of high reduced cost for each piece, and the bound."""
        duals = solution.dual_variables
        sizes = self._grid.sizes
        if payoff is not self._last_payoff:
            self._last_payoff = payoff
            self._payoffs = payoff.of(self._losses[None]) if payoff else 0 * self._losses
        net_payoffs = duals.net_payoff(self._payoffs)
        reduced_costs = net_payoffs - self._all_prices(duals)
        improving = np.flatnonzero(reduced_costs > 0)
        # A cell holds no more than its rarest piece, so raising that piece's dual variable by the
        # cell's reduced cost makes the dual feasible at the least expense.
        raises, best = _largest_by_key(
            self._rarest_piece[improving], reduced_costs[improving], len(self._sorted_masses)
        )
        bound = duals.objective + float(raises @ self._sorted_masses)
        compared = improving[:: len(improving) // _MOST_COMPARED + 1]
        chosen = [improving[best]]
        for pieces, size in zip(np.unravel_index(compared, sizes), sizes, strict=True):
            chosen.append(compared[_largest_by_key(pieces, reduced_costs[compared], size)[1]])
        flat = np.unique(np.concatenate(chosen))
        cells = np.array(np.unravel_index(flat, sizes))
        return Columns(cells, self._losses[None, flat], duals.is_in_tail(net_payoffs[flat]), bound)

    def _all_prices(self, duals: DualVariables) -> Array:
        """Return the price of every cell. Each unit adds an axis, and its pairs before it."""
        sizes = self._grid.sizes
        prices = np.zeros(1)
        for unit, own in enumerate(duals.by_unit):
            if len(own) < _SHORT_AXIS:
                prices = np.add.outer(own, prices).T.copy()
            else:
                prices = np.add.outer(prices, own)
            for (a, b), table in duals.by_pair.items():
                if max(a, b) == unit:
                    earlier = min(a, b)
                    view = prices.reshape(np.prod(sizes[:earlier]), sizes[earlier], -1, len(own))
                    view += (table if a < b else table.T)[:, None]
            prices = prices.ravel()
        return prices


def _largest_by_key(keys: Array, values: Array, count: int) -> tuple[Array, Array]:
    """Return the largest value under each of `count` keys, or 0, and the indices of those found."""
    largest = np.zeros(count)
    indices = np.full(count, -1)
    np.maximum.at(largest, keys, values)
    winners = np.flatnonzero(values == largest[keys])
    indices[keys[winners]] = winners
    return largest, indices[indices >= 0]


class LocalSearchPricing:
    """Prices by local search: each step perturbs one unit, and gives another its best response.

    The steps cost no model rows, since an additive approximation of the loss guides them. Unless
    that is exact, the model then corrects their losses, and is also tried on unguided steps.
    """

    def __init__(self, grid: CellGrid, rng: np.random.Generator) -> None:
        self._grid = grid
        self._rng = rng
        self._losses: Callable[[Array], Array] | None = None
        self._effects = [np.zeros((0, size * grid.turns)) for size in grid.sizes]
        self._is_additive = True

    def set_losses(
        self, losses: Callable[[Array], Array], effects: list[Array], is_additive: bool
    ) -> None:
        """Give the cells their `losses`, which phase one does without.

        For each unit, `effects` holds what its choices add to the losses: exactly if `is_additive`.
        """
        self._losses = losses
        self._effects = effects
        self._is_additive = is_additive

    def __call__(self, solution: MasterSolution, payoff: Payoff | None) -> Columns:
        """Return the cells of positive reduced cost that a search from the solution's own finds."""
        rng = self._rng
        units = len(self._grid.units)
        duals = solution.dual_variables

        def net_payoff(losses: Array) -> Array:
            return duals.net_payoff(payoff.of(losses)) if payoff else np.zeros(losses.shape[1:])

        parents = np.resize(rng.permutation(len(solution.weights)), _WALKERS)
        scale = payoff.scale if payoff else 1.0
        largest_payoff = max(float(np.abs(net_payoff(solution.losses)).max()), scale)
        walk = _Walk(
            solution.cells[:, parents],
            solution.losses[:, parents],
            duals,
            self._effects,
            _FORBIDDEN_PRICE * largest_payoff,
        )
        candidates = []
        for step in range(_STEPS_PER_UNIT * units):
            perturbed, responding = rng.choice(units, 2, replace=False)
            trial = walk.copy()
            trial.move(perturbed, self._perturb(walk.cells[perturbed], perturbed))
            trial.respond(responding, net_payoff)
            walk.keep_better(trial, net_payoff)
            if step == units - 1:  # cells near their parents are worth having too
                candidates.append(walk.cells.copy())
        if self._losses and not self._is_additive:
            walk.losses = self._losses(walk.cells)
            for unit in rng.permutation(units)[:_CORRECTED_UNITS]:
                walk.respond(unit, net_payoff)
            candidates.append(self._unguided_steps(solution.cells[:, parents]))
        cells = np.hstack([*candidates, walk.cells])
        losses = self._losses(cells) if self._losses else np.empty((0, cells.shape[1]))
        net_payoffs = net_payoff(losses)
        reduced_costs = net_payoffs - duals.price(cells)
        improving = np.flatnonzero(reduced_costs > _LEAST_REDUCED_COST * scale)
        in_tail = duals.is_in_tail(net_payoffs[improving])
        return Columns(cells[:, improving], losses[:, improving], in_tail)

    def _unguided_steps(self, cells: Array) -> Array:
        """Perturb two random units of each of `cells` in place, and return them."""
        walkers = np.arange(cells.shape[1])
        for units in self._rng.integers(len(cells), size=(2, len(walkers))):
            cells[units, walkers] = self._perturb(cells[units, walkers], units)
        return cells

    def _perturb(self, choices: Array, unit: Array) -> Array:
        """Return other choices: mostly near these, and now and then far from them."""
        rng = self._rng
        turns = self._grid.turns
        size = self._grid.sizes[unit]
        moves = rng.standard_cauchy(len(choices)) * (1 + size / _SHORT_MOVE_DIVISOR)
        pieces = choices // turns + np.round(moves)
        anywhere = rng.integers(size, size=len(choices))
        pieces = np.where((pieces >= 0) & (pieces < size), pieces, anywhere).astype(int)
        return turns * pieces + rng.integers(turns, size=len(choices))


class _Walk:
    """The state of a local search: for each walker, a cell with its approximate losses.

    Attributes:
        extra_price: Each cell's price, less that of the cell where its walker began.
    """

    def __init__(
        self,
        cells: Array,
        losses: Array,
        duals: DualVariables,
        effects: list[Array],
        forbidden_price: float,
    ) -> None:
        self.cells = cells
        self.losses = losses
        self.extra_price = np.zeros(cells.shape[1])
        self._unit_prices = duals.by_unit
        self._effects = effects
        self._pair_prices: list[list[tuple[int, Array]]] = [[] for _ in effects]
        for (a, b), table in duals.by_pair.items():
            table = np.minimum(table, forbidden_price)
            self._pair_prices[a].append((b, np.ascontiguousarray(table.T)))
            self._pair_prices[b].append((a, table))

    def copy(self) -> _Walk:
        other = copy(self)
        other.cells = self.cells.copy()
        return other

    def move(self, unit: int, choices: Array) -> None:
        """Give the unit these choices."""
        own = self._unit_prices[unit]
        before = self.cells[unit]
        change = own[choices] - own[before]
        for other, table in self._pair_prices[unit]:
            change += table[self.cells[other], choices] - table[self.cells[other], before]
        self._update(unit, choices, change)

    def respond(self, unit: int, net_payoff: Callable[[Array], Array]) -> None:
        """Give the unit the choices of highest reduced cost, while the other units stay."""
        effects = self._effects[unit]
        before = self.cells[unit]
        walkers = np.arange(len(before))
        prices = np.tile(self._unit_prices[unit], (len(walkers), 1))
        for other, table in self._pair_prices[unit]:
            prices += table.take(self.cells[other], axis=0)
        without_unit = self.losses - effects[:, before]
        choices = (net_payoff(without_unit[:, :, None] + effects[:, None]) - prices).argmax(axis=1)
        self._update(unit, choices, prices[walkers, choices] - prices[walkers, before])

    def keep_better(self, trial: _Walk, net_payoff: Callable[[Array], Array]) -> None:
        """Take over those cells of `trial` that have a higher reduced cost."""
        own_gain = net_payoff(self.losses) - self.extra_price
        is_better = net_payoff(trial.losses) - trial.extra_price > own_gain
        self.cells = np.where(is_better, trial.cells, self.cells)
        self.losses = np.where(is_better, trial.losses, self.losses)
        self.extra_price = np.where(is_better, trial.extra_price, self.extra_price)

    def _update(self, unit: int, choices: Array, price_change: Array) -> None:
        effects = self._effects[unit]
        self.losses = self.losses + effects[:, choices] - effects[:, self.cells[unit]]
        self.cells[unit] = choices
        self.extra_price = self.extra_price + price_change
