"""The tables, workbooks and reports of bounds and stresses, and the plain report of any answer."""

import base64
import csv
import html
import io
import json
import math
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pytest
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.cli import main
from worstcase.core.diagnostics import Diagnostic
from worstcase.engine.emulator.summary import Emulation
from worstcase.report.figures import FigureDefinition
from worstcase.report.json_summary import as_data
from worstcase.report.presentations import PlainPresentation

FIRST = "<b>$a_$"
SECOND = "=1+1"
OUTPUT = "=<i>y"
UNIT = "<u>$m^$"
WARNING = Diagnostic("odd", f"{SECOND} and {FIRST} are odd.", input=SECOND)


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """Bounds and a stress with hostile names, an unused statement and a warning, as loaded."""
    problem = wc.Problem(
        lambda x: x.sum(axis=1),
        dict.fromkeys([FIRST, SECOND], stats.norm()),
        known={(FIRST, SECOND): [wc.Spearman(-0.2, 0.2), "gaussian"]},
        output=OUTPUT,
        units={OUTPUT: UNIT, SECOND: "@kN"},
    )
    quantity = wc.Quantile(0.6)
    fresh = {
        "bounds": wc.bounds(problem, quantity, constrained=True, budget=50_000, seed=0),
        "stress": wc.stress(problem, quantity, radii=[0.01, 0.03], n=2**13, budget=50_000, seed=0),
    }
    folder = tmp_path_factory.mktemp("saved")
    for kind, answer in fresh.items():
        replace(answer, diagnostics=(WARNING,)).save(folder / kind)
    return {kind: wc.load(folder / kind) for kind in fresh}


@pytest.fixture(params=["bounds", "stress"])
def answer(request, answers):
    return answers[request.param]


