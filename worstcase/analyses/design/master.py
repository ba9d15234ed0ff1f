"""The master problem of the cutting planes: the best design against the cuts found so far."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from vines import Array
from worstcase.analyses.design.variables import DesignSpace

MOST_ENUMERATED = 128
"""Up to this many combinations of listed choices are all tried. More are searched locally."""

_TOLERANCE = 1e-4
"""The solver's, on functions that are scaled to order 1. A cut's own error is larger."""

_SLACK = 3 * _TOLERANCE
"""A requirement's cut that passes 0 by no more than this is met."""

_STALLED = 3
"""The solver is stopped after this many iterations that gain nothing. On a sample, slopes and
values differ a little, and it would go on trying to reconcile them."""

_HALVINGS = 8
"""They find the edge of what passes to under half a per cent of a step."""

_BASE_ITERATIONS = 12
_ITERATIONS_PER_VARIABLE = 2
"""The solver stops after so many. The next round goes on from there."""


class _Stalled(Exception):
    """It stops the solver. SLSQP takes no other signal before SciPy 1.17."""


class Differentiable(Protocol):
    """A function of the design, with its change over the step in each continuous variable."""

    def __call__(self, design: Array) -> float: ...

    def differences(self, design: Array) -> Array: ...


class KnownCost(NamedTuple):
    """A cost that needs no model."""

    function: Callable[[Array], float]
    space: DesignSpace

    def __call__(self, design: Array) -> float:
        return self.function(design)

    def differences(self, design: Array) -> Array:
        return np.array([self(a) - self(b) for a, b in zip(*self.space.steps(design), strict=True)])


class ScaledCut(NamedTuple):
    """`(function + shift) / scale`, which is of order 1. As a requirement it must not pass 0."""

    function: Differentiable
    shift: float
    scale: float

    def __call__(self, design: Array) -> float:
        return (self.function(design) + self.shift) / self.scale


class RatedDesign(NamedTuple):
    """A design, with the highest of the requirements' cuts (or 0) and of the cost's, at it."""

    design: Array
    violation: float
    cost: float

    def rank(self) -> tuple[float, float]:
        """Any design that passes comes before those that do not, and the nearest leads those."""
        return self.violation, self.cost


