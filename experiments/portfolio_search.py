"""Searches of portfolios: their values and times, and each worst law checked from its own draws.

Run it with the names of some cases, or with none for all but "figure". Times are in CPU seconds,
and as a ratio to NumPy's drawing of 100 million normal numbers in the same run.
"""

import sys
import time
from collections.abc import Callable, Iterator
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy import stats

import worstcase as wc

DEFAULT_RATES = 0.001, 0.003, 0.01, 0.03, 0.08
MODULES = "market", "credit", "life", "health", "non_life"

TOP_MATRIX = np.array(
    [
        [1, 0.25, 0.25, 0.25, 0.25],
        [0.25, 1, 0.25, 0.25, 0.5],
        [0.25, 0.25, 1, 0.25, 0],
        [0.25, 0.25, 0.25, 1, 0],
        [0.25, 0.5, 0, 0, 1],
    ]
)


def timed(title: str, problem: wc.Problem, quantity, **options) -> wc.Result:
    start = time.process_time()
    rng = np.random.default_rng(0)
    for _ in range(10):
        rng.standard_normal(10**6)
    unit = 10 * (time.process_time() - start)
    start = time.process_time()
    result = wc.search(problem, quantity, seed=0, **options)
    seconds = time.process_time() - start
    print(f"\n{title}: {seconds:.1f} s, {seconds / unit:.1f} times NumPy's draws")
    for law in ("independent", "baseline", "reference", "worst"):
        if estimate := getattr(result, law):
            print(f"  {law:12} {estimate}")
    return result


