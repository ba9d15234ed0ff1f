"""The design variables: their ranges or listed choices, and the linear constraints on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from vines import Array
from worstcase.core.errors import WorstCaseError, real_number, require, suggestion
from worstcase.margins.inputs import Inputs
from worstcase.margins.margin import Constant, Interpolated, Margin, Observations

MAX_VARIABLES = 30
"""The rounds of cutting planes grow with the variables, and each slope costs two model calls."""

_TOLERANCE = 1e-7
"""A constraint may be missed by this share of what the variables' ranges can change in it."""

_SCATTERED = 8
"""The designs at which a search also looks, in case its descent is only local."""

_STEP = 0.005
"""Slopes are central differences over this share of a variable's size. So long a step is not upset
by a solver's rounding inside the model, and shows a jump of the output."""

_LEAST_SIZE = 1e-3
"""A variable near 0 counts as this share of its range in size."""

_DIGITS = 6
"""Those of a variable's size. A design's margin is about 1e-4 of that."""

_SCORES = np.linspace(-6, 6, 241)
"""The normal scores at which a range's uniform law is tabulated."""


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """The designs that may be chosen. A design is an array with a value for each variable.

    Attributes:
        places: Those of the variables among the inputs.
        today: The constants that the problem gives them.
        choices: By a listed variable's index, its values in rising order.
        matrix: The constraints are `lower <= matrix @ design <= upper`. Each row is scaled so that
            the variables' ranges change it by 1.
    """

    names: tuple[str, ...]
    places: list[int]
    today: Array
    low: Array
    high: Array
    choices: dict[int, Array]
    matrix: Array
    lower: Array
    upper: Array

    @property
    def widths(self) -> Array:
        """The length of each variable's range, or 1 where it has a single choice."""
        return np.where(self.high > self.low, self.high - self.low, 1)

    @property
    def continuous(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.choices]

    def named(self, design: Array) -> dict[str, float]:
        return dict(zip(self.names, (design + 0.0).tolist(), strict=True))

    def meets_constraints(self, design: Array) -> bool:
        sums = self.matrix @ design
        slack = _TOLERANCE + 8 * np.spacing(np.abs(self.matrix) @ np.abs(design))
        return bool(np.all((self.lower - slack <= sums) & (sums <= self.upper + slack)))

    def nearest(self, target: Array, held: Iterable[int] = ()) -> Array | None:
        """Return the allowed design nearest to `target`, or None if there is none.

        The variables in `held` keep their values. Distances are shares of the ranges.
        """
        design = target.clip(self.low, self.high)
        for k, values in self.choices.items():
            design[k] = values[np.abs(values - design[k]).argmin()]
        return design if self.meets_constraints(design) else self._projected(design, list(held))

    def _projected(self, target: Array, held: list[int]) -> Array | None:
        """Solve a programme in the shares, their distances, and a 0 or 1 for each listed choice."""
        from scipy.linalg import block_diag
        from scipy.optimize import Bounds, LinearConstraint, milp

        count = len(target)
        wanted = (target - self.low) / self.widths
        listed = [
            (self.choices.get(k, np.empty(0)) - self.low[k]) / self.widths[k] for k in range(count)
        ]
        picked = block_diag(*(shares[None] for shares in listed))
        sizes = count, count, picked.shape[1]
        shares, distances, picks = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:2]))
        origin = self.matrix @ self.low
        is_listed = list(self.choices)
        one_each = block_diag(*(np.ones((1, len(own))) for own in listed))
        constraints = [
            (self.matrix * self.widths @ shares, self.lower - origin, self.upper - origin),
            (distances - shares, -wanted, np.inf),
            (distances + shares, wanted, np.inf),
            (shares[held], wanted[held], wanted[held]),
            ((shares - picked @ picks)[is_listed], 0, 0),
            ((one_each @ picks)[is_listed], 1, 1),
        ]
        solution = milp(
            distances.sum(axis=0),
            integrality=picks.sum(axis=0),
            bounds=Bounds(0, 1),
            constraints=[LinearConstraint(*one) for one in constraints if len(one[0])],
        )
        if solution.x is None:
            return None
        design = (self.low + self.widths * solution.x[:count]).clip(self.low, self.high)
        for k, values in self.choices.items():
            design[k] = values[np.abs(values - design[k]).argmin()]
        design[held] = target[held]
        return design

    @cached_property
    def scattered(self) -> list[Array]:
        """A few allowed designs that cover the space, two opposite corners among them."""
        from scipy.stats import qmc

        shares = qmc.Sobol(len(self.names), scramble=False).random(_SCATTERED)
        targets = self.low + np.r_[shares, [np.ones(len(self.names))]] * (self.high - self.low)
        return [one for one in map(self.nearest, targets) if one is not None]

    def sizes(self, design: Array) -> Array:
        """Return the size of each variable, or its range if that is less."""
        return np.abs(design).clip(_LEAST_SIZE * self.widths, self.widths)

    def digits(self, design: Array) -> dict[str, int]:
        """Return each variable's significant digits, so that rounding uses up no margin."""
        ratios = np.maximum(np.abs(design) / self.sizes(design), 1)
        digits = _DIGITS + np.ceil(np.log10(ratios)).astype(int)
        return dict(zip(self.names, digits.tolist(), strict=True))

    def steps(self, design: Array) -> tuple[Array, Array]:
        """Return designs a little above and below it, a row for each continuous variable."""
        steps = np.diag(_STEP * self.sizes(design))[self.continuous]
        above, below = ((design + sign * steps).clip(self.low, self.high) for sign in (1, -1))
        return above, below

    def neighbours(self, design: Array) -> Iterator[Array]:
        """Yield the designs in which one listed variable has moved to an adjacent choice."""
        for k, values in self.choices.items():
            place = int(np.searchsorted(values, design[k]))
            for other in (place - 1, place + 1):
                if 0 <= other < len(values):
                    moved = design.copy()
                    moved[k] = values[other]
                    yield moved

    @property
    def combinations(self) -> int:
        """The number of ways to choose all the listed variables."""
        return math.prod(map(len, self.choices.values()))

    def held_at(self, inputs: Inputs, design: Array) -> Inputs:
        """Return the inputs with the variables as the constants of `design`."""
        return self._with_margins(inputs, map(Constant, design.tolist()))

    def spread(self, inputs: Inputs) -> Inputs:
        """Return the inputs with each variable uniform over its values, as an emulator needs."""
        return self._with_margins(inputs, map(self._uniform, range(len(self.names))))

    def _uniform(self, k: int) -> Margin:
        from scipy.special import ndtr

        if k in self.choices:
            return Observations(self.choices[k])
        ends = float(self.low[k]), float(self.high[k])
        return Interpolated(_SCORES, ends[0] + self.widths[k] * ndtr(_SCORES), "variable", ends)

    def _with_margins(self, inputs: Inputs, own: Iterable[Margin]) -> Inputs:
        margins = list(inputs.margins)
        for place, margin in zip(self.places, own, strict=True):
            margins[place] = margin
        return replace(inputs, margins=tuple(margins))


