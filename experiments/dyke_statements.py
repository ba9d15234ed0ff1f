"""What the dyke's limit is under other statements than its study's: the tutorial's figures.

python experiments/dyke_statements.py
"""

import numpy as np
import pyvinecopulib as pv
from scipy import stats

import worstcase as wc
from models import dyke

Q99 = wc.Quantile(0.99)
PAIR = ("flow", "smoothness")
YEARS = 50
"""The length of a good record of a river."""

INPUTS = {
    "flow": wc.laws.gumbel(loc=1013, scale=558, lower=500),
    "smoothness": wc.laws.lognormal(mean=30, sd=6),
    "bed": wc.laws.triangular(lower=49, mode=50, upper=51),
}


def overflow(flow, smoothness, bed):
    return dyke.overflow(flow, smoothness, bed, crest=55.45)


def overflow_with_rain(flow, smoothness, bed, rain):
    return overflow(flow, smoothness, bed)


def envelope(family, tau, rotation=None):
    return wc.Between(wc.copulas.pair(family, tau, rotation), "independent")


def on_the_dyke(known=None, independent=()):
    return wc.Problem(overflow, INPUTS, known=known, independent=independent)


def print_brackets():
    stated = envelope("gaussian", -0.25)
    taus = {PAIR: wc.Tau(-0.25, 0), ("flow", "bed"): wc.Tau(0), ("smoothness", "bed"): wc.Tau(0)}
    with_rain = INPUTS | {"rain": stats.gamma(4)}
    problems = {
        "nothing known": on_the_dyke(),
        "correlations": on_the_dyke(taus),
        "bed independent": on_the_dyke(None, ["bed"]),
        "and rain as a driver": wc.Problem(overflow_with_rain, with_rain, independent=["bed"]),
        "the study": on_the_dyke({PAIR: stated}, ["bed"]),
        "the envelope alone": on_the_dyke({PAIR: stated}),
        "a tau of -0.35": on_the_dyke({PAIR: envelope("gaussian", -0.35)}, ["bed"]),
        "a Gumbel end": on_the_dyke({PAIR: envelope("gumbel", -0.25, 270)}, ["bed"]),
    }
    for name, problem in problems.items():
        found = wc.bounds(problem, Q99, constrained=True, seed=0)
        print(f"{name:24}{found.attained:8.3f} to {found.limit:.3f} m", flush=True)


def print_wrong_independence(tau=0.1, rows=2_000_000):
    """Link the bed weakly to the flow, and ask what that costs and whether records would show it.

    Flow and smoothness are at the envelope's Gaussian end, and given the flow, the bed is
    independent of the smoothness.
    """
    rng = np.random.default_rng(0)
    flow, rough, high = rng.random((3, rows))
    smoothness = wc.copulas.pair("gaussian", -0.25).hinv1(np.column_stack([flow, rough]))
    for name, link in [("no link", pv.Bicop()), ("a Gumbel link", wc.copulas.pair("gumbel", tau))]:
        bed = link.hinv1(np.column_stack([flow, high]))
        x = [law.ppf(u) for law, u in zip(INPUTS.values(), [flow, smoothness, bed], strict=True)]
        records = np.column_stack([flow, bed]).reshape(-1, YEARS, 2)[:4000]
        seen = np.mean([stats.kendalltau(*record.T).pvalue < 0.05 for record in records])
        value = np.quantile(overflow(*x), Q99.level)
        print(f"{name:24}{value:8.3f} m; {seen:.0%} of records of {YEARS} years show a link")


if __name__ == "__main__":
    print_wrong_independence()
    print_brackets()
