"""Repairing a matrix that no law can have, and families beside a table."""

import json
import math
import warnings
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import worstcase as wc
from vines.families import FAMILIES
from vines.nearest import FLOOR
from worstcase.knowledge.records import Repair
from worstcase.problem.arguments import read_inputs
from worstcase.study.check import check
from worstcase.study.known import read_known
from worstcase.study.names import StudyNames
from worstcase.study.study import Study

pytestmark = pytest.mark.filterwarnings("ignore:.*was repaired")

HIGHAM = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
NAMES = list("abcdefghijkl")
NORMALS = {name: stats.norm() for name in "abc"}


def repair(matrix, measure=wc.Pearson, inputs=None):
    known = wc.knowledge.from_matrix(matrix, inputs or NAMES[: len(matrix)], measure, repair=True)
    found = np.where(np.eye(len(matrix)), 1, np.nan)
    for (a, b), (one,) in known.items():
        found[NAMES.index(a), NAMES.index(b)] = found[NAMES.index(b), NAMES.index(a)] = one.low
    return found


def random_matrix(d, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (d, d)), 1)
    return upper + upper.T + np.eye(d)


def higham(matrix):
    """Algorithm 3.3 of Higham (2002): alternating projections, with Dykstra's correction."""
    y, correction = np.array(matrix, float), 0
    for _ in range(300):
        values, vectors = np.linalg.eigh(r := y - correction)
        x = (vectors * values.clip(0)) @ vectors.T
        correction, y = x - r, np.where(np.eye(len(x)), 1, x)
    return y


def test_the_published_examples():
    """Both are in Higham (2002). The second's diagonal of 2 does not affect the answer."""
    found = repair(HIGHAM)
    assert found[0].round(4).tolist() == [1, 0.7607, 0.1573]
    assert np.linalg.norm(found - HIGHAM) == pytest.approx(0.5278, abs=5e-5)
    found = repair(np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    assert [*found[0, 1:], found[1, 2]] == pytest.approx(
        [-0.8084, 0.1916, 0.1068, -0.6562], abs=6e-5
    )


@settings(max_examples=15)
@given(st.integers(3, 12), st.integers(0, 1000), st.sampled_from([wc.Pearson, wc.Spearman]))
def test_it_is_as_near_as_highams_algorithm_gets(d, seed, measure):
    matrix = random_matrix(d, seed)
    found = repair(matrix, measure)
    assert found == pytest.approx(higham(matrix), abs=1e-5)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_a_vine_meets_repaired_rhos_as_nearly_as_the_warning_says():
    known = wc.knowledge.from_matrix(HIGHAM, NORMALS, wc.Spearman, repair=True)
    problem = wc.Problem(lambda x: x.sum(axis=1), NORMALS, known=known)
    result = wc.search(problem, wc.Quantile(0.9), families=["gaussian"], n=1024, seed=0)
    assert "may miss an entry by up to 0.016." in result.warnings[0]
    rhos = 6 / np.pi * np.arcsin(np.sin(np.pi / 2 * result.tau) / 2)
    assert rhos == pytest.approx(higham(HIGHAM), abs=0.0165)
    assert result.table("repairs")["used"].round(4).tolist() == [0.7607, 0.1573, 0.7607]


def test_blanks_are_free_and_stay_blank():
    """Round a ring of four, three angles of t can span one of 3t at most."""
    n = math.nan
    found = repair([[1, 0.9, n, -0.9], [0.9, 1, 0.9, n], [n, 0.9, 1, 0.9], [-0.9, n, 0.9, 1]])
    assert np.isnan(found).sum() == 4
    assert np.abs(found[[0, 1, 2, 0], [1, 2, 3, 3]]) == pytest.approx(0.5**0.5, abs=1e-5)


def test_taus_move_to_the_nearest_that_any_law_has():
    """For three inputs, those are the taus with t12 + t23 - t13 <= 1, and the like."""
    assert repair(HIGHAM, wc.Tau)[0] == pytest.approx([1, 2 / 3, 1 / 3], abs=1e-5)
    positive_definite = [[1, 0.7, 0.1], [0.7, 1, 0.7], [0.1, 0.7, 1]]
    assert repair(positive_definite, wc.Tau)[0] == pytest.approx([1, 0.6, 0.2], abs=1e-5)


@pytest.mark.parametrize(
    ("measure", "law", "parameter"),
    [
        (wc.Tau, stats.expon(), lambda x: np.sin(np.pi / 2 * x)),
        (wc.Pearson, stats.lognorm(0.5), lambda x: np.log1p(x * np.expm1(0.25)) / 0.25),
    ],
)
def test_no_gaussian_copula_is_nearer_in_the_stated_measure(measure, law, parameter):
    matrix, upper = random_matrix(4, 0), np.triu_indices(4, 1)
    assert np.linalg.eigvalsh(matrix)[0] < 0

    def least_eigenvalue(x):
        own = np.eye(4)
        own[upper] = parameter(x)
        return np.linalg.eigvalsh(own, "U")[0]

    best = optimize.minimize(
        lambda x: np.sum((x - matrix[upper]) ** 2),
        np.zeros(6),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: least_eigenvalue(x) - FLOOR},
        bounds=[(-1, 1)] * 6,
        tol=1e-12,
    )
    found = repair(matrix, measure, dict.fromkeys("abcd", law))[upper]
    assert least_eigenvalue(found) == pytest.approx(FLOOR, abs=1e-6)
    assert found == pytest.approx(best.x, abs=1e-4)


