"""Under a matrix: a race of whole vines, each calibrated to the knowledge with no model call.

They differ in their aim (where each pair lies in its range), their style and their structure. These
are raced in turn, since each calibration costs as much as thousands of model rows.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vines import Array, Edge, Pair, Path, Vine
from vines.correlation import complete, gaussian_vine, nearest, partials_of
from vines.families import Gaussian
from vines.sampling import columns_of
from worstcase.solvers.greedy.styles import Orientation, Style, styles_of
from worstcase.solvers.shared.baseline import gaussian_ranges
from worstcase.solvers.shared.constraints import Constraints
from worstcase.solvers.shared.moves import Move
from worstcase.solvers.shared.objective import Objective
from worstcase.solvers.shared.pilot import Pilot
from worstcase.solvers.shared.racing import race, ranked

_PULLS = (10.0, 300.0, 1e4)
"""Weights of the output's variance against the entropy. The last gives a nearly singular matrix,
which is the worst Gaussian one. The first leaves room for other families."""

_FINALISTS = (6, 3)
"""The vines that go on to each larger sample."""

_rho = Gaussian().parameter


class Plan(NamedTuple):
    constraints: Constraints
    aim: int
    style: Style


class WholeVines:
    """`free` are the pairs of which nothing is known, but which may be linked."""

    def __init__(
        self, objective: Objective, pilot: Pilot, alone: Sequence[Move], free: set[Pair]
    ) -> None:
        self._objective, self._slopes = objective, np.array(pilot.slopes)
        self._priority, self._usual = pilot.priority, objective.space.constraints
        self._end = objective.sign * objective.quantity.direction
        self._ranges = gaussian_ranges(self._usual)
        self._aims = self._find_aims(alone, free)
        self._vines: dict[Plan, Vine | None] = {}

    def worst(self) -> tuple[Constraints, Vine] | None:
        """The winner and its structure, if any vine could be calibrated."""
        styles = styles_of(self._usual.families, self._end)
        first = self._usual.in_order(self._by_covariance(self._aims[-1]))
        plans = [Plan(first, aim, styles[0]) for aim in range(len(self._aims))]
        aim = (self._race(plans) or plans)[0].aim
        leaders = self._race([Plan(first, aim, style) for style in styles])[:2]
        field = [plan._replace(aim=aim) for plan in leaders for aim in range(len(self._aims))]
        leaders = self._race(field)[:2]
        structures = [first, *self._other_structures(first, self._aims[aim])]
        field = [plan._replace(constraints=one) for plan in leaders for one in structures]
        found = ((plan.constraints, self._vines[plan]) for plan in self._race(field))
        return next(((constraints, vine) for constraints, vine in found if vine), None)

    def _race(self, plans: list[Plan]) -> list[Plan]:
        """The finalists, the worst first."""
        objective, by_vine = self._objective, {}
        for plan in plans:
            if plan not in self._vines:
                self._vines[plan] = self._calibrated(plan)
            if vine := self._vines[plan]:
                by_vine.setdefault(frozenset(vine.linked.values()), (vine, plan))
        field = dict(by_vine.values())
        if len(field) < 2:
            return list(field.values())
        scores, _ = race(list(field), objective.by_vine, objective.sizes.racing[1:], _FINALISTS)
        return [field[vine] for vine in ranked(scores)]

    def _calibrated(self, plan: Plan) -> Vine | None:
        """If the style cannot meet the knowledge, it is kept to ever fewer of the lowest trees."""
        constraints, matrix = plan.constraints, self._aims[plan.aim]
        frame, columns = constraints.frame, columns_of(constraints.frame)
        factor = gaussian_vine(frame.dimension, columns, partials_of(matrix, columns), {}).factor
        orientation = Orientation(constraints, factor, self._slopes)
        depth = 1 + max(edge.tree for edge in frame.edges.values())

        def path_of(edge: Edge, tau: float) -> Path:
            if edge.tree < depth:
                return orientation.path(plan.style, edge, tau)
            return constraints.paths.get(edge.pair, constraints.default_paths)[0]

        while depth:
            if vine := constraints.settle(
                frame, constraints.wishes_for(matrix, self._ranges, path_of)
            ):
                return vine
            depth //= 2 if depth < 4 else 3
        return None

    def _find_aims(self, alone: Sequence[Move], free: set[Pair]) -> list[Array]:
        """Gaussian matrices: the baseline's, each pair's worst alone, and the widest outputs."""
        dimension, ranges = len(self._slopes), self._ranges
        mildest = nearest(dimension, ranges)
        movable = free | {pair for pair, (low, high) in ranges.items() if high - low > 1e-3}
        if not movable:
            return [mildest]
        apart = mildest.copy()
        for pair, copula in alone:
            if pair in movable and pair in self._usual.core.edges:
                rho = np.clip(_rho(copula.tau if copula else 0), *ranges.get(pair, (-1, 1)))
                apart[pair] = apart[pair[::-1]] = rho
        ways = (mildest + share * (apart - mildest) for share in (1, 0.7, 0.5, 0.25))
        aims = [mildest, next((way for way in ways if np.linalg.eigvalsh(way)[0] > 1e-3), None)]
        pull, slopes = np.zeros_like(mildest), self._slopes / np.linalg.norm(self._slopes)
        for a, b in movable:
            pull[a, b] = slopes[a] * slopes[b] * self._end * self._objective.quantity.side
        aims += [complete(dimension, ranges, weight * pull) for weight in _PULLS]
        return list({aim.round(3).tobytes(): aim for aim in aims if aim is not None}.values())

    def _by_covariance(self, matrix: Array) -> list[int]:
        """Each input in turn is the one that explains most of what is left of the output."""
        order, left = [], matrix.copy()
        waiting = list(self._priority)
        while waiting:
            explained = (left @ self._slopes) ** 2 / np.maximum(left.diagonal(), 1e-9)
            order.append(root := max(waiting, key=explained.round(9).__getitem__))
            waiting.remove(root)
            left = left - np.outer(left[root], left[root]) / max(left[root, root], 1e-9)
        return order

    def _other_structures(self, first: Constraints, matrix: Array) -> Iterator[Constraints]:
        seen, order = [first.frame.edges], first.order
        for other in (
            self._priority,
            (*order[1:], order[0]),
            (order[-1], *order[:-1]),
            order[::-1],
        ):
            if (found := self._usual.in_order(other)).frame.edges not in seen:
                seen.append(found.frame.edges)
                yield found
