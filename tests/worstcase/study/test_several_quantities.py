"""Studies with several quantities. Separate searches and closed forms are the references."""

import shutil
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.engine.execution import dispatch, sharing
from worstcase.study.check import check
from worstcase.study.check_text import in_words
from worstcase.study.study import Study

MODEL = """
import numpy as np
rows, broken = [], {}

def beam(x, y):
    rows.append(np.size(x))
    if sum(rows) > broken.get("after", np.inf):
        raise RuntimeError("lost the licence")
    return {"sag": x + y, "gap": x - 2 * y + broken.get("gap", 0), "note": "text"}

def noisy(x, y, rng):
    return {"sag": x + y + rng.normal(size=len(x)), "gap": x - y + rng.normal(size=len(x))}

def plain(x, y):
    return x + y
"""
INPUTS = '[inputs]\nx = { law = "norm" }\ny = { law = "norm" }\n[units]\nsag = "mm"\n'
SAG = '[[quantity]]\nquantile = 0.9\noutput = "sag"\n'
GAP = '[[quantity]]\nmean = true\noutput = "gap"\nsense = "min"\n'
LOW_GAP = '[[quantity]]\nquantile = 0.1\noutput = "gap"\n'
BEAM, EMULATED = 'model = "m.py:beam"\n', "surrogate = true\nbudget = 60\nn = 4096\nseed = 0\n"
XY = {"x": stats.norm(), "y": stats.norm()}
Z90, REPLAYED = stats.norm.ppf(0.9), 2


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "m.py").write_text(MODEL)

    def read(quantities, search="n = 4096\nbounds = false\n", top=BEAM):
        (tmp_path / "s.toml").write_text(f"{top}{quantities}{INPUTS}[search]\n{search}")
        return Study(tmp_path / "s.toml")

    return read


def model_of(study):
    return study.request.problem.model.function.wrapped


def state(study):
    return model_of(study).__globals__["rows"], model_of(study).__globals__["broken"]


def numbers(result):
    return result.independent, result.worst, result.steps, result.influence, result.model_calls


def alone(model, output, result):
    keywords = {key: getattr(result.settings, key) for key in ("sense", "n", "budget", "seed")}
    return wc.search(wc.Problem(model, XY, output=output), result.quantity, **keywords)


@pytest.mark.parametrize("name", ["beam", "noisy"])
def test_each_result_is_that_of_a_separate_search(study, name, monkeypatch):
    monkeypatch.setattr(dispatch, "_SHARED_SECONDS", -1)
    ready = study(SAG + GAP + SAG.replace("0.9", "0.8"), top=f'model = "m.py:{name}"\n')
    results = ready.run()
    assert sum(state(ready)[0]) < sum(one.model_calls for one in results) - 2 * 8192
    assert [one.settings.sense for one in results] == ["max", "min", "max"]
    assert len({one.settings.seed for one in results}) == 1
    for output, one in zip(["sag", "gap", "sag"], results, strict=True):
        assert numbers(one) == numbers(alone(model_of(ready), output, one))


def test_a_budget_caps_the_whole_study_and_sharing_keeps_to_its_memory(study, monkeypatch):
    monkeypatch.setattr(dispatch, "_SHARED_SECONDS", -1)
    monkeypatch.setattr(sharing, "_MOST_BYTES", 0)
    ready = study(SAG + LOW_GAP, "budget = 100001\nn = 1024\n")
    results = ready.run()
    assert sum(state(ready)[0]) == sum(one.model_calls for one in results) <= 100_001
    assert numbers(results[1]) == numbers(alone(model_of(ready), "gap", results[1]))


def test_a_later_failure_loses_nothing(study, tmp_path):
    ready = study(SAG + LOW_GAP)
    rows, broken = state(ready)
    broken["gap"] = np.nan
    with pytest.raises(wc.WorstCaseError, match='NaN or infinity in "gap"'):
        ready.run(tmp_path / "c")
    (first,), ready = ready.finished, study(SAG + LOW_GAP)
    rows, broken = state(ready)
    results = ready.run(tmp_path / "c")
    assert sum(rows) < sum(one.model_calls for one in results) - 10_000
    assert numbers(results[0]) == numbers(first)
    assert numbers(results[1]) == numbers(alone(model_of(ready), "gap", results[1]))
    for other in (SAG, SAG + GAP):
        with pytest.raises(wc.WorstCaseError, match="differs in its quantity"):
            study(other).run(tmp_path / "c")


