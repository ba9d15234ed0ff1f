"""Brackets from totals, against closed forms, laws' own draws and brute force."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds.goal import goal_of
from worstcase.analyses.bounds.knowledge import read_knowledge
from worstcase.analyses.bounds.totals.few_totals import limits_from_totals
from worstcase.analyses.bounds.totals.linear import limits_under_sets
from worstcase.analyses.bounds.totals.variance import largest_quadratic
from worstcase.engine.evaluator import Evaluator
from worstcase.problem.arguments import check_problem

NORMALS = dict.fromkeys("abcdef", stats.norm())
PAIRS = {"A": ["a", "b"], "B": ["c", "d"], "C": ["e", "f"]}


def top_matrix(measure):
    return dict.fromkeys([("A", "B"), ("A", "C"), ("B", "C")], measure)


def least_limit(model, inputs, totals, quantity, sign=1):
    problem = check_problem(model, inputs, totals=totals)
    evaluator = Evaluator(problem, 1, False)
    limits, _ = limits_from_totals(evaluator, problem, [], goal_of(quantity, sign), 0)
    return min(limits, default=None)


def test_known_modules_give_cantellis_bound_and_a_law_that_meets_all_statements():
    inner = wc.copulas.pair("gaussian", 1 / 3)  # a correlation of 0.5, so each variance is 3
    known = {tuple(own): inner for own in PAIRS.values()} | top_matrix(wc.Pearson(-0.2))
    problem = wc.Problem(wc.Sum(), NORMALS, known=known, totals=PAIRS)
    found = wc.bounds(problem, wc.Quantile(0.8), constrained=True, seed=0)
    cantelli = math.sqrt(3 * (3 - 6 * 0.2)) * math.sqrt(0.8 / 0.2)
    assert cantelli <= found.limit <= 1.001 * cantelli
    assert "Cantelli" in found.assumption
    assert found.attained > 0.95 * cantelli
    x = np.asarray(found.sample(2**15, seed=1)).T
    totals = x[::2] + x[1::2]
    assert max(stats.kstest(own, "norm").statistic for own in x) < 0.012
    assert np.corrcoef(x)[[0, 2, 4], [1, 3, 5]] == pytest.approx(0.5, abs=0.02)
    assert np.corrcoef(totals)[[0, 0, 1], [1, 2, 2]] == pytest.approx(-0.2, abs=0.02)
    assert np.mean(totals.sum(axis=0) >= 0.999 * found.attained) > 0.193


def test_a_budget_holds_and_the_limit_names_what_it_leaves_out(tmp_path):
    def capped(A, B, C):
        return A + B + np.minimum(C, 1)

    problem = wc.Problem(capped, NORMALS, known={("A", "B"): wc.Spearman(0, 0.9)}, totals=PAIRS)
    found = wc.bounds(problem, wc.ExpectedShortfall(0.99), constrained=True, seed=0, budget=60_000)
    comonotone = 4 * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01 + 1
    assert found.model_calls <= 60_000
    assert 0.99 * comonotone < found.attained <= found.limit < 1.002 * comonotone
    assert "It would hold without these too: Spearman's rho in [0, 0.9]" in found.assumption
    found.save(tmp_path / "bounds.json")
    assert wc.load(tmp_path / "bounds.json").attained == found.attained


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_a_stop_loss_on_one_module_keeps_the_limit_under_the_gross_loss(unit):
    def net(gross, cat):
        return gross - np.clip(cat - 12 * unit, 0, 1e6 * unit)

    inputs = {f"x{k}": stats.expon(scale=unit) for k in range(24)}
    totals = {"gross": list(inputs), "cat": list(inputs)[:6]}
    limit = least_limit(net, inputs, totals, wc.ExpectedShortfall(0.99))
    # Comonotone risks attain this: the module is at its retention throughout the tail.
    worst = 18 * (1 + math.log(100)) + 12
    assert worst <= limit.severity / unit <= 1.001 * worst
    assert "Probes agree, but cannot prove it" in limit.assumption


@pytest.mark.parametrize("quantity", [wc.Quantile(0.8), wc.Probability(above=15)])
def test_a_plane_above_the_model_takes_a_sums_limit_under_the_statements(quantity):
    inputs = {f"x{k}": stats.norm() for k in range(16)}
    names = tuple(inputs)
    known = {names: wc.Pearson(0)}
    totals = {"A": names[:8], "B": names[8:]}

    def capped(A, B):
        return 7 + A + np.minimum(B, 30)

    problem = check_problem(capped, inputs, known=known, totals=totals)
    goal = goal_of(quantity, 1)
    _, plane = limits_from_totals(Evaluator(problem, 1, False), problem, [], goal, 0)
    limit = min(limits_under_sets(read_knowledge(problem), plane, goal, 0))
    cantelli = 0.2 if quantity.is_probability else 7 + 4 * 2
    assert cantelli <= limit.severity <= 1.005 * cantelli


def test_a_count_is_probed_between_none_and_all():
    """Comonotone defaults come all together, and would never show the loss that two of them do."""
    inputs = {f"x{k}": stats.bernoulli(0.1) for k in range(10)}

    def banded(count):
        return 1.0 * (np.abs(count - 2) < 1)

    limit = least_limit(banded, inputs, {"count": list(inputs)}, wc.Mean())
    assert limit is None or limit.severity >= 0.5


MODELS = [
    lambda A, B: A + B - np.clip(B - 1, 0, 2),
    lambda A, B: np.minimum(A + B, 3),
    lambda A, B: A * A - np.tanh(B),
    lambda A, B: np.abs(A - B),
    lambda A, B: A + B + 3.0 * ((A > 1) & (B > 1)),
]
LAWS = [stats.norm(), stats.lomax(2.5), stats.poisson(1), stats.uniform(-1, 3)]
QUANTITIES = [wc.Quantile(0.9), wc.ExpectedShortfall(0.9), wc.Mean(), wc.Probability(above=2.5)]


@settings(max_examples=6)
@given(
    st.sampled_from(MODELS),
    st.sampled_from(LAWS),
    st.sampled_from(QUANTITIES),
    st.sampled_from([1, -1]),
    st.sampled_from([1.0, -2.0, 0.0]),
)
def test_no_shuffle_passes_a_limit_from_totals(model, law, quantity, sign, weight):
    totals = {"A": {"a": 1.0, "b": weight}, "B": {"c": 1.0, "d": 1.0, "a": 0.5}}
    limit = least_limit(model, dict.fromkeys("abcd", law), totals, quantity, sign)
    rows = 2000
    values = law.ppf((np.arange(rows) + 0.5) / rows)
    rng = np.random.default_rng(0)
    for _ in range(20 if limit else 0):
        shifts = rng.choice([0, 0, rows // 10, rows // 2], 4)
        a, b, c, d = (np.roll(values[:: rng.choice([1, -1])], shift) for shift in shifts)
        y = model(a + weight * b, c + d + a / 2)
        value = sign * quantity.of_law(y, np.full(rows, 1 / rows))
        assert value <= limit.severity + 0.02 * (0.1 if quantity.is_probability else y.std())


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([2, 4, 16]))
def test_no_sds_in_their_ranges_give_a_larger_variance(seed, count):
    rng = np.random.default_rng(seed)
    matrix = np.corrcoef(rng.standard_normal((count, count + 1)))
    ranges = np.sort(rng.uniform(0, 3, (count, 2)))
    shares = rng.uniform(-1, 2, (2000, count)).clip(0, 1)
    sds = ranges[:, 0] + shares * np.ptp(ranges, axis=1)
    tried = ((sds @ matrix) * sds).sum(axis=1).max()
    bound = largest_quadratic(matrix, ranges)
    assert tried <= bound * (1 + 1e-12)
    assert count > 4 or tried == pytest.approx(bound)
