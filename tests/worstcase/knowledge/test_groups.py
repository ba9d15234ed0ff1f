"""A group's copula is checked from draws, by pyvinecopulib's own Rosenblatt transform."""

import json

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from scipy.special import ndtr, ndtri

import worstcase as wc
from worstcase.api.problem import checked
from worstcase.core.errors import ForeignCheckpointError
from worstcase.report.statements import reported_readings
from worstcase.study.copula_file import read_copula_file
from worstcase.study.study import Study

Q9 = wc.Quantile(0.9)
QUICK = {"families": ["gaussian"], "n": 2**12, "seed": 0}
AB, BC, AC, MEMBERS = ("x0", "x1"), ("x1", "x2"), ("x0", "x2"), ("x3", "x0", "x2")


def bicop(name, *parameters, rotation=0):
    family = getattr(pv.BicopFamily, name)
    return pv.Bicop.from_family(family, rotation, np.array(parameters, float)[:, None])


def vinecop(order, *trees):
    return pv.Vinecop.from_structure(pv.DVineStructure(order), pair_copulas=list(trees))


TAWN, HALF = bicop("tawn", 0.3, 0.9, 4, rotation=90), bicop("gaussian", 0.5)
MIXED = vinecop([2, 1, 3], [TAWN, bicop("bb7", 2, 0.7)], [bicop("clayton", 1, rotation=270)])
CHAIN = vinecop([1, 2, 3], [HALF, HALF])


@pytest.fixture(scope="module")
def nonparametric():
    controls = pv.FitControlsBicop(family_set=[pv.BicopFamily.tll])
    return vinecop([1, 2], [pv.Bicop.from_data(TAWN.sample(300, seeds=[1]), controls=controls)])