def test_true_runs_serve_every_emulator_and_none_is_lost(study, tmp_path):
    ready = study(SAG + LOW_GAP, EMULATED, BEAM + "vectorized = false\n")
    rows, broken = state(ready)
    broken["after"] = 35
    with pytest.raises(wc.WorstCaseError, match="lost the licence"):
        ready.run(tmp_path / "c")
    broken.clear()
    sag, gap = ready.run(tmp_path / "c")
    assert len(rows) == 60 + 1 + REPLAYED
    assert [(one.emulation.runs, one.model_calls) for one in (sag, gap)] == [(48, 54)] * 2
    assert (sag.worst.value, gap.worst.value) == pytest.approx((2 * Z90, -3 * Z90), abs=0.1)


def test_the_saved_checkpoint_of_version_2_opens(study, tmp_path):
    shutil.copy(SAMPLES / "checkpoint-v2.sqlite", tmp_path / "c")
    with closing(sqlite3.connect(tmp_path / "c")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
    ready = study(SAG + LOW_GAP, EMULATED)
    rows, broken = state(ready)
    broken["gap"] = 1
    with pytest.raises(wc.WorstCaseError, match="no longer gives the stored outputs"):
        ready.run(tmp_path / "c")
    rows.clear(), broken.clear()
    assert ready.run(tmp_path / "c")[1].worst.value == pytest.approx(-3 * Z90, abs=0.1)
    assert len(rows) == 60 - 40 + REPLAYED


def test_a_program_is_tried_once_for_all_its_outputs(study, tmp_path):
    script = tmp_path / "sim.py"
    script.write_text("import sys; open(__file__ + '.log', 'a').write('.'); print(sys.argv[1], 7)")
    command = [sys.executable, "-S", "sim.py", "{x}"]
    program = f"[program]\ncommand = {command!r}\noutputs = ['sag', 'gap']\noutput = 'gap'\n"
    found = check(study(SAG + "[[quantity]]\nmean = true\n", EMULATED, program))
    assert (found["expected_rows"], (tmp_path / "sim.py.log").read_text()) == (60, "..")
    assert "the model gave gap from 7 to 7." in in_words(found)


def test_past_runs_with_two_output_columns(study, tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    table = np.c_[x, y, x + y, x - 2 * y]
    np.savetxt(tmp_path / "runs.csv", table, delimiter=",", header="x,y,sag,gap", comments="")
    sag, gap = study(SAG + LOW_GAP, "n = 4096\n", '[runs]\ndata = "runs.csv"\n').run()
    assert (sag.worst.value, gap.worst.value) == pytest.approx((2 * Z90, -3 * Z90), abs=0.1)


def test_form_and_reverse_go_with_their_own_quantities(study):
    rare = '[[quantity]]\nprobability_above = 2\noutput = "gap"\n'
    sag, gap = study(SAG + rare, top=BEAM + 'form = "form"\n').run()
    assert not sag.approximations
    assert gap.approximations["independent"].beta == pytest.approx(2 / 5**0.5, rel=1e-3)
    analyses = study(f"{SAG}reverse = [2.0]\n{rare}[stress]\n").analyses
    assert [one.reverse for one in analyses] == [(2.0,), ()]


def test_a_noisy_study_says_why_it_has_no_ladder(study):
    ready = study(SAG, "n = 4096\n", 'model = "m.py:noisy"\n')
    assert "make the noise an input" in in_words(check(ready))
    assert ready.run()[0].why_no_ladder == "the model is noisy"


@pytest.mark.parametrize(
    ("quantities", "search", "top", "message"),
    [
        (SAG + SAG, "", BEAM, r"quantity\[2\]: it repeats"),
        (SAG + "[[quantity]]\nmean = true\n", "", BEAM, r"quantity\[2\]: output: this key"),
        (SAG + GAP.replace("mean", "meen"), "", BEAM, r'quantity\[2\].meen: .*"mean"'),
        (SAG + GAP.replace("min", "low"), "", BEAM, r"quantity\[2\]: sense must be"),
        (SAG + GAP.replace("gap", "gab"), "", BEAM, 'no output "gab"'),
        (SAG + GAP, "", 'model = "m.py:plain"\n', "one output with no name"),
        (SAG + GAP, "budget = 2000", BEAM, "share of the budget of 2,000: budget=1,000 is too"),
        (SAG + GAP, "budget = 59\nsurrogate = true", BEAM, "give at least 60"),
        (SAG + GAP + "[stress]\nreverse = [1.0]\n", "", BEAM, "belong to one quantity"),
        (SAG + "reverse = [1.0]\n", "", BEAM, r"needs a \[stress\] section"),
        (SAG + GAP, "", BEAM + 'form = "form"\n', "needs a probability"),
        (SAG + "[stress]\n", "", 'model = "m.py:noisy"\n', "is noisy"),
        ("", "", BEAM + "quantity = []\n", "the list is empty"),
    ],
)
def test_mistakes_show_before_any_search(study, quantities, search, top, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        check(study(quantities, search, top))
