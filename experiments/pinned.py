"""Whether seeded studies still give the results in pinned.json, to ten digits.

Run it before and after a change that should move no number. `--write` pins today's results.
Another processor or NumPy rounds differently and may take another path, so it is not a test.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import Q99, flood_problem, nonmonotone_problem
from scipy import stats

import worstcase as wc

PINS = Path(__file__).with_suffix(".json")
N = 2**16


def total(x):
    return x.sum(axis=1)


def problem(model, *laws, **options):
    return wc.Problem(model, dict(zip("abcdefgh", laws, strict=False)), **options)


def search(subject, quantity=Q99, n=N, **options):
    return wc.search(subject, quantity, n=n, seed=1, **options)


normal, lognormal = stats.norm(), stats.lognorm(0.5)
two, three = problem(total, normal, lognormal), problem(total, normal, normal, lognormal)
known = {("a", "b"): wc.Tau(0.1, 0.4), ("b", "c"): wc.Pearson(0.3), ("a", "c"): wc.Spearman(0, 0.5)}
partly_known = problem(total, lognormal, normal, lognormal, normal, known=known)
ordered = problem(lambda a, b, c: b - a + c, normal, stats.norm(1), normal, ordered=[("a", "b")])
loss = problem(lambda a, b, c: a + 1e10 * b * c, normal, *[stats.bernoulli(1e-4)] * 2)
system = problem(wc.series(lambda a, b: 7 - a - b, lambda c: 1e-3 * (5 - c)), *[normal] * 3)
waves = problem(lambda a, b, c: np.sin(a) * b + c, normal, normal, normal)
rows = np.random.default_rng(0).standard_normal((60, 2))
past = wc.PastRuns(
    {"a": rows[:, 0], "b": rows[:, 1], "y": rows[:, 0] + np.exp(rows[:, 1] / 3)}, "y"
)
FAILS = wc.Probability(below=0)

STUDIES = {
    "flood": lambda: search(flood_problem(), n=None),
    "flood, small budget": lambda: search(flood_problem(), n=None, budget=150_000),
    "non-monotone": lambda: search(nonmonotone_problem(), wc.Quantile(0.05)),
    "smallest quantile": lambda: search(three, sense="min"),
    "grid": lambda: search(three, method="grid", grid="lhs", grid_size=40),
    "bayes": lambda: search(two, method="bayes", families=["gaussian"]),
    "knowledge, assessed": lambda: search(partly_known, assess=True, budget=20_000_000),
    "ordered": lambda: search(ordered, wc.ExpectedShortfall(0.01)),
    "discrete": lambda: search(problem(total, *[stats.poisson(3)] * 3), wc.Probability(above=15)),
    "rare event": lambda: search(three, wc.Probability(above=22), families=["gumbel"]),
    "extreme level": lambda: search(two, wc.ExpectedShortfall(1 - 1e-6)),
    "rare loss": lambda: search(loss, wc.Mean()),
    "heavy tails": lambda: search(problem(total, *[stats.pareto(1.5)] * 2), wc.Mean()),
    "system": lambda: search(system, FAILS, families=["gaussian"]),
    "ladder": lambda: search(three, max_pairs=1, bounds=True),
    "emulator": lambda: search(three, surrogate=True, budget=40),
    "emulated probability": lambda: search(two, wc.Probability(above=7), surrogate=True, budget=30),
    "past runs": lambda: search(problem(past, normal, normal), wc.ExpectedShortfall(0.95)),
    "evaluate": lambda: wc.evaluate(three, wc.Quantile(1e-7), seed=1),
    "sweep": lambda: wc.sweep(partly_known, Q99, ("a", "c"), n=N, seed=1),
    "sorm": lambda: wc.sorm(system, FAILS),
    "bounds of a probability": lambda: wc.bounds(three, wc.Probability(below=-2), seed=1),
    "bounds of a shortfall": lambda: wc.bounds(waves, wc.ExpectedShortfall(0.05), seed=1),
    "bounds of a mean": lambda: wc.bounds(loss, wc.Mean(), seed=1),
}


def pin(answer):
    """Its first lines, for a reader, and a digest of all that it prints, samples and saves."""
    parts = [str(answer), getattr(answer, "model_calls", None)]
    if hasattr(answer, "sample"):
        parts.append(answer.sample(5, seed=0).tolist())
    if isinstance(answer, wc.Result):
        with tempfile.TemporaryDirectory() as folder:
            answer.save(path := Path(folder, "result.json"))
            parts.append(json.loads(path.read_text()) | {"origin": None})
    rounded = json.loads(json.dumps(parts), parse_float=lambda text: f"{float(text):.9e}")
    digest = hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]
    return [" ".join(" ".join(parts[0].splitlines()[:3]).split()), parts[1], digest]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = {name: pin(study()) for name, study in STUDIES.items()}
    if "--write" in sys.argv:
        PINS.write_text(json.dumps(found, indent=1) + "\n")
    pinned = json.loads(PINS.read_text())
    moved = [name for name in found if found[name] != pinned.get(name)]
    for name in moved:
        print(f"{name}\n  was {pinned.get(name)}\n  is  {found[name]}")
    print(f"{len(found) - len(moved)} of {len(found)} studies are as pinned.")
    sys.exit(bool(moved))
