"""Sums, tables of inputs, sets and totals in a study file state what the same Python does."""

import html
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from tests.worstcase.report.test_wording import PYTHON
from worstcase.api.problem import checked
from worstcase.cli import main
from worstcase.problem.stated import stated_in
from worstcase.report.html import page
from worstcase.study.study import Study

RISKS = """\
name,law,mean,sd,module,desk,share,loading
a,normal,0,1,market,north,2,0.5
b,normal,0,1,market,south,1,0.5
c,normal,0,2,market,north,1,0.4
d,normal,0,3,life,south,-1,0.2
e,normal,0,3,life,north,1,0.1
"""
TOP = ",market,life\nmarket,1,0.25\nlife,0.25,1\n"
SCENARIOS = "year,a,b\n2001,0,3\n2002,1,2\n2003,2,1\n2004,3,0\n"
TABLE = '[input_table]\ndata = "risks.csv"\ntotals = "module"\nsets = ["desk"]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for name, text in {"risks": RISKS, "top": TOP, "scenarios": SCENARIOS}.items():
        Path(f"{name}.csv").write_text(text)


def written(rest="", top="", table=TABLE, quantity="[quantity]\nquantile = 0.75\n"):
    Path("study.toml").write_text(f'model = "sum"\n{top}\n{quantity}{table}{rest}')
    return Path("study.toml")


def problem_of(rest="", top=""):
    return Study(written(f"{rest}\n[bounds]\n", top)).request.problem


