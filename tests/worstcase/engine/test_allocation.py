"""A sum's allocation and the totals' contributions, against the closed forms of normal terms."""

import pytest
from scipy import stats

import worstcase as wc

INPUTS = {"a": stats.norm(), "b": stats.norm(), "c": stats.norm(), "fee": 1.0}
WEIGHTS = {"a": 3, "b": -2, "c": 1, "fee": 5}
TOTALS = {"market": ["a", "b"]}
PROBLEM = wc.Problem(wc.Sum(WEIGHTS), INPUTS, totals=TOTALS)
TAIL_MEAN = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


@pytest.mark.parametrize("quantity", [wc.Quantile(0.95), wc.ExpectedShortfall(0.95)])
def test_independent_normals_share_the_quantity_by_their_variances(quantity):
    result = wc.search(PROBLEM, quantity, max_pairs=1, n=2**15, bounds=False, seed=0)
    found = result.explanation.baseline.allocation
    assert found.value == result.independent.value
    assert sum(found.inputs.values()) == pytest.approx(found.value, rel=1e-12)
    exact = {name: (found.value - 5) * WEIGHTS[name] ** 2 / 14 for name in "abc"} | {"fee": 5}
    assert found.inputs == pytest.approx(exact, abs=0.25)
    assert found.totals == {"market": pytest.approx(found.inputs["a"] + found.inputs["b"])}
    assert result.explanation.worst.allocation.value == result.worst.value


@pytest.mark.parametrize("quantity", [wc.Quantile(0.95), wc.ExpectedShortfall(0.95)])
def test_the_attaining_law_shares_its_value_as_its_own_draws_do(quantity):
    found = wc.bounds(PROBLEM, quantity, seed=0)
    allocation = found.explanation.breakdown.allocation
    assert sum(allocation.inputs.values()) == pytest.approx(found.attained, rel=1e-12)
    terms = found.sample(40_000, seed=0) * list(WEIGHTS.values())
    y = terms.sum(axis=1)
    edge = wc.Quantile(0.95).value(y)
    rows = y > edge if quantity.sides else abs(y - found.attained) < 0.05
    drawn = dict(zip(WEIGHTS, terms[rows].mean(axis=0), strict=True))
    assert allocation.inputs == pytest.approx(drawn, rel=0.02)


def test_any_model_has_the_contributions_of_its_totals():
    problem = wc.Problem(lambda a, b, c, fee: 3 * a - 2 * b + c + fee, INPUTS, totals=TOTALS)
    found = wc.bounds(problem, wc.ExpectedShortfall(0.95), seed=0, budget=100_000)
    breakdown = found.explanation.breakdown
    assert breakdown.allocation is None
    market = breakdown.totals["market"].value
    assert market == pytest.approx(5 * TAIL_MEAN, rel=0.01)
    assert market == pytest.approx(sum(breakdown.contributions[name].value for name in "ab"))
