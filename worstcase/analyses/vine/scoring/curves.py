"""A sweep's curves: the quantity along one pair's Kendall's tau, with the rest at the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

from vines import Copula, FamilyPath, Pair, PairCopula, Path
from vines.paths import FixedPath
from worstcase.analyses.vine.space.moves import EdgeChange, SearchSpace
from worstcase.core.errors import WorstCaseError, vine_errors
from worstcase.core.estimate import Estimate
from worstcase.core.quantities import Quantity
from worstcase.engine.estimators.measurement import Measurement, RowCounts, estimate_each
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.sampling.design import SamplingDesign
from worstcase.margins.inputs import Inputs

MovesByPath = dict[Path, list[EdgeChange]]

_TAU_ROUNDING = 1e-6
"""A range's ends are solved to about this, so a tau that near to one is inside."""


@dataclass(frozen=True)
class Curve:
    """The quantity at rising `taus`, for one family and rotation."""

    family: str
    rotation: int
    taus: tuple[float, ...]
    estimates: tuple[Estimate, ...]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(estimate.value for estimate in self.estimates)


def points_at(space: SearchSpace, pair: Pair, positions: Sequence[float]) -> MovesByPath:
    """Return the moves at `positions` on each of the pair's paths, clipped to what is known."""
    return {path: space.along(space.baseline, pair, path, positions) for path in space.paths(pair)}


def stated_points(space: SearchSpace, pair: Pair, taus: list[float]) -> MovesByPath:
    """Return the moves at the user's `taus`. A tau that no family may have is refused."""
    points = MovesByPath()
    for path in space.paths(pair):
        if isinstance(path, FixedPath):  # an end of the pair's envelope, with one tau of its own
            if any(abs(tau - path.copula.tau) <= _TAU_ROUNDING for tau in taus):
                points[path] = space.along(space.baseline, pair, path, [0])
            continue
        if not isinstance(path, FamilyPath):
            raise WorstCaseError("An ordered pair has taus of its own; leave out taus.")
        with vine_errors():
            copulas = [
                PairCopula.from_tau(path.family, tau, path.family.rotations(tau)[path.turn])
                for tau in taus
            ]
        moves = [EdgeChange(pair, copula) for copula in copulas]
        points[path] = [move for move in moves if _is_allowed(space, path, move)]
    found = {_tau(move.copula) for moves in points.values() for move in moves}
    if missing := [tau for tau in taus if all(abs(tau - one) > _TAU_ROUNDING for one in found)]:
        raise WorstCaseError(
            f"A tau of {max(missing, key=abs):g} for this pair contradicts what is known. Leave "
            "out taus to sweep the range that is possible."
        )
    return points


def measure_curves(
    evaluator: Evaluator,
    quantity: Quantity,
    space: SearchSpace,
    points: MovesByPath,
    design: SamplingDesign,
    counts: RowCounts,
) -> tuple[tuple[Curve, ...], list[Measurement]]:
    """Return a curve for each family and rotation, and the measurements of all their points."""
    wanted = dict.fromkeys(move for moves in points.values() for move in moves)
    possible, trials = space.trials(space.baseline, wanted)
    measured = estimate_each(evaluator, quantity, trials, design, counts)
    estimates = {move: one.estimate for move, one in zip(possible, measured, strict=True)}
    curves: list[Curve] = []
    for path, moves in points.items():
        on_path = {move.copula: estimates[move] for move in moves if move in estimates}
        family = _family_name(path)
        rotations = sorted({copula.rotation for copula in on_path if copula})
        if on_path and not rotations and not curves:  # only independence is allowed: show it once
            rotations = [0]
        for rotation in rotations:
            by_tau = {
                _tau(copula): estimate
                for copula, estimate in on_path.items()
                if copula is None or copula.rotation == rotation
            }
            taus = tuple(sorted(by_tau))
            curves.append(Curve(family, rotation, taus, tuple(by_tau[tau] for tau in taus)))
    return tuple(curves), measured


def given_names(inputs: Inputs, space: SearchSpace, pair: Pair) -> tuple[str, ...]:
    """Return the names of the inputs on which a sweep of this pair is conditional."""
    return tuple(inputs.names[k] for k in space.given(pair))


def _family_name(path: Path) -> str:
    if isinstance(path, FixedPath):
        return str(path.copula.family)
    return str(path.family if isinstance(path, FamilyPath) else path)


def _is_allowed(space: SearchSpace, path: Path, move: EdgeChange) -> bool:
    if space.is_free(move.pair):
        return True
    span = space.span(space.baseline, move.pair, path)
    if span is None or not span[0] - _TAU_ROUNDING <= _tau(move.copula) <= span[1] + _TAU_ROUNDING:
        return False
    return space.apply(space.baseline, move) is not None


def _tau(copula: Copula | None) -> float:
    return copula.tau if copula else 0.0
