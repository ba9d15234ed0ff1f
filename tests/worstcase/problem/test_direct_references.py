"""Gaussian, Student and factor references at any size, against closed forms and pyvinecopulib."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import worstcase as wc
from worstcase.api.problem import checked
from worstcase.joint.base import read_law
from worstcase.joint.elliptical import MatrixLaw
from worstcase.joint.factor import FactorLaw
from worstcase.problem.contradictions import contradictions
from worstcase.problem.provenance import provenance_of


def alike(count, law=None):
    return dict.fromkeys([f"x{k}" for k in range(count)], law or stats.norm())


def summed(inputs, copula, **more):
    return wc.Problem(wc.Sum(), inputs, reference=copula, **more)


def holds(estimate, truth):
    """Allow twice the 95% interval, so that no seed's luck is tested."""
    return abs(estimate.value - truth) <= estimate.high - estimate.low


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(2, 9), st.integers(1, 4), st.integers(0, 10**6))
def test_both_roots_give_the_loadings_correlations(members, factors, seed):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(members, factors))
    loadings *= rng.choice([0, 0.4, 0.9, 1], (members, 1)) / np.hypot.reduce(loadings, 1)[:, None]
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    expected = np.eye(members + 1)
    expected[1:, 1:] = matrix
    shared = members + 1, np.arange(1, members + 1), None
    for law in FactorLaw(*shared, loadings), MatrixLaw(*shared, matrix):
        saved = json.loads(json.dumps({law.key: asdict(law.record())}))
        root = read_law(saved, members + 1).scores(np.eye(members + 1))
        assert root @ root.T == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("members", "df"), [(2, 0.05), (3, 1), (14, 4), (14, 500)])
def test_student_draws_have_normal_margins_and_the_right_radius(members, df):
    law = FactorLaw(members, np.arange(members), df, np.full((members, 1), 0.6))
    z = law.scores(np.random.default_rng(0).standard_normal((members, 4000)))
    assert min(stats.kstest(row, "norm").pvalue for row in z[[0, -1]]) > 1e-3
    assert stats.kendalltau(z[0], z[-1])[0] == pytest.approx(2 / np.pi * np.arcsin(0.36), abs=0.04)
    if df >= 1:
        t = stats.t.ppf(stats.norm.cdf(z), df)
        squares = (t * np.linalg.solve(0.36 + 0.64 * np.eye(members), t)).sum(axis=0)
        assert stats.kstest(squares / members, stats.f(members, df).cdf).pvalue > 1e-3


def test_a_thousand_obligors_have_the_one_factor_law():
    def at_most(count):
        def given_factor(z):
            chance = stats.norm.cdf((stats.norm.ppf(0.01) + 0.2**0.5 * z) / 0.8**0.5)
            return stats.binom.cdf(count, 1000, chance) * stats.norm.pdf(z)

        return integrate.fixed_quad(given_factor, -8, 8, n=400)[0]

    inputs = alike(1000, stats.bernoulli(0.01))
    problem = summed(inputs, wc.copulas.factor(0.2**0.5, inputs))
    assert holds(wc.evaluate(problem, wc.Probability(above=50), n=4096, seed=0), 1 - at_most(50))
    with pytest.warns(UserWarning, match="steered only 32"):
        rare = wc.evaluate(problem, wc.Probability(above=400), n=8192, seed=0)
    assert holds(rare, 1 - at_most(400))
    assert rare.high < 1.5 * rare.low


def test_importance_sampling_steps_aside_where_no_factor_leads():
    problem = wc.Problem(lambda x: x[:, -1], alike(520))
    with pytest.warns(UserWarning, match="did not reach the event|no failure"):
        found = wc.evaluate(problem, wc.Probability(above=5), n=8192, seed=0)
    assert found.low <= stats.norm.sf(5) <= found.high


def test_unseen_tails_of_many_inputs_are_named_where_they_may_count():
    inputs = alike(520, stats.bernoulli(0.05))
    assert holds(wc.evaluate(wc.Problem(wc.Sum(), inputs), wc.Mean(), n=1024, seed=0), 26)
    inputs["x519"] = stats.bernoulli(1e-7)
    weights = dict.fromkeys(inputs, 1) | {"x519": -1e9}
    with pytest.warns(UserWarning, match="far tails were not explored"):
        wc.evaluate(wc.Problem(wc.Sum(weights), inputs), wc.Mean(), n=1024, seed=0)


