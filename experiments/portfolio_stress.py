"""The stress of many alike inputs, beside the exact answer from the law of their sum.

The worst law of alike inputs is symmetric in them. So for defaults it depends on their count alone.
For many normals, the margins fix little but the mean of their sum.

Run it from the project's root: python experiments/portfolio_stress.py normal|credit inputs [rows]
"""

import sys
import time
from itertools import pairwise

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp

import worstcase as wc


def exact_quantile(values, probabilities, held, tail, radius):
    """Return the highest value that can get `tail` at or above it, with the means `held` kept."""

    def entropy(value):
        features = np.array(
            [*(one - probabilities @ one for one in held), (values >= value) - tail]
        )
        features /= np.sqrt(features**2 @ probabilities)[:, None]
        start = np.zeros(len(features))
        return -minimize(lambda a: logsumexp(a @ features, b=probabilities), start, tol=1e-12).fun

    above = values[np.cumsum(probabilities[::-1])[::-1] < tail]
    return next(low for low, high in pairwise(above) if entropy(high) > radius)


def normal(names):
    z = np.linspace(-9, 9, 3601)
    problem = wc.Problem(wc.Sum(), dict.fromkeys(names, stats.norm()))
    values = z * np.sqrt(len(names))
    return problem, 0.01, values, stats.norm.pdf(z) / stats.norm.pdf(z).sum(), [values]


def credit(names):
    inputs = dict.fromkeys(names, stats.bernoulli(0.01))
    reference = wc.copulas.factor(np.full(len(names), np.sqrt(0.2)), inputs)
    known = {names: wc.Pearson(0.024133)}
    z = np.linspace(-12, 12, 2401)
    given = stats.norm.cdf((stats.norm.ppf(0.01) + np.sqrt(0.2) * z) / np.sqrt(0.8))
    counts = np.arange(len(names) + 1.0)
    law = stats.binom.pmf(counts[:, None], len(names), given) @ stats.norm.pdf(z)
    problem = wc.Problem(wc.Sum(), inputs, known=known, reference=reference)
    return problem, 0.001, counts, law / law.sum(), [counts, counts**2]


def main(kind, inputs, rows=None):
    names = tuple(f"x{k}" for k in range(int(inputs)))
    problem, tail, values, probabilities, held = {"normal": normal, "credit": credit}[kind](names)
    start = time.process_time()
    radii = [0.3 * tail, 3 * tail]
    found = wc.stress(problem, wc.Quantile(1 - tail), radii=radii, n=rows and int(rows), seed=0)
    print(f"{time.process_time() - start:.0f} s; reference {found.reference}")
    for radius, estimate in found.curve.items():
        exact = exact_quantile(values, probabilities, held, tail, radius)
        support = ", unsupported" if radius in found.unsupported else ""
        print(f"{radius:g}: {estimate}{support}; exactly {exact:.4g}")
    print(f"least radius {found.least_radius}; {found.bounds.attained} to {found.bounds.limit}")


if __name__ == "__main__":
    main(*sys.argv[1:])
