"""`evaluate`: the quantity under one given dependence."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

from vines import Array, Vine, from_vinecop
from worstcase.analyses.options import check_question, read_jobs, read_seed
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.errors import WorstCaseError, vine_errors
from worstcase.estimate import Estimate
from worstcase.problem.problem import Problem
from worstcase.quantities import Quantity
from worstcase.strategies.effort import sample_size

if TYPE_CHECKING:
    import pyvinecopulib as pv


def evaluate(
    problem: Problem,
    quantity: Quantity,
    copula: pv.Vinecop | None = None,
    *,
    n: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate `quantity` under `copula`, or under independence.

    Variable k + 1 of the `pyvinecopulib.Vinecop` is input k, constants included. The problem's
    `known` plays no part; its ordered pairs get their sub-square copulas. The other options are
    those of `search`.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.norm(), "b": stats.norm()})
    >>> round(wc.evaluate(problem, wc.Quantile(0.99), seed=0).value, 2)
    3.29
    """
    check_question(problem, quantity)
    d, n = len(problem.names), sample_size(quantity, n)
    if copula is not None and problem._orderings:
        raise WorstCaseError(
            "A Vinecop cannot be trusted to keep ordered inputs in order. Leave out the copula, or "
            "build the problem without ordered."
        )
    vine = problem._independence if copula is None else _read_copula(copula, d)
    design = Design(read_seed(seed), Stream.VERDICT, tuple(range(d)))
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator, vine_errors():
        y = evaluator.output(vine, design, n)
        evaluator.check_rows_are_separate(vine, design, y)
    warn_of_caveat(quantity, y)
    return quantity.estimate(y)


def warn_of_caveat(quantity: Quantity, y: Array) -> None:
    if caveat := quantity.caveat(y):
        warnings.warn(f"For the {quantity}, {caveat}", stacklevel=3)


def _read_copula(copula: pv.Vinecop, d: int) -> Vine:
    import pyvinecopulib as pv

    if not isinstance(copula, pv.Vinecop):
        raise WorstCaseError(
            "copula must be a pyvinecopulib.Vinecop, such as result.copula, or None for "
            f"independence; it is of type {type(copula).__name__}."
        )
    if copula.dim != d:
        raise WorstCaseError(
            f"The copula has {copula.dim} variables and the problem has {d} inputs. They must "
            "match, constants included."
        )
    with vine_errors():
        return from_vinecop(copula)
