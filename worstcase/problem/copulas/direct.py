"""A Gaussian, Student or factor copula as a reference that is drawn and read without a vine."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from vines import Array, Pair, Vine
from vines.elliptical import LEAST_MEASURED_DF, elliptical_pair, elliptical_vine, why_no_vine
from vines.measures import Statistic
from worstcase.core.errors import WorstCaseError
from worstcase.joint.elliptical import EllipticalLaw, MatrixLaw
from worstcase.knowledge.forms import BlockIndependence, FamilyChoice, Form, Violation, between
from worstcase.knowledge.pair_law import PairLaw
from worstcase.knowledge.readings import ObservedLaw, sample_of
from worstcase.knowledge.vine_reading import VineReading
from worstcase.margins.inputs import Inputs
from worstcase.problem.reference import Reference

_AFFORDABLE_INPUTS = 100
"""A vine of this many inputs is built in 0.3 s. The time grows as their cube."""

_ENTRIES_AT_ONCE = 2**22
"""A large correlation matrix is read in blocks of this many entries."""

_NO_CORRELATION = 1e-9
"""A smaller correlation is zero, but for the rounding of a matrix."""


@dataclass(frozen=True, eq=False)
class EllipticalReference(Reference):
    """A Gaussian or Student copula. Its vine is built only when an analysis asks for it."""

    law: EllipticalLaw

    @property
    def vine(self) -> Vine | None:
        is_affordable = self.law.dimension <= _AFFORDABLE_INPUTS and not self._why_no_vine
        return self._vine if is_affordable else None

    def needed_vine(self, purpose: str) -> Vine:
        if self._why_no_vine:
            raise WorstCaseError(
                f"{purpose} needs a vine, and no vine holds {self}: {self._why_no_vine}. Such a "
                "copula can be a problem's reference, or the copula of evaluate."
            )
        return self._vine

    @property
    def _why_no_vine(self) -> str:
        return why_no_vine(self.law.dimension, len(self.law.members), self.law.df)

    @cached_property
    def _vine(self) -> Vine:
        places = np.arange(self.law.dimension)
        matrix = self.law.correlations(places, places)
        return elliptical_vine(matrix, self.law.members.tolist(), self.law.df)

    @property
    def is_elliptical(self) -> bool:
        return True

    def matrix(self, places: Array) -> Array:
        return self.law.correlations(places, places)

    def observed(self, inputs: Inputs) -> ObservedLaw:
        return _ObservedElliptical(inputs, self.law)

    def violation(self, form: Form, observed: ObservedLaw) -> Violation | None:
        if isinstance(form, FamilyChoice):  # a vine of that one pair shows its family
            copula = elliptical_pair(*_pair_parameters(self.law, form.pair))
            vine = Vine(self.law.dimension).link(form.pair, copula)
            return form.violation(VineReading(vine, observed.inputs, form.pairs))
        if not isinstance(form, BlockIndependence):
            return super().violation(form, observed)
        if not (link := self._link(np.array(form.members), np.array(form.others))):
            return None
        pair, correlation = link
        sentence = (
            f"The reference contradicts {form}: it has dependence "
            f"{between(observed.inputs.named(pair))}."
        )
        return Violation(2 / np.pi * float(np.arcsin(abs(correlation))), sentence)

    def _link(self, first: Array, second: Array) -> tuple[Pair, float] | None:
        """Return a dependent pair across two sets of inputs with its correlation, if any."""
        law = self.law
        first = first[law.positions[first] >= 0]
        second = second[law.positions[second] >= 0]
        if not len(second):
            return None
        step = max(_ENTRIES_AT_ONCE // len(second), 1)
        for start in range(0, len(first), step):
            block = law.correlations(first[start : start + step], second)
            row, column = np.unravel_index(np.abs(block).argmax(), block.shape)
            if law.df or abs(block[row, column]) > _NO_CORRELATION:
                a, b = sorted([int(first[start + row]), int(second[column])])
                return (a, b), float(block[row, column])
        return None


class _ObservedElliptical(ObservedLaw):
    """Reads each pair from its own copula: exactly, or from a sample of that pair alone."""

    is_exact = True

    def __init__(self, inputs: Inputs, law: EllipticalLaw) -> None:
        super().__init__(inputs, sample_of(law))
        self._law = law
        self._value = cache(self._value_at)
        self._pair_law = cache(self._pair_law_at)

    def value(self, statistic: Statistic, pair: Pair) -> tuple[float, float] | None:
        return self._value(statistic, *_pair_parameters(self._law, pair))

    def pair_law(self, pair: Pair) -> PairLaw:
        return self._pair_law(*_pair_parameters(self._law, pair))

    def _value_at(
        self, statistic: Statistic, correlation: float, df: float | None
    ) -> tuple[float, float] | None:
        if df is None or df >= LEAST_MEASURED_DF:
            return statistic.of(elliptical_pair(correlation, df)), 0.0
        return self._sampled_pair(correlation, df).value(statistic, (0, 1))

    def _pair_law_at(self, correlation: float, df: float | None) -> PairLaw:
        if df is None or df >= LEAST_MEASURED_DF:
            return PairLaw.of_copula(elliptical_pair(correlation, df))
        return self._sampled_pair(correlation, df).pair_law((0, 1))

    def _sampled_pair(self, correlation: float, df: float | None) -> ObservedLaw:
        law = MatrixLaw(2, np.arange(2), df, np.array([[1, correlation], [correlation, 1]]))
        return ObservedLaw(Inputs(self.inputs.names[:2], self.inputs.margins[:2]), sample_of(law))


def _pair_parameters(law: EllipticalLaw, pair: Pair) -> tuple[float, float | None]:
    """Return the correlation and the degrees of freedom of the pair's own copula."""
    first, second = np.array(pair)[:, None]
    are_members = law.positions[list(pair)].min() >= 0
    return law.correlations(first, second).item(), law.df if are_members else None
