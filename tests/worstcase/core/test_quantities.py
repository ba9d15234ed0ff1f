import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from worstcase.core.ranks import between_ranks

Z = stats.norm.ppf(0.99)
OF_NORMAL = {
    wc.Quantile(0.99): Z,
    wc.Quantile(0.01): -Z,
    wc.ExpectedShortfall(0.99): stats.norm.pdf(Z) / 0.01,
    wc.ExpectedShortfall(0.01): -stats.norm.pdf(Z) / 0.01,
    wc.Probability(above=Z): 0.01,
    wc.Probability(below=Z): 0.99,
    wc.Mean(): 0,
}


@pytest.mark.parametrize("quantity", OF_NORMAL, ids=str)
def test_intervals_cover_and_are_not_wide(normals, quantity):
    problem, truth = normals(4, lambda x: x.sum(axis=1) / 2), OF_NORMAL[quantity]
    found = [wc.evaluate(problem, quantity, n=2**14, seed=seed) for seed in range(60)]
    assert np.mean([e.low <= truth <= e.high for e in found]) >= 0.85
    assert np.mean([e.high - e.low for e in found]) < 7 * np.std([e.value for e in found])


@pytest.mark.parametrize("quantity", OF_NORMAL, ids=str)
def test_terms_average_to_the_smooth_value(quantity):
    y = np.random.default_rng(0).standard_normal((3, 5000))
    assert quantity.smooth(y) == pytest.approx([quantity.terms(row).mean() for row in y])


@given(
    st.sampled_from([300, 4096, 20_000]),
    st.floats(0, 1),
    st.integers(0, 200),
    st.sampled_from(["random", "rising", "falling", "ties"]),
)
def test_order_statistics_equal_a_full_sort(n, level, width, kind):
    y = np.random.default_rng(width).standard_normal((2, n))
    y = {"random": y, "rising": np.sort(y), "falling": -np.sort(y), "ties": y.round()}[kind]
    first, before = int((3 * level**2 - 2 * level**3) * (n - 1)), y.copy()
    last = min(first + width, n - 1)
    assert np.array_equal(between_ranks(y, first, last), np.sort(y)[:, first : last + 1])
    assert np.array_equal(y, before)


def test_atoms():
    y = np.tile(np.r_[np.zeros(98), 1, 10], 160)
    assert wc.Quantile(0.99).estimate(y).value == 1
    assert wc.ExpectedShortfall(0.985).estimate(y).value == pytest.approx((0.5 + 10) / 1.5)
    assert wc.Probability(above=1).estimate(y).value == 0.01


@pytest.mark.parametrize("kind", [wc.Quantile, wc.ExpectedShortfall])
@pytest.mark.parametrize(
    ("level", "message"),
    [
        (99, r"For 99%, write 0\.99"),
        (0, "strictly between"),
        (1, "strictly between"),
        (float("nan"), "finite number"),
        ("0.99", "finite number"),
    ],
)
def test_bad_levels(kind, level, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        kind(level)


@pytest.mark.parametrize("thresholds", [{}, {"above": 1, "below": 2}])
def test_a_probability_takes_one_threshold(thresholds):
    with pytest.raises(wc.WorstCaseError, match="exactly one threshold"):
        wc.Probability(**thresholds)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((-8.21364, -8.21841, -8.20662), "-8.2136 [-8.2184, -8.2066]"),
        ((1.912e-5, 1.504e-5, 2.31e-5), "1.91e-05 [1.50e-05, 2.31e-05]"),
        ((0, 0, 8.8e-7), "0 [0, 8.8e-07]"),
        ((15, 15, 15), "15.0000 [15.0000, 15.0000]"),
    ],
)
def test_an_estimate_prints_the_digits_that_it_has(numbers, text):
    assert str(wc.Estimate(*numbers)) == text


@pytest.mark.parametrize(("law", "is_heavy"), [(stats.gumbel_r(), False), (stats.lomax(1.2), True)])
def test_a_clipped_output_has_the_tail_of_its_excesses(law, is_heavy):
    y = law.rvs(2**18, random_state=0)
    damage = (y - law.isf(0.0025)).clip(0)
    assert (wc.Mean().caveat(damage) is not None) == is_heavy
