import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import worstcase as wc
from models import flood
from tests.paths import SAMPLES
from vines import Vine
from worstcase.engine.evaluator import Evaluator
from worstcase.engine.execution.checkpoint import Checkpoint
from worstcase.engine.sampling.design import SamplingDesign, Stream
from worstcase.joint import VineLaw
from worstcase.problem.arguments import check_problem

Q99 = wc.Quantile(0.99)
XY = {"x": stats.norm(), "y": stats.norm()}
SMALL = {"surrogate": True, "budget": 30, "n": 2**12, "families": ["gaussian"], "seed": 0}
REPLAYED = 2
posix = pytest.mark.skipif(os.name == "nt", reason="uses signals and sh")


def numbers(result):
    return result.independent, result.worst, result.steps, result.influence, result.model_calls


def test_the_flood_from_200_runs(flood_problem):
    rows = []
    problem = wc.Problem(lambda x: rows.append(len(x)) or flood.overflow(*x.T), flood.inputs)
    result = wc.search(problem, Q99, surrogate=True, budget=200, seed=0)
    assert sum(rows) == result.model_calls <= 200
    for found, copula in ((result.independent, None), (result.worst, result.copula)):
        truth = wc.evaluate(flood_problem, Q99, copula, seed=1).value
        assert found.value == pytest.approx(truth, abs=0.05)
        assert found.low <= truth <= found.high
    assert (truth + 8.214) / (8.214 - 4.590) >= 0.98
    assert result.steps[0].pair == ("Q", "Ks")
    assert "rests on an emulator" in str(result)
    assert result.warnings == ()


def test_a_poor_emulator_is_called_so():
    result = wc.search(wc.Problem(lambda x, y: np.sin(9 * x * y), XY), wc.Quantile(0.9), **SMALL)
    assert "emulator is poor" in result.warnings[0]
    good = wc.search(wc.Problem(lambda x, y: x + y, XY), wc.Quantile(0.9), **SMALL)
    assert good.warnings == ()


def test_a_rare_probability_on_an_emulator():
    result = wc.search(
        wc.Problem(lambda x, y: x + y, XY), wc.Probability(above=9), **SMALL | {"n": 2**14}
    )
    assert result.worst.value == pytest.approx(stats.norm.sf(4.5), rel=0.05)
    assert result.independent.low < stats.norm.sf(9 / np.sqrt(2)) < result.independent.high


def test_budgets_for_an_emulator(untouchable):
    with pytest.raises(wc.WorstCaseError, match="surrogate=True"):
        wc.search(untouchable, Q99, budget=200)
    for budget, message in (
        (None, "needs a budget"),
        (5, "at least 30"),
        (10**5, "past the limit"),
    ):
        with pytest.raises(wc.WorstCaseError, match=message):
            wc.search(untouchable, Q99, surrogate=True, budget=budget)


def test_past_runs_say_what_to_run_next(tmp_path):
    def model(frame):
        return np.exp(0.4 * frame.x) + frame.y

    runs = pd.DataFrame(np.random.default_rng(0).uniform(-1.2, 1.2, (40, 2)), columns=["x", "y"])
    runs["load"] = model(runs)
    options = {"n": 2**14, "families": ["gaussian"], "seed": 0}
    first = wc.search(wc.Problem(wc.PastRuns(runs, "load"), XY), Q99, **options)
    assert any("worst vine found, the quantity lies where there are" in w for w in first.warnings)
    more = first.table("next_runs")
    pd.concat([runs, more.assign(load=model(more)), more[:2]]).to_csv(tmp_path / "runs.csv")
    second = wc.search(wc.Problem(wc.PastRuns(tmp_path / "runs.csv", "load"), XY), Q99, **options)
    assert second.warnings == ("2 of the runs in runs.csv have an empty cell, and are left out.",)
    assert (
        second.worst.low
        < np.exp(0.4 * 2.3263) + 2.3263
        < second.worst.high
        < second.worst.low + 0.1
    )
    second.save(tmp_path / "r.json")
    assert wc.load(tmp_path / "r.json").emulation == second.emulation
    assert "Emulated." in second._repr_html_()


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def write(body):
        path = tmp_path / "sim"
        path.write_text(f"#!/bin/sh\n{body}\n")
        path.chmod(0o755)
        return path

    return write


@posix
def test_a_program_with_several_outputs(script, tmp_path):
    sim = script("""awk -F, 'NR == 2 {printf "%.17g %.17g", $1 - $2, $1 + $2}' "$1" > "$2" """)
    model = wc.Program([sim, "{input}", "{output}"], outputs=["gap", "total"], output="total")
    found = wc.search(wc.Problem(model, XY), Q99, **SMALL)
    assert numbers(found) == numbers(wc.search(wc.Problem(lambda x, y: x + y, XY), Q99, **SMALL))
    # The two outputs have one worst quantile. Only the sign of the dependence tells them apart.
    assert found.worst.value == pytest.approx(2 * 2.3263, abs=0.06)
    assert found.tau[0, 1] > 0.9
    assert list(tmp_path.glob("worstcase-run-*")) == []


