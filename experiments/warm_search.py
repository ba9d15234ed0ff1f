"""The rows and the worst value of a search from an earlier result, beside one from scratch.

Each problem is searched, changed by 3%, and then searched both ways with default options. The last
problems are changed so much that the start misleads. It takes about a minute. Give words from the
problems' names to run only those.
"""

import sys
from functools import partial

import numpy as np
from common import Q99, nonmonotone_problem
from matrices import normals, random_case, schedule
from scipy import stats

import worstcase as wc
from models import dyke, flood, portfolio

CHANGE = 1.03


def weighted_sum(weights, law, **options):
    inputs = {f"x{k}": law for k in range(len(weights))}
    return wc.Problem(lambda x: x @ np.array(weights, float), inputs, **options)


def flood_with(factor=1, **options):
    """Return the flood problem with its mean Strickler coefficient times `factor`."""
    mean = 30 * factor
    smoothness = stats.truncnorm((15 - mean) / 8, np.inf, mean, 8)
    return wc.Problem(flood.overflow, flood.inputs | {"Ks": smoothness}, **options)


def flood_with_known_pairs(factor):
    known = {("Q", "Ks"): wc.Tau(-0.3 * factor, 0.1), ("Zv", "Zm"): wc.Spearman(0.5)}
    return flood_with(known=known)


def dyke_with(factor):
    """Return a dyke with ranges of tau and joint tails, with the flow's scale changed."""
    inputs = {
        "flow": wc.laws.gumbel(loc=1013, scale=558 * factor, lower=500),
        "smoothness": wc.laws.lognormal(mean=30, sd=6),
        "bed": wc.laws.triangular(lower=49, mode=50, upper=51),
        "crest": 55.45,
    }
    rough_floods = wc.JointTail(0, 0.15, level=0.95, corner="upper-lower")
    known = {
        ("flow", "smoothness"): [wc.Tau(-0.4, -0.1), rough_floods],
        ("flow", "bed"): [wc.Tau(-0.2, 0), wc.JointTail(0, 0.05, level=0.95)],
        ("smoothness", "bed"): wc.Tau(-0.2, 0.2),
    }
    return wc.Problem(dyke.overflow, inputs, known=known)


def portfolio_with(factor):
    return wc.Problem(portfolio.loss, portfolio.inputs | {"loss1": stats.lomax(2 * factor)})


def random_matrix(factor):
    case, _ = random_case(11)
    case.statements = {pair: type(one)(one.low / factor) for pair, one in case.statements.items()}
    return case.problem()


def even_matrix(weights):
    pairs = [(f"x{a}", f"x{b}") for b in range(len(weights)) for a in range(b)]
    return weighted_sum(weights, stats.lognorm(0.5), known=dict.fromkeys(pairs, wc.Spearman(0.3)))


normal_sum = partial(weighted_sum, law=stats.norm())

# Each gives the problem and the quantity for a factor, which is 1 for the start.
PROBLEMS = {
    "sum of two, a weight": lambda f: (normal_sum([1, f]), Q99),
    "sum of three, shortfall": lambda f: (normal_sum([1, 1, f]), wc.ExpectedShortfall(0.99)),
    "sum of three, rare threshold": lambda f: (normal_sum([1] * 3), wc.Probability(above=15 * f)),
    "non-monotone, the level": lambda f: (nonmonotone_problem(), wc.Quantile(0.05 * f)),
    "flood, a margin": lambda f: (flood_with(f), Q99),
    "flood, the threshold": lambda f: (flood_with(), wc.Probability(above=-5 * f)),
    "flood, a known range": lambda f: (flood_with_known_pairs(f), Q99),
    "dyke, a margin": lambda f: (dyke_with(f), Q99),
    "portfolio, a margin": lambda f: (portfolio_with(f), Q99),
    "portfolio, shortfall": lambda f: (portfolio_with(f), wc.ExpectedShortfall(0.99)),
    "matrix, its ranges": lambda f: (normals(5, wc.Tau(0.1, 0.4 * f)).problem(), Q99),
    "matrix, random entries": lambda f: (random_matrix(f), Q99),
    "matrix, a level in the body": lambda f: (schedule(6, seed=2).problem(), wc.Quantile(0.7 * f)),
    "misleading: a sign": lambda f: (normal_sum([1, 1, 1 if f == 1 else -1]), Q99),
    "misleading: another driver": lambda f: (even_matrix([3, 1, 1] if f == 1 else [1, 1, 3]), Q99),
}


def compare(name, question):
    start = wc.search(*question(1), seed=0)
    cold = wc.search(*question(CHANGE), seed=1)
    warm = wc.search(*question(CHANGE), seed=1, start=start)
    gap = cold.worst.value - cold.baseline.value
    shift = (warm.worst.value - cold.worst.value) / gap
    half_width = (warm.worst.high - warm.worst.low) / 2 / abs(gap)
    unused = [one.data["reason"] for one in warm.diagnostics if one.code == "start_not_used"]
    print(
        f"{name:29}{cold.model_calls:11,}{warm.model_calls:11,}"
        f"{warm.model_calls / cold.model_calls:7.2f}{cold.worst.value:12.5g}"
        f"{warm.worst.value:12.5g}{shift:+8.1%} ± {half_width:.1%}  {''.join(unused)}",
        flush=True,
    )


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    print(
        f"{'':29}{'cold rows':>11}{'warm rows':>11}{'ratio':>7}{'cold worst':>12}"
        f"{'warm worst':>12}  change, of the gap"
    )
    for name, question in PROBLEMS.items():
        if any(word in name for word in words):
            compare(name, question)
