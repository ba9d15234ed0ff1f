"""Makes the samples of the newest formats of answers, for tests/worstcase/saved/.

    python -m experiments.saved_samples [portfolios]

The sample of a released version is never made again: it stands for the files that users hold.
"""

import sys
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats

import worstcase as wc
from worstcase.results.formats.bounds import BoundsFormat
from worstcase.results.formats.design import DesignFormat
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


def design():
    """Return the least height that two normals pass once in 100, on each kind of rung."""
    inputs = {"a": stats.norm(), "b": stats.norm(), "height": 4}
    problem = wc.Problem(
        lambda a, b, height: a + b - height, inputs, output="overflow", units={"height": "m"}
    )
    options = {"minimize": "height", "require": [(wc.Probability(above=0), 0.01)], "seed": 0}
    return wc.design(problem, {"height": (0, 10)}, ladder=["reference", 0.01, "vine"], **options)


def portfolios():
    """Yield a name and an answer for each kind of law that a portfolio can have."""
    q90 = wc.Quantile(0.9)
    names = tuple(f"x{k}" for k in range(120))
    halves = {"first": names[:60], "second": names[60:]}

    def book(law, **options):
        return wc.Problem(wc.Sum(), dict.fromkeys(names, law), totals=halves, **options)

    defaults = book(stats.bernoulli(0.05), known={names: wc.Pearson(0.05)})
    spread = book(stats.expon(), known={names: wc.Spearman(0.2), "first": wc.Sd(0, 50)})
    yield "rearranged", wc.bounds(book(stats.lomax(3)), q90, seed=0)
    yield "counts", wc.bounds(defaults, q90, constrained=True, seed=0)
    yield "regimes", wc.bounds(spread, q90, constrained=True, seed=0)
    yield "buckets", wc.search(defaults, q90, n=2**14, seed=0)
    modules = wc.Problem(
        wc.Sum(),
        dict.fromkeys("abc", stats.expon()),
        totals={"ab": ["a", "b"]},
        known={("ab", "c"): wc.Spearman(0.2)},
    )
    yield "lifted", wc.bounds(modules, q90, constrained=True, seed=0)
    table = wc.Scenarios(dict(zip("ab", np.random.default_rng(0).random((2, 1000)), strict=True)))
    scenarios = wc.Problem(wc.Sum(), table.inputs, reference=table)
    yield "table", wc.stress(scenarios, q90, radii=[0.01], seed=0)


def save_portfolios():
    with (
        TemporaryDirectory() as folder,
        zipfile.ZipFile(FOLDER / "portfolios.zip", "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name, answer in portfolios():
            answer.save(path := Path(folder, f"{name}.json"))
            archive.write(path, path.name)


if __name__ == "__main__" and "portfolios" in sys.argv:
    save_portfolios()
elif __name__ == "__main__":
    quantity = wc.Quantile(0.9)
    result = wc.search(problem(), quantity, bounds=True, advice=True, n=2**16, seed=0)
    result.save(FOLDER / f"result-v{ResultFormat.version}.json")
    found = wc.bounds(problem(), quantity, constrained=True, advice=True, seed=0)
    found.save(FOLDER / f"bounds-v{BoundsFormat.version}.json")
    design().save(FOLDER / f"design-v{DesignFormat.version}.json")
    print(result, found, sep="\n\n")
