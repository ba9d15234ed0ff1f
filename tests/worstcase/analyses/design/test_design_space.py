"""The nearest allowed design, and the thinning of a cut's rows."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import LinearConstraint

import worstcase as wc
from worstcase.analyses.design.cuts import OutputSample
from worstcase.analyses.design.variables import read_space
from worstcase.api.problem import checked

INPUTS = checked(
    wc.Problem(np.sum, dict.fromkeys("ab", stats.norm()) | dict.fromkeys("uvw", 0))
).inputs


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1, 1e9]))
def test_the_nearest_listed_design_is_that_of_an_enumeration(seed, unit):
    rng = np.random.default_rng(seed)
    choices = np.sort(rng.random((3, 4))) * unit
    row = rng.normal(size=3)
    designs = np.array(list(product(*choices)))
    most = np.mean(np.sort(designs @ row)[8:10])
    variables = dict(zip("uvw", choices.tolist(), strict=True))
    space = read_space(INPUTS, variables, LinearConstraint(row, ub=most))
    target = designs[rng.integers(len(designs))]
    distances = np.abs((designs - target) / space.widths).sum(axis=1)
    nearest = space.nearest(target)
    assert space.meets_constraints(nearest)
    assert np.abs((nearest - target) / space.widths).sum() == pytest.approx(
        distances[designs @ row <= most].min(), rel=1e-3
    )


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.sampled_from([wc.Mean(), *map(wc.ExpectedShortfall, (0.01, 0.9))]))
def test_a_thinned_sample_keeps_the_quantity(seed, quantity):
    y = np.random.default_rng(seed).gumbel(5, size=2**14)
    whole = OutputSample.of(quantity, y[None], y, np.full(len(y), 1 / len(y)))
    kept = whole.thinned(quantity, 1024)
    assert len(kept.y) <= 1024
    assert kept.weights @ kept.y == pytest.approx(quantity.value(y), rel=0.003)
