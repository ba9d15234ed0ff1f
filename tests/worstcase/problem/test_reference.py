"""The reference copula: in a problem, beside a search, in a saved result and in a study."""

import json

import numpy as np
import pytest
import pyvinecopulib as pv
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.api.problem import checked
from worstcase.cli import main
from worstcase.engine.execution import dispatch
from worstcase.problem.contradictions import contradictions
from worstcase.report.html import notebook
from worstcase.report.json_summary import as_data
from worstcase.report.plots.canvas import offscreen_axes
from worstcase.study.study import Study

R = np.array([[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])
NAMES, Q90, Z90 = ["x0", "x1", "x2"], wc.Quantile(0.9), stats.norm.ppf(0.9)
QUICK = {"families": ["gaussian"], "n": 2**13, "seed": 0}


def bicop(family, *parameters, rotation=0):
    return pv.Bicop.from_family(
        getattr(pv.BicopFamily, family), rotation, np.array([parameters], float).T
    )


def holds(estimate, value):
    return estimate.low <= value <= estimate.high


@pytest.fixture(scope="module")
def gaussian(normals):
    return normals(3, reference=wc.copulas.gaussian(R, NAMES))


@pytest.fixture(scope="module")
def result(gaussian):
    return wc.search(gaussian, Q90, bounds=True, advice=False, **QUICK)


def test_a_sum_of_normals_matches_its_closed_form(gaussian):
    sd = np.sqrt(R.sum())
    found = wc.evaluate(gaussian, wc.Quantile(0.99), seed=0)
    assert found.value == pytest.approx(stats.norm.ppf(0.99) * sd, rel=1e-3)
    for method in (wc.form, wc.sorm):
        beta = method(gaussian, wc.Probability(above=8), starts=1, check=False).beta
        assert beta == pytest.approx(8 / sd, rel=1e-4)
    factor = wc.transform(gaussian).from_standard(np.eye(3))
    assert factor.T @ factor == pytest.approx(R, abs=1e-6)


def test_a_fitted_vine_gives_the_value_of_the_librarys_own_sample(normals):
    pairs = [[bicop("bb7", 2, 1), bicop("clayton", 2, rotation=90)], [bicop("gumbel", 1.4)]]
    truth = pv.Vinecop.from_structure(pv.DVineStructure([2, 1, 3]), pair_copulas=pairs)
    families = ["bb7", "clayton", "gumbel"]
    fitted = wc.copulas.fit(truth.sample(200, seeds=[1]), NAMES, families=families, show=False)
    problem, y = normals(3, reference=fitted), stats.norm.ppf(fitted.sample(2**16, True, seeds=[0]))
    found = wc.evaluate(problem, Q90, n=2**16, seed=0)
    assert found.value == pytest.approx(np.quantile(y.sum(axis=1), 0.9), rel=0.006)
    reference = checked(problem).reference
    assert (reference.observations, reference.parameters) == (200, fitted.npars)


def test_a_search_reports_the_reference_and_is_the_same_without_it(normals, result):
    plain = wc.search(normals(3), Q90, **QUICK)
    assert plain.reference is None
    assert (plain.worst, plain.steps, plain.influence) == (
        result.worst,
        result.steps,
        result.influence,
    )
    assert holds(result.reference, Z90 * np.sqrt(R.sum()))
    assert not result.warnings


def test_the_reference_is_saved_and_shown_everywhere(result, tmp_path):
    result.save(tmp_path / "result.json")
    loaded = wc.load(tmp_path / "result.json")
    assert as_data(loaded)["reference"] == vars(result.reference)
    assert "The reference is a Gaussian copula" in str(loaded)
    assert "Under the reference, a Gaussian copula, it is 2.5" in notebook(loaded)
    for name in ("summary", "ladder"):
        assert loaded.table(name).set_index("law").value["reference"] == result.reference.value
    tails = loaded.table("tails").query("0.1 < level < 0.9")
    expected = stats.norm.ppf(tails.level) * np.sqrt(R.sum())
    assert tails.reference.to_numpy() == pytest.approx(expected, abs=0.05)
    for figure in (wc.plots.tails, wc.plots.trace):
        assert "Reference" in figure(loaded, offscreen_axes()).get_legend_handles_labels()[1]


def test_a_result_of_version_1_opens_whole():
    path = SAMPLES / "result-v1.json"
    stored, loaded = json.loads(path.read_text("utf-8")), wc.load(path)
    assert (loaded.reference, loaded.worst.value) == (None, stored["worst"]["value"])
    assert loaded.table("tails").to_dict("list") == {
        key.removesuffix("s"): column for key, column in stored["tails"].items()
    }
    assert "reference" not in str(loaded)


def test_a_reference_past_the_worst_vine_is_said_and_counts_on_the_ladder(normals, monkeypatch):
    from worstcase.analyses.ladder import any_law as ladder

    # A poor bracket, so that only the reference can raise what is attained.
    monkeypatch.setattr(ladder, "rungs", lambda *_: ladder.Rungs(0.0, 9.0, ""))
    problem = normals(
        3, pairs=[NAMES[:2]], reference=wc.copulas.gaussian(0.9 + np.eye(3) / 10, NAMES)
    )
    found = wc.search(problem, Q90, bounds=True, budget=400_000, **QUICK)
    assert any("worse than the worst vine found. It lies outside" in w for w in found.warnings)
    assert found.ladder.attained == found.reference.low > found.worst.high
    assert found.model_calls <= 400_000


def test_a_reference_that_breaks_the_knowledge_is_warned_of(normals):
    problem = normals(2, known={("x0", "x1"): wc.Tau(0, 0.1)}, reference=bicop("gumbel", 2))
    broken = (
        'The reference contradicts Kendall\'s tau in [0, 0.1] between "x0" and "x1": it gives 0.5.'
    )
    found = wc.search(problem, Q90, **QUICK)
    assert broken in found.warnings
    assert "It breaks what is known" in found.warnings[-1]
    with pytest.warns(UserWarning, match="The reference contradicts"):
        wc.evaluate(problem, Q90, n=1024)


def test_contradictions_are_read_through_the_vine(normals):
    reference = wc.copulas.gaussian(R, NAMES)

    def broken(known):
        return " ".join(contradictions(checked(normals(3, known=known, reference=reference))))

    assert not broken(wc.knowledge.from_matrix(R, NAMES, wc.Pearson))
    assert "gives -0.3" in broken({("x1", "x2"): wc.Pearson(0, 1)})
    assert "stated to be clayton" in broken({("x1", "x2"): "clayton"})
    order = [2, 0, 1]
    turned = wc.copulas.gaussian(R[np.ix_(order, order)], [NAMES[k] for k in order])
    assert not broken({("x2", "x0", "x1"): turned})
    assert "a joint tail" in broken({("x1", "x2"): bicop("student", -0.3, 3)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": R}, "wc.copulas.gaussian"),
        ({"reference": pv.Bicop()}, "2 variables and the problem has 3"),
    ],
)
def test_a_bad_reference_is_refused(normals, options, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        normals(3, **options)


def test_a_perfect_pair_can_be_the_reference(normals):
    found = wc.search(normals(2, reference=bicop("gaussian", 1)), Q90, **QUICK)
    assert holds(found.reference, 2 * Z90)


def test_a_reference_must_keep_ordered_inputs_in_order():
    inputs = {"a": stats.norm(), "b": stats.norm(1)}
    with pytest.raises(
        wc.WorstCaseError, match=r"breaks that order with a probability of about 0\.24"
    ):
        wc.Problem(len, inputs, ordered=[("a", "b")], reference=pv.Bicop())


def test_a_rare_event_under_the_reference_stays_within_the_budget(normals):
    problem = normals(2, reference=bicop("gaussian", 0.5))
    found = wc.search(problem, wc.Probability(above=8), budget=300_000, **QUICK)
    assert found.reference.value == pytest.approx(stats.norm.sf(8 / np.sqrt(3)), rel=0.05)
    assert found.model_calls <= 300_000


def test_a_checkpoint_serves_the_search_and_not_another_reference(normals, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "_SLOW_SECONDS", -1)  # every call is stored
    rows = []

    def model(x):
        rows.append(len(x))
        return x.sum(axis=1)

    def search(rho, **options):
        rows.clear()
        problem = normals(2, model, reference=rho and bicop("gaussian", rho))
        return wc.search(problem, Q90, checkpoint=tmp_path / str(options), **QUICK, **options)

    search(None)
    for rho, fresh in ((0.5, True), (-0.5, True), (0.5, False)):
        assert search(rho).reference.value == pytest.approx(Z90 * np.sqrt(2 + 2 * rho), rel=0.02)
        assert sum(rows) // QUICK["n"] == fresh
    search(None, budget=200_000)
    with pytest.raises(wc.WorstCaseError, match="differs in its budget for a reference"):
        search(0.5, budget=200_000)


@pytest.mark.parametrize("past", [False, True])
def test_an_emulator_is_checked_under_the_reference(normals, past):
    x, rows = 1.5 * np.random.default_rng(0).standard_normal((2, 40)), []

    def model(x):
        rows.append(len(x))
        return x.sum(axis=1)

    runs = wc.PastRuns({"x0": x[0], "x1": x[1], "y": x.sum(axis=0)}, output="y")
    problem = normals(2, runs if past else model, reference=bicop("gaussian", -0.5))
    found = wc.search(problem, Q90, **QUICK, **({} if past else {"surrogate": True, "budget": 40}))
    assert holds(found.reference, Z90)
    assert found.reference.high - found.reference.low > 2 * found.emulation.error["reference"] > 0
    assert sum(rows) == found.model_calls == (0 if past else 40)


@pytest.fixture
def study(tmp_path):
    """The insurer's study, with other keys under [reference]."""
    CliRunner().invoke(main, ["init", str(tmp_path), "--example", "insurer"])
    path = tmp_path / "study.toml"
    head = path.read_text("utf-8").partition("[reference]")[0]

    def write(keys):
        path.write_text(f"{head}[reference]\n{keys}", "utf-8")
        return path

    return write


MATRIX = 'matrix = "insurer_correlations.csv"\n'


def test_a_study_reads_a_matrix_or_a_saved_vine_with_its_fit(study, tmp_path):
    path = study(f'{MATRIX}family = "student"\ndf = 4\nmeasure = "tau"')
    first = Study(path).request.problem.reference.vine.edges[0, 1].copula
    assert (str(first.family), first.tau) == ("student(4)", pytest.approx(0.4))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.tll], trunc_lvl=1)
    fitted = pv.Vinecop.from_data(np.random.default_rng(0).random((60, 5)), controls)
    fitted.to_file(str(tmp_path / "vine.json"))
    reference = Study(study('copula = "vine.json"')).request.problem.reference
    assert (reference.observations, reference.parameters) == (60, pytest.approx(fitted.npars))


