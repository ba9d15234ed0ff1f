"""Brackets of random portfolios, each checked from the attaining law's own draws.

The margins, weights, buckets, quantity and sense are random. The statements, on sets and on totals,
are read from a hidden factor law, so that law meets them and must lie within the limit. Each
problem is solved as a `Sum` and as a plain function, and neither's law may pass the other's limit.
Arguments: the first seed, the one after the last, and "search" to search each problem too.
"""

import sys
import tempfile
import time
import traceback
import warnings
from itertools import combinations, combinations_with_replacement
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import worstcase as wc

ROWS = 2**17

LAWS = {
    "normal": lambda rng: stats.norm(rng.uniform(-1, 3), rng.uniform(0.5, 2)),
    "lognormal": lambda rng: stats.lognorm(rng.uniform(0.2, 0.7)),
    "uniform": lambda rng: stats.uniform(0, rng.uniform(1, 5)),
    "default": lambda rng: stats.bernoulli(rng.uniform(0.02, 0.3)),
    "count": lambda rng: stats.poisson(rng.uniform(0.5, 4)),
    "gamma": lambda rng: stats.gamma(rng.uniform(0.8, 4)),
}


class Portfolio(NamedTuple):
    laws: dict
    weights: np.ndarray
    buckets: list
    """The places of each bucket's inputs, which share a law. Each bucket is a total too."""
    hidden: np.ndarray
    """Draws of a law that meets the statements."""

    @property
    def totals(self):
        names = list(self.laws)
        return {
            f"t{b}": {names[k]: float(self.weights[k]) for k in places}
            for b, places in enumerate(self.buckets)
        }

    def total(self, x, b):
        return x[:, self.buckets[b]] @ self.weights[self.buckets[b]]


def random_portfolio(rng):
    sizes = rng.choice([2, 3, 5, 12, 30], rng.integers(1, 4))
    sizes[0] = max(sizes[0], 3)
    kinds = rng.choice(list(LAWS), len(sizes)) if rng.random() < 0.7 else ["default"] * len(sizes)
    buckets = np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
    common = rng.standard_normal((ROWS, 1))
    df = rng.choice([4, 1000])
    mixing = np.sqrt(df / rng.chisquare(df, (ROWS, 1)))
    laws, columns = {}, []
    for b, (size, kind) in enumerate(zip(sizes, kinds, strict=True)):
        law = LAWS[kind](rng)
        shared, own = rng.uniform(0, 0.55, 2)
        z = shared * common + own * rng.standard_normal((ROWS, 1))
        z = z + np.sqrt(1 - shared**2 - own**2) * rng.standard_normal((ROWS, size))
        ranks = np.argsort(np.argsort(z * mixing, axis=0), axis=0)
        columns.append(law.ppf((np.arange(ROWS) + 0.5) / ROWS)[ranks])
        laws |= {f"{kind}{b}_{k}": law for k in range(size)}
    weights = np.ones(len(laws)) if rng.random() < 0.5 else rng.lognormal(0, 0.6, len(laws))
    if rng.random() < 0.2:
        weights[buckets[-1]] *= -1
    return Portfolio(laws, weights * 10.0 ** rng.choice([0, 0, -9, 9]), buckets, np.hstack(columns))


def pair_values(kind, x, first, second):
    """Return the measure for each pair with one input from each set."""
    columns = x[:, np.union1d(first, second)]
    matrix = np.corrcoef((stats.rankdata(columns, axis=0) if kind is wc.Spearman else columns).T)
    if first is second:
        return matrix[np.triu_indices(len(first), 1)]
    return matrix[: len(first), len(first) :].ravel()


def random_statements(rng, book):
    """Return `known`, and for each key the function that reads its values from draws."""
    names = np.array(list(book.laws))
    known, readers = {}, {}

    def state(key, kind, reader, is_relative=False):
        value = float(np.mean(reader(book.hidden)))
        room = rng.choice([0, 0.1]) * (value if is_relative else 1)
        known[key] = kind(value - room, min(value + room, np.inf if is_relative else 1))
        readers[key] = reader

    style = rng.choice(["nothing", "sets", "sets", "sd", "totals", "totals"])
    kind = [wc.Pearson, wc.Spearman][rng.integers(2)]
    for a, b in combinations_with_replacement(book.buckets, 2):
        if style == "sets" or (style == "totals" and a is b and rng.random() < 0.7):
            key = tuple(names[a].tolist()), tuple(names[b].tolist())
            state(key, kind, lambda x, a=a, b=b: pair_values(kind, x, a, b))
    for b in range(len(book.buckets)):
        if style == "sd" or (style == "totals" and rng.random() < 0.2):
            state(f"t{b}", wc.Sd, lambda x, b=b: book.total(x, b).std(), is_relative=True)
    for a, b in combinations(range(len(book.buckets)), 2) if style == "totals" else ():

        def between(x, a=a, b=b):
            return np.corrcoef(book.total(x, a), book.total(x, b))[0, 1]

        state((f"t{a}", f"t{b}"), wc.Pearson, between)
    return style, known, readers


