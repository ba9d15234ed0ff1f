"""`on_failure`. The model x + y fails where x > 2, so its closed forms are those of two normals."""

import os
import sqlite3
import tempfile
from concurrent.futures import BrokenExecutor

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import worstcase as wc
from worstcase.engine.emulator.failing_region import FailingRegion
from worstcase.engine.execution import workers
from worstcase.model.function import Model

XY = {"x": stats.norm(), "y": stats.norm()}
EVENT = wc.Probability(above=3)
QUICK = {"n": 2**14, "seed": 0}
EMULATED = QUICK | {"surrogate": True, "budget": 40}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def diverging(x, y):
    return np.where(x > 2, np.nan, x + y)


def raising(x, y):
    if np.any(x > 2):
        raise RuntimeError("diverged")
    return x + y


def safe_below(t):
    """P(x + y <= t and x <= 2)"""
    return integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.cdf(t - x), -10, 2)[0]


def codes(answer):
    return [one.code for one in answer.diagnostics]


@pytest.mark.parametrize(
    ("model", "vectorized"), [(diverging, True), (raising, True), (raising, False)]
)
def test_a_failed_row_counts_in_the_event(model, vectorized):
    problem = wc.Problem(model, XY, vectorized=vectorized, on_failure="worst")
    found = wc.evaluate(problem, EVENT, n=2**12, seed=0)
    assert found.low < 1 - safe_below(3) < found.high
    assert codes(found) == ["failures_counted_as_worst"]
    assert min(x for x, _ in found.failed_runs.inputs) > 2


@pytest.mark.parametrize("unit", [1e-60, -1e60])
def test_a_quantile_is_right_or_refused_in_any_unit(unit):
    problem = wc.Problem(lambda x, y: unit * diverging(x, y), XY, on_failure="worst")
    near, far = (wc.Quantile(level if unit > 0 else 1 - level) for level in (0.95, 0.99))
    exact = optimize.brentq(lambda t: safe_below(t) - 0.95, 0, 9)
    assert wc.evaluate(problem, near, **QUICK).value / unit == pytest.approx(exact, rel=0.02)
    with pytest.raises(wc.WorstCaseError, match="no finite value"):
        wc.evaluate(problem, far, **QUICK)


def test_the_sense_says_which_outcome_is_worst():
    problem = wc.Problem(diverging, XY, on_failure="worst")
    # No output passes 50 and all pass -50, so only the failed rows count.
    assert wc.bounds(problem, wc.Probability(above=50), seed=0).attained == pytest.approx(
        stats.norm.sf(2), rel=0.02
    )
    assert wc.bounds(problem, wc.Probability(above=-50), sense="min", seed=0).attained == (
        pytest.approx(stats.norm.cdf(2), abs=1e-3)
    )


def test_a_limit_stands_only_if_the_model_fails_far_out(tmp_path):
    def failing_from(score):
        model = lambda x, y: np.where(x > score, np.nan, x + y)  # noqa: E731
        return wc.bounds(wc.Problem(model, XY, on_failure="worst"), wc.Quantile(0.9), seed=0)

    assert failing_from(7).limit == pytest.approx(2 * stats.norm.ppf(0.95), rel=0.01)
    near = failing_from(2)
    assert near.limit is None
    assert "fails on some rows" in near.assumption
    assert near.explanation.breakdown is None
    near.save(tmp_path / "b.json")
    assert wc.load(tmp_path / "b.json").failed_runs == near.failed_runs


@pytest.mark.parametrize(
    ("on_failure", "call", "message"),
    [
        ("skip", lambda p: wc.search(p, EVENT), "only for an emulator"),
        ("skip", lambda p: wc.evaluate(p, EVENT), "only for an emulator"),
        ("skip", lambda p: wc.sweep(p, EVENT, ("x", "y")), "only for an emulator"),
        ("worst", lambda p: wc.form(p, EVENT), "FORM needs an output for every row"),
        ("worst", lambda p: wc.bounds(p, wc.Mean()), "mean has no finite value"),
        ("worst", lambda p: wc.stress(p, wc.ExpectedShortfall(0.9)), "no finite value"),
        ("ignore", None, 'on_failure must be one of "stop", "skip", "worst"'),
    ],
)
def test_what_cannot_be_right_is_refused_before_any_run(on_failure, call, message):
    with pytest.raises(wc.WorstCaseError, match=message):
        call(wc.Problem(lambda x, y: pytest.fail("it ran"), XY, on_failure=on_failure))


@pytest.mark.parametrize("options", [QUICK, EMULATED])
def test_a_model_that_never_works_is_an_error_and_leaves_nothing_stored(tmp_path, options):
    gain = {}
    problem = wc.Problem(lambda x, y: gain["k"] * (x + y), XY, on_failure="worst")
    with pytest.raises(wc.WorstCaseError, match=r"KeyError\('k'\)"):
        wc.evaluate(problem, EVENT, checkpoint=tmp_path / "c", **options)
    gain["k"] = 1
    found = wc.evaluate(problem, EVENT, checkpoint=tmp_path / "c", **options)
    assert found.value == pytest.approx(stats.norm.sf(3 / np.sqrt(2)), rel=0.1)


