"""One FORM or SORM analysis: its design points, their probabilities, and the indices."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from vines import Array, Sampler, Vine
from vines.families.student import t_of_score
from vines.transforms import tail_beyond
from worstcase.engine.design import BLOCK, Design, Points, Stream
from worstcase.engine.evaluator import Evaluator
from worstcase.errors import WorstCaseError
from worstcase.estimate import Estimate
from worstcase.problem.model import Model
from worstcase.problem.problem import Problem
from worstcase.quantities import Probability
from worstcase.reliability.design_point import Found, LimitState, corner, curvatures, descend
from worstcase.reliability.space import Transform
from worstcase.reliability.systems import System
from worstcase.results.approximation import Approximation, DesignPoint

_AGREEMENT = 1.5


def checked(found: Approximation, sampled: Estimate) -> Approximation:
    doubts = found.warnings
    if not sampled.low / _AGREEMENT <= found.probability <= sampled.high * _AGREEMENT:
        doubts += (
            f"{found.method} gives {found.probability:.3g}, but sampling gives {sampled}. "
            "Trust the "
            "sampling: the limit surface is too curved, or has other regions of failure.",
        )
    return replace(found, sampled=sampled, warnings=doubts)


class Analysis:
    def __init__(
        self,
        evaluator: Evaluator,
        problem: Problem,
        quantity: Probability,
        vine: Vine,
        order: Sequence[str] | None = None,
    ) -> None:
        self._evaluator, self._problem, self._quantity = evaluator, problem, quantity
        function = problem._model.function
        system = getattr(function, "wrapped", function)
        every = "parallel" if quantity.in_lower_tail else "series"
        self._parts = system.parts if isinstance(system, System) and system.kind == every else ()
        self._vine, self._space = vine, Transform(problem, vine, order)
        if self._parts and self._space._df:  # the corner's probability needs a normal space
            self._space = Transform(problem, vine, [problem.names[k] for k in Sampler(vine).order])
        # Constants that nothing is linked to are left out of the search.
        linked = {k for pair in vine.edges for k in pair}
        self._free = [k for k, m in enumerate(problem._margins) if m.is_random or k in linked]

    def run(self, method: str, starts: int, iterations: int, seed: int) -> Approximation:
        before, g = self._evaluator.model_calls, self._limit_state(self._evaluator)
        if self._parts:
            u, points = self._at_corner(method, iterations)
        else:
            found = self._design_points(g, starts, iterations, seed)
            u = found[0].u if found[0].u.any() else found[0].gradient * 1e-9
            points = [self._point(method, g, one, one is found[0]) for one in found]
        scores = self._space._inner.from_standard(self._padded(u[None]).T)[:, 0]
        scores = t_of_score(self._space._df, scores) if self._space._df else scores
        shares = scores**2 * [margin.is_random for margin in self._problem._margins]
        importance = dict(
            zip(self._problem.names, (shares / (shares.sum() or 1)).tolist(), strict=True)
        )
        total, doubts = sum(point.probability for point in points), []
        if points[0].beta > 0 and total > 1.1 * points[0].probability:
            doubts.append(
                f"{len(points)} design points were found. The probability is that of the nearest; "
                f"together they give up to {min(total, 1):.3g}."
            )
        cornell, calls = self._cornell(), self._evaluator.model_calls - before
        return Approximation(
            method, self._space.name, tuple(points), importance, cornell, None, calls, tuple(doubts)
        )

    def _design_points(self, g: LimitState, starts: int, iterations: int, seed: int) -> list[Found]:
        d, rng = len(self._free), np.random.default_rng(seed)
        found = list(filter(None, [descend(g, np.zeros(d), iterations)]))
        radius = max(abs(found[0].beta), 1) if found else 3
        # Each start is, of some random directions, the one furthest from all that were tried.
        tried = [one.u / radius for one in found]
        for _ in range(starts - 1):
            options = rng.standard_normal((64, d))
            options /= np.linalg.norm(options, axis=1, keepdims=True)
            tried.append(
                options[np.argmin((options @ np.transpose(tried)).max(axis=1)) if tried else 0]
            )
            one = descend(g, radius * tried[-1], iterations)
            if one and all(np.linalg.norm(one.u - other.u) > 0.05 * radius for other in found):
                found.append(one)
        if not found:
            raise self._unconverged(iterations)
        return sorted(found, key=lambda one: abs(one.beta))

    def _point(self, method: str, g: LimitState, found: Found, nearest: bool) -> DesignPoint:
        beta, factor = found.beta, 1.0
        if method == "SORM":
            terms = 1 + beta * curvatures(g, found)
            if terms.min(initial=1) > 0.01:
                factor = float(np.prod(terms**-0.5))
            elif nearest:
                raise WorstCaseError(
                    "SORM does not apply: at the design point, the limit surface bends round the "
                    "origin as much as a sphere. Use evaluate."
                )
        # If the origin fails, the approximation is of the safe side.
        smaller = min(tail_beyond(abs(beta), self._space._df) * factor, 1)
        return DesignPoint(beta, smaller if beta >= 0 else 1 - smaller, self._inputs(found.u))

    def _at_corner(self, method: str, iterations: int) -> tuple[Array, list[DesignPoint]]:
        if method == "SORM":
            raise WorstCaseError(
                "SORM does not apply at the corner of a system. Use form or evaluate."
            )
        problem, evaluators, left = self._problem, [], self._evaluator.rows_left
        share = int(left) // len(self._parts) if left < np.inf else None
        for part in self._parts:
            alone = copy.copy(problem)
            alone._model = Model(
                System("series", (part,)), problem.names, problem._model.vectorized
            )
            evaluators.append(Evaluator(alone, 1, False, share))
        solved = corner(list(map(self._limit_state, evaluators)), len(self._free), iterations)
        self._evaluator.model_calls += sum(evaluator.model_calls for evaluator in evaluators)
        if solved is None:
            raise self._unconverged(iterations)
        u, probability = solved
        beta = float(np.linalg.norm(u)) or min(-float(ndtri(min(probability, 1 - 1e-16))), 0)
        return u, [DesignPoint(beta, probability, self._inputs(u))]

    def _cornell(self) -> float | None:
        design = Design(0, Stream.SEARCH, tuple(range(self._vine.dimension)))
        scores = Sampler(self._vine).draw(Points(design).scores(0, BLOCK))
        x = np.array([margin(z) for margin, z in zip(self._problem._margins, scores, strict=True)])
        steps = 1e-5 * x.std(axis=1) * [m.is_random for m in self._problem._margins]
        moving, mean = steps > 0, x.mean(axis=1)
        rows = np.r_[[mean], (mean + np.diag(steps))[moving]]
        safety = -self._quantity.excess(self._evaluator.at(rows.T))
        sd = float(((safety[1:] - safety[0]) / steps[moving] @ x[moving]).std())
        return float(safety[0]) / sd if sd else None

    def _limit_state(self, evaluator: Evaluator) -> LimitState:
        return lambda u: (
            -self._quantity.excess(evaluator.at(self._space.from_standard(self._padded(u)).T))
        )

    def _padded(self, u: Array) -> Array:
        whole = np.zeros((len(u), self._vine.dimension))
        whole[:, self._free] = u
        return whole

    def _inputs(self, u: Array) -> dict[str, float]:
        x = self._space.from_standard(self._padded(u[None]))[0]
        return dict(zip(self._problem.names, x.tolist(), strict=True))

    def _unconverged(self, iterations: int) -> WorstCaseError:
        return WorstCaseError(
            f"No search for a design point converged within max_iterations={iterations}, "
            "so there is "
            "no probability to give. The event may be impossible, or the model not smooth: "
            "evaluate "
            "needs neither."
        )
