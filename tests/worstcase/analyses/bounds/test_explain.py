"""The reasons of an attaining law, against closed forms for comonotone normals."""

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds.explain import explain_law
from worstcase.api.problem import checked
from worstcase.engine.evaluator import Evaluator
from worstcase.joint import CellLaw
from worstcase.joint.cells import INFINITE_SCORE

COMONOTONE = CellLaw(np.full((2, 1), -INFINITE_SCORE), np.full((2, 1), INFINITE_SCORE), np.ones(1))
Z = stats.norm.isf(0.01)
TAIL_MEAN = stats.norm.pdf(Z) / 0.01
FAILING = np.tile(stats.norm.isf(0.01 * (np.arange(1000) + 0.5) / 1000), (2, 1))


def explained(quantity, value, model=lambda a, b: 5 + a + 3 * b, budget=None):
    problem = checked(wc.Problem(model, {"a": stats.norm(), "b": stats.norm()}))
    with Evaluator(problem, 1, False, budget) as evaluator:
        return explain_law(evaluator, quantity, COMONOTONE, value, FAILING, seed=0)


@pytest.mark.parametrize(
    ("quantity", "score"), [(wc.Quantile(0.99), Z), (wc.ExpectedShortfall(0.99), TAIL_MEAN)]
)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_contributions_add_up_to_the_value(quantity, score, unit):
    found = explained(quantity, unit * (5 + 4 * score), lambda a, b: unit * (5 + a + 3 * b))
    added = {name: one.value / unit for name, one in found.breakdown.contributions.items()}
    assert found.adds_up
    assert found.breakdown.at_medians / unit + sum(added.values()) == pytest.approx(5 + 4 * score)
    assert added == pytest.approx({"b": 3 * score, "a": score})


def test_a_probability_is_explained_by_its_failing_rows():
    found = explained(wc.Probability(above=5 + 4 * Z), 0.01)
    assert not found.adds_up
    assert found.breakdown.contributions["a"].value == pytest.approx(TAIL_MEAN, rel=0.002)
    assert found.breakdown.typical["a"].percentile == pytest.approx(99.5, abs=0.01)


def test_a_quantile_under_a_jump_is_explained_by_the_body():
    found = explained(wc.Quantile(0.99), 1, lambda a, b: (a > 0) + 100.0 * (b > Z))
    added = {name: one.value for name, one in found.breakdown.contributions.items()}
    assert added == pytest.approx({"a": 1, "b": 0})


def test_rows_that_miss_the_value_are_not_stretched_to_it():
    found = explained(wc.ExpectedShortfall(0.99), 50)
    assert not found.adds_up
    assert found.breakdown.tail_mean.value == pytest.approx(5 + 4 * TAIL_MEAN, rel=0.02)


def test_what_cannot_be_explained_says_why():
    assert "Too few rows" in explained(wc.Probability(above=1e3), 0).missing
    assert "budget" in explained(wc.Quantile(0.99), 5 + 4 * Z, budget=20).missing
    assert explained(wc.Quantile(0.99), 5 + 4 * Z, budget=200).adds_up
    failed = explained(wc.Quantile(0.99), 1, lambda a, b: np.where(a == b, a, np.nan))
    assert "at their medians" in failed.missing
