"""Searches under statements on sets and totals, and among hundreds of inputs."""

import numpy as np
import pytest
from scipy import stats

import worstcase as wc

Q99 = wc.Quantile(0.99)
Z99 = stats.norm.ppf(0.99)
NORMAL = stats.norm()


def names(count):
    return tuple(f"x{k}" for k in range(count))


def normals(count, model=None, **options):
    return wc.Problem(model or wc.Sum(), dict.fromkeys(names(count), NORMAL), **options)


def search(problem, quantity=Q99, families=("gaussian",), n=2**12, **options):
    return wc.search(problem, quantity, families=families, n=n, seed=0, **options)


def codes(result):
    return {one.code for one in result.diagnostics}


def test_a_small_set_binds_a_vine_and_is_recorded_once():
    result = search(normals(4, known={names(4): wc.Pearson(0.1, 0.3)}))
    assert result.scope is None
    assert len(result.known) == len(result.readings) == 1
    assert result.worst.value == pytest.approx(Z99 * np.sqrt(4 + 12 * 0.3), rel=0.04)


def test_obligors_reach_most_of_the_worst_of_any_law(tmp_path):
    # The Gaussian copula gives 16, and a linear programme on the count gives 58 for any law.
    inputs = dict.fromkeys(names(100), stats.bernoulli(0.01))
    problem = wc.Problem(wc.Sum(), inputs, known={names(100): wc.Pearson(0.024133)})
    result = search(problem, wc.Quantile(0.999), ["gaussian", "band"], 2**14)
    assert result.baseline.value == 16
    assert 40 <= result.worst.value <= 58
    assert [(link.size, link.family) for link in result.scope.links] == [(100, "common cause")]
    assert result.readings[0].value == pytest.approx(0.024133, rel=1e-4)
    result.save(tmp_path / "result.json")
    loaded = wc.load(tmp_path / "result.json")
    assert str(loaded) == str(result)
    assert np.array_equal(loaded.sample(50, seed=1), result.sample(50, seed=1))
    with pytest.raises(wc.WorstCaseError, match="at most 50 inputs"):
        _ = result.tau


def test_a_common_cause_does_the_harm_at_a_central_level():
    # The Gaussian copula gives 19.3, and a plain common cause of probability 0.21 gives 33.5.
    problem = normals(40, known={names(40): wc.Spearman(0.3)})
    result = search(problem, wc.Quantile(0.8), ["gaussian", "band"], 2**13)
    assert result.baseline.value == pytest.approx(19.3, rel=0.01)
    assert result.worst.value > 33.5


def test_one_correlation_for_unlike_ratings_needs_links_even_for_the_baseline():
    rates = np.repeat([0.02, 0.4], 100)
    laws = {rate: stats.bernoulli(rate) for rate in set(rates)}
    inputs = {name: laws[rate] for name, rate in zip(names(200), rates, strict=True)}
    problem = wc.Problem(wc.Sum(), inputs, known={names(200): wc.Pearson(0.1)})
    with pytest.raises(wc.WorstCaseError, match="No factor copula was found"):
        search(problem)
    x = search(problem, wc.Quantile(0.9), ["gaussian", "band"], 2**10).sample(2**13, seed=0)
    matrix = np.corrcoef(x.T) - 0.9 * np.eye(200)
    assert matrix.reshape(2, 100, 2, 100).mean(axis=(1, 3)) == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(("sense", "sd"), [("max", 4), ("min", 1)])
def test_a_standard_deviation_binds_a_model_with_a_hedge(sense, sd):
    weights = dict(zip(names(6), [1, 1, 1, 1, -2, -2], strict=True))
    problem = normals(6, lambda net: net, totals={"net": weights}, known={"net": wc.Sd(1, 4)})
    result = search(problem, sense=sense, n=2**15)
    assert result.baseline.value == pytest.approx(Z99 * np.sqrt(12), rel=0.03)
    assert result.worst.value == pytest.approx(Z99 * sd, rel=0.03)
    total = result.sample(2**14, seed=0) @ list(weights.values())
    assert total.std() == pytest.approx(sd, rel=0.02)


