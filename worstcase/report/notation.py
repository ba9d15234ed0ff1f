"""How an answer's numbers are written: in its units, and with no digit that means nothing."""

import math
from dataclasses import dataclass

from worstcase.analyses.analysis import Findings
from worstcase.core.estimate import PLAIN, UPPER_BOUND, Estimate, digits
from worstcase.core.labels import Labels
from worstcase.core.quantities import Quantity
from worstcase.core.text import number
from worstcase.engine.estimators.enumeration import ENUMERATED
from worstcase.results.result import Result

NO_LIMIT = "none"
"""What stands in place of a limit that could not be proved."""


@dataclass(frozen=True)
class Notation:
    """Writes the values of one quantity. Its methods leave out the unit, unless they say otherwise.

    A `spread` is a difference that the digits must be able to show.
    """

    labels: Labels
    quantity: Quantity
    refit_half_width: float = 0
    """Half the range that refitted margins give. A value then keeps two uncertain digits, and a
    probability two digits in all."""

    @property
    def subject(self) -> str:
        """The quantity in words, as in "99% quantile of sag"."""
        return self.labels.subject(self.quantity)

    @property
    def unit(self) -> str:
        return self.labels.unit(self.quantity)

    def number(self, value: float, digits: int = 4, spread: float = 0) -> str:
        text = number(value, digits, spread)
        if not self.refit_half_width:
            return text
        return min(self._rounded_for_refits(value), text, key=len)

    def amount(self, value: float, digits: int = 4, spread: float = 0) -> str:
        """Write the value with its unit."""
        return self.with_unit(self.number(value, digits, spread))

    def with_unit(self, text: object) -> str:
        return self.labels.amount(self.quantity, text)

    def digits(self, estimate: Estimate, uncertain_digits: int = 2) -> tuple[str, ...]:
        """Write the value and the two ends of its interval."""
        texts = digits(estimate, uncertain_digits)
        if not self.refit_half_width:
            return texts
        rounded = map(self._rounded_for_refits, (estimate.value, estimate.low, estimate.high))
        return min(tuple(rounded), texts, key=lambda three: len("".join(three)))

    def estimate(self, estimate: Estimate) -> str:
        """Write the value, its interval in brackets, and any method but plain sampling."""
        if estimate.method == ENUMERATED and estimate.low == estimate.high:
            return f"{self.number(estimate.value, 5)}, exact"
        if not self.refit_half_width or estimate.method == UPPER_BOUND:
            return str(estimate)
        method = "" if estimate.method == PLAIN else f" by {estimate.method}"
        return "{} [{}, {}]".format(*self.digits(estimate)) + method

    def in_a_sentence(self, estimate: Estimate, spread: float = 0) -> str:
        """Write the value alone, to its first uncertain digit, with its unit."""
        if estimate.value == 0 == estimate.low < estimate.high:
            return f"at most {self.amount(estimate.high, 2)}"
        by_its_interval = self.digits(estimate, 1)[0]
        return self.with_unit(min(by_its_interval, self.number(estimate.value, 4, spread), key=len))

    def span(self, low: float, high: float) -> str:
        return f"{self.number(low, 3, high - low)} to {self.number(high, 3, high - low)}"

    def _rounded_for_refits(self, value: float) -> str:
        if self.quantity.is_probability or not math.isfinite(value):
            return number(value, 2)
        places = 1 - math.floor(math.log10(self.refit_half_width))
        return f"{round(value, places):z.{max(places, 0)}f}"


def notation(answer: Findings) -> Notation:
    ranges = answer.refit_ranges.values() if isinstance(answer, Result) else ()
    half_widths = [(high - low) / 2 for low, high in ranges]
    return Notation(answer.labels, answer.quantity, min(half_widths, default=0))


def vine_gap(result: Result) -> float:
    """Return the worst vine's value less that under independence: the `spread` of a search."""
    return result.worst.value - result.independent.value


def search_amount(result: Result, value: Estimate | float) -> str:
    """Write a value of a search for a sentence, with its unit."""
    write = notation(result)
    if not isinstance(value, Estimate):
        return write.amount(value, 4, vine_gap(result))
    if value.low < value.high:
        return write.in_a_sentence(value, vine_gap(result))
    return search_amount(result, value.value)
