"""Tables against the exact kernels, and calibrated vines against pyvinecopulib's samples."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

from vines import FamilyPath, PairCopula, Vine, VineError, parse_choice, parse_family, to_vinecop
from vines.calibration import Calibration
from vines.correlation import gaussian_vine, partials_of
from vines.families import FAMILIES
from vines.lookup import rough_quantile
from vines.measures import Kendall
from vines.samples import noise
from vines.sampling import columns_of
from vines.spans import Target

GIVEN, LEVEL = ndtri(stats.qmc.Sobol(2, rng=0).random(2**11).T)


def random_frame(rng, d):
    pairs = list(combinations(range(d), 2))
    return Vine(d).with_places([pairs[k] for k in rng.permutation(len(pairs))])


@pytest.mark.parametrize("name", [*FAMILIES, "student(2)"])
@settings(max_examples=5)
@given(share=st.floats(0.01, 0.9), sign=st.sampled_from([1, -1]), turn=st.integers(0, 1))
def test_tables_agree_with_the_exact_kernels(name, share, sign, turn):
    family = parse_family(name)
    copula = FamilyPath(family, turn * family.rotates).at(sign * share * min(family.reach, 0.9))
    for side in (0, 1):
        exact = copula.conditional_quantile(GIVEN, LEVEL, side)
        errors = rough_quantile(copula, GIVEN, LEVEL, side) - exact
        assert abs(errors.mean()) < 5e-4
        assert errors.std() < 0.01


@pytest.mark.parametrize(
    ("d", "size", "most"), [(30, 2**16, 0.01), (100, 2**16, 0.01), (130, 2**12, 0.08)]
)
def test_no_two_of_many_variables_are_extreme_together_by_chance(d, size, most):
    z = noise(d, range(d), size, np.empty((0, d))).innovations
    np.testing.assert_allclose(np.corrcoef(np.abs(z)), np.eye(d), atol=most)
    np.testing.assert_allclose((z > 2).mean(axis=1), stats.norm.sf(2), atol=most / 10)


def test_widened_rows_of_many_variables_are_weighted_back():
    rows = noise(40, range(40), 2**14, np.eye(40)[:3])
    moments = np.average(rows.innovations**2, weights=rows.weights, axis=1)
    np.testing.assert_allclose([rows.weights.mean(), *moments], 1, atol=0.03)


def test_scores_past_the_tables_are_exact():
    copula = PairCopula.from_tau(parse_family("joe"), 0.3)
    z, level = np.array([[9, -30, 0.5, 7], [0, 1, -8, 7.0]])
    exact = copula.conditional_quantile(z, level, 0)
    np.testing.assert_array_equal(rough_quantile(copula, z, level, 0), exact)


@settings(max_examples=20)
@given(st.integers(3, 7), st.integers(0, 10**6))
def test_partial_correlations_on_any_vine_are_those_of_the_inverse(d, seed):
    rng = np.random.default_rng(seed)
    matrix, frame = np.corrcoef(rng.standard_normal((d, d + 3))), random_frame(rng, d)
    partials = partials_of(matrix, columns_of(frame))
    for pair, edge in frame.edges.items():
        inverse = np.linalg.inv(matrix[np.ix_(*[[*pair, *edge.conditioning]] * 2)])
        assert partials[pair] == pytest.approx(
            -inverse[0, 1] / np.sqrt(inverse.diagonal()[:2].prod())
        )
    factor = gaussian_vine(d, columns_of(frame), partials, {}).factor
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-9)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_vine_of_mixed_families_is_brought_to_a_matrix(seed):
    rng = np.random.default_rng(seed)
    frame = random_frame(rng, 5)
    taus = 2 / np.pi * np.arcsin(np.corrcoef(rng.standard_normal((5, 15))).clip(-1, 1))
    names = rng.choice(["clayton", "gumbel", "joe", "student(3)"], len(frame.edges))
    wishes = {
        pair: (FamilyPath(parse_family(name)), taus[pair])
        for pair, name in zip(frame.edges, names, strict=True)
    }
    conditional = [pair for pair, edge in frame.edges.items() if edge.given]
    targets = {pair: (Target(Kendall(), taus[pair], taus[pair]),) for pair in conditional}
    found = Calibration(frame, targets).calibrate(wishes, exact=True)
    assert found.is_met
    u = to_vinecop(found.vine).sample(2**15, qrng=True, seeds=[1]).T
    for a, b in frame.edges:
        assert stats.kendalltau(u[a], u[b])[0] == pytest.approx(taus[a, b], abs=0.005)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("Student( 10 - 3 )", "student(3-10)"),
        ("student(5-5)", "student(5)"),
        ("student", "student(4)"),
        ("bb1", "bb1(0.02-0.98)"),
    ],
)
def test_ranges_of_shapes_are_read(text, read):
    assert str(parse_choice(text)) == read


@pytest.mark.parametrize(
    ("text", "message"),
    [("student(1-5)", "2 to 50"), ("clayton(2-5)", "not a copula family"), ("bb8(0.5)", "0.8")],
)
def test_bad_shapes_are_refused(text, message):
    with pytest.raises(VineError, match=message):
        parse_choice(text)
