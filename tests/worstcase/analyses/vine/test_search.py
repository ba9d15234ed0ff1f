"""Flood and non-monotone figures were computed with SciPy and pyvinecopulib alone."""

from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from models import flood, nonmonotone

Q99 = wc.Quantile(0.99)
Z99 = stats.norm.ppf(0.99)
# The non-monotone model's least 5% quantile, by quadrature: Clayton 90 at tau = -0.62.
INTERIOR = -0.01674


def normals_from_the_library(result):
    return stats.norm.ppf(result.copula.sample(2**14, qrng=True, seeds=[1]))


def test_flood(flood_result):
    assert flood_result.independent.value == pytest.approx(-8.214, abs=0.02)
    assert flood_result.steps[0].pair == next(iter(flood_result.influence)) == ("Q", "Ks")
    alone = {  # the quantile with this pair alone perfectly dependent; with all, it is -4.590
        ("Q", "Ks"): -7.231,
        ("Q", "Zv"): -7.585,
        ("Q", "Hd"): -7.649,
        ("Ks", "Zv"): -7.665,
        ("Ks", "Hd"): -7.707,
        ("Zv", "Hd"): -7.828,
    }
    shares = {pair: (value + 8.214) / (8.214 - 4.590) for pair, value in alone.items()}
    leaders = {pair: share.value for pair, share in list(flood_result.influence.items())[:6]}
    assert leaders == pytest.approx(shares, abs=0.015)
    assert len(flood_result.influence) == 28
    assert flood_result.steps[0].value == pytest.approx(-7.231, abs=0.04)
    assert flood_result.steps[-1].value == flood_result.worst.value
    assert flood_result.model_calls <= 25_000_000
    assert (flood_result.stop_reason, flood_result.warnings) == ("no_gain", ())


def test_flood_copula_holds_when_sampled_by_the_library(flood_result):
    u = flood_result.copula.sample(2**18, qrng=True, seeds=[1])
    laws = [getattr(law, "ppf", None) or law.icdf for law in flood.inputs.values()]
    quantile = np.quantile(flood.overflow(*(f(c) for f, c in zip(laws, u.T, strict=True))), 0.99)
    assert quantile >= -4.626
    assert quantile == pytest.approx(flood_result.worst.value, abs=0.01)


def test_flood_probability_grows_from_an_event_too_rare_to_see(flood_problem):
    result = wc.search(flood_problem, wc.Probability(above=-6), budget=10**7, seed=0)
    # From integrating the dyke's height exactly, and from perfect dependence of all inputs.
    assert result.independent.value == pytest.approx(1.94e-5, rel=0.05)
    assert result.worst.value == pytest.approx(0.0429, abs=0.0003)


def test_an_event_that_never_occurs_is_said_to(flood_problem):
    result = wc.search(flood_problem, wc.Probability(above=0), budget=2 * 10**6, seed=0)
    # The overflow never passes -3.66. No hit in the whole budget would give only 2e-6.
    assert result.worst.value == 0 < result.worst.high < 1e-10
    assert "no failure was found" in str(result)


@pytest.mark.parametrize("method", ["greedy", "grid"])
def test_interior_worst_case(method):
    problem = wc.Problem(nonmonotone.response, nonmonotone.inputs)
    result = wc.search(problem, wc.Quantile(0.05), method=method, seed=0)
    (step,) = result.steps
    assert result.independent.value == pytest.approx(-0.0146, abs=1e-4)
    assert result.worst.value == pytest.approx(INTERIOR, abs=1e-4)
    assert (step.family, step.rotation) == ("clayton", 90)
    assert step.tau == pytest.approx(-0.6, abs=0.08)


@pytest.mark.parametrize(
    ("quantity", "sense", "expected"),
    [
        (Q99, None, 3 * Z99),
        (Q99, "min", Z99),
        (wc.Quantile(0.01), None, -3 * Z99),
        (wc.ExpectedShortfall(0.99), None, 3 * stats.norm.pdf(Z99) / 0.01),
        (wc.ExpectedShortfall(0.01), None, -3 * stats.norm.pdf(Z99) / 0.01),
        (wc.Probability(above=3), None, stats.norm.sf(1)),
        (wc.Probability(below=-3), None, stats.norm.sf(1)),
        (wc.Probability(below=3), "min", stats.norm.cdf(1)),
        (wc.Probability(above=1.5), "min", stats.norm.sf(1.5)),
    ],
)
def test_quantities_and_senses_against_closed_forms(normals, quantity, sense, expected):
    problem = normals(2, lambda x0, x1: 2 * x0 - x1)
    result = wc.search(problem, quantity, sense=sense, families=["gaussian"], seed=0)
    assert result.worst.value == pytest.approx(expected, rel=0.004)


