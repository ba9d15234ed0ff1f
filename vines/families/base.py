"""What every pair-copula family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vines.base import Array

Parameter = float | Array


@dataclass(frozen=True)
class Family(ABC):
    """An exchangeable family, unrotated. Tau sets one parameter, and any other is fixed.

    The two kernels take and return normal scores, and broadcast over all three arguments.
    """

    name: ClassVar[str]
    reach: ClassVar[float]
    """The largest |tau|. It is pyvinecopulib's, so that every pair can be exported."""
    rotates: ClassVar[bool]
    """Whether negative tau takes a rotation; otherwise it takes a negative parameter."""
    heavy_end: ClassVar[int] = 1
    """If it rotates: 1 if its stronger tail is the upper one, and -1 if the lower."""
    usual_shapes: ClassVar[tuple[float, ...]] = ()
    """If it has a second parameter, the values from which a search of it starts."""
    searched_shapes: ClassVar[tuple[float, ...]] = ()
    """The two ends of that search, if its bare name asks for one."""
    is_dependent_at_zero: ClassVar[bool] = False
    """Whether tau = 0 is not independence."""
    is_monotone: ClassVar[bool] = True
    """Whether each variable is stochastically monotone in the other, with the sign of tau."""
    is_slow: ClassVar[bool] = False
    """Whether its exact quantiles take a general root-finder."""
    has_table: ClassVar[bool] = True
    """Whether a table may stand in for its quantiles. It blurs a steep one."""

    @abstractmethod
    def parameter(self, tau: float) -> float:
        """Return the parameter with this Kendall's tau."""

    @abstractmethod
    def conditional_cdf(self, given: Array, value: Array, parameter: Parameter) -> Array:
        """Return P(V <= value | U = given): the h-function."""

    @abstractmethod
    def conditional_quantile(self, given: Array, level: Array, parameter: Parameter) -> Array:
        """Return the inverse of `conditional_cdf` in `value`."""

    def tails(self, parameter: float) -> tuple[float, float]:
        """Return the coefficients of lower and of upper tail dependence."""
        return 0.0, 0.0

    @property
    def fixed(self) -> tuple[float, ...]:
        """The parameters that tau does not set."""
        return ()

    @property
    def heaviness(self) -> float:
        """Its stronger tail's coefficient at a weak tau, by which families are tried in turn."""
        return max(self.tails(self.parameter(0.2)))

    def library_parameters(self, parameter: Parameter) -> tuple[Parameter, ...]:
        return parameter, *self.fixed

    def with_shape(self, shape: float) -> "Family":
        """Return the same family with another second parameter."""
        return type(self)(*[shape])

    def rotations(self, tau: float) -> tuple[int, ...]:
        """Return the distinct rotations that give a tau of this sign."""
        if not self.rotates:
            return (0,)
        return (0, 180) if tau >= 0 else (90, 270)

    def __str__(self) -> str:
        return self.name + "".join(f"({value:.15g})" for value in self.fixed)


def solved(step: Callable[..., Array], start: Array, *arguments: Parameter) -> Array:
    """Return the roots that Halley's `step` leads to. After two, only unsettled rows go on."""
    for _ in range(2):
        change = step(start, *arguments)
        start = start - change
    # The error after a step is about the step cubed.
    rows = np.nonzero(np.abs(change) > 2e-4)
    root = start[rows]
    some = [np.broadcast_to(one, start.shape)[rows] for one in arguments]
    for _ in range(50 if len(root) else 0):
        change = step(root, *some)
        root -= change
        if np.abs(change).max() < 2e-4:
            break
    start[rows] = root
    return start
