"""Copulas from a matrix or from observations, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from scipy import stats

import worstcase as wc

R = np.array([[1, 0.6, -0.3, 0.2], [0.6, 1, 0.1, 0], [-0.3, 0.1, 1, 0.4], [0.2, 0, 0.4, 1]])
NAMES = list("abcd")
U = np.random.default_rng(0).uniform(0.01, 0.99, (50, 4))
NORMALS = dict.fromkeys("abc", stats.norm())

pytestmark = pytest.mark.filterwarnings("error")


def pair(value):
    return [[1, value], [value, 1]]


def parameter(copula):
    return copula.get_parameters(0, 0)[0, 0]


def log_density(joint, margin, u):
    x = margin.ppf(u)
    return joint.logpdf(x) - margin.logpdf(x).sum(axis=1)


def normal_rows(n):
    return np.random.default_rng(1).multivariate_normal(np.zeros(3), R[:3, :3], n)


def fit(observations, inputs="abc", **options):
    options = {"families": ["gaussian"], "show": False} | options
    return wc.copulas.fit(observations, list(inputs) if inputs == "abc" else inputs, **options)


def test_the_gaussian_density_is_scipys():
    expected = log_density(stats.multivariate_normal(cov=R), stats.norm(), U)
    assert np.log(wc.copulas.gaussian(R, NAMES).pdf(U)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("matrix", "df"), [(R, 2), (R, 4.5), (R, 48), (np.eye(4), 3)])
def test_the_student_density_is_scipys_and_a_constant_is_independent(matrix, df):
    inputs = {"a": stats.norm(), "k": 5, "b": stats.norm(), "c": stats.norm(), "d": stats.norm()}
    frame = pd.DataFrame(matrix, NAMES, NAMES).loc[list("dbca"), list("cadb")]
    found = wc.copulas.student(frame, inputs, df).pdf(np.insert(U, 1, U[::-1, 0], axis=1))
    expected = log_density(stats.multivariate_t(shape=matrix, df=df), stats.t(df), U)
    assert np.log(found) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("df", "measure", "expected"),
    # Closed forms, and for Student's Spearman table 2.3 of Lebrun (2013).
    [
        (None, wc.Tau, np.sin(np.pi / 4)),
        (None, wc.Spearman, 2 * np.sin(np.pi / 12)),
        (None, wc.Pearson, np.log(1 + 0.5 * (np.e - 1))),
        (3, wc.Tau, np.sin(np.pi / 4)),
        (3, wc.Spearman, 0.5369),
        (10, wc.Spearman, 0.5230),
    ],
)
def test_a_measure_of_one_half_is_converted(df, measure, expected):
    inputs = dict.fromkeys("ab", stats.lognorm(1))
    build = wc.copulas.student if df else wc.copulas.gaussian
    found = build(pair(0.5), inputs, *[df] * bool(df), measure)
    assert parameter(found) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("pearson", [0, 0.5])
def test_a_student_copula_gives_skewed_margins_their_pearson_correlation(pearson):
    copula = wc.copulas.student(pair(pearson), dict.fromkeys("ab", stats.expon()), 3, wc.Pearson)
    x = stats.expon.ppf(copula.sample(2**16, qrng=True, seeds=[0]))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(pearson, abs=0.004)
    assert pearson or parameter(copula) < -0.05


def test_pearson_of_student_margins_is_the_student_parameter():
    copula = wc.copulas.student(pair(0.4), dict.fromkeys("ab", stats.t(8)), 8, wc.Pearson)
    assert parameter(copula) == pytest.approx(0.4, abs=5e-4)


def test_a_file_is_matched_by_name_for_nataf_too(tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text(";C;a;b\nC;1\na;-0,3;1\nb;0,1;0,6;1\n")
    expected = wc.copulas.gaussian(R[:3, :3], NORMALS).pdf(U[:, :3])
    assert wc.copulas.gaussian(path, NORMALS).pdf(U[:, :3]) == pytest.approx(expected)
    assert wc.nataf(NORMALS, path, decimal=",").correlation == pytest.approx(R[:3, :3], abs=1e-4)


def test_blanks_and_unnamed_inputs_are_settled_and_said():
    frame = pd.DataFrame([[1, 0.5, None], [0.5, 1, 0.6], [None, 0.6, 1]], NAMES[:3], NAMES[:3])
    with pytest.warns(UserWarning, match='for "d", so|0.3 between "a" and "c"') as said:
        copula = wc.copulas.gaussian(frame, NAMES)
    assert len(said) == 2
    chain = np.array([[1, 0.5, 0.3, 0], [0.5, 1, 0.6, 0], [0.3, 0.6, 1, 0], [0, 0, 0, 1]])
    expected = log_density(stats.multivariate_normal(cov=chain), stats.norm(), U)
    assert np.log(copula.pdf(U)) == pytest.approx(expected, abs=1e-4)


def test_a_singular_matrix_is_weakened_with_a_warning():
    with pytest.warns(UserWarning, match="perfectly dependent"):
        copula = wc.copulas.gaussian(np.ones((3, 3)), NORMALS)
    assert np.ptp(copula.sample(100, seeds=[0]), axis=1).max() < 0.01


IMPOSSIBLE = [[1, 0.9, -0.9, 0], [0.9, 1, 0.9, 0], [-0.9, 0.9, 1, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((IMPOSSIBLE, NAMES, 4), '0.9 between "a" and "b"; .*-0.9 .* "b" and "c". No joint law'),
        ((1.49 * np.eye(3) - 0.49, NORMALS, 4, wc.Spearman), 'No Student copula .* "a" and "b"'),
        ((pair(50), "ab", 4), "inputs must be a dict"),
        ((pair(50), ["a", "b"], 4), r'50 between "a" and "b", but .* \[-1, 1\]'),
        ((R[:3, :3], NORMALS | {"c": 1}, 4), '"c" is a constant'),
        ((R, NAMES, 0), "df must be above 0"),
        ((R, NAMES, None), "df must be a finite number"),
        ((R, NAMES, 0.5, wc.Spearman), "converted for df of 1 or more"),
        ((R, NAMES, 4, wc.UpperTail), "Tau, Spearman and Pearson"),
        ((R, NAMES, 4, wc.Pearson), "depends on the margins"),
        ((pair(-0.8), dict.fromkeys("ab", stats.expon()), 4, wc.Pearson), r"\[-0.645, 1\]"),
        ((pair(-0.8), dict.fromkeys("ab", stats.bernoulli(0.1)), 4, wc.Tau), "tied values"),
    ],
)
def test_a_bad_matrix_is_refused(arguments, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.copulas.student(*arguments)


def test_a_fit_is_pyvinecopulibs_own_and_shows_its_choice(capsys):
    x = normal_rows(120) * [1, -1, 1]
    x[:, 2] += x[:, 0] ** 2
    own = pv.Vinecop.from_data(pv.to_pseudo_obs(x))
    frame = pd.DataFrame({"date": "x", " C": x[:, 2], "a": x[:, 0], "b": x[:, 1]})
    inputs = {"a": stats.norm(), "k": 5, "b": stats.norm(), "c": stats.norm()}
    with pytest.warns(UserWarning, match="nonparametric"):
        found = wc.copulas.fit(frame, inputs)
    assert found.pdf(U) == pytest.approx(own.pdf(U[:, [0, 2, 3]]), rel=1e-3)
    assert (found.nobs, found.npars) == (120, pytest.approx(own.npars))
    printed = capsys.readouterr().out
    assert "fitted to 120 rows" in printed
    assert "a ~ c" in printed


def test_ties_do_not_weaken_a_fit():
    x = np.digitize(normal_rows(1500)[:, :2], [0.8])  # these have a correlation of only 0.37
    found = fit(x, ["a", "b"])
    assert parameter(found) == pytest.approx(0.6, abs=0.06)
    assert found.var_types == ["c", "c"]
    assert found.to_json() == fit(x, ["a", "b"]).to_json()


@pytest.mark.parametrize("step", [0.1, 0.5])
def test_rounded_rows_with_gaps_give_the_sum_of_the_normals_behind_them(step):
    rng = np.random.default_rng(0)
    x = rng.multivariate_normal(np.zeros(8), 0.5 + 0.5 * np.eye(8), 1000)
    seen = np.where(rng.random(x.shape) < 0.05, np.nan, step * np.round(x / step))
    with pytest.warns(UserWarning, match="are empty"):
        found = fit(seen, list("abcdefgh"))
    u = found.sample(2**14, qrng=True, seeds=[1])
    # The sum is normal. In the law it has a variance of 36, and a 99% quantile of 13.96.
    assert stats.norm.ppf(u).sum(axis=1).std() == pytest.approx(x.sum(axis=1).std(), rel=0.02)


def test_tied_rows_without_gaps_give_pyvinecopulibs_own_fit():
    x = normal_rows(300) * [1, -1, 1]
    x[:, 1:] = x[:, 1:].round()
    upper, lower = (
        (stats.rankdata(x, way, axis=0) - k) / 300 for way, k in (("max", 0), ("min", 1))
    )
    upper[:, 0] *= 300 / 301
    families = ["clayton", "gumbel", "bb1"]
    controls = pv.FitControlsVinecop(
        [getattr(pv.families, name) for name in families], preselect_families=False
    )
    own = pv.Vinecop.from_data(np.c_[upper, lower[:, 1:]], controls, var_types=list("cdd"))
    found = fit(x, families=families)
    assert found.loglik() == pytest.approx(own.loglik(), abs=0.01)
    rows = np.ascontiguousarray(U[:, :3])
    assert found.pdf(rows) == pytest.approx(own.pdf(np.c_[rows, rows[:, 1:]]), rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rare_indicator_may_have_a_strong_copula_although_its_tau_is_weak(sign):
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.97], [0.97, 1]], 4000)
    found = fit({"a": sign * x[:, 0], "b": x[:, 1] > 2.3}, ["a", "b"])  # their tau-b is 0.15
    assert parameter(found) == pytest.approx(sign * 0.97, abs=0.02)


@pytest.mark.parametrize("family", ["frank", "clayton", "gaussian"])
def test_the_only_family_allowed_is_always_fitted(family):
    law = pv.Bicop.from_family(pv.families.frank, 0, np.array([[5.2]]))  # a tau of 0.47
    fits = (fit(law.sample(150, seeds=[k]), ["a", "b"], families=[family]) for k in range(40))
    assert {one.get_family(0, 0).name for one in fits} == {family}


@pytest.mark.parametrize("decimals", [1, 12])
def test_a_pair_beyond_its_familys_reach_is_warned_of(decimals):
    x = normal_rows(200).round(decimals)
    with pytest.warns(UserWarning, match="Frank copula of a ~ b is as strong as .* 0.89"):
        fit(x[:, [0, 0, 2]], families=["frank"])


def test_an_arrays_columns_come_in_the_order_of_columns():
    x = normal_rows(200) * [1, -1, 1]
    for columns in (["c", "a", "b"], ["d", "a", "b"]):
        inputs = sorted({*columns, "c"})
        named = fit(dict(zip(columns, x.T, strict=True)), inputs, columns=columns)
        assert fit(x, inputs, columns=columns).to_json() == named.to_json()


def test_a_fit_uses_the_rows_that_a_pair_has_and_says_what_is_missing(tmp_path):
    frame = pd.DataFrame(normal_rows(600), columns=list("abc")).assign(winds=1)
    frame.loc[:399, "c"] = None
    frame.to_csv(path := tmp_path / "records.csv", sep=";", decimal=",")
    with pytest.warns(UserWarning, match='400 of the 1,800 cells|"winds" meant for "wind"') as said:
        found = fit(path, ["a", "b", "c", "wind"])
    assert (len(said), found.nobs) == (2, 600)
    edges = {frozenset(e["conditioned"]): e["pair_copula"] for e in found.get_trees()[0]}
    whole = parameter(fit(frame, ["a", "b"]))
    assert edges[frozenset({1, 2})].parameters.item() == pytest.approx(whole)


@pytest.mark.parametrize(
    ("observations", "options", "message"),
    [
        (U[:9, :3], {}, "9 rows at most"),
        (U, {}, "4 columns without names"),
        (U[0], {}, "a row for each observation"),
        ({"a": U[:, 0], "x": U[:, 1]}, {}, 'no column "b"'),
        ({"a": U[:, 0], "b": U[:, 1]}, {"columns": list("abc")}, 'no column "c"'),
        (U[:, :3], {"columns": ["a", "e"]}, '"e" in columns is not an input'),
        (U[:, :3] * [1, 0, 1], {}, '"b" .* never varies'),
        (U[:, :3] * [1, np.inf, 1], {}, '"b" .* infinite'),
        (U[:, :3], {"families": ["gumble"]}, 'Did you mean "gumbel"'),
    ],
)
def test_bad_observations_are_refused(observations, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        fit(observations, **options)
