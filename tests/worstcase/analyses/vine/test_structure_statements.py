"""Independent blocks, envelopes and monotone pairs, as they bind a search."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from experiments.random_statements import Statements, breaches, random_statements
from worstcase.analyses.bounds.knowledge import LazyBaseline
from worstcase.analyses.request import read_request
from worstcase.analyses.vine.plan import VinePlan
from worstcase.api.problem import read_question
from worstcase.core.diagnostics import has_code

Q99 = wc.Quantile(0.99)
Z99 = stats.norm.ppf(0.99)
AB, AC, BC = TRIANGLE = list(combinations(["x0", "x1", "x2"], 2))
THREE = dict.fromkeys(["x0", "x1", "x2"], stats.norm())
pair = wc.copulas.pair


def search(problem, quantity=Q99, **options):
    return wc.search(problem, quantity, **{"n": 2**14, "seed": 0} | options)


def copulas(result):
    return [(step.family, step.rotation, round(step.tau, 3)) for step in result.steps]


def test_blocks_are_searched_inside_and_never_linked(normals):
    result = search(normals(5, independent=[("x0", "x1"), ("x2", "x3")]))
    assert set(result.pairs) == {step.pair for step in result.steps} == {AB, ("x2", "x3")}
    assert result.worst.value == pytest.approx(Z99 * (4 + 4 + 1) ** 0.5, rel=0.03)


@pytest.mark.parametrize("method", ["greedy", "grid", "bayes", "forest"])
def test_with_no_pair_left_the_worst_vine_is_independence(normals, method, tmp_path):
    result = search(normals(2, independent=["x0"]), method=method, assess=method == "greedy")
    assert result.worst == result.independent
    assert result.stop_reason == "no_pairs"
    assert (result.steps, result.influence, result.sweep.curves) == ((), {}, ())
    result.save(tmp_path / "result.json")
    assert str(wc.load(tmp_path / "result.json")) == str(result)


@pytest.mark.parametrize("method", ["greedy", "grid"])
@pytest.mark.parametrize("family", ["gaussian", "frank", "student(3)", "bb1(0.5)"])
def test_a_narrow_envelope_is_searched_up_to_its_own_end(normals, family, method):
    known = {AB: wc.Between(pair(family, 0.3), pair(family, 0.36))}
    result = search(normals(2, known=known), method=method, families=["clayton"])
    ((found, rotation, tau),) = copulas(result)
    assert (found.partition("(")[0], rotation, tau) == (family.partition("(")[0], 0, 0.36)
    assert not result.diagnostics


def test_tail_dependence_does_not_pass_for_less_than_a_gaussian_end(normals):
    """A Gumbel pair with a tau of 0.2 is milder in the body, and worse at this level."""
    problem = normals(2, known={AB: wc.Between("independent", pair("gaussian", 1 / 3))})
    result = search(problem, wc.Probability(above=7))
    assert copulas(result) == [("gaussian", 0, 0.333)]
    assert result.worst.value == pytest.approx(stats.norm.sf(7 / 3**0.5), rel=0.1)


def test_an_increasing_pair_with_no_correlation_is_independent(normals):
    free = search(normals(2, known={AB: wc.Tau(0)}))
    assert free.steps[0].family.startswith("student")
    assert not search(normals(2, known={AB: [wc.Tau(0), wc.Increasing()]})).steps


def test_an_independent_pair_may_still_be_tied_through_a_third_input(normals):
    result = search(normals(3, known={AB: "independent"}))
    assert result.worst.value > 0.97 * Z99 * (2**0.5 + 1)  # x2 follows the sum of the others
    stated = Statements([list(THREE)], {AB: ("independent", "independent")}, {})
    assert not breaches(result.sample(2**18, seed=0), THREE, stated)


def test_a_conditional_pair_is_held_inside_its_envelope(normals):
    ends = pair("gumbel", 0.25), pair("gumbel", 0.35)
    stated = Statements([list(THREE)], dict.fromkeys(TRIANGLE, ends), {})
    result = search(normals(3, **stated.arguments()), families=["gumbel"])
    assert result.steps[-1].given
    assert result.worst.low > result.baseline.high
    assert not breaches(result.sample(2**19, seed=0), THREE, stated)
    assert not result.diagnostics


def test_student_ends_on_every_pair_give_the_student_copula(normals):
    envelope = wc.Between(pair("student(5)", 0.2), pair("student(5)", 0.4))
    known = dict.fromkeys(combinations([f"x{k}" for k in range(5)], 2), envelope)
    result = search(normals(5, known=known), families=["gaussian"])
    assert all(step.family == f"student({5 + len(step.given)})" for step in result.steps)
    assert [one.code for one in result.diagnostics] == ["only_elliptical_vines"]


def test_a_vine_outside_an_envelope_is_said_to_be_and_counts_as_no_law(normals):
    """The observations lie along a V, which no family's copula does."""
    x, noise = np.random.default_rng(0).normal(size=(2, 600))
    observed = {"x0": x, "x1": np.abs(x) + 0.4 * noise}
    problem = normals(2, known=wc.knowledge.band_from_observations(observed, AB))
    result = search(problem, families=["gaussian"])
    assert has_code(result.diagnostics, "envelope_widened")
    checked = read_question(problem, Q99)
    assert not VinePlan.plan(read_request(checked, Q99, "max", 0)).obeys_knowledge(result)
    assert LazyBaseline(checked).vine is None


