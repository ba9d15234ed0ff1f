"""The statement that one input never exceeds another, and the copulas that keep it so."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from vines import Array, Ordering, Vine
from worstcase.core.errors import WorstCaseError, quoted, suggestion
from worstcase.knowledge.forms import AlmostSureOrder
from worstcase.knowledge.measures import NO_LAW
from worstcase.knowledge.readings import ObservedLaw, Shown
from worstcase.knowledge.statement import Statement
from worstcase.margins.inputs import Inputs, Order
from worstcase.margins.margin import Margin

_REACH = 6
"""Two margins are compared out to this score, a probability of 1e-9."""

_KNOTS = np.union1d(np.linspace(-_REACH, _REACH, 121), ndtri(np.linspace(0, 1, 201)[1:-1]))
"""The scores at which each margin is cut into cells: evenly in the score, and in probability."""

_FINE_KNOTS = np.arange(-240, 241) / 40
"""Margins that nearly coincide leave mass in shared cells, which must then be this narrow."""

_CLOSE = 0.2
"""Two margins nearly coincide where the lower reaches the upper within this much of a score."""

_CLOSE_REACH = 5.7
"""That is looked for out to this score, so that the shifted score stays within the knots."""

_TABLE_ERROR = 1e-4
"""One margin may pass the other by this much of a score, as their tables can."""

_LEAST_MASS = 1e-11
"""Two edges with less probability between them are one."""


class OrderedPair(Statement):
    """The first of its two inputs is always at or below the second.

    It comes from `ordered`, and not from `known`.

    Attributes:
        copulas: Those that keep the order. It is None if the order holds by itself, because the
            two ranges do not overlap or other orders imply it.
    """

    key = "order"
    is_required = True

    def __init__(self, order: Order, names: tuple[str, str], copulas: Ordering | None) -> None:
        self.inputs = order
        self.order = order
        self.names = names
        self.copulas = copulas

    def reduce(self) -> Iterator[AlmostSureOrder]:
        if self.copulas:
            yield AlmostSureOrder(str(self), *self.order, self.copulas)

    def shown_by(self, law: ObservedLaw) -> Shown:
        """Return that it holds, since `Inputs.values` swaps any values that share a cell."""
        return Shown("kept in every draw", None, True)

    def record(self) -> None:
        """Return nothing: the inputs keep their orders, since every sample needs them."""

    def __str__(self) -> str:
        return describe_order(self.names)


def describe_order(names: Sequence[str]) -> str:
    return '"{}" at or below "{}"'.format(*names)


def read_ordered(ordered: Iterable[Sequence[str]], inputs: Inputs) -> list[OrderedPair]:
    """Return a statement for each step of each chain, or refuse orders that cannot hold."""
    names = inputs.names
    margins = inputs.margins
    orders = _read_chains(ordered, names)
    row_of = {k: row for row, k in enumerate(sorted({k for order in orders for k in order}))}
    is_below = _transitive_closure([(row_of[a], row_of[b]) for a, b in orders], len(row_of))
    if circle := [names[k] for k, row in row_of.items() if is_below[row, row]]:
        raise WorstCaseError(f"ordered goes round in a circle through {quoted(circle)}.")
    statements = []
    forest = Vine(len(names))
    for low, high in orders:
        copulas = None
        is_implied = (is_below[row_of[low]] & is_below[:, row_of[high]]).any()
        if not (is_implied or margins[low](_KNOTS[-1:]) <= margins[high](_KNOTS[:1])):
            cells = _common_cells(names[low], names[high], margins[low], margins[high])
            copulas = Ordering(*cells, low < high)
            pair = min(low, high), max(low, high)
            forest = forest.link(pair, None)
            if given := forest.edges[pair].conditioning:
                raise WorstCaseError(
                    f"The orders among {quoted(names[k] for k in (low, *given, high))} form a "
                    "loop. A joint law may exist, but a vine cannot keep them all: state them as "
                    "one chain."
                )
        statements.append(OrderedPair((low, high), inputs.named((low, high)), copulas))
    return statements


def _transitive_closure(orders: Sequence[Order], dimension: int) -> Array:
    """Return the matrix of which input the orders put below which, by Warshall's algorithm."""
    is_below = np.zeros((dimension, dimension), dtype=bool)
    for low, high in orders:
        is_below[low, high] = True
    for middle in range(dimension):
        is_below |= is_below[:, middle, None] & is_below[middle]
    return is_below


def _read_chains(ordered: Iterable[Sequence[str]], names: Sequence[str]) -> tuple[Order, ...]:
    orders: list[Order] = []
    for chain in ordered if isinstance(ordered, Iterable) else [ordered]:
        if not isinstance(chain, list | tuple) or len(chain) < 2:
            raise WorstCaseError(
                f'ordered must be a list of chains, such as [("a", "b")] for a <= b; '
                f"it has {chain!r}."
            )
        for name in chain:
            if name not in names:
                raise WorstCaseError(
                    f'"{name}" in ordered is not an input. {suggestion(name, names)}'
                )
        orders += pairwise(map(names.index, chain))
    return tuple(dict.fromkeys(orders))


def _common_cells(low_name: str, high_name: str, low: Margin, high: Margin) -> tuple[Array, Array]:
    """Return both distribution functions at common edges. An atom has a cell to itself."""
    are_close = (low(_KNOTS + _CLOSE) > high(_KNOTS))[np.abs(_KNOTS) < _CLOSE_REACH].any()
    knots = np.union1d(_KNOTS, _FINE_KNOTS).round(12) if are_close else _KNOTS
    values = np.union1d(low(knots), high(knots))
    lower = scores_of(low, values)
    upper = scores_of(high, values)
    wrong = upper.clip(-_REACH, _REACH) > lower.clip(-_REACH, _REACH) + _TABLE_ERROR
    if wrong.any():
        worst = np.argmax(np.where(wrong, ndtr(upper) - ndtr(lower), -1))
        value = values[worst // 2]
        z = upper[worst]
        side, a, b = ("above", -lower[worst], -z) if z > 0 else ("below", lower[worst], z)
        raise WorstCaseError(
            f'"{low_name}" cannot always stay at or below "{high_name}": it is {side} {value:.5g} '
            f'with probability {ndtr(a):.3g}, and "{high_name}" with probability {ndtr(b):.3g}. '
            f"{NO_LAW} with these margins. Change or truncate one of them."
        )
    edges = np.c_[[0, 0], ndtr([lower, np.minimum(lower, upper)]), [1, 1]]
    edges = np.maximum.accumulate(edges, axis=1)
    # Where neither margin has an atom, the two edges at a value are one.
    kept = edges[:, np.r_[True, np.diff(edges).max(axis=0) > _LEAST_MASS]]
    kept[:, -1] = 1
    return kept[0], kept[1]


def scores_of(margin: Margin, values: Array) -> Array:
    """Return the scores of P(X < value) and P(X <= value) for each value, by bisection."""
    targets = np.column_stack([np.nextafter(values, -np.inf), values]).ravel()
    z = np.zeros(len(targets))
    step = _REACH / 2
    while step > 1e-12:
        z += np.where(margin(z) <= targets, step, -step)
        step /= 2
    return np.where(np.abs(z) > _REACH - 1e-10, np.copysign(np.inf, z), z)
