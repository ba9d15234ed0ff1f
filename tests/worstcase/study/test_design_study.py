"""A study with [design], its report, and the saved sample."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from scipy import stats

import worstcase as wc
from worstcase.cli import main

SAMPLE = Path(__file__).parents[1] / "saved" / "design-v1.json"

STUDY = """
model = "model.py:overflow"
[quantity]
probability_above = 0
acceptable = 0.01
[inputs]
a = { law = "normal", mean = 0, sd = 1 }
b = { law = "normal", mean = 0, sd = 1 }
"<b>$h_$" = 1
berm = 0
[design]
seed = 0
"""
VARIABLES = 'variables = { "<b>$h_$" = { low = 0, high = 9 }, berm = [0, 1, 2] }\n'
MODEL = """
def overflow(x):
    return x[:, 0] + x[:, 1] - x[:, 2] - x[:, 3]
def cost(design):
    return design[0] + 2 * design[1]
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)

    def run(keys, name="run", *flags):
        (tmp_path / "study.toml").write_text(STUDY + keys)
        return CliRunner().invoke(main, [name, str(tmp_path / "study.toml"), *flags])

    return run


def test_a_study_finds_a_design_and_keeps_names_as_text(command, tmp_path):
    keys = VARIABLES + 'minimize = "model.py:cost"\nladder = ["reference"]\n'
    keys += '[[design.constraints]]\nweights = { "<b>$h_$" = 1 }\nhigh = 4.5\n'
    done = command(keys, "run", "--json", "--require-pass")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["guaranteed"]) == (0, True)
    height = 2 * stats.norm.isf(0.005) - 1
    assert found["best"] == pytest.approx({"<b>$h_$": height, "berm": 1}, rel=0.005)
    assert found["ladder"]["any"]["today"]["values"][0]["verdict"] == "fail"
    report = (tmp_path / "results" / "report.html").read_text()
    assert "&lt;b&gt;$h_$" in report
    assert "<b>$h" not in report
    assert (tmp_path / "results" / "figures" / "design.svg").exists()
    assert wc.load(tmp_path / "results" / "result.json").best == found["best"]


def test_a_pipeline_fails_if_no_design_passes(command):
    keys = 'variables = { berm = [0, 1] }\nminimize = { berm = 2 }\nover = "reference"'
    assert command(keys, "run", "--require-pass").exit_code == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (VARIABLES, "Either give minimize"),
        ('variables = { berm = 2 }\nminimize = "berm"', "write a range as"),
        ('variables = { berm = { low = 1 } }\nminimize = "berm"', "high: this key is missing"),
        (VARIABLES + "minimize = { brem = 1 }", 'Did you mean "berm"'),
        (VARIABLES + 'minimize = "berm"\nconstraints = [{ weights = {} }]', "give low or high"),
        (VARIABLES + 'minimize = "berm"\n[search]\n', "[design] takes its own options"),
    ],
)
def test_a_bad_design_section_is_refused(command, keys, message):
    done = command(keys, "check")
    assert done.exit_code == 2
    assert message in " ".join(done.output.split())


def test_the_saved_sample_opens_whole(tmp_path):
    found = wc.load(SAMPLE)
    assert found.verdicts == dict.fromkeys(["reference", "0.01", "vine", "any"], "pass")
    costs = [rung.best.cost for rung in found.rungs]
    assert costs == sorted(costs)
    ends = 2**0.5 * stats.norm.isf(0.01), 2 * stats.norm.isf(0.005)
    assert (costs[0], costs[-1]) == pytest.approx(ends, rel=0.01)
    assert [rung.today.verdict for rung in found.rungs] == ["pass", "fail", "fail", "fail"]
    assert len(wc.plots.design(found).lines) > len(found.rungs)
    assert len(found.table("curve")) == sum(len(rung.curve) for rung in found.rungs)
    found.save(tmp_path / "again.json")
    assert wc.load(tmp_path / "again.json").rungs == found.rungs


def test_a_damaged_design_is_refused(tmp_path):
    file = json.loads(SAMPLE.read_text())
    file["rungs"][1]["best"]["values"] = []
    (tmp_path / "cut.json").write_text(json.dumps(file))
    with pytest.raises(wc.WorstCaseError, match="lacks a variable or a value"):
        wc.load(tmp_path / "cut.json")
