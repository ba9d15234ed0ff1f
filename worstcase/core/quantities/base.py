"""What every quantity provides. `y` is a sample of outputs, and `weights` have a mean near 1."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.errors import WorstCaseError, real_number
from worstcase.core.estimate import Estimate
from worstcase.core.ranks import with_share_above
from worstcase.core.registry import Registered

RARE = 1e-3
"""Under this probability, plain sampling gives way to importance sampling."""

STAND_IN_TAIL = 2**-7
"""The tail that guides a search until importance sampling takes over."""

_FOR_READERS = "events_per_year", "acceptable"
"""The fields that say how a value is read, and change nothing that is computed."""


@dataclass(frozen=True, repr=False)
class Quantity(Registered, ABC):
    """A summary of the output's law. Its methods are internal: users only pass one along.

    `key` names it in a saved result.
    """

    acceptable: float | None = field(default=None, kw_only=True)

    study_keys: ClassVar[dict[str, type]] = {}
    """The keys under [quantity] in a study file that ask for it, with the type of each."""

    is_probability: ClassVar[bool] = False
    """If so it is read by ratios, and its tail is not known until the model has run."""

    def __post_init__(self) -> None:
        if self.acceptable is not None:
            object.__setattr__(self, "acceptable", real_number("acceptable", self.acceptable))

    @classmethod
    def from_study(cls, key: str, value: Any, **keywords: Any) -> Quantity:
        """Return the quantity that a study file asks for with one of its `study_keys`."""
        make: Callable[..., Quantity] = cls
        return make(**keywords) if cls.study_keys[key] is bool else make(value, **keywords)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that make it again, without the optional ones that were not given."""
        given = {one.name: getattr(self, one.name) for one in fields(self)}
        for_readers = {name: given.pop(name, None) for name in _FOR_READERS}
        return given | {name: value for name, value in for_readers.items() if value is not None}

    @property
    def bare(self) -> Self:
        """The same quantity with only what is computed. Its repr names it in a checkpoint."""
        return replace(self, **dict.fromkeys(self.arguments.keys() & _FOR_READERS))

    def __repr__(self) -> str:
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
        return f"{type(self).__name__}({keywords})"

    @property
    def rate(self) -> float | None:
        """The events per year, each of which is one draw of the inputs, if that is stated."""
        return self.arguments.get("events_per_year")

    def of(self, output: str, unit: str) -> str:
        """Return its description, for an output with this name and perhaps a unit."""
        return f"{self} of {output}"

    # The part of the output's law that matters

    @property
    def tail(self) -> float:
        """The share of a sample that decides the value, as far as it is known beforehand."""
        return 0.5

    @property
    def in_lower_tail(self) -> bool:
        return False

    @property
    def side(self) -> int:
        """The sign of the tail."""
        return -1 if self.in_lower_tail else 1

    @property
    def sides(self) -> tuple[int, ...]:
        """The signs of the tails over which it is a mean, so that a rare large output counts."""
        return ()

    @property
    def direction(self) -> int:
        """1 if it rises with the output, and -1 if it falls."""
        return 1

    @property
    def default_sense(self) -> str:
        return "max"

    @property
    def level(self) -> float | None:
        """The probability below the quantile at which its tail begins, if that is stated."""
        return None

    @property
    def threshold(self) -> float | None:
        """The output at which its tail begins, if that is stated."""
        return None

    def with_threshold(self, threshold: float) -> Quantity:
        raise TypeError(f"the {self} has no threshold")

    @property
    def is_extreme(self) -> bool:
        """Whether it is known beforehand to need importance sampling."""
        return self.tail < 0.999 * RARE

    @property
    def plain_tail(self) -> float:
        """The tail that plain samples must resolve."""
        return STAND_IN_TAIL if self.is_extreme else self.tail

    def rarity(self, value: float) -> float:
        """Return the probability of the tail that decides it, once its `value` is known."""
        return min(value, 1 - value) if self.is_probability else self.tail

    def event_share(self, y: Array) -> float:
        """Return the probability of the tail that decides it, as far as a plain sample shows."""
        return self.tail

    def is_rare(self, y: Array) -> bool:
        """Return whether a plain sample shows that it needs importance sampling."""
        return self.is_extreme

    def in_event(self, y: Array, weights: Array) -> Array:
        """Return which rows lie in the tail that decides it."""
        return self.side * y >= with_share_above(self.side * y, weights, self.tail)

    def boundary(self, y: Array, weights: Array) -> float:
        """Return the output that an importance sample must reach: a little short of the tail."""
        return self.side * with_share_above(self.side * y, weights, 1.5 * self.tail)

    def distances(self, y: Array, weights: Array, value: float) -> Array | None:
        """Return how far each output is from those that decide `value`, or None if all do."""
        return None

    # Estimates

    @abstractmethod
    def estimate(self, y: Array) -> Estimate:
        """Return the value and its interval, from replicated rows."""

    @abstractmethod
    def weighted_estimate(self, y: Array, weights: Array) -> tuple[Estimate, Array]:
        """Return an importance sample's estimate, and values whose spread gives its error."""

    @abstractmethod
    def of_law(self, y: Array, probabilities: Array) -> float:
        """Return the exact value for an output that takes only the values `y`."""

    def value(self, y: Array) -> float:
        """Return the estimate without its interval."""
        return self.estimate(y).value

    def scale(self, value: float, gap: float) -> float:
        """Return the size beside which an error in `value` is read, if laws differ by `gap`."""
        return gap

    def resolution(self, y: Array) -> float:
        """Return a 95% error that no spread of `terms` between replicates reveals."""
        return 0.0

    def is_on_a_step(self, y: Array) -> bool:
        """Return whether atoms of the output make it move in jumps here."""
        return False

    def caveat(self, y: Array, weights: Array | None = None) -> Diagnostic | None:
        """Return a clause that says why the estimate from `y` is in doubt, if it is."""
        return None

    # Scores for a search

    @abstractmethod
    def terms(self, y: Array) -> Array:
        """Return a term for each row, whose mean varies from sample to sample as `smooth` does.

        Differences between laws get their errors from these, replicate by replicate.
        """

    def smooth(self, y: Array) -> Array:
        """Return a steadier value for each row of a 2-D `y`, to compare candidates."""
        return np.array([self.terms(row).mean() for row in y])

    @abstractmethod
    def utility(self, y: Array) -> Callable[[Array], Array]:
        """Return a smooth, rising function of an output, whose mean ranks laws near that of `y`."""

    def stand_in(self, sample: Callable[[], Array], tail: float) -> Quantity:
        """Return the quantity that guides a search whose samples resolve no smaller `tail`.

        That is this one, where it can be.
        """
        return self


