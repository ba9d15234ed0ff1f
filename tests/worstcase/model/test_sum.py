"""`Sum`, and totals as a model's parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import worstcase as wc
from worstcase.api.problem import checked

NORMALS = dict.fromkeys("abc", stats.norm())
X = np.array([[1.0, 2.0], [10.0, 20.0], [100.0, 200.0]])
TOTALS = {"ab": ["a", "b"], "net": {"b": 2, "c": -1}}


def outputs(model, **options):
    return checked(wc.Problem(model, NORMALS, **options)).model.run(X.copy, False).tolist()


def test_a_sum_takes_its_weights_by_name():
    assert outputs(wc.Sum()) == [111, 222]
    assert outputs(wc.Sum({"c": 0, "b": -1, "a": 2})) == [-8, -16]
    assert outputs(wc.Sum(pd.Series({"c": 1, "b": 0, "a": 3}))) == [103, 206]
    assert outputs(wc.Sum({"ab": 1, "net": 0.5}), totals=TOTALS) == [-29, -58]


@pytest.mark.filterwarnings("error")
def test_a_sum_takes_any_names():
    assert outputs(wc.Sum(), totals={"x": ["a", "b"]}) == [111, 222]
    problem = wc.Problem(wc.Sum(), dict.fromkeys(["x", "self", "rng"], stats.norm()))
    assert checked(problem).model.run(X[:, [0, 1, 1]].copy, False).tolist() == [111, 222, 222]


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_model_gets_the_totals_that_it_names(vectorized):
    options = {"totals": TOTALS, "vectorized": vectorized}
    assert outputs(lambda net: net, **options) == [-80, -160]
    assert outputs(lambda ab, c: ab * c, **options) == [1100, 4400]
    assert outputs(lambda **x: sum(x.values()), **options) == [111, 222]
    assert outputs(lambda x: x.sum(axis=-1), **options) == [111, 222]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: outputs(wc.Sum({"a": 2})), 'no weight for "b", "c"'),
        (lambda: outputs(wc.Sum({"a": 1, "b": 1, "cc": 1})), 'Did you mean "c"'),
        (lambda: outputs(lambda a_b, c: c, totals=TOTALS), 'take the totals: "ab", "net"'),
        (lambda: outputs(wc.Sum), "with its brackets"),
        (lambda: wc.Sum([1, 2, 3]), "given by name"),
        (lambda: wc.Sum({"a": np.nan}), 'weight of "a" must be a finite'),
        (lambda: wc.Sum(pd.Series([1, 2], ["a", "a"])), "more than one weight"),
        (lambda: outputs(wc.Sum(), totals={"a": ["b", "c"]}), "both an input and a total"),
        (lambda: outputs(wc.Sum(), totals={"t": ["a", "a"]}), "more than once"),
        (lambda: outputs(wc.Sum(), totals={"t": "ab"}), "must be a list"),
        (lambda: outputs(wc.Sum(), totals={"t": []}), "has no inputs"),
        (lambda: outputs(wc.Sum(), totals={"t": ["a"], "u": ["t"]}), 'names the total "t"'),
        (lambda: outputs(wc.Sum(), totals={"t": ["a", "z"]}), '"z" in the total "t" is not'),
    ],
)
def test_a_slip_is_refused_by_name(build, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        build()


def test_only_equal_laws_share_a_margin():
    counts = np.array([1, 2]), np.array([0.0, 1.0, 2.0])
    laws = {
        "a": stats.lomax(2),
        "b": stats.lomax(2),
        "c": stats.lomax(2, 1),
        "d": stats.lomax(2, scale=1.0000001),
        "e": wc.laws.normal(mean=1, sd=2),
        "f": wc.laws.normal(mean=1, sd=2),
        "g": wc.laws.normal(mean=1, sd=2.0000001),
        "h": wc.laws.normal(mean=1, sd=2, lower=0),
        "i": stats.rv_histogram(counts)(),
        "j": stats.rv_histogram((counts[0][::-1], counts[1]))(),
        "k": wc.laws.discrete(values=[0, 1], probabilities=[0.5, 0.5]),
        "l": wc.laws.discrete(values=[0, 2], probabilities=[0.5, 0.5]),
    }
    inputs = checked(wc.Problem(wc.Sum(), laws)).inputs
    assert [one.tolist() for one in inputs.alike if len(one) > 1] == [[0, 1], [4, 5]]
    z = np.random.default_rng(0).standard_normal((len(laws), 5))
    expected = [law.ppf(stats.norm.cdf(row)) for law, row in zip(laws.values(), z, strict=True)]
    assert inputs.values(z) == pytest.approx(np.array(expected), rel=1e-5, abs=1e-5)


def test_what_needs_a_whole_matrix_refuses_a_portfolio_at_once():
    laws = dict.fromkeys(map(str, range(5001)), stats.norm())
    problem = wc.Problem(wc.Sum(), laws)
    with pytest.raises(wc.WorstCaseError, match="5,001 are past its limit of 500"):
        wc.form(problem, wc.Probability(above=300))
    with pytest.raises(wc.WorstCaseError, match="5,001 are past its limit of 500"):
        wc.transform(problem)
    with pytest.raises(wc.WorstCaseError, match="5,000 inputs at most"):
        wc.knowledge.from_matrix([[1]], laws, wc.Tau)