def read_space(inputs: Inputs, variables: object, constraints: Any) -> DesignSpace:
    """Check the `variables` and `constraints` of `design`."""
    if not isinstance(variables, Mapping) or not variables:
        raise WorstCaseError(
            "variables must be a dict from the name of a constant input to its range or its "
            f'choices, such as {{"crest": (54, 58), "gates": [2, 3, 4]}}, not {variables!r}.'
        )
    if len(variables) > MAX_VARIABLES:
        raise WorstCaseError(f"{len(variables)} variables are past the limit of {MAX_VARIABLES}.")
    places = [_place(inputs, name) for name in variables]
    values = [_values(name, given) for name, given in variables.items()]
    is_range = [isinstance(given, tuple) for given in variables.values()]
    low, high = np.array([[own[0], own[-1]] for own in values]).T
    space = DesignSpace(
        tuple(variables),
        places,
        np.array([inputs.margins[k].support[0] for k in places], dtype=float),
        low,
        high,
        {k: own for k, own in enumerate(values) if not is_range[k]},
        *_read_constraints(constraints, high - low),
    )
    require(
        space.nearest(space.today) is not None,
        "No design meets the constraints within the variables' ranges and choices.",
    )
    return space


def _place(inputs: Inputs, name: object) -> int:
    constants = [n for n, m in zip(inputs.names, inputs.margins, strict=True) if not m.is_random]
    if name not in constants:
        fault = "has a law" if name in inputs.names else "is not an input"
        advice = "" if name in inputs.names or not constants else f" {suggestion(name, constants)}"
        raise WorstCaseError(
            f'The variable "{name}" {fault}. A variable is an input that the problem gives as a '
            f"number, today's value.{advice}"
        )
    place = inputs.places[str(name)]
    require(
        not any(place in order for order in inputs.orders),
        f'The variable "{name}" is among the ordered inputs. Use its range or a constraint.',
    )
    return place


def _values(name: str, given: object) -> Array:
    """Return the ends of a range, or the choices in rising order."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise WorstCaseError(
            f'The variable "{name}" takes a range (low, high) or a list of choices, not {given!r}.'
        )
    values = np.array([real_number(f'Each value of the variable "{name}"', one) for one in given])
    if not isinstance(given, tuple):
        require(len(values) > 0, f'The variable "{name}" has no choices.')
        return np.unique(values)
    require(
        len(values) == 2 and values[0] < values[1],
        f'The range of "{name}" must be (low, high) with low below high, not {given!r}. Choices '
        "go in a list.",
    )
    return values


def _read_constraints(constraints: Any, widths: Array) -> tuple[Array, Array, Array]:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import issparse

    given = constraints if isinstance(constraints, list | tuple) else [constraints]
    rows = [np.empty((0, len(widths) + 2))]
    for one in given:
        require(
            isinstance(one, LinearConstraint),
            f"constraints must be SciPy's LinearConstraint, or a list of them, not {one!r}.",
        )
        matrix = one.A.toarray() if issparse(one.A) else one.A
        require(
            matrix.shape[1] == len(widths),
            f"A constraint has {matrix.shape[1]} columns, and there are {len(widths)} variables. "
            "It needs one for each, in their order.",
        )
        is_whole = np.isfinite(matrix).all() and not np.isnan([one.lb, one.ub]).any()
        require(bool(is_whole), "A constraint holds NaN, or an infinite coefficient.")
        rows.append(np.c_[matrix, one.lb, one.ub])
    stacked = np.vstack(rows)
    reach = np.abs(stacked[:, :-2]) @ widths
    stacked /= np.where(reach > 0, reach, 1)[:, None]
    return stacked[:, :-2], stacked[:, -2], stacked[:, -1]