def test_the_worst_vine_lies_inside_a_band_from_data_at_every_level(normals):
    z = np.random.default_rng(0).normal(size=(3, 200))
    observed = dict(zip(AB, z[:2] + z[2], strict=True))
    problem = normals(2, known=wc.knowledge.band_from_observations(observed, AB))
    result = search(problem, families=["gumbel"])
    scores = np.linspace(-4, 4, 161)
    (form,) = read_question(problem, Q99).statements[0].forms
    low, high = form.quadrant_range(-scores, -scores, (-1, -1))
    u = stats.norm.cdf(np.meshgrid(scores, scores, indexing="ij")).reshape(2, -1).T
    cdf = result.copula.get_pair_copula(0, 0).cdf(u).reshape(low.shape)
    assert (low - 1e-6 <= cdf).all()
    assert (cdf <= high + 1e-6).all()
    assert result.steps[0].tau > 1 / 3


def test_a_warm_start_follows_the_end_of_its_envelope(normals):
    before, after = (
        normals(3, known={AB: wc.Between(None, pair("frank", tau))}, independent=["x2"])
        for tau in (0.3, 0.31)
    )
    result = search(after, start=search(before))
    assert has_code(result.diagnostics, "search_started_warm")
    assert copulas(result) == [("frank", 0, 0.31)]


def test_a_sweep_keeps_to_the_statements(normals):
    known = {AB: [wc.Between(None, pair("gaussian", 0.3)), wc.Increasing()]}
    problem = normals(3, known=known, independent=["x2"])
    found = wc.sweep(problem, Q99, AB, n=2**12, seed=0)
    assert [(curve.family, curve.taus[0], curve.taus[-1]) for curve in found.curves] == [
        ("gaussian", 0, 0.3)
    ]
    with pytest.raises(wc.WorstCaseError, match="stated to be independent"):
        wc.sweep(problem, Q99, AC)


def test_evaluate_warns_that_independence_lies_outside_an_envelope(normals):
    problem = normals(2, known={AB: wc.Between(pair("gaussian", 0.2), None)})
    with pytest.warns(UserWarning, match="under independence, which contradicts"):
        wc.evaluate(problem, Q99, n=2**12, seed=0)


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.sampled_from(["max", "min"]))
def test_the_worst_vine_obeys_random_statements(seed, sense):
    rng = np.random.default_rng(seed)
    laws = stats.norm(), stats.expon(), stats.binom(4, 0.3)
    inputs = {f"x{k}": laws[rng.integers(3)] for k in range(3)}
    stated, _ = random_statements(rng, inputs)
    weights = rng.normal(size=3)
    problem = wc.Problem(lambda x: x @ weights, inputs, **stated.arguments())
    result = search(problem, wc.ExpectedShortfall(0.95), sense=sense, n=2**12)
    assert not breaches(result.sample(2**17, seed=0), inputs, stated)
