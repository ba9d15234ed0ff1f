"""A large table from file to re-ordered file, beside pandas and a plain rearrangement.

Run it from the project's root: python experiments/portfolio_scenarios.py [rows] [columns]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import worstcase as wc

LEVEL = 0.995


def plain_rearrangement(x, rng):
    """Return the quantile after the algorithm of Embrechts, Puccetti and Rüschendorf."""
    rows = len(x) - int(np.ceil(LEVEL * len(x))) + 1
    falling = -np.sort(-x, axis=0)[:rows]
    tail = rng.permuted(falling, axis=0)
    least = -np.inf
    while (now := tail.sum(axis=1).min()) > least:
        least = now
        for k in range(x.shape[1]):
            tail[np.argsort(tail.sum(axis=1) - tail[:, k]), k] = falling[:, k]
    return least


def compare(name, frame, folder, rng):
    source, target = folder / "in.csv", folder / "out.csv"
    frame.to_csv(source, index=False)
    start = time.process_time()
    pd.read_csv(source).to_csv(target, index=False)
    of_pandas = time.process_time() - start
    start = time.process_time()
    problem = wc.Problem(wc.Sum(), wc.Scenarios(source).inputs)
    found = wc.rearrange(problem, wc.Quantile(LEVEL), seed=0)
    found.write(target)
    own = time.process_time() - start
    x = frame.to_numpy(float)
    written = np.loadtxt(target, delimiter=",", skiprows=1, encoding="utf-8-sig")
    assert np.array_equal(np.sort(written, axis=0), np.sort(x, axis=0))
    plain = max(plain_rearrangement(x, rng) for _ in range(5))
    print(
        f"{name:14} {own:5.1f} s, {own / of_pandas:4.1f} times pandas; {found.value:.7g} beside "
        f"{plain:.7g} for the best of five plain runs, and a limit of {found.limit:.7g}"
    )


def main(rows=100_000, columns=25):
    rng = np.random.default_rng(0)
    scores = 0.5 * rng.standard_normal((rows, 1)) + rng.standard_normal((rows, columns))
    losses = 100 * np.exp(scores * np.linspace(0.3, 1.3, columns))
    frame = pd.DataFrame(losses, columns=[f"risk {k + 1}" for k in range(columns)])
    with tempfile.TemporaryDirectory() as folder:
        compare("all digits", frame, Path(folder), rng)
        compare("two decimals", frame.round(2), Path(folder), rng)
        compare("whole numbers", frame.round().astype(int), Path(folder), rng)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