def test_a_pearson_correlation_moves_into_its_attainable_range():
    """Two standard lognormals can go no lower than -1/e. The other pairs stay as they are."""
    inputs = dict.fromkeys("abc", stats.lognorm(1))
    matrix = [[1, -0.8, 0], [-0.8, 1, 0], [0, 0, 1]]
    with pytest.raises(wc.WorstCaseError, match=r"attainable range.*repair=True"):
        wc.Problem(sum, inputs, known=wc.knowledge.from_matrix(matrix, inputs, wc.Pearson))
    found = repair(matrix, inputs=inputs)
    assert found[0, 1] == pytest.approx(-1 / math.e, abs=1e-5)
    assert found[2].tolist() == [0, 0, 1]


@pytest.mark.parametrize("measure", [wc.Tau, wc.Spearman, wc.Pearson])
@pytest.mark.parametrize("value", [0.3, 1])
def test_a_valid_matrix_is_untouched(measure, value):
    matrix = np.where(np.eye(3), 1, value)
    with warnings.catch_warnings(action="error"):
        assert (repair(matrix, measure, NORMALS) == matrix).all()
    with warnings.catch_warnings(action="ignore"):
        plain, asked = (
            wc.copulas.gaussian(matrix, NORMALS, measure, repair=r) for r in (False, True)
        )
    assert (plain.to_json(), asked.repair_note) == (asked.to_json(), "")


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        ([[1, 0.5], [0.4, 1]], "one side of the diagonal"),
        ([[1, 1.2], [1.2, 1]], r"must lie in \[-1, 1\]"),
        ([[0.9, 0.5], [0.5, 1]], "with itself must be 1"),
    ],
)
def test_typos_are_still_refused(matrix, fault):
    with pytest.raises(wc.WorstCaseError, match=fault):
        repair(matrix)
    with pytest.raises(wc.WorstCaseError, match=fault):
        wc.copulas.gaussian(matrix, ["a", "b"], repair=True)


