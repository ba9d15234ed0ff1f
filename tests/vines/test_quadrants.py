"""Quadrant probabilities, against closed forms and pyvinecopulib."""

from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr, ndtri, owens_t

from vines import PairCopula, parse_family
from vines.exchange import to_bicop
from vines.quadrants import COMONOTONE, COUNTERMONOTONE, quadrants

TAILS = np.array([0.5, 0.1, 1e-3, 1e-6, 1e-9, 1e-12])
FAR = -ndtri(TAILS)


def pair(family, tau, rotation=None):
    return PairCopula.from_tau(parse_family(family), tau, rotation)


@pytest.mark.parametrize("tau", [0.05, 0.5, 0.93])
def test_far_tails_keep_their_digits(tau):
    clayton = pair("clayton", tau)
    logs = -clayton.parameter * np.log(TAILS)
    total = np.logaddexp.outer(logs, logs)
    exact = np.exp(-(total + np.log1p(-np.exp(-total))) / clayton.parameter)
    assert quadrants(clayton, FAR, FAR, (-1, -1)) == pytest.approx(exact, rel=1e-6, abs=0)
    turned = pair("clayton", -tau, 90)
    assert quadrants(turned, FAR, FAR, (1, -1)) == pytest.approx(exact, rel=1e-6, abs=0)
    gumbel = pair("gumbel", tau)
    powers = (-np.log(TAILS)) ** gumbel.parameter
    exact = np.exp(-(np.add.outer(powers, powers) ** (1 / gumbel.parameter)))
    assert quadrants(gumbel, FAR, FAR, (-1, -1)) == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize("tau", [0.4, 0.99])
def test_a_gaussian_diagonal_is_owens(tau):
    exact = TAILS - 2 * owens_t(FAR, np.tan(np.pi / 4 * (1 - tau)))
    found = quadrants(pair("gaussian", tau), FAR, FAR, (1, 1)).diagonal()
    assert found == pytest.approx(exact, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "copula", [pair("student(4)", -0.3), pair("joe", -0.4, 270), pair("frank", 0.6)], ids=str
)
def test_every_quadrant_agrees_with_the_library_in_any_order(copula):
    first = np.array([1.0, -np.inf, -0.5, 2.0, 1.0, np.inf])
    second = np.array([0.3, -1.5, np.inf, -np.inf])
    for signs in product((1, -1), repeat=2):
        u, v = np.meshgrid(ndtr(signs[0] * first), ndtr(signs[1] * second), indexing="ij")
        cdf = to_bicop(copula).cdf(np.column_stack([u.ravel(), v.ravel()])).reshape(u.shape)
        exact = {(-1, -1): cdf, (-1, 1): u - cdf, (1, -1): v - cdf, (1, 1): 1 - u - v + cdf}[signs]
        assert quadrants(copula, first, second, signs) == pytest.approx(exact, abs=1e-7)


def test_perfect_dependence_gives_the_frechet_bounds():
    assert quadrants(COMONOTONE, FAR, FAR, (1, 1)).diagonal() == pytest.approx(
        TAILS, rel=1e-9, abs=0
    )
    assert not quadrants(COUNTERMONOTONE, FAR, FAR, (1, 1)).any()
    found = quadrants(COUNTERMONOTONE, FAR[4:5], -FAR[5:], (1, 1))
    assert found.item() == pytest.approx(1e-9 - 1e-12, rel=1e-9, abs=0)
