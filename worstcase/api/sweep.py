"""`sweep`: the quantity against Kendall's tau for one pair."""

from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np

from vines import Copula, FamilyPath, Pair, PairCopula, Path
from worstcase.api.evaluate import about_the
from worstcase.api.options import (
    check_question,
    margin_notes,
    read_families,
    read_jobs,
    read_seed,
    warn_of_notes,
)
from worstcase.core.errors import WorstCaseError, vine_errors
from worstcase.core.quantities import Quantity
from worstcase.engine.design import Design, Stream
from worstcase.engine.estimation import Measured, RowCounts, by_kind, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.integrals import far_rows_for
from worstcase.engine.rare import USUAL_ROWS
from worstcase.engine.workspace import Trial
from worstcase.problem.problem import Problem
from worstcase.results.sweep import Curve, Sweep
from worstcase.solvers.shared.baseline import baseline, inexact
from worstcase.solvers.shared.constraints import Constraints
from worstcase.solvers.shared.copula_grid import CopulaGrid
from worstcase.solvers.shared.moves import Move, SearchSpace
from worstcase.solvers.shared.sample_sizes import sample_size

MAX_TAUS = 1000

Points = dict[Path, list[Move]]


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
    """Estimate `quantity` along Kendall's tau for one pair, with the rest at the baseline.

    There is a curve for each family and rotation; rotations refer to the pair in input order.
    `taus` defaults to steps of 0.1, as far as each family and the problem's knowledge allow. A tau
    beyond that is refused. `n` is the rows for each point. The other options are those of `search`.

    >>> import worstcase as wc
    >>> from scipy import stats
    >>> problem = wc.Problem(lambda a, b: a + b, {"a": stats.norm(), "b": stats.norm()})
    >>> found = wc.sweep(problem, wc.Quantile(0.99), ("a", "b"), taus=[0, 0.5], seed=0)
    >>> found.curves[0].family, [round(value, 1) for value in found.curves[0].values]
    ('gaussian', [3.3, 4.3])
    """
    check_question(problem, quantity)
    indices, chosen = problem._read_pair(pair), read_families(families)
    rows = sample_size(quantity, n, share=1 / 4)
    counts = RowCounts(rows, rows if n else USUAL_ROWS // 2, far_rows_for(rows // 2))
    constraints = Constraints(problem, chosen, first=indices)
    space = SearchSpace(CopulaGrid(chosen), constraints, baseline(problem, constraints))
    if taus is None:
        points = points_at(space, indices, [k / 10 for k in range(-10, 11)])
    else:
        points = _stated_points(space, indices, _read_taus(taus))
    places: dict[object, int] = {family: place for place, family in enumerate(chosen)}
    points = {
        p: points[p] for p in sorted(points, key=lambda p: places.get(getattr(p, "family", p), 0))
    }
    priority = (*indices, *(k for k in range(len(problem.names)) if k not in indices))
    design = Design(read_seed(seed), Stream.VALIDATION, priority)
    with Evaluator(problem, read_jobs(n_jobs), progress) as evaluator:
        vine = problem._independence
        evaluator.check_rows_are_separate(vine, design, evaluator.output(vine, design, 64))
        (independent,) = estimate_each(evaluator, quantity, [Trial(vine)], design, counts)
        curves, measured = measure_curves(evaluator, quantity, space, points, design, counts)
    along = [f"at {n} of the sweep's points, {caveat}" for caveat, n in by_kind(measured).items()]
    doubts = about_the(quantity, [*independent.caveats, *along])
    warn_of_notes([*doubts, *margin_notes(problem), *inexact(constraints)])
    given = given_names(problem, space, indices)
    return Sweep(problem._name_pair(indices), given, quantity, independent.estimate, curves)


def points_at(space: SearchSpace, pair: Pair, positions: Sequence[float]) -> Points:
    """The moves at `positions` on each of the pair's paths, held within what is possible."""
    vine = space.baseline
    return {path: space.along(vine, pair, path, positions) for path in space.paths(vine, pair)}


def measure_curves(
    evaluator: Evaluator,
    quantity: Quantity,
    space: SearchSpace,
    points: Points,
    design: Design,
    counts: RowCounts,
) -> tuple[tuple[Curve, ...], list[Measured]]:
    """The curves, and their points as they were measured."""
    wanted = dict.fromkeys(move for moves in points.values() for move in moves)
    possible, trials = space.trials(space.baseline, wanted)
    measured = estimate_each(evaluator, quantity, trials, design, counts)
    found = {move: one.estimate for move, one in zip(possible, measured, strict=True)}
    curves: list[Curve] = []
    for path, moves in points.items():
        along = {m.copula: found[m] for m in moves if m in found}
        family = str(path.family if isinstance(path, FamilyPath) else path)
        for rotation in sorted(
            {c.rotation for c in along if c} or [0] * (not curves and bool(along))
        ):
            kept = {_tau(c): e for c, e in along.items() if c is None or c.rotation == rotation}
            curves.append(Curve(family, rotation, *zip(*sorted(kept.items()), strict=True)))
    return tuple(curves), measured


def given_names(problem: Problem, space: SearchSpace, pair: Pair) -> tuple[str, ...]:
    edge = space.baseline.link(pair, None).edges[pair]
    return tuple(problem.names[k] for k in edge.conditioning)


def _tau(copula: Copula | None) -> float:
    return copula.tau if copula else 0.0


def _stated_points(space: SearchSpace, pair: Pair, taus: list[float]) -> Points:
    vine, points = space.baseline, Points()
    for path in space.paths(vine, pair):
        if not isinstance(path, FamilyPath):
            raise WorstCaseError("An ordered pair has taus of its own; leave out taus.")
        with vine_errors():
            copulas = [
                PairCopula.from_tau(path.family, t, path.family.rotations(t)[path.turn])
                for t in taus
            ]
        points[path] = [Move(pair, copula) for copula in copulas]
        if not space.is_free(pair):
            low, high = space.constraints.span(vine, pair, path) or (1, -1)
            inside = (m for m in points[path] if low - 1e-6 <= _tau(m.copula) <= high + 1e-6)
            points[path] = [move for move in inside if space.apply(vine, move)]
    if missing := set(taus) - {_tau(move.copula) for moves in points.values() for move in moves}:
        raise WorstCaseError(
            f"A tau of {max(missing, key=abs):g} for this pair contradicts what is known. Leave "
            "out taus to sweep the range that is possible."
        )
    return points


def _read_taus(taus: Iterable[float]) -> list[float]:
    values = list(taus) if np.iterable(taus) else []
    if not values or not all(isinstance(tau, Real) and abs(float(tau)) <= 1 for tau in values):
        raise WorstCaseError(f"taus must be a list of numbers from -1 to 1, not {taus!r}.")
    if len(values) > MAX_TAUS:
        raise WorstCaseError(f"{len(values):,} taus are past the limit of {MAX_TAUS:,}.")
    return sorted({float(tau) if abs(tau) >= 1e-9 else 0.0 for tau in values})
