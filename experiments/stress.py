"""`stress` against known values. With the argument "coverage", how often its intervals hold.

With "statements", it stresses under independent blocks, envelopes and monotone pairs.

The values of the first table are from quadrature. Numbers after "coverage" set the seeds and `n`.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time

import numpy as np
from scipy import stats
from stress_quadrature import Blocks, Grid, Sum, Table

import worstcase as wc
from models import flood

Q99, NORMAL = wc.Quantile(0.99), stats.norm()


def total(x):
    return x.sum(axis=1)


def problem_of(laws, rho=0.0, model=total):
    inputs = {f"x{k}": law for k, law in enumerate(laws)}
    reference = wc.copulas.gaussian([[1, rho], [rho, 1]], inputs) if rho else None
    return wc.Problem(model, inputs, reference=reference)


def timed(label, problem, quantity, **options):
    start, found = time.perf_counter(), wc.stress(problem, quantity, seed=0, **options)
    print(f"{label}: {time.perf_counter() - start:.1f} s, {found.model_calls:,} rows")
    return found


def known_values():
    for label, problem, values in [
        ("2 normals", problem_of([NORMAL] * 2), {0.001: 3.506, 0.01: 4.045, 0.05: 5.060}),
        ("5 normals", problem_of([NORMAL] * 5), {0.001: 5.571, 0.01: 6.524, 0.05: 8.845}),
        ("2 normals, Gaussian 0.5", problem_of([NORMAL] * 2, 0.5), {0.001: 4.236, 0.01: 4.711}),
    ]:
        found = timed(label, problem, Q99, radii=values)
        for radius, value in values.items():
            x = found.sample(400_000, radius, seed=0)
            distance = max(stats.kstest(column, "norm").statistic for column in x.T)
            print(
                f"  {radius}: {found.curve[radius]} for {value}. Its draws give "
                f"{np.quantile(total(x), 0.99):.4f}, and a Kolmogorov distance of {distance:.4f}"
            )
            if x.shape[1] == 2 and "Gaussian" not in label:
                print(f"    Their relative entropy on a grid is {entropy(x, found, radius):.5f}")
        if label == "2 normals":
            print(f"  The radius for 4.6527 is {found.radius_for(4.6527):.5f}, for 0.0284")
    product = problem_of([NORMAL] * 2, model=lambda x0, x1: x0 * x1)
    found = timed("The mean of a product", product, wc.Mean(), radii=[0.001, 0.01, 0.1, 0.5])
    for radius, value in found.curve.items():
        print(f"  {radius}: {value} for {np.sqrt(-np.expm1(-2 * radius)):.5f}")
    found = timed("The flood", wc.Problem(flood.overflow, flood.inputs), Q99)
    print(found, {value: found.radius_for(value) for value in (-7.5, -7, -6, -5, 0)}, sep="\n")
    for d in (10, 30):
        print(" ", timed(f"{d} normals", problem_of([NORMAL] * d), Q99).curve[0.01])


def deductibles():
    """The reference passes the first with a probability of 1e-6, and the second with 1e-15."""
    signs, grid, radii = np.resize([1, -1], 10), Sum(10), (0.001, 0.01, 0.1)
    for start in (15, 25):

        def loss(total, start=start):
            return np.maximum(total - start, 0)

        problem = problem_of([NORMAL] * 10, model=lambda x, loss=loss: loss(x @ signs))
        found = timed(f"The mean loss past {start}", problem, wc.Mean(), radii=radii)
        for radius in radii:
            print(f"  {radius}: {found.curve[radius]} for {grid.mean(loss, radius):.5g}")


def entropy(x, found, radius):
    """Of the draws from independence, on cells of the sum and the difference, less their noise."""
    cut = found.curve[radius].value / np.sqrt(2)
    edges = np.union1d(np.arange(-3, 3.1, 0.25), [-np.inf, np.inf])
    along = np.r_[-np.inf, cut + np.arange(-5.5, 1.01, 0.25) - 0.01, np.inf]
    counts = np.histogram2d(*(x @ [[1, 1], [1, -1]]).T / np.sqrt(2), [along, edges])[0]
    masses = np.outer(np.diff(NORMAL.cdf(along)), np.diff(NORMAL.cdf(edges)))
    noise = np.count_nonzero(counts) / (2 * len(x))
    return stats.entropy(counts.ravel(), masses.ravel()) - noise


def coverage(seeds=100, n=None):
    normals, skewed, radii = [NORMAL] * 2, [stats.lognorm(0.5), stats.expon()], (0.001, 0.01)
    for label, laws, rho, quantity, truth in [
        ("q99", normals, 0, Q99, lambda grid, r: grid.quantile(0.99, r)),
        ("q99, skewed, Gaussian 0.5", skewed, 0.5, Q99, lambda grid, r: grid.quantile(0.99, r)),
        ("P(sum > 6)", normals, 0, wc.Probability(above=6), lambda grid, r: grid.probability(6, r)),
        ("ES99", normals, 0, wc.ExpectedShortfall(0.99), lambda grid, r: grid.shortfall(0.99, r)),
    ]:
        grid, problem = Grid(np.add, laws, rho), problem_of(laws, rho)
        values = {radius: truth(grid, radius) for radius in radii}
        runs = (wc.stress(problem, quantity, radii=radii, seed=s, n=n) for s in range(seeds))
        curves = [run.curve for run in runs]
        for radius, value in values.items():
            found = [curve[radius] for curve in curves]
            print(
                f"{label}, radius {radius}: {sum(e.low <= value <= e.high for e in found)} of "
                f"{seeds} hold {value:.6g}. The mean is {np.mean([e.value for e in found]):.6g}, "
                f"and the mean width {np.mean([e.high - e.low for e in found]):.2g}",
                flush=True,
            )


def independent_blocks():
    for pairs, lone in [(1, 1), (2, 0)]:
        inputs = {f"x{k}": NORMAL for k in range(2 * pairs + lone)}
        problem = wc.Problem(total, inputs, independent=[("x0", "x1")])
        found = timed(f"{len(inputs)} normals", problem, Q99, radii=[0.001, 0.01, 0.05])
        exact = Blocks(pairs, lone, step=0.1)
        for radius, value in found.curve.items():
            x = found.sample(400_000, radius, seed=0)
            print(
                f"  {radius}: {value} for {exact.quantile(0.99, radius):.3f}. Its draws, whose "
                f"blocks are paired afresh, give {np.quantile(total(x), 0.99):.3f}"
            )


def envelopes():
    """The programme's weights are constant in its cells, so its radius falls as they narrow."""
    inputs = dict.fromkeys(["x0", "x1"], NORMAL)
    reference = wc.copulas.gaussian([[1, 0.3], [0.3, 1]], inputs)
    capped = wc.Between(None, wc.copulas.pair("gaussian", 1 / 3))
    for label, stated, radii in [
        ("At most Gaussian 0.5", [capped], [0.001, 0.01, 0.1]),
        ("And increasing", [capped, wc.Increasing()], [0.001, 0.003, 0.1]),
    ]:
        problem = wc.Problem(total, inputs, known={("x0", "x1"): stated}, reference=reference)
        found = timed(label, problem, Q99, radii=radii)
        tables = [Table(0.3, 0.5, len(stated) > 1, step) for step in (0.2, 0.1)]
        for radius, value in found.curve.items():
            if radius in found.unsupported:
                print(f"  {radius}: {value}, unsupported")
                continue
            coarse, fine = (table.radius_for(0.99, value.value) for table in tables)
            print(f"  {radius}: {value}, for which the programme needs {coarse:.4f} and {fine:.4f}")
        print(*found.warnings, sep="\n")


if __name__ == "__main__":
    if "coverage" in sys.argv:
        coverage(*map(int, sys.argv[2:]))
    elif "statements" in sys.argv:
        independent_blocks()
        envelopes()
    else:
        known_values()
        deductibles()
