"""`bounds(constrained=True)` on random problems, each checked from the attaining law's own draws.

The margins, model, quantity, sense, statements, group, order and budget are all random. The
statements are read from a sample of a Gaussian copula, so some law meets them. Each seed gives two
problems: one with measures, and one with independent blocks, envelopes and monotone pairs, which is
also solved with one statement fewer. Arguments: the first seed, the one after the last, and
"measures" or "structure" for only one of the two.
"""

import sys
import time
import traceback
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from own_draws import checked, measured, value
from random_statements import Statements, breaches, pick, random_statements
from scipy import stats

import worstcase as wc
from worstcase.analyses.bounds.stopping import STOPPED_EARLY
from worstcase.core.diagnostics import has_code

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
    "min": lambda x: x.min(axis=1),
    "soft": lambda x: np.logaddexp(x[:, 0], x[:, 1:].sum(axis=1)),
    "product": lambda x: x[:, 0] * x[:, 1] + x[:, 2:].sum(axis=1),
}
MEASURES = wc.Tau, wc.Spearman, wc.Pearson, wc.JointTail
PLAIN_VINE = "attained_by_plain_vine"  # its value is sampled, to an error that the warning gives
RELAXED = "envelope_widened", "statement_held_at_centre", "vine_misses_at_some_level"


def random_inputs(rng):
    """Return the margins, the orders, and a sample that keeps them."""
    d = rng.integers(2, 6)
    pool = pick(rng, [CONTINUOUS, CONTINUOUS + DISCRETE, DISCRETE])
    laws = [pick(rng, pool) for _ in range(d)]
    loadings = rng.uniform(-0.7, 0.7, (d, 1))
    z = loadings * rng.standard_normal(ROWS) + (1 - loadings**2) ** 0.5 * rng.normal(size=(d, ROWS))
    is_ordered = bool(pool is CONTINUOUS and d > 2 and rng.random() < 0.3)
    if is_ordered:
        laws[-2:] = stats.norm(), stats.norm(1)
        z[-1] = z[-2]
    inputs = {f"x{k}": law for k, law in enumerate(laws)}
    x = {
        name: law.ppf(stats.norm.cdf(row))
        for (name, law), row in zip(inputs.items(), z, strict=True)
    }
    return inputs, [tuple(inputs)[-2:]] if is_ordered else [], x


def random_known(rng, inputs, ordered, x):
    """Return ranges round the sample's own measures, for all pairs or for some."""
    share = pick(rng, [0.4, 1])
    width = pick(rng, [0.02, 0.1, 0.3])
    known = {}
    for a, b in combinations(inputs, 2):
        if rng.random() < share and not (ordered and {a, b} & {ordered[0][1]}):
            kind = pick(rng, MEASURES)
            seen = measured(kind, x[a], x[b], (inputs[a], inputs[b]), 0.9)
            least, level = (0, {"level": 0.9}) if kind is wc.JointTail else (-1, {})
            known[a, b] = kind(max(seen - width, least), min(seen + width, 1), **level)
    return known


def random_group(rng, inputs, ordered, x):
    """Return the first two inputs' Gaussian copula now and then, and otherwise nothing."""
    laws = inputs["x0"], inputs["x1"]
    if rng.random() > 0.4 or set(laws) & set(DISCRETE) or (ordered and len(inputs) < 4):
        return {}
    return {("x0", "x1"): [wc.Tau(measured(wc.Tau, x["x0"], x["x1"], laws, None)), "gaussian"]}


def random_quantity(rng, y):
    level = pick(rng, [0.05, 0.9, 0.99])
    threshold = float(np.quantile(y, 0.97)) + 1e-3
    tails = wc.Quantile(level), wc.ExpectedShortfall(level), wc.Probability(above=threshold)
    return pick(rng, [*tails, wc.Mean()])


class Knowledge(NamedTuple):
    """Margins, a sample of a law that meets what is stated, and the statements."""

    inputs: dict
    x: dict
    known: dict
    ordered: list
    structure: Statements | None = None


def with_measures(rng):
    inputs, ordered, x = random_inputs(rng)
    return Knowledge(inputs, x, random_known(rng, inputs, ordered, x), ordered)


def with_structure(rng):
    """Return blocks, envelopes and monotone pairs, and now and then measures inside the blocks."""
    pool = pick(rng, [CONTINUOUS, CONTINUOUS, CONTINUOUS + DISCRETE, DISCRETE])
    inputs = {f"x{k}": pick(rng, pool) for k in range(rng.integers(2, 6))}
    structure, matrix = random_statements(rng, inputs)
    ranks = stats.norm.cdf(rng.multivariate_normal(np.zeros(len(inputs)), matrix, ROWS))
    x = {name: law.ppf(u) for (name, law), u in zip(inputs.items(), ranks.T, strict=True)}
    known = {}
    for block in structure.blocks if rng.random() < 0.3 else ():
        known |= random_known(rng, {name: inputs[name] for name in block}, [], x)
    return Knowledge(inputs, x, known, [], structure)


