from itertools import combinations

import numpy as np
import pytest
from scipy.special import ndtr

from vines import FamilyPath, PairCopula, Vine, parse_family, paths_of
from vines.exchange import to_bicop
from vines.families import FAMILIES, Student
from vines.pair_margins import Cuts, PairMargins, cell_tails
from vines.pointwise import EndQuadrants, MonotoneStrength, envelope_excesses
from vines.samples import noise
from vines.spans import GAUSSIAN

SCORES = tuple((np.arange(-9, 10) / 2).tolist())
CUTS = Cuts(SCORES, SCORES)
SHAPES = "bb1(0.02)", "bb1(0.98)", "bb8(0.8)", "bb8(0.999)", "band(0.6, 1)", "band(0.5, 0.8)"
PATHS = paths_of([*FAMILIES.values(), *map(parse_family, SHAPES)])


def excesses(low, high):
    lower, upper = ([EndQuadrants(cell_tails(end, CUTS).quadrants, None)] for end in (low, high))
    return list(envelope_excesses(CUTS, lower, upper, 1e-6))


@pytest.mark.parametrize("name", ["gaussian", "student(3)", "clayton", "gumbel", "frank"])
def test_quadrants_are_the_librarys(name):
    copula = FamilyPath(parse_family(name)).at(-0.4)
    u = ndtr(np.array(np.meshgrid(SCORES, SCORES, indexing="ij")))
    expected = to_bicop(copula).cdf(u.reshape(2, -1).T).reshape(u[0].shape)
    quadrants = cell_tails(copula, CUTS).quadrants
    assert quadrants[0, 0] == pytest.approx(expected, rel=1e-3, abs=1e-10)
    assert quadrants[1, 0] == pytest.approx(u[1] - expected, rel=1e-3, abs=1e-10)


@pytest.mark.parametrize("path", PATHS, ids=lambda path: f"{path.family}-{path.turn}")
def test_a_family_says_rightly_whether_it_is_monotone(path):
    for tau in (-0.5, -0.05, 0.05, 0.5):
        sign = 1 if tau > 0 else -1
        strength = MonotoneStrength(CUTS, sign, 1e-12)
        seen = strength.of_tables(lambda side, tau=tau: cell_tails(path.at(tau), CUTS, side))
        assert (sign * seen > 0) == path.family.is_monotone


def test_an_excess_is_a_difference_of_taus_between_gaussian_pairs():
    lower, upper = excesses(GAUSSIAN.at(0.1), GAUSSIAN.at(0.3))
    assert upper.of(GAUSSIAN.at(0.35)) == pytest.approx(0.05, abs=0.002)
    assert lower.of(None) == pytest.approx(-0.1, abs=0.002)
    assert upper.of(GAUSSIAN.at(0.3)) == lower.of(GAUSSIAN.at(0.1)) == 0
    # A far weaker Gumbel pair passes the upper end in its tail.
    assert upper.of(FamilyPath(FAMILIES["gumbel"]).at(0.15)) > 0.1


@pytest.mark.parametrize("d", [3, 4])
def test_a_conditional_pair_integrates_to_its_closed_form(d):
    vine = Vine(d)
    for a, b in combinations(range(d), 2):
        vine = vine.link((a, b), PairCopula.from_tau(Student(4 + a), 0.3 / (1 + a)))
    margins = PairMargins(vine)
    pair = d - 2, d - 1
    own = margins.known(pair).copula
    assert own.family == Student(4)
    plain = noise(d, range(d), 2**14, np.empty((0, d))).plain
    for excess in excesses(own, own):
        seen = excess.of_tables(lambda side: margins.cell_tails(pair, CUTS, side, plain))
        assert abs(seen) < 0.002
