"""Find the dependence between a model's inputs that makes a quantile or a probability worst.

Describe the model with `Problem`, pass it and a quantity to `search`, and print the `Result`.
"""

from worstcase import counts, knowledge, laws, plots
from worstcase.analyses.evaluate import evaluate
from worstcase.analyses.price import price_of_correlation
from worstcase.analyses.search import search
from worstcase.analyses.sweep import sweep
from worstcase.errors import WorstCaseError
from worstcase.estimate import Estimate
from worstcase.extremes.bounds import bounds
from worstcase.knowledge.measures import LowerTail, Pearson, Spearman, Tau, UpperTail
from worstcase.knowledge.nataf import nataf
from worstcase.problem.past_runs import PastRuns
from worstcase.problem.problem import Problem
from worstcase.problem.program import Program
from worstcase.quantities import ExpectedShortfall, Mean, Probability, Quantile
from worstcase.reliability.form import form, sorm
from worstcase.reliability.space import transform
from worstcase.reliability.systems import parallel, series
from worstcase.results.result import Result, load

__all__ = [
    "Estimate",
    "ExpectedShortfall",
    "LowerTail",
    "Mean",
    "PastRuns",
    "Pearson",
    "Probability",
    "Problem",
    "Program",
    "Quantile",
    "Result",
    "Spearman",
    "Tau",
    "UpperTail",
    "WorstCaseError",
    "bounds",
    "counts",
    "evaluate",
    "form",
    "knowledge",
    "laws",
    "load",
    "nataf",
    "parallel",
    "plots",
    "price_of_correlation",
    "search",
    "series",
    "sorm",
    "sweep",
    "transform",
]