@posix
def test_a_template_retries_and_arguments_that_stay_text(script, tmp_path):
    (tmp_path / "deck").write_text("{{ x }}D1")
    sim = script(
        f'[ "$2" = "\\$(false); 2.0" ] && [ -e {tmp_path}/tried ] && exec cat "$1"; '
        f"touch {tmp_path}/tried; exit 1"
    )
    model = wc.Program([sim, "{input}", "$(false); {y}"], template=tmp_path / "deck", retries=1)
    assert model(x=1.5, y=2) == 15


@posix
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("sleep 60", "ran past the time limit of 0.5 s"),
        ("echo no licence >&2; exit 7", "exited with code 7.*no licence"),
        ("echo 1", "gave 1 values, not 2"),
        ("echo 1 oops", "'oops', which is not a number"),
    ],
)
def test_a_failing_program_is_explained_and_leaves_no_child(script, tmp_path, body, message):
    sim = script(f"sleep 60 & echo $! > {tmp_path}/child; {body}")
    model = wc.Program([sim], outputs=["a", "b"], output="b", timeout=0.5)
    with pytest.raises(wc.WorstCaseError, match=f"At x=.*{message}"):
        wc.search(wc.Problem(model, XY), Q99, **SMALL)
    time.sleep(0.1)
    status = Path("/proc", (tmp_path / "child").read_text().strip(), "stat")
    assert not status.exists() or status.read_text().split()[2] == "Z"


def logged(log, broken=None, seconds=0.0):
    """A row-wise model that logs its finished runs. It fails in a corner while `broken` exists."""

    def model(x, y):
        if broken and broken.exists() and min(x, y) > 1.9:
            raise RuntimeError("lost the licence")
        time.sleep(seconds)
        with open(log, "a") as file:
            file.write(f"{x!r} {os.getpid()}\n")
        return x + np.tanh(y)

    return wc.Problem(model, XY, vectorized=False)


def runs_in(log):
    return [line.split()[0] for line in log.read_text().splitlines()]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return wc.search(logged(tmp_path_factory.mktemp("unbroken") / "log"), Q99, **SMALL)


def test_the_unbroken_result_is_right(unbroken):
    assert unbroken.worst.value == pytest.approx(2.3263 + np.tanh(2.3263), abs=0.03)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failure_loses_no_finished_run(tmp_path, unbroken, n_jobs):
    problem = logged(tmp_path / "log", tmp_path / "broken", 0.01)
    options = SMALL | {"n_jobs": n_jobs, "checkpoint": tmp_path / "c"}
    (tmp_path / "broken").touch()
    with joblib.parallel_config(backend="threading"):
        with pytest.raises(wc.WorstCaseError, match="lost the licence"):
            wc.search(problem, Q99, **options)
        assert len(runs_in(tmp_path / "log")) >= 10
        (tmp_path / "broken").unlink()
        assert numbers(wc.search(problem, Q99, **options)) == numbers(unbroken)
    assert len(runs_in(tmp_path / "log")) == 30 + REPLAYED


def test_a_full_disk_loses_no_finished_run(tmp_path, unbroken, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    put_run, problem = Checkpoint.put_run, logged(tmp_path / "log")

    def on_a_filling_disk(self, x, y):
        if len(self.runs()[1]) == 9:
            self._db.execute("PRAGMA query_only = ON")
        put_run(self, x, y)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "put_run", on_a_filling_disk)
        with pytest.raises(wc.WorstCaseError, match=r"could not be written.*are safe in"):
            wc.search(problem, Q99, checkpoint=tmp_path / "c", **SMALL)
    assert numbers(wc.search(problem, Q99, checkpoint=tmp_path / "c", **SMALL)) == numbers(unbroken)
    assert len(runs_in(tmp_path / "log")) == 30 + REPLAYED


def test_a_cheap_search_resumes_from_its_progress(normals, tmp_path):
    rows, stop = [], [800_000]

    def model(x):
        rows.append(len(x))
        if sum(rows) > stop[0]:
            raise KeyboardInterrupt
        return x @ [1, -2, 3, 1]

    with pytest.raises(KeyboardInterrupt):
        wc.search(normals(4, model), Q99, checkpoint=tmp_path / "c")
    rows[:], stop[0] = [], np.inf
    resumed = wc.search(normals(4, model), Q99, checkpoint=tmp_path / "c")
    assert sum(rows) < resumed.model_calls - 200_000
    assert resumed.worst.value == pytest.approx(7 * 2.3263, abs=0.03)
    assert numbers(resumed) == numbers(
        wc.search(normals(4, model), Q99, seed=resumed.settings.seed)
    )


def test_a_checkpoint_of_another_model_is_refused(tmp_path):
    def scaled(weight, inputs=XY):
        return wc.Problem(lambda x, y: x + weight * y, inputs)

    options = SMALL | {"checkpoint": tmp_path / "c"}
    wc.search(scaled(1), Q99, **options)
    for problem, part in [(scaled(2), "model"), (scaled(1, XY | {"z": 1}), "inputs")]:
        with pytest.raises(wc.WorstCaseError, match=f"another study: it differs in its {part}"):
            wc.search(problem, Q99, **options)
    assert "model has changed" in wc.search(scaled(1.0), Q99, **options).warnings[0]


