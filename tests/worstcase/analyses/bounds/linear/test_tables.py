"""A pair's table admits every law that obeys its statements, and its dual is always a bound."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import worstcase as wc
from worstcase.analyses.bounds.goal import goal_of
from worstcase.analyses.bounds.knowledge import read_knowledge
from worstcase.analyses.bounds.limits.hoeffding import Rises, largest_covariances
from worstcase.analyses.bounds.linear.grid import CellGrid
from worstcase.analyses.bounds.linear.levels import LevelSearch
from worstcase.analyses.bounds.linear.programme import Payoff, RestrictedMaster
from worstcase.analyses.bounds.linear.table_block import TableBlock
from worstcase.analyses.bounds.linear.tables import tables_of
from worstcase.joint.cells import INFINITE_SCORE

EDGES = [
    np.r_[-INFINITE_SCORE, -2, -0.7, 0.2, 1, 2.5, INFINITE_SCORE],
    np.r_[-INFINITE_SCORE, -1.5, 0, 0.4, 3, INFINITE_SCORE],
]
GRID = CellGrid(2, [0, 1], EDGES)


def knowledge_of(stated):
    inputs = dict.fromkeys("ab", stats.norm())
    return read_knowledge(wc.Problem(lambda a, b: a, inputs, known={("a", "b"): stated})._checked)


def tables(stated):
    knowledge = knowledge_of(stated)
    return tables_of(GRID, knowledge.problem.inputs, {}, knowledge.copula_constraints)


def masses_of(copula):
    u, v = np.meshgrid(*(ndtr(own) for own in EDGES), indexing="ij")
    table = copula.cdf(np.c_[u.ravel(), v.ravel()]).reshape(u.shape)
    return np.diff(np.diff(table, axis=0), axis=1)


@pytest.mark.parametrize(
    ("family", "tau", "direction"),
    [("gumbel", 0.4, wc.Increasing), ("clayton", -0.3, wc.Decreasing)],
)
def test_ends_that_coincide_leave_only_that_copula(family, tau, direction):
    copula = wc.copulas.pair(family, tau)
    master = RestrictedMaster(
        GRID, [], {}, tables=tables([wc.Between(copula, copula), direction()])
    )
    master.add_all(lambda cells: cells.prod(axis=0)[None] * 1.0)
    solution = master.solve(Payoff(lambda losses: losses[0], 1.0))
    masses = np.zeros(GRID.sizes)
    np.add.at(masses, tuple(solution.cells), solution.weights)
    assert solution.is_met
    assert masses == pytest.approx(masses_of(copula), abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_any_dual_variables_price_a_law_within_their_objective(seed):
    ends = wc.copulas.pair("frank", 0.29), wc.copulas.pair("frank", 0.31)
    block = TableBlock(tables([wc.Between(*ends), wc.Increasing()]))
    duals = np.random.default_rng(seed).standard_cauchy(block.row_range.shape[1])
    ((_, prices),), objective = block.prices(duals)
    assert np.vdot(prices, masses_of(wc.copulas.pair("frank", 0.3))) <= objective


@pytest.mark.parametrize("tau", [-0.5, 0.3, 0.9])
def test_hoeffdings_formula_bounds_the_covariance_of_lognormals(tau):
    constraints = knowledge_of(
        wc.Between(None, wc.copulas.pair("gaussian", tau))
    ).copula_constraints
    z = np.linspace(-9.5, 9.5, 4001)
    rises = Rises.of(z, np.exp(2 * z))
    found = largest_covariances(constraints, {}, {0: rises, 1: rises})[0, 1]
    truth = np.exp(4) * np.expm1(4 * np.sin(tau * np.pi / 2))
    assert truth <= found < truth + 0.04 * abs(truth)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.poisson(3)])
def test_a_level_search_ends_just_out_of_reach(law, sign):
    goal = goal_of(wc.Quantile(0.99), sign)
    root = law.isf(goal.share)
    scale = law.std() * ndtri(0.99)
    search = LevelSearch(goal, root - scale, root + scale, root - scale / 3, scale, scale / 200, 1)
    while search.trial is not None:
        search.record(law.sf(search.trial) - goal.share)
    assert root <= search.high <= root + scale / 100
