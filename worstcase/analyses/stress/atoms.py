"""A quantile that rests on an atom of the output, such as the floor under a deductible.

The quantile shows no sign of a stress until it leaves the atom. The probability past the atom does,
and the quantile leaves just when that reaches its tail.
"""

from __future__ import annotations

from worstcase.analyses.bounds.goal import QuantileGoal, goal_of
from worstcase.analyses.stress.discretisation import DiscretisedConstraints
from worstcase.analyses.stress.path import StressedLaw, StressPath
from worstcase.analyses.stress.paths import path_of
from worstcase.analyses.stress.rows import WeightedRows
from worstcase.core.quantities import Probability
from worstcase.margins.inputs import Inputs


class AtomExceedances:
    """Stresses the probability past each atom of a `path` with these rows and constraints."""

    def __init__(
        self,
        path: StressPath,
        rows: WeightedRows,
        constraints: DiscretisedConstraints,
        inputs: Inputs,
        is_pilot: bool = False,
    ) -> None:
        self._path = path
        self._rows = rows
        self._constraints = constraints
        self._inputs = inputs
        self._is_pilot = is_pilot
        self._by_atom: dict[float, StressPath] = {}

    def path_for(self, law: StressedLaw) -> StressPath | None:
        """Return the path of the probability past this law's quantile, if that is on an atom."""
        goal = self._path.goal
        loss = law.severity
        if (
            not isinstance(goal, QuantileGoal)
            or law.slope is not None
            or not self._path.is_atom(loss)
        ):
            return None
        if loss not in self._by_atom:
            exceedance = Probability(above=loss) if goal.loss_sign > 0 else Probability(below=-loss)
            event = goal_of(exceedance, 1)
            self._by_atom[loss] = path_of(
                self._rows, self._constraints, event, goal.share, self._inputs, self._is_pilot
            )
        return self._by_atom[loss]
