"""One contract for all families, with pyvinecopulib as the oracle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from vines import PairCopula, PairStack, VineError, families, parse_family
from vines.exchange import from_bicop, to_bicop

NAMES = [*families.FAMILIES, "student(2)", "student(49.5)"]
FAMILIES = [parse_family(name) for name in NAMES]
SHAPES = [(f, sign, r) for f in FAMILIES for sign in (1, -1) for r in f.rotations(sign)]
every_shape = pytest.mark.parametrize(("family", "sign", "rotation"), SHAPES, ids=str)
both_sides = pytest.mark.parametrize("side", [0, 1])


def strongest(family):
    return min(family.reach, 0.999)


@every_shape
@both_sides
@given(share=st.floats(1e-3, 1), seed=st.integers(0, 2**32))
def test_kernels_agree_with_pyvinecopulib(family, sign, rotation, side, share, seed):
    # The library's own Frank formulas lose digits past tau = +0.8; quadrature checks ours there.
    end = 0.8 if (family.name, sign) == ("frank", 1) else strongest(family)
    copula = PairCopula.from_tau(family, sign * share * end, rotation)
    bicop = to_bicop(copula)
    given_u, level = np.random.default_rng(seed).uniform(1e-4, 1 - 1e-4, (2, 30))

    def library(name, other):
        u = np.column_stack([other, given_u] if side else [given_u, other])
        return getattr(bicop, f"{name}{side + 1}")(u)

    value = copula.conditional_quantile(ndtri(given_u), ndtri(level), side)
    assert bicop.tau == pytest.approx(copula.tau, abs=1e-7)
    np.testing.assert_allclose(ndtr(value), library("hinv", level), atol=1e-6)
    ours = ndtr(copula.conditional_cdf(ndtri(given_u), value, side))
    np.testing.assert_allclose(ours, library("hfunc", ndtr(value)), atol=1e-6)


@every_shape
@pytest.mark.parametrize("share", [1e-7, 0.01, 0.5, 1])
def test_kernels_invert_each_other_far_into_the_tails(family, sign, rotation, share):
    copula = PairCopula.from_tau(family, sign * share * strongest(family), rotation)
    z, level = (a.ravel() for a in np.meshgrid(*[np.linspace(-9, 9, 61)] * 2))
    value = copula.conditional_quantile(z, level, 0)
    np.testing.assert_allclose(copula.conditional_cdf(z, value, 0), level, atol=1e-6)


@every_shape
@both_sides
def test_margins_stay_uniform_and_finite_at_the_grids_ends(family, sign, rotation, side):
    copula = PairCopula.from_tau(family, sign * strongest(family), rotation)
    z, level = ndtri(stats.qmc.Sobol(2, rng=1).random(2**13).T)
    value = copula.conditional_quantile(z, level, side)
    assert stats.kstest(value, "norm").statistic < 0.003
    assert stats.kendalltau(z, value).statistic == pytest.approx(copula.tau, abs=0.003)
    z, level = (a.ravel() for a in np.meshgrid(*[[-40.0, -9, 0, 9, 40]] * 2))
    assert np.isfinite(copula.conditional_quantile(z, level, side)).all()
    assert np.isfinite(copula.conditional_cdf(z, level, side)).all()


def test_strong_frank_matches_the_integral_of_its_density():
    copula = PairCopula.from_tau(parse_family("frank"), 0.89)
    theta, u, v = copula.parameter, 0.97, 0.95

    def density(t):  # the usual form, divided through so that nothing cancels
        root = 2 * np.cosh(theta * (u - t) / 2)
        root -= np.exp(-theta * (u + t) / 2) + np.exp(-theta * (2 - u - t) / 2)
        return -theta * np.expm1(-theta) / root**2

    ours = ndtr(copula.conditional_cdf(ndtri([u]), ndtri([v]), 0))
    assert ours == pytest.approx(integrate.quad(density, 0, v)[0], rel=1e-9)


@both_sides
def test_a_stack_gives_each_copulas_own_values(side):
    copulas = [PairCopula.from_tau(family, 0.6 * sign, r) for family, sign, r in SHAPES]
    stack = PairStack(copulas)
    z, level = np.random.default_rng(0).normal(size=(2, 50))
    values = stack.conditional_quantile(z, level, side)
    expected = [copula.conditional_quantile(z, level, side) for copula in copulas]
    np.testing.assert_allclose(values, expected, atol=1e-9)
    np.testing.assert_allclose(stack.conditional_cdf(z, values, side) - level, 0, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "tau"),
    [("clayton", 0.94), ("gumbel", -0.99), ("frank", 0.9), ("joe", 0.94), ("gaussian", 1.1)],
)
def test_a_tau_out_of_reach_is_refused(name, tau):
    with pytest.raises(VineError, match=f"out of the {name} family's reach"):
        PairCopula.from_tau(parse_family(name), tau)


def test_a_rotation_must_match_the_sign_of_tau():
    with pytest.raises(VineError, match="rotation 90 or 270"):
        PairCopula.from_tau(parse_family("clayton"), -0.5, 180)


@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_tau_zero_is_independence_except_for_student(family):
    assert (PairCopula.from_tau(family, 0) is None) == (family.name != "student")


@every_shape
def test_export_and_import_keep_the_parameter(family, sign, rotation):
    copula = PairCopula.from_tau(family, sign * 0.37, rotation)
    again = from_bicop(to_bicop(copula))
    if family.name in ("bb1", "bb8"):  # these come back as the library's own
        assert (again.bicop.rotation, again.bicop.tau) == (rotation, pytest.approx(copula.tau))
    else:
        assert again._replace(tau=copula.tau) == copula


def test_family_names():
    assert parse_family(" Student(df=3) ").df == 3
    with pytest.raises(VineError, match="not a copula family"):
        parse_family("clayton 90")
    with pytest.raises(VineError, match="2 to 50"):
        parse_family("student(1)")