def test_skipped_runs_are_listed_counted_and_not_tried_again(tmp_path):
    calls = []
    problem = wc.Problem(
        lambda x, y: calls.append(x) or raising(x, y), XY, vectorized=False, on_failure="skip"
    )
    options = EMULATED | {"checkpoint": tmp_path / "c"}
    found = wc.evaluate(problem, EVENT, **options)
    assert found.value == pytest.approx(stats.norm.sf(3 / np.sqrt(2)), rel=0.1)
    assert found.model_calls == len(calls) == 40
    assert (
        found.failed_runs.count == sum(x > 2 for x in calls) == 40 - len(found.emulation.true_runs)
    )
    assert set(found.failed_runs.causes) == {"RuntimeError('diverged')"}
    (warning,) = (one for one in found.diagnostics if one.code.startswith("failures"))
    assert warning.data["values"]["given"] == pytest.approx(1 - safe_below(3), rel=0.25)
    calls.clear()
    assert wc.evaluate(problem, EVENT, **options) == found
    assert len(calls) == 2
    assert max(calls) <= 2
    with sqlite3.connect(tmp_path / "c") as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)
    database.close()


def test_the_worst_outcome_on_past_runs_and_in_their_report(tmp_path):
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 120))
    runs = wc.PastRuns({"x": x, "y": y, "<load>": diverging(x, y)}, "<load>")
    as_released = wc.evaluate(wc.Problem(runs, XY), EVENT, **QUICK)
    assert (codes(as_released), as_released.failed_runs) == (["incomplete_past_runs"], None)
    problem = wc.Problem(runs, XY, on_failure="worst")
    assert wc.evaluate(problem, EVENT, **QUICK).value == pytest.approx(1 - safe_below(3), rel=0.15)

    found = wc.bounds(wc.Problem(runs, XY, on_failure="skip"), EVENT, seed=0)
    found.save(tmp_path / "b.json")
    found = wc.load(tmp_path / "b.json")
    table = found.table("runs")
    assert (len(table), sum(table.role == "failed")) == (120, sum(x > 2))
    assert f"leaves out {sum(x > 2)} that failed" in " ".join(str(found).split())
    found.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "The emulator and its true runs" in page
    assert "<load>" not in page


def test_runs_that_fail_at_random_are_no_region():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-3, 3, (2, 100))
    runs = wc.PastRuns({"x": x, "y": y, "z": np.where(np.arange(100) < 10, np.nan, x + y)}, "z")
    assert codes(wc.evaluate(wc.Problem(runs, XY, on_failure="skip"), EVENT, **QUICK)) == []
    found = wc.evaluate(wc.Problem(runs, XY, on_failure="worst"), EVENT, **QUICK)
    assert found.value == pytest.approx(0.1 + 0.9 * stats.norm.sf(3 / np.sqrt(2)), rel=0.1)


def test_a_region_is_found_among_idle_inputs_and_ties():
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=(6, 150)), rng.integers(2, size=(1, 150)), np.ones((1, 150))]
    fails = (x[2] > 0.5) & (x[6] == 1)
    region = FailingRegion(x[:, ~fails], x[:, fails], lambda rows: rows[:, 0])
    assert (region.is_clustered, region.leading_inputs) == (True, [2, 6])


@pytest.mark.skipif(os.name == "nt", reason="uses sh")
def test_a_time_out_is_a_failed_run(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    script = f'mkdir {tmp_path}/once 2>/dev/null && sleep 60; echo "$0"'
    program = wc.Program(["sh", "-c", script, "{x}"], timeout=1)
    found = wc.evaluate(wc.Problem(program, XY, on_failure="skip"), wc.Mean(), **EMULATED)
    assert "ran past the time limit" in found.failed_runs.causes[0]
    assert found.value == pytest.approx(0, abs=1e-3)


def test_a_run_that_kills_its_worker_is_told_from_those_beside_it(monkeypatch):
    """Starting processes takes seconds, so threads stand in. An experiment has real ones."""
    problem = wc.Problem(lambda x, y: x + y, XY, on_failure="skip")
    fatal = wc.evaluate(problem, wc.Mean(), **EMULATED).emulation.true_runs[5].inputs
    work = workers._work_on_one

    def crashing(*arguments):
        if tuple(arguments[-1].x[:, 0]) == fatal:
            raise BrokenExecutor
        return work(*arguments)

    monkeypatch.setattr(workers, "_work_on_one", crashing)
    with joblib.parallel_config(backend="threading"):
        found = wc.evaluate(problem, wc.Mean(), n_jobs=2, **EMULATED)
    assert (found.failed_runs.inputs, found.failed_runs.causes) == ((fatal,), ("its worker died",))
    assert len(found.emulation.true_runs) == 39


@settings(max_examples=25, deadline=None)
@given(st.lists(st.floats(-4, 4), min_size=1, max_size=30))
def test_halving_a_batch_finds_just_the_rows_that_raise(values):
    x = np.array([values, values])
    y = Model(raising, ("x", "y"), True).run(x.copy, True, lambda cause: None)
    np.testing.assert_array_equal(y, diverging(*x))
