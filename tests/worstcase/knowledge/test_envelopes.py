"""Envelopes and monotone pairs: what they allow, what contradicts them, and their tables."""

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

import worstcase as wc
from vines.exchange import from_bicop
from vines.quadrants import quadrants
from worstcase.api.problem import checked
from worstcase.knowledge.tables import TableWarning
from worstcase.problem.contradictions import contradictions
from worstcase.problem.stated import checkpoint_record, stated_in

AB, AC, BC = ("a", "b"), ("a", "c"), ("b", "c")
NORMALS = dict.fromkeys("abc", stats.norm())
GRID = np.linspace(-2.5, 2.5, 11)
pair = wc.copulas.pair


def gaussian(tau):
    return pair("gaussian", tau)


def problem(known, inputs=NORMALS, **options):
    return checked(wc.Problem(lambda x: pytest.fail("it ran"), inputs, known=known, **options))


def envelope(known, inputs=NORMALS):
    (form,) = problem(known, inputs).statements[0].forms
    return form


def cdf(copula, first=GRID, second=GRID):
    u, v = np.meshgrid(ndtr(first), ndtr(second), indexing="ij")
    return copula.cdf(np.column_stack([u.ravel(), v.ravel()])).reshape(u.shape)


def cdf_range(form, first=GRID, second=GRID):
    return form.quadrant_range(-first, -second, (-1, -1))


@pytest.mark.parametrize(
    "family", ["gaussian", "student(5)", "clayton", "gumbel", "frank", "joe", "bb1(0.5)"]
)
@pytest.mark.parametrize("tau", [-0.6, 0.3])
def test_a_pair_copula_has_its_tau(family, tau):
    assert pair(family, tau).tau == pytest.approx(tau, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("clayton", 0.95), r"reach, which is \[-0.9333, 0.9333\]"),
        (("gaussian", 1), r"\[-0.999, 0.999\]"),
        (("gumbel", -0.3, 180), "takes rotation 90 or 270, not 180"),
        (("frank", 0.3, 180), "takes rotation 0, not 180"),
        (("gumbel", 0.3, 45), "must be 0, 90, 180 or 270"),
        (("student", 0.3), r'degrees of freedom too, as in "student\(4\)"'),
        (("gumbell", 0.3), 'Did you mean "gumbel"'),
        (("gumbel", "0.3"), "tau must be a finite number"),
    ],
)
def test_a_pair_copula_is_never_capped(arguments, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        pair(*arguments)


def test_the_ends_follow_the_order_of_the_key():
    turned = pair("clayton", -0.4, 90)
    low, high = cdf_range(envelope({AB: wc.Between(turned, None)}))
    assert low == pytest.approx(cdf(turned), abs=1e-7)
    assert high == pytest.approx(np.minimum.outer(ndtr(GRID), ndtr(GRID)))
    low, _ = cdf_range(envelope({("b", "a"): wc.Between(turned, None)}))
    assert low == pytest.approx(cdf(turned).T, abs=1e-7)


def test_several_envelopes_intersect():
    ends = pair("clayton", 0.4), pair("gumbel", 0.4)
    known = {AB: [wc.Between(None, ends[0]), wc.Between(gaussian(-0.5), ends[1])]}
    form = envelope(known | {("b", "a"): wc.Between("independent", None)})
    low, high = cdf_range(form)
    assert low == pytest.approx(cdf(pv.Bicop()))
    assert high == pytest.approx(np.minimum(*map(cdf, ends)), abs=1e-7)
    assert (len(form.lower), form.copulas, form.excludes_independence) == (1, None, False)


def test_ends_that_cross_only_far_out_keep_both_with_one_warning():
    stated = wc.Between("independent", pair("student(4)", 0.5))
    found = problem({AB: stated, AC: stated})
    (note,) = found.knowledge_notes
    assert (note.code, len(note.data["pairs"])) == ("envelope_ends_cross_in_tail", 2)
    (form,) = found.statements[0].forms
    assert all(map(form.admits, form.copulas))
    far = np.array([6.0])
    low, high = form.quadrant_range(far, far, (1, -1))
    assert low.item() == pytest.approx(ndtr(-6) ** 2, rel=1e-9, abs=0)
    assert high > low


def test_a_discrete_margin_is_bound_only_between_its_states():
    inputs = {"a": stats.bernoulli(0.01), "b": stats.bernoulli(0.2)}
    form = envelope({AB: wc.Between(gaussian(0.5), gaussian(0.5))}, inputs)
    edges = ndtri([0.99]), ndtri([0.8])
    low, high = form.quadrant_range(*edges, (1, 1))
    both = 1 - 0.99 - 0.8 + cdf(gaussian(0.5), *edges)
    assert low == high == pytest.approx(both)
    # The law that is even within each state has a quarter of that in the top half of both.
    low, high = form.quadrant_range(ndtri([0.995]), ndtri([0.9]), (1, 1))
    assert low == pytest.approx(both / 4, rel=1e-5)
    assert high > low


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["gaussian", "student(3)", "clayton", "gumbel", "frank", "joe"]),
    st.lists(st.integers(-8, 8), min_size=3, max_size=3).map(sorted),
    st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1])),
    st.lists(st.floats(-7, 7), min_size=1, max_size=5).map(np.array),
)
def test_a_member_between_the_ends_is_inside_on_any_grid(family, tenths, signs, scores):
    weakest, member, strongest = (pair(family, one / 10) for one in tenths)
    inputs = {"a": stats.poisson(2), "b": stats.norm()}
    low, high = envelope({AB: wc.Between(weakest, strongest)}, inputs).quadrant_range(
        scores, -scores, signs
    )
    table = quadrants(from_bicop(member), scores, -scores, signs)
    assert (low <= table * (1 + 1e-5) + 1e-18).all()
    assert (table <= high * (1 + 1e-5) + 1e-18).all()


