"""`bounds` under the knowledge. Each attaining law is checked from its own draws."""

from itertools import combinations

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

import worstcase as wc
from experiments.random_statements import breaches, random_statements
from models import flood

Q90, Q99 = wc.Quantile(0.9), wc.Quantile(0.99)
AB, CD = ("x0", "x1"), ("x2", "x3")
JOINT_TAIL = wc.JointTail(0, 0.1, level=0.95)
MEASURES = {wc.Tau: stats.kendalltau, wc.Spearman: stats.spearmanr, wc.Pearson: stats.pearsonr}


def total(x):
    return x.sum(axis=1)


def named(*laws):
    return {f"x{k}": law for k, law in enumerate(laws)}


def every_pair(inputs, statement):
    return dict.fromkeys(combinations(inputs, 2), statement)


def bounds(problem, quantity, **options):
    return wc.bounds(problem, quantity, constrained=True, seed=0, **options)


def checked_draws(found, inputs, known, n=2**16):
    x = found.sample(n, seed=0)
    columns = dict(zip(inputs, x.T, strict=True))
    for name, law in inputs.items():
        points = np.quantile(columns[name], np.linspace(0.01, 0.99, 25)) + 1e-9
        assert (columns[name][:, None] < points).mean(0) == pytest.approx(law.cdf(points), abs=4e-3)
    for pair, stated in known.items():
        if isinstance(stated, wc.JointTail):
            a, b = (columns[k] > inputs[k].ppf(stated.level) for k in pair)
            seen = np.mean(a & b) / (1 - stated.level)
        else:
            seen = MEASURES[type(stated)](*(columns[k] for k in pair)).statistic
        assert stated.low - 0.01 <= seen <= stated.high + 0.01
    return x


@pytest.mark.parametrize(("d", "most"), [(2, -0.6125), (5, -0.05)])
def test_correlations_protect_no_further_than_cantelli(d, most):
    inputs, cantelli = named(*[stats.norm()] * d), 3 * np.sqrt(d + d * (d - 1) * most)
    known = every_pair(inputs, wc.Pearson(-1, most))
    found = bounds(wc.Problem(total, inputs, known=known), Q90)
    assert (0.98 if d > 2 else 0.9) * cantelli <= found.attained <= found.limit <= 1.001 * cantelli
    y = total(checked_draws(found, inputs, known))
    assert np.quantile(y, 0.9) == pytest.approx(found.attained, rel=0.003)
    if d > 2:  # Cantelli's bound has this slope in each pair's correlation
        assert sum(found.binding.values()) == pytest.approx(10 * 0.01 * 9 / cantelli, rel=0.35)


def test_the_floods_body_makes_up_its_correlations():
    known = every_pair(flood.inputs, wc.Spearman(-0.3, 0.3))
    found = bounds(wc.Problem(flood.overflow, flood.inputs, known=known), Q99)
    y = flood.overflow(*checked_draws(found, flood.inputs, known, 2**17).T)
    assert -4.25 <= found.attained == pytest.approx(np.quantile(y, 0.99), abs=0.005)
    assert not found.binding
    assert "Q" in found.joint_tails[0].pair


def test_a_joint_tail_does_constrain_the_tail():
    inputs = named(stats.norm(), stats.norm())
    found = bounds(wc.Problem(total, inputs, known={AB: JOINT_TAIL}), Q99)
    assert 0.995 * 4.452 <= found.attained <= 4.4525 <= found.limit <= 1.005 * 4.452
    y = total(checked_draws(found, inputs, {AB: JOINT_TAIL}, 2**18))
    assert np.quantile(y, 0.99) == pytest.approx(found.attained, rel=0.002)
    assert "dual solution" in found.assumption


def test_three_inputs_against_a_full_grid():
    inputs, edges = named(*[stats.norm()] * 3), np.r_[0, 1 - 0.05 * 2 ** np.arange(3, -6, -0.5), 1]
    known = every_pair(inputs, JOINT_TAIL)
    found = bounds(wc.Problem(total, inputs, known=known), wc.Probability(above=5.5))
    cells = np.indices([len(edges) - 1] * 3).reshape(3, -1)
    margins = sparse.vstack([sparse.eye_array(len(edges) - 1).tocsc()[:, own] for own in cells])
    joint = [a & b for a, b in combinations(edges[cells] >= 0.95, 2)]
    low, high = (  # a cell fails if its mildest corner does, or if its worst one does
        -optimize.linprog(-1.0 * fails, joint, [0.005] * 3, margins, np.tile(np.diff(edges), 3)).fun
        for fails in stats.norm.ppf(edges[[cells, cells + 1]].clip(1e-15)).sum(axis=1) > 5.5
    )
    assert low <= found.attained <= found.limit <= min(high, 1.15 * found.attained)
    failed = total(checked_draws(found, inputs, known)) > 5.5
    assert failed.mean() == pytest.approx(found.attained, rel=0.01)


