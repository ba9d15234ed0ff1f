"""Makes the samples of the newest formats of a result and of bounds, for tests/worstcase/saved/.

    python -m experiments.saved_samples

The sample of a released version is never made again: it stands for the files that users hold.
"""

from pathlib import Path

from scipy import stats

import worstcase as wc
from worstcase.results.formats.bounds import BoundsFormat
from worstcase.results.formats.result import ResultFormat

FOLDER = Path(__file__).parents[1] / "tests" / "worstcase" / "saved"


def total(a, b, c, d, e):
    return a + b + (c + d + e) / 4


def problem():
    """Return one with each kind of statement that these versions added."""
    inputs = dict.fromkeys("abcde", stats.norm())
    known = {
        ("a", "b"): [
            wc.Spearman(0, 0.6),
            wc.Between("independent", wc.copulas.pair("gumbel", 0.4)),
            wc.Increasing(),
        ],
    }
    matrix = [[1.0 if a == b else 0.3 * ({a, b} == {"a", "b"}) for b in inputs] for a in inputs]
    reference = wc.copulas.gaussian(matrix, inputs)
    return wc.Problem(
        total, inputs, known=known, independent=[("a", "b"), "e"], reference=reference
    )


if __name__ == "__main__":
    quantity = wc.Quantile(0.9)
    result = wc.search(problem(), quantity, bounds=True, advice=True, n=2**16, seed=0)
    result.save(FOLDER / f"result-v{ResultFormat.version}.json")
    found = wc.bounds(problem(), quantity, constrained=True, advice=True, seed=0)
    found.save(FOLDER / f"bounds-v{BoundsFormat.version}.json")
    print(result, found, sep="\n\n")
