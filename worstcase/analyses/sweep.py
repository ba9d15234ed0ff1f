"""`sweep`: the quantity against Kendall's tau for one pair."""

from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from vines import Family, Pair, PairCopula, Vine
from worstcase.analyses.evaluate import warn_of_caveat
from worstcase.analyses.options import check_question, read_families, read_jobs, read_seed
from worstcase.engine.design import Design, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.workspace import Trial
from worstcase.errors import WorstCaseError, vine_errors
from worstcase.estimate import Estimate
from worstcase.problem.problem import Problem
from worstcase.quantities import Quantity
from worstcase.results.sweep import Curve, Sweep
from worstcase.strategies.effort import sample_size
from worstcase.strategies.menu import grid_end

MAX_TAUS = 1000


def sweep(
    problem: Problem,
    quantity: Quantity,
    pair: Sequence[str],
    *,
    families: Iterable[str] | None = None,
    taus: Iterable[float] | None = None,
    n: int | None = None,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Estimate `quantity` along Kendall's tau for one pair, all other inputs independent.

    There is a curve for each family and rotation; rotations refer to the pair in input order.
    `taus` defaults to steps of 0.1 out to each family's end. A tau that one of the families cannot
    reach is refused. `n` is the rows for each point. The other options are those of `search`.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.norm(), "b": stats.norm()})
    >>> found = wc.sweep(problem, wc.Quantile(0.99), ("a", "b"), taus=[0, 0.5], seed=0)
    >>> found.curves[0].family, [round(value, 1) for value in found.curves[0].values]
    ('gaussian', [3.3, 4.3])
    """
    check_question(problem, quantity)
    indices, given = problem._read_pair(pair), None if taus is None else _read_taus(taus)
    chosen = read_families(families)
    with vine_errors():
        copulas = [
            PairCopula.from_tau(family, tau, rotation)
            for family in chosen
            for tau in given or _default_taus(family)
            for rotation in family.rotations(tau)
        ]
    d = len(problem.names)
    n = sample_size(quantity, n, share=1 / 4)
    priority = (*indices, *(k for k in range(d) if k not in indices))
    design = Design(read_seed(seed), Stream.VERDICT, priority)
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator:
        y = evaluator.output(Vine(d), design, n)
        warn_of_caveat(quantity, y)
        independent = quantity.estimate(y)
        points = measure(evaluator, quantity, indices, [c for c in copulas if c], design, n)
    curves = as_curves(chosen, points, independent if None in copulas else None)
    return Sweep(problem._name_pair(indices), quantity, independent, curves)


def measure(
    evaluator: Evaluator,
    quantity: Quantity,
    pair: Pair,
    copulas: list[PairCopula],
    design: Design,
    n: int,
) -> dict[PairCopula, Estimate]:
    """The quantity with each of `copulas` alone on `pair`."""
    trials = [Trial(Vine(len(design.priority)), pair, copulas)] if copulas else []
    rows = (y for group in evaluator.outputs(trials, design, n) for y in group)
    return dict(zip(copulas, map(quantity.estimate, rows), strict=True))


def as_curves(
    families: Iterable[Family], points: dict[PairCopula, Estimate], at_zero: Estimate | None
) -> tuple[Curve, ...]:
    """The points as curves. They pass through `at_zero` where tau = 0 is independence."""
    curves = []
    for family in families:
        for rotation in sorted({*family.rotations(1), *family.rotations(-1)}):
            along = {c.tau: e for c, e in points.items() if c[:2] == (family, rotation)}
            if at_zero and not family.fixed and (along or not rotation):
                along[0.0] = at_zero
            if along:
                taus = tuple(sorted(along))
                curves.append(
                    Curve(str(family), rotation, taus, tuple(map(along.__getitem__, taus)))
                )
    return tuple(curves)


def _default_taus(family: Family) -> list[float]:
    end = grid_end(family)
    return [-end, *(k / 10 for k in range(-9, 10) if abs(k / 10) < end), end]


def _read_taus(taus: Iterable[float]) -> list[float]:
    values = list(taus) if np.iterable(taus) else []
    if not values or not all(isinstance(tau, Real) and abs(tau) <= 1 for tau in values):
        raise WorstCaseError(f"taus must be a list of numbers from -1 to 1, not {taus!r}.")
    if len(values) > MAX_TAUS:
        raise WorstCaseError(f"{len(values):,} taus are past the limit of {MAX_TAUS:,}.")
    return sorted(set(map(float, values)))
