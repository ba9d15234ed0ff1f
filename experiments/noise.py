"""A noisy sum against the same sum with its noise as an unlinked input, and the closed form.

    python experiments/noise.py [seeds]

The sum is x + y + s * noise, of standard normals. Each line counts the seeds on which the two
models' intervals overlap, the noisy one's holds the true value, and it comes with a warning.
"""

import sys

import numpy as np
from scipy import stats

import worstcase as wc

XY = {"x": stats.norm(), "y": stats.norm()}
SHORTFALL = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
CASES = [
    (1.0, wc.Quantile(0.99), lambda law: law.ppf(0.99)),
    (1.0, wc.ExpectedShortfall(0.99), lambda law: law.std() * SHORTFALL),
    (1.0, wc.Probability(above=4), lambda law: law.sf(4)),
    (0.3, wc.Probability(above=9), lambda law: law.sf(9)),
    (1.0, wc.Probability(above=9), lambda law: law.sf(9)),
    (3.0, wc.Probability(above=17), lambda law: law.sf(17)),
    (1.0, wc.Quantile(1 - 1e-6), lambda law: law.isf(1e-6)),
]


def problems(s):
    noisy = wc.Problem(lambda x, y, rng: x + y + s * rng.normal(size=len(x)), XY)
    inputs = XY | {"e": stats.norm(0, s)}
    return noisy, wc.Problem(lambda x, y, e: x + y + e, inputs, pairs=[("x", "y")])


def shown(found):
    return f"{found.value:.5g} [{found.low:.5g}, {found.high:.5g}]"


def main(seeds):
    for s, quantity, truth in CASES:
        print(f"{quantity}, noise of sd {s:g}")
        try:
            runs = [[wc.search(p, quantity, seed=k) for p in problems(s)] for k in range(seeds)]
        except wc.WorstCaseError as error:
            print(f"  refused: {error}")
            continue
        warned = sum(any("own noise" in w for w in noisy.warnings) for noisy, _ in runs)
        for law, variance in ("independent", 2), ("worst", 4):
            true = truth(stats.norm(0, np.sqrt(variance + s * s)))
            pairs = [[getattr(result, law) for result in both] for both in runs]
            overlap = sum(a.low <= b.high and b.low <= a.high for a, b in pairs)
            holds = sum(a.low <= true <= a.high for a, _ in pairs)
            print(
                f"  {law}: true {true:.5g}; seed 0 noisy {shown(pairs[0][0])}, as input "
                f"{shown(pairs[0][1])}; of {seeds}: overlap {overlap}, holds {holds}, "
                f"warned {warned}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