def assert_held(result, names, copula):
    u = ndtr(result.sample(20_000, seed=0)[:, [result.names.index(name) for name in names]])
    counts = np.histogramdd(copula.rosenblatt(u), 4, [(0, 1)] * len(names))[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def assert_same(found, copula):
    u = np.random.default_rng(0).random((50, copula.dim))
    assert found.pdf(u) == pytest.approx(copula.pdf(u), rel=1e-9)


def test_two_gaussian_groups_line_up(normals):
    problem = normals(4, known={AB: HALF, ("x3", "x2"): HALF})
    result = wc.search(problem, wc.Quantile(0.99), families=["gaussian"], n=2**16, seed=0)
    # Each group's sum has variance 3. At worst the two sums move as one.
    assert result.baseline.value == pytest.approx(ndtri(0.99) * np.sqrt(6), rel=0.015)
    assert result.worst.value == pytest.approx(ndtri(0.99) * np.sqrt(12), rel=0.015)
    assert result.tau[0, 1] == result.tau[2, 3] == pytest.approx(1 / 3)
    assert AB not in result.pairs


@pytest.mark.parametrize("method", ["greedy", "grid"])
def test_library_families_are_held_and_outsiders_statements_met(normals, method, tmp_path):
    known = {MEMBERS: MIXED, AB: wc.Spearman(0.2), BC: wc.Spearman(0, 0.3)}
    grid = {"grid": "vertices"} if method == "grid" else {}
    found = wc.search(normals(4, known=known), Q9, method=method, **grid, **QUICK)
    found.save(tmp_path / "result.json")
    result = wc.load(tmp_path / "result.json")
    assert result.worst.low > result.baseline.high
    assert_held(result, MEMBERS, MIXED)
    rho = stats.spearmanr(result.sample(60_000, seed=0))[0]
    assert rho[0, 1] == pytest.approx(0.2, abs=0.01)
    assert -0.01 < rho[1, 2] < 0.31
    assert result.known == found.known
    assert result.known[-1].names == MEMBERS
    assert_same(result.known[-1].copula, MIXED)
    assert_same(result.copula, found.copula)
    assert "x0 ~ x2 given x3 is Clayton" in reported_readings(result)[-1].statement


def test_nonparametric_independent_and_touching_groups(normals, nonparametric, tmp_path):
    at_its_end = vinecop([1, 2], [bicop("gumbel", 1)])
    known = {
        ("x1", "x0"): nonparametric,
        BC: pv.Vinecop.from_dimension(2),
        ("x2", "x3"): at_its_end,
    }
    wc.search(normals(4, known=known), Q9, **QUICK).save(tmp_path / "result.json")
    result = wc.load(tmp_path / "result.json")
    for names, copula in known.items():
        assert_held(result, names, copula)
    assert_same(result.known[0].copula, nonparametric)
    result.report(tmp_path / "report.html")
    assert "x0 ~ x1 is nonparametric" in (tmp_path / "report.html").read_text("utf-8")


def test_what_the_copula_meets_leaves_no_fact():
    # The chain's ends have a correlation of 0.25, and x0 - x1 is N(-8, 1).
    inputs = {"x0": stats.norm(), "x1": stats.norm(8), "x2": stats.norm(), "x3": stats.norm()}
    known = {("x0", "x1", "x2"): CHAIN, AB: wc.Tau(0.33), AC: [wc.Pearson(0.25), "gaussian"]}
    problem = wc.Problem(lambda x: x.sum(axis=1), inputs, known=known, ordered=[AB])
    inner = checked(problem)
    assert [one.key for one in inner.statements] == ["order", "group"]
    assert inner.groups[0].members == (0, 1, 2)
    assert not inner.with_nothing_known().groups
    assert wc.search(problem, Q9, **QUICK).tau[0, 1] == pytest.approx(1 / 3)


TRIO = {("x0", "x1", "x2"): CHAIN}


@pytest.mark.parametrize(
    ("known", "ordered", "message"),
    [
        ({AB: CHAIN}, None, "has 2 inputs, and its copula has 3"),
        ({("x0", "x1", "x0"): CHAIN}, None, 'names "x0" more than once'),
        ({("x0", "x1", "c"): CHAIN}, None, '"c" in the group .* is a constant'),
        ({("x0", "x1", "y"): CHAIN}, None, '"y" in the group .* is not an input'),
        ({("x0", "x1", "x2"): "gumbel"}, None, "must be a pyvinecopulib.Vinecop"),
        ({AB: bicop("gaussian", 1)}, None, "perfectly dependent"),
        (TRIO | {("x1", "x0"): HALF}, None, "share at most one input"),
        ({AB: HALF, BC: HALF, AC: HALF}, None, "ring of groups"),
        (TRIO | {AC: wc.Pearson(0.3, 1)}, None, "contradicts the copula of .* gives 0.25"),
        (TRIO | {AB: wc.JointTail(0, 0.1, level=0.95)}, None, "gives 0.244"),
        ({AB: bicop("bb7", 2, 1), ("x1", "x0"): wc.UpperTail(0)}, None, "gives 0.586"),
        (TRIO | {AB: "clayton"}, None, "does not give the pair that family"),
        (TRIO, [AB], "breaks that order with a probability of about 0.16"),
        ({AC: HALF}, [("x0", "x1", "x2")], "loop of orders and groups"),
    ],
)
def test_bad_groups_are_refused(known, ordered, message):
    inputs = {f"x{k}": stats.norm(k) for k in range(3)} | {"c": 1}
    with pytest.raises(wc.WorstCaseError, match=message):
        wc.Problem(len, inputs, known=known, ordered=ordered)


def test_other_calls_do_not_ignore_a_group(normals):
    problem = normals(3, known={AB: HALF})
    with pytest.warns(UserWarning, match='contradicts the copula of "x0", "x1"'):
        wc.evaluate(problem, Q9, n=2**12, seed=0)
    with pytest.raises(wc.WorstCaseError, match="cannot be swept"):
        wc.sweep(problem, Q9, AB)
    (curve,) = wc.sweep(problem, Q9, BC, families=["gaussian"], taus=[0, 1 / 3], seed=0).curves
    assert curve.values == pytest.approx(ndtri(0.9) * np.sqrt([4, 5.5]), abs=0.02)
    with pytest.raises(wc.WorstCaseError, match="nothing to search"):
        wc.search(normals(3, known=TRIO), Q9)
    clash = {AB: HALF, AC: wc.Spearman(0.9), BC: wc.Spearman(-0.9)}
    with pytest.raises(wc.WorstCaseError, match=r'No vine .* the copula of "x0", "x1"'):
        wc.search(normals(3, lambda x: pytest.fail("it ran"), known=clash), Q9, **QUICK)


def test_a_checkpoint_tells_groups_apart(normals, tmp_path):
    def run(known):
        return wc.search(normals(3, known=known), Q9, checkpoint=tmp_path / "c", **QUICK).worst

    assert run({AB: TAWN}) == run({AB: TAWN})
    for other in ({("x1", "x0"): TAWN}, {AB: HALF}, {}):
        with pytest.raises(ForeignCheckpointError, match="knowledge"):
            run(other)


def test_a_study_states_groups_and_joint_tails(tmp_path):
    x = np.random.default_rng(0).normal(size=(400, 2))
    np.savetxt(tmp_path / "data.csv", x, delimiter=",", header="b,e", comments="")
    (tmp_path / "matrix.csv").write_text(",c,e\nc,1,0.2\ne,0.2,1\n")
    (tmp_path / "model.py").write_text("def total(x):\n    return x.sum(axis=1)\n")
    MIXED.to_file(str(tmp_path / "site.json"))
    (tmp_path / "study.toml").write_text(
        """
        model = "model.py:total"
        known = [
            { group = ["d", "a", "c"], copula = "site.json" },
            { pair = ["b", "a"], joint_tail = [0, 0.1], level = 0.95, corner = "upper-lower" },
            { data = "data.csv", columns = ["b", "e"], measures = ["joint_tail"], level = 0.9 },
            { matrix = "matrix.csv", measure = "joint_tail", level = 0.8, corner = "lower" },
        ]
        quantity = { quantile = 0.9 }
        search = { families = ["gaussian"] }
        [inputs]
        """
        + "\n".join(f'{name} = {{ law = "normal", mean = 0, sd = 1 }}' for name in "abcde")
    )
    problem = Study(tmp_path / "study.toml").request.problem
    found = wc.JointTail.estimate(*x.T, level=0.9)
    assert problem.groups[0].members == (3, 0, 2)
    assert [list(one.entries) for one in problem.statements[:-1]] == [
        [wc.JointTail(0, 0.1, level=0.95, corner="lower-upper")],
        [wc.JointTail(round(found.low, 4), round(found.high, 4), level=0.9)],
        [wc.JointTail(0.2, level=0.8, corner="lower")],
    ]


def test_a_copula_file_gives_what_was_saved(nonparametric, tmp_path):
    path, gap = tmp_path / "copula.json", vinecop([3, 1, 2], [pv.Bicop(), TAWN])
    for copula in (MIXED, CHAIN, gap, nonparametric, pv.Vinecop.from_dimension(3)):
        path.write_text(copula.to_json(), "utf-16")
        assert_same(read_copula_file(path), copula)
    TAWN.to_file(str(path))
    assert read_copula_file(path).to_json() == TAWN.to_json()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: f.pop("pair copulas"), "pair copulas: field required"),
        (lambda f: f["pair copulas"].pop("tree1"), "pair copulas of tree1"),
        (lambda f: f["pair copulas"]["tree0"]["pc0"]["par"].update(data=[]), "0 parameters"),
        (lambda f: f["pair copulas"]["tree0"]["pc0"].update(fam="Joe"), 'no "joe" copula'),
        (lambda f: f["structure"].update(order=[1, 1, 2]), "not a valid R-vine"),
        (lambda f: f["structure"]["array"].update(t=1), "do not fit together"),
    ],
)
def test_a_damaged_copula_file_is_refused(damage, message, tmp_path):
    damage(fields := json.loads(MIXED.to_json()))
    (tmp_path / "copula.json").write_text(json.dumps(fields))
    with pytest.raises(wc.WorstCaseError, match=message):
        read_copula_file(tmp_path / "copula.json")