def test_a_refusal_offers_repair_only_where_there_is_one():
    known = wc.knowledge.from_matrix(HIGHAM, NORMALS, wc.Spearman)
    by_pair = {pair: wc.Spearman(one.low) for pair, (one,) in known.items()}
    for refused, is_offered in [
        (lambda: wc.Problem(sum, NORMALS, known=known), True),
        (lambda: wc.copulas.student(HIGHAM, NORMALS, 4), True),
        (lambda: wc.Problem(sum, NORMALS, known=by_pair), False),
        (lambda: wc.nataf(NORMALS, HIGHAM), False),
    ]:
        with pytest.raises(wc.WorstCaseError, match="cannot all hold") as caught:
            refused()
        assert ("repair=True (repair = true in a study)" in str(caught.value)) == is_offered
    with pytest.raises(wc.WorstCaseError, match="not of UpperTail"):
        repair(HIGHAM, wc.UpperTail)
    with pytest.raises(wc.WorstCaseError, match="True or False, not 'no'"):
        wc.copulas.gaussian(HIGHAM, NORMALS, repair="no")


def test_a_repaired_copula_has_the_values_that_its_warning_lists():
    with pytest.warns(UserWarning, match=r'moved by 0.5278 .*"a" and "b" from 1 to 0.7607') as told:
        copula = wc.copulas.gaussian(HIGHAM, NORMALS, repair=True)
    assert len(told) == 1
    scores = stats.norm.ppf(copula.sample(2**14, qrng=True, seeds=[1]))
    assert np.corrcoef(scores.T) == pytest.approx(higham(HIGHAM), abs=0.003)
    u = wc.copulas.student(HIGHAM, NORMALS, 4, wc.Tau, repair=True).sample(2**12, True, seeds=[1])
    taus = [stats.kendalltau(*pair).statistic for pair in combinations(u.T, 2)]
    assert taus == pytest.approx([2 / 3, 1 / 3, 2 / 3], abs=0.01)


def test_the_changes_reach_a_result_and_its_file(tmp_path):
    with pytest.warns(UserWarning, match="was repaired") as told:
        known = wc.knowledge.from_matrix(HIGHAM, NORMALS, wc.Pearson, repair=True)
    note = str(told[0].message)
    assert note.index('"b" and "c" from 1 to 0.7607') < note.index('"a" and "c" from 0 to 0.1573')
    problem = wc.Problem(lambda x: x.sum(axis=1), NORMALS, known=known)
    result = wc.search(problem, wc.Quantile(0.9), families=["gaussian"], n=2**13, seed=0)
    assert result.warnings.count(note) == 1
    exact = stats.norm.ppf(0.9) * math.sqrt(higham(HIGHAM).sum())
    assert result.worst.value == pytest.approx(exact, rel=0.01)
    assert result.known[1].repairs == (Repair("pearson", 0, known["a", "c"][0].low),)
    result.save(path := tmp_path / "result.json")
    assert wc.load(path).known == result.known
    fields = json.loads(path.read_text())
    for entry in fields["known"]:
        del entry["repairs"]
    path.write_text(json.dumps(fields))
    assert wc.load(path).known[1].repairs == ()


def test_bounds_run_on_a_repaired_matrix_and_say_so():
    known = wc.knowledge.from_matrix(HIGHAM, NORMALS, wc.Spearman, repair=True)
    problem = wc.Problem(lambda x: x.sum(axis=1), NORMALS, known=known)
    found = wc.bounds(problem, wc.Quantile(0.95), constrained=True, seed=0)
    assert sum("was repaired" in warning for warning in found.warnings) == 1


def test_a_search_runs_where_ties_leave_the_copula_open():
    """Two events of probability 0.1 have a correlation of -1/9 once they hardly ever coincide."""
    inputs = {"a": stats.bernoulli(0.1), "b": stats.bernoulli(0.1), "c": stats.norm()}
    matrix = [[1, -1, 1], [-1, 1, -1], [1, -1, 1]]
    known = wc.knowledge.from_matrix(matrix, inputs, wc.Pearson, repair=True)
    problem = wc.Problem(lambda x: x.sum(axis=1), inputs, known=known)
    result = wc.search(problem, wc.Quantile(0.9), families=["gaussian"], n=2**12, seed=0)
    assert result.known[0].repairs[0].used == pytest.approx(-1 / 9, abs=1e-5)