def test_other_files_and_other_users_of_a_checkpoint(untouchable, tmp_path):
    (tmp_path / "notes").write_text("my notes " * 100)
    sqlite3.connect(tmp_path / "other").execute("CREATE TABLE t (x)").connection.close()
    for name in ("notes", "other"):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(wc.WorstCaseError, match="not a checkpoint"):
            wc.search(untouchable, Q99, checkpoint=tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    code = f"from {Checkpoint.__module__} import Checkpoint; Checkpoint({str(tmp_path / 'c')!r})"
    with Checkpoint(tmp_path / "c"):
        assert (
            "in use by another run"
            in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
        )


def test_the_saved_checkpoint_of_version_1_opens(tmp_path):
    shutil.copy(SAMPLES / "checkpoint-v1.sqlite", tmp_path / "c")
    with Checkpoint(tmp_path / "c") as checkpoint:
        rows, stored = [], len(checkpoint.runs()[1])
    problem = wc.Problem(lambda x, y: rows.append(x) or x + y, XY)
    result = wc.search(problem, Q99, checkpoint=tmp_path / "c", **SMALL)
    assert result.worst.value == pytest.approx(2 * 2.3263, abs=0.1)
    with Checkpoint(tmp_path / "c") as checkpoint:
        x, y = checkpoint.runs()
    assert np.array_equal(x.sum(axis=1), y)
    assert sum(map(len, rows)) == len(y) - stored + REPLAYED < 30


@posix
def test_the_command_survives_being_killed(script, tmp_path):
    script(f'echo "$1" >> {tmp_path}/log; sleep 0.05; echo "$1"')
    (tmp_path / "study.toml").write_text(
        '[program]\ncommand = ["sim", "{x}"]\n[quantity]\nquantile = 0.9\n[inputs]\n'
        'x = { law = "norm" }\ny = { law = "norm" }\n[search]\nsurrogate = true\nbudget = 30\nn = '
        "4096\n"
    )
    command, log = [sys.executable, "-m", "worstcase", "run", "--json"], tmp_path / "log"
    process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)})
    while process.poll() is None and not (log.exists() and len(runs_in(log)) > 8):
        time.sleep(0.01)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    found = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert found["worst"]["value"] == pytest.approx(1.28, abs=0.05)
    assert len(runs_in(log)) - REPLAYED in (30, 31)
    assert (tmp_path / "results/tables/next_runs.csv").exists()


@posix
def test_a_dask_cluster_gives_the_local_result_although_a_worker_dies(
    tmp_path, unbroken, normals, monkeypatch
):
    from distributed import Client, LocalCluster

    from worstcase.engine.execution import workers

    log = tmp_path / "log"

    def kill_a_worker():
        while not (log.exists() and len(runs_in(log)) > 5):
            time.sleep(0.01)
        os.kill(int(log.read_text().split()[1]), signal.SIGKILL)

    local = wc.search(normals(3), Q99, budget=200_000, seed=0)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        threading.Thread(target=kill_a_worker, daemon=True).start()
        assert numbers(wc.search(logged(log, seconds=0.05), Q99, **SMALL)) == numbers(unbroken)
        monkeypatch.setattr(workers, "_DISPATCH_SECONDS", -1)
        monkeypatch.setattr(workers, "_START_SECONDS", -1)
        problem = wc.Problem(lambda x: x.sum(axis=1), dict.fromkeys(local.names, stats.norm()))
        assert numbers(wc.search(problem, Q99, budget=200_000, seed=0)) == numbers(local)
    processes = {int(line.split()[1]) for line in log.read_text().splitlines()}
    assert len(processes) >= 2
    assert os.getpid() not in processes


def test_a_slow_row_wise_model_is_stored_run_by_run_without_an_emulator(tmp_path):
    calls = 0

    def model(x, y):
        nonlocal calls
        calls += 1
        time.sleep(0.03 * (calls <= 2))
        if calls == 50:
            raise KeyboardInterrupt
        return x + y

    for rows in (49, 2 * 49):  # interrupted, then resumed
        with Checkpoint(tmp_path / "c") as store, suppress(KeyboardInterrupt):
            evaluator = Evaluator(check_problem(model, XY, vectorized=False), 1, False, None, store)
            evaluator.output(VineLaw(Vine(2)), SamplingDesign(0, Stream.SEARCH, (0, 1)), 2 * 49)
        with Checkpoint(tmp_path / "c") as store:
            assert (len(store.runs()[1]), calls) == (rows, rows + 1)


def test_runs_at_given_inputs_are_stored_too(tmp_path):
    calls = []
    problem = check_problem(lambda x, y: calls.append(time.sleep(0.03)) or x - y, XY, False)
    x = np.arange(12.0).reshape(2, 6) ** 2
    for _ in range(2):
        with Checkpoint(tmp_path / "c") as store:
            assert np.array_equal(Evaluator(problem, 1, False, None, store).at(x), x[0] - x[1])
        assert len(calls) == 6