def test_groups_move_as_blocks(tmp_path):
    inputs, rho = named(*[stats.lognorm(2)] * 4), np.sin(np.pi / 2 * 0.3)
    copula = pv.Bicop.from_family(pv.BicopFamily.gaussian, 0, np.array([[rho]]))
    known = {AB: copula, CD: [wc.Tau(0.3), "gaussian"]}
    found = bounds(wc.Problem(total, inputs, known=known), wc.Quantile(0.999))
    assert 0.99 * 2266 <= found.attained <= 2268 <= found.limit <= 1.02 * 2266  # twice a q99.95
    assert not found.unused
    found.save(tmp_path / "b.json")
    x = checked_draws(wc.load(tmp_path / "b.json"), inputs, dict.fromkeys([AB, CD], wc.Tau(0.3)))
    for pair in np.log(x.T.reshape(2, 2, -1)) / 2:
        assert (
            stats.kstest((pair[1] - rho * pair[0]) / np.sqrt(1 - rho**2), "norm").statistic < 0.01
        )


@pytest.mark.parametrize(("rho", "threshold"), [(0.5, 2.5), (0.0, 2.5), (0.0, 4.0)])
def test_a_group_can_make_an_event_far_rarer(rho, threshold):
    # The third input can always join in, so the worst is the pair's own probability.
    copula = pv.Bicop.from_family(pv.BicopFamily.gaussian, 0, np.array([[rho]]))
    inputs, spread = named(*[stats.norm()] * 3), np.sqrt(1 - rho**2)
    problem = wc.Problem(lambda x: (x * [1, -1, 1]).min(axis=1), inputs, known={AB: copula})
    found = bounds(problem, wc.Probability(above=threshold))
    truth = stats.norm.expect(
        lambda z: stats.norm.sf((threshold + rho * z) / spread), lb=threshold, ub=12, epsabs=0
    )
    assert found.attained == pytest.approx(truth, rel=0.1 if found.warnings else 0.05)
    assert truth <= found.limit <= 1.2 * truth


def test_a_pair_whose_copula_is_known_gets_no_advice():
    inputs = named(*[stats.binom(3, 0.3)] * 3)
    found = bounds(wc.Problem(total, inputs, known={AB: pv.Bicop()}), wc.Quantile(0.99))
    assert not found.binding
    assert AB not in [tail.pair for tail in found.joint_tails]


@pytest.mark.parametrize(
    ("stated", "least", "most"),
    [
        (wc.Pearson(0.999), 0.4, 0.445),  # Cantelli's is sqrt(2 * 0.001 * 99)
        (wc.Pearson(1), 0, 1e-3),
        (wc.Spearman(1), 0, 1e-3),
        (wc.Tau(0.97), 2.2, 5.16),  # the 1% of rows across the middle 74% cost a tau of 0.03
    ],
)
def test_a_hedge_under_a_correlation_near_one(stated, least, most):
    inputs = named(stats.norm(), stats.norm())
    found = bounds(wc.Problem(lambda x0, x1: x0 - x1, inputs, known={AB: stated}), Q99)
    assert least <= found.attained <= most
    assert found.attained <= found.limit
    assert not found.warnings
    checked_draws(found, inputs, {AB: stated})


def test_a_law_that_misses_a_statement_refutes_no_limit():
    # These correlations leave the sum no variance, which no grid can quite do.
    inputs = named(*[stats.norm()] * 3)
    found = bounds(wc.Problem(total, inputs, known=every_pair(inputs, wc.Pearson(-0.5))), Q99)
    assert found.limit == pytest.approx(0, abs=0.01)
    assert "past the limit, since it only nearly meets" in found.warnings[0]
    assert not found.binding


def test_a_joint_tail_that_ties_leave_empty_is_reported():
    inputs, known = named(*[stats.bernoulli(0.02)] * 2), {AB: wc.JointTail(0, 0.1, level=0.99)}
    found = bounds(wc.Problem(total, inputs, known=known), Q99)
    assert found.attained == 2
    assert all("rules out nothing" in warning for warning in found.warnings)
    assert len(found.warnings) == 2


def test_an_order_is_kept_and_narrows_the_bracket():
    # For uniforms with a <= b, the gap b - a has the mean 0.2, so P(gap > 0.5) is under 0.4.
    inputs = named(stats.uniform(0, 1), stats.uniform(0.2, 1))
    problem = wc.Problem(lambda x0, x1: x1 - x0, inputs, ordered=[AB])
    found = bounds(problem, wc.Probability(above=0.5))
    a, b = checked_draws(found, inputs, {}).T
    assert (a <= b).all()
    assert np.mean(b - a > 0.5) == pytest.approx(found.attained, abs=0.002)
    assert 0.38 <= found.attained <= 0.4


def test_discrete_inputs_are_exact_under_knowledge():
    # A correlation of 0.25 between two events of 0.2 has both happen with probability 0.08.
    inputs, known = named(*[stats.bernoulli(0.2)] * 3), {AB: wc.Pearson(0, 0.25)}
    found = bounds(wc.Problem(total, inputs, known=known), wc.Probability(above=2.5))
    assert (found.attained, found.limit) == pytest.approx((0.08, 0.08), rel=1e-4)
    assert list(found.binding.values()) == pytest.approx([0.01 * 0.16], rel=1e-3)
    checked_draws(found, inputs, known)


