"""A pair's grid alone, on a table with one row in each joint class, against a general solver."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.special import rel_entr

from worstcase.analyses.stress.grid_projection import GridProjection
from worstcase.analyses.stress.pair_grids import PairGrid

FIRST = np.array([0.1, 0.2, 0.3, 0.4])
SECOND = np.array([0.5, 0.3, 0.2])
INDEPENDENT = np.outer(FIRST, SECOND).ravel()


def above(classes):
    return np.triu(np.ones((classes, classes)))[1:]


def general_solution(table, low, high, sign):
    margins = np.r_[np.kron(np.eye(4), np.ones(3)), np.kron(np.ones(4), np.eye(3))[:-1]]
    survival = np.kron(above(4), above(3))
    rises = np.r_[
        np.kron(np.diff(np.diag(1 / FIRST), axis=0), above(3)),
        np.kron(above(4), np.diff(np.diag(1 / SECOND), axis=0)),
    ]
    constraints = [
        LinearConstraint(margins, margins @ INDEPENDENT, margins @ INDEPENDENT),
        LinearConstraint(survival, survival @ INDEPENDENT + low, survival @ INDEPENDENT + high),
        LinearConstraint(sign * rises, 0, np.inf),
    ]
    solution = minimize(
        lambda q: rel_entr(q, table).sum(),
        INDEPENDENT,
        jac=lambda q: np.log(q / table) + 1,
        method="SLSQP",
        bounds=[(1e-9, 1)] * 12,
        constraints=constraints,
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert solution.success
    return solution.x


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("low", "high", "sign"), [(0, 0, 0), (0.005, 0.02, 0), (-1, 1, 1), (-0.01, 1, -1)]
)
def test_the_projection_agrees_with_a_general_solver(seed, low, high, sign):
    table = INDEPENDENT * np.random.default_rng(seed).lognormal(size=12)
    table /= table.sum()
    grid = PairGrid((0, 1), [0, 1, 2, 3], [0, 1, 2], [low] * 6, [high] * 6, sign, False, [])
    cells = dict(enumerate(np.divmod(np.arange(12), 3)))
    masses, _ = GridProjection(grid, cells, INDEPENDENT).masses(table, np.zeros(12), 1e-12)
    assert masses == pytest.approx(general_solution(table, low, high, sign), abs=1e-4)
