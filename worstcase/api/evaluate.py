"""`evaluate`: the quantity under one given dependence."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from worstcase.api.options import (
    check_question,
    margin_notes,
    read_copula,
    read_jobs,
    read_seed,
    warn_of_notes,
)
from worstcase.core.errors import vine_errors
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.design import Design, Stream
from worstcase.engine.estimation import RowCounts, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.integrals import far_rows_for
from worstcase.engine.rare import USUAL_ROWS
from worstcase.engine.workspace import Trial
from worstcase.problem.problem import Problem
from worstcase.solvers.shared.sample_sizes import sample_size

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
    those of `search`. A rare event or an extreme level is estimated by importance sampling,
    and so are the far tails of a mean or a shortfall where they count.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.norm(), "b": stats.norm()})
    >>> round(wc.evaluate(problem, wc.Quantile(0.99), seed=0).value, 2)
    3.29
    """
    check_question(problem, quantity)
    vine, rows = read_copula(problem, copula), sample_size(quantity, n)
    design = Design(read_seed(seed), Stream.VALIDATION, tuple(range(vine.dimension)))
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator, vine_errors():
        evaluator.check_rows_are_separate(vine, design, evaluator.output(vine, design, 64))
        counts = RowCounts(rows, rows if n else USUAL_ROWS, far_rows_for(rows))
        (found,) = estimate_each(evaluator, quantity, [Trial(vine)], design, counts)
    warn_of_notes([*about_the(quantity, found.caveats), *margin_notes(problem)])
    return found.estimate


def about_the(quantity: Quantity, caveats: Iterable[str]) -> list[str]:
    return [f"For the {quantity}, {caveat}" for caveat in caveats]