def draws(result: wc.Result, rows: int, step: int = 2**13) -> Iterator[np.ndarray]:
    return (result.sample(step, seed) for seed in range(rows // step))


def credit() -> None:
    """1,000 obligors in five ratings, with unequal exposures and a factor reference."""
    size = 200
    buckets = [tuple(f"o{b}_{k}" for k in range(size)) for b in range(len(DEFAULT_RATES))]
    names = [name for bucket in buckets for name in bucket]
    rates = np.repeat(DEFAULT_RATES, size)
    laws = {rate: stats.bernoulli(rate) for rate in DEFAULT_RATES}
    exposures = np.random.default_rng(1).lognormal(0, 0.7, len(names))
    within = 0.006, 0.012, 0.024, 0.045, 0.07
    stated = {
        (a, b): within[a] if a == b else 0.6 * np.sqrt(within[a] * within[b])
        for a, b in combinations_with_replacement(range(len(buckets)), 2)
    }
    problem = wc.Problem(
        wc.Sum(dict(zip(names, exposures, strict=True))),
        {name: laws[rate] for name, rate in zip(names, rates, strict=True)},
        known={(buckets[a], buckets[b]): wc.Pearson(value) for (a, b), value in stated.items()},
        reference=wc.copulas.factor(dict.fromkeys(names, 0.4), names),
    )
    result = timed("Credit book, q99.9", problem, wc.Quantile(0.999))
    counts, losses = [], []
    for x in draws(result, 2**19):
        counts.append(x.reshape(len(x), len(buckets), size).sum(axis=2))
        losses.append(x @ exposures)
    counts, losses = np.vstack(counts), np.concatenate(losses)
    variances = size * np.multiply(DEFAULT_RATES, np.subtract(1, DEFAULT_RATES))
    found = np.cov(counts.T) / np.sqrt(np.outer(variances, variances))
    found = (found - np.eye(len(buckets))) / (size - np.eye(len(buckets)))
    ratios = [found[pair] / value for pair, value in stated.items()]
    print(f"  own draws: default rates {(counts.mean(axis=0) / size).round(4)}")
    print(f"  correlations {min(ratios):.2f} to {max(ratios):.2f} times those stated")
    print(f"  share at or past the worst value {np.mean(losses >= result.worst.value):.5f}")


def insurer() -> None:
    """25 lognormal risks in five modules, with a matrix inside each and one between the totals."""
    modules = {module: [f"{module}_{k}" for k in range(5)] for module in MODULES}
    inputs = {
        name: stats.lognorm(0.25 + 0.05 * k, scale=10 + 5 * m)
        for m, members in enumerate(modules.values())
        for k, name in enumerate(members)
    }
    inner = {
        (members[a], members[b]): 0.5 if b == a + 1 else 0.25
        for members in modules.values()
        for a, b in combinations(range(5), 2)
    }
    top = {(MODULES[a], MODULES[b]): TOP_MATRIX[a, b] for a, b in combinations(range(5), 2)}
    known = {pair: wc.Pearson(value) for pair, value in (inner | top).items()}
    problem = wc.Problem(wc.Sum(), inputs, totals=modules, known=known)
    result = timed("Insurer, q99.5", problem, wc.Quantile(0.995))
    x = result.sample(2**20, seed=1)
    columns = dict(zip(inputs, x.T, strict=True))
    columns |= {module: sum(columns[name] for name in own) for module, own in modules.items()}
    for title, stated in (("inside the modules", inner), ("between the totals", top)):
        misses = (np.corrcoef(columns[a], columns[b])[0, 1] - r for (a, b), r in stated.items())
        print(f"  own draws: largest miss {title} {max(map(abs, misses)):.4f}")
    print(f"  quantile {np.quantile(x.sum(axis=1), 0.995):.1f}")


def closed_form() -> None:
    """Two modules of three normals with known Gaussian copulas, whose totals correlate at 0.4."""
    modules = {"a": ["a1", "a2", "a3"], "b": ["b1", "b2", "b3"]}
    inner = {"a": 0.5, "b": 0.2}
    known = {("a", "b"): wc.Pearson(0.4)}
    for module, members in modules.items():
        matrix = inner[module] + (1 - inner[module]) * np.eye(3)
        known[tuple(members)] = wc.copulas.gaussian(matrix, members)
    inputs = {name: stats.norm() for members in modules.values() for name in members}
    problem = wc.Problem(wc.Sum(), inputs, totals=modules, known=known)
    a, b = (3 + 6 * rho for rho in inner.values())
    exact = stats.norm.ppf(0.995) * np.sqrt(a + b + 2 * 0.4 * np.sqrt(a * b))
    for families in (["gaussian"], None):
        title = f"Known modules, closed form {exact:.3f}, families {families}"
        timed(title, problem, wc.Quantile(0.995), families=families)


def alike() -> None:
    """Alike inputs with one correlation, for which the worst of any law is known."""
    for count, worst in ((100, 58), (1000, 508)):
        names = tuple(f"o{k}" for k in range(count))
        inputs = dict.fromkeys(names, stats.bernoulli(0.01))
        problem = wc.Problem(wc.Sum(), inputs, known={names: wc.Pearson(0.024133)})
        timed(f"{count:,} obligors, q99.9, any law {worst}", problem, wc.Quantile(0.999))
    names = tuple(f"x{k}" for k in range(40))
    for measure in (wc.Pearson(0.3), wc.Spearman(0.3)):
        problem = wc.Problem(wc.Sum(), dict.fromkeys(names, stats.norm()), known={names: measure})
        timed(f"40 normals, q80, {measure}", problem, wc.Quantile(0.8))


def figure() -> None:
    """Draw the manual's picture of a common cause, for 100 obligors."""
    from manual_figures import save

    names = tuple(f"o{k}" for k in range(100))
    inputs = dict.fromkeys(names, stats.bernoulli(0.01))
    known = {names: wc.Pearson(0.024133)}
    reference = wc.copulas.factor(dict.fromkeys(names, 0.2**0.5), names)
    problem = wc.Problem(wc.Sum(), inputs, known=known, reference=reference, output="defaults")
    result = wc.search(problem, wc.Quantile(0.999), n=2**18, seed=0)
    save(wc.plots.tails(result).figure, "common-cause-tails")


CASES: list[Callable[[], None]] = [closed_form, alike, credit, insurer]

if __name__ == "__main__":
    by_name = {case.__name__: case for case in (*CASES, figure)}
    for case in [by_name[name] for name in sys.argv[1:]] or CASES:
        case()
