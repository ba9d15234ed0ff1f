"""The half page, names and units, the range over refitted margins, and the workbook."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.cli import main
from worstcase.core.labels import Labels
from worstcase.report.brief import brief
from worstcase.report.json_summary import as_data
from worstcase.report.notation import Notation
from worstcase.report.spreadsheets import workbook

UNIT, OUTPUT = "<i>$m_$", "=sag"
INPUTS = {"load": stats.norm(10, 2), "wear": stats.norm(5, 1), "span": 3}


def sag(load, wear, span):
    return load + wear + span


def items(result):
    return {one.heading: " ".join([one.figure + one.text, *one.points]) for one in brief(result)}


@pytest.fixture(scope="module")
def problem():
    known = {("load", "wear"): [wc.Pearson(0, 0.5)]}
    reference = wc.copulas.gaussian(np.array([[1, 0.25, 0], [0.25, 1, 0], [0, 0, 1]]), INPUTS)
    units = {OUTPUT: UNIT, "load": "kN"}
    return wc.Problem(sag, INPUTS, known=known, reference=reference, output=OUTPUT, units=units)


@pytest.fixture(scope="module")
def result(problem):
    return wc.search(
        problem, wc.Quantile(0.9), families=["gaussian"], bounds=True, advice=False, n=2**16, seed=0
    )


def test_the_half_page_tells_one_story(result):
    question, limit, grounds, proof, worst, why, today, bought, _ = items(result).values()
    bracket = result.ladder.constrained
    assert "90% quantile of =sag" in question
    assert "exceeds once in 10" in question
    assert float(limit.split()[0]) == pytest.approx(bracket.limit, abs=0.006)
    assert bracket.assumption == proof
    assert "load and wear: Pearson" in grounds
    assert float(today.split()[0]) == pytest.approx(18 + 1.2816 * 6**0.5, abs=0.03)
    assert float(worst.split()[0]) == pytest.approx(bracket.attained, abs=0.006)
    assert f"worst found gives 21.{round(result.worst.value * 100) % 100} {UNIT}" in worst
    assert f"move it to {bracket.attained:.2f}" in why
    assert why.index("load adds") < why.index("kN (percentile") < why.index("wear adds")
    assert "span" not in why
    assert f"the limit is {result.ladder.limit:.4g}" in bought
    table = result.table("why")
    assert table["contribution"].sum() + table["at_medians"][0] == pytest.approx(bracket.attained)
    assert as_data(result)["headline"]["limit"] == bracket.limit
    (shown,) = result.table("statements")["value"]
    assert -0.01 < shown < 0.51


def test_a_law_that_breaks_a_statement_is_not_the_headline():
    known = {("load", "wear"): [wc.Tau(0, 0.2), "gaussian"]}
    result = wc.search(
        wc.Problem(sag, INPUTS, known=known),
        wc.Quantile(0.9),
        bounds=True,
        advice=False,
        n=2**14,
        seed=0,
    )
    worst = items(result)["How bad it can get"]
    assert float(worst.split(",")[0]) == pytest.approx(result.worst.value, abs=0.06)
    assert f"set aside, one gives {result.ladder.constrained.attained:.2f}" in worst


def test_names_and_units_are_everywhere_and_stay_text(result, tmp_path):
    result.save(tmp_path / "r.json")
    wc.load(tmp_path / "r.json").report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<i>" not in page
    svgs = [base64.b64decode(image).decode() for image in re.findall(r'base64,([^"]+)', page)]
    assert sum("=sag (&lt;i&gt;$m_$)" in svg for svg in svgs) == 7
    assert any("load (kN)" in svg for svg in svgs)
    assert str(result).startswith(f"Largest 90% quantile of =sag ({UNIT})")
    for name in ("summary", "contributions", "steps", "sweep", "tails", "ladder", "stand_alone"):
        assert set(result.table(name)["unit"]) == {UNIT}
    assert result.table("inputs")["unit"].tolist() == ["kN", "", ""]


def test_other_answers_have_them_too(problem, tmp_path):
    wc.bounds(problem, wc.Quantile(0.9), seed=0).save(tmp_path / "b.json")
    assert re.search(r"quantile of =sag, .*\n.*\d <i>", str(wc.load(tmp_path / "b.json")))
    swept = wc.sweep(problem, wc.Probability(above=20), ("load", "wear"), n=1024, seed=0)
    assert str(swept).startswith(f"The probability of =sag above 20 {UNIT} with")


def test_the_workbook_holds_every_table_as_it_is(result, tmp_path):
    result.to_excel(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert {"summary", "contributions", "typical", "ladder", "inputs"} <= set(book.sheetnames)
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    header, *rows = book["summary"].values
    assert list(header) == list(result.table("summary"))
    assert [row[2] for row in rows] == pytest.approx(result.table("summary")["value"].tolist())
    assert rows[0][-2] == OUTPUT


def test_a_workbook_spells_out_what_a_cell_cannot_hold():
    rows = [("a\x00b", "#N/A", "c"), (float("inf"), float("nan"), None)]
    content = workbook({"odd": rows})
    sheet = openpyxl.load_workbook(io.BytesIO(content))["odd"]
    assert list(sheet.values) == [("a\\x00b", "#N/A", "c"), ("inf", "nan", None)]
    assert sheet["B1"].data_type == "s"
    assert workbook({"odd": rows}) == content


@pytest.mark.parametrize(
    ("count", "weight", "said"),
    [(40, 1, "more than any dependence found"), (4000, 3, "So the dependence matters more")],
)
def test_refitted_margins_stand_beside_the_interval(count, weight, said, tmp_path):
    record = stats.norm(10, 2).ppf((np.arange(count) + 0.5) / count)
    inputs = {"a": wc.laws.fit(record, "normal"), "b": stats.norm(0, 0.3 * weight)}
    result = wc.search(wc.Problem(lambda a, b: a + b, inputs), wc.Quantile(0.999), n=2**15, seed=0)
    low, high = result.refit_ranges["worst"]
    # A fitted normal's quantile at the score z has the variance sd² (1 + z² / 2) / n.
    assert high - low == pytest.approx(2 * 1.96 * 2 * ((1 + 3.09**2 / 2) / count) ** 0.5, rel=0.3)
    assert low < result.worst.value < high
    assert said in items(result)["How bad it can get"]
    assert any("fitted to 40 observations" in w for w in result.warnings) == (count == 40)
    result.save(tmp_path / "r.json")
    assert str(wc.load(tmp_path / "r.json")) == str(result)
    if count == 40:
        assert re.search(r"found +\d\d\.\d \[\d\d\.\d, \d\d\.\d\] +with refitted", str(result))


def test_a_budget_too_small_for_refits_says_so():
    inputs = {
        "a": wc.laws.fit(stats.norm.ppf(np.linspace(0.01, 0.99, 50)), "normal"),
        "b": stats.norm(),
    }
    problem = wc.Problem(lambda a, b: a + b, inputs)
    for budget, has_range in ((50_000, False), (700_000, True)):
        result = wc.search(problem, wc.Quantile(0.9), budget=budget, seed=0)
        assert result.model_calls <= budget
        assert bool(result.refit_ranges) == has_range
        assert any("too few rows to refit" in w for w in result.warnings) != has_range


STUDY = """model = "beam.py:beam"
units = { sag = "mm", stress = "MPa" }
[[quantity]]
output = "sag"
quantile = 0.9
[[quantity]]
output = "stress"
probability_above = 3
[inputs]
a = { law = "normal", mean = 0, sd = 1 }
b = { law = "normal", mean = 0, sd = 1 }
[search]
advice = false
budget = 200_000
seed = 0
"""


def test_several_quantities_make_one_report(tmp_path, monkeypatch):
    def worstcase(*arguments, code=0):
        outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert outcome.exit_code == code, outcome.stderr
        return outcome

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("worstcase.report.folder.draw", lambda result: {})  # they take the time
    Path("beam.py").write_text("def beam(a, b):\n    return {'sag': a + b, 'stress': 2 * a - b}\n")
    Path("study.toml").write_text(STUDY)
    printed = json.loads(worstcase("run", "--json").stdout)["results"]
    assert [one["output"] for one in printed] == ["sag", "stress"]
    assert wc.load("results/quantity-2/result.json").worst.value == printed[1]["worst"]["value"]
    (report,) = Path("results").rglob("*.html")
    page = report.read_text("utf-8")
    assert page.index("stress above 3 MPa") < page.index("The values in detail")
    assert "2 contributions" in openpyxl.load_workbook("results/tables.xlsx").sheetnames
    report.unlink()
    worstcase("report")
    assert report.read_text("utf-8") == page
    worstcase("run", code=3)
    worstcase("report", "--out", "copy")
    Path("copy/quantity-1/result.json").unlink()
    assert "result.json is missing" in worstcase("report", "copy", code=2).stderr
    Path("study.toml").write_text(STUDY.replace('[[quantity]]\noutput = "sag"\nquantile = 0.9', ""))
    worstcase("run", "--overwrite")
    assert list(Path("results").rglob("result.json")) == [Path("results/result.json")]


def test_a_saved_explanation_opens_whole(tmp_path):
    sample = SAMPLES / "result-v2-explained.json"
    result, stored = wc.load(sample), json.loads(sample.read_text())
    result.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for law in ("baseline", "reference", "worst"):  # later releases add fields to a breakdown
        if breakdown := again["explanation"][law]:
            assert (breakdown.pop("totals"), breakdown.pop("allocation")) == ({}, None)
    for field in ("explanation", "labels", "fitted", "refit_ranges", "known"):
        assert stored[field]
        assert again[field] == stored[field]
    assert "a adds 2.9 kN" in items(result)["Why"]


def test_large_values_lose_their_idle_digits_too():
    write = Notation(Labels(), wc.Quantile(0.999), refit_half_width=986)
    assert write.estimate(wc.Estimate(13949, 13931, 13962)) == "13950 [13930, 13960]"
    assert write.span(8271, 10244) == "8270 to 10240"
