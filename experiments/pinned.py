"""Whether seeded studies still give the results in pinned.json, to ten digits.

Run it before and after a change that should move no number. `--write` pins today's results.
Any other arguments choose the studies whose names hold one of them.
Another processor or NumPy rounds differently and may take another path, so it is not a test.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyvinecopulib as pv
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

matrix = [[1, 0.4, 0.2], [0.4, 1, 0.3], [0.2, 0.3, 1]]
gaussian = wc.copulas.gaussian(matrix, ["a", "b", "c"])
referenced = problem(total, normal, normal, lognormal, reference=gaussian)
correlations = {("a", "b"): wc.Spearman(0.1, 0.4), ("b", "c"): wc.Pearson(0.3)}
correlated = problem(total, normal, normal, lognormal, known=correlations)
tails = {("a", "b"): [wc.Tau(0.1, 0.3), wc.JointTail(0, 0.2, level=0.99)]}
tail_known = problem(total, normal, lognormal, known=tails)
group = {("a", "b"): pv.Bicop(family=pv.families.gumbel, parameters=np.array([[1.5]]))}
grouped = problem(total, normal, normal, lognormal, known=group)


def bounds(subject, quantity=Q99, **options):
    return wc.bounds(subject, quantity, seed=1, **options)


def stress(subject, quantity=Q99, **options):
    return wc.stress(subject, quantity, n=2**15, seed=1, **options)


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
    "reference": lambda: search(referenced, max_pairs=1, bounds=True),
    "emulated reference": lambda: search(referenced, surrogate=True, budget=60, bounds=True),
    "group": lambda: search(grouped),
    "ladder under knowledge": lambda: search(tail_known, bounds=True, budget=5_000_000),
    "bounds of a probability": lambda: bounds(three, wc.Probability(below=-2)),
    "bounds of a shortfall": lambda: bounds(waves, wc.ExpectedShortfall(0.05)),
    "bounds of a mean": lambda: bounds(loss, wc.Mean()),
    "bounds under correlations": lambda: bounds(correlated, constrained=True),
    "bounds under a joint tail": lambda: bounds(tail_known, constrained=True),
    "bounds with a group": lambda: bounds(grouped, constrained=True),
    "bounds in order": lambda: bounds(ordered, constrained=True),
    "emulated bounds": lambda: bounds(two, surrogate=True, budget=40),
    "bounds from past runs": lambda: bounds(problem(past, normal, normal)),
    "stress": lambda: stress(two),
    "stress of a reference": lambda: stress(referenced, wc.ExpectedShortfall(0.95)),
    "stress under correlations": lambda: stress(correlated, radii=[0.2, 0.3]),
    "stress under a joint tail": lambda: stress(tail_known, wc.Probability(above=5)),
    "stress with a group": lambda: stress(grouped, radii=[0.2]),
    "emulated stress": lambda: stress(two, wc.Probability(above=5), surrogate=True, budget=40),
    "stress from past runs": lambda: stress(problem(past, normal, normal), radii=[0.01]),
}


def without_labels(fields):
    """Leave out the libraries' versions, and the codes of the warnings, whose text is pinned."""
    return {key: value for key, value in fields.items() if key not in ("origin", "diagnostics")}


def with_each_margin(saved):
    """Write out each input's margin, so that a pin holds whichever of them are stored once."""
    for record in saved.get("inputs", ()):
        if "like" in record:
            record |= saved["inputs"][record.pop("like")] | {"name": record["name"]}
    return saved


def pin(answer):
    """Return its first lines, and a digest of all that it prints, samples and saves."""
    parts = [str(answer), getattr(answer, "model_calls", None)]
    if hasattr(answer, "sample"):
        radius = [max(answer.curve)] if hasattr(answer, "curve") else []
        parts.append(answer.sample(5, *radius, seed=0).tolist())
    if hasattr(answer, "save"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "answer.json")
            answer.save(path)
            saved = json.loads(path.read_text(), object_hook=without_labels)
            parts.append(with_each_margin(saved))
    rounded = json.loads(json.dumps(parts), parse_float=lambda text: f"{float(text):.9e}")
    digest = hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]
    return [" ".join(" ".join(parts[0].splitlines()[:3]).split()), parts[1], digest]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    words = [word for word in sys.argv[1:] if word != "--write"] or [""]
    chosen = [name for name in STUDIES if any(word in name for word in words)]
    found = {name: pin(STUDIES[name]()) for name in chosen}
    pinned = json.loads(PINS.read_text())
    if "--write" in sys.argv:
        pinned |= found
        PINS.write_text(json.dumps({name: pinned[name] for name in STUDIES}, indent=1) + "\n")
    moved = [name for name in found if found[name] != pinned.get(name)]
    for name in moved:
        print(f"{name}\n  was {pinned.get(name)}\n  is  {found[name]}")
    print(f"{len(found) - len(moved)} of {len(found)} studies are as pinned.")
    sys.exit(bool(moved))