def report_of(answer, folder):
    answer.report(folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def words_of(page):
    return html.unescape(re.sub(r"<[^>]*>", "", page[page.index("<body>") :]))


def sheets_of(answer, folder):
    answer.to_excel(folder / "tables.xlsx")
    return openpyxl.load_workbook(folder / "tables.xlsx")


def worstcase(*arguments, code=0):
    outcome = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert outcome.exit_code == code, outcome.stderr
    return outcome


def test_the_tables_of_bounds(answers):
    bounds = replace(answers["bounds"], binding={"a statement": 0.02})
    summary = bounds.table("summary").set_index("bound")
    assert summary["value"].to_dict() == {"attained": bounds.attained, "limit": bounds.limit}
    assert summary.loc["limit", "assumption"] == bounds.assumption
    assert set(summary["unit"]) == {UNIT}
    assert bounds.table("binding").set_index("statement")["change"].to_dict() == bounds.binding
    assert bounds.table("inputs")["unit"].tolist() == ["", "@kN"]


def test_advice_that_was_not_solved_stays_in_its_table():
    bounds = wc.load(SAMPLES / "bounds-v1.json")
    assert len(bounds.table("joint_tails")) == 2
    assert "JointTail" not in str(bounds)


def test_the_tables_of_a_stress(answers):
    stress = replace(answers["stress"], reverse={1.0: 0.02, 99.0: math.inf})
    values = [stress.reference.value, stress.curve[0.01].value]
    values += [stress.bounds.attained, stress.bounds.limit]
    assert stress.table("summary")["value"].tolist() == values
    assert stress.table("summary")["note"].iloc[-1] == stress.bounds.assumption
    curve = stress.table("stress")
    assert curve["observations"].tolist() == pytest.approx([300, 100])
    assert curve["high"].tolist() == [estimate.high for estimate in stress.curve.values()]
    assert set(curve["unit"]) == {UNIT}
    move = stress.table("moves").iloc[-1]
    assert (move.reference_tau, move.stressed_tau) == stress.moves[0.03][0].tau
    assert move.stressed_joint_tail == stress.moves[0.03][0].joint_tail[1]
    reverse = stress.table("reverse")
    assert reverse["radius"].tolist() == [0.02, math.inf]
    assert reverse["observations"].tolist() == pytest.approx([150, math.nan], nan_ok=True)


def test_the_workbook_has_the_tables_that_the_class_lists(answer, tmp_path):
    emulation = Emulation(30, 6, {}, next_runs=((1.0, 2.0),), output=OUTPUT)
    book = sheets_of(replace(answer, emulation=emulation), tmp_path)
    listing = type(answer).__doc__.split("Attributes:")[0]
    assert set(book.sheetnames) <= set(re.findall(r'"(\w+)"', listing))
    assert list(book["next_runs"].values) == [(FIRST, SECOND, OUTPUT), (1, 2, None)]
    assert list(book["warnings"].values)[1:] == [("odd", WARNING)]
    assert [row[0] for row in book["unused"].values][1:] == list(answer.unused)
    assert all(cell.data_type != "f" for sheet in book for row in sheet.rows for cell in row)
    with pytest.raises(wc.WorstCaseError, match="next_runs"):
        answer.table("next_runs")


def test_the_report_has_every_caveat_and_keeps_names_as_text(answer, tmp_path):
    page = report_of(answer, tmp_path)
    assert not re.search("<[biu]>", page)
    assert answer.unused
    bracket = getattr(answer, "bounds", answer)
    for text in (bracket.assumption, *answer.unused, WARNING, f"{SECOND} (@kN)", UNIT):
        assert text in words_of(page)
    *_, image = re.findall(r'base64,([^"]+)', page)
    labels = " ".join(ElementTree.fromstring(base64.b64decode(image)).itertext())
    assert (FIRST if bracket is answer else f"{OUTPUT} ({UNIT})") in labels


def test_a_report_claims_no_limit_where_there_is_none(answers, tmp_path):
    bounds = replace(answers["bounds"], limit=None, assumption="There is no limit.")
    words = words_of(report_of(bounds, tmp_path))
    assert "There is no limit. Far worse is not ruled out." in words
    assert "passes" not in words
    assert bounds.table("summary")["value"].isna().tolist() == [False, True]


@pytest.mark.parametrize("kind", ["bounds", "stress"])
def test_the_command_reports_on_an_old_file(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLES / f"{kind}-v1.json", "saved.json")
    loaded = wc.load("saved.json")
    worstcase("report", "saved.json")
    assert getattr(loaded, "bounds", loaded).assumption in words_of(
        Path("report.html").read_text("utf-8")
    )
    assert len(list(Path("figures").iterdir())) == 2
    rows = csv.DictReader(io.StringIO(Path("tables/summary.csv").read_text("utf-8-sig")))
    assert [float(row["value"]) for row in rows] == loaded.table("summary")["value"].tolist()
    assert str(wc.load("result.json")) == str(loaded)


def test_a_folder_never_mixes_two_kinds_of_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("worstcase.report.folder.draw", lambda answer: {})  # they take the time
    stress = ["report", str(SAMPLES / "stress-v1.json"), "--out", "out"]
    worstcase("report", str(SAMPLES / "bounds-v1.json"), "--out", "out")
    assert "already exists" in worstcase(*stress, code=3).stderr
    worstcase(*stress, "--overwrite")
    tables = {path.stem for path in Path("out/tables").iterdir()}
    assert tables == set(openpyxl.load_workbook("out/tables.xlsx").sheetnames)
    for number in (1, 2):
        shutil.copytree("out", f"several/quantity-{number}")
    assert "only searches share a report" in worstcase("report", "several", code=2).stderr


def test_a_plain_report_needs_only_a_summary_and_tables(answers):
    def plot(answer, ax):
        ax.set_title("A title")
        return ax

    class Unregistered(PlainPresentation):
        def summary(self, answer):
            return f"About {FIRST}"

        def tables(self, answer):
            return {"many_rows": lambda: [(FIRST, "third"), *((k, k / 3) for k in range(100))]}

    presentation = Unregistered()
    page = presentation.page(answers["bounds"])
    assert not re.search("<[biu]>|<img", page)
    for text in (f"About {FIRST}", OUTPUT, WARNING, "0.333333", "holds all 100 rows"):
        assert text in words_of(page)
    book = openpyxl.load_workbook(io.BytesIO(presentation.workbook(answers["bounds"])))
    assert book["many_rows"].max_row == 101
    Unregistered.figures = {"own": FigureDefinition(plot, "A caption.")}
    assert "<figcaption>A caption." in presentation.page(answers["bounds"])


def test_the_json_summary_has_each_warnings_code_and_data():
    result = replace(wc.load(SAMPLES / "result-v2.json"), diagnostics=(WARNING,))
    data = json.loads(json.dumps(as_data(result)))
    assert data["warnings"] == [WARNING]
    assert data["diagnostics"] == [{"code": "odd", "data": {"input": SECOND}, "sentence": WARNING}]
