"""Whether one bracket is narrower than another, by tolerances that follow the problem's scale."""

import math
from dataclasses import dataclass

from worstcase.analyses.bounds.narrowing.comonotone import OutputSpread
from worstcase.analyses.bounds.narrowing.findings import Gain
from worstcase.analyses.bounds.rungs import Rungs, limit_severity
from worstcase.core.quantities import Quantity

_SHARE_OF_A_DISTANCE = 0.0025
"""A value has moved if it did so by this share of its distance from the output's median."""

_GAPS = 4
_LEAST_SHARE = 0.01
"""Where dependence moves the quantity by little of that distance, this many times the gap from
independence takes its place, down to that share of it."""

_SHARE_OF_A_PROBABILITY = 0.02
"""A probability has moved if it did so by this share of itself, which is about as much."""

_SHARE_OF_THE_WIDTH = 0.25
_MOST_TOLERANCES = 4
"""An attained value falls short of the truth by more in a wider bracket. So it may also move by
that share of the width, up to this many tolerances."""

_SHARE_OF_THE_SLACK = 0.5
"""A limit that falls while the attained value stays must close this share of the bracket."""

_LARGE_GAIN = 25
"""This many tolerances are a large gain: 6% of a value's distance, or half of a probability."""

_ROUNDING = 1e-12
"""Values closer than this share of themselves are equal."""


@dataclass(frozen=True)
class Comparison:
    """Compares brackets of one quantity. Without a `spread`, it goes by their own widths."""

    quantity: Quantity
    sign: int
    spread: OutputSpread | None
    independent: float | None = None
    """The quantity under independence."""

    def gain(self, before: Rungs, after: Rungs) -> Gain:
        """Say what was bought by the statements that `after` has and `before` has not."""
        fall = limit_severity(before, self.sign) - limit_severity(after, self.sign)
        has_fallen = self.has_attained_less(before, after)
        if fall == math.inf:  # a first limit narrows nothing, unless it excludes the earlier law
            fall = self.sign * before.attained - limit_severity(after, self.sign)
        least = self.tolerance(before)
        if not has_fallen:  # the truth may be as it was, and the limit's own slack another
            least = max(least, _SHARE_OF_THE_SLACK * _width(before))
        if fall > least:
            return "something"
        return "unclear" if has_fallen else "nothing"

    def is_much_milder(self, value: float, before: Rungs) -> bool:
        """Tell whether a limit of `value` would be a large gain on the bracket `before`."""
        worst = before.attained if before.limit is None else before.limit
        return self.sign * (worst - value) > _LARGE_GAIN * self.tolerance(before)

    def has_attained_less(self, before: Rungs, after: Rungs) -> bool:
        return self.sign * (before.attained - after.attained) > self.allowance(before, after)

    def passes_limit(self, found: Rungs, wider: Rungs) -> bool:
        """Tell whether a law clearly passes the limit of a `wider` set, to which it belongs."""
        excess = self.sign * found.attained - limit_severity(wider, self.sign)
        return excess > _MOST_TOLERANCES * self.tolerance(wider)

    def allowance(self, before: Rungs, after: Rungs) -> float:
        """Return how far two attained values may differ for no reason but the solver's."""
        tolerance = self.tolerance(before)
        width = max(_width(before), _width(after))
        return max(tolerance, min(_SHARE_OF_THE_WIDTH * width, _MOST_TOLERANCES * tolerance))

    def tolerance(self, bracket: Rungs) -> float:
        """Return the least change of this bracket's ends that counts."""
        value = bracket.attained
        if self.quantity.is_probability:
            ends = (value, value if bracket.limit is None else bracket.limit)
            return _SHARE_OF_A_PROBABILITY * max(min(end, 1 - end) for end in ends)
        rounding = _ROUNDING * abs(value)
        if self.spread is None:
            return _SHARE_OF_THE_WIDTH * _width(bracket) + rounding
        distance = max(abs(value - self.spread.median), self.spread.deviation)
        if self.independent is not None:
            at_stake = _GAPS * abs(value - self.independent)
            distance = min(distance, max(at_stake, _LEAST_SHARE * distance))
        return _SHARE_OF_A_DISTANCE * distance + rounding


def _width(bracket: Rungs) -> float:
    return 0.0 if bracket.limit is None else abs(bracket.limit - bracket.attained)
