"""The library is the reference where it is accurate, and closed forms in decimals beyond."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy.special import ndtr, ndtri

from vines.exchange import from_bicop

MEMBERS = [
    *(("bb1", p) for p in [(0.5, 1.5), (3, 1), (2, 4)]),
    *(("bb6", p) for p in [(1.5, 2), (1, 1), (3, 1.2)]),
    *(("bb7", p) for p in [(2, 0.7), (1, 5)]),
    *(("bb8", p) for p in [(3, 0.7), (4, 1), (8, 0.01)]),
    *(("tawn", p) for p in [(0.3, 0.8, 2.5), (1, 1, 3), (0, 0.5, 2), (1, 0.2, 9)]),
]


def bicop(name, parameters, rotation=0):
    family = getattr(pv.BicopFamily, name)
    return pv.Bicop.from_family(family, rotation, np.array(parameters, float)[:, None])


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(("name", "parameters"), MEMBERS)
def test_the_middle_is_the_librarys_and_the_tails_invert(name, parameters, rotation):
    theirs, rng = bicop(name, parameters, rotation), np.random.default_rng(0)
    z, far, ours = rng.uniform(-2, 2, (2, 100)), rng.uniform(-8, 8, (2, 100)), from_bicop(theirs)
    for side, function in enumerate([theirs.hfunc1, theirs.hfunc2]):
        found = ours.conditional_cdf(z[side], z[1 - side], side)
        assert ndtr(found) == pytest.approx(function(ndtr(z.T)), abs=1e-7)
        value = ours.conditional_quantile(*far, side)
        assert ours.conditional_cdf(far[0], value, side) == pytest.approx(far[1], abs=1e-6)


def cdf(name, u, v, a, b, c=None):
    """As in Joe, Dependence Modeling with Copulas."""
    if name == "bb1":
        return (1 + ((u**-a - 1) ** b + (v**-a - 1) ** b) ** (1 / b)) ** (-1 / a)
    if name == "tawn":
        x, y = -u.ln(), -v.ln()
        return (-(1 - a) * x - (1 - b) * y - ((a * x) ** c + (b * y) ** c) ** (1 / c)).exp()
    if name == "bb8":
        joined = (1 - (1 - b * u) ** a) * (1 - (1 - b * v) ** a) / (1 - (1 - b) ** a)
        return (1 - (1 - joined) ** (1 / a)) / b
    x, y = 1 - (1 - u) ** a, 1 - (1 - v) ** a
    if name == "bb6":
        return 1 - (1 - (-(((-x.ln()) ** b + (-y.ln()) ** b) ** (1 / b))).exp()) ** (1 / a)
    return 1 - (1 - (x**-b + y**-b - 1) ** (-1 / b)) ** (1 / a)


@pytest.mark.parametrize(("name", "parameters"), [MEMBERS[k] for k in (0, 3, 6, 8, 11)])
@pytest.mark.parametrize(("given", "value"), [(7.5, 8), (8, 7), (-8, -7.5), (1, 7), (0.5, -7)])
def test_far_tails_against_the_closed_form(name, parameters, given, value):
    with localcontext(prec=120):
        u, v = ((z > 0) - int(np.sign(z)) * Decimal(ndtr(-abs(z))) for z in (given, value))
        step, exact = Decimal("1e-50"), list(map(Decimal, parameters))
        h = (cdf(name, u + step, v, *exact) - cdf(name, u - step, v, *exact)) / (2 * step)
        expected = ndtri(float(h)) if h < 0.5 else -ndtri(float(1 - h))
    pair = from_bicop(bicop(name, parameters))
    found = pair.conditional_cdf(np.array([float(given)]), np.array([float(value)]), 0)
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_nonparametric_pair_goes_past_the_librarys_clip():
    data = bicop("bb1", (0.5, 1.5)).sample(300, seeds=[0])
    fitted = pv.Bicop.from_data(data, pv.FitControlsBicop(family_set=[pv.BicopFamily.tll]))
    pair, given, level = from_bicop(fitted), np.full(5, 0.3), np.array([-8, -2, 0, 2, 8.0])
    value = pair.conditional_quantile(given, level, 0)
    assert ndtr(value[1:4]) == pytest.approx(fitted.hinv1(ndtr(np.c_[given, level]))[1:4])
    assert min(-value[0], value[-1]) > 7
    assert pair.conditional_cdf(given, value, 0) == pytest.approx(level, abs=0.01)
