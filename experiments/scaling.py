"""How the search scales with inputs, with n and with workers. It takes about five minutes."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time

import numpy as np
from benchmark import peak_gib, timed
from common import Q99, flood_problem
from scipy import stats

import worstcase as wc
from models import flood, weighted_sum


def weighted(weights):
    inputs = {f"x{k}": stats.norm() for k in range(len(weights))}
    result, seconds = timed(wc.search, wc.Problem(lambda x: x @ weights, inputs), Q99, seed=0)
    start, end = stats.norm.ppf(0.99) * np.array([np.linalg.norm(weights), np.abs(weights).sum()])
    print(
        f"{len(weights)} inputs: {(result.worst.value - start) / (end - start):.2%} of the way, "
        f"{result.model_calls:,} rows, {seconds:.1f} s, peak so far {peak_gib():.2f} GiB"
    )


def slow_flood(x):
    """The flood model, made to burn 20 microseconds of processor time for each row."""
    end = time.thread_time() + 20e-6 * len(x)
    while time.thread_time() < end:
        pass
    return flood.overflow(*x.T)


def jobs(label, problem):
    (one, alone), (two, shared) = (timed(wc.search, problem, Q99, seed=0, n_jobs=k) for k in (1, 2))
    same = one.worst == two.worst and one.steps == two.steps and one.influence == two.influence
    print(f"{label}: {alone:.1f} s, with two jobs {alone / shared:.2f} times faster; same: {same}")


if __name__ == "__main__":
    weighted(weighted_sum.weights(30))
    weighted(np.random.default_rng(0).permutation(np.r_[weighted_sum.weights(10), np.zeros(90)]))
    times = [timed(wc.search, flood_problem(), Q99, n=n, seed=0)[1] for n in (500_000, 5_000_000)]
    print(f"n from 500,000 to 5,000,000: {times[1] / times[0]:.1f} times the time")
    jobs("cheap model", flood_problem())
    jobs("20 microseconds a row", wc.Problem(slow_flood, flood.inputs))
