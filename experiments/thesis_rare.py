"""Lebrun (2013), figures 2.2 to 2.7: how far a probability can move at fixed knowledge.

The ratios are for the diagonal failure domain alone; the thesis also varies its angle.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from thesis_dependence import FAMILIES, NORMALS

import worstcase as wc

BETAS = np.arange(0.5, 6.6, 0.5)
CASES = {
    "Spearman's rho 0.5": (wc.Spearman(0.5), ("gaussian", 0)),
    "and some upper tail dependence": (
        [wc.Spearman(0.5), wc.UpperTail(0.01, 1)],
        ("student(3)", 0),
    ),
    "Upper tail coefficient 0.5": (wc.UpperTail(0.5), ("student(3)", 0)),
}

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained", sharex=True)
for (top, bottom), (title, (stated, reference)) in zip(axes.T, CASES.items(), strict=True):
    problem = wc.Problem(
        lambda x1, x2: (x1 + x2) / np.sqrt(2), NORMALS, known={("x1", "x2"): stated}
    )
    curves = {}
    for beta in BETAS:
        found = wc.sweep(
            problem, wc.Probability(above=beta), ("x1", "x2"), families=FAMILIES, seed=0
        )
        for curve in found.curves:
            curves.setdefault((curve.family, curve.rotation), []).append(curve.values[0])
    curves.pop(("gumbel", 180), None)  # not among the thesis' copulas
    for (family, rotation), values in curves.items():
        top.semilogy(BETAS, values, label=f"{family} {rotation or ''}")
        print(f"{title}: {family} {rotation}: {values[-1]:.3g} at beta 6.5")
    top.set(title=title, ylabel="Probability")
    top.legend(fontsize=8)
    table = np.array(list(curves.values()))
    bottom.semilogy(BETAS, table.max(axis=0) / table.min(axis=0), label="largest over smallest")
    furthest = np.exp(np.abs(np.log(table / curves[reference])).max(axis=0))
    bottom.semilogy(BETAS, furthest, "--", label=f"furthest from {reference[0]}")
    bottom.axhspan(1, 1.5, color="green", alpha=0.15, label="quantitative")
    bottom.axhspan(1.5, 10, color="orange", alpha=0.15, label="qualitative")
    bottom.set(xlabel="beta", ylabel="Ratio")
    bottom.legend(fontsize=8)
save(figure, "thesis_rare")