class MasterProblem:
    """Minimises the highest of the `costs`, while none of the `requirements` passes 0.

    Where no design can keep them all, it minimises their highest. A descent starts on the `leading`
    cuts, and takes in another only once that matters. The designs in `rated` need no cut.
    """

    def __init__(
        self,
        space: DesignSpace,
        costs: Sequence[ScaledCut],
        requirements: Sequence[ScaledCut],
        leading: Sequence[ScaledCut],
        rated: Sequence[RatedDesign],
    ) -> None:
        self._space = space
        self._costs = costs
        self._requirements = requirements
        self._leading = leading
        self._rated = {one.design.tobytes(): one for one in rated}

    def at(self, design: Array) -> RatedDesign:
        if known := self._rated.get(design.tobytes()):
            return known
        violation = max((cut(design) for cut in self._requirements), default=0.0)
        return RatedDesign(design, violation if violation > _SLACK else 0.0, self._cost(design))

    def _cost(self, design: Array) -> float:
        known = self._rated.get(design.tobytes())
        return known.cost if known else max(cut(design) for cut in self._costs)

    def solve(self, start: Array, others: Sequence[Array] = ()) -> RatedDesign:
        """Descend from `start`, and also from the best of the `others` if that is better still."""
        found = self._from(start)
        rival = min(map(self.at, others), key=RatedDesign.rank, default=found)
        if rival.rank() < found.rank():
            return min(rival, self._from(rival.design), key=RatedDesign.rank)
        return found

    def _from(self, start: Array) -> RatedDesign:
        space = self._space
        if space.combinations > MOST_ENUMERATED:
            return self._local_search(start)
        designs = np.tile(start, (space.combinations, 1))
        designs[:, list(space.choices)] = list(product(*space.choices.values()))
        return min(self._each(designs), key=RatedDesign.rank, default=self.at(start))

    def _local_search(self, start: Array) -> RatedDesign:
        """Move one listed variable to any choice, or else two to adjacent ones, while it gains."""
        space = self._space
        (best,) = self._each([start])
        while True:
            single = [
                np.where(np.arange(len(start)) == k, value, best.design)
                for k, values in space.choices.items()
                for value in values
            ]
            double = [two for one in space.neighbours(best.design) for two in space.neighbours(one)]
            moves = (
                min(self._each(np.unique(designs, axis=0)), key=RatedDesign.rank, default=best)
                for designs in (single, double)
            )
            better = next((one for one in moves if one.rank() < best.rank()), None)
            if better is None:
                return best
            best = better

    def _each(self, designs: Array | Sequence[Array]) -> Iterator[RatedDesign]:
        """Yield the best design with the listed choices of each, as far as it may be the best."""
        space = self._space
        if space.continuous:
            starts = (space.nearest(design, held=space.choices) for design in designs)
            yield from (self._descend(start) for start in starts if start is not None)
            return
        allowed = filter(space.meets_constraints, designs)
        for design in sorted(allowed, key=self._cost):
            yield (candidate := self.at(design))
            if not candidate.violation:
                return

    def _descend(self, start: Array) -> RatedDesign:
        here = self.at(start)
        found = min(self._cheapest(here), here, key=RatedDesign.rank)
        if found.violation:
            nearest = self.at(self._minimised(found.design, self._requirements, ()))
            cheaper = nearest if nearest.violation else self._cheapest(nearest)
            found = min(found, nearest, cheaper, key=RatedDesign.rank)
        return found

    def _cheapest(self, start: RatedDesign) -> RatedDesign:
        """Minimise the cost. If the solver ends outside what passes, go back towards the start."""
        outside = self.at(self._minimised(start.design, self._costs, self._requirements))
        if start.violation or not outside.violation:
            return outside
        inside = start
        for _ in range(_HALVINGS):
            middle = self.at((inside.design + outside.design) / 2)
            inside, outside = (inside, middle) if middle.violation else (middle, outside)
        return inside

    def _minimised(
        self, start: Array, highest_of: Sequence[ScaledCut], kept: Sequence[ScaledCut]
    ) -> Array:
        """Solve on the leading cuts, and again with each other one that the solution breaks."""
        working = [cut for cut in highest_of if cut in self._leading]
        working_kept = [cut for cut in kept if cut in self._leading]
        design = start
        while True:
            design = self._sequential_quadratic(design, working, working_kept)
            added = False
            for cuts, own, floor in ((highest_of, working, -math.inf), (kept, working_kept, 0)):
                level = max([floor, *(cut(design) for cut in own)]) + _TOLERANCE
                broken = [cut for cut in cuts if cut not in own and cut(design) > level]
                if broken:
                    own.append(max(broken, key=lambda cut: cut(design)))
                    added = True
            if not added:
                return design

    def _sequential_quadratic(
        self, start: Array, highest_of: Sequence[ScaledCut], kept: Sequence[ScaledCut]
    ) -> Array:
        """Run SLSQP on the continuous variables, in shares of their ranges, and an epigraph."""
        from scipy.optimize import LinearConstraint, minimize

        space = self._space
        free = space.continuous
        widths = space.widths[free]
        cuts = [*highest_of, *kept]
        is_epigraph = np.arange(len(cuts)) < len(highest_of)
        first = max(cut(start) for cut in highest_of)
        # A search for any design that passes need go no further than one spread inside.
        lowest = -math.inf if highest_of[0] in self._costs else min(first, -1)

        def design_at(point: Array) -> Array:
            design = start.copy()
            design[free] += point[:-1] * widths
            return design.clip(space.low, space.high)

        def slacks(point: Array) -> Array:
            return is_epigraph * (first + point[-1]) - [cut(design_at(point)) for cut in cuts]

        def slopes(point: Array) -> Array:
            own = [self._slopes(cut, design_at(point)) * widths for cut in cuts]
            return np.c_[np.negative(own), is_epigraph]

        path = [np.zeros(len(free) + 1)]

        def note(point: Array) -> None:
            path.append(point.copy())
            levels = [one[-1] for one in path[-_STALLED - 1 :]]
            is_level = len(levels) > _STALLED and np.ptp(levels) < _TOLERANCE
            if is_level and slacks(point).min() > -_SLACK:
                raise _Stalled

        constraints = [{"type": "ineq", "fun": slacks, "jac": slopes}]
        rows = np.c_[space.matrix[:, free] * widths, np.zeros(len(space.matrix))]
        origin = space.matrix @ start
        for kind in (space.lower == space.upper, space.lower < space.upper):
            if (own := kind & rows.any(axis=1)).any():
                sums = ((end - origin)[own] for end in (space.lower, space.upper))
                constraints.append(LinearConstraint(rows[own], *sums))
        ends = [((end - start)[free] / widths) for end in (space.low, space.high)]
        epigraph = np.eye(len(free) + 1)[-1]
        iterations = _BASE_ITERATIONS + _ITERATIONS_PER_VARIABLE * len(free)
        with warnings.catch_warnings(), suppress(_Stalled):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            minimize(
                lambda point: point[-1],
                path[0],
                jac=lambda point: epigraph,
                method="SLSQP",
                bounds=[*zip(*ends, strict=True), (lowest - first, None)],
                constraints=constraints,
                callback=note,
                options={"ftol": _TOLERANCE, "maxiter": iterations},
            )
        design = space.nearest(design_at(path[-1]), held=space.choices)
        return start if design is None else design

    def _slopes(self, cut: ScaledCut, design: Array) -> Array:
        """Return the slope in each continuous variable, from steps that stay inside its range."""
        above, below = self._space.steps(design)
        lengths = (above - below).sum(axis=1)
        return np.asarray(cut.function.differences(design) / lengths / cut.scale)
