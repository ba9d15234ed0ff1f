"""A study's [design]: its variables, its cost and its constraints."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from worstcase.analyses.design.analysis import DesignAnalysis
from worstcase.analyses.design.question import read_design_question
from worstcase.analyses.design.variables import read_space
from worstcase.core.errors import WorstCaseError, about, real_number, require, suggestion
from worstcase.problem.checked import CheckedProblem
from worstcase.study.folder import StudyFolder
from worstcase.study.model_file import FileFunction
from worstcase.study.quantities import StatedQuantity
from worstcase.study.schema import ConstraintSection, RangeSection, validated


def plan_design(
    study: StudyFolder,
    problem: CheckedProblem,
    asked: list[StatedQuantity],
    options: Mapping[str, Any],
) -> DesignAnalysis:
    """Plan it. Each quantity with an acceptable value is a requirement."""
    options = dict(options)
    variables = {name: _values(name, given) for name, given in options.pop("variables").items()}
    constraints = []
    for number, entry in enumerate(options.pop("constraints"), 1):
        with about(f"constraints[{number}]"):
            constraints.append(_constraint(validated(ConstraintSection, entry), list(variables)))
    space = read_space(problem.inputs, variables, constraints)
    entries = [(one.quantity, {"output": one.output, "sense": one.sense}) for one in asked]
    required = [entry for entry in entries if entry[0].acceptable is not None]
    others = [entry for entry in entries if entry[0].acceptable is None]
    stated = options.pop("minimize", None)
    if len(others) != (1 if stated is None else 0):
        raise WorstCaseError(
            "Either give minimize, and an acceptable value for every quantity, or leave both out "
            "for just the one quantity whose worst value is the cost."
        )
    minimize = others[0] if others else _cost(study, stated, list(variables))
    return DesignAnalysis.plan(read_design_question(problem, space, minimize, required), **options)


def _values(name: str, given: object) -> object:
    with about(f"variables.{name}"):
        if isinstance(given, list):
            return given
        require(
            isinstance(given, dict),
            f"write a range as {{ low = 1, high = 5 }}, or choices as [1, 2, 5], not {given!r}.",
        )
        ends = validated(RangeSection, given)  # type: ignore[arg-type]
        require(ends.low < ends.high, "low must be below high.")
        return ends.low, ends.high


def _constraint(section: ConstraintSection, names: list[str]) -> Any:
    from scipy.optimize import LinearConstraint

    require(section.low is not None or section.high is not None, "give low or high, or both.")
    low = -np.inf if section.low is None else section.low
    high = np.inf if section.high is None else section.high
    return LinearConstraint(_coefficients(section.weights, names), low, high)


def _coefficients(weights: Mapping[str, object], names: list[str]) -> list[float]:
    for name in weights.keys() - set(names):
        raise WorstCaseError(f'"{name}" is not a variable. {suggestion(name, names)}')
    return [real_number(f'The number for "{name}"', weights.get(name, 0)) for name in names]


def _cost(study: StudyFolder, stated: Any, names: list[str]) -> str | Callable[..., Any]:
    """Return a variable's name, the function in a file, or the cost at stated unit prices."""
    with about("minimize"):
        if isinstance(stated, dict):
            prices = np.array(_coefficients(stated, names))
            return lambda design, /: prices @ design
        require(
            isinstance(stated, str),
            'write a variable\'s name, "file.py:function", or unit prices as { a = 2, b = 1 }.',
        )
        path, _, function = stated.rpartition(":")
        if stated in names or not path.lower().endswith(".py"):
            return str(stated)
        return FileFunction(study.locate(path), function.strip())
