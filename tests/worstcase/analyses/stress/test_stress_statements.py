"""`stress` under independent blocks, envelopes and monotone pairs.

Unless a closed form is named, a value is from experiments/stress_quadrature.py.
"""

import json
import math

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.analyses.stress import path

Q99, AB = wc.Quantile(0.99), ("a", "b")
SAVED = SAMPLES / "stress-v2.json"


def total(x):
    return x.sum(axis=1)


def normals(names):
    return dict.fromkeys(names, stats.norm())


def equicorrelated(rho, names):
    return wc.copulas.gaussian(rho + (1 - rho) * np.eye(len(names)), normals(names))


def gaussian_pair(rho):
    return wc.copulas.pair("gaussian", 2 / math.pi * math.asin(rho))


def stress(problem, radii, quantity=Q99, **options):
    """A budget keeps the bracket and the pilots short."""
    options = {"seed": 0, "n": 2**13, "budget": 90_000} | options
    return wc.stress(problem, quantity, radii=radii, **options)


def holds(estimate, value):
    """Within twice its interval, so that a seed's bad luck does not fail a test."""
    return abs(estimate.value - value) <= estimate.high - estimate.low <= 0.2 * abs(value)


def codes(found):
    return [one.code for one in found.diagnostics]


@pytest.fixture(scope="module")
def third_alone():
    problem = wc.Problem(total, normals("abc"), independent=["c"])
    return stress(problem, [0.01, 0.05], n=2**14, budget=130_000)


def test_a_block_among_lone_inputs(third_alone):
    """No law with the third input independent passes 5.279."""
    assert holds(third_alone.curve[0.01], 4.371)
    assert holds(third_alone.curve[0.05], 4.810)
    assert third_alone.radius_for(4.371) == pytest.approx(0.01, rel=0.3)
    assert third_alone.radius_for(6.5) == math.inf
    assert third_alone.obeys_known
    assert third_alone.model_calls <= 130_000
    assert not third_alone.warnings


def test_the_blocks_stay_independent_in_the_tails(third_alone):
    """Draws pair the blocks afresh, so weights that tied them would lose the quantile."""
    x = third_alone.sample(200_000, 0.05, seed=0)
    assert max(stats.kstest(column, "norm").statistic for column in x.T) < 0.01
    assert np.quantile(total(x), 0.99) == pytest.approx(third_alone.curve[0.05].value, rel=0.015)
    is_high = x[:, 0] + x[:, 1] > 3.5
    assert stats.kstest(x[is_high, 2], "norm").statistic < 0.03
    for move in third_alone.moves[0.05]:
        change = move.changes[1]
        assert change > 0.1 if move.pair == AB else change < 0.02


@pytest.mark.parametrize("sweeps", [-1, 0], ids=["at the start", "after one law"])
def test_a_search_that_runs_out_of_sweeps_leaves_its_radius_unsupported(monkeypatch, sweeps):
    monkeypatch.setattr(path, "_MOST_SWEEPS", sweeps)
    problem = wc.Problem(total, normals("abc"), independent=["c"])
    found = stress(problem, [0.05], n=2**15, budget=300_000)
    assert found.unsupported == (0.05,)
    assert found.curve[0.05].low < 4.810 < found.curve[0.05].high == found.bounds.limit


def test_two_blocks_share_the_radius():
    """The mean of ab + cd is largest for two Gaussian pairs, each with half of the entropy."""
    problem = wc.Problem(
        lambda a, b, c, d: 1e-9 * (a * b + c * d), normals("abcd"), independent=[AB]
    )
    found = stress(problem, [0.1], wc.Mean(), sense="min")
    assert holds(found.curve[0.1], -2e-9 * math.sqrt(-math.expm1(-0.1)))


@pytest.mark.parametrize("stated", [{"independent": ["a"]}, {"known": {AB: "independent"}}])
def test_lone_inputs_leave_nothing_to_move(stated):
    found = stress(wc.Problem(total, normals(AB), **stated), [0.01, 1])
    assert found.curve == dict.fromkeys([0.01, 1], found.reference)
    assert codes(found) == ["stress_nothing_to_move"]
    assert not found.unsupported
    assert found.radius_for(3.5) == math.inf


def test_a_reference_that_links_blocks_needs_a_radius():
    """From a Gaussian 0.5, independence is rho^2 / (1 - rho^2) + log(1 - rho^2) / 2 away."""
    problem = wc.Problem(total, normals(AB), independent=["a"], reference=equicorrelated(0.5, AB))
    with pytest.raises(wc.WorstCaseError, match=r"the nearest is at 0\.1[89]"):
        stress(problem, [0.01])
    found = stress(problem, [0.3])
    assert found.least_radius == pytest.approx(0.1895, rel=0.05)
    assert holds(found.reference, 4.029)
    assert holds(found.curve[0.3], 3.290)
    assert codes(found).count("reference_contradicts_statement") == 1


def test_a_budget_must_cover_the_blocks_own_rows():
    with pytest.raises(wc.WorstCaseError, match="A stress needs"):
        stress(wc.Problem(total, normals("abc"), independent=["c"]), [0.01], budget=40_000)


def test_an_envelope_caps_the_stress():
    """No law inside it passes 4.626."""
    known = {AB: wc.Between(None, gaussian_pair(0.5))}
    problem = wc.Problem(total, normals(AB), known=known, reference=equicorrelated(0.3, AB))
    found = stress(problem, [0.001, 0.01], budget=40_000)
    assert holds(found.curve[0.001], 3.975)
    assert holds(found.curve[0.01], 4.39)
    assert "statement_held_on_a_grid" in codes(found)
    x = found.sample(200_000, 0.01, seed=0)
    most = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([-2, -2])
    assert np.mean((x > 2).all(axis=1)) < 1.15 * most


def test_a_discrete_pair_is_held_exactly():
    """Two events that never make each other more likely are at worst independent."""
    inputs = dict.fromkeys(AB, stats.bernoulli(0.1))
    problem = wc.Problem(total, inputs, known={AB: wc.Decreasing()})
    found = stress(problem, [0.01], wc.Probability(above=1.5))
    assert found.curve[0.01].value == pytest.approx(0.01, rel=0.02)
    assert "statement_held_on_a_grid" not in codes(found)


def test_a_stress_of_version_2_opens_whole(tmp_path):
    """Its pair is capped and increasing, and its reference links the lone input to that pair."""
    found = wc.load(SAVED)
    (radius,) = found.curve
    found.save(tmp_path / "s.json")
    again = wc.load(tmp_path / "s.json")
    assert str(again) == str(found)
    x = again.sample(100_000, radius, seed=0)
    assert np.quantile(total(x), 0.99) == pytest.approx(found.curve[radius].value, rel=0.02)
    assert abs(np.corrcoef(x.T)[0, 2]) < 0.02


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stress: stress.update(block_ranks=""), "rows are cut"),
        (lambda stress: stress["holds"]["grids"][0]["high"].pop(), "grid is cut"),
        (lambda stress: stress["holds"]["grids"][0]["first"].reverse(), "out of order"),
        (lambda stress: stress["holds"]["factors"]["blocks"].pop(), "miss an input"),
        (lambda stress: stress["holds"]["factors"]["pairs"].append([0, 2]), "spans other"),
    ],
)
def test_a_damaged_one_is_refused(tmp_path, damage, message):
    fields = json.loads(SAVED.read_text())
    damage(fields["stress"])
    (tmp_path / "s.json").write_text(json.dumps(fields))
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.load(tmp_path / "s.json")
