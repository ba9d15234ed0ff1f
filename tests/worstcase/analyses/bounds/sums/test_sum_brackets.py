"""Brackets of a `Sum`, against closed forms, a linear programme, and their own draws."""

import json
import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

import worstcase as wc
from worstcase.analyses.bounds.limits import steps
from worstcase.analyses.bounds.sums import solution
from worstcase.analyses.bounds.sums.reordering import flattest_order

Q99 = wc.Quantile(0.99)
ES99 = wc.ExpectedShortfall(0.99)


def summed(laws, weights=None, **more):
    names = [f"x{k}" for k in range(len(laws))]
    model = wc.Sum(None if weights is None else dict(zip(names, weights, strict=True)))
    return wc.Problem(model, dict(zip(names, laws, strict=True)), **more)


@pytest.fixture(scope="module", autouse=True)
def without_the_generic_stages():
    """They would hide a fault in the method for sums, and its advice takes time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solution, "_MOST_RESOLVED_INPUTS", 0)
        patch.setattr(solution, "_MOST_ADVISED_INPUTS", 0)
        yield


@pytest.mark.parametrize("d", [2, 8, 648])
def test_equal_lomax_margins_have_the_closed_form(d):
    exact = 2 * math.sqrt(d * (d - 1) / 0.01) - d
    found = wc.bounds(summed([stats.lomax(2)] * d), Q99, seed=0, budget=1)
    assert 0.995 * exact < found.attained <= exact <= found.limit < 1.001 * exact
    assert found.model_calls == 0
    assert "known to be a sum" in found.assumption


def test_the_closed_form_gives_a_probability_too():
    threshold = 2 * math.sqrt(8 * 7 / 0.01) - 8
    found = wc.bounds(summed([stats.lomax(2)] * 8), wc.Probability(above=threshold), seed=0)
    assert 0.0099 < found.attained <= 0.01 <= found.limit < 0.01002


def test_three_lognormals_have_the_published_value():
    laws = [wc.laws.lognormal(mean=10, sd=sd) for sd in (10, 20, 30)]
    found = wc.bounds(summed(laws), Q99, seed=0)
    assert found.attained == pytest.approx(360.5, rel=2e-3)
    assert 360.5 < found.limit < 361.2


def test_the_least_quantile_of_a_falling_density_is_one_input_alone():
    found = wc.bounds(summed([stats.lomax(2)] * 8), Q99, sense="min", seed=0)
    assert 8.999 < found.limit <= 9 <= found.attained < 9.03


@pytest.mark.parametrize("model", [wc.Sum(), lambda x: x.sum(axis=1)], ids=["known", "probed"])
def test_a_shortfall_made_milder_has_a_close_limit(model):
    # Each input has its top 1/800 alone, while the other seven are among their lowest 7/800.
    exact = 2 * math.sqrt(800) - 1 + 800 * (2 - 2 * math.sqrt(1 - 7 / 800) - 7 / 800)
    problem = wc.Problem(model, dict.fromkeys("abcdefgh", stats.lomax(2)))
    found = wc.bounds(problem, ES99, sense="min", seed=0, budget=200_000)
    assert 0.99 * exact < found.limit <= exact
    assert found.attained == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_weighted_normals_have_their_shortfall_and_mean(unit):
    problem = summed([stats.norm(1), stats.norm(), stats.norm(), 5.0], unit * np.r_[2, -1, 0, 1])
    shortfall = 7 + 3 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    for quantity, exact in (ES99, shortfall), (wc.Mean(), 7):
        found = wc.bounds(problem, quantity, seed=0)
        assert found.attained / unit == pytest.approx(exact, rel=1e-6)
        assert exact <= found.limit / unit < 1.001 * exact


def test_an_infinite_mean_has_no_limit_but_its_quantile_has():
    problem = summed([stats.pareto(0.5)] * 2)
    found = wc.bounds(problem, ES99, seed=0)
    assert found.limit is None
    assert [one.code for one in found.diagnostics] == ["may_be_infinite"]
    found = wc.bounds(problem, Q99, seed=0)
    assert 0.99 * 80_000 < found.attained <= 80_000 <= found.limit < 1.001 * 80_000


@pytest.mark.parametrize(("level", "worst"), [(0.99, 99), (0.95, 19), (0.97, 33)])
def test_defaults_are_counted_exactly_at_the_end_of_an_atom(level, worst):
    # One default is expected, so k of them have at most the probability 1 / k.
    found = wc.bounds(summed([stats.bernoulli(0.01)] * 100), wc.Quantile(level), seed=0)
    assert found.attained == found.limit == worst


def test_a_least_quantile_does_not_reach_into_the_next_atom():
    table = np.r_[np.arange(99.0), 1000]
    found = wc.bounds(summed([table, np.linspace(0, 1, 100)]), Q99, sense="min", seed=0)
    assert found.attained == pytest.approx(98, abs=0.02)
    assert found.limit == pytest.approx(98)


def test_a_sum_of_nothing_is_its_constant():
    problem = summed([stats.norm(), stats.norm(), 2.0], [0, 0, 3])
    for quantity, value in (Q99, 6), (ES99, 6), (wc.Probability(above=6), 0):
        found = wc.bounds(problem, quantity, seed=0)
        assert found.attained == found.limit == value


def greatest_mean(columns, weights, payoff):
    """The greatest mean of a payoff of the sum, by a linear programme on all joint states."""
    states = np.array(list(product(*(range(len(own)) for own in columns))))
    sums = sum(w * own[at] for w, own, at in zip(weights, columns, states.T, strict=True))
    rows = [states[:, k] == j for k, own in enumerate(columns) for j in range(len(own))]
    shares = [1 / len(own) for own in columns for _ in own]
    return -linprog(-1.0 * payoff(sums), A_eq=np.array(rows, dtype=float), b_eq=shares).fun


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.lists(
        st.lists(st.integers(-4, 9), min_size=2, max_size=4, unique=True), min_size=2, max_size=3
    ),
    st.lists(st.sampled_from([1, 1, -2, 0.5]), min_size=3, max_size=3),
    st.sampled_from([0.25, 0.5, 0.6, 0.9]),
    st.sampled_from([1, -1]),
)
def test_the_bracket_holds_the_optimum_over_all_joint_states(values, weights, level, sign):
    columns = [np.array(own, dtype=float) for own in values]
    weights = weights[: len(columns)]
    problem = summed(columns, weights)
    found = wc.bounds(problem, wc.Quantile(level), sense="max" if sign > 0 else "min", seed=0)

    def can_reach(value):
        most = greatest_mean(columns, weights, lambda y: sign * y >= sign * value)
        return most > 1 - level + 1e-7 if sign > 0 else most > level - 1e-7

    assert can_reach(found.attained)
    assert not can_reach(found.limit + sign * 1e-6)


@pytest.mark.parametrize(
    ("quantity", "sense"),
    [
        (wc.Quantile(0.9), "max"),
        (wc.Quantile(0.2), "max"),
        (wc.ExpectedShortfall(0.8), "min"),
        (wc.Probability(below=0), "max"),
    ],
)
def test_the_law_has_the_margins_and_the_value(quantity, sense):
    laws = [stats.expon()] * 3 + [stats.norm(), stats.poisson(2), stats.uniform(), 4.0]
    weights = np.array([1, 1, 1, -2, 0.5, 0, 1])
    found = wc.bounds(summed(laws, weights), quantity, sense=sense, seed=0)
    x = found.sample(20_000, seed=0)
    assert quantity.value(x @ weights) == pytest.approx(found.attained, rel=0.01)
    assert found.attained == pytest.approx(found.limit, rel=0.05)
    for k in (0, 2, 3, 5):
        assert stats.kstest(x[:, k], laws[k].cdf).statistic < 0.012
    assert x[:, 4].mean() == pytest.approx(2, rel=0.02)


def test_a_book_of_unequal_exposures_is_searched_on_a_few_of_them(monkeypatch):
    monkeypatch.setattr(steps, "_MOST_SEARCHED_POOLS", 16)
    weights = np.r_[1000, np.linspace(1, 2, 200)]
    laws = [stats.bernoulli(0.004)] + [stats.bernoulli(0.01)] * 200
    found = wc.bounds(summed(laws, weights), wc.Quantile(0.9), seed=0)
    # The large obligor fills 0.004 of the tail alone, and the others' mean of 3 fills the rest.
    assert 0.97 * 3 / 0.096 < found.attained <= found.limit == pytest.approx(3 / 0.096, rel=1e-4)
    losses = found.sample(5000, seed=0) @ weights
    assert np.mean(losses >= found.attained - 1e-9) >= 0.0999


def test_the_law_of_equal_margins_is_saved_compactly(tmp_path):
    found = wc.bounds(summed([stats.expon()] * 600), wc.Quantile(0.9), seed=0, advice=True)
    assert found.comonotone.value == pytest.approx(600 * math.log(10), rel=1e-6)
    assert "over 500 random inputs" in found.left_out[0]
    path = tmp_path / "bounds.json"
    found.save(path)
    loaded = wc.load(path)
    np.testing.assert_allclose(loaded.sample(50, 1), found.sample(50, 1), rtol=1e-3, atol=1e-5)
    assert loaded.explanation == found.explanation
    file = json.loads(path.read_text("utf-8"))
    assert len(json.dumps(file["rearranged"])) < 100_000
    for field, damage in [("ranks", "AAAA"), ("mass", 2), ("blocks", [10**30] * 600)]:
        path.write_text(json.dumps(file | {"rearranged": file["rearranged"] | {field: damage}}))
        with pytest.raises(wc.WorstCaseError, match="rearrangement"):
            wc.load(path)


def test_a_sum_under_a_statement_is_not_probed_and_takes_no_rows():
    known = {("x0", "x1"): wc.Spearman(1)}
    problem = summed([stats.norm()] * 3, [3, -1, 1], known=known)
    found = wc.bounds(problem, ES99, constrained=True, seed=0, budget=1)
    exact = 3 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert [found.attained, found.limit] == pytest.approx([exact, exact], rel=2e-3)
    assert found.model_calls == 0
    assert "known to be a sum" in found.assumption
    assert "robe" not in found.assumption


def test_too_many_inputs_are_refused_before_the_model_runs():
    def never(x):
        raise AssertionError

    inputs = {f"x{k}": stats.norm() for k in range(2)} | dict.fromkeys(
        map(str, range(499)), (0, 1, 2)
    )
    with pytest.raises(wc.WorstCaseError, match=r"501 random inputs .* wc\.Sum\(\)"):
        wc.bounds(wc.Problem(never, inputs), Q99)
    with pytest.raises(wc.WorstCaseError, match="limit of 500 for bounds under statements"):
        wc.bounds(wc.Problem(wc.Sum(), inputs, independent=["x0"]), Q99, constrained=True)
    with pytest.raises(wc.WorstCaseError, match="1e-08 or more"):
        wc.bounds(wc.Problem(wc.Sum(), inputs), wc.Quantile(1e-12), sense="max")


def test_a_table_is_reordered_to_equal_sums():
    table = np.random.default_rng(0).permuted(np.tile(np.arange(101.0), (6, 1)), axis=1)
    order = flattest_order(table, np.random.default_rng(0))
    assert (np.sort(order, axis=1) == np.arange(101)).all()
    assert np.take_along_axis(table, order, 1).sum(axis=0).min() >= 299