def test_check_shows_what_a_fit_chose(tmp_path):
    CliRunner().invoke(main, ["init", str(tmp_path), "--example", "coast"])
    printed = CliRunner().invoke(main, ["check", str(tmp_path / "study.toml")]).stdout
    assert "fitted to 200 rows" in printed
    assert "surge ~ wave_height" in printed
    assert "Warning" not in printed


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "exactly one of"),
        (f'{MATRIX}data = "x.csv"', 'it has "matrix", "data"'),
        ('matrx = "x.csv"', 'Did you mean "matrix"'),
        (MATRIX, "family: this key is missing"),
        (f'{MATRIX}family = "student"', "df: this key is missing"),
        (f'{MATRIX}family = "gaussian"\ndf = 4', "df: only"),
        (f'{MATRIX}family = "gaussian"\nmeasure = "upper_tail"', "measure must be one of"),
        ('copula = "gaussian"', "Write family"),
        ('data = "absent.csv"', "could not be read"),
    ],
)
def test_a_bad_section_is_refused_in_plain_words(study, keys, message):
    with pytest.raises(wc.WorstCaseError, match=f"reference: .*{message}"):
        Study(study(keys))


def test_a_copula_built_for_another_order_of_the_inputs_is_refused():
    copula = wc.copulas.student([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], ["a", "b", "c"], 4)
    inputs, message = dict.fromkeys("cab", stats.norm()), 'built for "a", "b", "c", in that order'
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Problem(len, inputs, reference=copula)
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Problem(len, inputs, known={("b", "a", "c"): copula})
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.evaluate(wc.Problem(len, inputs), wc.Mean(), copula)