def test_a_student_copula_that_no_vine_holds_is_evaluated_and_refused_elsewhere():
    inputs = alike(3, stats.t(1.5))
    copula = wc.copulas.student(0.5 + 0.5 * np.eye(3), inputs, 1.5)
    found = wc.evaluate(wc.Problem(wc.Sum(), inputs), wc.Quantile(0.95), copula, n=2**14, seed=0)
    assert holds(found, 6**0.5 * stats.t.ppf(0.95, 1.5))
    for use in (
        lambda: copula.sample(1),
        lambda: wc.form(summed(inputs, copula), wc.Probability(above=9)),
        lambda: wc.Problem(wc.Sum(), inputs, known={tuple(inputs): copula}),
    ):
        with pytest.raises(wc.WorstCaseError, match=r"needs a vine.* 2 to 50 degrees"):
            use()


def test_a_direct_copula_is_still_a_vinecop_and_may_be_changed():
    inputs = alike(12)
    matrix = 0.3 + 0.7 * np.eye(12)
    copula = pickle.loads(pickle.dumps(wc.copulas.gaussian(matrix, inputs)))
    z = np.linspace(-1, 1, 12)
    density = stats.multivariate_normal(cov=matrix).pdf(z) / stats.norm.pdf(z).prod()
    assert isinstance(copula, pv.Vinecop)
    assert copula.pdf(stats.norm.cdf(z)[None]) == pytest.approx(density)
    copula.truncate(0)
    found = wc.evaluate(summed(inputs, copula), wc.Quantile(0.9), n=4096, seed=0)
    assert holds(found, 12**0.5 * stats.norm.ppf(0.9))


def test_every_form_of_loadings_gives_the_same_law():
    inputs = {"a": stats.norm(), "k": 2.0, "b": stats.norm(), "c": stats.norm()}
    rows = {"c": [0.1, 0.7], "a": [0.6, 0], "b": [-0.5, 0.5]}
    in_order = [rows.get(name, [0, 0]) for name in inputs]
    for loadings in rows, pd.DataFrame(rows).T, in_order:
        problem = checked(summed(inputs, wc.copulas.factor(loadings, inputs, df=60)))
        expected = [[1, -0.3, 0.06], [-0.3, 1, 0.3], [0.06, 0.3, 1]]
        assert provenance_of(problem).reference.matrix == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("loadings", "message"),
    [
        (1.2, 'loadings of "a" add to 1.44'),
        ([0.5, 0.5], "2 rows and there are 3 inputs"),
        ([0.5, 0.5, 0.5], '"k" is a constant'),
        ({"a": 0.5, "bb": 0.5}, 'Did you mean "b"'),
        ({"a": 0.5, "b": [0.5, 0.1]}, "the same count of numbers"),
        ({"a": 0.5, "b": None}, 'loading of "b" is missing'),
        ({"a": 0.5}, "two or more random inputs"),
        ("0.5", "must be a number"),
    ],
)
def test_bad_loadings_are_refused(loadings, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.copulas.factor(loadings, {"a": stats.norm(), "b": stats.norm(), "k": 1.0})


def test_a_large_reference_is_set_against_statements_and_recorded_in_part():
    inputs = alike(600)
    names = tuple(inputs)
    copula = wc.copulas.factor(dict.fromkeys(names, 0.5) | {"x0": 0}, inputs)
    met = {names[1:30]: wc.Pearson(0.25), ("x400", "x401"): [wc.Tau(0.16), "gaussian"]}
    problem = checked(summed(inputs, copula, known=met, independent=["x0"]))
    assert not contradictions(problem)
    assert len(provenance_of(problem).reference.names) == 10
    broken = {names[1:30]: wc.Pearson(0.27), ("x400", "x401"): [wc.Tau(0.18), "gumbel"]}
    problem = checked(summed(inputs, copula, known=broken, independent=["x599"]))
    assert len(contradictions(problem)) == 4


def test_a_copula_named_after_totals_relates_them():
    inputs = alike(5)
    totals = {"one": ["x0", "x1"], "two": ["x2", "x3"]}
    known = {("x0", "x1"): wc.Pearson(0.5), ("x2", "x3"): wc.Pearson(-0.5)}
    matrix = np.array([[1, 0.4, 0], [0.4, 1, -0.2], [0, -0.2, 1]])
    copula = wc.copulas.gaussian(matrix, ["two", "one", "x4"])
    problem = summed(inputs, copula, totals=totals, known=known)
    sds = np.sqrt([1, 3, 1])
    found = wc.evaluate(problem, wc.Quantile(0.9), n=2**14, seed=0)
    assert found.value == pytest.approx((sds @ matrix @ sds) ** 0.5 * stats.norm.ppf(0.9), rel=0.02)
    assert provenance_of(checked(problem)).reference.names == ("two", "one", "x4")
