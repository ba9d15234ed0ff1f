"""How often the confidence band for a copula holds it at every level, and how wide it is.

    python experiments/band_coverage.py [REPEATS]

The band is stated at 95%. It is checked at its own grid's points, where it is narrowest, against
the true cdf: a closed form, or pyvinecopulib's.
"""

import sys
import warnings

import numpy as np
from scipy import signal, stats
from scipy.special import ndtr, ndtri

import worstcase as wc


def of_family(family, tau):
    copula = wc.copulas.pair(family, tau)

    def draw(rng, n):
        u = rng.random((n, 2))
        return u[:, 0], copula.hinv1(u)

    def cdf(u, v):
        points = np.column_stack([one.ravel() for one in np.broadcast_arrays(u, v)])
        return copula.cdf(points).reshape(len(u), -1)

    return draw, cdf


def two_squares():
    """Half the mass in each square on the diagonal: a kink, and two empty quadrants."""

    def draw(rng, n):
        return (rng.random((2, n)) + rng.integers(0, 2, n)) / 2

    def cdf(u, v):
        return sum(2 * (u - at).clip(0, 0.5) * (v - at).clip(0, 0.5) for at in (0, 0.5))

    return draw, cdf


def cross():
    """Both diagonals: no density, and no correlation."""

    def draw(rng, n):
        u = rng.random(n)
        return u, np.where(rng.random(n) < 0.5, u, 1 - u)

    return draw, lambda u, v: (np.minimum(u, v) + (u + v - 1).clip(0)) / 2


def changed(case, change):
    draw, cdf = case
    return lambda rng, n: change(rng, *draw(rng, n)), cdf


def rounded(rng, u, v):
    return np.round(2 * ndtri(u)), stats.poisson(1.5).ppf(v)


def with_gaps(rng, u, v):
    return [np.where(rng.random(len(one)) < 0.1, np.nan, one) for one in (u, v)]


def serial(lag_one=0.7, rho=0.5):
    def draw(rng, n):
        shocks = np.linalg.cholesky([[1, rho], [rho, 1]]) @ rng.standard_normal((2, n + 100))
        return signal.lfilter([1], [1, -lag_one], shocks)[:, 100:]

    return draw, of_family("gaussian", 2 / np.pi * np.arcsin(rho))[1]


CASES = {
    "independent": of_family("gaussian", 0),
    "Gumbel 0.5": of_family("gumbel", 0.5),
    "Clayton -0.8": of_family("clayton", -0.8),
    "two squares": two_squares(),
    "both diagonals": cross(),
    "Gumbel, tied": changed(of_family("gumbel", 0.5), rounded),
    "Gumbel, 10% gaps": changed(of_family("gumbel", 0.5), with_gaps),
    "lag one 0.7": serial(),
}


def trial(case, rng, rows):
    """Return whether the band holds, its width at the medians, and its most for both top 5%."""
    draw, cdf = case
    columns = dict(zip("ab", draw(rng, rows), strict=True))
    (band,) = wc.knowledge.band_from_observations(columns, "ab")["a", "b"]
    low, high = band.lower[0], band.upper[0]
    u = np.sin(np.linspace(0, np.pi / 2, len(low.cdf))[1:-1]) ** 2
    truth = cdf(u[:, None], u)
    holds = (low.cdf[1:-1, 1:-1] <= truth + 1e-9) & (truth <= high.cdf[1:-1, 1:-1] + 1e-9)
    z = ndtri(np.array([0.5, 0.95]))
    least, most = (end.quadrants(z, z, (1, 1)).diagonal() for end in (low, high))
    return holds.all(), most[0] - least[0], most[1] / ndtr(-z[1])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    repeats = int(sys.argv[1]) if sys.argv[1:] else 200
    print(f"{'case':18}{'rows':>6}{'held':>8}{'width at medians':>18}{'joint tail at most':>20}")
    for name, case in CASES.items():
        for rows in (30, 200, 1000):
            rng = np.random.default_rng(0)
            held, width, tail = np.mean([trial(case, rng, rows) for _ in range(repeats)], axis=0)
            print(f"{name:18}{rows:6}{held:8.1%}{width:18.3f}{tail:20.2f}", flush=True)
