"""The faster ways to draw and to read a vine of many variables, against the plain ones."""

import numpy as np
import pytest

from vines import FamilyPath, Sampler, parse_family
from vines.elliptical import elliptical_vine
from vines.pair_margins import PairMargins

MATRIX = 0.2 + 0.8 * np.eye(36)
GAUSSIAN = elliptical_vine(MATRIX, range(36))


def with_family(name, sign=1):
    path = FamilyPath(parse_family(name), 1)
    taus = {pair: edge.copula.tau * sign ** pair[1] for pair, edge in GAUSSIAN.edges.items()}
    return GAUSSIAN.relinked({pair: path.at(tau) for pair, tau in taus.items()})


@pytest.mark.parametrize(("family", "sign"), [("clayton", 1), ("gumbel", -1)])
def test_weak_edges_are_drawn_without_bias_and_far_rows_take_the_long_way(family, sign):
    vine = with_family(family, sign)
    innovations = np.random.default_rng(0).standard_normal((36, 1024))
    innovations[[3, 20, 35], [0, 1, 2]] = 9, -6.9, 6.3
    errors = Sampler(vine, rough=True).draw(innovations) - Sampler(vine).draw(innovations)
    assert np.abs(errors).max() < 0.15
    assert errors.std() < 0.01
    assert abs(errors.mean()) < 5e-4


def test_a_dense_gaussian_vine_is_drawn_by_its_cholesky_factor():
    assert Sampler(GAUSSIAN).draw(np.eye(36)) == pytest.approx(np.linalg.cholesky(MATRIX))


def test_a_pair_keeps_its_closed_form_unless_another_family_lies_beneath():
    joe = FamilyPath(parse_family("joe")).at(0.1)
    margins = PairMargins(GAUSSIAN.relinked({(2, 9): joe}))
    assert margins.known((5, 8)).copula.parameter == pytest.approx(0.2)
    assert margins.known((5, 9)) is None
