"""`bounds` under envelopes and monotone pairs. Each attaining law is checked from its own draws."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds import duality
from worstcase.analyses.bounds.checkerboard import cutting

Q99 = wc.Quantile(0.99)
NORMAL = stats.norm()
ROWS = 2**18
TAILS = np.array([0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.998])


def gaussian(tau):
    return wc.copulas.pair("gaussian", tau)


CAP = wc.Between(None, gaussian(1 / 3))  # a correlation of 0.5


@pytest.fixture(autouse=True)
def smaller_grids(monkeypatch):
    monkeypatch.setattr(duality, "_MOST_PIECES_WITH_TABLES", 40)
    monkeypatch.setattr(duality, "_MOST_MONOTONE_PIECES", 40)
    monkeypatch.setattr(cutting, "_MOST_PIECES", 40)
    monkeypatch.setattr(cutting, "_MOST_MONOTONE_PIECES", 28)
    monkeypatch.setattr(cutting, "_GENERATED_LINKS", 100)


def total(x):
    return x.sum(axis=1)


def bounds(margins, known, quantity=Q99, model=total, ordered=None, **options):
    """Return the bounds. Unless `known` is a dict, it is stated of every pair."""
    inputs = dict(zip("abcdefgh", margins, strict=False))
    if not isinstance(known, dict):
        known = dict.fromkeys(combinations(inputs, 2), known)
    problem = wc.Problem(model, inputs, known=known, ordered=ordered)
    return wc.bounds(problem, quantity, constrained=True, seed=0, **options)


def draws(found):
    return np.asarray(found.sample(ROWS, seed=1))


def assert_between(u, v, low, high, levels=TAILS):
    """The empirical copula lies between two of pyvinecopulib's, to five standard errors."""
    points = np.array([(a, b) for a in levels for b in levels])
    seen = np.array([np.mean((u <= a) & (v <= b)) - np.mean(u <= a) * b for a, b in points])
    seen += points[:, 0] * (2 * points[:, 1] - np.array([np.mean(v <= b) for _, b in points]))
    noise = 5 * np.sqrt(np.minimum(points, 1 - points).min(axis=1) / len(u))
    assert low is None or (seen >= low.cdf(points) - noise).all()
    assert high is None or (seen <= high.cdf(points) + noise).all()


def assert_increasing(u, v):
    for given, other in ((u, v), (v, u)):
        bands = np.searchsorted(TAILS, given)
        counts = np.bincount(bands)
        noise = 2.5 / np.sqrt(counts)
        for level in TAILS:
            passing = np.bincount(bands, other > level) / counts
            assert (passing + noise >= np.maximum.accumulate(passing - noise)).all()


def assert_attains(found, outputs):
    """The draws reach the 99% quantile that is claimed, to four standard errors."""
    assert np.mean(outputs >= found.attained) > 0.0092
    assert found.attained <= found.limit


def test_two_increasing_normals_under_a_cap(tmp_path):
    found = bounds([NORMAL] * 2, [CAP, wc.Increasing()])
    # A separate linear programme on 55 to 75 cells for each input gave 4.155 to 4.285.
    assert 4.115 < found.attained < found.limit < 4.325
    assert not found.diagnostics
    x = draws(found)
    assert_attains(found, total(x))
    u, v = NORMAL.cdf(x).T
    assert stats.kstest(u, "uniform").statistic < 0.005
    assert_between(u, v, None, gaussian(1 / 3))
    assert_increasing(u, v)
    found.save(tmp_path / "bounds.json")
    assert np.allclose(draws(wc.load(tmp_path / "bounds.json")), x, atol=1e-5)


def test_a_dependent_low_end_holds_between_the_nodes():
    low, high = wc.copulas.pair("clayton", 0.3), wc.copulas.pair("clayton", 0.4)
    found = bounds([NORMAL] * 2, wc.Between(low, high), budget=30_000)
    assert "attaining_law_misses" not in [one.code for one in found.diagnostics]
    assert "evenly filled" in str(found._attaining.law)
    assert_between(*NORMAL.cdf(draws(found)).T, low, high)


def test_the_shortfall_of_two_terms_is_that_of_the_envelopes_end():
    mirrored = wc.Between(gaussian(-1 / 3), None)
    quantity = wc.ExpectedShortfall(0.99)
    found = bounds([NORMAL] * 2, mirrored, quantity, lambda a, b: a - b)
    truth = 3**0.5 * NORMAL.pdf(NORMAL.ppf(0.99)) / 0.01
    assert found.attained == pytest.approx(truth, rel=0.005)
    assert truth <= found.limit < 1.005 * truth


