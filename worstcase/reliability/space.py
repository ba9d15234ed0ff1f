"""The standard space of a problem under a copula."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from vines import Array, Vine
from vines.transforms import Rosenblatt, transform_of
from worstcase.api.options import check_problem, read_copula
from worstcase.core.errors import WorstCaseError, quoted, vine_errors
from worstcase.problem.margins import Law
from worstcase.problem.problem import Problem

if TYPE_CHECKING:
    import pyvinecopulib as pv

_FURTHEST = 12.0
"""Scores are followed this far, to a probability of 1e-33."""


class Transform:
    """Maps (n, d) inputs to the standard space and back. `name` says which transform it is."""

    def __init__(self, problem: Problem, vine: Vine, order: Sequence[str] | None) -> None:
        names, self._margins = problem.names, problem._margins
        if problem._orderings:
            raise WorstCaseError(
                "Ordered inputs have no smooth standard space. Sampling needs none."
            )
        for name, margin in zip(names, self._margins, strict=True):
            steps = np.diff(margin(np.linspace(-2, 2, 4001))) == 0
            if margin.is_random and (not isinstance(margin, Law) or steps.any()):
                raise WorstCaseError(
                    f'Input "{name}" is discrete, so it has no standard space. Sampling needs none.'
                )
        indices = None
        if order is not None:
            random = [n for n, margin in zip(names, self._margins, strict=True) if margin.is_random]
            if (
                isinstance(order, str)
                or sorted(n for n in order if n in random) != sorted(random)
                or not set(order) <= set(names)
            ):
                raise WorstCaseError(
                    f"order must name each of {quoted(random)} once, not {order!r}."
                )
            indices = [names.index(name) for name in dict.fromkeys([*order, *names])]
        with vine_errors():
            self._inner = transform_of(vine, indices)
        if indices and isinstance(self._inner, Rosenblatt):
            possible = self._inner.order
            if possible != [k for k in indices if k in possible]:
                raise WorstCaseError(
                    "This vine has no closed form in that order of conditioning. The nearest order "
                    f"that it has is {quoted(names[k] for k in possible)}."
                )
        self.name, self._df = self._inner.name, self._inner.df

    def from_standard(self, u: ArrayLike) -> Array:
        scores = self._inner.from_standard(self._columns(u))
        return self._values(scores).T.reshape(np.shape(u))

    def to_standard(self, x: ArrayLike) -> Array:
        """A constant input has the score 0."""
        values = self._columns(x)
        scores, step = np.zeros(values.shape), _FURTHEST / 2
        while step > 1e-14:  # margins give only quantiles, so bisect
            scores += step * np.sign(values - self._values(scores))
            step /= 2
        if (np.abs(scores) > _FURTHEST - 1e-9).any():
            raise WorstCaseError("A value lies outside its input's range, or too far in a tail.")
        return self._inner.to_standard(scores).T.reshape(np.shape(x))

    def _values(self, scores: Array) -> Array:
        pairs = zip(self._margins, scores.clip(-_FURTHEST, _FURTHEST), strict=True)
        return np.array([m.exact(z) if isinstance(m, Law) else m(z) for m, z in pairs])

    def _columns(self, rows: ArrayLike) -> Array:
        array = np.atleast_2d(np.asarray(rows, dtype=float))
        if array.shape[1:] != (len(self._margins),) or not np.isfinite(array).all():
            raise WorstCaseError(f"Give rows of {len(self._margins)} finite numbers.")
        return array.T


def transform(
    problem: Problem, copula: pv.Vinecop | None = None, *, order: Sequence[str] | None = None
) -> Transform:
    """The isoprobabilistic transform of the inputs under `copula`, or under independence.

    It is Nataf's for a Gaussian copula and the generalised Nataf for a Student copula. For any
    other vine, or a Student with an `order` of conditioning, it is Rosenblatt's.
    """
    check_problem(problem)
    return Transform(problem, read_copula(problem, copula), order)