def read_rate(events_per_year: object) -> float | None:
    if events_per_year is None:
        return None
    if (rate := real_number("events_per_year", events_per_year)) <= 0:
        raise WorstCaseError(f"events_per_year must be above 0, not {rate:g}.")
    return rate


def once_in(name: str, years: object, rate: float | None) -> float:
    """Return the probability per event of what recurs once in so many `years`, on average."""
    period = real_number(name, years)
    if rate is None:
        raise WorstCaseError(
            f"{name} needs events_per_year: how many draws of the inputs a year holds. "
            "It is 1 if they are yearly maxima."
        )
    if period * rate <= 1:
        raise WorstCaseError(
            f"{name} must be longer than the {1 / rate:.4g} years between events, not {period:g}."
        )
    return 1 / (period * rate)


def bandwidth(y: Array, point: float, share: float) -> float:
    """Return the distance from `point` that holds this share of `y`, or 5% if that is less."""
    distances = np.abs(y - point)
    rounding = math.ulp(point or float(distances.max()) or 1.0) * 1e6
    return float(np.quantile(distances, min(share, 0.05))) or rounding


def soft_step(y: Array, point: float, share: float) -> Callable[[Array], Array]:
    """Return a smooth step at `point`. Its slow ends still draw a far row towards it."""
    width = bandwidth(y, point, share)
    return lambda outputs: np.arctan((outputs - point) / width)
