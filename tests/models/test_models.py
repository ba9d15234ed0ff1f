import numpy as np
import pytest

import worstcase as wc
from models import portfolio, weighted_sum


@pytest.mark.parametrize(
    ("quantity", "expected"),
    # Computed with SciPy alone, on 2^24 Sobol points.
    [
        (wc.Quantile(0.95), -9.078),
        (wc.Quantile(0.999), -7.223),
        (wc.ExpectedShortfall(0.99), -7.774),
    ],
)
def test_flood_under_independence(flood_problem, quantity, expected):
    found = wc.evaluate(flood_problem, quantity, n=2**19, seed=0)
    assert found.value == pytest.approx(expected, abs=0.012)


def test_portfolio_reaches_the_comonotone_quantile():
    result = wc.search(wc.Problem(portfolio.loss, portfolio.inputs), wc.Quantile(0.99), seed=0)
    assert result.worst.value >= 0.995 * 8 * (0.01**-0.5 - 1)


def test_thirty_weighted_normals_reach_the_closed_form():
    problem = wc.Problem(weighted_sum.total, weighted_sum.inputs)
    result = wc.search(problem, wc.Quantile(0.99), seed=0)
    weights = weighted_sum.weights(30)
    start, end = 2.3263 * np.linalg.norm(weights), 2.3263 * np.abs(weights).sum()
    assert 0.99 < (result.worst.value - start) / (end - start) < 1.002
    assert result.model_calls <= 150_000_000