CAPPED = wc.Between("independent", gaussian(0.5))


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({AB: wc.Between(gaussian(0.3), gaussian(0.2))}, 'cross.*"a" in its top 50%'),
        ({AB: wc.Between(gaussian(0.2), pair("clayton", 0.5))}, 'cross.*"a" in its top 5%'),
        ({AB: [CAPPED, wc.Between(gaussian(0.6), None)]}, "cross.*tau 0.5.*tau 0.6"),
        ({AB: [CAPPED, wc.Tau(0.6)]}, "tau 0.5.*tau 0.6.*at most 0.5"),
        ({AB: [CAPPED, wc.Spearman(-0.3, -0.1)]}, "at least 0"),
        ({AB: [CAPPED, wc.Pearson(0.8)]}, "at most 0.7071"),
        ({AB: [CAPPED, wc.JointTail(0.8, level=0.95)]}, "joint tail 0.8.*at most 0.39"),
        ({AB: [CAPPED, wc.UpperTail(0.2, 0.4)]}, "at most 0"),
        ({AB: [CAPPED, wc.Tau(0.3), "gumbel"]}, "No copula of that family with the stated tau"),
        ({AB: [CAPPED, gaussian(0.6)]}, 'the copula of "a", "b"'),
        ({AB: ["independent", "student"]}, "No copula of that family"),
        ({AB: [wc.Increasing(), wc.Decreasing()]}, 'state the pair as "independent"'),
        ({AB: [wc.Increasing(), wc.Tau(-0.1)]}, "increasing.*at least 0"),
        ({AB: [wc.Decreasing(), wc.Between(gaussian(0.1), None)]}, "implies negative dependence"),
        ({AB: [wc.Increasing(), "student"]}, "No copula of that family"),
        ({AB: [wc.Increasing(), pair("student(3)", 0.3)]}, 'as "a" rises'),
        ({AB: wc.Pearson(0.8), AC: wc.Pearson(0.8), BC: wc.Decreasing()}, "no valid matrix"),
        (
            dict.fromkeys([AB, AC], wc.Between(gaussian(0.51), None)) | {BC: "independent"},
            'independence between "b" and "c".*no valid matrix',
        ),
        ({AB: wc.Increasing}, "with its brackets"),
        ({("a", "b", "c"): "independent"}, "Only a pair"),
    ],
)
def test_contradictions_are_refused_by_name(known, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        problem(known)


@pytest.mark.parametrize(
    "known",
    [
        {AB: [CAPPED, wc.Tau(0.5), "gaussian", wc.Increasing()]},
        {AB: [wc.Between("independent", pair("student(4)", 0.5)), wc.Increasing()]},
        {AB: [CAPPED, "gumbel", wc.JointTail(0, 0.1, level=0.9)]},
        {AB: ["independent", wc.Tau(0), wc.Decreasing(), "clayton"]},
        dict.fromkeys([AB, AC], wc.Between(gaussian(0.5), None)) | {BC: "independent"},
    ],
)
def test_statements_that_only_just_agree_are_kept(known):
    assert problem(known).statements


def test_an_order_contradicts_a_cap_but_not_a_floor():
    inputs = {"a": stats.norm(1), "b": stats.norm()}
    for stated in (CAPPED, wc.Decreasing(), "independent"):
        with pytest.raises(wc.WorstCaseError, match="The order would be broken"):
            problem({AB: stated}, inputs, ordered=[("b", "a")])
    assert problem(
        {AB: [wc.Between(gaussian(0.5), None), wc.Increasing()]}, inputs, ordered=[("b", "a")]
    )


def test_a_reference_warns_once_for_each_table():
    reference = wc.copulas.gaussian(np.full((3, 3), 0.5) + np.eye(3) / 2, ["a", "b", "c"], wc.Tau)
    taus = np.full((3, 3), 0.2) + 0.8 * np.eye(3)
    for known in (
        wc.knowledge.from_matrix(taus, "abc", wc.Tau, families=["frank"]),
        wc.knowledge.between_matrices(None, taus, "abc", wc.Tau),
        dict.fromkeys([AB, AC, BC], wc.Decreasing()),
    ):
        (warning,) = contradictions(problem(known, reference=reference))
        assert sorted(map(tuple, warning.data["inputs"])) == [AB, AC, BC]
    agreeing = dict.fromkeys([AB, AC, BC], (CAPPED, wc.Increasing()))
    assert not contradictions(problem(agreeing, reference=reference))


def test_checkpoints_tell_the_statements_apart():
    stated = [
        wc.Tau(0),
        "independent",
        wc.Increasing(),
        wc.Decreasing(),
        CAPPED,
        wc.Between(None, gaussian(0.5)),
        wc.Between(gaussian(0.5), None),
        wc.Between(None, gaussian(0.51)),
    ]
    problems = [problem({key: one}) for one in stated for key in (AB, AC)]
    problems += [problem({}, independent=entries) for entries in (["a"], ["b"], ["a", "b"])]
    assert len({repr(checkpoint_record(one)) for one in problems}) == len(problems)
    assert checkpoint_record(problems[0]) == [[[0, 1, [["tau", 0.0, 0.0]], []]], ()]


def test_two_matrices_give_ends_with_those_correlations():
    low = [[1, -0.2, None], [-0.2, 1, -1], [None, -1, 1]]
    high = [[1, 0.5, 0.3], [0.5, 1, None], [0.3, None, 1]]
    first, second = stated_in(problem(wc.knowledge.between_matrices(low, high, "abc", wc.Spearman)))
    rhos = [6 / np.pi * np.arcsin(end.parameters[0] / 2) for end in first.lower + first.upper]
    assert rhos == pytest.approx([-0.2, 0.5], abs=1e-6)
    assert (second.pair, second.lower) == (AC, ())
    # Two lognormals have the Pearson correlation (e^rho - 1) / (e - 1).
    inputs = dict.fromkeys("abc", stats.lognorm(1))
    known = wc.knowledge.between_matrices("independent", high, inputs, wc.Pearson)
    rho = next(stated_in(problem(known, inputs))).upper[0].parameters[0]
    assert np.expm1(rho) / np.expm1(1) == pytest.approx(0.5, abs=1e-3)
    assert str(known[BC][0]) == "positive dependence"


@pytest.mark.parametrize(
    ("low", "high", "options", "message"),
    [
        (0.5, 0.3, {}, "low end of 0.5, above their high end of 0.3"),
        (0, 0.95, {"family": "frank"}, 'high matrix, "a" and "b".*out of the frank family'),
        (0, 0.3, {"measure": wc.UpperTail}, "not of upper tail coefficient"),
        (0, 0.3, {"measure": wc.Pearson}, "must be the dict"),
        (0, 0.3, {"rotation": 180}, "rotation must be 0"),
    ],
)
def test_bad_matrices_of_ends_are_refused(low, high, options, message):
    ends = ([[1, value], [value, 1]] for value in (low, high))
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.knowledge.between_matrices(*ends, "ab", **{"measure": wc.Tau} | options)


def test_a_margin_keeps_the_references_family_and_holds_the_reference():
    inputs = NORMALS | {"g": 9.81}
    taus = np.array([[1, 0.4, 0.3, 0], [0.4, 1, 0.2, 0], [0.3, 0.2, 1, 0], [0, 0, 0, 0]])
    reference = wc.copulas.student(taus, inputs, 4, wc.Tau)
    found = problem(
        wc.knowledge.around_reference(reference, inputs, 0.1), inputs, reference=reference
    )
    for record, tau in zip(stated_in(found), (0.4, 0.3, 0.2), strict=True):
        ends = record.lower + record.upper
        assert [end.tau for end in ends] == pytest.approx([tau - 0.1, tau + 0.1])
        assert [end.parameters[1] for end in ends] == pytest.approx([4, 4])
    assert not contradictions(found)


def test_a_margin_says_where_it_chose_a_family_or_left_an_end_open():
    trees = [[pair("clayton", 0.9), pair("gumbel", 0.4)], [pair("frank", 0.1)]]
    reference = pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3]), pair_copulas=trees)
    with pytest.warns(TableWarning, match="no family.*for a ~ c.*reach.*for a ~ b"):
        known = wc.knowledge.around_reference(reference, "abc", 0.1)
    assert str(known[AB][0]) == "a copula of at least Clayton (tau 0.8)"
    assert not contradictions(problem(known, reference=reference))


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_band_holds_the_copula_and_rules_out_independence(is_tied):
    truth = pair("clayton", -0.6, 90)
    u = np.random.default_rng(0).random((600, 2))
    columns = {"b": u[:, 0], "a": truth.hinv1(u)}
    columns["a"] = columns["a"].round(1) if is_tied else np.exp(30 * columns["a"])
    form = envelope(wc.knowledge.band_from_observations(columns, "ba"))
    low, high = cdf_range(form)
    assert (low <= cdf(truth).T + 1e-9).all()
    assert (high + 1e-9 >= cdf(truth).T).all()
    assert (high - low).max() < 0.2
    assert form.excludes_independence
    # Beyond the rows it allows anything, to the last digit.
    far = np.array([7.0])
    low, high = form.quadrant_range(far, far, (1, 1))
    assert (low.item(), high.item()) == (0, ndtr(-7))


def test_bands_widen_with_the_pairs_and_differ_with_the_data():
    columns = dict(zip("abc", np.random.default_rng(1).random((3, 100)), strict=True))
    alone, among = (wc.knowledge.band_from_observations(columns, names) for names in ("ab", "abc"))
    widths = [np.ptp(cdf_range(envelope(known)), axis=0).sum() for known in (alone, among)]
    assert widths[0] < widths[1]
    assert len({one.bands for one in stated_in(problem(among))}) == 3
    with pytest.raises(wc.WorstCaseError, match="confidence must lie"):
        wc.knowledge.band_from_observations(columns, "ab", confidence=95)
