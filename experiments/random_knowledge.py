"""`bounds(constrained=True)` on random problems, each checked from the attaining law's own draws.

The margins, model, quantity, sense, statements, order and budget are all random. The statements are
read from a sample of a Gaussian copula, so some law meets them. Arguments: the first seed, and the
one after the last.
"""

import sys
import time
from itertools import combinations

import numpy as np
from scipy import stats

import worstcase as wc

ROWS = 2**18
CONTINUOUS = (
    stats.norm(),
    stats.norm(5, 2),
    stats.lognorm(0.6),
    stats.uniform(),
    stats.expon(),
    stats.t(6),
    stats.gumbel_r(),
)
DISCRETE = stats.poisson(2), stats.bernoulli(0.1), stats.binom(3, 0.3)
MODELS = {
    "sum": lambda x: x.sum(axis=1),
    "max": lambda x: x.max(axis=1) + 0.3 * x[:, 0],
    "soft": lambda x: np.logaddexp(x[:, 0], x[:, 1:].sum(axis=1)),
    "product": lambda x: x[:, 0] * x[:, 1] + x[:, 2:].sum(axis=1),
}


def joint_tail(a, b, laws):
    return np.mean((a > laws[0].ppf(0.9)) & (b > laws[1].ppf(0.9))) / 0.1


MEASURES = {
    wc.Tau: lambda a, b, laws: stats.kendalltau(a, b).statistic,
    wc.Spearman: lambda a, b, laws: stats.spearmanr(a, b).statistic,
    wc.Pearson: lambda a, b, laws: np.corrcoef(a, b)[0, 1],
    wc.JointTail: joint_tail,
}


def pick(rng, options):
    return list(options)[rng.integers(len(options))]


def random_inputs(rng):
    """The margins, the orders, and a sample that keeps them."""
    d, pool = rng.integers(2, 6), pick(rng, [CONTINUOUS, CONTINUOUS + DISCRETE, DISCRETE])
    laws, loadings = [pick(rng, pool) for _ in range(d)], rng.uniform(-0.7, 0.7, (d, 1))
    z = loadings * rng.standard_normal(ROWS) + (1 - loadings**2) ** 0.5 * rng.normal(size=(d, ROWS))
    is_ordered = bool(pool is CONTINUOUS and d > 2 and rng.random() < 0.3)
    if is_ordered:
        laws[-2:], z[-1] = (stats.norm(), stats.norm(1)), z[-2]
    inputs = {f"x{k}": law for k, law in enumerate(laws)}
    x = {
        name: law.ppf(stats.norm.cdf(row))
        for (name, law), row in zip(inputs.items(), z, strict=True)
    }
    return inputs, [tuple(inputs)[-2:]] * is_ordered, x


def random_statements(rng, inputs, ordered, x):
    """By pair, a measure's type and range."""
    share, width, found = pick(rng, [0.4, 1]), pick(rng, [0.02, 0.1, 0.3]), {}
    for a, b in combinations(inputs, 2):
        if rng.random() < share and not (ordered and {a, b} & {ordered[0][1]}):
            kind = pick(rng, MEASURES)
            value = MEASURES[kind](x[a], x[b], (inputs[a], inputs[b]))
            found[a, b] = (
                kind,
                max(value - width, -(kind is not wc.JointTail)),
                min(value + width, 1),
            )
    return found


def random_quantity(rng, y):
    """It, and the same of a sample."""
    level = pick(rng, [0.05, 0.9, 0.99])
    threshold, count = float(np.quantile(y, 0.97)) + 1e-3, round(ROWS * min(level, 1 - level))
    tail = slice(count) if level < 0.5 else slice(-count, None)
    return pick(
        rng,
        [
            (wc.Quantile(level), lambda y: np.quantile(y, level, method="inverted_cdf")),
            (wc.ExpectedShortfall(level), lambda y: np.sort(y)[tail].mean()),
            (wc.Probability(above=threshold), lambda y: np.mean(y > threshold)),
            (wc.Mean(), np.mean),
        ],
    )


def margin_error(column, law):
    points = law.ppf(np.linspace(0.001, 0.999, 99))
    below = np.searchsorted(np.sort(column), points + 1e-9) / len(column)
    return np.abs(below - law.cdf(points + 1e-9)).max()


def check(seed):
    """A line on the problem, and its faults."""
    rng = np.random.default_rng(seed)
    inputs, ordered, x = random_inputs(rng)
    stated, name = random_statements(rng, inputs, ordered, x), pick(rng, MODELS)
    known = {
        pair: kind(low, high, **({"level": 0.9} if kind is wc.JointTail else {}))
        for pair, (kind, low, high) in stated.items()
    }
    model, plain = MODELS[name], MODELS[name](np.column_stack(list(x.values())))
    (quantity, of), sign = random_quantity(rng, plain), pick(rng, [1, -1])
    problem = wc.Problem(model, inputs, known=known, ordered=ordered)
    options = {"sense": "max" if sign > 0 else "min", "seed": seed}
    budget, start = pick(rng, [None, None, None, 300_000]), time.perf_counter()
    found = wc.bounds(problem, quantity, constrained=True, budget=budget, **options)
    seconds = time.perf_counter() - start

    draws = found.sample(ROWS, seed=0)
    columns, faults = dict(zip(inputs, draws.T, strict=True)), []
    size = abs(found.attained - of(plain)) + (
        2e-3 if quantity.threshold is not None else plain.std()
    )
    if (error := max(margin_error(columns[k], law) for k, law in inputs.items())) > 0.002:
        faults.append(f"a margin is off by {error:.4f}")
    for (a, b), (kind, low, high) in stated.items():
        value = MEASURES[kind](columns[a], columns[b], (inputs[a], inputs[b]))
        if not low - 0.01 <= value <= high + 0.01:
            faults.append(f"{known[a, b]} on {a}, {b} is {value:.3f}")
    faults += [f"{a} passes {b}" for a, b in ordered if (columns[a] > columns[b]).any()]
    if abs((value := of(model(draws))) - found.attained) > 0.01 * size:
        faults.append(f"its draws give {value:.5g}")
    if budget and found.model_calls > budget:
        faults.append("it passed its budget")
    try:
        vine = wc.search(problem, quantity, families=["gaussian"], n=2**15, **options).worst
        mild = sign * min(sign * vine.low, sign * vine.high)
    except wc.WorstCaseError:  # no Gaussian vine was found for the statements
        mild = of(plain)
    has_stopped = any("stopped early" in warning for warning in found.warnings)
    if sign * (mild - found.attained) > 0.01 * size and not has_stopped:
        faults.append(f"a vine gives {mild:.5g}")
    if found.limit is not None and sign * (mild - found.limit) > 0.002 * size:
        faults.append("A VINE PASSES THE LIMIT")
    limit = "none" if found.limit is None else f"{found.limit:.5g}"
    line = (
        f"{seed}: {name} of {len(inputs)}, {len(known)} statements, {len(ordered)} orders, "
        f"{options['sense']} {quantity}, budget {budget}: {found.attained:.5g} to {limit}, "
        f"{seconds:.1f} s"
    )
    return line, faults, found.warnings


if __name__ == "__main__":
    seeds, faulty = range(*map(int, sys.argv[1:] or [200])), 0
    for seed in seeds:
        line, faults, warnings = check(seed)
        faulty += bool(faults)
        notes = [f"FAULT: {fault}" for fault in faults] + [f"warned: {w}" for w in warnings]
        print(line, *notes, sep="\n    ", flush=True)
    print(f"{faulty} of {len(seeds)} problems have a fault.")
