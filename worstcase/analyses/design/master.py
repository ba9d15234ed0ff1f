"""The master problem of the cutting planes: the best design against the cuts found so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from vines import Array
from worstcase.analyses.design.descent import NEARLY_MET, SOLVER_TOLERANCE, ScaledCut, descend
from worstcase.analyses.design.variables import DesignSpace

MOST_ENUMERATED = 128
"""Up to this many combinations of listed choices are all tried. More are searched locally."""

_SLACK = 3 * SOLVER_TOLERANCE
"""A requirement's cut that passes 0 by no more than this is met."""

_HALVINGS = 8
"""They find the edge of what passes to under half a per cent of a step."""


class KnownCost(NamedTuple):
    """A cost that needs no model."""

    function: Callable[[Array], float]
    space: DesignSpace

    def __call__(self, design: Array) -> float:
        return self.function(design)

    def differences(self, design: Array) -> Array:
        return np.array([self(a) - self(b) for a, b in zip(*self.space.steps(design), strict=True)])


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

    def restored(self, design: Array) -> RatedDesign:
        """Return a design that passes, as near as may be to one that just fails."""
        outside = self.at(design)
        inside = self._stepped_inside(outside)
        return self._descend(design) if inside.violation else self._edge(inside, outside)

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
        (best,) = self._each([start if space.continuous else self._allocated(start)])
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

    def _allocated(self, design: Array) -> Array:
        """Step between adjacent choices to the edge of what passes, each time at the best rate.

        That is marginal allocation: the most safety for the cost, or the most saved for the safety.
        """
        space = self._space

        def level(one: Array) -> float:
            return max(cut(one) for cut in self._requirements)

        while self._requirements:
            fails = self.at(design).violation
            rates = {}
            for other in filter(space.meets_constraints, space.neighbours(design)):
                saved = self._cost(design) - self._cost(other)
                risked = level(other) - level(design)
                if fails and risked < 0:
                    rates[saved / risked] = other
                elif not fails and saved > 0 and not self.at(other).violation:
                    rates[risked / saved] = other
            if not rates:
                break
            design = rates[min(rates)]
        return design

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
        """Minimise the cost. If the solver ends outside what passes, go back to its edge."""
        outside = self.at(self._minimised(start.design, self._costs, self._requirements))
        if not outside.violation:
            return outside
        inside = self._stepped_inside(outside) if outside.violation < 2 * NEARLY_MET else start
        inside = start if inside.violation else inside
        return outside if inside.violation else self._edge(inside, outside)

    def _edge(self, inside: RatedDesign, outside: RatedDesign) -> RatedDesign:
        """Bisect between a design that passes and a cheaper one that does not."""
        for _ in range(_HALVINGS):
            if inside.cost - outside.cost < _SLACK:
                break
            middle = self.at((inside.design + outside.design) / 2)
            inside, outside = (inside, middle) if middle.violation else (middle, outside)
        return inside

    def _stepped_inside(self, outside: RatedDesign) -> RatedDesign:
        """Step down the slope of the broken requirement, three times as far as should mend it."""
        space = self._space
        design = outside.design.copy()
        slopes = max(self._requirements, key=lambda cut: cut(design)).slopes(space, design)
        free = space.continuous
        is_blocked = design[free] == np.where(slopes > 0, space.low[free], space.high[free])
        slopes[is_blocked] = 0
        design[free] -= 3 * outside.violation * space.widths[free] * slopes / (slopes @ slopes or 1)
        allowed = space.nearest(design, held=space.choices)
        return outside if allowed is None else self.at(allowed)

    def _minimised(
        self, start: Array, highest_of: Sequence[ScaledCut], kept: Sequence[ScaledCut]
    ) -> Array:
        """Solve on the leading cuts, and again with each other one that the solution breaks."""
        working = [cut for cut in highest_of if cut in self._leading]
        working_kept = [cut for cut in kept if cut in self._leading]
        # A search for any design that passes need go no further than one spread inside.
        lowest = -math.inf if highest_of is self._costs else -1
        design = start
        while True:
            design = descend(self._space, design, working, working_kept, lowest)
            added = False
            for cuts, own, floor in ((highest_of, working, -math.inf), (kept, working_kept, 0)):
                level = max([floor, *(cut(design) for cut in own)]) + SOLVER_TOLERANCE
                broken = [cut for cut in cuts if cut not in own and cut(design) > level]
                if broken:
                    own.append(max(broken, key=lambda cut: cut(design)))
                    added = True
            if not added:
                return design
