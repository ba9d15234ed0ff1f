"""The stress of a table, and of statements on sets and totals."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import rel_entr

import worstcase as wc
from worstcase.analyses.stress import plan

RNG = np.random.default_rng(0)
X = np.exp(0.5 * (RNG.normal(size=3000) + RNG.normal(size=(3, 3000))))
TABLE = wc.Scenarios(dict(zip("abc", X, strict=True)))
PROBLEM = wc.Problem(wc.Sum(), TABLE.inputs, reference=TABLE)
Q90 = wc.Quantile(0.9)
TOTALS = {"ab": ["a", "b"], "all": ["a", "b", "c"]}


def codes(found):
    return {one.code for one in found.diagnostics}


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize("quantity", [Q90, wc.ExpectedShortfall(0.9), wc.Probability(above=7)])
def test_the_weights_give_the_value_within_the_radius(quantity, sense):
    found = wc.stress(PROBLEM, quantity, radii=[0.01], sense=sense, seed=0)
    weights = found.weights(0.01)
    assert weights.sum() == pytest.approx(1)
    assert 0.008 < rel_entr(weights, 1 / 3000).sum() <= 0.01
    value = found.curve[0.01].value
    assert quantity.of_law(X.sum(axis=0), weights) == pytest.approx(value, rel=1e-12)
    assert (value > found.reference.value) == (sense == "max")
    assert found.reference.value == wc.evaluate(PROBLEM, quantity).value
    assert X @ weights == pytest.approx(X.mean(axis=1), rel=0.003)
    assert "margins_held_on_classes" in codes(found)


def test_two_coins_have_a_closed_form_and_are_saved(tmp_path):
    a, b = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 100)
    table = wc.Scenarios({"a": a, "b": b, "k": np.ones(400)})
    problem = wc.Problem(lambda a, b, k: k * a * b, table.inputs, reference=table)
    found = wc.stress(problem, wc.Mean(), radii=[0, 0.05], seed=0)
    both = brentq(lambda p: 2 * rel_entr([p, 0.5 - p], 0.25).sum() - 0.05, 0.25, 0.49)
    assert found.curve[0.05].value == pytest.approx(both, rel=0.002)
    assert found.radius_for(both) == pytest.approx(0.05, rel=0.01)
    assert found.weights(0) == pytest.approx(1 / 400)
    found.save(tmp_path / "stress.json")
    loaded = wc.load(tmp_path / "stress.json")
    assert loaded.scenarios == 400
    for radius in (0.05, 0.02):
        assert np.array_equal(loaded.weights(radius), found.weights(radius))
    assert loaded.sample(4000, 0.05, seed=0).prod(axis=1).mean() == pytest.approx(both, rel=0.01)


def test_margins_fix_the_mean_of_a_sum():
    found = wc.stress(PROBLEM, wc.Mean(), radii=[0.1], seed=0)
    assert found.curve[0.1].value == pytest.approx(X.sum(axis=0).mean(), rel=1e-9)


def weighted_correlation(x, y, weights):
    covariance = np.cov(x, y, aweights=weights)
    return covariance[0, 1] / np.sqrt(covariance.diagonal().prod())


def weighted_tau(x, y, weights):
    rows = RNG.choice(len(x), 40_000, p=weights)
    return stats.kendalltau(x[rows], y[rows]).statistic


def weighted_spearman(x, y, weights):
    ranks = (np.cumsum(weights[np.argsort(v)])[np.argsort(np.argsort(v))] for v in (x, y))
    return weighted_correlation(*ranks, weights)


@pytest.mark.parametrize(
    ("kind", "measure"),
    [(wc.Pearson, weighted_correlation), (wc.Spearman, weighted_spearman), (wc.Tau, weighted_tau)],
)
def test_a_correlation_between_totals_binds(kind, measure):
    known = {("ab", "c"): kind(0.3)}
    problem = wc.Problem(wc.Sum(), TABLE.inputs, reference=TABLE, totals=TOTALS, known=known)
    found = wc.stress(problem, Q90, radii=[0.1], seed=0, budget=10**6)
    assert found.least_radius > 0
    assert measure(X[0] + X[1], X[2], found.weights(0.1)) == pytest.approx(0.3, abs=0.01)


def test_an_sd_binds_a_factor_reference_and_is_saved(tmp_path):
    inputs = dict.fromkeys("abc", stats.norm(5, 1e-3))
    reference = wc.copulas.factor([0.5] * 3, inputs)
    known = {"all": wc.Sd(0, 1.8e-3), ("ab", "c"): wc.JointTail(0, 0.5, level=0.9)}
    problem = wc.Problem(wc.Sum(), inputs, reference=reference, totals=TOTALS, known=known)
    found = wc.stress(problem, Q90, radii=[0.08], seed=0, n=2**13, budget=10**6)
    # The nearest law is Gaussian, with the correlation that gives that variance.
    nearest, given = (rho + (1 - rho) * np.eye(3) for rho in (0.04, 0.25))
    ratio = np.linalg.solve(given, nearest)
    assert found.least_radius == pytest.approx(
        (ratio.trace() - 3 - np.log(np.linalg.det(ratio))) / 2, rel=0.1
    )
    assert [one.code for one in found.unused] == ["stress_totals_relation_unused"]
    found.save(tmp_path / "stress.json")
    x = wc.load(tmp_path / "stress.json").sample(50_000, 0.08, seed=0)
    assert x.sum(axis=1).std() == pytest.approx(1.8e-3, rel=0.02)
    with pytest.raises(wc.WorstCaseError, match="weights needs a stress whose reference"):
        found.weights(0.08)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_a_set_is_held_pair_by_pair_or_else_on_average(monkeypatch, is_pooled):
    monkeypatch.setattr(plan, "_MOST_STATEMENTS", 2 if is_pooled else 3)
    known = {("a", "b", "c"): wc.Spearman(0.4)}
    problem = wc.Problem(wc.Sum(), TABLE.inputs, reference=TABLE, known=known)
    found = wc.stress(problem, Q90, radii=[0.05], seed=0, budget=10**6)
    pairs = [weighted_spearman(X[k], X[k - 1], found.weights(0.05)) for k in range(3)]
    assert np.mean(pairs) == pytest.approx(0.4, abs=0.003)
    assert is_pooled or pairs == pytest.approx([0.4] * 3, abs=0.003)
    assert ("set_held_on_average" in codes(found)) == is_pooled


def test_what_cannot_be_stressed_is_refused_before_the_model_runs():
    def model(x):
        raise AssertionError

    short = wc.Scenarios({"a": X[0, :50], "b": X[1, :50]})
    many = dict.fromkeys(map("x{}".format, range(plan.MOST_INPUTS + 1)), stats.norm())
    for problem, options, message in [
        (wc.Problem(model, short.inputs, reference=short), {}, "It needs 96"),
        (wc.Problem(model, TABLE.inputs, reference=TABLE), {"n": 2**13}, "Leave out n"),
        (wc.Problem(model, TABLE.inputs, reference=TABLE, independent=["a"]), {}, "needs a vine"),
        (wc.Problem(model, TABLE.inputs | {"a": stats.norm()}, reference=TABLE), {}, "own column"),
        (wc.Problem(model, many), {}, "takes at most"),
    ]:
        with pytest.raises(wc.WorstCaseError, match=message):
            wc.stress(problem, Q90, **options)