def test_what_binds_vines_only_is_named(normals):
    known = {AB: "clayton", ("x1", "x2"): wc.UpperTail(0, 0.1)}
    found = bounds(normals(3, known=known, pairs=[AB, ("x1", "x2")]), wc.Mean())
    families, tails, pairs = found.unused
    assert '"x0" and "x1"' in families
    assert "free parameter" in families
    assert '"x1" and "x2"' in tails
    assert pairs.startswith("pairs was not used")


def test_impossible_knowledge_is_refused_with_the_statements_that_conflict(normals):
    near, apart = wc.JointTail(0.8, 1, level=0.9), wc.JointTail(0, 0.1, level=0.9)
    known = {AB: near, ("x1", "x2"): near, ("x0", "x2"): apart, CD: wc.Spearman(0, 0.2)}
    problem = normals(4, lambda x: pytest.fail("the model ran"), known=known)
    with pytest.raises(wc.WorstCaseError, match="No joint law") as error:
        bounds(problem, Q99)
    assert str(error.value).count("joint tail") == 3
    assert "x3" not in str(error.value)


def test_a_solver_that_stops_early_says_so_and_its_bracket_holds():
    inputs = named(stats.norm(), stats.expon(), stats.uniform())
    known = every_pair(inputs, wc.Tau(-0.1, 0.1))
    problem = wc.Problem(lambda x: x.max(axis=1) + x[:, 0], inputs, known=known)
    found = bounds(problem, wc.Quantile(0.5), budget=100_000)
    assert found.model_calls <= 100_000
    assert "stopped early: the budget ran out" in found.warnings[0]
    x = checked_draws(found, inputs, known)
    assert np.median(x.max(axis=1) + x[:, 0]) == pytest.approx(found.attained, abs=0.03)
    assert found.attained <= found.limit


@settings(max_examples=4)
@given(
    st.integers(0, 10**6),
    st.sampled_from([Q90, wc.ExpectedShortfall(0.9), wc.Probability(above=4), wc.Mean()]),
    st.sampled_from([1, -1]),
)
def test_vine_attained_and_limit_are_in_order_and_knowledge_only_narrows(seed, quantity, sign):
    rng = np.random.default_rng(seed)
    laws = stats.norm(), stats.expon(), stats.lognorm(0.5), stats.binom(4, 0.3)
    inputs, known = named(*rng.choice(laws, 3)), {}
    for pair in combinations(inputs, 2):
        low = rng.uniform(-0.2, 0.1)
        known[pair] = rng.choice([*MEASURES])(low, low + 0.2)
    weight, options = rng.choice([0, 0.5]), {"sense": "max" if sign > 0 else "min"}
    more, less = (
        wc.Problem(lambda x: total(x) + weight * x.max(axis=1), inputs, known=some)
        for some in (known, {AB: known[AB]})
    )
    vine = wc.search(more, quantity, families=["gaussian"], n=2**14, seed=0, **options).worst
    found, wider = bounds(more, quantity, **options), bounds(less, quantity, **options)
    checked_draws(found, inputs, known)
    mild, error = vine.low if sign > 0 else vine.high, 0.01 * abs(found.limit) + 1e-6
    assert (
        sign * np.diff([mild, found.attained, found.limit, wider.limit]) >= [-error, 0, -error]
    ).all()


@settings(max_examples=3)
@given(
    st.integers(0, 10**6),
    st.sampled_from([Q90, wc.ExpectedShortfall(0.9), wc.Probability(above=4), wc.Mean()]),
    st.sampled_from([1, -1]),
)
def test_so_they_are_under_blocks_envelopes_and_monotone_pairs(seed, quantity, sign):
    """experiments/random_knowledge.py runs the same on more and larger problems."""
    rng = np.random.default_rng(seed)
    laws = stats.norm(), stats.expon(), stats.binom(4, 0.3), stats.bernoulli(0.2)
    inputs = named(*rng.choice(laws, 3))
    stated, _ = random_statements(rng, inputs)
    weight = rng.choice([0, 0.5])
    options = {"sense": "max" if sign > 0 else "min"}

    def model(x):
        return total(x) + weight * x.max(axis=1)

    more, less = (
        wc.Problem(model, inputs, **some.arguments()) for some in (stated, stated.without_one(rng))
    )
    vine = wc.search(more, quantity, families=["gaussian"], n=2**14, seed=0, **options).worst
    found = bounds(more, quantity, **options)
    wider = bounds(less, quantity, **options)
    draws = checked_draws(found, inputs, {}, 2**18)
    assert not breaches(draws, inputs, stated)
    error = 0.01 * abs(found.limit) + 1e-6
    seen = quantity.estimate(model(draws))
    assert abs(seen.value - found.attained) <= seen.high - seen.low + error
    mild = vine.low if sign > 0 else vine.high
    steps = sign * np.diff([mild, found.attained, found.limit, wider.limit])
    assert (steps >= [-error, 0, -error]).all()
