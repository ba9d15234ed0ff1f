"""How often a contribution's 95% interval holds the truth."""

import sys

import numpy as np
from scipy import stats

import worstcase as wc

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
SDS = np.array([1.0, 2, 3])
RHO = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])


def main():
    inputs = {name: stats.norm(0, sd) for name, sd in zip("abc", SDS, strict=True)}
    reference = wc.copulas.gaussian(RHO, inputs)
    problem = wc.Problem(lambda x: x.sum(axis=1), inputs, pairs=[("a", "b")], reference=reference)
    covariances = (RHO * np.outer(SDS, SDS)).sum(axis=1)
    sd = covariances.sum() ** 0.5
    cases = [
        (wc.ExpectedShortfall(0.99), stats.norm.ppf(0.99), {}),
        (wc.Quantile(0.99), stats.norm.ppf(0.99), {"budget": 60_000}),
        (wc.Probability(above=4.5 * sd), 4.5, {"budget": 600_000}),
        (wc.Mean(), -np.inf, {"n": 2**15}),
    ]
    for quantity, score, options in cases:
        truth = covariances / sd * stats.norm.pdf(score) / stats.norm.sf(score)
        held, errors = [], []
        for seed in range(SEEDS):
            result = wc.search(problem, quantity, families=["gaussian"], seed=seed, **options)
            found = [result.explanation.reference.contributions[name] for name in inputs]
            held += [one.low <= x <= one.high for one, x in zip(found, truth, strict=True)]
            errors += [one.value - x for one, x in zip(found, truth, strict=True)]
        error = np.sqrt(np.mean(np.square(errors)))
        print(f"{quantity} {options}: holds {np.mean(held):.1%}, rms error {error:.3f} of {truth}")


if __name__ == "__main__":
    main()
