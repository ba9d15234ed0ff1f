"""FORM or SORM beside a search's result, which serves as their cross-check."""

from dataclasses import replace

from worstcase.core.errors import WorstCaseError
from worstcase.core.quantities import Probability
from worstcase.engine.evaluator import BudgetSpent, Evaluator
from worstcase.problem.problem import Problem
from worstcase.reliability.analysis import Analysis, checked
from worstcase.results.result import Result


def with_approximations(result: Result, problem: Problem, method: str) -> Result:
    """The search is done, so a failure here is a warning and loses nothing."""
    assert isinstance(result.quantity, Probability)
    laws = {"independent": problem._independence, "worst": result._vine}
    found, doubts, budget = {}, [], result.settings.budget
    with Evaluator(problem, 1, False, budget and budget - result.model_calls) as evaluator:
        for law, vine in laws.items():
            try:
                analysis = Analysis(evaluator, problem, result.quantity, vine)
                found[law] = checked(analysis.run(method, 8, 100, 0), getattr(result, law))
            except (WorstCaseError, BudgetSpent) as error:
                doubts.append(
                    f"{method} failed under the {law} law. {str(error) or 'The budget ran out.'}"
                )
    calls, warnings = result.model_calls + evaluator.model_calls, (*result.warnings, *doubts)
    return replace(result, approximations=found, model_calls=calls, warnings=warnings)
