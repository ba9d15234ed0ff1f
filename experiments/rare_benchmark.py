"""Model calls and error beside OpenTURNS, and the coverage of rare-event intervals."""

import warnings

import numpy as np
import openturns as ot
from joblib import Parallel, delayed
from scipy import integrate, stats

import worstcase as wc

sf = stats.norm.sf
FAILS = wc.Probability(below=0)


def by_quadrature(inner):
    return integrate.quad(lambda t: stats.norm.pdf(t) * inner(t), -12, 12, epsabs=0, limit=200)[0]


def four_branches(x):
    along, across = (x[:, 0] + x[:, 1]) / np.sqrt(2), (x[:, 0] - x[:, 1]) / np.sqrt(2)
    return np.minimum(5 + 0.2 * across**2 - np.abs(along), np.sqrt(2) * (5 - np.abs(across)))


# Name: the limit state, the number of standard normal inputs, the probability, and beta.
PROBLEMS = {
    "plane, 2 inputs": (lambda x: 6.5 - x.sum(axis=1) / np.sqrt(2), 2, sf(6.5), 6.5),
    "plane, 10 inputs": (lambda x: 5 - x.sum(axis=1) / np.sqrt(10), 10, sf(5), 5),
    "lognormal ratio": (
        lambda x: np.exp(2 + 0.2 * x[:, 0]) - np.exp(0.4 * x[:, 1]),
        2,
        sf(20**0.5),
        20**0.5,
    ),
    "parabola": (
        lambda x: 4 - x[:, 0] + 0.2 * (x[:, 1] - 1) ** 2,
        2,
        by_quadrature(lambda t: sf(4 + 0.2 * (t - 1) ** 2)),
        np.hypot(t := np.linspace(0, 1, 10**6), 4 + 0.2 * (t - 1) ** 2).min(),
    ),
    "four branches": (
        four_branches,
        2,
        2 * sf(5) + by_quadrature(lambda t: 2 * sf(5 + 0.2 * t * t) * (abs(t) < 5)),
        5,
    ),
}


class Counted:
    def __init__(self, model, d):
        self.calls, self._model, self._d = 0, model, d

    def __call__(self, x):
        self.calls += len(x)
        return self._model(np.asarray(x))

    def ours(self):
        return wc.Problem(self, {f"x{k}": stats.norm() for k in range(self._d)})

    def theirs(self):
        function = ot.PythonFunction(self._d, 1, func_sample=lambda x: self(x)[:, None])
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self._d)))
        return ot.ThresholdEvent(output, ot.Less(), 0)


def compare_form(model, d, beta):
    ours, cells = Counted(model, d), []
    found = wc.form(ours.ours(), FAILS, starts=1, check=False)
    cells.append(f"{ours.calls:4} calls, error {abs(found.beta - beta):.0e}")
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        theirs = Counted(model, d)
        solver.setStartingPoint([0.0] * d)
        solver.setMaximumCallsNumber(10_000)
        algorithm = ot.FORM(solver, theirs.theirs())
        try:
            algorithm.run()
            error = abs(algorithm.getResult().getHasoferReliabilityIndex() - beta)
            cells.append(f"{theirs.calls:4} calls, error {error:.0e}")
        except (RuntimeError, TypeError):
            cells.append("fails")
    return cells


def ours_once(model, d, truth, seed):
    counted = Counted(model, d)
    found = wc.evaluate(counted.ours(), FAILS, seed=seed)
    return counted.calls, found.value / truth - 1, found.low <= truth <= found.high


def theirs_once(model, d, truth, seed):
    counted = Counted(model, d)
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(counted.theirs())
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(20)
    algorithm.run()
    return counted.calls, algorithm.getResult().getProbabilityEstimate() / truth - 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("FORM from one start: worstcase | OpenTURNS' Abdo-Rackwitz | OpenTURNS' Cobyla")
    for name, (model, d, _, beta) in list(PROBLEMS.items())[:-1]:
        print(f"  {name:17}", " | ".join(compare_form(model, d, beta)))
    print("Sampling: worstcase over 200 seeds | OpenTURNS' subset sampling over 20")
    for name, (model, d, truth, _) in PROBLEMS.items():
        ours = np.array(Parallel(-1)(delayed(ours_once)(model, d, truth, s) for s in range(200)))
        theirs = np.array([theirs_once(model, d, truth, seed) for seed in range(20)])
        cells = [
            f"{r[:, 0].mean():7,.0f} calls, error {np.sqrt(np.mean(r[:, 1] ** 2)):.1%}"
            for r in (ours, theirs)
        ]
        print(f"  {name:17} {cells[0]}, coverage {ours[:, 2].mean():.1%} | {cells[1]}", flush=True)