def test_independent_blocks_share_no_factor():
    problem = normals(40, known={names(20): wc.Pearson(0.3)}, independent=[names(20)])
    x = search(problem, wc.Quantile(0.9), ["gaussian", "band"]).sample(2**13, seed=0)
    first, second = x[:, :20].sum(axis=1), x[:, 20:].sum(axis=1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.04
    assert abs(np.corrcoef(first**2, second**2)[0, 1]) < 0.04
    assert first.var() == pytest.approx(20 + 380 * 0.3, rel=0.05)


def test_known_modules_give_the_closed_form():
    modules = {"a": names(6)[:3], "b": names(6)[3:]}
    known = {("a", "b"): wc.Pearson(0.4)}
    for members, rho in zip(modules.values(), (0.5, 0.2), strict=True):
        known[members] = wc.copulas.gaussian(rho + (1 - rho) * np.eye(3), members)
    result = search(normals(6, totals=modules, known=known), n=2**16)
    exact = Z99 * np.sqrt(6 + 4.2 + 2 * 0.4 * np.sqrt(6 * 4.2))
    assert result.baseline.value == pytest.approx(exact, rel=0.004)
    assert result.worst.value == pytest.approx(exact, rel=0.004)
    assert [step.pair for step in result.steps] == [result.scope.names] == [("a", "b")]
    x = result.sample(2**14, seed=0)
    assert np.corrcoef(x[:, :3].sum(1), x[:, 3:].sum(1))[0, 1] == pytest.approx(0.4, abs=0.02)
    assert np.corrcoef(x.T)[[0, 3], [1, 5]] == pytest.approx([0.5, 0.2], abs=0.02)


def test_a_model_that_reads_more_than_the_totals_is_searched_on_its_own_rows():
    modules = {"a": names(4)[:2], "b": names(4)[2:]}
    known = {("a", "b"): wc.Pearson(0, 0.5)}
    result = search(normals(4, lambda x: x.max(axis=1), totals=modules, known=known))
    assert result.worst.high >= stats.norm.ppf(0.99 ** (1 / 4))  # that of independence


def test_hundreds_of_inputs_move_together_in_their_own_directions():
    result = search(normals(210, lambda x: x[:, :110].sum(axis=1) - x[:, 110:].sum(axis=1)), n=2048)
    assert result.baseline == result.independent
    assert result.worst.value == pytest.approx(210 * Z99, rel=0.02)
    assert (result.scope.kind, result.pairs) == ("factors", ())
    assert "searched_factor_copulas" in codes(result)


def test_leading_inputs_get_a_vine_that_keeps_their_statements():
    weights = dict.fromkeys(names(210), 0.001) | {"x3": 1, "x7": -1}
    problem = normals(210, wc.Sum(weights), known={("x3", "x7"): wc.Pearson(-0.5, 0.5)})
    result = search(problem, max_pairs=1)
    assert result.scope.kind == "leading"
    assert result.steps[0].pair == ("x3", "x7")
    assert result.worst.value == pytest.approx(Z99 * np.sqrt(3), rel=0.04)
    x = result.sample(2**12, seed=0)
    assert np.corrcoef(x[:, 3], x[:, 7])[0, 1] == pytest.approx(-0.5, abs=0.04)


def test_a_statement_that_no_factor_copula_holds_is_named():
    known = {names(110): wc.Pearson(0.1), ("x0", "x1"): "gumbel"}
    assert "statement_beyond_factor_copulas" in codes(search(normals(110, known=known), n=1024))


def never_run(x):
    raise AssertionError("the model ran")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assess": True}, "assess=True needs the search of a vine"),
        ({"bounds": True}, "bounds=True takes at most 500 random inputs"),
        ({"method": "grid"}, "600 inputs are past its limit of 500"),
        ({"surrogate": True, "budget": 4000}, "An emulator needs"),
        ({"budget": 9000}, "too small for the 99% quantile of 600 inputs"),
        ({"quantity": wc.Quantile(1 - 1e-7)}, "needs 100,000,00. plain rows"),
    ],
)
def test_what_cannot_work_at_this_size_is_refused_before_the_model_runs(options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.search(normals(600, never_run), **{"quantity": Q99} | options)


def test_limits_on_size_are_stated():
    with pytest.raises(wc.WorstCaseError, match="past a search's limit of 10,000"):
        wc.search(normals(10_001), Q99)
    with pytest.raises(wc.WorstCaseError, match="A sweep needs a vine"):
        wc.sweep(normals(600), Q99, ("x0", "x1"))
    rows = {"name": names(120), "exposure": [1] * 120, "pd": np.linspace(0.01, 0.1, 120)}
    book = wc.Problem(wc.Sum(), wc.laws.from_table(rows), known={names(120): wc.Pearson(0.01)})
    with pytest.raises(wc.WorstCaseError, match="more than 64 buckets"):
        wc.search(book, Q99)


def test_a_range_of_sd_is_searched_at_its_top_too():
    # Two normals have the worst shortfall at an sd of 38, but the sum of totals is worse at 42.
    inputs = {"a": stats.norm(0, 30), "b": stats.norm(0, 20), "c": stats.norm(0, 40)}
    known = {"ab": wc.Sd(38, 42), ("ab", "c"): [wc.Spearman(0.9), "gaussian"]}
    problem = wc.Problem(wc.Sum(), inputs, totals={"ab": ["a", "b"]}, known=known)
    found = wc.search(problem, wc.Quantile(0.995), n=2**15, seed=0)
    assert found.sample(50_000, seed=0)[:, :2].sum(axis=1).std() == pytest.approx(42, rel=0.02)
