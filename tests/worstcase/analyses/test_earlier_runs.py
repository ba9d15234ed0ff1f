"""A study goes on from the true runs that another left in its checkpoint."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import worstcase as wc
from tests.paths import SAMPLES
from worstcase.study.study import Study

XY = {"x": stats.norm(), "y": stats.norm()}
Q90 = wc.Quantile(0.9)
Z90 = stats.norm.ppf(0.9)
REPLAYED = 2
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Asker:
    def __init__(self, path):
        self.path = path
        self.calls = []

    def model(self, x, y):
        self.calls.append((x, y))
        return x + y

    def __call__(self, budget, inputs=XY, quantity=Q90, analysis=wc.evaluate, **options):
        self.calls.clear()
        problem = wc.Problem(self.model, inputs, vectorized=False)
        options |= {"n": 2**14} if analysis is wc.evaluate else {}
        return analysis(
            problem, quantity, surrogate=True, budget=budget, checkpoint=self.path, **options
        )

    @property
    def format(self):
        with closing(sqlite3.connect(self.path)) as database:
            return database.execute("PRAGMA user_version").fetchone()[0]


@pytest.fixture
def ask(tmp_path):
    return Asker(tmp_path / "c")


def test_a_larger_budget_makes_only_the_new_runs_and_checks_on_unseen_ones(ask):
    ask(30, seed=0)
    old = set(ask.calls)
    assert ask.format == 1
    found = ask(45, seed=0)
    assert (len(set(ask.calls) - old), len(ask.calls)) == (15, 15 + REPLAYED)
    assert (found.model_calls, ask.format) == (45, 3)
    runs = found.emulation.true_runs
    assert {run.inputs for run in runs if not run.is_held_out} >= old
    assert 0 < sum(run.is_held_out for run in runs) == found.emulation.held_out
    assert ask(45, seed=0) == found
    assert len(ask.calls) == REPLAYED


def test_other_questions_cost_only_the_replay(ask):
    ask(40, seed=0)
    wider = XY | {"y": stats.norm(0, 1.2)}
    for options, exact in [
        ({"budget": 30}, np.sqrt(2) * Z90),
        ({"budget": 40, "seed": 1, "inputs": wider}, np.hypot(1, 1.2) * Z90),
        ({"budget": 40, "quantity": wc.Probability(above=0)}, 0.5),
    ]:
        assert ask(**options).value == pytest.approx(exact, rel=0.02)
        assert len(ask.calls) == REPLAYED
    found = ask(40, analysis=wc.bounds)
    assert found.attained == pytest.approx(2 * stats.norm.ppf(0.95), rel=0.01)
    assert (len(ask.calls), found.emulation.runs) == (REPLAYED, 40)


def test_a_question_far_from_the_stored_runs_says_so(ask):
    ask(30, seed=0)
    found = ask(30, XY | {"x": stats.norm(20)})
    assert "Raise the budget" in " ".join(found.diagnostics)


def test_runs_at_one_value_of_a_constant_do_not_answer_for_another(tmp_path):
    def ask(c, budget):
        problem = wc.Problem(lambda x, y, c: x + y + c, XY | {"c": c})
        options = {"n": 2**14, "seed": 0, "checkpoint": tmp_path / "c"}
        return wc.evaluate(problem, Q90, surrogate=True, budget=budget, **options).value

    ask(0, 30)
    with pytest.raises(wc.WorstCaseError, match='have "c" at 0'):
        ask(5, 30)
    assert ask(5, 40) == pytest.approx(5 + np.sqrt(2) * Z90, rel=0.01)


def test_past_runs_that_vary_a_constant_are_read_at_its_value():
    x, y, c = np.random.default_rng(0).uniform(-3, 3, (3, 40))
    runs = wc.PastRuns({"x": x, "y": y, "c": c, "z": x + y + c}, "z")
    found = wc.evaluate(wc.Problem(runs, XY | {"c": 2}), Q90, n=2**14, seed=0)
    assert found.value == pytest.approx(2 + np.sqrt(2) * Z90, rel=0.01)


def test_one_of_several_stored_outputs_is_served(tmp_path):
    (tmp_path / "m.py").write_text("def f(x, y):\n    return {'a': x, 'b': 2 * y}\n")

    def run(outputs, budget):
        asked = "".join(f'[[quantity]]\nquantile = 0.9\noutput = "{one}"\n' for one in outputs)
        (tmp_path / "s.toml").write_text(
            f'model = "m.py:f"\n{asked}[inputs]\nx = {{ law = "norm" }}\ny = {{ law = "norm" }}\n'
            f"[bounds]\nsurrogate = true\nbudget = {budget}\nseed = 0\n"
        )
        return Study(tmp_path / "s.toml").run(tmp_path / "c")[-1]

    run("ab", 60)
    found = run("b", 62)
    assert found.attained == pytest.approx(2 * Z90, rel=0.01)
    assert len(found.emulation.true_runs) == 62


def test_the_saved_checkpoint_of_version_3_opens(tmp_path):
    """It holds 30 runs of x + y, of which those with x > 1.5 raised, and 10 of a later study."""
    shutil.copy(SAMPLES / "checkpoint-v3.sqlite", tmp_path / "c")
    calls = []
    problem = wc.Problem(lambda x, y: calls.extend(x) or x + y, XY, on_failure="skip")
    found = wc.evaluate(
        problem, wc.Mean(), n=2**12, surrogate=True, budget=40, checkpoint=tmp_path / "c"
    )
    assert (len(calls), found.value) == (REPLAYED, pytest.approx(0, abs=1e-3))
    assert found.failed_runs.count + found.emulation.runs == 40
    assert set(found.failed_runs.causes) == {"RuntimeError('diverged')"}


def test_a_budget_caps_the_rows_of_a_plain_evaluation():
    rows = []
    problem = wc.Problem(lambda x, y: rows.append(len(x)) or x + y, XY)
    for quantity in (Q90, wc.Mean(), wc.Probability(above=7)):
        rows.clear()
        wc.evaluate(problem, quantity, budget=20_000, seed=0)
        assert sum(rows) <= 20_000
    with pytest.raises(wc.WorstCaseError, match="budget=100 allows"):
        wc.evaluate(problem, Q90, budget=100)