@settings(max_examples=8)
@given(
    st.lists(st.floats(0.2, 3) | st.floats(-3, -0.2), min_size=2, max_size=5), st.integers(0, 99)
)
def test_any_weighted_sum_reaches_its_closed_form(normals, weights, seed):
    result = wc.search(normals(len(weights), lambda x: x @ weights), Q99, n=2**17, seed=seed)
    assert result.worst.value == pytest.approx(Z99 * np.abs(weights).sum(), rel=0.005)
    assert np.sign(result.tau) == pytest.approx(np.sign(np.outer(weights, weights)))


def test_an_effect_with_no_slope_at_independence_is_found(normals):
    result = wc.search(normals(3, lambda x: x[:, 0] ** 2 + x[:, 1] ** 2), Q99, seed=0)
    assert [step.pair for step in result.steps] == [("x0", "x1")]
    assert result.worst.value == pytest.approx(2 * stats.chi2(1).ppf(0.99), rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_an_effect_that_no_single_pair_has_is_found(normals, seed):
    result = wc.search(normals(4, lambda x: x.prod(axis=1)), wc.Mean(), seed=seed)
    assert result.worst.value == pytest.approx(3, rel=0.01)  # the fourth moment


def test_many_equal_inputs_on_a_budget(normals):
    result = wc.search(normals(40), Q99, budget=5_000_000, seed=0)
    assert result.worst.value == pytest.approx(40 * Z99, rel=0.01)


@pytest.mark.parametrize(
    ("model", "quantity", "expected"),
    [
        (lambda x: x[:, 0], Q99, Z99),
        (lambda x: x.sum(axis=1), wc.Mean(), 0),
        (lambda x: 0 * x[:, 0], Q99, 0),
    ],
)
def test_no_effect_is_said_and_not_divided_by(normals, model, quantity, expected):
    result = wc.search(normals(3, model), quantity, seed=0)
    assert result.worst.value == pytest.approx(expected, abs=0.002)
    assert (result.steps, result.influence, result.worst) == ((), {}, result.independent)
    assert "no vine clearly worse than independence" in str(result)
    assert np.array_equal(result.tau, np.eye(3))
    assert result.copula.sample(5).shape == (5, 3)


def test_only_allowed_pairs_are_linked(normals):
    result = wc.search(normals(4, pairs=[("x1", "x0"), ("x1", "x2")]), Q99, seed=0)
    assert set(result.influence) == {s.pair for s in result.steps} == {("x0", "x1"), ("x1", "x2")}
    assert result.stop_reason == "all_pairs"
    assert result.worst.value == pytest.approx(Z99 * np.sqrt(10), rel=0.004)
    assert result.tau[0, 2] > 0.99  # through the chain
    assert not result.tau[3, :3].any()


def test_max_pairs(flood_problem):
    result = wc.search(flood_problem, Q99, max_pairs=1, seed=0)
    assert (len(result.steps), result.stop_reason) == (1, "max_pairs")
    assert result.worst.value == pytest.approx(-7.231, abs=0.02)


@pytest.mark.parametrize(
    ("family", "reach", "expected"),
    [  # pyvinecopulib's largest parameters, and the quantile there by quadrature
        ("clayton", 28 / 30, 4.652),  # 4.455 in the other rotation
        ("gumbel", 1 - 1 / 50, 4.652),
        ("joe", 0.9360, 4.652),  # 4.462 in the other rotation
        ("frank", 0.8911, 4.489),
        ("student(3)", 0.999, 2 * Z99),
    ],
)
def test_a_family_stops_at_its_reach_and_exports(normals, family, reach, expected):
    problem = normals(2, lambda x0, x1: x0 - x1)
    result = wc.search(problem, Q99, families=[family], n=2**16, seed=0)
    (step,) = result.steps
    assert step.family == family
    assert step.tau == pytest.approx(-reach, abs=1e-3)
    assert result.worst.value == pytest.approx(expected, abs=0.03)
    assert result.copula.get_tau(0, 0) == pytest.approx(step.tau, abs=1e-4)
    again = wc.evaluate(problem, Q99, result.copula, seed=1)
    assert again.value == pytest.approx(result.worst.value, abs=0.04)


@settings(max_examples=25)
@given(
    st.integers(2, 6),
    st.floats(3, 6.5),
    st.sampled_from([Q99, wc.Mean(), wc.Probability(above=4)]),
    st.sampled_from(["max", "min"]),
    st.sampled_from([{}, {"n": 5000}, {"method": "grid", "grid": "lhs", "grid_size": 4}]),
)
def test_budget_is_a_hard_cap_and_the_figure_offered_is_enough(
    normals, d, digits, quantity, sense, options
):
    rows, budget = [], int(10**digits)

    def model(x):
        rows.append(len(x))
        return np.sin(x[:, 0]) * x[:, 1] + x.sum(axis=1)

    def run(budget):
        return wc.search(normals(d, model), quantity, sense=sense, budget=budget, seed=0, **options)

    try:
        result = run(budget)
    except wc.WorstCaseError as error:
        budget = int(str(error).split("about ")[1].split()[0].replace(",", ""))
        result = run(budget)
    assert sum(rows) == result.model_calls <= budget


def test_the_recorded_settings_repeat_a_validation_that_stopped_early(flood_problem, flood_result):
    assert flood_result.settings.n < 2**19
    again = wc.search(flood_problem, Q99, n=flood_result.settings.n, seed=0)
    assert (again.worst, again.steps) == (flood_result.worst, flood_result.steps)


def test_a_spent_budget_is_named(flood_problem):
    result = wc.search(flood_problem, Q99, budget=95_000, seed=0)
    assert result.stop_reason == "budget"
    assert "budget ran out" in str(result)
    # Perfect dependence gives -4.590. On so few rows the standard error is about 0.02.
    assert result.worst.value == pytest.approx(-4.590, abs=0.08)


@pytest.mark.parametrize(("grid", "size"), [("regular", 7), ("vertices", None), ("lhs", 3000)])
def test_grids_search_correlation_matrices(normals, grid, size):
    options = {"method": "grid", "families": ["gaussian"], "grid": grid, "grid_size": size}
    result = wc.search(normals(3), Q99, seed=0, **options)
    correlation = np.sin(np.pi / 2 * result.tau)
    assert np.linalg.eigvalsh(correlation).min() > -1e-12
    assert result.worst.value == pytest.approx(Z99 * np.sqrt(correlation.sum()), rel=0.003)
    assert result.worst.value > 0.98 * 3 * Z99


def test_a_grid_uses_conditional_pairs(normals):
    options = {"method": "grid", "families": ["gaussian"], "grid_size": 7}
    result = wc.search(normals(3), Q99, sense="min", seed=0, **options)
    assert result.worst.value < 0.01  # all three correlations at -0.5
    assert result.steps[-1].given == ("x0",)
    assert result.tau[np.triu_indices(3, 1)] == pytest.approx(-1 / 3, abs=0.01)


def test_a_coarse_grid_admits_it(normals):
    options = {"method": "grid", "families": ["gaussian"], "grid": "lhs", "grid_size": 5}
    result = wc.search(normals(4), Q99, seed=0, **options)
    assert "did not try" in result.warnings[0]
    # The value is that of the vine returned, not of the one that beats it.
    variance = np.sin(np.pi / 2 * result.tau).sum()
    assert result.worst.value == pytest.approx(Z99 * np.sqrt(variance), rel=0.003)


def test_the_recorded_settings_repeat_a_result(normals):
    first = wc.search(normals(3), Q99, budget=500_000)
    again = wc.search(normals(3), Q99, **asdict(first.settings))
    assert (again.worst, again.steps, again.influence) == (
        first.worst,
        first.steps,
        first.influence,
    )


def test_a_heavy_tail_is_flagged():
    problem = wc.Problem(lambda a, b: a + b, {"a": stats.lomax(0.9), "b": stats.lomax(0.9)})
    result = wc.search(problem, wc.ExpectedShortfall(0.99), families=["gaussian"], seed=0)
    assert "may be infinite" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 100}, "n=100 is too small for the 99% quantile: it needs at least 1,000"),
        ({"n": 10**9}, "past the limit of 16,777,216"),
        ({"n": 1e4 + 0.5}, "whole number"),
        ({"budget": 500}, "budget=500 is too small for the 99% quantile"),
        ({"budget": 10**6, "n": 10**6}, "too small .* and n=1,000,000"),
        ({"sense": "worst"}, 'sense must be one of "max", "min"'),
        ({"method": "random"}, "method must be one of"),
        ({"families": ["gausian"]}, '"gausian" is not a copula family'),
        ({"families": []}, "families must be a list of names"),
        ({"families": ["student(1)"]}, "degrees of freedom"),
        ({"max_pairs": 0}, "max_pairs must be at least 1"),
        ({"checkpoint": True}, "checkpoint must be the path of a file"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
        ({"grid_size": 5}, 'belong to method="grid"'),
        ({"method": "grid", "grid_size": 100}, "past the limit of 200,000 vines"),
        ({"method": "grid", "max_pairs": 1}, "max_pairs cannot limit it"),
        ({"method": "grid", "grid": "vertices", "grid_size": 3}, "takes no grid_size"),
    ],
)
def test_bad_options_are_refused_before_the_model_runs(untouchable, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.search(untouchable, Q99, **options)


def test_bad_questions_are_refused(untouchable, normals):
    with pytest.raises(wc.WorstCaseError, match="quantity must be"):
        wc.search(untouchable, 0.99)
    with pytest.raises(wc.WorstCaseError, match="must be a Problem"):
        wc.search(np.sum, Q99)
    with pytest.raises(wc.WorstCaseError, match="past the limit: a level"):
        wc.search(untouchable, wc.Quantile(1 - 1e-14))
    with pytest.raises(wc.WorstCaseError, match="20,100 pairs are past"):
        wc.search(normals(201), Q99, method="grid")


@pytest.mark.parametrize("seed", range(3))
def test_an_output_that_is_flat_under_independence(normals, seed):
    problem = normals(4, lambda x: np.clip(x @ [1, -1, 1, -1] - 8, 0, 5))
    assert wc.search(problem, Q99, seed=seed).worst.value == pytest.approx(4 * Z99 - 8, abs=0.02)


def test_a_quantile_that_moves_in_jumps_is_flagged_and_ranks_no_pair():
    inputs = {
        f"loan{k}": wc.laws.discrete(values=[0, 1], probabilities=[0.995, 0.005]) for k in range(20)
    }
    result = wc.search(wc.Problem(lambda x: x.sum(axis=1), inputs), Q99, budget=10**7, seed=1)
    assert any("moves only in jumps" in warning for warning in result.warnings)
    assert result.independent.value == stats.binom(20, 0.005).ppf(0.99)
    assert result.worst.value in range(2, 10)  # by Markov's inequality, P(10 or more) <= 1%
    assert not any(share.low for share in result.influence.values())


@pytest.mark.parametrize("seed", range(3))
def test_joint_tuning_leaves_the_greedy_trap(normals, seed):
    result = wc.search(normals(3), Q99, sense="min", seed=seed)
    assert result.worst.value == pytest.approx(0, abs=0.1)  # at correlations of -0.5, the sum is 0
    sampled = np.quantile(normals_from_the_library(result).sum(axis=1), 0.99)
    assert result.worst.value == pytest.approx(sampled, abs=0.01)


def test_an_input_may_follow_two_that_are_independent(normals):
    problem = normals(3, known={("x0", "x1"): wc.Tau(0)})
    result = wc.search(problem, Q99, families=["gaussian"], seed=0)
    assert result.worst.value == pytest.approx(Z99 * (1 + np.sqrt(2)), rel=0.005)


def test_a_three_way_effect_is_found(normals):
    result = wc.search(normals(3, lambda x: x.prod(axis=1)), wc.Mean(), seed=1)
    assert result.independent.value == pytest.approx(0, abs=0.001)
    assert result.worst.value > 0.5
    sampled = normals_from_the_library(result).prod(axis=1).mean()
    assert result.worst.value == pytest.approx(sampled, abs=0.01)


def test_bayesian_optimisation(normals):
    problem = wc.Problem(nonmonotone.response, nonmonotone.inputs)
    result = wc.search(problem, wc.Quantile(0.05), method="bayes", families=["clayton"], seed=0)
    assert (result.stop_reason, result.steps[0].rotation) == ("bayes", 90)
    assert result.worst.value == pytest.approx(INTERIOR, abs=1e-4)
