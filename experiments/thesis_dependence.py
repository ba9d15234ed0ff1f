"""Lebrun (2013): the parameters of tables 2.3 and 2.6, Nataf's model, and figure 6.5."""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from scipy import stats

import worstcase as wc
from vines import FamilyPath, parse_family

FAMILIES = ["gaussian", "gumbel", "frank", "clayton", "student(3)", "student(10)"]
NORMALS = {"x1": stats.norm(), "x2": stats.norm()}

if __name__ == "__main__":
    for stated in (wc.Spearman(0.5), wc.UpperTail(0.5)):
        problem = wc.Problem(
            lambda x1, x2: (x1 + x2) / np.sqrt(2), NORMALS, known={("x1", "x2"): stated}
        )
        print(f"{stated}: copula, parameter, and the probability above 1.89 and above 3.41")
        sweeps = [
            wc.sweep(
                problem,
                wc.Probability(above=beta),
                ("x1", "x2"),
                families=FAMILIES,
                n=2**22,
                seed=0,
            )
            for beta in (1.89, 3.41)
        ]
        for near, far in zip(*(found.curves for found in sweeps), strict=True):
            parameter = FamilyPath(parse_family(near.family)).at(near.taus[0]).parameter
            print(
                f"  {near.family:12}{near.rotation:4} {parameter:8.4f} "
                f"{near.values[0]:9.5f} {far.values[0]:10.3e}"
            )

    figure, (nataf, *clouds) = plt.subplots(1, 4, figsize=(13, 3.4), layout="constrained")
    for label, law in (("lognormal, log-sd 1", stats.lognorm(1)), ("exponential", stats.expon())):
        inputs = {"a": law, "b": law}
        targets = np.linspace(*wc.nataf(inputs, np.eye(2)).attainable["a", "b"], 25)
        found = [wc.nataf(inputs, [[1, r], [r, 1]]).correlation[0, 1] for r in targets.clip(-1, 1)]
        nataf.plot(targets, found, label=label)
        print(f"Two inputs, {label}: Pearson from {targets[0]:.4f}")
    nataf.set(xlabel="Pearson correlation", ylabel="Gaussian parameter", title="Nataf's model")
    nataf.legend(fontsize=8)

    for ax, a in zip(clouds, (1 / 2, 1 / 4, 1 / 8), strict=True):
        inputs = {"low": stats.uniform(), "high": stats.uniform(a)}
        problem = wc.Problem(lambda low, high: 0 * low, inputs, ordered=[("low", "high")])
        result = wc.search(problem, wc.Mean(), n=2**14, seed=0)  # a constant keeps the baseline
        ax.plot(*result.sample(2500, seed=0).T, ".", ms=2)
        ax.set(title=f"Shift {a:g}: tau {result.tau[0, 1]:.3f}", xlabel="low", ylabel="high")
    save(figure, "thesis_dependence")
