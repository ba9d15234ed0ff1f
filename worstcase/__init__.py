"""Find the dependence between a model's inputs that makes a quantile or a probability worst.

Describe the model with `Problem`, pass it and a quantity to `search`, and print the `Result`.
"""

from worstcase import laws, plots
from worstcase.analyses.evaluate import evaluate
from worstcase.analyses.search import search
from worstcase.analyses.sweep import sweep
from worstcase.errors import WorstCaseError
from worstcase.estimate import Estimate
from worstcase.problem.problem import Problem
from worstcase.quantities import ExpectedShortfall, Mean, Probability, Quantile
from worstcase.results.result import Result, load

__all__ = [
    "Estimate",
    "ExpectedShortfall",
    "Mean",
    "Probability",
    "Problem",
    "Quantile",
    "Result",
    "WorstCaseError",
    "evaluate",
    "laws",
    "load",
    "plots",
    "search",
    "sweep",
]
