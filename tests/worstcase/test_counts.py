import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc


@pytest.mark.parametrize(
    ("total", "cells", "bounds", "expected"),
    [  # Lebrun (2013), table 7.3
        (200, [0.2, 0.35, 0.15, 0.3], {"upper": [30, 80, 40, 50]}, 4.784509465802881e-6),
        (500, [0.02] * 50, {"upper": 19}, 0.8527269852581694),
        (500, [0.02] * 50, {"lower": 4}, 0.6026842811375610),
        (500, [0.02] * 50, {"lower": 4, "upper": 19}, 0.5202664925927609),
        (12, [1 / 12] * 12, {"upper": 2}, 0.3126321887664725),
        (12, [1 / 12] * 12, {"upper": 3}, 0.8370435377788733),
    ],
)
def test_the_thesis_table(total, cells, bounds, expected):
    assert wc.counts.multinomial(total, cells, **bounds) == pytest.approx(
        expected, rel=1e-11, abs=0
    )


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 3), st.integers(0, 8)), min_size=3, max_size=3
    ),
    st.integers(1, 9),
)
def test_against_enumeration(cells, total):
    sizes, lower, widths = np.array(cells).T
    total, upper = min(total, sizes.sum()), lower + widths
    inside = [x for x in itertools.product(*map(range, lower, upper + 1)) if sum(x) == total]
    for ours, parameter, law in (
        (wc.counts.multinomial, sizes / sizes.sum(), stats.multinomial(total, sizes / sizes.sum())),
        (wc.counts.hypergeometric, sizes, stats.multivariate_hypergeom(sizes, total)),
        (wc.counts.polya, sizes / 2, stats.dirichlet_multinomial(sizes / 2, total)),
    ):
        expected = sum(law.pmf(x) for x in inside)
        assert ours(total, parameter, lower=lower, upper=upper) == pytest.approx(
            expected, rel=1e-10, abs=0
        )


def test_a_tiny_probability_keeps_its_digits():
    found = wc.counts.multinomial(10_000, [0.3, 0.7], lower=[4000, 0])
    assert found == pytest.approx(stats.binom(10_000, 0.3).sf(3999), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("arguments", "bounds", "message"),
    [
        ((5, [0.5, 0.6]), {}, "add up to 1"),
        ((5, [0.5, 0.5]), {"upper": [1, 2, 3]}, "one number, or 2"),
        ((10**7, [1]), {}, "past the limit"),
    ],
)
def test_bad_input(arguments, bounds, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.counts.multinomial(*arguments, **bounds)
