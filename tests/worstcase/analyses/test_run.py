"""A new analysis gets a seed, a budget, a checkpoint and an emulator, and saves and reports."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from worstcase.analyses.analysis import Analysis, EmulatedSolution, Findings
from worstcase.analyses.request import read_request
from worstcase.analyses.run import run
from worstcase.api.problem import read_question
from worstcase.core.diagnostics import Diagnostic
from worstcase.core.estimate import Estimate
from worstcase.engine.emulator.summary import widened
from worstcase.report.presentations import PlainPresentation
from worstcase.results.answer import Answer
from worstcase.results.presentation import Presentation
from worstcase.results.storage import Format, Record

Q90 = wc.Quantile(0.9)
INPUTS = {"a": stats.norm(), "<b>": stats.norm(0, 2)}
EXACT = 3 * stats.norm.ppf(0.9)  # comonotone quantiles add
FEW_ROWS = Diagnostic("few_rows", "The budget allowed few rows.", most=np.int64(4096))


@dataclass(frozen=True, eq=False, repr=False)
class ComonotoneFindings(Findings):
    value: Estimate
    seed: int


@dataclass(frozen=True)
class ComonotoneAnalysis(Analysis):
    """It finds the quantity when all inputs rise together."""

    rows: int = 4096

    @property
    def options(self):
        return {"rows": self.rows}

    def scores(self, n, draw=0):
        z = np.random.default_rng([self.request.seed, draw]).standard_normal(n)
        return np.tile(z, (len(self.request.problem.inputs), 1))

    def solve(self, evaluator, start=None):
        request = self.request
        n = int(min(self.rows, evaluator.rows_left))
        return ComonotoneFindings(
            value=request.quantity.estimate(evaluator.at_scores(self.scores(n))),
            seed=request.seed,
            quantity=request.quantity,
            labels=request.problem.labels,
            diagnostics=(FEW_ROWS,) if n < self.rows else (),
            _inputs=request.problem.inputs,
        )

    def emulate(self, evaluator, emulator, rough):
        return EmulatedComonotone(self, self.solve(evaluator))


@dataclass
class EmulatedComonotone(EmulatedSolution):
    analysis: ComonotoneAnalysis
    found: ComonotoneFindings

    def decisive_rows(self, draw):
        inputs = self.analysis.request.problem.inputs
        return {"comonotone": inputs.values(self.analysis.scores(100, draw)).T}

    def findings(self, emulation, runs):
        return replace(self.found, value=widened(self.found.value, emulation.error["comonotone"]))


class Comonotone(Answer, ComonotoneFindings):
    pass


@pytest.fixture(autouse=True)
def _stored_and_shown(monkeypatch):
    for interface in (Format, Presentation):
        monkeypatch.setattr(interface, "kinds", dict(interface.kinds))

    @dataclass
    class ComonotoneRecord(Record):
        value: Estimate
        seed: int

    class ComonotoneFormat(Format):
        key = "worstcase-comonotone"
        version = 1
        answer = Comonotone
        record = ComonotoneRecord

    class ComonotonePresentation(PlainPresentation):
        key = "comonotone"
        answer = Comonotone

        def summary(self, answer):
            return f"With {' and '.join(answer.names)} comonotone: {answer.value}"

        def tables(self, answer):
            return {"summary": lambda: [("law", "value"), ("comonotone", answer.value.value)]}


def comonotone(model, checkpoint=None, vectorized=True, rows=4096, **options):
    problem = read_question(wc.Problem(model, INPUTS, vectorized=vectorized), Q90)
    analysis = ComonotoneAnalysis(read_request(problem, Q90, **options), rows)
    return Comonotone(**vars(run(analysis, checkpoint=checkpoint)))


def total(x):
    return x.sum(axis=-1)


def test_it_gets_a_seed():
    found = comonotone(total)
    assert comonotone(total, seed=found.seed).value == found.value
    assert comonotone(total).seed != found.seed
    assert comonotone(total, seed=0).value.value == pytest.approx(EXACT, rel=0.06)


def test_it_gets_a_budget():
    found = comonotone(total, seed=0, budget=1024)
    assert found.model_calls == 1024
    assert found.warnings == ("The budget allowed few rows.",)
    with pytest.raises(wc.WorstCaseError, match="budget must"):
        comonotone(total, budget=0)


def test_it_gets_a_checkpoint(tmp_path):
    calls = []
    options = {"checkpoint": tmp_path / "c", "vectorized": False, "surrogate": True, "budget": 30}

    def counted(x):
        calls.append(1)
        return total(x)

    first = comonotone(counted, **options)
    calls.clear()
    again = comonotone(counted, **options)
    assert (again.seed, again.value) == (first.seed, first.value)
    assert len(calls) < 10  # those that check the stored runs
    calls.clear()
    assert comonotone(counted, **options | {"rows": 512}).value != first.value
    assert len(calls) < 10


def test_it_gets_an_emulator_of_new_runs_or_of_past_ones():
    direct = comonotone(total, seed=0).value.value
    found = comonotone(total, seed=0, surrogate=True, budget=30)
    assert found.model_calls == found.emulation.runs + found.emulation.held_out == 30
    assert found.value.value == pytest.approx(direct, rel=1e-6)
    x = np.random.default_rng(0).standard_normal((40, 2)) * 2
    past = wc.PastRuns({"a": x[:, 0], "<b>": x[:, 1], "y": total(x)}, "y")
    found = comonotone(past, seed=0)
    assert (found.model_calls, found.emulation.runs) == (0, 40)
    assert found.value.value == pytest.approx(direct, rel=1e-6)


def test_it_saves_loads_and_reports(tmp_path):
    import pandas as pd

    found = comonotone(total, seed=0, budget=1024)
    found.save(tmp_path / "found.json")
    assert json.loads((tmp_path / "found.json").read_text())["format"] == "worstcase-comonotone"
    loaded = wc.load(tmp_path / "found.json")
    assert (str(loaded), loaded.quantity, loaded.model_calls) == (str(found), Q90, 1024)
    assert [(one.code, one.data) for one in loaded.diagnostics] == [("few_rows", {"most": 4096})]
    assert [type(warning) for warning in loaded.warnings] == [str]
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "With a and &lt;b&gt; comonotone" in page
    assert "The budget allowed few rows." in page
    loaded.to_excel(tmp_path / "tables.xlsx")
    for table in (loaded.table("summary"), pd.read_excel(tmp_path / "tables.xlsx", "summary")):
        assert table["value"].tolist() == pytest.approx([found.value.value])


@pytest.mark.parametrize("analyse", [wc.search, wc.bounds])
def test_a_start_that_cannot_serve_is_refused_before_the_model_runs(
    analyse, normals, untouchable, tmp_path
):
    quick = {"budget": 200_000, "seed": 0}
    start = analyse(normals(3), Q90, **quick)
    for options, message in [
        ({"start": "result.json"}, "start must be the (Result|Bounds) of an earlier call"),
        ({"start": analyse(normals(2), Q90, **quick)}, 'start has the inputs "x0", "x1", and'),
        ({"start": start, "checkpoint": tmp_path / "c"}, "does not record a start"),
        ({"start": start, "surrogate": True, "budget": 40}, "an emulator's are free"),
    ]:
        with pytest.raises(wc.WorstCaseError, match=message):
            analyse(untouchable, Q90, **options)
    assert not (tmp_path / "c").exists()