def worst_vine(problem, quantity, families, options):
    """Return the search's result, unless it found no vine that meets the statements."""
    try:
        result = wc.search(problem, quantity, families=families, n=2**15, **options)
    except wc.WorstCaseError:
        return None
    return None if any(has_code(result.diagnostics, code) for code in RELAXED) else result


def check(seed, draw_knowledge):
    """Return a line on the problem, its faults, and its warnings."""
    rng = np.random.default_rng(seed)
    inputs, x, known, ordered, structure = draw_knowledge(rng)
    name = pick(rng, MODELS)
    model = MODELS[name]
    plain = model(np.column_stack(list(x.values())))
    quantity = random_quantity(rng, plain)
    sign = pick(rng, [1, -1])
    groups = {} if structure else random_group(rng, inputs, ordered, x)
    stated = structure.arguments(known) if structure else {"known": known | groups}
    problem = wc.Problem(model, inputs, ordered=ordered, **stated)
    known |= {pair: tau for pair, (tau, _) in groups.items()}
    options = {"sense": "max" if sign > 0 else "min", "seed": seed}
    budget = pick(rng, [None, None, None, 300_000])
    start = time.perf_counter()
    found = wc.bounds(problem, quantity, constrained=True, budget=budget, **options)
    seconds = time.perf_counter() - start

    size = abs(found.attained - value(quantity, plain))
    size += 2e-3 if isinstance(quantity, wc.Probability) else plain.std()
    draws, margin_error, miss = checked(found, inputs, known, ROWS)
    output = model(draws)
    seen = value(quantity, output)
    noise = 3 * np.std([value(quantity, part) for part in np.split(output, 16)], ddof=1) / 16**0.5
    noise += sum(one.data["error"] for one in found.diagnostics if one.code == PLAIN_VINE)
    result = worst_vine(problem, quantity, None if structure else ["gaussian"], options)
    vine = -sign * np.inf
    if result:
        # Twice its interval: where a vine is the worst law, one interval in 40 lies past the limit.
        vine = 2 * (result.worst.low if sign > 0 else result.worst.high) - result.worst.value
    has_stopped = has_code(found.diagnostics, STOPPED_EARLY)
    limit = sign * np.inf if found.limit is None else found.limit
    faults = {
        f"a margin is off by {margin_error:.4f}": margin_error > 0.002,
        f"a statement is missed by {miss:.3f}": miss > 0.01,
        "an order is broken": ordered and (draws[:, -2] > draws[:, -1]).any(),
        f"its draws give {seen:.5g}": abs(seen - found.attained) > 0.01 * size + noise,
        "it passed its budget": budget and found.model_calls > budget,
        f"a vine gives {vine:.5g}": sign * (vine - found.attained) > 0.01 * size
        and not has_stopped,
        "a vine passes the limit": sign * (vine - limit) > 0.002 * size,
        "the value attained passes the limit": sign * (found.attained - limit) > 0,
    }
    described = f"{len(known)} statements, {len(groups)} groups, {len(ordered)} orders"
    if structure:
        described = f"{len(known)} measures, {structure}"
        faults |= dict.fromkeys(breaches(draws, inputs, structure), True)
        for breach in breaches(result.sample(ROWS, seed=0), inputs, structure) if result else ():
            faults[f"under the vine, {breach}"] = True
        fewer = structure.without_one(rng)
        other = wc.Problem(model, inputs, **fewer.arguments(known))
        wider = wc.bounds(other, quantity, constrained=True, budget=budget, **options).limit
        if wider is not None:
            is_raised = sign * (limit - wider) > 0.01 * size
            faults[f"the limit is {wider:.5g} with only {fewer}"] = is_raised
            faults[f"the limit with only {fewer} is passed"] = (
                sign * (found.attained - wider) > 0.002 * size
            )
    line = (
        f"{seed}: {name} of {len(inputs)}, {described}, {options['sense']} {quantity}, "
        f"budget {budget}: {found.attained:.5g} to {limit:.5g}, {seconds:.1f} s, "
        f"{found.model_calls:,} rows"
    )
    return line, [fault for fault, is_so in faults.items() if is_so], found.warnings


if __name__ == "__main__":
    kinds = {"measures": with_measures, "structure": with_structure}
    seeds = range(*map(int, sys.argv[1:3] or [200]))
    cases = list(product(seeds, sys.argv[3:] or kinds))
    faulty = 0
    for seed, kind in cases:
        try:
            line, faults, warnings = check(seed, kinds[kind])
        except Exception:
            line, faults, warnings = f"{seed}: {kind}", [traceback.format_exc(limit=-3)], ()
        faulty += bool(faults)
        notes = [f"FAULT: {fault}" for fault in faults] + [f"warned: {w}" for w in warnings]
        print(line, *notes, sep="\n    ", flush=True)
    print(f"{faulty} of {len(cases)} problems have a fault.")
