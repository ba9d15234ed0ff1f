"""Kills a study with SIGKILL at 20 random moments, and resumes it each time. It needs POSIX."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

JOBS = 2
MODEL = """
import time

def slow(a, b, c):
    time.sleep(0.4)
    with open("log", "a") as log:
        log.write(f"{a!r} {b!r}\\n")
    return a + b * c + a * a / 5
"""
STUDY = """
model = "model.py:slow"
vectorized = false
quantity = { quantile = 0.99 }
inputs.a = { law = "norm" }
inputs.b = { law = "expon" }
inputs.c = { law = "uniform", lower = 1, upper = 2 }
search = { surrogate = true, budget = 150, n = 16384, seed = 0 }
"""
COMMAND = [sys.executable, "-m", "worstcase", "run", "--json", "--overwrite", "--jobs", str(JOBS)]


def run(folder, kills):
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY)
    killed = 0
    for seconds in np.random.default_rng(0).uniform(1, 7, kills):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(COMMAND, cwd=folder, start_new_session=True, **options)
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            killed += process.wait() == -signal.SIGKILL
    result = json.loads(subprocess.check_output(COMMAND, cwd=folder, stderr=subprocess.DEVNULL))
    return result, len((folder / "log").read_text().splitlines()), killed


with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
    (whole, needed, _), (resumed, made, killed) = run(Path(first), 0), run(Path(second), 20)
print(f"Killed {killed} times. Same result: {whole == resumed}. Runs: {made} against {needed}.")