def value_range(quantity, y):
    """Return the range that the quantity lies in, allowing four standard errors."""
    if isinstance(quantity, wc.Quantile):
        slack = 4 * np.sqrt(quantity.alpha * (1 - quantity.alpha) / len(y))
        return np.quantile(y, [quantity.alpha - slack, quantity.alpha + slack])
    if isinstance(quantity, wc.ExpectedShortfall):
        edge = np.quantile(y, quantity.alpha)
        terms = edge + np.maximum(y - edge, 0) / (1 - quantity.alpha)
    else:
        terms = y > quantity.above if isinstance(quantity, wc.Probability) else y
    return (
        terms.mean() + np.array([-4, 4]) * (terms.std() + (terms.dtype == bool) / 300) / ROWS**0.5
    )


def faults_of_draws(x, book, known, readers, quantity, low, high):
    """Yield what is wrong with a law's draws, whose quantity should be from `low` to `high`."""
    for (name, law), column in zip(book.laws.items(), x.T, strict=True):
        points = law.ppf(np.linspace(0.001, 0.999, 40)) + 1e-6
        shares = np.searchsorted(np.sort(column), points) / len(column)
        if (error := np.abs(shares - law.cdf(points)).max()) > 0.008:
            yield f"the margin of {name} is off by {error:.3f}"
            break
    for key, stated in known.items():
        values = np.atleast_1d(readers[key](x))
        unit = stated.high if isinstance(stated, wc.Sd) else 1
        miss = max(stated.low - values.min(), values.max() - stated.high) / unit
        if miss > 0.04:
            yield f"{stated!r} is missed by {miss:.3f}"
    least, most = value_range(quantity, x @ book.weights)
    slack = 0.005 * (most if quantity.is_probability else (x @ book.weights).std())
    if most + slack < low or high < least - slack:
        yield f"its own draws give {least:.5g} to {most:.5g}, and not {low:.5g}"


def faults_of(seed, searches):
    rng = np.random.default_rng(seed)
    book = random_portfolio(rng)
    style, known, readers = random_statements(rng, book)
    y = book.hidden @ book.weights
    level = rng.choice([0.8, 0.95, 0.99])
    threshold = float(np.quantile(y, level) + 0.013 * y.std())
    quantities = [wc.Quantile(level)] * 2 + [wc.ExpectedShortfall(level)]
    quantity = [*quantities, wc.Probability(above=threshold)][rng.integers(4)]
    sense, sign = ("max", 1) if rng.random() < 0.75 else ("min", -1)
    sizes = "+".join(str(len(one)) for one in book.buckets)
    kinds = " ".join(list(book.laws)[one[0]][:-3] for one in book.buckets)
    print(f"{seed}: {sizes} {kinds}, {style}, {sense} {quantity}", flush=True)
    slack = 0.01 * (1 - level if quantity.is_probability else y.std())
    hidden = (sign * value_range(quantity, y)).min()
    reached = {"the hidden law": hidden}
    limits = {}
    models = {
        "sum": wc.Sum(dict(zip(book.laws, book.weights, strict=True))),
        "function": lambda x: x @ book.weights,
    }
    for name, model in models.items():
        start = time.process_time()
        problem = wc.Problem(model, book.laws, known=known, totals=book.totals)
        found = wc.bounds(problem, quantity, constrained=True, sense=sense, seed=0)
        limit = "none" if found.limit is None else f"{found.limit:.5g}"
        seconds = time.process_time() - start
        print(f"    {name}: {found.attained:.5g} to {limit}, {seconds:.1f} s", end="")
        print(
            f" (hidden {sign * hidden:.5g})", *{one.code for one in found.diagnostics}, flush=True
        )
        with tempfile.TemporaryDirectory() as folder:
            found.save(Path(folder, "bounds.json"))
            x = wc.load(Path(folder, "bounds.json")).sample(ROWS, seed=1)
        used = {} if found.unused else known
        ends = found.attained, found.attained
        yield from (
            f"{name}: {one}" for one in faults_of_draws(x, book, used, readers, quantity, *ends)
        )
        if found.unused:
            print("    unused:", *found.unused)
        else:
            reached[f"the {name}'s law"] = sign * found.attained
        yield from (f"{name} reads {one}" for one in found.readings if used and one.is_met is False)
        if found.limit is not None:
            limits[name] = sign * found.limit
    if searches:
        start = time.process_time()
        result = wc.search(problem, quantity, sense=sense, seed=0)
        print(f"    search: {result.worst.value:.5g}, {time.process_time() - start:.1f} s", end=" ")
        print(*{one.code for one in result.diagnostics})
        is_whole = not any(one.data.get("fidelity") for one in result.diagnostics)
        x = result.sample(ROWS, seed=1)
        ends = result.worst.low, result.worst.high
        faults = faults_of_draws(x, book, known if is_whole else {}, readers, quantity, *ends)
        yield from (f"search: {one}" for one in faults)
        if is_whole:
            reached["the search's law"] = min(sign * end for end in ends)
    for name, limit in limits.items():
        for law, value in reached.items():
            if value > limit + slack:
                yield f"{law} gives {sign * value:.5g}, past the {name}'s limit"


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    seeds = range(int(sys.argv[1]), int(sys.argv[2]))
    faulty = 0
    for seed in seeds:
        faults = []
        try:
            faults.extend(faults_of(seed, "search" in sys.argv))
        except Exception:
            faults.append(traceback.format_exc(limit=-3))
        faulty += bool(faults)
        for fault in faults:
            print(f"    FAULT: {fault}", flush=True)
    print(f"{faulty} of {len(seeds)} problems have a fault.")
