"""The exact value under a table of scenarios: the model is run on each of them."""

import numpy as np

from vines import Array
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import JointLaw
from worstcase.joint.scenarios import ScenarioLaw

ENUMERATED = "enumeration"
"""The method of an estimate that has no sampling error."""


def enumerated(evaluator: Evaluator, quantity: Quantity, law: JointLaw) -> Estimate | None:
    """Return the exact value, if the law lists its rows and the budget allows a run of each."""
    if not (isinstance(law, ScenarioLaw) and law.is_listed):
        return None
    if evaluator.model.is_noisy or law.count > evaluator.rows_left:
        return None
    value = value_of_rows(quantity, evaluator.at_scores(law.listed_scores()))
    return Estimate(value, value, value, ENUMERATED)


def value_of_rows(quantity: Quantity, y: Array) -> float:
    """Return the quantity of an output whose values `y` are equally likely."""
    if quantity.is_probability:  # a count gives 0.01 where a sum of probabilities is an ulp off
        return quantity.value(y)
    return quantity.of_law(np.sort(y), np.full(len(y), 1 / len(y)))


def notes_on_length(quantity: Quantity, count: int) -> list[Diagnostic]:
    """Warn if a table of `count` scenarios has not one in the quantity's tail."""
    if quantity.level is None or count * quantity.tail > 1 - 1e-9:
        return []
    sentence = (
        f"The {quantity} lies beyond a table of {count:,} scenarios, so it is just the most "
        "extreme of them."
    )
    return [Diagnostic("level_beyond_table", sentence, scenarios=count)]
