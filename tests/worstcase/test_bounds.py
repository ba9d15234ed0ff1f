import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from models import flood, nonmonotone

Q99 = wc.Quantile(0.99)
Z99 = stats.norm.ppf(0.99)


@pytest.mark.parametrize(
    ("d", "expected"),  # Embrechts, Puccetti and Rüschendorf (2013)
    [(2, 26.28), (8, 141.67), (56, 1053.96)],
)
def test_pareto_sums(d, expected):
    problem = wc.Problem(lambda x: x.sum(axis=1), {f"x{k}": stats.lomax(2) for k in range(d)})
    found = wc.bounds(problem, Q99, seed=0)
    assert 0.995 * expected <= found.attained <= expected <= found.limit <= 1.005 * expected


def test_flood(flood_problem):
    found = wc.bounds(flood_problem, Q99, seed=0)
    assert -4.23 <= found.attained <= found.limit <= -4.00
    x = found.sample(200_000, seed=0)
    assert np.quantile(flood.overflow(*x.T), 0.99) == pytest.approx(found.attained, abs=0.003)
    for column, law in zip(x.T, flood.inputs.values(), strict=True):
        assert stats.kstest(column, law.cdf).statistic < 0.001
    assert "monotone in each input" in found.assumption
    assert "ignore what is known" in " ".join(str(found).split())


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.9, 0.99]), st.sampled_from(["max", "min"]))
def test_the_ladder_is_in_order_for_monotone_models(normals, seed, level, sense):
    rng = np.random.default_rng(seed)
    signs, weights = rng.choice([-1, 1], 3), rng.uniform(0.2, 1, (3, 3))

    def model(x):
        a, b, c = (x * signs @ weights).T
        return np.maximum(a, b - 0.3) + np.exp(0.3 * c) + np.tanh(a)

    result = wc.search(normals(3, model), wc.Quantile(level), sense=sense, n=2**16, seed=seed)
    found = wc.bounds(normals(3, model), wc.Quantile(level), sense=sense, seed=seed)
    sign, error = 1 if sense == "max" else -1, 2 * (result.worst.high - result.worst.low) + 0.005
    steps = sign * np.diff(
        [result.independent.value, result.worst.value, found.attained, found.limit]
    )
    assert (steps >= [-error, -error, 0]).all()


def test_a_model_that_is_not_monotone_gets_no_limit():
    found = wc.bounds(
        wc.Problem(nonmonotone.response, nonmonotone.inputs), wc.Quantile(0.05), seed=0
    )
    assert found.limit is None
    assert "both rises and falls" in found.assumption
    assert found.attained < -0.0167  # the worst vine
    y = nonmonotone.response(*found.sample(200_000, seed=0).T)
    assert np.quantile(y, 0.05) == pytest.approx(found.attained, rel=0.02)


@pytest.mark.parametrize(
    ("quantity", "sense", "expected"),
    [  # for two normals, Makarov's bounds are sharp
        (Q99, "min", stats.norm.ppf(0.495) * 2),
        (wc.Quantile(0.01), None, stats.norm.ppf(0.005) * 2),
        (wc.Probability(above=6), None, 2 * stats.norm.sf(3)),
        (wc.Probability(below=-10), None, 2 * stats.norm.sf(5)),
        (wc.Probability(below=2), "min", 1 - 2 * stats.norm.sf(1)),
    ],
)
def test_both_senses_against_makarov(normals, quantity, sense, expected):
    found = wc.bounds(normals(2, lambda x0, x1: x0 - x1), quantity, sense=sense, seed=0)
    assert (found.attained, found.limit) == pytest.approx((expected, expected), rel=0.03)


def test_means_and_shortfalls(normals):
    product = normals(2, lambda x0, x1: x0 * x1)
    assert wc.bounds(product, wc.Mean(), sense="min", seed=0).attained == pytest.approx(
        -1, rel=0.01
    )
    shortfall, most = wc.ExpectedShortfall(0.9), 3 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert wc.bounds(normals(3), shortfall, seed=0).attained == pytest.approx(most, rel=0.002)
    assert wc.bounds(normals(3), shortfall, sense="min", seed=0).attained < 0.1


def test_the_ladder_in_a_result(normals, tmp_path):
    problem = normals(2, known={("x0", "x1"): wc.Tau(0, 0.2)})
    result = wc.search(problem, Q99, families=["gaussian"], bounds=True, seed=0)
    result.save(tmp_path / "r.json")
    result = wc.load(tmp_path / "r.json")
    worst = 2 * stats.norm.ppf(0.995)
    expected = [Z99 * np.sqrt(2), Z99 * np.sqrt(2 + 2 * np.sin(0.1 * np.pi)), 2 * Z99, worst, worst]
    assert list(result.table("ladder")["value"]) == pytest.approx(expected, abs=0.01)
    result.report(tmp_path / "r.html")
    assert "Attained over all copulas" in (tmp_path / "r.html").read_text("utf-8")


def test_ordered_inputs_and_budgets_are_refused(untouchable):
    problem = wc.Problem(len, {"a": stats.norm(), "b": stats.norm(1)}, ordered=[("a", "b")])
    with pytest.raises(wc.WorstCaseError, match="out of order"):
        wc.bounds(problem, Q99)
    with pytest.raises(wc.WorstCaseError, match="cannot go with a budget"):
        wc.search(untouchable, Q99, bounds=True, budget=10**7)


def test_the_price_of_correlation(normals):
    # The cheaper design under independence is exposed to the inputs' product.
    designs = {
        "exposed": normals(2, lambda x0, x1: 1 + x0 * x1),
        "safe": normals(2, lambda x0, x1: 1.25 + 0 * x0),
    }
    price = wc.price_of_correlation(designs, n=2**16, seed=0)
    assert (price.naive, price.robust, price.ratio) == (
        "exposed",
        "safe",
        pytest.approx(2 / 1.25, rel=0.01),
    )


def test_the_limit_on_the_mild_side_of_skewed_margins():
    problem = wc.Problem(lambda a, b: a + b, dict.fromkeys("ab", stats.expon()))
    found = wc.bounds(problem, Q99, sense="min", seed=0)
    assert (found.attained, found.limit) == pytest.approx((np.log(100),) * 2, rel=0.002)


def test_the_ladder_says_that_its_worst_vine_ignores_max_pairs(normals):
    options = {"families": ["gaussian"], "n": 2**14, "seed": 0}
    result = wc.search(normals(3), wc.Quantile(0.9), max_pairs=1, bounds=True, **options)
    ladder, z = dict(result.table("ladder").to_numpy()), stats.norm.ppf(0.9)
    assert ladder["worst with max_pairs=1"] == pytest.approx(z * np.sqrt(5), rel=0.01)
    assert ladder["worst vine"] == pytest.approx(z * 3, rel=0.01)
    assert "worst vine ignores them, and max_pairs" in result.ladder.assumption