def worstcase(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_sets_and_totals_are_the_statements_of_python():
    problem = problem_of("""
        [totals]
        net = { a = 1, d = -1 }
        [[known]]
        within = "market"
        spearman = [0.1, 0.5]
        [[known]]
        across = ["life", ["a", "b"]]
        tau = [0, 0.3]
        [[known]]
        within = "north"
        pearson = [0, 0.9]
        [[known]]
        total = "net"
        sd = [2.5, 3.5]
        [[known]]
        matrix = "top.csv"
        measure = "pearson"
    """)
    known = {
        ("a", "b", "c"): wc.Spearman(0.1, 0.5),
        (("d", "e"), ("a", "b")): wc.Tau(0, 0.3),
        ("a", "c", "e"): wc.Pearson(0, 0.9),
        "net": wc.Sd(2.5, 3.5),
        ("market", "life"): wc.Pearson(0.25),
    }
    totals = {"market": list("abc"), "life": list("de"), "net": {"a": 1, "d": -1}}
    twin = checked(
        wc.Problem(wc.Sum(), wc.laws.from_table("risks.csv"), known=known, totals=totals)
    )
    assert list(stated_in(problem)) == list(stated_in(twin))
    assert problem.inputs.totals == twin.inputs.totals


def test_a_column_weighs_the_sum_and_its_totals():
    problem = problem_of("[inputs]\nfee = 4", 'weights = "share"')
    assert problem.model.sum_weights.tolist() == [2, 1, 1, -1, 1, 1]
    assert [total.weights for total in problem.inputs.totals] == [(2, 1, 1), (-1, 1)]
    by_name = problem_of(top="weights = { market = 2, d = 0, e = 1 }")
    assert by_name.model.sum_weights.tolist() == [2, 2, 2, 0, 1]


def test_a_total_is_an_independent_block():
    assert set(problem_of(top='independent = ["life"]').independent_blocks) == {(0, 1, 2), (3, 4)}


@pytest.mark.parametrize(
    ("loadings", "expected"),
    [
        ("0.3", [0.3] * 5),
        ('"loading"', [0.5, 0.5, 0.4, 0.2, 0.1]),
        ("{ north = 0.6, south = -0.2 }", [0.6, -0.2, 0.6, -0.2, 0.6]),
    ],
)
def test_loadings_give_their_products_as_correlations(loadings, expected):
    problem = problem_of(f'[reference]\nloadings = {loadings}\nfamily = "gaussian"')
    products = np.outer(expected, expected)
    np.fill_diagonal(products, 1)
    assert problem.reference.matrix(np.arange(5)) == pytest.approx(products)


def test_a_reference_matrix_may_relate_the_totals():
    problem = problem_of("""
        [reference]
        matrix = "top.csv"
        family = "gaussian"
        [[known]]
        within = "market"
        pearson = 0.5
        [[known]]
        within = "life"
        pearson = 0
        [[known]]
        tau_margin = 0.1
    """)
    assert ("market", "life") in [getattr(one, "totals", ()) for one in stated_in(problem)]
    innovations = np.random.default_rng(0).standard_normal((5, 20_000))
    x = problem.inputs.values(problem.reference.law.scores(innovations))
    assert np.corrcoef(x[:3].sum(axis=0), x[3:].sum(axis=0))[0, 1] == pytest.approx(0.25, abs=0.03)
    assert np.corrcoef(x[0], x[1])[0, 1] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("rest", "top", "message"),
    [
        ('[[known]]\nwithin = "markte"\ntau = 0', "", 'known\\[1\\]: within: .*mean "market"'),
        ('[[known]]\nwithin = "a"\ntau = 0', "", "one random input"),
        ('[[known]]\nwithin = "all"', "", "it states nothing"),
        ('[[known]]\nwithin = "all"\nindependent = true', "", "it is for one pair"),
        ('[[known]]\nacross = ["a", "b", "c"]\ntau = 0', "", "it takes two sets"),
        ('[[known]]\npair = ["north", "south"]\ntau = 0', "", '"north" is a set, and no total'),
        ('[[known]]\npair = ["a", "b", "c"]\ntau = 0', "", "write within"),
        ('[[known]]\ntotal = "a"\nsd = 1', "", '"a" is not a total'),
        ('[totals]\nnorth = ["a", "b"]\n[[known]]\nwithin = "north"\ntau = 0', "", "is both"),
        ('[totals]\nlife = ["a"]', "", "makes a total of this name too"),
        ("[inputs]\na = 1", "", '"a" is an input already'),
        ("", 'weights = "size"', 'no column "size"'),
        ("", "weights = [1, 2]", "write them by name"),
        (
            '[reference]\nloadings = { all = 0.1, a = 0.2 }\nfamily = "gaussian"',
            "",
            "two different",
        ),
        (
            '[reference]\nmatrix = "top.csv"\nfamily = "gaussian"\nmeasure = "pearson"',
            "",
            "own laws",
        ),
        ("[search]\nseed = 0", "", "runs the bounds alone"),
    ],
)
def test_a_slip_is_named(rest, top, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        problem_of(rest, top)


def test_bounds_alone_run_for_several_quantities_and_their_report_is_rebuilt(monkeypatch):
    monkeypatch.setattr("worstcase.report.folder.draw", lambda answer: {})
    two = "[[quantity]]\nexpected_shortfall = 0.99\n[[quantity]]\nmean = true\n"
    written("[bounds]\nseed = 0", quantity=two)
    shortfall, mean = json.loads(worstcase("run", "--json").stdout)["results"]
    each = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert shortfall["limit"] == pytest.approx(10 * each, rel=0.005)
    assert mean["attained"] == pytest.approx(0, abs=0.01)
    by_total = pd.read_csv("results/quantity-1/tables/by_total.csv", index_col="total")
    expected = {"life": 6 * each, "market": 4 * each}
    assert by_total["allocation"].to_dict() == pytest.approx(expected, rel=0.02)
    assert worstcase("report", "results", "--out", "again").exit_code == 0
    assert Path("again/report.html").read_bytes() == Path("results/report.html").read_bytes()


def test_a_portfolios_search_reports_in_a_studys_words():
    written("""
        [[known]]
        pair = ["market", "life"]
        spearman = [0, 0.3]
        [search]
        n = 2048
        families = ["gaussian"]
        bounds = false
        seed = 0
    """)
    (result,) = Study(Path("study.toml")).run()
    prose = re.sub(r"<(pre|style)>.*?</\1>|<[^>]*>", " ", page([result], [{}]), flags=re.DOTALL)
    for text in (html.unescape(prose), str(result)):
        assert "worked on the totals" in text
        assert [line for line in text.splitlines() if PYTHON.search(line)] == []
    with pytest.raises(wc.WorstCaseError, match="name must be one of"):
        result.table("tau")


def test_check_is_brief_for_many_inputs():
    names = [f"loan{k}" for k in range(2000)]
    book = {"name": names, "exposure": range(1, 2001), "pd": 0.01, "module": ["A", "B"] * 1000}
    pd.DataFrame(book).assign(desk="x").to_csv("risks.csv", index=False)
    written('[[known]]\nacross = ["A", "B"]\npearson = [0, 0.1]\n[bounds]')
    lines = [" ".join(line.split()) for line in worstcase("check").stdout.splitlines()]
    assert len(lines) < 30
    assert "and 1,990 more: 2,000 inputs, with 2,000 distinct laws" in lines
    assert any(line.startswith("A 1,000 10000 loan0") for line in lines)
    assert any(line.startswith("A ~ B Pearson") for line in lines)


@pytest.mark.parametrize(
    "source", [("scenarios.csv", "--quantile", "0.75", "--index", "year"), ("study.toml",)]
)
def test_rearrange_writes_the_table_and_where_its_cells_came_from(source):
    written(table='[scenarios]\ndata = "scenarios.csv"\nindex = "year"\n')
    arguments = "rearrange", source[0], "out.csv", *source[1:], "--source-rows", "rows.xlsx"
    assert worstcase(*arguments).exit_code == 0
    given = pd.read_csv("scenarios.csv")
    table = pd.read_csv("out.csv")
    rows = pd.read_excel("rows.xlsx")
    assert sorted(table.a + table.b)[2] == 5
    for name in "ab":
        assert table[name].tolist() == given[name][rows[name] - 1].tolist()
    assert worstcase(*arguments).exit_code == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("scenarios.csv", "out.csv"), "Give one of --quantile and --shortfall"),
        (("scenarios.csv", "out.txt", "--quantile", "0.5"), "ends in .csv or .xlsx"),
        (("scenarios.csv", "scenarios.csv", "--quantile", "0.5", "--overwrite"), "different files"),
        (("study.toml", "out.csv"), "it has no [scenarios]"),
        (("study.toml", "out.csv", "--quantile", "0"), "--quantile is for a table"),
    ],
)
def test_rearrange_refuses_before_any_work(arguments, message):
    written()
    outcome = worstcase("rearrange", *arguments)
    assert (outcome.exit_code, message in outcome.stderr) == (2, True)
    assert Path("scenarios.csv").read_text() == SCENARIOS