def test_a_study_repairs_its_knowledge_and_its_reference(tmp_path):
    (tmp_path / "m.csv").write_text(",a,b,c\na,1,0.9,0\nb,0.9,1,0.9\nc,0,0.9,1\n")
    (tmp_path / "model.py").write_text("def f(a, b, c):\n    return a + b + c\n")
    inputs = "\n".join(f'{name} = {{ law = "normal", mean = 0, sd = 1 }}' for name in "abc")
    (tmp_path / "study.toml").write_text(
        f'model = "model.py:f"\n[quantity]\nquantile = 0.9\n[inputs]\n{inputs}\n'
        "[search]\nseed = 0\nn = 4096\nbounds = false\n"
        '[[known]]\nmatrix = "m.csv"\nmeasure = "spearman"\nrepair = true\n'
        'families = ["gaussian"]\n'
        '[reference]\nmatrix = "m.csv"\nmeasure = "spearman"\nfamily = "gaussian"\nrepair = true\n'
    )
    study = Study(tmp_path / "study.toml")
    (result,) = study.run()
    for told in (check(study)["warnings"], result.warnings):
        first, second = (one for one in told if "was repaired" in one)
        assert second.startswith("In the reference: m.csv could not hold")
        assert "from 0.9 to 0.7434" in first  # Higham's, which no Gaussian copula has
        assert "from 0.9 to 0.7340" in second
        assert not any("contradicts" in one for one in told)
    assert result.reference_copula == "a Gaussian copula, from a repaired matrix"
    assert {step.family for step in result.steps} == {"gaussian"}


def test_families_stand_beside_observations(tmp_path):
    rows = np.random.default_rng(0).normal(size=(30, 2))
    np.savetxt(tmp_path / "d.csv", rows, delimiter=",", header="a,b", comments="")
    entry = {"data": "d.csv", "columns": ["a", "b"], "families": ["frank", "joe"]}
    names = StudyNames(read_inputs(NORMALS))
    assert read_known([entry], names, tmp_path.joinpath)["a", "b"][1:] == ["frank", "joe"]
    for families, fault in [("joe", "list of names"), (["gumble"], 'Did you mean "gumbel"')]:
        with pytest.raises(wc.WorstCaseError, match=fault):
            wc.knowledge.from_matrix(HIGHAM, NORMALS, wc.Tau, families=families)


def test_more_families_are_not_offered_when_all_are_allowed(normals):
    problem = normals(2, known={("x0", "x1"): [wc.Tau(-0.9), wc.UpperTail(0.9)]})
    with pytest.raises(wc.WorstCaseError, match="Allow more families"):
        wc.search(problem, wc.Quantile(0.9), families=["gaussian"])
    with pytest.raises(wc.WorstCaseError, match="All families are allowed already"):
        wc.search(problem, wc.Quantile(0.9), families=list(FAMILIES))


def test_a_joint_tail_needs_its_level():
    for call in (lambda: wc.JointTail(0.1), lambda: wc.JointTail.estimate(range(20), range(20))):
        with pytest.raises(wc.WorstCaseError, match="needs its level"):
            call()


def test_a_study_repairs_pearson_correlations_under_its_margins(tmp_path):
    (tmp_path / "m.csv").write_text(",a,b,k\na,1,-0.8,0\nb,-0.8,1,0\nk,0,0,1\n")
    (tmp_path / "model.py").write_text("def f(a, b, k):\n    return a + b + k\n")
    law = '{ law = "lognormal", log_mean = 0, log_sd = 1 }'
    (tmp_path / "study.toml").write_text(
        f'model = "model.py:f"\n[quantity]\nquantile = 0.9\n[inputs]\na = {law}\nb = {law}\nk = 1\n'
        '[[known]]\nmatrix = "m.csv"\nmeasure = "pearson"\nrepair = true\nfamilies = ["gaussian"]\n'
    )
    assert "from -0.8 to -0.3679" in " ".join(
        Study(tmp_path / "study.toml").analyses[0].search.notes()
    )