def test_a_rare_corner_keeps_its_digits():
    found = bounds([NORMAL] * 2, CAP, wc.Probability(above=4.3), lambda x: x.min(axis=1))
    truth = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]).cdf([-4.3, -4.3])
    assert 0.85 * truth < found.attained < 1.02 * truth
    assert truth <= found.limit < 1.5 * truth


def test_a_far_quantile_is_read_in_its_own_rare_cells():
    # One heavy tail decides it, and the count can add no more than its own far quantile.
    heavy, count = stats.lomax(3), stats.poisson(3)
    found = bounds([heavy, count], CAP, wc.Quantile(1 - 1e-8), budget=100_000)
    assert heavy.isf(1e-8) < found.attained <= found.limit < heavy.isf(1e-8) + 25


def test_positive_dependence_leaves_the_worst_case_of_many_inputs():
    found = bounds([NORMAL] * 6, wc.Between("independent", None), budget=400_000)
    assert found.attained == pytest.approx(found.limit, rel=0.01)
    u = NORMAL.cdf(draws(found))
    assert np.mean((u[:, 0] > 0.98) & (u[:, 5] > 0.98)) > 0.02**2


def test_a_cap_on_every_pair_of_many_inputs_gives_more_than_its_vine():
    found = bounds([NORMAL] * 6, CAP, budget=200_000)
    assert found.attained > 1.1 * NORMAL.ppf(0.99) * (6 + 30 * 0.5) ** 0.5
    u = NORMAL.cdf(draws(found))
    assert_between(u[:, 2], u[:, 5], None, gaussian(1 / 3))


def test_pairwise_independent_events_are_exact_and_not_jointly_independent():
    # Three such events can happen together whenever two do.
    chance = 1e-6
    events = [stats.bernoulli(chance)] * 3
    found = bounds(events, "independent", wc.Probability(above=2.5))
    assert found.attained == pytest.approx(chance**2, rel=1e-6, abs=0)
    assert found.limit == pytest.approx(chance**2, rel=1e-6, abs=0)


def test_an_input_with_too_many_states_to_list_is_still_bound():
    margins = [stats.poisson(4000), stats.poisson(4000)]
    found = bounds(margins, CAP, budget=20_000)
    assert found.limit < 8000 + 4.9 * 4000**0.5  # 5.15 with nothing known
    x = draws(found)
    both = np.mean((x > margins[0].ppf(0.95)).all(axis=1))
    assert both < 0.0122 + 0.001  # the Gaussian copula's at 0.95


def test_a_tau_is_exact_for_the_even_law():
    found = bounds([NORMAL] * 2, [CAP, wc.Tau(0.25, 0.3)], budget=15_000)
    assert 0.243 < stats.kendalltau(*draws(found).T).statistic < 0.307


def test_a_follower_passes_its_statements_to_its_leader():
    known = {("a", "b"): wc.Spearman(-1), ("b", "c"): wc.Between(gaussian(-0.3), None)}
    found = bounds([NORMAL] * 3, known, model=lambda a, b, c: a - b + c, budget=20_000)
    u = NORMAL.cdf(draws(found))
    assert np.allclose(u[:, 0], 1 - u[:, 1])
    assert_between(u[:, 1], u[:, 2], gaussian(-0.3), None)


def test_a_fixed_pair_has_a_limit_among_many_inputs():
    known = dict.fromkeys([("a", "b"), ("c", "d"), ("e", "f")], "independent")
    found = bounds([NORMAL] * 7, known, wc.ExpectedShortfall(0.99))
    truth = (3 * 2**0.5 + 1) * NORMAL.pdf(NORMAL.ppf(0.99)) / 0.01
    assert found.attained == pytest.approx(truth, rel=0.01)
    assert truth <= found.limit < 1.02 * truth


def test_a_conflict_round_a_cycle_is_refused_by_name():
    strong = wc.Between(gaussian(0.6), None)
    known = {
        ("a", "b"): strong,
        ("b", "c"): strong,
        ("a", "c"): wc.JointTail(0, 0.01, level=0.8),
        ("c", "d"): wc.Increasing(),
    }
    with pytest.raises(wc.WorstCaseError, match=r"No joint law.*Gaussian.*joint tail") as error:
        bounds([NORMAL] * 4, known)
    assert '"d"' not in str(error.value)
